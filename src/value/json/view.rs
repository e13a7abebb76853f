//! A value to read, whichever way it is stored.
//!
//! The name of a member is always given as it is spelled in canonical text, without its quotes.

use std::borrow::Cow;
use std::collections::{VecDeque, vec_deque};
use std::convert::Infallible;

use foldhash::HashMap;

use super::node::{Members, Node, Piece};
use super::text::{inside, string_end, unescape, unescaped_len, value_end};
use super::{Bookmark, Number};
use crate::collections::pool;
use crate::value::estimate_total;

#[derive(Clone, Copy)]
pub enum Json<'a> {
    /// Canonical.
    Text(&'a [u8]),
    Array(&'a VecDeque<Node>),
    Object(&'a Members),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

impl<'a> Json<'a> {
    #[inline]
    pub fn kind(self) -> Type {
        match self {
            Self::Array(_) | Self::Text([b'[', ..]) => Type::Array,
            Self::Object(_) | Self::Text([b'{', ..]) => Type::Object,
            Self::Text([b'"', ..]) => Type::String,
            Self::Text([b'n', ..]) => Type::Null,
            Self::Text([b't' | b'f', ..]) => Type::Boolean,
            Self::Text(_) => Type::Number,
        }
    }

    /// What JSON.TYPE says.
    pub fn type_name(self) -> &'static str {
        let is_whole = || !self.text().iter().any(|byte| b".e".contains(byte));
        match self.kind() {
            Type::Null => "null",
            Type::Boolean => "boolean",
            Type::Number if is_whole() => "integer",
            Type::Number => "number",
            Type::String => "string",
            Type::Array => "array",
            Type::Object => "object",
        }
    }

    #[inline]
    pub fn is_container(self) -> bool {
        matches!(self.kind(), Type::Array | Type::Object)
    }

    /// Empty for an open container.
    #[inline]
    pub(super) fn text(self) -> &'a [u8] {
        if let Self::Text(text) = self {
            text
        } else {
            b""
        }
    }

    pub fn boolean(self) -> Option<bool> {
        (self.kind() == Type::Boolean).then(|| self.text() == b"true")
    }

    #[inline]
    pub fn number(self) -> Option<Number> {
        (self.kind() == Type::Number).then(|| Number::read(self.text()))
    }

    /// A string as it is spelled, without its quotes.
    pub fn spelling(self) -> Option<&'a [u8]> {
        (self.kind() == Type::String).then(|| inside(self.text()))
    }

    pub fn string(self) -> Option<Cow<'a, [u8]>> {
        self.spelling().map(unescape)
    }

    /// The elements or members of a container, or the bytes of a string.
    pub fn len(self) -> usize {
        match self {
            Self::Array(elements) => elements.len(),
            Self::Object(members) => members.len(),
            Self::Text(_) => {
                (self.spelling()).map_or_else(|| self.children().count(), unescaped_len)
            }
        }
    }

    /// About the bytes that looking once at each of its own values would read.
    pub fn scan_cost(self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            _ => self.len() * size_of::<Node>(),
        }
    }

    pub fn is_empty_container(self) -> bool {
        self.is_container() && self.children().next().is_none()
    }

    /// Each value in a container, with its name, which is empty in an array.
    #[inline]
    pub fn children(self) -> Children<'a> {
        match self {
            Self::Array(elements) => Children::Array(elements.iter()),
            Self::Object(members) => Children::Object(members.iter()),
            Self::Text(text) if self.is_container() => Children::Text { text, at: 1 },
            Self::Text(_) => Children::Text { text: b"[]", at: 1 },
        }
    }

    pub fn values(self) -> impl Iterator<Item = Json<'a>> {
        self.children().map(|(_, value)| value)
    }

    /// A member's position and value.
    #[inline]
    pub fn member(self, name: &[u8]) -> Option<(usize, Self)> {
        match self {
            Self::Object(members) => {
                let (position, _, value) = members.get_full(name)?;
                Some((position, value.view()))
            }
            Self::Text([b'{', ..]) => (self.children().enumerate())
                .find(|(_, (other, _))| other.last() == name.last() && *other == name)
                .map(|(position, (_, value))| (position, value)),
            _ => None,
        }
    }

    #[inline]
    pub fn element(self, index: usize) -> Option<Self> {
        match self {
            Self::Array(elements) => elements.get(index).map(Node::view),
            Self::Text([b'[', ..]) => self.values().nth(index),
            _ => None,
        }
    }

    /// Gives its canonical text, in pieces.
    #[inline]
    fn for_each_piece(self, mut visit: impl FnMut(&[u8])) {
        if let Self::Text(text) = self {
            return visit(text);
        }
        let Ok(_) = Bookmark::default().advance(self, usize::MAX, &mut |piece| {
            visit(piece);
            Ok::<_, Infallible>(())
        });
    }

    #[inline]
    pub fn push_to(self, text: &mut Vec<u8>) {
        self.for_each_piece(|piece| text.extend_from_slice(piece));
    }

    pub fn to_text(self) -> Cow<'a, [u8]> {
        if let Self::Text(text) = self {
            return text.into();
        }
        let mut text = Vec::new();
        self.push_to(&mut text);
        text.into()
    }

    pub fn text_len(self) -> usize {
        let mut len = 0;
        self.for_each_piece(|piece| len += piece.len());
        len
    }

    /// Whatever the order of members. `same` compares two numbers.
    pub fn equals(self, other: Json, same: fn(Number, Number) -> bool) -> bool {
        if let (Some(left), Some(right)) = (self.number(), other.number()) {
            return same(left, right);
        }
        match (self.kind(), other.kind()) {
            (Type::Array, Type::Array) => {
                let mut others = other.values();
                let mut is_next =
                    |value: Self| others.next().is_some_and(|next| value.equals(next, same));
                self.values().all(&mut is_next) && others.next().is_none()
            }
            (Type::Object, Type::Object) if self.len() == other.len() => {
                let others: HashMap<_, _> = other.children().collect();
                self.children().all(|(name, value)| {
                    others
                        .get(name)
                        .is_some_and(|&other| value.equals(other, same))
                })
            }
            _ => !self.is_container() && self.text() == other.text(),
        }
    }

    /// Estimated from a sample in a container of many values.
    pub fn heap_bytes(self) -> usize {
        let places = match self {
            Self::Text(text) if text.len() <= Piece::INLINE_BYTES => return 0,
            Self::Text(text) => return pool::footprint(text.len()),
            Self::Array(elements) => {
                size_of_val(elements) + elements.capacity() * size_of::<Node>()
            }
            Self::Object(members) => {
                size_of_val(members) + members.capacity() * size_of::<(Piece, Node, [usize; 2])>()
            }
        };
        let size =
            |(name, value): (&[u8], Json)| Json::Text(name).heap_bytes() + value.heap_bytes();
        places + estimate_total(self.children().map(size), self.len())
    }
}

pub enum Children<'a> {
    /// `at` is where the next child starts, if there is one.
    Text {
        text: &'a [u8],
        at: usize,
    },
    Array(vec_deque::Iter<'a, Node>),
    Object(indexmap::map::Iter<'a, Piece, Node>),
}

impl<'a> Iterator for Children<'a> {
    type Item = (&'a [u8], Json<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        match self {
            Self::Array(elements) => Some((b"", elements.next()?.view())),
            Self::Object(members) => {
                (members.next()).map(|(name, value)| (name.bytes(), value.view()))
            }
            Self::Text { text, at } if *at + 1 >= text.len() => None,
            Self::Text { text, at } => {
                let (mut name, mut start) = (&b""[..], *at);
                if text[0] == b'{' {
                    start = string_end(text, *at) + 1;
                    name = &text[*at + 1..start - 2];
                }
                let end = value_end(text, start);
                *at = end + 1;
                Some((name, Json::Text(&text[start..end])))
            }
        }
    }
}
