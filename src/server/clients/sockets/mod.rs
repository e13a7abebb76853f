//! Sockets: accepting connections, reading requests, writing replies, and closing.
//!
//! A client gets one read and one write a turn. Buffers are borrowed for the turn, so an idle
//! client holds none.

mod accept;
mod certificates;
mod close;
mod connection;
mod input;
mod listeners;
mod output;
mod private_key;
mod read;
mod refusals;
mod registry;
mod reply_room;
mod sessions;
mod spare;
mod stats;
mod tls;
mod write;

use std::collections::{BTreeMap, VecDeque};

use slab::Slab;

use super::Client;
use super::acl::SharedUser;
use crate::server::env::Env;
use crate::shared_bytes::{Excerpt, orphaned_bytes};
pub use certificates::{Certificates, Purpose};
pub use connection::Connection;
pub use input::Input;
use listeners::Listeners;
pub use listeners::{ListenError, Transport, listen_on, remove_dead_socket};
pub use output::Output;
pub use registry::ClientId;
use reply_room::ReplyRoom;
pub use reply_room::SMALL_REPLY_BYTES;
use spare::SpareBuffers;
use stats::SocketStats;

/// A read or write of this much takes longer than waking up does.
const BULK_BYTES: usize = 32 << 10;

pub struct Clients {
    slots: Slab<Box<Client>>,
    /// Those with a connection.
    by_number: BTreeMap<u64, ClientId>,
    last_number: u64,
    replicas: Vec<ClientId>,
    /// The client whose request is running: for a script's command, the script's caller.
    caller: Option<ClientId>,
    /// Whom a new connection is.
    default_user: SharedUser,
    /// The connections of the cluster bus, which count towards `maxclients`.
    pub bus_links: usize,

    /// Those with something to do before the loop sleeps. The first two lists may name clients
    /// that have since been freed.
    ready: VecDeque<ClientId>,
    unflushed: Vec<ClientId>,
    closed: Vec<ClientId>,
    /// The total that `maxmemory-clients` limits.
    accounted_bytes: usize,
    /// The number of the last client that the cron looked at.
    last_checked: u64,
    moved_bulk: bool,

    listeners: Listeners,
    refusals: refusals::Refusals,
    certificates: Certificates,
    reply_room: ReplyRoom,
    /// The buffer of the large request that is running, which a key may keep.
    large_request: Option<Excerpt>,
    spare_input: SpareBuffers,
    spare_output: SpareBuffers,
    stats: SocketStats,
}

impl Clients {
    pub fn new(default_user: SharedUser, certificates: Certificates) -> Self {
        Self {
            slots: Slab::new(),
            by_number: BTreeMap::new(),
            last_number: 0,
            replicas: Vec::new(),
            caller: None,
            default_user,
            bus_links: 0,
            ready: VecDeque::new(),
            unflushed: Vec::new(),
            closed: Vec::new(),
            accounted_bytes: 0,
            last_checked: 0,
            moved_bulk: false,
            listeners: Listeners::default(),
            refusals: Default::default(),
            certificates,
            reply_room: ReplyRoom::default(),
            large_request: None,
            spare_input: SpareBuffers::default(),
            spare_output: SpareBuffers::default(),
            stats: SocketStats::default(),
        }
    }

    /// Whether the loop must turn again without sleeping.
    #[inline]
    pub fn have_work(&self) -> bool {
        !self.ready.is_empty()
            || !self.unflushed.is_empty()
            || self.listeners.backlog == listeners::Backlog::Waiting
    }

    /// Whether there has been a large read or write since it was last asked.
    #[inline]
    pub fn take_moved_bulk(&mut self) -> bool {
        std::mem::take(&mut self.moved_bulk)
    }

    /// Whether a connection may do without logging in.
    fn is_open(&self) -> bool {
        let user = self.default_user.borrow();
        user.nopass && user.enabled
    }

    #[inline]
    pub fn needs_auth(&self, client: &Client) -> bool {
        !client.authenticated && !self.is_open()
    }

    /// Makes the client the default user, logged in only if that takes no password.
    pub fn log_out(&mut self, id: ClientId) {
        let login = (Some(self.default_user.clone()), self.is_open());
        let client = &mut self[id];
        (client.user, client.authenticated) = login;
    }

    /// Buffers that are merely spare, and those of replies and replicas. Room for one small reply is always
    /// in use, and so is not among them.
    pub fn transient_bytes(&self) -> u64 {
        let replicas = self
            .replicas
            .iter()
            .map(|&id| self[id].output.allocated_bytes());
        (self.spare_input.heap_bytes()
            + self.spare_output.heap_bytes()
            + self
                .reply_room
                .own_bytes()
                .saturating_sub(SMALL_REPLY_BYTES)
            + orphaned_bytes()
            + replicas.sum::<usize>()) as u64
    }

    pub fn every_second(&mut self, env: &Env) {
        self.stats.start_second();
        self.spare_input.trim();
        if !env.debug.keeps_reply_buffers {
            self.spare_output.trim();
        }
    }
}
