//! A primary's replicas: admitting them, feeding them the stream, and dropping them.

use std::fs::File;
use std::io::Read;
use std::time::Duration;

use log::{info, warn};

use crate::error::AdminError;
use crate::server::child::Job;
use crate::server::client::{ReplyMode, Role};
use crate::server::{Client, ClientId, Server};
use crate::sys::cause;

/// The most that is copied into a replica's own buffer at a time.
const REFILL_BYTES: usize = 256 << 10;

#[derive(Default)]
pub enum Phase {
    /// It has described itself, but not asked to synchronize.
    #[default]
    Handshake,
    WaitsForChild,
    /// A child is writing its snapshot: to disk, or to it.
    WaitsForFile,
    Transferring,
    SendingFile(File),
    /// The stream is held back until it says that it has found the end of a diskless snapshot.
    WaitsForAck,
    Online,
}

#[derive(Default)]
pub struct Replica {
    pub phase: Phase,
    pub announced_ip: Option<String>,
    pub listening_port: u16,
    pub reads_end_mark: bool,
    pub follows_id_change: bool,
    /// Valkey's replicas name their version. So do Aeon's, which read either dialect of snapshot.
    pub names_version: bool,
    pub reads_any_dialect: bool,
    /// It wants the snapshot alone, and perhaps only the functions in it.
    pub snapshot_only: bool,
    pub functions_only: bool,
    /// It used SYNC, which has no ids, offsets or acknowledgements.
    pub legacy: bool,
    /// How much of the stream it has been given, once that is known.
    pub(super) sent_offset: Option<u64>,
    pub acked_offset: u64,
    pub(super) synced_offset: Option<u64>,
    /// The uptime at which it was last heard from, and how much it had sent by then.
    pub(super) last_heard: Duration,
    heard_bytes: u64,
}

impl Replica {
    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online | Phase::WaitsForAck)
    }
}

impl Client {
    pub fn replica_ip(&self) -> String {
        let announced = self
            .replica
            .as_ref()
            .and_then(|replica| replica.announced_ip.clone());
        let peer = self
            .connection
            .as_ref()
            .and_then(|connection| connection.peer());
        announced
            .or(peer.map(|peer| peer.ip().to_string()))
            .unwrap_or_else(|| self.address())
    }

    pub fn replica_name(&self) -> String {
        format!(
            "{}:{}",
            self.replica_ip(),
            self.replica
                .as_ref()
                .map_or(0, |replica| replica.listening_port)
        )
    }
}

impl Server {
    pub fn replicas(&self) -> impl Iterator<Item = (&Client, &Replica)> {
        let clients = self
            .replication
            .replicas
            .iter()
            .map(|&id| &self.clients[id]);
        clients.filter_map(|client| Some((client, client.replica.as_deref()?)))
    }

    pub(super) fn replica_ids(&self, wanted: impl Fn(&Replica) -> bool) -> Vec<ClientId> {
        self.replicas()
            .filter(|(client, replica)| !client.is_closing() && wanted(replica))
            .map(|(client, _)| client.id)
            .collect()
    }

    pub fn replica_mut(&mut self, id: ClientId) -> &mut Replica {
        self.clients[id].replica.get_or_insert_default()
    }

    /// Those that `min-replicas-to-write` counts.
    pub(in crate::server) fn good_replica_count(&self) -> u64 {
        let recent = |replica: &Replica| {
            (self.clock.uptime() - replica.last_heard).as_secs() <= self.config.min_replicas_max_lag
        };
        self.replicas()
            .filter(|(_, replica)| replica.is_online() && recent(replica))
            .count() as u64
    }

