//! XINFO and XPENDING: reports on a stream, its groups and their consumers.

use either::Either;

use super::{find_group, ids, no_group, write_entries, write_entry, write_id};
use crate::commands::prelude::*;
use crate::value::Stream;
use crate::value::stream::{Consumer, Delivery, Group, Idempotence};

/// Counters are shown as signed, like every integer of the protocol.
fn write_count(reply: &mut Reply, count: Option<u64>) -> Replied {
    match count {
        Some(count) => reply.integer(count as i64),
        None => reply.null(),
    }
}

fn elapsed_ms(since: UnixMs, now: UnixMs) -> i64 {
    now.0.saturating_sub(since.0).max(0)
}

pub fn xpending(call: &mut Call) -> Outcome {
    let (args, now) = (call.args, call.now());
    let (min_idle_ms, query) = match &args[3..] {
        [] => {
            return Ok(summarize_pending(
                call.reply,
                find_group(&mut call.db, args[1], args[2], "")?,
            ));
        }
        rest if !(3..=6).contains(&rest.len()) => return Err(Error::Syntax),
        [option, idle, rest @ ..] if option.is("idle") => (idle.integer()?, rest),
        rest => (0, rest),
    };
    let [start, end, count, consumer @ ..] = query else {
        return Err(Error::Syntax);
    };
    let (count, start, end) = (
        count.integer()?.max(0) as usize,
        ids::start(start)?,
        ids::end(end)?,
    );
    let group = find_group(&mut call.db, args[1], args[2], "")?;
    let from_start = match consumer.first() {
        None => Either::Left(group.pending().range(start..)),
        Some(name) => {
            let ids = group
                .consumer(name)
                .into_iter()
                .flat_map(|consumer| consumer.pending().range(start..));
            Either::Right(ids.filter_map(|id| group.pending().get_key_value(id)))
        }
    };
    let idle = from_start
        .take_while(|(id, _)| **id <= end)
        .filter(|(_, pending)| pending.is_idle(min_idle_ms, now));
    let (reply, listed) = (&mut *call.reply, idle.take(count).collect::<Vec<_>>());
    let header = reply.array(listed.len());
    Ok(listed.into_iter().fold(header, |_, (id, pending)| {
        reply.array(4);
        write_id(reply, *id);
        reply.bulk(pending.consumer().unwrap_or_default());
        reply.integer(
            pending
                .consumer()
                .map_or(-1, |_| elapsed_ms(pending.delivery.time, now)),
        );
        reply.integer(pending.delivery.count as i64)
    }))
}

fn summarize_pending(reply: &mut Reply, group: &Group) -> Replied {
    reply.array(4);
    reply.integer(group.pending().len());
    for edge in [
        group.pending().keys().next(),
        group.pending().keys().next_back(),
    ] {
        reply.bulk_or_null(edge.map(|id| id.text()).as_deref());
    }
    if group.pending().is_empty() {
        return reply.null_array();
    }
    let holders = group
        .consumers()
        .filter(|consumer| !consumer.pending().is_empty());
    let header = reply.array(holders.clone().count());
    holders.fold(header, |_, consumer| {
        reply.array(2);
        reply.bulk(consumer.name());
        reply.bulk_display(consumer.pending().len())
    })
}

pub fn consumers(call: &mut Call) -> Outcome {
    let (args, now, reply) = (call.args, call.db.now(), &mut *call.reply);
    let stream = call.db.read::<Stream>(args[2])?.ok_or(Error::NoSuchKey)?;
    let consumers = stream
        .group(args[3])
        .ok_or_else(|| no_group(args[2], args[3]))?
        .consumers();
    let header = reply.array(consumers.len());
    Ok(consumers.fold(header, |_, consumer| {
        reply.map(4);
        reply.field("name").bulk(consumer.name());
        reply.field("pending").integer(consumer.pending().len());
        reply
            .field("idle")
            .integer(elapsed_ms(consumer.seen_time, now));
        reply.field("inactive").integer(
            consumer
                .active_time
                .map_or(-1, |time| elapsed_ms(time, now)),
        )
    }))
}

pub fn groups(call: &mut Call) -> Outcome {
    let (stream, reply) = (
        call.db
            .read::<Stream>(call.args[2])?
            .ok_or(Error::NoSuchKey)?,
        &mut *call.reply,
    );
    let header = reply.array(stream.groups().len());
    Ok(stream.groups().fold(header, |_, (name, group)| {
        reply.map(6);
        reply.field("name").bulk(name);
        reply.field("consumers").integer(group.consumers().len());
        reply.field("pending").integer(group.pending().len());
        write_progress(reply, stream, group)
    }))
}

/// Three fields of a map.
fn write_progress(reply: &mut Reply, stream: &Stream, group: &Group) -> Replied {
    write_id(reply.field("last-delivered-id"), group.last_id);
    write_count(reply.field("entries-read"), group.entries_read);
    write_count(reply.field("lag"), stream.lag(group))
}

