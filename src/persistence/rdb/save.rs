//! Writes a snapshot.

use std::io::{self, Write};

use super::encode::Encoder;
use super::format::{self, Dialect, opcode};
use super::write_value::{tag_of, version_of, write_value};
use crate::db::{AccessPolicy, Db, Entry};
use crate::sys::UnixMs;
use crate::value::Kind;

/// What goes into a snapshot or a rewritten append-only file.
#[derive(Clone, Copy)]
pub struct Snapshot<'a> {
    pub dbs: &'a [Db],
    /// The source code of each function library.
    pub functions: &'a [&'a [u8]],
    /// Keys already expired at this time are left out.
    pub cutoff: Option<UnixMs>,
}

impl<'a> Snapshot<'a> {
    /// Each database that has keys, with its index.
    pub(in crate::persistence) fn filled_dbs(self) -> impl Iterator<Item = (usize, &'a Db)> {
        self.dbs.iter().enumerate().filter(|(_, db)| !db.is_empty())
    }

    pub(in crate::persistence) fn entries_of(self, db: &Db) -> impl Iterator<Item = &Entry> {
        db.entries()
            .iter()
            .filter(move |entry| self.cutoff.is_none_or(|now| !entry.is_expired(now)))
    }

    /// The lowest version that holds the data, and its dialect: Redis's if there is data that Valkey lacks.
    fn version(self, wanted: Dialect) -> (u16, Dialect) {
        let has = |db: &Db, kind| db.sizes().of_kind(kind).next().is_some();
        let may_need_more = |db: &&Db| {
            db.hashes_with_deadlines() > 0 || has(db, Kind::Stream) || has(db, Kind::Array)
        };
        let entries = self
            .dbs
            .iter()
            .filter(may_need_more)
            .flat_map(|db| self.entries_of(db));
        let versions = entries.map(|entry| version_of(tag_of(&entry.content(), Dialect::Redis)));
        match (versions.max().unwrap_or(format::LOWEST_WRITTEN), wanted) {
            (format::FIRST_WITH_FIELD_DEADLINES, Dialect::Valkey) => {
                (format::VALKEY, Dialect::Valkey)
            }
            (version, _) => (version, Dialect::Redis),
        }
    }
}

#[derive(Clone, Copy)]
pub struct SaveOptions<'a> {
    /// Names and values for the head of the file, such as `ctime` and `repl-id`.
    pub aux: &'a [(&'a str, String)],
    pub compress: bool,
    pub checksum: bool,
    pub dialect: Dialect,
    /// Records each key's idle time or frequency, as of this time.
    pub access: Option<(AccessPolicy, UnixMs)>,
}

/// Writes in large blocks, so `out` needs no buffer. `after_key` is called once a key.
pub fn save(
    mut out: impl Write,
    snapshot: Snapshot,
    options: SaveOptions,
    mut after_key: impl FnMut(),
) -> io::Result<()> {
    let mut to = Encoder::new(&mut out, options.compress);
    let (version, dialect) = snapshot.version(options.dialect);
    let options = SaveOptions { dialect, ..options };
    let header = match version {
        version @ format::VALKEY => format!("VALKEY{version:03}"),
        version => format!("REDIS{version:04}"),
    };
    to.raw(header.as_bytes())?;
    for (name, value) in options.aux {
        to.byte(opcode::AUX);
        to.string(name.as_bytes())?;
        to.string(value.as_bytes())?;
    }
    write_functions(&mut to, snapshot.functions)?;
    for (index, db) in snapshot.filled_dbs() {
        to.byte(opcode::SELECT_DB);
        to.count(index);
        to.byte(opcode::RESIZE_DB);
        to.count(db.len());
        to.count(db.entries().volatile_len());
        snapshot
            .entries_of(db)
            .try_for_each(|entry| write_entry(&mut to, entry, &options).map(|()| after_key()))?;
    }
    to.byte(opcode::END);
    to.finish(options.checksum)
}

pub(super) fn write_functions(to: &mut Encoder, functions: &[&[u8]]) -> io::Result<()> {
    functions.iter().try_for_each(|source| {
        to.byte(opcode::FUNCTION);
        to.string(source)
    })
}

#[inline]
fn write_entry(to: &mut Encoder, entry: &Entry, options: &SaveOptions) -> io::Result<()> {
    if let Some(deadline) = entry.deadline() {
        to.byte(opcode::DEADLINE_MS);
        to.time(deadline);
    }
    match options.access {
        None => {}
        Some((AccessPolicy::Recency, now)) => {
            to.byte(opcode::IDLE);
            to.length(entry.access().idle_seconds(now));
        }
        Some((AccessPolicy::Frequency { decay_minutes, .. }, now)) => {
            to.array([
                opcode::FREQUENCY,
                entry.access().frequency(now, decay_minutes),
            ]);
        }
    }
    let content = entry.content();
    let tag = tag_of(&content, options.dialect);
    to.byte(tag);
    to.string(entry.key())?;
    write_value(to, &content, tag)
}
