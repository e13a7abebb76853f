//! SLOWLOG.

use crate::commands::prelude::*;
use crate::commands::shared::optional;

#[rustfmt::skip]
pub const ROW: Command = container("slowlog", &[
    server_command("get [count]", -2, get).flags(&[Admin, Loading, Stale]).tips(&[TO_NODES, UNSTABLE])
        .about("Lists the latest slow commands: 10, or all for a count of -1."),
    server_command("len", 2, len).flags(&[Admin, Loading, Stale]).tips(&[TO_NODES, SUMMED, UNSTABLE])
        .about("Counts the entries."),
    server_command("reset", 2, reset).flags(&[Admin, Loading, Stale]).tips(&[TO_NODES, ALL_SUCCEED])
        .about("Empties the log."),
]).about("Reads the log of slow commands.");

fn get(call: &mut ServerCall) -> Outcome {
    let count = optional(call, 2)?
        .map_or(Ok(10), |count| count.integer_in(-1..=i64::MAX))
        .or(Err(AdminError::SlowlogCount))?;
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let entries = server
        .slowlog
        .entries()
        .take(usize::try_from(count).unwrap_or(usize::MAX));
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        reply.integer(entry.id);
        reply.integer(entry.unix_seconds);
        reply.integer(entry.spent_us);
        reply.bulks(&entry.args);
        reply.bulk(&entry.client_address);
        reply.bulk(&entry.client_name);
    }
    Ok(Replied)
}

fn len(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    Ok(reply.integer(server.slowlog.entries().len()))
}

fn reset(call: &mut ServerCall) -> Outcome {
    call.server.slowlog.clear();
    Ok(call.reply.ok())
}
