//! Taking the lowest or highest members, at once or when they arrive.
//!
//! A command that could have blocked is propagated as the plain pop that it turned out to be.

use crate::commands::prelude::*;
use crate::commands::shared::{MultiPop, Patience, decimal, pop_count, pop_from_first};
use crate::value::{End, Members, SortedSet, directed};

fn parse_end(arg: &[u8]) -> Result<End, Error> {
    [("min", End::Front), ("max", End::Back)]
        .into_iter()
        .find(|(name, _)| arg.is(name))
        .map(|(_, end)| end)
        .ok_or(Error::Syntax)
}

fn pop_command(end: End) -> &'static [u8] {
    if end == End::Front {
        b"ZPOPMIN"
    } else {
        b"ZPOPMAX"
    }
}

/// How popped members stand in the reply.
#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// In an array of names and scores.
    Flat,
    /// In an array of pairs.
    Nested,
    /// As a name and a score in an array already begun.
    Bare,
}

/// Returns how many members it took.
#[inline]
fn take(
    call: &mut Call,
    key: &[u8],
    end: End,
    count: usize,
    layout: Layout,
) -> Result<usize, Error> {
    let Some(mut edit) = call.db.write::<SortedSet>(key)? else {
        call.reply.array(0);
        return Ok(0);
    };
    let set = &*edit;
    let taken = count.min(set.len());
    let ranks = if end == End::Front {
        0..taken
    } else {
        set.len() - taken..set.len()
    };
    match layout {
        Layout::Flat => call.reply.array(taken * 2),
        Layout::Nested => call.reply.array(taken),
        Layout::Bare => Replied,
    };
    for member in directed(set.range(ranks.clone()), end == End::Back) {
        if layout == Layout::Nested {
            call.reply.array(2);
        }
        call.reply.bulk(member.name);
        call.reply.double(member.score);
    }
    let event = Event::sorted_set(if end == End::Front {
        "zpopmin"
    } else {
        "zpopmax"
    });
    edit.apply(Did::Change(event, taken), |set| set.remove_range(ranks));
    Ok(taken)
}

pub fn pop(call: &mut Call, end: End) -> Outcome {
    let count = pop_count(call.args)?;
    let layout = if count.is_some() && call.reply.is_resp3() {
        Layout::Nested
    } else {
        Layout::Flat
    };
    take(call, call.args[1], end, count.unwrap_or(1), layout).map(|_| Replied)
}

pub fn blocking_pop(call: &mut Call, end: End) -> Outcome {
    let (keys, timeout) = call.args[1..].split_at(call.args.len() - 2);
    pop_from_first::<SortedSet>(
        call,
        keys,
        Patience::in_seconds(call, timeout[0])?,
        |call, key| {
            call.reply.array(3);
            call.reply.bulk(key);
            take(call, key, end, 1, Layout::Bare)?;
            call.propagate(&[pop_command(end), key]);
            Ok(Replied)
        },
    )
}

pub fn multi_pop(call: &mut Call, blocks: bool) -> Outcome {
    let MultiPop { keys, end, count } =
        MultiPop::parse(&call.args[1 + usize::from(blocks)..], parse_end)?;
    let patience = if blocks {
        Patience::in_seconds(call, call.args[1])?
    } else {
        Patience::None
    };
    pop_from_first::<SortedSet>(call, keys, patience, |call, key| {
        call.reply.array(2);
        call.reply.bulk(key);
        let taken = take(call, key, end, count, Layout::Nested)?;
        call.propagate(&[pop_command(end), key, &decimal(taken)]);
        Ok(Replied)
    })
}
