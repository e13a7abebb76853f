//! A sorted array of integers in Redis's byte layout: width (4 bytes), count (4), the members.
//!
//! Members ascend strictly. All have the width of the widest ever added: 2, 4 or 8 bytes.

use super::buffer::{Buffer, Exact};
use super::mover::{Compact, Mover};

const HEADER_SIZE: usize = 8;

#[derive(Clone)]
pub struct IntSet {
    buffer: Exact,
}

impl Default for IntSet {
    fn default() -> Self {
        Self {
            buffer: Exact::copy_of(&[2, 0, 0, 0, 0, 0, 0, 0]),
        }
    }
}

impl IntSet {
    /// The most members that the buffer can hold at any width.
    pub const MAX_LEN: usize = 1 << 28;

    /// Copies an intset from a file or a client, after checking its size and order.
    pub fn from_untrusted(bytes: &[u8]) -> Option<Self> {
        let (width, rest) = bytes.split_first_chunk()?;
        let (len, members) = rest.split_first_chunk()?;
        let (width, len) = (
            u32::from_le_bytes(*width) as usize,
            u32::from_le_bytes(*len) as usize,
        );
        if !matches!(width, 2 | 4 | 8) || len > Self::MAX_LEN || members.len() != width * len {
            return None;
        }
        let set = Self {
            buffer: Exact::copy_of(bytes),
        };
        set.iter().is_sorted_by(|a, b| a < b).then_some(set)
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    pub fn len(&self) -> usize {
        (self.as_bytes().len() - HEADER_SIZE) >> self.width().trailing_zeros()
    }

    pub fn get(&self, index: usize) -> i64 {
        let members = &self.as_bytes()[HEADER_SIZE..];
        match self.width() {
            2 => i16::from_le_bytes(members.as_chunks().0[index]).into(),
            4 => i32::from_le_bytes(members.as_chunks().0[index]).into(),
            _ => i64::from_le_bytes(members.as_chunks().0[index]),
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = i64> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn contains(&self, member: i64) -> bool {
        self.search(member).is_ok()
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: i64) -> bool {
        let Err(index) = self.search(member) else {
            return false;
        };
        if width_of(member) > self.width() {
            self.widen(width_of(member));
        }
        let width = self.width();
        let offset = HEADER_SIZE + index * width;
        self.buffer
            .splice(offset..offset, width)
            .copy_from_slice(&member.to_le_bytes()[..width]);
        self.write_len();
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: i64) -> bool {
        let Ok(index) = self.search(member) else {
            return false;
        };
        let offset = HEADER_SIZE + index * self.width();
        self.buffer.splice(offset..offset + self.width(), 0);
        self.write_len();
        true
    }

    fn width(&self) -> usize {
        self.as_bytes()[0].into()
    }

    fn search(&self, member: i64) -> Result<usize, usize> {
        let members = &self.as_bytes()[HEADER_SIZE..];
        match self.width() {
            2 => members
                .as_chunks()
                .0
                .binary_search_by_key(&member, |m| i16::from_le_bytes(*m).into()),
            4 => members
                .as_chunks()
                .0
                .binary_search_by_key(&member, |m| i32::from_le_bytes(*m).into()),
            _ => members
                .as_chunks()
                .0
                .binary_search_by_key(&member, |m| i64::from_le_bytes(*m)),
        }
    }

    fn widen(&mut self, width: usize) {
        let mut bytes = self.as_bytes()[..HEADER_SIZE].to_vec();
        bytes[0] = width as u8;
        for member in self.iter() {
            bytes.extend_from_slice(&member.to_le_bytes()[..width]);
        }
        self.buffer = Exact::copy_of(&bytes);
    }

    fn write_len(&mut self) {
        let len = self.len() as u32;
        self.buffer.bytes_mut()[4..HEADER_SIZE].copy_from_slice(&len.to_le_bytes());
    }
}

fn width_of(member: i64) -> usize {
    match member {
        -0x8000..=0x7fff => 2,
        -0x8000_0000..=0x7fff_ffff => 4,
        _ => 8,
    }
}

impl Compact for IntSet {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        self.buffer.compact(mover);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::prelude::*;

    use super::*;

    #[test]
    fn behaves_as_an_ordered_set_across_widths() {
        for seed in 0..50 {
            let mut rng = StdRng::seed_from_u64(seed);
            let (mut set, mut model) = (IntSet::default(), BTreeSet::new());
            for step in 0..400 {
                let member = rng.random_range(-20..20i64) << rng.random_range(0..=step / 7);
                if rng.random_bool(0.6) {
                    assert_eq!(set.insert(member), model.insert(member));
                } else {
                    assert_eq!(set.remove(member), model.remove(&member));
                }
                assert_eq!(set.contains(member), model.contains(&member));
            }
            let copy = IntSet::from_untrusted(set.as_bytes()).unwrap();
            assert!(copy.iter().eq(model));
        }
    }

    #[test]
    fn refuses_damaged_bytes() {
        assert!(IntSet::from_untrusted(&[2, 0, 0, 0, 2, 0, 0, 0, 1, 0, 2, 0]).is_some());
        for damaged in [
            &[2, 0, 0, 0, 2, 0, 0, 0, 2, 0, 1, 0][..],
            &[2, 0, 0, 0, 2, 0, 0, 0, 1, 0, 1, 0],
            &[2, 0, 0, 0, 3, 0, 0, 0, 1, 0, 2, 0],
            &[1, 0, 0, 0, 2, 0, 0, 0, 1, 2],
            &[2, 0, 0],
        ] {
            assert!(IntSet::from_untrusted(damaged).is_none(), "{damaged:?}");
        }
    }
}
