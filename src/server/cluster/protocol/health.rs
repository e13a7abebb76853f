//! Which nodes have failed, whether the cluster can serve, and where a spare replica is needed.

use std::collections::BTreeMap;

use log::{debug, info, warn};

use super::message::{Body, Kind};
use super::{Health, Ms, Node, NodeId, Protocol, Unsaved};
use crate::slot::HashSlot;

/// In node timeouts: how long a report counts, and how long a failed primary leaves its replicas to replace it.
const REPORT_TIMEOUTS: Ms = 2;
const GRACE_TIMEOUTS: Ms = 2;
/// A primary that has just started, or been cut off, waits to hear whether it has been replaced.
const START_DELAY_MS: Ms = 2000;
const REJOIN_DELAY_MS: (Ms, Ms) = (500, 5000);
/// A primary is without replicas for a moment in every failover.
const ORPHANED_MS: Ms = 5000;

#[derive(Default)]
pub(super) struct Standing {
    is_up: bool,
    first_judged: Option<Ms>,
    last_in_minority: Option<Ms>,
}

impl Protocol {
    /// Whether the cluster's state is `ok`.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.standing.is_up
    }

    pub(super) fn judge_cluster(&mut self) {
        let (topology, now) = (&self.topology, self.facts.now);
        let served: usize = topology
            .voters()
            .filter(|node| !node.has_failed())
            .map(|node| node.slot_count)
            .sum();
        let in_majority = topology
            .voters()
            .filter(|node| node.health == Health::Up)
            .count()
            >= topology.majority();
        let standing = &mut self.standing;
        if !in_majority && topology.voters().next().is_some() {
            standing.last_in_minority = Some(now);
        }
        let rejoin_delay = self
            .settings
            .node_timeout
            .clamp(REJOIN_DELAY_MS.0, REJOIN_DELAY_MS.1);
        let is_unsure = now - *standing.first_judged.get_or_insert(now) < START_DELAY_MS
            || standing
                .last_in_minority
                .is_some_and(|then| now - then < rejoin_delay);
        let waits = is_unsure
            && !standing.is_up
            && topology.me().is_primary()
            && topology.nodes().len() > 1;
        let is_up = in_majority
            && !waits
            && (served == HashSlot::COUNT || !self.settings.needs_full_coverage);
        match (std::mem::replace(&mut standing.is_up, is_up), is_up) {
            (false, true) => info!("Cluster state changed: ok"),
            (true, false) => warn!("Cluster state changed: fail"),
            _ => return,
        }
        self.rerouted = true;
    }

    pub(super) fn suspect_the_silent(&mut self) {
        let is_silent = |node: &&Node| {
            let since = node.ping_sent.map(|ping| ping.max(node.last_heard));
            node.health == Health::Up
                && !node.is_in_handshake()
                && since.is_some_and(|since| self.age(since) > self.settings.node_timeout)
        };
        let silent: Vec<_> = self
            .topology
            .others()
            .filter(is_silent)
            .map(|node| node.id)
            .collect();
        for id in silent {
            debug!("*** NODE {id} possibly failing");
            self.topology[&id].health = Health::Suspected;
            self.rerouted = true;
            self.declare_failure_if_agreed(&id);
        }
    }

    pub(super) fn hear_report(&mut self, reporter: &NodeId, id: &NodeId, is_reachable: bool) {
        let counts = !is_reachable && self.topology[reporter].is_primary();
        let oldest = self.facts.now - REPORT_TIMEOUTS * self.settings.node_timeout;
        let reports = &mut self.topology[id].reports;
        let is_new = !reports.iter().any(|(other, _)| other == reporter);
        reports.retain(|(other, then)| other != reporter && *then >= oldest);
        if counts {
            reports.push((*reporter, self.facts.now));
            if is_new {
                debug!(
                    "Node {} reported node {} as not reachable.",
                    self.topology[reporter], self.topology[id]
                );
            }
            self.declare_failure_if_agreed(id);
        }
    }

    /// The primaries that have lately failed to reach a node.
    pub fn reporters_on<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        let recent = node
            .reports
            .iter()
            .filter(|(_, then)| self.age(*then) <= REPORT_TIMEOUTS * self.settings.node_timeout);
        recent.filter_map(|(id, _)| self.topology.node(id))
    }

    fn declare_failure_if_agreed(&mut self, id: &NodeId) {
        let node = &self.topology[id];
        if node.health != Health::Suspected {
            return;
        }
        let witnesses = self.reporters_on(node).chain([self.topology.me()]);
        if witnesses.filter(|node| node.is_voter()).count() >= self.topology.majority() {
            info!("Marking node {node} as failing (quorum reached).");
            self.fail(id);
            self.broadcast(Kind::Fail, Body::Failed(*id), |_| true);
        }
    }

    pub(super) fn hear_of_failure(&mut self, sender: &NodeId, id: &NodeId) {
        if let Some(node) = self
            .topology
            .node(id)
            .filter(|node| !node.has_failed() && node.id != self.my_id())
        {
            info!(
                "FAIL message received from {} about {node}",
                self.topology[sender]
            );
            self.fail(id);
        }
    }

    fn fail(&mut self, id: &NodeId) {
        self.topology[id].health = Health::Failed(self.facts.now);
        self.reroute(Unsaved::Slightly);
    }

    /// A node has answered a ping.
    pub(super) fn hear_of_recovery(&mut self, id: &NodeId) {
        let node = &self.topology[id];
        match node.health {
            Health::Up => return,
            Health::Suspected => self.rerouted = true,
            Health::Failed(since)
                if node.is_voter()
                    && self.age(since) <= GRACE_TIMEOUTS * self.settings.node_timeout =>
            {
                return;
            }
            Health::Failed(_) => {
                info!("Clear FAIL state for node {node}: it is reachable again.");
                self.reroute(Unsaved::Slightly);
            }
        }
        self.topology[id].health = Health::Up;
    }

    /// Of the replicas of the best-covered primaries, the one with the least id moves to an orphan.
    pub(super) fn consider_migrating(&mut self) {
        if !(self.topology.me().is_replica() && self.settings.migrates && self.is_up()) {
            return;
        }
        let mut working = BTreeMap::<NodeId, Vec<NodeId>>::new();
        for node in self
            .topology
            .nodes()
            .filter(|node| node.health == Health::Up)
        {
            if let Some(primary) = node.primary() {
                working.entry(primary).or_default().push(node.id);
            }
        }
        let (voters, now): (Vec<_>, _) = (
            self.topology.voters().map(|node| node.id).collect(),
            self.facts.now,
        );
        let mut orphan = None;
        for id in voters {
            let node = &mut self.topology[&id];
            let is_orphan = node.wants_replicas && !node.has_failed() && !working.contains_key(&id);
            node.orphaned_since = is_orphan.then(|| node.orphaned_since.unwrap_or(now));
            orphan = orphan.or(node
                .orphaned_since
                .filter(|since| now - since > ORPHANED_MS)
                .and(Some(id)));
        }
        let most = working.values().map(Vec::len).max().unwrap_or(0);
        let spare = working
            .values()
            .filter(|replicas| replicas.len() == most)
            .flatten()
            .min();
        if let Some(orphan) = orphan
            && most > self.settings.migration_barrier.max(1)
            && spare == Some(&self.my_id())
        {
            info!("Migrating to orphaned master {}", self.topology[&orphan]);
            self.follow(&orphan);
        }
    }
}
