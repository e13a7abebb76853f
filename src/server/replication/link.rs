//! A replica's link to its primary, from resolving its name until it becomes a client.
//! No step blocks the loop; any failure drops the link, and the cron starts over.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use log::{info, warn};
use memchr::memchr;

use super::handshake::{Agreement, Extent, Handshake};
use super::receive::Download;
use super::wire::Wire;
use super::{Replication, RoleChange};
use crate::server::clients::{ClientId, Clients, Purpose, ReplyMode, Role};
use crate::server::durability::{Aof, Durability};
use crate::server::env::{Env, PRIMARY};
use crate::server::keyspace::Audience;

use crate::atomic_file::AtomicFile;
use crate::sys::cause;

const MAX_LINE_BYTES: usize = 64 << 10;

pub enum Link {
    Down,
    Resolving(Receiver<io::Result<Vec<SocketAddr>>>),
    Greeting(Wire, Handshake),
    Downloading(Wire, Download),
    /// The loop is being served from inside the load.
    Loading(Wire),
    Up(ClientId),
}

/// A snapshot that a primary is sending: of the dataset with this id, at this offset.
pub struct Offer {
    pub id: String,
    pub offset: u64,
    pub extent: Extent,
}

/// What the link has brought for the loop to load.
pub enum Arrival {
    /// Its first bytes are on their way.
    Offered(Offer),
    Downloaded(Offer, AtomicFile),
}

#[derive(Default)]
pub struct LinkHistory {
    /// To reach the present primary.
    pub attempts: u64,
    pub attempts_since_down: u64,
    /// Uptimes.
    pub up_since: Duration,
    pub down_since: Option<Duration>,
    /// Like `down_since`, but it outlasts a spell as a primary.
    pub outage_began: Option<Duration>,
    pub total_down: Duration,
    /// How far the primary was last told that the AOF is on disk.
    pub reported_synced: Option<u64>,
}

impl Replication {
    #[inline]
    pub fn is_linked(&self) -> bool {
        matches!(self.link, Link::Up(_))
    }

