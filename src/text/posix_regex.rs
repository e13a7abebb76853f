//! POSIX extended regular expressions over bytes, with the usual backslash escapes.
//!
//! They are respelled for the `regex` crate, whose searches take linear time.

use regex::bytes::{Regex, RegexBuilder};

use super::parse_u64;

const MAX_REPEATS: u64 = 255;
const MAX_COMPILED_BYTES: usize = 1 << 20;
/// The states that a search may cache.
const MAX_CACHE_BYTES: usize = 256 << 10;
const CLASSES: &str = "alnum alpha blank cntrl digit graph lower print punct space upper xdigit";
const NOTHING: &str = "(?:)";

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum RegexError {
    #[error("regular expression is empty")]
    Empty,
    #[error("regular expression backreferences are not supported")]
    Backreference,
    #[error("invalid regular expression: {0}")]
    Invalid(&'static str),
}

use RegexError::Invalid;

pub fn compile_regex(pattern: &[u8], ignores_case: bool) -> Result<Regex, RegexError> {
    if pattern.is_empty() {
        return Err(RegexError::Empty);
    }
    let mut speller = Speller {
        rest: pattern,
        spelled: String::new(),
        depth: 0,
        groups: 0,
        is_repeatable: false,
    };
    while let Some(byte) = speller.take() {
        speller.token(byte)?;
    }
    if speller.depth > 0 {
        return Err(Invalid("Missing ')'"));
    }
    RegexBuilder::new(&speller.spelled)
        .unicode(false)
        .dot_matches_new_line(true)
        .case_insensitive(ignores_case)
        .size_limit(MAX_COMPILED_BYTES)
        .dfa_size_limit(MAX_CACHE_BYTES)
        .build()
        .or(Err(Invalid("Too large or too deeply nested")))
}

struct Speller<'a> {
    rest: &'a [u8],
    spelled: String,
    /// Brackets that are open.
    depth: usize,
    groups: usize,
    /// Whether what was spelled last can take a repetition.
    is_repeatable: bool,
}

fn literal(byte: u8) -> String {
    format!(r"\x{byte:02x}")
}

impl<'a> Speller<'a> {
    fn take(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn skip(&mut self, prefix: &[u8]) -> bool {
        let rest = self.rest.strip_prefix(prefix);
        rest.map(|rest| self.rest = rest).is_some()
    }

    /// What comes before `end`, which is skipped too.
    fn until(&mut self, end: &[u8]) -> Option<&'a [u8]> {
        let (before, rest) = self.rest.split_at(memchr::memmem::find(self.rest, end)?);
        self.rest = &rest[end.len()..];
        Some(before)
    }

    fn atom(&mut self, spelled: &str) {
        self.spelled += spelled;
        self.is_repeatable = true;
    }

    fn begin_branch(&mut self, spelled: &str) {
        self.spelled += spelled;
        self.is_repeatable = false;
    }

    fn token(&mut self, byte: u8) -> Result<(), RegexError> {
        match byte {
            b'|' => self.begin_branch("|"),
            b'(' => self.group()?,
            b')' if self.depth > 0 => {
                self.depth -= 1;
                self.atom(")");
            }
            b'*' | b'+' | b'?' => self.repeat(&char::from(byte).to_string())?,
            b'{' => {
                let bounds = bounds(self.until(b"}").ok_or(Invalid("Missing '}'"))?)?;
                self.repeat(&bounds)?;
            }
            b'[' => self.bracket()?,
            b'\\' => self.escape()?,
            b'.' | b'^' | b'$' => self.atom(&char::from(byte).to_string()),
            _ => self.atom(&literal(byte)),
        }
        Ok(())
    }

    /// Only whether there is a match matters, so the `?` that makes a repetition lazy is dropped.
    fn repeat(&mut self, spelled: &str) -> Result<(), RegexError> {
        if !self.skip(b"?") && matches!(self.rest, [b'*' | b'+', ..]) {
            return Err(Invalid("Invalid use of repetition operators"));
        }
        if !self.is_repeatable {
            self.atom(NOTHING);
        }
        self.atom(spelled);
        Ok(())
    }

    fn group(&mut self) -> Result<(), RegexError> {
        const MALFORMED: RegexError = Invalid("Invalid regexp");
        let mut flags = "";
        if self.skip(b"?#") {
            return self.until(b")").map(drop).ok_or(MALFORMED);
        } else if self.skip(b"?") {
            let mut turns_on = true;
            loop {
                match self.take() {
                    Some(b'i') => flags = if turns_on { "i" } else { "-i" },
                    Some(b'-') => turns_on = false,
                    // These choose among matches.
                    Some(b'r' | b'U') => {}
                    Some(b':') => break,
                    Some(b')') if flags.is_empty() => return Ok(()),
                    Some(b')') => {
                        self.begin_branch(&format!("(?{flags})"));
                        return Ok(());
                    }
                    _ => return Err(MALFORMED),
                }
            }
        } else {
            self.groups += 1;
        }
        self.depth += 1;
        self.begin_branch(&format!("(?{flags}:"));
        Ok(())
    }

