//! XADD, XTRIM and XSETID.
//!
//! How far an approximate trim goes depends on where nodes happen to end, so it is propagated as the exact
//! trim that it came to. A repeated message is propagated with the ID that it got the first time, which
//! no replica can take for a new entry, whatever it still remembers.

use std::cell::OnceCell;

use super::delete::parse_references;
use super::idempotence::Sender;
use super::ids::{self, NewId};
use super::write_id;
use crate::commands::prelude::*;
use crate::commands::shared::{decimal, pairs};
use crate::error::StreamError;
use crate::value::Stream;
use crate::value::stream::{
    History, MAX_NODE_BYTES, References, StreamId, Threshold, Trim, content_id,
};

/// The options that XADD and XTRIM share.
struct Request<'a> {
    sender: Option<Sender<'a>>,
    trim: Option<Trim>,
    /// The index of the `~`, if the trim is approximate.
    tilde_at: Option<usize>,
    creates: bool,
    /// XADD's ID, and its index.
    id: Option<(NewId, usize)>,
}

fn non_negative(arg: &[u8], option: &'static str) -> Result<usize, Error> {
    arg.at_least(0, StreamError::Negative(option))
}

impl<'a> Request<'a> {
    #[inline]
    fn parse(call: &Call<'a>, adds: bool) -> Result<Self, Error> {
        let mut request = Self {
            sender: None,
            trim: None,
            tilde_at: None,
            creates: true,
            id: None,
        };
        let (mut threshold, mut limit, mut references) = (None, None, None);
        let mut options = Options::new(&call.args[2..]);
        let last_index = |options: &Options| call.args.len() - options.rest().len() - 1;
        while let Some(option) = options.keyword() {
            match (&*option, options.rest()) {
                ("maxlen" | "minid", [_, ..]) if threshold.is_some() => {
                    return Err(StreamError::TwoThresholds.into());
                }
                (name @ ("maxlen" | "minid"), rest @ [_, ..]) => {
                    if let [sign @ (b"~" | b"="), _, ..] = rest {
                        options.value()?;
                        request.tilde_at = (*sign == b"~").then(|| last_index(&options));
                    }
                    threshold = Some(match name {
                        "maxlen" => Threshold::MaxLen(non_negative(options.value()?, "MAXLEN")?),
                        _ => Threshold::MinId(ids::exact(options.value()?)?),
                    });
                }
                ("limit", [_, ..]) => limit = Some(non_negative(options.value()?, "LIMIT")?),
                ("nomkstream", _) if adds => request.creates = false,
                (name @ "idmpauto", [_, ..]) | (name @ "idmp", [_, _, ..]) if adds => {
                    if request.sender.is_some() {
                        return Err(StreamError::TwoProducers.into());
                    }
                    request.sender = Some(Sender::parse(&mut options, name == "idmpauto")?);
                }
                (name, _) if references.is_none() && parse_references(name).is_some() => {
                    references = parse_references(name)
                }
                _ if adds => {
                    let id = NewId::parse(options.as_written())?;
                    if request.sender.is_some() && id != NewId::Automatic && !call.is_replayed() {
                        return Err(StreamError::IdempotentWithId.into());
                    }
                    request.id = Some((id, last_index(&options)));
                    break;
                }
                _ => return Err(Error::Syntax),
            }
        }
        if threshold.is_none() && limit.is_some_and(|limit| limit > 0) {
            return Err(StreamError::LimitWithoutThreshold.into());
        }
        if threshold.is_none() && !adds {
            return Err(StreamError::NoThreshold.into());
        }
        let is_approximate = request.tilde_at.is_some();
        let limit = effective_limit(call, limit, is_approximate)?;
        request.trim = threshold.map(|threshold| Trim {
            threshold,
            is_approximate,
            limit,
            references: references.unwrap_or_default(),
        });
        Ok(request)
    }

    /// The threshold that gives exactly the stream as it is now, if that is not the one asked for.
    fn exact_threshold(&self, stream: &Stream) -> Option<Threshold> {
        let trim = self.trim.filter(|trim| trim.is_approximate)?;
        Some(match trim.threshold {
            // Entries that were spared for their references say nothing of how far the trim went.
            Threshold::MinId(asked) if trim.references != References::Respect => {
                Threshold::MinId(if stream.is_empty() {
                    asked
                } else {
                    stream.first_id()
                })
            }
            _ => Threshold::MaxLen(stream.len()),
        })
    }

    fn propagate(&self, call: &mut Call, id: &[u8], threshold: Option<Threshold>) {
        let threshold = threshold.map(|threshold| match threshold {
            Threshold::MaxLen(len) => (&b"MAXLEN"[..], decimal(len).to_vec()),
            Threshold::MinId(id) => (&b"MINID"[..], id.text().to_vec()),
        });
        let mut effect = call.args.to_vec();
        if let Some((_, index)) = self.id {
            effect[index] = id;
        }
        if let Some((index, (name, threshold))) = self.tilde_at.zip(threshold.as_ref()) {
            effect[index - 1..index + 2].copy_from_slice(&[name, b"=", threshold]);
        }
        call.propagate(&effect);
    }
}

/// How many entries one trim may remove. By default an approximate one does a hundred nodes' worth.
#[inline]
fn effective_limit(
    call: &Call,
    given: Option<usize>,
    is_approximate: bool,
) -> Result<usize, StreamError> {
    Ok(match given {
        _ if call.is_replayed() => usize::MAX,
        Some(_) if !is_approximate => return Err(StreamError::LimitWhenExact),
        Some(limit @ 1..) => limit,
        None if is_approximate => match call.limits().stream_node_max_entries {
            per_node @ 1..=10_000 => per_node * 100,
            _ => 10_000,
        },
        _ => usize::MAX,
    })
}

