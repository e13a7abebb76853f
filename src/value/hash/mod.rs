//! Hashes: a listpack while the fields are few and short, else a table. Either can hold deadlines.

mod packed;
mod table;

use either::Either;
use rand::Rng;

use super::members::{self, Member, Members};
use super::{Limits, Text};
use crate::collections::deadlines::{ExpiringTable, Probe};
use crate::collections::listpack::Listpack;
use crate::collections::mover::{Compact, Cursor, Mover};
use crate::collections::table::{KeyHash, Keyed};
use crate::sys::UnixMs;
use packed::Packed;
use table::Item;

#[derive(Clone)]
pub struct Hash(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Packed),
    Table(Box<ExpiringTable<Item>>),
}

#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: Text<'a>,
    pub value: Text<'a>,
    pub deadline: Option<UnixMs>,
}

impl Field<'_> {
    #[inline]
    pub fn lasts_until(&self, time: UnixMs) -> bool {
        self.deadline.is_none_or(|deadline| deadline >= time)
    }
}

impl<'a> Member<'a> for Field<'a> {
    fn name(&self) -> Text<'a> {
        self.name
    }
}

/// What writing a field does to its deadline.
#[derive(Clone, Copy)]
pub enum Lifetime {
    Unlimited,
    Unchanged,
    /// A time after 1970.
    Until(UnixMs),
}

impl Lifetime {
    fn deadline(self, present: Option<UnixMs>) -> Option<UnixMs> {
        match self {
            Lifetime::Unlimited => None,
            Lifetime::Unchanged => present,
            Lifetime::Until(deadline) => Some(deadline),
        }
    }
}

impl Default for Hash {
    fn default() -> Self {
        Self(Encoding::Packed(Packed::default()))
    }
}

impl Hash {
    /// The latest deadline that a field can have.
    pub const MAX_DEADLINE: UnixMs = UnixMs((1 << 46) - 1);

    /// From pairs, or triples if `is_timed`. `None` if a field is incomplete or repeated, or a deadline is not one.
    pub fn from_listpack(pack: Listpack, is_timed: bool, limits: &Limits) -> Option<Self> {
        let packed = Packed::from_listpack(pack, is_timed)?;
        let is_in_order = packed.is_in_order();
        let mut hash = Self(Encoding::Packed(packed));
        if !is_in_order {
            hash.make_table();
        }
        hash.make_room(hash.len(), limits);
        Some(hash)
    }

