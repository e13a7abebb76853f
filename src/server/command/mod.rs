//! A command's row: all that dispatch, COMMAND, ACL and the reference page know about it.

mod keys;
mod sets;
mod table;

use super::{Args, Call, Client, Outcome, Server};
pub use keys::*;
pub use sets::*;
pub use table::CommandTable;

pub type Handler = fn(&mut Call) -> Outcome;
/// Given a row's own flags, tells those of one request.
type FlagFinder = fn(&Server, &Client, Args, Flags) -> Flags;

/// Commands that are documented together and share an ACL category.
pub struct Family {
    /// The group, as COMMAND DOCS names it.
    pub group: &'static str,
    pub category: Option<Category>,
    pub commands: &'static [Command],
}

#[derive(Clone, Copy)]
pub struct Command {
    /// The name in lower case, then the arguments: `"getrange key start end"`.
    pub usage: &'static str,
    pub summary: &'static str,
    /// The number of arguments, the name included; `-n` means at least `n`.
    pub arity: isize,
    /// `None` for a command that only holds subcommands.
    pub handler: Option<Handler>,
    pub flags: Flags,
    pub categories: Categories,
    pub key_specs: &'static [KeySpec],
    pub tips: &'static [&'static str],
    pub subcommands: &'static [Command],
    /// The argument that names a member of the first key's collection, to prefetch.
    pub member_index: Option<usize>,
    key_finder: Option<fn(Args) -> Vec<KeyRef>>,
    flag_finder: Option<FlagFinder>,
    secret_finder: Option<fn(Args, usize) -> bool>,

    // The table fills in the rest.
    /// Indexes statistics and ACL bits.
    pub id: usize,
    /// `"get"`, or `"config|get"` for a subcommand.
    pub name: &'static str,
    pub group: &'static str,
    pub key_range: KeyRange,
}

/// Starts a row.
pub const fn command(usage: &'static str, arity: isize, handler: Handler) -> Command {
    Command {
        arity,
        handler: Some(handler),
        ..container(usage, &[])
    }
}

/// Starts the row of a command with subcommands. The table adds HELP to them.
pub const fn container(usage: &'static str, subcommands: &'static [Command]) -> Command {
    Command {
        usage,
        summary: "",
        arity: -2,
        handler: None,
        flags: Flags::NONE,
        categories: Categories::NONE,
        key_specs: &[],
        tips: &[],
        subcommands,
        member_index: None,
        key_finder: None,
        flag_finder: None,
        secret_finder: None,
        id: 0,
        name: "",
        group: "",
        key_range: KeyRange {
            first: 0,
            last: 0,
            step: 0,
        },
    }
}

impl Command {
    pub const fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub const fn flags(self, flags: &[Flag]) -> Self {
        Self {
            flags: self.flags.with(flags),
            ..self
        }
    }

    /// ACL categories beyond the family's, and those that the flags imply.
    pub const fn acl(self, categories: &[Category]) -> Self {
        Self {
            categories: self.categories.with(categories),
            ..self
        }
    }

    pub const fn keys(self, key_specs: &'static [KeySpec]) -> Self {
        Self { key_specs, ..self }
    }

    pub const fn member(self, index: usize) -> Self {
        Self {
            member_index: Some(index),
            ..self
        }
    }

    /// Hints for proxies and cluster clients.
    pub const fn tips(self, tips: &'static [&'static str]) -> Self {
        Self { tips, ..self }
    }

    pub const fn with_subcommands(self, subcommands: &'static [Command]) -> Self {
        Self {
            subcommands,
            ..self
        }
    }

    /// For a command whose keys, or their uses, depend on its options.
    pub const fn find_keys(self, finder: fn(Args) -> Vec<KeyRef>) -> Self {
        Self {
            key_finder: Some(finder),
            ..self
        }
    }

    /// For a command that runs others, and so is admitted by their flags.
    pub const fn find_flags(self, finder: FlagFinder) -> Self {
        Self {
            flag_finder: Some(finder),
            ..self
        }
    }

    /// Tells, by index, the arguments that must not reach monitors or the slow log.
    pub const fn secrets(self, finder: fn(Args, usize) -> bool) -> Self {
        Self {
            secret_finder: Some(finder),
            ..self
        }
    }

    /// The name, without that of a parent command.
    pub fn word(&self) -> &'static str {
        self.name.rsplit('|').next().unwrap_or(self.name)
    }

    /// The usage, without the name.
    pub fn syntax(&self) -> &'static str {
        self.usage.split_once(' ').map_or("", |(_, syntax)| syntax)
    }

    #[inline]
    pub fn accepts(&self, arg_count: usize) -> bool {
        arg_count as isize == self.arity || (self.arity < 0 && arg_count as isize >= -self.arity)
    }

    pub fn subcommand(&self, word: &[u8]) -> Option<&'static Command> {
        let mut subcommands = self.subcommands.iter();
        subcommands.find(|subcommand| word.eq_ignore_ascii_case(subcommand.word().as_bytes()))
    }

    /// Whether it names keys at all; a shard channel is not one.
    pub fn has_keys(&self) -> bool {
        self.key_specs
            .iter()
            .any(|spec| !spec.uses.has(KeyUse::NotKey))
    }

    /// Whether it reads or writes keys, and runs no other commands.
    #[inline]
    pub fn only_works_on_keys(&self) -> bool {
        let uses_data = self.flags.has(Flag::ReadOnly) || self.flags.has(Flag::Write);
        uses_data && self.key_range.first > 0 && self.flag_finder.is_none()
    }

    /// The keys of a request that has the right arity. `None` if it is malformed.
    pub fn keys_of(&self, args: Args) -> Option<Vec<KeyRef>> {
        if let Some(finder) = self.key_finder {
            return Some(finder(args));
        }
        let mut keys = Vec::new();
        for spec in self
            .key_specs
            .iter()
            .filter(|spec| !spec.uses.has(KeyUse::NotKey))
        {
            keys.extend(spec.find(args)?.map(|index| (index, spec.uses)));
        }
        Some(keys)
    }

    #[inline]
    pub fn flags_of(&self, server: &Server, client: &Client, args: Args) -> Flags {
        self.flag_finder.map_or(self.flags, |finder| {
            finder(server, client, args, self.flags)
        })
    }

    /// The arguments, with the secret ones blanked out.
    pub fn redact<'a>(&self, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> {
        let finder = self.secret_finder;
        args.iter().enumerate().map(move |(index, &arg)| {
            let secret = finder.is_some_and(|is_secret| is_secret(args, index));
            if secret { b"(redacted)" } else { arg }
        })
    }
}
