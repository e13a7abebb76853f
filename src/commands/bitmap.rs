//! Commands that read strings as arrays of bits.

use std::ops::Range;

use super::prelude::*;
use crate::db::Entry;
use crate::error::DataError;
use crate::value::bits::{self, Field, Operator, Overflow};
use crate::value::string::pad;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "bitmap", category: Some(Category::Bitmap), commands: &[
    command("bitcount key [start end [BYTE | BIT]]", -2, bitcount).flags(&[ReadOnly]).keys(READ)
        .about("Counts the bits that are set."),
    command("bitfield key [<GET type offset | [OVERFLOW <WRAP | SAT | FAIL>] <SET type offset value | INCRBY type offset increment>> ...]",
        -2, bitfield)
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Rw, Access, Update, VariableFlags])]).find_keys(bitfield_keys)
        .about("Reads and changes integers of any width within a string."),
    command("bitfield_ro key [GET type offset ...]", -2, bitfield).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads integers of any width within a string."),
    command("bitop <AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destination key [key ...]", -4, bitop)
        .flags(&[Write, DenyOom]).keys(&[key(2, &[Ow, Update]), keys_from(3, &[Ro, Access])])
        .about("Combines strings bit by bit and stores the result."),
    command("bitpos key bit [start [end [BYTE | BIT]]]", -3, bitpos).flags(&[ReadOnly]).keys(READ)
        .about("Finds the first bit that is set, or clear."),
    command("getbit key offset", 3, getbit).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads one bit."),
    command("setbit key offset value", 4, setbit).flags(&[Write, DenyOom]).keys(READ_AND_UPDATED)
        .about("Sets or clears one bit, lengthening the string if need be."),
]};

const SETBIT: Event = Event::string("setbit");

/// A bit offset within the longest string allowed. Given a field's `width`, `#n` means the nth such field.
fn parse_offset(call: &Call, arg: &[u8], width: Option<usize>) -> Result<usize, Error> {
    let offset = match (arg, width) {
        ([b'#', index @ ..], Some(width)) => index
            .count()
            .ok()
            .and_then(|index| index.checked_mul(width)),
        _ => arg.count().ok(),
    };
    Ok(offset
        .filter(|offset| (*offset as u64) / 8 < call.max_string_bytes())
        .ok_or(DataError::BitOffset)?)
}

fn getbit(call: &mut Call) -> Outcome {
    let offset = parse_offset(call, call.args[2], None)?;
    let string = call.db.read_string(call.args[1])?.unwrap_or_default();
    Ok(call.reply.flag(bits::get(string, offset)))
}

fn setbit(call: &mut Call) -> Outcome {
    let offset = parse_offset(call, call.args[2], None)?;
    let bit = call.args[3].integer_in(0..=1).or(Err(DataError::Bit))? == 1;
    let mut string = call.db.write_or_create::<Vec<u8>>(call.args[1])?;
    let was = string.try_with(|string| {
        let (grew, was) = (pad(string, offset / 8 + 1)?, bits::get(string, offset));
        bits::set(string, offset, bit);
        Ok((was, Did::Change(SETBIT, usize::from(grew || was != bit))))
    })?;
    Ok(call.reply.flag(was))
}

/// Positions from `start` to `end` inclusive, in units of so many bits. Negative ones count from the end.
struct Span {
    start: i64,
    end: i64,
    unit_bits: usize,
}

impl Span {
    const WHOLE: Self = Self {
        start: 0,
        end: -1,
        unit_bits: 8,
    };

    fn parse_unit(arg: Option<&&[u8]>) -> Result<usize, Error> {
        match arg.map(|arg| arg.keyword()).as_deref() {
            None | Some("byte") => Ok(8),
            Some("bit") => Ok(1),
            Some(_) => Err(Error::Syntax),
        }
    }

    /// Unlike in a list, an end before the start of the string is taken as its first position.
    fn bits(&self, string: &[u8]) -> Range<usize> {
        let len = (string.len() * 8 / self.unit_bits) as i64;
        let absolute = |position: i64| {
            if position < 0 {
                (position + len).max(0)
            } else {
                position
            }
        };
        let end = absolute(self.end).saturating_add(1).min(len);
        absolute(self.start).min(end) as usize * self.unit_bits..end as usize * self.unit_bits
    }
}

fn bitcount(call: &mut Call) -> Outcome {
    let span = match &call.args[2..] {
        [] => Span::WHOLE,
        [start, end, unit @ ..] if unit.len() <= 1 => Span {
            start: start.integer()?,
            end: end.integer()?,
            unit_bits: Span::parse_unit(unit.first())?,
        },
        _ => return Err(Error::Syntax),
    };
    let string = call.db.read_string(call.args[1])?.unwrap_or_default();
    let is_reversed = span.start < 0 && span.start > span.end;
    Ok(call.reply.integer(if is_reversed {
        0
    } else {
        bits::count(string, span.bits(string))
    }))
}

fn bitpos(call: &mut Call) -> Outcome {
    let bit = match call.args[2].integer()? {
        bit @ 0..=1 => bit == 1,
        _ => return Err(DataError::SoughtBit.into()),
    };
    let (args, mut span) = (call.args, Span::WHOLE);
    if args.len() > 6 {
        return Err(Error::Syntax);
    }
    span.start = args.get(3).map_or(Ok(0), |start| start.integer())?;
    span.unit_bits = Span::parse_unit(args.get(5))?;
    span.end = args.get(4).map_or(Ok(-1), |end| end.integer())?;
    let Some(string) = call.db.read_string(args[1])? else {
        return Ok(call.reply.integer(if bit { -1 } else { 0 }));
    };
    let range = span.bits(string);
    // With no end given, the zeros that follow the string count too.
    let past_end = (!bit && args.len() < 5 && !range.is_empty()).then_some(range.end);
    Ok(call.reply.integer(
        bits::position(string, range, bit)
            .or(past_end)
            .map_or(-1, |offset| offset as i64),
    ))
}

