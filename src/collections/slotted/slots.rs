//! The tables of all slots, under one tree of deadlines and one of counts.
//!
//! Every change to a table passes [`Slots::change`], which keeps both trees true. They leave out the hidden
//! slots. A slot's minimum is never later than its table's, and is corrected when a search visits it.

use rand::{Rng, RngExt};

use super::{Part, join, split};
use crate::collections::deadlines::{Expiring, ExpiringTable, Probe};
use crate::collections::min_tree::{MinTree, NEVER};
use crate::collections::mover::Mover;
use crate::collections::table::{KeyHash, Position, STALE};
use crate::slot::{HashSlot, SlotSet};
use crate::sys::UnixMs;

/// Tables are allocated, and counted, this many at a time. Pages are counted in groups.
const PAGE_SLOTS: usize = 16;
const GROUP_PAGES: usize = 32;
const PAGES: usize = HashSlot::COUNT / PAGE_SLOTS;

/// Items in all, and those with a deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub items: usize,
    pub volatile: usize,
}

impl Counts {
    #[inline]
    pub(super) fn of<T: Expiring>(table: &ExpiringTable<T>) -> Self {
        Self {
            items: table.len(),
            volatile: table.volatile_len(),
        }
    }

    #[inline]
    fn replace(&mut self, before: Self, after: Self) {
        self.items = self.items + after.items - before.items;
        self.volatile = self.volatile + after.volatile - before.volatile;
    }
}

/// Sums over the slots that are shown, by which a random choice gives each item the same chance.
#[derive(Default)]
struct CountTree {
    total: Counts,
    groups: [Counts; PAGES / GROUP_PAGES],
    /// Empty until something is counted.
    pages: Vec<Counts>,
}

impl CountTree {
    #[inline]
    fn replace(&mut self, slot: HashSlot, before: Counts, after: Counts) {
        if before != after {
            let page = slot.index() / PAGE_SLOTS;
            self.pages.resize(PAGES, Counts::default());
            self.pages[page].replace(before, after);
            self.groups[page / GROUP_PAGES].replace(before, after);
            self.total.replace(before, after);
        }
    }
}

/// The index of the count that `rank` falls into, which becomes the rank within that.
fn descend(mut counts: impl Iterator<Item = usize>, rank: &mut usize) -> usize {
    let found = counts.position(|count| rank.checked_sub(count).map(|rest| *rank = rest).is_none());
    found.expect("a sum is that of its parts")
}

type Page<T, N> = [Part<T, N>; PAGE_SLOTS];

pub(super) struct Slots<T, N> {
    /// Empty until there is an item.
    pages: Vec<Option<Box<Page<T, N>>>>,
    all: Counts,
    shown: CountTree,
    minimums: MinTree,
    hidden: SlotSet,
    buckets: usize,
}

impl<T, N> Default for Slots<T, N> {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            all: Counts::default(),
            shown: CountTree::default(),
            minimums: MinTree::default(),
            hidden: SlotSet::default(),
            buckets: 0,
        }
    }
}

impl<T: Expiring, N: Default> Slots<T, N> {
    #[inline]
    pub fn all(&self) -> Counts {
        self.all
    }

    pub fn shown(&self) -> Counts {
        self.shown.total
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        (self.shown.total.volatile > 0).then(|| self.minimums.root())
    }

    pub fn hides(&self, slot: HashSlot) -> bool {
        self.hidden.contains(slot)
    }

    pub fn overhead_bytes(&self) -> usize {
        self.pages.iter().flatten().count() * size_of::<Page<T, N>>()
            + super::super::table::bucket_bytes::<T>(self.buckets)
    }

    /// Asking each table would take a millisecond, so this scales up from a few.
    pub fn deadlines_bytes(&self) -> usize {
        const SAMPLES: usize = 64;
        let sampled = self
            .parts()
            .map(|(_, part)| part)
            .filter(|part| !part.is_empty())
            .take(SAMPLES);
        let (bytes, buckets) = sampled.fold((0, 0), |(bytes, buckets), part| {
            (
                bytes + part.deadlines_bytes(),
                buckets + part.bucket_count(),
            )
        });
        self.minimums.heap_bytes() + bytes * self.buckets / buckets.max(1)
    }

    #[inline]
    pub fn part(&self, slot: HashSlot) -> Option<&Part<T, N>> {
        let page = self.pages.get(slot.index() / PAGE_SLOTS)?.as_ref()?;
        Some(&page[slot.index() % PAGE_SLOTS])
    }

    #[inline]
    fn part_mut(&mut self, slot: HashSlot) -> Option<&mut Part<T, N>> {
        let page = self.pages.get_mut(slot.index() / PAGE_SLOTS)?.as_mut()?;
        Some(&mut page[slot.index() % PAGE_SLOTS])
    }

