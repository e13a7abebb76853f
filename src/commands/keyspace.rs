//! Keys of any type, and whole databases.

use std::ops::Range;

use super::prelude::*;
use super::scan::scan;
use super::shared::is_async_flush;
use crate::db::{AccessPolicy, Entry};
use crate::server::blocking::Wait;
use crate::server::{Freeing, Request};
use crate::sys::Steady;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", category: Some(Category::Keyspace), commands: &[
    command("copy source destination [DB index] [REPLACE]", -3, copy).flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ro, Access]), key(2, &[Ow, Update])])
        .about("Copies a key with its TTL."),
    command("del key [key ...]", -2, del).flags(&[Write]).keys(&[keys_from(1, &[Rm, Delete])]).tips(&[BY_KEY, SUMMED])
        .about("Removes keys."),
    command("exists key [key ...]", -2, exists).flags(&[ReadOnly, Fast]).keys(&[keys_from(1, &[Ro])]).tips(&[BY_KEY, SUMMED])
        .about("Counts how many of the keys exist."),
    command("keys pattern", 2, keys).flags(&[ReadOnly]).acl(&[Category::Dangerous]).tips(&[TO_SHARDS, UNORDERED])
        .about("Lists every key that matches a pattern."),
    command("move key db", 3, move_key).flags(&[Write, Fast]).keys(READ_AND_UPDATED)
        .about("Moves a key to another database."),
    container("object", &[
        object_row("encoding key", |call| object(call, |entry, _, _, reply| Ok(reply.bulk(entry.encoding()))))
            .about("Names the encoding of a key's value."),
        object_row("freq key", |call| object(call, frequency))
            .about("Tells a key's logarithmic access count."),
        object_row("idletime key", |call| object(call, idle_time))
            .about("Tells the seconds since a key was last used."),
        object_row("refcount key", |call| object(call, |_, _, _, reply| Ok(reply.integer(1))))
            .about("Counts the references to a key's value: one, as values are never shared."),
    ]).about("Looks at how a key is stored."),
    command("randomkey", 1, randomkey).flags(&[ReadOnly]).tips(&[TO_SHARDS, SPECIAL, UNSTABLE])
        .about("Names a key at random."),
    command("rename key newkey", 3, rename).flags(&[Write]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Ow, Update])])
        .about("Renames a key, replacing any that has the new name."),
    command("renamenx key newkey", 3, renamenx).flags(&[Write, Fast]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Ow, Insert])])
        .about("Renames a key, if the new name is free."),
    command("scan cursor [MATCH pattern] [COUNT count] [TYPE type]", -2, scan).flags(&[ReadOnly])
        .tips(&[UNSTABLE, "request_policy:special", SPECIAL])
        .about("Walks through the keys, a few at a time."),
    command("touch key [key ...]", -2, touch).flags(&[ReadOnly, Fast]).keys(&[keys_from(1, &[Ro])]).tips(&[BY_KEY, SUMMED])
        .about("Marks keys as just used, and counts those that exist."),
    command("type key", 2, type_of).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Names the type of a key's value."),
    command("unlink key [key ...]", -2, |call| delete(call, Freeing::Lazy)).flags(&[Write, Fast])
        .keys(&[keys_from(1, &[Rm, Delete])]).tips(&[BY_KEY, SUMMED])
        .about("Removes keys, and frees large values in the background."),
]};

#[rustfmt::skip]
pub const DATABASE_FAMILY: Family = Family { group: "server", category: Some(Category::Keyspace), commands: &[
    command("dbsize", 1, |call| Ok(call.reply.integer(call.db.key_count()))).flags(&[ReadOnly, Fast]).tips(&[TO_SHARDS, SUMMED])
        .about("Counts the keys of the database."),
    server_command("flushall [ASYNC | SYNC]", -1, flushall).flags(&[Write]).acl(&[Category::Dangerous]).tips(&[TO_SHARDS, ALL_SUCCEED])
        .about("Empties every database."),
    command("flushdb [ASYNC | SYNC]", -1, flushdb).flags(&[Write]).acl(&[Category::Dangerous]).tips(&[TO_SHARDS, ALL_SUCCEED])
        .about("Empties the database."),
    command("swapdb index1 index2", 3, swapdb).flags(&[Write, Fast]).acl(&[Category::Dangerous])
        .about("Exchanges the contents of two databases."),
]};

