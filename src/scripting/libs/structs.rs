//! `struct`: packs values as C lays them out, with the interface of Lua's struct library 0.2.

use crate::scripting::convert::truncate;
use crate::scripting::lua::{Lua, Result};

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

pub fn fill(lua: Lua) {
    lua.set_natives(&[("pack", pack), ("size", size), ("unpack", unpack)]);
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// Of a given length; 0 means the whole string, or when unpacking the number before.
    Bytes,
    /// Ended by a NUL.
    Text,
}

/// Walks through the first argument.
struct Format<'f> {
    lua: Lua<'f>,
    rest: &'f [u8],
    big_endian: bool,
    alignment: usize,
    /// `struct.size` passes over letters and digits that it does not know.
    lenient: bool,
}

impl<'f> Format<'f> {
    fn new(lua: Lua<'f>) -> Result<Self> {
        Ok(Self {
            lua,
            rest: lua.check_c_string(1)?,
            big_endian: cfg!(target_endian = "big"),
            alignment: 1,
            lenient: false,
        })
    }

    fn number(&mut self, default: usize) -> Result<usize> {
        let digits = self
            .rest
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let Some(digits @ [_, ..]) = self.rest.split_off(..digits) else {
            return Ok(default);
        };
        let number = digits.iter().try_fold(0i32, |number, digit| {
            number.checked_mul(10)?.checked_add((digit - b'0').into())
        });
        Ok(number.ok_or_else(|| self.lua.error("integral size overflow"))? as usize)
    }

    /// The next field: its kind, its size, and the padding that it needs at this offset.
    fn field(&mut self, offset: usize) -> Result<Option<(Kind, usize, usize)>> {
        let lua = self.lua;
        loop {
            lua.tick(1)?;
            let Some(&option) = self.rest.split_off_first() else {
                return Ok(None);
            };
            let integer = if option.is_ascii_lowercase() {
                Kind::Signed
            } else {
                Kind::Unsigned
            };
            let (kind, size) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => match self.number(4)? {
                    size @ 0..=MAX_INTEGER_BYTES => (integer, size),
                    size => {
                        return Err(lua.error(format_args!(
                            "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
                        )));
                    }
                },
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => return Ok(Some((Kind::Bytes, self.number(1)?, 0))),
                b's' => (Kind::Text, 0),
                _ => {
                    self.control(option)?;
                    continue;
                }
            };
            let alignment = size.clamp(1, self.alignment);
            let mask = alignment - 1;
            return Ok(Some((kind, size, (alignment - (offset & mask)) & mask)));
        }
    }

    fn control(&mut self, option: u8) -> Result {
        match option {
            b' ' => {}
            _ if self.lenient && option.is_ascii_alphanumeric() => {}
            b'<' | b'>' => self.big_endian = option == b'>',
            b'!' => match self.number(NATIVE_ALIGNMENT)? {
                alignment if alignment.is_power_of_two() => self.alignment = alignment,
                other => {
                    return Err(self
                        .lua
                        .error(format_args!("alignment {other} is not a power of 2")));
                }
            },
            _ => {
                let option = [option];
                let shown = str::from_utf8(&option).unwrap_or("\u{fffd}");
                return Err(self
                    .lua
                    .bad_argument(1, format_args!("invalid format option '{shown}'")));
            }
        }
        Ok(())
    }

    fn write(&self, bits: u64, size: usize) -> Result {
        let mut bytes = [0; MAX_INTEGER_BYTES];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        if self.big_endian {
            bytes[..size].reverse();
        }
        self.lua.write(&bytes[..size])
    }

    fn read(&self, bytes: &[u8]) -> u64 {
        let add = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian {
            bytes.iter().fold(0, add)
        } else {
            bytes.iter().rev().fold(0, add)
        }
    }
}

/// A number as Redis makes an unsigned integer of it on x86-64.
fn unsigned(number: f64) -> u64 {
    if number >= 0.0 {
        u64::try_from(number as u128).unwrap_or(0)
    } else {
        truncate(number) as u64
    }
}

