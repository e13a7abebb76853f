//! One set of permissions: commands, keys and channels. A request is allowed if any one of a
//! user's selectors allows all of it.

use crate::error::AclRuleError;
use crate::server::spec::{Arg, Args, Category, Flag, KeyUse, KeyUses, Spec};
use crate::text::glob_match;

/// What a selector does not allow, with the index of the argument. Ordered by how far the
/// request got.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Refusal {
    Command,
    Key(usize),
    Channel(usize),
}

#[derive(Clone)]
struct KeyPattern {
    pattern: Vec<u8>,
    read: bool,
    write: bool,
}

#[derive(Clone, Default)]
pub struct Selector {
    /// Whether the rules start from every command or from none.
    from_all: bool,
    /// The rules since, such as `-@admin` and `+get`, for showing.
    rules: Vec<Vec<u8>>,
    /// Their result, by command id. Empty if there are no rules.
    allowed: Vec<bool>,
    /// Commands that are allowed only with a certain first argument.
    first_args: Vec<(usize, Vec<u8>)>,
    all_keys: bool,
    keys: Vec<KeyPattern>,
    all_channels: bool,
    channels: Vec<Vec<u8>>,
}

pub fn has_spaces(text: &[u8]) -> bool {
    text.iter()
        .any(|&byte| byte.is_ascii_whitespace() || byte == 0 || byte == 0x0b)
}

/// `get` or `config|get`, by its original name.
fn named<'a>(commands: &[&'a Spec], name: &[u8]) -> Option<&'a Spec> {
    commands
        .iter()
        .copied()
        .find(|command| name.is(command.name))
}

fn subcommands<'a>(commands: &[&'a Spec], parent: &Spec) -> impl Iterator<Item = &'a Spec> {
    commands
        .iter()
        .copied()
        .filter(|command| command.is_subcommand_of(parent))
}

impl Selector {
    pub fn new(all_channels: bool) -> Self {
        Self {
            all_channels,
            ..Self::default()
        }
    }

    #[inline]
    pub fn allows_everything(&self) -> bool {
        self.from_all && self.rules.is_empty() && self.all_keys && self.all_channels
    }

    pub fn apply(&mut self, rule: &[u8], commands: &[&Spec]) -> Result<(), AclRuleError> {
        match (&*rule.keyword(), rule) {
            ("allkeys" | "~*", _) => (self.all_keys, self.keys) = (true, Vec::new()),
            ("resetkeys", _) => (self.all_keys, self.keys) = (false, Vec::new()),
            ("allchannels" | "&*", _) => (self.all_channels, self.channels) = (true, Vec::new()),
            ("resetchannels", _) => (self.all_channels, self.channels) = (false, Vec::new()),
            ("allcommands" | "+@all", _) => self.reset_commands(true),
            ("nocommands" | "-@all", _) => self.reset_commands(false),
            (_, [b'~' | b'%', ..]) => self.add_key_pattern(rule)?,
            (_, [b'&', pattern @ ..]) => self.add_channel(pattern)?,
            (_, [sign @ (b'+' | b'-'), name @ ..]) => {
                self.change_commands(*sign == b'+', name, commands)?;
                self.record(rule.to_ascii_lowercase());
            }
            _ => return Err(AclRuleError::Syntax),
        }
        Ok(())
    }

    fn reset_commands(&mut self, from_all: bool) {
        (self.from_all, self.rules, self.allowed, self.first_args) =
            (from_all, Vec::new(), Vec::new(), Vec::new());
    }

    fn add_key_pattern(&mut self, rule: &[u8]) -> Result<(), AclRuleError> {
        if self.all_keys {
            return Err(AclRuleError::KeyAfterAll);
        }
        let mut parts = rule.splitn(2, |&byte| byte == b'~');
        let (read, write) = match &*parts.next().unwrap_or_default().to_ascii_lowercase() {
            b"" | b"%rw" | b"%wr" => (true, true),
            b"%r" => (true, false),
            b"%w" => (false, true),
            _ => return Err(AclRuleError::Syntax),
        };
        let pattern = parts.next().unwrap_or_default();
        if has_spaces(pattern) {
            return Err(AclRuleError::Syntax);
        }
        match self.keys.iter_mut().find(|known| known.pattern == pattern) {
            Some(known) => (known.read, known.write) = (known.read || read, known.write || write),
            None => self.keys.push(KeyPattern {
                pattern: pattern.to_vec(),
                read,
                write,
            }),
        }
        Ok(())
    }

    fn add_channel(&mut self, pattern: &[u8]) -> Result<(), AclRuleError> {
        if self.all_channels {
            return Err(AclRuleError::ChannelAfterAll);
        }
        if has_spaces(pattern) {
            return Err(AclRuleError::Syntax);
        }
        if !self.channels.iter().any(|known| known == pattern) {
            self.channels.push(pattern.to_vec());
        }
        Ok(())
    }

    fn change_commands(
        &mut self,
        allow: bool,
        name: &[u8],
        commands: &[&Spec],
    ) -> Result<(), AclRuleError> {
        let affected: Vec<&Spec> = if let Some(category) = name.strip_prefix(b"@") {
            let category = Category::named(category).ok_or(AclRuleError::UnknownName)?;
            commands
                .iter()
                .copied()
                .filter(|command| command.categories.has(category))
                .collect()
        } else if let Some(command) = named(commands, name) {
            subcommands(commands, command).chain([command]).collect()
        } else {
            return self.allow_first_arg(allow, name, commands);
        };
        self.allowed.resize(commands.len(), self.from_all);
        for command in affected {
            self.allowed[command.id] = allow;
            self.first_args.retain(|(id, _)| *id != command.id);
        }
        Ok(())
    }

