//! Hashes: a listpack of fields and values while they are few and short, else a table.
//!
//! Once a field is given a deadline the listpack holds triples, the third element being the deadline or 0.
//! Triples are kept in order of deadline, those without one last.

use either::Either;
use rand::Rng;

use super::members::{self, Member, Members};
use super::{Limits, Text};
use crate::collections::deadlines::{Expiring, ExpiringTable, Probe};
use crate::collections::listpack::{Element, Iter, Listpack};
use crate::collections::record::Record;
use crate::collections::table::{KeyHash, Keyed};
use crate::sys::UnixMs;

#[derive(Clone)]
pub struct Hash(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed { pack: Listpack, is_timed: bool },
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

/// A field in the table. The payload is the length of the deadline (0 or 8), the deadline, the value.
#[derive(Clone)]
struct Item(Record);

impl Item {
    #[inline]
    fn new(name: &[u8], value: &[u8], deadline: Option<UnixMs>) -> Self {
        Self(match deadline {
            None => Record::new(name, &[&[0], value]),
            Some(deadline) => Record::new(name, &[&[8], &deadline.0.to_ne_bytes(), value]),
        })
    }

    fn set_deadline(&mut self, deadline: Option<UnixMs>) {
        match deadline.filter(|_| self.deadline().is_some()) {
            Some(deadline) => {
                self.0.payload_mut()[1..=8].copy_from_slice(&deadline.0.to_ne_bytes())
            }
            None => *self = Self::new(self.key(), self.value(), deadline),
        }
    }

    #[inline]
    fn value(&self) -> &[u8] {
        let payload = self.0.payload();
        &payload[1 + usize::from(payload[0])..]
    }

    #[inline]
    fn field(&self) -> Field<'_> {
        Field {
            name: Text::Borrowed(self.key()),
            value: Text::Borrowed(self.value()),
            deadline: self.deadline(),
        }
    }
}

impl Keyed for Item {
    #[inline]
    fn key(&self) -> &[u8] {
        self.0.key()
    }

    #[inline]
    fn prefetch(&self) {
        self.0.prefetch();
    }
}

impl Expiring for Item {
    #[inline]
    fn deadline(&self) -> Option<UnixMs> {
        let [8, rest @ ..] = self.0.payload() else {
            return None;
        };
        Some(UnixMs(i64::from_ne_bytes(*rest.first_chunk()?)))
    }
}

fn stride(is_timed: bool) -> usize {
    2 + usize::from(is_timed)
}

#[inline]
fn read_field<'a>(elements: &mut Iter<'a>, is_timed: bool) -> Option<Field<'a>> {
    let (name, value) = (elements.next()?.text(), elements.next()?.text());
    let deadline = if is_timed {
        elements.next()?.to_int()?
    } else {
        0
    };
    Some(Field {
        name,
        value,
        deadline: (deadline != 0).then_some(UnixMs(deadline)),
    })
}

/// Adds a field to a listpack of triples, before any with the same deadline or last if it has none.
fn insert_timed(pack: &mut Listpack, name: &[u8], value: &[u8], deadline: Option<UnixMs>) {
    let mut offset = pack.end();
    if deadline.is_some() {
        let mut rest = pack.iter();
        offset = rest.offset();
        while read_field(&mut rest, true)
            .is_some_and(|field| field.deadline.is_some() && field.deadline < deadline)
        {
            offset = rest.offset();
        }
    }
    pack.insert(
        offset,
        &[
            Element::new(name),
            Element::new(value),
            Element::Int(deadline.map_or(0, |time| time.0)),
        ],
    );
}

impl Default for Hash {
    fn default() -> Self {
        Self(Encoding::Packed {
            pack: Listpack::default(),
            is_timed: false,
        })
    }
}

