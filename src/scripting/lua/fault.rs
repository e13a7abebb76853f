//! Errors on their way out of Rust code, to be raised in Lua.

use std::fmt::Display;
use std::io::Write;

use super::{Index, Lua, Type};

/// Longer formatted messages are cut.
const MAX_MESSAGE_BYTES: usize = 1024;

pub(super) const NO_MEMORY: &str = "not enough memory";

pub type Result<T = (), E = Fault> = std::result::Result<T, E>;

#[must_use]
pub struct Fault(pub(super) Box<Cause>);

pub(super) enum Cause {
    /// The value on top of the stack.
    Value,
    /// The string on top, after the position in the script.
    LocatedValue,
    Text(&'static str),
    /// After the position in the script.
    Located(Vec<u8>),
    Argument(Index, Vec<u8>),
    /// As a failed allocation, for which Lua calls no handler.
    Memory,
}

impl From<Cause> for Fault {
    #[cold]
    fn from(cause: Cause) -> Self {
        Self(Box::new(cause))
    }
}

pub(super) fn bounded(message: impl Display) -> Vec<u8> {
    let mut text = [0; MAX_MESSAGE_BYTES];
    let mut rest = &mut text[..];
    _ = write!(rest, "{message}");
    let len = MAX_MESSAGE_BYTES - rest.len();
    text[..len].to_vec()
}

impl Lua<'_> {
    /// The value on top, as an error.
    #[cold]
    pub fn raised(self) -> Fault {
        Cause::Value.into()
    }

    /// The same, after the position in the script if it is text.
    #[cold]
    pub fn raised_here(self) -> Fault {
        match self.type_of(-1) {
            Type::String | Type::Number => Cause::LocatedValue.into(),
            _ => self.raised(),
        }
    }

    /// A message, after the position in the script.
    #[cold]
    pub fn error(self, message: impl Display) -> Fault {
        Cause::Located(bounded(message)).into()
    }

    #[cold]
    pub fn bad_argument(self, arg: Index, problem: impl Display) -> Fault {
        Cause::Argument(arg, bounded(problem)).into()
    }

    #[cold]
    pub fn out_of_memory(self) -> Fault {
        Cause::Text(NO_MEMORY).into()
    }

    /// For an error that reached no Lua code.
    #[cold]
    pub(super) fn describe(self, fault: Fault) -> String {
        let lossy = |text: &[u8]| String::from_utf8_lossy(text).into_owned();
        match *fault.0 {
            Cause::Text(text) => text.to_owned(),
            Cause::Memory => NO_MEMORY.to_owned(),
            Cause::Located(text) | Cause::Argument(_, text) => lossy(&text),
            Cause::Value | Cause::LocatedValue => {
                let is_text = self.top() > 0 && self.type_of(-1) == Type::String;
                let text = is_text.then(|| self.string(-1)).flatten();
                lossy(text.as_deref().unwrap_or(b"unknown error"))
            }
        }
    }
}
