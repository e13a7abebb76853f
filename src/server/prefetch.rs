//! Loading what a batch of requests will need into the cache, all at once.
//!
//! A lookup in a large table is a chain of cache misses. Taking each step for the whole batch
//! before the next step makes the misses overlap instead of adding up.

use super::Args;
use super::command::Command;
use crate::db::{Db, KeyHash};
use crate::value::Value;

/// The most keys, and the most members, that are loaded for one batch.
pub const BATCH_KEYS: usize = 64;
/// A smaller table stays in the cache by itself.
const MIN_ITEMS: usize = 2048;
/// The bucket; the item, or else the overflow bucket; the item in that.
const STEPS: usize = 3;

#[derive(Default)]
pub struct Prefetcher {
    keys: Vec<KeyHash>,
    /// How many requests name a member of a collection.
    members: usize,
}

impl Prefetcher {
    /// Takes every step, for requests that are all parsed.
    pub fn load<'a>(
        &mut self,
        db: &Db,
        requests: impl Iterator<Item = (&'static Command, Args<'a>)> + Clone,
    ) {
        requests
            .clone()
            .for_each(|(command, args)| self.start(db, command, args));
        self.finish(db, requests);
    }

    /// Takes the first step for a request's keys, which goes on while the next ones are parsed.
    #[inline(always)]
    pub fn start(&mut self, db: &Db, command: &Command, args: Args) {
        self.members += usize::from(command.member_index.is_some());
        if db.len() < MIN_ITEMS {
            return;
        }
        for index in command.key_range.indexes(args.len()) {
            let hash = KeyHash::of(args[index]);
            if self.keys.len() == BATCH_KEYS {
                break;
            } else if self.keys.last() != Some(&hash) {
                db.entries().prefetch(hash, 0);
                self.keys.push(hash);
            }
        }
    }

    /// Takes the other steps, given the requests that were started. One lookup has none to overlap.
    #[inline]
    pub fn finish<'a>(
        &mut self,
        db: &Db,
        requests: impl Iterator<Item = (&'static Command, Args<'a>)>,
    ) {
        if self.keys.len() > 1 {
            in_steps(&mut self.keys, 1, |hash, step| {
                db.entries().prefetch(hash, step)
            });
        }
        self.keys.clear();
        if std::mem::take(&mut self.members) > 1 {
            let members = requests
                .filter_map(|(command, args)| Some((*args.get(command.member_index?)?, args[1])));
            prefetch_members(db, members);
        }
    }
}

/// Takes each step for every lookup that wants it, until none does.
#[inline]
fn in_steps<T: Copy>(mut lookups: &mut [T], first: usize, step: impl Fn(T, usize) -> bool) {
    for number in first..STEPS {
        let mut unfinished = 0;
        for index in 0..lookups.len() {
            lookups[unfinished] = lookups[index];
            unfinished += usize::from(step(lookups[index], number));
        }
        lookups = &mut lookups[..unfinished];
    }
}

/// Given each member with its key.
#[inline(never)]
fn prefetch_members<'a>(db: &Db, members: impl Iterator<Item = (&'a [u8], &'a [u8])>) {
    let mut lookups: [Option<(&Value, KeyHash)>; BATCH_KEYS] = [None; _];
    let (mut count, mut last) = (0, None);
    for (member, key) in members.take(BATCH_KEYS) {
        let find = || (key, db.entries().get(key).and_then(|entry| entry.value()));
        let (_, value) = *last.insert(
            last.filter(|&(last_key, _)| last_key == key)
                .unwrap_or_else(find),
        );
        if let Some(value) = value.filter(|value| value.len() >= MIN_ITEMS) {
            lookups[count] = Some((value, KeyHash::of(member)));
            count += 1;
        }
    }
    in_steps(&mut lookups[..count], 0, |lookup, step| {
        lookup.is_some_and(|(value, hash)| value.prefetch_member(hash, step))
    });
}
