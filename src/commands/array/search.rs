//! ARGREP: finding the elements of an array by their text.

use memchr::memmem::Finder;
use regex::bytes::Regex;

use super::{Span, index, limit, write_found};
use crate::commands::prelude::*;
use crate::error::ArrayError;
use crate::text::{compile_regex, glob_match, glob_match_nocase};
use crate::value::Array;

const MAX_PREDICATES: usize = 250;
const MAX_REGEX_BYTES: usize = 2048;

enum Predicate<'a> {
    Exact(&'a [u8]),
    /// In lower case, if case is ignored.
    Contains(Box<Finder<'a>>),
    Glob(&'a [u8]),
    Regex(Regex),
}

impl<'a> Predicate<'a> {
    fn new(kind: &[u8], pattern: &'a [u8], ignores_case: bool) -> Result<Self, ArrayError> {
        Ok(match &*kind.keyword() {
            "exact" => Self::Exact(pattern),
            "match" if ignores_case => Self::Contains(
                Finder::new(&pattern.to_ascii_lowercase())
                    .into_owned()
                    .into(),
            ),
            "match" => Self::Contains(Finder::new(pattern).into()),
            "glob" => Self::Glob(pattern),
            _ => Self::Regex(compile_regex(pattern, ignores_case)?),
        })
    }

    fn holds(&self, value: &[u8], ignores_case: bool) -> bool {
        match (self, ignores_case) {
            (Self::Exact(wanted), false) => value == *wanted,
            (Self::Exact(wanted), true) => value.eq_ignore_ascii_case(wanted),
            (Self::Contains(part), false) => part.find(value).is_some(),
            (Self::Contains(part), true) => part.find(&value.to_ascii_lowercase()).is_some(),
            (Self::Glob(pattern), false) => glob_match(pattern, value),
            (Self::Glob(pattern), true) => glob_match_nocase(pattern, value),
            (Self::Regex(regex), _) => regex.is_match(value),
        }
    }
}

#[derive(Default)]
struct Search<'a> {
    predicates: Vec<Predicate<'a>>,
    needs_all: bool,
    ignores_case: bool,
    with_values: bool,
    limit: Option<usize>,
}

impl<'a> Search<'a> {
    fn parse(args: Args<'a>) -> Result<Self, Error> {
        let (mut search, mut options, mut patterns) =
            (Self::default(), Options::new(args), Vec::new());
        while let Some(option) = options.keyword() {
            match &*option {
                kind @ ("exact" | "match" | "glob" | "re") => {
                    let pattern = options.value()?;
                    if patterns.len() == MAX_PREDICATES {
                        return Err(ArrayError::TooManyPredicates(MAX_PREDICATES).into());
                    }
                    if kind == "re" && pattern.len() > MAX_REGEX_BYTES {
                        return Err(ArrayError::PatternTooLong(MAX_REGEX_BYTES).into());
                    }
                    patterns.push((options.as_written(), pattern));
                }
                joint @ ("and" | "or") => search.needs_all = joint == "and",
                "limit" => search.limit = Some(limit(options.value()?)?),
                "withvalues" => search.with_values = true,
                "nocase" => search.ignores_case = true,
                _ => return Err(Error::Syntax),
            }
        }
        if patterns.is_empty() {
            return Err(Error::Syntax);
        }
        for (kind, pattern) in patterns {
            search
                .predicates
                .push(Predicate::new(kind, pattern, search.ignores_case)?);
        }
        Ok(search)
    }

    fn finds(&self, value: &[u8]) -> bool {
        let holds = |predicate: &Predicate| predicate.holds(value, self.ignores_case);
        match self.needs_all {
            true => self.predicates.iter().all(holds),
            false => self.predicates.iter().any(holds),
        }
    }
}

/// `None` for the highest index in use.
fn bound(arg: &[u8]) -> Result<Option<u64>, ArrayError> {
    match arg {
        b"-" => Ok(Some(0)),
        b"+" => Ok(None),
        _ => index(arg).map(Some),
    }
}

pub fn argrep(call: &mut Call) -> Outcome {
    let bounds = [bound(call.args[2])?, bound(call.args[3])?];
    let search = Search::parse(&call.args[4..])?;
    let array = call.db.read::<Array>(call.args[1])?;
    let [from, to] = bounds.map(|bound| bound.unwrap_or(array.map_or(0, |array| array.end() - 1)));
    let found = Span { from, to }
        .elements(array)
        .filter(|(_, value)| search.finds(value));
    Ok(write_found(
        call.reply,
        found.take(search.limit.unwrap_or(usize::MAX)),
        search.with_values,
    ))
}
