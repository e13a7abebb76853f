//! What a client has sent that has not run yet.

use std::io;
use std::ops::Deref;

use crate::resp::Progress;
use crate::shared_bytes::Excerpt;

pub(super) const READ_BYTES: usize = 64 << 10;
/// Room past the end of a request, so that the read falls short and shows the socket drained.
const SLACK_BYTES: usize = 1 << 10;
/// A longer read would hold up the other clients.
const MAX_READ_BYTES: usize = 1 << 20;
/// A buffer may leap to this many times what has arrived, up to this size, to spare the copies of doubling.
const LEAP: usize = 32;
const MAX_LEAP_BYTES: usize = 2 << 20;

/// A client's buffer while its requests run.
pub enum LentInput {
    Own(Vec<u8>),
    /// A large one, which a key may keep as its value.
    Offered(Excerpt),
}

impl Deref for LentInput {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Own(bytes) => bytes,
            Self::Offered(bytes) => bytes,
        }
    }
}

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

    /// Makes room for the next read, and returns its size. For a big argument the buffer grows
    /// as bytes arrive, but never far past the argument's end.
    pub(super) fn prepare_read(&mut self) -> io::Result<usize> {
        let held = self.unread_bytes();
        let missing = self.progress.needed_bytes.saturating_sub(held);
        let room = self.buffer.capacity() - self.buffer.len();
        if missing > 0 && room > missing.min(READ_BYTES) {
            return Ok(room.min(missing + READ_BYTES).min(MAX_READ_BYTES));
        }
        // The options that follow a big argument fit the slack.
        if held > READ_BYTES && room > missing + SLACK_BYTES / 4 && room < READ_BYTES {
            return Ok(room);
        }
        // Among many arguments, growing to fit each one exactly would copy the rest each time.
        if missing == 0 || self.progress.argument_bytes() <= held / 4 {
            // A buffer that an earlier large request left roomy takes the next one in one read.
            return Ok(room.clamp(READ_BYTES, 4 * READ_BYTES));
        }
        let step = held.max((held * LEAP).clamp(READ_BYTES, MAX_LEAP_BYTES));
        // The last step is never a short one, which would leave no room for the slack.
        let wanted = if missing <= step + READ_BYTES {
            missing + SLACK_BYTES
        } else {
            step
        };
        self.buffer.try_reserve_exact(wanted)?;
        Ok(wanted.min(MAX_READ_BYTES))
    }
}
