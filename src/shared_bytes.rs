//! A large string that its key shares with the request that brought it, and with replies on their way out.
//!
//! While anyone else holds the bytes they never change: the key's value is replaced or copied instead.

use std::ops::{Deref, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::sys::allocator::footprint;

/// A shorter string costs less to copy than to share.
pub const MIN_SHARED_BYTES: usize = 16 << 10;

static ORPHANED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The memory of strings that have left their keys, and that only replies keep in use.
#[inline]
pub fn orphaned_bytes() -> usize {
    ORPHANED_BYTES.load(Relaxed)
}

struct Buffer {
    bytes: Vec<u8>,
    /// Its part of [`orphaned_bytes`].
    orphaned_bytes: AtomicUsize,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        ORPHANED_BYTES.fetch_sub(*self.orphaned_bytes.get_mut(), Relaxed);
    }
}

/// A key's hold on a buffer. There is one at most.
pub struct SharedString {
    buffer: Arc<Buffer>,
    start: u32,
    len: u32,
}

impl SharedString {
    /// Takes the bytes, unless there are more than a string may have.
    pub fn take(bytes: &mut Vec<u8>) -> Option<Self> {
        let len = bytes.len().try_into().ok()?;
        let buffer = Excerpt::from(std::mem::take(bytes)).buffer;
        Some(Self {
            buffer,
            start: 0,
            len,
        })
    }

    fn range(&self) -> Range<usize> {
        self.start as usize..self.start as usize + self.len as usize
    }

    pub fn excerpt(&self, part: Range<usize>) -> Excerpt {
        assert!(part.start <= part.end && part.end <= self.len());
        Excerpt {
            buffer: Arc::clone(&self.buffer),
            range: self.start as usize + part.start..self.start as usize + part.end,
        }
    }

    /// `None` while the bytes are shared.
    pub fn get_mut(&mut self) -> Option<&mut [u8]> {
        let range = self.range();
        Some(&mut Arc::get_mut(&mut self.buffer)?.bytes[range])
    }

    /// The bytes, to be changed: a copy if they are shared.
    pub fn into_vec(mut self) -> Vec<u8> {
        let range = self.range();
        let Some(buffer) = Arc::get_mut(&mut self.buffer) else {
            return self.to_vec();
        };
        let mut bytes = std::mem::take(&mut buffer.bytes);
        bytes.truncate(range.end);
        bytes.drain(..range.start);
        bytes
    }

    pub fn capacity(&self) -> usize {
        self.buffer.bytes.capacity()
    }
}

/// A copy with a buffer of its own, so that each key's memory is its own.
impl Clone for SharedString {
    fn clone(&self) -> Self {
        Self {
            buffer: Excerpt::from(self.to_vec()).buffer,
            start: 0,
            len: self.len,
        }
    }
}

impl Deref for SharedString {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer.bytes[self.range()]
    }
}

impl Drop for SharedString {
    fn drop(&mut self) {
        if Arc::strong_count(&self.buffer) > 1 {
            let before = self.buffer.orphaned_bytes.swap(self.capacity(), Relaxed);
            ORPHANED_BYTES.fetch_add(self.capacity() - before, Relaxed);
        }
    }
}

/// A reader's hold on a part of a buffer.
#[derive(Clone)]
pub struct Excerpt {
    buffer: Arc<Buffer>,
    range: Range<usize>,
}

impl Excerpt {
    /// Makes `part` a string where it lies, if that is in this buffer and a copy would take no less memory.
    pub fn adopt(&self, part: &[u8]) -> Option<SharedString> {
        let bytes = &self.buffer.bytes;
        let start = part.as_ptr().addr().checked_sub(bytes.as_ptr().addr())?;
        bytes.get(start..)?.get(..part.len())?;
        if footprint(bytes.capacity()) > footprint(part.len()) + part.len() / 64 {
            return None;
        }
        Some(SharedString {
            start: start.try_into().ok()?,
            len: part.len().try_into().ok()?,
            buffer: Arc::clone(&self.buffer),
        })
    }

    /// The whole buffer, unless someone else holds it.
    pub fn try_into_vec(mut self) -> Result<Vec<u8>, Self> {
        match Arc::get_mut(&mut self.buffer) {
            Some(buffer) => Ok(std::mem::take(&mut buffer.bytes)),
            None => Err(self),
        }
    }

    /// Of the whole buffer.
    pub fn capacity(&self) -> usize {
        self.buffer.bytes.capacity()
    }

    /// Whether the string has left its key.
    pub fn is_orphaned(&self) -> bool {
        self.buffer.orphaned_bytes.load(Relaxed) > 0
    }
}

impl From<Vec<u8>> for Excerpt {
    fn from(bytes: Vec<u8>) -> Self {
        let (range, orphaned_bytes) = (0..bytes.len(), AtomicUsize::new(0));
        Self {
            buffer: Arc::new(Buffer {
                bytes,
                orphaned_bytes,
            }),
            range,
        }
    }
}

impl Deref for Excerpt {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer.bytes[self.range.clone()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_part_that_nearly_fills_the_buffer_is_adopted() {
        let bytes: Vec<u8> = (0..1_000_000).map(|index| index as u8).collect();
        let request = Excerpt::from(bytes.clone());
        assert!(request.adopt(&bytes[30..]).is_none());
        assert!(request.adopt(&request[..500_000]).is_none());
        let mut string = request.adopt(&request[30..999_000]).unwrap();
        assert!(string.get_mut().is_none());
        assert!(request.try_into_vec().is_err());
        assert_eq!(string.get_mut().unwrap(), &bytes[30..999_000]);
        assert_eq!(string.into_vec(), bytes[30..999_000]);
    }

    #[test]
    fn a_reader_keeps_the_bytes_that_it_was_given() {
        let string = SharedString::take(&mut b"abcdef".to_vec()).unwrap();
        let excerpt = string.excerpt(1..4);
        assert!(!excerpt.is_orphaned());
        string.into_vec().fill(0);
        assert!(excerpt.is_orphaned() && &*excerpt == b"bcd");
    }
}