    /// As ROLE names it.
    pub fn link_state(&self) -> &'static str {
        match &self.link {
            Link::Down => "connect",
            Link::Resolving(_) => "connecting",
            Link::Greeting(_, handshake) if !handshake.awaits_snapshot() => "handshake",
            Link::Greeting(..) | Link::Downloading(..) | Link::Loading(_) => "sync",
            Link::Up(_) => "connected",
        }
    }

    pub(super) fn wire(&self) -> Option<&Wire> {
        match &self.link {
            Link::Greeting(wire, _) | Link::Downloading(wire, _) | Link::Loading(wire) => {
                Some(wire)
            }
            _ => None,
        }
    }

    pub(super) fn wire_mut(&mut self) -> Option<&mut Wire> {
        match &mut self.link {
            Link::Greeting(wire, _) | Link::Downloading(wire, _) | Link::Loading(wire) => {
                Some(wire)
            }
            _ => None,
        }
    }

    pub fn connect_to_primary(&mut self, audience: &mut Audience) {
        let Some((host, port)) = audience.env.config.replicaof.clone() else {
            return;
        };
        info!("Connecting to MASTER {host}:{port}");
        self.link_history.attempts += 1;
        self.link_history.attempts_since_down += 1;
        if let Ok(ip) = host.parse::<IpAddr>() {
            return self.dial(Ok(vec![SocketAddr::new(ip, port)]), audience);
        }
        let (addresses, receiver) = mpsc::channel();
        self.link = Link::Resolving(receiver);
        self.resolver
            .submit(move || _ = addresses.send((host, port).to_socket_addrs().map(Vec::from_iter)));
    }

    /// A name with several addresses has them tried in turn.
    fn dial(&mut self, addresses: io::Result<Vec<SocketAddr>>, audience: &mut Audience) {
        let (env, offset) = (audience.env, audience.stream.offset());
        let attempt = self.link_history.attempts_since_down as usize - 1;
        let connected = addresses.and_then(|mut addresses| {
            addresses.sort_by_key(SocketAddr::is_ipv6);
            let address = addresses
                .into_iter()
                .cycle()
                .nth(attempt)
                .ok_or(ErrorKind::AddrNotAvailable)?;
            let connection = audience
                .clients
                .connect(address, Purpose::Replication, env)?;
            connection.register(&env.registry, PRIMARY)?;
            connection.watch_for_room(&env.registry, PRIMARY, true)?;
            Ok(connection)
        });

        match connected {
            Ok(connection) => {
                info!("MASTER <-> REPLICA sync started");
                let history = self.resumable.then_some((&self.id[..], offset));
                self.link = Link::Greeting(
                    Wire::new(connection, env.clock.uptime()),
                    Handshake::new(history, self.failover.is_some()),
                );
            }
            Err(error) => self.link_failed(
                &format!("Unable to connect to MASTER: {}", cause(&error)),
                audience.clients,
                env,
            ),
        }
    }

    pub fn on_link_event(&mut self) {
        self.wire_mut()
            .into_iter()
            .for_each(|wire| wire.readable = true);
    }

    #[inline]
    pub(super) fn link_has_input(&self) -> bool {
        self.wire().is_some_and(|wire| wire.readable)
    }

    /// Takes the link one step further, if there is anything to do.
    #[inline]
    pub fn advance_link(
        &mut self,
        aof: &Aof,
        audience: &mut Audience,
    ) -> Result<Option<Arrival>, String> {
        match &self.link {
            Link::Resolving(addresses) => {
                addresses
                    .try_recv()
                    .into_iter()
                    .for_each(|addresses| self.dial(addresses, audience));
                Ok(None)
            }
            Link::Greeting(wire, _) if wire.readable => self.greet(aof, audience),
            Link::Downloading(wire, _) if wire.readable => {
                self.download(audience.clients, audience.env)
            }
            _ => Ok(None),
        }
    }

    fn greet(&mut self, aof: &Aof, audience: &mut Audience) -> Result<Option<Arrival>, String> {
        let (Link::Greeting(wire, handshake), env) = (&mut self.link, audience.env) else {
            return Ok(None);
        };
        let io_failure = |error| format!("Error condition on socket for SYNC: {}", cause(&error));
        let len = wire.fill(env.clock.uptime()).map_err(io_failure)?;
        audience.clients.count_sync_input(len);
        let (mut agreement, mut heard) = (None, 0);
        while let (None, Some(len)) = (&agreement, memchr(b'\n', &wire.input[heard..])) {
            agreement = handshake.hear(wire.input[heard..][..len].trim_ascii_end(), &env.config)?;
            heard += len + 1;
        }
        wire.input.drain(..heard);
        match agreement {
            None if wire.input.len() > MAX_LINE_BYTES => {
                Err("The master sent a line that is too long".to_owned())
            }
            None => wire
                .send(&mut handshake.output)
                .map(|()| None)
                .map_err(io_failure),
            Some(agreement) => {
                self.finish_failover(audience);
                match agreement {
                    Agreement::Resume(id) => self.resume(id, aof, audience).map(|()| None),
                    Agreement::FullSync(id, offset, extent) => {
                        Ok(Some(Arrival::Offered(Offer { id, offset, extent })))
                    }
                }
            }
        }
    }

    fn resume(
        &mut self,
        id: Option<String>,
        aof: &Aof,
        audience: &mut Audience,
    ) -> Result<(), String> {
        info!("Successful partial resynchronization with master.");
        if let Some(id) = id.filter(|id| *id != self.id) {
            info!("Master replication ID changed to {id}");
            self.shift_id(id, audience.stream);
            self.disconnect_replicas(audience.clients);
        }
        self.link_up(aof, audience)
    }

    pub(super) fn take_wire(&mut self) -> Option<Wire> {
        match std::mem::replace(&mut self.link, Link::Down) {
            Link::Greeting(wire, _) | Link::Downloading(wire, _) | Link::Loading(wire) => {
                Some(wire)
            }
            _ => None,
        }
    }

    /// From here on the primary is a client, whose commands are never refused or answered.
    pub fn link_up(&mut self, aof: &Aof, audience: &mut Audience) -> Result<(), String> {
        let (clients, env) = (&mut *audience.clients, audience.env);
        let Some(wire) = self.take_wire() else {
            return Ok(());
        };
        wire.connection.deregister(&env.registry);
        let id = clients
            .add_connection(wire.connection, Role::Primary, env)
            .map_err(|error| cause(&error))?;
        let client = &mut clients[id];
        (client.db, client.reply_mode) = (self.stream_db, ReplyMode::Off);
        client.input.start_with(wire.input);
        clients.make_ready(id);
        self.start_backlog(audience.stream, env);
        let (history, uptime) = (&mut self.link_history, env.clock.uptime());
        history.total_down += history
            .outage_began
            .take()
            .map_or(Duration::ZERO, |since| uptime - since);
        (history.up_since, history.down_since) = (uptime, None);
        self.link = Link::Up(id);
        self.acknowledge(aof, audience);
        Ok(())
    }

    pub fn link_failed(&mut self, reason: &str, clients: &mut Clients, env: &Env) {
        warn!("{reason}");
        self.drop_link(clients, env);
        if self.failover.is_some() {
            self.role_change = Some(RoleChange::AbortFailover(
                "Failover target rejected psync request",
            ));
        }
    }

    /// What has been applied stays, so that the next link can resume from it.
    pub fn drop_link(&mut self, clients: &mut Clients, env: &Env) {
        if let Link::Up(id) = self.link {
            self.stream_db = clients[id].db;
            self.unapplied.clear();
            let (history, now) = (&mut self.link_history, Some(env.clock.uptime()));
            (
                history.down_since,
                history.outage_began,
                history.attempts_since_down,
            ) = (now, now, 0);
            clients.close(id);
        }
        self.take_wire()
            .into_iter()
            .for_each(|wire| wire.connection.deregister(&env.registry));
    }

    pub(super) fn primary_left(&mut self, id: ClientId, audience: &mut Audience) {
        info!("Connection with master lost.");
        if matches!(self.link, Link::Up(link) if link == id) {
            self.drop_link(audience.clients, audience.env);
            info!("Reconnecting to MASTER");
            self.connect_to_primary(audience);
        }
    }

    /// When the primary was last heard from, as an uptime.
    pub(super) fn primary_last_heard(&self, clients: &Clients) -> Option<Duration> {
        match self.link {
            Link::Up(id) => Some(clients[id].last_active),
            _ => self.wire().map(|wire| wire.last_heard),
        }
    }

    /// How long a replica has been without news. `None` if it has never had this primary's data.
    pub fn silence_of_primary(&self, clients: &Clients, env: &Env) -> Option<Duration> {
        let since = match self.link {
            Link::Up(id) => Some(clients[id].last_active),

            _ => self.link_history.down_since.filter(|_| self.resumable),
        };
        since.map(|since| env.clock.uptime().saturating_sub(since))
    }

    /// The data that it holds is not the new primary's, however recent.
    pub fn forget_primary(&mut self) {
        self.link_history.down_since = None;
    }

    pub(super) fn link_cron(&mut self, durability: &Durability, audience: &mut Audience) {
        let env = audience.env;
        let waits_for_disk =
            !env.config.replica_ignore_disk_write_errors && durability.check_disk(env).is_err();
        let silent = self
            .primary_last_heard(audience.clients)
            .is_some_and(|heard| (env.clock.uptime() - heard).as_secs() > env.config.repl_timeout);
        let failure = match self.link {
            Link::Up(_) if waits_for_disk => {
                "Replication stops until the disk takes writes again, as replica-ignore-disk-write-errors asks."
            }
            Link::Down if !waits_for_disk => return self.connect_to_primary(audience),
            Link::Up(_) if silent => "MASTER timeout: no data nor PING received...",
            Link::Up(_) => return self.acknowledge(durability.aof(), audience),
            _ if silent && self.link_state() == "sync" => {
                "Timeout receiving bulk data from MASTER..."
            }
            _ if silent => "Timeout connecting to the MASTER...",
            _ => return,
        };
        self.link_failed(failure, audience.clients, env);
    }

    /// The loop is being served from inside a load.
    pub fn show_life_to_primary(&mut self, env: &Env) {
        if let Link::Loading(wire) = &mut self.link {
            wire.show_life(env.clock.uptime());
        }
    }
}
