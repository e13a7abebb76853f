//! XNACK: giving pending entries back to their group.

use super::ids;
use crate::commands::prelude::*;
use crate::error::StreamError;
use crate::value::Stream;
use crate::value::stream::{Delivery, StreamId};

struct Request {
    /// What becomes of the delivery count, unless one is given.
    recount: fn(u64) -> u64,
    count: Option<u64>,
    /// An entry that is not pending is released too.
    forces: bool,
    ids: Vec<StreamId>,
}

impl Request {
    fn parse(mode: &[u8], options: Args) -> Result<Self, Error> {
        let recount: fn(u64) -> u64 = match &*mode.keyword() {
            "silent" => |count| count.saturating_sub(1),
            "fail" => |count| count,
            "fatal" => |_| Delivery::MAX_COUNT,
            _ => return Err(StreamError::ReleaseMode.into()),
        };
        let (mut count, mut forces, mut listed) = (None, false, None);
        let mut options = Options::new(options);
        while let Some(option) = options.keyword() {
            match (&*option, options.rest()) {
                ("ids", [_, ..]) => {
                    let len = options.value()?.integer_in(1..=i32::MAX.into());
                    let len = len.or(Err(StreamError::NotPositive("numids")))?;
                    listed = Some(
                        options
                            .values(len as usize)
                            .or(Err(StreamError::TooFewIds))?,
                    );
                }
                ("retrycount", [_, ..]) => {
                    count = Some(options.value()?.at_least(0, StreamError::RetryCount)? as u64)
                }
                ("force", _) => forces = true,
                _ => return Err(StreamError::ReleaseOption(echo(options.as_written())).into()),
            }
        }
        let ids = ids::all_exact(listed.ok_or(StreamError::IdsMissing)?)?;
        Ok(Self {
            recount,
            count,
            forces,
            ids,
        })
    }

    /// Returns whether the entry was released.
    fn release(&self, stream: &mut Stream, group: &[u8], id: StreamId) -> bool {
        let if_forced = (self.forces && stream.get(id).is_some()).then_some(0);
        let Some(group) = stream.group_mut(group) else {
            return false;
        };
        let before = group
            .pending()
            .get(&id)
            .map(|pending| pending.delivery.count)
            .or(if_forced);
        before
            .map(|before| group.release(id, self.count.unwrap_or((self.recount)(before))))
            .is_some()
    }
}

pub fn xnack(call: &mut Call) -> Outcome {
    let (key, group) = (call.args[1], call.args[2]);
    let mut stream = call
        .db
        .write::<Stream>(key)?
        .filter(|stream| stream.group(group).is_some())
        .ok_or_else(|| StreamError::NoKeyOrGroup {
            key: echo(key),
            group: echo(group),
            context: "",
        })?;
    let request = Request::parse(call.args[3], &call.args[4..])?;
    let released = stream.with(|stream| {
        let released = request
            .ids
            .iter()
            .filter(|id| request.release(stream, group, **id))
            .count();
        (released, Did::Bookkeeping(released))
    });
    if released > 0 {
        stream.wake_blocked();
    }
    Ok(call.reply.integer(released))
}
