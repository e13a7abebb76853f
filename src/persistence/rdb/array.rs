//! Arrays: the count, the cursor, then each element with its index.

use std::io;

use super::decode::Decoder;
use super::encode::Encoder;
use super::error::{Cause, Decoded, ensure};
use crate::persistence::Part;
use crate::value::array::format_float;
use crate::value::{Array, Limits, Text};

/// How an element is stored. Any element may be a string, so only that is written.
mod form {
    pub const STRING: u64 = 0;
    pub const INTEGER: u64 = 1;
    pub const DOUBLE: u64 = 2;
    pub const SHORT_STRING: u64 = 3;
}

pub fn write(to: &mut Encoder, array: &Array, part: &mut Part) -> io::Result<bool> {
    if part.is_first() {
        to.count(array.count());
        let written_last = array.cursor.checked_sub(1);
        to.length(written_last.is_some().into());
        written_last.inspect(|&index| to.length(index));
    }
    let rest = array.range(part.index as u64..=u64::MAX);
    part.items(
        rest.map(|element| (u128::from(element.0) + 1, element)),
        |(index, value)| {
            to.length(index);
            to.length(form::STRING);
            to.string(&value).map(|()| value.len())
        },
    )
}

pub fn read(from: &mut Decoder, limits: &Limits) -> Decoded<Array> {
    let (mut array, count) = (Array::default(), from.length()?);
    array.cursor = match from.length()? {
        0 => 0,
        1 => from.length()?.wrapping_add(1),
        _ => return Err(Cause::Corrupt("unknown form of an array's cursor")),
    };
    for _ in 0..count {
        let index = from.length()?;
        ensure(index <= Array::MAX_INDEX, "an array index is out of range")?;
        let value: &[u8] = match from.length()? {
            form::STRING | form::SHORT_STRING => from.string()?,
            form::INTEGER => &Text::from(i64::from_le_bytes(from.array()?)),
            form::DOUBLE => &format_float(f64::from_le_bytes(from.array()?)),
            _ => return Err(Cause::Corrupt("unknown form of array element")),
        };
        ensure(
            array.set(index, value, limits),
            "an array has a repeated index",
        )?;
    }
    Ok(array)
}