    fn escape(&mut self) -> Result<(), RegexError> {
        match self.take().ok_or(Invalid("Trailing backslash"))? {
            letter if b"dDsSwWbB<>tnrfa".contains(&letter) => {
                // In brackets, so that `\b` does not take a following `{` for its own.
                self.atom(&format!(r"(?:\{})", char::from(letter)));
            }
            b'e' => self.atom(&literal(0x1b)),
            b'Q' => {
                let quoted = self
                    .until(br"\E")
                    .unwrap_or_else(|| std::mem::take(&mut self.rest));
                quoted.iter().for_each(|&byte| self.atom(&literal(byte)));
            }
            b'x' => self.code()?,
            digit @ b'0'..=b'9' if usize::from(digit - b'0') > self.groups => {
                return Err(Invalid("Invalid back reference"));
            }
            b'0'..=b'9' => return Err(RegexError::Backreference),
            other => self.atom(&literal(other)),
        }
        Ok(())
    }

    /// What follows `\x`: up to two hexadecimal digits, or any number in braces.
    fn code(&mut self) -> Result<(), RegexError> {
        let is_braced = self.skip(b"{");
        let digits = self
            .rest
            .iter()
            .map_while(|&byte| char::from(byte).to_digit(16));
        let digits = digits.take(if is_braced { usize::MAX } else { 2 });
        let (count, code) = digits.fold((0, 0), |(count, code), digit| {
            (count + 1, (code * 16 + digit).min(256))
        });
        self.rest = &self.rest[count..];
        if is_braced && !self.skip(b"}") {
            return Err(Invalid("Missing '}'"));
        }
        self.atom(&u8::try_from(code).map_or(r"[^\x00-\xff]".into(), literal));
        Ok(())
    }

    fn bracket(&mut self) -> Result<(), RegexError> {
        const BAD_RANGE: RegexError = Invalid("Invalid character range");
        let mut spelled = String::from(if self.skip(b"^") { "[^" } else { "[" });
        let mut is_first = true;
        while is_first || !self.skip(b"]") {
            match *self.rest {
                [] => return Err(Invalid("Missing ']'")),
                [low, b'-', high, ..] if high != b']' => {
                    if low > high {
                        return Err(BAD_RANGE);
                    }
                    spelled += &format!("{}-{}", literal(low), literal(high));
                    self.rest = &self.rest[3..];
                }
                [b'[', b'.' | b'=', ..] => return Err(Invalid("Unknown collating element")),
                [b'[', b':', ..] => {
                    self.rest = &self.rest[2..];
                    let name = self.until(b":]");
                    let class = CLASSES
                        .split(' ')
                        .find(|class| Some(class.as_bytes()) == name);
                    spelled += &format!(
                        "[:{}:]",
                        class.ok_or(Invalid("Unknown character class name"))?
                    );
                }
                [b'-', next, ..] if !is_first && next != b']' => return Err(BAD_RANGE),
                [byte, ..] => {
                    spelled += &literal(byte);
                    self.rest = &self.rest[1..];
                }
            }
            is_first = false;
        }
        self.atom(&(spelled + "]"));
        Ok(())
    }
}

/// `n`, `n,`, `,m` or `n,m`, as a repetition.
fn bounds(text: &[u8]) -> Result<String, RegexError> {
    const MALFORMED: RegexError = Invalid("Invalid contents of {}");
    let bound = |digits: &[u8]| match parse_u64(digits) {
        _ if digits.is_empty() => Ok(None),
        Some(count @ ..=MAX_REPEATS) => Ok(Some(count)),
        Some(_) => Err(Invalid("Maximum repetition in {} larger than 255")),
        None => Err(MALFORMED),
    };
    let Some(comma) = memchr::memchr(b',', text) else {
        return Ok(format!("{{{}}}", bound(text)?.ok_or(MALFORMED)?));
    };
    match (
        bound(&text[..comma])?.unwrap_or(0),
        bound(&text[comma + 1..])?,
    ) {
        (least, None) => Ok(format!("{{{least},}}")),
        (least, Some(most)) if least <= most => Ok(format!("{{{least},{most}}}")),
        _ => Err(MALFORMED),
    }
}
