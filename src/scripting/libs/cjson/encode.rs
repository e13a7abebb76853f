//! Lua values as JSON.

use super::{MAX_DEPTH, Setting, check_one_argument};
use crate::scripting::lua::{Fault, Index, Lua, Result, Type};
use crate::scripting::sandbox::{is_json_array, see_through};

pub fn encode(lua: Lua) -> Result<i32> {
    check_one_argument(lua)?;
    lua.start_writing();
    let (max_depth, precision) = (
        Setting::EncodeMaxDepth.get(lua).min(MAX_DEPTH),
        Setting::Precision.get(lua),
    );
    Encoder {
        lua,
        max_depth,
        precision,
    }
    .value(0)?;
    lua.push_written();
    Ok(1)
}

#[derive(Clone, Copy)]
struct Encoder<'f> {
    lua: Lua<'f>,
    max_depth: i32,
    precision: i32,
}

impl Encoder<'_> {
    fn refuse(self, at: Index, reason: &str) -> Fault {
        self.lua.error(format_args!(
            "Cannot serialise {}: {reason}",
            self.lua.type_of(at).name()
        ))
    }

    /// Writes the value on top.
    fn value(self, depth: i32) -> Result {
        let lua = self.lua;
        match lua.type_of(-1) {
            Type::Nil | Type::Null => lua.write(b"null")?,
            Type::Boolean => lua.write(if lua.is_true(-1) { b"true" } else { b"false" })?,
            Type::Number => self.number(-1)?,
            Type::String => self.string(-1)?,
            Type::Table => self.table(depth + 1)?,
            _ => return Err(self.refuse(-1, "type not supported")),
        }
        Ok(())
    }

    fn number(self, at: Index) -> Result {
        let (lua, number) = (self.lua, self.lua.number(at));
        if !number.is_finite() {
            match Setting::EncodeInvalidNumbers.get(lua) {
                0 => return Err(self.refuse(at, "must not be NaN or Inf")),
                1 if number.is_nan() => return lua.write(b"nan"),
                1 => {}
                _ => return lua.write(b"null"),
            }
        }
        let whole = number as i64;
        if whole != 0
            && whole as f64 == number
            && whole.unsigned_abs() < 10u64.pow(self.precision as u32)
        {
            lua.write(itoa::Buffer::new().format(whole).as_bytes())?;
        } else {
            lua.write_number(number, self.precision)?;
        }
        Ok(())
    }

    fn string(self, at: Index) -> Result {
        let (lua, string) = (self.lua, self.lua.string(at));
        let mut text = string.as_deref().unwrap_or_default();
        lua.write(b"\"")?;
        while let Some(at) = text
            .iter()
            .position(|byte| matches!(byte, 0..0x20 | b'"' | b'\\' | b'/' | 0x7f))
        {
            lua.write(&text[..at])?;
            let hex = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
            match text[at] {
                0x08 => lua.write(b"\\b")?,
                b'\t' => lua.write(b"\\t")?,
                b'\n' => lua.write(b"\\n")?,
                0x0c => lua.write(b"\\f")?,
                b'\r' => lua.write(b"\\r")?,
                byte @ (b'"' | b'\\' | b'/') => lua.write(&[b'\\', byte])?,
                byte => lua.write(&[b'\\', b'u', b'0', b'0', hex(byte >> 4), hex(byte & 15)])?,
            }
            text = &text[at + 1..];
        }
        lua.write(text)?;
        lua.write(b"\"")
    }

    fn table(self, depth: i32) -> Result {
        let lua = self.lua;
        if depth > self.max_depth || !lua.reserve(6) {
            return Err(lua.error(format_args!(
                "Cannot serialise, excessive nesting ({depth})"
            )));
        }
        see_through(lua, lua.top());
        let len = match is_json_array(lua) {
            true => Some(lua.length(-1) as i32),
            false => self.array_length()?.filter(|&len| len > 0),
        };
        match len {
            Some(len) => {
                lua.write(b"[")?;
                for position in 1..=len {
                    lua.write(if position == 1 { b"" } else { b"," })?;
                    lua.get_item(-1, position);
                    self.value(depth)?;
                    lua.pop(1);
                }
                lua.write(b"]")?;
            }
            _ => self.object(depth)?,
        }
        Ok(())
    }

    fn object(self, depth: i32) -> Result {
        let (lua, mut separator) = (self.lua, &b""[..]);
        lua.write(b"{")?;
        lua.for_each_pair(-1, || {
            lua.write(std::mem::replace(&mut separator, b","))?;
            match lua.type_of(-2) {
                Type::String => self.string(-2)?,
                Type::Number => {
                    lua.write(b"\"")?;
                    self.number(-2)?;
                    lua.write(b"\"")?;
                }
                _ => return Err(self.refuse(-2, "table key must be a number or string")),
            }
            lua.write(b":")?;
            self.value(depth)
        })?;
        lua.write(b"}")
    }

    /// `None` if the table on top is to be an object.
    fn array_length(self) -> Result<Option<i32>> {
        let lua = self.lua;
        let Some((count, len)) = super::super::count_positions(lua)? else {
            return Ok(None);
        };
        let ratio = i64::from(Setting::SparseRatio.get(lua));
        if ratio == 0
            || i64::from(len) <= i64::from(count) * ratio
            || len <= Setting::SparseSafe.get(lua)
        {
            Ok(Some(len))
        } else if Setting::SparseConvert.get(lua) == 0 {
            Err(self.refuse(-1, "excessively sparse array"))
        } else {
            Ok(None)
        }
    }
}
