//! Moving blocks off sparse pages, so that those can go back to the OS.
//!
//! Whoever owns a block shows it to a [`Mover`]. Nothing but addresses changes: contents, order and
//! capacity stay, so cursors and positions hold across a move.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, Hash};

use indexmap::IndexMap;

use super::pool::Block;
use crate::sys::allocator::{self, Uncached};

/// A larger allocation has pages of its own.
const MAX_SLAB_BYTES: usize = 14 << 10;
/// A tree with more entries is not rebuilt in one go.
const MAX_REBUILT_ENTRIES: usize = 256;

/// What can show all of its blocks in a few microseconds.
pub trait Compact {
    fn compact(&mut self, mover: &mut Mover);
}

/// Where the walk through a large value stands. Its meaning is the value's own. The value may change
/// between two steps; the walk then misses or repeats some blocks, and no more.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    pub part: usize,
    pub index: u128,
}

impl Cursor {
    /// Goes on at `index` in this part, or at the start of the next. Returns whether the part is done.
    pub fn advance(&mut self, index: Option<usize>) -> bool {
        *self = match index {
            Some(index) => Self {
                part: self.part,
                index: index as u128,
            },
            None => Self {
                part: self.part + 1,
                index: 0,
            },
        };
        index.is_none()
    }

    pub fn is_at_start(self) -> bool {
        self.part == 0 && self.index == 0
    }
}

#[derive(Default)]
pub struct Mover {
    /// For tests: every block moves, wherever it lies.
    moves_everything: bool,
    uncached: Option<Uncached>,
    pub moved: u64,
    pub moved_bytes: u64,
    pub left: u64,
}

impl Mover {
    pub fn new(moves_everything: bool) -> Self {
        Self {
            moves_everything,
            ..Self::default()
        }
    }

    /// How many blocks it has been shown.
    pub fn seen(&self) -> u64 {
        self.moved + self.left
    }

    #[inline]
    fn count(&mut self, sparse: bool, bytes: usize) -> bool {
        let moves = sparse || self.moves_everything;
        self.moved += u64::from(moves);
        self.moved_bytes += if moves { bytes as u64 } else { 0 };
        self.left += u64::from(!moves);
        moves
    }

    /// Whether the caller should now allocate these bytes anew.
    ///
    /// # Safety
    /// Unless `bytes` is zero, `address` lies within a live allocation of the global allocator.
    pub(super) unsafe fn wants<T>(&mut self, address: *const T, bytes: usize) -> bool {
        if !(1..=MAX_SLAB_BYTES).contains(&bytes) {
            return false;
        }
        // SAFETY: the caller's promise.
        let moves = self.count(
            unsafe { allocator::is_on_sparse_slab(address.cast()) },
            bytes,
        );
        if moves {
            self.uncached.get_or_insert_with(Uncached::begin);
        }
        moves
    }

    /// # Safety
    /// The block is live and was last given the length `len`.
    #[inline]
    pub unsafe fn wants_block(&mut self, block: &Block, len: usize) -> bool {
        // SAFETY: the caller's promise; a block that is not pooled is the global allocator's.
        unsafe {
            match block.is_on_sparse_page(len) {
                Some(sparse) => self.count(sparse, len),
                None => self.wants(block.as_ptr(), len),
            }
        }
    }

    /// # Safety
    /// The block is live and was last given the length `len`, and nothing else points to it.
    #[inline]
    pub unsafe fn block(&mut self, block: &mut Block, len: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.wants_block(block, len) {
                block.relocate(len);
            }
        }
    }

    /// Each of these moves a container's own allocation, not those of its items.
    pub fn vec<T>(&mut self, vec: &mut Vec<T>) {
        // SAFETY: a vector with capacity starts its allocation.
        if unsafe { self.wants(vec.as_ptr(), vec.capacity() * size_of::<T>()) } {
            let mut moved = Vec::with_capacity(vec.capacity());
            moved.append(vec);
            *vec = moved;
        }
    }

    pub fn slice<T>(&mut self, slice: &mut Box<[T]>) {
        let mut vec = std::mem::take(slice).into_vec();
        self.vec(&mut vec);
        *slice = vec.into();
    }

    pub fn deque<T>(&mut self, deque: &mut VecDeque<T>) {
        let bytes = deque.capacity() * size_of::<T>();
        // SAFETY: an item lies within the allocation.
        let wants = |item: &T| unsafe { self.wants(item, bytes) };
        if deque.front().is_some_and(wants) {
            let mut moved = VecDeque::with_capacity(deque.capacity());
            moved.append(deque);
            *deque = moved;
        }
    }

    pub fn index_map<K: Hash + Eq, V, S: BuildHasher + Clone>(
        &mut self,
        map: &mut IndexMap<K, V, S>,
    ) {
        let bytes = map.capacity() * size_of::<(usize, K, V)>();
        // SAFETY: an entry lies within the allocation of all the entries.
        let wants = |(key, _): (&K, &V)| unsafe { self.wants(key, bytes) };
        if size_of::<K>() > 0 && map.first().is_some_and(wants) {
            let mut moved =
                IndexMap::with_capacity_and_hasher(map.capacity(), map.hasher().clone());
            moved.append(map);
            *map = moved;
        }
    }

    #[expect(clippy::replace_box, reason = "the new allocation is the point")]
    pub fn boxed<T: Default>(&mut self, boxed: &mut Box<T>) {
        // SAFETY: a box of any size but zero starts its allocation.
        if unsafe { self.wants(&raw const **boxed, size_of::<T>()) } {
            *boxed = Box::new(std::mem::take(&mut **boxed));
        }
    }

    /// Rebuilds a small tree if its first node is badly placed. A large one is left to its owner.
    pub fn small_map<K: Ord, V>(&mut self, map: &mut BTreeMap<K, V>) {
        if map.len() <= MAX_REBUILT_ENTRIES && self.wants_node(map, ..) {
            *map = std::mem::take(map).into_iter().collect();
        }
    }

    /// Whether the node with the first of these keys should be allocated anew.
    pub fn wants_node<K: Ord, V>(
        &mut self,
        map: &BTreeMap<K, V>,
        keys: impl std::ops::RangeBounds<K>,
    ) -> bool {
        /// A node has room for this many entries.
        const NODE_ENTRIES: usize = 11;
        let bytes = if size_of::<K>() == 0 {
            0
        } else {
            NODE_ENTRIES * size_of::<(K, V)>()
        };
        // SAFETY: a key lies within its node.
        map.range(keys)
            .next()
            .is_some_and(|(key, _)| unsafe { self.wants(key, bytes) })
    }

    /// Shows the next few items. Returns where to go on.
    pub fn some_of<T: Compact>(&mut self, items: &mut VecDeque<T>, from: usize) -> Option<usize> {
        const ITEMS_PER_STEP: usize = 16;
        if from == 0 {
            self.deque(items);
        }
        let end = items.len().min(from + ITEMS_PER_STEP);
        items
            .range_mut(from.min(end)..end)
            .for_each(|item| item.compact(self));
        (end < items.len()).then_some(end)
    }
}
