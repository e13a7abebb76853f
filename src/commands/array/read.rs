//! Reading an array by index, and reports on it.

use super::{Span, index, limit, write_found, write_index};
use crate::commands::prelude::*;
use crate::error::ArrayError;
use crate::value::array::Slice;
use crate::value::{Array, directed};

/// ARGETRANGE answers for empty positions too, so its reply does not follow the data.
const MAX_RANGE: u64 = 1_000_000;

pub fn arget(call: &mut Call) -> Outcome {
    let array = call.db.read::<Array>(call.args[1])?;
    let index = index(call.args[2])?;
    Ok(call
        .reply
        .bulk_or_null(array.and_then(|array| array.get(index))))
}

fn write_positions(
    reply: &mut Reply,
    array: Option<&Array>,
    len: usize,
    indexes: impl Iterator<Item = u64>,
) -> Replied {
    let header = reply.array(len);
    indexes.fold(header, |_, index| {
        reply.bulk_or_null(array.and_then(|array| array.get(index)))
    })
}

pub fn armget(call: &mut Call) -> Outcome {
    let array = call.db.read::<Array>(call.args[1])?;
    let indexes = call.args[2..]
        .iter()
        .map(|arg| index(arg))
        .collect::<Result<Vec<_>, _>>()?;
    Ok(write_positions(
        call.reply,
        array,
        indexes.len(),
        indexes.into_iter(),
    ))
}

pub fn argetrange(call: &mut Call) -> Outcome {
    let span = Span::parse(call.args[2], call.args[3])?;
    let array = call.db.read::<Array>(call.args[1])?;
    let len = span.from.abs_diff(span.to) + 1;
    if len > MAX_RANGE {
        return Err(ArrayError::RangeTooLong(MAX_RANGE).into());
    }
    let indexes = directed(span.ascending(), span.from > span.to);
    Ok(write_positions(call.reply, array, len as usize, indexes))
}

pub fn arscan(call: &mut Call) -> Outcome {
    let span = Span::parse(call.args[2], call.args[3])?;
    let at_most = match call.args[4..] {
        [] => usize::MAX,
        [option, count] if option.is("limit") => limit(count)?,
        [_, _] => return Err(Error::Syntax),
        _ => return Err(call.arity_error()),
    };
    let elements = span.elements(call.db.read(call.args[1])?);
    Ok(write_found(call.reply, elements.take(at_most), true))
}

pub fn arlastitems(call: &mut Call) -> Outcome {
    let count @ 1.. = call.args[2]
        .integer()
        .or(Err(ArrayError::Invalid("COUNT")))?
    else {
        return Ok(call.reply.array(0));
    };
    let newest_first = match call.args[3..] {
        [] => false,
        [option] if option.is("rev") => true,
        [_] => return Err(Error::Syntax),
        _ => return Err(call.arity_error()),
    };
    let Some(array) = call.db.read::<Array>(call.args[1])? else {
        return Ok(call.reply.array(0));
    };
    let len = array.count().min(count as usize);
    let indexes: Vec<_> = array.newest_first().take(len).collect();
    Ok(write_positions(
        call.reply,
        Some(array),
        len,
        directed(indexes.into_iter(), !newest_first),
    ))
}

pub fn arcount(call: &mut Call) -> Outcome {
    let count = call.db.read(call.args[1])?.map_or(0, Array::count);
    Ok(call.reply.integer(count))
}

pub fn arlen(call: &mut Call) -> Outcome {
    let end = call.db.read(call.args[1])?.map_or(0, Array::end);
    Ok(write_index(call.reply, end))
}

/// `None` once the cursor has passed the last index.
fn next_index(array: &Array) -> Option<u64> {
    Some(array.cursor).filter(|&cursor| cursor <= Array::MAX_INDEX)
}

pub fn arnext(call: &mut Call) -> Outcome {
    Ok(
        match call.db.read(call.args[1])?.map_or(Some(0), next_index) {
            Some(index) => write_index(call.reply, index),
            None => call.reply.null(),
        },
    )
}

pub fn arinfo(call: &mut Call) -> Outcome {
    let is_full = match call.args[2..] {
        [] => false,
        [option] if option.is("full") => true,
        _ => return Err(Error::Syntax),
    };
    let array = call
        .db
        .read::<Array>(call.args[1])?
        .ok_or(Error::NoSuchKey)?;
    let reply = &mut *call.reply;
    reply.map(if is_full { 12 } else { 7 });
    reply.field("count").integer(array.count());
    write_index(reply.field("len"), array.end());
    write_index(
        reply.field("next-insert-index"),
        next_index(array).unwrap_or(0),
    );
    reply.field("slices").integer(array.slice_count());
    // The directory is a tree of just the slices that exist, with no second one above it.
    reply.field("directory-size").integer(array.slice_count());
    reply.field("super-dir-entries").integer(0);
    let replied = reply.field("slice-size").integer(array.slice_size());
    Ok(if is_full {
        write_slices(reply, array)
    } else {
        replied
    })
}

/// Five fields of a map.
fn write_slices(reply: &mut Reply, array: &Array) -> Replied {
    let total = |is_dense: bool, measure: fn(&Slice) -> usize| -> usize {
        array
            .slices()
            .filter(|slice| slice.is_dense() == is_dense)
            .map(measure)
            .sum()
    };
    let ratio = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    let (dense, sparse, positions) = (
        total(true, |_| 1),
        total(false, |_| 1),
        total(true, Slice::capacity),
    );
    reply.field("dense-slices").integer(dense);
    reply.field("sparse-slices").integer(sparse);
    reply
        .field("avg-dense-size")
        .double(ratio(positions, dense));
    reply
        .field("avg-dense-fill")
        .double(ratio(total(true, Slice::count), positions));
    reply
        .field("avg-sparse-size")
        .double(ratio(total(false, Slice::capacity), sparse))
}
