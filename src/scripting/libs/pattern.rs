//! Lua's patterns, matched so that the work can be stopped and the recursion is bounded.

use crate::scripting::lua::{Fault, Lua, Result};

const MAX_CAPTURES: usize = 32;
/// Each capture and each repeated item of a pattern takes a level.
const MAX_DEPTH: usize = 2000;

#[derive(Clone, Copy, PartialEq)]
enum Extent {
    Open,
    /// The empty capture `()`, which gives a position.
    Position,
    Until(usize),
}

/// Why matching does not go on.
enum Stop {
    Mismatch,
    Failed(Fault),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault)
    }
}

/// Makes a mismatch `None`, for a caller that has something else to try.
#[inline]
fn attempt(outcome: Result<usize, Stop>) -> Result<Option<usize>> {
    match outcome {
        Ok(end) => Ok(Some(end)),
        Err(Stop::Mismatch) => Ok(None),
        Err(Stop::Failed(fault)) => Err(fault),
    }
}

#[inline]
fn matched_if<T>(matches: bool, outcome: T) -> Result<T, Stop> {
    matches.then_some(outcome).ok_or(Stop::Mismatch)
}

pub struct Matcher<'a> {
    lua: Lua<'a>,
    pub text: &'a [u8],
    pattern: &'a [u8],
    captures: [(usize, Extent); MAX_CAPTURES],
    capture_count: usize,
}

/// Whether a byte is of the class `%letter`.
fn is_of_class(byte: u8, letter: u8) -> bool {
    let is_member = match letter.to_ascii_lowercase() {
        b'a' => byte.is_ascii_alphabetic(),
        b'c' => byte.is_ascii_control(),
        b'd' => byte.is_ascii_digit(),
        b'l' => byte.is_ascii_lowercase(),
        b'p' => byte.is_ascii_punctuation(),
        b's' => matches!(byte, b' ' | b'\t'..=b'\r'),
        b'u' => byte.is_ascii_uppercase(),
        b'w' => byte.is_ascii_alphanumeric(),
        b'x' => byte.is_ascii_hexdigit(),
        b'z' => byte == 0,
        _ => return byte == letter,
    };
    is_member != letter.is_ascii_uppercase()
}

/// `members` is what stands between the brackets.
fn is_in_set(byte: u8, members: &[u8]) -> bool {
    let (mut rest, wanted) = members
        .strip_prefix(b"^")
        .map_or((members, true), |rest| (rest, false));
    loop {
        let found;
        (found, rest) = match rest {
            [] => return !wanted,
            [b'%', letter, rest @ ..] => (is_of_class(byte, *letter), rest),
            [low, b'-', high, rest @ ..] => ((*low..=*high).contains(&byte), rest),
            [only, rest @ ..] => (*only == byte, rest),
        };
        if found {
            return wanted;
        }
    }
}

impl<'a> Matcher<'a> {
    pub fn new(lua: Lua<'a>, text: &'a [u8], pattern: &'a [u8]) -> Self {
        Self {
            lua,
            text,
            pattern,
            captures: [(0, Extent::Open); _],
            capture_count: 0,
        }
    }

    /// The end of the match that starts here, if there is one.
    pub fn match_at(&mut self, start: usize) -> Result<Option<usize>> {
        self.capture_count = 0;
        attempt(self.matches(start, self.pattern, 0))
    }

    fn refuse<T>(&self, message: &str) -> Result<T, Stop> {
        Err(self.lua.error(message).into())
    }

    /// Splits off an item that matches one byte.
    fn split_item(&self, pattern: &'a [u8]) -> Result<(&'a [u8], &'a [u8]), Stop> {
        let len = match pattern {
            [b'%'] => return self.refuse("malformed pattern (ends with '%')"),
            [b'%', ..] => 2,
            [b'[', rest @ ..] => {
                // The first member may be a bracket.
                let mut end = 1 + usize::from(rest.first() == Some(&b'^'));
                loop {
                    end += match pattern.get(end) {
                        None => return self.refuse("malformed pattern (missing ']')"),
                        Some(b'%') => 2,
                        Some(_) => 1,
                    };
                    if pattern.get(end) == Some(&b']') {
                        break end + 1;
                    }
                }
            }
            _ => 1,
        };
        Ok(pattern.split_at(len))
    }

    #[inline]
    fn accepts(&self, item: &[u8], at: usize) -> Result<bool> {
        self.lua.tick(item.len())?;
        Ok(self.text.get(at).is_some_and(|&byte| match item {
            [b'.'] => true,
            [b'%', letter] => is_of_class(byte, *letter),
            [b'[', members @ .., b']'] => is_in_set(byte, members),
            _ => item[0] == byte,
        }))
    }

