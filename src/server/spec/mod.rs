//! What every part may know of a command: its name, flags and keys, and how arguments are read.
//! Its handler is known to `request` alone.

mod args;
mod keys;
mod sets;

pub use args::{Arg, Args, Options, OwnedArgs};
pub use keys::*;
pub use sets::*;

#[derive(Clone, Copy)]
pub struct Spec {
    /// The name in lower case, then the arguments: `"getrange key start end"`.
    pub usage: &'static str,
    pub summary: &'static str,
    /// The number of arguments, the name included; `-n` means at least `n`.
    pub arity: isize,
    pub flags: Flags,
    pub categories: Categories,
    pub key_specs: &'static [KeySpec],
    pub tips: &'static [&'static str],
    /// The argument that names a member of the first key's collection, to prefetch.
    pub member_index: Option<usize>,
    pub key_finder: Option<fn(Args) -> Vec<KeyRef>>,
    pub secret_finder: Option<fn(Args, usize) -> bool>,

    // The table fills in the rest.
    /// Indexes the table, statistics and ACL bits.
    pub id: usize,
    /// `"get"`, or `"config|get"` for a subcommand.
    pub name: &'static str,
    pub group: &'static str,
    pub key_range: KeyRange,
}

impl Spec {
    pub const fn new(usage: &'static str, arity: isize) -> Self {
        Self {
            usage,
            summary: "",
            arity,
            flags: Flags::NONE,
            categories: Categories::NONE,
            key_specs: &[],
            tips: &[],
            member_index: None,
            key_finder: None,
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

    pub fn is_subcommand_of(&self, parent: &Self) -> bool {
        self.name
            .split_once('|')
            .is_some_and(|(name, _)| name == parent.name)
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

    /// Whether it names keys at all; a shard channel is not one.
    pub fn has_keys(&self) -> bool {
        self.key_specs
            .iter()
            .any(|spec| !spec.uses.has(KeyUse::NotKey))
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

    /// The arguments, with the secret ones blanked out.
    pub fn redact<'a>(&self, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> {
        let finder = self.secret_finder;
        args.iter().enumerate().map(move |(index, &arg)| {
            let secret = finder.is_some_and(|is_secret| is_secret(args, index));
            if secret { b"(redacted)" } else { arg }
        })
    }
}
