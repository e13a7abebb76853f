//! FCALL and FUNCTION.

use super::{KILL_TIPS, key_count, kill};
use crate::commands::prelude::*;
use crate::commands::shared::{is_async_flush, optional};
use crate::error::ScriptError;
use crate::persistence::rdb;
use crate::scripting::{self, Catalog, Engine, Library, Policy};
use crate::server::command::Flags;
use crate::server::scripts::ScriptKind;
use crate::server::{Client, Freeing, Server};
use crate::text::glob_match_nocase;

#[rustfmt::skip]
pub const ROW: Command = container("function", &[
    server_command("delete library", 3, delete).flags(&[Write, NoScript]).tips(CHANGE_TIPS)
        .about("Removes a library and its functions."),
    server_command("dump", 2, dump).flags(&[NoScript])
        .about("Gives all libraries as a payload for FUNCTION RESTORE."),
    server_command("flush [ASYNC | SYNC]", -2, flush).flags(&[Write, NoScript]).tips(CHANGE_TIPS)
        .about("Removes all libraries."),
    server_command("kill", 2, |call| kill(call, ScriptKind::Function)).flags(&[NoScript, AllowBusy]).tips(KILL_TIPS)
        .about("Stops the running function, unless it has written."),
    server_command("list [LIBRARYNAME pattern] [WITHCODE]", -2, list).flags(&[NoScript]).tips(&[UNORDERED])
        .about("Describes the libraries and their functions."),
    server_command("load [REPLACE] code", -3, load).flags(&[Write, DenyOom, NoScript]).tips(CHANGE_TIPS)
        .about("Adds a library."),
    server_command("restore payload [FLUSH | APPEND | REPLACE]", -3, restore).flags(&[Write, DenyOom, NoScript]).tips(CHANGE_TIPS)
        .about("Adds the libraries of a payload."),
    server_command("stats", 2, stats).flags(&[NoScript, AllowBusy]).tips(&[UNSTABLE, TO_SHARDS, SPECIAL])
        .about("Tells which function is running, and how many there are."),
]).about("Manages function libraries.");

const CHANGE_TIPS: &[&str] = &[TO_SHARDS, ALL_SUCCEED];

pub fn fcall_flags(server: &Server, _: &Client, args: Args, own: Flags) -> Flags {
    let flags = Engine::of(server).catalog.flags_of(args[1]);
    flags.map_or(own, |flags| flags.for_command(own))
}

pub fn fcall(call: &mut ServerCall) -> Outcome {
    let args = call.args;
    let script = Engine::of_mut(call.server).catalog.script(args[1])?;
    let keys = key_count(args, args[2].integer().or(Err(ScriptError::KeyCount))?)?;
    scripting::run(call, &script, keys)
}

/// Libraries are saved and replicated like keys.
fn record_change(call: &mut ServerCall) {
    call.with_doors(|call| {
        call.db.count_changes(1);
        call.propagate(&[&[&b"FUNCTION"[..]], &call.args[1..]].concat());
    });
}

fn load(call: &mut ServerCall) -> Outcome {
    let (options, source) = (
        &call.args[2..call.args.len() - 1],
        call.args[call.args.len() - 1],
    );
    if let Some(unknown) = options.iter().find(|option| !option.is("replace")) {
        return Err(ScriptError::LoadOption(echo(unknown)).into());
    }
    let policy = if options.is_empty() {
        Policy::Append
    } else {
        Policy::Replace
    };
    let replayed = call.is_replayed();
    let name = scripting::load_library(call.server, source, policy, replayed)?;
    record_change(call);
    Ok(call.reply.bulk(name))
}

fn delete(call: &mut ServerCall) -> Outcome {
    let name = str::from_utf8(call.args[2]).unwrap_or_default();
    if !Engine::of_mut(call.server).catalog.delete(name) {
        return Err(ScriptError::NoLibrary.into());
    }
    record_change(call);
    Ok(call.reply.ok())
}

fn flush(call: &mut ServerCall) -> Outcome {
    optional(call, 2)?;
    let lazy = is_async_flush(call, 2).or(Err(ScriptError::FunctionFlushMode))?;
    Catalog::flush(call.server, Freeing::lazy_if(lazy));
    record_change(call);
    Ok(call.reply.ok())
}

fn dump(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let sources: Vec<_> = Engine::of(server)
        .catalog
        .libraries()
        .map(|library| &*library.source)
        .collect();
    Ok(reply.bulk(rdb::dump_functions(
        &sources,
        server.env().config.rdbcompression,
    )))
}

fn restore(call: &mut ServerCall) -> Outcome {
    let policy = match optional(call, 3)?.map(Arg::keyword).as_deref() {
        None | Some("append") => Policy::Append,
        Some("replace") => Policy::Replace,
        Some("flush") => Policy::Flush,
        Some(_) => return Err(ScriptError::RestorePolicy.into()),
    };
    let sources = rdb::restore_functions(call.args[2])
        .map_err(|error| ScriptError::Payload(error.to_string()))?;
    let replayed = call.is_replayed();
    scripting::restore_libraries(call.server, &sources, policy, replayed)?;
    record_change(call);
    Ok(call.reply.ok())
}

fn list(call: &mut ServerCall) -> Outcome {
    let (mut pattern, mut with_code) = (None, false);
    let mut options = Options::new(&call.args[2..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "withcode" if !with_code => with_code = true,
            "libraryname" if pattern.is_none() => {
                pattern = Some(options.value().or(Err(ScriptError::ListPattern))?)
            }
            _ => return Err(ScriptError::ListOption(echo(options.as_written())).into()),
        }
    }
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let start = reply.begin();
    let libraries = Engine::of(server).catalog.libraries();
    let wanted = libraries.filter(|library| {
        pattern.is_none_or(|pattern| glob_match_nocase(pattern, library.name.as_bytes()))
    });
    let len = wanted
        .map(|library| describe(reply, library, with_code))
        .count();
    Ok(reply.finish_array(start, len))
}

fn describe(reply: &mut Reply, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    reply.field("library_name").bulk(&library.name);
    reply.field("engine").bulk("LUA");
    reply.field("functions").array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        reply.field("name").bulk(&function.name);
        reply
            .field("description")
            .bulk_or_null(function.description.as_ref());
        reply.field("flags").set(function.flags.names().count());
        function
            .flags
            .names()
            .for_each(|name| _ = reply.status(name));
    }
    if with_code {
        reply.field("library_code").bulk(&library.source);
    }
}

fn stats(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    reply.map(2);
    reply.field("running_script");
    match server.scripts.busy() {
        None => reply.null(),
        Some(busy) if busy.kind == ScriptKind::Eval => return Err(Error::Busy(busy.kind.killer())),
        Some(busy) => {
            reply.map(3);
            reply.field("name").bulk(&busy.name);
            reply.field("command").bulks(busy.request.to_args());
            reply
                .field("duration_ms")
                .integer((server.env().clock.live_uptime_us() - busy.started_us) / 1000)
        }
    };
    let catalog = &Engine::of(server).catalog;
    reply.field("engines").map(1);
    reply.field("LUA").map(2);
    reply
        .field("libraries_count")
        .integer(catalog.libraries().len());
    Ok(reply
        .field("functions_count")
        .integer(catalog.function_count()))
}
