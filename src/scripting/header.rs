//! The `#!` line of a script or a library, and the flags that say what a script may do.

use crate::error::{ScriptError, echo};
use crate::server::Arg;
use crate::server::command::{Flag, Flags};
use crate::text::split_args;

#[derive(Clone, Copy, Default)]
pub struct ScriptFlags(u8);

impl ScriptFlags {
    /// In the order of their bits.
    const NAMES: [&str; 5] = [
        "no-writes",
        "allow-oom",
        "allow-stale",
        "no-cluster",
        "allow-cross-slot-keys",
    ];

    /// `None` if there is no flag of that name.
    pub fn with(self, name: &[u8]) -> Option<Self> {
        let bit = Self::NAMES
            .iter()
            .position(|known| known.as_bytes() == name)?;
        Some(Self(self.0 | 1 << bit))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        let names = Self::NAMES.into_iter().enumerate();
        names.filter_map(move |(bit, name)| (self.0 & 1 << bit != 0).then_some(name))
    }

    pub fn writes(self) -> bool {
        self.0 & 1 == 0
    }

    pub fn allows_oom(self) -> bool {
        self.0 & 2 != 0
    }

    pub fn refuses_cluster(self) -> bool {
        self.0 & 8 != 0
    }

    pub fn crosses_slots(self) -> bool {
        self.0 & 16 != 0
    }

    fn allows_stale(self) -> bool {
        self.0 & 4 != 0
    }

    /// The flags by which the command that runs such a script is admitted.
    pub fn for_command(self, own: Flags) -> Flags {
        let declared = [
            (self.writes(), Flag::Write),
            (self.writes() && !self.allows_oom(), Flag::DenyOom),
            (self.allows_stale(), Flag::Stale),
        ];
        own.iter()
            .filter(|flag| !matches!(flag, Flag::Stale | Flag::MayReplicate))
            .chain(
                declared
                    .into_iter()
                    .filter_map(|(applies, flag)| applies.then_some(flag)),
            )
            .collect()
    }
}

/// The first line, and the code. That starts with the line break, so that lines keep their numbers.
fn split_line(source: &[u8]) -> Option<(&[u8], &[u8])> {
    Some(source.split_at(memchr::memchr(b'\n', source)?))
}

/// A script's flags, if it has a `#!` line, and its code.
pub fn split_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8]), ScriptError> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (line, code) = split_line(source).ok_or(ScriptError::Shebang)?;
    let words = split_args(line).unwrap_or_default();
    let (engine, options) = words.split_first().ok_or(ScriptError::ShebangQuotes)?;
    if engine != b"#!lua" {
        return Err(ScriptError::ShebangEngine(echo(engine)));
    }
    let mut flags = ScriptFlags::default();
    for option in options {
        let names = option
            .strip_prefix(b"flags=")
            .ok_or_else(|| ScriptError::ShebangOption(echo(option)))?;
        for name in names
            .split(|&byte| byte == b',')
            .filter(|_| !names.is_empty())
        {
            flags = flags
                .with(name)
                .ok_or_else(|| ScriptError::ShebangFlag(echo(name)))?;
        }
    }
    Ok((Some(flags), code))
}

/// A library's name and its code.
pub fn split_library(source: &[u8]) -> Result<(String, &[u8]), ScriptError> {
    if !source.starts_with(b"#!") {
        return Err(ScriptError::MissingMetadata);
    }
    let (line, code) = split_line(source).ok_or(ScriptError::Metadata)?;
    let words = split_args(line).unwrap_or_default();
    let (engine, options) = words.split_first().ok_or(ScriptError::Metadata)?;
    let mut name = None;
    for option in options {
        let value = option
            .split_at_checked(5)
            .filter(|(key, _)| key.is("name="));
        let (_, value) = value.ok_or_else(|| ScriptError::MetadataValue(echo(option)))?;
        if name.replace(value).is_some() {
            return Err(ScriptError::RepeatedName);
        }
    }
    let name = as_name(name.ok_or(ScriptError::MissingName)?).ok_or(ScriptError::LibraryName)?;
    if !engine.is("#!lua") {
        return Err(ScriptError::NoEngine(echo(&engine[2..])));
    }
    Ok((name.to_owned(), code))
}

/// `None` if a library or a function may not be called so.
pub fn as_name(name: &[u8]) -> Option<&str> {
    let is_valid = !name.is_empty()
        && name
            .iter()
            .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    str::from_utf8(name).ok().filter(|_| is_valid)
}
