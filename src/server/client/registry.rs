//! All clients, and the lists of those with something to do before the loop sleeps.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Index, IndexMut};
use std::time::Duration;

use mio::Token;
use slab::Slab;

use super::{Client, Lifecycle, Role};
use crate::server::net::Connection;

const SLOT_BITS: u32 = 24;

/// Names one client for ever: a later client in the same slot has another id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClientId {
    number: u64,
    slot: u32,
}

impl ClientId {
    /// What CLIENT ID shows.
    pub fn number(self) -> u64 {
        self.number
    }

    /// Holds the slot and the low bits of the number, so an event for a freed client finds nobody.
    pub fn token(self) -> Token {
        Token((self.number << SLOT_BITS | u64::from(self.slot)) as usize)
    }
}

#[derive(Default)]
pub struct Clients {
    slots: Slab<Box<Client>>,
    /// Those with a connection.
    by_number: BTreeMap<u64, ClientId>,
    last_number: u64,
    /// These lists may name clients that have since been freed.
    pub(in crate::server) ready: VecDeque<ClientId>,
    pub(in crate::server) unflushed: Vec<ClientId>,
    pub(in crate::server) closed: Vec<ClientId>,
    pub(in crate::server) accounted_bytes: usize,
}

impl Clients {
    /// The most clients there can be, whatever `maxclients` says.
    pub const MAX: usize = (1 << SLOT_BITS) - 16;

    pub fn add(
        &mut self,
        role: Role,
        connection: Option<Connection>,
        uptime: Duration,
    ) -> ClientId {
        self.last_number += 1;
        let id = ClientId {
            number: self.last_number,
            slot: self.slots.vacant_key() as u32,
        };
        if connection.is_some() {
            self.by_number.insert(id.number, id);
        }
        self.slots
            .insert(Box::new(Client::new(id, role, connection, uptime)));
        id
    }

    pub(in crate::server) fn remove(&mut self, id: ClientId) -> Box<Client> {
        self.by_number.remove(&id.number);
        let client = self.slots.remove(id.slot as usize);
        self.accounted_bytes -= client.accounted_bytes;
        client
    }

    #[inline]
    pub fn get(&self, id: ClientId) -> Option<&Client> {
        self.slots
            .get(id.slot as usize)
            .map(Box::as_ref)
            .filter(|client| client.id == id)
    }

    #[inline]
    pub fn by_token(&self, token: Token) -> Option<ClientId> {
        let id = self.slots.get(token.0 % (1 << SLOT_BITS))?.id;
        (id.token() == token).then_some(id)
    }

    pub fn by_number(&self, number: u64) -> Option<ClientId> {
        self.by_number.get(&number).copied()
    }

    pub fn connections(&self) -> impl Iterator<Item = &Connection> {
        self.slots
            .iter()
            .filter_map(|(_, client)| client.connection.as_ref())
    }

    pub fn connection_count(&self) -> usize {
        self.by_number.len()
    }

    /// The connected clients, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.after(0)
    }

    pub fn after(&self, number: u64) -> impl Iterator<Item = &Client> {
        let clients = self.by_number.range(number + 1..).map(|(_, &id)| &self[id]);
        clients.filter(|client| client.lifecycle != Lifecycle::Closed)
    }

    pub fn ids_where(&self, wanted: impl Fn(&Client) -> bool) -> Vec<ClientId> {
        self.iter()
            .filter(|client| wanted(client))
            .map(|client| client.id)
            .collect()
    }

    /// Gives the client a turn before the loop sleeps.
    pub fn make_ready(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self[id].input.listed, true) {
            self.ready.push_back(id);
        }
    }

    /// Has its output written before the loop sleeps.
    #[inline]
    pub fn flush_soon(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self[id].output.listed, true) {
            self.unflushed.push(id);
        }
    }

    /// Takes a client off the list that [`Clients::flush_soon`] put it on, if it still exists.
    #[inline]
    pub(in crate::server) fn begin_flush(&mut self, id: ClientId) -> Option<&mut Client> {
        self.get(id)?;
        self[id].output.listed = false;
        Some(&mut self[id])
    }

    /// Drops the connection with whatever it has not been sent. Safe at any moment: the client
    /// is freed later.
    pub fn close(&mut self, id: ClientId) {
        if std::mem::replace(&mut self[id].lifecycle, Lifecycle::Closed) != Lifecycle::Closed {
            self.closed.push(id);
            self.account(id);
        }
    }

    pub fn close_after_reply(&mut self, id: ClientId) {
        if !self[id].is_closing() {
            self[id].lifecycle = Lifecycle::Draining;
            self.flush_soon(id);
        }
    }

    /// Brings the client's share of the total up to date.
    pub(in crate::server) fn account(&mut self, id: ClientId) {
        let client = &mut self[id];
        let bytes = if client.is_evictable() {
            client.memory_bytes()
        } else {
            0
        };
        let before = std::mem::replace(&mut client.accounted_bytes, bytes);
        self.accounted_bytes = self.accounted_bytes - before + bytes;
    }
}

impl Index<ClientId> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, id: ClientId) -> &Client {
        let client = &self.slots[id.slot as usize];
        debug_assert_eq!(client.id, id);
        client
    }
}

impl IndexMut<ClientId> for Clients {
    #[inline]
    fn index_mut(&mut self, id: ClientId) -> &mut Client {
        let client = &mut self.slots[id.slot as usize];
        debug_assert_eq!(client.id, id);
        client
    }
}
