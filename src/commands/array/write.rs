//! Setting and emptying the positions of an array. Every index is read before any is acted on.

use super::{Span, index, position, write_index};
use crate::commands::prelude::*;
use crate::commands::shared::pairs;
use crate::error::ArrayError;
use crate::value::Array;

/// The index of the last of `values`, if they all fit from `first` on.
#[inline]
fn last_index(first: u64, values: Args) -> Option<u64> {
    first.checked_add(values.len() as u64).map(|end| end - 1)
}

/// Replies with how many of the positions were empty.
#[inline]
fn set_each<'v>(call: &mut Call, elements: impl Iterator<Item = (u64, &'v [u8])>) -> Outcome {
    let (limits, event) = (call.limits(), Event::array(call.command.name));
    let mut edit = call.db.write_or_create::<Array>(call.args[1])?;
    let mut filled = 0;
    edit.change(event, |array| {
        elements
            .map(|(index, value)| filled += usize::from(array.set(index, value, &limits)))
            .count()
    });
    Ok(call.reply.integer(filled))
}

pub fn arset(call: &mut Call) -> Outcome {
    let (first, values) = (index(call.args[2])?, &call.args[3..]);
    let last = last_index(first, values).ok_or(ArrayError::IndexOverflow)?;
    set_each(call, (first..last + 1).zip(values.iter().copied()))
}

pub fn armset(call: &mut Call) -> Outcome {
    if !call.args.len().is_multiple_of(2) {
        return Err(call.arity_error());
    }
    let elements = pairs(&call.args[2..]).map(|(at, value)| Ok((index(at)?, value)));
    set_each(
        call,
        elements
            .collect::<Result<Vec<_>, ArrayError>>()?
            .into_iter(),
    )
}

pub fn arinsert(call: &mut Call) -> Outcome {
    let (values, limits) = (&call.args[2..], call.limits());
    let mut array = call.db.write_or_create::<Array>(call.args[1])?;
    let last = last_index(array.cursor, values).ok_or(ArrayError::CursorOverflow)?;
    array.apply(
        Did::Change(Event::array("arinsert"), values.len()),
        |array| {
            for (index, value) in (array.cursor..=last).zip(values) {
                array.set(index, value, &limits);
            }
            array.cursor = last + 1;
        },
    );
    Ok(write_index(call.reply, last))
}

pub fn arring(call: &mut Call) -> Outcome {
    let size = match call.args[2]
        .integer()
        .or(Err(ArrayError::Invalid("size")))?
    {
        size @ 1.. => size as u64,
        _ => return Err(ArrayError::NotPositive("size").into()),
    };
    let (values, limits) = (&call.args[3..], call.limits());
    let mut array = call.db.write_or_create::<Array>(call.args[1])?;
    array.apply(Did::Change(Event::array("arring"), values.len()), |array| {
        array.fit_ring(size, &limits);
        for value in values {
            let index = array.cursor % size;
            array.set(index, value, &limits);
            array.cursor = index + 1;
        }
    });
    Ok(call.reply.integer(array.cursor - 1))
}

pub fn arseek(call: &mut Call) -> Outcome {
    let cursor = position(call.args[2])?;
    let Some(mut array) = call.db.write::<Array>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    array.apply(Did::Change(Event::array("arseek"), 1), |array| {
        array.cursor = cursor
    });
    Ok(call.reply.integer(1))
}

pub fn ardel(call: &mut Call) -> Outcome {
    remove(call, call.args[2..].iter().map(|at| Span::parse(at, at)))
}

pub fn ardelrange(call: &mut Call) -> Outcome {
    if !call.args.len().is_multiple_of(2) {
        return Err(call.arity_error());
    }
    remove(
        call,
        pairs(&call.args[2..]).map(|(from, to)| Span::parse(from, to)),
    )
}

fn remove(call: &mut Call, spans: impl Iterator<Item = Result<Span, ArrayError>>) -> Outcome {
    let spans = spans.collect::<Result<Vec<_>, _>>()?;
    let (limits, event) = (call.limits(), Event::array(call.command.name));
    let Some(mut array) = call.db.write::<Array>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let removed = array.change(event, |array| {
        spans
            .iter()
            .map(|span| array.remove(span.ascending(), &limits))
            .sum()
    });
    Ok(call.reply.integer(removed))
}
