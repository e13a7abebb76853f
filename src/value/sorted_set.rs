//! Sorted sets: a listpack of members and scores while they are few and short, else a table and a tree.
//!
//! Members ascend by score, then by name. No score is NaN. Every range query is first turned into ranks.

use std::cmp::Ordering;
use std::ops::{Bound, Range};

use either::Either;
use rand::Rng;

use super::members::{self, Member, Members};
use super::{Limits, Text};
use crate::collections::listpack::{Element, Iter, Listpack};
use crate::collections::mover::{Compact, Cursor, Mover};
use crate::collections::record::Record;
pub use crate::collections::scored_set::Score;
use crate::collections::scored_set::{self, ScoredSet};
use crate::collections::table::KeyHash;
use crate::text::format_f64;

#[derive(Clone)]
pub struct SortedSet(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Listpack),
    Tree(Box<ScoredSet>),
}

#[derive(Clone, Copy)]
pub struct Scored<'a> {
    pub name: Text<'a>,
    pub score: f64,
}

impl Scored<'_> {
    /// The order of a sorted set.
    pub fn order(&self, other: &Scored) -> Ordering {
        self.score
            .partial_cmp(&other.score)
            .unwrap_or(Ordering::Equal)
            .then_with(|| self.name[..].cmp(&other.name))
    }
}

impl<'a> From<(&'a [u8], f64)> for Scored<'a> {
    #[inline]
    fn from((name, score): (&'a [u8], f64)) -> Self {
        Self {
            name: Text::Borrowed(name),
            score,
        }
    }
}

impl<'a> Member<'a> for Scored<'a> {
    fn name(&self) -> Text<'a> {
        self.name
    }
}

/// One end of a range of names.
#[derive(Clone, Copy)]
pub enum NameBound<'a> {
    BeforeAll,
    Included(&'a [u8]),
    Excluded(&'a [u8]),
    AfterAll,
}

/// NaN if the element is not a number.
#[inline]
fn score_of(element: Element) -> f64 {
    match element {
        Element::Int(number) => number as f64,
        Element::Bytes(bytes) => str::from_utf8(bytes)
            .ok()
            .and_then(|text| text.parse().ok())
            .unwrap_or(f64::NAN),
    }
}

/// The members in a run of a listpack.
struct Pairs<'a>(Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        Some(Scored {
            name: self.0.next()?.text(),
            score: score_of(self.0.next()?),
        })
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(Scored {
            score: score_of(self.0.next_back()?),
            name: self.0.next_back()?.text(),
        })
    }
}

/// Searches from the back, where members that arrive in order belong.
fn insert_packed(pack: &mut Listpack, new: Scored) {
    let mut before = Pairs(pack.iter());
    let mut offset = pack.end();
    while before
        .next_back()
        .is_some_and(|member| member.order(&new).is_gt())
    {
        offset = before.0.span().end;
    }
    // A listpack has no negative zero, and adding zero drops the sign.
    pack.insert(
        offset,
        &[
            Element::new(&new.name),
            Element::new(&format_f64(new.score + 0.0)),
        ],
    );
}

impl Default for SortedSet {
    fn default() -> Self {
        Self(Encoding::Packed(Listpack::default()))
    }
}

