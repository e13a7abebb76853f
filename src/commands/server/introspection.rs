//! COMMAND: the command table, as clients read it.

use crate::commands::prelude::*;
use crate::server::command::{CommandTable, KeyExtent, KeyStart};
use crate::text::glob_match_nocase;

#[rustfmt::skip]
pub const ROW: Command = row("command", -1, info).tips(&[UNORDERED]).with_subcommands(&[
    row("count", 2, count)
        .about("Counts the commands."),
    row("docs [name ...]", -2, docs).tips(&[UNORDERED])
        .about("Gives the summary and the syntax of commands."),
    row("getkeys command [arg ...]", -3, |call| getkeys(call, false))
        .about("Finds the keys in a request."),
    row("getkeysandflags command [arg ...]", -3, |call| getkeys(call, true))
        .about("Finds the keys in a request, and how each is used."),
    row("info [name ...]", -2, info).tips(&[UNORDERED])
        .about("Describes some commands, or all."),
    row("list [FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]", -2, list).tips(&[UNORDERED])
        .about("Lists the names of commands."),
]).about("Describes every command.");

const fn row(usage: &'static str, arity: isize, handler: ClientHandler) -> Command {
    client_command(usage, arity, handler)
        .flags(&[Loading, Stale])
        .acl(&[Category::Connection])
}

/// The commands that the arguments name, or all if there are none.
fn chosen(table: &CommandTable, args: Args) -> Vec<Option<&'static Command>> {
    match args.get(2..) {
        None | Some([]) => table.named().map(|(_, command)| Some(command)).collect(),
        Some(names) => names.iter().map(|name| table.by_full_name(name)).collect(),
    }
}

fn status_set(reply: &mut Reply, names: impl Iterator<Item = impl AsRef<[u8]>> + Clone) {
    reply.set(names.clone().count());
    names.for_each(|name| _ = reply.status(name));
}

fn count(call: &mut ClientCall) -> Outcome {
    let reply = &mut *call.reply;
    Ok(reply.integer(call.commands.named().count()))
}

fn info(call: &mut ClientCall) -> Outcome {
    let args = call.args;
    let reply = &mut *call.reply;
    let commands = chosen(call.commands, args);
    reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => describe(reply, command),
            None => _ = reply.null(),
        }
    }
    Ok(Replied)
}

fn describe(reply: &mut Reply, command: &Command) {
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    status_set(
        reply,
        command
            .flags
            .iter()
            .filter(|flag| flag.is_shown())
            .map(Flag::name),
    );
    reply.integer(command.key_range.first);
    reply.integer(command.key_range.last);
    reply.integer(command.key_range.step);
    status_set(
        reply,
        command
            .categories
            .iter()
            .map(|category| format!("@{}", category.name())),
    );
    reply.set(command.tips.len());
    command.tips.iter().for_each(|tip| _ = reply.bulk(tip));
    reply.set(command.key_specs.len());
    command
        .key_specs
        .iter()
        .for_each(|spec| describe_keys(reply, spec));
    match command.subcommands.len() {
        0 => reply.set(0),
        count => reply.array(count),
    };
    command
        .subcommands
        .iter()
        .for_each(|subcommand| describe(reply, subcommand));
}

fn describe_keys(reply: &mut Reply, spec: &KeySpec) {
    let part = |reply: &mut Reply, kind: &str, keyword: Option<&str>, numbers: &[(&str, isize)]| {
        reply.map(2);
        reply.field("type").bulk(kind);
        reply
            .field("spec")
            .map(keyword.iter().len() + numbers.len());
        keyword
            .iter()
            .for_each(|keyword| _ = reply.field("keyword").bulk(keyword));
        numbers
            .iter()
            .for_each(|&(name, number)| _ = reply.field(name).integer(number));
    };
    reply.map(3);
    status_set(
        reply.field("flags"),
        spec.uses.iter().map(|key_use| key_use.name()),
    );
    reply.field("begin_search");
    match spec.start {
        KeyStart::Index(index) => part(reply, "index", None, &[("index", index as isize)]),
        KeyStart::Keyword(keyword, from) => {
            part(reply, "keyword", Some(keyword), &[("startfrom", from)])
        }
        KeyStart::Unknown => part(reply, "unknown", None, &[]),
    }
    reply.field("find_keys");
    match spec.extent {
        KeyExtent::Range { last, step, limit } => {
            part(
                reply,
                "range",
                None,
                &[
                    ("lastkey", last),
                    ("keystep", step as isize),
                    ("limit", limit as isize),
                ],
            );
        }
        KeyExtent::Counted { step } => part(
            reply,
            "keynum",
            None,
            &[
                ("keynumidx", 0),
                ("firstkey", 1),
                ("keystep", step as isize),
            ],
        ),
        KeyExtent::Unknown => part(reply, "unknown", None, &[]),
    }
}

fn docs(call: &mut ClientCall) -> Outcome {
    let args = call.args;
    let reply = &mut *call.reply;
    let commands: Vec<_> = chosen(call.commands, args).into_iter().flatten().collect();
    Ok(document(reply, commands.into_iter()))
}

fn document<'a>(
    reply: &mut Reply,
    commands: impl ExactSizeIterator<Item = &'a Command>,
) -> Replied {
    reply.map(commands.len());
    for command in commands {
        let arguments = super::syntax::parse(command.syntax());
        reply.field(command.name).map(
            2 + usize::from(!arguments.is_empty()) + usize::from(!command.subcommands.is_empty()),
        );
        reply.field("summary").bulk(command.summary);
        reply.field("group").bulk(command.group);
        if !arguments.is_empty() {
            super::syntax::write(reply.field("arguments"), &arguments);
        }
        if !command.subcommands.is_empty() {
            document(reply.field("subcommands"), command.subcommands.iter());
        }
    }
    Replied
}

fn list(call: &mut ClientCall) -> Outcome {
    let wanted: Box<dyn Fn(&Command) -> bool> = match call.args[2..] {
        [] => Box::new(|_| true),
        [filter_by, kind, value] if filter_by.is("filterby") => match &*kind.keyword() {
            "module" => Box::new(|command| crate::commands::modules::provides(value, command)),
            "aclcat" => Box::new(move |command| {
                Category::named(value).is_some_and(|category| command.categories.has(category))
            }),
            "pattern" => Box::new(move |command| glob_match_nocase(value, command.name.as_bytes())),
            _ => return Err(Error::Syntax),
        },
        _ => return Err(Error::Syntax),
    };
    let reply = &mut *call.reply;
    let all = call
        .commands
        .named()
        .flat_map(|(_, command)| [command].into_iter().chain(command.subcommands));
    Ok(reply.bulks(
        all.filter(|command| wanted(command))
            .map(|command| command.name),
    ))
}

fn getkeys(call: &mut ClientCall, with_uses: bool) -> Outcome {
    let args = &call.args[2..];
    let command = call
        .commands
        .lookup(args)
        .ok_or(AdminError::InvalidCommand)?;
    if !command.has_keys() {
        return Err(AdminError::NoKeyArguments.into());
    }
    if !command.accepts(args.len()) {
        return Err(AdminError::InvalidArity.into());
    }
    let keys = command.keys_of(args).unwrap_or_default();
    if keys.is_empty() && !command.flags.has(NoMandatoryKeys) {
        return Err(AdminError::InvalidArguments.into());
    }
    call.reply.array(keys.len());
    for (index, uses) in keys {
        if with_uses {
            call.reply.array(2);
        }
        call.reply.bulk(args[index]);
        if with_uses {
            status_set(call.reply, uses.iter().map(|key_use| key_use.name()));
        }
    }
    Ok(Replied)
}
