//! The way from Lua into a function written in Rust, and back.

use std::ffi::{CStr, c_int, c_void};

use mlua_sys as ffi;

use super::fault::Cause;
use super::frame::Frame;
use super::vm::Shared;
use super::{Index, Lua, MAX_HEAP_BYTES, Result, upvalue};

/// A function that Lua can call. It returns how many values on top of the stack are its results.
pub type Native = fn(Lua) -> Result<i32>;

/// What is left to do once no Rust value is alive.
enum Exit {
    Return(c_int),
    Continue(ffi::lua_CFunction),
    /// These three take the value on top.
    Raise,
    RaiseLocated,
    RaiseArgument(Index),
    RaiseMemory,
}

/// Every native function is a closure of this one. Errors jump over its frame, which owns nothing.
unsafe extern "C-unwind" fn enter(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: Lua is calling a closure that `push_closure` made. Before an error, `run` leaves one
    // value on the stack, so there is room for more.
    unsafe {
        match run(state) {
            Exit::Return(results) => results,
            Exit::Continue(stock) => stock(state),
            Exit::Raise => ffi::lua_error(state),
            Exit::RaiseLocated => {
                ffi::luaL_where(state, 1);
                ffi::lua_insert(state, -2);
                ffi::lua_concat(state, 2);
                ffi::lua_error(state)
            }
            Exit::RaiseArgument(arg) => {
                ffi::luaL_argerror(state, arg, ffi::lua_tostring(state, -1))
            }
            Exit::RaiseMemory => {
                // The C API has no other way to raise an error of this kind.
                ffi::lua_newuserdata(state, MAX_HEAP_BYTES);
                unreachable!("the heap has no room for a block of its whole size")
            }
        }
    }
}

/// Its ABI keeps a panic from unwinding into Lua.
///
/// # Safety
/// As for [`Frame::new`] in a native function.
#[inline(always)]
#[expect(improper_ctypes_definitions, reason = "only Rust calls it")]
unsafe extern "C" fn run(state: *mut ffi::lua_State) -> Exit {
    // SAFETY: the interpreter outlives the call. The first upvalue is out of safe code's reach, so
    // it is still the address that `push_closure` stored.
    let (shared, native) = unsafe {
        let address = ffi::lua_touserdata(state, ffi::lua_upvalueindex(1));
        let native = std::mem::transmute::<*mut c_void, Native>(address);
        (Shared::of(state), native)
    };
    shared.heap.refusing(false, || {
        // SAFETY: the caller's promise, and no memory is refused in here.
        let frame = unsafe { Frame::new(state, shared, true) };
        let (lua, args) = (Lua(&frame), Lua(&frame).top());
        let exit = native(lua).and_then(|results| {
            shared.heap.check()?;
            if frame.continues_as_stock.get() {
                return lua.stock_function(args).map(Exit::Continue);
            }
            assert!((0..=lua.top()).contains(&results), "too few results");
            Ok(Exit::Return(results))
        });
        // SAFETY: the function has returned, and its frame is not used again.
        exit.unwrap_or_else(|fault| unsafe { prepare_error(lua, *fault.0) })
    })
}

/// Leaves the error's value alone on the stack.
///
/// # Safety
/// Nothing is borrowed from the frame, and it is not used afterwards.
#[cold]
unsafe fn prepare_error(lua: Lua, cause: Cause) -> Exit {
    let (text, exit) = match &cause {
        _ if lua.shared().heap.take_shortage() => (None, Exit::RaiseMemory),
        Cause::Memory => (None, Exit::RaiseMemory),
        Cause::Value => (None, Exit::Raise),
        Cause::LocatedValue => (None, Exit::RaiseLocated),
        Cause::Text(text) => (Some(text.as_bytes()), Exit::Raise),
        Cause::Located(text) => (Some(&text[..]), Exit::RaiseLocated),
        Cause::Argument(arg, text) => (Some(&text[..]), Exit::RaiseArgument(*arg)),
    };
    let state = lua.state();
    // SAFETY: the stack only shrinks, or grows to one value, and no memory is refused.
    unsafe {
        if let Some(text) = text {
            ffi::lua_settop(state, 0);
            ffi::lua_pushlstring_(state, text.as_ptr().cast(), text.len());
        } else if lua.top() > 1 {
            ffi::lua_replace(state, 1);
        }
        ffi::lua_settop(state, 1);
    }
    lua.shared().heap.take_shortage();
    exit
}

