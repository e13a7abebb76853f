//! The global allocator: jemalloc, except that each huge block is a mapping of its own.
//!
//! jemalloc grows a huge block by copying it, which holds up the loop and doubles the block's
//! memory meanwhile. The kernel grows a mapping by moving its page tables.

#![cfg_attr(feature = "system-allocator", allow(dead_code))]

use std::alloc::{GlobalAlloc, Layout};
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tikv_jemallocator::Jemalloc;

/// jemalloc keeps no freed block of this size for reuse either.
pub const MIN_MAPPED_BYTES: usize = 16 << 20;
/// No page is smaller.
const MAX_ALIGNMENT: usize = 4096;

static MAPPED_BYTES: AtomicUsize = AtomicUsize::new(0);

#[inline]
pub fn mapped_bytes() -> u64 {
    MAPPED_BYTES.load(Relaxed) as u64
}

pub struct Allocator;

#[inline(always)]
fn is_mapped(bytes: usize, layout: Layout) -> bool {
    bytes >= MIN_MAPPED_BYTES && layout.align() <= MAX_ALIGNMENT
}

/// Counts a mapping that was made, or has changed its length. Null if the kernel refused.
fn counted(address: *mut libc::c_void, old_bytes: usize, new_bytes: usize) -> *mut u8 {
    if address == libc::MAP_FAILED {
        return ptr::null_mut();
    }
    MAPPED_BYTES.fetch_add(new_bytes.wrapping_sub(old_bytes), Relaxed);
    address.cast()
}

#[cold]
fn map(bytes: usize) -> *mut u8 {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: this makes a new mapping.
    let address = unsafe { libc::mmap(ptr::null_mut(), bytes, protection, flags, -1, 0) };
    counted(address, 0, bytes)
}

/// # Safety
/// The block is a live mapping of this length.
#[cold]
unsafe fn unmap(block: *mut u8, bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(block.cast(), bytes) };
    MAPPED_BYTES.fetch_sub(bytes, Relaxed);
}

impl Allocator {
    /// # Safety
    /// As for [`GlobalAlloc::realloc`].
    #[cold]
    unsafe fn resize_huge(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the block is live and has this layout, which says where it came from.
        unsafe {
            if is_mapped(layout.size().min(bytes), layout) {
                let moved = libc::mremap(block.cast(), layout.size(), bytes, libc::MREMAP_MAYMOVE);
                return counted(moved, layout.size(), bytes);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(bytes, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(bytes));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

// SAFETY: a block's layout alone says whether it is a mapping or jemalloc's, and callers always give
// the layout that the block has. A new mapping is zeroed, and aligned to a page.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout.size(), layout) {
            return map(layout.size());
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { Jemalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout.size(), layout) {
            return map(layout.size());
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { Jemalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block goes back to where it came from.
        unsafe {
            if is_mapped(layout.size(), layout) {
                unmap(block, layout.size());
            } else {
                Jemalloc.dealloc(block, layout);
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        unsafe {
            if is_mapped(layout.size().max(bytes), layout) {
                self.resize_huge(block, layout, bytes)
            } else {
                Jemalloc.realloc(block, layout, bytes)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_keeps_its_bytes_on_the_way_up_and_down() {
        let mut block = b"start".to_vec();
        for capacity in [
            MIN_MAPPED_BYTES - 1,
            MIN_MAPPED_BYTES,
            3 * MIN_MAPPED_BYTES + 1,
        ] {
            block.reserve_exact(capacity - block.len());
            block.push(b'+');
        }
        for capacity in [MIN_MAPPED_BYTES + 1, MIN_MAPPED_BYTES - 1, 0] {
            block.shrink_to(capacity);
            assert_eq!(block, b"start+++");
        }
    }
}
