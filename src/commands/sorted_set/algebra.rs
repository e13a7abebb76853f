//! Intersections, unions and differences of sorted sets. A plain set counts as one whose scores are all 1.

use foldhash::{HashMap, HashMapExt};

use super::write_members;
use crate::commands::prelude::*;
use crate::commands::shared::limit_option;
use crate::db::Entry;
use crate::error::DataError;
use crate::server::Doors;
use crate::value::{Members, Scored, Set, SortedSet, Typed};

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
}

#[derive(Clone, Copy, PartialEq)]
enum Output {
    Members,
    Stored,
    Count,
}

#[derive(Clone, Copy)]
struct Source<'a> {
    set: Option<&'a Set>,
    sorted_set: Option<&'a SortedSet>,
    weight: f64,
    /// Every score is taken to be 1, for AGGREGATE COUNT.
    is_counted: bool,
}

impl<'a> Source<'a> {
    fn of(entry: Option<&'a Entry>) -> Result<Self, Error> {
        let value = entry.and_then(Entry::value);
        let (set, sorted_set) = (value.and_then(Set::of), value.and_then(SortedSet::of));
        let is_usable = entry.is_none() || set.is_some() || sorted_set.is_some();
        is_usable
            .then_some(Self {
                set,
                sorted_set,
                weight: 1.0,
                is_counted: false,
            })
            .ok_or(Error::WrongType)
    }

    fn len(&self) -> usize {
        self.set.map_or(0, Set::len) + self.sorted_set.map_or(0, SortedSet::len)
    }

    fn score(&self, name: &[u8]) -> Option<f64> {
        let score = match self.set {
            Some(set) => set.contains(name).then_some(1.0),
            None => self.sorted_set?.score(name),
        };
        score.map(|score| self.weigh(score))
    }

    fn weigh(&self, score: f64) -> f64 {
        if self.is_counted {
            self.weight
        } else {
            score * self.weight
        }
    }

    fn iter(self) -> impl Iterator<Item = Scored<'a>> {
        let plain = self
            .set
            .into_iter()
            .flat_map(Set::iter)
            .map(|name| Scored { name, score: 1.0 });
        let members = plain.chain(self.sorted_set.into_iter().flat_map(SortedSet::iter));
        members.map(move |member| Scored {
            score: or_zero(self.weigh(member.score)),
            ..member
        })
    }
}

/// Infinity times zero, and opposite infinities added, count as zero.
fn or_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

struct Request<'a> {
    sources: Vec<Source<'a>>,
    operation: Operation,
    aggregate: fn(f64, f64) -> f64,
    with_scores: bool,
    limit: usize,
}

impl<'a> Request<'a> {
    /// `args` start with the number of keys.
    fn parse(
        db: &'a mut Doors,
        command: &'static str,
        args: Args,
        operation: Operation,
        output: Output,
    ) -> Result<Self, Error> {
        let key_count = args[0].at_least(1, DataError::NoInputKeys(command))?;
        let (keys, options) = args[1..].split_at_checked(key_count).ok_or(Error::Syntax)?;
        let sources = db
            .read_entries(keys)
            .into_iter()
            .map(Source::of)
            .collect::<Result<_, _>>()?;
        let mut request = Self {
            sources,
            operation,
            aggregate: |a, b| or_zero(a + b),
            with_scores: false,
            limit: usize::MAX,
        };
        let combines_scores = operation != Operation::Difference && output != Output::Count;
        let mut options = Options::new(options);
        while let Some(option) = options.keyword() {
            match &*option {
                "weights" if combines_scores && options.rest().len() >= key_count => {
                    for source in &mut request.sources {
                        source.weight = options.value()?.float().or(Err(DataError::Weight))?;
                    }
                }
                "aggregate" if combines_scores => {
                    let name = options.value()?.keyword();
                    request
                        .sources
                        .iter_mut()
                        .for_each(|source| source.is_counted = &*name == "count");
                    request.aggregate = match &*name {
                        "sum" | "count" => |a, b| or_zero(a + b),
                        "min" => |a, b| if b < a { b } else { a },
                        "max" => |a, b| if b > a { b } else { a },
                        _ => return Err(Error::Syntax),
                    }
                }
                "withscores" if output == Output::Members => request.with_scores = true,
                "limit" if output == Output::Count => {
                    request.limit = limit_option(options.value()?, "LIMIT")?
                }
                _ => return Err(Error::Syntax),
            }
        }
        // Besides saving lookups, this fixes the order in which scores are added, and so how they round.
        if operation != Operation::Difference {
            request.sources.sort_by_key(Source::len);
        }
        Ok(request)
    }

    /// The resulting members, in no order.
    fn evaluate(&self) -> Vec<Scored<'a>> {
        match self.operation {
            Operation::Intersection => self.intersection().collect(),
            Operation::Union => self.union(),
            Operation::Difference => self.difference(),
        }
    }

    fn intersection(&self) -> impl Iterator<Item = Scored<'a>> {
        self.sources[0].iter().filter_map(|member| {
            let combine =
                |score, other: &Source| Some((self.aggregate)(score, other.score(&member.name)?));
            Some(Scored {
                score: self.sources[1..].iter().try_fold(member.score, combine)?,
                ..member
            })
        })
    }

    fn union(&self) -> Vec<Scored<'a>> {
        let mut scores = HashMap::with_capacity(self.sources.last().map_or(0, Source::len));
        for Scored { name, score } in self.sources.iter().flat_map(|source| source.iter()) {
            scores
                .entry(name)
                .and_modify(|total| *total = (self.aggregate)(*total, score))
                .or_insert(score);
        }
        scores
            .into_iter()
            .map(|(name, score)| Scored { name, score })
            .collect()
    }

    /// Asks the others about each member of the first, or gathers all their names once: whichever is less work.
    fn difference(&self) -> Vec<Scored<'a>> {
        let (first, others) = (self.sources[0], &self.sources[1..]);
        if first.len().saturating_mul(others.len()) / 2
            <= self.sources.iter().map(Source::len).sum()
        {
            return first
                .iter()
                .filter(|member| {
                    others
                        .iter()
                        .all(|other| other.score(&member.name).is_none())
                })
                .collect();
        }
        let struck: foldhash::HashSet<_> = others
            .iter()
            .flat_map(|other| other.iter())
            .map(|member| member.name)
            .collect();
        first
            .iter()
            .filter(|member| !struck.contains(&member.name))
            .collect()
    }
}

pub fn reply(call: &mut Call, operation: Operation) -> Outcome {
    let request = Request::parse(
        &mut call.db,
        call.command.name,
        &call.args[1..],
        operation,
        Output::Members,
    )?;
    let mut members = request.evaluate();
    members.sort_unstable_by(Scored::order);
    Ok(write_members(
        call.reply,
        members.len(),
        members.into_iter(),
        request.with_scores,
    ))
}

pub fn store(call: &mut Call, operation: Operation) -> Outcome {
    let (name, limits) = (call.command.name, call.limits());
    let members = Request::parse(
        &mut call.db,
        name,
        &call.args[2..],
        operation,
        Output::Stored,
    )?
    .evaluate();
    let result = SortedSet::from_members(members, &limits);
    super::store(call, call.args[1], result, name)
}

pub fn zintercard(call: &mut Call) -> Outcome {
    let request = Request::parse(
        &mut call.db,
        call.command.name,
        &call.args[1..],
        Operation::Intersection,
        Output::Count,
    )?;
    Ok(call
        .reply
        .integer(request.intersection().take(request.limit).count()))
}
