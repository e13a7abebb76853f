//! What an operator can ask of a node. Each request is refused whole, or is on disk before its reply.

use log::info;

use super::election::Step;
use super::message::{Body, Kind};
use super::{Address, Decision, Move, Node, NodeId, Protocol, Role, Unsaved};
use crate::error::ClusterError;
use crate::slot::{HashSlot, SlotSet};

type Done = Result<(), ClusterError>;

#[derive(Clone, Copy, PartialEq)]
pub enum Failover {
    /// The primary pauses writes until the replica has them all.
    Agreed,
    /// Without the primary, but with a vote.
    Forced,
    /// Without anybody's consent.
    Takeover,
}

/// CLUSTER SETSLOT.
#[derive(Clone, Copy, PartialEq)]
pub enum SlotChange {
    Start(Move),
    Stop,
    Assign(NodeId),
}

impl Protocol {
    /// `address` has its client port in `port`, whichever kind that is.
    pub fn meet(&mut self, address: Address) -> Done {
        let address = self.swap_ports(address);
        self.start_handshake(address, true)
            .then_some(())
            .ok_or(ClusterError::TooManyNodes)
    }

    pub fn forget(&mut self, id: &NodeId) -> Done {
        let me = self.topology.me();
        if *id == me.id {
            return Err(ClusterError::ForgetsItself);
        }
        if me.primary() == Some(*id) {
            return Err(ClusterError::ForgetsItsPrimary);
        }
        if self.topology.node(id).is_some() {
            self.banned.insert(*id, self.facts.now + self.settings.ban);
        } else if !self.banned.contains_key(id) {
            return Err(ClusterError::UnknownNode(id.to_string()));
        }
        self.drop_node(id);
        self.note(Unsaved::Urgently);
        Ok(())
    }

    pub fn add_slots(&mut self, slots: &SlotSet) -> Done {
        if let Some(slot) = slots
            .iter()
            .find(|&slot| self.topology.owner(slot).is_some())
        {
            return Err(ClusterError::SlotIsBusy(slot));
        }
        if self.topology.me().is_replica() {
            return Err(ClusterError::SlotsForReplica);
        }
        self.take_slots(slots);
        Ok(())
    }

    fn take_slots(&mut self, slots: &SlotSet) {
        let me = self.my_id();
        for slot in slots.iter() {
            self.topology.assign(slot, Some(&me));
        }
        self.topology
            .moves
            .retain(|&slot, way| !slots.contains(slot) || matches!(way, Move::To(_)));
        self.reroute(Unsaved::Urgently);
    }

    /// Takes slots from whoever has them, without a vote: their keys have been moved here.
    pub fn claim_slots(&mut self, slots: &SlotSet) {
        self.take_slots(slots);
        if let Some(epoch) = self.bump_epoch() {
            info!("configEpoch updated to {epoch} after importing slots {slots}");
        }
        self.tell_everyone();
    }

    pub fn delete_slots(&mut self, slots: &SlotSet) -> Done {
        if let Some(slot) = slots
            .iter()
            .find(|&slot| self.topology.owner(slot).is_none())
        {
            return Err(ClusterError::SlotIsUnassigned(slot));
        }
        for slot in slots.iter() {
            self.topology.assign(slot, None);
            self.topology.moves.remove(&slot);
        }
        self.reroute(Unsaved::Urgently);
        Ok(())
    }

    /// Takes a new config epoch, unless this node alone has the greatest.
    pub fn bump_epoch(&mut self) -> Option<u64> {
        let own = self.topology.me().config_epoch;
        let is_shared = self
            .topology
            .others()
            .any(|node| node.is_primary() && node.config_epoch == own);
        (own == 0 || own < self.topology.greatest_epoch() || is_shared)
            .then(|| self.take_new_epoch())
    }

    pub fn set_config_epoch(&mut self, epoch: u64) -> Done {
        if self.topology.nodes().len() > 1 {
            return Err(ClusterError::EpochInCluster);
        }
        if self.topology.me().config_epoch != 0 {
            return Err(ClusterError::EpochIsSet);
        }
        info!("configEpoch set to {epoch} via CLUSTER SET-CONFIG-EPOCH");
        self.topology.me_mut().config_epoch = epoch;
        self.topology.current_epoch = self.topology.greatest_epoch();
        self.note(Unsaved::Urgently);
        Ok(())
    }

