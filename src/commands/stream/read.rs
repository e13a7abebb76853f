//! Reading entries: by range, or onwards from an ID in several streams, alone or in a group.

use super::visit::Visit;
use super::{find_group, ids, write_entries, write_entry, write_id};
use crate::commands::prelude::*;
use crate::commands::shared::Patience;
use crate::error::StreamError;
use crate::server::blocking::KeyWait;
use crate::value::stream::{self, Delivery, StreamId};
use crate::value::{End, Kind, Stream};

pub fn range(call: &mut Call, from: End) -> Outcome {
    let backwards = from == End::Back;
    let (first, last) = if backwards {
        (call.args[3], call.args[2])
    } else {
        (call.args[2], call.args[3])
    };
    let (start, end, mut count) = (ids::start(first)?, ids::end(last)?, usize::MAX);
    let mut options = Options::new(&call.args[4..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "count" => count = options.value()?.integer()?.max(0) as usize,
            _ => return Err(Error::Syntax),
        }
    }
    Ok(match call.db.read::<Stream>(call.args[1])? {
        None => call.reply.array(0),
        Some(_) if count == 0 => call.reply.null_array(),
        Some(stream) => write_entries(call.reply, stream.range(start, end, backwards).take(count)),
    })
}

/// The arguments of XREAD and XREADGROUP.
struct Request<'a> {
    count: usize,
    patience: Patience,
    /// The names of the group and the consumer.
    reader: Option<(&'a [u8], &'a [u8])>,
    needs_acknowledgement: bool,
    keys: Args<'a>,
    ids: Args<'a>,
}

impl<'a> Request<'a> {
    fn parse(call: &Call<'a>, in_group: bool) -> Result<Self, Error> {
        let mut request = Self {
            count: usize::MAX,
            patience: Patience::None,
            reader: None,
            needs_acknowledgement: true,
            keys: &[],
            ids: &[],
        };
        let mut options = Options::new(&call.args[1..]);
        loop {
            match (&*options.keyword().ok_or(Error::Syntax)?, options.rest()) {
                ("block", _) => {
                    request.patience = Patience::Waits(options.value()?.timeout_in_ms(call.now())?)
                }
                ("count", _) => {
                    request.count = usize::try_from(options.value()?.integer()?)
                        .ok()
                        .filter(|count| *count > 0)
                        .unwrap_or(usize::MAX)
                }
                ("group", [_, _, ..]) if !in_group => {
                    return Err(StreamError::GroupOption("GROUP").into());
                }
                ("group", _) => request.reader = Some((options.value()?, options.value()?)),
                ("noack", _) if !in_group => return Err(StreamError::GroupOption("NOACK").into()),
                ("noack", _) => request.needs_acknowledgement = false,
                ("streams", rest) if !rest.len().is_multiple_of(2) => {
                    return Err(StreamError::Unbalanced(
                        call.command.name,
                        if in_group {
                            "ID or '>'"
                        } else {
                            "ID, '+', or '$'"
                        },
                    )
                    .into());
                }
                ("streams", rest @ [_, ..]) => {
                    (request.keys, request.ids) = rest.split_at(rest.len() / 2);
                    return Ok(request);
                }
                _ => return Err(Error::Syntax),
            }
        }
    }
}

/// XREADGROUP's keys. A search for the word STREAMS could stop at a group or a consumer of that name.
pub fn group_keys(args: Args) -> Vec<KeyRef> {
    let mut at = 1;
    while let Some(option) = args.get(at) {
        at += match &*option.keyword() {
            "group" => 3,
            "count" | "block" => 2,
            "streams" => break,
            _ => 1,
        };
    }
    let count = args.len().saturating_sub(at + 1) / 2;
    let uses = KeyUses::NONE.with(&[Ro, Access]);
    (at + 1..).take(count).map(|index| (index, uses)).collect()
}

/// Starts one stream's part of the reply, which is a map only in RESP3.
fn begin_stream(reply: &mut Reply, key: &[u8]) {
    if !reply.is_resp3() {
        reply.array(2);
    }
    reply.bulk(key);
}

/// Lets `serve` write the part of each stream that has something to say. `None` if none has.
fn write_streams(
    call: &mut Call,
    stream_count: usize,
    mut serve: impl FnMut(&mut Call, usize) -> Result<bool, Error>,
) -> Result<Option<Replied>, Error> {
    let (start, mut served) = (call.reply.begin(), 0);
    for index in 0..stream_count {
        served += usize::from(serve(call, index)?);
    }
    let finish = if call.reply.is_resp3() {
        Reply::finish_map
    } else {
        Reply::finish_array
    };
    Ok((served > 0).then(|| finish(call.reply, start, served)))
}