pub fn stream(call: &mut Call) -> Outcome {
    const DEFAULT_COUNT: usize = 10;
    let (malformed, now) = (call.subcommand_error(), call.now());
    let (stream, reply) = (
        call.db
            .read::<Stream>(call.args[2])?
            .ok_or(Error::NoSuchKey)?,
        &mut *call.reply,
    );
    let full_count = match call.args[3..] {
        [] => None,
        [full] if full.is("full") => Some(DEFAULT_COUNT),
        [full, option, count] if full.is("full") && option.is("count") => {
            Some(match count.integer()? {
                ..0 => DEFAULT_COUNT,
                0 => usize::MAX,
                count => count as usize,
            })
        }
        _ => return Err(malformed),
    };
    reply.map(if full_count.is_some() { 15 } else { 16 });
    write_counters(reply, stream);
    write_idempotence(
        reply,
        stream.idempotence().unwrap_or(&Idempotence::default()),
        now,
    );
    let Some(count) = full_count else {
        let replied = reply.field("groups").integer(stream.groups().len());
        let edges = [
            ("first-entry", stream.iter().next()),
            ("last-entry", stream.last_entry()),
        ];
        return Ok(edges
            .into_iter()
            .fold(replied, |_, (name, entry)| match entry {
                Some(entry) => write_entry(reply.field(name), &entry),
                None => reply.field(name).null(),
            }));
    };
    write_entries(reply.field("entries"), stream.iter().take(count));
    let header = reply.field("groups").array(stream.groups().len());
    Ok(stream.groups().fold(header, |_, (name, group)| {
        reply.map(8);
        reply.field("name").bulk(name);
        write_progress(reply, stream, group);
        write_group_in_full(reply, group, count)
    }))
}

/// Seven fields of a map.
fn write_counters(reply: &mut Reply, stream: &Stream) {
    let history = stream.history();
    reply.field("length").integer(stream.len());
    // The index is one array rather than a radix tree, so it counts as one node above the others.
    reply.field("radix-tree-keys").integer(stream.nodes().len());
    reply
        .field("radix-tree-nodes")
        .integer(stream.nodes().len() + 1);
    write_id(reply.field("last-generated-id"), history.last_id);
    write_id(reply.field("max-deleted-entry-id"), history.max_deleted_id);
    write_count(reply.field("entries-added"), Some(history.entries_added));
    write_id(reply.field("recorded-first-entry-id"), stream.first_id());
}

/// Six fields of a map.
fn write_idempotence(reply: &mut Reply, idempotence: &Idempotence, now: UnixMs) {
    let (producers, records) = idempotence.tracked(now);
    reply
        .field("idmp-duration")
        .integer(idempotence.window().seconds);
    reply
        .field("idmp-maxsize")
        .integer(idempotence.window().size);
    reply.field("pids-tracked").integer(producers);
    reply.field("iids-tracked").integer(records);
    write_count(reply.field("iids-added"), Some(idempotence.added));
    write_count(reply.field("iids-duplicates"), Some(idempotence.duplicates));
}

fn write_delivery(reply: &mut Reply, delivery: Delivery) -> Replied {
    reply.integer(delivery.time.0);
    reply.integer(delivery.count as i64)
}

/// Four fields of a map, with at most `count` entries in each list of pending ones.
fn write_group_in_full(reply: &mut Reply, group: &Group, count: usize) -> Replied {
    reply.field("pel-count").integer(group.pending().len());
    reply.field("nacked-count").integer(group.released_count());
    reply
        .field("pending")
        .array(group.pending().len().min(count));
    for (id, pending) in group.pending().iter().take(count) {
        reply.array(4);
        write_id(reply, *id);
        reply.bulk(pending.consumer().unwrap_or_default());
        write_delivery(reply, pending.delivery);
    }
    let header = reply.field("consumers").array(group.consumers().len());
    group.consumers().fold(header, |_, consumer| {
        write_consumer_in_full(reply, group, consumer, count)
    })
}

fn write_consumer_in_full(
    reply: &mut Reply,
    group: &Group,
    consumer: &Consumer,
    count: usize,
) -> Replied {
    reply.map(5);
    reply.field("name").bulk(consumer.name());
    reply.field("seen-time").integer(consumer.seen_time.0);
    reply
        .field("active-time")
        .integer(consumer.active_time.map_or(-1, |time| time.0));
    reply.field("pel-count").integer(consumer.pending().len());
    let header = reply
        .field("pending")
        .array(consumer.pending().len().min(count));
    consumer.pending().iter().take(count).fold(header, |_, id| {
        reply.array(3);
        write_id(reply, *id);
        write_delivery(reply, group.pending()[id].delivery)
    })
}
