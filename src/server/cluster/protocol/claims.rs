//! Roles and slots. Of two claims to a slot, the one with the greater config epoch wins, and no two
//! primaries keep the same epoch for long.

use log::{debug, info};

use super::message::{Body, Header, Kind};
use super::{Decision, LinkId, NodeId, Protocol, Role, Unsaved};
use crate::slot::SlotSet;

impl Protocol {
    pub(super) fn hear_from_primary(&mut self, header: &Header) {
        let (sender, epoch) = (&header.sender, header.config_epoch);
        self.promote(sender, epoch);
        if *self.topology[sender].slots() != header.slots {
            self.hear_claim(sender, epoch, &header.slots);
        } else if self.topology.disowned.overlaps(&header.slots) {
            header
                .slots
                .iter()
                .for_each(|slot| _ = self.topology.disowned.remove(slot));
        }
        let me = self.topology.me();
        if me.is_primary() && me.config_epoch == epoch && me.id < *sender {
            let epoch = self.take_new_epoch();
            debug!("configEpoch collision with node {sender}: configEpoch set to {epoch}");
        }
    }

    /// A node is a primary, with at least this epoch.
    fn promote(&mut self, id: &NodeId, epoch: u64) {
        if !self.topology[id].is_primary() {
            self.topology.set_role(id, Role::Primary);
            self.reroute(Unsaved::Slightly);
        }
        if epoch > self.topology[id].config_epoch {
            self.topology[id].config_epoch = epoch;
            self.note(Unsaved::Slightly);
        }
    }

    pub(super) fn take_new_epoch(&mut self) -> u64 {
        let epoch = self.topology.greatest_epoch().saturating_add(1);
        (
            self.topology.current_epoch,
            self.topology.me_mut().config_epoch,
        ) = (epoch, epoch);
        self.note(Unsaved::Urgently);
        epoch
    }

    pub(super) fn hear_from_replica(&mut self, header: &Header, primary: Option<NodeId>) {
        let (sender, node) = (&header.sender, &self.topology[&header.sender]);
        if node.role == Role::Replica(primary) || primary == Some(*sender) {
            return;
        }
        let successor = primary
            .and_then(|id| self.topology.node(&id))
            .filter(|new| new.shard == node.shard);
        if let Some(successor) = successor.map(|new| new.id).filter(|_| node.is_voter()) {
            // It was written before the sender's own promotion, and overtaken on the other link.
            if header.config_epoch < node.config_epoch
                || successor == self.my_id() && self.topology.me().is_replica()
            {
                return;
            }
            if successor != self.my_id() {
                info!("Node {node} has been replaced by its replica {successor}");
                self.promote(&successor, header.config_epoch);
                self.hear_claim(&successor, header.config_epoch, &header.slots);
            }
        }
        self.topology.hand_over(sender, None);
        self.topology.set_role(sender, Role::Replica(primary));
        self.reroute(Unsaved::Slightly);
    }

    pub(super) fn hear_update(&mut self, id: &NodeId, epoch: u64, slots: &SlotSet) {
        let node = self
            .topology
            .node(id)
            .filter(|node| node.id != self.my_id() && !node.is_in_handshake());
        if node.is_some_and(|node| node.config_epoch < epoch) {
            self.promote(id, epoch);
            self.hear_claim(id, epoch, slots);
        }
    }

    /// `claimed` is all that the claimant says it owns.
    fn hear_claim(&mut self, claimant: &NodeId, epoch: u64, claimed: &SlotSet) {
        let topology = &mut self.topology;
        let (my_head, is_current) = (
            topology.head_of(topology.me()).id,
            epoch >= topology[claimant].config_epoch,
        );
        if is_current {
            let known = topology[claimant].slots().clone();
            for slot in known.iter() {
                match claimed.contains(slot) {
                    true => topology.disowned.remove(slot),
                    false => topology.disowned.insert(slot),
                };
            }
        }
        let (mut from_my_shard, mut any) = (SlotSet::default(), false);
        for slot in claimed.iter() {
            let owner = topology.owner(slot).map(|owner| owner.id);
            let wins = topology
                .claimant(slot)
                .map_or(is_current, |rival| rival.config_epoch < epoch);
            // A slot that is being imported changes hands by CLUSTER SETSLOT alone.
            if wins && owner != Some(*claimant) && !topology.is_importing(slot) {
                from_my_shard.extend((owner == Some(my_head)).then_some(slot));
                topology.assign(slot, Some(claimant));
                any = true;
            }
        }
        if any {
            self.reroute(Unsaved::Slightly);
        }
        if !from_my_shard.is_empty() {
            let is_successor = from_my_shard == *claimed
                || self.topology[claimant].shard == self.topology.me().shard;
            self.lose(from_my_shard, claimant, is_successor);
        }
    }

    /// This node's shard has lost slots. With the last of them, it joins the winner's.
    pub(super) fn lose(&mut self, slots: SlotSet, winner: &NodeId, is_successor: bool) {
        self.note(Unsaved::Urgently);
        if self.topology.slots_of_my_shard().is_empty() && (is_successor || self.settings.migrates)
        {
            info!(
                "Configuration change detected. Reconfiguring myself as a replica of {}",
                self.topology[winner]
            );
            self.follow(winner);
        } else if self.topology.me().is_primary() {
            self.decisions.push_back(Decision::LostSlots {
                slots: Box::new(slots),
                to: *winner,
            });
        }
    }

    /// Tells a node that claims a slot, for itself or for its primary, who has taken that since.
    pub(super) fn correct_stale_claim(&mut self, link: LinkId, header: &Header) {
        let topology = &self.topology;
        if *topology.head_of(&topology[&header.sender]).slots() == header.slots {
            return;
        }
        let mut owners = header
            .slots
            .iter()
            .filter_map(|slot| topology.claimant(slot));
        if let Some(owner) = owners
            .find(|owner| owner.id != header.sender && owner.config_epoch > header.config_epoch)
        {
            let claim = Body::Claim(
                owner.id,
                owner.config_epoch,
                Box::new(owner.slots().clone()),
            );
            self.send(link, Kind::Update, claim);
        }
    }

    /// Becomes a replica. This node must have no slots.
    pub(super) fn follow(&mut self, primary: &NodeId) {
        let is_new_shard = self.topology[primary].shard != self.topology.me().shard;
        self.topology
            .set_role(&self.my_id(), Role::Replica(Some(*primary)));
        self.topology.moves.clear();
        self.election = None;
        self.follow_my_primary(is_new_shard);
        self.end_manual_failover();
        self.reroute(Unsaved::Urgently);
        if is_new_shard {
            self.observe(super::Facts {
                offset: 0,
                primary_silent_ms: None,
                ..self.facts
            });
        }
        self.tell_everyone();
    }

    pub(super) fn follow_my_primary(&mut self, is_new_shard: bool) {
        if let Some(primary) = self.topology.primary_of(self.topology.me()) {
            let (ip, port) = (
                primary.address.ip.clone(),
                primary
                    .address
                    .client_port(self.settings.replicates_over_tls),
            );
            self.decisions.push_back(Decision::Follow {
                ip,
                port,
                is_new_shard,
            });
        }
    }

    /// A cluster has no chains of replicas.
    pub(super) fn follow_past_a_replica(&mut self) {
        let topology = &self.topology;
        let head = topology
            .primary_of(topology.me())
            .and_then(|primary| topology.primary_of(primary));
        if let Some(head) = head.filter(|head| head.is_primary()) {
            info!("My primary has become a replica. Reconfiguring myself as a replica of {head}");
            self.follow(&head.id.clone());
        }
    }
}
