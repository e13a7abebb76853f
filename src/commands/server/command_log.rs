//! SLOWLOG, and Valkey's COMMANDLOG, which has the same log and two more.

use crate::commands::prelude::*;
use crate::commands::shared::optional;
use crate::server::observe::Excess;

const FLAGS: &[Flag] = &[Admin, Loading, Stale];

#[rustfmt::skip]
pub const SLOWLOG_ROW: Command = container("slowlog", &[
    server_command("get [count]", -2, get_slow).flags(FLAGS).tips(&[TO_NODES, UNSTABLE])
        .about("Lists the latest slow commands: 10, or all for a count of -1."),
    server_command("len", 2, len).flags(FLAGS).tips(&[TO_NODES, SUMMED, UNSTABLE])
        .about("Counts the entries."),
    server_command("reset", 2, reset).flags(FLAGS).tips(&[TO_NODES, ALL_SUCCEED])
        .about("Empties the log."),
]).about("Reads the log of slow commands.");

#[rustfmt::skip]
pub const ROW: Command = container("commandlog", &[
    server_command("get count <SLOW | LARGE-REQUEST | LARGE-REPLY>", 4, get).flags(FLAGS).tips(&[TO_NODES, UNSTABLE])
        .about("Lists the latest entries of a log, or all for a count of -1."),
    server_command("len SLOW | LARGE-REQUEST | LARGE-REPLY", 3, len).flags(FLAGS).tips(&[TO_NODES, SUMMED, UNSTABLE])
        .about("Counts the entries of a log."),
    server_command("reset SLOW | LARGE-REQUEST | LARGE-REPLY", 3, reset).flags(FLAGS).tips(&[TO_NODES, ALL_SUCCEED])
        .about("Empties a log."),
]).about("From Valkey: reads the logs of slow commands, large requests and large replies.");

fn log_named(name: Option<&&[u8]>) -> Result<Excess, AdminError> {
    match name.map(|name| name.keyword()).as_deref() {
        None | Some("slow") => Ok(Excess::Time),
        Some("large-request") => Ok(Excess::Request),
        Some("large-reply") => Ok(Excess::Reply),
        _ => Err(AdminError::CommandLogType),
    }
}

fn get_slow(call: &mut ServerCall) -> Outcome {
    write_entries(call, Excess::Time, optional(call, 2)?, true)
}

fn get(call: &mut ServerCall) -> Outcome {
    write_entries(
        call,
        log_named(call.args.get(3))?,
        Some(call.args[2]),
        false,
    )
}

fn write_entries(
    call: &mut ServerCall,
    log: Excess,
    count: Option<&[u8]>,
    with_arg_count: bool,
) -> Outcome {
    let count = count
        .map_or(Ok(10), |count| count.integer_in(-1..=i64::MAX))
        .or(Err(AdminError::SlowlogCount))?;
    let entries = call
        .server
        .command_logs
        .entries(log)
        .take(usize::try_from(count).unwrap_or(usize::MAX));
    let reply = &mut *call.reply;
    reply.array(entries.len());
    for entry in entries {
        reply.array(6 + usize::from(with_arg_count));
        reply.integer(entry.id);
        reply.integer(entry.unix_seconds);
        reply.integer(entry.amount);
        reply.bulks(&entry.args);
        reply.bulk(&entry.client_address);
        reply.bulk(&entry.client_name);
        if with_arg_count {
            reply.integer(entry.arg_count);
        }
    }
    Ok(Replied)
}

fn len(call: &mut ServerCall) -> Outcome {
    let entries = call
        .server
        .command_logs
        .entries(log_named(call.args.get(2))?);
    Ok(call.reply.integer(entries.len()))
}

fn reset(call: &mut ServerCall) -> Outcome {
    call.server.command_logs.clear(log_named(call.args.get(2))?);
    Ok(call.reply.ok())
}
