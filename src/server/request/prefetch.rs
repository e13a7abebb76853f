//! Loading what a batch of requests will need into the cache, all at once.
//!
//! A lookup in a large table is a chain of cache misses. Taking each step for the whole batch
//! before the next step makes the misses overlap instead of adding up.

use std::ops::Range;

use super::command::{Args, Command};
use crate::db::{Db, Entries, KeyHash};
use crate::value::Value;

/// The most keys, and the most members, that are loaded for one batch.
pub const BATCH_KEYS: usize = 64;
/// A smaller table stays in the cache by itself.
const MIN_ITEMS: usize = 2048;
/// A bucket, then an item or the next bucket of the chain, then an item of that.
const STEPS: usize = 3;

/// Takes each step for every lookup that wants it, until none does.
#[inline]
fn in_steps<T: Copy>(mut lookups: &mut [T], steps: Range<usize>, step: impl Fn(T, usize) -> bool) {
    for number in steps {
        let mut unfinished = 0;
        for index in 0..lookups.len() {
            lookups[unfinished] = lookups[index];
            unfinished += usize::from(step(lookups[index], number));
        }
        lookups = &mut lookups[..unfinished];
    }
}

#[inline]
pub fn prefetch_keys<'a>(
    db: &Db,
    requests: impl Iterator<Item = (&'static Command, Args<'a>)> + Clone,
) {
    let entries = db.entries();
    match entries.whole() {
        Some(table) if table.len() >= MIN_ITEMS => {
            let mut hashes = [KeyHash::default(); BATCH_KEYS];
            let count = hash_keys(requests.clone(), &mut hashes);
            hashes[..count]
                .iter()
                .for_each(|&hash| _ = table.prefetch(hash, 0));
            in_steps(&mut hashes[..count], 1..STEPS, |hash, step| {
                table.prefetch(hash, step)
            });
        }
        None if entries.len() >= MIN_ITEMS => prefetch_in_slots(entries, requests.clone()),
        _ => {}
    }
    if requests
        .clone()
        .any(|(command, _)| command.member_index.is_some())
    {
        prefetch_members(
            db,
            requests
                .filter_map(|(command, args)| Some((*args.get(command.member_index?)?, args[1]))),
        );
    }
}

/// Returns how many there are. A key that follows itself counts once.
#[inline(never)]
fn hash_keys<'a>(
    requests: impl Iterator<Item = (&'static Command, Args<'a>)>,
    hashes: &mut [KeyHash; BATCH_KEYS],
) -> usize {
    let (mut count, mut last) = (0, KeyHash::default());
    for (command, args) in requests {
        let (mut index, end) = (command.key_range.first, command.key_range.end(args.len()));
        while index < end && count < BATCH_KEYS {
            let hash = KeyHash::of(args[index]);
            hashes[count] = hash;
            count += usize::from(hash != last);
            (last, index) = (hash, index + command.key_range.step);
        }
    }
    count
}

/// With a table for each slot, the way to a bucket has two more misses in it: the table, and its list of chunks.
#[inline(never)]
fn prefetch_in_slots<'a>(
    entries: &Entries,
    requests: impl Iterator<Item = (&'static Command, Args<'a>)>,
) {
    let (mut lookups, mut count) = ([None; BATCH_KEYS], 0);
    for (command, args) in requests {
        let mut keys = command
            .key_range
            .indexes(args.len())
            .map(|index| args[index])
            .peekable();
        // The keys of one request share a slot.
        if let Some(table) = keys.peek().and_then(|key| entries.part_for(key)) {
            table.prefetch_itself();
            for key in keys.take(BATCH_KEYS - count) {
                (lookups[count], count) = (Some((table, KeyHash::of(key))), count + 1);
            }
        }
    }
    lookups[..count]
        .iter()
        .flatten()
        .for_each(|(table, _)| table.prefetch_chunks());
    in_steps(&mut lookups[..count], 0..STEPS, |lookup, step| {
        lookup.is_some_and(|(table, hash)| table.prefetch(hash, step))
    });
}

/// Given each member with its key.
fn prefetch_members<'a>(db: &Db, members: impl Iterator<Item = (&'a [u8], &'a [u8])>) {
    let mut lookups: [Option<(&Value, KeyHash)>; BATCH_KEYS] = [None; _];
    let (mut count, mut last) = (0, None);
    for (member, key) in members.take(BATCH_KEYS) {
        let same_key = last.filter(|&(last_key, _)| last_key == key);
        let (_, value) = *last.insert(
            same_key
                .unwrap_or_else(|| (key, db.entries().get(key).and_then(|entry| entry.value()))),
        );
        if let Some(value) = value.filter(|value| value.len() >= MIN_ITEMS) {
            lookups[count] = Some((value, KeyHash::of(member)));
            count += 1;
        }
    }
    in_steps(&mut lookups[..count], 0..STEPS, |lookup, step| {
        lookup.is_some_and(|(value, hash)| value.prefetch_member(hash, step))
    });
}
