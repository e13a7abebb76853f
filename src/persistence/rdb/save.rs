//! Writes a snapshot.

use std::io::{self, Write};

use super::encode::Encoder;
use super::format::{self, Dialect, opcode};
use super::version::Version;
use super::write_value::write_part;
use crate::config::Compatibility;
use crate::db::{AccessPolicy, Db, Entry, Layout};
use crate::persistence::{Part, Snapshot, Writer};
use crate::sys::Steady;

#[derive(Clone, Copy)]
pub struct SaveOptions<'a> {
    /// Names and values for the head of the file, such as `ctime` and `repl-id`.
    pub aux: &'a [(&'a str, String)],
    pub compress: bool,
    pub checksum: bool,
    pub dialect: Dialect,
    pub compatibility: Compatibility,
    /// Records each key's idle time or frequency, as of this time.
    pub access: Option<(AccessPolicy, Steady)>,
}

/// Writes in large blocks, so `out` needs no buffer. `after_key` is called once a key.
pub fn save(
    out: impl Write,
    snapshot: Snapshot,
    options: SaveOptions,
    after_key: impl FnMut(),
) -> io::Result<()> {
    snapshot.write_all(RdbWriter::begin(out, snapshot, options)?, after_key)
}

pub struct RdbWriter<'a> {
    to: Encoder<'a>,
    version: Version,
    checksum: bool,
    access: Option<(AccessPolicy, Steady)>,
    /// The records that tell the size of each slot, until they are written.
    slot_sizes: Vec<[usize; 3]>,
}

impl<'a> RdbWriter<'a> {
    /// Writes all that comes before the keys.
    pub fn begin(
        out: impl Write + 'a,
        snapshot: Snapshot,
        options: SaveOptions,
    ) -> io::Result<Self> {
        let mut to = Encoder::new(out, options.compress);
        let version = Version::of(snapshot.dbs, options.dialect, options.compatibility);
        let header = match version.number {
            number @ format::VALKEY => format!("VALKEY{number:03}"),
            number => format!("REDIS{number:04}"),
        };
        to.raw(header.as_bytes())?;
        for (name, value) in options.aux {
            to.byte(opcode::AUX);
            to.string(name.as_bytes())?;
            to.string(value.as_bytes())?;
        }
        write_functions(&mut to, snapshot.functions)?;
        let has_slots = |db: &&Db| db.layout() != Layout::Whole && version.tells_slot_sizes();
        let slots = snapshot
            .dbs
            .iter()
            .filter(has_slots)
            .flat_map(|db| db.entries().parts());
        Ok(Self {
            to,
            version,
            checksum: options.checksum,
            access: options.access,
            slot_sizes: slots
                .map(|(slot, part)| [slot.index(), part.len(), part.volatile_len()])
                .collect(),
        })
    }
}

impl Writer for RdbWriter<'_> {
    fn select(&mut self, db: usize, sizes: Option<(usize, usize)>) -> io::Result<()> {
        self.to.byte(opcode::SELECT_DB);
        self.to.count(db);
        if let Some((keys, volatile_keys)) = sizes {
            self.to.byte(opcode::RESIZE_DB);
            self.to.count(keys);
            self.to.count(volatile_keys);
        }
        // They only let a reader make room, so they need not stand next to their keys.
        for record in std::mem::take(&mut self.slot_sizes) {
            self.to.byte(opcode::SLOT_INFO);
            record.into_iter().for_each(|number| self.to.count(number));
        }
        Ok(())
    }

    #[inline]
    fn write(&mut self, entry: &Entry, part: &mut Part) -> io::Result<bool> {
        let content = entry.content();
        if part.is_first() {
            part.tag = self.version.tag_of(&content);
            write_head(&mut self.to, entry, part.tag, self.access)?;
        }
        let is_last = write_part(&mut self.to, &content, part.tag, part);
        part.end(is_last)
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.to.byte(opcode::END);
        self.to.finish(self.checksum)
    }
}

pub(super) fn write_functions(to: &mut Encoder, functions: &[&[u8]]) -> io::Result<()> {
    functions.iter().try_for_each(|source| {
        to.byte(opcode::FUNCTION);
        to.string(source)
    })
}

#[inline]
fn write_head(
    to: &mut Encoder,
    entry: &Entry,
    tag: u8,
    access: Option<(AccessPolicy, Steady)>,
) -> io::Result<()> {
    if let Some(deadline) = entry.deadline() {
        to.byte(opcode::DEADLINE_MS);
        to.time(deadline);
    }
    match access {
        None => {}
        Some((policy @ AccessPolicy::Recency, now)) => {
            to.byte(opcode::IDLE);
            to.length(entry.access().as_of(now, policy).idle_seconds(now));
        }
        Some((policy @ AccessPolicy::Frequency { decay_minutes, .. }, now)) => {
            to.array([
                opcode::FREQUENCY,
                entry
                    .access()
                    .as_of(now, policy)
                    .frequency(now, decay_minutes),
            ]);
        }
    }
    to.byte(tag);
    to.string(entry.key())
}
