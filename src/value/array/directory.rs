//! The slices of an array, by number. Neighbours share a shelf, so the tree above them stays small.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::Slice;
use crate::collections::mover::Mover;

const SHELF_SLICES: u64 = u64::BITS as u64;

#[derive(Clone, Default)]
struct Shelf {
    /// A bit for each slice that exists.
    present: u64,
    slices: Vec<Slice>,
}

impl Shelf {
    /// Where a slice stands, or would stand.
    #[inline]
    fn find(&self, number: u64) -> Result<usize, usize> {
        let bit = 1 << (number % SHELF_SLICES);
        let place = (self.present & (bit - 1)).count_ones() as usize;
        if self.present & bit != 0 {
            Ok(place)
        } else {
            Err(place)
        }
    }

    #[inline]
    fn get(&self, number: u64) -> Option<&Slice> {
        self.slices.get(self.find(number).ok()?)
    }
}

#[derive(Clone, Default)]
pub struct Directory {
    /// Shelf 0, which is all that most arrays have. Unlike the others it may be empty.
    first: Shelf,
    others: BTreeMap<u64, Shelf>,
    len: usize,
}

impl Directory {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, number: u64) -> Option<&Slice> {
        match number / SHELF_SLICES {
            0 => self.first.get(number),
            shelf => self.others.get(&shelf)?.get(number),
        }
    }

    /// A slice that is new must be given an element.
    #[inline]
    pub fn get_or_add(&mut self, number: u64) -> &mut Slice {
        let shelf = match number / SHELF_SLICES {
            0 => &mut self.first,
            shelf => self.others.entry(shelf).or_default(),
        };
        let place = shelf.find(number).unwrap_or_else(|place| {
            shelf.slices.reserve_exact(1);
            shelf.slices.insert(place, Slice::default());
            shelf.present |= 1 << (number % SHELF_SLICES);
            self.len += 1;
            place
        });
        &mut shelf.slices[place]
    }

    pub fn remove(&mut self, number: u64) {
        let shelf = match number / SHELF_SLICES {
            0 => Some(&mut self.first),
            shelf => self.others.get_mut(&shelf),
        };
        if let Some(shelf) = shelf
            && let Ok(place) = shelf.find(number)
        {
            shelf.slices.remove(place);
            shelf.slices.shrink_to_fit();
            shelf.present &= !(1 << (number % SHELF_SLICES));
            self.len -= 1;
            if shelf.present == 0 {
                self.others.remove(&(number / SHELF_SLICES));
            }
        }
    }

    pub fn range(
        &self,
        numbers: RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = (u64, &Slice)> {
        let (low, high) = numbers.into_inner();
        let first = (low < SHELF_SLICES).then_some((&0, &self.first));
        let shelves = first
            .into_iter()
            .chain(self.others.range(low / SHELF_SLICES..=high / SHELF_SLICES));
        shelves.flat_map(move |(nth, shelf)| {
            let base = nth * SHELF_SLICES;
            let numbers = low.max(base)..=high.min(base + (SHELF_SLICES - 1));
            numbers.filter_map(|number| Some((number, shelf.get(number)?)))
        })
    }

    /// Apart from the slices' cells. The tree's nodes are taken to be two thirds full.
    /// The first slice with this number or a later one. On the way to it, shows the mover the blocks above it
    /// that no earlier slice has.
    pub fn compact_towards(&mut self, from: u64, mover: &mut Mover) -> Option<(u64, &mut Slice)> {
        let (number, _) = self.range(from..=u64::MAX).next()?;
        if from == 0 {
            mover.small_map(&mut self.others);
        }
        let shelf = match number / SHELF_SLICES {
            0 => &mut self.first,
            shelf => self.others.get_mut(&shelf)?,
        };
        let place = shelf.find(number).ok()?;
        if place == 0 {
            mover.vec(&mut shelf.slices);
        }
        Some((number, &mut shelf.slices[place]))
    }

    pub fn heap_bytes(&self) -> usize {
        self.len * size_of::<Slice>() + self.others.len() * size_of::<(u64, Shelf)>() * 3 / 2
    }
}
