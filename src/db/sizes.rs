//! How many keys of each type there are of each size, by powers of two: `INFO keysizes`.

use std::sync::PoisonError;

use super::{Db, Entry};
use crate::value::Kind;

/// Bin 0 is for size 0; bin `n` starts at size `2^(n-1)`.
const BINS: usize = usize::BITS as usize + 1;

/// The bin that an entry is counted in.
#[derive(Clone, Copy, PartialEq)]
pub struct SizeClass(Kind, usize);

impl SizeClass {
    #[inline]
    pub fn new(kind: Kind, size: usize) -> Self {
        Self(kind, (usize::BITS - size.leading_zeros()) as usize)
    }

    #[inline]
    pub fn of(entry: &Entry) -> Self {
        Self::new(entry.kind(), entry.size())
    }
}

#[derive(Default)]
pub struct Sizes(Vec<[u64; BINS]>);

impl Sizes {
    /// By the bytes that the keys take. In a large database, scaled up from the first keys of the table, which
    /// their hashes make a fair sample.
    pub fn of_memory(db: &Db) -> Self {
        const SAMPLE_KEYS: usize = 4096;
        let mut sizes = Self::default();
        for entry in db.entries().iter().take(SAMPLE_KEYS) {
            sizes.count(SizeClass::new(entry.kind(), entry.heap_bytes()), 1);
        }
        for count in sizes.0.iter_mut().flatten() {
            *count = *count * db.len().max(SAMPLE_KEYS) as u64 / SAMPLE_KEYS as u64;
        }
        sizes
    }
    #[inline]
    pub(super) fn count(&mut self, SizeClass(kind, bin): SizeClass, change: i64) {
        if self.0.len() <= kind as usize {
            self.0.resize(kind as usize + 1, [0; BINS]);
        }
        let count = &mut self.0[kind as usize][bin];
        *count = count.wrapping_add_signed(change);
    }

    #[inline(always)]
    pub(super) fn recount(&mut self, before: SizeClass, after: SizeClass) {
        if after != before {
            self.count(before, -1);
            self.count(after, 1);
        }
    }

    fn merge(&mut self, other: &Self, combine: fn(u64, u64) -> u64) {
        self.0.resize(self.0.len().max(other.0.len()), [0; BINS]);
        for (count, other) in self.0.iter_mut().flatten().zip(other.0.iter().flatten()) {
            *count = combine(*count, *other);
        }
    }

    /// Whether there may be a string of this many bytes, or anything else of this many elements.
    pub(super) fn reaches(&self, bytes: usize, elements: usize) -> bool {
        self.0.iter().enumerate().any(|(kind, bins)| {
            let least = match kind {
                kind if kind == Kind::String as usize => bytes,
                kind if kind <= Kind::Hash as usize => elements,
                // The length of the other types says little of their size.
                _ => 0,
            };
            bins[SizeClass::new(Kind::String, least).1..]
                .iter()
                .any(|&count| count > 0)
        })
    }

    /// The smallest size of each bin that has keys, and how many.
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (u128, u64)> {
        let counts = self.0.get(kind as usize).into_iter().flatten().copied();
        let sizes = (0..).map(|bin| (1 << bin) >> 1);
        sizes.zip(counts).filter(|&(_, count)| count > 0)
    }
}

impl Db {
    /// Takes off the keys that [`Db::split_off`] took, once they are freed. It never waits for the thread that does so.
    pub fn settle_sizes(&mut self) {
        if let Some(Ok(mut departed)) = self.departed.as_ref().map(|departed| departed.try_lock()) {
            self.sizes
                .merge(&std::mem::take(&mut departed), u64::saturating_sub);
        }
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        const ENTRIES_PER_YIELD: usize = 512;
        if let Some(departed) = &self.counted_in {
            let mut sizes = Sizes::default();
            let entries = std::mem::take(&mut self.entries);
            for (nth, entry) in entries.into_items().enumerate() {
                sizes.count(SizeClass::of(&entry), 1);
                // The loop may be waiting for this core, or for the pool.
                if nth % ENTRIES_PER_YIELD == 0 {
                    std::thread::yield_now();
                }
            }
            departed
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .merge(&sizes, u64::saturating_add);
        }
    }
}
