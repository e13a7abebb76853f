//! The handshake and the small talk of a connection.

use super::keyspace::database_index;
use super::prelude::*;
use crate::config::REDIS_VERSION;
use crate::resp::Protocol;
use crate::server::clients::Role;
use crate::server::clients::acl::DEFAULT_NAME;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "connection", category: Some(Category::Connection), commands: &[
    server_command("auth [username] password", -2, auth).flags(BEFORE_AUTH).secrets(|_, index| index > 0)
        .about("Logs in."),
    client_command("echo message", 2, |call| Ok(call.reply.bulk(call.args[1]))).flags(&[Loading, Stale, Fast])
        .about("Returns its argument."),
    client_command("hello [protover [AUTH username password] [SETNAME name]]", -1, hello).flags(BEFORE_AUTH).secrets(follows_auth)
        .about("Chooses the protocol, and describes the server."),
    client_command("ping [message]", -1, ping).flags(&[Fast, WhileSubscribed]).tips(&[TO_SHARDS, ALL_SUCCEED])
        .about("Tests the connection."),
    client_command("quit", -1, quit).flags(BEFORE_AUTH).flags(&[NotQueued, WhileSubscribed])
        .about("Closes the connection."),
    client_command("reset", 1, reset).flags(BEFORE_AUTH).flags(&[NotQueued, WhileSubscribed])
        .about("Puts the connection back as it was when new."),
    client_command("select index", 2, select).flags(&[Loading, Stale, Fast])
        .about("Switches to another database."),
]};

const BEFORE_AUTH: &[Flag] = &[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy];

fn follows_auth(args: Args, index: usize) -> bool {
    args[..index]
        .iter()
        .skip(2)
        .rev()
        .take(2)
        .any(|word| word.is("auth"))
}

/// A name that can stand in CLIENT LIST without breaking its format.
pub fn label(text: &[u8], what: &str) -> Result<String, AdminError> {
    let printable = text.iter().all(u8::is_ascii_graphic);
    printable
        .then(|| String::from_utf8_lossy(text).into_owned())
        .ok_or_else(|| AdminError::NotAName(what.to_owned()))
}

fn auth(call: &mut ServerCall) -> Outcome {
    match call.args[1..] {
        [b"internal connection", _] => super::cluster::migration::log_in_as_node(call),
        _ => call.with_clients(log_in),
    }
}

fn log_in(call: &mut ClientCall) -> Outcome {
    let (name, password) = match call.args[1..] {
        [_] if call.services.acl.default_user().borrow().nopass => {
            return Err(AdminError::NoPasswordSet.into());
        }
        [password] => (DEFAULT_NAME, password),
        [name, password] => (name, password),
        _ => return Err(Error::Syntax),
    };
    call.services
        .acl
        .log_in(name, password, call.id, call.clients, call.env)?;
    Ok(call.reply.ok())
}

fn hello(call: &mut ClientCall) -> Outcome {
    let protocol = match call.args.get(1).map(|version| version.integer()) {
        None => call.reply.protocol,
        Some(Ok(2)) => Protocol::Resp2,
        Some(Ok(3)) => Protocol::Resp3,
        Some(Ok(_)) => return Err(AdminError::ProtocolVersion.into()),
        Some(Err(_)) => return Err(AdminError::ProtocolNotInteger.into()),
    };
    let (mut credentials, mut name) = (None, None);
    let mut options = Options::new(call.args.get(2..).unwrap_or_default());
    while let Some(option) = options.keyword() {
        match (&*option, options.rest().len()) {
            ("auth", 2..) => credentials = Some((options.value()?, options.value()?)),
            ("setname", 1..) => name = Some(label(options.value()?, "Client names")?),
            _ => return Err(AdminError::HelloOption(echo(options.as_written())).into()),
        }
    }
    let id = call.id;
    if let Some((user, password)) = credentials {
        call.services
            .acl
            .log_in(user, password, id, call.clients, call.env)?;
    }
    if call.clients.needs_auth(&call.clients[id]) {
        return Err(AdminError::HelloWithoutAuth.into());
    }
    let role = if call.env.is_replica() {
        "replica"
    } else {
        "master"
    };
    if let Some(name) = name {
        call.client().labels.get_or_insert_default().name = name;
    }
    call.set_protocol(protocol);
    let zone = &call.env.config.availability_zone;
    call.reply.map(7 + usize::from(!zone.is_empty()));
    call.reply.field("server").bulk("redis");
    call.reply.field("version").bulk(REDIS_VERSION);
    call.reply.field("proto").integer(protocol as u8);
    call.reply.field("id").integer(id.number());
    call.reply.field("mode").bulk(call.env.config.mode());
    call.reply.field("role").bulk(role);
    super::modules::write_list(call.reply.field("modules"));
    if !zone.is_empty() {
        call.reply.field("availability_zone").bulk(zone);
    }
    Ok(Replied)
}

fn ping(call: &mut ClientCall) -> Outcome {
    let as_message = call.client().is_subscribed() && !call.reply.is_resp3();
    match call.args[1..] {
        [] if as_message => Ok(call.reply.bulks(["pong", ""])),
        [text] if as_message => Ok(call.reply.bulks([b"pong", text])),
        [] => Ok(call.reply.raw(b"+PONG\r\n")),
        [text] => Ok(call.reply.bulk(text)),
        _ => Err(call.arity_error()),
    }
}

fn quit(call: &mut ClientCall) -> Outcome {
    let id = call.id;
    call.clients.close_after_reply(id);
    Ok(call.reply.ok())
}

fn reset(call: &mut ClientCall) -> Outcome {
    if !matches!(call.client().role, Role::Normal | Role::Monitor) {
        return Err(AdminError::ResetSpecialClient.into());
    }
    let id = call.id;
    call.services.reset(&mut call.clients[id]);
    call.clients.log_out(id);
    call.set_protocol(Protocol::Resp2);
    Ok(call.reply.status("RESET"))
}

fn select(call: &mut ClientCall) -> Outcome {
    let index = call.args[1].small_integer()?;
    if index != 0 {
        call.refuse_in_cluster(ClusterError::OneDatabase("SELECT"))?;
    }
    call.client().db = database_index(call, index)?;
    Ok(call.reply.ok())
}
