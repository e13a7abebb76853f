//! One position of an array, in eight bytes. Short strings and most numbers need no more.

use crate::collections::mover::{Compact, Mover};
use crate::collections::record::Record;
use crate::collections::table::Keyed;
use crate::text::parse_i64;
use crate::value::Text;

const INLINE_BYTES: usize = 7;
/// What a decimal is spelled with, four bits each. Code 0 ends it.
const SYMBOLS: &[u8; 16] = b"\0-.0123456789:, ";

#[derive(Clone, Default)]
pub enum Cell {
    #[default]
    Empty,
    Short(u8, [u8; INLINE_BYTES - 1]),
    Full([u8; INLINE_BYTES]),
    Integer([u8; INLINE_BYTES]),
    Decimal([u8; INLINE_BYTES]),
    Long(Record),
}

const _: () = assert!(size_of::<Cell>() == 8);

impl Compact for Cell {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        if let Self::Long(record) = self {
            record.compact(mover);
        }
    }
}

impl Cell {
    #[inline]
    pub fn new(value: &[u8]) -> Self {
        if value.len() < INLINE_BYTES {
            let mut bytes = [0; _];
            bytes[..value.len()].copy_from_slice(value);
            return Self::Short(value.len() as u8, bytes);
        }
        if let Ok(bytes) = value.try_into() {
            return Self::Full(bytes);
        }
        Self::integer(value)
            .or_else(|| Self::decimal(value))
            .unwrap_or_else(|| Self::Long(Record::new(value, &[])))
    }

    #[inline]
    fn integer(value: &[u8]) -> Option<Self> {
        let [_, bytes @ ..] = parse_i64(value)?.checked_mul(1 << 8)?.to_le_bytes();
        Some(Self::Integer(bytes))
    }

    #[inline]
    fn decimal(value: &[u8]) -> Option<Self> {
        if value.len() > 2 * INLINE_BYTES {
            return None;
        }
        let codes = value.iter().rev().try_fold(0, |codes, byte| {
            let code = SYMBOLS[1..].iter().position(|symbol| symbol == byte)?;
            Some((codes << 4) | (code as u64 + 1))
        });
        let [bytes @ .., _] = codes?.to_le_bytes();
        Some(Self::Decimal(bytes))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }

    #[inline]
    pub fn text(&self) -> Option<Text<'_>> {
        let widened =
            |&[a, b, c, d, e, f, g]: &[u8; _]| i64::from_le_bytes([0, a, b, c, d, e, f, g]);
        Some(match self {
            Self::Empty => return None,
            Self::Short(len, bytes) => Text::Borrowed(&bytes[..usize::from(*len)]),
            Self::Full(bytes) => Text::Borrowed(bytes),
            Self::Integer(bytes) => (widened(bytes) >> 8).into(),
            Self::Decimal(bytes) => {
                let (mut codes, mut digits, mut len) = (widened(bytes) as u64 >> 8, [0; _], 0);
                while codes != 0 {
                    digits[usize::from(len)] = SYMBOLS[codes as usize % 16];
                    (codes, len) = (codes >> 4, len + 1);
                }
                Text::Digits { digits, len }
            }
            Self::Long(record) => Text::Borrowed(record.key()),
        })
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Long(record) => record.heap_bytes(),
            _ => 0,
        }
    }
}
