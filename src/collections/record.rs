//! A key and a payload in one pooled allocation: the item of large sets, hashes and sorted sets.
//!
//! The layout is `key length, payload length, key, payload`. The lengths take a byte each; if one
//! does not fit, a marker byte is followed by both as `usize`.

use std::slice;

use super::mover::{Compact, Mover};
use super::pool::{self, Block};
use super::table::Keyed;
use crate::sys::memory::prefetch;

const WIDE: u8 = u8::MAX;
const WIDE_HEADER_BYTES: usize = 1 + size_of::<[usize; 2]>();

pub struct Record(Block);

impl Record {
    /// The payload is the parts, joined.
    #[inline]
    pub fn new(key: &[u8], payload: &[&[u8]]) -> Self {
        let lengths = [key.len(), payload.iter().map(|part| part.len()).sum()];
        let narrow = lengths.iter().all(|&len| len < usize::from(WIDE));
        let header = if narrow { 2 } else { WIDE_HEADER_BYTES };
        let block = Block::new(header + lengths[0] + lengths[1]);
        let start = block.as_ptr();
        // SAFETY: the block has room for the header and every part.
        unsafe {
            if narrow {
                start.cast::<[u8; 2]>().write(lengths.map(|len| len as u8));
            } else {
                start.write(WIDE);
                start.add(1).cast::<[usize; 2]>().write_unaligned(lengths);
            }
            let mut end = start.add(header);
            for part in [key].iter().chain(payload) {
                end.copy_from_nonoverlapping(part.as_ptr(), part.len());
                end = end.add(part.len());
            }
        }
        Self(block)
    }

    /// The lengths of the header, the key and the payload.
    #[inline]
    fn lengths(&self) -> [usize; 3] {
        let start = self.0.as_ptr();
        // SAFETY: `new` wrote one of the two headers.
        unsafe {
            if start.read() == WIDE {
                let [key, payload] = start.add(1).cast::<[usize; 2]>().read_unaligned();
                [WIDE_HEADER_BYTES, key, payload]
            } else {
                [2, start.read().into(), start.add(1).read().into()]
            }
        }
    }

    #[inline]
    pub fn payload(&self) -> &[u8] {
        let [header, key, payload] = self.lengths();
        // SAFETY: the payload follows the key, and lives as long as the record.
        unsafe { slice::from_raw_parts(self.0.as_ptr().add(header + key), payload) }
    }

    #[inline]
    pub fn payload_mut(&mut self) -> &mut [u8] {
        let [header, key, payload] = self.lengths();
        // SAFETY: as in `payload`, and the record is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.0.as_ptr().add(header + key), payload) }
    }

    /// For an owner that must do more than [`Compact::compact`] when the record moves.
    pub(super) fn should_move(&self, mover: &mut Mover) -> bool {
        // SAFETY: the record owns the block, which was allocated with this length.
        unsafe { mover.wants_block(&self.0, self.lengths().iter().sum()) }
    }

    pub fn heap_bytes(&self) -> usize {
        pool::footprint(self.lengths().iter().sum())
    }
}

impl Keyed for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        let [header, key, _] = self.lengths();
        // SAFETY: the key follows the header, and lives as long as the record.
        unsafe { slice::from_raw_parts(self.0.as_ptr().add(header), key) }
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        Self::new(self.key(), &[self.payload()])
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let len = self.lengths().iter().sum();
        // SAFETY: the record owns the block, which was allocated with this length.
        unsafe { self.0.free(len) };
    }
}

impl Compact for Record {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        let len = self.lengths().iter().sum();
        // SAFETY: the record owns the block, which was allocated with this length.
        unsafe { mover.block(&mut self.0, len) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_keys_and_payloads_on_both_sides_of_each_limit() {
        let lengths = [0, 1, 254, 255, 256, 5000];
        for (key, payload) in lengths.iter().flat_map(|&k| lengths.map(|p| (k, p))) {
            let (key, payload) = (vec![1; key], vec![2; payload]);
            let (front, back) = payload.split_at(payload.len() / 2);
            let record = Record::new(&key, &[front, back]).clone();
            assert_eq!((record.key(), record.payload()), (&key[..], &payload[..]));
        }
    }
}
