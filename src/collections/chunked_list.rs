//! A long list as a deque of listpacks, each within a stated size.
//!
//! No chunk is empty. The chunks at the ends keep spare room, so a push or a pop moves no other element.

use std::collections::VecDeque;
use std::ops::Range;

use super::buffer::{Buffer, Roomy};
use super::listpack::{Element, End, Listpack};
use super::mover::Mover;

pub type Chunk = Listpack<Roomy>;

/// From this many chunks on, a new one at an end starts at full size, which spares it the growing.
const LONG_LIST_CHUNKS: usize = 4;

/// The most that one chunk of several elements may hold.
#[derive(Clone, Copy)]
pub struct ChunkLimit {
    pub bytes: usize,
    pub elements: usize,
}

impl ChunkLimit {
    /// What an element is taken to cost beyond its own bytes.
    const ENTRY_OVERHEAD: usize = 8;

    pub fn allows(self, bytes: usize, elements: usize) -> bool {
        bytes <= self.bytes && elements <= self.elements
    }

    #[inline]
    fn has_room(self, chunk: &Chunk, element: &[u8]) -> bool {
        self.allows(
            chunk.size() + element.len() + Self::ENTRY_OVERHEAD,
            chunk.len() + 1,
        )
    }
}

#[derive(Clone, Default)]
pub struct ChunkedList {
    chunks: VecDeque<Chunk>,
    len: usize,
}

impl ChunkedList {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn chunks(&self) -> &VecDeque<Chunk> {
        &self.chunks
    }

    /// One step, from this chunk on. Returns where to go on.
    pub fn compact(&mut self, from: usize, mover: &mut Mover) -> Option<usize> {
        mover.some_of(&mut self.chunks, from)
    }

