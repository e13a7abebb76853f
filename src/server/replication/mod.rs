//! Replication, by Redis's protocol.
//!
//! A dataset is named by an id and an offset: two servers that agree on both hold the same data.
//! A primary extends the stream with its own effects; a replica with exactly the bytes it has
//! applied, so that it can pass them on and stand in for its primary.

mod acks;
mod backlog;
mod failover;
mod full_sync;
mod handshake;
mod info;
mod link;
mod receive;
mod replicas;
mod wire;

use std::time::Duration;

use log::{info, warn};

use super::client::Role;
use super::command::Command;
use super::loading::Dataset;
use super::process::random_id;
use super::{Args, ClientId, Server};
use crate::config::PropagationErrors;
use crate::error::{Error, echo};
use crate::resp::write_command;
use crate::text::parse_i64;
pub use acks::AckWait;
use backlog::Backlog;
pub use failover::Failover;
pub use info::write_info;
use link::Link;
pub use replicas::{Phase, Replica};

const ID_CHARACTERS: usize = 40;

pub struct Replication {
    pub id: String,
    /// The id before the last change of primary, and the offset up to which it is valid.
    previous: Option<(String, u64)>,
    offset: u64,
    /// Present while others may hold a copy of the dataset.
    backlog: Option<Backlog>,

    // As a primary
    replicas: Vec<ClientId>,
    /// The uptime of the last PING to replicas, and of the last moment with any.
    last_ping: Duration,
    last_had_replicas: Duration,
    transfer: Option<full_sync::Transfer>,
    /// A client began to wait, so replicas are to be asked how far they are.
    wants_acks: bool,
    pub failover: Option<Failover>,

    // As a replica
    link: Link,
    link_history: link::LinkHistory,
    /// Whether `id` and `offset` are worth offering to a primary.
    resumable: bool,
    /// The database that the primary's stream has selected, while there is no link to hold it.
    stream_db: usize,
    /// The start of a transaction, which joins the stream when EXEC has been applied.
    unapplied: Vec<u8>,
}

impl Default for Replication {
    fn default() -> Self {
        Self {
            id: random_id(),
            previous: None,
            offset: 0,
            backlog: None,
            replicas: Vec::new(),
            last_ping: Duration::ZERO,
            last_had_replicas: Duration::ZERO,
            transfer: None,
            wants_acks: false,
            failover: None,
            link: Link::Down,
            link_history: Default::default(),
            resumable: false,
            stream_db: 0,
            unapplied: Vec::new(),
        }
    }
}

impl Replication {
    fn append(&mut self, bytes: &[u8]) {
        self.offset += bytes.len() as u64;
        self.backlog
            .iter_mut()
            .for_each(|backlog| backlog.append(bytes));
    }

    /// Starts a history that nobody shares.
    pub fn change_id(&mut self) {
        (self.id, self.previous) = (random_id(), None);
    }

    /// Goes on under a new id, and still accepts the old one up to here.
    fn shift_id(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    pub fn buffer_bytes(&self) -> u64 {
        self.backlog.as_ref().map_or(0, Backlog::heap_bytes)
    }
}

impl Server {
    #[inline]
    pub fn replication_offset(&self) -> u64 {
        self.replication.offset + self.propagation.replicas.whole_units().len() as u64
    }

    /// Moves this server's own effects into the stream.
    #[inline]
    fn pump_feed(&mut self) {
        let feed = &mut self.propagation.replicas;
        if !feed.whole_units().is_empty() {
            self.replication.append(feed.whole_units());
            feed.consume(feed.whole_units().len());
        }
    }

    /// Sends replicas a command that is about the link, not about a database.
    fn tell_replicas(&mut self, command: Args) {
        self.pump_feed();
        let mut bytes = Vec::new();
        write_command(&mut bytes, command);
        self.replication.append(&bytes);
    }

    fn start_backlog(&mut self) {
        self.replication
            .backlog
            .get_or_insert(Backlog::starting_at(self.replication.offset));
        self.replication.last_had_replicas = self.clock.uptime();
        self.propagation.replicas.restart(!self.is_replica());
    }

    /// Called with each request of the primary's, once it has run.
    pub(super) fn primary_request_applied(&mut self, id: ClientId, request: &[u8]) {
        let replication = &mut self.replication;
        if !matches!(replication.link, Link::Up(link) if link == id) {
            return;
        }
        if self.clients[id].transaction.is_some() {
            return replication.unapplied.extend_from_slice(request);
        }
        if !replication.unapplied.is_empty() {
            let transaction = std::mem::take(&mut replication.unapplied);
            replication.append(&transaction);
        }
        replication.append(request);
    }

