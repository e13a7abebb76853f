//! JSONPath as RedisJSON speaks it, and the legacy paths of its first version.
//!
//! ```text
//! syntax, expression   text to a query
//! select               walking a document
//! compute, functions   filters, and queries that calculate a result
//! effort, pattern      the bound on a command's work, and regular expressions
//! ```

mod compute;
mod effort;
mod expected;
mod expression;
mod functions;
mod pattern;
mod select;
mod syntax;

use std::borrow::Cow;

pub use compute::Item;
pub use effort::Effort;
pub use select::Step;

use super::{Json, Operator};
use crate::error::JsonError;
use select::Walker;
use syntax::Parser;

/// A path as a client wrote it.
pub struct Path<'a> {
    pub original: &'a str,
    /// In JSONPath's syntax.
    pub text: Cow<'a, str>,
}

impl<'a> Path<'a> {
    /// What commands take when they are given none.
    pub const LEGACY_ROOT: Self = Self {
        original: ".",
        text: Cow::Borrowed("$"),
    };

    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, JsonError> {
        let original = str::from_utf8(bytes).map_err(|_| JsonError::NotUtf8)?;
        let text = match bytes {
            b"." => "$".into(),
            _ if is_json_path(original) => original.into(),
            [b'.', ..] => ["$", original].concat().into(),
            _ => ["$.", original].concat().into(),
        };
        Ok(Self { original, text })
    }

    /// A legacy path stands for one value, and a command's reply to it is not a list.
    #[inline]
    pub fn is_legacy(&self) -> bool {
        self.text.len() != self.original.len() || self.original == "."
    }

    #[inline]
    pub fn is_root(&self) -> bool {
        self.text == "$"
    }

    /// For a command that needs places in the document.
    #[inline]
    pub fn selection(&self) -> Result<Selection<'_>, JsonError> {
        match Parser::new(&self.text, false).whole()? {
            Expression::Root(selection) => Ok(selection),
            _ => Err(JsonError::Projection),
        }
    }

    /// For a command that takes a calculated result too.
    #[inline]
    pub fn query(&self) -> Result<Query<'_>, JsonError> {
        match Parser::new(&self.text, !self.is_legacy()).whole()? {
            expression @ Expression::Root(_) => Ok(Query(expression)),
            _ if self.is_legacy() => Err(JsonError::Projection),
            expression => Ok(Query(expression)),
        }
    }
}

#[inline]
fn is_json_path(path: &str) -> bool {
    let is_operand = |text: &str| {
        matches!(
            text.as_bytes(),
            [b'$'] | [b'$', b'.' | b'[', ..] | b"$~" | [b'(', ..]
        )
    };
    let is_call = || {
        let after_name =
            path.trim_start_matches(|letter: char| letter.is_ascii_alphanumeric() || letter == '_');
        after_name.trim_start_matches(' ').starts_with('(')
    };
    let unsigned = path
        .strip_prefix(['-', '+'])
        .map(|rest| rest.trim_start_matches(' '));
    is_operand(unsigned.unwrap_or(path)) || is_call()
}

/// A path that only selects.
pub struct Selection<'a>(Vec<Selector<'a>>);

/// What JSON.SET can do with a path that selects nothing.
pub enum Ending<'s> {
    /// Add a member of this name to what the rest selects.
    Name(&'s [u8]),
    Index,
}

impl Selection<'_> {
    /// Calls `visit` for each match, in the order of a reply.
    #[inline]
    pub fn select<'d>(
        &self,
        root: Json<'d>,
        effort: &mut Effort,
        visit: &mut select::Visit<'_, 'd>,
    ) -> Result<(), JsonError> {
        Walker::new(root, effort).select(&self.0, root, visit)
    }

    /// The same for all but its last step.
    pub fn select_parents<'d>(
        &self,
        root: Json<'d>,
        effort: &mut Effort,
        visit: &mut select::Visit<'_, 'd>,
    ) -> Result<(), JsonError> {
        Walker::new(root, effort).select(&self.0[..self.0.len().saturating_sub(1)], root, visit)
    }

    /// `None` unless every step is one name or one index.
    pub fn ending(&self) -> Option<Ending<'_>> {
        let mut steps = self.0.iter().map(|selector| match selector {
            Selector::Name(name) => Some(Ending::Name(name)),
            Selector::Indexes(indexes) if indexes.len() == 1 => Some(Ending::Index),
            _ => None,
        });
        steps.try_fold(None, |_, step| step.map(Some))?
    }
}

pub struct Query<'a>(Expression<'a>);

impl Query<'_> {
    #[inline]
    pub fn results<'r>(
        &'r self,
        root: Json<'r>,
        effort: &mut Effort,
    ) -> Result<compute::Items<'r>, JsonError> {
        Ok(Walker::new(root, effort).evaluate(&self.0, root)?.items)
    }
}

/// Names and strings are spelled as in canonical text.
enum Selector<'a> {
    Name(Cow<'a, [u8]>),
    Names(Vec<Cow<'a, [u8]>>),
    Indexes(smallvec::SmallVec<[i64; 2]>),
    Slice {
        start: i64,
        end: i64,
        step: usize,
    },
    All,
    /// The value itself, and every value within it.
    Descend,
    Filter(Box<Test<'a>>),
}

enum Test<'a> {
    Any(Vec<Test<'a>>),
    All(Vec<Test<'a>>),
    Not(Box<Test<'a>>),
    Exists(Expression<'a>),
    Relation(Expression<'a>, Relation, Expression<'a>),
}

#[derive(Clone, Copy, PartialEq)]
enum Relation {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Matches,
    In,
    NotIn,
    SubsetOf,
    AnyOf,
    NoneOf,
    SizeOf,
    Empty,
}

enum Expression<'a> {
    Root(Selection<'a>),
    Current(Selection<'a>),
    /// Canonical text.
    Literal(Vec<u8>),
    /// From left to right.
    Arithmetic(Box<Expression<'a>>, Vec<(Operator, Expression<'a>)>),
    Call(&'a str, Vec<Expression<'a>>),
}
