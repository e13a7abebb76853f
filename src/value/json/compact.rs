//! Showing a document's blocks to the compactor, a few at a time.
//!
//! The cursor is a fraction of the way through the tree: a container shares its part of the range
//! evenly among its values. It only ever rises, so the walk ends however the document changes.

use indexmap::map::MutableKeys;

use super::Document;
use super::node::{Node, Piece};
use crate::collections::mover::{Compact, Cursor, Mover};

const NODES_PER_STEP: usize = if cfg!(test) { 2 } else { 32 };

impl Compact for Piece {
    fn compact(&mut self, mover: &mut Mover) {
        if let Self::Pooled(bytes) = self {
            bytes.compact(mover);
        }
    }
}

struct Walk<'m> {
    mover: &'m mut Mover,
    /// What comes before this was shown in earlier steps.
    from: u128,
    nodes: usize,
}

impl Walk<'_> {
    /// Shows a node whose part of the range starts at `start`. Fails with the place to go on from.
    fn node(&mut self, node: &mut Node, start: u128, width: u128) -> Result<(), u128> {
        let is_new = start >= self.from;
        let len = match node {
            Node::Text(piece) => {
                piece.compact(self.mover);
                return Ok(());
            }
            Node::Array(elements) if is_new => {
                self.mover.boxed(elements);
                self.mover.deque(elements);
                elements.len()
            }
            Node::Object(members) if is_new => {
                self.mover.boxed(members);
                self.mover.index_map(members);
                members.len()
            }
            _ => node.view().len(),
        };
        let share = width / len.max(1) as u128;
        let first = self
            .from
            .saturating_sub(start)
            .checked_div(share)
            .unwrap_or(0);
        for position in first.min(len as u128) as usize..len {
            let start = start + position as u128 * share;
            // Where the range is too narrow to share, there is no place to stop at.
            if self.nodes >= NODES_PER_STEP && start > self.from && position > 0 && share > 0 {
                return Err(start);
            }
            self.nodes += 1;
            let value = match node {
                Node::Array(elements) => elements.get_mut(position),
                Node::Object(members) => members.get_index_mut2(position).map(|(name, value)| {
                    name.compact(self.mover);
                    value
                }),
                Node::Text(_) => None,
            };
            value.map_or(Ok(()), |value| self.node(value, start, share))?;
        }
        Ok(())
    }
}

impl Document {
    pub(in crate::value) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        let mut walk = Walk {
            mover,
            from: cursor.index,
            nodes: 0,
        };
        let outcome = walk.node(&mut self.0, 0, u128::MAX);
        outcome.map_err(|next| cursor.index = next).is_ok()
    }
}
