//! What a client has yet to be sent.
//!
//! Replies are written into one buffer, which is usually sent whole and then reused by another
//! client. What a socket does not take joins a queue of chunks, so nothing is ever moved.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Write};
use std::time::Duration;

use crate::config::OutputLimit;
use crate::resp::{Protocol, Reply};

/// While the socket is full, the buffer joins the queue when it reaches this size.
const CHUNK_BYTES: usize = 16 << 10;
const CHUNKS_PER_WRITE: usize = 64;

pub struct Output {
    pub reply: Reply,
    queue: VecDeque<Vec<u8>>,
    /// What is unsent in the queue, and what is sent of its first chunk.
    queued_bytes: usize,
    front_sent: usize,
    /// The socket is full, and the loop will say when it no longer is.
    pub awaits_room: bool,
    pub(super) listed: bool,
    over_soft_limit_since: Option<Duration>,
    pub sent_bytes: u64,
    /// For a replica: what it has yet to be given of the stream, which all replicas share.
    pub shared_bytes: usize,
    /// Its share of the room for replies, and the uptime at which its socket last took anything.
    pub(super) counted_bytes: usize,
    pub(super) last_taken: Duration,
}

impl Default for Output {
    fn default() -> Self {
        Self {
            reply: Reply::new(Protocol::Resp2),
            queue: VecDeque::new(),
            queued_bytes: 0,
            front_sent: 0,
            awaits_room: false,
            listed: false,
            over_soft_limit_since: None,
            sent_bytes: 0,
            shared_bytes: 0,
            counted_bytes: 0,
            last_taken: Duration::ZERO,
        }
    }
}

impl Output {
    #[inline]
    pub fn pending_bytes(&self) -> usize {
        self.queued_bytes + self.reply.len()
    }

    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.pending_bytes() + self.shared_bytes
    }

    /// A short reply is charged by its length, since its buffer is only borrowed.
    pub fn heap_bytes(&self) -> usize {
        self.queued_bytes + self.front_sent + self.reply.capacity().min(2 * self.reply.len())
    }

    /// At least what its buffers take: the allocator rounds large ones up by as much as a quarter.
    pub(super) fn allocated_bytes(&self) -> usize {
        (self.queued_bytes + self.front_sent + self.reply.capacity()) / 4 * 5
    }

    pub fn chunk_count(&self) -> usize {
        self.queue.len() + usize::from(!self.reply.is_empty())
    }

    /// Whether `pending_bytes` of output break the limit.
    #[inline]
    pub fn exceeds(&mut self, pending_bytes: u64, limit: OutputLimit, uptime: Duration) -> bool {
        if limit.soft == 0 || pending_bytes < limit.soft {
            self.over_soft_limit_since = None;
        } else if (uptime - *self.over_soft_limit_since.get_or_insert(uptime)).as_secs()
            > limit.soft_seconds
        {
            return true;
        }
        limit.hard > 0 && pending_bytes >= limit.hard
    }

    fn seal(&mut self) {
        let mut chunk = self.reply.swap_buffer(Vec::new());
        if !chunk.is_empty() {
            chunk.shrink_to_fit();
            self.queued_bytes += chunk.len();
            self.queue.push_back(chunk);
        }
    }

    pub fn seal_if_large(&mut self) {
        if self.reply.len() >= CHUNK_BYTES {
            self.seal();
        }
    }

    /// Makes one write. Returns how much it sent, and whether that was all it offered.
    #[inline]
    pub fn write_to(&mut self, socket: &mut impl Write) -> io::Result<(usize, bool)> {
        if self.queue.is_empty() {
            let sent = socket.write(self.reply.as_bytes())?;
            let whole = sent == self.reply.len();
            if whole {
                self.reply.truncate(0);
            } else {
                self.seal();
                self.advance(sent);
            }
            return Ok((sent, whole));
        }
        self.seal();
        let mut slices: Vec<_> = self
            .queue
            .iter()
            .take(CHUNKS_PER_WRITE)
            .map(|chunk| IoSlice::new(chunk))
            .collect();
        slices[0].advance(self.front_sent);
        let offered: usize = slices.iter().map(|slice| slice.len()).sum();
        let sent = socket.write_vectored(&slices)?;
        self.advance(sent);
        Ok((sent, sent == offered))
    }

    fn advance(&mut self, sent: usize) {
        self.queued_bytes -= sent;
        self.front_sent += sent;
        while let Some(chunk) = self
            .queue
            .pop_front_if(|chunk| chunk.len() <= self.front_sent)
        {
            self.front_sent -= chunk.len();
        }
        if self.queue.is_empty() {
            self.queue = VecDeque::new();
        }
    }
}
