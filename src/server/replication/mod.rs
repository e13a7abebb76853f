//! Replication, by Redis's protocol.
//!
//! A dataset is named by an id and an offset: two servers that agree on both hold the same data.
//! A primary extends the stream with its own effects; a replica with exactly the bytes it has
//! applied, so that it can pass them on and stand in for its primary.

mod acks;
mod failover;
mod full_sync;
mod handshake;
mod info;
mod link;
mod receive;
mod replicas;
mod wire;

use std::collections::BTreeMap;
use std::time::Duration;

use log::{info, warn};

use super::clients::{ClientId, Clients, Role};
use super::durability::{Aux, Dataset, Durability, Source};
use super::env::{Env, Worker, random_id};
use super::keyspace::Audience;
use super::propagation::Propagation;
use super::spec::Spec;
use crate::config::PropagationErrors;
use crate::error::echo;
use crate::text::parse_i64;
pub use failover::Failover;
pub use handshake::Extent;
use link::Link;
pub use link::{Arrival, Offer};
use replicas::Phase;
pub use replicas::Replica;
pub use wire::Wire;

const ID_CHARACTERS: usize = 40;

/// A change of role, which is the loop's to make.
pub enum RoleChange {
    Follow(String, u16),
    AbortFailover(&'static str),
}

#[derive(Default)]
struct SyncStats {
    full: u64,
    partial_ok: u64,
    partial_err: u64,
    unexpected_error_replies: u64,
}

pub struct Replication {
    id: String,
    /// The id before the last change of primary, and the offset up to which it is valid.
    previous: Option<(String, u64)>,
    role_change: Option<RoleChange>,
    stats: SyncStats,

    // As a primary
    /// Also clients that have only described themselves so far.
    replicas: BTreeMap<ClientId, Replica>,
    /// The uptime of the last PING to replicas, and of the last moment with any.
    last_ping: Duration,
    last_had_replicas: Duration,
    transfer: Option<full_sync::Transfer>,
    /// A client began to wait, so replicas are to be asked how far they are.
    wants_acks: bool,
    /// The slot migration that the primary is in, whether that is this server or another.
    migration_note: Option<String>,
    failover: Option<Failover>,

