//! A sequence of strings and integers packed into one buffer, in Redis's byte layout.
//!
//! The buffer is always a valid listpack: total size (4 bytes), element count (2), the entries, 0xFF.
//! Places in it are byte offsets, which stay valid until something before them changes.

mod element;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use element::{Element, Text};

use super::buffer::{Buffer, Exact, Roomy};
use super::mover::{Compact, Mover};

const HEADER_SIZE: usize = 6;
const TERMINATOR: u8 = 0xff;
const EMPTY: &[u8] = &[7, 0, 0, 0, 0, 0, TERMINATOR];
/// In the count field: too many to say, so count them.
const UNKNOWN_COUNT: usize = u16::MAX as usize;
/// No listpack of several elements grows past this, whatever the settings allow.
const SAFE_SIZE: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

#[derive(Clone)]
pub struct Listpack<B = Exact> {
    buffer: B,
}

impl<B: Buffer> Compact for Listpack<B> {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        self.buffer.compact(mover);
    }
}

impl<B: Buffer> Default for Listpack<B> {
    fn default() -> Self {
        Self {
            buffer: B::copy_of(EMPTY),
        }
    }
}

impl Listpack<Roomy> {
    /// An empty one that can grow to `bytes` at one end without moving.
    pub fn with_room(end: End, bytes: usize) -> Self {
        let room = bytes.saturating_sub(EMPTY.len());
        let before = if end == End::Front { room } else { 0 };
        Self {
            buffer: Roomy::with_room(EMPTY, before, room - before),
        }
    }
}

impl<B: Buffer> Listpack<B> {
    /// The offset of the first element.
    pub const START: usize = HEADER_SIZE;

    /// Copies a listpack from a file or a client, after checking every entry.
    pub fn from_untrusted(bytes: &[u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk::<HEADER_SIZE>()?;
        let mut entries = rest.strip_suffix(&[TERMINATOR])?;
        let mut count = 0;
        while !entries.is_empty() {
            entries = &entries[Element::checked_size(entries)?..];
            count += 1;
        }
        let stated_size = u32::from_le_bytes(*header.first_chunk()?) as usize;
        let stated_count = usize::from(u16::from_le_bytes(*header.last_chunk()?));
        if stated_size != bytes.len() || (stated_count != count && stated_count != UNKNOWN_COUNT) {
            return None;
        }
        let mut listpack = Self {
            buffer: B::copy_of(bytes),
        };
        listpack.write_header(count);
        Some(listpack)
    }

    /// The same elements in another kind of buffer.
    pub fn rehoused<Other: Buffer>(&self) -> Listpack<Other> {
        Listpack {
            buffer: Other::copy_of(self.as_bytes()),
        }
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// The size in bytes, header included.
    #[inline]
    pub fn size(&self) -> usize {
        self.as_bytes().len()
    }

    pub fn memory_usage(&self) -> usize {
        self.buffer.capacity()
    }

    pub fn shrink_to_fit(&mut self) {
        self.buffer.shrink_to_fit();
    }

    /// Whether `bytes` more keep it within the size that any listpack may have.
    pub fn can_grow_by(&self, bytes: usize) -> bool {
        self.size() + bytes <= SAFE_SIZE
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self.stated_count() {
            UNKNOWN_COUNT => self.iter().count(),
            count => count,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.end() == HEADER_SIZE
    }

    /// The offset just past the last element.
    #[inline]
    pub fn end(&self) -> usize {
        self.size() - 1
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        self.iter_from(HEADER_SIZE)
    }

    #[inline]
    pub fn iter_from(&self, offset: usize) -> Iter<'_> {
        Iter {
            rest: &self.as_bytes()[offset..self.end()],
            offset,
        }
    }

    /// The elements with these indexes, found from the nearer end.
    pub fn range(&self, indexes: Range<usize>) -> Iter<'_> {
        let len = self.len();
        let mut iter = self.iter();
        if indexes.start <= len - indexes.end {
            iter.advance(indexes.start);
            if indexes.len() < len - indexes.end {
                return iter.take_front(indexes.len());
            }
            iter.retreat(len - indexes.end);
        } else {
            iter.retreat(len - indexes.end);
            if indexes.len() < indexes.start {
                return iter.split_back(indexes.len());
            }
            iter.advance(indexes.start);
        }
        iter
    }

    /// Among every `stride`th element, finds `wanted`: an iterator that starts with it.
    #[inline]
    pub fn find(&self, wanted: &[u8], stride: usize) -> Option<Iter<'_>> {
        let is_wanted = Element::matcher(wanted);
        let mut iter = self.iter();
        loop {
            let here = iter.clone();
            if is_wanted(iter.next()?) {
                return Some(here);
            }
            iter.advance(stride - 1);
        }
    }

    #[inline]
    pub fn push(&mut self, elements: &[Element]) {
        self.insert(self.end(), elements);
    }

    #[inline]
    pub fn insert(&mut self, offset: usize, elements: &[Element]) {
        self.rewrite(offset..offset, 0, elements);
    }

    #[inline(always)]
    pub fn push_at(&mut self, end: End, element: Element) {
        let (front, back) = (HEADER_SIZE, self.end());
        match end {
            End::Front => self.rewrite_in_line(front..front, 0, &[element]),
            End::Back => self.rewrite_in_line(back..back, 0, &[element]),
        }
    }