const fn object_row(usage: &'static str, handler: Handler) -> Command {
    command(usage, 3, handler)
        .flags(&[ReadOnly])
        .keys(const { &[key(2, &[Ro])] })
        .tips(&[UNSTABLE])
}

pub fn database_index<'a>(call: &impl Request<'a>, index: i64) -> Result<usize, Error> {
    let exists = (0..call.config().databases as i64).contains(&index);
    exists.then_some(index as usize).ok_or(Error::DbIndex)
}

fn del(call: &mut Call) -> Outcome {
    delete(call, Freeing::lazy_if(call.config().lazyfree_lazy_user_del))
}

fn delete(call: &mut Call, freeing: Freeing) -> Outcome {
    let removed = call.args[1..]
        .iter()
        .filter(|key| call.db.slot(key).delete(freeing))
        .count();
    Ok(call.reply.integer(removed))
}

fn exists(call: &mut Call) -> Outcome {
    let found = call.args[1..]
        .iter()
        .filter(|key| call.db.inspect(key).is_some())
        .count();
    Ok(call.reply.integer(found))
}

fn touch(call: &mut Call) -> Outcome {
    let found = call.args[1..]
        .iter()
        .filter(|key| call.db.read_entry(key).is_some())
        .count();
    Ok(call.reply.integer(found))
}

fn type_of(call: &mut Call) -> Outcome {
    let name = call
        .db
        .inspect(call.args[1])
        .map_or("none", |entry| entry.kind().name());
    Ok(call.reply.status(name))
}

fn keys(call: &mut Call) -> Outcome {
    Ok(call.reply.bulks(call.db.keys_matching(call.args[1])))
}

fn randomkey(call: &mut Call) -> Outcome {
    Ok(call.reply.bulk_or_null(call.db.random_key()))
}

fn rename(call: &mut Call) -> Outcome {
    rename_key(call, true)?;
    Ok(call.reply.ok())
}

fn renamenx(call: &mut Call) -> Outcome {
    let renamed = rename_key(call, false)?;
    Ok(call.reply.flag(renamed))
}

fn rename_key(call: &mut Call, replace: bool) -> Result<bool, Error> {
    let (from, to) = (call.args[1], call.args[2]);
    call.db.peek_entry(from).ok_or(Error::NoSuchKey)?;
    if from == to || (call.db.peek_entry(to).is_some() && !replace) {
        return Ok(false);
    }
    let entry = call.db.slot(from).take().ok_or(Error::NoSuchKey)?;
    call.db.slot(to).put_as_new(entry.renamed(to), |db| {
        db.announce(from, Event::generic("rename_from"));
        db.announce(to, Event::generic("rename_to"));
    });
    Ok(true)
}

fn move_key(call: &mut Call) -> Outcome {
    call.refuse_in_cluster(ClusterError::OneDatabase("MOVE"))?;
    let (key, target) = (
        call.args[1],
        database_index(call, call.args[2].small_integer()?)?,
    );
    if target == call.db.index() {
        return Err(Error::SameObject);
    }
    let movable = call.db.peek_entry(key).is_some()
        && call
            .db
            .in_database(target, |db| db.peek_entry(key).is_none());
    if movable && let Some(entry) = call.db.slot(key).take() {
        let source = call.db.index();
        call.db.in_database(target, |db| {
            db.slot(key).put_as_new(entry, |db| {
                db.in_database(source, |db| db.announce(key, Event::generic("move_from")));
                db.announce(key, Event::generic("move_to"));
            })
        });
    }
    Ok(call.reply.flag(movable))
}

