//! The elements of one run of an array's indexes, by their offset in the run.
//!
//! A slice is dense only while its window is full enough, so its memory follows its elements.

use std::mem;
use std::ops::Range;

use either::Either;

use super::cell::Cell;
use crate::collections::mover::{Compact, Mover};
use crate::value::Limits;

/// A window is opened or widened only if it then has at most this many positions for each element. It
/// is given up at twice as many.
const POSITIONS_PER_ELEMENT: usize = 16;

#[derive(Clone)]
pub enum Slice {
    /// In order of offset. No cell is empty.
    Sparse(Vec<(u16, Cell)>),
    /// A window of positions from `start` on.
    Dense {
        start: u16,
        count: u32,
        cells: Box<[Cell]>,
    },
}

impl Default for Slice {
    fn default() -> Self {
        Self::Sparse(Vec::new())
    }
}

fn rank(pairs: &[(u16, Cell)], offset: usize) -> usize {
    pairs.partition_point(|(other, _)| usize::from(*other) < offset)
}

/// The part of a window that holds these offsets.
fn within(start: u16, cells: &[Cell], offsets: Range<usize>) -> Range<usize> {
    let place = |offset: usize| offset.saturating_sub(start.into()).min(cells.len());
    place(offsets.start)..place(offsets.end)
}

impl Slice {
    pub fn count(&self) -> usize {
        match self {
            Self::Sparse(pairs) => pairs.len(),
            Self::Dense { count, .. } => *count as usize,
        }
    }

    /// How many elements it has room for.
    pub fn capacity(&self) -> usize {
        match self {
            Self::Sparse(pairs) => pairs.capacity(),
            Self::Dense { cells, .. } => cells.len(),
        }
    }

    pub fn is_dense(&self) -> bool {
        matches!(self, Self::Dense { .. })
    }