    /// SYNC, or PSYNC with the id and the first offset that the replica lacks.
    pub fn attach_replica(
        &mut self,
        id: ClientId,
        history: Option<(&[u8], i64)>,
    ) -> Result<(), AdminError> {
        if self.is_replica() && !self.replication.is_linked() {
            return Err(AdminError::NoPrimaryLink);
        }
        let name = self.clients[id].replica_name();
        info!("Replica {name} asks for synchronization");
        self.pump_feed();
        let uptime = self.clock.uptime();
        let client = &mut self.clients[id];
        (client.role, client.reply_mode) = (Role::Replica, ReplyMode::Off);
        if let Some(connection) = client
            .connection
            .as_ref()
            .filter(|_| self.config.repl_disable_tcp_nodelay)
        {
            _ = socket2::SockRef::from(connection).set_tcp_nodelay(false);
        }
        self.replication.replicas.push(id);
        let resumes_at = history.and_then(|(known_id, next)| self.resumable_offset(known_id, next));
        let replica = self.replica_mut(id);
        (replica.legacy, replica.last_heard, replica.sent_offset) =
            (history.is_none(), uptime, resumes_at);
        if let Some(offset) = resumes_at {
            self.resume_replica(id, offset);
            return Ok(());
        }
        replica.phase = Phase::WaitsForChild;
        if history.is_some_and(|(known_id, _)| known_id != b"?") {
            self.stats.sync_partial_err += 1;
            info!(
                "Partial resynchronization not accepted: the backlog does not hold the history of {name}"
            );
        }
        self.stats.sync_full += 1;
        if self.replication.backlog.is_none() {
            // Writes went uncounted while there was no backlog, so the old id means nothing.
            self.replication.change_id();
            self.start_backlog();
        }
        self.join_or_start_full_sync(id);
        Ok(())
    }

    fn resume_replica(&mut self, id: ClientId, offset: u64) {
        let (name, replica) = (self.clients[id].replica_name(), self.replica_mut(id));
        replica.phase = Phase::Online;
        let line = if replica.follows_id_change {
            format!("CONTINUE {}", self.replication.id)
        } else {
            "CONTINUE".to_owned()
        };
        self.send(id, |reply| reply.status(line));
        self.stats.sync_partial_ok += 1;
        let missing = self.replication.offset - offset;
        info!(
            "Partial resynchronization request from {name} accepted. Sending {missing} bytes of backlog starting from offset {}.",
            offset + 1
        );
    }

    fn resumable_offset(&self, known_id: &[u8], next: i64) -> Option<u64> {
        let (replication, offset) = (&self.replication, u64::try_from(next).ok()?.checked_sub(1)?);
        let is_previous =
            |(id, until): &(String, u64)| id.as_bytes() == known_id && offset <= *until;
        let same_history = replication.id.as_bytes() == known_id
            || replication.previous.as_ref().is_some_and(is_previous);
        (same_history
            && (replication.backlog.as_ref()?.start()..=replication.offset).contains(&offset))
        .then_some(offset)
    }

    /// REPLCONF ACK. `synced` is how far the replica's AOF is on disk.
    pub fn replica_acknowledged(&mut self, id: ClientId, offset: i64, synced: Option<i64>) {
        let uptime = self.clock.uptime();
        let replica = self.replica_mut(id);
        replica.acked_offset = replica.acked_offset.max(offset.max(0) as u64);
        replica.synced_offset = replica
            .synced_offset
            .max(synced.and_then(|synced| u64::try_from(synced).ok()));
        replica.last_heard = uptime;
        // A fast replica may answer before the end of the transfer has been noticed here.
        if matches!(replica.phase, Phase::Transferring) {
            self.relay_transfer();
        }
        if matches!(self.replica_mut(id).phase, Phase::WaitsForAck) {
            self.replica_mut(id).phase = Phase::Online;
        }
    }

    /// The part of the stream that a replica has yet to be given.
    #[inline]
    pub(in crate::server) fn unsent_stream_bytes(&self, client: &Client) -> usize {
        let sent = client
            .replica
            .as_ref()
            .and_then(|replica| replica.sent_offset);
        sent.map_or(0, |sent| (self.replication.offset - sent) as usize)
    }

    /// The memory that is in use only because replicas have yet to take their data.
    pub(in crate::server) fn bytes_held_for_replicas(&self) -> u64 {
        let in_own_buffers: usize = self
            .replicas()
            .map(|(client, _)| client.output.heap_bytes())
            .sum();
        let shared = self.replication.buffer_bytes();
        in_own_buffers as u64 + shared.saturating_sub(self.config.repl_backlog_size)
    }

    pub(super) fn feed_replicas(&mut self) {
        self.pump_feed();
        let mut oldest_needed = self
            .replication
            .offset
            .saturating_sub(self.config.repl_backlog_size);
        for index in 0..self.replication.replicas.len() {
            let id = self.replication.replicas[index];
            self.refill_replica(id);
            let client = &self.clients[id];
            let unsent = self.unsent_stream_bytes(client);
            if !client.is_closing() {
                oldest_needed = oldest_needed.min(self.replication.offset - unsent as u64);
            }
            self.check_output_limit(id, unsent + client.output.pending_bytes());
        }
        self.replication
            .backlog
            .iter_mut()
            .for_each(|backlog| backlog.trim_before(oldest_needed));
    }

