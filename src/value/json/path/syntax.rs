//! Reads the steps of a path. Spaces may stand between any two tokens.
//!
//! A method that returns `None` has met an error, which the parser then describes.

use std::borrow::Cow;

use super::expected::{Expected, Furthest};
use super::{Expression, Selection, Selector};
use crate::error::JsonError;
use crate::value::json::push_quoted;

/// How deep filters, brackets and calls may be inside one another.
const MAX_NESTING: usize = 64;
/// The parsed form of a path takes some tens of times its length.
const MAX_PATH_BYTES: usize = 1 << 20;

pub(super) struct Parser<'a> {
    pub(super) text: &'a str,
    pub(super) at: usize,
    pub(super) furthest: Furthest,
    nesting: usize,
    too_deep: bool,
    /// Whether the text has a round bracket at all.
    has_calls: bool,
    /// Whether a path may end in the operator `~`. Otherwise that is a letter of a name.
    lists_keys: bool,
}

#[inline]
fn is_name_byte(byte: &u8) -> bool {
    matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'_' | b'`' | b'~' | b'+' | b'#' | b'%' | b'$' | b'^' | b'/' | b':')
}

impl<'a> Parser<'a> {
    #[inline]
    pub(super) fn new(text: &'a str, lists_keys: bool) -> Self {
        Self {
            text,
            at: 0,
            furthest: Furthest::default(),
            nesting: 0,
            too_deep: false,
            has_calls: text.as_bytes().contains(&b'('),
            lists_keys,
        }
    }

