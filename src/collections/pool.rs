//! An allocator for the small records that make up most of a dataset.
//!
//! A general allocator rounds a 34-byte record up to 48 bytes. Records here are packed bytes that
//! need no alignment, so the pool rounds to 4 bytes, and by at most 3% above 128.
//!
//! Memory comes in segments, cut into pages; a page holds slots of one size. The page headers
//! stand together at the start of the segment, where masking a slot's address finds them.

use std::alloc::{self, Layout};
use std::num::NonZeroU16;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use allocator_api2::alloc::{AllocError, Allocator, Global};

use crate::sys::memory;
use crate::sys::process::copies_huge_pages_in_part;

/// Larger blocks come from the global allocator.
pub const MAX_POOLED_BYTES: usize = 4096;
const PAGE_BYTES: usize = 64 << 10;
const PAGES_PER_SEGMENT: usize = 64;
const SEGMENT_BYTES: usize = PAGE_BYTES * PAGES_PER_SEGMENT;
const HEADERS_BYTES: usize = size_of::<Page>() * PAGES_PER_SEGMENT;
const CLASSES: usize = class_of(MAX_POOLED_BYTES).0 + 1;
/// Empty pages that [`release_idle_pages`] leaves resident, ready for the next allocations.
const SPARE_PAGES: usize = 16;
const NO_SLOT: u32 = u32::MAX;

/// An allocation, held by a six-byte pointer; `Option<Block>` is six bytes too.
///
/// A block does not know its length and does not free itself: its owner does both.
/// A length that is a multiple of 8 gets an address that is one.
#[repr(C, packed)]
pub struct Block {
    low: u32,
    high: NonZeroU16,
}

impl Block {
    /// Mixed into the top of the address so that it is never zero. No platform maps this range.
    const HIGH_MASK: u16 = 0x8001;

    /// Allocates `len` uninitialised bytes.
    #[inline]
    pub fn new(len: usize) -> Self {
        let start = if is_pooled(len) {
            lock().0.allocate(len)
        } else {
            // SAFETY: the layout is not empty.
            non_null(unsafe { alloc::alloc(layout(len)) }, len)
        };
        Self::at(start)
    }

    #[inline]
    fn at(start: NonNull<u8>) -> Self {
        let address = start.as_ptr().expose_provenance() as u64;
        let high = u16::try_from(address >> 32).ok();
        let high = high.and_then(|high| NonZeroU16::new(high ^ Self::HIGH_MASK));
        Self {
            low: address as u32,
            high: high.expect("heap addresses fit in 48 bits"),
        }
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut u8 {
        let high = { self.high }.get() ^ Self::HIGH_MASK;
        ptr::with_exposed_provenance_mut((u64::from(high) << 32 | u64::from(self.low)) as usize)
    }

    /// Changes the length, keeping the bytes that both lengths cover.
    ///
    /// # Safety
    /// The block is live and was last given the length `old_len`.
    #[inline]
    pub unsafe fn resize(&mut self, old_len: usize, new_len: usize) {
        if !is_pooled(old_len.min(new_len)) {
            // SAFETY: the global allocator made this block with this layout.
            let start = unsafe { alloc::realloc(self.as_ptr(), layout(old_len), new_len) };
            *self = Self::at(non_null(start, new_len));
        } else if (footprint(old_len), is_pooled(old_len))
            != (footprint(new_len), is_pooled(new_len))
        {
            let moved = Self::new(new_len);
            // SAFETY: the blocks are distinct, and each is at least as long as the copy.
            unsafe {
                ptr::copy_nonoverlapping(self.as_ptr(), moved.as_ptr(), old_len.min(new_len));
                self.free(old_len);
            }
            *self = moved;
        }
    }

    /// # Safety
    /// The block is live, was last given the length `len`, and is not used again.
    #[inline]
    pub unsafe fn free(&mut self, len: usize) {
        // SAFETY: the length tells which allocator made the block.
        unsafe {
            if is_pooled(len) {
                lock().0.free(self.as_ptr());
            } else {
                alloc::dealloc(self.as_ptr(), layout(len));
            }
        }
    }
}

/// Serves an allocation of exactly a page from the pool, where it can lie on a huge page too.
#[derive(Clone, Copy)]
pub struct WholePages;

impl WholePages {
    fn serves(layout: Layout) -> bool {
        layout.size() == PAGE_BYTES && layout.align() <= PAGE_BYTES && is_pooled(MAX_POOLED_BYTES)
    }
}

// SAFETY: a page is aligned to its size and stays mapped; the layout tells which allocator made a block.
unsafe impl Allocator for WholePages {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        if !Self::serves(layout) {
            return Global.allocate(layout);
        }
        let start = NonNull::new(lock().0.lend_page()).ok_or(AllocError)?;
        Ok(NonNull::slice_from_raw_parts(start, PAGE_BYTES))
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        if Self::serves(layout) {
            lock().0.take_back_page(start.as_ptr());
        } else {
            // SAFETY: `allocate` passed this layout on too.
            unsafe { Global.deallocate(start, layout) }
        }
    }
}

