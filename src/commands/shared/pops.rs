//! Popping from the first of several keys, and waiting for one.

use std::time::Duration;

use crate::commands::prelude::*;
use crate::server::blocking::KeyWait;
use crate::value::{End, Typed};

/// The count that may follow the key of a pop.
pub fn pop_count(args: Args) -> Result<Option<usize>, Error> {
    match args[2..] {
        [] => Ok(None),
        [count] => count.count().map(Some),
        _ => Err(Error::Syntax),
    }
}

/// The arguments of LMPOP and ZMPOP, from the number of keys on.
pub struct MultiPop<'a> {
    pub keys: Args<'a>,
    pub end: End,
    pub count: usize,
}

impl<'a> MultiPop<'a> {
    pub fn parse(
        args: Args<'a>,
        parse_end: fn(&[u8]) -> Result<End, Error>,
    ) -> Result<Self, Error> {
        let key_count = args[0].positive(Error::NotPositive("numkeys"))?;
        let Some((keys, [end, options @ ..])) = args[1..].split_at_checked(key_count) else {
            return Err(Error::Syntax);
        };
        let end = parse_end(end)?;
        let (count, rest) = match options {
            [option, count, rest @ ..] if option.is("count") => {
                (count.positive(Error::NotPositive("count"))?, rest)
            }
            _ => (1, options),
        };
        rest.is_empty()
            .then_some(Self { keys, end, count })
            .ok_or(Error::Syntax)
    }
}

/// Whether a command that finds nothing waits, and for how long at most.
#[derive(Clone, Copy)]
pub enum Patience {
    None,
    Waits(Option<Duration>),
}

impl Patience {
    pub fn in_seconds(call: &Call, timeout: &[u8]) -> Result<Self, Error> {
        timeout.timeout_in_seconds(call.now()).map(Self::Waits)
    }

    /// Blocks the client if it wants to wait and may.
    pub fn block(self, call: &mut Call, wait: impl FnOnce() -> KeyWait) -> Option<Replied> {
        match self {
            Self::Waits(timeout) if call.may_block() => Some(call.block_on_keys(wait(), timeout)),
            _ => None,
        }
    }
}

/// Lets `pop` answer from the first of `keys` that exists, or else waits for one.
pub fn pop_from_first<T: Typed>(
    call: &mut Call,
    keys: Args,
    patience: Patience,
    pop: impl FnOnce(&mut Call, &[u8]) -> Outcome,
) -> Outcome {
    for key in keys {
        if call.db.peek::<T>(key)?.is_some() {
            return pop(call, key);
        }
    }
    Ok(patience
        .block(call, || KeyWait::new(keys, T::KIND))
        .unwrap_or_else(|| call.reply.null_array()))
}
