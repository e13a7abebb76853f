//! Finding one's way in canonical text. It is trusted, so nothing here checks its syntax.

use std::borrow::Cow;

/// The characters that have an escape of one letter, and those letters.
const ESCAPED: &[u8] = b"\"\\\x08\x0c\n\r\t";
const LETTERS: &[u8] = b"\"\\bfnrt";

/// A one in each byte of a word.
const ONES: u64 = u64::MAX / 0xff;

/// A one in each byte of `word` that is `byte`.
#[inline(always)]
fn marks(word: u64, byte: u8) -> u64 {
    let differences = word ^ (ONES * u64::from(byte));
    let low_bits = ONES * 0x7f;
    !(((differences & low_bits) + low_bits) | differences) >> 7 & ONES
}

/// The position after the string whose opening quote is at `at`.
#[inline(always)]
pub(super) fn string_end(text: &[u8], mut at: usize) -> usize {
    /// Most strings end sooner than a call of `memchr` would pay.
    const SHORT_BYTES: usize = 48;
    at += 1;
    let short_end = at + SHORT_BYTES;
    while at < short_end
        && let Some(word) = text[at..].first_chunk()
    {
        let word = u64::from_le_bytes(*word);
        let found = marks(word, b'"') | marks(word, b'\\');
        at += found.trailing_zeros() as usize / 8;
        if found != 0 {
            if text[at] == b'"' {
                return at + 1;
            }
            at += 2;
        }
    }
    long_string_end(text, at)
}

fn long_string_end(text: &[u8], mut at: usize) -> usize {
    loop {
        at += memchr::memchr2(b'"', b'\\', &text[at..]).expect("a closing quote");
        if text[at] == b'"' {
            return at + 1;
        }
        at += 2;
    }
}

/// The position after the value that starts at `at`.
#[inline(always)]
pub(super) fn value_end(text: &[u8], at: usize) -> usize {
    match text[at] {
        b'"' => string_end(text, at),
        b'[' | b'{' => container_end(text, at),
        _ => {
            let is_end = |byte: &u8| matches!(byte, b',' | b']' | b'}');
            let len = text[at..].iter().position(is_end);
            len.map_or(text.len(), |len| at + len)
        }
    }
}

/// Reads eight bytes at a time, and branches only for brackets and escapes.
fn container_end(text: &[u8], mut at: usize) -> usize {
    /// With these bits alone, all four brackets are `Y`, and nothing else is outside a string.
    const BRACKET_BITS: u8 = 0xd9;
    let (mut depth, mut in_string) = (0, 0);
    loop {
        let padded = || {
            let mut word = [0; 8];
            word[..text.len() - at].copy_from_slice(&text[at..]);
            word
        };
        let mut word = u64::from_le_bytes(text[at..].first_chunk().copied().unwrap_or_else(padded));
        let (mut len, escapes) = (8, marks(word, b'\\'));
        if escapes != 0 {
            // The word ends before its first backslash, and what that escapes is passed over.
            word &= (1 << escapes.trailing_zeros()) - 1;
            len = escapes.trailing_zeros() as usize / 8 + 2;
        }
        // The product counts, in each byte, the quotes up to there.
        let quoted = (marks(word, b'"') + in_string).wrapping_mul(ONES) & ONES;
        let mut brackets = marks(word & (ONES * u64::from(BRACKET_BITS)), b'Y') & !quoted;
        while brackets != 0 {
            let bracket = at + brackets.trailing_zeros() as usize / 8;
            depth += if matches!(text[bracket], b'[' | b'{') {
                1
            } else {
                -1
            };
            if depth == 0 {
                return bracket + 1;
            }
            brackets &= brackets - 1;
        }
        (at, in_string) = (at + len, quoted >> 56);
    }
}

/// What stands between the quotes of a string.
#[inline]
pub(super) fn inside(quoted: &[u8]) -> &[u8] {
    &quoted[1..quoted.len() - 1]
}

/// Appends a string, with its quotes.
pub fn push_quoted(text: &mut Vec<u8>, mut string: &[u8]) {
    text.push(b'"');
    let needs_escape = |byte: &u8| matches!(byte, ..0x20 | b'"' | b'\\');
    while let Some(at) = string.iter().position(needs_escape) {
        text.extend_from_slice(&string[..at]);
        match memchr::memchr(string[at], ESCAPED) {
            Some(index) => text.extend([b'\\', LETTERS[index]]),
            None => {
                let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
                text.extend(b"\\u00");
                text.extend([digit(string[at] >> 4), digit(string[at] & 15)]);
            }
        }
        string = &string[at + 1..];
    }
    text.extend_from_slice(string);
    text.push(b'"');
}

/// Calls `visit` with each piece of the string that this spells, given without its quotes.
#[inline]
fn for_each_piece(mut spelling: &[u8], mut visit: impl FnMut(&[u8])) {
    while let Some(at) = memchr::memchr(b'\\', spelling) {
        visit(&spelling[..at]);
        let (byte, len) = match memchr::memchr(spelling[at + 1], LETTERS) {
            Some(index) => (ESCAPED[index], 2),
            None => {
                let nibble = |at: usize| char::from(spelling[at]).to_digit(16).unwrap_or(0) as u8;
                (nibble(at + 4) << 4 | nibble(at + 5), 6)
            }
        };
        visit(&[byte]);
        spelling = &spelling[at + len..];
    }
    visit(spelling);
}

/// The string that this spells, given without its quotes.
pub fn unescape(spelling: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(b'\\', spelling).is_none() {
        return spelling.into();
    }
    let mut string = Vec::with_capacity(spelling.len());
    for_each_piece(spelling, |piece| string.extend_from_slice(piece));
    string.into()
}

pub(super) fn unescaped_len(spelling: &[u8]) -> usize {
    let mut len = 0;
    for_each_piece(spelling, |piece| len += piece.len());
    len
}
