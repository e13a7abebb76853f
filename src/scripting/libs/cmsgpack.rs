//! `cmsgpack`: MessagePack, with the interface and the messages of lua-cmsgpack 0.4.0.

use crate::scripting::lua::{Lua, Result, Type};
use crate::scripting::sandbox::see_through;

/// A table nested deeper is packed as nil, which also ends cycles.
const MAX_PACK_DEPTH: usize = 16;
const MAX_UNPACK_DEPTH: usize = 2500;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT: u8 = 0xca;
const DOUBLE: u8 = 0xcb;
/// Each of these is the first of a run of tags, whose widths double.
const UINT_8: u8 = 0xcc;
const INT_8: u8 = 0xd0;
const STRING_8: u8 = 0xd9;
const ARRAY_16: u8 = 0xdc;
const MAP_16: u8 = 0xde;
/// These hold a small length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

pub fn fill(lua: Lua) {
    lua.set_natives(&[
        ("pack", pack),
        ("unpack", unpack),
        ("unpack_limit", unpack_limit),
        ("unpack_one", unpack_one),
    ]);
    super::set_strings(
        lua,
        &[("_NAME", "cmsgpack"), ("_VERSION", "lua-cmsgpack 0.4.0")],
    );
}

fn pack(lua: Lua) -> Result<i32> {
    if lua.top() == 0 {
        return Err(lua.bad_argument(0, "MessagePack pack needs input."));
    }
    lua.start_writing();
    for arg in 1..=lua.top() {
        lua.push_copy(arg);
        pack_top(lua, 0)?;
    }
    lua.push_written();
    Ok(1)
}

/// Pops the value.
fn pack_top(lua: Lua, depth: usize) -> Result {
    match lua.type_of(-1) {
        Type::Boolean => lua.write(&[if lua.is_true(-1) { TRUE } else { FALSE }])?,
        Type::Number => pack_number(lua, lua.number(-1))?,
        Type::String => {
            let string = lua.string(-1);
            let text = string.as_deref().unwrap_or_default();
            match text.len() {
                len @ 0..32 => lua.write(&[SHORT_STRING | len as u8])?,
                len => pack_unsigned(lua, STRING_8, 1, len as u64)?,
            }
            lua.write(text)?;
        }
        Type::Table if depth < MAX_PACK_DEPTH => pack_table(lua, depth + 1)?,
        _ => lua.write(&[NIL])?,
    }
    lua.pop(1);
    Ok(())
}

/// Writes the tag of a run and the value, in the least width that holds this many bits.
fn pack_bits(lua: Lua, mut tag: u8, mut width: usize, value: u64, bits: u32) -> Result {
    while 8 * width < bits as usize {
        (tag, width) = (tag + 1, width * 2);
    }
    lua.write(&[tag])?;
    lua.write(&value.to_be_bytes()[8 - width..])
}

fn pack_unsigned(lua: Lua, tag: u8, width: usize, value: u64) -> Result {
    pack_bits(lua, tag, width, value, 64 - value.leading_zeros())
}

fn pack_number(lua: Lua, number: f64) -> Result {
    let whole = crate::scripting::convert::truncate(number);
    if whole as f64 == number {
        match whole {
            -32..128 => lua.write(&[whole as u8])?,
            128.. => pack_unsigned(lua, UINT_8, 1, whole as u64)?,
            _ => pack_bits(lua, INT_8, 1, whole as u64, 65 - whole.leading_ones())?,
        }
    } else if f64::from(number as f32) == number {
        pack_bits(lua, FLOAT, 4, (number as f32).to_bits().into(), 32)?;
    } else {
        pack_bits(lua, DOUBLE, 8, number.to_bits(), 64)?;
    }
    Ok(())
}

fn pack_table(lua: Lua, depth: usize) -> Result {
    if !lua.reserve(6) {
        return Err(lua.error("stack overflow (in function mp_encode_lua_table)"));
    }
    see_through(lua, lua.top());
    let header = |short: u8, long: u8, len: i32| match len {
        0..16 => lua.write(&[short | len as u8]),
        _ => pack_unsigned(lua, long, 2, len as u64),
    };
    if let Some((len, _)) = super::count_positions(lua)?.filter(|(count, highest)| count == highest)
    {
        header(SHORT_ARRAY, ARRAY_16, len)?;
        for position in 1..=len {
            lua.get_item(-1, position);
            pack_top(lua, depth)?;
        }
        return Ok(());
    }
    // The collector may take pairs from a weak table, but it does not run while this only reads.
    let mut len = 0;
    lua.for_each_pair(-1, || {
        len += 1;
        Ok(())
    })?;
    header(SHORT_MAP, MAP_16, len)?;
    lua.for_each_pair(-1, || {
        for part in [-2, -1] {
            lua.push_copy(part);
            pack_top(lua, depth)?;
        }
        Ok(())
    })
}