/// The entry that a message became before, if it is a repeat. A primary gives a new message a new ID, so
/// for a replayed one that decides, and not what is remembered here.
#[inline]
fn first_delivery(
    stream: &Stream,
    (producer, message): (&[u8], &[u8]),
    id: NewId,
    now: Option<UnixMs>,
) -> Option<StreamId> {
    let last_id = stream.history().last_id;
    match (now, id) {
        (Some(now), _) => stream.idempotence()?.recall(producer, message, now),
        (None, NewId::Exact(id)) => (id <= last_id).then_some(id),
        (None, _) => Some(last_id),
    }
}

pub fn xadd(call: &mut Call) -> Outcome {
    let (request, args) = (Request::parse(call, true)?, call.args);
    let (new_id, fields) = match request.id.map(|(id, index)| (id, &args[index + 1..])) {
        Some((id, fields @ [_, _, ..])) if fields.len().is_multiple_of(2) => (id, fields),
        _ => return Err(call.arity_error()),
    };
    if new_id == NewId::Exact(StreamId::MIN) {
        return Err(StreamError::ZeroId.into());
    }
    let (now, limits, is_propagating) = (call.now(), call.limits(), call.is_propagating());
    let unless_replayed = (!call.is_replayed()).then_some(now);
    let mut edit = call.db.write_or_create::<Stream>(args[1])?;
    if edit.is_new() {
        if !request.creates {
            return Ok(call.reply.null());
        }
        edit.apply(Did::Nothing, |stream| {
            stream.set_window(limits.stream_window)
        });
    }
    let from_fields = OnceCell::new();
    let sent = request.sender.map(|Sender { producer, message }| {
        (
            producer,
            message.unwrap_or_else(|| from_fields.get_or_init(|| content_id(pairs(fields)))),
        )
    });
    let duplicate = sent.and_then(|sent| {
        edit.with(|stream| {
            let Some(id) = first_delivery(stream, sent, new_id, unless_replayed) else {
                return (None, Did::Nothing);
            };
            let duplicates = &mut stream.idempotence_mut().duplicates;
            *duplicates = duplicates.wrapping_add(1);
            (Some(id), Did::Bookkeeping(1))
        })
    });
    if let Some(id) = duplicate {
        drop(edit);
        request.propagate(call, &id.text(), None);
        return Ok(write_id(call.reply, id));
    }
    let id = new_id.after(edit.history().last_id, now.0 as u64)?;
    if fields.iter().map(|field| field.len()).sum::<usize>() > MAX_NODE_BYTES {
        return Err(StreamError::EntryTooLarge.into());
    }
    let trimmed = edit.apply(Did::Change(Event::stream("xadd"), 1), |stream| {
        stream.append(id, pairs(fields), &limits);
        if let Some((producer, message)) = sent {
            // More than one, so that forgetting keeps ahead of producers that come and go.
            stream.idempotence_mut().forget_lapsed(now, 2);
            stream.idempotence_mut().record(producer, message, id);
        }
        request.trim.map_or(0, |trim| stream.trim(&trim))
    });
    let threshold = is_propagating.then(|| request.exact_threshold(&edit));
    if trimmed > 0 {
        edit.announce(Event::stream("xtrim"));
    }
    drop(edit);
    if let Some(threshold) = threshold {
        request.propagate(call, &id.text(), threshold);
    }
    Ok(write_id(call.reply, id))
}

pub fn xtrim(call: &mut Call) -> Outcome {
    let request = Request::parse(call, false)?;
    let Some(mut stream) = call.db.write::<Stream>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let trimmed = stream.change(Event::stream("xtrim"), |stream| {
        request.trim.map_or(0, |trim| stream.trim(&trim))
    });
    let threshold = request.exact_threshold(&stream);
    drop(stream);
    if trimmed > 0 {
        request.propagate(call, b"", threshold);
    }
    Ok(call.reply.integer(trimmed))
}

pub fn xsetid(call: &mut Call) -> Outcome {
    let last_id = ids::exact(call.args[2])?;
    let (mut entries_added, mut max_deleted_id) = (None, StreamId::MIN);
    let mut options = Options::new(&call.args[3..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "entriesadded" => {
                let count = options
                    .value()?
                    .at_least(0, StreamError::NegativeEntriesAdded)?;
                entries_added = Some(count as u64);
            }
            "maxdeletedid" => max_deleted_id = ids::exact(options.value()?)?,
            _ => return Err(Error::Syntax),
        }
        if last_id < max_deleted_id {
            return Err(StreamError::LastIdBelow("the provided max_deleted_entry_id").into());
        }
    }
    let mut stream = call
        .db
        .write::<Stream>(call.args[1])?
        .ok_or(Error::NoSuchKey)?;
    let old = stream.history();
    if last_id < old.max_deleted_id {
        return Err(StreamError::LastIdBelow("current max_deleted_entry_id").into());
    }
    let is_below_top = stream.last_entry().is_some_and(|top| last_id < top.id);
    if !is_below_top && entries_added.is_some_and(|added| added < stream.len() as u64) {
        return Err(StreamError::EntriesAddedBelowLength.into());
    }
    let max_deleted_id = if max_deleted_id == StreamId::MIN {
        old.max_deleted_id
    } else {
        max_deleted_id
    };
    let history = History {
        last_id,
        max_deleted_id,
        entries_added: entries_added.unwrap_or(old.entries_added),
    };
    stream.try_with(|stream| match stream.set_history(history) {
        true => Ok(((), Did::Bookkeeping(1))),
        false => Err(StreamError::LastIdBelow("the target stream top item").into()),
    })?;
    stream.announce(Event::stream("xsetid"));
    Ok(call.reply.ok())
}
