//! One stored value: a piece of canonical text, or an open container.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use indexmap::IndexMap;

use super::{Json, Parsed, Type};
use crate::collections::buffer::{Buffer, Exact};
use crate::collections::pool::MAX_POOLED_BYTES;

/// A longer container is open. Tests and the fuzzer lower it, so that short documents take both forms.
pub(super) const MAX_TEXT_BYTES: usize = if cfg!(any(test, feature = "fuzzing")) {
    64
} else {
    MAX_POOLED_BYTES
};
/// An open container with more values is not measured after a change, to see if it could close.
const MAX_MEASURED_VALUES: usize = 32;

/// Bytes that need no allocation while they are few.
#[derive(Clone)]
pub enum Piece {
    Inline(u8, [u8; Self::INLINE_BYTES]),
    Pooled(Exact),
}

impl Piece {
    pub(super) const INLINE_BYTES: usize = 14;

    #[inline]
    fn new(bytes: &[u8]) -> Self {
        let mut inline = [0; Self::INLINE_BYTES];
        match inline.get_mut(..bytes.len()) {
            Some(place) => place.copy_from_slice(bytes),
            None => return Self::Pooled(Exact::copy_of(bytes)),
        }
        Self::Inline(bytes.len() as u8, inline)
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Inline(len, bytes) => &bytes[..usize::from(*len)],
            Self::Pooled(bytes) => bytes.bytes(),
        }
    }

    #[inline]
    pub(super) fn splice(&mut self, span: Range<usize>, new: &[u8]) {
        let old = self.bytes();
        if old.len() - span.len() + new.len() > Self::INLINE_BYTES
            && let Self::Pooled(bytes) = self
        {
            return bytes.splice(span, new.len()).copy_from_slice(new);
        }
        let old = self.bytes();
        *self = Self::new(&[&old[..span.start], new, &old[span.end..]].concat());
    }
}

impl Borrow<[u8]> for Piece {
    fn borrow(&self) -> &[u8] {
        self.bytes()
    }
}

impl PartialEq for Piece {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Piece {}

impl Hash for Piece {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bytes().hash(state);
    }
}

/// In the order they were added, except that the last takes the place of one that is removed.
pub type Members = IndexMap<Piece, Node, foldhash::fast::RandomState>;

#[derive(Clone)]
pub enum Node {
    Text(Piece),
    #[expect(clippy::box_collection, reason = "it keeps every node small")]
    Array(Box<VecDeque<Node>>),
    Object(Box<Members>),
}

const _: () = assert!(size_of::<Node>() == 16);

impl Default for Node {
    fn default() -> Self {
        Self::closed(b"null")
    }
}

impl Node {
    /// `text` is canonical, here and in every method.
    #[inline]
    pub fn from_text(text: &[u8]) -> Self {
        if text.len() > MAX_TEXT_BYTES {
            Self::opened(text)
        } else {
            Self::closed(text)
        }
    }

    #[inline]
    pub(super) fn closed(text: &[u8]) -> Self {
        Self::Text(Piece::new(text))
    }

    fn opened(text: &[u8]) -> Self {
        let json = Json::Text(text);
        let node = |value: Json| Self::from_text(value.text());
        match json.kind() {
            Type::Array => {
                let mut elements: VecDeque<_> = json.values().map(node).collect();
                elements.shrink_to_fit();
                Self::Array(elements.into())
            }
            Type::Object => {
                let member = |(name, value)| (Piece::new(name), node(value));
                let mut members: Members = json.children().map(member).collect();
                members.shrink_to_fit();
                Self::Object(members.into())
            }
            _ => Self::closed(text),
        }
    }

