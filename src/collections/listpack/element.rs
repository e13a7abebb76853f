//! One listpack entry and its bytes: an encoding tag, the data, then the length of those two written so
//! that it can be read backwards.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use crate::text::parse_i64;

/// A string as compact containers hold it: as an integer when it is the canonical spelling of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element<'a> {
    Bytes(&'a [u8]),
    Int(i64),
}

/// The bytes of an element, with an integer spelled out in place.
#[derive(Clone, Copy, Debug)]
pub enum Text<'a> {
    Borrowed(&'a [u8]),
    Digits { digits: [u8; 20], len: u8 },
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Text::Borrowed(bytes) => bytes,
            Text::Digits { digits, len } => &digits[..usize::from(*len)],
        }
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Text<'_> {}

impl Hash for Text<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self);
    }
}

impl AsRef<[u8]> for Text<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl From<i64> for Text<'_> {
    fn from(number: i64) -> Self {
        let mut buffer = itoa::Buffer::new();
        let spelled = buffer.format(number).as_bytes();
        let mut digits = [0; 20];
        digits[..spelled.len()].copy_from_slice(spelled);
        Text::Digits {
            digits,
            len: spelled.len() as u8,
        }
    }
}

impl<'a> Element<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        match bytes {
            [b'-' | b'0'..=b'9', ..] => {
                parse_i64(bytes).map_or(Element::Bytes(bytes), Element::Int)
            }
            _ => Element::Bytes(bytes),
        }
    }

    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Element::Bytes(bytes) => Text::Borrowed(bytes),
            Element::Int(number) => number.into(),
        }
    }

    #[inline]
    pub fn to_int(self) -> Option<i64> {
        match self {
            Element::Bytes(bytes) => parse_i64(bytes),
            Element::Int(number) => Some(number),
        }
    }

    /// A test for elements that spell `wanted`, which parses it only once.
    #[inline]
    pub fn matcher(wanted: &[u8]) -> impl Fn(Element) -> bool + Copy {
        let canonical = Element::new(wanted);
        move |element| match element {
            Element::Bytes(bytes) => bytes.last() == wanted.last() && bytes == wanted,
            Element::Int(number) => canonical == Element::Int(number),
        }
    }

    /// How many bytes the entry takes in a listpack.
    #[inline]
    pub fn encoded_size(self) -> usize {
        let body = match self {
            Element::Int(number) => int_size(number),
            Element::Bytes(bytes) => string_tag_size(bytes.len()) + bytes.len(),
        };
        body + back_length_size(body)
    }

    /// Writes the entry at the start of `out` and returns its size.
    #[inline(always)]
    pub(super) fn encode(self, out: &mut [u8]) -> usize {
        let body = match self {
            Element::Int(number) => encode_int(number, out),
            Element::Bytes(bytes) => encode_string(bytes, out),
        };
        body + encode_back_length(body, &mut out[body..])
    }

    /// Reads the entry at the start of `bytes`, and its size. `None` at the terminator or a damaged entry.
    #[inline(always)]
    pub(super) fn decode(bytes: &'a [u8]) -> Option<(Self, usize)> {
        let (element, body) = Self::decode_body(bytes)?;
        Some((element, body + back_length_size(body)))
    }

    /// As `decode`, but also insists that the entry reads the same from its end.
    pub(super) fn checked_size(bytes: &[u8]) -> Option<usize> {
        let (_, body) = Element::decode_body(bytes)?;
        let mut expected = [0; 5];
        let tail = encode_back_length(body, &mut expected);
        (bytes.get(body..body + tail)? == &expected[..tail]).then_some(body + tail)
    }

    #[inline(always)]
    fn decode_body(bytes: &'a [u8]) -> Option<(Self, usize)> {
        let string =
            |at: usize, len: usize| Some((Element::Bytes(bytes.get(at..at + len)?), at + len));
        let int = |width: usize| {
            let mut wide = [0; 8];
            wide[8 - width..].copy_from_slice(bytes.get(1..=width)?);
            Some((
                Element::Int(i64::from_le_bytes(wide) >> (64 - 8 * width)),
                1 + width,
            ))
        };
        let tag = *bytes.first()?;
        match tag {
            0x00..=0x7f => Some((Element::Int(tag.into()), 1)),
            0x80..=0xbf => string(1, usize::from(tag & 0x3f)),
            0xc0..=0xdf => {
                let thirteen_bits = i16::from_be_bytes([tag, *bytes.get(1)?]) << 3 >> 3;
                Some((Element::Int(thirteen_bits.into()), 2))
            }
            0xe0..=0xef => string(
                2,
                usize::from(u16::from_be_bytes([tag & 0x0f, *bytes.get(1)?])),
            ),
            0xf0 => string(5, u32::from_le_bytes(*bytes[1..].first_chunk()?) as usize),
            0xf1 => int(2),
            0xf2 => int(3),
            0xf3 => int(4),
            0xf4 => int(8),
            _ => None,
        }
    }
}

/// The size of the entry that `bytes` ends with.
#[inline]
pub(super) fn last_entry_size(bytes: &[u8]) -> usize {
    let mut body = 0;
    for (position, byte) in bytes.iter().rev().enumerate() {
        body |= usize::from(byte & 0x7f) << (7 * position);
        if byte & 0x80 == 0 {
            return body + position + 1;
        }
    }
    bytes.len()
}

#[inline]
fn int_size(number: i64) -> usize {
    match number {
        0..=127 => 1,
        -4096..=4095 => 2,
        -0x8000..=0x7fff => 3,
        -0x80_0000..=0x7f_ffff => 4,
        -0x8000_0000..=0x7fff_ffff => 5,
        _ => 9,
    }
}

#[inline]
fn encode_int(number: i64, out: &mut [u8]) -> usize {
    let size = int_size(number);
    match size {
        1 => out[0] = number as u8,
        2 => out[..2].copy_from_slice(&(0xc000 | (number as u16 & 0x1fff)).to_be_bytes()),
        _ => {
            out[0] = 0xf1 + (size.min(6) - 3) as u8;
            out[1..size].copy_from_slice(&number.to_le_bytes()[..size - 1]);
        }
    }
    size
}

#[inline]
fn string_tag_size(len: usize) -> usize {
    match len {
        0..64 => 1,
        64..4096 => 2,
        _ => 5,
    }
}

#[inline]
fn encode_string(bytes: &[u8], out: &mut [u8]) -> usize {
    let len = bytes.len();
    let tag_size = string_tag_size(len);
    match tag_size {
        1 => out[0] = 0x80 | len as u8,
        2 => out[..2].copy_from_slice(&(0xe000 | len as u16).to_be_bytes()),
        _ => {
            out[0] = 0xf0;
            out[1..5].copy_from_slice(&(len as u32).to_le_bytes());
        }
    }
    out[tag_size..tag_size + len].copy_from_slice(bytes);
    tag_size + len
}

/// The format widens one value early at every step but the first.
#[inline]
fn back_length_size(body: usize) -> usize {
    match body {
        0..=127 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    }
}

#[inline]
fn encode_back_length(body: usize, out: &mut [u8]) -> usize {
    let size = back_length_size(body);
    out[0] = (body >> (7 * (size - 1))) as u8;
    for (position, byte) in out[..size].iter_mut().enumerate().skip(1) {
        *byte = (body >> (7 * (size - 1 - position))) as u8 | 0x80;
    }
    size
}
