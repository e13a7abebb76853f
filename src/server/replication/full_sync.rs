//! Sending replicas a snapshot: from a file, or relayed from a job as it is written.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use log::{info, warn};
use mio::Interest;

use super::{Phase, Replication};
use crate::persistence::rdb::Dialect;
use crate::server::clients::{ClientId, Clients};
use crate::server::durability::{Contents, Durability, Ended, Files, Job, JobId, Source};
use crate::server::env::{Env, WAKE, random_id};
use crate::server::keyspace::{Audience, Keyspace};
use crate::sys::{cause, socket};

/// The job is read in pieces of this size, and not while a replica has as much to send.
const RELAY_BYTES: usize = 256 << 10;

/// A diskless snapshot on its way.
pub struct Transfer {
    job: Option<JobId>,
    from_job: mio::net::UnixStream,
    /// The snapshot is complete when the last bytes relayed, `tail`, are this.
    end_mark: String,
    tail: Vec<u8>,
}

impl Transfer {
    /// Returns whether this piece completes the snapshot.
    fn note_relayed(&mut self, piece: &[u8]) -> bool {
        let (mark, tail) = (self.end_mark.as_bytes(), &mut self.tail);
        tail.extend_from_slice(&piece[piece.len().saturating_sub(mark.len())..]);
        tail.drain(..tail.len().saturating_sub(mark.len()));
        tail == mark
    }
}

impl Replication {
    fn contents_for(&mut self, id: ClientId, keyspace: &Keyspace) -> Contents {
        let dialect_matters = keyspace
            .dbs()
            .iter()
            .any(|db| db.hashes_with_deadlines() > 0);
        let (saved, replica) = (keyspace.dialect(), self.replica_mut(id));
        let read = if replica.names_version {
            Dialect::Valkey
        } else {
            Dialect::Redis
        };
        let takes_any =
            replica.reads_any_dialect || replica.snapshot_only || !replica.reads_end_mark;
        if replica.functions_only {
            Contents::FunctionsOnly
        } else if dialect_matters && !takes_any && read != saved {
            Contents::InDialect(read)
        } else {
            Contents::AsSaved
        }
    }

    pub(super) fn join_or_start_full_sync(
        &mut self,
        id: ClientId,
        durability: &mut Durability,
        source: &mut Source,
    ) {
        let shared = self
            .replicas
            .values()
            .find_map(|replica| match replica.phase {
                Phase::WaitsForFile(job) if Some(job) == durability.job_id() => {
                    Some((job, replica.sent_offset?))
                }
                _ => None,
            });
        match shared {
            Some((job, offset)) if self.contents_for(id, source.keyspace) == Contents::AsSaved => {
                info!("Waiting for end of BGSAVE for SYNC");
                self.announce_snapshot(
                    id,
                    offset,
                    Phase::WaitsForFile(job),
                    source.audience.clients,
                    source.audience.env,
                );
            }
            _ => self.start_full_sync_if_due(durability, source),
        }
    }

    /// Starts a snapshot on disk that records its place in the stream. No job may be running.
    pub fn start_snapshot(
        &self,
        durability: &mut Durability,
        source: &mut Source,
    ) -> io::Result<()> {
        source.keyspace.settle_expiry(&mut source.audience);
        durability.start_snapshot(self.aux(source), source)
    }

