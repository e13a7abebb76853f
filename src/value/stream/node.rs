//! A run of stream entries in one listpack, in Redis's layout:
//!
//! ```text
//! live count, deleted count, field count, fields..., 0                       the master entry
//! flags, ms delta, seq delta, values..., element count                       with the master's fields
//! flags, ms delta, seq delta, field count, field, value..., element count    with its own
//! ```
//!
//! IDs are deltas from the node's master ID. Deleting an entry only sets a flag. Live entries ascend.

use super::StreamId;
use crate::collections::buffer::Roomy;
use crate::collections::listpack::{Element, Iter, Listpack, Text};
use crate::collections::mover::{Compact, Mover};

type Pack = Listpack<Roomy>;

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;
/// Flags and the two deltas.
const ENTRY_HEAD: usize = 3;

#[derive(Clone)]
pub struct Node {
    master_id: StreamId,
    pack: Pack,
}

#[derive(Clone)]
pub struct Entry<'a> {
    pub id: StreamId,
    flags: i64,
    offset: usize,
    field_count: usize,
    master_fields: Iter<'a>,
    /// Starts at the first field or value.
    body: Iter<'a>,
}

/// Where an entry lies in its node. Marking entries deleted does not move any.
#[derive(Clone, Copy)]
pub(super) struct Place {
    offset: usize,
    flags: i64,
}

/// How many entries a node has.
#[derive(PartialEq)]
pub(super) struct Counts {
    pub live: usize,
    pub deleted: usize,
}

impl<'a> Entry<'a> {
    pub fn field_count(&self) -> usize {
        self.field_count
    }

    /// Each field with its value.
    pub fn pairs(&self) -> impl Iterator<Item = (Text<'a>, Text<'a>)> + use<'a> {
        let mut shared = (self.flags & SAME_FIELDS != 0).then(|| self.master_fields.clone());
        let mut body = self.body.clone();
        (0..self.field_count).map_while(move |_| {
            let field = shared.as_mut().unwrap_or(&mut body).next()?;
            Some((field.text(), body.next()?.text()))
        })
    }

    pub(super) fn is_live(&self) -> bool {
        self.flags & DELETED == 0
    }

    pub(super) fn place(&self) -> Place {
        Place {
            offset: self.offset,
            flags: self.flags,
        }
    }

    fn body_len(&self) -> usize {
        if self.flags & SAME_FIELDS != 0 {
            self.field_count
        } else {
            self.field_count * 2
        }
    }

    /// What the entry's last element must say.
    fn element_count(&self) -> usize {
        ENTRY_HEAD + usize::from(self.flags & SAME_FIELDS == 0) + self.body_len()
    }
}

#[inline]
fn next_int(elements: &mut Iter) -> Option<i64> {
    elements.next()?.to_int()
}

/// A count of things that follow, so no more than the bytes that do.
#[inline]
fn next_count(elements: &mut Iter) -> Option<usize> {
    usize::try_from(next_int(elements)?)
        .ok()
        .filter(|count| *count <= elements.span().len())
}

fn count_element(count: usize) -> Element<'static> {
    Element::Int(count as i64)
}

