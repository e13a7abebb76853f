//! How one-word values are read and shown.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::SettingError;
use crate::sys::cause;
use crate::text::{parse_i64, parse_memory};

pub(super) const INT: i64 = i32::MAX as i64;
pub(super) const LONG: i64 = i64::MAX;

pub(super) type Parsed<T> = Result<T, SettingError>;

pub(super) trait Syntax<T> {
    /// Reads a value. `old` is there for the few that amend the one before.
    fn parse(&self, text: &[u8], old: &T) -> Parsed<T>;

    fn show(&self, value: &T) -> Vec<u8>;

    fn many_words(&self) -> bool {
        false
    }

    /// What the reference page says is accepted.
    #[cfg(test)]
    fn accepts(&self) -> String;
}

pub(super) fn utf8(text: &[u8]) -> Parsed<&str> {
    str::from_utf8(text).map_err(|_| "argument must be UTF-8 text".into())
}

pub(super) fn one_of_error(names: &[&str]) -> SettingError {
    SettingError(format!(
        "argument(s) must be one of the following: {}",
        names.join(", ")
    ))
}

/// The syntax that a type has when nothing more needs saying.
pub(super) struct Plain;

impl Syntax<bool> for Plain {
    fn parse(&self, text: &[u8], _: &bool) -> Parsed<bool> {
        match text.to_ascii_lowercase().as_slice() {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err("argument must be 'yes' or 'no'".into()),
        }
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        "yes, no".into()
    }
}

/// Implements [`Syntax`] from a description and two closures' worth of code.
macro_rules! syntax {
    (
        $syntax:ty => $type:ty, $accepts:literal, many_words: $many:literal,
        parse($text:pat, $old:pat) $parse:block
        show($value:pat) $show:block
    ) => {
        impl $crate::config::syntax::Syntax<$type> for $syntax {
            fn parse(&self, $text: &[u8], $old: &$type) -> $crate::config::syntax::Parsed<$type> $parse

            fn show(&self, $value: &$type) -> Vec<u8> {
                Vec::from($show)
            }

            fn many_words(&self) -> bool {
                $many
            }

            #[cfg(test)]
            fn accepts(&self) -> String {
                $accepts.into()
            }
        }
    };
}
pub(super) use syntax;

syntax! {
    Plain => Vec<u8>, "any bytes", many_words: false,
    parse(text, _) { Ok(text.to_vec()) }
    show(value) { value.as_slice() }
}

syntax! {
    Plain => String, "text", many_words: false,
    parse(text, _) { utf8(text).map(str::to_owned) }
    show(value) { value.as_bytes() }
}

syntax! {
    Plain => PathBuf, "path", many_words: false,
    parse(text, _) { Ok(OsStr::from_bytes(text).into()) }
    show(value) { value.as_os_str().as_bytes() }
}

// An empty path leaves the setting unset.
syntax! {
    Plain => Option<PathBuf>, "path", many_words: false,
    parse(text, _) { Ok((!text.is_empty()).then(|| OsStr::from_bytes(text).into())) }
    show(value) { value.as_ref().map_or(Vec::new(), |path| Plain.show(path)) }
}

/// A folder that exists, kept as an absolute path. A relative one starts from the old value.
pub(super) struct Folder;

syntax! {
    Folder => PathBuf, "path", many_words: false,
    parse(text, old) {
        let path = old.join(OsStr::from_bytes(text));
        match fs::canonicalize(path) {
            Ok(_) if text.is_empty() => Err("dir can't be empty".into()),
            Ok(path) if path.is_dir() => Ok(path),
            Ok(_) => Err("Not a directory".into()),
            Err(error) => Err(SettingError(cause(&error))),
        }
    }
    show(value) { Plain.show(value) }
}

/// File permissions.
pub(super) struct Octal;

syntax! {
    Octal => u64, "octal, 0 to 777", many_words: false,
    parse(text, _) {
        match u64::from_str_radix(utf8(text)?, 8) {
            Ok(mode @ ..=0o777) => Ok(mode),
            Ok(_) => Err("argument must be between 0 and 777 inclusive".into()),
            Err(_) => Err("argument couldn't be parsed as an octal number".into()),
        }
    }
    show(value) { format!("{value:o}") }
}

