//! Members with scores, found by name in a table and by order or rank in a counted tree.
//!
//! A member's bytes are stored once, in a record that the table owns. The tree holds an alias of that
//! record, added after the record and removed before it.

use std::mem::ManuallyDrop;
use std::ops::Range;

use super::counted_tree::CountedTree;
use super::mover::{Cursor, Mover};
use super::record::Record;
use super::table::{KeyHash, Keyed, Position, Table};

/// Never NaN: the tree could not find such a member again, and would keep its alias.
#[derive(Clone, Copy)]
pub struct Score(f64);

impl Score {
    #[inline]
    pub fn new(number: f64) -> Option<Self> {
        (!number.is_nan()).then_some(Self(number))
    }

    /// Zero for NaN, as a union makes of infinities that cancel.
    #[inline]
    pub fn or_zero(number: f64) -> Self {
        Self::new(number).unwrap_or(Self(0.0))
    }

    #[inline]
    pub fn get(self) -> f64 {
        self.0
    }
}

#[derive(Default)]
pub struct ScoredSet {
    table: Table<Record>,
    tree: CountedTree<Slot>,
}

/// The score is repeated here so that a search seldom has to follow the pointer.
struct Slot {
    score: [u8; 8],
    record: ManuallyDrop<Record>,
}

impl Slot {
    fn aliasing(record: &Record, score: f64) -> Self {
        // SAFETY: the copy is never dropped or written through, and leaves the tree before the record is freed.
        let record = ManuallyDrop::new(unsafe { std::ptr::read(record) });
        Self {
            score: score.to_ne_bytes(),
            record,
        }
    }

    #[inline]
    fn score(&self) -> f64 {
        f64::from_ne_bytes(self.score)
    }

    #[inline]
    fn is_before(&self, member: &[u8], score: f64) -> bool {
        if self.score() == score {
            self.record.key() < member
        } else {
            self.score() < score
        }
    }
}

impl Clone for Slot {
    fn clone(&self) -> Self {
        Self::aliasing(&self.record, self.score())
    }
}

/// The member and score in a record of [`ScoredSet::table`].
#[inline]
pub fn unpack(record: &Record) -> (&[u8], f64) {
    (
        record.key(),
        record
            .payload()
            .first_chunk()
            .map_or(0.0, |score| f64::from_ne_bytes(*score)),
    )
}

impl ScoredSet {
    /// See [`Table::prefetch`].
    #[inline]
    pub fn prefetch(&self, hash: KeyHash, step: usize) -> bool {
        self.table.prefetch(hash, step)
    }

    pub fn table(&self) -> &Table<Record> {
        &self.table
    }

    /// Gives a member the score that `decide` returns when shown its present one. `None` changes nothing.
    #[inline]
    pub fn upsert(&mut self, member: &[u8], decide: impl FnOnce(Option<f64>) -> Option<Score>) {
        let hash = KeyHash::of(member);
        let found = self
            .table
            .find(hash, member)
            .map(|(position, record)| (position, unpack(record).1));
        let Some(Score(score)) = decide(found.map(|(_, score)| score)) else {
            return;
        };
        let position = match found {
            Some((position, old)) => {
                self.tree.remove(self.rank_of(member, old));
                self.table
                    .at_mut(position)
                    .payload_mut()
                    .copy_from_slice(&score.to_ne_bytes());
                position
            }
            None => self
                .table
                .insert_new(hash, Record::new(member, &[&score.to_ne_bytes()])),
        };
        self.tree
            .insert(Slot::aliasing(self.table.at(position), score), |slot| {
                slot.is_before(member, score)
            });
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some((position, record)) = self.table.find(KeyHash::of(member), member) else {
            return false;
        };
        self.tree.remove(self.rank_of(member, unpack(record).1));
        self.table.remove_at(position);
        true
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let (at_front, at_back) = (ranks.start == 0, ranks.end == self.table.len());
        for rank in ranks.rev() {
            let slot = self.tree.remove(rank);
            if let Some(position) = self.position_of(slot.record.key()) {
                self.table.remove_at(position);
            }
        }
        if at_front != at_back {
            self.expect_more_pops(at_front);
        }
    }

    /// Starts loading the next few members at one end, and the bucket of the first of them.
    fn expect_more_pops(&self, at_front: bool) {
        let len = self.table.len();
        let ahead = len.min(3);
        let next = if at_front {
            self.range(0..ahead).next()
        } else {
            self.range(len - ahead..len).next_back()
        };
        if let Some((member, _)) = next {
            self.table.prefetch(KeyHash::of(member), 0);
        }
    }

    /// How many members come before this member and score.
    #[inline]
    pub fn rank_of(&self, member: &[u8], score: f64) -> usize {
        self.tree
            .partition_point(|slot| slot.is_before(member, score))
    }

    /// How many members have a score that passes `is_before`.
    pub fn count_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.tree.partition_point(|slot| is_before(slot.score()))
    }

    /// How many members have a name that passes `is_before`. It has a meaning only if all scores are equal.
    pub fn count_by_name(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.tree
            .partition_point(|slot| is_before(slot.record.key()))
    }

    #[inline]
    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        self.tree
            .range(ranks, |slot| slot.record.prefetch())
            .map(|slot| (slot.record.key(), slot.score()))
    }

    /// One step. Records move from the tree's side, where both of their owners are at hand; then the
    /// table moves its own blocks. Returns whether that was the end.
    pub fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        let (table, from) = (&mut self.table, cursor.index as usize);
        let next = match cursor.part {
            0 => self.tree.compact(from, mover, |slots, mover| {
                slots.iter().for_each(|slot| slot.record.prefetch());
                for slot in slots
                    .iter_mut()
                    .filter(|slot| slot.record.should_move(mover))
                {
                    let member = slot.record.key();
                    let (position, _) = table
                        .find(KeyHash::of(member), member)
                        .expect("the table owns every record in the tree");
                    let moved = Record::clone(&slot.record);
                    // The tree renews its copies of this slot before it reads any.
                    *slot = Slot::aliasing(&moved, slot.score());
                    *table.at_mut(position) = moved;
                }
            }),
            _ => table.compact(from, mover, |_, _| ()),
        };
        cursor.advance(next);
        cursor.part > 1
    }

    /// The tree's own bytes, taking its leaves to have a fifth to spare.
    pub fn tree_bytes(&self) -> usize {
        self.table.len() * size_of::<Slot>() * 5 / 4
    }

    fn position_of(&self, member: &[u8]) -> Option<Position> {
        self.table
            .find(KeyHash::of(member), member)
            .map(|(position, _)| position)
    }
}

impl Clone for ScoredSet {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.table.reserve(self.table.len());
        self.range(0..self.table.len())
            .for_each(|(member, score)| copy.upsert(member, |_| Some(Score(score))));
        copy
    }
}
