//! Sending replicas a snapshot: from a file, or relayed from a child as it is written.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use log::{info, warn};
use mio::Interest;

use super::Phase;
use crate::persistence::rdb::{self, Dialect, SaveOptions, Snapshot};
use crate::server::child::{Ending, Job};
use crate::server::process::random_id;
use crate::server::saving::Purpose;
use crate::server::{ClientId, Server, WAKE};
use crate::sys::{cause, socket};

/// The child is read in pieces of this size, and not while a replica has as much to send.
const RELAY_BYTES: usize = 256 << 10;

/// A diskless snapshot on its way.
pub struct Transfer {
    from_child: mio::net::UnixStream,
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

/// What a replica must be sent. Only the first can come from the server's own file.
#[derive(Clone, Copy, PartialEq)]
enum Contents {
    AsSaved,
    InDialect(Dialect),
    FunctionsOnly,
}

impl Server {
    fn contents_for(&mut self, id: ClientId) -> Contents {
        let dialect_matters = self.dbs.iter().any(|db| db.hashes_with_deadlines() > 0);
        let (saved, replica) = (self.saving.dialect, self.replica_mut(id));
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

    pub(super) fn join_or_start_full_sync(&mut self, id: ClientId) {
        let sharer = self.replicas().find(|(_, replica)| {
            matches!(replica.phase, Phase::WaitsForFile) && replica.sent_offset.is_some()
        });
        match sharer.and_then(|(_, replica)| replica.sent_offset) {
            Some(offset) if self.contents_for(id) == Contents::AsSaved => {
                info!("Waiting for end of BGSAVE for SYNC");
                self.announce_snapshot(id, offset, Phase::WaitsForFile);
            }
            _ => self.start_full_sync_if_due(),
        }
    }

    /// A diskless snapshot cannot be joined once started, so it waits a little for more replicas.
    pub(in crate::server) fn start_full_sync_if_due(&mut self) {
        let mut waiting = self.replica_ids(|replica| matches!(replica.phase, Phase::WaitsForChild));
        let Some(&first) = waiting
            .first()
            .filter(|_| self.child.running.is_none() && self.replication.transfer.is_none())
        else {
            return;
        };
        let contents = self.contents_for(first);
        waiting.retain(|&id| self.contents_for(id) == contents);
        let diskless = contents != Contents::AsSaved
            || self.config.repl_diskless_sync
                && waiting
                    .iter()
                    .all(|&id| self.replica_mut(id).reads_end_mark);
        let waited = self.clock.uptime() - self.replica_mut(first).last_heard;
        let enough =
            (1..=waiting.len() as u64).contains(&self.config.repl_diskless_sync_max_replicas);
        if diskless && !enough && waited.as_secs() < self.config.repl_diskless_sync_delay {
            return;
        }
        info!(
            "Starting BGSAVE for SYNC with target: {}",
            if diskless { "replicas sockets" } else { "disk" }
        );
        let started = if diskless {
            self.start_transfer(contents)
        } else {
            self.start_snapshot()
        };
        self.pump_feed();
        // The stream must say which database it is in before its first command for these replicas.
        self.propagation.replicas.restart(!self.is_replica());
        for id in waiting {
            if started.is_ok() {
                self.announce_snapshot(
                    id,
                    self.replication.offset,
                    if diskless {
                        Phase::Transferring
                    } else {
                        Phase::WaitsForFile
                    },
                );
            } else {
                self.send(id, |reply| {
                    reply.error("ERR BGSAVE failed, replication can't continue")
                });
                self.clients.close_after_reply(id);
            }
        }
    }

    fn announce_snapshot(&mut self, id: ClientId, offset: u64, phase: Phase) {
        let (line, diskless) = (
            format!("FULLRESYNC {} {offset}", self.replication.id),
            matches!(phase, Phase::Transferring),
        );
        let replica = self.replica_mut(id);
        (replica.phase, replica.sent_offset) = (phase, (!replica.snapshot_only).then_some(offset));
        if !replica.legacy {
            self.send(id, |reply| reply.status(line));
        }
        if let Some(transfer) = self.replication.transfer.as_ref().filter(|_| diskless) {
            let header = format!("$EOF:{}\r\n", transfer.end_mark);
            self.send(id, |reply| reply.raw(header.as_bytes()));
        }
    }

    pub(super) fn snapshot_sent(&mut self, id: ClientId, next: Phase) {
        info!(
            "Synchronization with replica {} succeeded",
            self.clients[id].replica_name()
        );
        let uptime = self.clock.uptime();
        let replica = self.replica_mut(id);
        (replica.phase, replica.last_heard) = (next, uptime);
        if replica.snapshot_only {
            self.clients.close_after_reply(id);
        }
    }

    /// The end of any background save.
    pub(in crate::server) fn send_snapshot_file(&mut self, saved: bool) {
        let waiting = self.replica_ids(|replica| matches!(replica.phase, Phase::WaitsForFile));
        for &id in &waiting {
            let opened = File::open(&self.saving.path_at_fork)
                .and_then(|file| Ok((file.metadata()?.len(), file)));
            match opened {
                Ok((len, file)) if saved => {
                    self.replica_mut(id).phase = Phase::SendingFile(file);
                    self.send(id, |reply| reply.raw(format!("${len}\r\n").as_bytes()));
                }
                _ => {
                    warn!("SYNC failed. BGSAVE child returned an error");
                    self.clients.close(id);
                }
            }
        }
        if !waiting.is_empty() {
            self.remove_sync_file_if_unwanted(self.saving.path_at_fork.clone());
        }
    }

    pub(super) fn remove_sync_file_if_unwanted(&self, path: PathBuf) {
        if self.config.rdb_del_sync_files && self.config.save.is_empty() && !self.config.appendonly
        {
            info!("Removing the RDB file used for replication, since persistence is disabled");
            self.remove_file(path);
        }
    }

    fn start_transfer(&mut self, contents: Contents) -> io::Result<()> {
        let end_mark = random_id();
        let started = self.open_relay().and_then(|(from_child, mut to_parent)| {
            let pid = self.fork(Job::Transfer, |server, after_key| {
                match contents {
                    Contents::AsSaved => {
                        server.write_snapshot(&to_parent, Purpose::File, after_key)
                    }
                    Contents::InDialect(dialect) => {
                        server.write_snapshot(&to_parent, Purpose::Transfer(dialect), after_key)
                    }
                    Contents::FunctionsOnly => server.write_functions(&to_parent),
                }?;
                to_parent.write_all(end_mark.as_bytes())
            })?;
            info!("Background RDB transfer started by pid {pid}");
            Ok(from_child)
        });
        let from_child =
            started.inspect_err(|error| warn!("Can't start the RDB transfer: {}", cause(error)))?;
        self.replication.transfer = Some(Transfer {
            from_child,
            end_mark,
            tail: Vec::new(),
        });
        Ok(())
    }

    fn open_relay(&self) -> io::Result<(mio::net::UnixStream, UnixStream)> {
        let (from_child, to_parent) = UnixStream::pair()?;
        from_child.set_nonblocking(true)?;
        _ = socket2::SockRef::from(&to_parent).set_send_buffer_size(4 * RELAY_BYTES);
        let mut from_child = mio::net::UnixStream::from_std(from_child);
        self.reactor
            .registry()
            .register(&mut from_child, WAKE, Interest::READABLE)?;
        Ok((from_child, to_parent))
    }

    fn write_functions(&self, out: impl Write) -> io::Result<()> {
        let options = SaveOptions {
            aux: &[],
            compress: false,
            checksum: true,
            dialect: self.saving.dialect,
            access: None,
        };
        self.with_snapshot(|snapshot| {
            rdb::save(
                out,
                Snapshot {
                    dbs: &[],
                    ..snapshot
                },
                options,
                || (),
            )
        })
    }

    /// Passes on one piece, if the replicas are ready for it. Returns whether another may be waiting.
    #[inline]
    pub(super) fn relay_transfer(&mut self) -> bool {
        if self.replication.transfer.is_none() {
            return false;
        }
        let receivers = self.replica_ids(|replica| matches!(replica.phase, Phase::Transferring));
        if receivers.is_empty() {
            warn!("Diskless rdb transfer, last replica dropped, killing fork child.");
            self.cancel_child(Job::Transfer);
            self.end_transfer(false);
            return false;
        }
        let lagging = receivers
            .iter()
            .map(|&id| &self.clients[id].output)
            .find(|output| output.pending_bytes() >= RELAY_BYTES);
        let Some(transfer) = self
            .replication
            .transfer
            .as_mut()
            .filter(|_| lagging.is_none())
        else {
            return lagging.is_some_and(|output| !output.awaits_room);
        };
        let mut piece = Vec::new();
        match socket::receive(transfer.from_child.as_fd(), &mut piece, RELAY_BYTES) {
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                return error.kind() == ErrorKind::Interrupted;
            }
            Err(_) | Ok(0) => self.end_transfer(false),
            Ok(_) => {
                let complete = transfer.note_relayed(&piece);
                receivers
                    .iter()
                    .for_each(|&id| self.send(id, |reply| reply.raw(&piece)));
                if complete {
                    info!(
                        "Diskless rdb transfer, done reading from pipe, {} replicas still up.",
                        receivers.len()
                    );
                    self.end_transfer(true);
                }
            }
        }
        true
    }

    fn end_transfer(&mut self, complete: bool) {
        if let Some(mut transfer) = self.replication.transfer.take() {
            _ = self.reactor.registry().deregister(&mut transfer.from_child);
        }
        for id in self.replica_ids(|replica| matches!(replica.phase, Phase::Transferring)) {
            if complete {
                self.snapshot_sent(id, Phase::WaitsForAck);
            } else {
                warn!("SYNC failed. BGSAVE child returned an error");
                self.clients.close(id);
            }
        }
    }

    /// What a child that succeeded wrote may still be waiting to be relayed.
    pub(in crate::server) fn transfer_child_ended(&mut self, ending: Ending) {
        match ending {
            Ending::Succeeded => info!("Background RDB transfer terminated with success"),
            _ => self.end_transfer(false),
        }
    }
}
