//! Whether a migration may begin, as target or as source, and whether it may go on when slots change hands.

use std::net::SocketAddr;

use log::{info, warn};

use super::export::Export;
use super::import::Import;
use super::task::{Operation, State, Task};
use super::{Attempt, Migrations, Parts};
use crate::error::{MigrationError, echo};
use crate::server::clients::{ClientId, Clients, Role};
use crate::server::cluster::protocol::{NodeId, Topology};
use crate::server::env::random_id;
use crate::slot::{HashSlot, SlotSet};

const TASK_ID_BYTES: usize = 40;

fn owner_of(slot: HashSlot, cluster: &Topology) -> Option<NodeId> {
    cluster.owner(slot).map(|node| node.id)
}

/// The one node that owns all of these slots.
fn source_of(slots: &SlotSet, parts: &Parts) -> Result<NodeId, MigrationError> {
    let cluster = parts.cluster.topology();
    if parts.env.is_replica() {
        return Err(MigrationError::OnReplica);
    }
    if HashSlot::all().any(|slot| cluster.move_of(slot).is_some()) {
        return Err(MigrationError::NotStable);
    }
    let mut source = None;
    for slot in slots.iter() {
        let owner = owner_of(slot, cluster).ok_or(MigrationError::NoOwner(slot))?;
        if *source.get_or_insert(owner) != owner {
            return Err(MigrationError::SeveralSources);
        }
    }
    source.ok_or(MigrationError::SeveralSources)
}

/// A node that announces a host name is where the bus has found it.
fn address_of(id: &NodeId, parts: &Parts) -> Result<SocketAddr, String> {
    let (cluster, over_tls) = (&*parts.cluster, parts.env.config.tls_replication);
    let mut links = cluster
        .protocol()
        .links()
        .iter()
        .filter(|(_, link)| link.node == Some(*id) && !link.is_inbound);
    let linked = links.find_map(|(link, _)| cluster.bus.pipes().get(link)?.connection.peer());
    let found = cluster.topology().node(id).and_then(|node| {
        let ip = node
            .address
            .ip
            .parse()
            .ok()
            .or(linked.map(|address| address.ip()))?;
        Some(SocketAddr::new(ip, node.address.client_port(over_tls)))
    });
    found.ok_or_else(|| "The source node has no known IP address".to_owned())
}

impl Migrations {
    fn check_overlap(&self, slots: &SlotSet) -> Result<(), MigrationError> {
        let import = self
            .task
            .as_ref()
            .filter(|task| task.operation == Operation::Import);
        let overlaps = |&(first, last): &(HashSlot, HashSlot)| {
            import.is_some_and(|task| first.through(last).any(|slot| task.slots.contains(slot)))
        };
        slots
            .ranges()
            .find(overlaps)
            .map_or(Ok(()), |(first, last)| {
                Err(MigrationError::Overlap(first, last))
            })
    }

    /// A task that has failed gives way to a new one. Returns whether there is room.
    fn make_room(&mut self, reason: &str, parts: &mut Parts) -> bool {
        if self
            .task
            .as_ref()
            .is_some_and(|task| task.state == State::Failed)
        {
            self.cancel(None, reason, parts);
        }
        self.task.is_none()
    }

    fn add_task(&mut self, task: Task) -> &mut Task {
        info!(
            "{task} created: src={}, dest={}, slots={}",
            task.source, task.target, task.slots
        );
        self.task.insert(Box::new(task))
    }

    /// CLUSTER MIGRATION IMPORT.
    pub fn import(&mut self, slots: SlotSet, parts: &mut Parts) -> Result<&Task, MigrationError> {
        self.check_overlap(&slots)?;
        let nodes = (source_of(&slots, parts)?, parts.cluster.topology().me().id);
        if nodes.0 == nodes.1 {
            return Err(MigrationError::AlreadyOwner);
        }
        if !self.make_room("new import requested", parts) {
            return Err(MigrationError::Busy);
        }
        let env = parts.env;
        (self.retry_at, self.has_told_why) = (env.clock.uptime(), false);
        Ok(self.add_task(Task::new(
            random_id(),
            Operation::Import,
            slots,
            nodes,
            env.clock.now(),
        )))
    }

