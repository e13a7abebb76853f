//! Dropping a stream's oldest entries, and what that does to the groups that refer to them.

use super::{Stream, StreamId};

#[derive(Clone, Copy)]
pub enum Threshold {
    MaxLen(usize),
    MinId(StreamId),
}

/// What deleting an entry does about groups that have it pending, or have yet to read it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum References {
    /// Its ID stays pending.
    #[default]
    Keep,
    /// It stops being pending.
    Delete,
    /// It is not deleted.
    Respect,
}

#[derive(Clone, Copy)]
pub struct Trim {
    pub threshold: Threshold,
    /// Only whole nodes go, unless their entries must be looked at anyway.
    pub is_approximate: bool,
    /// Stop at a node that would take the number removed past this.
    pub limit: usize,
    pub references: References,
}

impl Stream {
    /// Returns how many entries were removed.
    pub fn trim(&mut self, trim: &Trim) -> usize {
        let len_before = self.len;
        let mut position = 0;
        // Nothing after this may go, since some group has yet to read it.
        let read_by_all = match trim.references {
            References::Respect => self.groups.values().map(|group| group.last_id).min(),
            _ => None,
        };
        while let Some(node) = self.nodes.get(position) {
            if read_by_all.is_some_and(|read| read < node.master_id()) {
                break;
            }
            let live = node.counts().live;
            let is_all_due = match trim.threshold {
                Threshold::MaxLen(max) if self.len <= max => break,
                Threshold::MaxLen(max) => self.len - live >= max,
                Threshold::MinId(min) => {
                    node.entries().next_back().is_some_and(|last| last.id < min)
                }
            };
            if len_before - self.len + live > trim.limit {
                break;
            }
            if is_all_due && trim.references == References::Keep {
                self.nodes.pop_front();
                self.len -= live;
                continue;
            }
            if trim.is_approximate && trim.references == References::Keep {
                break;
            }
            position += usize::from(self.trim_node(position, trim));
            if !is_all_due {
                break;
            }
        }
        if self.len < len_before {
            self.find_first_id();
        }
        len_before - self.len
    }

    /// Whether some group has the entry pending, or has yet to read it.
    pub fn is_referenced(&self, id: StreamId) -> bool {
        self.groups
            .values()
            .any(|group| group.last_id < id || group.pending().contains_key(&id))
    }

    /// Acknowledges the entry in every group. Returns whether any had it pending.
    pub fn drop_references(&mut self, id: StreamId) -> bool {
        self.groups
            .values_mut()
            .fold(false, |any, group| group.acknowledge(id) | any)
    }

    /// Trims one node entry by entry. Returns whether the node is still there.
    fn trim_node(&mut self, position: usize, trim: &Trim) -> bool {
        let (surplus, min) = match trim.threshold {
            Threshold::MaxLen(max) => (self.len - max, None),
            Threshold::MinId(min) => (usize::MAX, Some(min)),
        };
        let (ids, places): (Vec<_>, Vec<_>) = self.nodes[position]
            .live_entries()
            .take_while(|entry| min.is_none_or(|min| entry.id < min))
            .filter(|entry| trim.references != References::Respect || !self.is_referenced(entry.id))
            .take(surplus)
            .map(|entry| (entry.id, entry.place()))
            .unzip();
        if trim.references == References::Delete {
            for id in ids {
                self.drop_references(id);
            }
        }
        self.delete_in(position, &places)
    }
}
