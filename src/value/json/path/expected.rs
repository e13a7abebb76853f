//! What a syntax error says: the furthest place that was reached, and what could have stood there.
//!
//! The names are those of RedisJSON 2's grammar, so they leave out the later additions.

use crate::error::{JsonError, echo};

macro_rules! expectations {
    ($($name:ident = $text:literal,)+) => {
        #[derive(Clone, Copy)]
        pub(super) enum Expected { $($name,)+ }

        const TEXTS: &[&str] = &[$($text,)+];
    };
}

expectations! {
    End = "EOI",
    Name = "<string>",
    Names = "'<string>[,<string>,...]'",
    Stride = "pos_number",
    Index = "'<number>'",
    Decimal = "decimal",
    Slice = "['start:end:steps']",
    Current = "from_current",
    Root = "from_root",
    Comparison = "ge, gt, le, lt, eq, ne, re",
    Constant = "boolean_true, boolean_false, null",
    Test = "single_filter",
    Connective = "and, or",

    All = "'*'",
    Descend = "'..'",
    Steps = "root",
}

#[derive(Default)]
pub(super) struct Furthest {
    at: usize,
    expected: u32,
}

impl Furthest {
    #[inline]
    pub(super) fn note(&mut self, at: usize, expected: &[Expected]) {
        if at > self.at {
            *self = Self { at, expected: 0 };
        }
        if at == self.at {
            self.expected |= expected.iter().fold(0, |set, &one| set | 1 << one as u32);
        }
    }

    /// Puts one name in place of all that a part expected at its very start.
    pub(super) fn summarize(&mut self, start: usize, expected: Expected) {
        if self.at <= start {
            (self.at, self.expected) = (start, 1 << expected as u32);
        }
    }

    #[cold]
    pub(super) fn error(&self, path: &str) -> JsonError {
        let names = (0..)
            .zip(TEXTS)
            .filter(|(bit, _)| self.expected >> bit & 1 == 1);
        let names: Vec<_> = names.map(|(_, &text)| text).collect();
        let (before, after) = path.as_bytes().split_at(self.at);
        let marked = match after {
            [] => format!("{} <<<<----", echo(before)),
            _ => format!("{} ---->>>> {}", echo(before), echo(after)),
        };
        JsonError::PathSyntax(format!(
            "{}, \"{marked}\", expected one of the following: {}",
            self.at,
            names.join(", ")
        ))
    }
}
