//! What sets, hashes and sorted sets have in common: named members that can be listed, scanned and sampled.

use std::collections::HashSet;

use either::Either;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngExt};

use super::Text;
use crate::collections::listpack::Listpack;
use crate::collections::table::{Keyed, Table};

pub trait Member<'a>: Copy {
    fn name(&self) -> Text<'a>;
}

impl<'a> Member<'a> for Text<'a> {
    fn name(&self) -> Text<'a> {
        *self
    }
}

pub trait Members {
    type Member<'a>: Member<'a>
    where
        Self: 'a;

    fn len(&self) -> usize;

    fn iter(&self) -> impl Iterator<Item = Self::Member<'_>>;

    /// Whether all members share one buffer, which has to be read from its start.
    fn is_compact(&self) -> bool;

    /// Visits a few members, or all of a compact collection. Returns the next cursor, 0 at the end.
    fn scan<'a>(&'a self, cursor: u64, visit: impl FnMut(Self::Member<'a>)) -> u64;

    fn random(&self, rng: &mut impl Rng) -> Option<Self::Member<'_>>;

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// About how many allocations dropping it frees.
    fn free_effort(&self) -> usize {
        if self.is_compact() { 1 } else { self.len() }
    }

    /// Random members without end, repeats included.
    fn draws(&self, rng: &mut impl Rng) -> impl Iterator<Item = Self::Member<'_>> {
        if self.is_compact() {
            let all: Vec<_> = self.iter().collect();
            Either::Left(std::iter::from_fn(move || all.choose(rng).copied()))
        } else {
            Either::Right(std::iter::from_fn(move || self.random(rng)))
        }
    }

    /// `count` different members at random, or all in their usual order if there are no more than that.
    fn sample(&self, count: usize, rng: &mut impl Rng) -> Vec<Self::Member<'_>> {
        if count >= self.len() {
            return self.iter().collect();
        }
        if self.is_compact() || count * 3 > self.len() {
            return self
                .iter()
                .collect::<Vec<_>>()
                .partial_shuffle(rng, count)
                .0
                .to_vec();
        }
        // In a table each name has an address of its own, which is cheaper to remember than its bytes.
        let mut seen =
            HashSet::with_capacity_and_hasher(count, foldhash::fast::RandomState::default());
        self.draws(rng)
            .filter(|member| seen.insert(member.name().as_ptr()))
            .take(count)
            .collect()
    }
}

/// [`Members::scan`] for a compact encoding.
pub(super) fn scan_whole<'a, C: Members>(members: &'a C, visit: impl FnMut(C::Member<'a>)) -> u64 {
    members.iter().for_each(visit);
    0
}

/// [`Members::random`] for a compact encoding.
pub(super) fn random_by_walking<'a, C: Members>(
    members: &'a C,
    rng: &mut impl Rng,
) -> Option<C::Member<'a>> {
    members
        .iter()
        .nth(rng.random_range(0..members.len().max(1)))
}

/// Whether a listpack is made of whole groups of `stride` elements, no two of which start with the same name.
pub(super) fn has_distinct_names(pack: &Listpack, stride: usize) -> bool {
    let mut names: Vec<_> = pack
        .iter()
        .step_by(stride)
        .map(|name| name.text())
        .collect();
    names.sort_unstable_by(|a, b| a[..].cmp(b));
    pack.len().is_multiple_of(stride) && names.windows(2).all(|pair| *pair[0] != *pair[1])
}

pub(super) fn table_memory_usage<T: Keyed>(
    table: &Table<T>,
    heap_bytes: impl Fn(&T) -> usize,
) -> usize {
    size_of::<Table<T>>()
        + table.overhead_bytes()
        + super::estimate_total(table.iter().map(heap_bytes), table.len())
}