/// A name inside `dir`: the setting it belongs to, and whether it is a "filename" or "dirname".
pub(super) struct Name(pub &'static str, pub &'static str);

impl Syntax<PathBuf> for Name {
    fn parse(&self, text: &[u8], old: &PathBuf) -> Parsed<PathBuf> {
        let Self(setting, kind) = self;
        if text.is_empty() {
            Err(SettingError(format!("{setting} can't be empty")))
        } else if text.contains(&b'/') || text.contains(&b'\\') {
            Err(SettingError(format!(
                "{setting} can't be a path, just a {kind}"
            )))
        } else {
            Plain.parse(text, old)
        }
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        Plain.show(value)
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        "name without a directory".into()
    }
}

fn in_range<T: TryFrom<i128>>(value: i128, min: i128, max: i128) -> Parsed<T> {
    let fitting = T::try_from(value)
        .ok()
        .filter(|_| (min..=max).contains(&value));
    fitting.ok_or_else(|| {
        SettingError(format!(
            "argument must be between {min} and {max} inclusive"
        ))
    })
}

/// An integer between two bounds, both included.
pub(super) struct Integer(pub i64, pub i64);

impl<T: TryFrom<i128> + ToString> Syntax<T> for Integer {
    fn parse(&self, text: &[u8], _: &T) -> Parsed<T> {
        let value = parse_i64(text).ok_or("argument couldn't be parsed into an integer")?;
        in_range(value.into(), self.0.into(), self.1.into())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        match *self {
            Self(min, _) if min < -INT => "integer".into(),
            Self(min, INT..) => format!("{min} or more"),
            Self(min, max) => format!("{min} to {max}"),
        }
    }
}

/// A size in bytes, with an optional unit, between two bounds.
pub(super) struct Memory(pub i64, pub i128);

/// Any size that fits a signed 64-bit integer.
pub(super) const SIZE: Memory = Memory(0, LONG as i128);

impl Syntax<u64> for Memory {
    fn parse(&self, text: &[u8], _: &u64) -> Parsed<u64> {
        let value = parse_memory(text).ok_or("argument must be a memory value")?;
        in_range(value.into(), self.0.into(), self.1)
    }

    fn show(&self, value: &u64) -> Vec<u8> {
        value.to_string().into()
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        match self.0 {
            0 | 1 => "size".into(),
            min => format!("size, {min} or more"),
        }
    }
}

/// Text that must be one of a list, where nothing needs an enum.
pub(super) struct OneOf(pub &'static [&'static str]);

impl Syntax<String> for OneOf {
    fn parse(&self, text: &[u8], _: &String) -> Parsed<String> {
        let name = self
            .0
            .iter()
            .find(|name| name.as_bytes().eq_ignore_ascii_case(text));
        name.map(|name| name.to_string())
            .ok_or_else(|| one_of_error(self.0))
    }

    fn show(&self, value: &String) -> Vec<u8> {
        Plain.show(value)
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        self.0.join(", ")
    }
}

/// Another syntax, followed by a function that adjusts or refuses the value.
pub(super) struct Then<S, T>(pub S, pub fn(T) -> Parsed<T>);

impl<T, S: Syntax<T>> Syntax<T> for Then<S, T> {
    fn parse(&self, text: &[u8], old: &T) -> Parsed<T> {
        self.0.parse(text, old).and_then(self.1)
    }

    fn show(&self, value: &T) -> Vec<u8> {
        self.0.show(value)
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        self.0.accepts()
    }
}

/// The switch of a feature that Aeon lacks: its "off" value, and the feature's name. Any other
/// value is refused, since ignoring it would put data or access at risk.
pub(super) struct OnlyOff(pub &'static str, pub &'static str);

impl Syntax<String> for OnlyOff {
    fn parse(&self, text: &[u8], _: &String) -> Parsed<String> {
        let Self(off, feature) = *self;
        if text.eq_ignore_ascii_case(off.as_bytes()) {
            Ok(off.to_owned())
        } else {
            Err(not_yet(feature))
        }
    }

    fn show(&self, value: &String) -> Vec<u8> {
        Plain.show(value)
    }

    #[cfg(test)]
    fn accepts(&self) -> String {
        "only the default".into()
    }
}

pub(super) fn not_yet(feature: &str) -> SettingError {
    SettingError(format!("{feature} is not supported by Aeon yet"))
}
