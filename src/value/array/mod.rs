//! Arrays: strings at indexes from 0 to 2^64 - 2, most of which may be empty.
//!
//! The indexes are cut into slices of equal size, and only slices with elements exist.

mod cell;
mod directory;
mod slice;
#[cfg(test)]
mod tests;

use std::ops::{Range, RangeInclusive};

use cell::Cell;
use directory::Directory;
pub use slice::Slice;

use super::{Limits, Text, estimate_total};
use crate::collections::mover::{Cursor, Mover};
use crate::text::format_f64;

/// The element that Redis means by a double: its shortest form, never without a point or an exponent.
pub fn format_float(number: f64) -> Vec<u8> {
    let mut text = format_f64(number).to_vec();
    if number.is_finite() && !text.iter().any(|byte| matches!(byte, b'.' | b'e')) {
        text.extend(b".0");
    }
    text
}

#[derive(Clone, Default)]
pub struct Array {
    slices: Directory,
    /// The log of the size of a slice, chosen when the first element is set.
    slice_bits: u32,
    count: usize,
    end: u64,
    /// Where ARINSERT and ARRING write next.
    pub cursor: u64,
}

impl Array {
    pub const MAX_INDEX: u64 = u64::MAX - 1;

    /// How many positions are not empty.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// One more than the highest index in use.
    #[inline]
    pub fn end(&self) -> u64 {
        self.end
    }

    #[inline]
    pub fn slice_size(&self) -> usize {
        1 << self.slice_bits
    }

    pub fn slices(&self) -> impl Iterator<Item = &Slice> {
        self.slices.range(0..=u64::MAX).map(|(_, slice)| slice)
    }

    pub fn slice_count(&self) -> usize {
        self.slices.len()
    }

    /// The number of an index's slice, and its offset there.
    #[inline]
    fn locate(&self, index: u64) -> (u64, u16) {
        (
            index >> self.slice_bits,
            (index & (self.slice_size() as u64 - 1)) as u16,
        )
    }

    /// The offsets of a slice that lie within `indexes`, which must reach it.
    fn offsets(&self, number: u64, indexes: &RangeInclusive<u64>) -> Range<usize> {
        let (base, last) = (number << self.slice_bits, self.slice_size() as u64 - 1);
        indexes.start().saturating_sub(base) as usize..(indexes.end() - base).min(last) as usize + 1
    }

    fn numbers(&self, indexes: &RangeInclusive<u64>) -> RangeInclusive<u64> {
        self.locate(*indexes.start()).0..=self.locate(*indexes.end()).0
    }

    #[inline]
    pub fn get(&self, index: u64) -> Option<Text<'_>> {
        let (number, offset) = self.locate(index);
        self.slices.get(number)?.get(offset)?.text()
    }

    /// Returns whether the position was empty.
    #[inline]
    pub fn set(&mut self, index: u64, value: &[u8], limits: &Limits) -> bool {
        assert!(index <= Self::MAX_INDEX);
        if self.count == 0 {
            self.slice_bits = limits.array_slice_size.ilog2();
        }
        let ((number, offset), size) = (self.locate(index), self.slice_size());
        let slice = self.slices.get_or_add(number);
        let is_new = slice.set(offset, Cell::new(value), size, limits);
        self.count += usize::from(is_new);
        self.end = self.end.max(index + 1);
        is_new
    }

    fn cells(&self, indexes: RangeInclusive<u64>) -> impl DoubleEndedIterator<Item = (u64, &Cell)> {
        self.slices
            .range(self.numbers(&indexes))
            .flat_map(move |(number, slice)| {
                let cells = slice.range(self.offsets(number, &indexes));
                cells.map(move |(offset, cell)| ((number << self.slice_bits) + offset as u64, cell))
            })
    }

    /// The elements at these indexes, which must ascend, each with its index.
    pub fn range(
        &self,
        indexes: RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = (u64, Text<'_>)> {
        self.cells(indexes)
            .filter_map(|(index, cell)| Some((index, cell.text()?)))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (u64, Text<'_>)> {
        self.range(0..=Self::MAX_INDEX)
    }

    /// Empties these indexes, which must ascend. Returns how many elements were there.
    pub fn remove(&mut self, indexes: RangeInclusive<u64>, limits: &Limits) -> usize {
        let reached: Vec<_> = self
            .slices
            .range(self.numbers(&indexes))
            .map(|(number, _)| number)
            .collect();
        let mut removed = 0;
        for number in reached {
            let offsets = self.offsets(number, &indexes);
            let slice = self.slices.get_or_add(number);
            removed += slice.remove(offsets, limits);
            if slice.count() == 0 {
                self.slices.remove(number);
            }
        }
        self.count -= removed;
        if removed > 0 && indexes.contains(&(self.end - 1)) {
            let last = self.cells(0..=*indexes.start()).next_back();
            self.end = last.map_or(0, |(index, _)| index + 1);
        }
        removed
    }

    /// The indexes from the one written last backwards, and round again from the end, for ever. With no
    /// cursor, the highest index counts as written last. The array must have elements.
    pub fn newest_first(&self) -> impl Iterator<Item = u64> + use<> {
        let end = self.end;
        let before = move |index: &u64| Some(index.checked_sub(1).unwrap_or(end - 1));
        std::iter::successors(before(&self.cursor), before)
    }

    /// Readies it to be written as a ring of `size`. If it is larger, or is smaller and has wrapped, the
    /// unbroken run of its newest elements is laid out again from index 0, oldest first.
    #[inline]
    pub fn fit_ring(&mut self, size: u64, limits: &Limits) {
        if size < self.end || (size > self.end && (1..self.end).contains(&self.cursor)) {
            self.unroll(size.min(self.end) as usize, limits);
        }
    }

    fn unroll(&mut self, at_most: usize, limits: &Limits) {
        self.cursor %= self.end;
        let kept: Vec<_> = self
            .newest_first()
            .take(at_most)
            .map_while(|index| self.get(index))
            .collect();
        let mut ring = Self {
            cursor: kept.len() as u64,
            ..Self::default()
        };
        for (index, value) in (0..).zip(kept.iter().rev()) {
            ring.set(index, value, limits);
        }
        *self = ring;
    }

    /// The cursor is the index to go on at.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        let (from, offset) = self.locate(cursor.index as u64);
        let Some((number, slice)) = self.slices.compact_towards(from, mover) else {
            return true;
        };
        let next = slice.compact(if number == from { offset.into() } else { 0 }, mover);
        cursor.index =
            (u128::from(number) << self.slice_bits) + next.unwrap_or(self.slice_size()) as u128;
        cursor.index >= self.end.into()
    }

    pub(super) fn memory_usage(&self) -> usize {
        let values = self
            .cells(0..=Self::MAX_INDEX)
            .map(|(_, cell)| cell.heap_bytes());
        size_of::<Self>()
            + self.slices.heap_bytes()
            + estimate_total(self.slices().map(Slice::heap_bytes), self.slice_count())
            + estimate_total(values, self.count)
    }
}
