//! What a client has yet to be sent.
//!
//! Replies are written into one buffer, which is usually sent whole and then reused by another
//! client. What a socket does not take joins a queue of chunks, so nothing is ever moved.
//! A large string is a chunk of its own, which is sent from where its key has it.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Write};
use std::ops::Deref;
use std::time::Duration;

use smallvec::SmallVec;

use crate::config::OutputLimit;
use crate::resp::{Protocol, Reply};
use crate::shared_bytes::Excerpt;

/// While the socket is full, the buffer joins the queue when it reaches this size.
const CHUNK_BYTES: usize = 16 << 10;
const CHUNKS_PER_WRITE: usize = 64;
/// A reader that keeps up never fills its socket, and must not have the loop to itself.
const BYTES_PER_WRITE: usize = 2 << 20;

enum Chunk {
    Own(Vec<u8>),
    Shared(Excerpt),
}

impl Deref for Chunk {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Own(bytes) => bytes,
            Self::Shared(string) => string,
        }
    }
}

pub struct Output {
    pub reply: Reply,
    queue: VecDeque<Chunk>,
    /// What is unsent in the queue, and what is sent of its first chunk.
    queued_bytes: usize,
    front_sent: usize,
    /// The whole length of the shared strings in the queue.
    queued_string_bytes: usize,
    /// The socket is full, and the loop will say when it no longer is.
    pub awaits_room: bool,
    pub(super) listed: bool,
    over_soft_limit_since: Option<Duration>,
    pub sent_bytes: u64,
    /// For a replica: what it has yet to be given of the stream, which all replicas share.
    pub shared_bytes: usize,
    /// Its share of the room for replies, and how much of that is shared strings.
    pub(super) counted_bytes: usize,
    pub(super) counted_string_bytes: usize,
    /// The uptime at which its socket last took anything.
    pub(super) last_taken: Duration,
}

impl Default for Output {
    fn default() -> Self {
        Self {
            reply: Reply::new(Protocol::Resp2),
            queue: VecDeque::new(),
            queued_bytes: 0,
            front_sent: 0,
            queued_string_bytes: 0,
            awaits_room: false,
            listed: false,
            over_soft_limit_since: None,
            sent_bytes: 0,
            shared_bytes: 0,
            counted_bytes: 0,
            counted_string_bytes: 0,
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

    /// The strings that it shares with keys, or once did.
    #[inline]
    pub fn string_bytes(&self) -> usize {
        self.queued_string_bytes + self.reply.shared_bytes()
    }

    /// Those of them that have left their keys.
    pub fn orphaned_bytes(&self) -> usize {
        let queued = self.queue.iter().filter_map(|chunk| match chunk {
            Chunk::Own(_) => None,
            Chunk::Shared(string) => Some(string),
        });
        let strings = queued.chain(self.reply.shared_strings());
        strings
            .filter(|string| string.is_orphaned())
            .map(|string| string.len())
            .sum()
    }

    fn own_queued_bytes(&self) -> usize {
        self.queued_bytes + self.front_sent - self.queued_string_bytes
    }

    /// Without shared strings. A short reply is charged by its length, since its buffer is only borrowed.
    pub fn heap_bytes(&self) -> usize {
        self.own_queued_bytes() + self.reply.capacity().min(2 * self.reply.as_bytes().len())
    }

    /// At least what its own buffers take: the allocator rounds large ones up by as much as a quarter.
    pub(super) fn allocated_bytes(&self) -> usize {
        (self.own_queued_bytes() + self.reply.capacity()) / 4 * 5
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

    fn enqueue(&mut self, chunk: Chunk) {
        self.queued_bytes += chunk.len();
        self.queue.push_back(chunk);
    }

    /// Moves the reply to the queue.
    fn seal(&mut self) {
        if self.reply.shared_bytes() > 0 {
            self.seal_in_pieces();
        } else if !self.reply.is_empty() {
            let mut bytes = self.reply.swap_buffer(Vec::new());
            bytes.shrink_to_fit();
            self.enqueue(Chunk::Own(bytes));
        }
    }

    /// What lies between the shared strings is copied, and the buffer is kept.
    fn seal_in_pieces(&mut self) {
        let mut start = 0;
        for (end, string) in self.reply.take_shared_strings() {
            self.enqueue(Chunk::Own(self.reply.as_bytes()[start..end].to_vec()));
            self.queued_string_bytes += string.len();
            self.enqueue(Chunk::Shared(string));
            start = end;
        }
        self.enqueue(Chunk::Own(self.reply.as_bytes()[start..].to_vec()));
        self.reply.truncate(0);
        if self.reply.capacity() > 4 * CHUNK_BYTES {
            self.reply.swap_buffer(Vec::new());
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
        if self.queue.is_empty()
            && self.reply.shared_bytes() == 0
            && self.reply.len() <= BYTES_PER_WRITE
        {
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
        self.write_queue_to(socket)
    }

    #[inline(never)]
    fn write_queue_to(&mut self, socket: &mut impl Write) -> io::Result<(usize, bool)> {
        self.seal();
        let (mut slices, mut offered) = (SmallVec::<[_; CHUNKS_PER_WRITE]>::new(), 0);
        for chunk in self.queue.iter().take(CHUNKS_PER_WRITE) {
            let unsent = &chunk[if slices.is_empty() {
                self.front_sent
            } else {
                0
            }..];
            let len = unsent.len().min(BYTES_PER_WRITE - offered);
            slices.push(IoSlice::new(&unsent[..len]));
            offered += len;
            if offered == BYTES_PER_WRITE {
                break;
            }
        }
        let sent = socket.write_vectored(&slices)?;
        drop(slices);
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
            if let Chunk::Shared(string) = chunk {
                self.queued_string_bytes -= string.len();
            }
        }
        if self.queue.is_empty() {
            self.queue = VecDeque::new();
        }
    }
}
