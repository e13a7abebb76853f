//! Array commands. A range includes both of its indexes, and runs backwards if the first is the greater.

mod fold;
mod read;
mod search;
mod write;

use std::ops::RangeInclusive;

use super::prelude::*;
use crate::error::ArrayError;
use crate::text::parse_u64;
use crate::value::{Array, Text, directed};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "array", category: Some(Category::Array), commands: &[
    command("arcount key", 2, read::arcount).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Counts the elements of an array."),
    command("ardel key index [index ...]", -3, write::ardel).flags(&[Write, Fast]).keys(REMOVED_FROM)
        .about("Empties positions. The other elements keep their indexes."),
    command("ardelrange key start end [start end ...]", -4, write::ardelrange).flags(&[Write]).keys(REMOVED_FROM)
        .about("Empties ranges of positions."),
    command("arget key index", 3, read::arget).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads the element at an index."),
    command("argetrange key start end", 4, read::argetrange).flags(&[ReadOnly]).keys(READ)
        .about("Reads every position of a range, with a null for each empty one."),
    command("argrep key start end <EXACT | MATCH | GLOB | RE> pattern [<EXACT | MATCH | GLOB | RE> pattern ...] [AND | OR] [LIMIT count] [WITHVALUES] [NOCASE]",
        -6, search::argrep).flags(&[ReadOnly]).keys(READ)
        .about("Finds the indexes of elements by their text. `-` and `+` stand for the ends."),
    command("arinfo key [FULL]", -2, read::arinfo).flags(&[ReadOnly]).keys(READ)
        .about("Describes an array and how it is stored."),
    command("arinsert key value [value ...]", -3, write::arinsert).flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("Sets elements at the cursor, and moves it past them."),
    command("arlastitems key count [REV]", -3, read::arlastitems).flags(&[ReadOnly]).keys(READ)
        .about("Reads the positions before the cursor, oldest first."),
    command("arlen key", 2, read::arlen).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells the highest index in use, plus one."),
    command("armget key index [index ...]", -3, read::armget).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads the elements at several indexes."),
    command("armset key index value [index value ...]", -4, write::armset).flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("Sets the elements at several indexes."),
    command("arnext key", 2, read::arnext).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells where the cursor is."),
    command("arop key start end <SUM | MIN | MAX | AND | OR | XOR | MATCH value | USED>", -5, fold::arop)
        .flags(&[ReadOnly]).keys(READ)
        .about("Reduces a range to one number."),
    command("arring key size value [value ...]", -4, write::arring).flags(&[Write, DenyOom]).keys(UPDATED)
        .about("Sets elements at the cursor, which wraps round at a size."),
    command("arscan key start end [LIMIT count]", -4, read::arscan).flags(&[ReadOnly]).keys(READ)
        .about("Reads the elements of a range with their indexes."),
    command("arseek key index", 3, write::arseek).flags(&[Write, Fast]).keys(UPDATED)
        .about("Moves the cursor."),
    command("arset key index value [value ...]", -4, write::arset).flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("Sets elements from an index on, creating the array if need be."),
]};

/// Any 64-bit number. Spaces, a plus sign and zeros may come before the digits.
#[inline]
fn position(arg: &[u8]) -> Result<u64, ArrayError> {
    let padded = || str::from_utf8(arg.trim_ascii_start()).ok()?.parse().ok();
    parse_u64(arg).or_else(padded).ok_or(ArrayError::Index)
}

#[inline]
fn index(arg: &[u8]) -> Result<u64, ArrayError> {
    match position(arg)? {
        index @ ..=Array::MAX_INDEX => Ok(index),
        _ => Err(ArrayError::Index),
    }
}

fn limit(arg: &[u8]) -> Result<usize, Error> {
    arg.at_least(1, ArrayError::NotPositive("LIMIT"))
}

/// A range as a command gives it.
#[derive(Clone, Copy)]
struct Span {
    from: u64,
    to: u64,
}

impl Span {
    fn parse(from: &[u8], to: &[u8]) -> Result<Self, ArrayError> {
        Ok(Self {
            from: index(from)?,
            to: index(to)?,
        })
    }

    fn ascending(self) -> RangeInclusive<u64> {
        self.from.min(self.to)..=self.from.max(self.to)
    }

    fn elements(self, array: Option<&Array>) -> impl Iterator<Item = (u64, Text<'_>)> {
        let elements = array
            .into_iter()
            .flat_map(move |array| array.range(self.ascending()));
        directed(elements, self.from > self.to)
    }
}

/// As a big number, if it is too large for the protocol's integers.
#[inline]
fn write_index(reply: &mut Reply, index: u64) -> Replied {
    match i64::try_from(index) {
        Ok(index) => reply.integer(index),
        Err(_) => reply.big_number(itoa::Buffer::new().format(index)),
    }
}

/// Replies with a list of indexes, or of pairs of an index and its value.
fn write_found<'a>(
    reply: &mut Reply,
    found: impl Iterator<Item = (u64, Text<'a>)>,
    with_values: bool,
) -> Replied {
    let (start, mut len) = (reply.begin(), 0);
    for (index, value) in found {
        if with_values {
            reply.array(2);
            write_index(reply, index);
            reply.bulk(value);
        } else {
            write_index(reply, index);
        }
        len += 1;
    }
    reply.finish_array(start, len)
}