impl Hash {
    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash, step: usize) -> bool {
        matches!(&self.0, Encoding::Table(table) if table.prefetch(hash, step))
    }

    /// The latest deadline that a field can have.
    pub const MAX_DEADLINE: UnixMs = UnixMs((1 << 46) - 1);

    /// From pairs, or triples if `is_timed`. `None` if a field is incomplete or repeated, or a deadline is not one.
    pub fn from_listpack(pack: Listpack, is_timed: bool, limits: &Limits) -> Option<Self> {
        let len = pack.len() / stride(is_timed);
        let mut hash = members::has_distinct_names(&pack, stride(is_timed))
            .then_some(Self(Encoding::Packed { pack, is_timed }))?;
        if is_timed
            && hash
                .iter()
                .filter(|field| field.deadline.is_none_or(|time| time.0 > 0))
                .count()
                != len
        {
            return None;
        }
        if is_timed
            && !hash
                .iter()
                .is_sorted_by_key(|field| (field.deadline.is_none(), field.deadline))
        {
            hash.make_table();
        }
        hash.make_room(len, limits);
        Some(hash)
    }

    /// The listpack of pairs, if that is the encoding.
    pub fn as_listpack(&self) -> Option<&Listpack> {
        if let Encoding::Packed {
            pack,
            is_timed: false,
        } = &self.0
        {
            Some(pack)
        } else {
            None
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        match &self.0 {
            Encoding::Packed { pack, is_timed } => {
                read_field(&mut pack.find(name, stride(*is_timed))?, *is_timed)
            }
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
        if let Encoding::Packed { pack, .. } = &self.0
            && (name.len().max(value.len()) > limits.hash_max_listpack_value
                || !pack.can_grow_by(name.len() + value.len()))
        {
            self.make_table();
        }
        let is_new = self.store(name, value, lifetime);
        if is_new {
            self.make_room(self.len(), limits);
        }
        is_new
    }

    /// Gives a field a deadline after 1970, or takes its deadline away. A missing field stays missing.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<UnixMs>) {
        if let Encoding::Table(table) = &mut self.0 {
            if let Some((position, _)) = table.find(KeyHash::of(name), name) {
                table.update(position, |item| item.set_deadline(deadline));
            }
        } else if let Some(value) = self.get(name).map(|field| field.value.to_vec()) {
            self.store(
                name,
                &value,
                deadline.map_or(Lifetime::Unlimited, Lifetime::Until),
            );
        }
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed { pack, is_timed } => {
                let offset = pack
                    .find(name, stride(*is_timed))
                    .map(|found| found.offset());
                offset
                    .map(|offset| pack.remove(offset, stride(*is_timed)))
                    .is_some()
            }
            Encoding::Table(table) => table.remove(name).is_some(),
        }
    }

    /// No field has a deadline before this time. `None` exactly when no field has one.
    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        match &self.0 {
            Encoding::Packed {
                is_timed: false, ..
            } => None,
            Encoding::Packed { pack, .. } => read_field(&mut pack.iter(), true)?.deadline,
            Encoding::Table(table) => table.next_deadline(),
        }
    }

    /// Removes a field if its deadline is before `now`, and returns whether it did.
    pub fn expire_field(&mut self, name: &[u8], now: UnixMs) -> bool {
        self.get(name).is_some_and(|field| !field.lasts_until(now)) && self.remove(name)
    }

    /// Removes up to `at_most` fields whose deadline is before `now`, and returns their names.
    pub fn expire_fields(&mut self, now: UnixMs, at_most: usize) -> Vec<Vec<u8>> {
        if let Encoding::Table(table) = &mut self.0 {
            let expire_one = || {
                Probe::settle(|| table.probe_due(now))
                    .map(|due| table.remove_at(due).key().to_vec())
            };
            return std::iter::from_fn(expire_one).take(at_most).collect();
        }
        let due = self.iter().take_while(|field| !field.lasts_until(now));
        let names: Vec<_> = due.take(at_most).map(|field| field.name.to_vec()).collect();
        if let Encoding::Packed { pack, .. } = &mut self.0 {
            pack.remove_range(0..names.len() * 3);
        }
        names
    }

    /// Changes a listpack of pairs to one of triples.
    pub fn allow_deadlines(&mut self) {
        let Some(pairs) = self.as_listpack() else {
            return;
        };
        let mut elements = pairs.iter();
        let triples = std::iter::from_fn(|| elements.next_group())
            .flat_map(|[name, value]| [name, value, Element::Int(0)]);
        let mut pack = Listpack::default();
        pack.push(&triples.collect::<Vec<_>>());
        self.0 = Encoding::Packed {
            pack,
            is_timed: true,
        };
    }

    /// The listpack, of pairs or of triples.
    pub(super) fn packed(&self) -> Option<&Listpack> {
        if let Encoding::Packed { pack, .. } = &self.0 {
            Some(pack)
        } else {
            None
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Packed {
                is_timed: false, ..
            } => "listpack",
            Encoding::Packed { is_timed: true, .. } => "listpackex",
            Encoding::Table(_) => "hashtable",
        }
    }

    pub(super) fn memory_usage(&self) -> usize {
        match &self.0 {
            Encoding::Packed { pack, .. } => pack.memory_usage(),
            Encoding::Table(table) => {
                members::table_memory_usage(table, |item| item.0.heap_bytes())
                    + table.deadlines_bytes()
            }
        }
    }

    #[inline]
    fn store(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        if let Lifetime::Until(_) = lifetime {
            self.allow_deadlines();
        }
        match &mut self.0 {
            Encoding::Packed { pack, is_timed } => {
                store_packed(pack, *is_timed, name, value, lifetime)
            }
            Encoding::Table(table) => store_in_table(table, name, value, lifetime),
        }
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

#[inline]
fn store_packed(
    pack: &mut Listpack,
    is_timed: bool,
    name: &[u8],
    value: &[u8],
    lifetime: Lifetime,
) -> bool {
    let Some(mut found) = pack.find(name, stride(is_timed)) else {
        if is_timed {
            insert_timed(pack, name, value, lifetime.deadline(None));
        } else {
            pack.push(&[Element::new(name), Element::new(value)]);
        }
        return true;
    };
    let (offset, present) = (
        found.offset(),
        read_field(&mut found.clone(), is_timed).and_then(|field| field.deadline),
    );
    if lifetime.deadline(present) == present {
        found.advance(1);
        pack.replace(found.offset(), 1, &[Element::new(value)]);
    } else {
        pack.remove(offset, 3);
        insert_timed(pack, name, value, lifetime.deadline(present));
    }
    false
}

#[inline]
fn store_in_table(
    table: &mut ExpiringTable<Item>,
    name: &[u8],
    value: &[u8],
    lifetime: Lifetime,
) -> bool {
    let hash = KeyHash::of(name);
    let Some((position, item)) = table.find(hash, name) else {
        table.insert_new(hash, Item::new(name, value, lifetime.deadline(None)));
        return true;
    };
    let deadline = lifetime.deadline(item.deadline());
    if deadline == item.deadline() && value.len() == item.value().len() {
        let payload = table.at_mut(position).0.payload_mut();
        let start = payload.len() - value.len();
        payload[start..].copy_from_slice(value);
    } else {
        table.update(position, |item| *item = Item::new(name, value, deadline));
    }
    false
}

impl Members for Hash {
    type Member<'a> = Field<'a>;

    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed {
                pack,
                is_timed: false,
            } => pack.len() / 2,
            Encoding::Packed {
                pack,
                is_timed: true,
            } => pack.len() / 3,
            Encoding::Table(table) => table.len(),
        }
    }

    fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        match &self.0 {
            Encoding::Packed { pack, is_timed } => {
                let mut elements = pack.iter();
                Either::Left(std::iter::from_fn(move || {
                    read_field(&mut elements, *is_timed)
                }))
            }
            Encoding::Table(table) => Either::Right(table.iter().map(Item::field)),
        }
    }

    #[inline]
    fn is_compact(&self) -> bool {
        matches!(self.0, Encoding::Packed { .. })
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
