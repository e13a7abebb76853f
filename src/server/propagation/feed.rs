//! The effects that one reader has yet to take.

use crate::resp::write_command;
use crate::server::spec::Args;

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";
/// A larger buffer is given back once it is empty.
const KEPT_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Feed {
    on: bool,
    bytes: Vec<u8>,
    /// Where the last whole unit ends.
    whole_bytes: usize,
    /// All that whole units have ever added.
    total_bytes: u64,
    unit_effects: usize,
    selected_db: Option<usize>,
}

impl Feed {
    /// Either way, the next effect starts with a SELECT.
    pub fn restart(&mut self, on: bool) {
        self.on = on;
        self.selected_db = None;
    }

    /// The database that the next effect is for, unless it comes with a SELECT.
    pub fn selected_db(&self) -> Option<usize> {
        self.selected_db
    }

    #[inline]
    pub fn whole_units(&self) -> &[u8] {
        &self.bytes[..self.whole_bytes]
    }

    pub fn consume(&mut self, len: usize) {
        self.bytes.drain(..len);
        self.whole_bytes -= len;
        if self.bytes.is_empty() {
            self.bytes.shrink_to(KEPT_BYTES);
        }
    }

    /// Puts bytes that are no effect before those that are waiting.
    pub fn prepend(&mut self, bytes: &[u8]) {
        self.bytes.splice(..0, bytes.iter().copied());
        self.whole_bytes += bytes.len();
    }

    /// Drops what is waiting, and the buffer.
    pub fn discard(&mut self) {
        *self = Self {
            total_bytes: self.total_bytes,
            ..Self::default()
        };
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub(super) fn push(&mut self, db: usize, effect: Args) {
        if self.on {
            self.append(db, effect);
        }
    }

    fn append(&mut self, db: usize, effect: Args) {
        self.unit_effects += 1;
        if self.unit_effects == 2 {
            self.bytes.extend_from_slice(MULTI);
            self.bytes[self.whole_bytes..].rotate_right(MULTI.len());
        }
        if self.selected_db.replace(db) != Some(db) {
            write_command(
                &mut self.bytes,
                &[b"SELECT", itoa::Buffer::new().format(db).as_bytes()],
            );
        }
        write_command(&mut self.bytes, effect);
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.on
    }

    #[inline]
    pub(super) fn total_bytes(&self) -> u64 {
        self.total_bytes
    }

    #[inline]
    pub(super) fn has_open_unit(&self) -> bool {
        self.unit_effects > 0
    }

    #[inline]
    pub(super) fn end_unit(&mut self) {
        if self.unit_effects > 0 {
            if std::mem::take(&mut self.unit_effects) > 1 {
                self.bytes.extend_from_slice(EXEC);
            }
            self.total_bytes += (self.bytes.len() - self.whole_bytes) as u64;
            self.whole_bytes = self.bytes.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn several_effects_are_one_transaction_and_stay_hidden_until_it_ends() {
        let mut feed = Feed::default();
        feed.restart(true);
        feed.push(0, &[b"A"]);
        feed.end_unit();
        let first = feed.whole_units().len();
        feed.push(0, &[b"B"]);
        feed.push(0, &[b"C"]);
        assert_eq!(
            feed.whole_units(),
            b"*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n*1\r\n$1\r\nA\r\n"
        );
        feed.consume(first);
        feed.end_unit();
        let wrapped = [MULTI, b"*1\r\n$1\r\nB\r\n*1\r\n$1\r\nC\r\n", EXEC].concat();
        assert_eq!(feed.whole_units(), wrapped);
    }
}