fn unpack(lua: Lua) -> Result<i32> {
    unpack_from(lua, 0, 0)
}

fn unpack_one(lua: Lua) -> Result<i32> {
    unpack_from(lua, 1, lua.optional_integer(2, 0)?)
}

fn unpack_limit(lua: Lua) -> Result<i32> {
    unpack_from(lua, lua.check_integer(2)?, lua.optional_integer(3, 0)?)
}

/// With a limit or an offset, the values come after the next offset, which is -1 at the end.
fn unpack_from(lua: Lua, limit: i64, offset: i64) -> Result<i32> {
    let input = lua.check_string(1)?;
    let (len, takes_all) = (input.len(), limit == 0 && offset == 0);
    if limit < 0 || offset < 0 {
        let offset = offset as i32;
        return Err(lua.error(format_args!(
            "Invalid request to unpack with offset of {offset} and limit of {len}."
        )));
    }
    let Some(rest) = input.get(offset as usize..) else {
        return Err(lua.error(format_args!(
            "Start offset {offset} greater than input length {len}."
        )));
    };
    lua.set_top(1);
    let mut unpacker = Unpacker { lua, rest };
    while !unpacker.rest.is_empty() && (takes_all || i64::from(lua.top()) <= limit) {
        unpacker.value(0)?;
    }
    if !takes_all {
        let left = unpacker.rest.len();
        lua.push_number(if left == 0 { -1.0 } else { (len - left) as f64 });
        lua.insert(2);
    }
    Ok(lua.top() - 1)
}

struct Unpacker<'i> {
    lua: Lua<'i>,
    rest: &'i [u8],
}

impl<'i> Unpacker<'i> {
    fn take(&mut self, len: u64) -> Result<&'i [u8]> {
        self.rest
            .split_off(..len as usize)
            .ok_or_else(|| self.lua.error("Missing bytes in input."))
    }

    fn unsigned(&mut self, width: u64) -> Result<u64> {
        Ok(self
            .take(width)?
            .iter()
            .fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn value(&mut self, depth: usize) -> Result {
        let lua = self.lua;
        lua.tick(2)?;
        if depth > MAX_UNPACK_DEPTH || !lua.reserve(4) {
            return Err(lua.error("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)"));
        }
        match self.take(1)?[0] {
            tag @ (0..0x80 | 0xe0..) => lua.push_number(tag.cast_signed().into()),
            NIL => lua.push_nil(),
            tag @ (FALSE | TRUE) => lua.push_bool(tag == TRUE),
            FLOAT => lua.push_number(f32::from_bits(self.unsigned(4)? as u32).into()),
            DOUBLE => lua.push_number(f64::from_bits(self.unsigned(8)?)),
            tag @ UINT_8..INT_8 => {
                lua.push_number(self.unsigned(1 << (tag - UINT_8))? as i64 as f64)
            }
            tag @ INT_8..=0xd3 => {
                let width = 1 << (tag - INT_8);
                let unused_bits = 64 - 8 * width;
                lua.push_number(
                    ((self.unsigned(width)? << unused_bits) as i64 >> unused_bits) as f64,
                );
            }
            tag @ SHORT_STRING..NIL => lua.push_string(self.take((tag - SHORT_STRING).into())?),
            tag @ STRING_8..ARRAY_16 => {
                let len = self.unsigned(1 << (tag - STRING_8))?;
                lua.push_string(self.take(len)?);
            }
            tag @ SHORT_MAP..SHORT_STRING => {
                self.table(tag < SHORT_ARRAY, (tag & 15).into(), depth)?
            }
            tag @ ARRAY_16..=0xdf => {
                let len = self.unsigned(2 << (tag & 1))?;
                self.table(tag >= MAP_16, len, depth)?;
            }
            _ => return Err(lua.error("Bad data format in input.")),
        }
        Ok(())
    }

    fn table(&mut self, is_map: bool, len: u64, depth: usize) -> Result {
        self.lua.push_table(0, 0);
        for position in 1..=len {
            if is_map {
                self.value(depth + 1)?
            } else {
                self.lua.push_number(position as f64)
            }
            self.value(depth + 1)?;
            self.lua.set(-3)?;
        }
        Ok(())
    }
}
