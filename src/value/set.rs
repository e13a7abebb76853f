//! Sets: an intset while every member is an integer, a listpack while they are few and short, else a table.

use either::Either;
use rand::{Rng, RngExt};

use super::members::{self, Members};
use super::{Limits, Text};
use crate::collections::intset::IntSet;
use crate::collections::listpack::{Element, Listpack};
use crate::collections::mover::{Compact, Cursor, Mover};
use crate::collections::record::Record;
use crate::collections::table::{KeyHash, Keyed, Table};
use crate::text::parse_i64;

#[derive(Clone)]
pub struct Set(Encoding);

#[derive(Clone)]
enum Encoding {
    Ints(IntSet),
    Packed(Listpack),
    Table(Box<Table<Record>>),
}

impl Default for Set {
    fn default() -> Self {
        Self(Encoding::Ints(IntSet::default()))
    }
}

fn max_ints(limits: &Limits) -> usize {
    limits.set_max_intset_entries.min(IntSet::MAX_LEN)
}

impl Set {
    #[inline]
    pub(super) fn prefetch(&self, hash: KeyHash, step: usize) -> bool {
        matches!(&self.0, Encoding::Table(table) if table.prefetch(hash, step))
    }

    pub fn from_intset(ints: IntSet, limits: &Limits) -> Self {
        let mut set = Self(Encoding::Ints(ints));
        set.make_room(set.len(), limits);
        set
    }

    /// `None` if a member is repeated.
    pub fn from_listpack(pack: Listpack, limits: &Limits) -> Option<Self> {
        let mut set =
            members::has_distinct_names(&pack, 1).then_some(Self(Encoding::Packed(pack)))?;
        set.make_room(set.len(), limits);
        Some(set)
    }

    pub fn as_intset(&self) -> Option<&IntSet> {
        if let Encoding::Ints(ints) = &self.0 {
            Some(ints)
        } else {
            None
        }
    }

