//! What the two forms of a dataset share in being written: whole by a child, or in parts by the loop.

use std::convert::Infallible;
use std::io;

use crate::db::{Db, Entry};
use crate::sys::UnixMs;
use crate::value::Members;
use crate::value::json::{Bookmark, Json};

/// What goes into a snapshot or a rewritten append-only file.
#[derive(Clone, Copy)]
pub struct Snapshot<'a> {
    pub dbs: &'a [Db],
    /// The source code of each function library.
    pub functions: &'a [&'a [u8]],
    /// Keys already expired at this time are left out.
    pub cutoff: Option<UnixMs>,
}

/// A file that has its head, and takes keys in any order.
pub trait Writer {
    /// Goes on in this database. The first time, it is told the keys to come, in all and with deadlines.
    fn select(&mut self, db: usize, sizes: Option<(usize, usize)>) -> io::Result<()>;

    /// Writes the next part of an entry. Returns whether that was the last.
    fn write(&mut self, entry: &Entry, part: &mut Part) -> io::Result<bool>;

    /// The job is about to rest. A reader that waits for keys should have those written so far.
    fn pause(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> io::Result<()>;
}

impl Snapshot<'_> {
    /// `after_key` is called once a key.
    pub(super) fn write_all(
        self,
        mut writer: impl Writer,
        mut after_key: impl FnMut(),
    ) -> io::Result<()> {
        for (index, db) in self.dbs.iter().enumerate().filter(|(_, db)| !db.is_empty()) {
            writer.select(index, Some((db.len(), db.entries().volatile_len())))?;
            let mut live = db
                .entries()
                .iter()
                .filter(|entry| self.cutoff.is_none_or(|now| !entry.is_expired(now)));
            live.try_for_each(|entry| {
                writer.write(entry, &mut Part::whole()).map(|_| after_key())
            })?;
        }
        Box::new(writer).finish()
    }
}

/// How far a value has been written. Between two parts it must not change, though it may be copied.
#[derive(Default)]
pub struct Part {
    /// A part ends once it has this many bytes.
    bytes: usize,
    is_begun: bool,
    is_measured: bool,
    /// These are the writer's own.
    pub(super) index: u128,
    pub(super) stage: u8,
    pub(super) tag: u8,
    pub(super) time: UnixMs,
    pub(super) compressed: Vec<u8>,
    bookmark: Bookmark,
    /// For a value that holds several long strings: how far the present one is.
    pub(super) inner: Option<Box<Part>>,
}

impl Part {
    #[inline]
    pub fn whole() -> Self {
        Self::of(usize::MAX)
    }

    #[inline]
    pub fn of(bytes: usize) -> Self {
        Self {
            bytes,
            ..Self::default()
        }
    }

    #[inline]
    pub(super) fn is_whole(&self) -> bool {
        self.bytes == usize::MAX
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub(super) fn is_first(&self) -> bool {
        !self.is_begun
    }

    /// Passes on the result of writing a part.
    #[inline]
    pub(super) fn end(&mut self, is_last: io::Result<bool>) -> io::Result<bool> {
        self.is_begun = true;
        is_last
    }

    /// Writes items until the part is full. They start at `index`, and each comes with the index of
    /// the next. `write` returns the size of what it wrote. Returns whether no item is left.
    #[inline]
    pub(super) fn items<T>(
        &mut self,
        items: impl Iterator<Item = (u128, T)>,
        mut write: impl FnMut(T) -> io::Result<usize>,
    ) -> io::Result<bool> {
        let mut written = 0;
        for (next, item) in items {
            if written >= self.bytes {
                return Ok(false);
            }
            (written, self.index) = (written + write(item)? + ITEM_BYTES, next);
        }
        Ok(true)
    }

    /// [`Part::items`], for those that are simply counted.
    #[inline]
    pub(super) fn counted<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        write: impl FnMut(T) -> io::Result<usize>,
    ) -> io::Result<bool> {
        self.items((self.index + 1..).zip(items), write)
    }

    /// Likewise, for the members of a collection in no order.
    #[inline]
    pub(super) fn members<'a, C: Members>(
        &mut self,
        members: &'a C,
        mut write: impl FnMut(C::Member<'a>) -> io::Result<usize>,
    ) -> io::Result<bool> {
        if self.is_whole() {
            return members
                .iter()
                .try_for_each(|member| write(member).map(drop))
                .map(|()| true);
        }
        let mut written = Ok(0);
        loop {
            self.index = members
                .scan(self.index as u64, |member| {
                    if let Ok(bytes) = written {
                        written = write(member).map(|more| bytes + more + ITEM_BYTES);
                    }
                })
                .into();
            match written {
                Ok(bytes) if self.index != 0 && bytes < self.bytes => {}
                _ => return written.map(|_| self.index == 0),
            }
        }
    }

    /// The length of a document's text, which has to come before the text and is found in parts too.
    /// `Some` once, in the part that reaches the end.
    pub(super) fn measure(&mut self, root: Json) -> Option<usize> {
        if self.is_measured {
            return None;
        }
        let Ok(is_last) = self.bookmark.advance(root, self.bytes, &mut |piece| {
            self.index += piece.len() as u128;
            Ok::<_, Infallible>(())
        });
        self.is_measured = is_last;
        is_last.then_some(self.index as usize)
    }

    /// Gives the next of a document's text, once that is measured. Returns whether it was the last.
    pub(super) fn text(
        &mut self,
        root: Json,
        mut write: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<bool> {
        Ok(self.is_measured && self.bookmark.advance(root, self.bytes, &mut write)?)
    }

    /// The next piece of a long string, and whether it is the last.
    pub(super) fn piece<'a>(&mut self, string: &'a [u8]) -> (&'a [u8], bool) {
        let rest = &string[self.index as usize..];
        let piece = &rest[..rest
            .len()
            .min(self.bytes.saturating_mul(PLAIN_BYTES_FACTOR))];
        self.index += piece.len() as u128;
        (piece, piece.len() == rest.len())
    }
}

/// Finding an item costs about as much as writing this many bytes.
const ITEM_BYTES: usize = 32;
/// The bytes of one string go this much faster than those of many items.
const PLAIN_BYTES_FACTOR: usize = 4;
