//! The fields of hashes: events about them, and their lazy expiry. A command removes only the due fields that
//! it is about to use, so its cost does not depend on how many others fell due at the same moment.
//!
//! A replica, a paused server and a large hash that a snapshot has yet to write keep them unless the
//! command writes. Readers must therefore still
//! pass over fields that end before [`Doors::field_cutoff`].

use super::{Doors, Intent};
use crate::db::{KeyHash, Position};
use crate::server::keyspace::Event;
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
        self.expire_named(key, names, writes, true);
    }

    /// For a command about one field. As in Redis, if that is the last, the only event is `del`.
    #[inline]
    pub fn expire_field(&mut self, key: &[u8], name: &[u8], writes: bool) {
        self.expire_named(key, std::iter::once(name), writes, false);
    }

    #[inline]
    fn expire_named<'n>(
        &mut self,
        key: &[u8],
        names: impl Iterator<Item = &'n [u8]>,
        writes: bool,
        tells_of_last: bool,
    ) {
        if let Some(position) = self.locate_if_anything_is_due(key, writes) {
            let now = self.field_cutoff();
            let remove = |hash: &mut Hash| {
                names
                    .filter(|name| hash.expire_field(name, now))
                    .map(<[u8]>::to_vec)
                    .collect()
            };
            self.keyspace.expire_fields(
                self.index,
                position,
                &mut self.audience,
                tells_of_last,
                remove,
            );
        }
    }

    /// For a reader that may use any field.
    pub fn expire_all_fields(&mut self, key: &[u8]) {
        let now = self.field_cutoff();
        if let Some(position) = self.locate_if_anything_is_due(key, false) {
            let remove = |hash: &mut Hash| hash.expire_fields(now, usize::MAX);
            self.keyspace
                .expire_fields(self.index, position, &mut self.audience, true, remove);
        }
    }

    /// Counts and announces due fields that are about to be overwritten, and so need not be removed.
    pub fn pass_over_expired_fields(&mut self, key: &[u8], names: &[&[u8]]) {
        if !names.is_empty() {
            self.keyspace.stats.expired_subkeys += names.len() as u64;
            self.announce(key, Event::FIELDS_EXPIRED);
            self.announce_fields(key, Event::FIELDS_EXPIRED, names.iter().copied());
        }
    }

    /// Whether anyone may hear which fields changed. If not, listing them can be skipped.
    #[inline]
    pub fn announces_fields(&self) -> bool {
        self.audience.notifies_of_fields()
    }

    /// Follows an event about a hash with the fields that it was about.
    #[inline]
    pub fn announce_fields<'n>(
        &mut self,
        key: &[u8],
        event: Event,
        names: impl Iterator<Item = &'n [u8]>,
    ) {
        self.audience.notify_fields(self.index, key, event, names);
    }

    #[inline]
    fn locate_if_anything_is_due(&mut self, key: &[u8], writes: bool) -> Option<Position> {
        let is_due = self.db().next_deadline()? < self.field_cutoff();
        let intent = if writes {
            Intent::Write
        } else {
            Intent::Inspect
        };
        let position = (is_due && (writes || self.audience.may_remove_keys()))
            .then(|| self.locate(KeyHash::of(key), key, intent))?;
        position.filter(|&position| writes || !self.db().is_held_by_snapshot(position))
    }
}
