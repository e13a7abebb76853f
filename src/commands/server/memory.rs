//! MEMORY.

use crate::commands::prelude::*;
use crate::server::MemoryUse;
use crate::server::observe::human_bytes;
use crate::sys::allocator;

#[rustfmt::skip]
pub const ROW: Command = container("memory", &[
    server_command("doctor", 2, doctor).tips(&[UNSTABLE, TO_SHARDS, SPECIAL])
        .about("Points out anything odd about the use of memory."),
    server_command("malloc-stats", 2, |call| Ok(call.reply.text(allocator::report()))).tips(&[UNSTABLE, TO_SHARDS, SPECIAL])
        .about("Gives the allocator's own report."),
    server_command("purge", 2, purge).tips(&[TO_SHARDS, ALL_SUCCEED])
        .about("Hands free pages back to the operating system now, and starts compacting the rest."),
    server_command("stats", 2, stats).tips(&[UNSTABLE, TO_SHARDS, SPECIAL])
        .about("Tells where the memory is."),
    command("usage key [SAMPLES count]", -3, usage).flags(&[ReadOnly]).keys(&[key(2, &[Ro])])
        .about("Estimates the bytes that a key and its value take."),
]).about("Reports on memory.");

/// A key's share of its bucket.
const TABLE_BYTES_PER_KEY: usize = 13;

fn usage(call: &mut Call) -> Outcome {
    let mut options = Options::new(&call.args[3..]);
    while let Some(option) = options.keyword() {
        if &*option != "samples" || options.value()?.integer()? < 0 {
            return Err(Error::Syntax);
        }
    }
    Ok(match call.db.inspect_quietly(call.args[2]) {
        Some(entry) => call.reply.integer(entry.heap_bytes() + TABLE_BYTES_PER_KEY),
        None => call.reply.null(),
    })
}

fn purge(call: &mut ServerCall) -> Outcome {
    let (keyspace, audience) = call.server.keys();
    keyspace.purge(audience.env);
    Ok(call.reply.ok())
}

fn stats(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let memory = MemoryUse::of(server);
    let keys = server.keyspace.key_count();
    let cached = server.scripts.engine().cache_bytes();
    let integers = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.used),
        ("startup.allocated", memory.startup),
        ("replication.backlog", memory.backlog),
        ("replica.fullsync.buffer", 0),
        ("clients.slaves", memory.replica_clients),
        ("clients.normal", memory.normal_clients),
        ("clients.normal.shared", memory.shared_strings),
        ("clients.normal.unshared", memory.orphaned_strings),
        ("cluster.links", memory.cluster_links),
        ("aof.buffer", memory.aof_buffer),
        ("lua.caches", cached.scripts as u64),
        ("functions.caches", cached.libraries as u64),
        ("hash.templates", 0),
        (
            "overhead.db.hashtable.lut",
            memory.tables.iter().map(|table| table.1).sum(),
        ),
        ("overhead.db.hashtable.rehashing", 0),
        ("overhead.total", memory.overhead()),
        ("db.dict.rehashing.count", 0),
        ("keys.count", keys),
        (
            "keys.bytes-per-key",
            memory
                .used
                .saturating_sub(memory.startup)
                .checked_div(keys)
                .unwrap_or(0),
        ),
        ("dataset.bytes", memory.dataset()),
        ("allocator.allocated", memory.allocator.allocated),
        ("allocator.active", memory.allocator.active),
        ("allocator.resident", memory.allocator.resident),
        ("allocator.muzzy", 0),
    ];
    let steps = [
        (
            "allocator-fragmentation.ratio",
            "allocator-fragmentation.bytes",
        ),
        ("allocator-rss.ratio", "allocator-rss.bytes"),
        ("rss-overhead.ratio", "rss-overhead.bytes"),
        ("fragmentation", "fragmentation.bytes"),
    ];
    reply.map(integers.len() + memory.tables.len() + 2 + 2 * steps.len());
    integers
        .iter()
        .for_each(|&(name, value)| _ = reply.field(name).integer(value));
    for &(index, table, deadlines) in &memory.tables {
        reply.field(&format!("db.{index}")).map(2);
        reply.field("overhead.hashtable.main").integer(table);
        reply.field("overhead.hashtable.expires").integer(deadlines);
    }
    reply
        .field("dataset.percentage")
        .double(memory.dataset_percent());
    reply.field("peak.percentage").double(memory.peak_percent());
    for ((ratio_name, bytes_name), (ratio, bytes)) in steps.into_iter().zip(memory.fragmentation())
    {
        reply.field(ratio_name).double(ratio);
        reply.field(bytes_name).integer(bytes);
    }
    Ok(Replied)
}

fn doctor(call: &mut ServerCall) -> Outcome {
    const NOTICEABLE_BYTES: u64 = 10 << 20;
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let memory = MemoryUse::of(server);
    let beyond_use = |bytes: u64| {
        if bytes > memory.used / 2 * 3 {
            bytes - memory.used
        } else {
            0
        }
    };
    let findings = [
        (
            beyond_use(memory.peak),
            "was used at the peak beyond what is used now, which can leave pages partly filled",
        ),
        (
            beyond_use(memory.resident),
            match (
                server.env().config.activedefrag,
                server.durability.has_child(),
            ) {
                (false, _) => {
                    "is resident but not in use, and compaction is off; CONFIG SET activedefrag yes returns it"
                }
                (true, true) => {
                    "is resident but not in use; compaction will return it once the forked snapshot has ended"
                }
                (true, false) => {
                    "is resident but not in use; compaction returns it, as active_defrag_running in INFO shows"
                }
            },
        ),
        (
            memory.normal_clients,
            "is in the buffers of clients; CLIENT LIST shows which",
        ),
        (memory.replica_clients, "is waiting to be sent to replicas"),
    ];
    let lines = findings
        .iter()
        .filter(|(bytes, _)| *bytes > NOTICEABLE_BYTES);
    let text: String = lines
        .map(|(bytes, finding)| format!("{} {finding}.\n", human_bytes(*bytes)))
        .collect();
    Ok(reply.text(if text.is_empty() {
        "No memory issue was found in this instance.\n"
    } else {
        &text
    }))
}
