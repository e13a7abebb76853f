//! Two homes for a run of bytes that is edited in place: one that wastes no memory, one that wastes no time.

use std::ops::Range;
use std::slice;

use super::mover::{Compact, Mover};
use super::pool::{self, Block};

pub trait Buffer: Clone + Compact {
    fn copy_of(bytes: &[u8]) -> Self;

    fn bytes(&self) -> &[u8];

    fn bytes_mut(&mut self) -> &mut [u8];

    /// Replaces `span` with `len` bytes of no particular value, and returns those.
    fn splice(&mut self, span: Range<usize>, len: usize) -> &mut [u8];

    /// The heap bytes held.
    fn capacity(&self) -> usize;

    fn shrink_to_fit(&mut self) {}
}

/// Up to 4 GB in a pooled block of exactly that size.
pub struct Exact {
    block: Block,
    len: u32,
}

impl Exact {
    #[inline]
    fn set_len(&mut self, len: usize) {
        let old_len = self.len as usize;
        let new_len =
            u32::try_from(len).expect("compact encodings are limited to far less than 4 GB");
        // SAFETY: the block is live and `old_len` long; any new bytes lie within its new length.
        unsafe {
            self.block.resize(old_len, len);
            self.len = new_len;
            if len > old_len {
                self.block
                    .as_ptr()
                    .add(old_len)
                    .write_bytes(0, len - old_len);
            }
        }
    }
}

impl Buffer for Exact {
    #[inline]
    fn copy_of(bytes: &[u8]) -> Self {
        let len =
            u32::try_from(bytes.len()).expect("compact encodings state their size in 32 bits");
        let block = Block::new(bytes.len());
        // SAFETY: the new block is as long as `bytes`.
        unsafe {
            block
                .as_ptr()
                .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        };
        Self { block, len }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        // SAFETY: the block holds `len` initialised bytes for as long as `self` lives.
        unsafe { slice::from_raw_parts(self.block.as_ptr(), self.len as usize) }
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`, and `self` is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.block.as_ptr(), self.len as usize) }
    }

    #[inline]
    fn splice(&mut self, span: Range<usize>, len: usize) -> &mut [u8] {
        let old_len = self.len as usize;
        if len > span.len() {
            self.set_len(old_len + len - span.len());
            self.bytes_mut()
                .copy_within(span.end..old_len, span.start + len);
        } else if len < span.len() {
            self.bytes_mut()
                .copy_within(span.end..old_len, span.start + len);
            self.set_len(old_len + len - span.len());
        }
        &mut self.bytes_mut()[span.start..span.start + len]
    }

    fn capacity(&self) -> usize {
        pool::footprint(self.len as usize)
    }
}

impl Clone for Exact {
    fn clone(&self) -> Self {
        Self::copy_of(self.bytes())
    }
}

impl Drop for Exact {
    fn drop(&mut self) {
        // SAFETY: `self` owns the block, whose length is `len`.
        unsafe { self.block.free(self.len as usize) };
    }
}

/// Bytes with spare room on either side. An edit moves only the shorter side.
pub struct Roomy {
    storage: Box<[u8]>,
    used: Range<usize>,
}

impl Roomy {
    /// Edits this close to an end are pushes, and more are likely to follow.
    const NEAR_END: usize = 8;
    const MIN_ROOM: usize = 64;

    pub fn with_room(bytes: &[u8], before: usize, after: usize) -> Self {
        let mut roomy = Self::blank(before, bytes.len(), after);
        roomy.bytes_mut().copy_from_slice(bytes);
        roomy
    }

    fn blank(before: usize, len: usize, after: usize) -> Self {
        Self {
            storage: vec![0; before + len + after].into(),
            used: before..before + len,
        }
    }

    /// Does the splice into new storage, with room on the side where it happened.
    #[cold]
    fn relocate(&mut self, span: Range<usize>, len: usize) {
        let old = self.bytes();
        let (head, tail) = (&old[..span.start], &old[span.end..]);
        let kept = head.len() + tail.len();
        let is_push = head.len().min(tail.len()) <= Self::NEAR_END;
        let room = (kept / if is_push { 2 } else { 16 }).max(Self::MIN_ROOM);
        let before = if head.len() < tail.len() { room } else { 0 };
        let mut moved = Self::blank(before, kept + len, room - before);
        moved.bytes_mut()[..head.len()].copy_from_slice(head);
        moved.bytes_mut()[head.len() + len..].copy_from_slice(tail);
        *self = moved;
    }
}

impl Buffer for Roomy {
    fn copy_of(bytes: &[u8]) -> Self {
        Self {
            storage: bytes.into(),
            used: 0..bytes.len(),
        }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.storage[self.used.clone()]
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.used.clone()]
    }

    #[inline(always)]
    fn splice(&mut self, span: Range<usize>, len: usize) -> &mut [u8] {
        let Range { start, end } = self.used;
        let (head, tail) = (start..start + span.start, start + span.end..end);
        let moves_head = span.start < tail.len();
        let room = if moves_head {
            start
        } else {
            self.storage.len() - end
        };
        let is_left_mostly_room = len < span.len()
            && (span.start + len + tail.len() + Self::MIN_ROOM) * 4 < self.storage.len();
        if len == span.len() {
            // Nothing moves.
        } else if len > span.len() + room || is_left_mostly_room {
            self.relocate(span.clone(), len);
        } else if moves_head {
            self.used.start = start + span.len() - len;
            self.storage.copy_within(head, self.used.start);
        } else {
            self.used.end = end + len - span.len();
            self.storage.copy_within(tail, head.end + len);
        }
        &mut self.storage[self.used.start + span.start..][..len]
    }

    fn capacity(&self) -> usize {
        self.storage.len()
    }

    fn shrink_to_fit(&mut self) {
        if self.capacity() > self.used.len() + Self::MIN_ROOM {
            *self = self.clone();
        }
    }
}

impl Clone for Roomy {
    fn clone(&self) -> Self {
        Self::copy_of(self.bytes())
    }
}

impl Compact for Exact {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        // SAFETY: `self` owns the block, whose length is `len`.
        unsafe { mover.block(&mut self.block, self.len as usize) };
    }
}

impl Compact for Roomy {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        mover.slice(&mut self.storage);
    }
}
