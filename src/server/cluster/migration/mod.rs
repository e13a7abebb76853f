//! Atomic slot migration, in the protocol of Redis 8.4: a node takes whole slots from another while that serves them.
//!
//! ```text
//! target ── main channel: SYNC ──────────────► source
//!        ◄─ second channel: the snapshot ─────
//!        ◄─ main channel: the writes since ───   (ACK back, until the target is close behind)
//!        ◄─ STREAM-EOF ───────────────────────   writes to the slots are held from here
//!        ── the bus: the slots are mine ─────►   the source lets writes go, and trims the slots
//! ```
//!
//! A node has one task at a time, and a task one attempt at a time. The target tries again until it is cancelled.
//! Until the takeover the source has every key, and the target's are hidden; so any failure costs only a trim.

mod admission;
mod channel;
mod export;
mod greeting;
mod handoff;
mod import;
mod leftovers;
mod task;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use log::{info, warn};

use super::{Cluster, NodeId};
use crate::server::clients::pause::{Pause, PauseReason};
use crate::server::clients::{ClientId, Clients};
use crate::server::durability::{Durability, Source};
use crate::server::env::Env;
use crate::server::keyspace::Keyspace;
use crate::server::observe::Info;
use crate::server::replication::Replication;
use crate::slot::{HashSlot, SlotSet};
use export::Export;
pub use export::KeysIn;
use handoff::{Handoff, Side};
pub use import::Commands;
use import::Import;
use task::Operation;
pub use task::{Failpoint, Line, State, Task};

const RETRY_DELAY: Duration = Duration::from_secs(1);

/// What a migration works with.
pub struct Parts<'a> {
    pub cluster: &'a mut Cluster,
    pub replication: &'a mut Replication,
    pub durability: &'a mut Durability,
    pub source: Source<'a>,
    pub env: &'a Env,
}

impl Parts<'_> {
    fn pause(&self) -> &Pause {
        &self.source.audience.services.pause
    }

    pub fn serves_or_imports(&self, slot: HashSlot) -> bool {
        let topology = self.cluster.topology();
        topology.slots_of_my_shard().contains(slot) || topology.is_importing(slot)
    }
}

enum Attempt {
    Import(Box<Import>),
    Export(Export),
}

#[derive(Default)]
pub struct Migrations {
    task: Option<Box<Task>>,
    attempt: Option<Attempt>,
    /// The uptime before which an import does not begin.
    retry_at: Duration,
    /// Whether the log has said why an import cannot begin.
    has_told_why: bool,
    /// The keyspace's count of flushes and loads when the attempt began.
    replacements: u64,
    /// It outlasts a task that is cancelled, since the target may not have heard of that.
    handoff: Option<Box<Handoff>>,
    /// The latest first.
    ended: VecDeque<Task>,
    /// Slots that are to be trimmed once writes are not paused.
    leftovers: Option<Box<SlotSet>>,
    /// The node that each connection has said it is.
    introduced: BTreeMap<ClientId, NodeId>,
    peak_buffered_bytes: usize,
    pub failpoint: Option<Failpoint>,
}

impl Migrations {
    #[inline]
    pub fn is_active(&self) -> bool {
        self.task.is_some() || self.handoff.is_some() || self.leftovers.is_some()
    }

