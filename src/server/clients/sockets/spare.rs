//! Buffers that clients borrow for a turn.

use crate::resp::Reply;

/// Empty buffers, ready for the next client that needs one.
#[derive(Default)]
pub struct SpareBuffers {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

impl SpareBuffers {
    const MAX_COUNT: usize = 256;
    const MAX_BUFFER_BYTES: usize = 256 << 10;
    const MAX_BYTES: usize = 2 << 20;

    #[inline]
    pub fn take(&mut self) -> Vec<u8> {
        let buffer = self.buffers.pop().unwrap_or_default();
        self.bytes -= buffer.capacity();
        buffer
    }

    #[inline]
    pub fn lend_to(&mut self, reply: &mut Reply) {
        if reply.capacity() == 0 {
            reply.swap_buffer(self.take());
        }
    }

    #[inline]
    pub fn give(&mut self, mut buffer: Vec<u8>) {
        let has_room = self.bytes < Self::MAX_BYTES && self.buffers.len() < Self::MAX_COUNT;
        if has_room && (1..=Self::MAX_BUFFER_BYTES).contains(&buffer.capacity()) {
            buffer.clear();
            self.bytes += buffer.capacity();
            self.buffers.push(buffer);
        }
    }

    /// For a buffer that a key has kept. The next request may well be as large, and then takes one read.
    pub fn replace_one(&mut self, capacity: usize) {
        if capacity <= Self::MAX_BUFFER_BYTES {
            self.give(Vec::with_capacity(capacity));
        }
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes
    }

    /// Lets go of what a burst left behind.
    pub fn trim(&mut self) {
        (0..self.buffers.len() / 2).for_each(|_| drop(self.take()));
    }
}
