//! Atomic slot migration: CLUSTER MIGRATION for operators, and what nodes say to each other.

use super::{NodeId, slots};
use crate::commands::prelude::*;
use crate::error::MigrationError;
use crate::server::clients::Role;
use crate::server::cluster::migration::{Failpoint, Line, Migrations, State};
use crate::server::env::TrimMethod;
use crate::slot::HashSlot;
use crate::text::parse_u64;

pub fn migration(call: &mut ServerCall) -> Outcome {
    let (args, arity_error) = (call.args, call.arity_error());
    let (migrations, mut parts) = call.server.migration_parts()?;
    if args[2].is("import") {
        let slots = slots::ranges(&args[3..], arity_error)?;
        return Ok(call.reply.bulk(migrations.import(slots, &mut parts)?.id()));
    }
    let id = match args[3..] {
        _ if !(args[2].is("status") || args[2].is("cancel")) => {
            return Err(MigrationError::UnknownArgument.into());
        }
        [which] if which.is("all") => None,
        [which, id] if which.is("id") => Some(id),
        [which] | [which, _] if !(which.is("all") || which.is("id")) => {
            return Err(MigrationError::UnknownArgument.into());
        }
        _ => return Err(arity_error),
    };
    if args[2].is("cancel") {
        return Ok(call
            .reply
            .flag(migrations.cancel(id, "user request", &mut parts)));
    }
    let tasks: Vec<_> = match id {
        Some(id) => migrations
            .tasks()
            .filter(|task| task.id().as_bytes() == id)
            .take(1)
            .collect(),
        None => migrations.tasks().collect(),
    };
    call.reply.array(tasks.len());
    tasks
        .into_iter()
        .for_each(|task| _ = task.write_status(call.reply));
    Ok(Replied)
}

pub fn syncslots(call: &mut ServerCall) -> Outcome {
    let (args, id, arity_error) = (call.args, call.id, call.arity_error());
    let (is_replayed, is_replica) = (call.is_replayed(), call.server.env().is_replica());
    let is_node = call.client().is_internal();
    let (migrations, mut parts) = call.server.migration_parts()?;
    if !is_replayed && (!is_node || is_replica) {
        parts.source.audience.clients.close_after_reply(id);
        return Err(MigrationError::OnlyFor(if is_node {
            "master"
        } else {
            "internal clients"
        })
        .into());
    }
    let may_become_channel =
        parts.source.audience.clients[id].role == Role::Normal && !parts.env.is_nested();
    match (&args[2].to_ascii_lowercase()[..], &args[3..]) {
        (b"conf", [_, _, ..]) => configure(call),
        (b"sync", [task, ranges @ ..]) if ranges.len() >= 2 && may_become_channel => {
            migrations.export(task, slots::ranges(ranges, arity_error)?, id, &mut parts)?;
            Ok(call.reply.status("RDBCHANNELSYNCSLOTS"))
        }
        // The reply comes when the snapshot begins.
        (b"rdbchannel", [task]) if may_become_channel => Ok(migrations
            .attach_snapshot_channel(task, id, &mut parts)
            .map(|()| Replied)?),
        (end @ (b"snapshot-eof" | b"stream-eof"), []) => {
            let line = if end == b"stream-eof" {
                Line::Main
            } else {
                Line::Snapshot
            };
            Ok(migrations
                .hear_of_end(id, line)
                .then_some(Replied)
                .ok_or(MigrationError::UnexpectedEnd)?)
        }
        // A reply would land among the writes that the target is sent.
        (b"ack", [state, offset]) => {
            if let Some((state, offset)) = State::named(state).zip(parse_u64(offset)) {
                migrations.hear_ack(id, state, offset, parts.env);
            }
            Ok(Replied)
        }
        (b"fail", [_]) => Ok(Replied),
        _ => Err(Error::Syntax),
    }
}

