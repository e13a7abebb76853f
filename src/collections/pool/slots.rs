//! Slots: each page holds blocks of one size class.
//!
//! A class fills one page at a time, and then takes the fullest that has room. So the emptiest pages
//! are left to drain, and a block that is moved never lands on a page that is about to.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use super::pages::{PAGE_BYTES, Pages, header_of, span};
use super::{CLASSES, USED_BYTES, class_of, used_bytes};

/// Pages with room are listed by eighths of fullness.
const GRADES: usize = 8;
/// The grade of a page that is in no list: a full one, or the one being filled.
const UNLISTED: u8 = u8::MAX;
const NO_SLOT: u32 = u32::MAX;

pub struct Page {
    previous: *mut Page,
    next: *mut Page,
    /// Offset of the first freed slot; each freed slot starts with the offset of the next.
    freed: u32,
    /// Offset of the first slot that was never used.
    fresh: u32,
    live: u16,
    capacity: u16,
    slot_bytes: u16,
    /// With fewer live slots than this, it belongs in another list.
    regrade_below: u16,
    class: u8,
    grade: u8,
}

#[derive(Clone, Copy)]
struct Class {
    /// Null, or a page with room.
    filling: *mut Page,
    /// Doubly linked lists of the other pages that are neither full nor empty.
    by_grade: [*mut Page; GRADES],
    /// In all of its pages.
    free_bytes: usize,
}

pub struct Slots {
    classes: [Class; CLASSES],
    pub pages: Pages,
    /// Empty first pages of segments, which the headers leave too short to lend whole.
    short: Vec<*mut Page>,
}

// SAFETY: the pointers lead to segments that are never unmapped and are changed under the lock.
unsafe impl Send for Slots {}

impl Slots {
    pub const fn new() -> Self {
        let class = Class {
            filling: ptr::null_mut(),
            by_grade: [ptr::null_mut(); GRADES],
            free_bytes: 0,
        };
        Self {
            classes: [class; CLASSES],
            pages: Pages::new(),
            short: Vec::new(),
        }
    }

    pub fn reclaimable_bytes(&self) -> usize {
        self.classes
            .iter()
            .map(|class| class.free_bytes - class.free_bytes % PAGE_BYTES)
            .sum()
    }

    #[inline]
    pub fn allocate(&mut self, len: usize) -> NonNull<u8> {
        let (index, slot_bytes) = class_of(len);
        if self.classes[index].filling.is_null() {
            self.choose_page(index, slot_bytes);
        }
        let class = &mut self.classes[index];
        let (page, start) = (class.filling, span(class.filling).0);
        class.free_bytes -= slot_bytes;
        USED_BYTES.store(used_bytes() + slot_bytes, Relaxed);
        // SAFETY: the page being filled has a freed or a fresh slot.
        unsafe {
            let header = &mut *page;
            let mut slot = header.freed;
            if slot == NO_SLOT {
                slot = header.fresh;
                header.fresh += slot_bytes as u32;
            } else {
                header.freed = start.add(slot as usize).cast::<u32>().read();
            }
            header.live += 1;
            if header.live == header.capacity {
                (class.filling, header.regrade_below) = (ptr::null_mut(), header.capacity);
            }
            NonNull::new_unchecked(start.add(slot as usize))
        }
    }

    /// # Safety
    /// `slot` came from [`Slots::allocate`] and is live.
    #[inline]
    pub unsafe fn free(&mut self, slot: *mut u8) {
        let page = header_of(slot);
        // SAFETY: the slot lies in a formatted page of a segment, which starts with its headers.
        unsafe {
            let header = &mut *page;
            slot.cast::<u32>().write(header.freed);
            header.freed = (slot.addr() % PAGE_BYTES) as u32;
            header.live -= 1;
            self.classes[usize::from(header.class)].free_bytes += usize::from(header.slot_bytes);
            USED_BYTES.store(used_bytes() - usize::from(header.slot_bytes), Relaxed);
            if header.live < header.regrade_below {
                self.regrade(page);
            }
        }
    }

