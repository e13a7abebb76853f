//! MULTI's queue and WATCH. A transaction is spoiled when what a watched key holds, as clients
//! see it, may have changed: removing a key that had already expired is no change.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::key_map::KeyMap;
use super::{Client, ClientId, Clients};
use crate::server::spec::{Args, Flag, Flags, OwnedArgs, Spec};

/// The commands between MULTI and EXEC.
#[derive(Default)]
pub struct Transaction {
    pub queue: Vec<(&'static Spec, OwnedArgs)>,
    /// A command was refused, so EXEC will run none.
    pub failed: bool,
    pub heap_bytes: usize,
    /// The flags that any queued command has, and those that any lacks.
    any: Flags,
    lacking: Flags,
}

impl Transaction {
    pub fn push(&mut self, command: &'static Spec, flags: Flags, args: Args) {
        if self.failed {
            return;
        }
        for flag in [
            Flag::Write,
            Flag::ReadOnly,
            Flag::DenyOom,
            Flag::MayReplicate,
            Flag::NoAsyncLoading,
        ] {
            self.any = self.any.with(flags.has(flag).then_some(flag).as_slice());
        }
        for flag in [Flag::Loading, Flag::Stale] {
            self.lacking = self
                .lacking
                .with((!flags.has(flag)).then_some(flag).as_slice());
        }
        let args = OwnedArgs::new(args);
        self.heap_bytes += args.heap_bytes() + size_of::<(&Spec, OwnedArgs)>();
        self.queue.push((command, args));
    }

    /// EXEC is admitted as the strictest of its commands would be.
    pub fn flags_for_exec(&self, own: Flags) -> Flags {
        own.iter()
            .filter(|&flag| !self.lacking.has(flag))
            .chain(self.any.iter())
            .collect()
    }
}

/// What one client watches.
#[derive(Default)]
pub struct Watched {
    keys: Vec<(usize, Vec<u8>)>,
    pub heap_bytes: usize,
    pub spoiled: bool,
}

impl Watched {
    pub fn len(&self) -> usize {
        self.keys.len()
    }
}

/// For each watched key, its watchers, and whether it was absent when each began.
#[derive(Default)]
pub struct Watches(KeyMap<BTreeMap<ClientId, bool>>);

impl Watches {
    #[inline]
    pub fn any(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.0.len()
    }

    pub fn watch(&mut self, client: &mut Client, key: &[u8], absent: bool) {
        if let Entry::Vacant(watcher) = self.0.get_or_default(client.db, key).entry(client.id) {
            watcher.insert(absent);
            client.watched.keys.push((client.db, key.to_vec()));
            client.watched.heap_bytes += key.len() + size_of::<(usize, Vec<u8>)>();
        }
    }

    /// Whether all of a client's keys have stayed as they were.
    pub fn are_intact(&self, client: &Client, is_absent: impl Fn(usize, &[u8]) -> bool) -> bool {
        let stayed = |(db, key): &(usize, Vec<u8>)| {
            let was_absent = self
                .0
                .get(*db, key)
                .and_then(|watchers| watchers.get(&client.id));
            was_absent == Some(&is_absent(*db, key))
        };
        !client.watched.spoiled && client.watched.keys.iter().all(stayed)
    }

    pub fn forget(&mut self, client: &mut Client) {
        for (db, key) in std::mem::take(&mut client.watched).keys {
            self.0.update(db, &key, |watchers| {
                watchers.remove(&client.id);
                !watchers.is_empty()
            });
        }
    }

    pub fn spoil(
        &self,
        db: usize,
        key: &[u8],
        is_absent: impl FnOnce() -> bool,
        clients: &mut Clients,
    ) {
        if let Some(watchers) = self.0.get(db, key) {
            let absent = is_absent();
            for (&id, &was_absent) in watchers {
                clients[id].watched.spoiled |= !(was_absent && absent);
            }
        }
    }

    pub fn spoil_removed(
        &self,
        db: usize,
        is_removed: impl Fn(&[u8]) -> bool,
        clients: &mut Clients,
    ) {
        for key in self.0.keys_in(db).into_iter().filter(|key| is_removed(key)) {
            self.spoil(db, &key, || true, clients);
        }
    }

    pub fn spoil_all(&self, db: usize, is_absent: impl Fn(&[u8]) -> bool, clients: &mut Clients) {
        for key in self.0.keys_in(db) {
            self.spoil(db, &key, || is_absent(&key), clients);
        }
    }
}
