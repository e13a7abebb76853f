//! Stream commands.

mod add;
mod claim;
mod delete;
mod groups;
mod idempotence;
mod ids;
mod info;
mod read;
mod release;
mod visit;

use super::prelude::*;
use crate::error::StreamError;
use crate::server::Doors;
use crate::value::stream::{self, Group, StreamId};
use crate::value::{End, Stream};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "stream", category: Some(Category::Stream), commands: &[
    command("xack key group id [id ...]", -4, delete::xack).flags(&[Write, Fast]).keys(UPDATED)
        .about("Marks pending entries as dealt with."),
    command("xackdel key group [KEEPREF | DELREF | ACKED] IDS count id [id ...]",
        -6, |call| delete::delete_each(call, Some(call.args[2])))
        .flags(&[Write, Fast]).keys(&[key(1, &[Rw, Update, Delete])])
        .about("Acknowledges entries and deletes them."),
    command("xadd key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [IDMPAUTO producer | IDMP producer message-id] [<MAXLEN | MINID> [= | ~] threshold [LIMIT count]] <* | id> field value [field value ...]",
        -5, add::xadd).flags(&[Write, DenyOom, Fast]).keys(UPDATED).tips(&[UNSTABLE])
        .about("Adds an entry, and may trim the stream. With IDMP or IDMPAUTO, a repeated message is added once."),
    command("xautoclaim key group consumer min-idle-ms start [COUNT count] [JUSTID]", -6, claim::xautoclaim)
        .flags(&[Write, Fast]).keys(REMOVED_FROM).tips(&[UNSTABLE])
        .about("Finds pending entries that have lain idle, and takes them over."),
    command("xcfgset key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]", -2, idempotence::xcfgset)
        .flags(&[Write, Fast]).keys(UPDATED)
        .about("Sets how long, and how many, idempotent IDs are remembered. A change forgets them all."),
    command("xclaim key group consumer min-idle-ms id [id ...] [IDLE ms] [TIME unix-ms] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
        -6, claim::xclaim).flags(&[Write, Fast]).keys(UPDATED).tips(&[UNSTABLE])
        .about("Takes over pending entries."),
    command("xdel key id [id ...]", -3, delete::xdel).flags(&[Write, Fast]).keys(REMOVED_FROM)
        .about("Deletes entries."),
    command("xdelex key [KEEPREF | DELREF | ACKED] IDS count id [id ...]", -5, |call| delete::delete_each(call, None))
        .flags(&[Write, Fast]).keys(REMOVED_FROM)
        .about("Deletes entries, with regard to the groups that refer to them."),
    container("xgroup", GROUP_COMMANDS).about("Manages consumer groups."),
    command("xidmprecord key producer message-id id", 5, idempotence::xidmprecord)
        .flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("Records the idempotent ID of an entry. A rewritten AOF uses it."),
    container("xinfo", INFO_COMMANDS).about("Reports on a stream."),
    command("xlen key", 2, xlen).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Counts the entries of a stream."),
    command("xnack key group <SILENT | FAIL | FATAL> IDS count id [id ...] [RETRYCOUNT count] [FORCE]", -7, release::xnack)
        .flags(&[Write, Fast]).keys(UPDATED)
        .about("Releases pending entries, so that any consumer can claim them at once."),
    command("xpending key group [[IDLE min-idle-ms] start end count [consumer]]", -3, info::xpending)
        .flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Reports on entries delivered but not acknowledged."),
    command("xrange key start end [COUNT count]", -4, |call| read::range(call, End::Front)).flags(&[ReadOnly]).keys(READ)
        .about("Reads the entries between two IDs."),
    command("xread [COUNT count] [MAXCOUNT total] [MAXSIZE bytes] [BLOCK ms] STREAMS key [key ...] id [id ...]", -4, read::xread)
        .flags(&[ReadOnly, Blocking]).keys(&[key_after("STREAMS", 1, &[Ro, Access, Incomplete]).range(-1, 1, 2)])
        .find_keys(read::keys)
        .about("Reads the entries after an ID, and may wait for some."),
    command("xreadgroup GROUP group consumer [COUNT count] [MAXCOUNT total] [MAXSIZE bytes] [BLOCK ms] [CLAIM min-idle-ms] [NOACK] STREAMS key [key ...] id [id ...]",
        -7, read::xreadgroup)
        .flags(&[Write, Blocking]).keys(&[key_after("STREAMS", 4, &[Ro, Access, Incomplete]).range(-1, 1, 2)])
        .find_keys(read::keys)
        .about("Reads as a consumer in a group, and may wait for entries."),
    command("xrevrange key end start [COUNT count]", -4, |call| read::range(call, End::Back)).flags(&[ReadOnly]).keys(READ)
        .about("Reads the entries between two IDs, newest first."),
    command("xsetid key last-id [ENTRIESADDED count] [MAXDELETEDID id]", -3, add::xsetid)
        .flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("Sets what a stream remembers of its past entries."),
    command("xtrim key <MAXLEN | MINID> [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]", -4, add::xtrim)
        .flags(&[Write]).keys(REMOVED_FROM).tips(&[UNSTABLE])
        .about("Removes the oldest entries."),
]};