impl SortedSet {
    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash, step: usize) -> bool {
        matches!(&self.0, Encoding::Tree(set) if set.prefetch(hash, step))
    }

    /// `None` if a member is repeated or has no score.
    pub fn from_listpack(pack: Listpack, limits: &Limits) -> Option<Self> {
        let mut set =
            members::has_distinct_names(&pack, 2).then_some(Self(Encoding::Packed(pack)))?;
        if set.iter().any(|member| member.score.is_nan()) {
            return None;
        }
        if !set.iter().is_sorted_by(|a, b| a.order(b).is_lt()) {
            set.make_tree();
        }
        set.make_room(set.len(), limits);
        Some(set)
    }

    /// From different members in any order.
    pub fn from_members(mut members: Vec<Scored>, limits: &Limits) -> Self {
        members.sort_unstable_by(Scored::order);
        let mut set = Self::default();
        // Not by way of a listpack, which would take the sign from a negative zero.
        if members
            .iter()
            .any(|member| member.name.len() > limits.zset_max_listpack_value)
        {
            set.make_tree();
        }
        set.make_room(members.len(), limits);
        for member in members {
            set.insert(&member.name, Score::or_zero(member.score), limits);
        }
        set
    }

    pub fn as_listpack(&self) -> Option<&Listpack> {
        if let Encoding::Packed(pack) = &self.0 {
            Some(pack)
        } else {
            None
        }
    }

    #[inline]
    pub fn score(&self, name: &[u8]) -> Option<f64> {
        match &self.0 {
            Encoding::Packed(pack) => pack.find(name, 2)?.nth(1).map(score_of),
            Encoding::Tree(set) => set
                .table()
                .get(name)
                .map(|record| scored_set::unpack(record).1),
        }
    }

    /// A member's rank and score.
    pub fn rank(&self, name: &[u8]) -> Option<(usize, f64)> {
        let score = self.score(name)?;
        match &self.0 {
            Encoding::Packed(pack) => Some((
                pack.iter().step_by(2).position(Element::matcher(name))?,
                score,
            )),
            Encoding::Tree(set) => Some((set.rank_of(name, score), score)),
        }
    }

    /// The members with these ranks, which must exist.
    #[inline]
    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = Scored<'_>> {
        match &self.0 {
            Encoding::Packed(pack) => {
                Either::Left(Pairs(pack.range(ranks.start * 2..ranks.end * 2)))
            }
            Encoding::Tree(set) => Either::Right(set.range(ranks).map(Scored::from)),
        }
    }

    pub fn ranks_by_score(&self, min: Bound<f64>, max: Bound<f64>) -> Range<usize> {
        let count = |limit: f64, or_equal: bool| {
            let is_before = |score: f64| score < limit || (or_equal && score == limit);
            match &self.0 {
                Encoding::Packed(pack) => pack
                    .iter()
                    .skip(1)
                    .step_by(2)
                    .take_while(|score| is_before(score_of(*score)))
                    .count(),
                Encoding::Tree(set) => set.count_by_score(is_before),
            }
        };
        let rank = |bound, is_max: bool| match bound {
            Bound::Included(limit) => count(limit, is_max),
            Bound::Excluded(limit) => count(limit, !is_max),
            Bound::Unbounded => self.len() * usize::from(is_max),
        };
        let start = rank(min, false);
        start..rank(max, true).max(start)
    }

    /// It has a meaning only if all scores are equal.
    pub fn ranks_by_name(&self, min: NameBound, max: NameBound) -> Range<usize> {
        let count = |limit: &[u8], or_equal: bool| {
            let is_before = |name: &[u8]| {
                if or_equal {
                    name <= limit
                } else {
                    name < limit
                }
            };
            match &self.0 {
                Encoding::Packed(pack) => pack
                    .iter()
                    .step_by(2)
                    .take_while(|name| is_before(&name.text()))
                    .count(),
                Encoding::Tree(set) => set.count_by_name(is_before),
            }
        };
        let rank = |bound, is_max: bool| match bound {
            NameBound::BeforeAll => 0,
            NameBound::Included(limit) => count(limit, is_max),
            NameBound::Excluded(limit) => count(limit, !is_max),
            NameBound::AfterAll => self.len(),
        };
        let start = rank(min, false);
        start..rank(max, true).max(start)
    }

    /// Leaves the compact encoding if it may not hold `count` members.
    #[inline]
    pub fn make_room(&mut self, count: usize, limits: &Limits) {
        if self.is_compact() && count > limits.zset_max_listpack_entries {
            self.make_tree();
        }
    }

    /// Sets a member's score. Returns whether the member is new.
    pub fn insert(&mut self, name: &[u8], score: Score, limits: &Limits) -> bool {
        let mut is_new = false;
        self.upsert(name, limits, |present| {
            is_new = present.is_none();
            Some(score)
        });
        is_new
    }

    /// Gives a member the score that `decide` returns when shown its present one. `None` changes nothing.
    #[inline]
    pub fn upsert(
        &mut self,
        name: &[u8],
        limits: &Limits,
        decide: impl FnOnce(Option<f64>) -> Option<Score>,
    ) {
        let pack = match &mut self.0 {
            Encoding::Tree(set) => return set.upsert(name, decide),
            Encoding::Packed(pack) => pack,
        };
        let found = pack
            .find(name, 2)
            .and_then(|mut found| Some((found.offset(), score_of(found.nth(1)?))));
        let Some(score) = decide(found.map(|(_, score)| score)) else {
            return;
        };
        if let Some((offset, _)) = found {
            pack.remove(offset, 2);
        } else if pack.len() / 2 >= limits.zset_max_listpack_entries
            || name.len() > limits.zset_max_listpack_value
            || !pack.can_grow_by(name.len())
        {
            self.make_tree();
        }
        match &mut self.0 {
            Encoding::Packed(pack) => insert_packed(pack, (name, score.get()).into()),
            Encoding::Tree(set) => set.upsert(name, |_| Some(score)),
        }
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed(pack) => pack
                .find(name, 2)
                .map(|found| found.offset())
                .map(|offset| pack.remove(offset, 2))
                .is_some(),
            Encoding::Tree(set) => set.remove(name),
        }
    }

    /// Removes the members with these ranks, which must exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            Encoding::Packed(pack) => pack.remove_range(ranks.start * 2..ranks.end * 2),
            Encoding::Tree(set) => set.remove_range(ranks),
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        if self.is_compact() {
            "listpack"
        } else {
            "skiplist"
        }
    }

    /// One step of compaction. Returns whether that was the end.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        match &mut self.0 {
            Encoding::Packed(pack) => pack.compact(mover),
            Encoding::Tree(set) => {
                if cursor.is_at_start() {
                    mover.boxed(set);
                }
                return set.compact(cursor, mover);
            }
        }
        true
    }

    pub(super) fn memory_usage(&self) -> usize {
        match &self.0 {
            Encoding::Packed(pack) => pack.memory_usage(),
            Encoding::Tree(set) => {
                members::table_memory_usage(set.table(), Record::heap_bytes) + set.tree_bytes()
            }
        }
    }

    #[cold]
    fn make_tree(&mut self) {
        let mut set = ScoredSet::default();
        self.iter()
            .for_each(|member| set.upsert(&member.name, |_| Score::new(member.score)));
        self.0 = Encoding::Tree(Box::new(set));
    }
}

impl Members for SortedSet {
    type Member<'a> = Scored<'a>;

    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(pack) => pack.len() / 2,
            Encoding::Tree(set) => set.table().len(),
        }
    }

    fn iter(&self) -> impl Iterator<Item = Scored<'_>> {
        self.range(0..self.len())
    }

    #[inline]
    fn is_compact(&self) -> bool {
        matches!(self.0, Encoding::Packed(_))
    }

    fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Scored<'a>)) -> u64 {
        let Encoding::Tree(set) = &self.0 else {
            return members::scan_whole(self, visit);
        };
        set.table()
            .scan(cursor, |record| visit(scored_set::unpack(record).into()))
    }

    fn random(&self, rng: &mut impl Rng) -> Option<Scored<'_>> {
        let Encoding::Tree(set) = &self.0 else {
            return members::random_by_walking(self, rng);
        };
        Some(scored_set::unpack(set.table().at(set.table().random(rng)?)).into())
    }
}