    /// A diskless snapshot cannot be joined once started, so it waits a little for more replicas.
    pub fn start_full_sync_if_due(&mut self, durability: &mut Durability, source: &mut Source) {
        let env = source.audience.env;
        self.hear_of_ended_jobs(durability, source.audience.clients, env);
        let mut waiting = self.replica_ids(source.audience.clients, |replica| {
            matches!(replica.phase, Phase::WaitsForJob)
        });
        let Some(&first) = waiting
            .first()
            .filter(|_| durability.job().is_none() && self.transfer.is_none())
        else {
            return;
        };
        let contents = self.contents_for(first, source.keyspace);
        waiting.retain(|&id| self.contents_for(id, source.keyspace) == contents);
        let diskless = contents != Contents::AsSaved
            || env.config.repl_diskless_sync
                && waiting
                    .iter()
                    .all(|&id| self.replica_mut(id).reads_end_mark);
        let waited = env.clock.uptime() - self.replica_mut(first).last_heard;
        let enough =
            (1..=waiting.len() as u64).contains(&env.config.repl_diskless_sync_max_replicas);
        if diskless && !enough && waited.as_secs() < env.config.repl_diskless_sync_delay {
            return;
        }
        info!(
            "Starting BGSAVE for SYNC with target: {}",
            if diskless { "replicas sockets" } else { "disk" }
        );
        let started = match diskless {
            true => self.start_transfer(contents, durability, source),
            false => self.start_snapshot(durability, source),
        };
        let (clients, stream) = (&mut *source.audience.clients, &mut *source.audience.stream);
        // The stream must say which database it is in before its first command for these replicas.
        stream.feed_replicas(!env.is_replica());
        for id in waiting {
            if let (Ok(()), Some(job)) = (&started, durability.job_id()) {
                let phase = if diskless {
                    Phase::Transferring
                } else {
                    Phase::WaitsForFile(job)
                };
                self.announce_snapshot(id, stream.offset(), phase, clients, env);
            } else {
                clients.send(id, env, |reply| {
                    reply.error("ERR BGSAVE failed, replication can't continue")
                });
                clients.close_after_reply(id);
            }
        }
    }

    fn announce_snapshot(
        &mut self,
        id: ClientId,
        offset: u64,
        phase: Phase,
        clients: &mut Clients,
        env: &Env,
    ) {
        let (line, diskless) = (
            format!("FULLRESYNC {} {offset}", self.id),
            matches!(phase, Phase::Transferring),
        );
        let replica = self.replica_mut(id);
        (replica.phase, replica.sent_offset) = (phase, (!replica.snapshot_only).then_some(offset));
        if !replica.legacy {
            clients.send(id, env, |reply| reply.status(line));
        }
        if let Some(transfer) = self.transfer.as_ref().filter(|_| diskless) {
            let header = format!("$EOF:{}\r\n", transfer.end_mark);
            clients.send(id, env, |reply| reply.raw(header.as_bytes()));
        }
    }

    pub(super) fn snapshot_sent(
        &mut self,
        id: ClientId,
        next: Phase,
        clients: &mut Clients,
        env: &Env,
    ) {
        info!(
            "Synchronization with replica {} succeeded",
            self.name_of(&clients[id])
        );
        let uptime = env.clock.uptime();
        let replica = self.replica_mut(id);
        (replica.phase, replica.last_heard) = (next, uptime);
        if replica.snapshot_only {
            clients.close_after_reply(id);
        }
    }

    #[inline]
    pub fn hear_of_ended_jobs(
        &mut self,
        durability: &mut Durability,
        clients: &mut Clients,
        env: &Env,
    ) {
        while let Some(ended) = durability.take_ended() {
            // What a transfer that succeeded wrote may still be waiting to be relayed.
            if !ended.succeeded
                && self
                    .transfer
                    .as_ref()
                    .is_some_and(|transfer| transfer.job == Some(ended.id))
            {
                self.end_transfer(false, clients, env);
            }
            self.send_snapshot_file(ended, durability.files(), clients, env);
        }
    }

    fn send_snapshot_file(
        &mut self,
        ended: Ended,
        files: &Files,
        clients: &mut Clients,
        env: &Env,
    ) {
        let waiting = self.replica_ids(
            clients,
            |replica| matches!(replica.phase, Phase::WaitsForFile(job) if job == ended.id),
        );
        for &id in &waiting {
            match File::open(&ended.path).and_then(|file| Ok((file.metadata()?.len(), file))) {
                Ok((len, file)) if ended.succeeded => {
                    self.replica_mut(id).phase = Phase::SendingFile(file);
                    clients.send(id, env, |reply| reply.raw(format!("${len}\r\n").as_bytes()));
                }
                _ => {
                    warn!("SYNC failed. BGSAVE child returned an error");
                    clients.close(id);
                }
            }
        }
        if !waiting.is_empty() {
            Self::remove_sync_file_if_unwanted(ended.path, files, env);
        }
    }

