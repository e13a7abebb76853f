//! Commands about the server as a whole.

mod command_log;
mod config;
mod hotkeys;
mod introspection;
mod latency;
mod memory;

mod syntax;

use super::prelude::*;
use crate::config::{REDIS_VERSION, ShutdownFlags};
use crate::server::blocking::Wait;
use crate::server::clients::Role;
pub use config::rewrite as rewrite_config;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    command_log::ROW,
    config::ROW,
    hotkeys::ROW,
    introspection::ROW,
    latency::ROW,
    memory::ROW,
    command_log::SLOWLOG_ROW,
    server_command("info [section ...]", -1, info).flags(&[Loading, Stale]).acl(&[Category::Dangerous]).tips(&[UNSTABLE, TO_SHARDS, SPECIAL])
        .about("Reports the server's state and statistics."),
    client_command("lolwut [VERSION version]", -1, lolwut).flags(&[ReadOnly, Fast])
        .about("Names the version."),
    client_command("monitor", 1, monitor).flags(ADMIN)
        .about("Shows every command that the server runs."),
    server_command("shutdown [NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", -1, shutdown).flags(ADMIN).flags(&[NoMulti, AllowBusy])
        .about("Saves if so configured, and ends the server."),
    client_command("time", 1, time).flags(&[Loading, Stale, Fast]).tips(&[UNSTABLE])
        .about("Tells the server's time."),
]};

fn info(call: &mut ServerCall) -> Outcome {
    let sections = &call.args[1..];
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    Ok(reply.text(server.info(sections)))
}

fn lolwut(call: &mut ClientCall) -> Outcome {
    if let [_, option, version, ..] = call.args
        && option.is("version")
    {
        version.integer()?;
    }
    Ok(call.reply.text(format!(
        "Aeon {}, Redis ver. {REDIS_VERSION}\n",
        env!("CARGO_PKG_VERSION")
    )))
}

fn monitor(call: &mut ClientCall) -> Outcome {
    if !call.may_block() {
        return Err(Error::CannotWait("MONITOR", ""));
    }
    if call.client().role != Role::Normal {
        return Ok(Replied);
    }
    call.services.monitors.start(&mut call.clients[call.id]);
    Ok(call.reply.ok())
}

fn shutdown(call: &mut ServerCall) -> Outcome {
    let (mut flags, mut abort) = (ShutdownFlags::default(), false);
    for option in &call.args[1..] {
        match &*option.keyword() {
            "nosave" => flags.nosave = true,
            "save" => flags.save = true,
            "now" => flags.now = true,
            "force" => flags.force = true,
            "abort" => abort = true,
            _ => return Err(Error::Syntax),
        }
    }
    if (flags.save && flags.nosave) || (abort && flags != ShutdownFlags::default()) {
        return Err(Error::Syntax);
    }
    let server = &mut *call.server;
    if abort {
        if !server.is_shutting_down() {
            return Err(AdminError::NoShutdown.into());
        }
        server.cancel_shutdown();
        log::info!("Shutdown manually aborted.");
        return Ok(call.reply.ok());
    }
    // A snapshot now would hold half of what the script does.
    if let Some(killer) = server.scripts.busy_with().filter(|_| !flags.nosave) {
        return Err(Error::Busy(killer));
    }
    server.shut_down(flags)?;
    Ok(call.block(Wait::Shutdown, None))
}

fn time(call: &mut ClientCall) -> Outcome {
    let now_us = if call.env.is_nested() {
        call.now().0 * 1000
    } else {
        call.env.clock.unix_us()
    };
    Ok(call
        .reply
        .bulks([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string())))
}