    /// The heap bytes of its cells, apart from what they point to.
    /// Shows the mover some cells from an offset on. Returns the offset to go on at, if any are left.
    pub(super) fn compact(&mut self, from: usize, mover: &mut Mover) -> Option<usize> {
        const CELLS_PER_STEP: usize = 64;
        let next = self
            .range(from..usize::MAX)
            .nth(CELLS_PER_STEP)
            .map(|(offset, _)| offset);
        let offsets = from..next.unwrap_or(usize::MAX);
        match self {
            Self::Sparse(pairs) => {
                if from == 0 {
                    mover.vec(pairs);
                }
                let places = rank(pairs, offsets.start)..rank(pairs, offsets.end);
                pairs[places]
                    .iter_mut()
                    .for_each(|(_, cell)| cell.compact(mover));
            }
            Self::Dense { start, cells, .. } => {
                if from == 0 {
                    mover.slice(cells);
                }
                let places = within(*start, cells, offsets);
                cells[places]
                    .iter_mut()
                    .for_each(|cell| cell.compact(mover));
            }
        }
        next
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Sparse(pairs) => pairs.capacity() * size_of::<(u16, Cell)>(),
            Self::Dense { cells, .. } => size_of_val(&**cells),
        }
    }

    #[inline]
    pub(super) fn get(&self, offset: u16) -> Option<&Cell> {
        match self {
            Self::Sparse(pairs) => {
                let (found, cell) = pairs.get(rank(pairs, offset.into()))?;
                (*found == offset).then_some(cell)
            }
            Self::Dense { start, cells, .. } => cells.get(usize::from(offset.checked_sub(*start)?)),
        }
    }

    /// The cells at these offsets that are not empty.
    pub(super) fn range(
        &self,
        offsets: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (usize, &Cell)> {
        match self {
            Self::Sparse(pairs) => {
                let pairs = &pairs[rank(pairs, offsets.start)..rank(pairs, offsets.end)];
                Either::Left(
                    pairs
                        .iter()
                        .map(|(offset, cell)| (usize::from(*offset), cell)),
                )
            }
            Self::Dense { start, cells, .. } => {
                let placed =
                    within(*start, cells, offsets).map(|at| (usize::from(*start) + at, &cells[at]));
                Either::Right(placed.filter(|(_, cell)| !cell.is_empty()))
            }
        }
    }

    /// Returns whether the position was empty. The slice covers `size` offsets.
    #[inline]
    pub(super) fn set(&mut self, offset: u16, cell: Cell, size: usize, limits: &Limits) -> bool {
        if let Self::Dense {
            start,
            count,
            cells,
        } = self
            && let Some(place) = offset
                .checked_sub(*start)
                .and_then(|at| cells.get_mut(usize::from(at)))
        {
            let is_new = mem::replace(place, cell).is_empty();
            *count += u32::from(is_new);
            return is_new;
        }
        self.set_outside_window(offset, cell, size, limits)
    }

    fn set_outside_window(
        &mut self,
        offset: u16,
        cell: Cell,
        size: usize,
        limits: &Limits,
    ) -> bool {
        let mut pairs = mem::take(self).into_pairs();
        let at = rank(&pairs, offset.into());
        let is_new = pairs.get(at).is_none_or(|(found, _)| *found != offset);
        if is_new {
            if pairs.len() == pairs.capacity() {
                pairs.reserve_exact(1 + pairs.len() / 8);
            }
            pairs.insert(at, (offset, cell));
        } else {
            pairs[at].1 = cell;
        }
        *self = Self::fitting(pairs, at == 0, size, limits);
        is_new
    }

    /// `pairs` is not empty. A window's spare room is put on the side where it is growing.
    fn fitting(pairs: Vec<(u16, Cell)>, grows_down: bool, size: usize, limits: &Limits) -> Self {
        let (first, end) = (
            usize::from(pairs[0].0),
            usize::from(pairs[pairs.len() - 1].0) + 1,
        );
        let width = (end - first).next_power_of_two();
        if pairs.len() <= limits.array_sparse_kmax || width > pairs.len() * POSITIONS_PER_ELEMENT {
            return Self::Sparse(pairs);
        }
        // Room on both sides, or growth at each in turn would move the window every time.
        let width = (end - first + (end - first) / 8)
            .next_power_of_two()
            .min(size);
        let spare = width - (end - first);
        let below = if grows_down {
            spare - spare / 4
        } else {
            spare / 4
        };
        let start = first.saturating_sub(below).min(size - width);
        let (count, mut cells) = (pairs.len() as u32, vec![Cell::Empty; width]);
        for (offset, cell) in pairs {
            cells[usize::from(offset) - start] = cell;
        }
        Self::Dense {
            start: start as u16,
            count,
            cells: cells.into(),
        }
    }

    fn into_pairs(self) -> Vec<(u16, Cell)> {
        match self {
            Self::Sparse(pairs) => pairs,
            Self::Dense {
                start,
                count,
                cells,
            } => {
                let mut pairs = Vec::with_capacity(count as usize + 1);
                let placed = (start..=u16::MAX).zip(cells);
                pairs.extend(placed.filter(|(_, cell)| !cell.is_empty()));
                pairs
            }
        }
    }

    /// Returns how many elements were there.
    pub(super) fn remove(&mut self, offsets: Range<usize>, limits: &Limits) -> usize {
        match self {
            Self::Sparse(pairs) => {
                let removed = pairs
                    .drain(rank(pairs, offsets.start)..rank(pairs, offsets.end))
                    .len();
                if pairs.len() <= pairs.capacity() / 4 {
                    pairs.shrink_to_fit();
                }
                removed
            }
            Self::Dense {
                start,
                count,
                cells,
            } => {
                let places = within(*start, cells, offsets);
                let taken = cells[places].iter_mut().map(mem::take);
                let removed = taken.filter(|cell| !cell.is_empty()).count();
                *count -= removed as u32;
                let left = *count as usize;
                if left <= limits.array_sparse_kmin
                    || cells.len() > left * 2 * POSITIONS_PER_ELEMENT
                {
                    *self = Self::Sparse(mem::take(self).into_pairs());
                }
                removed
            }
        }
    }
}
