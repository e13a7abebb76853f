//! Replies as Lua values, and Lua values as replies.

use std::ops::ControlFlow;

use super::lua::{Index, Lua, MAX_HEAP_BYTES, Result, Type, until_nul};
use crate::resp::{Protocol, Reply};
use crate::server::Server;
use crate::text::{parse_f64, parse_i64};

/// The field that marks an error which INFO errorstats has counted already.
pub const COUNTED: &str = "ignore_error_stats_update";

/// Tables can repeat one another, so a small value can stand for a reply of any size.
const MAX_REPLY_BYTES: usize = MAX_HEAP_BYTES / 2;
const MAX_REPLY_DEPTH: usize = 1000;

/// Pushes the reply that `frames` starts with, which this server wrote, and moves past it.
pub fn push_reply(lua: Lua, frames: &mut &[u8]) -> Result {
    let end = frames
        .iter()
        .position(|&byte| byte == b'\r')
        .expect("a whole reply");
    let (kind, line) = (frames[0], &frames[1..end]);
    *frames = &frames[end + 2..];
    let number = || parse_i64(line);
    let len = || number().and_then(|len| usize::try_from(len).ok());
    match kind {
        // An unsigned reply may not fit an `i64`.
        b':' => lua.push_number(
            number()
                .map(|number| number as f64)
                .or_else(|| parse_f64(line))
                .unwrap_or(0.0),
        ),
        b'$' | b'=' | b'*' | b'%' | b'~' | b'>' | b'|' => match len() {
            None => lua.push_bool(false),
            Some(len) if kind == b'$' || kind == b'=' => {
                let bytes = &frames[..len];
                *frames = &frames[len + 2..];
                if kind == b'$' {
                    lua.push_string(bytes)
                } else {
                    push_verbatim(lua, bytes)
                }
            }
            Some(len) => push_aggregate(lua, kind, len, frames)?,
        },
        b'#' => lua.push_bool(line == b"t"),
        b',' => {
            lua.push_number(parse_f64(line).unwrap_or(f64::NAN));
            lua.wrap_in_field("double");
        }
        b'+' | b'(' => {
            lua.push_string(line);
            lua.wrap_in_field(if kind == b'+' { "ok" } else { "big_number" });
        }
        b'-' => {
            push_error(lua, line)?;
            lua.push_bool(true);
            lua.set_field(-2, COUNTED);
        }
        _ => lua.push_nil(),
    }
    Ok(())
}

fn push_verbatim(lua: Lua, bytes: &[u8]) {
    lua.push_string(&bytes[4..]);
    lua.wrap_in_field("string");
    lua.push_string(&bytes[..3]);
    lua.set_field(-2, "format");
    lua.wrap_in_field("verbatim_string");
}

fn push_aggregate(lua: Lua, kind: u8, len: usize, frames: &mut &[u8]) -> Result {
    if !lua.reserve(8) {
        return Err(lua.error("reached lua stack limit"));
    }
    let is_list = matches!(kind, b'*' | b'>');
    lua.push_table(if is_list { len } else { 0 }, 0);
    for position in 1..=len {
        lua.tick(4)?;
        push_reply(lua, frames)?;
        match kind {
            _ if is_list => {
                lua.set_item(-2, position as i32);
                continue;
            }
            b'~' => lua.push_bool(true),
            _ => push_reply(lua, frames)?,
        }
        lua.set(-3)?;
    }
    match kind {
        b'%' => lua.wrap_in_field("map"),
        b'~' => lua.wrap_in_field("set"),
        // Scripts are not shown attributes.
        b'|' => {
            lua.pop(1);
            push_reply(lua, frames)?;
        }
        _ => {}
    }
    Ok(())
}

/// Pushes `{err = text}`. A text of one word gets the code `ERR`.
pub fn push_error(lua: Lua, text: &[u8]) -> Result {
    let (code, mut message) = match memchr::memchr(b' ', text) {
        Some(space) => text.split_at(space + 1),
        None => (&b"ERR "[..], text),
    };
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = message {
        message = rest;
    }
    lua.push_string(message);
    lua.prefix(code)?;
    lua.wrap_in_field("err");
    Ok(())
}

pub fn is_counted(lua: Lua, error: Index) -> bool {
    let counted = lua.get_field(error, COUNTED) == Type::Boolean && lua.is_true(-1);
    lua.pop(1);
    counted
}

pub fn write_error(server: &mut Server, reply: &mut Reply, text: &[u8], counted: bool) {
    if !counted {
        server.stats.count_error(text);
    }
    reply.error(text);
}

