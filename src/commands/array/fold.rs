//! AROP: reducing a range of an array to one number. Elements that are not numbers are passed over.

use super::Span;
use crate::commands::prelude::*;
use crate::error::ArrayError;
use crate::text::{LongDouble, parse_f64, parse_i64};
use crate::value::array::format_float;

enum Operation<'a> {
    Arithmetic(fn(Number, Number) -> Number),
    Bitwise(fn(i64, i64) -> i64),
    /// Counts the elements, or those that equal a value.
    Count(Option<&'a [u8]>),
}

/// Integers are kept as such while they can be, since floats are computed in software.
#[derive(Clone, Copy)]
enum Number {
    Integer(i64),
    Float(LongDouble),
}

impl Number {
    fn parse(text: &[u8]) -> Option<Self> {
        let float = || {
            as_short_double(text)
                .map(LongDouble::from)
                .or_else(|| LongDouble::parse(text))
        };
        parse_i64(text)
            .map(Self::Integer)
            .or_else(|| float().map(Self::Float))
    }

    fn float(self) -> LongDouble {
        match self {
            Self::Integer(number) => number.into(),
            Self::Float(number) => number,
        }
    }

    fn truncated(self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(number),
            Self::Float(number) => number.to_i64(),
        }
    }

    fn plus(self, other: Self) -> Self {
        if let (Self::Integer(a), Self::Integer(b)) = (self, other)
            && let Some(sum) = a.checked_add(b)
        {
            return Self::Integer(sum);
        }
        Self::Float(self.float() + other.float())
    }

    fn is_below(self, other: Self) -> bool {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => a < b,
            _ => self.float() < other.float(),
        }
    }
}

/// Redis holds a decimal as a double if that needs only 62 bits, and so computes with the double's value.
/// The last digits of a result depend on it.
fn as_short_double(text: &[u8]) -> Option<f64> {
    let is_decimal = text
        .iter()
        .all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-'));
    let short = f64::from_bits(parse_f64(text).filter(|_| is_decimal)?.to_bits() & !0b11);
    (format_float(short) == text).then_some(short)
}

pub fn arop(call: &mut Call) -> Outcome {
    let span = Span::parse(call.args[2], call.args[3])?;
    let operation = match (&*call.args[4].keyword(), &call.args[5..]) {
        ("sum", _) => Operation::Arithmetic(Number::plus),
        ("min", _) => {
            Operation::Arithmetic(|least, next| if next.is_below(least) { next } else { least })
        }
        ("max", _) => {
            Operation::Arithmetic(|most, next| if most.is_below(next) { next } else { most })
        }
        ("and", _) => Operation::Bitwise(|a, b| a & b),
        ("or", _) => Operation::Bitwise(|a, b| a | b),
        ("xor", _) => Operation::Bitwise(|a, b| a ^ b),
        ("used", _) => Operation::Count(None),
        ("match", [value]) => Operation::Count(Some(value)),
        ("match", _) => return Err(ArrayError::MatchWithoutValue.into()),
        _ => return Err(ArrayError::Operation.into()),
    };
    if call.args.len() > 5 && !matches!(operation, Operation::Count(Some(_))) {
        return Err(call.arity_error());
    }
    let values = span
        .elements(call.db.read(call.args[1])?)
        .map(|(_, value)| value);
    Ok(match operation {
        Operation::Arithmetic(combine) => {
            let result = values
                .filter_map(|value| Number::parse(&value))
                .reduce(combine);
            call.reply
                .bulk_or_null(result.map(|number| number.float().to_significant()))
        }
        Operation::Bitwise(combine) => {
            match values
                .filter_map(|value| Number::parse(&value)?.truncated())
                .reduce(combine)
            {
                Some(bits) => call.reply.integer(bits),
                None => call.reply.null(),
            }
        }
        Operation::Count(wanted) => {
            let matching = values.filter(|value| wanted.is_none_or(|wanted| wanted == &**value));
            call.reply.integer(matching.count())
        }
    })
}
