//! What a client has sent that has not run yet.

use std::io;

use crate::resp::Progress;

pub(super) const READ_BYTES: usize = 64 << 10;
/// Room past the end of a request, so that the read falls short and shows the socket drained.
const SLACK_BYTES: usize = 1 << 10;

#[derive(Default)]
pub struct Input {
    pub(super) buffer: Vec<u8>,
    /// Where the first request that has not run starts.
    pub(super) start: usize,
    pub progress: Progress,
    /// Whole requests may be left from an earlier turn.
    pub(super) backlog: bool,
    /// The socket may have more to read.
    pub(super) readable: bool,
    pub(super) needs_draining: bool,
    /// The peer has sent all it will.
    pub(super) ended: bool,
    pub(super) listed: bool,
    /// The length and capacity of the buffer while it is lent out.
    pub(super) lent: (usize, usize),
    pub received_bytes: u64,
    pub reads: u64,
    pub batches: u64,
    pub batched_requests: u64,
}

impl Input {
    /// For a connection that has been read before it became a client.
    pub fn start_with(&mut self, bytes: Vec<u8>) {
        (
            self.buffer,
            self.backlog,
            self.readable,
            self.needs_draining,
        ) = (bytes, true, true, false);
    }

    #[inline]
    pub fn count_batch(&mut self, requests: u64) {
        self.batches += 1;
        self.batched_requests += requests;
    }

    pub fn unread_bytes(&self) -> usize {
        self.buffer.len() + self.lent.0 - self.start
    }

    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity() + self.lent.1
    }

    /// A short request is charged by its length, since its buffer is only borrowed.
    pub fn charged_bytes(&self) -> usize {
        self.heap_bytes().min(2 * self.unread_bytes())
    }

    /// Makes room for the next read, and returns its size. For a big argument the buffer doubles
    /// as bytes arrive, but never far past the argument's end.
    pub(super) fn prepare_read(&mut self) -> io::Result<usize> {
        let held = self.unread_bytes();
        let missing = self.progress.needed_bytes.saturating_sub(held);
        let room = self.buffer.capacity() - self.buffer.len();
        if missing > 0 && room > missing.min(READ_BYTES) {
            return Ok(room.min(missing + READ_BYTES));
        }
        // Among many arguments, growing to fit each one exactly would copy the rest each time.
        if missing == 0 || self.progress.argument_bytes() <= held / 4 {
            // A buffer that an earlier large request left roomy takes the next one in one read.
            return Ok(room.clamp(READ_BYTES, 4 * READ_BYTES));
        }
        let wanted = (missing + SLACK_BYTES).min(held.max(READ_BYTES));
        self.buffer.try_reserve_exact(wanted)?;
        Ok(wanted)
    }
}
