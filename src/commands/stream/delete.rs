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
    let ids = ids::all_exact(&call.args[2..])?;
    let deleted = stream.change(XDEL, |stream| {
        ids.into_iter().filter(|id| stream.delete(*id)).count()
    });
    Ok(call.reply.integer(deleted))
}

pub fn xack(call: &mut Call) -> Outcome {
    let Some(mut stream) = call.db.write::<Stream>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    stream.count_as_read();
    let acknowledged = stream.try_with(|stream| {
        let Some(group) = stream.group_mut(call.args[2]) else {
            return Ok((0, Did::Nothing));
        };
        let ids = ids::all_exact(&call.args[3..])?.into_iter();
        let acknowledged = ids.filter(|id| group.acknowledge(*id)).count();
        Ok((acknowledged, Did::Bookkeeping(acknowledged)))
    })?;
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
    let (len_before, ids) = (stream.len(), ids::all_exact(ids)?);
    stream.with(|stream| {
        let mut changes = 0;
        for id in ids {
            let (code, changed) = match group
                .and_then(|name| stream.group_mut(name))
                .map(|group| group.acknowledge(id))
            {
                None => delete(stream, id, references),
                Some(true) => (delete(stream, id, references).0.max(DELETED), true),
                Some(false) => (NOT_FOUND, false),
            };
            changes += usize::from(changed);
            call.reply.integer(code);
        }
        match stream.len() < len_before {
            true => (Ok(header), Did::Always(XDEL, changes)),
            false => (Ok(header), Did::Bookkeeping(changes)),
        }
    })
}
