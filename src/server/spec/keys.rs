//! Key specifications: where a command's keys stand among its arguments.

use super::{Arg, Args, KeyUse, KeyUses};

/// A key among a command's arguments: its index, and what is done with it.
pub type KeyRef = (usize, KeyUses);

#[derive(Clone, Copy, PartialEq)]
pub enum KeyStart {
    Index(usize),
    /// After a keyword, which is sought from an index on, or backwards if that is negative.
    Keyword(&'static str, isize),
    /// Only the command's own `find_keys` can tell.
    Unknown,
}

#[derive(Clone, Copy, PartialEq)]
pub enum KeyExtent {
    /// Up to `last`, counted from the start or, if negative, from the end. A `limit` of 2 stops
    /// halfway through the remaining arguments.
    Range {
        last: isize,
        step: usize,
        limit: usize,
    },
    /// A number, then that many keys, `step` apart.
    Counted {
        step: usize,
    },
    Unknown,
}

#[derive(Clone, Copy)]
pub struct KeySpec {
    pub uses: KeyUses,
    pub start: KeyStart,
    pub extent: KeyExtent,
}

/// One key, at this index.
pub const fn key(index: usize, uses: &[KeyUse]) -> KeySpec {
    KeySpec {
        uses: KeyUses::NONE.with(uses),
        start: KeyStart::Index(index),
        extent: KeyExtent::Range {
            last: 0,
            step: 1,
            limit: 0,
        },
    }
}

/// Keys from this index to the last argument.
pub const fn keys_from(index: usize, uses: &[KeyUse]) -> KeySpec {
    key(index, uses).range(-1, 1, 0)
}

/// A count at this index, then that many keys.
pub const fn counted_keys(index: usize, uses: &[KeyUse]) -> KeySpec {
    KeySpec {
        extent: KeyExtent::Counted { step: 1 },
        ..key(index, uses)
    }
}

pub const fn key_after(keyword: &'static str, from: isize, uses: &[KeyUse]) -> KeySpec {
    KeySpec {
        start: KeyStart::Keyword(keyword, from),
        ..key(0, uses)
    }
}

pub const fn unknown_keys(uses: &[KeyUse]) -> KeySpec {
    KeySpec {
        start: KeyStart::Unknown,
        extent: KeyExtent::Unknown,
        ..key(0, uses)
    }
}

impl KeySpec {
    pub const fn range(self, last: isize, step: usize, limit: usize) -> Self {
        Self {
            extent: KeyExtent::Range { last, step, limit },
            ..self
        }
    }

    /// For a count of keys that each have a value after them.
    pub const fn with_values(self) -> Self {
        Self {
            extent: KeyExtent::Counted { step: 2 },
            ..self
        }
    }

    /// The indexes of the keys. `None` if the arguments do not fit the specification.
    pub(super) fn find(&self, args: Args) -> Option<impl Iterator<Item = usize>> {
        let first = match self.start {
            KeyStart::Index(index) => Some(index),
            KeyStart::Keyword(keyword, from) => {
                let is_keyword = |&index: &usize| args[index].is(keyword);
                let found = match usize::try_from(from) {
                    Ok(from) => (from..args.len() - 1).find(is_keyword),
                    Err(_) => (1..=args.len().saturating_add_signed(from)).rfind(is_keyword),
                };
                found.map(|index| index + 1)
            }
            KeyStart::Unknown => None,
        };
        let (first, end, step) = match (first, self.extent) {
            (None, _) | (_, KeyExtent::Unknown) => (0, 0, 1),
            (Some(first), KeyExtent::Counted { step }) => {
                let count = args.get(first)?.count().ok()?;
                (
                    first + 1,
                    count.checked_mul(step)?.checked_add(first + 1)?,
                    step,
                )
            }
            (Some(first), KeyExtent::Range { last, step, limit }) => {
                let share = args.len().checked_sub(first)? / limit.max(1);
                let base = if last < 0 { first + share } else { first };
                (first, base.checked_add_signed(last + 1)?, step)
            }
        };
        (end <= args.len()).then(|| (first..end).step_by(step))
    }
}

/// The older summary of a command's keys, which COMMAND still shows.
#[derive(Clone, Copy, Default)]
pub struct KeyRange {
    /// 0 if no key has a fixed place.
    pub first: usize,
    /// Negative if counted from the end.
    pub last: isize,
    pub step: usize,
}

impl KeyRange {
    /// The range, and whether the specifications reach keys outside it.
    pub fn of(specs: &[KeySpec]) -> (Self, bool) {
        let (mut range, mut movable) = (Self::default(), false);
        for spec in specs {
            let (KeyStart::Index(first), KeyExtent::Range { last, step, .. }) =
                (spec.start, spec.extent)
            else {
                movable = true;
                continue;
            };
            if range.first == 0 {
                (range.first, range.step) = (first, step);
            }
            range.last = if last < 0 {
                last
            } else {
                first as isize + last
            };
        }
        (range, movable)
    }

    /// No key stands at or after this index.
    #[inline]
    pub fn end(self, arg_count: usize) -> usize {
        match self.last {
            0 => 0,
            ..0 => arg_count.saturating_add_signed(self.last + 1),
            _ => arg_count.min(self.last as usize + 1),
        }
    }

    #[inline]
    pub fn indexes(self, arg_count: usize) -> impl Iterator<Item = usize> {
        let end = self.end(arg_count);
        std::iter::successors(Some(self.first), move |index| Some(index + self.step))
            .take_while(move |&index| index < end)
    }
}
