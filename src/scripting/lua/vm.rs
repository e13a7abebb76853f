//! One interpreter: its memory, its protected calls, and the checks that can stop a script.

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::ptr;

use mlua::ffi;

use super::{Lua, REGISTRY};
use crate::scripting::session::Session;

/// Garbage counts until it is collected.
pub const MAX_HEAP_BYTES: usize = 2 << 30;
/// Growth by this much beyond twice what last survived is collected when the script ends.
const IDLE_GARBAGE_BYTES: usize = 4 << 20;
const KEPT_SCRATCH_BYTES: usize = 64 << 10;

/// The clock is read after this many instructions, or units of work in a native function.
const INSTRUCTIONS_PER_POLL: usize = 400;
const WORK_PER_POLL: usize = 4000;
/// One instruction on a block this large can take long, so while any exist polls come sooner:
/// after as many instructions as could go through `BYTES_PER_POLL`.
const LARGE_BLOCK_BYTES: usize = 256 << 10;
const BYTES_PER_POLL: usize = 4 << 30;

/// Lua's defaults for the collector's pause and step multiplier.
const COLLECTOR_PERCENT: c_int = 200;

/// What all threads of an interpreter reach through its allocator's argument.
#[derive(Default)]
pub(super) struct Shared {
    heap_bytes: Cell<usize>,
    large_bytes: Cell<usize>,
    surviving_bytes: Cell<usize>,
    unlimited: Cell<bool>,
    needs_collection: Cell<bool>,
    work: Cell<usize>,
    pub(super) running: Cell<*mut ffi::lua_State>,
    /// Null outside [`Vm::protect`], and while it is lent out.
    session: Cell<*mut c_void>,
    pub(super) scratch: RefCell<Vec<u8>>,
}

impl Shared {
    /// If an error leaves `work`, the limit is back when the protected call ends.
    pub(super) fn without_limit<R>(&self, work: impl FnOnce() -> R) -> R {
        self.unlimited.set(true);
        let result = work();
        self.unlimited.set(false);
        result
    }
}

/// Names a value that the interpreter keeps until it is released.
#[derive(Clone, Copy)]
pub struct Slot(c_int);

pub struct Vm {
    state: *mut ffi::lua_State,
    shared: *mut Shared,
}

// SAFETY: an interpreter owns all that it points to, except during `protect`, which borrows it.
unsafe impl Send for Vm {}

impl Vm {
    /// `None` if there is no memory for it.
    pub fn new(set_up: impl FnOnce(Lua)) -> Option<Self> {
        let shared = Box::into_raw(Box::<Shared>::default());
        // SAFETY: `shared` is freed only after the state is closed.
        let state = unsafe { ffi::lua_newstate(allocate, shared.cast()) };
        let vm = Self { state, shared };
        let succeeded = !state.is_null()
            && vm
                .enter(|lua| {
                    // Lua makes these strings where a failure to allocate them would be fatal.
                    for message in ["C stack overflow", "error in error handling"] {
                        lua.push_string(message);
                        lua.keep();
                    }
                    set_up(lua);
                })
                .is_ok();
        succeeded.then_some(vm).inspect(Self::reset_collector)
    }

    fn shared(&self) -> &Shared {
        // SAFETY: it lives until `drop`, and is never borrowed mutably.
        unsafe { &*self.shared }
    }

    pub fn heap_bytes(&self) -> usize {
        self.shared().heap_bytes.get()
    }

    /// Runs `work` on an empty stack. An error that it raises is returned as text.
    #[inline]
    pub fn protect<R>(
        &self,
        session: &mut Session,
        work: impl FnOnce(Lua) -> R,
    ) -> Result<R, String> {
        let shared = self.shared();
        shared.session.set(ptr::from_mut(session).cast());
        let result = self.enter(work);
        shared.session.set(ptr::null_mut());
        shared.unlimited.set(false);
        shared.scratch.borrow_mut().clear();
        shared.scratch.borrow_mut().shrink_to(KEPT_SCRATCH_BYTES);
        if shared.needs_collection.take()
            || self.heap_bytes() > 2 * shared.surviving_bytes.get() + IDLE_GARBAGE_BYTES
        {
            self.reset_collector();
        }
        result
    }