    /// `+select|0`: the older way to allow part of a command that has no subcommands.
    fn allow_first_arg(
        &mut self,
        allow: bool,
        name: &[u8],
        commands: &[&Spec],
    ) -> Result<(), AclRuleError> {
        let bar = name
            .iter()
            .rposition(|&byte| byte == b'|')
            .filter(|_| allow);
        let (name, arg) = bar
            .map(|bar| (&name[..bar], &name[bar + 1..]))
            .ok_or(AclRuleError::UnknownName)?;
        let command = named(commands, name).ok_or(AclRuleError::UnknownName)?;
        if command.name.contains('|') {
            return Err(AclRuleError::FirstArgOfSubcommand);
        }
        if arg.is_empty() || has_spaces(arg) {
            return Err(AclRuleError::Syntax);
        }
        if subcommands(commands, command).next().is_some() {
            return Err(AclRuleError::UnknownName);
        }
        self.first_args.push((command.id, arg.to_vec()));
        Ok(())
    }

    /// A rule replaces earlier ones about the same name or its subcommands.
    fn record(&mut self, rule: Vec<u8>) {
        self.rules
            .retain(|old| !matches!(old[1..].strip_prefix(&rule[1..]), Some([] | [b'|', ..])));
        self.rules.push(rule);
    }

    pub fn allows_command(&self, command: &Spec, args: Args) -> bool {
        let with_first_arg = |(id, allowed): &(usize, Vec<u8>)| {
            *id == command.id
                && args
                    .get(1)
                    .is_some_and(|arg| arg.eq_ignore_ascii_case(allowed))
        };
        self.allowed
            .get(command.id)
            .copied()
            .unwrap_or(self.from_all)
            || command.flags.has(Flag::NoAuth)
            || self.first_args.iter().any(with_first_arg)
    }

    pub fn allows_key(&self, key: &[u8], uses: KeyUses) -> bool {
        let read = uses.has(KeyUse::Access);
        let write =
            uses.has(KeyUse::Insert) || uses.has(KeyUse::Update) || uses.has(KeyUse::Delete);
        let grants = |known: &KeyPattern| {
            (known.read || !read) && (known.write || !write) && glob_match(&known.pattern, key)
        };
        self.all_keys || self.keys.iter().any(grants)
    }

    pub fn may_read_all_keys(&self) -> bool {
        self.all_keys
            || self
                .keys
                .iter()
                .any(|known| known.read && known.pattern == b"*")
    }

    /// A pattern must be granted letter for letter.
    pub fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        let grants = |known: &Vec<u8>| {
            if is_pattern {
                known == name
            } else {
                glob_match(known, name)
            }
        };
        self.all_channels || self.channels.iter().any(grants)
    }

    pub fn check(&self, command: &Spec, args: Args) -> Result<(), Refusal> {
        if !self.allows_command(command, args) {
            return Err(Refusal::Command);
        }
        if !self.all_keys {
            // A request whose keys cannot be told is malformed, and its handler refuses it.
            let mut keys = command.keys_of(args).unwrap_or_default().into_iter();
            if let Some((index, _)) =
                keys.find(|&(index, uses)| !self.allows_key(args[index], uses))
            {
                return Err(Refusal::Key(index));
            }
        }
        let patterns = command.flags.has(Flag::ChannelPatterns);
        if patterns || command.flags.has(Flag::Channels) {
            let end = if command.flags.has(Flag::MayReplicate) {
                2
            } else {
                args.len()
            };
            if let Some(index) = (1..end).find(|&index| !self.allows_channel(args[index], patterns))
            {
                return Err(Refusal::Channel(index));
            }
        }
        Ok(())
    }

    pub fn describe_commands(&self) -> Vec<u8> {
        let start = if self.from_all { b"+@all" } else { b"-@all" };
        [&[start.to_vec()], &self.rules[..]].concat().join(&b' ')
    }

    pub fn describe_keys(&self) -> Vec<u8> {
        let rule = |known: &KeyPattern| match (known.read, known.write) {
            (true, false) => [b"%R~", &known.pattern[..]].concat(),
            (false, true) => [b"%W~", &known.pattern[..]].concat(),
            // A bare `~*` would read back as `allkeys`, which no other pattern may follow.
            _ if known.pattern == b"*" => b"%RW~*".to_vec(),
            _ => [b"~", &known.pattern[..]].concat(),
        };
        if self.all_keys {
            b"~*".to_vec()
        } else {
            self.keys.iter().map(rule).collect::<Vec<_>>().join(&b' ')
        }
    }

    pub fn describe_channels(&self) -> Vec<u8> {
        let rules = self
            .channels
            .iter()
            .map(|pattern| [b"&", &pattern[..]].concat());
        if self.all_channels {
            b"&*".to_vec()
        } else {
            rules.collect::<Vec<_>>().join(&b' ')
        }
    }

    /// The rules that would build it again.
    pub fn describe(&self) -> Vec<u8> {
        let reset = if self.all_channels {
            Vec::new()
        } else {
            b"resetchannels".to_vec()
        };
        let mut parts = vec![
            self.describe_keys(),
            reset,
            self.describe_channels(),
            self.describe_commands(),
        ];
        parts.retain(|part| !part.is_empty());
        parts.join(&b' ')
    }
}
