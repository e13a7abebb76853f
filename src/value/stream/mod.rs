//! Streams: a log of entries with ascending IDs, and the consumer groups that read it.
//!
//! Nodes ascend by master ID, each holds at least one live entry, and no entry lies past `last_id`.

mod group;
mod id;
mod idempotence;
mod node;
mod progress;
#[cfg(test)]
mod tests;
mod trim;

use std::collections::{BTreeMap, VecDeque};

pub use group::{Consumer, Delivery, Group};
pub use id::StreamId;
pub use idempotence::{Idempotence, Window, content_id};
pub use node::{Entry, Node};
pub use trim::{References, Threshold, Trim};

use super::{Limits, directed};
use crate::collections::mover::{Cursor, Mover};

/// No node takes another entry that would bring it to this size, whatever the settings allow.
pub const MAX_NODE_BYTES: usize = 1 << 30;

#[derive(Clone, Default)]
pub struct Stream {
    nodes: VecDeque<Node>,
    len: usize,
    first_id: StreamId,
    history: History,
    groups: BTreeMap<Box<[u8]>, Group>,
    /// `None` until it is used, or has other than the default window.
    idempotence: Option<Box<Idempotence>>,
}

/// What a stream remembers of entries that it may no longer hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    pub last_id: StreamId,
    /// The greatest ID deleted other than by trimming.
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

impl Stream {
    /// Adds a node as a file holds it. Returns false, having done nothing, if it is out of order.
    #[must_use]
    pub fn push_node(&mut self, node: Node) -> bool {
        let (Some(first), Some(last)) =
            (node.live_entries().next(), node.live_entries().next_back())
        else {
            return true;
        };
        match self.last_entry() {
            Some(previous) if previous.id >= node.master_id() => return false,
            Some(_) => {}
            None => self.first_id = first.id,
        }
        self.history.last_id = self.history.last_id.max(last.id);
        self.len += node.counts().live;
        self.nodes.push_back(node);
        true
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.nodes.iter()
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The ID of the first entry, or 0-0 if there is none.
    pub fn first_id(&self) -> StreamId {
        self.first_id
    }

    pub fn history(&self) -> History {
        self.history
    }

    /// Returns false, having done nothing, if an entry lies past `history.last_id`.
    #[must_use]
    pub fn set_history(&mut self, history: History) -> bool {
        let is_possible = self
            .last_entry()
            .is_none_or(|last| last.id <= history.last_id);
        if is_possible {
            self.history = history;
        }
        is_possible
    }

    /// Adds an entry, whose ID must be greater than any before it.
    pub fn append<'a>(
        &mut self,
        id: StreamId,
        pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone,
        limits: &Limits,
    ) {
        debug_assert!(id > self.history.last_id);
        let bytes: usize = pairs
            .clone()
            .map(|(field, value)| field.len() + value.len())
            .sum();
        match self.nodes.back_mut() {
            Some(node) if has_room(node, bytes, limits) => node.append(id, pairs),
            full => {
                full.into_iter().for_each(Node::seal);
                let mut node = Node::new(id, pairs.clone());
                node.append(id, pairs);
                self.nodes.push_back(node);
            }
        }
        if self.len == 0 {
            self.first_id = id;
        }
        self.len += 1;
        self.history.last_id = id;
        self.history.entries_added = self.history.entries_added.wrapping_add(1);
    }