    pub fn parts(&self) -> impl Iterator<Item = (HashSlot, &Part<T, N>)> {
        let pages = self.pages.iter().enumerate();
        let parts = pages.flat_map(|(index, page)| {
            (index * PAGE_SLOTS..).zip(page.as_deref().into_iter().flatten())
        });
        parts.map(|(index, part)| (HashSlot::wrapping(index), part))
    }

    pub fn into_parts(self) -> impl Iterator<Item = Part<T, N>> {
        self.pages.into_iter().flatten().flat_map(|page| *page)
    }

    pub fn parts_mut(
        &mut self,
        from: HashSlot,
    ) -> impl Iterator<Item = (HashSlot, &mut Part<T, N>)> {
        let pages = self
            .pages
            .iter_mut()
            .enumerate()
            .skip(from.index() / PAGE_SLOTS);
        let parts = pages.flat_map(|(index, page)| {
            (index * PAGE_SLOTS..).zip(page.as_deref_mut().into_iter().flatten())
        });
        let parts = parts.map(|(index, part)| (HashSlot::wrapping(index), part));
        parts.filter(move |&(slot, _)| slot >= from)
    }

    #[inline]
    pub fn holding(&self, position: Position) -> (&Part<T, N>, Position) {
        let (within, slot) = position.split();
        (self.part(slot).expect(STALE), within)
    }

    #[inline]
    pub fn holding_mut(&mut self, position: Position) -> (&mut Part<T, N>, Position) {
        let (within, slot) = position.split();
        (self.part_mut(slot).expect(STALE), within)
    }

