//! Loading what a batch of requests will need into the cache, all at once.
//!
//! A lookup in a large table is a chain of cache misses. Taking each step for the whole batch
//! before the next step makes the misses overlap instead of adding up.

use super::command::{Args, Command};
use crate::db::{Db, Entries, KeyHash};
use crate::value::Value;

/// The most keys, and the most members, that are loaded for one batch.
pub const BATCH_KEYS: usize = 64;
/// A smaller table stays in the cache by itself.
const MIN_ITEMS: usize = 2048;

/// Takes each step for every lookup that wants it, until none does.
#[inline]
fn in_steps<T: Copy>(mut lookups: &mut [T], step: impl Fn(T, usize) -> bool) {
    for number in 0..3 {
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
            let (mut hashes, mut count) = ([KeyHash::default(); BATCH_KEYS], 0);
            for (command, args) in requests.clone() {
                for index in command
                    .key_range
                    .indexes(args.len())
                    .take(BATCH_KEYS - count)
                {
                    hashes[count] = KeyHash::of(args[index]);
                    count += usize::from(count == 0 || hashes[count] != hashes[count - 1]);
                }
            }
            in_steps(&mut hashes[..count], |hash, step| {
                table.prefetch(hash, step)
            });
        }
        None if entries.len() >= MIN_ITEMS => prefetch_in_slots(entries, requests.clone()),
        _ => {}
    }
    let mut members = requests
        .filter_map(|(command, args)| Some((*args.get(command.member_index?)?, args[1])))
        .peekable();
    if members.peek().is_some() {
        prefetch_members(db, members);
    }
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
    in_steps(&mut lookups[..count], |lookup, step| {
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
    in_steps(&mut lookups[..count], |lookup, step| {
        lookup.is_some_and(|(value, hash)| value.prefetch_member(hash, step))
    });
}