/// Writes the value on top, and pops it. Runs no metamethods.
#[inline]
pub fn write_reply(lua: Lua, reply: &mut Reply) -> Result {
    let limit_bytes = reply.len() + MAX_REPLY_BYTES;
    Writer {
        lua,
        reply,
        limit_bytes,
    }
    .value(0)
}

struct Writer<'r> {
    lua: Lua<'r>,
    reply: &'r mut Reply,
    limit_bytes: usize,
}

impl Writer<'_> {
    fn value(&mut self, depth: usize) -> Result {
        let (lua, at) = (self.lua, self.lua.top());
        match lua.type_of(at) {
            Type::String => _ = lua.string(at).map(|text| self.reply.bulk(&*text)),
            Type::Number => _ = self.reply.integer(truncate(lua.number(at))),
            Type::Boolean => {
                let protocol =
                    lua.with_session(|session| session.run.as_ref().map(|run| run.protocol));
                match (protocol, lua.is_true(at)) {
                    (Some(Protocol::Resp3), value) => self.reply.boolean(value),
                    (_, true) => self.reply.integer(1),
                    (_, false) => self.reply.null(),
                };
            }
            Type::Table if depth >= MAX_REPLY_DEPTH || !lua.reserve(12) => {
                self.error(b"ERR reached lua stack limit", false)
            }
            Type::Table => self.table(at, depth + 1)?,
            _ => _ = self.reply.null(),
        }
        lua.set_top(at - 1);
        if self.reply.len() > self.limit_bytes || self.reply.is_overflowed() {
            return Err(lua.error("the reply is too large"));
        }
        Ok(())
    }

    fn error(&mut self, text: &[u8], counted: bool) {
        self.lua
            .with_session(|session| write_error(session.server, self.reply, text, counted));
    }

    fn table(&mut self, table: Index, depth: usize) -> Result {
        let lua = self.lua;
        // Looking for seven names costs more than seeing that a short list has none.
        if !self.is_short_list(table)? && self.special(table, depth)? {
            return Ok(());
        }
        lua.set_top(table);
        let start = self.reply.begin();
        let mut len = 0;
        loop {
            lua.tick(4)?;
            lua.get_item(table, len + 1);
            if lua.is_absent(-1) {
                break;
            }
            self.value(depth)?;
            len += 1;
        }
        self.reply.finish_array(start, len as usize);
        Ok(())
    }

    fn is_short_list(&self, table: Index) -> Result<bool> {
        let (lua, mut seen) = (self.lua, 0);
        lua.all_pairs(table, || {
            seen += 1;
            Ok(match lua.type_of(-2) {
                Type::Number if seen < 8 => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            })
        })
    }

    /// Writes a table whose field names a type of reply. Returns false if it has none.
    fn special(&mut self, table: Index, depth: usize) -> Result<bool> {
        let lua = self.lua;
        if let Some(text) = lua.get_string_field(table, "err") {
            self.error(until_nul(&text), is_counted(lua, table));
        } else if let Some(text) = lua.get_string_field(table, "ok") {
            self.reply.status(until_nul(&text));
        } else if lua.get_field(table, "double") == Type::Number {
            self.reply.double(lua.number(-1));
        } else if let Some(digits) = lua.get_string_field(table, "big_number") {
            let flat = |&byte| {
                if byte == b'\r' || byte == b'\n' {
                    b' '
                } else {
                    byte
                }
            };
            self.reply
                .big_number(digits.iter().map(flat).collect::<Vec<_>>());
        } else if lua.get_field(table, "verbatim_string") == Type::Table
            && let Some(format) = lua.get_string_field(-1, "format")
            && let Some(text) = lua.get_string_field(-2, "string")
        {
            let format =
                std::array::from_fn(|at| until_nul(&format).get(at).copied().unwrap_or(b' '));
            self.reply.verbatim(format, &text);
        } else if lua.get_field(table, "map") == Type::Table {
            self.pairs(table, depth, true)?;
        } else if lua.get_field(table, "set") == Type::Table {
            self.pairs(table, depth, false)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Writes the table on top, which takes the place of the one at `at`, as a map or a set.
    fn pairs(&mut self, at: Index, depth: usize, is_map: bool) -> Result {
        let lua = self.lua;
        lua.replace(at);
        lua.set_top(at);
        let (start, mut len) = (self.reply.begin(), 0);
        lua.for_each_pair(at, || {
            for part in if is_map { -2..0 } else { -2..-1 } {
                lua.push_copy(part);
                self.value(depth)?;
            }
            len += 1;
            Ok(())
        })?;
        if is_map {
            self.reply.finish_map(start, len)
        } else {
            self.reply.finish_set(start, len)
        };
        Ok(())
    }
}

/// A number as Redis makes an integer of it on x86-64: what does not fit becomes the lowest.
pub fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 {
        number as i64
    } else {
        i64::MIN
    }
}