    // As a replica
    link: Link,
    link_history: link::LinkHistory,
    resolver: Worker,
    /// Whether the id and the offset are worth offering to a primary.
    resumable: bool,
    /// The database that the primary's stream has selected, while there is no link to hold it.
    stream_db: usize,
    /// The start of a transaction, which joins the stream when EXEC has been applied.
    unapplied: Vec<u8>,
}

impl Replication {
    pub fn new(resolver: Worker) -> Self {
        Self {
            id: random_id(),
            previous: None,
            role_change: None,
            stats: SyncStats::default(),
            replicas: BTreeMap::new(),
            last_ping: Duration::ZERO,
            last_had_replicas: Duration::ZERO,
            transfer: None,
            wants_acks: false,
            migration_note: None,
            failover: None,
            link: Link::Down,
            link_history: Default::default(),
            resolver,
            resumable: false,
            stream_db: 0,
            unapplied: Vec::new(),
        }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// Starts a history that nobody shares.
    pub fn change_id(&mut self) {
        (self.id, self.previous) = (random_id(), None);
    }

    /// Goes on under a new id, and still accepts the old one up to here.
    fn shift_id(&mut self, id: String, stream: &Propagation) {
        self.previous = Some((std::mem::replace(&mut self.id, id), stream.offset()));
    }

    #[inline]
    pub fn take_role_change(&mut self) -> Option<RoleChange> {
        self.role_change.take()
    }

    pub fn reset_stats(&mut self) {
        self.stats = SyncStats::default();
    }

    /// Whether this is a replica that has lost its primary and must not answer from old data.
    #[inline]
    pub fn is_stale(&self, env: &Env) -> bool {
        env.is_replica() && !env.config.replica_serve_stale_data && !self.is_linked()
    }

    fn start_backlog(&mut self, stream: &mut Propagation, env: &Env) {
        stream.feed_replicas(!env.is_replica());
        stream.keep_backlog();
        self.last_had_replicas = env.clock.uptime();
    }

    /// Called with each request of the primary's, once it has run.
    pub fn primary_request_applied(
        &mut self,
        id: ClientId,
        request: &[u8],
        clients: &Clients,
        stream: &mut Propagation,
    ) {
        if !matches!(self.link, Link::Up(link) if link == id) {
            return;
        }
        if clients[id].transaction.is_some() {
            return self.unapplied.extend_from_slice(request);
        }
        if !self.unapplied.is_empty() {
            stream.relay(&std::mem::take(&mut self.unapplied));
        }
        stream.relay(request);
    }

    /// Neither end of a link answers the other. An error may mean that the datasets now differ,
    /// and a replica that asks for an answer is no replica.
    pub fn swallow_reply_on_link(
        &mut self,
        id: ClientId,
        command: Option<&Spec>,
        reply: &[u8],
        clients: &mut Clients,
        env: &Env,
    ) {
        let (name, from_replica) = (
            command.map_or("<unknown>", |command| command.name),
            clients[id].role == Role::Replica,
        );
        if let Some(text) = reply.strip_prefix(b"-") {
            let (this, other) = if from_replica {
                ("master", "replica")
            } else {
                ("replica", "master")
            };
            let text = if env.config.hide_user_data_from_log {
                "*redacted*".to_owned()
            } else {
                echo(text.trim_ascii_end())
            };
            warn!(
                "== CRITICAL == This {this} is sending an error to its {other}: '{text}' after processing the command '{name}'"
            );
            self.stats.unexpected_error_replies += 1;
            // On a writable replica, its own clients may have caused the error.
            let stops = env.config.replica_read_only
                && env.config.propagation_error_behavior != PropagationErrors::Ignore;
            if stops && !from_replica {
                warn!("Exiting, as propagation-error-behavior asks.");
                std::process::exit(1);
            }
        }
        if from_replica {
            warn!(
                "Replica generated a reply to command '{name}', disconnecting it: {}",
                clients[id].describe_for_log(env)
            );
            clients.close(id);
        }
    }

    /// The settings are about to name another primary.
    pub fn prepare_to_follow(&mut self, audience: &mut Audience) {
        self.drop_link(audience.clients, audience.env);
        if !audience.env.is_replica() {
            audience.stream.end_unit();
            audience.stream.feed_replicas(false);
            self.resumable = true;
        }
        let history = &mut self.link_history;
        (
            history.attempts,
            history.attempts_since_down,
            history.reported_synced,
        ) = (0, 0, None);
    }

    /// The settings no longer name a primary.
    pub fn lead(&mut self, audience: &mut Audience) {
        self.drop_link(audience.clients, audience.env);
        self.link_history.down_since = None;
        self.shift_id(random_id(), audience.stream);
        info!(
            "Setting secondary replication ID to the old one. New replication ID is {}",
            self.id
        );
        // They learn the new id by connecting again, and resume where they were.
        self.disconnect_replicas(audience.clients);
        if audience.stream.backlog().is_some() {
            self.start_backlog(audience.stream, audience.env);
        }
    }

    /// What a snapshot that begins now records, so that whoever loads it can take up the stream.
    pub fn aux(&self, source: &Source) -> Aux {
        let Audience {
            clients,
            stream,
            env,
            ..
        } = &source.audience;
        let stream_db = match self.link {
            Link::Up(id) => clients[id].db,
            _ if env.is_replica() => self.stream_db,
            _ => stream.selected_db().unwrap_or(0),
        };
        let mut aux = vec![("repl-stream-db", stream_db.to_string())];
        aux.extend(
            self.migration_note
                .clone()
                .map(|note| (MIGRATION_AUX, note)),
        );
        // A primary leaves out keys whose DEL is still to come, and one in mid-transaction is
        // between two offsets. Replicas could not resume from either.
        let at_its_offset = !env.is_nested()
            && (env.is_replica() || !source.keyspace.has_overdue_keys(env.execution.now));
        if stream.backlog().is_some() && at_its_offset {
            aux.extend([
                ("repl-id", self.id.clone()),
                ("repl-offset", stream.offset().to_string()),
            ]);
        }
        aux
    }

    /// The dataset is about to be replaced, so nobody may resume from it.
    pub fn leave_history(&mut self, clients: &mut Clients, stream: &mut Propagation) {
        self.disconnect_replicas(clients);
        self.change_id();
        self.resumable = false;
        stream.restart_at(stream.offset());
    }

    /// The dataset that was loaded is the one of this id and offset.
    pub fn join_history(
        &mut self,
        id: String,
        offset: u64,
        dataset: &Dataset,
        stream: &mut Propagation,
        env: &Env,
    ) {
        (self.id, self.resumable) = (id, true);
        stream.restart_at(offset);
        let index = dataset.loaded.aux("repl-stream-db").and_then(parse_i64);
        self.stream_db = index
            .filter(|index| (0..env.config.databases as i64).contains(index))
            .unwrap_or(0) as usize;
    }

    /// After a restart, takes up the history that the snapshot was part of.
    pub fn resume_history(&mut self, dataset: &Dataset, stream: &mut Propagation, env: &Env) {
        let id = dataset.loaded.aux("repl-id").and_then(valid_id);
        let offset = dataset.loaded.aux("repl-offset").and_then(valid_offset);
        let (Some(id), Some(offset)) = (id, offset) else {
            return;
        };
        self.join_history(id, offset, dataset, stream, env);
        self.start_backlog(stream, env);
        if !env.is_replica() {
            // The old primary may have gone on past the snapshot, so this is a new branch.
            self.shift_id(random_id(), stream);
            for (db, key) in &dataset.expired {
                stream.push_own(*db, &[b"DEL", key]);
                stream.end_unit();
            }
        }
    }

    /// Before any client is freed.
    pub fn client_left(
        &mut self,
        id: ClientId,
        durability: &mut Durability,
        audience: &mut Audience,
    ) {
        match audience.clients[id].role {
            Role::Replica => self.replica_left(id, durability, audience),
            Role::Primary => self.primary_left(id, audience),
            _ => _ = self.replicas.remove(&id),
        }
    }

    /// Once a second.
    pub fn cron(&mut self, durability: &Durability, audience: &mut Audience) {
        self.link_cron(durability, audience);
        self.time_out_replicas(audience.clients, audience.env);
        if !audience.env.is_replica() {
            self.ping_replicas_or_free_backlog(audience);
        }
    }

    /// Before the replies go out. Returns whether more work is waiting.
    #[inline]
    pub fn replicate(&mut self, durability: &mut Durability, audience: &mut Audience) -> bool {
        self.hear_of_ended_jobs(durability, audience.clients, audience.env);
        if audience.stream.backlog().is_some() {
            self.advance_failover(audience.clients, audience.stream, audience.env);
            if self.wants_acks && !audience.services.pause.holds_writes() {
                self.ask_for_acks(audience.clients, audience.stream, audience.env);
            }
            self.feed_replicas(audience.clients, audience.stream, audience.env);
            self.acknowledge_fsync(durability.aof(), audience);
        }
        self.relay_transfer(durability, audience)
            | self.link_has_input()
            | self.role_change.is_some()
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

/// The field of a snapshot that tells of a slot migration.
pub const MIGRATION_AUX: &str = "cluster-asm-task";

impl Replication {
    /// Returns the note before.
    pub fn note_migration(&mut self, note: Option<String>) -> Option<String> {
        std::mem::replace(&mut self.migration_note, note)
    }
}
