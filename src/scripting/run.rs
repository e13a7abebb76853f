//! One call of a script or a function, from its arguments to its reply.

use std::borrow::Cow;
use std::rc::Rc;

use super::header::ScriptFlags;
use super::lua::{Lua, Result, Slot, Type, Vm, until_nul};
use super::session::{Run, Session};
use super::{convert, sandbox};
use crate::error::{ClusterError, Error, ScriptError, echo};
use crate::resp::{Protocol, Replied, Reply};
use crate::server::command::Flag;
use crate::server::scripts::{ScriptKind, ScriptRules};
use crate::server::{Args, Outcome, ServerCall, Targets};

const KILLED: &str = "ERR Script killed by user with SCRIPT KILL...";

pub struct Script<'a> {
    pub(super) vm: Rc<Vm>,
    pub(super) function: Slot,
    pub(super) kind: ScriptKind,
    pub(super) name: Cow<'a, [u8]>,
    /// `None` for a script with no `#!` line, whose commands are checked as they come.
    pub(super) flags: Option<ScriptFlags>,
}

/// The request's arguments after the third are `key_count` keys, then the rest.
pub fn run(call: &mut ServerCall, script: &Script, key_count: usize) -> Outcome {
    let (request, command, caller, replayed) =
        (call.args, call.command, call.id, call.is_replayed());
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let asked_read_only = command.flags.has(Flag::ReadOnly);
    // A script with flags was admitted by them.
    match script.flags {
        None if !replayed && server.replication.is_stale(server.env()) => {
            return Err(Error::StaleReplica);
        }
        Some(flags) if flags.writes() && asked_read_only => {
            return Err(ScriptError::WritingScript.into());
        }
        Some(flags) if flags.refuses_cluster() => server
            .env()
            .refuse_in_cluster(ClusterError::NoClusterScript)?,
        _ => {}
    }
    let client = server.begin_script(caller);
    let read_only = asked_read_only || script.flags.is_some_and(|flags| !flags.writes());
    let run = Run {
        script,
        request,
        rules: ScriptRules {
            client,
            read_only,
            allows_oom: script.flags.is_some_and(|flags| flags.allows_oom()),
            crosses_slots: script.flags.is_none_or(ScriptFlags::crosses_slots),
            replayed,
            wrote: false,
            targets: Targets::default(),
        },
        protocol: Protocol::Resp2,
    };
    let (keys, args) = request[3..].split_at(key_count);
    let start = reply.len();

    let mut session = Session::running(server, run);
    let outcome = script.vm.protect(&mut session, |lua| {
        call_and_reply(lua, script, keys, args, reply)
    });
    let killed = session.is_stopped();
    server.end_script(client);

    let failed = match outcome {
        Ok(failed) => failed,
        Err(_) if killed => {
            reply.truncate(start);
            convert::write_error(server, reply, KILLED.as_bytes(), false);
            true
        }
        Err(message) => return Err(ScriptError::Aborted(echo(&script.name), message).into()),
    };
    if failed {
        server.stats.count_failure(command);
    }
    Ok(Replied)
}

/// Returns whether the reply is an error.
fn call_and_reply(
    lua: Lua,
    script: &Script,
    keys: Args,
    args: Args,
    reply: &mut Reply,
) -> Result<bool> {
    sandbox::push_error_handler(lua);
    lua.push_kept(script.function);
    for strings in [keys, args] {
        lua.push_table(strings.len(), 0);
        for (position, &string) in (1..).zip(strings) {
            lua.tick(4)?;
            lua.push_string(string);
            lua.set_item(-2, position);
        }
    }
    if script.kind == ScriptKind::Eval {
        sandbox::set_keys_and_argv(lua)?;
    }
    let succeeded = lua.try_call(lua.top() - 2, 1, 1);
    if succeeded && !lua.with_session(|session| session.is_stopped()) {
        let start = reply.len();
        convert::write_reply(lua, reply)?;
        return Ok(reply.since(start).starts_with(b"-"));
    }
    write_failure(lua, script, reply)?;
    Ok(true)
}

/// The value on top is what [`describe_error`] made, unless Lua could not call it.
#[cold]
fn write_failure(lua: Lua, script: &Script, reply: &mut Reply) -> Result {
    let (failure, killed) = (lua.top(), lua.with_session(|session| session.is_stopped()));
    if lua.type_of(failure) != Type::Table {
        return Err(lua.raised());
    }
    let message = lua.get_string_field(failure, "err");
    let location = lua.get_string_field(failure, "location");
    let counted = convert::is_counted(lua, failure);
    lua.with_session(|session| {
        let mut text = if killed {
            KILLED.as_bytes()
        } else {
            until_nul(message.as_deref().unwrap_or(b"ERR unknown error"))
        }
        .to_vec();
        if let Some(location) = location.as_deref() {
            text.extend([b" script: ", &*script.name, b", on ", location, b"."].concat());
        }
        convert::write_error(session.server, reply, &text, counted);
    });
    Ok(())
}

/// The handler of errors that a script does not catch. It notes where they were raised.
pub fn describe_error(lua: Lua) -> Result<i32> {
    let origin = lua.error_origin();
    lua.push_table(0, 3);
    if lua.type_of(1) == Type::Table {
        for field in ["err", convert::COUNTED] {
            lua.get_field(1, field);
            lua.set_field(2, field);
        }
    } else {
        sandbox::push_global(lua, "tostring");
        lua.push_copy(1);
        lua.call(1, 1)?;
        lua.prefix("ERR ")?;
        lua.set_field(2, "err");
    }
    if let Some(location) = origin {
        lua.push_string(location);
        lua.set_field(2, "location");
    }
    Ok(1)
}
