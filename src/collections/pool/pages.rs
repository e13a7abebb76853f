//! Pages: cut from segments that the OS maps, and handed back to it when they stay empty.
//!
//! The page headers stand together at the start of the segment, where masking an address finds them.

use std::collections::BTreeSet;

use super::non_null;
use super::slots::Page;
use crate::sys::memory;
use crate::sys::process::copies_huge_pages_in_part;

pub const PAGE_BYTES: usize = 64 << 10;
const PAGES_PER_SEGMENT: usize = 64;
const SEGMENT_BYTES: usize = PAGE_BYTES * PAGES_PER_SEGMENT;
const HEADERS_BYTES: usize = size_of::<Page>() * PAGES_PER_SEGMENT;
/// Empty pages that stay resident, ready for the next allocations.
const SPARE_PAGES: usize = 8;

/// Where the page of this header starts, and the offset of its first slot.
#[inline]
pub fn span(page: *mut Page) -> (*mut u8, usize) {
    let offset = page.addr() % SEGMENT_BYTES;
    let index = offset / size_of::<Page>();
    let first_slot = if index == 0 { HEADERS_BYTES } else { 0 };
    (
        segment_of(page)
            .cast::<u8>()
            .wrapping_add(index * PAGE_BYTES),
        first_slot,
    )
}

#[inline]
pub fn header_of(address: *mut u8) -> *mut Page {
    segment_of(address.cast()).wrapping_add(address.addr() % SEGMENT_BYTES / PAGE_BYTES)
}

/// The first header of a segment, which is also its start.
#[inline]
fn segment_of(within: *mut Page) -> *mut Page {
    within.wrapping_byte_sub(within.addr() % SEGMENT_BYTES)
}

pub struct Pages {
    /// Empty pages that are still resident.
    idle: Vec<*mut Page>,
    /// Empty pages with no memory behind them. Taken in order, they fill one segment after another.
    released: BTreeSet<*mut Page>,
    segments: usize,
    huge_pages: bool,
}

impl Pages {
    pub const fn new() -> Self {
        Self {
            idle: Vec::new(),
            released: BTreeSet::new(),
            segments: 0,
            huge_pages: false,
        }
    }

    pub fn use_huge_pages(&mut self, wanted: bool) {
        self.huge_pages = wanted && copies_huge_pages_in_part();
    }

    pub fn resident_bytes(&self) -> usize {
        self.segments * SEGMENT_BYTES - self.released.len() * PAGE_BYTES
    }

    pub fn active_bytes(&self) -> usize {
        self.resident_bytes() - self.idle.len() * PAGE_BYTES
    }

    pub fn releasable_bytes(&self) -> usize {
        self.idle.len().saturating_sub(SPARE_PAGES) * PAGE_BYTES
    }

    /// The header of an empty page.
    pub fn take(&mut self) -> *mut Page {
        loop {
            if let Some(page) = self.idle.pop() {
                return page;
            }
            if let Some(page) = self.released.pop_first() {
                self.advise_if_whole(page, true);
                return page;
            }
            let headers = non_null(memory::map_aligned(SEGMENT_BYTES), SEGMENT_BYTES)
                .as_ptr()
                .cast::<Page>();
            self.released
                .extend((0..PAGES_PER_SEGMENT).map(|index| headers.wrapping_add(index)));
            self.segments += 1;
        }
    }

    /// # Safety
    /// The page came from [`Pages::take`], and nothing in it is used any more.
    pub unsafe fn give(&mut self, page: *mut Page) {
        self.idle.push(page);
    }

    /// A segment asks for huge pages only while it lacks no page, and the kernel then converts it in
    /// the background. Asking sooner would stall a command for each, or fill the holes again.
    fn advise_if_whole(&self, page: *mut Page, huge: bool) {
        let segment = segment_of(page);
        if self.huge_pages
            && self
                .released
                .range(segment..segment.wrapping_add(PAGES_PER_SEGMENT))
                .next()
                .is_none()
        {
            memory::prefer_huge_pages(segment.cast(), SEGMENT_BYTES, huge);
        }
    }

    pub fn release(&mut self, at_most: usize) -> bool {
        for _ in 0..at_most.min(self.releasable_bytes() / PAGE_BYTES) {
            let Some(page) = self.idle.pop() else { break };
            self.advise_if_whole(page, false);
            let (start, first_slot) = span(page);
            let headers = first_slot
                .next_multiple_of(rustix::param::page_size())
                .min(PAGE_BYTES);
            // SAFETY: the page is empty, and is formatted anew before its next use. Headers stay.
            unsafe { memory::release(start.wrapping_add(headers), PAGE_BYTES - headers) };
            self.released.insert(page);
        }
        self.releasable_bytes() > 0
    }
}