    pub fn push_chunk(&mut self, chunk: Chunk) {
        if !chunk.is_empty() {
            self.len += chunk.len();
            self.chunks.push_back(chunk);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, end: End, element: &[u8], limit: ChunkLimit) {
        self.len += 1;
        match self.chunk_at(end) {
            Some(chunk) if limit.has_room(chunk, element) => {
                chunk.push_at(end, Element::new(element))
            }
            _ => self.push_in_new_chunk(end, element, limit),
        }
    }

    #[cold]
    fn push_in_new_chunk(&mut self, end: End, element: &[u8], limit: ChunkLimit) {
        let is_long = self.chunks.len() >= LONG_LIST_CHUNKS;
        let full_bytes = self.chunk_at(end).map_or(0, |full| {
            full.shrink_to_fit();
            limit.bytes.min(full.size() + ChunkLimit::ENTRY_OVERHEAD)
        });
        let chunk = chunk_of(element, end, if is_long { full_bytes } else { 0 });
        match end {
            End::Front => self.chunks.push_front(chunk),
            End::Back => self.chunks.push_back(chunk),
        }
    }

    /// Drops up to `count` elements at one end.
    #[inline(always)]
    pub fn discard(&mut self, end: End, count: usize) {
        let mut left = count.min(self.len);
        self.len -= left;
        while left > 0
            && let Some(chunk) = self.chunk_at(end)
        {
            let len = chunk.len();
            if left < len {
                return chunk.discard(end, left);
            }
            left -= len;
            match end {
                End::Front => self.chunks.pop_front(),
                End::Back => self.chunks.pop_back(),
            };
            if self.chunks.len() < self.chunks.capacity() / 8 {
                self.chunks.shrink_to(self.chunks.len() * 2);
            }
        }
    }

    /// The elements with these indexes, which must exist.
    #[inline]
    pub fn range(&self, indexes: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'_>> {
        let (first, skipped) = self.locate(indexes.start);
        let (last, last_index) = if indexes.len() > 1 {
            self.locate(indexes.end - 1)
        } else {
            (first, skipped)
        };
        let chunks = if indexes.is_empty() {
            0..0
        } else {
            first..last + 1
        };
        chunks.flat_map(move |position| {
            let chunk = &self.chunks[position];
            let start = if position == first { skipped } else { 0 };
            chunk.range(
                start..if position == last {
                    last_index + 1
                } else {
                    chunk.len()
                },
            )
        })
    }

    /// Puts `element` before the one at `index`, or last if that is the length.
    pub fn insert(&mut self, index: usize, element: &[u8], limit: ChunkLimit) {
        if index == 0 || index == self.len {
            return self.push(
                if index == 0 { End::Front } else { End::Back },
                element,
                limit,
            );
        }
        self.len += 1;
        let (position, index) = self.locate_among(index, self.len - 1);
        let chunk = &mut self.chunks[position];
        if limit.has_room(chunk, element) {
            return chunk.insert(chunk.range(index..index).offset(), &[Element::new(element)]);
        }
        let tail = chunk.split_off(index);
        chunk.shrink_to_fit();
        self.chunks.insert(position + 1, tail);
        self.chunks
            .insert(position + 1, chunk_of(element, End::Back, 0));
        self.tidy(position.saturating_sub(1)..position + 4, limit);
    }

    pub fn set(&mut self, index: usize, element: &[u8], limit: ChunkLimit) {
        let (position, within) = self.locate(index);
        let chunk = &mut self.chunks[position];
        let old = chunk.range(within..within + 1).span();
        let new = Element::new(element);
        if chunk.len() == 1 || limit.allows(chunk.size() - old.len() + new.encoded_size(), 0) {
            return chunk.replace(old.start, 1, &[new]);
        }
        chunk.remove(old.start, 1);
        self.len -= 1;
        self.insert(index, element, limit);
    }

    /// Removes the first `at_most` elements equal to `element`, counting from one end. Returns how many.
    pub fn remove_equal(
        &mut self,
        from: End,
        element: &[u8],
        at_most: usize,
        limit: ChunkLimit,
    ) -> usize {
        let count = self.chunks.len();
        let (mut removed, mut visited) = (0, 0);
        while removed < at_most && visited < count {
            let position = if from == End::Front {
                visited
            } else {
                count - 1 - visited
            };
            removed += remove_equal(&mut self.chunks[position], from, element, at_most - removed);
            visited += 1;
        }
        self.len -= removed;
        if removed > 0 {
            self.tidy(
                if from == End::Front {
                    0..visited + 1
                } else {
                    count.saturating_sub(visited + 1)..count
                },
                limit,
            );
        }
        removed
    }

    #[inline]
    fn chunk_at(&mut self, end: End) -> Option<&mut Chunk> {
        match end {
            End::Front => self.chunks.front_mut(),
            End::Back => self.chunks.back_mut(),
        }
    }

    /// The position of the chunk that holds `index`, and the index within it.
    #[inline]
    fn locate(&self, index: usize) -> (usize, usize) {
        self.locate_among(index, self.len)
    }

    #[inline]
    fn locate_among(&self, index: usize, len: usize) -> (usize, usize) {
        if index < len / 2 {
            let mut start = 0;
            for (position, chunk) in self.chunks.iter().enumerate() {
                if index < start + chunk.len() {
                    return (position, index - start);
                }
                start += chunk.len();
            }
        } else {
            let mut start = len;
            for (position, chunk) in self.chunks.iter().enumerate().rev() {
                start -= chunk.len();
                if index >= start {
                    return (position, index - start);
                }
            }
        }
        (0, 0)
    }

    /// Among these positions, drops empty chunks and joins neighbours that fit in one.
    fn tidy(&mut self, positions: Range<usize>, limit: ChunkLimit) {
        let end = positions.end.min(self.chunks.len());
        let mut kept = positions.start;
        for position in positions.start..end {
            if self.chunks[position].is_empty() {
                continue;
            }
            let joins = kept > positions.start && {
                let (previous, chunk) = (&self.chunks[kept - 1], &self.chunks[position]);
                limit.allows(
                    previous.size() + chunk.iter().span().len(),
                    previous.len() + chunk.len(),
                )
            };
            if joins {
                let chunk = std::mem::take(&mut self.chunks[position]);
                self.chunks[kept - 1].append(&chunk);
            } else {
                self.chunks.swap(kept, position);
                kept += 1;
            }
        }
        self.chunks.drain(kept..end);
    }
}

/// With room to grow to `bytes` at this end.
#[inline]
fn chunk_of(element: &[u8], end: End, bytes: usize) -> Chunk {
    let mut chunk = Chunk::with_room(end, bytes);
    chunk.push_at(end, Element::new(element));
    chunk
}

/// [`ChunkedList::remove_equal`] for a single listpack.
pub fn remove_equal<B: Buffer>(
    listpack: &mut Listpack<B>,
    from: End,
    element: &[u8],
    at_most: usize,
) -> usize {
    let is_equal = Element::matcher(element);
    let equal = listpack.iter().filter(|element| is_equal(*element)).count();
    if equal == 0 {
        return 0;
    }
    let doomed = if from == End::Front {
        0..at_most
    } else {
        equal.saturating_sub(at_most)..equal
    };
    let mut seen = 0;
    listpack.remove_where(|element| {
        is_equal(element) && {
            seen += 1;
            doomed.contains(&(seen - 1))
        }
    })
}
