//! Intersections, unions and differences of sets. A missing key is an empty set.

use super::write_set;
use crate::commands::prelude::*;
use crate::commands::shared::limit_option;
use crate::value::{Limits, Members, Set, Text};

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
fn difference(first: &Set, others: &[&Set], limits: &Limits) -> Set {
    let members_of_others: usize = others.iter().map(|set| set.len()).sum();
    if first.len().saturating_mul(others.len()) / 2 <= first.len() + members_of_others {
        return collect(
            first
                .iter()
                .filter(|member| !others.iter().any(|set| set.contains(member))),
            limits,
        );
    }
    let mut rest = first.clone();
    others
        .iter()
        .flat_map(|set| set.iter())
        .for_each(|member| _ = rest.remove(&member));
    collect(rest.iter(), limits)
}

fn evaluate(call: &mut Call, keys: Args, operation: Operation) -> Result<Set, Error> {
    let limits = call.limits();
    let sets = call.db.read_many::<Set>(keys)?;
    Ok(match (operation, &sets[..]) {
        (Operation::Intersection, _) => collect(intersection(sets), &limits),
        (Operation::Union, _) => collect(sets.into_iter().flatten().flat_map(Set::iter), &limits),
        (Operation::Difference, [Some(first), others @ ..]) => difference(
            first,
            &others.iter().flatten().copied().collect::<Vec<_>>(),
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

pub fn sintercard(call: &mut Call) -> Outcome {
    let key_count = call.args[1].positive(Error::NotPositive("numkeys"))?;
    let (keys, options) = call.args[2..]
        .split_at_checked(key_count)
        .ok_or(Error::MoreKeysThanArgs)?;
    let (mut options, mut limit) = (Options::new(options), usize::MAX);
    while let Some(option) = options.keyword() {
        match &*option {
            "limit" => limit = limit_option(options.value()?, "LIMIT")?,
            _ => return Err(Error::Syntax),
        }
    }
    let len = intersection(call.db.read_many(keys)?).take(limit).count();
    Ok(call.reply.integer(len))
}