fn layout(len: usize) -> Layout {
    Layout::from_size_align(len, 8).expect("a block is far smaller than the address space")
}

fn non_null(start: *mut u8, len: usize) -> NonNull<u8> {
    NonNull::new(start).unwrap_or_else(|| alloc::handle_alloc_error(layout(len)))
}

/// The bytes that a block of `len` takes up.
#[inline]
pub const fn footprint(len: usize) -> usize {
    if is_pooled(len) { class_of(len).1 } else { len }
}

/// A memory checker cannot see the edges of pooled blocks, so a build for one pools only empty ones.
#[inline]
const fn is_pooled(len: usize) -> bool {
    if cfg!(feature = "system-allocator") {
        len == 0
    } else {
        len <= MAX_POOLED_BYTES
    }
}

/// The index and slot size of a length's class: steps of 4 up to 256, then 32 steps a doubling.
#[inline]
const fn class_of(len: usize) -> (usize, usize) {
    let last = len.saturating_sub(1);
    let shift = (last | 128).ilog2() as usize - 5;
    let steps = last >> shift;
    ((shift - 2) * 32 + steps, (steps + 1) << shift)
}

/// Whether segments ask for huge pages. In a large dataset nearly every lookup misses the TLB, and
/// those shorten the walk that follows.
///
/// A segment asks only once it is full, and the kernel then converts it in the background. Asking
/// at once would stall a command for each huge page, and leave the last one mostly unused.
pub fn use_huge_pages(wanted: bool) {
    lock().0.huge_pages = wanted && copies_huge_pages_in_part();
}

/// Bytes in live pooled blocks.
pub fn used_bytes() -> usize {
    USED_BYTES.load(Relaxed)
}

/// Bytes in pages that have not been handed back to the OS.
pub fn resident_bytes() -> usize {
    let pool = lock().0;
    pool.segments * SEGMENT_BYTES - pool.released.len() * PAGE_BYTES
}

/// Hands up to `at_most` empty pages back to the OS, and tells whether more are waiting.
pub fn release_idle_pages(at_most: usize) -> bool {
    let mut pool = lock().0;
    for _ in 0..at_most.min(pool.idle.len().saturating_sub(SPARE_PAGES)) {
        let Some(page) = pool.idle.pop() else { break };
        let (start, first_slot) = span(page);
        if pool.huge_pages {
            // Otherwise the kernel would soon fill the hole again, to make a huge page.
            memory::prefer_huge_pages(
                start.wrapping_sub(start.addr() % SEGMENT_BYTES),
                SEGMENT_BYTES,
                false,
            );
        }
        // A segment's first page also holds the headers, so it stays.
        if first_slot == 0 {
            // SAFETY: the page is empty, and is formatted anew before its next use.
            unsafe { memory::release(start, PAGE_BYTES) };
        }
        pool.released.push(page);
    }
    pool.idle.len() > SPARE_PAGES
}

