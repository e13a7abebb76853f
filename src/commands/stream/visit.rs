//! One consumer's dealings with one group during a command.
//!
//! Reads and claims depend on the clock, so what they did is noted here and propagated in their place: each
//! entry that changed hands as a forced XCLAIM, and the group's new position as XGROUP SETID.

use super::groups::{CREATE_CONSUMER, change_group};
use super::no_group;
use crate::commands::prelude::*;
use crate::commands::shared::decimal;
use crate::value::Stream;
use crate::value::stream::{Delivery, Group, StreamId};

pub struct Visit<'a> {
    pub stream: &'a mut Stream,
    pub reply: &'a mut Reply,
    pub now: UnixMs,
    pub group_name: &'a [u8],
    pub consumer: &'a [u8],
    claims: Vec<Claimed>,
    has_moved: bool,
    pub changes: usize,
}

/// An entry that was given to the consumer, or found to be gone.
struct Claimed {
    id: StreamId,
    delivery: Delivery,
    /// The group's last ID at the time.
    last_id: StreamId,
}

impl Claimed {
    fn propagate(&self, call: &mut Call, [key, group, consumer]: [&[u8]; 3]) {
        let (time, count) = (decimal(self.delivery.time.0), decimal(self.delivery.count));
        let claim: Args = &[b"XCLAIM", key, group, consumer, b"0", &self.id.text()];
        let delivery: Args = &[b"TIME", &time, b"RETRYCOUNT", &count];
        let terms: Args = &[b"FORCE", b"JUSTID", b"LASTID", &self.last_id.text()];
        call.propagate(&[claim, delivery, terms].concat());
    }
}

impl Visit<'_> {
    /// Does `work` as a consumer, which is created if need be, of a group that the caller knows to exist.
    pub fn run<R>(
        call: &mut Call,
        [key, group_name, consumer]: [&[u8]; 3],
        work: impl FnOnce(&mut Visit) -> R,
    ) -> Result<R, Error> {
        let now = call.now();
        let mut stream = call.db.write::<Stream>(key)?.ok_or(Error::NoSuchKey)?;
        let is_new = change_group(&mut stream, CREATE_CONSUMER, |stream| {
            let group = stream
                .group_mut(group_name)
                .ok_or_else(|| no_group(key, group_name))?;
            let is_new = group.add_consumer(consumer, now);
            if let Some(consumer) = group.consumer_mut(consumer) {
                consumer.seen_time = now;
            }
            Ok((is_new, is_new))
        })?;
        let (result, claims, position) = stream.with(|stream| {
            let mut visit = Visit {
                stream,
                reply: call.reply,
                now,
                group_name,
                consumer,
                claims: Vec::new(),
                has_moved: false,
                changes: 0,
            };
            let result = work(&mut visit);
            let position = visit
                .has_moved
                .then(|| (visit.group().last_id, visit.group().entries_read));
            (
                (result, visit.claims, position),
                Did::Bookkeeping(visit.changes),
            )
        });
        // Readers who wait for an entry to turn idle must work out anew when that will be.
        if !claims.is_empty() && stream.group(group_name).is_some_and(Group::keeps_queue) {
            stream.wake_blocked();
        }
        drop(stream);

        call.propagate_nothing();
        if !call.is_propagating() {
            return Ok(result);
        }
        if is_new && claims.is_empty() {
            call.propagate(&[b"XGROUP", b"CREATECONSUMER", key, group_name, consumer]);
        }
        for claim in claims {
            claim.propagate(call, [key, group_name, consumer]);
        }
        if let Some((last_id, entries_read)) = position {
            let set_id: Args = &[b"XGROUP", b"SETID", key, group_name, &last_id.text()];
            let entries_read = entries_read.map_or(decimal(-1), decimal);
            call.propagate(&[set_id, &[b"ENTRIESREAD", &entries_read]].concat());
        }
        Ok(result)
    }

    pub fn group(&mut self) -> &mut Group {
        self.stream
            .group_mut(self.group_name)
            .expect("a visit begins by finding its group, and removes none")
    }

    /// Notes that the group's position changed.
    pub fn moved(&mut self) {
        self.has_moved = true;
        self.changes += 1;
    }

    /// Makes an entry pending for the consumer.
    pub fn claim(&mut self, id: StreamId, delivery: Delivery) {
        let (consumer, now) = (self.consumer, self.now);
        let group = self.group();
        group.assign(id, consumer, delivery);
        if let Some(consumer) = group.consumer_mut(consumer) {
            consumer.active_time = Some(now);
        }
        self.note(id, delivery);
    }

    /// Forgets a pending entry that is no longer in the stream, as the same XCLAIM will elsewhere.
    pub fn forget(&mut self, id: StreamId, delivery: Delivery) {
        self.group().acknowledge(id);
        self.note(id, delivery);
    }

    fn note(&mut self, id: StreamId, delivery: Delivery) {
        let last_id = self.group().last_id;
        self.claims.push(Claimed {
            id,
            delivery,
            last_id,
        });
    }
}