fn entries_after(stream: &Stream, id: StreamId) -> impl Iterator<Item = stream::Entry<'_>> {
    let start = id.successor().filter(|_| id < stream.history().last_id);
    start
        .into_iter()
        .flat_map(|start| stream.range(start, StreamId::MAX, false))
}

pub fn xread(call: &mut Call) -> Outcome {
    let request = Request::parse(call, false)?;
    let mut positions = Vec::new();
    let replied = write_streams(call, request.keys.len(), |call, index| {
        let (key, id) = (request.keys[index], request.ids[index]);
        let stream = call.db.read::<Stream>(key)?;
        let after = match id {
            b"$" => stream
                .map(|stream| stream.history().last_id)
                .unwrap_or_default(),
            b"+" => stream
                .and_then(|stream| stream.last_entry()?.id.predecessor())
                .unwrap_or_default(),
            b">" => return Err(StreamError::UndeliveredOutsideGroup.into()),
            _ => ids::exact(id)?,
        };
        positions.push(after);
        let mut entries = stream
            .into_iter()
            .flat_map(|stream| entries_after(stream, after))
            .take(request.count)
            .peekable();
        let has_news = entries.peek().is_some();
        if has_news {
            begin_stream(call.reply, key);
            write_entries(call.reply, entries);
        }
        Ok(has_news)
    })?;
    // By the time it runs again, `$` would mean a later entry.
    let (args, positions) = (call.args, positions.into_iter().map(StreamId::text));
    let wait = || {
        let texts: Vec<_> = positions.collect();
        let ids = request
            .ids
            .iter()
            .zip(&texts)
            .map(|(&id, text)| if id == b"$" { text } else { id });
        let retry: Vec<_> = args[..args.len() - texts.len()]
            .iter()
            .copied()
            .chain(ids)
            .collect();
        KeyWait::new(request.keys, Kind::Stream).retry_as(&retry)
    };
    Ok(replied
        .or_else(|| request.patience.block(call, wait))
        .unwrap_or_else(|| call.reply.null_array()))
}

pub fn xreadgroup(call: &mut Call) -> Outcome {
    let request = Request::parse(call, true)?;
    let (group, consumer) = request.reader.ok_or(StreamError::GroupMissing)?;
    let mut history_starts = Vec::new();
    for (key, &id) in request.keys.iter().zip(request.ids) {
        find_group(&mut call.db, key, group, " in XREADGROUP with GROUP option")?;
        history_starts.push(match id {
            [sign @ (b'$' | b'+')] => {
                return Err(StreamError::MeaninglessInGroup(char::from(*sign)).into());
            }
            b">" => None,
            _ => ids::exact(id)?.successor(),
        });
    }
    let replied = write_streams(call, request.keys.len(), |call, index| {
        let key = request.keys[index];
        Visit::run(call, [key, group, consumer], |visit| {
            match history_starts[index] {
                Some(start) => deliver_again(visit, key, start, request.count),
                None => deliver_new(visit, key, &request),
            }
        })
    })?;
    let wait = || KeyWait::new(request.keys, Kind::Stream).even_if_gone();
    Ok(replied
        .or_else(|| request.patience.block(call, wait))
        .unwrap_or_else(|| call.reply.null_array()))
}

/// Gives the consumer entries that its group has not yet seen. Returns whether there were any.
fn deliver_new(visit: &mut Visit, key: &[u8], request: &Request) -> bool {
    let (last_id, mut delivered) = (visit.group().last_id, Vec::new());
    let mut entries = entries_after(visit.stream, last_id)
        .take(request.count)
        .peekable();
    if entries.peek().is_none() {
        return false;
    }
    begin_stream(visit.reply, key);
    write_entries(
        visit.reply,
        entries.inspect(|entry| delivered.push(entry.id)),
    );
    for id in delivered {
        visit.stream.advance_group(visit.group_name, id);
        if request.needs_acknowledgement {
            visit.claim(
                id,
                Delivery {
                    time: visit.now,
                    count: 1,
                },
            );
        }
    }
    visit.moved();
    true
}

/// Shows the consumer its own pending entries. Even none are an answer, so this returns true.
fn deliver_again(visit: &mut Visit, key: &[u8], start: StreamId, count: usize) -> bool {
    let (consumer, now) = (visit.consumer, visit.now);
    let pending = visit
        .group()
        .consumer(consumer)
        .into_iter()
        .flat_map(|consumer| consumer.pending().range(start..));
    let pending: Vec<_> = pending.take(count).copied().collect();
    begin_stream(visit.reply, key);
    visit.reply.array(pending.len());
    for id in pending {
        if let Some(entry) = visit.stream.get(id) {
            write_entry(visit.reply, &entry);
            visit.group().count_delivery(id, now);
        } else {
            visit.reply.array(2);
            write_id(visit.reply, id);
            visit.reply.null_array();
        }
    }
    true
}