    /// Neither end of a link answers the other. An error may mean that the datasets now differ,
    /// and a replica that asks for an answer is no replica.
    pub(super) fn swallow_reply_on_link(
        &mut self,
        id: ClientId,
        command: Option<&Command>,
        reply: &[u8],
    ) {
        let (name, from_replica) = (
            command.map_or("<unknown>", |command| command.name),
            self.clients[id].role == Role::Replica,
        );
        if let Some(text) = reply.strip_prefix(b"-") {
            let (this, other) = if from_replica {
                ("master", "replica")
            } else {
                ("replica", "master")
            };
            let text = if self.config.hide_user_data_from_log {
                "*redacted*".to_owned()
            } else {
                echo(text.trim_ascii_end())
            };
            warn!(
                "== CRITICAL == This {this} is sending an error to its {other}: '{text}' after processing the command '{name}'"
            );
            self.stats.unexpected_error_replies += 1;
            // On a writable replica, its own clients may have caused the error.
            let stops = self.config.replica_read_only
                && self.config.propagation_error_behavior != PropagationErrors::Ignore;
            if stops && !from_replica {
                warn!("Exiting, as propagation-error-behavior asks.");
                std::process::exit(1);
            }
        }
        if from_replica {
            warn!(
                "Replica generated a reply to command '{name}', disconnecting it: {}",
                self.describe_for_log(id)
            );
            self.clients.close(id);
        }
    }

    /// REPLICAOF with an address.
    pub fn follow(&mut self, host: String, port: u16) {
        self.drop_link();
        if !self.is_replica() {
            self.propagation.end_unit();
            self.pump_feed();
            self.propagation.replicas.restart(false);
            self.replication.resumable = true;
        }
        for id in self.clients.ids_where(|client| {
            client
                .blocked
                .as_ref()
                .is_some_and(|wait| wait.is_interruptible())
        }) {
            self.fail_blocked(id, Error::UnblockedByRoleChange);
            self.clients.close_after_reply(id);
        }
        self.config.replicaof = Some((host, port));
        self.replication.link_history = Default::default();
        self.role_changed();
        self.connect_to_primary();
    }

    /// REPLICAOF NO ONE.
    pub fn become_primary(&mut self) {
        self.drop_link();
        self.config.replicaof = None;
        self.replication.shift_id(random_id());
        info!(
            "Setting secondary replication ID to the old one. New replication ID is {}",
            self.replication.id
        );
        // They learn the new id by connecting again, and resume where they were.
        self.disconnect_replicas();
        if self.replication.backlog.is_some() {
            self.start_backlog();
        }
        self.role_changed();
    }

    /// What a snapshot records, so that whoever loads it can take up the stream.
    pub(super) fn replication_aux(&self) -> Vec<(&'static str, String)> {
        let replication = &self.replication;
        let stream_db = match replication.link {
            Link::Up(id) => self.clients[id].db,
            _ if self.is_replica() => replication.stream_db,
            _ => self.propagation.replicas.selected_db().unwrap_or(0),
        };
        let mut aux = vec![("repl-stream-db", stream_db.to_string())];
        // A primary leaves out keys whose DEL is still to come, and one in mid-transaction is
        // between two offsets. Replicas could not resume from either.
        let at_its_offset =
            self.execution.depth <= 1 && (self.is_replica() || !self.has_overdue_keys());
        if replication.backlog.is_some() && at_its_offset {
            aux.extend([
                ("repl-id", replication.id.clone()),
                ("repl-offset", self.replication_offset().to_string()),
            ]);
        }
        aux
    }

    /// The dataset that was loaded is the one of this id and offset.
    fn join_history(&mut self, id: String, offset: u64, dataset: &Dataset) {
        let replication = &mut self.replication;
        (replication.id, replication.offset, replication.resumable) = (id, offset, true);
        let index = dataset.loaded.aux("repl-stream-db").and_then(parse_i64);
        replication.stream_db = index
            .and_then(|index| usize::try_from(index).ok())
            .filter(|&index| index < self.dbs.len())
            .unwrap_or(0);
    }

    /// After a restart, takes up the history that the snapshot was part of.
    pub(super) fn resume_replication(&mut self, dataset: &Dataset) {
        let id = dataset.loaded.aux("repl-id").and_then(valid_id);
        let offset = dataset.loaded.aux("repl-offset").and_then(valid_offset);
        let (Some(id), Some(offset)) = (id, offset) else {
            return;
        };
        self.join_history(id, offset, dataset);
        self.start_backlog();
        if !self.is_replica() {
            // The old primary may have gone on past the snapshot, so this is a new branch.
            self.replication.shift_id(random_id());
            for (db, key) in &dataset.expired {
                self.propagate(*db, &[b"DEL", key]);
                self.propagation.end_unit();
            }
        }
    }

    /// Once a second.
    pub(super) fn replication_cron(&mut self) {
        self.link_cron();
        self.time_out_replicas();
        if !self.is_replica() {
            self.ping_replicas_or_free_backlog();
        }
    }

    /// Before the loop sleeps. Returns whether more work is waiting.
    #[inline]
    pub(super) fn replicate(&mut self) -> bool {
        if self.replication.backlog.is_some() {
            self.advance_failover();
            self.ask_for_acks();
            self.feed_replicas();
            self.acknowledge_fsync();
        }
        self.relay_transfer() | self.link_has_input()
    }
}

fn valid_id(id: &[u8]) -> Option<String> {
    (id.len() == ID_CHARACTERS && id.iter().all(u8::is_ascii_alphanumeric))
        .then(|| String::from_utf8_lossy(id).into_owned())
}

/// Leaves room to count on without overflow.
fn valid_offset(text: &[u8]) -> Option<u64> {
    parse_i64(text)
        .filter(|offset| (0..i64::MAX / 2).contains(offset))
        .map(|offset| offset as u64)
}
