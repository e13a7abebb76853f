//! `cjson`, with the interface and the messages of Lua CJSON 2.1.0.
//!
//! The functions of one instance share a table of settings as their upvalue.

mod decode;
mod encode;

use std::ops::RangeInclusive;

use crate::scripting::lua::{Index, Lua, Native, Result, Type, upvalue};

/// Whatever the settings allow, nesting ends here.
const MAX_DEPTH: i32 = 2500;

#[derive(Clone, Copy)]
enum Setting {
    SparseConvert = 1,
    SparseRatio,
    SparseSafe,
    EncodeMaxDepth,
    DecodeMaxDepth,
    Precision,
    KeepBuffer,
    EncodeInvalidNumbers,
    DecodeInvalidNumbers,
    MarkArrays,
}

/// In the order of [`Setting`].
const DEFAULTS: [i32; 10] = [0, 2, 10, 1000, 1000, 14, 1, 0, 1, 0];
const SWITCH: &[&str] = &["off", "on"];

impl Setting {
    fn get(self, lua: Lua) -> i32 {
        lua.get_item(upvalue(1), self as i32);
        let value = lua.number(-1) as i32;
        lua.pop(1);
        value
    }

    fn set(self, lua: Lua, value: i32) {
        lua.push_number(value.into());
        lua.set_item(upvalue(1), self as i32);
    }

    /// Takes the argument if it is given, and pushes the setting.
    fn exchange_integer(self, lua: Lua, arg: Index, range: RangeInclusive<i32>) -> Result<i32> {
        if !lua.is_absent(arg) {
            let value = lua.check_integer(arg)? as i32;
            if !range.contains(&value) {
                return Err(lua.bad_argument(
                    1,
                    format_args!(
                        "expected integer between {} and {}",
                        range.start(),
                        range.end()
                    ),
                ));
            }
            self.set(lua, value);
        }
        lua.push_number(self.get(lua).into());
        Ok(1)
    }

    /// The first two choices are also false and true.
    fn exchange_choice(self, lua: Lua, choices: &[&str]) -> Result<i32> {
        match lua.type_of(1) {
            Type::Nil => {}
            Type::Boolean => self.set(lua, lua.is_true(1).into()),
            _ => self.set(lua, lua.check_option(1, choices)? as i32),
        }
        match self.get(lua) {
            choice @ 0..=1 => lua.push_bool(choice == 1),
            choice => lua.push_string(choices[choice as usize]),
        }
        Ok(1)
    }
}

/// Declares the functions that read and change settings, each with its number of arguments.
macro_rules! settings {
    ($lua:ident; $($name:ident($args:literal) = $results:expr;)+) => {
        $(fn $name($lua: Lua) -> Result<i32> {
            if $lua.top() > $args {
                return Err($lua.bad_argument($args + 1, "found too many arguments"));
            }
            $lua.set_top($args);
            Ok($results)
        })+
        const SETTINGS: &[(&str, Native)] = &[$((stringify!($name), $name)),+];
    };
}

settings! { lua;
    encode_sparse_array(3) = Setting::SparseConvert.exchange_choice(lua, SWITCH)?
        + Setting::SparseRatio.exchange_integer(lua, 2, 0..=i32::MAX)?
        + Setting::SparseSafe.exchange_integer(lua, 3, 0..=i32::MAX)?;
    encode_max_depth(1) = Setting::EncodeMaxDepth.exchange_integer(lua, 1, 1..=i32::MAX)?;
    decode_max_depth(1) = Setting::DecodeMaxDepth.exchange_integer(lua, 1, 1..=i32::MAX)?;
    encode_number_precision(1) = Setting::Precision.exchange_integer(lua, 1, 1..=14)?;
    encode_keep_buffer(1) = Setting::KeepBuffer.exchange_choice(lua, SWITCH)?;
    encode_invalid_numbers(1) = Setting::EncodeInvalidNumbers.exchange_choice(lua, &["off", "on", "null"])?;
    decode_invalid_numbers(1) = Setting::DecodeInvalidNumbers.exchange_choice(lua, SWITCH)?;
    decode_array_with_array_mt(1) = Setting::MarkArrays.exchange_choice(lua, SWITCH)?;
}

pub fn fill(lua: Lua) {
    lua.push_table(DEFAULTS.len(), 0);
    for (position, default) in (1..).zip(DEFAULTS) {
        lua.push_number(default.into());
        lua.set_item(-2, position);
    }
    let codecs: [(&str, Native); 3] = [
        ("encode", encode::encode),
        ("decode", decode::decode),
        ("new", new),
    ];
    for &(name, native) in codecs.iter().chain(SETTINGS) {
        lua.push_copy(-1);
        lua.push_closure(native, 1);
        lua.set_field(-3, name);
    }
    lua.pop(1);
    lua.push_null();
    lua.set_field(-2, "null");
    super::set_strings(lua, &[("_NAME", "cjson"), ("_VERSION", "2.1.0")]);
}

fn new(lua: Lua) -> Result<i32> {
    lua.push_table(0, 0);
    fill(lua);
    Ok(1)
}

fn check_one_argument(lua: Lua) -> Result {
    if lua.top() != 1 {
        return Err(lua.bad_argument(1, "expected 1 argument"));
    }
    Ok(())
}
