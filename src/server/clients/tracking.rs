//! Client-side caching: which clients may hold which keys, and the messages that invalidate them.
//!
//! Keys are tracked by name alone, across databases, as in Redis.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use foldhash::HashMap;

use super::affixes::{Affixes, Ends};
use super::{Client, ClientId, Clients};
use crate::resp::{Protocol, Replied, Reply};
use crate::server::env::Env;
use crate::server::observe::Info;
use crate::server::spec::{Args, Spec};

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
    broadcasts: HashMap<Rc<[u8]>, Broadcast>,
    prefixes: Affixes,
    /// The prefixes under which keys changed this turn.
    due: BTreeSet<Rc<[u8]>>,
}

impl Tracking {
    #[inline]
    pub fn any(&self) -> bool {
        !self.clients.is_empty()
    }

    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub(super) fn write_stats(&self, info: &mut Info) {
        info.field("tracking_total_keys", self.readers.len())
            .field("tracking_total_items", self.reader_count)
            .field("tracking_total_prefixes", self.broadcasts.len());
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

    /// Starts tracking, or changes its options. Prefixes add to those the client has.
    pub fn start(&mut self, client: &mut Client, mut tracked: Tracked, prefixes: Args) {
        if let Some(old) = client.tracked.take() {
            (tracked.prefixes, tracked.heap_bytes) = (old.prefixes, old.heap_bytes);
        }
        for prefix in prefixes
            .iter()
            .filter(|prefix| tracked.prefixes.insert(prefix.to_vec()))
        {
            tracked.heap_bytes += PREFIX_BYTES + 2 * prefix.len();
            let broadcast = self.broadcasts.entry(Rc::from(*prefix));
            self.prefixes
                .insert(broadcast.key(), Ends::of_prefix(prefix));
            broadcast.or_default().clients.insert(client.id);
        }
        self.clients.insert(client.id);
        client.tracked = Some(Box::new(tracked));
    }

    pub fn stop(&mut self, client: &mut Client) {
        let Some(tracked) = client.tracked.take() else {
            return;
        };
        for prefix in &tracked.prefixes {
            if let Some(broadcast) = self.broadcasts.get_mut(&prefix[..]) {
                broadcast.clients.remove(&client.id);
                if broadcast.clients.is_empty() {
                    self.broadcasts.remove(&prefix[..]);
                    self.prefixes.remove(prefix, Ends::of_prefix(prefix));
                }
            }
        }
        self.clients.remove(&client.id);
        if !self.any() {
            *self = Self::default();
        }
    }

    /// Notes the keys of a read-only command that has just run.
    pub fn remember_reads(&mut self, command: &Spec, args: Args, caller: &Client) {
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
            self.add_reader(args[index], id);
        }
    }

    pub fn invalidate(&mut self, key: &[u8], clients: &mut Clients, env: &Env) {
        let author = clients.caller();
        for prefix in self.prefixes.candidates(key) {
            if key.starts_with(prefix)
                && let Some(broadcast) = self.broadcasts.get_mut(prefix)
            {
                self.due.insert(Rc::clone(prefix));
                let sole_author = broadcast.changed.entry(key.to_vec()).or_insert(author);
                sole_author.take_if(|sole| Some(*sole) != author);
            }
        }
        self.invalidate_readers(key, author, clients, env);
    }

    fn invalidate_readers(
        &mut self,
        key: &[u8],
        author: Option<ClientId>,
        clients: &mut Clients,
        env: &Env,
    ) {
        let Some(readers) = self.readers.remove(key) else {
            return;
        };
        self.reader_count -= readers.len();
        for id in readers {
            let tracked = clients.get(id).and_then(|client| client.tracked.as_ref());
            if tracked.is_some_and(|tracked| {
                tracked.mode != TrackingMode::Broadcast && !(tracked.no_loop && author == Some(id))
            }) {
                send_invalidation(id, clients, env, |reply| reply.bulks([key]));
            }
        }
    }

    pub fn invalidate_everything(&mut self, clients: &mut Clients, env: &Env) {
        for &id in &self.clients {
            send_invalidation(id, clients, env, Reply::null);
        }
        self.readers = HashMap::default();
        self.reader_count = 0;
    }

    /// Sends each broadcast client one message for the changes of the turn.
    pub fn broadcast(&mut self, clients: &mut Clients, env: &Env) {
        while let Some(prefix) = self.due.pop_first() {
            let Some(broadcast) = self.broadcasts.get_mut(&prefix) else {
                continue;
            };
            let changed = std::mem::take(&mut broadcast.changed);
            for &id in &broadcast.clients {
                let no_loop = clients[id]
                    .tracked
                    .as_ref()
                    .is_some_and(|tracked| tracked.no_loop);
                let foreign = changed
                    .iter()
                    .filter(|&(_, &author)| !no_loop || author != Some(id));
                let keys: Vec<_> = foreign.map(|(key, _)| key).collect();
                if !keys.is_empty() {
                    send_invalidation(id, clients, env, |reply| reply.bulks(keys));
                }
            }
        }
    }

    /// Keeps the table within its limit, by invalidating keys that did not change.
    pub fn limit_keys(&mut self, clients: &mut Clients, env: &Env) {
        let limit = env.config.tracking_table_max_keys as usize;
        let excess = self.readers.len().saturating_sub(limit);
        if limit > 0 && excess > 0 && !env.execution.interrupting {
            // Finding the first keys gets slower as they go, so a large table loses many at once.
            let dropped = self
                .readers
                .keys()
                .take((excess + limit / 1000).min(DROPS_PER_STEP));
            for key in dropped.cloned().collect::<Vec<_>>() {
                self.invalidate_readers(&key, None, clients, env);
            }
        }
    }
}

fn send_invalidation(
    id: ClientId,
    clients: &mut Clients,
    env: &Env,
    keys: impl FnOnce(&mut Reply) -> Replied,
) {
    let redirect = clients[id]
        .tracked
        .as_ref()
        .and_then(|tracked| tracked.redirect);
    let Some(receiver) = redirect.map_or(Some(id), |number| clients.by_number(number)) else {
        return report_broken_redirect(id, clients, env);
    };
    let client = &clients[receiver];
    let header: &[&str] = match client.protocol() {
        Protocol::Resp3 => &["invalidate"],
        Protocol::Resp2 if redirect.is_some() && client.is_subscribed() => {
            &["message", "__redis__:invalidate"]
        }
        Protocol::Resp2 => return,
    };
    clients.send(receiver, env, |reply| {
        reply.push(header.len() + 1);
        header.iter().for_each(|part| _ = reply.bulk(part));
        keys(reply)
    });
}

fn report_broken_redirect(id: ClientId, clients: &mut Clients, env: &Env) {
    let client = &mut clients[id];
    let Some(tracked) = &mut client.tracked else {
        return;
    };
    tracked.redirect_broken = true;
    let redirect = tracked.redirect.unwrap_or_default();
    if client.protocol() == Protocol::Resp3 {
        clients.send(id, env, |reply| {
            reply.push(2);
            reply.field("tracking-redir-broken").integer(redirect)
        });
    }
}