    /// The listpack of pairs, if that is the encoding.
    pub fn as_listpack(&self) -> Option<&Listpack> {
        match &self.0 {
            Encoding::Packed(packed) if !packed.is_timed() => Some(packed.listpack()),
            _ => None,
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        match &self.0 {
            Encoding::Packed(packed) => packed.get(name),
            Encoding::Table(table) => table.get(name).map(Item::field),
        }
    }

    /// Leaves the compact encoding if it may not hold `count` fields.
    #[inline]
    pub fn make_room(&mut self, count: usize, limits: &Limits) {
        if self.is_compact() && count > limits.hash_max_listpack_entries {
            self.make_table();
        }
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime, limits: &Limits) -> bool {
        if let Encoding::Packed(packed) = &self.0
            && (name.len().max(value.len()) > limits.hash_max_listpack_value
                || !packed.listpack().can_grow_by(name.len() + value.len()))
        {
            self.make_table();
        }
        let is_new = match &mut self.0 {
            Encoding::Packed(packed) => packed.store(name, value, lifetime),
            Encoding::Table(fields) => table::store(fields, name, value, lifetime),
        };
        if is_new {
            self.make_room(self.len(), limits);
        }
        is_new
    }

    /// Gives a field a deadline after 1970, or takes its deadline away. A missing field stays missing.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<UnixMs>) {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                if let Some(value) = packed.get(name).map(|field| field.value.to_vec()) {
                    let lifetime = deadline.map_or(Lifetime::Unlimited, Lifetime::Until);
                    packed.store(name, &value, lifetime);
                }
            }
            Encoding::Table(table) => {
                if let Some((position, _)) = table.find(KeyHash::of(name), name) {
                    table.update(position, |item| item.set_deadline(deadline));
                }
            }
        }
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove(name),
            Encoding::Table(table) => table.remove(name).is_some(),
        }
    }

    /// No field has a deadline before this time. `None` exactly when no field has one.
    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        match &self.0 {
            Encoding::Packed(packed) => packed.next_deadline(),
            Encoding::Table(table) => table.next_deadline(),
        }
    }

    /// Removes a field if its deadline is before `now`, and returns whether it did.
    pub fn expire_field(&mut self, name: &[u8], now: UnixMs) -> bool {
        self.get(name).is_some_and(|field| !field.lasts_until(now)) && self.remove(name)
    }

    /// Removes up to `at_most` fields whose deadline is before `now`, and returns their names.
    pub fn expire_fields(&mut self, now: UnixMs, at_most: usize) -> Vec<Vec<u8>> {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.expire_fields(now, at_most),
            Encoding::Table(table) => {
                let expire_one = || {
                    let due = Probe::settle(|| table.probe_due(now))?;
                    Some(table.remove_at(due).key().to_vec())
                };
                std::iter::from_fn(expire_one).take(at_most).collect()
            }
        }
    }

    /// Changes a listpack of pairs to one of triples.
    pub fn allow_deadlines(&mut self) {
        if let Encoding::Packed(packed) = &mut self.0 {
            packed.allow_deadlines();
        }
    }

    /// The listpack, of pairs or of triples.
    pub(super) fn packed(&self) -> Option<&Listpack> {
        match &self.0 {
            Encoding::Packed(packed) => Some(packed.listpack()),
            Encoding::Table(_) => None,
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        match &self.0 {
            Encoding::Packed(packed) if packed.is_timed() => "listpackex",
            Encoding::Packed(_) => "listpack",
            Encoding::Table(_) => "hashtable",
        }
    }

    /// One step of compaction. Returns whether that was the end.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.compact(mover),
            Encoding::Table(table) => {
                if cursor.is_at_start() {
                    mover.boxed(table);
                }
                return cursor.advance(table.compact(cursor.index as usize, mover, Item::compact));
            }
        }
        true
    }

    pub(super) fn memory_usage(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.listpack().memory_usage(),
            Encoding::Table(table) => {
                members::table_memory_usage(table, Item::heap_bytes) + table.deadlines_bytes()
            }
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash, step: usize) -> bool {
        matches!(&self.0, Encoding::Table(table) if table.prefetch(hash, step))
    }

    #[cold]
    fn make_table(&mut self) {
        let mut table = ExpiringTable::default();
        table.reserve(self.len());
        for field in self.iter() {
            table.insert_new(
                KeyHash::of(&field.name),
                Item::new(&field.name, &field.value, field.deadline),
            );
        }
        self.0 = Encoding::Table(Box::new(table));
    }
}

impl Members for Hash {
    type Member<'a> = Field<'a>;

    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.len(),
            Encoding::Table(table) => table.len(),
        }
    }

    fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        match &self.0 {
            Encoding::Packed(packed) => Either::Left(packed.iter()),
            Encoding::Table(table) => Either::Right(table.iter().map(Item::field)),
        }
    }

    #[inline]
    fn is_compact(&self) -> bool {
        matches!(self.0, Encoding::Packed(_))
    }

    fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Field<'a>)) -> u64 {
        let Encoding::Table(table) = &self.0 else {
            return members::scan_whole(self, visit);
        };
        table.scan(cursor, |item| visit(item.field()))
    }

    fn random(&self, rng: &mut impl Rng) -> Option<Field<'_>> {
        let Encoding::Table(table) = &self.0 else {
            return members::random_by_walking(self, rng);
        };
        Some(table.at(table.random(rng)?).field())
    }
}
