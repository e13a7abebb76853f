//! ACL: managing users.

use log::warn;

use super::prelude::*;
use super::shared::optional;
use crate::server::acl::{DEFAULT_NAME, Denial, Selector};
use crate::sys::cause;
use crate::text::hex;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    container("acl", &[
        command("cat [category]", -2, cat).flags(ANYONE)
            .about("Lists the categories, or the commands in one."),
        command("deluser name [name ...]", -3, deluser).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED]).secrets(all_arguments)
            .about("Removes users and closes their connections."),
        command("dryrun name command [arg ...]", -4, dryrun).flags(ADMIN)
            .about("Tells whether a user may run a command."),
        command("genpass [bits]", -2, genpass).flags(ANYONE)
            .about("Makes up a strong password."),
        command("getuser name", 3, getuser).flags(ADMIN).secrets(all_arguments)
            .about("Describes a user."),
        command("list", 2, list).flags(ADMIN)
            .about("Lists the users with their rules."),
        command("load", 2, load).flags(ADMIN)
            .about("Replaces the users by those of the ACL file."),
        command("log [count | RESET]", -2, log).flags(ADMIN)
            .about("Lists recent denials."),
        command("save", 2, save).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED])
            .about("Writes the users to the ACL file."),
        command("setuser name [rule ...]", -3, setuser).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED]).secrets(all_arguments)
            .about("Creates or changes a user."),
        command("users", 2, users).flags(ADMIN)
            .about("Lists the names of the users."),
        command("whoami", 2, whoami).flags(ANYONE)
            .about("Names the connection's user."),
    ]).about("Manages users and their permissions."),
]};

const ANYONE: &[Flag] = &[NoScript, Loading, Stale];

fn all_arguments(_: Args, index: usize) -> bool {
    index > 1
}

fn cat(call: &mut Call) -> Outcome {
    let Some(name) = optional(call, 2)? else {
        return Ok(call
            .reply
            .bulks(Category::ALL.iter().map(|category| category.name())));
    };
    let category = Category::named(name).ok_or_else(|| AdminError::UnknownCategory(echo(name)))?;
    let (server, reply) = call.parts();
    let members = server
        .commands
        .all()
        .iter()
        .filter(|command| command.categories.has(category));
    Ok(reply.bulks(members.map(|command| command.name)))
}

fn setuser(call: &mut Call) -> Outcome {
    let args = call.args;
    call.server().set_user(args[2], &args[3..])?;
    Ok(call.reply.ok())
}

fn deluser(call: &mut Call) -> Outcome {
    let names = &call.args[2..];
    if names.contains(&DEFAULT_NAME) {
        return Err(AdminError::DefaultUserRemoval.into());
    }
    let removed = names
        .iter()
        .filter(|name| call.server().remove_user(name))
        .count();
    Ok(call.reply.integer(removed))
}

fn describe_selector(reply: &mut Reply, selector: &Selector) {
    reply.field("commands").bulk(selector.describe_commands());
    reply.field("keys").bulk(selector.describe_keys());
    reply.field("channels").bulk(selector.describe_channels());
}

fn getuser(call: &mut Call) -> Outcome {
    let name = call.args[2];
    let (server, reply) = call.parts();
    let Some(user) = server.acl.user(name).map(|user| user.borrow()) else {
        return Ok(reply.null());
    };
    reply.map(6);
    reply.field("flags").set(user.flags().count());
    user.flags().for_each(|flag| _ = reply.bulk(flag));
    reply.field("passwords").bulks(&user.passwords);
    describe_selector(reply, &user.root);
    reply.field("selectors").array(user.selectors.len());
    for selector in &user.selectors {
        reply.map(3);
        describe_selector(reply, selector);
    }
    Ok(Replied)
}

fn list(call: &mut Call) -> Outcome {
    let (server, reply) = call.parts();
    Ok(reply.bulks(server.acl.describe_users()))
}

fn users(call: &mut Call) -> Outcome {
    let (server, reply) = call.parts();
    Ok(reply.bulks(server.acl.names()))
}

fn whoami(call: &mut Call) -> Outcome {
    let name = call
        .client()
        .user
        .as_ref()
        .map(|user| user.borrow().name.clone());
    Ok(call.reply.bulk_or_null(name))
}

fn genpass(call: &mut Call) -> Outcome {
    const MAX_BITS: i64 = 4096;
    let bits = optional(call, 2)?.map_or(Ok(256), Arg::integer)?;
    if !(1..=MAX_BITS).contains(&bits) {
        return Err(AdminError::PasswordBits.into());
    }
    let digits = hex(&rand::random::<[u8; MAX_BITS as usize / 8]>());
    Ok(call.reply.bulk(&digits[..(bits as usize).div_ceil(4)]))
}

fn dryrun(call: &mut Call) -> Outcome {
    let (name, args) = (call.args[2], &call.args[3..]);
    let (server, reply) = call.parts();
    let user = server
        .acl
        .user(name)
        .ok_or_else(|| AdminError::NotFound("User", echo(name)))?
        .borrow();
    let command = server
        .commands
        .lookup(args)
        .ok_or_else(|| AdminError::NotFound("Command", echo(args[0])))?;
    if !command.accepts(args.len()) {
        return Err(Error::Arity(command.name));
    }
    Ok(match user.check(command, args) {
        Ok(()) => reply.ok(),
        Err(refusal) => reply.bulk(Denial::new(&user, refusal, command, args).in_full()),
    })
}

fn load(call: &mut Call) -> Outcome {
    let path = call.config().aclfile.clone().ok_or(AdminError::NoAclFile)?;
    call.server()
        .load_acl_file(&path)
        .map_err(AdminError::AclFile)?;
    Ok(call.reply.ok())
}

fn save(call: &mut Call) -> Outcome {
    let path = call.config().aclfile.clone().ok_or(AdminError::NoAclFile)?;
    let saved = call
        .server()
        .save_acl_file(&path)
        .inspect_err(|error| warn!("Saving the ACL file: {}", cause(error)));
    saved.or(Err(AdminError::AclSave))?;
    Ok(call.reply.ok())
}

fn log(call: &mut Call) -> Outcome {
    const DEFAULT_COUNT: i64 = 10;
    let (option, now) = (optional(call, 2)?, call.now());
    let (server, reply) = call.parts();
    let entries = &mut server.acl.log.entries;
    if option.is_some_and(|option| option.is("reset")) {
        entries.clear();
        return Ok(reply.ok());
    }
    let count = option
        .map_or(Ok(DEFAULT_COUNT), Arg::integer)?
        .clamp(0, entries.len() as i64) as usize;
    reply.array(count);
    for entry in entries.iter().take(count) {
        reply.map(10);
        reply.field("count").integer(entry.count);
        reply.field("reason").bulk(entry.denied.reason.name());
        reply.field("context").bulk(entry.denied.context);
        reply.field("object").bulk(&entry.denied.object);
        reply.field("username").bulk(&entry.denied.username);
        reply
            .field("age-seconds")
            .double(now.since(entry.updated).as_millis() as f64 / 1000.0);
        reply.field("client-info").bulk(&entry.client_info);
        reply.field("entry-id").integer(entry.id);
        reply.field("timestamp-created").integer(entry.created.0);
        reply
            .field("timestamp-last-updated")
            .integer(entry.updated.0);
    }
    Ok(Replied)
}
