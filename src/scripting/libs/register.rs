//! `redis.register_function`, by which a loading library names its functions.

use super::redis::fail;
use crate::error::NAME_RULE;
use crate::scripting::catalog::Function;
use crate::scripting::header::{ScriptFlags, as_name};
use crate::scripting::lua::{Lua, Result, Type};
use crate::server::Arg;

/// Registrations are held outside the interpreter, so its limit does not bound them.
const MAX_REGISTERED_BYTES: usize = 64 << 20;

/// Where the arguments stand, whichever way they were given.
const NAME: i32 = 1;
const CALLBACK: i32 = 2;
const DESCRIPTION: i32 = 3;

pub fn register_function(lua: Lua) -> Result<i32> {
    if lua.with_session(|session| session.run.is_some()) {
        return Err(fail(
            lua,
            "redis.register_function can only be called on FUNCTION LOAD command",
        ));
    }
    let flags = match lua.top() {
        1 => spread_named_arguments(lua)?,
        2 if lua.string(NAME).is_none() => {
            return Err(fail(
                lua,
                "first argument to redis.register_function must be a string",
            ));
        }
        2 if lua.type_of(CALLBACK) != Type::Function => {
            return Err(fail(
                lua,
                "second argument to redis.register_function must be a function",
            ));
        }
        2 => ScriptFlags::default(),
        _ => {
            return Err(fail(
                lua,
                "wrong number of arguments to redis.register_function",
            ));
        }
    };
    let name = as_name(lua.check_string(NAME)?).ok_or_else(|| fail(lua, NAME_RULE))?;
    let description = lua.string(DESCRIPTION).map(|text| text.keep());
    let (is_taken, total_bytes) = lua.with_session(|session| {
        session.registered_bytes +=
            size_of::<Function>() + name.len() + description.map_or(0, <[u8]>::len);
        (
            session.registered.contains_key(name),
            session.registered_bytes,
        )
    });
    if is_taken {
        return Err(fail(lua, "Function already exists in the library"));
    }
    if total_bytes > MAX_REGISTERED_BYTES {
        return Err(fail(
            lua,
            "The names and descriptions of the library's functions are too large",
        ));
    }
    lua.push_copy(CALLBACK);
    let callback = lua.keep();
    let function = Function {
        name: name.to_owned(),
        description: description.map(<[u8]>::to_vec),
        flags,
        callback,
    };
    lua.with_session(|session| session.registered.insert(name.to_owned(), function));
    Ok(0)
}

fn spread_named_arguments(lua: Lua) -> Result<ScriptFlags> {
    if lua.type_of(1) != Type::Table {
        return Err(fail(
            lua,
            "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).",
        ));
    }
    let found = 2;
    lua.push_table(3, 0);
    let mut flags = ScriptFlags::default();
    lua.for_each_pair(1, || {
        // A copy, since a number that is read as a string becomes one.
        lua.push_copy(-2);
        let key = lua.string(-1).ok_or_else(|| fail(lua, "named argument key given to redis.register_function is not a string"))?.keyword();
        lua.pop(1);
        lua.push_copy(-1);
        match (&*key, lua.type_of(-1)) {
            ("function_name", Type::String | Type::Number) => lua.set_item(found, NAME),
            ("function_name", _) => return Err(fail(lua, "function_name argument given to redis.register_function must be a string")),
            ("description", Type::String | Type::Number) => lua.set_item(found, DESCRIPTION),
            ("description", _) => return Err(fail(lua, "description argument given to redis.register_function must be a string")),
            ("callback", Type::Function) => lua.set_item(found, CALLBACK),
            ("callback", _) => return Err(fail(lua, "callback argument given to redis.register_function must be a function")),
            ("flags", Type::Table) => flags = pop_flags(lua)?,
            ("flags", _) => return Err(fail(lua, "flags argument to redis.register_function must be a table representing function flags")),
            _ => return Err(fail(lua, "unknown argument given to redis.register_function")),
        }
        Ok(())
    })?;
    for position in [DESCRIPTION, CALLBACK, NAME] {
        lua.get_item(found, position);
    }
    lua.replace(NAME);
    lua.replace(CALLBACK);
    if lua.is_absent(NAME) {
        return Err(fail(
            lua,
            "redis.register_function must get a function name argument",
        ));
    }
    if lua.is_absent(CALLBACK) {
        return Err(fail(
            lua,
            "redis.register_function must get a callback argument",
        ));
    }
    Ok(flags)
}

fn pop_flags(lua: Lua) -> Result<ScriptFlags> {
    let mut flags = ScriptFlags::default();
    for position in 1.. {
        lua.get_item(-1, position);
        if lua.is_absent(-1) {
            break;
        }
        let known = lua
            .string(-1)
            .and_then(|name| flags.with(name.keyword().as_bytes()));
        flags = known.ok_or_else(|| fail(lua, "unknown flag given"))?;
        lua.pop(1);
    }
    lua.pop(2);
    Ok(flags)
}
