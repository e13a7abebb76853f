//! Turns the usage line of a command's row into the tree of arguments that COMMAND DOCS gives,
//! from which `redis-cli` builds its hints.
//!
//! `[a]` is optional, `<a>` only groups, and `...` repeats all that is in its brackets. `a | b` is a choice that
//! reaches to the brackets around it, so a choice among other arguments is written `key <LEFT | RIGHT> count`.

use std::iter::Peekable;

use crate::resp::{Replied, Reply};

#[derive(Debug, Default, PartialEq)]
pub struct Argument {
    name: String,
    kind: &'static str,
    optional: bool,
    multiple: bool,
    parts: Vec<Argument>,
}

impl Argument {
    fn word(word: &str) -> Self {
        let kind = match word {
            _ if !word.contains(char::is_lowercase) => "pure-token",
            "key" => "key",
            _ => "string",
        };
        Self {
            name: word.to_lowercase(),
            kind,
            ..Self::default()
        }
    }

    /// One part stands for itself.
    fn group(kind: &'static str, mut parts: Vec<Argument>) -> Self {
        let name = parts
            .iter()
            .map(|part| &part.name[..])
            .collect::<Vec<_>>()
            .join("-");
        match parts.len() {
            1 => parts.remove(0),
            _ => Self {
                name,
                kind,
                parts,
                ..Self::default()
            },
        }
    }
}

pub fn parse(syntax: &str) -> Vec<Argument> {
    let spaced = ["[", "]", "<", ">", "|"]
        .iter()
        .fold(syntax.to_owned(), |text, mark| {
            text.replace(mark, &format!(" {mark} "))
        });
    match choice(&mut spaced.split_whitespace().peekable()) {
        Argument {
            kind: "block",
            optional: false,
            multiple: false,
            parts,
            ..
        } => parts,
        single => vec![single],
    }
}

/// Reads alternatives up to the end, or past a closing bracket.
fn choice<'a>(words: &mut Peekable<impl Iterator<Item = &'a str>>) -> Argument {
    let mut alternatives = vec![sequence(words)];
    while words.next() == Some("|") {
        alternatives.push(sequence(words));
    }
    Argument::group("oneof", alternatives)
}

fn sequence<'a>(words: &mut Peekable<impl Iterator<Item = &'a str>>) -> Argument {
    let (mut parts, mut repeats) = (Vec::new(), false);
    while let Some(word) = words.next_if(|word| !matches!(*word, "|" | "]" | ">")) {
        match word {
            "[" => parts.push(Argument {
                optional: true,
                ..choice(words)
            }),
            "<" => parts.push(choice(words)),
            "..." => repeats = true,
            _ => parts.push(Argument::word(word)),
        }
    }
    let mut sequence = Argument::group("block", parts);
    sequence.multiple |= repeats;
    sequence
}

pub fn write(reply: &mut Reply, arguments: &[Argument]) -> Replied {
    reply.array(arguments.len());
    for argument in arguments {
        let is_token = argument.kind == "pure-token";
        let flags = [
            argument.optional.then_some("optional"),
            argument.multiple.then_some("multiple"),
        ];
        let flag_count = flags.iter().flatten().count();
        reply.map(
            2 + usize::from(is_token)
                + usize::from(flag_count > 0)
                + usize::from(!argument.parts.is_empty()),
        );
        reply.field("name").bulk(&argument.name);
        reply.field("type").bulk(argument.kind);
        if is_token {
            reply.field("token").bulk(argument.name.to_uppercase());
        }
        if flag_count > 0 {
            reply.field("flags").set(flag_count);
            flags
                .iter()
                .flatten()
                .for_each(|flag| _ = reply.status(flag));
        }
        if !argument.parts.is_empty() {
            write(reply.field("arguments"), &argument.parts);
        }
    }
    Replied
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_bars_and_dots_become_a_tree() {
        let arguments = parse("key [NX | EX seconds] [field value ...]");
        let summary: Vec<_> = arguments
            .iter()
            .map(|arg| (arg.kind, arg.optional, arg.multiple, arg.parts.len()))
            .collect();
        assert_eq!(
            summary,
            [
                ("key", false, false, 0),
                ("oneof", true, false, 2),
                ("block", true, true, 2)
            ]
        );
        assert_eq!(
            arguments[1].parts[1].parts,
            [Argument::word("EX"), Argument::word("seconds")]
        );
        assert_eq!(parse(""), []);
    }

    fn fewest_words(argument: &Argument) -> usize {
        let parts = argument.parts.iter().map(fewest_words);
        match argument.kind {
            _ if argument.optional => 0,
            "oneof" => parts.min().unwrap(),
            "block" => parts.sum(),
            _ => 1,
        }
    }

    #[test]
    fn every_usage_agrees_with_its_arity() {
        let table = crate::commands::table();
        let rows = table.all().iter().filter(|row| row.has_handler());
        // Redis leaves it to the handler of this one to miss its arguments.
        let disagreeing = rows
            .filter(|row| row.name != "hotkeys|start")
            .filter(|row| {
                let arguments: usize = parse(row.syntax()).iter().map(fewest_words).sum();
                row.name.split('|').count() + arguments != row.arity.unsigned_abs()
            });
        assert_eq!(
            disagreeing.map(|row| row.usage).collect::<Vec<_>>(),
            [""; 0]
        );
    }
}
