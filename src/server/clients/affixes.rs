//! Finds, among many patterns, the few that could match a text, by the plain bytes that each must
//! begin and end with.
//!
//! A search costs one lookup for each pair of lengths that those ends have, however many patterns
//! there are. Patterns with the same ends, such as all that begin and end with `*`, are found together.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::HashMap;

/// How many bytes of a pattern stand for themselves, at its start and at its end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ends {
    head: usize,
    tail: usize,
}

impl Ends {
    pub fn of_prefix(prefix: &[u8]) -> Self {
        Self {
            head: prefix.len(),
            tail: 0,
        }
    }

    pub fn of_glob(pattern: &[u8]) -> Self {
        let is_plain = |byte: &&u8| !b"*?[\\".contains(byte);
        let head = pattern.iter().take_while(is_plain).count();
        // A class need not be closed, so nothing after a `[` is sure to be plain.
        let tail = match pattern.contains(&b'[') {
            true => 0,
            false => pattern[head..].iter().rev().take_while(is_plain).count(),
        };
        Self { head, tail }
    }
}

#[derive(Default)]
pub struct Affixes {
    /// How many patterns have ends of these lengths.
    counts: BTreeMap<Ends, usize>,
    by_hash: HashMap<u64, BTreeSet<Rc<[u8]>>>,
}

impl Affixes {
    fn hash(&self, text: &[u8], Ends { head, tail }: Ends) -> u64 {
        self.by_hash
            .hasher()
            .hash_one((&text[..head], &text[text.len() - tail..]))
    }

    pub fn insert(&mut self, pattern: &Rc<[u8]>, ends: Ends) {
        let alike = self.by_hash.entry(self.hash(pattern, ends)).or_default();
        if alike.insert(Rc::clone(pattern)) {
            *self.counts.entry(ends).or_default() += 1;
        }
    }

    pub fn remove(&mut self, pattern: &[u8], ends: Ends) {
        let hash = self.hash(pattern, ends);
        let (Some(alike), Some(count)) = (self.by_hash.get_mut(&hash), self.counts.get_mut(&ends))
        else {
            return;
        };
        *count -= usize::from(alike.remove(pattern));
        if alike.is_empty() {
            self.by_hash.remove(&hash);
        }
        if *count == 0 {
            self.counts.remove(&ends);
        }
    }

    /// Every pattern that matches, among some that do not.
    pub fn candidates(&self, text: &[u8]) -> impl Iterator<Item = &Rc<[u8]>> {
        self.counts
            .keys()
            .take_while(|ends| ends.head <= text.len())
            .filter(|ends| ends.head + ends.tail <= text.len())
            .filter_map(|&ends| self.by_hash.get(&self.hash(text, ends)))
            .flatten()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::glob_match;

    fn index_of(patterns: impl IntoIterator<Item = String>) -> Affixes {
        let mut index = Affixes::default();
        for pattern in patterns {
            index.insert(
                &pattern.as_bytes().into(),
                Ends::of_glob(pattern.as_bytes()),
            );
        }
        index
    }

    #[test]
    fn patterns_for_other_channels_are_not_looked_at() {
        let forms = |n| {
            [
                format!("user:{n}:*"),
                format!("*:{n}"),
                format!("user:*:{n}"),
            ]
        };
        let index = index_of((0..20_000).flat_map(forms));
        assert_eq!(index.candidates(b"news:x").count(), 0);
        assert_eq!(index.candidates(b"user:12:34").count(), 3);
    }

    proptest! {
        #[test]
        fn every_match_is_found_once(
            patterns in prop::collection::btree_set(r"[ab*?\[\]\\^-]{0,5}", 0..40),
            removed in 0..20_usize,
            text in r"[ab*\]\\]{0,5}",
        ) {
            let mut index = index_of(patterns.clone());
            for pattern in patterns.iter().take(removed) {
                index.remove(pattern.as_bytes(), Ends::of_glob(pattern.as_bytes()));
            }
            let matches = |pattern: &&[u8]| glob_match(pattern, text.as_bytes());
            let mut found: Vec<_> = index.candidates(text.as_bytes()).map(|pattern| &**pattern).filter(matches).collect();
            found.sort();
            let expected: Vec<_> = patterns.iter().skip(removed).map(String::as_bytes).filter(matches).collect();
            prop_assert_eq!(found, expected);
        }
    }
}
