//! One interpreter: the way into it, the values it keeps, and the checks that can stop a script.

use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::ptr;

use mlua_sys as ffi;

use super::fault::Cause;
use super::frame::Frame;
use super::heap::{Heap, allocate};
use super::{Lua, REGISTRY, Result};
use crate::scripting::session::Session;

/// Growth by this much beyond twice what last survived is collected when the script ends.
const IDLE_GARBAGE_BYTES: usize = 4 << 20;
const KEPT_BUFFER_BYTES: usize = 64 << 10;
/// The clock is read after this many units of work in a native function.
const WORK_PER_POLL: usize = 4000;
/// Lua's defaults for the collector's pause and step multiplier.
const COLLECTOR_PERCENT: c_int = 200;
/// Far more functions than the heap holds, and fewer than would overflow the registry.
const MAX_SLOTS: c_int = 1 << 25;
const STOPPED: &str = "stopped";

/// What all threads of an interpreter reach through its allocator's argument.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) heap: Heap,
    surviving_bytes: Cell<usize>,
    work: Cell<usize>,
    changes: Cell<u64>,
    /// Null outside [`Vm::protect`], and while it is lent out.
    session: Cell<*mut c_void>,
    pub(super) scratch: RefCell<Vec<u8>>,
    pub(super) reply_buffer: Cell<Vec<u8>>,
    /// Where the error that is on its way to a handler was first raised.
    pub(super) origin: Cell<Option<Vec<u8>>>,
    pub(super) origin_handler: Cell<Slot>,
}

impl Shared {
    /// # Safety
    /// `state` is a thread of a [`Vm`] that lives for `'v`.
    #[inline]
    pub(super) unsafe fn of<'v>(state: *mut ffi::lua_State) -> &'v Self {
        let mut shared = ptr::null_mut();
        // SAFETY: the allocator's argument is the `Shared`, which outlives every thread.
        unsafe {
            ffi::lua_getallocf(state, &mut shared);
            &*shared.cast()
        }
    }

    /// Goes up whenever a table may have lost a key, or a key on the stack may have been converted.
    #[inline]
    pub(super) fn changes(&self) -> u64 {
        self.changes.get()
    }

    #[inline]
    pub(super) fn note_change(&self) {
        self.changes.set(self.changes.get() + 1);
    }

    /// `work` cannot name the session's lifetimes, so it can neither keep it nor put in it
    /// anything that lives less long.
    #[inline]
    fn with_session<R>(&self, work: impl FnOnce(&mut Session) -> R) -> Option<R> {
        let session = self.session.replace(ptr::null_mut());
        // SAFETY: `protect` holds the session's borrow, and the cell is empty while this one lasts.
        let result = unsafe { session.cast::<Session>().as_mut() }.map(work);
        self.session.set(session);
        result
    }

    /// Lets the server serve its clients if it is time, and tells whether the script must end.
    /// Lua calls it, so its ABI keeps a panic from unwinding.
    pub(super) extern "C" fn must_stop(&self) -> bool {
        self.with_session(|session| session.poll()) == Some(true)
    }
}

/// Names a value that the interpreter keeps until it is released.
#[derive(Clone, Copy, Default)]
pub struct Slot(c_int);

pub struct Vm {
    state: *mut ffi::lua_State,
    shared: *mut Shared,
}

// SAFETY: an interpreter owns all that it points to, except during `protect`, which borrows it.
unsafe impl Send for Vm {}

impl Vm {
    /// `None` if there is no memory for it.
    pub fn new(set_up: impl FnOnce(Lua) -> Result) -> Option<Self> {
        let shared = Box::into_raw(Box::<Shared>::default());
        // SAFETY: `shared` is freed only after the state is closed.
        let state = unsafe { ffi::lua_newstate(allocate, shared.cast()) };
        let vm = Some(Self { state, shared }).filter(|_| !state.is_null())?;
        let outcome = vm.enter(|lua| {
            // Lua makes these strings where a failure to allocate them would not be caught.
            for message in ["C stack overflow", "error in error handling"] {
                lua.push_string(message);
                lua.keep();
            }
            vm.shared().origin_handler.set(lua.keep_origin_handler());
            set_up(lua)
        });
        outcome.ok().map(|()| vm).inspect(Self::reset_collector)
    }

    pub(super) fn shared(&self) -> &Shared {
        // SAFETY: it lives until `drop`, and is never borrowed mutably.
        unsafe { &*self.shared }
    }

    pub fn heap_bytes(&self) -> usize {
        self.shared().heap.bytes.get()
    }

    /// Runs `work` on an empty stack. Its error is returned as text.
    #[inline]
    pub fn protect<R>(
        &self,
        session: &mut Session,
        work: impl FnOnce(Lua) -> Result<R>,
    ) -> Result<R, String> {
        let shared = self.shared();
        let result = self.enter(|lua| {
            // After a panic the pointer stays, but the interpreter cannot be entered again.
            shared.session.set(ptr::from_mut(session).cast());
            let result = work(lua);
            shared.session.set(ptr::null_mut());
            result
        });
        let mut reply_buffer = shared.reply_buffer.take();
        for buffer in [&mut reply_buffer, &mut *shared.scratch.borrow_mut()] {
            buffer.clear();
            buffer.shrink_to(KEPT_BUFFER_BYTES);
        }
        shared.reply_buffer.set(reply_buffer);
        if shared.heap.needs_collection.take()
            || self.heap_bytes() > 2 * shared.surviving_bytes.get() + IDLE_GARBAGE_BYTES
        {
            self.reset_collector();
        }
        result
    }

