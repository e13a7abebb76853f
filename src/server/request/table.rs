//! The commands of a running server, and the lookup of one by name in any letter case.

use super::command::{
    Args, Category, Command, Family, Flag, Flags, KeyRange, Spec, client_command,
};
use super::{ClientCall, Outcome};
use crate::error::{Error, echo};

/// Slots of the open-addressing index; a power of two, several times the number of commands.
const INDEX_SLOTS: usize = 1024;

type Index = Box<[Option<Named>; INDEX_SLOTS]>;

#[derive(Clone, Copy)]
struct Named {
    fingerprint: u64,
    is_short_word: bool,
    name: &'static [u8],
    command: &'static Command,
}

pub struct CommandTable {
    /// Every command and subcommand, by id.
    all: Vec<&'static Command>,
    /// By the names that clients use, after `rename-command`.
    index: Index,
    original_index: Index,
}

impl CommandTable {
    /// The rows are completed once, and live as long as the process.
    pub fn new(families: &[&Family]) -> Self {
        let (mut all, mut next_id) = (Vec::new(), 0);
        for family in families {
            for row in family.commands {
                let command = &*Box::leak(Box::new(complete(*row, family, None, &mut next_id)));
                all.push(command);
                all.extend(command.subcommands);
            }
        }
        let top_level = all.iter().filter(|command| !command.name.contains('|'));
        let index = build_index(top_level.map(|&command| (command.name.as_bytes(), command)));
        Self {
            all,
            original_index: index.clone(),
            index,
        }
    }

    /// Gives a command another name; an empty one removes it.
    pub fn rename(&mut self, from: &[u8], to: &[u8]) -> Result<(), &'static str> {
        let command = find(&self.index, from).ok_or("No such command in rename-command")?;
        if find(&self.index, to).is_some_and(|other| other.id != command.id) {
            return Err("Target command name already exists");
        }
        let others = self.named().filter(|(_, other)| other.id != command.id);
        let renamed = (!to.is_empty()).then(|| (&*to.to_ascii_lowercase().leak(), command));
        self.index = build_index(others.chain(renamed));
        Ok(())
    }

    pub fn all(&self) -> &[&'static Command] {
        &self.all
    }

    pub fn specs(&self) -> impl Iterator<Item = &'static Spec> {
        self.all.iter().map(|command| &command.spec)
    }

    /// The row of a command that a part below has kept.
    pub fn row_of(&self, spec: &Spec) -> &'static Command {
        self.all[spec.id]
    }

    /// The top-level commands that clients can reach, under the names they know.
    pub fn named(&self) -> impl Iterator<Item = (&'static [u8], &'static Command)> {
        self.index
            .iter()
            .flatten()
            .map(|known| (known.name, known.command))
    }

    /// The command or subcommand that a request names.
    #[inline(always)]
    pub fn lookup(&self, args: Args) -> Option<&'static Command> {
        descend(find(&self.index, args[0])?, args)
    }

    /// For the AOF and a primary's stream, which name effects by their original names.
    #[inline]
    pub fn lookup_effect(&self, args: Args) -> Option<&'static Command> {
        let original = find(&self.original_index, args[0]);
        descend(original.or_else(|| find(&self.index, args[0]))?, args)
    }

    /// Looks up `get` or `config|get`, by its original name.
    pub fn by_full_name(&self, name: &[u8]) -> Option<&'static Command> {
        let mut words = name.splitn(2, |&byte| byte == b'|');
        let command = find(&self.original_index, words.next()?)?;
        words
            .next()
            .map_or(Some(command), |word| command.subcommand(word))
    }

    /// Why [`CommandTable::lookup`] found nothing.
    pub fn unknown(&self, args: Args) -> Error {
        const MAX_SHOWN_BYTES: usize = 128;
        if let (Some(_), Some(word)) = (find(&self.index, args[0]), args.get(1)) {
            return Error::UnknownSubcommand(echo(word), echo(args[0]).to_uppercase());
        }
        let mut shown = String::new();
        for arg in &args[1..] {
            let Some(room @ 1..) = MAX_SHOWN_BYTES.checked_sub(shown.len()) else {
                break;
            };
            shown += &format!("'{}' ", echo(&arg[..arg.len().min(room)]));
        }
        Error::UnknownCommand {
            name: echo(args[0]),
            args: shown,
        }
    }
}