    pub fn remove_sync_file_if_unwanted(path: PathBuf, files: &Files, env: &Env) {
        if env.config.rdb_del_sync_files && env.config.save.is_empty() && !env.config.appendonly {
            info!("Removing the RDB file used for replication, since persistence is disabled");
            files.remove(path);
        }
    }

    fn start_transfer(
        &mut self,
        contents: Contents,
        durability: &mut Durability,
        source: &mut Source,
    ) -> io::Result<()> {
        let end_mark = random_id();
        let started = open_relay(source.audience.env).and_then(|(from_job, to_loop)| {
            durability.start_transfer(
                to_loop,
                end_mark.clone(),
                contents,
                self.aux(source),
                source,
            )?;
            Ok(from_job)
        });
        let from_job =
            started.inspect_err(|error| warn!("Can't start the RDB transfer: {}", cause(error)))?;
        self.transfer = Some(Transfer {
            job: durability.job_id(),
            from_job,
            end_mark,
            tail: Vec::new(),
        });
        Ok(())
    }

    /// Passes on one piece, if the replicas are ready for it. Returns whether another may be waiting.
    #[inline]
    pub(super) fn relay_transfer(
        &mut self,
        durability: &mut Durability,
        audience: &mut Audience,
    ) -> bool {
        if self.transfer.is_none() {
            return false;
        }
        let (clients, env) = (&mut *audience.clients, audience.env);
        let receivers = self.replica_ids(clients, |replica| {
            matches!(replica.phase, Phase::Transferring)
        });
        if receivers.is_empty() {
            warn!("Diskless rdb transfer, last replica dropped, killing fork child.");
            durability.cancel(Job::Transfer, audience.stream, env);
            self.end_transfer(false, clients, env);
            return false;
        }
        let lagging = receivers
            .iter()
            .map(|&id| &clients[id].output)
            .find(|output| output.pending_bytes() >= RELAY_BYTES);
        let Some(transfer) = self.transfer.as_mut().filter(|_| lagging.is_none()) else {
            return lagging.is_some_and(|output| !output.awaits_room);
        };
        let mut piece = Vec::new();
        match socket::receive(transfer.from_job.as_fd(), &mut piece, RELAY_BYTES) {
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                return error.kind() == ErrorKind::Interrupted;
            }
            Err(_) | Ok(0) => self.end_transfer(false, clients, env),
            Ok(_) => {
                let complete = transfer.note_relayed(&piece);
                receivers
                    .iter()
                    .for_each(|&id| clients.send(id, env, |reply| reply.raw(&piece)));
                if complete {
                    info!(
                        "Diskless rdb transfer, done reading from pipe, {} replicas still up.",
                        receivers.len()
                    );
                    self.end_transfer(true, clients, env);
                }
            }
        }
        true
    }

    fn end_transfer(&mut self, complete: bool, clients: &mut Clients, env: &Env) {
        if let Some(mut transfer) = self.transfer.take() {
            _ = env.registry.deregister(&mut transfer.from_job);
        }
        for id in self.replica_ids(clients, |replica| {
            matches!(replica.phase, Phase::Transferring)
        }) {
            if complete {
                self.snapshot_sent(id, Phase::WaitsForAck, clients, env);
            } else {
                warn!("SYNC failed. BGSAVE child returned an error");
                clients.close(id);
            }
        }
    }
}

fn open_relay(env: &Env) -> io::Result<(mio::net::UnixStream, UnixStream)> {
    let (from_job, to_loop) = UnixStream::pair()?;
    from_job.set_nonblocking(true)?;
    _ = socket2::SockRef::from(&to_loop).set_send_buffer_size(4 * RELAY_BYTES);
    let mut from_job = mio::net::UnixStream::from_std(from_job);
    env.registry
        .register(&mut from_job, WAKE, Interest::READABLE)?;
    Ok((from_job, to_loop))
}
