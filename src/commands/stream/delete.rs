//! Acknowledging and deleting entries by ID. Every ID is read before any is acted on.

use super::ids;
use crate::commands::prelude::*;
use crate::error::StreamError;
use crate::value::Stream;
use crate::value::stream::{References, StreamId};

const XDEL: Event = Event::stream("xdel");

const NOT_FOUND: i64 = -1;
const DELETED: i64 = 1;
const STILL_REFERENCED: i64 = 2;

pub fn parse_references(keyword: &str) -> Option<References> {
    match keyword {
        "keepref" => Some(References::Keep),
        "delref" => Some(References::Delete),
        "acked" => Some(References::Respect),
        _ => None,
    }
}

pub fn xdel(call: &mut Call) -> Outcome {
    let Some(mut stream) = call.db.write::<Stream>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let deleted = ids::all_exact(&call.args[2..])?
        .into_iter()
        .filter(|id| stream.delete(*id))
        .count();
    stream.changed(XDEL, deleted);
    Ok(call.reply.integer(deleted))
}

pub fn xack(call: &mut Call) -> Outcome {
    let Some(mut stream) = call.db.write::<Stream>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    stream.count_as_read();
    let Some(group) = stream.group_mut(call.args[2]) else {
        return Ok(call.reply.integer(0));
    };
    let acknowledged = ids::all_exact(&call.args[3..])?
        .into_iter()
        .filter(|id| group.acknowledge(*id))
        .count();
    stream.dirtied(acknowledged);
    Ok(call.reply.integer(acknowledged))
}

/// Reads `[KEEPREF | DELREF | ACKED] IDS count id...`, in either order.
fn parse_targets(mut args: Args<'_>) -> Result<(References, Args<'_>), Error> {
    let (mut references, mut ids) = (None, None);
    while let [option, rest @ ..] = args {
        args = match (parse_references(&option.keyword()), rest) {
            (given @ Some(_), _) if references.is_none() => {
                references = given;
                rest
            }
            (None, [count, rest @ ..]) if option.is("ids") => {
                let (listed, rest) = rest
                    .split_at_checked(count.positive(StreamError::IdCount)?)
                    .ok_or(StreamError::IdCountMismatch)?;
                ids = Some(listed);
                rest
            }
            _ => return Err(Error::Syntax),
        };
    }
    Ok((references.unwrap_or_default(), ids.ok_or(Error::Syntax)?))
}

/// Deletes one entry as far as `references` allows. Returns its code, and whether anything changed.
fn delete(stream: &mut Stream, id: StreamId, references: References) -> (i64, bool) {
    if references == References::Respect && stream.is_referenced(id) {
        return (STILL_REFERENCED, false);
    }
    let was_pending = references == References::Delete && stream.drop_references(id);
    if stream.delete(id) {
        (DELETED, true)
    } else {
        (NOT_FOUND, was_pending)
    }
}

/// XDELEX or, given a group, XACKDEL: that deletes only what it could first acknowledge there.
pub fn delete_each(call: &mut Call, group: Option<&[u8]>) -> Outcome {
    let stream = call.db.write::<Stream>(call.args[1])?;
    let (references, ids) = parse_targets(&call.args[2 + group.iter().len()..])?;
    let header = call.reply.array(ids.len());
    let Some(mut stream) =
        stream.filter(|stream| group.is_none_or(|name| stream.group(name).is_some()))
    else {
        return Ok(ids
            .iter()
            .fold(header, |_, _| call.reply.integer(NOT_FOUND)));
    };
    let len_before = stream.len();
    for id in ids::all_exact(ids)? {
        let (code, changed) = match group
            .and_then(|name| stream.group_mut(name))
            .map(|group| group.acknowledge(id))
        {
            None => delete(&mut stream, id, references),
            Some(true) => (delete(&mut stream, id, references).0.max(DELETED), true),
            Some(false) => (NOT_FOUND, false),
        };
        stream.dirtied(changed.into());
        call.reply.integer(code);
    }
    if stream.len() < len_before {
        stream.changed_uncounted(XDEL);
    }
    Ok(header)
}