    pub(super) fn begin_import_if_due(&mut self, parts: &mut Parts) {
        let env = parts.env;
        let is_due = self.attempt.is_none() && env.clock.uptime() >= self.retry_at;
        let Some(task) = self
            .task
            .as_mut()
            .filter(|task| task.operation == Operation::Import && is_due)
        else {
            return;
        };
        task.retries += u64::from(task.state == State::Failed);
        (task.state, task.snapshot_state) = (State::NotBegun, State::NotBegun);
        let slots = task.slots.clone();
        self.find_leftovers(&slots, parts);
        self.trim_leftovers(parts);
        let is_trimming = parts.source.keyspace.is_trimming(&slots)
            || self
                .leftovers
                .as_ref()
                .is_some_and(|waiting| waiting.overlaps(&slots));
        let Some(task) = &mut self.task else {
            return;
        };
        if is_trimming || parts.pause().holds_writes() {
            if !std::mem::replace(&mut self.has_told_why, true) {
                let why = if is_trimming {
                    "trim in progress for some of the slots"
                } else {
                    "server paused"
                };
                warn!(
                    "Can not start import task {} for slots: {slots} due to {why}",
                    task.id
                );
            }
            return;
        }
        let source =
            source_of(&slots, parts).map_err(|error| error.to_string().replacen("ERR ", "", 1));
        let source = source.and_then(|source| {
            (source != task.target)
                .then_some(source)
                .ok_or("slots owned by myself now".into())
        });
        match source {
            Ok(source) => task.source = source,
            Err(reason) => {
                self.cancel(None, &reason, parts);
                return;
            }
        }
        let address = address_of(&task.source, parts);
        match address.and_then(|address| Import::begin(address, parts)) {
            Ok(import) => {
                task.state = State::Connecting;
                self.begin(Attempt::Import(Box::new(import)), parts);
            }
            Err(failure) => self.fail(&failure, parts),
        }
    }

    /// CLUSTER SYNCSLOTS CONF NODE-ID.
    pub fn introduce(&mut self, client: ClientId, node: NodeId, clients: &Clients) {
        self.introduced
            .retain(|&other, _| clients.get(other).is_some());
        self.introduced.insert(client, node);
    }

    /// CLUSTER SYNCSLOTS SYNC: the client becomes the main channel.
    pub fn export(
        &mut self,
        id: &[u8],
        slots: SlotSet,
        client: ClientId,
        parts: &mut Parts,
    ) -> Result<(), MigrationError> {
        self.check_overlap(&slots)?;
        let (me, env) = (parts.cluster.topology().me().id, parts.env);
        if source_of(&slots, parts)? != me {
            return Err(MigrationError::NotOwner);
        }
        let target = *self
            .introduced
            .get(&client)
            .ok_or(MigrationError::NoTarget)?;
        if !parts
            .cluster
            .topology()
            .node(&target)
            .is_some_and(|node| node.is_primary())
            || target == me
        {
            return Err(MigrationError::TargetNotPrimary(target.to_string()));
        }
        if id.len() != TASK_ID_BYTES || !id.iter().all(u8::is_ascii_alphanumeric) {
            return Err(MigrationError::TaskId);
        }
        let is_held = self.failpoint.is_some_and(|failpoint| {
            (failpoint.0, failpoint.2) == (Operation::Migrate, State::NotBegun)
        });
        if is_held
            || self.handoff.is_some() && self.attempt.is_none()
            || self.is_paused_for_others(parts)
        {
            return Err(MigrationError::NotReady);
        }
        let is_retry = |task: &&mut Box<Task>| {
            (task.operation, task.state, task.target) == (Operation::Migrate, State::Failed, target)
                && task.id.as_bytes() == id
                && task.slots == slots
        };
        let task = if let Some(task) = self.task.as_mut().filter(is_retry) {
            task.retries += 1;
            task
        } else if self.make_room("new migration requested", parts) {
            self.add_task(Task::new(
                echo(id),
                Operation::Migrate,
                slots,
                (me, target),
                env.clock.now(),
            ))
        } else {
            return Err(MigrationError::SourceBusy);
        };
        (task.state, task.snapshot_state) = (State::WaitRdbChannel, State::NotBegun);
        parts.source.audience.clients[client].role = Role::SlotTarget;
        self.begin(Attempt::Export(Export::new(client, env)), parts);
        Ok(())
    }

