//! Those who must hear that a key has changed.

use super::Event;
use crate::db::Db;
use crate::server::clients::{Clients, Services};
use crate::server::env::Env;
use crate::server::propagation::Propagation;
use crate::slot::{HashSlot, SlotSet};

/// Subscribers, watchers, caches and blocked clients, and the stream to the AOF and replicas.
pub struct Audience<'a> {
    pub clients: &'a mut Clients,
    pub services: &'a mut Services,
    pub stream: &'a mut Propagation,
    pub env: &'a Env,
}

impl Audience<'_> {
    /// Whether the server may remove keys of its own accord. The primary owns expiry, and a
    /// pause promises that the dataset stands still.
    #[inline]
    pub(super) fn may_remove_keys(&self) -> bool {
        !self.env.is_replica()
            && !self.services.pause.holds_writes()
            && !self.env.execution.interrupting
    }

    fn is_absent(env: &Env, db: &Db, key: &[u8]) -> bool {
        db.entries()
            .get(key)
            .is_none_or(|entry| entry.is_expired(env.execution.now))
    }

    /// Tells those who watch, cache or wait for a key that it was changed or removed.
    #[inline(always)]
    pub(super) fn key_changed(&mut self, dbs: &[Db], db: usize, key: &[u8]) {
        let services = &mut *self.services;
        if services.watches.any() {
            services.watches.spoil(
                db,
                key,
                || Self::is_absent(self.env, &dbs[db], key),
                self.clients,
            );
        }
        if services.tracking.any() {
            services.tracking.invalidate(key, self.clients, self.env);
        }
        if services.blocking.any_on_keys() {
            services.blocking.signal(db, key);
        }
    }

    /// Tells everyone of a key that the server removed by itself.
    pub(super) fn key_removed(
        &mut self,
        dbs: &[Db],
        db: usize,
        key: &[u8],
        event: Event,
        lazy: bool,
    ) {
        self.notify(db, key, event);
        self.key_changed(dbs, db, key);
        self.stream
            .push_own(db, &[if lazy { b"UNLINK" } else { b"DEL" }, key]);
    }

    /// Of the one database of a cluster node. Caches are not told here.
    pub(super) fn slots_removed(&mut self, slots: &SlotSet) {
        let is_gone = |key: &[u8]| slots.contains(HashSlot::of(key));
        self.services
            .watches
            .spoil_removed(0, is_gone, self.clients);
        self.services.blocking.signal_all(0);
    }

    pub(super) fn database_replaced(&mut self, dbs: &[Db], db: usize) {
        let is_absent = |key: &[u8]| Self::is_absent(self.env, &dbs[db], key);
        self.services.watches.spoil_all(db, is_absent, self.clients);
        self.services.blocking.signal_all(db);
    }
}