fn copy(call: &mut Call) -> Outcome {
    let (from, to) = (call.args[1], call.args[2]);
    let (mut target, mut replace) = (call.db.index(), false);
    let mut options = Options::new(&call.args[3..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "db" => target = database_index(call, options.value()?.small_integer()?)?,
            "replace" => replace = true,
            _ => return Err(Error::Syntax),
        }
    }
    if target != 0 || call.db.index() != 0 {
        call.refuse_in_cluster(ClusterError::OneDatabase("Copying to another database"))?;
    }
    if target == call.db.index() && from == to {
        return Err(Error::SameObject);
    }
    let has_room = replace
        || call
            .db
            .in_database(target, |db| db.peek_entry(to).is_none());
    let Some(mut copy) = call
        .db
        .read_entry(from)
        .filter(|_| has_room)
        .map(|entry| entry.copied_as(to))
    else {
        return Ok(call.reply.flag(false));
    };
    copy.set_access(call.db.fresh_access());
    call.db.in_database(target, |db| {
        db.slot(to)
            .put_as_new(copy, |db| db.announce(to, Event::generic("copy_to")))
    });
    Ok(call.reply.flag(true))
}

fn object(
    call: &mut Call,
    answer: fn(&Entry, AccessPolicy, Steady, &mut Reply) -> Outcome,
) -> Outcome {
    let (policy, now) = (call.db.access_policy(), call.db.steady());
    match call.db.inspect_quietly(call.args[2]) {
        Some(entry) => answer(entry, policy, now, call.reply),
        None => Ok(call.reply.null()),
    }
}

fn frequency(entry: &Entry, policy: AccessPolicy, now: Steady, reply: &mut Reply) -> Outcome {
    match policy {
        AccessPolicy::Frequency { decay_minutes, .. } => {
            Ok(reply.integer(entry.access().frequency(now, decay_minutes)))
        }
        AccessPolicy::Recency => Err(Error::FrequencyNotTracked),
    }
}

fn idle_time(entry: &Entry, policy: AccessPolicy, now: Steady, reply: &mut Reply) -> Outcome {
    match policy {
        AccessPolicy::Recency => Ok(reply.integer(entry.access().idle_seconds(now))),
        AccessPolicy::Frequency { .. } => Err(Error::IdleTimeNotTracked),
    }
}

fn flushdb(call: &mut Call) -> Outcome {
    flush(call, call.db.index()..call.db.index() + 1)
}

fn flushall(call: &mut ServerCall) -> Outcome {
    let replied = call.with_doors(|call| flush(call, 0..call.config().databases as usize))?;
    call.server.save_after_flush();
    Ok(replied)
}

/// Without ASYNC the reply waits until the memory is free, but other clients need not.
fn flush(call: &mut Call, databases: Range<usize>) -> Outcome {
    let lazy = is_async_flush(call, 1)?;
    let freeing = Freeing::lazy_if(lazy || call.may_block());
    let freed_at = call.db.flush(databases, freeing);
    // Even with nothing removed here: a writable replica may have keys of its own.
    call.propagate(call.args);
    match freed_at {
        Some(objects) if !lazy => Ok(call.block(Wait::Freed(objects), None)),
        _ => Ok(call.reply.ok()),
    }
}

fn swapdb(call: &mut Call) -> Outcome {
    call.refuse_in_cluster(ClusterError::OneDatabase("SWAPDB"))?;
    let first = call.args[1]
        .small_integer()
        .or(Err(Error::SwapIndex("first")))?;
    let second = call.args[2]
        .small_integer()
        .or(Err(Error::SwapIndex("second")))?;
    let (first, second) = (database_index(call, first)?, database_index(call, second)?);
    call.db.swap_databases(first, second);
    Ok(call.reply.ok())
}