    /// CLUSTER SYNCSLOTS RDBCHANNEL: the client becomes the snapshot's channel.
    pub fn attach_snapshot_channel(
        &mut self,
        id: &[u8],
        client: ClientId,
        parts: &mut Parts,
    ) -> Result<(), MigrationError> {
        match (&mut self.task, &mut self.attempt) {
            _ if id.len() != TASK_ID_BYTES => Err(MigrationError::TaskId),
            (Some(task), Some(Attempt::Export(export)))
                if task.state == State::WaitRdbChannel && task.id.as_bytes() == id =>
            {
                export.attach_snapshot_channel(client);
                (task.state, task.snapshot_state) =
                    (State::WaitBgsaveStart, State::WaitBgsaveStart);
                parts.source.audience.clients[client].role = Role::SlotTarget;
                Ok(())
            }
            (Some(_), _) => Err(MigrationError::OtherTask),
            (None, _) => Err(MigrationError::NoTask),
        }
    }

    /// For CLUSTER SETSLOT.
    pub fn check_untouched(&self, slot: HashSlot) -> Result<(), MigrationError> {
        if self
            .task
            .as_ref()
            .is_some_and(|task| task.slots.contains(slot))
        {
            return Err(MigrationError::SlotIsMoving(slot));
        }
        match self
            .leftovers
            .as_ref()
            .is_some_and(|slots| slots.contains(slot))
        {
            true => Err(MigrationError::SlotAwaitsTrim(slot)),
            false => Ok(()),
        }
    }

    /// After any change to who owns or imports a slot, to this node's role, or to the nodes that it knows.
    pub fn follow_ownership(&mut self, parts: &mut Parts) {
        let is_foreign = |&slot: &HashSlot| {
            !parts.serves_or_imports(slot) && parts.cluster.topology().owner(slot).is_some()
        };
        let foreign = HashSlot::all().filter(is_foreign).collect();
        parts.source.keyspace.hide_slots(foreign);
        self.review_task(parts);
        let (me, cluster) = (parts.cluster.topology().me().id, parts.cluster.topology());
        if self
            .held_slots()
            .is_some_and(|held| held.iter().all(|slot| owner_of(slot, cluster) != Some(me)))
        {
            self.end_handoff(parts);
        }
    }

    fn review_task(&mut self, parts: &mut Parts) {
        let (Some(task), cluster) = (&mut self.task, parts.cluster.topology()) else {
            return;
        };
        let are_all_of = |node: NodeId| {
            task.slots
                .iter()
                .all(|slot| owner_of(slot, cluster) == Some(node))
        };
        if task.state == State::StreamEof && are_all_of(task.target) {
            let uptime = parts.env.clock.uptime();
            task.write_pause = self
                .handoff
                .as_ref()
                .map_or(task.write_pause, |handoff| uptime - handoff.since);
            self.leftovers
                .get_or_insert_default()
                .extend(task.slots.iter());
            self.complete(parts);
        } else if cluster.me().is_replica() {
            self.cancel(None, "switching to replica", parts);
        } else if cluster
            .node(&task.source)
            .and(cluster.node(&task.target))
            .is_none()
        {
            self.cancel(None, "node deleted", parts);
        } else if !are_all_of(task.source) {
            match (task.operation, &self.attempt) {
                (Operation::Migrate, _) => {
                    _ = self.cancel(None, "slots configuration updated", parts)
                }
                // The next attempt looks for their new owner.
                (Operation::Import, Some(_)) => self.fail("The source node has lost slots", parts),
                (Operation::Import, None) => {}
            }
        }
    }
}
