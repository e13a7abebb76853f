//! Who subscribes to what, and the delivery of messages.

use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::HashMap;

use super::affixes::{Affixes, Ends};
use super::{Client, ClientId, Clients};
use crate::server::env::Env;

use crate::resp::{Protocol, Reply};
use crate::text::glob_match;

/// What a subscription costs besides its name.
const SUBSCRIPTION_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Channel,
    Pattern,
    Shard,
}

impl Scope {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];

    /// The letter that starts the names of its commands and messages.
    pub fn prefix(self) -> &'static str {
        ["", "p", "s"][self as usize]
    }
}

/// What one client subscribes to.
#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Rc<[u8]>>; 3],
    pub heap_bytes: usize,
}

impl Subscriptions {
    pub fn of(&self, scope: Scope) -> &BTreeSet<Rc<[u8]>> {
        &self.names[scope as usize]
    }

    fn is_empty(&self) -> bool {
        self.names.iter().all(BTreeSet::is_empty)
    }
}

#[derive(Default)]
pub struct Pubsub {
    subscribers: [HashMap<Rc<[u8]>, BTreeSet<ClientId>>; 3],
    patterns: Affixes,
}

impl Pubsub {
    pub fn any(&self) -> bool {
        self.subscribers.iter().any(|names| !names.is_empty())
    }

    pub fn names(&self, scope: Scope) -> impl ExactSizeIterator<Item = &[u8]> {
        self.subscribers[scope as usize].keys().map(|name| &**name)
    }

    pub fn subscriber_count(&self, scope: Scope, name: &[u8]) -> usize {
        self.subscribers[scope as usize]
            .get(name)
            .map_or(0, BTreeSet::len)
    }

    pub fn subscribe(&mut self, client: &mut Client, scope: Scope, name: &[u8]) {
        let subscribers = self.subscribers[scope as usize].entry(name.into());
        let shared_name = Rc::clone(subscribers.key());
        if scope == Scope::Pattern {
            self.patterns.insert(&shared_name, Ends::of_glob(name));
        }
        if subscribers.or_default().insert(client.id) {
            let subscriptions = client.subscriptions.get_or_insert_default();
            subscriptions.names[scope as usize].insert(shared_name);
            subscriptions.heap_bytes += name.len() + SUBSCRIPTION_BYTES;
        }
    }

    pub fn unsubscribe(&mut self, client: &mut Client, scope: Scope, name: &[u8]) {
        let names = &mut self.subscribers[scope as usize];
        let Some(subscribers) = names.get_mut(name) else {
            return;
        };
        let own = &mut client.subscriptions;
        if let Some(subscriptions) = own.as_mut().filter(|_| subscribers.remove(&client.id)) {
            subscriptions.names[scope as usize].remove(name);
            subscriptions.heap_bytes -= name.len() + SUBSCRIPTION_BYTES;
        }
        own.take_if(|subscriptions| subscriptions.is_empty());
        if subscribers.is_empty() {
            names.remove(name);
            if scope == Scope::Pattern {
                self.patterns.remove(name, Ends::of_glob(name));
            }
        }
    }

    pub(super) fn unsubscribe_from_everything(&mut self, client: &mut Client) {
        for scope in Scope::ALL {
            for name in client.subscribed_to(scope) {
                self.unsubscribe(client, scope, &name);
            }
        }
    }

    /// Unsubscribes everybody from some shard channels, and tells them so.
    pub fn close_shard_channels(
        &mut self,
        doomed: impl Fn(&[u8]) -> bool,
        clients: &mut Clients,
        env: &Env,
    ) {
        let channels = self.subscribers[Scope::Shard as usize]
            .iter()
            .filter(|(name, _)| doomed(name));
        let subscriptions =
            channels.flat_map(|(name, ids)| ids.iter().map(|&id| (Rc::clone(name), id)));
        for (name, id) in subscriptions.collect::<Vec<_>>() {
            self.unsubscribe(&mut clients[id], Scope::Shard, &name);
            let left = clients[id].subscription_count(Scope::Shard);
            clients.send(id, env, |reply| {
                reply.push(3);
                reply.bulk("sunsubscribe");
                reply.bulk(&name);
                reply.integer(left)
            });
        }
    }

    /// Returns how many subscriptions received the message.
    pub fn publish(
        &self,
        scope: Scope,
        channel: &[u8],
        message: &[u8],
        clients: &mut Clients,
        env: &Env,
    ) -> usize {
        let mut receivers = 0;
        if let Some(subscribers) = self.subscribers[scope as usize].get(channel) {
            let kind: &[u8] = if scope == Scope::Shard {
                b"smessage"
            } else {
                b"message"
            };
            receivers += deliver(subscribers, &[kind, channel, message], clients, env);
        }
        if scope == Scope::Channel {
            for pattern in self.patterns.candidates(channel) {
                if glob_match(pattern, channel) {
                    let subscribers = &self.subscribers[Scope::Pattern as usize][pattern];
                    receivers += deliver(
                        subscribers,
                        &[b"pmessage", pattern, channel, message],
                        clients,
                        env,
                    );
                }
            }
        }

        receivers
    }
}

/// The message is encoded once; only its header depends on the protocol.
fn deliver(
    subscribers: &BTreeSet<ClientId>,
    parts: &[&[u8]],
    clients: &mut Clients,
    env: &Env,
) -> usize {
    let mut body = Reply::new(Protocol::Resp2);
    parts.iter().for_each(|part| _ = body.bulk(part));
    for &id in subscribers {
        clients.send(id, env, |reply| {
            reply.push(parts.len());
            reply.raw(body.as_bytes())
        });
    }
    subscribers.len()
}
