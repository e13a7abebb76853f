//! A B+tree that knows how many items lie under each branch, so that it finds by rank as fast as by order.
//!
//! The order is the caller's: each search brings a test that holds for a prefix of the items. Every branch
//! carries a copy of its first item, which is always an item still in the tree. Leaves grow in small steps,
//! so a half-full leaf does not cost the memory of a full one.

use std::ops::Range;

use super::mover::Mover;
use crate::sys::memory::prefetch;

const MAX_ITEMS: usize = if cfg!(test) { 8 } else { 64 };
const MAX_BRANCHES: usize = if cfg!(test) { 8 } else { 32 };
const LEAF_STEP: usize = 8;

pub struct CountedTree<T> {
    root: Node<T>,
    len: usize,
}

enum Node<T> {
    Leaf(Vec<T>),
    Inner(Vec<Branch<T>>),
}

struct Branch<T> {
    first: T,
    len: usize,
    node: Node<T>,
}

impl<T> Default for CountedTree<T> {
    fn default() -> Self {
        Self {
            root: Node::Leaf(Vec::new()),
            len: 0,
        }
    }
}

impl<T: Clone> CountedTree<T> {
    /// How many items pass `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let (mut node, mut rank) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(items) => return rank + search_leaf(items, &is_before),
                Node::Inner(branches) => {
                    let index = branch_holding(branches, &is_before);
                    rank += branches[..index]
                        .iter()
                        .map(|branch| branch.len)
                        .sum::<usize>();
                    node = &branches[index].node;
                }
            }
        }
    }

    /// Puts `item` after those that pass `is_before`.
    pub fn insert(&mut self, item: T, is_before: impl Fn(&T) -> bool) {
        self.len += 1;
        if let Some(right) = self.root.insert(item, &is_before) {
            let left = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Inner(vec![Branch::over(left), right]);
        }
    }

    /// Removes the item at `rank`, which must exist.
    pub fn remove(&mut self, rank: usize) -> T {
        self.len -= 1;
        let item = self.root.remove(rank);
        while let Node::Inner(branches) = &mut self.root
            && branches.len() <= 1
        {
            self.root = branches
                .pop()
                .map_or(Node::Leaf(Vec::new()), |only| only.node);
        }
        item
    }

    /// One step of compaction: moves the leaf that holds `rank` and the nodes that start with it, and
    /// lets `replace` swap its items for equal ones. Returns the rank of the next leaf.
    pub fn compact(
        &mut self,
        rank: usize,
        mover: &mut Mover,
        replace: impl FnOnce(&mut [T], &mut Mover),
    ) -> Option<usize> {
        let passed = (rank < self.len).then(|| self.root.compact(rank, mover, replace))?;
        Some(rank + passed).filter(|&next| next < self.len)
    }

    /// The items with these ranks. Each is shown to `preview` a little ahead of its turn.
    pub fn range<P: Fn(&T)>(&self, ranks: Range<usize>, preview: P) -> Iter<'_, T, P> {
        debug_assert!(ranks.end <= self.len);
        Iter {
            tree: self,
            preview,
            ranks,
            front: [].iter(),
            back: [].iter(),
        }
    }

    /// The leaf that holds `rank`, and the place in it.
    fn leaf_at(&self, mut rank: usize) -> (&[T], usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(items) => return (items, rank),
                Node::Inner(branches) => node = &branches[branch_at(branches, &mut rank)].node,
            }
        }
    }
}

/// A leaf is seldom in the cache, so all its lines are asked for at once rather than probe by probe.
fn search_leaf<T>(items: &[T], is_before: &impl Fn(&T) -> bool) -> usize {
    items
        .iter()
        .step_by((64 / size_of::<T>()).max(1))
        .for_each(|item| prefetch(item));
    items.partition_point(is_before)
}

fn branch_holding<T>(branches: &[Branch<T>], is_before: &impl Fn(&T) -> bool) -> usize {
    branches[1..].partition_point(|branch| is_before(&branch.first))
}

