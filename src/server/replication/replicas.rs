//! A primary's replicas: admitting them, feeding them the stream, and dropping them.

use std::fs::File;
use std::io::Read;
use std::time::Duration;

use log::{info, warn};

use super::Replication;
use crate::error::AdminError;
use crate::server::clients::{Client, ClientId, Clients};
use crate::server::durability::{Durability, Job, JobId, Source};
use crate::server::env::Env;
use crate::server::keyspace::Audience;
use crate::server::propagation::Propagation;
use crate::sys::cause;

/// The most that is copied into a replica's own buffer at a time.
const REFILL_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) enum Phase {
    /// It has described itself, but not asked to synchronize.
    #[default]
    Handshake,
    WaitsForJob,
    /// A job is writing its snapshot: to disk, or to it.
    WaitsForFile(JobId),
    Transferring,
    SendingFile(File),
    /// The stream is held back until it says that it has found the end of a diskless snapshot.
    WaitsForAck,
    Online,
}

#[derive(Default)]
pub struct Replica {
    pub(super) phase: Phase,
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
    pub(super) legacy: bool,
    /// How much of the stream it has been given, once that is known.
    pub(super) sent_offset: Option<u64>,
    pub acked_offset: u64,
    pub(super) synced_offset: Option<u64>,
    /// The uptime at which it was last heard from, and how much it had sent by then.
    pub(super) last_heard: Duration,
    heard_bytes: u64,
}

impl Replica {
    /// Where it listens.
    pub fn address(&self, client: &Client) -> (String, u16) {
        let peer = client
            .connection
            .as_ref()
            .and_then(|connection| connection.peer());
        let ip = self
            .announced_ip
            .clone()
            .or(peer.map(|peer| peer.ip().to_string()));
        (ip.unwrap_or_else(|| client.address()), self.listening_port)
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online | Phase::WaitsForAck)
    }
}

