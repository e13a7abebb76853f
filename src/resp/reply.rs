//! The one writer of replies, and the only code that knows RESP2 from RESP3.
//!
//! Writing never fails. A reply that would pass its limit is marked as overflowed and stops
//! growing; its owner then closes the connection.

use std::fmt::Display;

use crate::text::format_f64;

/// Room for the type byte, the longest number and two line ends.
const FRAMING_BYTES: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// Proof that something was written, so that a handler cannot forget to reply.
#[derive(Clone, Copy)]
pub struct Replied;

/// The place of an aggregate whose length is known only after its elements are written.
#[must_use]
pub struct Unfinished(usize);

pub struct Reply {
    bytes: Vec<u8>,
    pub protocol: Protocol,
    pub limit_bytes: usize,
    overflowed: bool,
}

impl Reply {
    /// Lists the subcommands of a command, given the name, syntax and summary of each.
    pub fn help<'s>(
        &mut self,
        command: &str,
        rows: impl Iterator<Item = (&'s str, &'s str, &'s str)>,
    ) -> Replied {
        let mut lines = vec![format!(
            "{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
            command.to_uppercase()
        )];
        for (word, syntax, summary) in rows {
            lines.push(
                format!("{} {syntax}", word.to_uppercase())
                    .trim_end()
                    .to_owned(),
            );
            lines.push(format!("    {summary}"));
        }
        let header = self.array(lines.len());
        lines.iter().fold(header, |_, line| self.status(line))
    }

    /// The most that may wait in one buffer when no output limit is set.
    pub const DEFAULT_LIMIT_BYTES: usize = 4 << 30;

    pub fn new(protocol: Protocol) -> Self {
        Self {
            bytes: Vec::new(),
            protocol,
            limit_bytes: Self::DEFAULT_LIMIT_BYTES,
            overflowed: false,
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Continues in `buffer`, and returns what was written so far.
    pub fn swap_buffer(&mut self, buffer: Vec<u8>) -> Vec<u8> {
        std::mem::replace(&mut self.bytes, buffer)
    }

    pub fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
    }

    /// Takes back a reply that was given up at its limit.
    pub fn take_back(&mut self, len: usize) {
        self.bytes.truncate(len);
        self.overflowed = false;
    }

    /// A loop whose length the client chose should stop once this is true.
    pub fn is_overflowed(&self) -> bool {
        self.overflowed
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    fn make_room(&mut self, len: usize) -> bool {
        self.bytes.capacity() - self.bytes.len() >= len + FRAMING_BYTES || self.grow(len)
    }

    #[cold]
    fn grow(&mut self, len: usize) -> bool {
        self.overflowed = self.overflowed
            || self.bytes.len() + len > self.limit_bytes
            || self.bytes.try_reserve(len + FRAMING_BYTES).is_err();
        !self.overflowed
    }

    /// Bytes that are RESP already.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> Replied {
        if self.make_room(bytes.len()) {
            self.bytes.extend_from_slice(bytes);
        }
        Replied
    }

    /// What another writer wrote.
    pub fn append(&mut self, other: &Reply) -> Replied {
        self.overflowed |= other.overflowed;
        self.raw(&other.bytes)
    }

    /// A frame of one line, in which line breaks become spaces.
    fn line(&mut self, kind: u8, text: &[u8]) -> Replied {
        if self.make_room(text.len()) {
            let flat = |&byte| {
                if byte == b'\r' || byte == b'\n' {
                    b' '
                } else {
                    byte
                }
            };
            self.bytes.push(kind);
            self.bytes.extend(text.iter().map(flat));
            self.bytes.extend_from_slice(b"\r\n");
        }
        Replied
    }

    #[inline]
    fn header(&mut self, kind: u8, len: usize) -> Replied {
        if self.make_room(0) {
            write_header(&mut self.bytes, kind, len);
        }
        Replied
    }

    #[inline]
    fn either(&self, resp2: u8, resp3: u8) -> u8 {
        if self.is_resp3() { resp3 } else { resp2 }
    }

    #[inline]
    pub fn ok(&mut self) -> Replied {
        self.raw(b"+OK\r\n")
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) -> Replied {
        self.line(b'+', text.as_ref())
    }

    /// The text starts with its code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) -> Replied {
        self.line(b'-', text.as_ref())
    }

    #[inline]
    pub fn integer(&mut self, number: impl itoa::Integer) -> Replied {
        if self.make_room(0) {
            write_number(&mut self.bytes, b':', number);
        }
        Replied
    }

    /// 1 or 0, in both protocols.
    #[inline]
    pub fn flag(&mut self, set: bool) -> Replied {
        self.header(b':', usize::from(set))
    }

    pub fn boolean(&mut self, value: bool) -> Replied {
        match self.protocol {
            Protocol::Resp2 => self.flag(value),
            Protocol::Resp3 => self.raw(if value { b"#t\r\n" } else { b"#f\r\n" }),
        }
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) -> Replied {
        let bytes = bytes.as_ref();
        if self.make_room(bytes.len()) {
            write_bulk(&mut self.bytes, bytes);
        }
        Replied
    }

