//! Sockets: accepting connections, reading requests, writing replies, and closing.
//!
//! A client gets one read and one write a turn. Buffers are borrowed for the turn, so an idle
//! client holds none.

mod accept;
mod batch;
mod certificates;
mod close;
mod connection;
mod listeners;
mod read;
mod tls;
mod write;

use crate::resp::Reply;
use batch::Batch;
pub use certificates::Certificates;
pub use connection::Connection;
pub use listeners::{Backlog, ListenError, Listeners, Transport};
pub use read::Input;

/// What the sockets share.
pub struct Net {
    pub listeners: Listeners,
    pub certificates: Certificates,
    pub spare_input: SpareBuffers,
    pub spare_output: SpareBuffers,
    spare_batch: Batch<'static>,
}

impl Net {
    pub fn new(certificates: Certificates) -> Self {
        Self {
            listeners: Listeners::default(),
            certificates,
            spare_input: SpareBuffers::default(),
            spare_output: SpareBuffers::default(),
            spare_batch: Batch::default(),
        }
    }
}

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
    fn take(&mut self) -> Vec<u8> {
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
    fn give(&mut self, mut buffer: Vec<u8>) {
        let has_room = self.bytes < Self::MAX_BYTES && self.buffers.len() < Self::MAX_COUNT;
        if has_room && (1..=Self::MAX_BUFFER_BYTES).contains(&buffer.capacity()) {
            buffer.clear();
            self.bytes += buffer.capacity();
            self.buffers.push(buffer);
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