/// What Lua's libraries have that could corrupt memory, or run without this module's knowledge.
const UNSOUND: [(&str, &[&str]); 2] = [
    (
        "_G",
        &[
            "dofile",
            "load",
            "loadfile",
            "loadstring",
            "newproxy",
            "unpack",
        ],
    ),
    ("os", &["getenv", "setlocale"]),
];

impl Lua<'_> {
    /// Pops its upvalues.
    pub fn push_closure(self, native: Native, upvalues: u8) {
        assert!(upvalues < u8::MAX);
        let count = c_int::from(upvalues) + 1;
        self.will_push(1);
        self.will_pop(count);
        self.will_push(1);
        // SAFETY: the upvalues are there, with room for one more, which `run` expects first.
        unsafe {
            ffi::lua_pushlightuserdata(self.state(), native as *mut c_void);
            ffi::lua_insert(self.state(), -count);
            ffi::lua_pushcclosure(self.state(), enter, count);
        }
    }

    /// Adds functions to the table on top.
    pub fn set_natives(self, natives: &[(&str, Native)]) {
        for &(name, native) in natives {
            self.push_closure(native, 0);
            self.set_field(-2, name);
        }
    }

    /// Sets the globals of Lua's base, table, string, math and os libraries.
    pub fn open_stock_libraries(self) -> Result {
        let openers: [ffi::lua_CFunction; 5] = [
            ffi::luaopen_base,
            ffi::luaopen_table,
            ffi::luaopen_string,
            ffi::luaopen_math,
            ffi::luaopen_os,
        ];
        // A failure half way would leave what is unsound in place.
        assert!(self.shared().heap.is_small());
        for open in openers {
            self.will_push(1);
            // SAFETY: there is room, and these are Lua functions.
            unsafe { ffi::lua_pushcfunction(self.state(), open) };
            self.call(0, 0)?;
        }
        for (library, names) in UNSOUND {
            self.get_field(super::GLOBALS, library);
            for name in names {
                self.push_nil();
                self.set_field(-2, name);
            }
            self.pop(1);
        }
        Ok(())
    }

    /// To be returned by a native function, which then continues as the function of Lua's own that
    /// is its first upvalue. Errors name the place and the function that the script called.
    pub fn continue_as_stock(self) -> Result<i32> {
        self.0.continues_as_stock.set(true);
        Ok(0)
    }

    #[inline]
    fn stock_function(self, args: i32) -> Result<ffi::lua_CFunction> {
        if self.top() > args && !self.reserve(ffi::LUA_MINSTACK) {
            return Err(self.error("stack overflow"));
        }
        let at = self.existing(upvalue(1));
        self.will_push(1);
        // SAFETY: the first gives null for anything but a C function, and the second has room.
        let (stock, upvalue_name) = unsafe {
            (
                ffi::lua_tocfunction(self.state(), at),
                ffi::lua_getupvalue(self.state(), at, 1),
            )
        };
        // It would take this closure's upvalues for its own.
        assert!(upvalue_name.is_null(), "a stock function has no upvalues");
        self.will_pop(1);
        Ok(stock.expect("a stock function"))
    }

    /// `source:line` of the nearest Lua function among the three that led to this native one.
    pub(super) fn caller_location(self) -> Option<Vec<u8>> {
        // SAFETY: `lua_Debug` is plain data, which `lua_getinfo` fills with C strings that live as
        // long as the function does.
        (1..=3).find_map(|level| unsafe {
            let mut frame: ffi::lua_Debug = std::mem::zeroed();
            let found = ffi::lua_getstack(self.state(), level, &mut frame) != 0
                && ffi::lua_getinfo(self.state(), c"Sl".as_ptr(), &mut frame) != 0
                && CStr::from_ptr(frame.what) != c"C";
            found.then(|| {
                let line = format!(":{}", frame.currentline);
                [CStr::from_ptr(frame.source).to_bytes(), line.as_bytes()].concat()
            })
        })
    }
}