    /// The latest first.
    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.task.as_deref().into_iter().chain(&self.ended)
    }

    /// Once a turn while it is active. Returns whether the loop must turn again without sleeping.
    pub fn advance(&mut self, keys_in: KeysIn, parts: &mut Parts) -> bool {
        if let Some(reason) = self.obstacle(parts) {
            self.cancel(None, reason, parts);
        }
        self.end_handoff_if_due(parts);
        self.trim_leftovers(parts);
        self.begin_import_if_due(parts);
        loop {
            let states = |this: &Self| {
                this.task
                    .as_ref()
                    .map(|task| (task.state, task.snapshot_state))
            };
            let before = states(self);
            if let Err(failure) = self.step(keys_in, parts) {
                self.fail(&failure, parts);
                self.trim_leftovers(parts);
            }
            if states(self) == before {
                break;
            }
        }
        self.peak_buffered_bytes = self
            .peak_buffered_bytes
            .max(self.buffered_bytes(parts.source.audience.clients).0);
        matches!(&self.attempt, Some(Attempt::Import(import)) if import.has_more_to_read())
    }

    /// Why the attempt cannot go on.
    fn obstacle(&self, parts: &Parts) -> Option<&'static str> {
        self.attempt.as_ref()?;
        match parts.pause().reason_besides_handoff() {
            Some(PauseReason::Command) => Some("client pause requested"),
            Some(PauseReason::Shutdown) => Some("server shutdown"),
            Some(_) => Some("manual failover"),
            None => (parts.source.keyspace.replacements() != self.replacements)
                .then_some("a flush or a reload of the dataset"),
        }
    }

    fn step(&mut self, keys_in: KeysIn, parts: &mut Parts) -> Result<(), String> {
        let (Some(task), Some(attempt)) = (&mut self.task, &mut self.attempt) else {
            return Ok(());
        };
        self.failpoint
            .map_or(Ok(()), |failpoint| failpoint.check(task))?;
        match attempt {
            Attempt::Import(import) => {
                if import.step(task, self.failpoint, parts)? {
                    parts.cluster.protocol_mut().claim_slots(&task.slots);
                    self.begin_handoff(Side::Target, parts);
                    self.complete(parts);
                    self.follow_ownership(parts);
                }
            }
            Attempt::Export(export) => {
                let state = task.state;
                export.step(task, self.failpoint, keys_in, parts)?;
                if (state, task.state) == (State::Handoff, State::StreamEof) {
                    self.begin_handoff(Side::Source, parts);
                }
            }
        }
        Ok(())
    }

    /// An attempt has begun.
    fn begin(&mut self, attempt: Attempt, parts: &mut Parts) {
        (self.attempt, self.replacements) = (Some(attempt), parts.source.keyspace.replacements());
        if let Some(task) = &mut self.task {
            task.started = Some(parts.env.clock.now());
            info!(
                "{task} started for slots: {}, from {} to {}",
                task.slots, task.source, task.target
            );
        }
        self.tell_replicas(parts);
    }

    fn tell_replicas(&self, parts: &mut Parts) {
        if let Some(task) = self
            .task
            .as_ref()
            .filter(|_| parts.cluster.topology().me().is_primary())
        {
            let note = task.note();
            parts.source.audience.stream.tell_replicas(&[
                b"CLUSTER",
                b"SYNCSLOTS",
                b"CONF",
                b"ASM-TASK",
                note.as_bytes(),
            ]);
            parts
                .replication
                .note_migration(self.attempt.as_ref().map(|_| note));
        }
    }

    fn end_attempt(&mut self, state: State, parts: &mut Parts) {
        let audience = &mut parts.source.audience;
        match self.attempt.take() {
            Some(Attempt::Import(import)) => import.close(audience.clients, audience.env),
            Some(Attempt::Export(export)) => export.close(parts),
            None => {}
        }
        self.task.iter_mut().for_each(|task| task.state = state);
        self.tell_replicas(parts);
    }

    fn fail(&mut self, failure: &str, parts: &mut Parts) {
        let Some(task) = &mut self.task else {
            return;
        };
        task.last_error = format!(
            "{failure} (state: {}, rdb_channel_state: {})",
            task.state.name(),
            task.snapshot_state.name()
        );
        warn!(
            "{task} failed: slots={}, err={}",
            task.slots, task.last_error
        );
        if let Some(Attempt::Import(_)) = self.attempt {
            self.leftovers
                .get_or_insert_default()
                .extend(task.slots.iter());
        }
        self.retry_at = parts.env.clock.uptime() + RETRY_DELAY;
        self.end_attempt(State::Failed, parts);
    }

    fn complete(&mut self, parts: &mut Parts) {
        if let Some(task) = &mut self.task {
            let keys: usize = task
                .slots
                .iter()
                .map(|slot| parts.source.keyspace.keys_in_slot(slot))
                .sum();
            let moved = if task.operation == Operation::Import {
                "imported"
            } else {
                "migrated"
            };
            info!(
                "{task} completed for slots: {} ({moved} {keys} keys)",
                task.slots
            );
            task.last_error.clear();
        }
        parts.cluster.save_aside();
        self.end_attempt(State::Completed, parts);
        self.file_task(State::Completed, parts.env);
    }

    /// The task with this id, or any. Returns whether there was one.
    pub fn cancel(&mut self, id: Option<&[u8]>, reason: &str, parts: &mut Parts) -> bool {
        let exists = self
            .task
            .as_ref()
            .is_some_and(|task| id.is_none_or(|id| id == task.id.as_bytes()));
        if exists {
            self.fail(&format!("Cancelled due to {reason}"), parts);
            self.file_task(State::Canceled, parts.env);
        }
        exists
    }

    fn file_task(&mut self, state: State, env: &Env) {
        if let Some(mut task) = self.task.take() {
            (task.state, task.ended) = (state, Some(env.clock.now()));
            self.ended.push_front(*task);
            self.ended
                .truncate(env.config.cluster_slot_migration_max_archived_tasks as usize);
        }
    }

    fn import_of(&mut self, id: ClientId) -> Option<(&mut Import, &Task)> {
        match (&mut self.attempt, &self.task) {
            (Some(Attempt::Import(import)), Some(task)) if import.client() == id => {
                Some((import, task))
            }
            _ => None,
        }
    }

    /// Returns whether it is this client's to say.
    pub fn hear_of_end(&mut self, from: ClientId, line: Line) -> bool {
        self.import_of(from)
            .is_some_and(|(import, _)| import.hear_of_end(line))
    }

    pub fn is_importing_through(&mut self, id: ClientId, slot: HashSlot) -> bool {
        self.import_of(id)
            .is_some_and(|(_, task)| task.slots.contains(slot))
    }

    pub fn hear_ack(&mut self, from: ClientId, state: State, offset: u64, env: &Env) {
        if let Some(Attempt::Export(export)) = &mut self.attempt {
            export.hear_ack(from, state, offset, env);
        }
    }

    /// How long it is until the job that runs the source's commands can go on.
    #[inline]
    pub fn time_to_import(&self, clients: &Clients, env: &Env) -> Duration {
        match (&self.attempt, &self.task) {
            (Some(Attempt::Import(import)), Some(task)) => {
                import.time_to_work(task.state, clients, env)
            }
            _ => Duration::MAX,
        }
    }

    /// For that job: commands, and the client that is to run them.
    pub fn lend_commands(&mut self, clients: &Clients, env: &Env) -> Option<(ClientId, Commands)> {
        let may_go_on = self.time_to_import(clients, env).is_zero();
        match &mut self.attempt {
            Some(Attempt::Import(import)) if may_go_on => {
                Some((import.client(), import.lend_commands()))
            }
            _ => None,
        }
    }

    /// With the bytes of those that were run, or else the error of one that failed.
    pub fn take_back(
        &mut self,
        id: ClientId,
        commands: Commands,
        used: Result<usize, String>,
        parts: &mut Parts,
    ) {
        match (self.import_of(id), used) {
            (Some((import, task)), Ok(used)) => {
                import.take_back(commands, used, task.state, parts.env)
            }
            (Some(_), Err(error)) => self.fail(
                &format!("A command of the source node failed: {error}"),
                parts,
            ),
            (None, _) => {}
        }
    }

    /// Of the writes that wait on a target, and on a source.
    fn buffered_bytes(&self, clients: &Clients) -> (usize, usize) {
        match &self.attempt {
            Some(Attempt::Import(import)) => (import.buffered_bytes(), 0),
            Some(Attempt::Export(export)) => (0, export.buffered_bytes(clients)),
            None => (0, 0),
        }
    }

    pub fn write_memory(&self, info: &mut Info, clients: &Clients) {
        let (input, output) = self.buffered_bytes(clients);
        info.field("mem_cluster_slot_migration_output_buffer", output)
            .field("mem_cluster_slot_migration_input_buffer", input)
            .field(
                "mem_cluster_slot_migration_input_buffer_peak",
                self.peak_buffered_bytes,
            );
    }

    /// For CLUSTER INFO. A source does nothing about a task that has failed.
    pub fn write_info(&self, info: &mut Info, keyspace: &Keyspace) {
        let is_active =
            |task: &Task| task.operation == Operation::Import || task.state != State::Failed;
        info.flag(
            "cluster_slot_migration_active_tasks",
            self.task.as_deref().is_some_and(is_active),
        );
        keyspace.write_trimming(info);
    }
}