    pub fn as_listpack(&self) -> Option<&Listpack> {
        if let Encoding::Packed(pack) = &self.0 {
            Some(pack)
        } else {
            None
        }
    }

    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            Encoding::Ints(ints) => parse_i64(member).is_some_and(|number| ints.contains(number)),
            Encoding::Packed(pack) => pack.find(member, 1).is_some(),
            Encoding::Table(table) => table.get(member).is_some(),
        }
    }

    /// Adds members given together, going straight to the encoding that so many need. Returns how many are new.
    #[inline]
    pub fn insert_all<'a>(
        &mut self,
        members: impl ExactSizeIterator<Item = &'a [u8]>,
        limits: &Limits,
    ) -> usize {
        let count = members.len();
        let mut members = members.peekable();
        if self.is_empty()
            && (count > max_ints(limits)
                || members
                    .peek()
                    .is_some_and(|first| parse_i64(first).is_none()))
        {
            self.0 = Encoding::Packed(Listpack::default());
        }
        self.make_room(count, limits);
        members.filter(|member| self.insert(member, limits)).count()
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8], limits: &Limits) -> bool {
        let fits_packed = |len: usize| {
            len < limits.set_max_listpack_entries && member.len() <= limits.set_max_listpack_value
        };
        match &mut self.0 {
            Encoding::Table(table) => {
                let hash = KeyHash::of(member);
                if table.find(hash, member).is_some() {
                    return false;
                }
                table.insert_new(hash, Record::new(member, &[]));
            }
            Encoding::Packed(pack) if pack.find(member, 1).is_some() => return false,
            Encoding::Packed(pack) if fits_packed(pack.len()) && pack.can_grow_by(member.len()) => {
                pack.push(&[Element::new(member)])
            }
            Encoding::Packed(_) => {
                self.make_table();
                return self.insert(member, limits);
            }
            Encoding::Ints(ints) => {
                if let Some(number) = parse_i64(member) {
                    let is_new = ints.insert(number);
                    if is_new {
                        self.make_room(self.len(), limits);
                    }
                    return is_new;
                }
                let is_short = |number| Text::from(number).len() <= limits.set_max_listpack_value;
                if fits_packed(ints.len()) && ints.iter().all(is_short) {
                    let mut pack = Listpack::default();
                    pack.push(&ints.iter().map(Element::Int).collect::<Vec<_>>());
                    self.0 = Encoding::Packed(pack);
                } else {
                    self.make_table();
                }
                return self.insert(member, limits);
            }
        }
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Ints(ints) => parse_i64(member).is_some_and(|number| ints.remove(number)),
            Encoding::Packed(pack) => pack
                .find(member, 1)
                .map(|found| found.offset())
                .map(|offset| pack.remove(offset, 1))
                .is_some(),
            Encoding::Table(table) => table.remove(member).is_some(),
        }
    }

    /// Removes a random member, and shows it to `take`.
    #[inline]
    pub fn pop_random<R>(
        &mut self,
        rng: &mut impl Rng,
        take: impl FnOnce(&[u8]) -> R,
    ) -> Option<R> {
        match &mut self.0 {
            Encoding::Table(table) => table
                .random(rng)
                .map(|position| take(table.remove_at(position).key())),
            Encoding::Ints(ints) => {
                let number = (ints.len() > 0).then(|| ints.get(rng.random_range(0..ints.len())))?;
                ints.remove(number);
                Some(take(&Text::from(number)))
            }
            Encoding::Packed(pack) => {
                let mut rest = pack.iter();
                rest.advance(rng.random_range(0..pack.len().max(1)));
                let offset = rest.offset();
                let taken = take(&rest.next()?.text());
                pack.remove(offset, 1);
                Some(taken)
            }
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Ints(_) => "intset",
            Encoding::Packed(_) => "listpack",
            Encoding::Table(_) => "hashtable",
        }
    }

    /// One step of compaction. Returns whether that was the end.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        match &mut self.0 {
            Encoding::Ints(ints) => ints.compact(mover),
            Encoding::Packed(pack) => pack.compact(mover),
            Encoding::Table(table) => {
                if cursor.is_at_start() {
                    mover.boxed(table);
                }
                return cursor.advance(table.compact(
                    cursor.index as usize,
                    mover,
                    Record::compact,
                ));
            }
        }
        true
    }

    pub(super) fn memory_usage(&self) -> usize {
        match &self.0 {
            Encoding::Ints(ints) => ints.as_bytes().len(),
            Encoding::Packed(pack) => pack.memory_usage(),
            Encoding::Table(table) => members::table_memory_usage(table, Record::heap_bytes),
        }
    }

    /// Leaves the compact encoding if it may not hold `count` members.
    #[inline]
    fn make_room(&mut self, count: usize, limits: &Limits) {
        match self.0 {
            Encoding::Ints(_) if count > max_ints(limits) => self.make_table(),
            Encoding::Packed(_) if count > limits.set_max_listpack_entries => self.make_table(),
            _ => {}
        }
    }

    #[cold]
    fn make_table(&mut self) {
        let mut table = Table::default();
        table.reserve(self.len());
        for member in self.iter() {
            table.insert_new(KeyHash::of(&member), Record::new(&member, &[]));
        }
        self.0 = Encoding::Table(Box::new(table));
    }
}

fn member_of(record: &Record) -> Text<'_> {
    Text::Borrowed(record.key())
}

impl Members for Set {
    type Member<'a> = Text<'a>;

    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Ints(ints) => ints.len(),
            Encoding::Packed(pack) => pack.len(),
            Encoding::Table(table) => table.len(),
        }
    }

    fn iter(&self) -> impl Iterator<Item = Text<'_>> {
        match &self.0 {
            Encoding::Ints(ints) => Either::Left(Either::Left(ints.iter().map(Text::from))),
            Encoding::Packed(pack) => Either::Left(Either::Right(pack.iter().map(Element::text))),
            Encoding::Table(table) => Either::Right(table.iter().map(member_of)),
        }
    }

    fn is_compact(&self) -> bool {
        !matches!(self.0, Encoding::Table(_))
    }

    fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Text<'a>)) -> u64 {
        let Encoding::Table(table) = &self.0 else {
            return members::scan_whole(self, visit);
        };
        table.scan(cursor, |record| visit(member_of(record)))
    }

    fn random(&self, rng: &mut impl Rng) -> Option<Text<'_>> {
        match &self.0 {
            Encoding::Ints(ints) => {
                (ints.len() > 0).then(|| ints.get(rng.random_range(0..ints.len())).into())
            }
            Encoding::Packed(_) => members::random_by_walking(self, rng),
            Encoding::Table(table) => Some(member_of(table.at(table.random(rng)?))),
        }
    }
}
