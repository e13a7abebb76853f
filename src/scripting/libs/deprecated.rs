//! What `lua-enable-deprecated-api` brings back, less what reaches beyond one script: the environment of
//! the interpreter itself, and `newproxy`, whose finalizers would run in the middle of other scripts.

use super::guard_stock;
use crate::scripting::lua::{GLOBALS, Lua, Result};

/// Adds to the globals on top of the stack, while Lua's own are still in place.
pub fn fill(lua: Lua) {
    for name in ["getfenv", "setfenv"] {
        lua.get_field(GLOBALS, name);
        lua.set_field(-2, name);
    }
    guard_stock(lua, &[("setfenv", setfenv)]);
}

fn setfenv(lua: Lua) -> Result<i32> {
    if lua.is_numeric(1) && lua.number(1) == 0.0 {
        return Err(lua.error("'setfenv' cannot change environment of given object"));
    }
    lua.continue_as_stock()
}
