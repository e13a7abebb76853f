//! EVAL and SCRIPT, and what they share with FCALL and FUNCTION.

mod functions;

use super::prelude::*;
use super::shared::is_async_flush;
use crate::error::ScriptError;
use crate::scripting::{self, Cache, Digest, Engine, Stay};
use crate::server::command::Flags;
use crate::server::scripts::ScriptKind;
use crate::server::{Client, Freeing, Server};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "scripting", category: Some(Category::Scripting), commands: &[
    writing("eval script numkeys [key ...] [arg ...]", eval).find_flags(eval_flags)
        .about("Runs a Lua script."),
    reading("eval_ro script numkeys [key ...] [arg ...]", eval).find_flags(eval_flags)
        .about("Runs a Lua script that may not write."),
    writing("evalsha sha1 numkeys [key ...] [arg ...]", evalsha).find_flags(evalsha_flags)
        .about("Runs a cached script."),
    reading("evalsha_ro sha1 numkeys [key ...] [arg ...]", evalsha).find_flags(evalsha_flags)
        .about("Runs a cached script that may not write."),
    writing("fcall function numkeys [key ...] [arg ...]", functions::fcall).find_flags(functions::fcall_flags)
        .about("Runs a function of a library."),
    reading("fcall_ro function numkeys [key ...] [arg ...]", functions::fcall).find_flags(functions::fcall_flags)
        .about("Runs a function that is flagged no-writes."),
    functions::ROW,
    container("script", &[
        server_command("debug YES | SYNC | NO", 3, debug).flags(&[NoScript])
            .about("Takes only NO: Aeon has no Lua debugger."),
        server_command("exists sha1 [sha1 ...]", -3, exists).flags(&[NoScript]).tips(&[TO_SHARDS, "response_policy:agg_logical_and"])
            .about("Tells which scripts are cached."),
        server_command("flush [ASYNC | SYNC]", -2, flush).flags(&[NoScript]).tips(&[TO_NODES, ALL_SUCCEED])
            .about("Empties the script cache."),
        server_command("kill", 2, |call| kill(call, ScriptKind::Eval)).flags(&[NoScript, AllowBusy]).tips(KILL_TIPS)
            .about("Stops the running script, unless it has written."),
        server_command("load script", 3, load).flags(&[NoScript, Stale]).tips(&[TO_NODES, ALL_SUCCEED])
            .about("Caches a script for good, and gives its SHA-1."),
        server_command("show sha1", 3, show).flags(&[NoScript, Stale])
            .about("From Valkey: gives the source of a cached script."),
    ]).about("Manages the script cache."),
]};

const RUNNING: &[Flag] = &[NoScript, Stale, SkipMonitor, NoMandatoryKeys, ScriptRunner];
const KILL_TIPS: &[&str] = &[TO_SHARDS, "response_policy:one_succeeded"];

const fn writing(usage: &'static str, handler: ServerHandler) -> Command {
    const KEYS: &[KeySpec] = &[counted_keys(2, &[Rw, Access, Update])];
    server_command(usage, -3, handler)
        .flags(RUNNING)
        .flags(&[MayReplicate])
        .keys(KEYS)
}

const fn reading(usage: &'static str, handler: ServerHandler) -> Command {
    const KEYS: &[KeySpec] = &[counted_keys(2, &[Ro, Access])];
    server_command(usage, -3, handler)
        .flags(RUNNING)
        .flags(&[ReadOnly])
        .keys(KEYS)
}

fn eval_flags(_: &Server, _: &Client, args: Args, own: Flags) -> Flags {
    match scripting::split_script(args[1]) {
        Ok((Some(flags), _)) => flags.for_command(own),
        _ => own,
    }
}

fn evalsha_flags(server: &Server, _: &Client, args: Args, own: Flags) -> Flags {
    let flags =
        Digest::parse(args[1]).and_then(|digest| Engine::of(server).cache.flags_of(&digest));
    flags.map_or(own, |flags| flags.for_command(own))
}

fn key_count(args: Args, count: i64) -> Result<usize, Error> {
    match usize::try_from(count) {
        Ok(count) if count <= args.len() - 3 => Ok(count),
        Ok(_) => Err(Error::MoreKeysThanArgs),
        Err(_) => Err(ScriptError::NegativeKeys.into()),
    }
}

fn eval(call: &mut ServerCall) -> Outcome {
    let (source, keys) = (call.args[1], key_count(call.args, call.args[2].integer()?)?);
    let digest = scripting::load_script(call.server, source, Stay::UntilEvicted)?;
    run_cached(call, &digest, keys)
}

fn evalsha(call: &mut ServerCall) -> Outcome {
    let digest = Digest::parse(call.args[1]).ok_or(ScriptError::NoScript)?;
    run_cached(
        call,
        &digest,
        key_count(call.args, call.args[2].integer()?)?,
    )
}

fn run_cached(call: &mut ServerCall, digest: &Digest, keys: usize) -> Outcome {
    let script = Engine::of_mut(call.server).cache.script(digest)?;
    scripting::run(call, &script, keys)
}

fn load(call: &mut ServerCall) -> Outcome {
    let source = call.args[2];
    let digest = scripting::load_script(call.server, source, Stay::UntilFlushed)?;
    Ok(call.reply.bulk(digest.0))
}

fn show(call: &mut ServerCall) -> Outcome {
    let source = Digest::parse(call.args[2])
        .and_then(|digest| Engine::of(call.server).cache.source(&digest));
    Ok(call.reply.bulk(source.ok_or(ScriptError::NoScript)?))
}

fn exists(call: &mut ServerCall) -> Outcome {
    let digests = &call.args[2..];
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let is_cached =
        |text| Digest::parse(text).is_some_and(|digest| Engine::of(server).cache.contains(&digest));
    Ok(digests.iter().fold(reply.array(digests.len()), |_, text| {
        reply.flag(is_cached(text))
    }))
}

fn flush(call: &mut ServerCall) -> Outcome {
    let lazy = is_async_flush(call, 2).or(Err(ScriptError::ScriptFlushMode))?;
    Cache::flush(call.server, Freeing::lazy_if(lazy));
    Ok(call.reply.ok())
}

fn debug(call: &mut ServerCall) -> Outcome {
    match &*call.args[2].keyword() {
        "no" => Ok(call.reply.ok()),
        "yes" | "sync" => Err(ScriptError::NoDebugger.into()),
        _ => Err(ScriptError::DebugMode.into()),
    }
}

fn kill(call: &mut ServerCall, kind: ScriptKind) -> Outcome {
    call.server.scripts.kill(kind)?;
    Ok(call.reply.ok())
}
