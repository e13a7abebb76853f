//! The boundary with Lua's C API, and the only `unsafe` code of scripting.
//!
//! No use of this interface is undefined; a mistake in using it is a panic.
//!
//! - **Errors are values.** Lua raises by `longjmp`, which must not pass over Rust code. So what
//!   can raise is checked first or run in a protected call, and a [`Fault`] is raised only once the
//!   native function that gave it has returned.
//! - **Memory is refused only to Lua's own code.** When Rust takes the heap past its limit, the
//!   error comes at the next poll, call or return.
//! - **Every index, type and push is checked**, against the frame's own count of the stack.
//! - **A borrowed string pins the stack** up to its place, so the collector cannot take it.

mod arguments;
mod control;
mod fault;
mod frame;
mod heap;
mod native;
mod stack;
mod strings;
mod tables;
#[cfg(test)]
mod tests;
mod vm;

pub use fault::{Fault, Result};
pub use frame::{GLOBALS, Index, Lua, REGISTRY, upvalue};
pub use heap::MAX_HEAP_BYTES;
pub use native::Native;
pub use stack::Type;
pub use strings::until_nul;
pub use vm::{Slot, Vm};
