//! The replication stream's recent past: one buffer that the backlog and every replica share.
//!
//! Offsets count the bytes of the stream. A replica is just an offset into this buffer.

use std::collections::VecDeque;

const BLOCK_BYTES: usize = 16 << 10;
/// Dropping a huge backlog is spread over turns.
const BLOCKS_DROPPED_PER_TRIM: usize = 256;

pub struct Backlog {
    /// All but the last are full.
    blocks: VecDeque<Vec<u8>>,
    start: u64,
    len: u64,
}

impl Backlog {
    pub fn starting_at(start: u64) -> Self {
        Self {
            blocks: VecDeque::new(),
            start,
            len: 0,
        }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    #[cfg(test)]
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn heap_bytes(&self) -> u64 {
        (self.blocks.len() * BLOCK_BYTES + self.blocks.capacity() * size_of::<Vec<u8>>()) as u64
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        self.len += bytes.len() as u64;
        while !bytes.is_empty() {
            match self
                .blocks
                .back_mut()
                .filter(|last| last.len() < BLOCK_BYTES)
            {
                Some(last) => {
                    let (fitting, rest) = bytes.split_at(bytes.len().min(BLOCK_BYTES - last.len()));
                    last.extend_from_slice(fitting);
                    bytes = rest;
                }
                None => self.blocks.push_back(Vec::with_capacity(BLOCK_BYTES)),
            }
        }
    }

    /// The stream from `offset` on, in pieces.
    pub fn read_from(&self, offset: u64) -> impl Iterator<Item = &[u8]> {
        let skipped = (offset - self.start) as usize;
        let mut within_block = skipped % BLOCK_BYTES;
        self.blocks
            .range(skipped / BLOCK_BYTES..)
            .map(move |block| &block[std::mem::take(&mut within_block)..])
    }

    /// Drops whole blocks that lie before `offset`.
    pub fn trim_before(&mut self, offset: u64) {
        let blocks =
            (offset.saturating_sub(self.start) as usize / BLOCK_BYTES).min(BLOCKS_DROPPED_PER_TRIM);
        self.blocks.drain(..blocks);
        self.start += (blocks * BLOCK_BYTES) as u64;
        self.len -= (blocks * BLOCK_BYTES) as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_back_from_any_offset_that_is_kept() {
        let stream: Vec<u8> = (0..5 * BLOCK_BYTES)
            .map(|index| (index % 251) as u8)
            .collect();
        let mut backlog = Backlog::starting_at(1000);
        stream.chunks(7001).for_each(|chunk| backlog.append(chunk));
        backlog.trim_before(1000 + BLOCK_BYTES as u64 + 5);
        assert_eq!(
            (backlog.start(), backlog.len()),
            (1000 + BLOCK_BYTES as u64, 4 * BLOCK_BYTES as u64)
        );
        for skipped in [
            BLOCK_BYTES,
            BLOCK_BYTES + 5,
            3 * BLOCK_BYTES - 1,
            stream.len(),
        ] {
            let read: Vec<_> = backlog.read_from(1000 + skipped as u64).collect();
            assert_eq!(read.concat(), stream[skipped..]);
        }
    }
}
