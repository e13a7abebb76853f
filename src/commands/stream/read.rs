//! Reading entries: by range, or onwards from an ID in several streams, alone or in a group.

use super::visit::Visit;
use super::{find_group, ids, write_entries, write_entry, write_id, write_id_and_fields};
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

/// How much a reply may still hold. The first entry is given whatever its size.
#[derive(Clone, Copy)]
struct Budget {
    per_stream: usize,
    in_all: usize,
    /// The length of the reply buffer at which no more is given.
    full_at: usize,
    given: usize,
}

impl Budget {
    fn is_spent(&self, reply: &Reply) -> bool {
        self.given == self.in_all || (self.given > 0 && reply.len() >= self.full_at)
    }

    /// Writes one stream's part of the reply, with as many of `items` as there is room for.
    fn spend<T>(
        &mut self,
        reply: &mut Reply,
        key: &[u8],
        items: impl Iterator<Item = T>,
        mut write: impl FnMut(&mut Reply, T),
    ) {
        // The reply is a map only in RESP3.
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key);
        let (start, before, mut items) = (reply.begin(), self.given, items.take(self.per_stream));
        while !self.is_spent(reply)
            && let Some(item) = items.next()
        {
            write(reply, item);
            self.given += 1;
        }
        reply.finish_array(start, self.given - before);
    }
}

/// The arguments of XREAD and XREADGROUP.
struct Request<'a> {
    budget: Budget,
    /// With CLAIM, how long a pending entry must have lain idle.
    min_idle_ms: Option<i64>,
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
            budget: Budget {
                per_stream: usize::MAX,
                in_all: usize::MAX,
                full_at: usize::MAX,
                given: 0,
            },
            min_idle_ms: None,
            patience: Patience::None,
            reader: None,
            needs_acknowledgement: true,
            keys: &[],
            ids: &[],
        };
        let (mut options, mut count) = (Options::new(&call.args[1..]), 0);
        loop {
            match (&*options.keyword().ok_or(Error::Syntax)?, options.rest()) {
                ("block", _) => {
                    request.patience = Patience::Waits(options.value()?.timeout_in_ms(call.now())?)
                }
                ("count", _) => count = options.value()?.integer()?.max(0) as usize,
                ("maxcount", _) => {
                    request.budget.in_all = options
                        .value()?
                        .at_least(1, StreamError::NotPositive("MAXCOUNT"))?
                }
                ("maxsize", _) => {
                    let bytes = options
                        .value()?
                        .at_least(1, StreamError::NotPositive("MAXSIZE"))?;
                    request.budget.full_at = call.reply.len().saturating_add(bytes);
                }
                ("claim", [_, ..]) if !in_group => {
                    return Err(StreamError::GroupOption("CLAIM").into());
                }
                ("claim", _) => match options.value()?.integer() {
                    Ok(ms @ 0..) => request.min_idle_ms = Some(ms),
                    Ok(_) => return Err(StreamError::NotPositive("min-idle-time").into()),
                    Err(_) => return Err(Error::NamedNotInteger("min-idle-time")),
                },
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
                ("streams", [_, ..]) if count > request.budget.in_all => {
                    return Err(StreamError::MaxCountBelowCount.into());
                }
                ("streams", rest @ [_, ..]) => {
                    if count > 0 {
                        request.budget.per_stream = count;
                    }
                    (request.keys, request.ids) = rest.split_at(rest.len() / 2);
                    return Ok(request);
                }
                _ => return Err(Error::Syntax),
            }
        }
    }
}