    #[inline(never)]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<(Position, &T)> {
        let slot = HashSlot::of(key);
        let (position, item) = self.part(slot)?.find(hash, key)?;
        Some((position.joined(slot), item))
    }

    #[inline(never)]
    pub fn find_mut(&mut self, hash: KeyHash, key: &[u8]) -> Option<(Position, &mut T)> {
        let slot = HashSlot::of(key);
        let (position, item) = self.part_mut(slot)?.table.find_mut(hash, key)?;
        Some((position.joined(slot), item))
    }

    #[inline]
    pub fn change<R>(&mut self, slot: HashSlot, change: impl FnOnce(&mut Part<T, N>) -> R) -> R {
        if self.pages.is_empty() {
            self.pages.resize_with(PAGES, || None);
        }
        let page = self.pages[slot.index() / PAGE_SLOTS].get_or_insert_default();
        let part = &mut page[slot.index() % PAGE_SLOTS];
        let (before, buckets, was_due) =
            (Counts::of(part), part.bucket_count(), part.next_deadline());
        let result = change(part);
        let (after, due) = (Counts::of(part), part.next_deadline());
        self.buckets = self.buckets + part.bucket_count() - buckets;
        self.all.replace(before, after);
        if (before, was_due) != (after, due) && !self.hidden.contains(slot) {
            self.shown.replace(slot, before, after);
            self.minimums.lower(slot.index(), due.unwrap_or(NEVER));
        }
        result
    }

    #[inline(never)]
    pub fn update<R>(&mut self, position: Position, change: impl FnOnce(&mut T, &mut N) -> R) -> R {
        let (within, slot) = position.split();
        self.change(slot, |Part { table, note }| {
            table.update(within, |item| change(item, note))
        })
    }

    #[inline(never)]
    pub fn insert(
        &mut self,
        hash: KeyHash,
        mut item: T,
        prepare: impl FnOnce(&mut T, &mut N),
    ) -> Position {
        let slot = HashSlot::of(item.key());
        self.change(slot, |part| {
            prepare(&mut item, &mut part.note);
            part.table.insert_new(hash, item).joined(slot)
        })
    }

    #[inline(never)]
    pub fn remove_at(&mut self, position: Position) -> T {
        let (within, slot) = position.split();
        self.change(slot, |part| {
            let item = part.table.remove_at(within);
            if part.is_empty() {
                part.table = ExpiringTable::default();
            }
            item
        })
    }

    pub fn shrink_to_fit(&mut self) {
        let slots: SlotSet = self.parts().map(|(slot, _)| slot).collect();
        for slot in slots.iter() {
            self.change(slot, |part| part.table.shrink_to_fit());
        }
    }

    fn shown_in(&self, slot: HashSlot) -> Counts {
        let shown = self.part(slot).filter(|_| !self.hides(slot));
        shown.map_or(Counts::default(), |part| Counts::of(part))
    }

    /// The first slot from this number on that has items to show.
    fn next_shown(&self, from: usize) -> Option<HashSlot> {
        let pages = self.shown.pages.iter().enumerate().skip(from / PAGE_SLOTS);
        let numbers = pages
            .filter(|(_, counts)| counts.items > 0)
            .flat_map(|(page, _)| (page * PAGE_SLOTS).max(from)..(page + 1) * PAGE_SLOTS);
        numbers
            .map(HashSlot::wrapping)
            .find(|&slot| self.shown_in(slot).items > 0)
    }

    pub fn scan<'a>(
        &'a self,
        cursor: usize,
        only: Option<HashSlot>,
        visit: impl FnMut(&'a T),
    ) -> usize {
        let (within, at) = split(cursor);
        let Some(slot) = only
            .or_else(|| self.next_shown(at.index()))
            .filter(|&slot| slot >= at)
        else {
            return 0;
        };
        let within = if slot == at { within } else { 0 };
        let part = self.part(slot).filter(|_| !self.hides(slot));
        match part.map_or(0, |part| part.scan(within as u64, visit)) {
            0 if only.is_some() => 0,
            0 => self.next_shown(slot.index() + 1).map_or(0, HashSlot::index),
            next => join(next as usize, slot),
        }
    }

    /// Each slot has the chance that its share of the count gives it.
    fn random_slot(
        &self,
        rng: &mut impl Rng,
        count: impl Fn(&Counts) -> usize + Copy,
    ) -> Option<HashSlot> {
        let total = Some(count(&self.shown.total)).filter(|&total| total > 0)?;
        let rank = &mut rng.random_range(0..total);
        let first_page = descend(self.shown.groups.iter().map(count), rank) * GROUP_PAGES;
        let page = first_page + descend(self.shown.pages[first_page..].iter().map(count), rank);
        let slots = (page * PAGE_SLOTS..).map(HashSlot::wrapping);
        let nth = descend(slots.map(|slot| count(&self.shown_in(slot))), rank);
        Some(HashSlot::wrapping(page * PAGE_SLOTS + nth))
    }

    pub fn random(&self, rng: &mut impl Rng) -> Option<Position> {
        let slot = self.random_slot(rng, |counts| counts.items)?;
        Some(self.part(slot)?.random(rng)?.joined(slot))
    }

    pub fn probe_random_volatile(&mut self, rng: &mut impl Rng) -> Probe {
        match self.random_slot(rng, |counts| counts.volatile) {
            Some(slot) => self.probe_in(slot, |table| table.probe_random_volatile(rng)),
            None => Probe::Nothing,
        }
    }

    pub fn probe_until(&mut self, limit: UnixMs) -> Probe {
        match self.minimums.find(limit, || 0) {
            Some(index) => {
                self.probe_in(HashSlot::wrapping(index), |table| table.probe_until(limit))
            }
            None => Probe::Nothing,
        }
    }

    fn probe_in(
        &mut self,
        slot: HashSlot,
        probe: impl FnOnce(&mut ExpiringTable<T>) -> Probe,
    ) -> Probe {
        let (found, due) = self.part_mut(slot).map_or((Probe::Nothing, None), |part| {
            (probe(&mut part.table), part.next_deadline())
        });
        if let Probe::Found(position) = found {
            return Probe::Found(position.joined(slot));
        }
        self.minimums.set(slot.index(), due.unwrap_or(NEVER));
        Probe::Corrected
    }

    pub fn compact(
        &mut self,
        from: usize,
        mover: &mut Mover,
        visit: impl FnMut(&mut T, &mut Mover),
    ) -> Option<usize> {
        let (within, at) = split(from);
        let (slot, part) = self
            .parts_mut(at)
            .find(|(slot, part)| !part.is_empty() || slot.index() % PAGE_SLOTS == 0)?;
        let within = if slot == at { within } else { 0 };
        let next = part.table.compact(within, mover, visit);
        if let Some(page) = &mut self.pages[slot.index() / PAGE_SLOTS]
            && (within, slot.index() % PAGE_SLOTS) == (0, 0)
        {
            mover.boxed(page);
        }
        match next {
            Some(next) => Some(join(next, slot)),
            None => Some(slot.index() + 1).filter(|&next| next < HashSlot::COUNT),
        }
    }

    pub fn hide(&mut self, hidden: &SlotSet) {
        for slot in hidden.differences(&self.hidden).iter() {
            let before = self.shown_in(slot);
            let is_hidden = self.hidden.insert(slot) || !self.hidden.remove(slot);
            let due = self.part(slot).and_then(|part| part.next_deadline());
            self.shown.replace(slot, before, self.shown_in(slot));
            self.minimums
                .set(slot.index(), due.filter(|_| !is_hidden).unwrap_or(NEVER));
        }
    }

    pub fn split_off(&mut self, taken: &SlotSet) -> Self {
        let mut other = Self::default();
        for slot in taken.iter() {
            if self.part(slot).is_some_and(|part| part.bucket_count() > 0) {
                let part = self.change(slot, std::mem::take);
                other.change(slot, |place| *place = part);
                self.pages[slot.index() / PAGE_SLOTS]
                    .take_if(|page| page.iter().all(|part| part.bucket_count() == 0));
            }
        }
        other
    }
}
