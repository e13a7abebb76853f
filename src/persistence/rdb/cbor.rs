//! The part of CBOR (RFC 8949) that RedisJSON writes, with the typed arrays of RFC 8746.

use half::{bf16, f16};

use crate::value::json::{FloatType, Number, Source, push_quoted};

/// The kinds of item, from the top three bits of its first byte.
const UNSIGNED: u8 = 0;
const NEGATIVE: u8 = 1;
const BYTES: u8 = 2;
const TEXT: u8 = 3;
const ARRAY: u8 = 4;
const MAP: u8 = 5;
const TAG: u8 = 6;
const SIMPLE: u8 = 7;

/// Appends the document as JSON, whose strings are yet to be checked. `None` if it is damaged.
pub fn to_json(cbor: &[u8], text: &mut Vec<u8>) -> Option<()> {
    let mut reader = Reader { rest: cbor, text };
    reader.item(0).filter(|()| reader.rest.is_empty())
}

struct Reader<'a> {
    rest: &'a [u8],
    text: &'a mut Vec<u8>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: u64) -> Option<&'a [u8]> {
        self.rest.split_off(..usize::try_from(len).ok()?)
    }

    /// An item's kind, the width of its argument in bytes, and that argument.
    fn head(&mut self) -> Option<(u8, u64, u64)> {
        let first = *self.rest.split_off_first()?;
        let (width, start) = match first & 31 {
            small @ ..24 => (0, small.into()),
            code @ 24..28 => (1 << (code - 24), 0),
            _ => return None,
        };
        let argument = (self.take(width)?.iter())
            .fold(start, |argument, &byte| argument << 8 | u64::from(byte));
        Some((first >> 5, width, argument))
    }

    fn integer(&mut self, integer: i128) {
        self.text
            .extend(itoa::Buffer::new().format(integer).bytes());
    }

    fn float(&mut self, number: Option<Number>) -> Option<()> {
        number.map(|number| number.with_text(|number| self.text.extend(number)))
    }

    /// Writes `count` values between two brackets.
    fn list(
        &mut self,
        brackets: &[u8; 2],
        count: u64,
        mut write: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.text.push(brackets[0]);
        for position in 0..count {
            self.text.extend((position > 0).then_some(b','));
            write(self)?;
        }
        self.text.push(brackets[1]);
        Some(())
    }

    fn item(&mut self, depth: usize) -> Option<()> {
        if depth > Source::Replayed.max_depth() {
            return None;
        }
        match self.head()? {
            (UNSIGNED, _, integer) => self.integer(integer.into()),
            (NEGATIVE, _, integer) => self.integer(!i128::from(integer)),
            (TEXT, _, len) => {
                let string = self.take(len)?;
                push_quoted(self.text, string);
            }
            (ARRAY, _, count) => self.list(b"[]", count, |reader| reader.item(depth + 1))?,
            (MAP, _, count) => self.list(b"{}", count, |reader| {
                reader.item(depth + 1)?;
                reader.text.push(b':');
                reader.item(depth + 1)
            })?,
            (TAG, _, tag) => self.typed_array(tag)?,
            (SIMPLE, 0, 20) => self.text.extend(b"false"),
            (SIMPLE, 0, 21) => self.text.extend(b"true"),
            (SIMPLE, 0, 22) => self.text.extend(b"null"),
            (SIMPLE, 2, bits) => self.float(Number::finite(f16::from_bits(bits as u16).into()))?,
            (SIMPLE, 4, bits) => self.float(Number::finite(f32::from_bits(bits as u32).into()))?,
            (SIMPLE, 8, bits) => self.float(Number::finite(f64::from_bits(bits)))?,
            _ => return None,
        }
        Some(())
    }

    /// Its elements are little-endian. The tag of `bf16` is RedisJSON's own.
    fn typed_array(&mut self, tag: u64) -> Option<()> {
        const BF16: u64 = 1 << 16;
        const SIGNED: u64 = 8;
        let (width, float) = match tag {
            64 | 69..=72 | 77..=79 => (1 << (tag % 4), None),
            84 => (2, Some(FloatType::F16)),
            85 => (4, Some(FloatType::F32)),
            86 => (8, Some(FloatType::F64)),
            BF16 => (2, Some(FloatType::BF16)),
            _ => return None,
        };
        let (_, _, len) = self
            .head()
            .filter(|&(kind, _, len)| kind == BYTES && len % width == 0)?;
        self.list(b"[]", len / width, |reader| {
            let bits = (reader.take(width)?.iter().rev())
                .fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            let Some(float) = float else {
                let unused = 64 - 8 * width;
                let signed = (bits << unused).cast_signed() >> unused;
                reader.integer(if tag & SIGNED != 0 {
                    signed.into()
                } else {
                    bits.into()
                });
                return Some(());
            };
            reader.float(float.shortest(match float {
                FloatType::F16 => f16::from_bits(bits as u16).into(),
                FloatType::BF16 => bf16::from_bits(bits as u16).into(),
                FloatType::F32 => f32::from_bits(bits as u32).into(),
                FloatType::F64 => f64::from_bits(bits),
            }))
        })
    }
}
