//! The compact encoding of a hash: one listpack of names and values.
//!
//! Once a field is given a deadline the listpack holds triples, the third element being the deadline or 0.
//! Triples are kept in order of deadline, those without one last.

use super::{Field, Lifetime};
use crate::collections::listpack::{Element, Iter, Listpack};
use crate::collections::mover::{Compact, Mover};
use crate::sys::UnixMs;
use crate::value::members;

#[derive(Clone, Default)]
pub(super) struct Packed {
    pack: Listpack,
    /// It holds triples.
    is_timed: bool,
}

impl Packed {
    /// `None` if a field is incomplete or repeated, or a deadline is not one. The order is not checked.
    pub fn from_listpack(pack: Listpack, is_timed: bool) -> Option<Self> {
        let packed = Self { pack, is_timed };
        let is_sound = |field: &Field| field.deadline.is_none_or(|time| time.0 > 0);
        (members::has_distinct_names(&packed.pack, packed.stride())
            && (!is_timed || packed.iter().filter(is_sound).count() == packed.len()))
        .then_some(packed)
    }

    pub fn is_in_order(&self) -> bool {
        !self.is_timed
            || self
                .iter()
                .is_sorted_by_key(|field| (field.deadline.is_none(), field.deadline))
    }

    #[inline]
    pub fn listpack(&self) -> &Listpack {
        &self.pack
    }

    pub fn is_timed(&self) -> bool {
        self.is_timed
    }

    #[inline]
    pub fn len(&self) -> usize {
        if self.is_timed {
            self.pack.len() / 3
        } else {
            self.pack.len() / 2
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        let mut elements = self.pack.iter();
        std::iter::from_fn(move || self.read_field(&mut elements))
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        self.read_field(&mut self.find(name)?)
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<UnixMs> {
        if self.is_timed {
            self.iter().next()?.deadline
        } else {
            None
        }
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn store(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        if let Lifetime::Until(_) = lifetime {
            self.allow_deadlines();
        }
        let Some(mut found) = self.find(name) else {
            if self.is_timed {
                self.insert_triple(name, value, lifetime.deadline(None));
            } else {
                self.pack.push(&[Element::new(name), Element::new(value)]);
            }
            return true;
        };
        let present = self
            .read_field(&mut found.clone())
            .and_then(|field| field.deadline);
        if lifetime.deadline(present) == present {
            found.advance(1);
            self.pack.replace(found.offset(), 1, &[Element::new(value)]);
        } else {
            self.pack.remove(found.offset(), self.stride());
            self.insert_triple(name, value, lifetime.deadline(present));
        }
        false
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let offset = self.find(name).map(|found| found.offset());
        offset
            .map(|offset| self.pack.remove(offset, self.stride()))
            .is_some()
    }

    /// Removes up to `at_most` fields whose deadline is before `now`, and returns their names.
    pub fn expire_fields(&mut self, now: UnixMs, at_most: usize) -> Vec<Vec<u8>> {
        let due = self.iter().take_while(|field| !field.lasts_until(now));
        let names: Vec<_> = due.take(at_most).map(|field| field.name.to_vec()).collect();
        self.pack.remove_range(0..names.len() * self.stride());
        names
    }

    /// Changes pairs to triples.
    pub fn allow_deadlines(&mut self) {
        if self.is_timed {
            return;
        }
        let mut elements = self.pack.iter();
        let triples = std::iter::from_fn(|| elements.next_group())
            .flat_map(|[name, value]| [name, value, Element::Int(0)]);
        let mut pack = Listpack::default();
        pack.push(&triples.collect::<Vec<_>>());
        *self = Self {
            pack,
            is_timed: true,
        };
    }

    #[inline]
    fn stride(&self) -> usize {
        2 + usize::from(self.is_timed)
    }

    #[inline]
    fn find(&self, name: &[u8]) -> Option<Iter<'_>> {
        self.pack.find(name, self.stride())
    }

    #[inline]
    fn read_field<'a>(&self, elements: &mut Iter<'a>) -> Option<Field<'a>> {
        let (name, value) = (elements.next()?.text(), elements.next()?.text());
        let deadline = if self.is_timed {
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

    /// Adds a field before any with the same deadline, or last if it has none.
    fn insert_triple(&mut self, name: &[u8], value: &[u8], deadline: Option<UnixMs>) {
        let mut offset = self.pack.end();
        if deadline.is_some() {
            let is_sooner = |field: Field| field.deadline.is_some() && field.deadline < deadline;
            let mut rest = self.pack.iter();
            offset = rest.offset();
            while self.read_field(&mut rest).is_some_and(is_sooner) {
                offset = rest.offset();
            }
        }
        let time = Element::Int(deadline.map_or(0, |time| time.0));
        self.pack
            .insert(offset, &[Element::new(name), Element::new(value), time]);
    }
}

impl Compact for Packed {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        self.pack.compact(mover);
    }
}
