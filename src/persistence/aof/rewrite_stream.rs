//! The commands that rebuild a stream.

use std::collections::BTreeSet;
use std::io;

use super::rewrite::{CommandWriter, number};
use crate::persistence::Part;
use crate::value::stream::{Idempotence, Stream, StreamId};

/// Each idempotent ID that a stream remembers, between its producer and its entry.
fn records(stream: &Stream) -> impl Iterator<Item = (&[u8], &[u8], StreamId)> {
    let producers = stream
        .idempotence()
        .into_iter()
        .flat_map(Idempotence::producers);
    producers.flat_map(|(name, producer)| {
        producer
            .records()
            .map(move |(message, id)| (name, message, id))
    })
}

/// The entries that are pending or recorded, but no longer there. An empty stream needs one too.
fn gone(stream: &Stream) -> BTreeSet<StreamId> {
    let pending = stream
        .groups()
        .flat_map(|(_, group)| group.pending().keys().copied());
    let recorded = records(stream).map(|(_, _, id)| id);
    let mut gone: BTreeSet<_> = pending
        .chain(recorded)
        .filter(|&id| id > StreamId::MIN && stream.get(id).is_none())
        .collect();
    if stream.is_empty() {
        gone.insert(StreamId { ms: 0, seq: 1 });
    }
    gone
}

impl CommandWriter<'_> {
    /// Only an entry that exists can be made pending or recorded. So each such entry that is gone first gets a
    /// stand-in, and the stream is emptied and set back before its real entries are added. Unlike
    /// XDEL, that leaves no trace in its counters. A stand-in also creates an empty stream.
    pub(super) fn stream(
        &mut self,
        key: &[u8],
        stream: &Stream,
        part: &mut Part,
    ) -> io::Result<bool> {
        if part.is_first() {
            self.before_entries(key, stream)?;
        }
        let rest = stream.range(
            StreamId::from_be_bytes(part.index.to_be_bytes()),
            StreamId::MAX,
            false,
        );
        let rest = rest.map(|entry| {
            (
                u128::from_be_bytes(entry.id.to_be_bytes()).saturating_add(1),
                entry,
            )
        });
        let is_last = part.items(rest, |entry| {
            self.open(&[b"XADD", key, &entry.id.text()], 2 * entry.field_count())?;
            entry.pairs().try_fold(0, |bytes, (field, value)| {
                self.args(&[&field, &value])
                    .map(|()| bytes + field.len() + value.len())
            })
        })?;
        if is_last {
            self.after_entries(key, stream)?;
        }
        Ok(is_last)
    }

    fn before_entries(&mut self, key: &[u8], stream: &Stream) -> io::Result<()> {
        for (name, group) in stream.groups() {
            self.command(&[
                b"XGROUP",
                b"CREATE",
                key,
                name,
                &group.last_id.text(),
                b"MKSTREAM",
            ])?;
            for consumer in group.consumers() {
                self.command(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer.name()])?;
            }
        }
        let gone = gone(stream);
        if !gone.is_empty() {
            gone.iter()
                .try_for_each(|id| self.command(&[b"XADD", key, &id.text(), b"x", b"y"]))?;
            self.window(key, stream)?;
            self.references(key, stream, |id| gone.contains(id))?;
            self.command(&[b"XTRIM", key, b"MAXLEN", b"0"])?;
            self.command(&[b"XSETID", key, b"0-0"])?;
        }
        Ok(())
    }

    fn after_entries(&mut self, key: &[u8], stream: &Stream) -> io::Result<()> {
        let gone = gone(stream);
        if gone.is_empty() {
            self.window(key, stream)?;
        }
        self.references(key, stream, |id| !gone.contains(id))?;
        // Releasing an entry again, whether or not it is gone, moves it to the end of the line.
        for (name, group) in stream.groups() {
            for (id, pending) in group.released() {
                self.release(key, name, id, pending.delivery.count)?;
            }
        }
        self.counters(key, stream)
    }

    fn window(&mut self, key: &[u8], stream: &Stream) -> io::Result<()> {
        let Some(window) = stream.idempotence().map(Idempotence::window) else {
            return Ok(());
        };
        let (seconds, size) = (number(window.seconds as i64), number(window.size as i64));
        self.command(&[
            b"XCFGSET",
            key,
            b"IDMP-DURATION",
            &seconds,
            b"IDMP-MAXSIZE",
            &size,
        ])
    }

    fn release(&mut self, key: &[u8], group: &[u8], id: StreamId, count: u64) -> io::Result<()> {
        self.open(
            &[b"XNACK", key, group, b"FAIL", b"IDS", b"1", &id.text()],
            3,
        )?;
        self.args(&[
            b"RETRYCOUNT",
            &number(count.try_into().unwrap_or(i64::MAX)),
            b"FORCE",
        ])
    }

    /// Makes pending, and records, the entries that are `wanted`.
    fn references(
        &mut self,
        key: &[u8],
        stream: &Stream,
        wanted: impl Fn(&StreamId) -> bool,
    ) -> io::Result<()> {
        for (producer, message, id) in records(stream).filter(|(_, _, id)| wanted(id)) {
            self.command(&[b"XIDMPRECORD", key, producer, message, &id.text()])?;
        }
        for (name, group) in stream.groups() {
            for (id, pending) in group.pending().iter().filter(|(id, _)| wanted(id)) {
                let Some(consumer) = pending.consumer() else {
                    self.release(key, name, *id, pending.delivery.count)?;
                    continue;
                };
                let (time, count) = (
                    number(pending.delivery.time.0),
                    number(pending.delivery.count as i64),
                );
                self.open(&[b"XCLAIM", key, name, consumer, b"0", &id.text()], 6)?;
                self.args(&[b"TIME", &time, b"RETRYCOUNT", &count, b"JUSTID", b"FORCE"])?;
            }
        }
        Ok(())
    }

    fn counters(&mut self, key: &[u8], stream: &Stream) -> io::Result<()> {
        let history = stream.history();
        let (last, deleted) = (history.last_id.text(), history.max_deleted_id.text());
        let added = number(history.entries_added as i64);
        self.command(&[
            b"XSETID",
            key,
            &last,
            b"ENTRIESADDED",
            &added,
            b"MAXDELETEDID",
            &deleted,
        ])?;
        for (name, group) in stream.groups() {
            if let Some(read) = group.entries_read {
                let (last, read) = (group.last_id.text(), number(read as i64));
                self.command(&[b"XGROUP", b"SETID", key, name, &last, b"ENTRIESREAD", &read])?;
            }
        }
        Ok(())
    }
}