    /// Drops `count` elements, which must exist, at one end.
    #[inline]
    pub fn discard(&mut self, end: End, count: usize) {
        match end {
            End::Front => self.rewrite_in_line(self.iter().take_front(count).span(), count, &[]),
            End::Back => self.rewrite_in_line(self.iter().split_back(count).span(), count, &[]),
        }
    }

    /// Puts `elements` in the place of the `count` that start at `offset`.
    #[inline]
    pub fn replace(&mut self, offset: usize, count: usize, elements: &[Element]) {
        let span = self.iter_from(offset).take_front(count).span();
        self.rewrite(span, count, elements);
    }

    #[inline]
    pub fn remove(&mut self, offset: usize, count: usize) {
        self.replace(offset, count, &[]);
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        let span = self.range(indexes.clone()).span();
        self.rewrite(span, indexes.len(), &[]);
    }

    /// Removes the elements that `doomed` picks, asking in order, in one pass. Returns how many.
    pub fn remove_where(&mut self, mut doomed: impl FnMut(Element) -> bool) -> usize {
        let end = self.end();
        let bytes = self.buffer.bytes_mut();
        let (mut read, mut write, mut removed) = (HEADER_SIZE, HEADER_SIZE, 0);
        while let Some((element, size)) = Element::decode(&bytes[read..end]) {
            if doomed(element) {
                removed += 1;
            } else {
                if removed > 0 {
                    bytes.copy_within(read..read + size, write);
                }
                write += size;
            }
            read += size;
        }
        self.rewrite(write..end, removed, &[]);
        removed
    }

    /// Copies all of `other` onto the end.
    pub fn append(&mut self, other: &Self) {
        self.push_entries(other.iter().rest, other.len());
    }

    /// Moves the elements from `index` on into a listpack of their own.
    pub fn split_off(&mut self, index: usize) -> Self {
        let len = self.len();
        let moved = self.range(index..len);
        let mut tail = Self::default();
        tail.push_entries(moved.rest, len - index);
        self.rewrite(moved.span(), len - index, &[]);
        tail
    }

    fn push_entries(&mut self, entries: &[u8], count: usize) {
        let (end, count) = (self.end(), self.len() + count);
        self.buffer
            .splice(end..end, entries.len())
            .copy_from_slice(entries);
        self.write_header(count);
    }

    fn rewrite(&mut self, span: Range<usize>, removed: usize, elements: &[Element]) {
        self.rewrite_in_line(span, removed, elements);
    }

    /// At an end, most of this folds away.
    #[inline(always)]
    fn rewrite_in_line(&mut self, span: Range<usize>, removed: usize, elements: &[Element]) {
        let stated = self.stated_count();
        let size = elements.iter().map(|element| element.encoded_size()).sum();
        let mut gap = self.buffer.splice(span, size);
        for element in elements {
            let written = element.encode(gap);
            gap = &mut gap[written..];
        }
        self.write_header(match stated {
            UNKNOWN_COUNT if removed > elements.len() => self.iter().take(UNKNOWN_COUNT).count(),
            UNKNOWN_COUNT => UNKNOWN_COUNT,
            _ => stated + elements.len() - removed,
        });
    }

    #[inline]
    fn stated_count(&self) -> usize {
        let bytes = self.as_bytes();
        u16::from_le_bytes([bytes[4], bytes[5]]).into()
    }

    #[inline]
    fn write_header(&mut self, count: usize) {
        let bytes = self.buffer.bytes_mut();
        let size = bytes.len() as u32;
        bytes[..4].copy_from_slice(&size.to_le_bytes());
        bytes[4..HEADER_SIZE].copy_from_slice(&(count.min(UNKNOWN_COUNT) as u16).to_le_bytes());
    }
}

/// A run of a listpack's elements, read from either end.
#[derive(Clone, Default)]
pub struct Iter<'a> {
    rest: &'a [u8],
    offset: usize,
}

impl<'a> Iter<'a> {
    /// Where the next element starts.
    #[inline]
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The offsets that the unread elements cover.
    #[inline]
    pub fn span(&self) -> Range<usize> {
        self.offset..self.offset + self.rest.len()
    }

    /// Skips `count` elements at the front.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        for _ in 0..count {
            self.next();
        }
    }

    /// Skips `count` elements at the back.
    #[inline]
    pub fn retreat(&mut self, count: usize) {
        for _ in 0..count {
            self.rest = &self.rest[..self.rest.len() - element::last_entry_size(self.rest)];
        }
    }

    /// The next `N` elements, if there are that many.
    #[inline]
    pub fn next_group<const N: usize>(&mut self) -> Option<[Element<'a>; N]> {
        let mut group = [Element::Int(0); N];
        for element in &mut group {
            *element = self.next()?;
        }
        Some(group)
    }

    /// Only the first `count` elements.
    #[inline]
    pub fn take_front(self, count: usize) -> Self {
        let mut after = self.clone();
        after.advance(count);
        Iter {
            rest: &self.rest[..after.offset - self.offset],
            offset: self.offset,
        }
    }

    /// Cuts off the last `count` elements and returns them.
    #[inline]
    pub fn split_back(&mut self, count: usize) -> Self {
        let whole = self.rest;
        self.retreat(count);
        Iter {
            rest: &whole[self.rest.len()..],
            offset: self.span().end,
        }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        let (element, size) = Element::decode(self.rest)?;
        self.rest = &self.rest[size..];
        self.offset += size;
        Some(element)
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let (rest, entry) = self
            .rest
            .split_at(self.rest.len() - element::last_entry_size(self.rest));
        self.rest = rest;
        Element::decode(entry).map(|(element, _)| element)
    }
}
