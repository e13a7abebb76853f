//! A read buffer that lends out runs of any length, and knows its offset and checksum.

use std::io::{self, Read};

use crc_fast::{CrcAlgorithm, Digest};

const FIRST_SIZE: usize = 1 << 10;
/// Small enough to stay in the processor's cache between being read and being parsed.
const USUAL_SIZE: usize = 128 << 10;

/// Reads from its source only when it must have more, so a socket is never waited on for bytes
/// past the end of what is being parsed. The source must block.
pub struct Input<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// `buffer[start..end]` is unread.
    start: usize,
    end: usize,
    /// How many bytes came before those in the buffer, and their CRC-64.
    dropped: u64,
    digest: Digest,
}

impl<'a> Input<'a> {
    pub fn new(source: impl Read + 'a) -> Self {
        Self {
            source: Box::new(source),
            buffer: Vec::new(),
            start: 0,
            end: 0,
            dropped: 0,
            digest: Digest::new(CrcAlgorithm::Crc64Redis),
        }
    }

    /// How many bytes have been consumed.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.dropped + self.start as u64
    }

    /// What was taken from the source but not consumed.
    #[inline]
    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Whether what comes next is a snapshot, as at the head of some append-only files.
    pub fn is_rdb(&mut self) -> io::Result<bool> {
        self.fill(b"VALKEY".len())?;
        let signatures = [&b"REDIS"[..], b"VALKEY", b"VCS"];
        Ok(signatures
            .iter()
            .any(|head| self.unread().starts_with(head)))
    }

    #[inline]
    pub(super) fn take(&mut self, count: usize) -> io::Result<&[u8]> {
        if self.end - self.start < count && !self.fill(count)? {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.start += count;
        Ok(&self.buffer[self.start - count..self.start])
    }

    /// The CRC-64 of everything consumed.
    pub(super) fn checksum(&mut self) -> u64 {
        self.drop_consumed();
        self.digest.finalize()
    }

    /// Reads until `count` bytes are unread. Returns false if the source ends first.
    #[cold]
    pub(super) fn fill(&mut self, count: usize) -> io::Result<bool> {
        self.drop_consumed();
        while self.end < count {
            let size = self.buffer.len();
            if self.end == size || (size < USUAL_SIZE && self.dropped >= size as u64) {
                let doubled =
                    (size * 2).clamp(FIRST_SIZE, count.max(size).saturating_add(USUAL_SIZE));
                self.buffer.try_reserve_exact(doubled - size)?;
                self.buffer.resize(doubled, 0);
            }
            // A buffer that grew for one large value is still read a little at a time.
            let limit = self.buffer.len().min(count.saturating_add(USUAL_SIZE));
            match self.source.read(&mut self.buffer[self.end..limit]) {
                Ok(0) => return Ok(false),
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }

    fn drop_consumed(&mut self) {
        self.digest.update(&self.buffer[..self.start]);
        self.buffer.copy_within(self.start..self.end, 0);
        self.dropped += self.start as u64;
        (self.start, self.end) = (0, self.end - self.start);
    }
}
