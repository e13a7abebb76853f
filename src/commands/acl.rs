//! ACL: managing users.

use log::warn;

use super::prelude::*;
use super::shared::optional;
use crate::server::clients::acl::{DEFAULT_NAME, Denial, Selector};
use crate::sys::cause_at;
use crate::text::hex;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    container("acl", &[
        client_command("cat [category]", -2, cat).flags(ANYONE)
            .about("Lists the categories, or the commands in one."),
        client_command("deluser name [name ...]", -3, deluser).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED]).secrets(all_arguments)
            .about("Removes users and closes their connections."),
        client_command("dryrun name command [arg ...]", -4, dryrun).flags(ADMIN)
            .about("Tells whether a user may run a command."),
        client_command("genpass [bits]", -2, genpass).flags(ANYONE)
            .about("Makes up a strong password."),
        client_command("getuser name", 3, getuser).flags(ADMIN).secrets(all_arguments)
            .about("Describes a user."),
        client_command("list", 2, list).flags(ADMIN)
            .about("Lists the users with their rules."),
        client_command("load", 2, load).flags(ADMIN)
            .about("Replaces the users by those of the ACL file."),
        client_command("log [count | RESET]", -2, log).flags(ADMIN)
            .about("Lists recent denials."),
        client_command("save", 2, save).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED])
            .about("Writes the users to the ACL file."),
        client_command("setuser name [rule ...]", -3, setuser).flags(ADMIN).tips(&[TO_NODES, ALL_SUCCEED]).secrets(all_arguments)
            .about("Creates or changes a user."),
        client_command("users", 2, users).flags(ADMIN)
            .about("Lists the names of the users."),
        client_command("whoami", 2, whoami).flags(ANYONE)
            .about("Names the connection's user."),
    ]).about("Manages users and their permissions."),
]};

const ANYONE: &[Flag] = &[NoScript, Loading, Stale];

fn all_arguments(_: Args, index: usize) -> bool {
    index > 1
}

fn cat(call: &mut ClientCall) -> Outcome {
    let Some(name) = optional(call, 2)? else {
        return Ok(call
            .reply
            .bulks(Category::ALL.iter().map(|category| category.name())));
    };
    let category = Category::named(name).ok_or_else(|| AdminError::UnknownCategory(echo(name)))?;
    let reply = &mut *call.reply;
    let members = call
        .commands
        .all()
        .iter()
        .filter(|command| command.categories.has(category));
    Ok(reply.bulks(members.map(|command| command.name)))
}

fn setuser(call: &mut ClientCall) -> Outcome {
    let args = call.args;
    call.services
        .acl
        .set_user(args[2], &args[3..], call.clients, &call.env.config)?;
    Ok(call.reply.ok())
}

fn deluser(call: &mut ClientCall) -> Outcome {
    let names = &call.args[2..];
    if names.contains(&DEFAULT_NAME) {
        return Err(AdminError::DefaultUserRemoval.into());
    }
    let removed = names
        .iter()
        .filter(|name| call.services.acl.remove_user(name, call.clients))
        .count();
    Ok(call.reply.integer(removed))
}

fn describe_selector(reply: &mut Reply, selector: &Selector) {
    reply.field("commands").bulk(selector.describe_commands());
    reply.field("keys").bulk(selector.describe_keys());
    reply.field("channels").bulk(selector.describe_channels());
}

fn getuser(call: &mut ClientCall) -> Outcome {
    let name = call.args[2];
    let reply = &mut *call.reply;
    let Some(user) = call.services.acl.user(name).map(|user| user.borrow()) else {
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

fn list(call: &mut ClientCall) -> Outcome {
    let reply = &mut *call.reply;
    Ok(reply.bulks(call.services.acl.describe_users()))
}

fn users(call: &mut ClientCall) -> Outcome {
    let reply = &mut *call.reply;
    Ok(reply.bulks(call.services.acl.names()))
}

fn whoami(call: &mut ClientCall) -> Outcome {
    let name = call
        .client()
        .user
        .as_ref()
        .map(|user| user.borrow().name.clone());
    Ok(call.reply.bulk_or_null(name))
}

fn genpass(call: &mut ClientCall) -> Outcome {
    const MAX_BITS: i64 = 4096;
    let bits = optional(call, 2)?.map_or(Ok(256), Arg::integer)?;
    if !(1..=MAX_BITS).contains(&bits) {
        return Err(AdminError::PasswordBits.into());
    }
    let digits = hex(&rand::random::<[u8; MAX_BITS as usize / 8]>());
    Ok(call.reply.bulk(&digits[..(bits as usize).div_ceil(4)]))
}

fn dryrun(call: &mut ClientCall) -> Outcome {
    let (name, args) = (call.args[2], &call.args[3..]);
    let reply = &mut *call.reply;
    let user = call
        .services
        .acl
        .user(name)
        .ok_or_else(|| AdminError::NotFound("User", echo(name)))?
        .borrow();
    let command = call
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

fn load(call: &mut ClientCall) -> Outcome {
    let path = call.config().aclfile.clone().ok_or(AdminError::NoAclFile)?;
    call.services
        .acl
        .load_file(&path, call.clients, &call.env.config)
        .map_err(AdminError::AclFile)?;
    Ok(call.reply.ok())
}

fn save(call: &mut ClientCall) -> Outcome {
    let path = call.config().aclfile.clone().ok_or(AdminError::NoAclFile)?;
    let saved = call
        .services
        .acl
        .save_file(&path)
        .inspect_err(|error| warn!("Saving the ACL file: {}", cause_at(&path, error)));
    saved.or(Err(AdminError::AclSave))?;
    Ok(call.reply.ok())
}

fn log(call: &mut ClientCall) -> Outcome {
    const DEFAULT_COUNT: i64 = 10;
    let (option, now) = (optional(call, 2)?, call.now());
    let reply = &mut *call.reply;
    let log = call.services.acl.log_mut();
    if option.is_some_and(|option| option.is("reset")) {
        log.clear();
        return Ok(reply.ok());
    }
    let count = option
        .map_or(Ok(DEFAULT_COUNT), Arg::integer)?
        .clamp(0, log.entries().len() as i64) as usize;
    reply.array(count);
    for entry in log.entries().take(count) {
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
