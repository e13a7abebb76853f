//! Taking elements from the ends of lists, at once or when they arrive.
//!
//! A command that could have blocked is propagated as the plain pop or move that it turned out to be.

use super::push_event;
use crate::commands::prelude::*;
use crate::commands::shared::{MultiPop, Patience, decimal, pop_count, pop_from_first};
use crate::server::blocking::KeyWait;
use crate::value::{End, Kind, List, directed};

pub fn parse_end(arg: &[u8]) -> Result<End, Error> {
    match &*arg.keyword() {
        "left" => Ok(End::Front),
        "right" => Ok(End::Back),
        _ => Err(Error::Syntax),
    }
}

pub fn pop_event(end: End) -> Event {
    Event::list(if end == End::Front { "lpop" } else { "rpop" })
}

fn pop_command(end: End) -> &'static [u8] {
    if end == End::Front { b"LPOP" } else { b"RPOP" }
}

/// Replies with one element, or with an array of up to `count`. Returns how many, if the key exists.
#[inline]
fn take(
    call: &mut Call,
    key: &[u8],
    end: End,
    count: Option<usize>,
) -> Result<Option<usize>, Error> {
    let limits = call.limits();
    let Some(mut edit) = call.db.write::<List>(key)? else {
        return Ok(None);
    };
    let list = &*edit;
    let taken = count.unwrap_or(1).min(list.len());
    if count.is_none() {
        call.reply.bulk_or_null(list.peek(end));
    } else {
        let indexes = if end == End::Front {
            0..taken
        } else {
            list.len() - taken..list.len()
        };
        call.reply.array(taken);
        directed(list.range(indexes), end == End::Back)
            .for_each(|element| _ = call.reply.bulk(element));
    }
    edit.apply(Did::Change(pop_event(end), taken), |list| {
        list.discard(end, taken, &limits)
    });
    Ok(Some(taken))
}

pub fn pop(call: &mut Call, end: End) -> Outcome {
    if call.args.len() > 3 {
        return Err(call.arity_error());
    }
    let count = pop_count(call.args)?;
    Ok(match take(call, call.args[1], end, count)? {
        Some(_) => Replied,
        None if count.is_some() => call.reply.null_array(),
        None => call.reply.null(),
    })
}

pub fn blocking_pop(call: &mut Call, end: End) -> Outcome {
    let last = call.args.len() - 1;
    let patience = Patience::in_seconds(call, call.args[last])?;
    pop_from_first::<List>(call, &call.args[1..last], patience, |call, key| {
        call.reply.array(2);
        call.reply.bulk(key);
        take(call, key, end, None)?;
        call.propagate(&[pop_command(end), key]);
        Ok(Replied)
    })
}

pub fn lmpop(call: &mut Call) -> Outcome {
    multi_pop(
        call,
        MultiPop::parse(&call.args[1..], parse_end)?,
        Patience::None,
    )
}

pub fn blmpop(call: &mut Call) -> Outcome {
    let request = MultiPop::parse(&call.args[2..], parse_end)?;
    multi_pop(call, request, Patience::in_seconds(call, call.args[1])?)
}

fn multi_pop(
    call: &mut Call,
    MultiPop { keys, end, count }: MultiPop,
    patience: Patience,
) -> Outcome {
    pop_from_first::<List>(call, keys, patience, |call, key| {
        call.reply.array(2);
        call.reply.bulk(key);
        let taken = take(call, key, end, Some(count))?.unwrap_or(0);
        call.propagate(&[pop_command(end), key, &decimal(taken)]);
        Ok(Replied)
    })
}

pub fn lmove(call: &mut Call) -> Outcome {
    transfer(
        call,
        parse_end(call.args[3])?,
        parse_end(call.args[4])?,
        Patience::None,
    )
}

pub fn rpoplpush(call: &mut Call) -> Outcome {
    transfer(call, End::Back, End::Front, Patience::None)
}

pub fn blmove(call: &mut Call) -> Outcome {
    let (from, to) = (parse_end(call.args[3])?, parse_end(call.args[4])?);
    transfer(call, from, to, Patience::in_seconds(call, call.args[5])?)
}

pub fn brpoplpush(call: &mut Call) -> Outcome {
    transfer(
        call,
        End::Back,
        End::Front,
        Patience::in_seconds(call, call.args[3])?,
    )
}

fn transfer(call: &mut Call, from: End, to: End, patience: Patience) -> Outcome {
    let (args, limits) = (call.args, call.limits());
    let (source, destination) = (args[1], args[2]);
    let Some(element) = call
        .db
        .peek::<List>(source)?
        .and_then(|list| list.peek(from))
        .map(|element| element.to_vec())
    else {
        return Ok(patience
            .block(call, || KeyWait::new(&[source], Kind::List))
            .unwrap_or_else(|| call.reply.null()));
    };
    // The push comes first, so that a destination of the wrong type leaves the source whole.
    let mut list = call.db.write_or_create::<List>(destination)?;
    list.apply(Did::Always(push_event(to), 0), |list| {
        if source == destination {
            list.discard(from, 1, &limits);
        }
        list.push(to, &element, &limits);
    });
    drop(list);
    if let Some(mut list) = call.db.write::<List>(source)? {
        list.apply(Did::Change(pop_event(from), 1), |list| {
            list.discard(from, usize::from(source != destination), &limits)
        });
    }
    match (patience, args) {
        (Patience::None, _) => {}
        (_, [_, _, _, from, to, _]) => call.propagate(&[b"LMOVE", source, destination, from, to]),
        _ => call.propagate(&[b"RPOPLPUSH", source, destination]),
    }
    Ok(call.reply.bulk(element))
}
