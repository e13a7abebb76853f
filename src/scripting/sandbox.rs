//! The world that scripts see. Nothing in it can be changed, so no script can affect another.
//!
//! Stock Lua has no read-only tables. Each shared table is hidden behind an empty *view*, whose
//! metatable reads from it and refuses writes; the functions that bypass metatables know of views.

use super::libs;
use super::lua::{GLOBALS, Index, Lua, REGISTRY, Result, Type};
use super::run::describe_error;
use crate::server::scripts::ScriptKind;

/// What the registry holds, under keys that its own counting never reaches.
#[derive(Clone, Copy)]
enum Kept {
    /// The table behind each view.
    Viewed = -1,
    Globals = -2,
    /// The globals of a library while it loads.
    LoadingGlobals = -3,
    ErrorHandler = -4,
    Keys = -5,
    Argv = -6,
    /// The metatable of the arrays that `cjson` decodes.
    JsonArray = -7,
}

impl Kept {
    #[inline]
    fn push(self, lua: Lua) {
        lua.get_item(REGISTRY, self as i32);
    }

    fn set(self, lua: Lua) {
        lua.set_item(REGISTRY, self as i32);
    }
}

/// All that is taken from Lua's base library, some of it to be replaced by `libs`.
const STOCK_GLOBALS: &str = "_VERSION assert collectgarbage coroutine error gcinfo getmetatable ipairs math \
    next rawequal rawget rawset select setmetatable string table tonumber tostring type";

const JSON_ARRAY_MARK: &str = "__is_cjson_array";
const READ_ONLY: &str = "Attempt to modify a readonly table";

pub fn set_up(lua: Lua, kind: ScriptKind, with_deprecated: bool) -> Result {
    lua.open_stock_libraries()?;
    lua.push_table(0, 0);
    Kept::Viewed.set(lua);
    lua.push_closure(describe_error, 0);
    Kept::ErrorHandler.set(lua);
    for (kept, name) in [(Kept::Keys, "KEYS"), (Kept::Argv, "ARGV")] {
        lua.push_string(name);
        kept.set(lua);
    }

    lua.push_bool(true);
    lua.wrap_in_field(JSON_ARRAY_MARK);
    lua.push_bool(true);
    lua.wrap_in_field(JSON_ARRAY_MARK);
    make_view(lua)?;
    lua.set_field(-2, "__metatable");
    Kept::JsonArray.set(lua);

    let globals = 1;
    lua.push_table(0, 64);
    for name in STOCK_GLOBALS.split_whitespace() {
        lua.get_field(GLOBALS, name);
        lua.set_field(globals, name);
    }
    lua.get_field(GLOBALS, "os");
    lua.get_field(-1, "clock");
    lua.wrap_in_field("clock");
    lua.set_field(globals, "os");
    lua.set_top(globals);
    libs::install(lua, kind);
    if with_deprecated {
        libs::deprecated::fill(lua);
    }
    close_globals(lua)?;

    lua.push_string("");
    lua.get_field(globals, "string");
    lua.wrap_in_field("__index");
    hide_metatable(lua)?;
    lua.set_metatable(-2);

    lua.push_copy(globals);
    Kept::Globals.set(lua);
    lua.push_copy(globals);
    make_view(lua)?;
    lua.push_copy(-1);
    lua.set_field(globals, "_G");
    lua.replace(GLOBALS);

    if kind == ScriptKind::Function {
        lua.push_table(0, 2);
        libs::install_for_loading(lua);
        close_globals(lua)?;
        Kept::LoadingGlobals.set(lua);
    }
    Ok(())
}

/// Makes the libraries in the table on top read-only, and a missing name an error.
fn close_globals(lua: Lua) -> Result {
    let globals = lua.top();
    lua.for_each_pair(globals, || {
        if lua.type_of(-1) == Type::Table {
            lua.push_copy(-2);
            lua.push_copy(-2);
            make_view(lua)?;
            lua.set(globals)?;
        }
        Ok(())
    })?;
    lua.get_field(globals, "redis");
    lua.set_field(globals, "server");
    refuse_missing_names(lua);
    Ok(())
}

/// For the table on top.
pub fn refuse_missing_names(lua: Lua) {
    fn missing(lua: Lua) -> Result<i32> {
        let Some(name) = lua.string(2) else {
            return Err(
                lua.error("Second argument to luaProtectedTableError must be a string or number")
            );
        };
        Err(lua.error(format_args!(
            "Script attempted to access nonexistent global variable '{}'",
            name.escape_ascii()
        )))
    }
    lua.push_closure(missing, 0);
    lua.wrap_in_field("__index");
    lua.set_metatable(-2);
}

