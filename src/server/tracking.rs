//! Client-side caching: which clients may hold which keys, and the messages that invalidate them.
//!
//! Keys are tracked by name alone, across databases, as in Redis.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::command::Command;
use super::{Args, ClientId, Server};
use crate::resp::{Protocol, Replied, Reply};

/// The most keys that one step drops from a table above `tracking-table-max-keys`.
const DROPS_PER_STEP: usize = 1000;
/// A key forgets readers that have left once it has this many more than twice the tracked clients.
const SPARE_READERS: usize = 16;
/// What a broadcast prefix costs besides its two copies.
const PREFIX_BYTES: usize = 128;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum TrackingMode {
    /// Every key that the client reads.
    #[default]
    Reads,
    OptIn,
    OptOut,
    /// Every key under the client's prefixes, read or not.
    Broadcast,
}

/// How one client is tracked.
#[derive(Default)]
pub struct Tracked {
    pub mode: TrackingMode,
    /// The id of the client that gets the messages instead.
    pub redirect: Option<u64>,
    pub redirect_broken: bool,
    /// Its own changes send it nothing.
    pub no_loop: bool,
    /// CLIENT CACHING made an exception for the next command.
    pub exception: bool,
    pub prefixes: BTreeSet<Vec<u8>>,
    pub heap_bytes: usize,
}

#[derive(Default)]
struct Broadcast {
    clients: BTreeSet<ClientId>,
    /// Keys changed this turn, and by whom, if by one client alone.
    changed: BTreeMap<Vec<u8>, Option<ClientId>>,
}

#[derive(Default)]
pub struct Tracking {
    clients: BTreeSet<ClientId>,
    /// May name clients that have left or stopped tracking.
    readers: HashMap<Vec<u8>, BTreeSet<ClientId>>,
    reader_count: usize,
    broadcasts: BTreeMap<Vec<u8>, Broadcast>,
}

impl Tracking {
    #[inline]
    pub fn any(&self) -> bool {
        !self.clients.is_empty()
    }

    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub fn key_count(&self) -> usize {
        self.readers.len()
    }

    /// Summed over all keys.
    pub fn reader_count(&self) -> usize {
        self.reader_count
    }

    pub fn prefix_count(&self) -> usize {
        self.broadcasts.len()
    }

    fn add_reader(&mut self, key: &[u8], id: ClientId) {
        let readers = self.readers.entry(key.to_vec()).or_default();
        self.reader_count -= readers.len();
        if readers.len() >= 2 * self.clients.len() + SPARE_READERS {
            readers.retain(|reader| self.clients.contains(reader));
        }
        readers.insert(id);
        self.reader_count += readers.len();
    }
}

impl Server {
    /// Starts tracking, or changes its options. Prefixes add to those the client has.
    pub fn start_tracking(&mut self, id: ClientId, mut tracked: Tracked, prefixes: Args) {
        if let Some(old) = self.clients[id].tracked.take() {
            (tracked.prefixes, tracked.heap_bytes) = (old.prefixes, old.heap_bytes);
        }
        for prefix in prefixes
            .iter()
            .filter(|prefix| tracked.prefixes.insert(prefix.to_vec()))
        {
            tracked.heap_bytes += PREFIX_BYTES + 2 * prefix.len();
            self.tracking
                .broadcasts
                .entry(prefix.to_vec())
                .or_default()
                .clients
                .insert(id);
        }
        self.tracking.clients.insert(id);
        self.clients[id].tracked = Some(Box::new(tracked));
    }

    pub fn stop_tracking(&mut self, id: ClientId) {
        let Some(tracked) = self.clients[id].tracked.take() else {
            return;
        };
        for prefix in &tracked.prefixes {
            if let Some(broadcast) = self.tracking.broadcasts.get_mut(prefix) {
                broadcast.clients.remove(&id);
                if broadcast.clients.is_empty() {
                    self.tracking.broadcasts.remove(prefix);
                }
            }
        }
        self.tracking.clients.remove(&id);
        if !self.tracking.any() {
            self.tracking = Tracking::default();
        }
    }

    /// Notes the keys of a read-only command that has just run.
    pub(super) fn remember_reads(&mut self, command: &Command, args: Args) {
        let Some(caller) = self.caller() else { return };
        let wanted = caller
            .tracked
            .as_ref()
            .is_some_and(|tracked| match tracked.mode {
                TrackingMode::Reads => true,
                TrackingMode::OptIn => tracked.exception,
                TrackingMode::OptOut => !tracked.exception,
                TrackingMode::Broadcast => false,
            });
        let id = caller.id;
        for (index, _) in wanted
            .then(|| command.keys_of(args))
            .flatten()
            .unwrap_or_default()
        {
            self.tracking.add_reader(args[index], id);
        }
    }

