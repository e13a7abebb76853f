//! Writes the commands that rebuild the data from nothing.

use std::io::{self, BufWriter, Write};

use crate::db::{Content, Entry};
use crate::persistence::{Part, Snapshot, Writer};
use crate::sys::UnixMs;
use crate::text::format_f64;

use crate::value::json::Json;
use crate::value::{Array, Bloom, Hash, Members, Text, Value};

const MAX_ELEMENTS: usize = 64;
const BUFFER_SIZE: usize = 128 << 10;

/// The line that marks the time in a log.
pub fn timestamp_annotation(time: UnixMs) -> String {
    format!("#TS:{}\r\n", time.seconds())
}

/// Buffers its writes. `after_key` is called once a key.
pub fn rewrite(out: impl Write, snapshot: Snapshot, after_key: impl FnMut()) -> io::Result<()> {
    snapshot.write_all(CommandWriter::begin(out, snapshot)?, after_key)
}

pub(super) fn number(value: i64) -> Text<'static> {
    value.into()
}

fn write_header(out: &mut impl Write, prefix: u8, count: usize) -> io::Result<()> {
    out.write_all(&[prefix])?;
    out.write_all(itoa::Buffer::new().format(count).as_bytes())?;
    out.write_all(b"\r\n")
}

fn write_arg(out: &mut impl Write, arg: &[u8]) -> io::Result<()> {
    write_header(out, b'$', arg.len())?;
    out.write_all(arg)?;
    out.write_all(b"\r\n")
}

/// Elements that wait for their command, whose length comes first.
#[derive(Default)]
pub(super) struct Batch {
    bytes: Vec<u8>,
    args: usize,
    elements: usize,
}

pub struct CommandWriter<'a>(BufWriter<Box<dyn Write + 'a>>);

impl Writer for CommandWriter<'_> {
    fn select(&mut self, db: usize, _: Option<(usize, usize)>) -> io::Result<()> {
        self.command(&[b"SELECT", &number(db as i64)])
    }

    fn write(&mut self, entry: &Entry, part: &mut Part) -> io::Result<bool> {
        let key = entry.key();
        let is_last = match entry.content() {
            Content::Bytes(bytes) => self.string(key, bytes, part),
            Content::Collection(value) => self.value(key, value, part),
        };
        if let (Ok(true), Some(deadline)) = (&is_last, entry.deadline()) {
            self.command(&[b"PEXPIREAT", key, &number(deadline.0)])?;
        }
        part.end(is_last)
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.flush()
    }
}

impl<'a> CommandWriter<'a> {
    /// Writes all that comes before the keys.
    pub fn begin(out: impl Write + 'a, snapshot: Snapshot) -> io::Result<Self> {
        let mut writer = Self(BufWriter::with_capacity(BUFFER_SIZE, Box::new(out)));
        for source in snapshot.functions {
            writer.command(&[b"FUNCTION", b"LOAD", source])?;
        }
        Ok(writer)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }

    fn header(&mut self, prefix: u8, count: usize) -> io::Result<()> {
        write_header(&mut self.0, prefix, count)
    }

    pub(super) fn args(&mut self, args: &[&[u8]]) -> io::Result<()> {
        args.iter().try_for_each(|arg| write_arg(&mut self.0, arg))
    }

    /// Begins a command that will have `more` arguments after these.
    pub(super) fn open(&mut self, args: &[&[u8]], more: usize) -> io::Result<()> {
        self.header(b'*', args.len() + more)?;
        self.args(args)
    }

    pub(super) fn command(&mut self, args: &[&[u8]]) -> io::Result<()> {
        self.open(args, 0)
    }

    /// Adds an element to a command that starts with `head`, and writes that once it is full. Returns
    /// the element's size.
    pub(super) fn gather(
        &mut self,
        batch: &mut Batch,
        head: &[&[u8]],
        element: &[&[u8]],
    ) -> io::Result<usize> {
        element
            .iter()
            .try_for_each(|arg| write_arg(&mut batch.bytes, arg))?;
        (batch.args, batch.elements) = (batch.args + element.len(), batch.elements + 1);
        if batch.elements == MAX_ELEMENTS {
            self.flush_batch(batch, head)?;
        }
        Ok(element.iter().map(|arg| arg.len()).sum())
    }

    pub(super) fn flush_batch(&mut self, batch: &mut Batch, head: &[&[u8]]) -> io::Result<()> {
        if batch.elements > 0 {
            self.open(head, batch.args)?;
            self.0.write_all(&batch.bytes)?;
            batch.bytes.clear();
            (batch.args, batch.elements) = (0, 0);
        }
        Ok(())
    }