    #[inline]
    pub(super) fn whole(mut self) -> Result<Expression<'a>, JsonError> {
        if self.text.len() > MAX_PATH_BYTES {
            return Err(JsonError::PathTooLong(MAX_PATH_BYTES));
        }
        // Nearly every path is only steps.
        if self.take("$")
            && let Some(selection) = self.steps()
            && self.rest().is_empty()
        {
            return Ok(Expression::Root(selection));
        }
        self.at = 0;
        match self.sum() {
            Some(expression) if self.rest().is_empty() => return Ok(expression),
            Some(_) => self.expected(&[Expected::End]),
            None if self.too_deep => return Err(JsonError::PathTooDeep(MAX_NESTING)),
            None => {}
        }
        Err(self.furthest.error(self.text))
    }

    /// Passes over spaces, and gives what follows.
    #[inline]
    pub(super) fn rest(&mut self) -> &'a [u8] {
        while self.text.as_bytes().get(self.at) == Some(&b' ') {
            self.at += 1;
        }
        &self.text.as_bytes()[self.at..]
    }

    #[inline]
    pub(super) fn take(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token.as_bytes());
        self.at += if found { token.len() } else { 0 };
        found
    }

    pub(super) fn require(&mut self, token: &str) -> Option<()> {
        self.take(token).then_some(())
    }

    #[inline]
    pub(super) fn expected(&mut self, expected: &[Expected]) {
        self.rest();
        self.furthest.note(self.at, expected);
    }

    pub(super) fn fail<T>(&mut self, expected: &[Expected]) -> Option<T> {
        self.expected(expected);
        None
    }

    /// Reads a part that lies `levels` deeper.
    pub(super) fn nested<T>(
        &mut self,
        levels: usize,
        read: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        self.nesting += levels;
        self.too_deep |= self.nesting > MAX_NESTING;
        let part = if self.too_deep { None } else { read(self) };
        self.nesting -= levels;
        part
    }

    /// One or more, with commas between them.
    pub(super) fn list<T, L: Default + Extend<T>>(
        &mut self,
        read: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<L> {
        let mut list = L::default();
        loop {
            list.extend([read(self)?]);
            if !self.take(",") {
                return Some(list);
            }
        }
    }

    /// What follows `$` or `@`.
    #[inline]
    pub(super) fn steps(&mut self) -> Option<Selection<'a>> {
        let mut selectors = Vec::with_capacity(4);
        loop {
            let (rest, start) = (self.rest(), self.at);
            let stop = if selectors.is_empty() {
                Expected::Steps
            } else {
                Expected::Descend
            };
            match rest {
                [b'.', b'.', ..] => {
                    self.at += 2;
                    selectors.push(Selector::Descend);
                }
                [b'.', ..] if !self.has_calls || self.method().is_none() => self.at += 1,
                [b'[', ..] => {}
                // The first step needs no dot.
                [first, ..]
                    if selectors.is_empty()
                        && (is_name_byte(first) || *first == b'*')
                        && *first != b'~'
                        && self.text.as_bytes()[start - 1] != b' ' => {}
                _ => {
                    self.expected(&[stop]);
                    return Some(Selection(selectors));
                }
            }
            let Some(selector) = self.selector() else {
                self.furthest
                    .note(start, &[Expected::End, Expected::Descend]);
                return None;
            };
            selectors.push(selector);
        }
    }

    #[inline]
    fn selector(&mut self) -> Option<Selector<'a>> {
        let rest = self.rest();
        let mut name = &rest[..rest.iter().take_while(|byte| is_name_byte(byte)).count()];
        if self.lists_keys || self.nesting > 0 {
            let is_last = !matches!(rest.get(name.len()), Some(b'.' | b'['));
            name = name.strip_suffix(b"~").filter(|_| is_last).unwrap_or(name);
        }
        if !name.is_empty() {
            self.at += name.len();
            return Some(Selector::Name(name.into()));
        }
        if self.take("*") {
            return Some(Selector::All);
        }
        if !self.take("[") {
            return self.fail(&[Expected::Name, Expected::All]);
        }
        let selector = self.bracketed()?;
        self.require("]").map(|()| selector)
    }

    fn bracketed(&mut self) -> Option<Selector<'a>> {
        use Expected::*;
        let (rest, start) = (self.rest(), self.at);
        let first = self.integer().or_else(|| self.fail(&[Index]));
        if self.take(":") {
            let end = self.integer().or_else(|| self.fail(&[Index]));
            let step = self.take(":").then(|| self.stride()).flatten();
            return Some(Selector::Slice {
                start: first.unwrap_or(0),
                end: end.unwrap_or(i64::MAX),
                step: step.unwrap_or(1),
            });
        }
        self.at = start;
        if first.is_some() {
            self.expected(&[Slice]);
            let index = |parser: &mut Self| parser.integer().or_else(|| parser.fail(&[Index]));
            return self.list(index).map(Selector::Indexes);
        }
        self.expected(&[Slice]);
        if let [b'"' | b'\'', ..] = rest {
            let first = self.string().or_else(|| {
                self.furthest.note(start, &[Names, All]);
                None
            })?;
            if !self.take(",") {
                return Some(Selector::Name(first));
            }
            let mut names: Vec<_> = self.list(Self::string)?;
            names.insert(0, first);
            return Some(Selector::Names(names));
        }
        self.expected(&[Names]);
        if self.take("*") {
            return Some(Selector::All);
        }
        self.expected(&[All]);
        self.require("?")?;
        Some(Selector::Filter(self.filter()?.into()))
    }

    /// The text of an integer with no leading zero.
    pub(super) fn digits(&mut self) -> Option<&'a str> {
        let rest = self.rest();
        let sign = usize::from(rest.first() == Some(&b'-'));
        let len = match &rest[sign..] {
            [b'0', ..] => 1,
            digits => digits
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .count(),
        };
        (len > 0).then(|| {
            self.at += sign + len;
            &self.text[self.at - sign - len..self.at]
        })
    }

    fn integer(&mut self) -> Option<i64> {
        let digits = self.digits()?;
        let furthest = if digits.starts_with('-') {
            i64::MIN
        } else {
            i64::MAX
        };
        Some(digits.parse().unwrap_or(furthest))
    }

    fn stride(&mut self) -> Option<usize> {
        match self.rest() {
            [b'1'..=b'9', ..] => self.integer().map(|step| step as usize),
            _ => self.fail(&[Expected::Stride]),
        }
    }

    /// A string in either kind of quotes, in which only that quote and the backslash have escapes.
    /// Gives its canonical spelling.
    pub(super) fn string(&mut self) -> Option<Cow<'a, [u8]>> {
        let quote = *self.rest().first().filter(|quote| b"\"'".contains(quote))?;
        self.at += 1;
        let (rest, mut string, mut len) = (&self.text.as_bytes()[self.at..], Vec::new(), 0);
        while *rest.get(len)? != quote {
            if rest[len] == b'\\' {
                len += 1;
                rest.get(len)
                    .filter(|&&escaped| escaped == quote || escaped == b'\\')?;
            }
            string.push(rest[len]);
            len += 1;
        }
        self.at += len + 1;
        let mut quoted = Vec::new();
        push_quoted(&mut quoted, &string);
        Some(quoted[1..quoted.len() - 1].to_vec().into())
    }
}
