//! A replica's link to its primary, from resolving its name until it becomes a client.
//! No step blocks the loop; any failure drops the link, and the cron starts over.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use log::{info, warn};
use memchr::memchr;

use super::Replication;
use super::handshake::{Agreement, Handshake};
use super::receive::Download;
use super::wire::Wire;
use crate::error::Error;
use crate::server::client::{ReplyMode, Role};
use crate::server::{ClientId, PRIMARY, Server};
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

#[derive(Default)]
pub struct LinkHistory {
    pub attempts: u64,
    pub attempts_since_up: u64,
    /// Uptimes.
    pub up_since: Duration,
    pub down_since: Option<Duration>,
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
}

impl Server {
    pub(in crate::server) fn connect_to_primary(&mut self) {
        let Some((host, port)) = self.config.replicaof.clone() else {
            return;
        };
        info!("Connecting to MASTER {host}:{port}");
        self.replication.link_history.attempts += 1;
        self.replication.link_history.attempts_since_up += 1;
        if let Ok(ip) = host.parse::<IpAddr>() {
            return self.dial(Ok(vec![SocketAddr::new(ip, port)]));
        }
        let (addresses, receiver) = mpsc::channel();
        self.replication.link = Link::Resolving(receiver);
        self.background
            .resolver
            .submit(move || _ = addresses.send((host, port).to_socket_addrs().map(Vec::from_iter)));
    }

    /// A name with several addresses has them tried in turn.
    fn dial(&mut self, addresses: io::Result<Vec<SocketAddr>>) {
        let attempt = self.replication.link_history.attempts_since_up as usize - 1;
        let connected = addresses.and_then(|mut addresses| {
            addresses.sort_by_key(SocketAddr::is_ipv6);
            let address = addresses
                .into_iter()
                .cycle()
                .nth(attempt)
                .ok_or(ErrorKind::AddrNotAvailable)?;
            let connection = self.connect(address)?;
            connection.register(self.reactor.registry(), PRIMARY)?;
            connection.watch_for_room(self.reactor.registry(), PRIMARY, true)?;
            Ok(connection)
        });
        let (replication, uptime) = (&mut self.replication, self.clock.uptime());
        match connected {
            Ok(connection) => {
                info!("MASTER <-> REPLICA sync started");
                let history = replication
                    .resumable
                    .then_some((&replication.id[..], replication.offset));
                replication.link = Link::Greeting(
                    Wire::new(connection, uptime),
                    Handshake::new(history, replication.failover.is_some()),
                );
            }
            Err(error) => {
                self.link_failed(&format!("Unable to connect to MASTER: {}", cause(&error)))
            }
        }
    }

    pub(in crate::server) fn on_link_event(&mut self) {
        self.replication
            .wire_mut()
            .into_iter()
            .for_each(|wire| wire.readable = true);
    }

    #[inline]
    pub(super) fn link_has_input(&self) -> bool {
        self.replication.wire().is_some_and(|wire| wire.readable)
    }

    /// Takes the link one step further, if there is anything to do. It may load a whole snapshot.
    #[inline]
    pub(in crate::server) fn advance_link(&mut self) {
        let advanced = match &self.replication.link {
            Link::Resolving(addresses) => {
                return addresses
                    .try_recv()
                    .into_iter()
                    .for_each(|addresses| self.dial(addresses));
            }
            Link::Greeting(wire, _) if wire.readable => self.greet(),
            Link::Downloading(wire, _) if wire.readable => self.download(),
            _ => return,
        };
        if let Err(reason) = advanced {
            self.link_failed(&reason);
        }
    }

    fn greet(&mut self) -> Result<(), String> {
        let Link::Greeting(wire, handshake) = &mut self.replication.link else {
            return Ok(());
        };
        let io_failure = |error| format!("Error condition on socket for SYNC: {}", cause(&error));
        let len = wire.fill(self.clock.uptime()).map_err(io_failure)?;
        self.stats.input.count(len, true);
        let (mut agreement, mut heard) = (None, 0);
        while let (None, Some(len)) = (&agreement, memchr(b'\n', &wire.input[heard..])) {
            agreement =
                handshake.hear(wire.input[heard..][..len].trim_ascii_end(), &self.config)?;
            heard += len + 1;
        }
        wire.input.drain(..heard);
        match agreement {
            None if wire.input.len() > MAX_LINE_BYTES => {
                Err("The master sent a line that is too long".to_owned())
            }
            None => wire.send(&mut handshake.output).map_err(io_failure),
            Some(agreement) => {
                self.finish_failover();
                match agreement {
                    Agreement::Resume(id) => self.resume(id),
                    Agreement::FullSync(id, offset, extent) => {
                        self.start_receiving(id, offset, extent)
                    }
                }
            }
        }
    }

