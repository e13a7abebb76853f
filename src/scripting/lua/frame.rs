//! The part of a Lua stack that one piece of Rust code owns, and the checks on its use.
//!
//! `pinned <= top <= room` always holds, and `top` is what `lua_gettop` would give.

use std::cell::Cell;
use std::ffi::c_int;

use mlua_sys as ffi;

use super::vm::Shared;

/// A position on the stack: from 1 at the bottom, or from -1 at the top.
pub type Index = i32;

pub const REGISTRY: Index = ffi::LUA_REGISTRYINDEX;
pub const GLOBALS: Index = ffi::LUA_GLOBALSINDEX;

/// From 1.
pub const fn upvalue(number: i32) -> Index {
    GLOBALS - number
}

pub(super) struct Frame<'v> {
    state: *mut ffi::lua_State,
    shared: &'v Shared,
    is_native: bool,
    top: Cell<i32>,
    room: Cell<i32>,
    /// The values up to here may not be moved or removed.
    pinned: Cell<i32>,
    pins: Cell<u32>,
    /// Where this frame's part of the scratch buffer starts.
    pub(super) scratch_from: Cell<Option<usize>>,
    pub(super) continues_as_stock: Cell<bool>,
}

impl<'v> Frame<'v> {
    /// # Safety
    /// `state` is a thread of the interpreter that `shared` belongs to, which is refusing no
    /// memory. It has just entered a closure of [`Lua::push_closure`] if `is_native`, and is
    /// otherwise the idle main thread with an empty stack. Only this frame uses that stack.
    #[inline]
    pub(super) unsafe fn new(
        state: *mut ffi::lua_State,
        shared: &'v Shared,
        is_native: bool,
    ) -> Self {
        // SAFETY: the thread is alive.
        let top = unsafe { ffi::lua_gettop(state) };
        Self {
            state,
            shared,
            is_native,
            top: Cell::new(top),
            room: Cell::new(top + ffi::LUA_MINSTACK),
            pinned: Cell::new(0),
            pins: Cell::new(0),
            scratch_from: Cell::new(None),
            continues_as_stock: Cell::new(false),
        }
    }
}

impl Drop for Frame<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(start) = self.scratch_from.get() {
            self.shared.scratch.borrow_mut().truncate(start);
        }
    }
}

/// The stack of a native function, or of [`Vm::protect`](super::Vm::protect).
#[derive(Clone, Copy)]
pub struct Lua<'f>(pub(super) &'f Frame<'f>);

/// Keeps the stack as it is up to some place. One that is not the latest when it is dropped, or is
/// forgotten, holds until the frame ends.
pub(super) struct Pin<'f> {
    frame: &'f Frame<'f>,
    number: u32,
    pinned_before: i32,
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.frame.pins.get() == self.number {
            self.frame.pins.set(self.number - 1);
            self.frame.pinned.set(self.pinned_before);
        }
    }
}

impl<'f> Lua<'f> {
    #[inline]
    pub(super) fn state(self) -> *mut ffi::lua_State {
        self.0.state
    }

    #[inline]
    pub(super) fn shared(self) -> &'f Shared {
        self.0.shared
    }

    #[inline]
    pub fn top(self) -> Index {
        self.0.top.get()
    }

    /// Makes room for more values. A frame starts with room for 20, and holds at most 8,000.
    #[must_use]
    #[inline]
    pub fn reserve(self, count: i32) -> bool {
        // SAFETY: this Lua grows its stack in a protected call.
        let has_room = unsafe { ffi::lua_checkstack(self.state(), count) } != 0;
        if has_room {
            let room = &self.0.room;
            room.set(room.get().max(self.top() + count));
        }
        has_room
    }

    /// Counts values that a call of the C API is about to push.
    #[inline]
    pub(super) fn will_push(self, count: i32) {
        if count > self.0.room.get() - self.top() {
            self.grow(count);
        }
        self.0.top.set(self.top() + count);
    }

    #[cold]
    fn grow(self, count: i32) {
        assert!(self.reserve(count), "no room was reserved on Lua's stack");
    }

    /// Counts values that a call of the C API is about to pop.
    #[inline]
    pub(super) fn will_pop(self, count: i32) {
        let unpinned = self.top() - self.0.pinned.get();
        assert!((0..=unpinned).contains(&count), "too few values to pop");
        self.0.top.set(self.top() - count);
    }

    /// After a call of the C API that pushed any number of values, and made room for them.
    #[inline]
    pub(super) fn recount(self) {
        // SAFETY: the thread is alive.
        let top = unsafe { ffi::lua_gettop(self.state()) };
        self.0.top.set(top);
        self.0.room.set(self.0.room.get().max(top));
    }

    /// An index that the C API may read, and whose meaning no push changes. `None` above the top.
    #[inline]
    pub(super) fn place(self, at: Index) -> Option<c_int> {
        match at {
            1.. => (at <= self.top()).then_some(at),
            REGISTRY | GLOBALS => Some(at),
            ..GLOBALS => {
                assert!(self.0.is_native, "only a native function has upvalues");
                // The first is the function's own address.
                Some(at.saturating_sub(1))
            }
            _ => Some(self.on_stack(at)),
        }
    }

    /// The position of a value on the stack, from the bottom.
    #[inline]
    pub(super) fn on_stack(self, at: Index) -> c_int {
        let position = if at < 0 { self.top() + 1 + at } else { at };
        let is_there = at > REGISTRY && position >= 1 && position <= self.top();
        assert!(is_there, "an index outside Lua's stack");
        position
    }

    /// The position of a value that may be moved or overwritten.
    #[inline]
    pub(super) fn unpinned(self, at: Index) -> c_int {
        let position = self.on_stack(at);
        assert!(position > self.0.pinned.get(), "the value is pinned");
        position
    }

    #[inline]
    pub(super) fn pin(self, up_to: c_int) -> Pin<'f> {
        let (frame, pinned_before) = (self.0, self.0.pinned.get());
        let number = frame.pins.get().strict_add(1);
        frame.pins.set(number);
        frame.pinned.set(pinned_before.max(up_to));
        Pin {
            frame,
            number,
            pinned_before,
        }
    }
}