/// Keeps other threads out of the pool. Hold it across `fork`, so the child finds the pool whole.
pub struct Exclusive(MutexGuard<'static, Pool>);

#[inline]
pub fn lock() -> Exclusive {
    Exclusive(POOL.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Only the thread that frees large values ever contends for this.
static POOL: Mutex<Pool> = Mutex::new(Pool {
    with_room: [ptr::null_mut(); CLASSES],
    idle: Vec::new(),
    released: Vec::new(),
    short: Vec::new(),
    segments: 0,
    newest_segment: None,
    huge_pages: false,
});
/// Written under the lock, read without it.
static USED_BYTES: AtomicUsize = AtomicUsize::new(0);

struct Pool {
    /// For each class, a doubly linked list of exactly those pages that are neither full nor empty.
    with_room: [*mut Page; CLASSES],
    /// Empty pages that are still resident.
    idle: Vec<*mut Page>,
    /// Empty pages with no memory behind them.
    released: Vec<*mut Page>,
    /// Empty first pages of segments, which the headers leave too short to lend whole.
    short: Vec<*mut Page>,
    segments: usize,
    newest_segment: Option<NonNull<u8>>,
    huge_pages: bool,
}

// SAFETY: the pointers lead to segments that are never unmapped and are changed under the lock.
unsafe impl Send for Pool {}

struct Page {
    previous: *mut Page,
    next: *mut Page,
    /// Offset of the first freed slot; each freed slot starts with the offset of the next.
    freed: u32,
    /// Offset of the first slot that was never used.
    fresh: u32,
    live_slots: u32,
    slot_bytes: u32,
}

impl Page {
    fn is_full(&self) -> bool {
        self.freed == NO_SLOT && (self.fresh + self.slot_bytes) as usize > PAGE_BYTES
    }
}

/// Where the page of this header starts, and the offset of its first slot.
#[inline]
fn span(page: *mut Page) -> (*mut u8, usize) {
    let offset = page.addr() % SEGMENT_BYTES;
    let index = offset / size_of::<Page>();
    let segment = page.cast::<u8>().wrapping_sub(offset);
    let first_slot = if index == 0 { HEADERS_BYTES } else { 0 };
    (segment.wrapping_add(index * PAGE_BYTES), first_slot)
}

#[inline]
fn header_of(address: *mut u8) -> *mut Page {
    let offset = address.addr() % SEGMENT_BYTES;
    address
        .wrapping_sub(offset)
        .cast::<Page>()
        .wrapping_add(offset / PAGE_BYTES)
}

impl Pool {
    #[inline]
    fn allocate(&mut self, len: usize) -> NonNull<u8> {
        let (class, slot_bytes) = class_of(len);
        if self.with_room[class].is_null() {
            self.add_page(class, slot_bytes);
        }
        let page = self.with_room[class];
        let start = span(page).0;
        USED_BYTES.store(used_bytes() + slot_bytes, Relaxed);
        // SAFETY: a listed page has a freed or a fresh slot, and the lock is held.
        unsafe {
            let header = &mut *page;
            let mut slot = header.freed;
            if slot == NO_SLOT {
                slot = header.fresh;
                header.fresh += header.slot_bytes;
            } else {
                header.freed = start.add(slot as usize).cast::<u32>().read();
            }
            header.live_slots += 1;
            if header.is_full() {
                self.unlink(class, page);
            }
            NonNull::new_unchecked(start.add(slot as usize))
        }
    }

    /// # Safety
    /// `slot` came from [`Pool::allocate`] and is live.
    #[inline]
    unsafe fn free(&mut self, slot: *mut u8) {
        let page = header_of(slot);
        // SAFETY: the slot lies in a segment, which starts with its headers; the lock is held.
        unsafe {
            let header = &mut *page;
            let was_full = header.is_full();
            slot.cast::<u32>().write(header.freed);
            header.freed = (slot.addr() % PAGE_BYTES) as u32;
            header.live_slots -= 1;
            let (class, slot_bytes) = class_of(header.slot_bytes as usize);
            USED_BYTES.store(used_bytes() - slot_bytes, Relaxed);
            if was_full {
                self.link(class, page);
            } else if header.live_slots == 0 {
                self.unlink(class, page);
                self.idle.push(page);
            }
        }
    }

    fn lend_page(&mut self) -> *mut u8 {
        USED_BYTES.store(used_bytes() + PAGE_BYTES, Relaxed);
        loop {
            let page = self.empty_page();
            match span(page) {
                (start, 0) => return start,
                _ => self.short.push(page),
            }
        }
    }

    fn take_back_page(&mut self, start: *mut u8) {
        USED_BYTES.store(used_bytes() - PAGE_BYTES, Relaxed);
        self.idle.push(header_of(start));
    }

    fn empty_page(&mut self) -> *mut Page {
        loop {
            if let Some(page) = self.idle.pop().or_else(|| self.released.pop()) {
                break page;
            }
            let segment = non_null(memory::map_aligned(SEGMENT_BYTES), SEGMENT_BYTES);
            if let Some(full) = self.newest_segment.replace(segment)
                && self.huge_pages
            {
                memory::prefer_huge_pages(full.as_ptr(), SEGMENT_BYTES, true);
            }
            let headers = segment.as_ptr().cast::<Page>();
            let pages = (0..PAGES_PER_SEGMENT).rev();
            self.released.extend(pages.map(|i| headers.wrapping_add(i)));
            self.segments += 1;
        }
    }

    #[cold]
    fn add_page(&mut self, class: usize, slot_bytes: usize) {
        let page = self.short.pop().unwrap_or_else(|| self.empty_page());
        // SAFETY: the header lies in a mapped segment, and its page is empty and in no list.
        unsafe {
            page.write(Page {
                previous: ptr::null_mut(),
                next: ptr::null_mut(),
                freed: NO_SLOT,
                fresh: span(page).1 as u32,
                live_slots: 0,
                slot_bytes: slot_bytes as u32,
            });
            self.link(class, page);
        }
    }

    /// # Safety
    /// `page` is a formatted page of this class and is in no list.
    unsafe fn link(&mut self, class: usize, page: *mut Page) {
        let next = std::mem::replace(&mut self.with_room[class], page);
        // SAFETY: both headers are valid, and the lock is held.
        unsafe {
            ((*page).previous, (*page).next) = (ptr::null_mut(), next);
            if let Some(next) = next.as_mut() {
                next.previous = page;
            }
        }
    }

    /// # Safety
    /// `page` is in the list of this class.
    unsafe fn unlink(&mut self, class: usize, page: *mut Page) {
        // SAFETY: the header and its neighbours are valid, and the lock is held.
        unsafe {
            let Page { previous, next, .. } = *page;
            match previous.as_mut() {
                Some(previous) => previous.next = next,
                None => self.with_room[class] = next,
            }
            if let Some(next) = next.as_mut() {
                next.previous = previous;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::collections::record::Record;
    use crate::collections::table::Keyed;

    #[test]
    fn classes_fit_their_lengths_closely_and_keep_alignment() {
        for len in 1..=MAX_POOLED_BYTES {
            let (class, bytes) = class_of(len);
            assert!(class < CLASSES && bytes >= len && bytes - len <= 3.max(len / 32));
            assert_eq!(class_of(bytes), (class, bytes));
            assert!(len % 8 != 0 || bytes % 8 == 0);
        }
    }

    #[test]
    fn whole_pages_overlap_neither_blocks_nor_headers() {
        let page_of = |fill: u8| allocator_api2::vec![in WholePages; fill; PAGE_BYTES];
        for _ in 0..2 {
            let held: Vec<_> = (0..=u8::MAX)
                .map(|fill| (fill, page_of(fill), Record::new(&[fill; 3000], &[])))
                .collect();
            for (fill, page, record) in held {
                assert!(page[..] == [fill; PAGE_BYTES] && record.key() == [fill; 3000]);
            }
            release_idle_pages(100);
        }
    }

    #[test]
    fn blocks_keep_their_bytes_through_resizing_and_reuse() {
        let mut rng = SmallRng::seed_from_u64(1);
        let mut live: Vec<(Block, usize, u8)> = Vec::new();
        for step in 0..200_000 {
            let longest = [40, 300, 6000][step % 3];
            let len = rng.random_range(1..longest);
            let growing = if step / 50_000 % 2 == 0 { 0.7 } else { 0.3 };
            let mut block = None;
            if live.is_empty() || rng.random_bool(growing) {
                block = Some(Block::new(len));
            } else {
                let (mut old, old_len, fill) = live.swap_remove(rng.random_range(0..live.len()));
                // SAFETY: the block is live, with `old_len` initialised bytes.
                unsafe {
                    old.resize(old_len, len);
                    let kept = std::slice::from_raw_parts(old.as_ptr(), len.min(old_len));
                    assert!(kept.iter().all(|&byte| byte == fill));
                    if step % 7 == 0 {
                        block = Some(old);
                    } else {
                        old.free(len);
                    }
                }
            }
            if let Some(block) = block {
                // SAFETY: the block is `len` bytes long.
                unsafe { block.as_ptr().write_bytes(step as u8, len) };
                live.push((block, len, step as u8));
            }
            if step % 1000 == 0 {
                release_idle_pages(8);
            }
        }
        for (mut block, len, _) in live {
            // SAFETY: the block is live and `len` bytes long.
            unsafe { block.free(len) };
        }
    }
}
