//! Writes the commands that rebuild the data from nothing.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};

use crate::db::{Content, Entry};
use crate::persistence::rdb::Snapshot;
use crate::sys::UnixMs;
use crate::text::format_f64;
use crate::value::stream::{Idempotence, Stream, StreamId};
use crate::value::{Array, Bloom, Hash, Members, Text, Value};

const MAX_ELEMENTS: usize = 64;
const BUFFER_SIZE: usize = 128 << 10;

/// The line that marks the time in a log.
pub fn timestamp_annotation(time: UnixMs) -> String {
    format!("#TS:{}\r\n", time.seconds())
}

/// Buffers its writes. `after_key` is called once a key.
pub fn rewrite(
    mut out: impl Write,
    snapshot: Snapshot,
    mut after_key: impl FnMut(),
) -> io::Result<()> {
    let mut log = Log(BufWriter::with_capacity(BUFFER_SIZE, &mut out));
    for source in snapshot.functions {
        log.command(&[b"FUNCTION", b"LOAD", source])?;
    }
    for (index, db) in snapshot.filled_dbs() {
        log.command(&[b"SELECT", &number(index as i64)])?;
        snapshot
            .entries_of(db)
            .try_for_each(|entry| log.entry(entry).map(|()| after_key()))?;
    }
    log.0.flush()
}

fn number(value: i64) -> Text<'static> {
    value.into()
}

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

struct Log<'a>(BufWriter<&'a mut dyn Write>);

impl Log<'_> {
    fn header(&mut self, prefix: u8, count: usize) -> io::Result<()> {
        self.0.write_all(&[prefix])?;
        self.0
            .write_all(itoa::Buffer::new().format(count).as_bytes())?;
        self.0.write_all(b"\r\n")
    }

    fn arg(&mut self, arg: &[u8]) -> io::Result<()> {
        self.header(b'$', arg.len())?;
        self.0.write_all(arg)?;
        self.0.write_all(b"\r\n")
    }

    fn args(&mut self, args: &[&[u8]]) -> io::Result<()> {
        args.iter().try_for_each(|arg| self.arg(arg))
    }

    /// Begins a command that will have `more` arguments after these.
    fn begin(&mut self, args: &[&[u8]], more: usize) -> io::Result<()> {
        self.header(b'*', args.len() + more)?;
        self.args(args)
    }

    fn command(&mut self, args: &[&[u8]]) -> io::Result<()> {
        self.begin(args, 0)
    }

    /// As many commands as it takes to give `count` elements, which `write` turns into `width`
    /// arguments each.
    fn batched<T>(
        &mut self,
        head: &[&[u8]],
        (count, width): (usize, usize),
        elements: impl Iterator<Item = T>,
        write: impl Fn(&mut Self, T) -> io::Result<()>,
    ) -> io::Result<()> {
        elements.enumerate().try_for_each(|(index, element)| {
            if index % MAX_ELEMENTS == 0 {
                self.begin(head, width * MAX_ELEMENTS.min(count - index))?;
            }
            write(self, element)
        })
    }

    fn entry(&mut self, entry: &Entry) -> io::Result<()> {
        let key = entry.key();
        match entry.content() {
            Content::Bytes(bytes) => self.command(&[b"SET", key, bytes]),
            Content::Collection(value) => self.value(key, value),
        }?;
        entry.deadline().map_or(Ok(()), |deadline| {
            self.command(&[b"PEXPIREAT", key, &number(deadline.0)])
        })
    }

    fn value(&mut self, key: &[u8], value: &Value) -> io::Result<()> {
        match value {
            Value::String(bytes) => self.command(&[b"SET", key, bytes]),
            Value::List(list) => self.batched(
                &[b"RPUSH", key],
                (list.len(), 1),
                list.iter(),
                |log, element| log.arg(&element),
            ),
            Value::Set(set) => self.batched(
                &[b"SADD", key],
                (set.len(), 1),
                set.iter(),
                |log, member| log.arg(&member),
            ),
            Value::SortedSet(set) => self.batched(
                &[b"ZADD", key],
                (set.len(), 2),
                set.range(0..set.len()),
                |log, member| log.args(&[&format_f64(member.score), &member.name]),
            ),
            Value::Hash(hash) => self.hash(key, hash),
            Value::Stream(stream) => self.stream(key, stream),
            Value::Array(array) => self.array(key, array),
            Value::Json(document) => {
                self.begin(&[b"JSON.SET", key, b"$"], 1)?;
                self.header(b'$', document.root().text_len())?;
                document
                    .root()
                    .write(&mut |piece| self.0.write_all(piece))?;
                self.0.write_all(b"\r\n")
            }
            Value::Bloom(filter) => {
                let header = filter.header();
                let chunks = filter.chunks(Bloom::FIRST_CURSOR);
                [(Bloom::FIRST_CURSOR, &header[..])]
                    .into_iter()
                    .chain(chunks)
                    .try_for_each(|(cursor, chunk)| {
                        self.command(&[b"BF.LOADCHUNK", key, &number(cursor), chunk])
                    })
            }
        }
    }

    fn hash(&mut self, key: &[u8], hash: &Hash) -> io::Result<()> {
        self.batched(
            &[b"HSET", key],
            (hash.len(), 2),
            hash.iter(),
            |log, field| log.args(&[&field.name, &field.value]),
        )?;
        if hash.next_deadline().is_none() {
            return Ok(());
        }
        let mut timed = hash
            .iter()
            .filter_map(|field| Some((field.name, number(field.deadline?.0))));
        timed.try_for_each(|(name, deadline)| {
            self.command(&[b"HPEXPIREAT", key, &deadline, b"FIELDS", b"1", &name])
        })
    }

    fn array(&mut self, key: &[u8], array: &Array) -> io::Result<()> {
        self.batched(
            &[b"ARMSET", key],
            (array.count(), 2),
            array.iter(),
            |log, (index, value)| log.args(&[itoa::Buffer::new().format(index).as_bytes(), &value]),
        )?;
        match array.cursor {
            0 => Ok(()),
            cursor => self.command(&[
                b"ARSEEK",
                key,
                itoa::Buffer::new().format(cursor).as_bytes(),
            ]),
        }
    }

    /// Only an entry that exists can be made pending or recorded. So each such entry that is gone first gets a
    /// stand-in, and the stream is emptied and set back before its real entries are added. Unlike
    /// XDEL, that leaves no trace in its counters. A stand-in also creates an empty stream.
    fn stream(&mut self, key: &[u8], stream: &Stream) -> io::Result<()> {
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
        if !gone.is_empty() {
            gone.iter()
                .try_for_each(|id| self.command(&[b"XADD", key, &id.text(), b"x", b"y"]))?;
            self.window(key, stream)?;
            self.references(key, stream, |id| gone.contains(id))?;
            self.command(&[b"XTRIM", key, b"MAXLEN", b"0"])?;
            self.command(&[b"XSETID", key, b"0-0"])?;
        }
        for entry in stream.iter() {
            self.begin(&[b"XADD", key, &entry.id.text()], 2 * entry.field_count())?;
            entry
                .pairs()
                .try_for_each(|(field, value)| self.args(&[&field, &value]))?;
        }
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
        self.begin(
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
                self.begin(&[b"XCLAIM", key, name, consumer, b"0", &id.text()], 6)?;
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
