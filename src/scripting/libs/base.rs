//! The global functions and the coroutine functions that differ from Lua's own.

use super::guard_stock;
use crate::scripting::lua::{Index, Lua, Result, Type, upvalue};
use crate::scripting::sandbox::{check_writable, is_view, see_through};

pub fn fill(lua: Lua) {
    lua.set_natives(&[
        ("load", load),
        ("loadstring", loadstring),
        ("pcall", pcall),
        ("unpack", unpack),
        ("xpcall", xpcall),
    ]);
    lua.get_field(-1, "next");
    lua.push_copy(-1);
    lua.push_closure(reading, 1);
    lua.push_closure(pairs, 2);
    lua.set_field(-2, "pairs");
    guard_stock(
        lua,
        &[
            ("collectgarbage", collectgarbage),
            ("next", reading),
            ("rawget", reading),
            ("rawset", writing),
            ("setmetatable", writing),
        ],
    );
}

pub fn fill_coroutine(lua: Lua) {
    lua.set_natives(&[("resume", resume)]);
    lua.get_field(-1, "create");
    lua.push_closure(wrap, 1);
    lua.set_field(-2, "wrap");
}

fn reading(lua: Lua) -> Result<i32> {
    see_through(lua, 1);
    lua.continue_as_stock()
}

fn writing(lua: Lua) -> Result<i32> {
    check_writable(lua, 1)?;
    lua.continue_as_stock()
}

fn collectgarbage(lua: Lua) -> Result<i32> {
    lua.poll()?;
    if matches!(
        lua.string(1).as_deref(),
        Some([b's', b'e', ..] | [b's', b't', b'o', ..])
    ) {
        lua.note_collector_tuned();
    }
    lua.continue_as_stock()
}

/// Its upvalues are Lua's own `next`, and the slower one that a view needs.
fn pairs(lua: Lua) -> Result<i32> {
    lua.check_type(1, Type::Table)?;
    lua.push_copy(upvalue(1 + i32::from(is_view(lua, 1))));
    lua.push_copy(1);
    lua.push_nil();
    Ok(3)
}

/// Lua's own overflows an `int` (CVE-2025-46817).
fn unpack(lua: Lua) -> Result<i32> {
    lua.check_type(1, Type::Table)?;
    let first = lua.optional_integer(2, 1)? as i32;
    let last = lua.optional_integer(3, lua.length(1) as i64)? as i32;
    let count = (i64::from(last) - i64::from(first) + 1).max(0);
    if !i32::try_from(count).is_ok_and(|count| lua.reserve(count)) {
        return Err(lua.error("too many results to unpack"));
    }
    (first..=last).for_each(|position| lua.get_item(1, position));
    Ok(count as i32)
}

/// Gives the text of an error that `redis.call` raised, in place of its table.
fn pcall(lua: Lua) -> Result<i32> {
    lua.check_any(1)?;
    let succeeded = lua.try_call(lua.top() - 1, Lua::ALL_RESULTS, 0);
    if !succeeded && lua.type_of(1) == Type::Table {
        lua.get_field(1, "err");
        if lua.string(2).is_some() {
            lua.replace(1)
        } else {
            lua.pop(1)
        }
    }
    prefix_status(lua, succeeded, 1)
}

/// Puts a boolean before the values from `first` on, and returns them all.
fn prefix_status(lua: Lua, succeeded: bool, first: Index) -> Result<i32> {
    if !lua.reserve(1) {
        return Err(lua.error("too many results"));
    }
    lua.push_bool(succeeded);
    lua.insert(first);
    Ok(lua.top() - first + 1)
}

fn xpcall(lua: Lua) -> Result<i32> {
    /// The error that stops a script is raised in a hook. Hooks are off in there, so the script's
    /// own handler could never be stopped.
    fn handle(lua: Lua) -> Result<i32> {
        if !lua.with_session(|session| session.is_stopped()) {
            lua.push_copy(upvalue(1));
            lua.insert(1);
            lua.call(1, 1)?;
        }
        Ok(1)
    }
    lua.check_any(2)?;
    lua.set_top(2);
    lua.push_closure(handle, 1);
    lua.insert(1);
    let succeeded = lua.try_call(0, Lua::ALL_RESULTS, 1);
    prefix_status(lua, succeeded, 2)
}

/// Gives the function, or nil and a message.
fn compile(lua: Lua, source: Index, name: Index) -> Result<i32> {
    if lua.compile(lua.check_string(source)?, lua.check_string(name)?)? {
        return Ok(1);
    }
    lua.push_nil();
    lua.insert(-2);
    Ok(2)
}

fn loadstring(lua: Lua) -> Result<i32> {
    compile(lua, 1, if lua.is_absent(2) { 1 } else { 2 })
}

/// Gathers the whole source first, so that no script runs while the parser does.
fn load(lua: Lua) -> Result<i32> {
    fn gather(lua: Lua) -> Result<i32> {
        lua.start_writing();
        loop {
            lua.tick(10)?;
            lua.push_copy(1);
            lua.call(0, 1)?;
            match lua.string(-1).as_deref() {
                Some(piece @ [_, ..]) => lua.write(piece)?,
                None if !lua.is_absent(-1) => {
                    return Err(lua.error("reader function must return a string"));
                }
                _ => break,
            }
            lua.pop(1);
        }
        lua.push_written();
        Ok(1)
    }
    lua.check_type(1, Type::Function)?;
    lua.set_top(2);
    if lua.is_absent(2) {
        lua.push_string("=(load)");
        lua.replace(2);
    }
    lua.push_nil();
    lua.push_closure(gather, 0);
    lua.push_copy(1);
    if lua.try_call(1, 1, 0) {
        compile(lua, -1, 2)
    } else {
        Ok(2)
    }
}

fn resume(lua: Lua) -> Result<i32> {
    let succeeded = lua.resume()?;
    prefix_status(lua, succeeded, 2)
}

fn wrap(lua: Lua) -> Result<i32> {
    fn step(lua: Lua) -> Result<i32> {
        lua.push_copy(upvalue(1));
        lua.insert(1);
        if !lua.resume()? {
            return Err(lua.raised_here());
        }
        Ok(lua.top() - 1)
    }
    if lua.type_of(1) != Type::Function || lua.is_native(1) {
        return Err(lua.bad_argument(1, "Lua function expected"));
    }
    lua.push_copy(upvalue(1));
    lua.push_copy(1);
    lua.call(1, 1)?;
    lua.push_closure(step, 1);
    Ok(1)
}
