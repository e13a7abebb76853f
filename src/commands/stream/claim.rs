//! XCLAIM and XAUTOCLAIM: taking over entries that another consumer has left pending.

use super::visit::Visit;
use super::{find_group, ids, write_entry, write_id};
use crate::commands::prelude::*;
use crate::error::{DataError, StreamError};
use crate::text::parse_i64;
use crate::value::stream::{Delivery, StreamId};

struct Terms {
    min_idle_ms: i64,
    /// The delivery time to record.
    time: UnixMs,
    /// The delivery count to record, in place of one more.
    count: Option<u64>,
    /// An entry that nobody has pending is claimed too.
    forces: bool,
    only_ids: bool,
}

#[derive(PartialEq)]
enum Claim {
    Made,
    Refused,
    /// It was pending, but is no longer in the stream.
    Gone,
}

fn number(arg: &[u8], name: &'static str, command: &'static str) -> Result<i64, StreamError> {
    parse_i64(arg).ok_or(StreamError::ClaimArgument(name, command))
}

impl Terms {
    fn new(call: &Call, command: &'static str) -> Result<Self, Error> {
        let min_idle_ms = number(call.args[4], "min-idle-time", command)?;
        Ok(Self {
            min_idle_ms,
            time: call.now(),
            count: None,
            forces: false,
            only_ids: false,
        })
    }

    /// Tries for one entry, and writes it to the reply if it is claimed.
    fn claim(&self, visit: &mut Visit, id: StreamId) -> Claim {
        let pending = visit
            .stream
            .group(visit.group_name)
            .and_then(|group| group.pending().get(&id));
        let is_idle = pending.is_some_and(|pending| pending.is_idle(self.min_idle_ms, visit.now));
        let (entry, before) = match (
            visit.stream.get(id),
            pending.map(|pending| pending.delivery),
        ) {
            (Some(entry), Some(delivery)) if is_idle => (entry, delivery),
            (Some(entry), None) if self.forces => (
                entry,
                Delivery {
                    time: self.time,
                    count: 1,
                },
            ),
            (None, Some(delivery)) => {
                visit.forget(id, delivery);
                visit.changes += 1;
                return Claim::Gone;
            }
            _ => return Claim::Refused,
        };
        if self.only_ids {
            write_id(visit.reply, id);
        } else {
            write_entry(visit.reply, &entry);
        }
        let counted = if self.only_ids {
            before
        } else {
            before.repeated_at(self.time)
        };
        let count = self.count.unwrap_or(counted.count);
        visit.claim(
            id,
            Delivery {
                time: self.time,
                count,
            },
        );
        visit.changes += 1;
        Claim::Made
    }
}

pub fn xclaim(call: &mut Call) -> Outcome {
    let (args, now) = (call.args, call.now());
    find_group(&mut call.db, args[1], args[2], "")?;
    let (mut terms, mut last_id) = (Terms::new(call, "XCLAIM")?, StreamId::MIN);
    let wanted: Vec<_> = args[5..]
        .iter()
        .map_while(|arg| ids::exact(arg).ok())
        .collect();
    let mut options = Options::new(&args[5 + wanted.len()..]);
    while let Some(option) = options.keyword() {
        match (&*option, options.rest().len()) {
            ("force", _) => terms.forces = true,
            ("justid", _) => terms.only_ids = true,
            ("idle", 1..) => {
                terms.time = UnixMs(now.0.saturating_sub(number(
                    options.value()?,
                    "IDLE option",
                    "XCLAIM",
                )?))
            }
            ("time", 1..) => {
                terms.time = UnixMs(number(options.value()?, "TIME option", "XCLAIM")?)
            }
            ("retrycount", 1..) => {
                terms.count = number(options.value()?, "RETRYCOUNT option", "XCLAIM")?
                    .try_into()
                    .ok()
            }
            ("lastid", 1..) => last_id = ids::exact(options.value()?)?,
            _ => return Err(StreamError::ClaimOption(echo(options.as_written())).into()),
        }
    }
    // A client whose clock runs ahead gets the present rather than an error.
    if !(UnixMs(0)..=now).contains(&terms.time) {
        terms.time = now;
    }
    Visit::run(call, [args[1], args[2], args[3]], |visit| {
        let moves = last_id > visit.group().last_id;
        if moves {
            visit.group().last_id = last_id;
        }
        let start = visit.reply.begin();
        let claimed = wanted
            .into_iter()
            .filter(|id| terms.claim(visit, *id) == Claim::Made)
            .count();
        if moves && visit.changes == 0 {
            visit.moved();
        }
        visit.reply.finish_array(start, claimed)
    })
}

pub fn xautoclaim(call: &mut Call) -> Outcome {
    const LOOKS_PER_CLAIM: usize = 10;
    const MAX_COUNT: i64 = i64::MAX / 16;
    let (args, mut terms) = (call.args, Terms::new(call, "XAUTOCLAIM")?);
    let (from, mut count) = (ids::start(args[5])?, 100);
    let mut options = Options::new(&args[6..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "count" => {
                count = options
                    .value()?
                    .integer_in(1..=MAX_COUNT)
                    .or(Err(DataError::CountNotPositive))? as usize
            }
            "justid" => terms.only_ids = true,
            _ => return Err(Error::Syntax),
        }
    }
    find_group(&mut call.db, args[1], args[2], "")?;
    Visit::run(call, [args[1], args[2], args[3]], |visit| {
        let pending_from = |visit: &mut Visit, id: StreamId| {
            visit
                .group()
                .pending()
                .range(id..)
                .next()
                .map(|(id, _)| *id)
        };
        let (mut next, mut claimed, mut gone) = (pending_from(visit, from), 0, Vec::new());
        // The cursor comes first in the reply but is known last, so the entries wait in a buffer of their own.
        let earlier = std::mem::replace(visit.reply, visit.reply.side_buffer());
        for _ in 0..count * LOOKS_PER_CLAIM {
            let Some(id) = next.filter(|_| claimed + gone.len() < count) else {
                break;
            };
            match terms.claim(visit, id) {
                Claim::Made => claimed += 1,
                Claim::Gone => gone.push(id),
                Claim::Refused => {}
            }
            next = id.successor().and_then(|id| pending_from(visit, id));
        }
        let entries = std::mem::replace(visit.reply, earlier);
        visit.reply.array(3);
        write_id(visit.reply, next.unwrap_or_default());
        visit.reply.array(claimed);
        visit.reply.append(&entries);
        let header = visit.reply.array(gone.len());
        gone.into_iter()
            .fold(header, |_, id| write_id(visit.reply, id))
    })
}
