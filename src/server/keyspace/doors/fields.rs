//! Lazy expiry of hash fields. A command removes only the due fields that it is about to use, so its cost
//! does not depend on how many others fell due at the same moment.
//!
//! A replica, or a paused server, keeps them unless the command writes. Readers must therefore still
//! pass over fields that end before [`Doors::field_cutoff`].

use super::{Doors, Intent};
use crate::db::{KeyHash, Position};
use crate::value::Hash;

impl Doors<'_> {
    /// Removes those of the named fields that are past their deadline.
    #[inline]
    pub fn expire_fields<'n>(
        &mut self,
        key: &[u8],
        names: impl Iterator<Item = &'n [u8]>,
        writes: bool,
    ) {
        let now = self.field_cutoff();
        if let Some(position) = self.locate_if_anything_is_due(key, writes) {
            self.keyspace.expire_fields(
                self.index,
                position,
                &mut self.audience,
                |hash: &mut Hash| {
                    names
                        .filter(|name| hash.expire_field(name, now))
                        .map(<[u8]>::to_vec)
                        .collect()
                },
            );
        }
    }

    /// For a reader that may use any field.
    pub fn expire_all_fields(&mut self, key: &[u8]) {
        let now = self.field_cutoff();
        if let Some(position) = self.locate_if_anything_is_due(key, false) {
            self.keyspace
                .expire_fields(self.index, position, &mut self.audience, |hash| {
                    hash.expire_fields(now, usize::MAX)
                });
        }
    }

    #[inline]
    fn locate_if_anything_is_due(&mut self, key: &[u8], writes: bool) -> Option<Position> {
        let is_due = self.db().next_deadline()? < self.field_cutoff();
        let intent = if writes {
            Intent::Write
        } else {
            Intent::Inspect
        };
        (is_due && (writes || self.audience.may_remove_keys()))
            .then(|| self.locate(KeyHash::of(key), key, intent))?
    }
}