    /// The entries from `start` to `end`, both included.
    pub fn range(
        &self,
        start: StreamId,
        end: StreamId,
        backwards: bool,
    ) -> impl Iterator<Item = Entry<'_>> {
        let past_last = self.nodes_up_to(end);
        let first = self.nodes_up_to(start).saturating_sub(1).min(past_last);
        let entries = self
            .nodes
            .range(first..past_last)
            .flat_map(Node::live_entries);
        directed(entries, backwards)
            .skip_while(move |entry| {
                if backwards {
                    entry.id > end
                } else {
                    entry.id < start
                }
            })
            .take_while(move |entry| (start..=end).contains(&entry.id))
    }

    pub fn iter(&self) -> impl Iterator<Item = Entry<'_>> {
        self.nodes.iter().flat_map(Node::live_entries)
    }

    pub fn get(&self, id: StreamId) -> Option<Entry<'_>> {
        self.range(id, id, false).next()
    }

    pub fn last_entry(&self) -> Option<Entry<'_>> {
        self.nodes.back()?.live_entries().next_back()
    }

    /// Returns whether the entry was there. Groups that have it pending keep its ID.
    pub fn delete(&mut self, id: StreamId) -> bool {
        let Some(place) = self.get(id).map(|entry| entry.place()) else {
            return false;
        };
        self.delete_in(self.nodes_up_to(id) - 1, &[place]);
        self.history.max_deleted_id = self.history.max_deleted_id.max(id);
        if id == self.first_id {
            self.find_first_id();
        }
        true
    }

    /// In order of name.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.groups.iter().map(|(name, group)| (&**name, group))
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.groups.get(name)
    }

    pub fn group_mut(&mut self, name: &[u8]) -> Option<&mut Group> {
        self.groups.get_mut(name)
    }

    /// Returns false, having done nothing, if the name is taken.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        !self.groups.contains_key(name) && self.groups.insert(name.into(), group).is_none()
    }

    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        self.groups.remove(name).is_some()
    }

    pub fn idempotence(&self) -> Option<&Idempotence> {
        self.idempotence.as_deref()
    }

    pub fn idempotence_mut(&mut self) -> &mut Idempotence {
        self.idempotence.get_or_insert_default()
    }

    pub fn window(&self) -> Window {
        self.idempotence()
            .map(Idempotence::window)
            .unwrap_or_default()
    }

    /// Returns whether it differs from the present one, and so has cleared the records.
    pub fn set_window(&mut self, window: Window) -> bool {
        let differs = window != self.window();
        if differs {
            self.idempotence_mut().set_window(window);
        }
        differs
    }

    pub(super) fn free_effort(&self) -> usize {
        let groups = self
            .groups
            .values()
            .map(|group| 1 + group.consumers().len() + group.pending().len() / 4);
        self.nodes.len()
            + super::estimate_total(groups, self.groups.len())
            + self.idempotence().map_or(0, Idempotence::free_effort)
    }

    /// One step of compaction. Returns whether that was the end. Part 0 is the nodes,
    /// each later part a group, and the last the idempotent IDs.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        if cursor.part == 0 {
            if cursor.advance(mover.some_of(&mut self.nodes, cursor.index as usize)) {
                mover.small_map(&mut self.groups);
            }
        } else if let Some(group) = self.groups.values_mut().nth(cursor.part - 1) {
            match group.compact(StreamId::from_be_bytes(cursor.index.to_be_bytes()), mover) {
                Some(next) => cursor.index = u128::from_be_bytes(next.to_be_bytes()),
                None => _ = cursor.advance(None),
            }
        } else {
            return self
                .idempotence
                .as_mut()
                .is_none_or(|records| records.compact(cursor, mover));
        }
        cursor.part > self.groups.len() && self.idempotence.is_none()
    }

    pub(super) fn memory_usage(&self) -> usize {
        let groups = self
            .groups()
            .map(|(name, group)| name.len() + group.memory_usage());
        size_of::<Self>()
            + self.idempotence().map_or(0, Idempotence::memory_usage)
            + super::estimate_total(self.nodes.iter().map(Node::memory_usage), self.nodes.len())
            + super::estimate_total(groups, self.groups.len())
    }

    /// How many nodes have a master ID of `id` or less.
    fn nodes_up_to(&self, id: StreamId) -> usize {
        self.nodes.partition_point(|node| node.master_id() <= id)
    }

    /// Deletes live entries of one node. Returns whether that leaves any.
    fn delete_in(&mut self, position: usize, places: &[node::Place]) -> bool {
        self.len -= places.len();
        let survives = self.nodes[position].counts().live > places.len();
        if survives {
            self.nodes[position].delete(places);
        } else {
            self.nodes.remove(position);
        }
        survives
    }

    fn find_first_id(&mut self) {
        let first = self.iter().next().map(|entry| entry.id);
        self.first_id = first.unwrap_or_default();
    }
}

/// A limit of zero is no limit.
fn has_room(node: &Node, entry_bytes: usize, limits: &Limits) -> bool {
    let max_bytes = match limits.stream_node_max_bytes {
        0 => MAX_NODE_BYTES,
        bytes => bytes.min(MAX_NODE_BYTES),
    };
    let node::Counts { live, deleted } = node.counts();
    node.as_bytes().len() + entry_bytes < max_bytes
        && (limits.stream_node_max_entries == 0 || live + deleted < limits.stream_node_max_entries)
}