    #[inline]
    fn enter<R, F: FnOnce(Lua) -> R>(&self, work: F) -> Result<R, String> {
        unsafe extern "C-unwind" fn run<R, F: FnOnce(Lua) -> R>(
            state: *mut ffi::lua_State,
        ) -> c_int {
            // SAFETY: the one argument is the pair that `enter` passed.
            let (work, result) =
                unsafe { &mut *ffi::lua_touserdata(state, 1).cast::<(Option<F>, Option<R>)>() };
            Lua(state).set_top(0);
            *result = work.take().map(|work| work(Lua(state)));
            0
        }

        const { assert!(!std::mem::needs_drop::<F>(), "an error would skip the drop") };
        let (lua, mut pair) = (Lua(self.state), (Some(work), None));
        self.shared().running.set(self.state);
        lua.poll_after(lua.instructions_per_poll());
        // SAFETY: `pair` outlives the call, which catches every error.
        unsafe { ffi::lua_cpcall(self.state, run::<R, F>, (&raw mut pair).cast()) };
        pair.1.ok_or_else(|| {
            let text = (lua.type_of(-1) == super::Type::String).then(|| lua.check_string(-1));
            let text = String::from_utf8_lossy(text.unwrap_or(b"unknown error")).into_owned();
            lua.set_top(0);
            text
        })
    }

    #[cold]
    fn reset_collector(&self) {
        // SAFETY: these only steer the collector, and there are no finalizers for it to run.
        let collect = |lua: Lua| unsafe {
            ffi::lua_gc(lua.0, ffi::LUA_GCSETPAUSE, COLLECTOR_PERCENT);
            ffi::lua_gc(lua.0, ffi::LUA_GCSETSTEPMUL, COLLECTOR_PERCENT);
            ffi::lua_gc(lua.0, ffi::LUA_GCCOLLECT, 0);
        };
        _ = self.shared().without_limit(|| self.enter(collect));
        self.shared().surviving_bytes.set(self.heap_bytes());
    }

    /// Compiling leaves much garbage, which Lua's own pace would let double the heap.
    pub fn collect_a_little(&self) {
        const STEP_KIB: c_int = 3;
        // SAFETY: there are no finalizers for it to run.
        _ = self.enter(|lua| unsafe { ffi::lua_gc(lua.0, ffi::LUA_GCSTEP, STEP_KIB) });
    }

    pub fn release(&self, slot: Slot) {
        // SAFETY: the slot came from `keep`.
        let release = |lua: Lua| unsafe { ffi::luaL_unref(lua.0, REGISTRY, slot.0) };
        _ = self.shared().without_limit(|| self.enter(release));
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.shared().running.set(ptr::null_mut());
        // SAFETY: nothing uses either again, and the state goes first.
        unsafe {
            if !self.state.is_null() {
                ffi::lua_close(self.state);
            }
            drop(Box::from_raw(self.shared));
        }
    }
}

unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old: usize,
    new: usize,
) -> *mut c_void {
    // SAFETY: it is the argument given to `lua_newstate`.
    let shared = unsafe { &*shared.cast::<Shared>() };
    let heap_bytes = (shared.heap_bytes.get() - old).saturating_add(new);
    if new > old && heap_bytes > MAX_HEAP_BYTES && !shared.unlimited.get() {
        shared.needs_collection.set(true);
        return ptr::null_mut();
    }
    // SAFETY: Lua passes the size that a block was allocated with, and 0 for no block. Sizes are
    // far below `isize::MAX`, and nothing in Lua is aligned more strictly than a double.
    let moved = unsafe {
        let layout = |size| Layout::from_size_align_unchecked(size, align_of::<f64>());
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
    if new == 0 || !moved.is_null() {
        shared.heap_bytes.set(heap_bytes);
        if old.max(new) >= LARGE_BLOCK_BYTES {
            let large = |size| if size >= LARGE_BLOCK_BYTES { size } else { 0 };
            shared
                .large_bytes
                .set(shared.large_bytes.get() - large(old) + large(new));
            if new > old && !shared.running.get().is_null() {
                Lua(shared.running.get()).poll_after(1);
            }
        }
    }
    moved.cast()
}

unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    let lua = Lua(state);
    lua.poll_after(lua.instructions_per_poll());
    lua.poll();
}