    #[inline]
    pub fn view(&self) -> Json<'_> {
        match self {
            Self::Text(piece) => Json::Text(piece.bytes()),
            Self::Array(elements) => Json::Array(elements),
            Self::Object(members) => Json::Object(members),
        }
    }

    /// Gives it the form that suits its length, after a change.
    #[inline]
    pub(super) fn settle(&mut self, was_text: bool) {
        match self {
            Self::Array(elements) if elements.len() < elements.capacity() / 4 => {
                elements.shrink_to_fit()
            }
            Self::Object(members) if members.len() < members.capacity() / 4 => {
                members.shrink_to_fit()
            }
            _ => {}
        }
        let json = self.view();
        if let Json::Text(text) = json {
            if text.len() > MAX_TEXT_BYTES && json.is_container() {
                *self = Self::opened(text);
            }
        } else if (was_text || json.len() <= MAX_MEASURED_VALUES)
            && json.values().all(|value| matches!(value, Json::Text(_)))
            && json.text_len() <= MAX_TEXT_BYTES
        {
            *self = Self::closed(&json.to_text());
        }
    }

    /// Opens an array.
    pub fn elements(&mut self) -> Option<&mut VecDeque<Node>> {
        if let Json::Text(text @ [b'[', ..]) = self.view() {
            *self = Self::opened(text);
        }
        if let Self::Array(elements) = self {
            Some(elements)
        } else {
            None
        }
    }

    /// Opens an object.
    pub(super) fn members(&mut self) -> Option<&mut Members> {
        if let Json::Text(text @ [b'{', ..]) = self.view() {
            *self = Self::opened(text);
        }
        if let Self::Object(members) = self {
            Some(members)
        } else {
            None
        }
    }

    /// Adds text before the last byte: a quote or a bracket.
    fn extend(piece: &mut Piece, parts: &[&[u8]]) {
        let end = piece.bytes().len() - 1;
        let comma = &b","[..usize::from(end > 1 && piece.bytes()[0] != b'"')];
        piece.splice(end..end, &[comma, &parts.concat()].concat());
    }

    /// For a string, and a suffix as it is spelled.
    pub fn append(&mut self, spelling: &[u8]) {
        if let (Type::String, Self::Text(piece)) = (self.view().kind(), self) {
            Self::extend(piece, &[spelling]);
        }
    }

    /// For an object that has no member of this name.
    pub fn add_member(&mut self, name: &[u8], value: &Parsed) {
        match (self.view().kind(), self) {
            (Type::Object, Self::Text(piece)) => {
                Self::extend(piece, &[b"\"", name, b"\":", value.text()]);
            }
            (_, Self::Object(members)) => {
                members.insert(Piece::new(name), Self::from_text(value.text()));
            }
            _ => {}
        }
    }

    /// For an array; `None` is its end. Returns its new length.
    pub fn insert(&mut self, index: Option<usize>, values: &[Parsed]) -> usize {
        if let (Type::Array, Self::Text(piece), None, [value]) =
            (self.view().kind(), &mut *self, index, values)
            && piece.bytes().len() < MAX_TEXT_BYTES
        {
            Self::extend(piece, &[value.text()]);
        } else if let Some(elements) = self.elements() {
            let (index, count) = (index.unwrap_or(elements.len()), elements.len());
            let nodes = values.iter().map(|value| Self::from_text(value.text()));
            if values.len() == 1 {
                nodes.for_each(|node| elements.insert(index, node));
            } else {
                let after = elements.split_off(index.min(count));
                elements.extend(nodes.chain(after));
            }
        }
        self.view().len()
    }

    /// Takes out of a container the values at these positions, which ascend.
    pub fn remove(&mut self, positions: &[usize]) {
        if let Some(elements) = self.elements() {
            if let [position] = *positions {
                elements.remove(position);
            } else {
                let (mut doomed, mut all) = (positions.iter().copied().peekable(), 0..);
                elements.retain(|_| doomed.next_if_eq(&all.next().unwrap_or(0)).is_none());
            }
        } else if let Some(members) = self.members() {
            let named = positions
                .iter()
                .filter_map(|&position| members.get_index(position));
            let mut names: Vec<_> = named.map(|(name, _)| name.clone()).collect();
            // The order of removal decides that of the rest. This is RedisJSON's.
            names.sort_by_cached_key(|name| {
                let number = str::from_utf8(name.bytes())
                    .ok()
                    .and_then(|name| name.parse::<u64>().ok());
                (
                    number.map(std::cmp::Reverse),
                    super::unescape(name.bytes()).into_owned(),
                )
            });
            names.iter().for_each(|name| _ = members.swap_remove(name));
        }
    }

    /// Applies a merge patch, as RFC 7396 defines it.
    pub fn merge(&mut self, patch: Json) {
        if patch.kind() != Type::Object {
            *self = Self::from_text(&patch.to_text());
            return;
        }
        if self.view().kind() != Type::Object {
            *self = Self::closed(b"{}");
        }
        let was_text = matches!(self, Self::Text(_));
        if let Some(members) = self.members() {
            for (name, value) in patch.children() {
                if value.kind() == Type::Null {
                    members.swap_remove(name);
                } else {
                    members.entry(Piece::new(name)).or_default().merge(value);
                }
            }
        }
        self.settle(was_text);
    }

    /// How many nodes it is made of, or at least `most`.
    pub(super) fn count_up_to(&self, most: usize) -> usize {
        let add = |count: usize, node: &Node| match most.checked_sub(count) {
            Some(left @ 1..) => Ok(count + node.count_up_to(left)),
            _ => Err(count),
        };
        let (Ok(count) | Err(count)) = match self {
            Self::Text(_) => Ok(1),
            Self::Array(elements) => elements.iter().try_fold(1, add),
            Self::Object(members) => members.values().try_fold(1, add),
        };
        count
    }
}