/// Finds the branch that holds `rank`, and makes `rank` relative to it.
fn branch_at<T>(branches: &[Branch<T>], rank: &mut usize) -> usize {
    let mut index = 0;
    while *rank >= branches[index].len {
        *rank -= branches[index].len;
        index += 1;
    }
    index
}

impl<T: Clone> Branch<T> {
    fn over(node: Node<T>) -> Self {
        let len = match &node {
            Node::Leaf(items) => items.len(),
            Node::Inner(branches) => branches.iter().map(|branch| branch.len).sum(),
        };
        Self {
            first: node.first(),
            len,
            node,
        }
    }
}

impl<T: Clone> Node<T> {
    fn first(&self) -> T {
        match self {
            Node::Leaf(items) => items[0].clone(),
            Node::Inner(branches) => branches[0].first.clone(),
        }
    }

    /// Returns the new right neighbour if the node had to split.
    fn insert(&mut self, item: T, is_before: &impl Fn(&T) -> bool) -> Option<Branch<T>> {
        match self {
            Node::Leaf(items) => {
                let index = search_leaf(items, is_before);
                if items.len() < MAX_ITEMS {
                    insert_tightly(items, index, item);
                    return None;
                }
                // Items that arrive in order leave full leaves behind them.
                let cut = if index == MAX_ITEMS {
                    MAX_ITEMS
                } else {
                    MAX_ITEMS / 2
                };
                let mut right = items.split_off(cut);
                if index < cut {
                    items.insert(index, item);
                    items.shrink_to(cut + LEAF_STEP);
                } else {
                    insert_tightly(&mut right, index - cut, item);
                    items.shrink_to_fit();
                }
                Some(Branch::over(Node::Leaf(right)))
            }
            Node::Inner(branches) => {
                let index = branch_holding(branches, is_before);
                let branch = &mut branches[index];
                let split = branch.node.insert(item, is_before);
                branch.len += 1;
                if index == 0 {
                    branch.first = branch.node.first();
                }
                let right = split?;
                branch.len -= right.len;
                branches.insert(index + 1, right);
                (branches.len() >= MAX_BRANCHES)
                    .then(|| Branch::over(Node::Inner(branches.split_off(MAX_BRANCHES / 2))))
            }
        }
    }

    fn remove(&mut self, mut rank: usize) -> T {
        match self {
            Node::Leaf(items) => items.remove(rank),
            Node::Inner(branches) => {
                let index = branch_at(branches, &mut rank);
                let branch = &mut branches[index];
                let item = branch.node.remove(rank);
                branch.len -= 1;
                if branch.len == 0 {
                    branches.remove(index);
                    return item;
                }
                branch.first = branch.node.first();
                if branch.node.is_sparse() && !merge(branches, index) && index > 0 {
                    merge(branches, index - 1);
                }
                item
            }
        }
    }

    /// Returns how many items the leaf has from `rank` on.
    fn compact(
        &mut self,
        mut rank: usize,
        mover: &mut Mover,
        replace: impl FnOnce(&mut [T], &mut Mover),
    ) -> usize {
        match self {
            Node::Leaf(items) => {
                mover.vec(items);
                replace(items, mover);
                items.len() - rank
            }
            Node::Inner(branches) => {
                if rank == 0 {
                    mover.vec(branches);
                }
                let index = branch_at(branches, &mut rank);
                let branch = &mut branches[index];
                let passed = branch.node.compact(rank, mover, replace);
                branch.first = branch.node.first();
                passed
            }
        }
    }

    fn is_sparse(&self) -> bool {
        match self {
            Node::Leaf(items) => items.len() < MAX_ITEMS / 2,
            Node::Inner(branches) => branches.len() < MAX_BRANCHES / 2,
        }
    }
}

fn insert_tightly<T>(items: &mut Vec<T>, index: usize, item: T) {
    if items.len() == items.capacity() {
        items.reserve_exact(LEAF_STEP);
    }
    items.insert(index, item);
}

