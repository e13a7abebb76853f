//! LMOVEM and BLMOVEM: moving several elements from an end of one list to an end of another.

use super::pop::{parse_end, pop_event};
use super::push_event;
use crate::commands::prelude::*;
use crate::commands::shared::{Patience, decimal};
use crate::server::blocking::KeyWait;
use crate::value::{End, Kind, List, directed};

struct Batch {
    at_least: usize,
    at_most: usize,
    /// As that many LMOVEs would leave them, and not in the order that they had.
    is_one_by_one: bool,
}

impl Batch {
    fn parse(options: Args) -> Result<Self, Error> {
        let [bound, count, order] = *options else {
            let one = Self {
                at_least: 1,
                at_most: 1,
                is_one_by_one: false,
            };
            return options.is_empty().then_some(one).ok_or(Error::Syntax);
        };
        let is_exact = bound.either("exactly", "count")?;
        let count = count.positive(Error::NotPositive("count"))?;
        Ok(Self {
            at_least: if is_exact { count } else { 1 },
            at_most: count,
            is_one_by_one: order.either("obo", "bulk")?,
        })
    }
}

pub fn lmovem(call: &mut Call) -> Outcome {
    let ends = (parse_end(call.args[3])?, parse_end(call.args[4])?);
    transfer(call, ends, Patience::None, Batch::parse(&call.args[5..])?)
}

pub fn blmovem(call: &mut Call) -> Outcome {
    let ends = (parse_end(call.args[3])?, parse_end(call.args[4])?);
    let patience = Patience::in_seconds(call, call.args[5])?;
    transfer(call, ends, patience, Batch::parse(&call.args[6..])?)
}

/// Replies with the elements in the order that they have in the destination.
fn transfer(call: &mut Call, (from, to): (End, End), patience: Patience, batch: Batch) -> Outcome {
    let (args, limits) = (call.args, call.limits());
    let (source, destination) = (args[1], args[2]);
    let Some(list) = call
        .db
        .peek::<List>(source)?
        .filter(|list| list.len() >= batch.at_least)
    else {
        let waiting = patience.block(call, || KeyWait::new(&[source], Kind::List));
        return Ok(waiting.unwrap_or_else(|| call.reply.null_array()));
    };
    let count = batch.at_most.min(list.len());
    let first = if from == End::Front {
        0
    } else {
        list.len() - count
    };
    let moved = directed(
        list.range(first..first + count),
        batch.is_one_by_one && from == to,
    );
    let moved: Vec<_> = moved.map(|element| element.to_vec()).collect();

    // The push comes first, so that a destination of the wrong type leaves the source whole.
    let mut list = call.db.write_or_create::<List>(destination)?;
    if source == destination {
        list.apply(Did::Change(pop_event(from), count), |list| {
            list.discard(from, count, &limits)
        });
    }
    list.apply(Did::Always(push_event(to), 0), |list| {
        directed(moved.iter(), to == End::Front).for_each(|element| list.push(to, element, &limits))
    });
    drop(list);
    if source != destination
        && let Some(mut list) = call.db.write::<List>(source)?
    {
        list.apply(Did::Change(pop_event(from), count), |list| {
            list.discard(from, count, &limits)
        });
    }
    if let Patience::Waits(_) = patience {
        let order: &[u8] = if batch.is_one_by_one { b"OBO" } else { b"BULK" };
        call.propagate(&[
            b"LMOVEM",
            source,
            destination,
            args[3],
            args[4],
            b"EXACTLY",
            &decimal(count),
            order,
        ]);
    }
    Ok(call.reply.bulks(moved))
}