    /// Gives a replica more to send, once it has sent what it had.
    pub(in crate::server) fn refill_replica(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        let wants_more = client.output.pending_bytes() == 0 && !client.is_closing();
        let Some(replica) = client.replica.as_mut().filter(|_| wants_more) else {
            return;
        };
        match (
            &mut replica.phase,
            &mut replica.sent_offset,
            &self.replication.backlog,
        ) {
            (Phase::Online, Some(sent), Some(backlog)) if *sent < self.replication.offset => {
                let reply = &mut client.output.reply;
                self.net.spare_output.lend_to(reply);
                for piece in backlog.read_from(*sent) {
                    if reply.len() + piece.len() >= REFILL_BYTES / 2 {
                        break;
                    }
                    reply.raw(piece);
                }
                *sent += reply.len() as u64;
                self.clients.flush_soon(id);
            }
            (Phase::SendingFile(file), ..) => {
                let mut piece = Vec::with_capacity(REFILL_BYTES);
                match file.take(REFILL_BYTES as u64).read_to_end(&mut piece) {
                    Ok(0) => self.snapshot_sent(id, Phase::Online),
                    Ok(_) => _ = client.output.reply.swap_buffer(piece),
                    Err(error) => {
                        warn!("Read error sending DB to replica: {}", cause(&error));
                        self.clients.close(id);
                    }
                }
                self.clients.flush_soon(id);
            }
            _ => {}
        }
    }

    pub(super) fn disconnect_replicas(&mut self) {
        for id in self.replication.replicas.clone() {
            self.replica_mut(id).sent_offset = None;
            self.clients.close(id);
        }
    }

    pub(in crate::server) fn replica_left(&mut self, id: ClientId) {
        info!(
            "Connection with replica {} lost.",
            self.clients[id].replica_name()
        );
        self.replication.replicas.retain(|&replica| replica != id);
        let needed_file = matches!(self.replica_mut(id).phase, Phase::WaitsForFile);
        let others_need_file = self
            .replicas()
            .any(|(_, replica)| matches!(replica.phase, Phase::WaitsForFile));
        if needed_file && !others_need_file && self.config.save.is_empty() {
            self.cancel_child(Job::Snapshot);
        }
    }

    pub(super) fn time_out_replicas(&mut self) {
        let (uptime, timeout) = (
            self.clock.uptime(),
            Duration::from_secs(self.config.repl_timeout),
        );
        for id in self.replica_ids(|_| true) {
            let client = &mut self.clients[id];
            let Some(replica) = &mut client.replica else {
                continue;
            };
            // A replica that is loading sends empty lines instead of acknowledgements.
            if std::mem::replace(&mut replica.heard_bytes, client.input.received_bytes)
                != replica.heard_bytes
                && uptime - replica.last_heard > Duration::from_secs(1)
            {
                replica.last_heard = uptime;
            }
            let stalled = client.output.awaits_room && uptime - client.last_active > timeout;
            let timed_out = match replica.phase {
                Phase::WaitsForChild | Phase::WaitsForFile => {
                    self.send(id, |reply| reply.raw(b"\n"));
                    None
                }
                Phase::Transferring | Phase::SendingFile(_) => stalled.then_some("full sync"),
                _ => (!replica.legacy && uptime - replica.last_heard > timeout)
                    .then_some("streaming sync"),
            };
            if let Some(stage) = timed_out {
                warn!(
                    "Disconnecting timedout replica ({stage}): {}",
                    self.clients[id].replica_name()
                );
                self.clients.close(id);
            }
        }
    }

    pub(super) fn ping_replicas_or_free_backlog(&mut self) {
        let (replication, uptime) = (&mut self.replication, self.clock.uptime());
        if !replication.replicas.is_empty() {
            replication.last_had_replicas = uptime;
            // A PING moves the offset, and a pause waits for replicas to reach it.
            if uptime.as_secs() - replication.last_ping.as_secs()
                >= self.config.repl_ping_replica_period
                && !self.pause.holds_writes()
            {
                replication.last_ping = uptime;
                self.tell_replicas(&[b"ping"]);
            }
            return;
        }
        replication.last_ping = uptime;
        let ttl = self.config.repl_backlog_ttl;
        if ttl > 0
            && (uptime - replication.last_had_replicas).as_secs() > ttl
            && replication.backlog.take().is_some()
        {
            replication.change_id();
            self.pump_feed();
            self.propagation.replicas.restart(false);
            info!("Replication backlog freed after {ttl} seconds without connected replicas.");
        }
    }
}