fn pack(lua: Lua) -> Result<i32> {
    let (mut format, mut arg) = (Format::new(lua)?, 1);
    lua.push_nil();
    lua.start_writing();
    let offset = || lua.written().len();
    while let Some((kind, size, padding)) = format.field(offset())? {
        format.write(0, padding)?;
        arg += i32::from(kind != Kind::Padding);
        match kind {
            Kind::Padding => lua.write(&[0])?,
            Kind::Signed | Kind::Unsigned => {
                format.write(unsigned(lua.check_number(arg)?), size)?
            }
            Kind::Float if size == 4 => {
                format.write((lua.check_number(arg)? as f32).to_bits().into(), size)?
            }
            Kind::Float => format.write(lua.check_number(arg)?.to_bits(), size)?,
            Kind::Bytes | Kind::Text => {
                let text = lua.check_string(arg)?;
                let taken = if size == 0 {
                    Some(text)
                } else {
                    text.get(..size)
                };
                lua.write(taken.ok_or_else(|| lua.bad_argument(arg + 1, "string too short"))?)?;
                format.write(0, (kind == Kind::Text).into())?;
            }
        }
    }
    lua.push_written();
    Ok(1)
}

fn unpack(lua: Lua) -> Result<i32> {
    let (mut format, data) = (Format::new(lua)?, lua.check_string(2)?);
    let mut at = match lua.optional_integer(3, 1)? {
        0 => return Err(lua.bad_argument(3, "offset must be 1 or greater")),
        position => position as usize - 1,
    };
    lua.set_top(2);
    let slice = |at: usize, len: usize| {
        data.get(at..)
            .and_then(|rest| rest.get(..len))
            .ok_or_else(|| lua.bad_argument(2, "data string too short"))
    };
    while let Some((kind, size, padding)) = format.field(at)? {
        at = at.saturating_add(padding);
        let mut bytes = slice(at, size)?;
        if !lua.reserve(2) {
            return Err(lua.error("stack overflow (too many results)"));
        }
        match kind {
            Kind::Padding => {}
            Kind::Unsigned => lua.push_number(format.read(bytes) as f64),
            Kind::Signed => {
                let unused_bits = 64 - 8 * size.clamp(1, 8);
                lua.push_number(((format.read(bytes) << unused_bits) as i64 >> unused_bits) as f64);
            }
            Kind::Float if size == 4 => {
                lua.push_number(f32::from_bits(format.read(bytes) as u32).into())
            }
            Kind::Float => lua.push_number(f64::from_bits(format.read(bytes))),
            Kind::Bytes => {
                if size == 0 {
                    if lua.top() == 2 || !lua.is_numeric(-1) {
                        return Err(lua.error("format 'c0' needs a previous size"));
                    }
                    bytes = slice(at, unsigned(lua.number(-1)) as usize)?;
                    lua.pop(1);
                }
                lua.push_string(bytes);
            }
            Kind::Text => {
                let len = memchr::memchr(0, &data[at..])
                    .ok_or_else(|| lua.error("unfinished string in data"))?;
                bytes = slice(at, len + 1)?;
                lua.push_string(&bytes[..len]);
            }
        }
        at += bytes.len();
    }
    lua.push_number(at as f64 + 1.0);
    Ok(lua.top() - 2)
}

fn size(lua: Lua) -> Result<i32> {
    let (mut format, mut total) = (Format::new(lua)?, 0);
    format.lenient = true;
    while let Some((kind, size, padding)) = format.field(total)? {
        match (kind, size) {
            (Kind::Text, _) => return Err(lua.bad_argument(1, "option 's' has no fixed size")),
            (Kind::Bytes, 0) => return Err(lua.bad_argument(1, "option 'c0' has no fixed size")),
            _ => total += padding + size,
        }
    }
    lua.push_number(total as f64);
    Ok(1)
}