    fn resume(&mut self, id: Option<String>) -> Result<(), String> {
        info!("Successful partial resynchronization with master.");
        if let Some(id) = id.filter(|id| *id != self.replication.id) {
            info!("Master replication ID changed to {id}");
            self.replication.shift_id(id);
            self.disconnect_replicas();
        }
        self.link_up()
    }

    pub(super) fn take_wire(&mut self) -> Option<Wire> {
        match std::mem::replace(&mut self.replication.link, Link::Down) {
            Link::Greeting(wire, _) | Link::Downloading(wire, _) | Link::Loading(wire) => {
                Some(wire)
            }
            _ => None,
        }
    }

    /// From here on the primary is a client, whose commands are never refused or answered.
    pub(super) fn link_up(&mut self) -> Result<(), String> {
        let Some(wire) = self.take_wire() else {
            return Ok(());
        };
        wire.connection.deregister(self.reactor.registry());
        let id = self
            .add_connection(wire.connection, Role::Primary)
            .map_err(|error| cause(&error))?;
        let client = &mut self.clients[id];
        (client.db, client.reply_mode) = (self.replication.stream_db, ReplyMode::Off);
        client.input.start_with(wire.input);
        self.clients.make_ready(id);
        self.start_backlog();
        let (history, uptime) = (&mut self.replication.link_history, self.clock.uptime());
        history.total_down += history
            .down_since
            .take()
            .map_or(Duration::ZERO, |since| uptime - since);
        (history.up_since, history.attempts_since_up) = (uptime, 0);
        self.replication.link = Link::Up(id);
        self.acknowledge();
        Ok(())
    }

    fn link_failed(&mut self, reason: &str) {
        warn!("{reason}");
        self.drop_link();
        if self.replication.failover.is_some() {
            self.abort_failover("Failover target rejected psync request");
        }
    }

    /// What has been applied stays, so that the next link can resume from it.
    pub(in crate::server) fn drop_link(&mut self) {
        if let Link::Up(id) = self.replication.link {
            self.replication.stream_db = self.clients[id].db;
            self.replication.unapplied.clear();
            self.replication.link_history.down_since = Some(self.clock.uptime());
            self.clients.close(id);
        }
        self.take_wire()
            .into_iter()
            .for_each(|wire| wire.connection.deregister(self.reactor.registry()));
    }

    pub(in crate::server) fn primary_left(&mut self, id: ClientId) {
        info!("Connection with master lost.");
        if matches!(self.replication.link, Link::Up(link) if link == id) {
            self.drop_link();
            info!("Reconnecting to MASTER");
            self.connect_to_primary();
        }
    }

    /// When the primary was last heard from, as an uptime.
    pub(super) fn primary_last_heard(&self) -> Option<Duration> {
        match self.replication.link {
            Link::Up(id) => Some(self.clients[id].last_active),
            _ => self.replication.wire().map(|wire| wire.last_heard),
        }
    }

    fn waits_for_disk(&self) -> bool {
        !self.config.replica_ignore_disk_write_errors
            && matches!(
                self.check_writable(),
                Err(Error::SnapshotsFailing | Error::AofFailing(_))
            )
    }

    pub(super) fn link_cron(&mut self) {
        let silent = self.primary_last_heard().is_some_and(|heard| {
            (self.clock.uptime() - heard).as_secs() > self.config.repl_timeout
        });
        match self.replication.link {
            Link::Up(_) if self.waits_for_disk() => self.link_failed(
                "Replication stops until the disk takes writes again, as replica-ignore-disk-write-errors asks.",
            ),
            Link::Down if !self.waits_for_disk() => self.connect_to_primary(),
            Link::Up(_) if silent => {
                self.link_failed("MASTER timeout: no data nor PING received...")
            }
            Link::Up(_) => self.acknowledge(),
            _ if silent && self.replication.link_state() == "sync" => {
                self.link_failed("Timeout receiving bulk data from MASTER...")
            }
            _ if silent => self.link_failed("Timeout connecting to the MASTER..."),
            _ => {}
        }
    }

    /// The loop is being served from inside a load.
    pub(in crate::server) fn show_life_to_primary(&mut self) {
        if let Link::Loading(wire) = &mut self.replication.link {
            wire.show_life(self.clock.uptime());
        }
    }
}