fn configure(call: &mut ServerCall) -> Outcome {
    let (pairs, []) = call.args[3..].as_chunks() else {
        return Err(call.arity_error());
    };
    let (migrations, mut parts) = call.server.migration_parts()?;
    for &[option, value] in pairs {
        match &option.to_ascii_lowercase()[..] {
            b"node-id" if value.len() != NodeId::BYTES => {
                return Err(MigrationError::NodeIdLength(value.len()).into());
            }
            b"node-id" => {
                let known = NodeId::parse(value)
                    .filter(|node| parts.cluster.topology().node(node).is_some());
                migrations.introduce(
                    call.id,
                    known.ok_or_else(|| MigrationError::NodeNotFound(echo(value)))?,
                    parts.source.audience.clients,
                );
            }
            b"slot-info" => {
                let (slot, keys) =
                    slot_info(value).ok_or_else(|| MigrationError::SlotInfo(echo(value)))?;
                if migrations.is_importing_through(call.id, slot) {
                    parts.source.keyspace.reserve_slot(slot, keys);
                }
            }
            b"asm-task" if !parts.env.is_replica() => {
                return Err(MigrationError::TaskOnPrimary.into());
            }
            b"asm-task" => {
                Migrations::keep_note(Some(String::from_utf8_lossy(value).into()), &mut parts)
            }
            b"capa" => {}
            _ => return Err(MigrationError::UnknownOption(echo(option)).into()),
        }
    }
    Ok(call.reply.ok())
}

/// `slot:keys:keys with deadlines`
fn slot_info(text: &[u8]) -> Option<(HashSlot, usize)> {
    let numbers: Option<Vec<_>> = text.split(|&byte| byte == b':').map(parse_u64).collect();
    let [slot, keys, _] = numbers?.try_into().ok()?;
    Some((HashSlot::new(slot as i64)?, keys as usize))
}

pub fn trimslots(call: &mut ServerCall) -> Outcome {
    let (args, arity_error, is_replayed) = (call.args, call.arity_error(), call.is_replayed());
    let (migrations, mut parts) = call.server.migration_parts()?;
    if !args[1].is("ranges") {
        return Err(MigrationError::RangesMissing.into());
    }
    if args[2].integer()?.checked_mul(2) != Some(args.len() as i64 - 3) {
        return Err(MigrationError::RangeCount.into());
    }
    let slots = slots::ranges(&args[3..], arity_error)?;
    if let Some(slot) = slots
        .iter()
        .find(|&slot| !is_replayed && parts.serves_or_imports(slot))
    {
        return Err(MigrationError::SlotIsServed(slot).into());
    }
    migrations.trim_on_request(&slots, &mut parts);
    call.with_doors(|call| call.propagate(args));
    Ok(call.reply.ok())
}

/// `AUTH "internal connection" secret`. No user can have that name.
pub fn log_in_as_node(call: &mut ServerCall) -> Outcome {
    let cluster = call
        .server
        .cluster
        .as_ref()
        .ok_or(MigrationError::InternalLoginWithoutCluster)?;
    let (secret, given) = (cluster.protocol().secret(), call.args[2]);
    // It takes as long whichever byte differs.
    let differences = secret.iter().zip(given).fold(0, |bits, (ours, theirs)| {
        std::hint::black_box(bits | (ours ^ theirs))
    });
    if given.len() != secret.len() || differences != 0 {
        return Err(MigrationError::InternalPassword.into());
    }
    let client = call.client();
    (client.user, client.authenticated) = (None, true);
    Ok(call.reply.ok())
}

/// DEBUG ASM-FAILPOINT. Two empty words clear it.
pub fn set_failpoint(call: &mut ServerCall) -> Outcome {
    let (channel, state) = (call.args[2], call.args[3]);
    call.server.migrations.failpoint = Failpoint::named(channel, state);
    if call.server.migrations.failpoint.is_none() && !(channel.is_empty() && state.is_empty()) {
        return Err(MigrationError::Failpoint.into());
    }
    Ok(call.reply.ok())
}

/// DEBUG REPL-PAUSE.
pub fn set_stop(call: &mut ServerCall) -> Outcome {
    call.server.debug_hooks().stops_before_streaming = match &*call.args[2].keyword() {
        "on-streaming-repl-buf" => true,
        "clear" => false,
        _ => return Err(call.subcommand_error()),
    };
    Ok(call.reply.ok())
}

/// DEBUG ASM-TRIM-METHOD.
pub fn set_trim_method(call: &mut ServerCall) -> Outcome {
    let method = match &call.args[2].to_ascii_lowercase()[..] {
        b"default" | b"bg" => TrimMethod::AsNeeded,
        b"active" => TrimMethod::Active,
        b"none" => TrimMethod::Never,
        _ => return Err(Error::Syntax),
    };
    let delay_us = call.args.get(3).map_or(Ok(0), |delay| delay.integer())?;
    let hooks = call.server.debug_hooks();
    (hooks.trim_method, hooks.trim_delay_us) = (method, delay_us);
    Ok(call.reply.ok())
}
