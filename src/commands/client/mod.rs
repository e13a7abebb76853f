//! CLIENT: a connection's own settings, and control over others.

mod others;
mod tracking;

use super::connection::label;
use super::prelude::*;
use crate::server::clients::{Redirection, ReplyMode};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "connection", category: Some(Category::Connection), commands: &[
    container("client", &[
        own("caching YES | NO", 3, tracking::caching)
            .about("Makes an exception from tracking for the next command."),
        own("capa capability [capability ...]", -3, capa).flags(&[AllowBusy])
            .about("From Valkey: with REDIRECT, a replica answers commands on keys with its primary's address."),
        own("getname", 2, getname)
            .about("Tells the connection's name."),
        own("getredir", 2, tracking::getredir)
            .about("Tells which client gets this one's invalidations."),
        own("id", 2, |call| Ok(call.reply.integer(call.id.number())))
            .about("Tells the connection's id."),
        own("info", 2, others::info).tips(&[UNSTABLE])
            .about("Describes this connection."),
        server_command("kill address | <<ID id | TYPE type | USER name | ADDR address | LADDR address | SKIPME <YES | NO> | MAXAGE seconds> ...>", -3, others::kill).flags(ADMIN)
            .about("Closes connections."),
        admin("list [TYPE type] [ID id [id ...]]", -2, others::list).tips(&[UNSTABLE])
            .about("Describes connections."),
        admin("no-evict ON | OFF", 3, no_evict)
            .about("Exempts the connection from maxmemory-clients."),
        own("no-touch ON | OFF", 3, no_touch)
            .about("Keeps the connection's commands from counting as uses of their keys."),
        admin("pause ms [WRITE | ALL]", -3, others::pause)
            .about("Holds back the commands of all clients, or their writes."),
        own("reply ON | OFF | SKIP", 3, reply)
            .about("Turns replies on or off."),
        own("setinfo LIB-NAME name | LIB-VER version", 4, setinfo).tips(&[TO_NODES, ALL_SUCCEED])
            .about("Records which library the client uses."),
        own("setname name", 3, setname).tips(&[TO_NODES, ALL_SUCCEED])
            .about("Names the connection."),
        own("tracking <ON | OFF> [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]", -3, tracking::tracking)
            .about("Asks to be told when cached keys change."),
        own("trackinginfo", 2, tracking::trackinginfo)
            .about("Describes the connection's tracking."),
        server_command("unblock id [TIMEOUT | ERROR]", -3, others::unblock).flags(ADMIN)
            .about("Ends another client's blocking command."),
        admin("unpause", 2, others::unpause)
            .about("Ends a pause."),
    ]).about("Manages connections."),
]};

const fn own(usage: &'static str, arity: isize, handler: ClientHandler) -> Command {
    client_command(usage, arity, handler).flags(&[NoScript, Loading, Stale])
}

const fn admin(usage: &'static str, arity: isize, handler: ClientHandler) -> Command {
    own(usage, arity, handler).flags(&[Admin])
}

/// Those that it does not know are for later servers.
fn capa(call: &mut ClientCall) -> Outcome {
    if call.args[2..].iter().any(|name| name.is("redirect"))
        && call.client().redirection == Redirection::None
    {
        call.client().redirection = Redirection::All;
    }
    Ok(call.reply.ok())
}

fn getname(call: &mut ClientCall) -> Outcome {
    let name = call.client().name().to_owned();
    Ok(call
        .reply
        .bulk_or_null(Some(name).filter(|name| !name.is_empty())))
}

fn setname(call: &mut ClientCall) -> Outcome {
    call.client().labels.get_or_insert_default().name = label(call.args[2], "Client names")?;
    Ok(call.reply.ok())
}

fn setinfo(call: &mut ClientCall) -> Outcome {
    let (attribute, value) = (call.args[2], call.args[3]);
    let labels = call.client().labels.get_or_insert_default();
    let field = match &*attribute.keyword() {
        "lib-name" => &mut labels.library_name,
        "lib-ver" => &mut labels.library_version,
        _ => return Err(AdminError::UnrecognizedOption(echo(attribute)).into()),
    };
    *field = label(value, &echo(attribute))?;
    Ok(call.reply.ok())
}

fn no_evict(call: &mut ClientCall) -> Outcome {
    call.client().no_evict = call.args[2].either("on", "off")?;
    Ok(call.reply.ok())
}

fn no_touch(call: &mut ClientCall) -> Outcome {
    call.client().no_touch = call.args[2].either("on", "off")?;
    Ok(call.reply.ok())
}

fn reply(call: &mut ClientCall) -> Outcome {
    call.client().reply_mode = match (&*call.args[2].keyword(), call.client().reply_mode) {
        ("on", _) => ReplyMode::On,
        ("off", _) | ("skip", ReplyMode::Off) => ReplyMode::Off,
        ("skip", _) => ReplyMode::SkipNext,
        _ => return Err(Error::Syntax),
    };
    Ok(call.reply.ok())
}
