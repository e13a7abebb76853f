//! DEBUG: hooks for tests and for looking inside. Each does what it says; those of Redis's that
//! concern internals Aeon does not have are unknown here.

mod collections;
mod digest;
mod persistence;

use std::ops::RangeInclusive;
use std::time::Duration;

use log::warn;

use super::cluster::{debug as bus, migration};
use super::prelude::*;
use super::server::rewrite_config;
use crate::server::Deadline;
use crate::server::env::DebugHooks;
use crate::sys::signals;
use crate::text::{glob_match, parse_f64};
use digest::Digest;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    server_command("debug subcommand [arg ...]", -2, debug).flags(ADMIN).flags(&[Protected])
        .about("Hooks for tests; DEBUG HELP lists them."),
]};

/// Not a row of the command table, because Redis shows DEBUG to COMMAND and ACL as one command.
struct Hook {
    usage: &'static str,
    /// How many arguments follow the name.
    arguments: RangeInclusive<usize>,
    handler: ServerHandler,
    summary: &'static str,
}

const fn hook(
    usage: &'static str,
    arguments: RangeInclusive<usize>,
    handler: ServerHandler,
    summary: &'static str,
) -> Hook {
    Hook {
        usage,
        arguments,
        handler,
        summary,
    }
}

#[rustfmt::skip]
const HOOKS: &[Hook] = &[
    hook("aof-flush-sleep microseconds", 1..=1, persistence::delay_aof_flush, "Delays each write to the AOF."),
    hook("asm-failpoint channel state", 2..=2, migration::set_failpoint, "Breaks a channel of a slot migration in this state; two empty words clear that."),
    hook("asm-trim-method <DEFAULT | BG | ACTIVE | NONE> [microseconds]", 1..=2, migration::set_trim_method, "Has trimmed slots walked through key by key, with this delay for each, or left in place."),
    hook("assert", 0..=0, |_| panic!("ASSERTION FAILED: DEBUG ASSERT"), "Crashes the server by a failed assertion."),
    hook("change-repl-id", 0..=0, persistence::change_replication_id, "Starts a new replication history."),
    hook("clusterlink KILL <TO | FROM | ALL> node-id", 3..=3, bus::kill_links, "Closes links of the cluster bus."),
    hook("compact-everything 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.compacts_everything = on), "Has compaction move every block, between any two turns of clients."),
    hook("config-rewrite-force-all", 0..=0, |call| rewrite_config(call, true), "CONFIG REWRITE that also writes the settings left at their defaults."),
    hook("digest", 0..=0, digest, "Gives a digest of the whole dataset."),
    hook("digest-value [key ...]", 0..=usize::MAX, digest_value, "Gives a digest of each key's value."),
    hook("drop-cluster-packet-filter type", 1..=1, bus::drop_messages, "Ignores the messages of one type on the cluster bus; -1 is none."),
    hook("error text", 1..=1, |call| Ok(call.reply.error(call.args[2])), "Replies with this error."),
    hook("help", 0..=0, help, "Lists the subcommands."),
    hook("internal_secret", 0..=0, bus::digest_of_secret, "Gives a digest of the secret that the nodes of the cluster share."),
    hook("listpack key", 1..=1, |call| call.with_doors(collections::log_listpack), "Writes the elements of a key's listpack to the log."),
    hook("loadaof", 0..=0, persistence::load_aof, "Empties the server and replays the AOF."),
    hook("log text", 1..=1, log, "Writes a line to the log."),
    hook("object key", 1..=2, object, "Describes how a key is stored."),
    hook("panic", 0..=0, |_| panic!("DEBUG PANIC"), "Crashes the server by a panic."),
    hook("pause-cron 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.pauses_cron = on), "Stops or resumes the cron."),
    hook("populate count [prefix] [size]", 1..=3, |call| call.with_doors(populate), "Creates that many string keys, leaving existing ones alone."),
    hook("protocol type", 1..=1, protocol, "Replies with an example of a RESP type."),
    hook("quicklist-packed-threshold size", 1..=1, |call| call.with_doors(collections::packed_threshold), "Gives list elements of this size or more a chunk of their own; 0 resets."),
    hook("reload [NOSAVE] [NOFLUSH] [MERGE]", 0..=3, persistence::reload, "Saves a snapshot and loads it."),
    hook("repl-pause <ON-STREAMING-REPL-BUF | CLEAR>", 1..=1, migration::set_stop, "Stops the process when an import of slots has loaded its snapshot."),
    hook("replicate command [arg ...]", 1..=usize::MAX, persistence::replicate, "Sends a command to replicas without running it."),
    hook("replybuffer RESIZING <0 | 1>", 2..=2, reply_buffers, "Stops or resumes the cron's release of spare reply buffers."),
    hook("segfault", 0..=0, segfault, "Crashes the server by SIGSEGV."),
    hook("set-active-expire 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.pauses_expiry = !on), "Stops or resumes active expiry."),
    hook("set-allow-access-expired 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.shows_expired = on), "Lets commands find keys and fields whose deadlines have passed."),
    hook("set-disable-deny-scripts 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.scripts_call_anything = on), "Lets scripts call DEBUG, and read CLIENT, CONFIG and ROLE."),
    hook("set-skip-checksum-validation 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.skips_checksums = on), "Accepts snapshots and payloads whatever their checksum."),
    hook("sleep seconds", 1..=1, sleep, "Holds up the server."),
    hook("snapshot-in-steps 0 | 1", 1..=1, |call| switch(call, |hooks, on| hooks.snapshots_in_steps = on), "Has a snapshot without fork take only its smallest step after each turn of a client."),
    hook("stringmatch-len", 0..=0, match_random_patterns, "Matches a million random patterns, to show that none crashes."),
];

impl Hook {
    fn name_and_syntax(&self) -> (&'static str, &'static str) {
        self.usage.split_once(' ').unwrap_or((self.usage, ""))
    }

    fn fits(&self, args: Args) -> bool {
        args[1].is(self.name_and_syntax().0) && self.arguments.contains(&(args.len() - 2))
    }
}

fn debug(call: &mut ServerCall) -> Outcome {
    match HOOKS.iter().find(|hook| hook.fits(call.args)) {
        Some(hook) => (hook.handler)(call),
        None => Err(call.subcommand_error()),
    }
}

fn help(call: &mut ServerCall) -> Outcome {
    Ok(call.reply.help(
        "debug",
        HOOKS.iter().map(|hook| {
            let (name, syntax) = hook.name_and_syntax();
            (name, syntax, hook.summary)
        }),
    ))
}

fn switch(call: &mut ServerCall, set: fn(&mut DebugHooks, bool)) -> Outcome {
    set(
        call.server.debug_hooks(),
        call.args[2].integer().is_ok_and(|number| number != 0),
    );
    Ok(call.reply.ok())
}

fn digest(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    Ok(reply.status(Digest::of_dataset(server.keyspace.dbs()).to_hex()))
}

/// These look past the doors, so that they show keys that have expired but are still stored.
fn digest_value(call: &mut ServerCall) -> Outcome {
    let (keys, db) = (&call.args[2..], call.client().db);
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    reply.array(keys.len());
    for key in keys {
        let entry = server.keyspace.dbs()[db].entries().get(key);
        reply.status(
            entry
                .into_iter()
                .fold(Digest::default(), Digest::with_value)
                .to_hex(),
        );
    }
    Ok(Replied)
}

fn object(call: &mut ServerCall) -> Outcome {
    let (key, db, now) = (
        call.args[2],
        call.client().db,
        call.server.env().clock.steady(),
    );
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let entry = server.keyspace.dbs()[db]
        .entries()
        .get(key)
        .ok_or(Error::NoSuchKey)?;
    let (address, encoding, idle) = (
        entry.key().as_ptr(),
        entry.encoding(),
        entry.access().idle_seconds(now),
    );
    let length = crate::persistence::rdb::serialized_len(
        entry.content(),
        server.env().config.rdbcompression,
    );
    let lru = entry.access().bits();
    Ok(reply.status(format!(
        "Value at:{address:p} refcount:1 encoding:{encoding} serializedlength:{length} lru:{lru} lru_seconds_idle:{idle}"
    )))
}

fn log(call: &mut ServerCall) -> Outcome {
    warn!("DEBUG LOG: {}", String::from_utf8_lossy(call.args[2]));
    Ok(call.reply.ok())
}

fn populate(call: &mut Call) -> Outcome {
    let (count, prefix) = (
        call.args[2].count()?,
        call.args.get(3).copied().unwrap_or(b"key"),
    );
    let size = call
        .args
        .get(4)
        .map(|size| size.count())
        .transpose()?
        .filter(|&size| size > 0);
    if size.is_some_and(|size| size as u64 > call.max_string_bytes()) {
        return Err(Error::StringTooLong);
    }
    let mut digits = itoa::Buffer::new();
    for number in 0..count {
        let number = digits.format(number).as_bytes();
        let (key, mut value) = (
            [prefix, b":", number].concat(),
            [b"value:", number].concat(),
        );
        value.resize(size.unwrap_or(value.len()), 0);
        let mut slot = call.db.slot(&key);
        if !slot.is_occupied() {
            slot.set_string(&value, Deadline::Clear, Event::string("set"));
        }
    }
    call.propagate_nothing();
    Ok(call.reply.ok())
}

fn protocol(call: &mut ServerCall) -> Outcome {
    let (id, resp3, reply) = (call.id, call.reply.is_resp3(), &mut *call.reply);
    let count_to_three =
        |reply: &mut Reply| (0..3).fold(Replied, |_, number| reply.integer(number));
    Ok(match &*call.args[2].keyword() {
        "string" => reply.bulk("Hello World"),
        "integer" => reply.integer(12345),
        "double" => reply.double_text("3.141"),
        "bignum" => reply.big_number("1234567999999999999999999999999999999"),
        "null" => reply.null(),
        "true" => reply.boolean(true),
        "false" => reply.boolean(false),
        "verbatim" => reply.text("This is a verbatim\nstring"),
        "array" => {
            reply.array(3);
            count_to_three(reply)
        }
        "set" => {
            reply.set(3);
            count_to_three(reply)
        }
        "map" => (0..3).fold(reply.map(3), |_, number| {
            reply.integer(number);
            reply.boolean(number == 1)
        }),
        "attrib" => {
            if resp3 {
                reply.raw(b"|1\r\n$14\r\nkey-popularity\r\n*2\r\n$7\r\nkey:123\r\n:90\r\n");
            }
            reply.bulk("Some real reply following the attribute")
        }
        "push" if resp3 => {
            let (_, audience) = call.server.keys();
            audience.clients.send(id, audience.env, |push| {
                push.raw(b">2\r\n$17\r\nserver-cpu-usage\r\n:42\r\n")
            });
            call.reply.bulk("Some real reply following the push reply")
        }
        "push" => return Err(AdminError::NeedsResp3.into()),
        _ => return Err(AdminError::ProtocolTypeName.into()),
    })
}

fn reply_buffers(call: &mut ServerCall) -> Outcome {
    if !call.args[2].is("resizing") {
        return Err(call.subcommand_error());
    }
    call.server.debug_hooks().keeps_reply_buffers = call.args[3].integer()? == 0;
    Ok(call.reply.ok())
}

fn segfault(call: &mut ServerCall) -> Outcome {
    signals::raise_segfault();
    Ok(call.reply.ok())
}

fn sleep(call: &mut ServerCall) -> Outcome {
    let seconds = parse_f64(call.args[2]).unwrap_or(0.0);
    std::thread::sleep(Duration::try_from_secs_f64(seconds).unwrap_or_default());
    Ok(call.reply.ok())
}

fn match_random_patterns(call: &mut ServerCall) -> Outcome {
    for _ in 0..1_000_000 {
        let [pattern, text] =
            rand::random::<[[u8; 32]; 2]>().map(|bytes| bytes.map(|byte| byte % 128));
        std::hint::black_box(glob_match(
            &pattern[..usize::from(text[0] % 32)],
            &text[..usize::from(pattern[0] % 32)],
        ));
    }
    Ok(call
        .reply
        .status("Apparently Redis did not crash: test passed"))
}
