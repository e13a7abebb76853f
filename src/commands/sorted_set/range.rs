//! Reading, counting, storing and removing ranges of members: by rank, by score or by name.

use std::ops::{Bound, Range};

use super::write_members;
use crate::commands::prelude::*;
use crate::commands::shared::{index_range, lenient_float};
use crate::error::DataError;
use crate::value::{End, Members, NameBound, SortedSet, directed};

#[derive(Clone, Copy, PartialEq)]
pub enum By {
    Rank,
    Score,
    Name,
}

enum Interval<'a> {
    Ranks(i64, i64),
    Scores(Bound<f64>, Bound<f64>),
    Names(NameBound<'a>, NameBound<'a>),
}

fn score_bound(arg: &[u8]) -> Result<Bound<f64>, DataError> {
    let bound = match arg {
        [b'(', number @ ..] => lenient_float(number).map(Bound::Excluded),
        number => lenient_float(number).map(Bound::Included),
    };
    bound.ok_or(DataError::ScoreBound)
}

fn name_bound(arg: &[u8]) -> Result<NameBound<'_>, DataError> {
    match arg {
        b"-" => Ok(NameBound::BeforeAll),
        b"+" => Ok(NameBound::AfterAll),
        [b'[', name @ ..] => Ok(NameBound::Included(name)),
        [b'(', name @ ..] => Ok(NameBound::Excluded(name)),
        _ => Err(DataError::NameBound),
    }
}

impl<'a> Interval<'a> {
    fn parse(by: By, min: &'a [u8], max: &'a [u8]) -> Result<Self, Error> {
        Ok(match by {
            By::Rank => Self::Ranks(min.integer()?, max.integer()?),
            By::Score => Self::Scores(score_bound(min)?, score_bound(max)?),
            By::Name => Self::Names(name_bound(min)?, name_bound(max)?),
        })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        match *self {
            Self::Ranks(start, stop) => index_range(start, stop, set.len()),
            Self::Scores(min, max) => set.ranks_by_score(min, max),
            Self::Names(min, max) => set.ranks_by_name(min, max),
        }
    }
}

/// The arguments of ZRANGE and its relatives.
struct Query<'a> {
    interval: Interval<'a>,
    backwards: bool,
    offset: i64,
    /// Negative for no limit.
    limit: i64,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `args` start with the two bounds. A command that has a `fixed` order takes no options for one.
    fn parse(
        args: Args<'a>,
        fixed: Option<(By, End)>,
        may_show_scores: bool,
    ) -> Result<Self, Error> {
        let (mut by, mut from) = fixed.unzip();
        let (mut offset, mut limit, mut with_scores) = (0, -1, false);
        let mut options = Options::new(&args[2..]);
        while let Some(option) = options.keyword() {
            match &*option {
                "withscores" if may_show_scores => with_scores = true,
                "limit" if options.rest().len() >= 2 => {
                    (offset, limit) = (options.value()?.integer()?, options.value()?.integer()?)
                }
                "rev" if from.is_none() => from = Some(End::Back),
                "byscore" if by.is_none() => by = Some(By::Score),
                "bylex" if by.is_none() => by = Some(By::Name),
                _ => return Err(Error::Syntax),
            }
        }
        let (by, backwards) = (by.unwrap_or(By::Rank), from == Some(End::Back));
        let interval = match by {
            By::Rank if limit != -1 => return Err(DataError::LimitByRank.into()),
            By::Name if with_scores => return Err(DataError::ScoresByName.into()),
            By::Score | By::Name if backwards => Interval::parse(by, args[1], args[0])?,
            _ => Interval::parse(by, args[0], args[1])?,
        };
        Ok(Self {
            interval,
            backwards,
            offset,
            limit,
            with_scores,
        })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let within = self.interval.ranks(set);
        // Counted in the direction of reading, from the near end of `whole`.
        let (whole, steps) = match self.interval {
            Interval::Ranks(..) => (0..set.len(), within),
            _ => {
                let at_most = |count: i64, len: usize| {
                    usize::try_from(count).map_or(len, |count| count.min(len))
                };
                let skipped = at_most(self.offset, within.len());
                (
                    within.clone(),
                    skipped..skipped + at_most(self.limit, within.len() - skipped),
                )
            }
        };
        if self.backwards {
            whole.end - steps.end..whole.end - steps.start
        } else {
            whole.start + steps.start..whole.start + steps.end
        }
    }
}

pub fn read(call: &mut Call, fixed: Option<(By, End)>) -> Outcome {
    let query = Query::parse(&call.args[2..], fixed, true)?;
    let Some(set) = call.db.read::<SortedSet>(call.args[1])? else {
        return Ok(call.reply.array(0));
    };
    let ranks = query.ranks(set);
    Ok(write_members(
        call.reply,
        ranks.len(),
        directed(set.range(ranks), query.backwards),
        query.with_scores,
    ))
}

pub fn zrangestore(call: &mut Call) -> Outcome {
    let (query, limits) = (Query::parse(&call.args[3..], None, false)?, call.limits());
    let members = call
        .db
        .read::<SortedSet>(call.args[2])?
        .map(|set| set.range(query.ranks(set)).collect());
    let result = SortedSet::from_members(members.unwrap_or_default(), &limits);
    super::store(call, call.args[1], result, "zrangestore")
}

pub fn count(call: &mut Call, by: By) -> Outcome {
    let interval = Interval::parse(by, call.args[2], call.args[3])?;
    let count = call
        .db
        .read::<SortedSet>(call.args[1])?
        .map_or(0, |set| interval.ranks(set).len());
    Ok(call.reply.integer(count))
}

pub fn remove(call: &mut Call, by: By) -> Outcome {
    let interval = Interval::parse(by, call.args[2], call.args[3])?;
    let Some(mut set) = call.db.write::<SortedSet>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let ranks = interval.ranks(&set);
    set.apply(
        Did::Change(Event::sorted_set(call.command.name), ranks.len()),
        |set| set.remove_range(ranks.clone()),
    );
    Ok(call.reply.integer(ranks.len()))
}
