//! Intersections, unions and differences of sets. A missing key is an empty set.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::write_set;
use crate::commands::prelude::*;
use crate::commands::shared::limit_option;
use crate::value::{Limits, Members, Set, Text, hyperloglog};

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
}

/// Walks the smallest set, and asks the others from the smallest up.
fn intersection(sets: Vec<Option<&Set>>) -> impl Iterator<Item = Text<'_>> {
    let mut sets = sets
        .into_iter()
        .collect::<Option<Vec<_>>>()
        .unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let candidates = sets.first().copied().into_iter().flat_map(Set::iter);
    candidates.filter(move |member| sets[1..].iter().all(|set| set.contains(member)))
}

fn collect<'a>(members: impl Iterator<Item = Text<'a>>, limits: &Limits) -> Set {
    let mut set = Set::default();
    members.for_each(|member| _ = set.insert(&member, limits));
    set
}

/// Asks the others about each member of the first set, or strikes their members from a copy: whichever is less work.
fn difference<'a>(first: &'a Set, others: &[&Set]) -> impl Iterator<Item = Text<'a>> {
    let members_of_others: usize = others.iter().map(|set| set.len()).sum();
    let asks = first.len().saturating_mul(others.len()) / 2 <= first.len() + members_of_others;
    let rest = (!asks).then(|| {
        let mut rest = first.clone();
        others
            .iter()
            .flat_map(|set| set.iter())
            .for_each(|member| _ = rest.remove(&member));
        rest
    });
    first.iter().filter(move |member| match &rest {
        Some(rest) => rest.contains(member),
        None => !others.iter().any(|set| set.contains(member)),
    })
}

fn evaluate(call: &mut Call, keys: Args, operation: Operation) -> Result<Set, Error> {
    let limits = call.limits();
    let sets = call.db.read_many::<Set>(keys)?;
    Ok(match (operation, &sets[..]) {
        (Operation::Intersection, _) => collect(intersection(sets), &limits),
        (Operation::Union, _) => collect(sets.into_iter().flatten().flat_map(Set::iter), &limits),
        (Operation::Difference, [Some(first), others @ ..]) => collect(
            difference(first, &others.iter().flatten().copied().collect::<Vec<_>>()),
            &limits,
        ),
        (Operation::Difference, _) => Set::default(),
    })
}

pub fn reply(call: &mut Call, operation: Operation) -> Outcome {
    let result = evaluate(call, &call.args[1..], operation)?;
    Ok(write_set(call.reply, &result))
}

pub fn store(call: &mut Call, operation: Operation) -> Outcome {
    let result = evaluate(call, &call.args[2..], operation)?;
    let len = result.len();
    call.db
        .store(call.args[1], result, Event::set(call.command.name));
    Ok(call.reply.integer(len))
}

/// The members need no set of their own to be told apart.
pub fn sinter(call: &mut Call) -> Outcome {
    let (members, start) = (
        intersection(call.db.read_many(&call.args[1..])?),
        call.reply.begin(),
    );
    let len = members.map(|member| call.reply.bulk(member)).count();
    Ok(call.reply.finish_set(start, len))
}

/// How many members the union has, up to `limit`. A member counts in the first set that has it, which takes
/// no memory but many lookups if the sets are many.
fn count_union(mut sets: Vec<&Set>, limit: usize) -> usize {
    const MAX_ASKED: usize = 4;
    sets.sort_by_key(|set| Reverse(set.len()));
    let (asked, rest) = sets.split_at(sets.len().min(MAX_ASKED));
    let is_new = |member: &Text, earlier: &[&Set]| !earlier.iter().any(|set| set.contains(member));
    let firsts = (1..asked.len()).flat_map(|nth| {
        asked[nth]
            .iter()
            .filter(move |member| is_new(member, &asked[..nth]))
    });
    let mut seen = HashSet::default();
    let others = rest
        .iter()
        .flat_map(|set| set.iter())
        .filter(|member| is_new(member, asked) && seen.insert(*member));
    let largest = sets.first().map_or(0, |set| set.len()).min(limit);
    largest + firsts.chain(others).take(limit - largest).count()
}

pub fn count(call: &mut Call, operation: Operation) -> Outcome {
    let key_count = call.args[1].positive(Error::NotPositive("numkeys"))?;
    let (keys, options) = call.args[2..]
        .split_at_checked(key_count)
        .ok_or(Error::MoreKeysThanArgs)?;
    let (mut options, mut limit, mut estimates) = (Options::new(options), usize::MAX, false);
    while let Some(option) = options.keyword() {
        match &*option {
            "limit" => limit = limit_option(options.value()?, "LIMIT")?,
            "approx" if operation == Operation::Union => estimates = true,
            _ => return Err(Error::Syntax),
        }
    }
    let sets = call.db.read_many::<Set>(keys)?;
    let present = || sets.iter().flatten().copied().collect::<Vec<_>>();
    let len = match operation {
        Operation::Intersection => intersection(sets).take(limit).count(),
        Operation::Union if estimates => {
            (hyperloglog::count_distinct(present().into_iter().flat_map(Set::iter)) as usize)
                .min(limit)
        }
        Operation::Union => count_union(present(), limit),
        Operation::Difference => sets[0].map_or(0, |first| {
            difference(first, &present()[1..]).take(limit).count()
        }),
    };
    Ok(call.reply.integer(len))
}
