//! An interpreter's memory: its allocator, its limit, and how often a script is polled.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;

use mlua_sys as ffi;

use super::Result;
use super::fault::Cause;
use super::vm::{Shared, poll_after};

/// Garbage counts until it is collected.
pub const MAX_HEAP_BYTES: usize = 2 << 30;
/// Below this, no table can grow past the limit, or past Lua's own, in one step.
const SMALL_HEAP_BYTES: usize = MAX_HEAP_BYTES / 8;

/// The clock is read after this many instructions.
const INSTRUCTIONS_PER_POLL: usize = 400;
/// One instruction on a block this large can take long, so while any exist polls come sooner:
/// after as many instructions as could go through `BYTES_PER_POLL`.
const LARGE_BLOCK_BYTES: usize = 256 << 10;
const BYTES_PER_POLL: usize = 4 << 30;

#[derive(Default)]
pub(super) struct Heap {
    pub(super) bytes: Cell<usize>,
    large_bytes: Cell<usize>,
    /// Set while a jump would land in Lua's own code before it met any of Rust's.
    refuses: Cell<bool>,
    /// Rust code met the limit, and the script has not been told.
    shortage: Cell<bool>,
    pub(super) needs_collection: Cell<bool>,
    /// The thread that is running, which its resumer keeps alive; or null.
    pub(super) running: Cell<*mut ffi::lua_State>,
}

impl Heap {
    #[inline]
    pub(super) fn refusing<R>(&self, refuses: bool, work: impl FnOnce() -> R) -> R {
        let before = self.refuses.replace(refuses);
        let result = work();
        self.refuses.set(before);
        result
    }

    #[inline]
    pub(super) fn is_small(&self) -> bool {
        self.bytes.get() < SMALL_HEAP_BYTES
    }

    #[inline]
    pub(super) fn has_room(&self, bytes: usize) -> bool {
        self.bytes.get().saturating_add(bytes) <= MAX_HEAP_BYTES
    }

    pub(super) fn note_shortage(&self) {
        self.shortage.set(true);
        self.needs_collection.set(true);
    }

    #[inline]
    pub(super) fn take_shortage(&self) -> bool {
        self.shortage.take()
    }

    #[inline]
    pub(super) fn check(&self) -> Result {
        if self.take_shortage() {
            return Err(Cause::Memory.into());
        }
        Ok(())
    }

    #[inline]
    pub(super) fn instructions_per_poll(&self) -> usize {
        match self.large_bytes.get() {
            0 => INSTRUCTIONS_PER_POLL,
            large_bytes => (BYTES_PER_POLL / large_bytes).clamp(1, INSTRUCTIONS_PER_POLL),
        }
    }
}

/// # Safety
/// Lua calls it, with a [`Shared`].
pub(super) unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old: usize,
    new: usize,
) -> *mut c_void {
    // SAFETY: it is the argument given to `lua_newstate`.
    let heap = unsafe { &(*shared.cast::<Shared>()).heap };
    let bytes = (heap.bytes.get() - old).saturating_add(new);
    if new > old && bytes > MAX_HEAP_BYTES {
        heap.needs_collection.set(true);
        if heap.refuses.get() {
            return ptr::null_mut();
        }
        heap.note_shortage();
    }
    // SAFETY: sizes are far below `isize::MAX`, and nothing in Lua is aligned more strictly than
    // a double.
    let layout = |size| unsafe { Layout::from_size_align_unchecked(size, align_of::<f64>()) };
    // SAFETY: Lua passes the size that a block was allocated with, and 0 for no block.
    let moved = unsafe {
        match (old, new) {
            (0, 0) => ptr::null_mut(),
            (0, _) => alloc::alloc(layout(new)),
            (_, 0) => {
                alloc::dealloc(block.cast(), layout(old));
                ptr::null_mut()
            }
            _ => alloc::realloc(block.cast(), layout(old), new),
        }
    };
    if new > 0 && moved.is_null() {
        if new <= old || !heap.refuses.get() {
            alloc::handle_alloc_error(layout(new));
        }
        return ptr::null_mut();
    }
    heap.bytes.set(bytes);
    if old.max(new) >= LARGE_BLOCK_BYTES {
        let large = |size| if size >= LARGE_BLOCK_BYTES { size } else { 0 };
        let large_bytes = heap.large_bytes.get() - large(old) + large(new);
        heap.large_bytes.set(large_bytes);
        if new > old && !heap.running.get().is_null() {
            // SAFETY: the running thread is alive.
            unsafe { poll_after(heap.running.get(), 1) };
        }
    }
    moved.cast()
}