impl Node {
    /// An empty node whose master entry has the fields of `pairs`.
    pub(super) fn new<'a>(
        master_id: StreamId,
        pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])>,
    ) -> Self {
        let mut pack = Pack::default();
        pack.push(&[0, 0, pairs.len()].map(count_element));
        pairs.for_each(|(field, _)| pack.push(&[Element::new(field)]));
        pack.push(&[Element::Int(0)]);
        Self { master_id, pack }
    }

    /// Copies a node from a file or a client, after checking its structure, counts and order.
    /// Also returns whether its counts of entries were right. They are now.
    pub fn from_untrusted(master_id: StreamId, listpack: &[u8]) -> Option<(Self, bool)> {
        let mut node = Self {
            master_id,
            pack: Pack::from_untrusted(listpack)?,
        };
        let mut entries = node.try_entries()?;
        let (mut live, mut deleted, mut latest) = (0, 0, None);
        while !entries.rest.span().is_empty() {
            let entry = entries.read_head(entries.rest.clone())?;
            entries.rest = entry.body.clone();
            entries.rest.advance(entry.body_len());
            // Deleting rewrites the flags in place, so they must have the size they would be written with.
            let flags_size = node.pack.iter_from(entry.offset).take_front(1).span().len();
            let has_sound_flags = entry.flags & !(DELETED | SAME_FIELDS) == 0
                && flags_size == Element::Int(0).encoded_size();
            if !has_sound_flags || next_int(&mut entries.rest)? != entry.element_count() as i64 {
                return None;
            }
            if !entry.is_live() {
                deleted += 1;
            } else if entry.id >= master_id && Some(entry.id) > latest {
                (live, latest) = (live + 1, Some(entry.id));
            } else {
                return None;
            }
        }
        let was_right = node.counts() == Counts { live, deleted };
        if !was_right {
            node.pack
                .replace(Pack::START, 2, &[live, deleted].map(count_element));
        }
        Some((node, was_right))
    }

    pub fn master_id(&self) -> StreamId {
        self.master_id
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.pack.as_bytes()
    }

    pub(super) fn memory_usage(&self) -> usize {
        size_of::<Self>() + self.pack.memory_usage()
    }

    /// Gives back the spare room of a node that will take no more entries.
    pub(super) fn seal(&mut self) {
        self.pack.shrink_to_fit();
    }

    #[inline]
    pub(super) fn counts(&self) -> Counts {
        let mut elements = self.pack.iter();
        let mut count = || next_int(&mut elements).unwrap_or(0) as usize;
        Counts {
            live: count(),
            deleted: count(),
        }
    }

    pub(super) fn append<'a>(
        &mut self,
        id: StreamId,
        pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone,
    ) {
        let field_count = pairs.len();
        let mut master = self.pack.iter();
        let live = next_int(&mut master).unwrap_or(0);
        master.advance(1);
        let has_same_fields = next_int(&mut master) == Some(field_count as i64)
            && pairs
                .clone()
                .zip(master)
                .all(|((field, _), shared)| *shared.text() == *field);
        let ms = Element::Int(id.ms.wrapping_sub(self.master_id.ms) as i64);
        let seq = Element::Int(id.seq.wrapping_sub(self.master_id.seq) as i64);
        if has_same_fields {
            self.pack.push(&[Element::Int(SAME_FIELDS), ms, seq]);
            pairs.for_each(|(_, value)| self.pack.push(&[Element::new(value)]));
            self.pack.push(&[count_element(ENTRY_HEAD + field_count)]);
        } else {
            self.pack
                .push(&[Element::Int(0), ms, seq, count_element(field_count)]);
            pairs.for_each(|(field, value)| {
                self.pack.push(&[Element::new(field), Element::new(value)])
            });
            self.pack
                .push(&[count_element(ENTRY_HEAD + 1 + field_count * 2)]);
        }
        self.pack.replace(Pack::START, 1, &[Element::Int(live + 1)]);
    }

    /// Marks live entries deleted.
    pub(super) fn delete(&mut self, places: &[Place]) {
        for place in places {
            self.pack
                .replace(place.offset, 1, &[Element::Int(place.flags | DELETED)]);
        }
        let Counts { live, deleted } = self.counts();
        self.pack.replace(
            Pack::START,
            2,
            &[live - places.len(), deleted + places.len()].map(count_element),
        );
    }

    /// Every entry, deleted ones too.
    pub(super) fn entries(&self) -> Entries<'_> {
        self.try_entries().unwrap_or_default()
    }

    pub(super) fn live_entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.entries().filter(Entry::is_live)
    }

    fn try_entries(&self) -> Option<Entries<'_>> {
        let mut rest = self.pack.iter();
        next_count(&mut rest)?;
        next_count(&mut rest)?;
        let master_field_count = next_count(&mut rest)?;
        let master_fields = rest.clone();
        rest.advance(master_field_count);
        (next_int(&mut rest)? == 0).then_some(Entries {
            master_id: self.master_id,
            master_field_count,
            master_fields,
            rest,
        })
    }
}

#[derive(Default)]
pub(super) struct Entries<'a> {
    master_id: StreamId,
    master_field_count: usize,
    master_fields: Iter<'a>,
    rest: Iter<'a>,
}

impl<'a> Entries<'a> {
    #[inline]
    fn read_head(&self, mut body: Iter<'a>) -> Option<Entry<'a>> {
        let offset = body.offset();
        let flags = next_int(&mut body)?;
        let ms = self.master_id.ms.wrapping_add_signed(next_int(&mut body)?);
        let seq = self.master_id.seq.wrapping_add_signed(next_int(&mut body)?);
        let field_count = if flags & SAME_FIELDS != 0 {
            self.master_field_count
        } else {
            next_count(&mut body)?
        };
        Some(Entry {
            id: StreamId { ms, seq },
            flags,
            offset,
            field_count,
            master_fields: self.master_fields.clone(),
            body,
        })
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        let entry = self.read_head(self.rest.clone())?;
        self.rest = entry.body.clone();
        self.rest.advance(entry.body_len() + 1);
        Some(entry)
    }
}

impl DoubleEndedIterator for Entries<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let element_count = self.rest.next_back()?.to_int()? as usize;
        let elements = self.rest.split_back(element_count);
        self.read_head(elements)
    }
}

impl Compact for Node {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        self.pack.compact(mover);
    }
}
