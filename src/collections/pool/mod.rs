//! An allocator for the small records that make up most of a dataset.
//!
//! A general allocator rounds a 34-byte record up to 48 bytes. Records here are packed bytes that
//! need no alignment, so the pool rounds to 4 bytes, and by at most 3% above 128.
//!
//! `slots` cuts pages into slots of one size, and `pages` gets pages from the OS and gives them back.

mod pages;
mod slots;

use std::alloc::{self, Layout};
use std::num::NonZeroU16;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use allocator_api2::alloc::{AllocError, Allocator, Global};

use pages::PAGE_BYTES;
use slots::Slots;

/// Larger blocks come from the global allocator.
pub const MAX_POOLED_BYTES: usize = 4096;
const CLASSES: usize = class_of(MAX_POOLED_BYTES).0 + 1;

/// Only the thread that frees large values ever contends for this.
static POOL: Mutex<Slots> = Mutex::new(Slots::new());
/// Written under the lock, read without it.
static USED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Keeps other threads out of the pool. Hold it across `fork`, so the child finds the pool whole.
pub struct Exclusive(MutexGuard<'static, Slots>);

#[inline]
pub fn lock() -> Exclusive {
    Exclusive(POOL.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Whether segments ask for huge pages. In a large dataset nearly every lookup misses the TLB, and
/// those shorten the walk that follows.
pub fn use_huge_pages(wanted: bool) {
    lock().0.pages.use_huge_pages(wanted);
}

/// Bytes in live pooled blocks.
pub fn used_bytes() -> usize {
    USED_BYTES.load(Relaxed)
}

/// Where the rest of the pool's memory is, in bytes.
pub struct Usage {
    /// In pages that hold something.
    pub active: usize,
    /// In pages that are empty, beyond a few that are kept ready, and not yet handed back.
    pub idle: usize,
    pub resident: usize,
    /// In the pages that moving blocks together would empty.
    pub reclaimable: usize,
}

pub fn usage() -> Usage {
    let slots = lock().0;
    Usage {
        active: slots.pages.active_bytes(),
        idle: slots.pages.releasable_bytes(),
        resident: slots.pages.resident_bytes(),
        reclaimable: slots.reclaimable_bytes(),
    }
}

/// Hands up to `at_most` empty pages back to the OS, and tells whether more are waiting.
pub fn release_idle_pages(at_most: usize) -> bool {
    lock().0.pages.release(at_most)
}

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
            // SAFETY: the caller's promise, and the new block's length.
            unsafe { self.move_to(Self::new(new_len), old_len, old_len.min(new_len)) }
        }
    }

    /// Whether moving it would help to empty a page. `None` if the global allocator made it.
    ///
    /// # Safety
    /// The block is live and was last given the length `len`.
    #[inline]
    pub unsafe fn is_on_sparse_page(&self, len: usize) -> Option<bool> {
        // SAFETY: a live block of this length is a slot of the pool.
        is_pooled(len).then(|| unsafe { lock().0.is_sparse(self.as_ptr()) })
    }

    /// Moves the bytes to where a new block would go.
    ///
    /// # Safety
    /// The block is live and was last given the length `len`, and nothing else points to it.
    pub unsafe fn relocate(&mut self, len: usize) {
        // SAFETY: the caller's promise.
        unsafe { self.move_to(Self::new(len), len, len) }
    }

    /// # Safety
    /// The block is live and `len` long. Both it and `new` are at least `kept` long.
    #[inline]
    unsafe fn move_to(&mut self, new: Self, len: usize, kept: usize) {
        // SAFETY: the blocks are distinct, and each is at least as long as the copy.
        unsafe {
            ptr::copy_nonoverlapping(self.as_ptr(), new.as_ptr(), kept);
            self.free(len);
        }
        *self = new;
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
            // SAFETY: `allocate` lent this page.
            unsafe { lock().0.take_back_page(start.as_ptr()) }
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