    #[inline(always)]
    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) -> Replied {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    pub fn bulk_display(&mut self, value: impl Display) -> Replied {
        self.bulk(value.to_string())
    }

    pub fn double(&mut self, number: f64) -> Replied {
        self.numeral(b',', &format_f64(number))
    }

    /// A double that is already formatted.
    pub fn double_text(&mut self, text: impl AsRef<[u8]>) -> Replied {
        self.numeral(b',', text.as_ref())
    }

    pub fn big_number(&mut self, digits: impl AsRef<[u8]>) -> Replied {
        self.numeral(b'(', digits.as_ref())
    }

    fn numeral(&mut self, kind: u8, text: &[u8]) -> Replied {
        match self.protocol {
            Protocol::Resp2 => self.bulk(text),
            Protocol::Resp3 => self.line(kind, text),
        }
    }

    /// Plain text for people to read.
    pub fn text(&mut self, text: impl AsRef<[u8]>) -> Replied {
        self.verbatim(*b"txt", text.as_ref())
    }

    pub fn verbatim(&mut self, [a, b, c]: [u8; 3], text: &[u8]) -> Replied {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() + 4);
        self.raw(&[a, b, c, b':']);
        self.raw(text);
        self.raw(b"\r\n")
    }

    #[inline]
    pub fn null(&mut self) -> Replied {
        match self.protocol {
            Protocol::Resp2 => self.raw(b"$-1\r\n"),
            Protocol::Resp3 => self.raw(b"_\r\n"),
        }
    }

    pub fn null_array(&mut self) -> Replied {
        match self.protocol {
            Protocol::Resp2 => self.raw(b"*-1\r\n"),
            Protocol::Resp3 => self.null(),
        }
    }

    #[inline]
    pub fn array(&mut self, len: usize) -> Replied {
        self.header(b'*', len)
    }

    pub fn map(&mut self, pairs: usize) -> Replied {
        match self.protocol {
            Protocol::Resp2 => self.array(pairs * 2),
            Protocol::Resp3 => self.header(b'%', pairs),
        }
    }

    pub fn set(&mut self, len: usize) -> Replied {
        self.header(self.either(b'*', b'~'), len)
    }

    /// A message that the client did not ask for.
    pub fn push(&mut self, len: usize) -> Replied {
        self.header(self.either(b'*', b'>'), len)
    }

    /// Writes a map's key, and returns the writer for its value.
    pub fn field(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }

    /// A whole array of strings.
    pub fn bulks(&mut self, items: impl IntoIterator<Item: AsRef<[u8]>>) -> Replied {
        let items = items.into_iter();
        if let (len, Some(at_most)) = items.size_hint()
            && len == at_most
        {
            return items.fold(self.array(len), |_, item| self.bulk(item));
        }
        let start = self.begin();
        let len = items.map(|item| self.bulk(item)).count();
        self.finish_array(start, len)
    }

    pub fn begin(&mut self) -> Unfinished {
        Unfinished(self.len())
    }

    pub fn finish_array(&mut self, start: Unfinished, len: usize) -> Replied {
        self.finish(start, |reply| reply.array(len))
    }

    pub fn finish_map(&mut self, start: Unfinished, pairs: usize) -> Replied {
        self.finish(start, |reply| reply.map(pairs))
    }

    pub fn finish_set(&mut self, start: Unfinished, len: usize) -> Replied {
        self.finish(start, |reply| reply.set(len))
    }

    fn finish(&mut self, start: Unfinished, header: impl FnOnce(&mut Self) -> Replied) -> Replied {
        let end = self.len();
        header(self);
        let header_bytes = self.len() - end;
        self.bytes[start.0..].rotate_right(header_bytes);
        Replied
    }
}

/// Appends a command in the form that requests, the AOF and the replication stream share.
#[inline]
pub fn write_command(out: &mut Vec<u8>, args: &[&[u8]]) {
    write_header(out, b'*', args.len());
    args.iter().for_each(|arg| write_bulk(out, arg));
}

#[inline]
fn write_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    write_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

#[inline]
fn write_header(out: &mut Vec<u8>, kind: u8, len: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match len {
        0..10 => out.extend_from_slice(&[kind, digit(len), b'\r', b'\n']),
        10..100 => out.extend_from_slice(&[kind, digit(len / 10), digit(len % 10), b'\r', b'\n']),
        _ => write_number(out, kind, len),
    }
}

fn write_number(out: &mut Vec<u8>, kind: u8, number: impl itoa::Integer) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_length_goes_before_its_elements() {
        let mut reply = Reply::new(Protocol::Resp3);
        reply.ok();
        let start = reply.begin();
        reply.field("a").double(1.5);
        reply.finish_map(start, 1);
        assert_eq!(reply.as_bytes(), b"+OK\r\n%1\r\n$1\r\na\r\n,1.5\r\n");
    }

    #[test]
    fn a_line_cannot_be_split_by_its_text() {
        let mut reply = Reply::new(Protocol::Resp2);
        reply.error("ERR a\r\n+OK");
        assert_eq!(reply.as_bytes(), b"-ERR a  +OK\r\n");
    }

    #[test]
    fn growth_stops_at_the_limit() {
        let mut reply = Reply::new(Protocol::Resp2);
        reply.limit_bytes = 1000;
        (0..1000).for_each(|_| _ = reply.bulk([0; 100]));
        assert!(reply.is_overflowed() && reply.len() < 3000);
    }
}
