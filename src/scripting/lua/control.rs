//! Running Lua code: calls, metamethods, coroutines and compiling. All of it is protected.

use std::ffi::{CString, c_char, c_int, c_void};

use mlua_sys as ffi;

use super::fault::{Cause, NO_MEMORY};
use super::vm::Shared;
use super::{Index, Lua, Result, Slot, Type, until_nul};

/// Larger sources are refused, which also keeps the lexer's `int` counters from overflowing.
const MAX_SOURCE_BYTES: usize = 64 << 20;
/// The compiler can be stopped after each piece of this size.
const SOURCE_PIECE_BYTES: usize = 1024;

unsafe extern "C-unwind" {
    /// Hands the count of nested C calls on to a coroutine.
    fn lua_setlevel(from: *mut ffi::lua_State, to: *mut ffi::lua_State);
}

/// The handler of [`Lua::call`], whose errors are raised again from another place.
fn note_origin(lua: Lua) -> Result<i32> {
    let origin = &lua.shared().origin;
    origin.set(origin.take().or_else(|| lua.caller_location()));
    Ok(1)
}

impl Lua<'_> {
    pub const ALL_RESULTS: i32 = ffi::LUA_MULTRET;

    pub(super) fn keep_origin_handler(self) -> Slot {
        self.push_closure(note_origin, 0);
        self.keep()
    }

    /// For a handler: the name of the chunk and the line where its error was raised.
    pub fn error_origin(self) -> Option<Vec<u8>> {
        let noted = self.shared().origin.take();
        noted.or_else(|| self.caller_location())
    }

    /// Returns Lua's status.
    #[inline]
    pub(super) fn protected_call(self, args: i32, results: i32, handler: Index) -> c_int {
        assert!(args >= 0 && results >= Self::ALL_RESULTS);
        self.will_pop(args.strict_add(1));
        let handler = if handler == 0 {
            0
        } else {
            self.on_stack(handler)
        };
        // The room is counted from where the arguments end, which is more than enough.
        self.recount();
        self.will_push((results - args - 1).max(0));
        let shared = self.shared();
        shared.note_change();
        // SAFETY: the function and its arguments are there, with room for the results.
        let status = shared.heap.refusing(true, || unsafe {
            ffi::lua_pcall(self.state(), args, results, handler)
        });
        shared.note_change();
        self.recount();
        status
    }

    /// On failure the error is in place of the results. `handler` is 0 for none, or else counts
    /// from the bottom.
    #[inline]
    pub fn try_call(self, args: i32, results: i32, handler: Index) -> bool {
        if self.shared().heap.take_shortage() {
            self.pop(args + 1);
            self.push_string(NO_MEMORY);
            self.shared().heap.take_shortage();
            return false;
        }
        let succeeded = self.protected_call(args, results, handler) == 0;
        if !succeeded {
            self.shared().origin.take();
        }
        succeeded
    }

    pub fn call(self, args: i32, results: i32) -> Result {
        self.shared().heap.check()?;
        let handler = self.on_stack(-args.strict_add(1));
        self.push_kept(self.shared().origin_handler.get());
        self.insert(handler);
        let status = self.protected_call(args, results, handler);
        self.unpinned(handler);
        self.will_pop(1);
        // SAFETY: the handler is on the stack, above all that is pinned.
        unsafe { ffi::lua_remove(self.state(), handler) };
        match status {
            0 => Ok(()),
            ffi::LUA_ERRMEM => Err(Cause::Memory.into()),
            _ => Err(self.raised()),
        }
    }

    /// Pushes the result of an operator that may run a metamethod or raise an error.
    ///
    /// # Safety
    /// `operator` takes any two values.
    unsafe fn operate(self, operator: ffi::lua_CFunction, operands: [Index; 2]) -> Result {
        let operands = operands.map(|at| self.on_stack(at));
        self.will_push(1);
        // SAFETY: there is room.
        unsafe { ffi::lua_pushcfunction(self.state(), operator) };
        operands.into_iter().for_each(|at| self.push_copy(at));
        self.call(2, 1)
    }

    /// Replaces the key on top by its value, with metamethods.
    pub fn look_up(self, table: Index) -> Result {
        unsafe extern "C-unwind" fn index(state: *mut ffi::lua_State) -> c_int {
            // SAFETY: there are two values, and this frame owns nothing.
            unsafe {
                ffi::lua_settop(state, 2);
                ffi::lua_gettable_(state, 1);
            }
            1
        }
        // SAFETY: `index` takes any values.
        unsafe { self.operate(index, [table, -1]) }?;
        self.replace(-2);
        Ok(())
    }

    /// Lua's `<`, with metamethods.
    #[inline]
    pub fn is_less(self, left: Index, right: Index) -> Result<bool> {
        unsafe extern "C-unwind" fn less(state: *mut ffi::lua_State) -> c_int {
            // SAFETY: there is room for the result, and this frame owns nothing.
            unsafe { ffi::lua_pushboolean(state, ffi::lua_lessthan(state, 1, 2)) };
            1
        }
        let (left, right) = (self.on_stack(left), self.on_stack(right));
        if let (Type::Number, Type::Number) | (Type::String, Type::String) =
            (self.type_of(left), self.type_of(right))
        {
            // SAFETY: these compare without a metamethod or an error.
            return Ok(unsafe { ffi::lua_lessthan(self.state(), left, right) } != 0);
        }
        // SAFETY: `less` takes any values.
        unsafe { self.operate(less, [left, right]) }?;
        let is_less = self.is_true(-1);
        self.pop(1);
        Ok(is_less)
    }

    /// Pushes the compiled function, or else a message. Never reads bytecode.
    pub fn compile(self, source: &[u8], name: &[u8]) -> Result<bool> {
        unsafe extern "C-unwind" fn read(
            state: *mut ffi::lua_State,
            rest: *mut c_void,
            len: *mut usize,
        ) -> *const c_char {
            // SAFETY: `rest` is the slice that `compile` passed, and `len` is Lua's own.
            let (shared, rest, len) =
                unsafe { (Shared::of(state), &mut *rest.cast::<&[u8]>(), &mut *len) };
            let piece;
            (piece, *rest) = rest.split_at(rest.len().min(SOURCE_PIECE_BYTES));
            *len = if shared.must_stop() { 0 } else { piece.len() };
            piece.as_ptr().cast()
        }

        if source.len() > MAX_SOURCE_BYTES {
            self.push_message(format_args!(
                "the source is longer than {MAX_SOURCE_BYTES} bytes"
            ));
            return Ok(false);
        }
        if source.first() == Some(&0x1b) {
            self.push_string("binary chunks are not allowed");
            return Ok(false);
        }
        // The parser does not keep the name from the collector (CVE-2025-49844). Strings are
        // interned, so this copy on the stack does.
        let name = until_nul(name);
        self.push_string(name);
        self.shared().heap.check()?;
        let (name, mut rest) = (CString::new(name).unwrap_or_default(), source);
        self.will_push(1);
        // SAFETY: `rest` and the name outlive the call, which is protected and pushes one value.
        let status = self.shared().heap.refusing(true, || unsafe {
            ffi::lua_load(self.state(), read, (&raw mut rest).cast(), name.as_ptr())
        });
        self.replace(-2);
        self.poll()?;
        Ok(status == 0)
    }

    /// Resumes the coroutine at the bottom of the stack with all the values above it. In their
    /// place come those that it gives, or else an error. Returns whether it succeeded.
    pub fn resume(self) -> Result<bool> {
        if self.type_of(1) != Type::Thread {
            return Err(self.bad_argument(1, "coroutine expected"));
        }
        self.poll()?;
        let (state, shared, args) = (self.state(), self.shared(), self.top() - 1);
        // SAFETY: it is a thread, and lives on since this function does not pop it.
        let coroutine = unsafe { ffi::lua_tothread(state, 1) };
        // SAFETY: it is alive.
        if let Some(status) = unsafe { obstacle(state, coroutine) } {
            self.set_top(1);
            self.push_message(format_args!("cannot resume {status} coroutine"));
            return Ok(false);
        }
        // SAFETY: this Lua grows a stack in a protected call.
        if unsafe { ffi::lua_checkstack(coroutine, args) } == 0 {
            return Err(self.error("too many arguments to resume"));
        }
        self.will_pop(args);
        shared.heap.running.set(coroutine);
        // SAFETY: the coroutine is suspended and has room, and resuming is protected.
        let status = shared.heap.refusing(true, || unsafe {
            ffi::lua_xmove(state, coroutine, args);
            lua_setlevel(state, coroutine);
            ffi::lua_resume_(coroutine, args)
        });
        shared.heap.running.set(state);
        shared.note_change();
        shared.origin.take();
        let succeeded = status == 0 || status == ffi::LUA_YIELD;
        // SAFETY: it is alive.
        let left = unsafe { ffi::lua_gettop(coroutine) };
        let results = if succeeded { left } else { left.min(1) };
        if !self.reserve(results + 1) {
            return Err(self.error("too many results to resume"));
        }
        self.will_push(results);
        // SAFETY: the values are there, and so is room for them.
        unsafe { ffi::lua_xmove(coroutine, state, results) };
        self.poll()?;
        Ok(succeeded)
    }
}

/// Why a coroutine cannot be resumed from this thread.
///
/// # Safety
/// The coroutine is alive.
unsafe fn obstacle(
    from: *mut ffi::lua_State,
    coroutine: *mut ffi::lua_State,
) -> Option<&'static str> {
    // SAFETY: these only read the coroutine, and `lua_Debug` is plain data.
    unsafe {
        match ffi::lua_status(coroutine) {
            _ if coroutine == from => Some("running"),
            ffi::LUA_YIELD => None,
            0 if ffi::lua_getstack(coroutine, 0, &mut std::mem::zeroed()) != 0 => Some("normal"),
            0 if ffi::lua_gettop(coroutine) > 0 => None,
            _ => Some("dead"),
        }
    }
}
