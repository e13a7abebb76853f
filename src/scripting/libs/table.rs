//! The table functions whose loops a script could make endless: a table of 31 well-placed
//! elements has a length of a billion.

use super::guard_stock;
use crate::scripting::lua::{Lua, Result, Type, upvalue};
use crate::scripting::sandbox::{check_writable, see_through};

pub fn fill(lua: Lua) {
    lua.set_natives(&[("insert", insert), ("remove", remove)]);
    guard_stock(
        lua,
        &[("sort", sort), ("foreach", foreach), ("foreachi", foreach)],
    );
}

/// Checks the first argument, and gives its length.
fn writable_length(lua: Lua) -> Result<i32> {
    lua.check_type(1, Type::Table)?;
    check_writable(lua, 1)?;
    let len = i32::try_from(lua.length(1))
        .ok()
        .filter(|&len| len < i32::MAX);
    len.ok_or_else(|| lua.bad_argument(1, "array too big"))
}

fn copy_item(lua: Lua, from: i32, to: i32) -> Result {
    lua.tick(2)?;
    lua.get_item(1, from);
    lua.set_item(1, to);
    Ok(())
}

fn insert(lua: Lua) -> Result<i32> {
    let end = writable_length(lua)? + 1;
    let position = match lua.top() {
        2 => end,
        3 => lua.check_integer(2)? as i32,
        _ => return Err(lua.error("wrong number of arguments to 'insert'")),
    };
    (position..end)
        .rev()
        .try_for_each(|from| copy_item(lua, from, from + 1))?;
    lua.set_item(1, position);
    Ok(0)
}

fn remove(lua: Lua) -> Result<i32> {
    let last = writable_length(lua)?;
    let position = lua.optional_integer(2, last.into())? as i32;
    if !(1..=last).contains(&position) {
        return Ok(0);
    }
    lua.get_item(1, position);
    (position..last).try_for_each(|to| copy_item(lua, to + 1, to))?;
    lua.push_nil();
    lua.set_item(1, last);
    Ok(1)
}

/// The hook counts the instructions of a Lua callback. A native one is made to count itself.
fn watch_callback(lua: Lua) {
    fn watched(lua: Lua) -> Result<i32> {
        lua.poll()?;
        lua.push_copy(upvalue(1));
        lua.insert(1);
        lua.call(lua.top() - 1, 1)?;
        Ok(1)
    }
    if lua.is_native(2) {
        lua.push_copy(2);
        lua.push_closure(watched, 1);
        lua.replace(2);
    }
}

fn sort(lua: Lua) -> Result<i32> {
    fn less(lua: Lua) -> Result<i32> {
        let bytes = if lua.type_of(1) == Type::String {
            lua.length(1)
        } else {
            0
        };
        lua.tick(4 + bytes / 64)?;
        lua.push_bool(lua.is_less(1, 2)?);
        Ok(1)
    }
    // Lua's own adds two indexes in an `int`.
    if writable_length(lua)? > i32::MAX / 2 {
        return Err(lua.bad_argument(1, "array too big"));
    }
    watch_callback(lua);
    if lua.is_absent(2) {
        lua.set_top(1);
        lua.push_closure(less, 0);
    }
    lua.continue_as_stock()
}

fn foreach(lua: Lua) -> Result<i32> {
    see_through(lua, 1);
    watch_callback(lua);
    lua.continue_as_stock()
}
