//! The one writer of replies, and the only code that knows RESP2 from RESP3.
//!
//! Writing never fails. A reply that would pass its limit is marked as overflowed and stops
//! growing; its owner then closes the connection.

use std::fmt::Display;

use super::encode::{write_bulk, write_header, write_number};
use super::splices::Splices;
use crate::shared_bytes::{Excerpt, MIN_SHARED_BYTES};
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
    splices: Splices,
    /// It goes to a socket, and so may hold large strings in place of copies.
    pub shares: bool,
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
            splices: Splices::default(),
            shares: false,
            protocol,
            limit_bytes: Self::DEFAULT_LIMIT_BYTES,
            overflowed: false,
        }
    }

    /// An empty writer like this one, for a part that is appended later.
    pub fn side_buffer(&self) -> Self {
        Self {
            limit_bytes: self.limit_bytes,
            ..Self::new(self.protocol)
        }
    }

    /// What was written, less any shared strings.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Likewise, since it was this long.
    pub fn since(&self, len: usize) -> &[u8] {
        &self.bytes[self.locate(len).1..]
    }

    /// With its shared strings.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() + self.splices.bytes()
    }

    #[inline]
    pub fn shared_bytes(&self) -> usize {
        self.splices.bytes()
    }

    pub fn shared_strings(&self) -> impl Iterator<Item = &Excerpt> {
        self.splices.as_slice().iter().map(|(_, string)| string)
    }

    /// Takes each shared string out, with its place in [`Reply::as_bytes`].
    pub fn take_shared_strings(&mut self) -> Vec<(usize, Excerpt)> {
        self.splices.take()
    }

    #[inline]
    fn locate(&self, position: usize) -> (usize, usize) {
        match self.splices.bytes() {
            0 => (0, position),
            _ => self.splices.locate(position),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Continues in `buffer`, and returns what was written so far, which must share no string.
    #[inline]
    pub fn swap_buffer(&mut self, buffer: Vec<u8>) -> Vec<u8> {
        debug_assert_eq!(self.shared_bytes(), 0);
        std::mem::replace(&mut self.bytes, buffer)
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        let (strings, own_bytes) = self.locate(len);
        if self.shared_bytes() > 0 {
            self.splices.truncate(strings);
        }
        self.bytes.truncate(own_bytes);
    }

    /// Takes back a reply that was given up at its limit.
    pub fn take_back(&mut self, len: usize) {
        self.truncate(len);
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
            || self.len() + len > self.limit_bytes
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

    /// What another writer wrote, which must share no string.
    pub fn append(&mut self, other: &Reply) -> Replied {
        debug_assert_eq!(other.shared_bytes(), 0);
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

    /// Whether a string of this length is better given to [`Reply::shared_or_null`].
    #[inline]
    pub fn would_share(&self, len: usize) -> bool {
        (MIN_SHARED_BYTES..=u32::MAX as usize).contains(&len) && self.shares
    }

    /// A bulk string that is not copied.
    pub fn shared_or_null(&mut self, string: Option<Excerpt>) -> Replied {
        let Some(string) = string else {
            return self.null();
        };
        self.overflowed |= self.len() + string.len() > self.limit_bytes;
        if !self.overflowed && self.make_room(0) {
            write_header(&mut self.bytes, b'$', string.len());
            self.splices.push(self.bytes.len(), string);
            self.bytes.extend_from_slice(b"\r\n");
        }
        Replied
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
        let (strings, own_bytes) = self.locate(start.0);
        self.bytes[own_bytes..].rotate_right(header_bytes);
        self.splices.shift(strings, header_bytes);
        Replied
    }
}