    #[inline]
    pub(super) fn enter<R>(&self, work: impl FnOnce(Lua) -> Result<R>) -> Result<R, String> {
        let heap = &self.shared().heap;
        assert!(heap.running.get().is_null(), "the interpreter is in use");
        heap.running.set(self.state);
        // SAFETY: the main thread is alive and idle, and was left with an empty stack.
        let frame = unsafe {
            poll_after(self.state, heap.instructions_per_poll());
            Frame::new(self.state, self.shared(), false)
        };
        let result = work(Lua(&frame)).map_err(|fault| {
            self.shared().origin.take();
            Lua(&frame).describe(fault)
        });
        // SAFETY: the result cannot borrow from the frame, which is not used again.
        unsafe { ffi::lua_settop(self.state, 0) };
        heap.take_shortage();
        heap.running.set(ptr::null_mut());
        result
    }

    fn steer_collector(&self, action: c_int, amount: c_int) {
        // SAFETY: there are no finalizers for it to run, and it is refused no memory.
        _ = self.enter(|lua| Ok(unsafe { ffi::lua_gc(lua.state(), action, amount) }));
    }

    #[cold]
    fn reset_collector(&self) {
        self.steer_collector(ffi::LUA_GCSETPAUSE, COLLECTOR_PERCENT);
        self.steer_collector(ffi::LUA_GCSETSTEPMUL, COLLECTOR_PERCENT);
        self.steer_collector(ffi::LUA_GCCOLLECT, 0);
        self.shared().surviving_bytes.set(self.heap_bytes());
    }

    /// Compiling leaves much garbage, which Lua's own pace would let double the heap.
    pub fn collect_a_little(&self) {
        const STEP_KIB: c_int = 3;
        self.steer_collector(ffi::LUA_GCSTEP, STEP_KIB);
    }

    pub fn release(&self, slot: Slot) {
        _ = self.enter(|lua| {
            // SAFETY: the stack has room, and this takes any number.
            unsafe { ffi::luaL_unref(lua.state(), REGISTRY, slot.0) };
            Ok(())
        });
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.shared().heap.running.set(ptr::null_mut());
        // SAFETY: nothing uses either again, and the state goes first.
        unsafe {
            if !self.state.is_null() {
                ffi::lua_close(self.state);
            }
            drop(Box::from_raw(self.shared));
        }
    }
}

/// # Safety
/// The thread is alive, and belongs to a [`Vm`].
#[inline]
pub(super) unsafe fn poll_after(state: *mut ffi::lua_State, instructions: usize) {
    // SAFETY: a hook may be set at any moment, even from the allocator.
    unsafe { ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, instructions as c_int) };
}

/// As [`Lua::poll`], between a script's instructions.
unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua gives a hook room on the stack, and this frame owns nothing.
    unsafe {
        let shared = Shared::of(state);
        poll_after(state, shared.heap.instructions_per_poll());
        if shared.must_stop() {
            poll_after(state, 1);
            ffi::lua_pushlstring_(state, STOPPED.as_ptr().cast(), STOPPED.len());
            ffi::lua_error(state);
        }
    }
}

impl Lua<'_> {
    /// Lends out the session of [`Vm::protect`].
    #[inline]
    pub fn with_session<R>(self, work: impl FnOnce(&mut Session) -> R) -> R {
        self.shared().with_session(work).expect("a session")
    }

    /// Pops a value, and keeps it.
    pub fn keep(self) -> Slot {
        self.shared().note_change();
        self.will_push(1);
        self.will_pop(2);
        // SAFETY: there is a value and room for another. The registry is refused no memory: a
        // table that is can lose items, which here would be other scripts.
        let slot = unsafe { ffi::luaL_ref(self.state(), REGISTRY) };
        assert!(slot < MAX_SLOTS);
        Slot(slot)
    }

    #[inline]
    pub fn push_kept(self, slot: Slot) {
        self.get_item(REGISTRY, slot.0);
    }

    /// Has the collector's settings restored when the script ends.
    pub fn note_collector_tuned(self) {
        self.shared().heap.needs_collection.set(true);
    }

    /// Fails if the script must end. It then does so again at each instruction, so that catching
    /// the error is no use.
    pub fn poll(self) -> Result {
        if self.shared().must_stop() {
            // SAFETY: the thread is alive.
            unsafe { poll_after(self.state(), 1) };
            return Err(Cause::Text(STOPPED).into());
        }
        self.shared().heap.check()
    }

    /// Every loop of a native function calls this, with about the nanoseconds it spent, over 10.
    #[inline]
    pub fn tick(self, work: usize) -> Result {
        let done = &self.shared().work;
        done.set(done.get() + work);
        if done.get() < WORK_PER_POLL {
            return Ok(());
        }
        done.set(0);
        self.poll()
    }
}
