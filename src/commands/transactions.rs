//! MULTI, EXEC and WATCH.

use super::prelude::*;
use crate::server::clients::acl::Reason;
use crate::server::command::Flags;
use crate::server::{Client, Server};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "transactions", category: Some(Category::Transaction), commands: &[
    client_command("discard", 1, discard).flags(ANY_TIME).flags(&[NotQueued])
        .about("Drops the queued commands and stops watching."),
    server_command("exec", 1, exec).flags(&[NoScript, Loading, Stale, SkipSlowlog, NotQueued]).find_flags(exec_flags)
        .about("Runs the queued commands as one."),
    client_command("multi", 1, multi).flags(ANY_TIME).flags(&[NotQueued])
        .about("Starts queueing commands."),
    client_command("unwatch", 1, unwatch).flags(ANY_TIME)
        .about("Stops watching all keys."),
    server_command("watch key [key ...]", -2, watch).flags(ANY_TIME).flags(&[NotQueued]).keys(&[keys_from(1, &[Ro])])
        .about("Has the next EXEC fail if one of the keys changes first."),
]};

const ANY_TIME: &[Flag] = &[NoScript, Loading, Stale, Fast, AllowBusy];

fn multi(call: &mut ClientCall) -> Outcome {
    if call.client().transaction.is_some() {
        return Err(Error::NestedMulti);
    }
    call.client().transaction = Some(Box::default());
    Ok(call.reply.ok())
}

fn discard(call: &mut ClientCall) -> Outcome {
    call.client()
        .transaction
        .take()
        .ok_or(Error::WithoutMulti("DISCARD"))?;
    unwatch(call)
}

fn watch(call: &mut ServerCall) -> Outcome {
    if call.client().transaction.is_some() {
        return Err(Error::WatchInMulti);
    }
    let (now, server) = (call.now(), &mut *call.server);
    let client = &mut server.clients[call.id];
    for key in &call.args[1..] {
        let absent = server.keyspace.live_entry(client.db, key, now).is_none();
        server.services.watches.watch(client, key, absent);
    }
    Ok(call.reply.ok())
}

fn unwatch(call: &mut ClientCall) -> Outcome {
    call.services.watches.forget(&mut call.clients[call.id]);
    Ok(call.reply.ok())
}

fn exec_flags(_: &Server, client: &Client, _: Args, own: Flags) -> Flags {
    client
        .transaction
        .as_ref()
        .map_or(own, |transaction| transaction.flags_for_exec(own))
}

fn exec(call: &mut ServerCall) -> Outcome {
    let transaction = call
        .client()
        .transaction
        .take()
        .ok_or(Error::WithoutMulti("EXEC"))?;
    let (id, own_command) = (call.id, call.command);
    let (now, server, reply) = (call.now(), &mut *call.server, &mut *call.reply);
    let is_absent = |db, key: &[u8]| server.keyspace.live_entry(db, key, now).is_none();
    let intact = server
        .services
        .watches
        .are_intact(&server.clients[id], is_absent);
    server.services.watches.forget(&mut server.clients[id]);
    if transaction.failed {
        return Err(Error::TransactionFailed);
    }
    if !intact {
        return Ok(reply.null_array());
    }
    reply.array(transaction.queue.len());
    for (command, args) in transaction.queue {
        let args = args.to_args();
        match server
            .check_permissions(id, command, &args)
            .map_err(|denial| denial.reason)
        {
            Ok(()) => {
                server.clients[id].last_command = Some(command);
                server.call(id, server.commands().row_of(command), &args, reply);
                server.clients[id].last_command = Some(own_command);
            }
            Err(reason) => server
                .stats
                .reply_error(reply, &Error::PermissionWithdrawn(explain(reason))),
        }
    }
    Ok(Replied)
}

fn explain(reason: Reason) -> &'static str {
    match reason {
        Reason::Command | Reason::Auth | Reason::Certificate => {
            "no permission to execute the command or subcommand"
        }
        Reason::Key => "no permission to touch the specified keys",
        Reason::Channel => "no permission to access one of the channels used as arguments",
    }
}