#[rustfmt::skip]
const GROUP_COMMANDS: &[Command] = &[
    command("create key group <id | $> [MKSTREAM] [ENTRIESREAD count]", -5, groups::create)
        .flags(&[Write, DenyOom]).keys(&[key(2, &[Rw, Insert])])
        .about("Creates a group that reads on from an ID."),
    command("createconsumer key group consumer", 5, groups::create_consumer)
        .flags(&[Write, DenyOom]).keys(&[key(2, &[Rw, Insert])])
        .about("Adds a consumer to a group."),
    command("delconsumer key group consumer", 5, groups::delete_consumer)
        .flags(&[Write]).keys(&[key(2, &[Rw, Delete])])
        .about("Removes a consumer and its pending entries."),
    command("destroy key group", 4, groups::destroy).flags(&[Write]).keys(&[key(2, &[Rw, Delete])])
        .about("Removes a group."),
    command("setid key group <id | $> [ENTRIESREAD count]", -5, groups::set_id)
        .flags(&[Write]).keys(&[key(2, &[Rw, Update])])
        .about("Moves a group to an ID."),
];

#[rustfmt::skip]
const INFO_COMMANDS: &[Command] = &[
    command("consumers key group", 4, info::consumers)
        .flags(&[ReadOnly]).keys(&[key(2, &[Ro, Access])]).tips(&[UNSTABLE])
        .about("Describes the consumers of a group."),
    command("groups key", 3, info::groups).flags(&[ReadOnly]).keys(&[key(2, &[Ro, Access])])
        .about("Describes the groups of a stream."),
    command("stream key [FULL [COUNT count]]", -3, info::stream).flags(&[ReadOnly]).keys(&[key(2, &[Ro, Access])])
        .about("Describes a stream."),
];

fn write_id(reply: &mut Reply, id: StreamId) -> Replied {
    reply.bulk(&*id.text())
}

fn write_entry(reply: &mut Reply, entry: &stream::Entry) -> Replied {
    reply.array(2);
    write_id_and_fields(reply, entry)
}

fn write_id_and_fields(reply: &mut Reply, entry: &stream::Entry) -> Replied {
    write_id(reply, entry.id);
    let header = reply.array(entry.field_count() * 2);
    entry.pairs().fold(header, |_, (field, value)| {
        reply.bulk(field);
        reply.bulk(value)
    })
}

fn write_entries<'a>(
    reply: &mut Reply,
    entries: impl Iterator<Item = stream::Entry<'a>>,
) -> Replied {
    let start = reply.begin();
    let len = entries.map(|entry| write_entry(reply, &entry)).count();
    reply.finish_array(start, len)
}

/// The stream and group that a command names. `context` ends the error if either is missing.
fn find_group<'d>(
    db: &'d mut Doors,
    key: &[u8],
    name: &[u8],
    context: &'static str,
) -> Result<&'d Group, Error> {
    let group = db
        .read::<Stream>(key)?
        .and_then(|stream| stream.group(name));
    group.ok_or_else(|| {
        StreamError::NoKeyOrGroup {
            key: echo(key),
            group: echo(name),
            context,
        }
        .into()
    })
}

fn no_group(key: &[u8], name: &[u8]) -> StreamError {
    StreamError::NoGroup {
        key: echo(key),
        group: echo(name),
    }
}

fn xlen(call: &mut Call) -> Outcome {
    let len = call.db.read::<Stream>(call.args[1])?.map_or(0, Stream::len);
    Ok(call.reply.integer(len))
}
