//! A command's row: its [`Spec`], and a handler whose type says how far it reaches.

use std::ops::Deref;

pub use super::table::CommandTable;
use super::{Call, ClientCall, Outcome, ServerCall};
use crate::server::Server;
use crate::server::clients::Client;
pub use crate::server::spec::*;

pub type Handler = fn(&mut Call) -> Outcome;
pub type ClientHandler = fn(&mut ClientCall) -> Outcome;
pub type ServerHandler = fn(&mut ServerCall) -> Outcome;
/// Given a row's own flags, tells those of one request.
type FlagFinder = fn(&Server, &Client, Args, Flags) -> Flags;

#[derive(Clone, Copy)]
pub(super) enum Reach {
    Data(Handler),
    Clients(ClientHandler),
    Server(ServerHandler),
    /// It only holds subcommands.
    Nothing,
}

/// Commands that are documented together and share an ACL category.
pub struct Family {
    /// The group, as COMMAND DOCS names it.
    pub group: &'static str,
    pub category: Option<Category>,
    pub commands: &'static [Command],
}

#[derive(Clone, Copy)]
pub struct Command {
    pub(super) spec: Spec,
    pub(super) reach: Reach,
    pub subcommands: &'static [Command],
    flag_finder: Option<FlagFinder>,
}

impl Deref for Command {
    type Target = Spec;

    #[inline]
    fn deref(&self) -> &Spec {
        &self.spec
    }
}

/// Starts the row of a command that works on keys.
pub const fn command(usage: &'static str, arity: isize, handler: Handler) -> Command {
    Command::new(usage, arity, Reach::Data(handler))
}

/// Starts the row of a command about connections, users or subscriptions.
pub const fn client_command(usage: &'static str, arity: isize, handler: ClientHandler) -> Command {
    Command::new(usage, arity, Reach::Clients(handler))
}

/// Starts the row of a command that manages the server, or runs other commands.
pub const fn server_command(usage: &'static str, arity: isize, handler: ServerHandler) -> Command {
    Command::new(usage, arity, Reach::Server(handler))
}

/// Starts the row of a command with subcommands. The table adds HELP to them.
pub const fn container(usage: &'static str, subcommands: &'static [Command]) -> Command {
    Command::new(usage, -2, Reach::Nothing).with_subcommands(subcommands)
}

impl Command {
    const fn new(usage: &'static str, arity: isize, reach: Reach) -> Self {
        Self {
            spec: Spec::new(usage, arity),
            reach,
            subcommands: &[],
            flag_finder: None,
        }
    }

    pub const fn about(mut self, summary: &'static str) -> Self {
        self.spec.summary = summary;
        self
    }

    pub const fn flags(mut self, flags: &[Flag]) -> Self {
        self.spec.flags = self.spec.flags.with(flags);
        self
    }

    /// ACL categories beyond the family's, and those that the flags imply.
    pub const fn acl(mut self, categories: &[Category]) -> Self {
        self.spec.categories = self.spec.categories.with(categories);
        self
    }

    pub const fn keys(mut self, key_specs: &'static [KeySpec]) -> Self {
        self.spec.key_specs = key_specs;
        self
    }

    pub const fn member(mut self, index: usize) -> Self {
        self.spec.member_index = Some(index);
        self
    }

    /// Hints for proxies and cluster clients.
    pub const fn tips(mut self, tips: &'static [&'static str]) -> Self {
        self.spec.tips = tips;
        self
    }

    pub const fn with_subcommands(mut self, subcommands: &'static [Command]) -> Self {
        self.subcommands = subcommands;
        self
    }

    /// For a command whose keys, or their uses, depend on its options.
    pub const fn find_keys(mut self, finder: fn(Args) -> Vec<KeyRef>) -> Self {
        self.spec.key_finder = Some(finder);
        self
    }

    /// For a command that runs others, and so is admitted by their flags.
    pub const fn find_flags(mut self, finder: FlagFinder) -> Self {
        self.flag_finder = Some(finder);
        self
    }

    /// Tells, by index, the arguments that must not reach monitors or the slow log.
    pub const fn secrets(mut self, finder: fn(Args, usize) -> bool) -> Self {
        self.spec.secret_finder = Some(finder);
        self
    }

    pub fn has_handler(&self) -> bool {
        !matches!(self.reach, Reach::Nothing)
    }

    pub fn subcommand(&self, word: &[u8]) -> Option<&'static Command> {
        let mut subcommands = self.subcommands.iter();
        subcommands.find(|subcommand| word.eq_ignore_ascii_case(subcommand.word().as_bytes()))
    }

    /// Whether it reads or writes keys, and can do nothing else.
    #[inline]
    pub(super) fn only_works_on_keys(&self) -> bool {
        let uses_data = self.flags.has(Flag::ReadOnly) || self.flags.has(Flag::Write);
        uses_data && self.key_range.first > 0 && matches!(self.reach, Reach::Data(_))
    }

    /// Whether running it again does no harm.
    pub(super) fn only_reads(&self) -> bool {
        self.flags.has(Flag::ReadOnly)
            && !self.flags.has(Flag::MayReplicate)
            && !self.flags.has(Flag::Blocking)
            && matches!(self.reach, Reach::Data(_))
    }

    #[inline]
    pub(super) fn flags_of(&self, server: &Server, client: &Client, args: Args) -> Flags {
        self.flag_finder.map_or(self.flags, |finder| {
            finder(server, client, args, self.flags)
        })
    }
}