/// Replaces the table on top by a view of it.
fn make_view(lua: Lua) -> Result {
    push_bare_view(lua)?;
    lua.push_metatable(-1);
    hide_metatable(lua)?;
    lua.pop(1);
    lua.replace(-2);
    Ok(())
}

/// Pushes a view of the table on top, for which `getmetatable` gives false.
fn push_bare_view(lua: Lua) -> Result {
    fn refuse(lua: Lua) -> Result<i32> {
        Err(lua.error(READ_ONLY))
    }
    let table = lua.top();
    lua.push_table(0, 0);
    lua.push_copy(table);
    lua.wrap_in_field("__index");
    lua.set_natives(&[("__newindex", refuse)]);
    lua.push_bool(false);
    lua.set_field(-2, "__metatable");
    lua.set_metatable(-2);
    Kept::Viewed.push(lua);
    lua.push_copy(-2);
    lua.push_copy(table);
    lua.set(-3)?;
    lua.pop(1);
    Ok(())
}

/// Has `getmetatable` give a read-only stand-in for the metatable on top.
fn hide_metatable(lua: Lua) -> Result {
    lua.get_field(-1, "__index");
    if !is_view(lua, -1) {
        push_bare_view(lua)?;
        lua.replace(-2);
    }
    lua.wrap_in_field("__index");
    push_bare_view(lua)?;
    lua.set_field(-3, "__metatable");
    lua.pop(1);
    Ok(())
}

/// If the value is a view, pushes the table behind it.
#[inline]
fn push_viewed(lua: Lua, at: Index) -> bool {
    if !lua.push_metatable(at) {
        return false;
    }
    lua.pop(1);
    lua.push_copy(at);
    Kept::Viewed.push(lua);
    lua.insert(-2);
    lua.get(-2);
    lua.replace(-2);
    let found = lua.type_of(-1) == Type::Table;
    lua.pop((!found).into());
    found
}

#[inline]
pub fn is_view(lua: Lua, at: Index) -> bool {
    let found = push_viewed(lua, at);
    lua.pop(found.into());
    found
}

/// Replaces an argument that is a view by the table behind it, which must then only be read.
#[inline]
pub fn see_through(lua: Lua, arg: Index) {
    if push_viewed(lua, arg) {
        lua.replace(arg);
    }
}

#[inline]
pub fn check_writable(lua: Lua, arg: Index) -> Result {
    if is_view(lua, arg) {
        lua.push_string(READ_ONLY);
        return Err(lua.raised());
    }
    Ok(())
}

#[inline]
pub fn push_error_handler(lua: Lua) {
    Kept::ErrorHandler.push(lua);
}

/// Has `cjson` encode the table on top as an array, even when it is empty.
pub fn mark_as_json_array(lua: Lua) {
    Kept::JsonArray.push(lua);
    lua.set_metatable(-2);
}

/// For the table on top. A script may also put the mark in a metatable of its own.
pub fn is_json_array(lua: Lua) -> bool {
    if !lua.push_metatable(-1) {
        return false;
    }
    see_through(lua, lua.top());
    lua.get_field(-1, JSON_ARRAY_MARK);
    let is_marked = lua.is_true(-1);
    lua.pop(2);
    is_marked
}

pub fn push_global(lua: Lua, name: &str) {
    Kept::Globals.push(lua);
    lua.get_field(-1, name);
    lua.replace(-2);
}

/// Pops the two tables.
#[inline]
pub fn set_keys_and_argv(lua: Lua) -> Result {
    let keys = lua.top() - 1;
    Kept::Globals.push(lua);
    for (name, table) in [(Kept::Keys, keys), (Kept::Argv, keys + 1)] {
        name.push(lua);
        lua.push_copy(table);
        lua.set(-3)?;
    }
    lua.set_top(keys - 1);
    Ok(())
}

/// Calls the chunk on top with the few globals that a loading library has. On failure, the error
/// is on top.
pub fn call_as_library(lua: Lua) -> Result<bool> {
    // The key is made first, so that nothing can fail between the two switches.
    let chunk = lua.top();
    lua.push_metatable(GLOBALS);
    lua.push_string("__index");
    let switch_to = |globals: Kept| {
        lua.push_copy(chunk + 2);
        globals.push(lua);
        lua.set(chunk + 1)
    };
    switch_to(Kept::LoadingGlobals)?;
    lua.push_copy(chunk);
    let succeeded = lua.try_call(0, 0, 0);
    switch_to(Kept::Globals)?;
    Ok(succeeded)
}