impl Lua {
    #[inline]
    pub(super) fn shared<'v>(self) -> &'v Shared {
        let mut shared = ptr::null_mut();
        // SAFETY: the allocator's argument is the `Shared`, which outlives every thread.
        unsafe {
            ffi::lua_getallocf(self.0, &mut shared);
            &*shared.cast()
        }
    }

    /// Lends out the session of [`Vm::protect`]. `work` must raise no error.
    #[inline]
    pub fn with_session<R>(self, work: impl FnOnce(&mut Session) -> R) -> R {
        let cell = &self.shared().session;
        let session = cell.replace(ptr::null_mut());
        // SAFETY: `protect` holds the session's borrow, and the cell is empty while this one lasts.
        let result = work(unsafe { session.cast::<Session>().as_mut() }.expect("a session"));
        cell.set(session);
        result
    }

    /// Pops a value, and keeps it.
    pub fn keep(self) -> Slot {
        // A table that is refused memory as it grows can lose items. Here those would be other
        // scripts, whose slots would then be given out again.
        // SAFETY: the registry is a table.
        let keep = || unsafe { ffi::luaL_ref(self.0, REGISTRY) };
        Slot(self.shared().without_limit(keep))
    }

    #[inline]
    pub fn push_kept(self, slot: Slot) {
        self.get_item(REGISTRY, slot.0);
    }

    /// Has the collector's settings restored when the script ends.
    pub fn note_collector_tuned(self) {
        self.shared().needs_collection.set(true);
    }

    #[inline]
    fn instructions_per_poll(self) -> usize {
        match self.shared().large_bytes.get() {
            0 => INSTRUCTIONS_PER_POLL,
            large_bytes => (BYTES_PER_POLL / large_bytes).clamp(1, INSTRUCTIONS_PER_POLL),
        }
    }

    #[inline]
    fn poll_after(self, instructions: usize) {
        // SAFETY: a hook may be set at any moment, even from the allocator.
        unsafe {
            ffi::lua_sethook(
                self.0,
                Some(hook),
                ffi::LUA_MASKCOUNT,
                instructions as c_int,
            )
        };
    }

    /// Lets the server serve its clients if it is time, and tells whether the script must end.
    pub(super) fn must_stop(self) -> bool {
        !self.shared().session.get().is_null() && self.with_session(|session| session.poll())
    }

    /// Raises an error if the script must end, and then again at each instruction, so that
    /// catching it is no use.
    pub fn poll(self) {
        if self.must_stop() {
            self.poll_after(1);
            self.make_room_for_error();
            self.push_string("stopped");
            self.raise();
        }
    }

    /// Every loop of a native function calls this, with about the nanoseconds it spent, over 10.
    #[inline]
    pub fn tick(self, work: usize) {
        let done = &self.shared().work;
        done.set(done.get() + work);
        if done.get() >= WORK_PER_POLL {
            done.set(0);
            self.poll();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeping_a_value_at_the_memory_limit_loses_no_other() {
        for room_bytes in (0..2000).step_by(16) {
            // The sandbox too has keys of its own in the registry.
            let vm = Vm::new(|lua| {
                for key in -6..0 {
                    lua.push_bool(true);
                    lua.set_item(REGISTRY, key);
                }
            });
            let vm = vm.unwrap();
            let keep = |lua: Lua, number: i32| {
                lua.push_number(number.into());
                lua.keep()
            };
            let mut kept = Vec::new();
            for number in 0..40 {
                let outcome = vm.enter(|lua| {
                    let heap_bytes = &lua.shared().heap_bytes;
                    heap_bytes.set(MAX_HEAP_BYTES - room_bytes);
                    keep(lua, number)
                });
                vm.shared().heap_bytes.set(MAX_HEAP_BYTES / 2);
                kept.extend(outcome.map(|slot| (slot, number)));
            }
            assert!(!kept.is_empty());
            for (slot, number) in kept {
                let found = vm.enter(|lua| {
                    lua.push_kept(slot);
                    lua.number(-1)
                });
                assert_eq!(found, Ok(number.into()), "{room_bytes} bytes of room");
            }
        }
    }
}