    fn matches(
        &mut self,
        mut at: usize,
        mut pattern: &'a [u8],
        depth: usize,
    ) -> Result<usize, Stop> {
        if depth > MAX_DEPTH {
            return self.refuse("pattern too complex");
        }
        loop {
            (at, pattern) = match pattern {
                [] => return Ok(at),
                [b'$'] => return matched_if(at == self.text.len(), at),
                [b'(', b')', rest @ ..] => return self.open(at, Extent::Position, rest, depth),
                [b'(', rest @ ..] => return self.open(at, Extent::Open, rest, depth),
                [b')', rest @ ..] => return self.close(at, rest, depth),
                [b'%', b'b', open, close, rest @ ..] => (self.balanced(at, *open, *close)?, rest),
                [b'%', b'b', ..] => return self.refuse("unbalanced pattern"),
                [b'%', b'f', rest @ ..] => (at, self.frontier(at, rest)?),
                [b'%', digit @ b'0'..=b'9', rest @ ..] => (self.repeated(at, *digit)?, rest),
                _ => match self.split_item(pattern)? {
                    (item, [b'?', rest @ ..]) => {
                        if self.accepts(item, at)?
                            && let Some(end) = attempt(self.matches(at + 1, rest, depth + 1))?
                        {
                            return Ok(end);
                        }
                        (at, rest)
                    }
                    (item, [repeat @ (b'*' | b'+'), rest @ ..]) => {
                        let mut last = at;
                        while self.accepts(item, last)? {
                            last += 1;
                        }
                        for from in (at + usize::from(*repeat == b'+')..=last).rev() {
                            if let Some(end) = attempt(self.matches(from, rest, depth + 1))? {
                                return Ok(end);
                            }
                        }
                        return Err(Stop::Mismatch);
                    }
                    (item, [b'-', rest @ ..]) => match self.matches(at, rest, depth + 1) {
                        Err(Stop::Mismatch) if self.accepts(item, at)? => (at + 1, pattern),
                        outcome => return outcome,
                    },
                    (item, rest) => (matched_if(self.accepts(item, at)?, at + 1)?, rest),
                },
            };
        }
    }

    fn open(
        &mut self,
        at: usize,
        extent: Extent,
        rest: &'a [u8],
        depth: usize,
    ) -> Result<usize, Stop> {
        if self.capture_count == MAX_CAPTURES {
            return self.refuse("too many captures");
        }
        self.captures[self.capture_count] = (at, extent);
        self.capture_count += 1;
        self.matches(at, rest, depth + 1)
            .inspect_err(|_| self.capture_count -= 1)
    }

    fn close(&mut self, at: usize, rest: &'a [u8], depth: usize) -> Result<usize, Stop> {
        let open = self.captures[..self.capture_count]
            .iter()
            .rposition(|capture| capture.1 == Extent::Open);
        let Some(open) = open else {
            return self.refuse("invalid pattern capture");
        };
        self.captures[open].1 = Extent::Until(at);
        self.matches(at, rest, depth + 1)
            .inspect_err(|_| self.captures[open].1 = Extent::Open)
    }

    /// `%bxy`
    fn balanced(&self, at: usize, open: u8, close: u8) -> Result<usize, Stop> {
        self.lua.tick(1)?;
        let mut unclosed = 1usize;
        let inside = self.text[at..].strip_prefix(&[open]).unwrap_or_default();
        for (end, &byte) in (at + 2..).zip(inside) {
            self.lua.tick(1)?;
            unclosed = if byte == close {
                unclosed - 1
            } else {
                unclosed + usize::from(byte == open)
            };
            if unclosed == 0 {
                return Ok(end);
            }
        }
        Err(Stop::Mismatch)
    }

    /// `%f[set]`. Returns the rest of the pattern.
    fn frontier(&self, at: usize, pattern: &'a [u8]) -> Result<&'a [u8], Stop> {
        if pattern.first() != Some(&b'[') {
            return self.refuse("missing '[' after '%f' in pattern");
        }
        let (set, rest) = self.split_item(pattern)?;
        self.lua.tick(set.len())?;
        let is_member = |at| {
            is_in_set(
                self.text.get(at).copied().unwrap_or(0),
                &set[1..set.len() - 1],
            )
        };
        matched_if(!is_member(at.wrapping_sub(1)) && is_member(at), rest)
    }

    /// `%1` to `%9`
    fn repeated(&self, at: usize, digit: u8) -> Result<usize, Stop> {
        match self.captures[..self.capture_count].get(usize::from(digit.wrapping_sub(b'1'))) {
            Some(&(start, Extent::Until(end))) => {
                self.lua.tick(1 + (end - start) / 64)?;
                matched_if(
                    self.text[at..].starts_with(&self.text[start..end]),
                    at + end - start,
                )
            }
            Some((_, Extent::Position)) => Err(Stop::Mismatch),
            _ => self.refuse("invalid capture index"),
        }
    }

    /// In a pattern without captures, the first is the `whole` match.
    pub fn push_capture(&self, index: usize, whole: &[u8]) -> Result {
        match self.captures[..self.capture_count].get(index) {
            Some(&(start, Extent::Until(end))) => self.lua.push_string(&self.text[start..end]),
            Some(&(start, Extent::Position)) => self.lua.push_number((start + 1) as f64),
            Some((_, Extent::Open)) => return Err(self.lua.error("unfinished capture")),
            None if index == 0 => self.lua.push_string(whole),
            None => return Err(self.lua.error("invalid capture index")),
        }
        Ok(())
    }

    /// Pushes the captures, or else the `whole` match if that is given. Returns how many.
    pub fn push_captures(&self, whole: Option<&[u8]>) -> Result<i32> {
        let count = self.capture_count.max(whole.is_some().into());
        if !self.lua.reserve(count as i32) {
            return Err(self.lua.error("stack overflow (too many captures)"));
        }
        (0..count).try_for_each(|index| self.push_capture(index, whole.unwrap_or_default()))?;
        Ok(count as i32)
    }
}
