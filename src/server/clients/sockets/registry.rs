//! All clients, and the lists of those with something to do before the loop sleeps.

use std::ops::{Index, IndexMut};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use mio::Token;

use super::{Clients, Connection};
use crate::server::clients::{Client, Lifecycle, ReplyMode, Role};
use crate::server::env::Env;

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

    pub(in crate::server::clients) fn remove(&mut self, id: ClientId, env: &Env) {
        self.by_number.remove(&id.number);
        let client = self.slots.remove(id.slot as usize);
        self.accounted_bytes -= client.accounted_bytes;
        self.reply_room.forget(&client);
        if client.role == Role::Replica {
            self.replicas.retain(|&replica| replica != id);
        }
        if let Some(connection) = &client.connection {
            connection.deregister(&env.registry);
        }
    }

    pub fn make_replica(&mut self, id: ClientId) {
        let client = &mut self[id];
        (client.role, client.reply_mode) = (Role::Replica, ReplyMode::Off);
        self.replicas.push(id);
    }

    /// In the order in which they attached.
    #[inline]
    pub fn replicas(&self) -> &[ClientId] {
        &self.replicas
    }

    #[inline]
    pub fn caller(&self) -> Option<ClientId> {
        self.caller
    }

    /// Returns the caller before.
    #[inline]
    pub fn set_caller(&mut self, caller: Option<ClientId>) -> Option<ClientId> {
        std::mem::replace(&mut self.caller, caller)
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

    /// Of listeners and connections.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let connections = self
            .slots
            .iter()
            .filter_map(|(_, client)| client.connection.as_ref());
        self.listeners
            .descriptors()
            .chain(connections.map(Connection::as_fd))
    }

    pub fn connection_count(&self) -> usize {
        self.by_number.len()
    }

    /// The connected clients, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.after(0)
    }

    /// Those that connected after the one with this number.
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

    /// The client alone, so that the other fields stay free.
    #[inline]
    pub(super) fn in_slot(slots: &mut slab::Slab<Box<Client>>, id: ClientId) -> &mut Client {
        let client = &mut slots[id.slot as usize];
        debug_assert_eq!(client.id, id);
        client
    }

    /// Lets a client that has been waiting go on.
    pub fn resume(&mut self, id: ClientId, env: &Env) {
        self[id].last_active = env.clock.uptime();
        self.make_ready(id);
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
    pub(super) fn begin_flush(&mut self, id: ClientId) -> Option<&mut Client> {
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
    pub(super) fn account(&mut self, id: ClientId) {
        let client = &mut self[id];
        let bytes = if client.is_evictable() {
            client.memory_bytes() + client.output.string_bytes()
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
        Self::in_slot(&mut self.slots, id)
    }
}
