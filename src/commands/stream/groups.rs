//! XGROUP: creating, moving and removing groups and consumers.

use super::{ids, no_group};
use crate::commands::prelude::*;
use crate::error::StreamError;
use crate::server::{Doors, Edit};
use crate::value::Stream;
use crate::value::stream::{Group, History};

pub const CREATE_CONSUMER: Event = Event::stream("xgroup-createconsumer");

/// A change to a group has an event, but spoils no WATCH. `work` tells whether it made one.
pub fn change_group<R>(
    stream: &mut Edit<Stream>,
    event: Event,
    work: impl FnOnce(&mut Stream) -> Result<(R, bool), Error>,
) -> Result<R, Error> {
    let (result, changed) = stream.try_with(|stream| {
        work(stream).map(|(result, changed)| ((result, changed), Did::Bookkeeping(changed.into())))
    })?;
    if changed {
        stream.announce(event);
    }
    Ok(result)
}

/// The options that follow the ID of CREATE and SETID.
#[derive(Default)]
struct GroupOptions {
    creates_stream: bool,
    entries_read: Option<u64>,
}

impl GroupOptions {
    fn parse(call: &Call, may_create: bool) -> Result<Self, Error> {
        let (mut how, mut options) = (Self::default(), Options::new(&call.args[5..]));
        while let Some(option) = options.keyword() {
            match (&*option, options.rest()) {
                ("mkstream", _) if may_create => how.creates_stream = true,
                ("entriesread", [_, ..]) => match options.value()?.integer()? {
                    ..-1 => return Err(StreamError::EntriesRead.into()),
                    count => how.entries_read = u64::try_from(count).ok(),
                },
                _ => return Err(call.subcommand_error()),
            }
        }
        Ok(how)
    }

    /// No group has read more than was ever added.
    fn entries_read(&self, history: History) -> Option<u64> {
        self.entries_read
            .map(|read| read.min(history.entries_added))
    }
}

fn open<'e, 'a>(db: &'e mut Doors<'a>, key: &'e [u8]) -> Result<Edit<'e, 'a, Stream>, Error> {
    Ok(db.write(key)?.ok_or(StreamError::NoStream)?)
}

pub fn create(call: &mut Call) -> Outcome {
    let (how, args, limits) = (GroupOptions::parse(call, true)?, call.args, call.limits());
    let mut stream = if how.creates_stream {
        call.db.write_or_create(args[2])?
    } else {
        open(&mut call.db, args[2])?
    };
    if stream.is_new() {
        stream.apply(Did::Nothing, |stream| {
            stream.set_window(limits.stream_window)
        });
    }
    let history = stream.history();
    let last_id = if args[4] == b"$" {
        history.last_id
    } else {
        ids::exact(args[4])?
    };
    change_group(&mut stream, Event::stream("xgroup-create"), |stream| {
        if !stream.add_group(args[3], Group::new(last_id, how.entries_read(history))) {
            return Err(StreamError::GroupExists.into());
        }
        Ok((call.reply.ok(), true))
    })
}

pub fn set_id(call: &mut Call) -> Outcome {
    let (how, args) = (GroupOptions::parse(call, false)?, call.args);
    let mut stream = open(&mut call.db, args[2])?;
    let history = stream.history();
    change_group(&mut stream, Event::stream("xgroup-setid"), |stream| {
        let group = stream
            .group_mut(args[3])
            .ok_or_else(|| no_group(args[2], args[3]))?;
        group.last_id = if args[4] == b"$" {
            history.last_id
        } else {
            ids::position(args[4], 0)?
        };
        group.entries_read = how.entries_read(history);
        Ok((call.reply.ok(), true))
    })
}

pub fn destroy(call: &mut Call) -> Outcome {
    let mut stream = open(&mut call.db, call.args[2])?;
    let existed = change_group(&mut stream, Event::stream("xgroup-destroy"), |stream| {
        let existed = stream.remove_group(call.args[3]);
        Ok((existed, existed))
    })?;
    if existed {
        stream.wake_blocked();
    }
    Ok(call.reply.flag(existed))
}

pub fn create_consumer(call: &mut Call) -> Outcome {
    let (args, now) = (call.args, call.now());
    let mut stream = open(&mut call.db, args[2])?;
    change_group(&mut stream, CREATE_CONSUMER, |stream| {
        let is_new = stream
            .group_mut(args[3])
            .ok_or_else(|| no_group(args[2], args[3]))?
            .add_consumer(args[4], now);
        Ok((call.reply.flag(is_new), is_new))
    })
}

pub fn delete_consumer(call: &mut Call) -> Outcome {
    let args = call.args;
    let mut stream = open(&mut call.db, args[2])?;
    change_group(&mut stream, Event::stream("xgroup-delconsumer"), |stream| {
        let pending = stream
            .group_mut(args[3])
            .ok_or_else(|| no_group(args[2], args[3]))?
            .remove_consumer(args[4]);
        Ok((call.reply.integer(pending.unwrap_or(0)), pending.is_some()))
    })
}
