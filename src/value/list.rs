//! Lists: one listpack while they fit `list-max-listpack-size`, chunks of that size beyond it.
//!
//! A list goes back to one listpack only at half the limit, so that it does not flap at the boundary.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use either::Either;

use super::{Limits, Text, directed};
use crate::collections::chunked_list::{self, Chunk, ChunkLimit, ChunkedList};
use crate::collections::listpack::{Element, Listpack};
use crate::collections::mover::{Compact, Cursor, Mover};

pub use crate::collections::listpack::End;

#[derive(Clone)]
pub struct List(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Listpack),
    Chunked(Box<ChunkedList>),
}

impl Default for List {
    fn default() -> Self {
        Self(Encoding::Packed(Listpack::default()))
    }
}

/// See [`List::cap_chunks`].
static CHUNK_CAP_BYTES: AtomicUsize = AtomicUsize::new(usize::MAX);

#[inline]
fn chunk_limit(limits: &Limits) -> ChunkLimit {
    let limit = packed_limit(limits);
    ChunkLimit {
        bytes: limit.bytes.min(CHUNK_CAP_BYTES.load(Relaxed)),
        ..limit
    }
}

/// A negative setting picks a size from 4 to 64 KB. Any other is a count, within 8 KB.
#[inline]
fn packed_limit(limits: &Limits) -> ChunkLimit {
    match limits.list_max_listpack_size {
        size @ ..0 => ChunkLimit {
            bytes: 2048 << size.unsigned_abs().min(5),
            elements: usize::MAX,
        },
        count => ChunkLimit {
            bytes: 8192,
            elements: count.max(1) as usize,
        },
    }
}

impl List {
    /// For tests: from now on, in every chunked list, an element of this size or more gets a chunk of its own.
    pub fn cap_chunks(bytes: Option<usize>) {
        CHUNK_CAP_BYTES.store(bytes.unwrap_or(usize::MAX), Relaxed);
    }

    /// A list of these chunks in order, as a file holds them. Empty chunks are skipped.
    pub fn from_chunks(chunks: impl IntoIterator<Item = Chunk>, limits: &Limits) -> Self {
        let mut chunked = ChunkedList::default();
        chunks
            .into_iter()
            .for_each(|chunk| chunked.push_chunk(chunk));
        let mut list = Self(Encoding::Chunked(Box::new(chunked)));
        list.pack_within(packed_limit(limits));
        list
    }

    /// The bytes of each listpack, front to back.
    pub fn chunks(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        match &self.0 {
            Encoding::Packed(pack) => Either::Left(std::iter::once(pack.as_bytes())),
            Encoding::Chunked(list) => Either::Right(list.chunks().iter().map(Chunk::as_bytes)),
        }
    }

    /// Those from this one on.
    pub fn chunks_from(&self, first: usize) -> impl Iterator<Item = &[u8]> {
        match &self.0 {
            Encoding::Packed(pack) => Either::Left(std::iter::once(pack.as_bytes()).skip(first)),
            Encoding::Chunked(list) => {
                Either::Right(list.chunks().range(first..).map(Chunk::as_bytes))
            }
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(pack) => pack.len(),
            Encoding::Chunked(list) => list.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Text<'_>> {
        self.range(0..self.len())
    }

    /// The elements with these indexes, which must exist.
    #[inline]
    pub fn range(&self, indexes: Range<usize>) -> impl DoubleEndedIterator<Item = Text<'_>> {
        self.elements(indexes).map(Element::text)
    }