fn bitop(call: &mut Call) -> Outcome {
    let (name, destination, keys) = (call.args[1].keyword(), call.args[2], &call.args[3..]);
    let operator = match &*name {
        "and" => Operator::And,
        "or" => Operator::Or,
        "xor" => Operator::Xor,
        "one" => Operator::One,
        "not" if keys.len() > 1 => return Err(DataError::NotOfSeveral.into()),
        "not" => Operator::Not,
        "diff" | "diff1" | "andor" if keys.len() < 2 => {
            return Err(DataError::TooFewSources(name.to_uppercase()).into());
        }
        "diff" => Operator::Diff,
        "diff1" => Operator::Diff1,
        "andor" => Operator::AndOr,
        _ => return Err(Error::Syntax),
    };
    let sources = call
        .db
        .read_entries(keys)
        .into_iter()
        .map(|entry| entry.map_or(Some(&[][..]), Entry::as_string));
    let result = bits::combine(
        operator,
        &sources
            .collect::<Option<Vec<_>>>()
            .ok_or(Error::WrongType)?,
    );
    let len = result.len();
    if len == 0 {
        call.db.slot(destination).remove();
    } else {
        call.db.store(destination, result, Event::string("set"));
    }
    Ok(call.reply.integer(len))
}

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Increment(i64, Overflow),
}

fn parse_field(call: &Call, kind: &[u8], offset: &[u8]) -> Result<Field, Error> {
    let (is_signed, width) = match kind {
        [b'i', width @ ..] => (true, width.integer_in(1..=64).ok()),
        [b'u', width @ ..] => (false, width.integer_in(1..=63).ok()),
        _ => (false, None),
    };
    let width = width.ok_or(DataError::BitFieldType)? as usize;
    Ok(Field {
        offset: parse_offset(call, offset, Some(width))?,
        width,
        is_signed,
    })
}

fn parse_actions(call: &Call) -> Result<Vec<(Field, Action)>, Error> {
    let (mut actions, mut overflow) = (Vec::new(), Overflow::Wrap);
    let mut options = Options::new(&call.args[2..]);
    while let Some(option) = options.keyword() {
        match (&*option, options.rest().len()) {
            ("overflow", _) => {
                overflow = match &*options.value()?.keyword() {
                    "wrap" => Overflow::Wrap,
                    "sat" => Overflow::Saturate,
                    "fail" => Overflow::Fail,
                    _ => return Err(DataError::OverflowType.into()),
                }
            }
            ("get", 2..) => actions.push((
                parse_field(call, options.value()?, options.value()?)?,
                Action::Get,
            )),
            (name @ ("set" | "incrby"), 3..) => {
                let field = parse_field(call, options.value()?, options.value()?)?;
                let action = if name == "set" {
                    Action::Set
                } else {
                    Action::Increment
                };
                actions.push((field, action(options.value()?.integer()?, overflow)));
            }
            _ => return Err(Error::Syntax),
        }
    }
    Ok(actions)
}

fn bitfield(call: &mut Call) -> Outcome {
    let actions = parse_actions(call)?;
    let writes = actions
        .iter()
        .filter(|(_, action)| !matches!(action, Action::Get));
    let header = call.reply.array(actions.len());
    let Some(len) = writes.map(|(field, _)| field.bytes_needed()).max() else {
        let string = call.db.read_string(call.args[1])?.unwrap_or_default();
        return Ok(actions.iter().fold(header, |_, (field, _)| {
            call.reply.integer(field.get(string))
        }));
    };
    if call.command.flags.has(Flag::ReadOnly) {
        return Err(DataError::BitFieldReadOnly.into());
    }
    let mut string = call.db.write_or_create::<Vec<u8>>(call.args[1])?;
    string.try_with(|string| {
        let (grew, mut changes) = (pad(string, len)?, 0);
        for (field, action) in actions {
            let old = field.get(string);
            let new = match action {
                Action::Get => Some(old),
                Action::Set(value, overflow) if field.is_signed => {
                    field.fit(value.into(), overflow)
                }
                Action::Set(value, overflow) => field.fit((value as u64).into(), overflow),
                Action::Increment(by, overflow) => {
                    field.fit(i128::from(old) + i128::from(by), overflow)
                }
            };
            let Some(new) = new else {
                call.reply.null();
                continue;
            };
            call.reply.integer(if let Action::Set(..) = action {
                old
            } else {
                new
            });
            if !matches!(action, Action::Get) && (grew || new != old) {
                field.set(string, new);
                changes += 1;
            }
        }
        Ok((header, Did::Change(SETBIT, changes.max(grew.into()))))
    })
}

/// A BITFIELD that only gets needs no right to write its key.
fn bitfield_keys(args: Args) -> Vec<KeyRef> {
    let mut rest = &args[2..];
    loop {
        rest = match rest {
            [] => return vec![(1, KeyUses::NONE.with(&[Ro, Access]))],
            [option, _, _, rest @ ..] if option.is("get") => rest,
            [option, _, rest @ ..] if option.is("overflow") => rest,
            _ => return vec![(1, KeyUses::NONE.with(&[Rw, Access, Update]))],
        };
    }
}