#[inline]
fn descend(command: &'static Command, args: Args) -> Option<&'static Command> {
    match args.get(1) {
        Some(word) if !command.subcommands.is_empty() => command.subcommand(word),
        _ => Some(command),
    }
}

/// A name's first and last four bytes, with the case bit set. For a name of up to eight letters
/// and a given length, only that name in some letter case has this fingerprint.
#[inline]
fn fingerprint(name: &[u8]) -> u64 {
    let bytes = match (name.first_chunk::<4>(), name.last_chunk::<4>(), name) {
        (Some(&head), Some(&tail), _) => {
            u64::from(u32::from_le_bytes(head)) << 32 | u64::from(u32::from_le_bytes(tail))
        }
        (_, _, &[first, .., last]) => u64::from_le_bytes([first, name[1], last, 0, 0, 0, 0, 0]),
        _ => name.first().copied().unwrap_or(0).into(),
    };
    bytes | u64::from_ne_bytes([0x20; 8])
}

#[inline]
fn slots(fingerprint: u64) -> impl Iterator<Item = usize> {
    let first =
        fingerprint.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - INDEX_SLOTS.ilog2());
    (first as usize..).map(|slot| slot % INDEX_SLOTS)
}

#[inline(always)]
fn find(index: &Index, name: &[u8]) -> Option<&'static Command> {
    let fingerprint = fingerprint(name);
    for slot in slots(fingerprint) {
        let known = index[slot].as_ref()?;
        if known.fingerprint == fingerprint
            && known.name.len() == name.len()
            && (known.is_short_word || known.name.eq_ignore_ascii_case(name))
        {
            return Some(known.command);
        }
    }
    None
}

fn build_index(commands: impl Iterator<Item = (&'static [u8], &'static Command)>) -> Index {
    let mut index = Box::new([None; INDEX_SLOTS]);
    for (name, command) in commands {
        assert!(
            find(&index, name).is_none(),
            "two rows for {}",
            command.name
        );
        let fingerprint = fingerprint(name);
        let is_short_word = name.len() <= 8 && name.iter().all(u8::is_ascii_alphabetic);
        let free = slots(fingerprint).find(|&slot| index[slot].is_none());
        index[free.expect("the sequence of slots has no end")] = Some(Named {
            fingerprint,
            is_short_word,
            name,
            command,
        });
    }
    index
}

fn complete(
    mut row: Command,
    family: &Family,
    parent: Option<&str>,
    next_id: &mut usize,
) -> Command {
    row.spec.id = std::mem::replace(next_id, *next_id + 1);
    row.spec.group = family.group;
    let word = row.usage.split(' ').next().unwrap_or_default();
    row.spec.name = parent.map_or(word, |parent| format!("{parent}|{word}").leak());

    let movable;
    (row.spec.key_range, movable) = KeyRange::of(row.key_specs);
    if movable {
        row.spec.flags = row.flags.with(&[Flag::MovableKeys]);
    }
    let scripting = family.category == Some(Category::Scripting);
    let own = row
        .categories
        .iter()
        .chain(family.category)
        .filter(move |_| row.has_handler());
    if !row.subcommands.is_empty() {
        let mut help_row = client_command("help", 2, help)
            .flags(&[Flag::Loading, Flag::Stale])
            .about("Lists the subcommands.");
        help_row.spec.categories = row.categories;
        let rows = row.subcommands.iter().copied().chain([help_row]);
        let rows = rows.map(|sub| complete(sub, family, Some(row.name), next_id));
        row.subcommands = rows.collect::<Vec<_>>().leak();
    }
    let flags = if row.has_handler() {
        row.flags
    } else {
        Flags::NONE
    };
    row.spec.categories = own.chain(Category::implied_by(flags, scripting)).collect();
    row
}

fn help(call: &mut ClientCall) -> Outcome {
    let parent = call.command.name.trim_end_matches("|help");
    let parent = call.commands.by_full_name(parent.as_bytes());
    let parent = parent.expect("a subcommand has a parent");
    let lines = parent
        .subcommands
        .iter()
        .map(|sub| (sub.word(), sub.syntax(), sub.summary));
    Ok(call.reply.help(&echo(call.args[0]), lines))
}
