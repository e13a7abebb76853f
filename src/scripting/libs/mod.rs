//! The functions that scripts can call, beyond those taken unchanged from Lua.
//!
//! Some of Lua's own are replaced: those that could run for long without a chance to stop them,
//! get around read-only tables, or corrupt memory.

mod base;
mod bit;
mod cjson;
mod cmsgpack;
pub mod deprecated;
mod math;
mod pattern;
mod redis;
mod register;
mod string;
mod structs;
mod table;

use std::ops::ControlFlow;

use super::lua::{Lua, Native, Result, Type};
use crate::server::scripts::ScriptKind;

/// Adds to the globals on top of the stack.
pub fn install(lua: Lua, kind: ScriptKind) {
    let library = |name, fill: &dyn Fn(Lua)| {
        if lua.get_field(-1, name) != Type::Table {
            lua.pop(1);
            lua.push_table(0, 0);
        }
        fill(lua);
        lua.set_field(-2, name);
    };
    base::fill(lua);
    library("coroutine", &base::fill_coroutine);
    library("string", &string::fill);
    library("table", &table::fill);
    library("math", &math::fill);
    library("bit", &bit::fill);
    library("cjson", &cjson::fill);
    library("cmsgpack", &cmsgpack::fill);
    library("struct", &structs::fill);
    library("redis", &|lua| redis::fill(lua, kind));
}

/// Adds what a library may use while it loads to the table on top.
pub fn install_for_loading(lua: Lua) {
    lua.push_table(0, 0);
    redis::fill_common(lua);
    lua.set_natives(&[("register_function", register::register_function)]);
    super::sandbox::refuse_missing_names(lua);
    lua.set_field(-2, "redis");
}

/// Puts functions before Lua's own in the table on top. Each ends with `continue_as_stock`.
fn guard_stock(lua: Lua, guards: &[(&str, Native)]) {
    for &(name, guard) in guards {
        lua.get_field(-1, name);
        lua.push_closure(guard, 1);
        lua.set_field(-2, name);
    }
}

/// Adds constants to the table on top.
fn set_strings(lua: Lua, strings: &[(&str, &str)]) {
    for &(name, text) in strings {
        lua.push_string(text);
        lua.set_field(-2, name);
    }
}

/// If all keys of the table on top are positive integers: how many there are, and the highest.
fn count_positions(lua: Lua) -> Result<Option<(i32, i32)>> {
    let (mut count, mut highest) = (0, 0);
    let are_positions = lua.all_pairs(-1, || {
        let key = if lua.type_of(-2) == Type::Number {
            lua.number(-2)
        } else {
            0.0
        };
        if key < 1.0 || f64::from(key as i32) != key {
            return Ok(ControlFlow::Break(()));
        }
        (count, highest) = (count + 1, highest.max(key as i32));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(are_positions.then_some((count, highest)))
}
