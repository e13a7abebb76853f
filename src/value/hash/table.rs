//! The large encoding of a hash: a table with one record a field.

use super::{Field, Lifetime};
use crate::collections::deadlines::{Expiring, ExpiringTable};
use crate::collections::mover::{Compact, Mover};
use crate::collections::record::Record;
use crate::collections::table::{KeyHash, Keyed};
use crate::sys::UnixMs;
use crate::value::Text;

/// The payload is the length of the deadline (0 or 8), the deadline, the value.
#[derive(Clone)]
pub(super) struct Item(Record);

impl Item {
    #[inline]
    pub(super) fn new(name: &[u8], value: &[u8], deadline: Option<UnixMs>) -> Self {
        Self(match deadline {
            None => Record::new(name, &[&[0], value]),
            Some(deadline) => Record::new(name, &[&[8], &deadline.0.to_ne_bytes(), value]),
        })
    }

    pub(super) fn set_deadline(&mut self, deadline: Option<UnixMs>) {
        match deadline.filter(|_| self.deadline().is_some()) {
            Some(deadline) => {
                self.0.payload_mut()[1..=8].copy_from_slice(&deadline.0.to_ne_bytes())
            }
            None => *self = Self::new(self.key(), self.value(), deadline),
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    #[inline]
    fn value(&self) -> &[u8] {
        let payload = self.0.payload();
        &payload[1 + usize::from(payload[0])..]
    }

    #[inline]
    pub(super) fn field(&self) -> Field<'_> {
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

/// Returns whether the field is new.
#[inline]
pub(super) fn store(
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

impl Compact for Item {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        self.0.compact(mover);
    }
}
