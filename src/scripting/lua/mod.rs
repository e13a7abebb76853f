//! The boundary with Lua's C API, and the only `unsafe` code of scripting.
//!
//! Lua reports an error, a failed allocation too, by a `longjmp`. So code that holds a [`Lua`]
//! keeps three rules:
//!
//! 1. It owns nothing that needs dropping while it calls a method that may raise an error. Buffers
//!    belong to the interpreter ([`Lua::write`]) or to the caller of [`Vm::protect`].
//! 2. It uses a string's bytes only while that string is on the stack.
//! 3. It pushes at most 20 values without [`Lua::reserve`], and gives table methods only tables.

mod control;
mod stack;
mod strings;
mod vm;

use mlua::ffi;

pub use control::StockLibrary;
pub use stack::Type;
pub use strings::{Builder, until_nul};
pub use vm::{MAX_HEAP_BYTES, Slot, Vm};

/// A position on the stack: from 1 at the bottom, or from -1 at the top.
pub type Index = i32;

pub const REGISTRY: Index = ffi::LUA_REGISTRYINDEX;
pub const GLOBALS: Index = ffi::LUA_GLOBALSINDEX;

pub const fn upvalue(number: i32) -> Index {
    GLOBALS - number
}

/// A Lua thread, inside a protected call.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Lua(*mut ffi::lua_State);

/// A function that Lua can call. It returns how many values on top of the stack are its results.
pub type Native = extern "C-unwind" fn(Lua) -> i32;