    fn string(&mut self, key: &[u8], string: &[u8], part: &mut Part) -> io::Result<bool> {
        if part.is_first() {
            self.open(&[b"SET", key], 1)?;
            self.header(b'$', string.len())?;
        }
        let (piece, is_last) = part.piece(string);
        self.0.write_all(piece)?;
        self.0.write_all(if is_last { b"\r\n" } else { b"" })?;
        Ok(is_last)
    }

    /// Writes the elements that `elements` gathers, in as many commands as it takes.
    fn batched(
        &mut self,
        head: &[&[u8]],
        elements: impl FnOnce(&mut dyn FnMut(&[&[u8]]) -> io::Result<usize>) -> io::Result<bool>,
    ) -> io::Result<bool> {
        let mut batch = Batch::default();
        let is_last = elements(&mut |element| self.gather(&mut batch, head, element))?;
        self.flush_batch(&mut batch, head).map(|()| is_last)
    }

    fn value(&mut self, key: &[u8], value: &Value, part: &mut Part) -> io::Result<bool> {
        let done = part.index as usize;
        match value {
            Value::String(bytes) => self.string(key, bytes, part),
            Value::SharedString(bytes) => self.string(key, bytes, part),
            Value::List(list) => self.batched(&[b"RPUSH", key], |add| {
                part.counted(list.range(done..list.len()), |element| add(&[&element]))
            }),
            Value::Set(set) => self.batched(&[b"SADD", key], |add| {
                part.members(set, |member| add(&[&member]))
            }),
            Value::SortedSet(set) => self.batched(&[b"ZADD", key], |add| {
                part.counted(set.range(done..set.len()), |member| {
                    add(&[&format_f64(member.score), &member.name])
                })
            }),
            Value::Hash(hash) => self.hash(key, hash, part),
            Value::Stream(stream) => self.stream(key, stream, part),
            Value::Array(array) => self.array(key, array, part),
            Value::Json(document) => self.document(key, document.root(), part),
            Value::Bloom(filter) => self.filter(key, filter, part),
        }
    }

    fn document(&mut self, key: &[u8], root: Json, part: &mut Part) -> io::Result<bool> {
        if let Some(len) = part.measure(root) {
            self.open(&[b"JSON.SET", key, b"$"], 1)?;
            self.header(b'$', len)?;
        }
        let is_last = part.text(root, |piece| self.0.write_all(piece))?;
        self.0.write_all(if is_last { b"\r\n" } else { b"" })?;
        Ok(is_last)
    }

    fn filter(&mut self, key: &[u8], filter: &Bloom, part: &mut Part) -> io::Result<bool> {
        let mut load = |cursor: i64, chunk: &[u8]| {
            self.command(&[b"BF.LOADCHUNK", key, &number(cursor), chunk])
                .map(|()| chunk.len())
        };
        if part.is_first() {
            load(Bloom::FIRST_CURSOR, &filter.header())?;
            part.index = Bloom::FIRST_CURSOR as u128;
        }
        let chunks = filter.chunks(part.index as i64, part.bytes());
        part.items(
            chunks.map(|chunk| (chunk.0 as u128, chunk)),
            |(cursor, chunk)| load(cursor, chunk),
        )
    }

    fn hash(&mut self, key: &[u8], hash: &Hash, part: &mut Part) -> io::Result<bool> {
        let mut timed = Vec::new();
        let is_last = self.batched(&[b"HSET", key], |add| {
            part.members(hash, |field| {
                let bytes = add(&[&field.name, &field.value]);
                timed.extend(field.deadline.map(|deadline| (field.name, deadline)));
                bytes
            })
        })?;
        for (name, deadline) in timed {
            self.command(&[
                b"HPEXPIREAT",
                key,
                &number(deadline.0),
                b"FIELDS",
                b"1",
                &name,
            ])?;
        }
        Ok(is_last)
    }

    fn array(&mut self, key: &[u8], array: &Array, part: &mut Part) -> io::Result<bool> {
        let rest = array
            .range(part.index as u64..=u64::MAX)
            .map(|element| (u128::from(element.0) + 1, element));
        let is_last = self.batched(&[b"ARMSET", key], |add| {
            part.items(rest, |(index, value)| {
                add(&[itoa::Buffer::new().format(index).as_bytes(), &value])
            })
        })?;
        if is_last && array.cursor > 0 {
            self.command(&[
                b"ARSEEK",
                key,
                itoa::Buffer::new().format(array.cursor).as_bytes(),
            ])?;
        }
        Ok(is_last)
    }
}