    pub fn set_slot(&mut self, slot: HashSlot, change: SlotChange, has_keys: bool) -> Done {
        let me = self.my_id();
        let is_mine = self.topology.me().slots().contains(slot);
        match change {
            SlotChange::Start(Move::To(_)) if !is_mine => return Err(ClusterError::NotOwner(slot)),
            SlotChange::Start(Move::From(_)) if is_mine => {
                return Err(ClusterError::AlreadyOwner(slot));
            }
            SlotChange::Start(way @ (Move::To(id) | Move::From(id))) => {
                self.check_primary(&id, ClusterError::UnknownPartner)?;
                self.topology.moves.insert(slot, way);
            }
            SlotChange::Stop => _ = self.topology.moves.remove(&slot),
            SlotChange::Assign(id) => {
                self.check_primary(&id, ClusterError::UnknownNode)?;
                if is_mine && id != me && has_keys {
                    return Err(ClusterError::SlotHasKeys(slot));
                }
                self.assign_slot(slot, &id, has_keys);
            }
        }
        self.reroute(Unsaved::Urgently);
        Ok(())
    }

    fn check_primary(&self, id: &NodeId, unknown: fn(String) -> ClusterError) -> Done {
        match self
            .topology
            .node(id)
            .ok_or_else(|| unknown(id.to_string()))?
            .is_primary()
        {
            true => Ok(()),
            false => Err(ClusterError::TargetIsReplica),
        }
    }

    fn assign_slot(&mut self, slot: HashSlot, to: &NodeId, has_keys: bool) {
        let (me, slots) = (self.topology.me(), SlotSet::from_iter([slot]));
        let (to_me, from_me) = (*to == me.id, me.slots().contains(slot));
        if to_me && self.topology.is_importing(slot) {
            return self.claim_slots(&slots);
        }
        if !has_keys && !self.topology.is_importing(slot) {
            self.topology.moves.remove(&slot);
        }
        self.topology.assign(slot, Some(to));
        if from_me && !to_me {
            self.lose(slots, to, false);
        }
    }

    pub fn replicate(&mut self, id: &NodeId, has_keys: bool) -> Done {
        let me = self.topology.me();
        let node = self
            .topology
            .node(id)
            .ok_or_else(|| ClusterError::UnknownNode(id.to_string()))?;
        if *id == me.id {
            return Err(ClusterError::ReplicatesItself);
        }
        if !node.is_primary() {
            return Err(ClusterError::ReplicatesReplica);
        }
        if me.is_primary() && (me.is_voter() || has_keys) {
            return Err(ClusterError::NotEmpty);
        }
        if me.primary() != Some(*id) {
            self.follow(id);
        }
        Ok(())
    }

    pub fn fail_over(&mut self, how: Failover) -> Done {
        let me = self.topology.me();
        if !me.is_replica() {
            return Err(ClusterError::FailoverOfPrimary);
        }
        let primary = self
            .topology
            .primary_of(me)
            .ok_or(ClusterError::PrimaryIsUnknown)?;
        match (how, primary.outbound.filter(|_| !primary.has_failed())) {
            (Failover::Agreed, None) => return Err(ClusterError::PrimaryIsDown),
            (Failover::Agreed, Some(link)) => {
                info!("Manual failover user request accepted.");
                self.start_manual_failover(Step::AwaitingPause);
                self.send(link, Kind::StartFailover, Body::Empty);
            }
            (Failover::Forced, _) => {
                info!("Forced failover user request accepted.");
                self.start_manual_failover(Step::Campaigning);
            }
            (Failover::Takeover, _) => {
                info!("Taking over the master (user request).");
                self.take_new_epoch();
                self.replace_my_primary();
            }
        }
        Ok(())
    }

    /// Leaves the cluster, as an empty primary. A hard reset also gives up the node's id and epochs.
    pub fn reset(&mut self, hard: bool) {
        let (me, was_replica) = (self.my_id(), self.topology.me().is_replica());
        if was_replica {
            self.decisions.push_back(Decision::Lead);
        }
        self.end_manual_failover();
        self.election = None;
        let others: Vec<_> = self.topology.others().map(|node: &Node| node.id).collect();
        others.iter().for_each(|id| self.drop_node(id));
        self.banned.clear();
        self.topology.set_role(&me, Role::Primary);
        self.topology.hand_over(&me, None);
        self.topology.me_mut().wants_replicas = false;
        if hard || was_replica {
            self.topology.me_mut().shard = NodeId::random(&mut self.random);
        }
        if hard {
            let topology = &mut self.topology;
            topology.rename(&me, NodeId::random(&mut self.random));
            (
                topology.current_epoch,
                topology.last_vote_epoch,
                topology.me_mut().config_epoch,
            ) = (0, 0, 0);
            info!("Node hard reset, now I'm {}", topology.me().id);
        }
        self.reroute(Unsaved::Urgently);
    }
}
