//! An 8-way tree of minimums over a sparse row of leaves.
//!
//! Every inner value is exactly the least of the eight below it. A leaf never set reads as
//! [`NEVER`] and takes no memory.

use super::mover::Mover;
use crate::sys::UnixMs;

pub const NEVER: UnixMs = UnixMs(i64::MAX);
const WAYS: usize = 8;
const CHUNK_GROUPS: usize = 256;

/// Eight siblings: one cache line.
type Group = [UnixMs; WAYS];
const UNSET: Group = [NEVER; WAYS];

#[derive(Clone, Default)]
struct Level(Vec<Vec<Group>>);

impl Level {
    fn group(&self, index: usize) -> &Group {
        let chunk = self.0.get(index / CHUNK_GROUPS);
        chunk
            .and_then(|chunk| chunk.get(index % CHUNK_GROUPS))
            .unwrap_or(&UNSET)
    }

    fn group_mut(&mut self, index: usize) -> &mut Group {
        let (chunk, index) = (index / CHUNK_GROUPS, index % CHUNK_GROUPS);
        if self.0.len() <= chunk {
            self.0
                .reserve_exact((chunk + 1).next_power_of_two() - self.0.len());
            self.0.resize_with(chunk + 1, Vec::new);
        }
        let chunk = &mut self.0[chunk];
        if chunk.len() <= index {
            chunk.reserve_exact((index + 1).next_power_of_two() - chunk.len());
            chunk.resize(index + 1, UNSET);
        }
        &mut chunk[index]
    }
}

fn least(group: &Group) -> UnixMs {
    group.iter().copied().fold(NEVER, UnixMs::min)
}

#[derive(Clone)]
pub struct MinTree {
    /// The leaves first. The last level has one group.
    levels: Vec<Level>,
    root: UnixMs,
}

impl Default for MinTree {
    fn default() -> Self {
        Self {
            levels: Vec::new(),
            root: NEVER,
        }
    }
}

impl MinTree {
    pub fn root(&self) -> UnixMs {
        self.root
    }

    pub fn get(&self, leaf: usize) -> UnixMs {
        let leaves = self.levels.first();
        leaves.map_or(NEVER, |leaves| leaves.group(leaf / WAYS)[leaf % WAYS])
    }

    pub fn lower(&mut self, leaf: usize, time: UnixMs) {
        if time < self.get(leaf) {
            self.set(leaf, time);
        }
    }

    pub fn set(&mut self, leaf: usize, mut time: UnixMs) {
        if time == self.get(leaf) {
            return;
        }
        while self.levels.is_empty() || leaf >= WAYS.pow(self.levels.len() as u32) {
            let mut top = Level::default();
            top.group_mut(0)[0] = self.root;
            self.levels.reserve_exact(1);
            self.levels.push(top);
        }
        let mut index = leaf;
        for level in &mut self.levels {
            let group = level.group_mut(index / WAYS);
            if std::mem::replace(&mut group[index % WAYS], time) == time {
                return;
            }
            (index, time) = (index / WAYS, least(group));
        }
        self.root = time;
    }

    /// Frees the memory of the leaves from `len` on, which must all be [`NEVER`].
    pub fn truncate(&mut self, len: usize) {
        if let Some(leaves) = self.levels.first_mut() {
            leaves.0.truncate(len.div_ceil(WAYS * CHUNK_GROUPS));
        }
    }

    /// Walks down to a leaf that is `limit` or earlier, trying the children of each level in turn
    /// from the one that `first_child` names.
    pub fn find(&self, limit: UnixMs, mut first_child: impl FnMut() -> usize) -> Option<usize> {
        if self.root > limit || self.root == NEVER {
            return None;
        }
        self.levels.iter().rev().try_fold(0, |index, level| {
            let (group, first) = (level.group(index), first_child() % WAYS);
            let mut children = (first..first + WAYS).map(|child| child % WAYS);
            Some(index * WAYS + children.find(|&child| group[child] <= limit)?)
        })
    }

    /// Only the first block of each level can be small enough to share a slab.
    pub fn compact(&mut self, mover: &mut Mover) {
        mover.vec(&mut self.levels);
        for level in &mut self.levels {
            mover.vec(&mut level.0);
            level
                .0
                .iter_mut()
                .take(1)
                .for_each(|groups| mover.vec(groups));
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let chunks = self.levels.iter().flat_map(|level| &level.0);
        chunks
            .map(|chunk| chunk.capacity() * size_of::<Group>())
            .sum()
    }
}
