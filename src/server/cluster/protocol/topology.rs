//! Who is in the cluster, who replicates whom and who owns each slot: all that `nodes.conf` holds.
//!
//! A slot is in the set of exactly the node that the table of owners names.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use indexmap::IndexMap;

use super::{Node, NodeId, Role};
use crate::slot::{HashSlot, SlotSet};

/// One for each slot would be the most that is of any use.
pub const MAX_NODES: usize = HashSlot::COUNT;
const NOBODY: u16 = u16::MAX;

/// A slot's keys being moved one by one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    To(NodeId),
    From(NodeId),
}

pub struct Topology {
    /// This node is the first.
    nodes: IndexMap<NodeId, Node, foldhash::fast::RandomState>,
    /// Indexes of `nodes`.
    owners: Box<[u16]>,
    /// Slots that their owners have stopped claiming, which anybody may take.
    pub(super) disowned: SlotSet,
    pub(super) moves: BTreeMap<HashSlot, Move>,
    pub current_epoch: u64,
    pub(super) last_vote_epoch: u64,
}

impl Index<&NodeId> for Topology {
    type Output = Node;

    fn index(&self, id: &NodeId) -> &Node {
        &self.nodes[id]
    }
}

impl IndexMut<&NodeId> for Topology {
    fn index_mut(&mut self, id: &NodeId) -> &mut Node {
        &mut self.nodes[id]
    }
}

impl Topology {
    pub(super) fn new(me: Node) -> Self {
        Self {
            nodes: [(me.id, me)].into_iter().collect(),
            owners: vec![NOBODY; HashSlot::COUNT].into(),
            disowned: SlotSet::default(),
            moves: BTreeMap::new(),
            current_epoch: 0,
            last_vote_epoch: 0,
        }
    }

    #[inline]
    pub fn me(&self) -> &Node {
        &self.nodes[0]
    }

    pub(super) fn me_mut(&mut self) -> &mut Node {
        &mut self.nodes[0]
    }

    pub fn node(&self, id: &NodeId) -> Option<&Node> {
        self.nodes.get(id)
    }

    pub(super) fn node_mut(&mut self, id: &NodeId) -> Option<&mut Node> {
        self.nodes.get_mut(id)
    }

    pub(super) fn at(&self, index: usize) -> &Node {
        &self.nodes[index]
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> + Clone {
        self.nodes.values()
    }

    pub(super) fn others(&self) -> impl Iterator<Item = &Node> {
        self.nodes().skip(1)
    }

    pub fn voters(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.is_voter())
    }

    pub(super) fn majority(&self) -> usize {
        self.voters().count() / 2 + 1
    }

    pub fn primary_of(&self, node: &Node) -> Option<&Node> {
        self.node(&node.primary()?)
    }

    /// The node whose slots and epoch stand for this one's: its primary, or else itself.
    pub fn head_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        self.primary_of(node).unwrap_or(node)
    }

    pub fn replicas_of(&self, primary: NodeId) -> impl Iterator<Item = &Node> {
        self.nodes()
            .filter(move |node| node.primary() == Some(primary))
    }

    /// The slots whose keys this node holds, as their primary or as a replica.
    pub fn slots_of_my_shard(&self) -> &SlotSet {
        self.head_of(self.me()).slots()
    }

    #[inline]
    pub fn owner(&self, slot: HashSlot) -> Option<&Node> {
        let (_, node) = self.nodes.get_index(self.owners[slot.index()].into())?;
        Some(node)
    }

    /// The owner, unless it has given the slot up.
    pub(super) fn claimant(&self, slot: HashSlot) -> Option<&Node> {
        self.owner(slot).filter(|_| !self.disowned.contains(slot))
    }

    #[inline]
    pub fn move_of(&self, slot: HashSlot) -> Option<Move> {
        self.moves.get(&slot).copied()
    }

    pub fn is_importing(&self, slot: HashSlot) -> bool {
        matches!(self.move_of(slot), Some(Move::From(_)))
    }

    /// Returns false if there is no room, or such a node already.
    pub(super) fn add(&mut self, node: Node) -> bool {
        let fits = self.nodes.len() < MAX_NODES && self.node(&node.id).is_none();
        fits && self.nodes.insert(node.id, node).is_none()
    }

    /// Another node, which takes with it everything that names it.
    pub(super) fn remove(&mut self, id: &NodeId) -> Option<Node> {
        self.hand_over(id, None);
        self.set_role(id, Role::Replica(None));
        let (index, _, node) = self.nodes.swap_remove_full(id)?;
        if let Some((_, moved)) = self.nodes.get_index(index) {
            for slot in moved.slots.iter() {
                self.owners[slot.index()] = index as u16;
            }
        }
        self.moves
            .retain(|_, (Move::To(other) | Move::From(other))| other != id);
        for other in self.nodes.values_mut() {
            other.reports.retain(|(reporter, _)| reporter != id);
        }
        Some(node)
    }

    /// The new id must be free.
    pub(super) fn rename(&mut self, old: &NodeId, new: NodeId) {
        if let Some(index) = self.nodes.get_index_of(old)
            && self.nodes.replace_index(index, new).is_ok()
        {
            self.nodes[index].id = new;
        }
    }

    pub(super) fn assign(&mut self, slot: HashSlot, to: Option<&NodeId>) {
        let index = to.and_then(|id| self.nodes.get_index_of(id));
        let owner = index.map_or(NOBODY, |index| index as u16);
        let old = std::mem::replace(&mut self.owners[slot.index()], owner);
        self.disowned.remove(slot);
        if let Some((_, node)) = self.nodes.get_index_mut(old.into()) {
            node.slots.remove(slot);
            node.slot_count -= 1;
        }
        let Some(index) = index else { return };
        // A primary that joins a replicated cluster is worth a spare replica.
        let joins = self.nodes[index].slot_count == 0 && self.nodes().any(Node::is_replica);
        let node = &mut self.nodes[index];
        node.slots.insert(slot);
        node.slot_count += 1;
        node.wants_replicas |= joins;
    }

    /// Gives all of a node's slots to another, or to nobody.
    pub(super) fn hand_over(&mut self, from: &NodeId, to: Option<&NodeId>) {
        let slots = self.node(from).map(|node| node.slots.clone());
        for slot in slots.iter().flat_map(SlotSet::iter) {
            self.assign(slot, to);
        }
    }

    /// A replica is in its primary's shard.
    pub(super) fn set_role(&mut self, id: &NodeId, role: Role) {
        let Some(node) = self.node_mut(id) else {
            return;
        };
        let old_primary = node.primary();
        node.wants_replicas = role == Role::Primary && (node.wants_replicas || node.is_replica());
        node.role = role;
        let primary = node.primary();
        if let Some(old) = old_primary.filter(|&old| self.replicas_of(old).next().is_none())
            && let Some(old) = self.node_mut(&old)
        {
            old.wants_replicas = false;
        }
        if let Some(primary) = primary.and_then(|primary| self.node_mut(&primary)) {
            primary.wants_replicas = true;
            self[id].shard = primary.shard;
        }
    }

    pub(super) fn set_shard(&mut self, primary: &NodeId, shard: NodeId) {
        for node in self.nodes.values_mut() {
            if node.id == *primary || node.primary() == Some(*primary) {
                node.shard = shard;
            }
        }
    }

    pub(super) fn greatest_epoch(&self) -> u64 {
        self.nodes()
            .map(|node| node.config_epoch)
            .fold(self.current_epoch, u64::max)
    }
}