    /// Whether the slot's page is worth emptying, and the other pages of its class could take it in.
    ///
    /// # Safety
    /// As for [`Slots::free`].
    #[inline]
    pub unsafe fn is_sparse(&self, slot: *mut u8) -> bool {
        // SAFETY: the slot lies in a formatted page.
        let header = unsafe { &*header_of(slot) };
        let page_bytes = usize::from(header.capacity) * usize::from(header.slot_bytes);
        header.grade != UNLISTED
            && header.capacity - header.live > header.capacity / 32
            && self.classes[usize::from(header.class)].free_bytes >= page_bytes
    }

    pub fn lend_page(&mut self) -> *mut u8 {
        USED_BYTES.store(used_bytes() + PAGE_BYTES, Relaxed);
        loop {
            let page = self.pages.take();
            match span(page) {
                (start, 0) => return start,
                _ => self.short.push(page),
            }
        }
    }

    /// # Safety
    /// The page came from [`Slots::lend_page`], and is not used again.
    pub unsafe fn take_back_page(&mut self, start: *mut u8) {
        USED_BYTES.store(used_bytes() - PAGE_BYTES, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { self.pages.give(header_of(start)) };
    }

    /// Starts to fill the fullest page with room, or else an empty one.
    #[inline(never)]
    fn choose_page(&mut self, index: usize, slot_bytes: usize) {
        let class = &mut self.classes[index];
        if let Some(&page) = class.by_grade.iter().rfind(|page| !page.is_null()) {
            // SAFETY: a listed page is formatted.
            unsafe {
                class.unlink(page);
                (*page).regrade_below = 1;
            }
            class.filling = page;
            return;
        }
        let page = self.short.pop().unwrap_or_else(|| self.pages.take());
        let (first_slot, capacity) = (span(page).1, (PAGE_BYTES - span(page).1) / slot_bytes);
        let header = Page {
            previous: ptr::null_mut(),
            next: ptr::null_mut(),
            freed: NO_SLOT,
            fresh: first_slot as u32,
            live: 0,
            capacity: capacity as u16,
            slot_bytes: slot_bytes as u16,
            regrade_below: 1,
            class: index as u8,
            grade: UNLISTED,
        };
        // SAFETY: the header lies in a mapped segment, and its page is empty and in no list.
        unsafe { page.write(header) };
        class.filling = page;
        class.free_bytes += capacity * slot_bytes;
    }

    /// Moves a page that has lost a slot to its new list, or gives it up if it is empty.
    ///
    /// # Safety
    /// The page is formatted.
    #[inline(never)]
    unsafe fn regrade(&mut self, page: *mut Page) {
        // SAFETY: the header and those in its class's lists are valid.
        unsafe {
            let (live, capacity) = (usize::from((*page).live), usize::from((*page).capacity));
            let class = &mut self.classes[usize::from((*page).class)];
            class.unlink(page);
            if live == 0 {
                if class.filling == page {
                    class.filling = ptr::null_mut();
                }
                class.free_bytes -= capacity * usize::from((*page).slot_bytes);
                return self.pages.give(page);
            }
            let grade = live * GRADES / capacity;
            let next = std::mem::replace(&mut class.by_grade[grade], page);
            ((*page).previous, (*page).next, (*page).grade) = (ptr::null_mut(), next, grade as u8);
            (*page).regrade_below = (grade * capacity).div_ceil(GRADES).max(1) as u16;
            if let Some(next) = next.as_mut() {
                next.previous = page;
            }
        }
    }
}

impl Class {
    /// Takes a page out of its list, if it is in one.
    ///
    /// # Safety
    /// `page` is a formatted page of this class.
    unsafe fn unlink(&mut self, page: *mut Page) {
        // SAFETY: the header and its neighbours are valid.
        unsafe {
            let Page {
                previous,
                next,
                grade,
                ..
            } = *page;
            if grade == UNLISTED {
                return;
            }
            (*page).grade = UNLISTED;
            match previous.as_mut() {
                Some(previous) => previous.next = next,
                None => self.by_grade[usize::from(grade)] = next,
            }
            if let Some(next) = next.as_mut() {
                next.previous = previous;
            }
        }
    }
}

const _: () = assert!(CLASSES <= 256 && PAGE_BYTES / 4 <= u16::MAX as usize);