    pub(super) fn invalidate(&mut self, key: &[u8]) {
        let author = self.execution.caller;
        for (prefix, broadcast) in &mut self.tracking.broadcasts {
            if key.starts_with(prefix) {
                let sole_author = broadcast.changed.entry(key.to_vec()).or_insert(author);
                sole_author.take_if(|sole| Some(*sole) != author);
            }
        }
        self.invalidate_readers(key, author);
    }

    fn invalidate_readers(&mut self, key: &[u8], author: Option<ClientId>) {
        let Some(readers) = self.tracking.readers.remove(key) else {
            return;
        };
        self.tracking.reader_count -= readers.len();
        for id in readers {
            let tracked = self
                .clients
                .get(id)
                .and_then(|client| client.tracked.as_ref());
            if tracked.is_some_and(|tracked| {
                tracked.mode != TrackingMode::Broadcast && !(tracked.no_loop && author == Some(id))
            }) {
                self.send_invalidation(id, |reply| reply.bulks([key]));
            }
        }
    }

    pub(super) fn invalidate_everything(&mut self) {
        for id in self.tracking.clients.clone() {
            self.send_invalidation(id, Reply::null);
        }
        self.tracking.readers = HashMap::default();
        self.tracking.reader_count = 0;
    }

    /// Sends each broadcast client one message for the changes of the turn.
    pub(super) fn broadcast_invalidations(&mut self) {
        let broadcasts = self.tracking.broadcasts.values_mut();
        let due: Vec<_> = broadcasts
            .filter(|broadcast| !broadcast.changed.is_empty())
            .map(|broadcast| {
                (
                    broadcast.clients.clone(),
                    std::mem::take(&mut broadcast.changed),
                )
            })
            .collect();
        for (clients, changed) in due {
            for id in clients {
                let no_loop = self.clients[id]
                    .tracked
                    .as_ref()
                    .is_some_and(|tracked| tracked.no_loop);
                let foreign = changed
                    .iter()
                    .filter(|&(_, &author)| !no_loop || author != Some(id));
                let keys: Vec<_> = foreign.map(|(key, _)| key).collect();
                if !keys.is_empty() {
                    self.send_invalidation(id, |reply| reply.bulks(keys));
                }
            }
        }
    }

    /// Keeps the table within its limit, by invalidating keys that did not change.
    pub(super) fn limit_tracked_keys(&mut self) {
        let limit = self.config.tracking_table_max_keys as usize;
        let excess = self.tracking.readers.len().saturating_sub(limit);
        if limit > 0 && excess > 0 && !self.execution.interrupting {
            // Finding the first keys gets slower as they go, so a large table loses many at once.
            let dropped = self
                .tracking
                .readers
                .keys()
                .take((excess + limit / 1000).min(DROPS_PER_STEP));
            for key in dropped.cloned().collect::<Vec<_>>() {
                self.invalidate_readers(&key, None);
            }
        }
    }

    fn send_invalidation(&mut self, id: ClientId, keys: impl FnOnce(&mut Reply) -> Replied) {
        let redirect = self.clients[id]
            .tracked
            .as_ref()
            .and_then(|tracked| tracked.redirect);
        let Some(receiver) = redirect.map_or(Some(id), |number| self.clients.by_number(number))
        else {
            return self.report_broken_redirect(id);
        };
        let client = &self.clients[receiver];
        let header: &[&str] = match client.protocol() {
            Protocol::Resp3 => &["invalidate"],
            Protocol::Resp2 if redirect.is_some() && client.is_subscribed() => {
                &["message", "__redis__:invalidate"]
            }
            Protocol::Resp2 => return,
        };
        self.send(receiver, |reply| {
            reply.push(header.len() + 1);
            header.iter().for_each(|part| _ = reply.bulk(part));
            keys(reply)
        });
    }

    fn report_broken_redirect(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        let Some(tracked) = &mut client.tracked else {
            return;
        };
        tracked.redirect_broken = true;
        let redirect = tracked.redirect.unwrap_or_default();
        if client.protocol() == Protocol::Resp3 {
            self.send(id, |reply| {
                reply.push(2);
                reply.field("tracking-redir-broken").integer(redirect)
            });
        }
    }
}