/// A search for the word STREAMS could stop at a group or a consumer of that name.
pub fn keys(args: Args) -> Vec<KeyRef> {
    let mut at = 1;
    while let Some(option) = args.get(at) {
        at += match &*option.keyword() {
            "group" => 3,
            "count" | "maxcount" | "maxsize" | "block" | "claim" => 2,
            "streams" => break,
            _ => 1,
        };
    }
    let count = args.len().saturating_sub(at + 1) / 2;
    let uses = KeyUses::NONE.with(&[Ro, Access]);
    (at + 1..).take(count).map(|index| (index, uses)).collect()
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
    let (mut positions, mut budget) = (Vec::new(), request.budget);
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
            .peekable();
        let has_news = !budget.is_spent(call.reply) && entries.peek().is_some();
        if has_news {
            budget.spend(call.reply, key, entries, |reply, entry| {
                _ = write_entry(reply, &entry)
            });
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
    let mut budget = request.budget;
    let replied = write_streams(call, request.keys.len(), |call, index| {
        let key = request.keys[index];
        if budget.is_spent(call.reply) {
            return Ok(false);
        }
        Visit::run(call, [key, group, consumer], |visit| {
            match history_starts[index] {
                Some(start) => deliver_again(visit, key, start, &mut budget),
                None => deliver(visit, key, &request, &mut budget),
            }
        })
    })?;
    let claims_later = request.min_idle_ms.filter(|_| replied.is_none());
    let retry_at = claims_later.and_then(|min_idle_ms| {
        let first_due = |key: &&[u8]| {
            let stream = call.db.peek::<Stream>(key).ok()??;
            let mut queue = stream.group(group)?.queue();
            let (_, oldest) = queue.find(|&(id, _)| stream.get(id).is_some())?;
            Some(UnixMs(oldest.delivery.time.0.saturating_add(min_idle_ms)))
        };
        let due = request.keys.iter().filter_map(first_due).min()?;
        Some(call.uptime_at(due))
    });
    let wait = || {
        KeyWait::new(request.keys, Kind::Stream)
            .even_if_gone()
            .retry_at(retry_at)
    };
    Ok(replied
        .or_else(|| request.patience.block(call, wait))
        .unwrap_or_else(|| call.reply.null_array()))
}

/// Gives the consumer the idle entries that it may claim, then those that its group has not yet seen.
/// Returns whether there were any.
fn deliver(visit: &mut Visit, key: &[u8], request: &Request, budget: &mut Budget) -> bool {
    if request.min_idle_ms.is_some() {
        visit.group().keep_queue();
    }
    let (stream, now, mut delivered) = (&*visit.stream, visit.now, Vec::new());
    let Some(group) = stream.group(visit.group_name) else {
        return false;
    };
    let idle = group.queue().take_while(|(_, pending)| {
        request
            .min_idle_ms
            .is_some_and(|ms| pending.is_idle(ms, now))
    });
    let claimed = idle.filter_map(|(id, pending)| Some((stream.get(id)?, Some(pending.delivery))));
    let mut entries = claimed
        .chain(entries_after(stream, group.last_id).map(|entry| (entry, None)))
        .peekable();
    if entries.peek().is_none() {
        return false;
    }
    budget.spend(visit.reply, key, entries, |reply, (entry, before)| {
        delivered.push((entry.id, before));
        if request.min_idle_ms.is_none() {
            write_entry(reply, &entry);
            return;
        }
        reply.array(4);
        write_id_and_fields(reply, &entry);
        reply.integer(before.map_or(0, |before| now.0.saturating_sub(before.time.0)));
        reply.integer(before.map_or(0, |before| before.count as i64));
    });
    for &(id, before) in &delivered {
        if let Some(before) = before {
            visit.claim(id, before.repeated_at(now));
            continue;
        }
        visit.stream.advance_group(visit.group_name, id);
        if request.needs_acknowledgement {
            visit.claim(
                id,
                Delivery {
                    time: now,
                    count: 1,
                },
            );
        }
    }
    match delivered.last() {
        Some((_, None)) => visit.moved(),
        Some(_) => visit.changes += 1,
        None => {}
    }
    true
}

/// Shows the consumer its own pending entries. Even none are an answer, so this returns true.
fn deliver_again(visit: &mut Visit, key: &[u8], start: StreamId, budget: &mut Budget) -> bool {
    let (stream, now, mut delivered) = (&*visit.stream, visit.now, Vec::new());
    let consumer = stream
        .group(visit.group_name)
        .and_then(|group| group.consumer(visit.consumer));
    let pending = consumer
        .into_iter()
        .flat_map(|consumer| consumer.pending().range(start..));
    budget.spend(visit.reply, key, pending, |reply, &id| {
        if let Some(entry) = stream.get(id) {
            write_entry(reply, &entry);
            delivered.push(id);
        } else {
            reply.array(2);
            write_id(reply, id);
            reply.null_array();
        }
    });
    for id in delivered {
        visit.group().count_delivery(id, now);
    }
    true
}