    /// The element at one end.
    #[inline]
    pub fn peek(&self, end: End) -> Option<Text<'_>> {
        let mut elements = match (&self.0, end) {
            (Encoding::Packed(pack), _) => pack.iter(),
            (Encoding::Chunked(list), End::Front) => list.chunks().front()?.iter(),
            (Encoding::Chunked(list), End::Back) => list.chunks().back()?.iter(),
        };
        if end == End::Front {
            elements.next()
        } else {
            elements.next_back()
        }
        .map(Element::text)
    }

    /// The indexes of the elements equal to `wanted`, among the first `within` from one end.
    pub fn positions(
        &self,
        wanted: &[u8],
        from: End,
        within: usize,
    ) -> impl Iterator<Item = usize> {
        let (is_wanted, len) = (Element::matcher(wanted), self.len());
        directed(self.elements(0..len), from == End::Back)
            .take(within)
            .enumerate()
            .filter(move |(_, element)| is_wanted(*element))
            .map(move |(steps, _)| {
                if from == End::Front {
                    steps
                } else {
                    len - 1 - steps
                }
            })
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], limits: &Limits) {
        self.push_all(end, std::iter::once(element), limits);
    }

    #[inline]
    pub fn push_all<'a>(
        &mut self,
        end: End,
        elements: impl Iterator<Item = &'a [u8]> + Clone,
        limits: &Limits,
    ) {
        let limit = chunk_limit(limits);
        self.make_room(elements.clone(), limits);
        for element in elements {
            match &mut self.0 {
                Encoding::Packed(pack) => pack.push_at(end, Element::new(element)),
                Encoding::Chunked(list) => list.push(end, element, limit),
            }
        }
    }

    /// Drops up to `count` elements at one end.
    #[inline]
    pub fn discard(&mut self, end: End, count: usize, limits: &Limits) {
        match &mut self.0 {
            Encoding::Packed(pack) => pack.discard(end, count.min(pack.len())),
            Encoding::Chunked(list) => list.discard(end, count),
        }
        self.pack_if_shrunk(limits);
    }

    /// Puts `element` before the one at `index`, or last if that is the length.
    pub fn insert(&mut self, index: usize, element: &[u8], limits: &Limits) {
        let limit = chunk_limit(limits);
        self.make_room(std::iter::once(element), limits);
        match &mut self.0 {
            Encoding::Packed(pack) => {
                pack.insert(pack.range(index..index).offset(), &[Element::new(element)])
            }
            Encoding::Chunked(list) => list.insert(index, element, limit),
        }
    }

    /// Replaces the element at `index`, which must exist.
    pub fn set(&mut self, index: usize, element: &[u8], limits: &Limits) {
        let limit = chunk_limit(limits);
        self.make_room(std::iter::once(element), limits);
        match &mut self.0 {
            Encoding::Packed(pack) => pack.replace(
                pack.range(index..index).offset(),
                1,
                &[Element::new(element)],
            ),
            Encoding::Chunked(list) => list.set(index, element, limit),
        }
        self.pack_if_shrunk(limits);
    }

    /// Removes the first `at_most` elements equal to `element`, counting from one end. Returns how many.
    pub fn remove_equal(
        &mut self,
        from: End,
        element: &[u8],
        at_most: usize,
        limits: &Limits,
    ) -> usize {
        let removed = match &mut self.0 {
            Encoding::Packed(pack) => chunked_list::remove_equal(pack, from, element, at_most),
            Encoding::Chunked(list) => {
                list.remove_equal(from, element, at_most, chunk_limit(limits))
            }
        };
        if removed > 0 {
            self.pack_if_shrunk(limits);
        }
        removed
    }

    pub(super) fn as_listpack(&self) -> Option<&Listpack> {
        if let Encoding::Packed(pack) = &self.0 {
            Some(pack)
        } else {
            None
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Packed(_) => "listpack",
            Encoding::Chunked(_) => "quicklist",
        }
    }

    pub(super) fn free_effort(&self) -> usize {
        self.chunks().len()
    }

    /// One step of compaction. Returns whether that was the end.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        match &mut self.0 {
            Encoding::Packed(pack) => pack.compact(mover),
            Encoding::Chunked(list) => {
                if cursor.is_at_start() {
                    mover.boxed(list);
                }
                return cursor.advance(list.compact(cursor.index as usize, mover));
            }
        }
        true
    }

    pub(super) fn memory_usage(&self) -> usize {
        match &self.0 {
            Encoding::Packed(pack) => pack.memory_usage(),
            Encoding::Chunked(list) => {
                let chunks = list.chunks();
                let sizes = chunks
                    .iter()
                    .map(|chunk| size_of::<Chunk>() + chunk.memory_usage());
                size_of::<ChunkedList>() + super::estimate_total(sizes, chunks.len())
            }
        }
    }

    #[inline]
    fn elements(&self, indexes: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'_>> {
        match &self.0 {
            Encoding::Packed(pack) => Either::Left(pack.range(indexes)),
            Encoding::Chunked(list) => Either::Right(list.range(indexes)),
        }
    }

    #[inline]
    fn make_room<'a>(&mut self, elements: impl Iterator<Item = &'a [u8]>, limits: &Limits) {
        let Encoding::Packed(pack) = &self.0 else {
            return;
        };
        let (bytes, len) = elements.fold((pack.size(), pack.len()), |(bytes, len), new| {
            (bytes + new.len(), len + 1)
        });
        if !packed_limit(limits).allows(bytes, len) {
            let mut list = ChunkedList::default();
            list.push_chunk(pack.rehoused());
            self.0 = Encoding::Chunked(Box::new(list));
        }
    }

    #[inline]
    fn pack_if_shrunk(&mut self, limits: &Limits) {
        let ChunkLimit { bytes, elements } = packed_limit(limits);
        let is_by_size = limits.list_max_listpack_size < 0;
        self.pack_within(ChunkLimit {
            bytes: if is_by_size { bytes / 2 } else { bytes },
            elements: elements / 2,
        });
    }

    #[inline]
    fn pack_within(&mut self, limit: ChunkLimit) {
        if let Encoding::Chunked(list) = &self.0
            && list.chunks().len() == 1
            && let Some(only) = list.chunks().front()
            && limit.allows(only.size(), only.len())
        {
            self.0 = Encoding::Packed(only.rehoused());
        }
    }
}