/// Joins the branch at `index` with the next one, if the two leave room to spare in one node.
fn merge<T>(branches: &mut Vec<Branch<T>>, index: usize) -> bool {
    let Some([left, right]) = branches[index..].first_chunk_mut() else {
        return false;
    };
    match (&mut left.node, &mut right.node) {
        (Node::Leaf(left), Node::Leaf(right)) if left.len() + right.len() <= MAX_ITEMS * 3 / 4 => {
            left.reserve_exact(right.len());
            left.append(right);
        }
        (Node::Inner(left), Node::Inner(right))
            if left.len() + right.len() <= MAX_BRANCHES * 3 / 4 =>
        {
            left.append(right);
        }
        _ => return false,
    }
    left.len += right.len;
    branches.remove(index + 1);
    true
}

pub struct Iter<'a, T, P> {
    tree: &'a CountedTree<T>,
    preview: P,
    /// The ranks not yet taken into `front` or `back`.
    ranks: Range<usize>,
    front: std::slice::Iter<'a, T>,
    back: std::slice::Iter<'a, T>,
}

impl<'a, T: Clone, P: Fn(&T)> Iterator for Iter<'a, T, P> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        if self.front.len() == 0 && !self.ranks.is_empty() {
            let (leaf, index) = self.tree.leaf_at(self.ranks.start);
            self.front = leaf[index..leaf.len().min(index + self.ranks.len())].iter();
            self.ranks.start += self.front.len();
            self.front.clone().for_each(&self.preview);
        }
        self.front.next().or_else(|| self.back.next())
    }
}

impl<T: Clone, P: Fn(&T)> DoubleEndedIterator for Iter<'_, T, P> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        if self.back.len() == 0 && !self.ranks.is_empty() {
            let (leaf, index) = self.tree.leaf_at(self.ranks.end - 1);
            self.back = leaf[(index + 1).saturating_sub(self.ranks.len())..=index].iter();
            self.ranks.end -= self.back.len();
            self.back.clone().rev().for_each(&self.preview);
        }
        self.back.next_back().or_else(|| self.front.next_back())
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn check_summaries(node: &Node<u32>) -> usize {
        match node {
            Node::Leaf(items) => items.len(),
            Node::Inner(branches) => branches
                .iter()
                .inspect(|branch| {
                    assert_eq!(
                        (branch.first, branch.len),
                        (branch.node.first(), check_summaries(&branch.node))
                    )
                })
                .map(|branch| branch.len)
                .sum(),
        }
    }

    #[test]
    fn behaves_as_a_sorted_vector_while_it_grows_and_drains() {
        for seed in 0..12 {
            let mut rng = StdRng::seed_from_u64(seed);
            let (mut tree, mut model) = (CountedTree::default(), Vec::new());
            for step in 0..4000 {
                let item = [rng.random_range(0..4000), step, 4000 - step][seed as usize % 3];
                let rank = model.partition_point(|other| *other < item);
                assert_eq!(tree.partition_point(|other| *other < item), rank);
                if model.is_empty() || rng.random_bool(if step < 1800 { 0.8 } else { 0.2 }) {
                    tree.insert(item, |other| *other < item);
                    model.insert(rank, item);
                } else {
                    let rank = if seed % 2 == 0 {
                        rng.random_range(0..model.len())
                    } else {
                        0
                    };
                    assert_eq!(tree.remove(rank), model.remove(rank));
                }
                assert_eq!(check_summaries(&tree.root), model.len());
                let start = rng.random_range(0..=model.len());
                let ranks = start..model.len().min(start + 40);
                assert!(tree.range(ranks.clone(), |_| ()).eq(&model[ranks.clone()]));
                assert!(
                    tree.range(ranks.clone(), |_| ())
                        .rev()
                        .eq(model[ranks].iter().rev())
                );
            }
        }
    }
}