impl Replication {
    /// In the order in which they attached.
    pub fn replicas<'a>(
        &'a self,
        clients: &'a Clients,
    ) -> impl Iterator<Item = (&'a Client, &'a Replica)> {
        clients
            .replicas()
            .iter()
            .filter_map(|&id| Some((&clients[id], self.replicas.get(&id)?)))
    }

    pub(super) fn replica_ids(
        &self,
        clients: &Clients,
        wanted: impl Fn(&Replica) -> bool,
    ) -> Vec<ClientId> {
        self.replicas(clients)
            .filter(|(client, replica)| !client.is_closing() && wanted(replica))
            .map(|(client, _)| client.id)
            .collect()
    }

    /// What a client has said of itself with REPLCONF.
    pub fn replica_mut(&mut self, id: ClientId) -> &mut Replica {
        self.replicas.entry(id).or_default()
    }

    /// For the log.
    pub fn name_of(&self, client: &Client) -> String {
        let (ip, port) = self
            .replicas
            .get(&client.id)
            .unwrap_or(&Replica::default())
            .address(client);
        format!("{ip}:{port}")
    }

    /// Those that `min-replicas-to-write` counts.
    pub fn good_replica_count(&self, env: &Env) -> u64 {
        let recent = |replica: &Replica| {
            (env.clock.uptime() - replica.last_heard).as_secs() <= env.config.min_replicas_max_lag
        };
        self.replicas
            .values()
            .filter(|replica| replica.is_online() && recent(replica))
            .count() as u64
    }

    /// SYNC, or PSYNC with the id and the first offset that the replica lacks.
    pub fn attach_replica(
        &mut self,
        id: ClientId,
        history: Option<(&[u8], i64)>,
        durability: &mut Durability,
        source: &mut Source,
    ) -> Result<(), AdminError> {
        let (clients, stream, env) = (
            &mut *source.audience.clients,
            &mut *source.audience.stream,
            source.audience.env,
        );
        if env.is_replica() && !self.is_linked() {
            return Err(AdminError::NoPrimaryLink);
        }
        let name = self.name_of(&clients[id]);
        info!("Replica {name} asks for synchronization");
        stream.pump();
        let uptime = env.clock.uptime();
        clients.make_replica(id);
        if let Some(connection) = clients[id]
            .connection
            .as_ref()
            .filter(|_| env.config.repl_disable_tcp_nodelay)
        {
            _ = socket2::SockRef::from(connection).set_tcp_nodelay(false);
        }

        let resumes_at =
            history.and_then(|(known_id, next)| self.resumable_offset(known_id, next, stream));
        let replica = self.replica_mut(id);
        (replica.legacy, replica.last_heard, replica.sent_offset) =
            (history.is_none(), uptime, resumes_at);
        if let Some(offset) = resumes_at {
            self.resume_replica(id, offset, &mut source.audience);
            return Ok(());
        }
        replica.phase = Phase::WaitsForJob;
        if history.is_some_and(|(known_id, _)| known_id != b"?") {
            self.stats.partial_err += 1;
            info!(
                "Partial resynchronization not accepted: the backlog does not hold the history of {name}"
            );
        }
        self.stats.full += 1;
        if stream.backlog().is_none() {
            // Writes went uncounted while there was no backlog, so the old id means nothing.
            self.change_id();
            self.start_backlog(stream, env);
        }
        self.join_or_start_full_sync(id, durability, source);
        Ok(())
    }

    fn resume_replica(&mut self, id: ClientId, offset: u64, audience: &mut Audience) {
        let (clients, stream, env) = (&mut *audience.clients, &*audience.stream, audience.env);
        let (name, replica) = (self.name_of(&clients[id]), self.replica_mut(id));
        replica.phase = Phase::Online;
        let line = if replica.follows_id_change {
            format!("CONTINUE {}", self.id)
        } else {
            "CONTINUE".to_owned()
        };
        clients.send(id, env, |reply| reply.status(line));
        self.stats.partial_ok += 1;
        let missing = stream.offset() - offset;
        info!(
            "Partial resynchronization request from {name} accepted. Sending {missing} bytes of backlog starting from offset {}.",
            offset + 1
        );
    }

    fn resumable_offset(&self, known_id: &[u8], next: i64, stream: &Propagation) -> Option<u64> {
        let offset = u64::try_from(next).ok()?.checked_sub(1)?;
        let is_previous =
            |(id, until): &(String, u64)| id.as_bytes() == known_id && offset <= *until;
        let same_history =
            self.id.as_bytes() == known_id || self.previous.as_ref().is_some_and(is_previous);
        (same_history && (stream.backlog()?.start()..=stream.offset()).contains(&offset))
            .then_some(offset)
    }

    /// REPLCONF ACK. `synced` is how far the replica's AOF is on disk.
    pub fn replica_acknowledged(
        &mut self,
        id: ClientId,
        offset: i64,
        synced: Option<i64>,
        durability: &mut Durability,
        audience: &mut Audience,
    ) {
        let uptime = audience.env.clock.uptime();
        let replica = self.replica_mut(id);
        replica.acked_offset = replica.acked_offset.max(offset.max(0) as u64);
        replica.synced_offset = replica
            .synced_offset
            .max(synced.and_then(|synced| u64::try_from(synced).ok()));
        replica.last_heard = uptime;
        // A fast replica may answer before the end of the transfer has been noticed here.
        if matches!(replica.phase, Phase::Transferring) {
            self.relay_transfer(durability, audience);
        }
        if matches!(self.replica_mut(id).phase, Phase::WaitsForAck) {
            self.replica_mut(id).phase = Phase::Online;
        }
    }

    pub(super) fn feed_replicas(
        &mut self,
        clients: &mut Clients,
        stream: &mut Propagation,
        env: &Env,
    ) {
        self.refill_replicas(clients, stream, env);
        let mut longest_lag = env.config.repl_backlog_size;
        for index in 0..clients.replicas().len() {
            let client = &clients[clients.replicas()[index]];
            if !client.is_closing() {
                longest_lag = longest_lag.max(client.output.shared_bytes as u64);
            }
            clients.check_output_limit(client.id, client.output.unsent_bytes(), env);
        }
        stream.trim_backlog(stream.offset().saturating_sub(longest_lag));
    }

    /// Gives more to send to those that have sent what they had.
    #[inline]
    pub fn refill_replicas(&mut self, clients: &mut Clients, stream: &mut Propagation, env: &Env) {
        stream.pump();
        for index in 0..clients.replicas().len() {
            let id = clients.replicas()[index];
            if clients[id].output.pending_bytes() == 0 && !clients[id].is_closing() {
                self.refill_replica(id, clients, stream, env);
            }
            let sent = self.replica_mut(id).sent_offset;
            clients[id].output.shared_bytes =
                sent.map_or(0, |sent| (stream.offset() - sent) as usize);
        }
    }

    fn refill_replica(
        &mut self,
        id: ClientId,
        clients: &mut Clients,
        stream: &Propagation,
        env: &Env,
    ) {
        let replica = self.replica_mut(id);
        match (
            &mut replica.phase,
            &mut replica.sent_offset,
            stream.backlog(),
        ) {
            (Phase::Online, Some(sent), Some(backlog)) if *sent < stream.offset() => {
                let reply = clients.refill(id);
                for piece in backlog.read_from(*sent) {
                    if reply.len() + piece.len() >= REFILL_BYTES / 2 {
                        break;
                    }
                    reply.raw(piece);
                }
                *sent += reply.len() as u64;
            }
            (Phase::SendingFile(file), ..) => {
                let mut piece = Vec::with_capacity(REFILL_BYTES);
                match file.take(REFILL_BYTES as u64).read_to_end(&mut piece) {
                    Ok(0) => self.snapshot_sent(id, Phase::Online, clients, env),
                    Ok(_) => _ = clients[id].output.reply.swap_buffer(piece),
                    Err(error) => {
                        warn!("Read error sending DB to replica: {}", cause(&error));
                        clients.close(id);
                    }
                }
                clients.flush_soon(id);
            }
            _ => {}
        }
    }

    pub(super) fn disconnect_replicas(&mut self, clients: &mut Clients) {
        for id in clients.replicas().to_vec() {
            self.replica_mut(id).sent_offset = None;
            clients.close(id);
        }
    }

    pub(super) fn replica_left(
        &mut self,
        id: ClientId,
        durability: &mut Durability,
        audience: &mut Audience,
    ) {
        info!(
            "Connection with replica {} lost.",
            self.name_of(&audience.clients[id])
        );
        let needs_file = |replica: &Replica| matches!(replica.phase, Phase::WaitsForFile(job) if Some(job) == durability.job_id());
        let needed_file = self.replicas.remove(&id).as_ref().is_some_and(needs_file);
        if needed_file
            && !self.replicas.values().any(needs_file)
            && audience.env.config.save.is_empty()
        {
            durability.cancel(Job::Snapshot, audience.stream, audience.env);
        }
    }

    pub(super) fn time_out_replicas(&mut self, clients: &mut Clients, env: &Env) {
        let (uptime, timeout) = (
            env.clock.uptime(),
            Duration::from_secs(env.config.repl_timeout),
        );
        for id in self.replica_ids(clients, |_| true) {
            let (client, replica) = (&clients[id], self.replica_mut(id));
            // A replica that is loading sends empty lines instead of acknowledgements.
            if std::mem::replace(&mut replica.heard_bytes, client.input.received_bytes)
                != replica.heard_bytes
                && uptime - replica.last_heard > Duration::from_secs(1)
            {
                replica.last_heard = uptime;
            }
            let stalled = client.output.awaits_room && uptime - client.last_active > timeout;
            let timed_out = match replica.phase {
                Phase::WaitsForJob | Phase::WaitsForFile(_) => {
                    clients.send(id, env, |reply| reply.raw(b"\n"));
                    None
                }
                Phase::Transferring | Phase::SendingFile(_) => stalled.then_some("full sync"),
                _ => (!replica.legacy && uptime - replica.last_heard > timeout)
                    .then_some("streaming sync"),
            };
            if let Some(stage) = timed_out {
                warn!(
                    "Disconnecting timedout replica ({stage}): {}",
                    self.name_of(&clients[id])
                );
                clients.close(id);
            }
        }
    }

    pub(super) fn ping_replicas_or_free_backlog(&mut self, audience: &mut Audience) {
        let (stream, config, uptime) = (
            &mut *audience.stream,
            &audience.env.config,
            audience.env.clock.uptime(),
        );
        if !audience.clients.replicas().is_empty() {
            self.last_had_replicas = uptime;
            // A PING moves the offset, and a pause waits for replicas to reach it.
            if uptime.as_secs() - self.last_ping.as_secs() >= config.repl_ping_replica_period
                && !audience.services.pause.holds_writes()
            {
                self.last_ping = uptime;
                stream.tell_replicas(&[b"ping"]);
            }
            return;
        }
        self.last_ping = uptime;
        let ttl = config.repl_backlog_ttl;
        if ttl > 0
            && (uptime - self.last_had_replicas).as_secs() > ttl
            && stream.backlog().is_some()
        {
            self.change_id();
            stream.restart_at(stream.offset());
            info!("Replication backlog freed after {ttl} seconds without connected replicas.");
        }
    }
}
