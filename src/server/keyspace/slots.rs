//! The slots of a cluster node's one database: counting, hiding and dropping their keys.

use super::{Audience, Freeing, Keyspace};
use crate::db::{Db, Entry, KeyHash};
use crate::slot::{HashSlot, SlotSet};

impl Keyspace {
    /// Hidden keys too.
    pub fn keys_in_slot(&self, slot: HashSlot) -> usize {
        self.dbs[0].keys_in_slot(slot)
    }

    /// Hidden keys too, and those that have expired but are still stored.
    pub fn slot_keys(&self, slot: HashSlot) -> impl Iterator<Item = &[u8]> {
        self.dbs[0].entries_in_slot(slot).map(Entry::key)
    }

    /// The bytes of a slot's keys and values.
    pub fn slot_bytes(&self, slot: HashSlot) -> usize {
        self.dbs[0].slot_bytes(slot)
    }

    /// For keys that another node says are coming, and so only up to a point.
    pub fn reserve_slot(&mut self, slot: HashSlot, keys: usize) {
        const MAX_KEYS: usize = 4096;
        self.dbs[0].reserve(Some(slot), keys.min(MAX_KEYS));
    }

    /// The slots that have keys.
    pub fn filled_slots(&self) -> SlotSet {
        self.dbs[0]
            .entries()
            .parts()
            .map(|(slot, _)| slot)
            .collect()
    }

    /// The keys of these slots, and of no others, neither expire nor are evicted, listed or counted by DBSIZE.
    pub fn hide_slots(&mut self, hidden: SlotSet) {
        self.hidden = Some(Box::new(hidden));
        self.slots_replaced();
    }

    pub fn hides_slot(&self, slot: HashSlot) -> bool {
        self.dbs[0].entries().hides(slot)
    }

    pub fn has_hidden_keys(&self) -> bool {
        self.dbs[0].entries().shown().items < self.dbs[0].len()
    }

    pub(super) fn hides_key(&self, key: &[u8]) -> bool {
        self.hidden.is_some() && self.hides_slot(HashSlot::of(key))
    }

    pub(super) fn slots_replaced(&mut self) {
        if let Some(hidden) = &self.hidden {
            self.dbs[0].hide(hidden);
            self.dbs[0]
                .next_deadline()
                .into_iter()
                .for_each(|due| self.expiry.expect(due));
        }
    }

    /// Removes the keys of a slot that another node has taken. Replicas and the AOF get a DEL for each. Subscribers
    /// hear nothing, since the keys have only moved. Returns how many there were.
    pub fn drop_slot(&mut self, slot: HashSlot, audience: &mut Audience) -> usize {
        let lazy = audience.env.config.lazyfree_lazy_server_del;
        let (name, freeing): (&[u8], _) = if lazy {
            (b"UNLINK", Freeing::Lazy)
        } else {
            (b"DEL", Freeing::LazyIfHuge)
        };
        let keys: Vec<_> = self.slot_keys(slot).map(<[u8]>::to_vec).collect();
        for key in &keys {
            if let Some((position, _)) = self.dbs[0].entries().find(KeyHash::of(key), key) {
                let entry = self.dbs[0].remove(position);
                self.freer.discard(entry, freeing);
            }
            audience.key_changed(&self.dbs, 0, key);
            audience.stream.push_own(0, &[name, key]);
            audience.stream.end_unit();
        }
        self.dirty += keys.len() as u64;
        keys.len()
    }

    /// On each cron tick.
    pub fn settle_sizes(&mut self) {
        self.dbs.first_mut().into_iter().for_each(Db::settle_sizes);
    }
}
