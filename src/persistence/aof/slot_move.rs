//! Writes the commands that give another node the keys of some slots, in an atomic slot migration.
//!
//! No command is large unless one element or JSON document is, so the other node never stalls on one.

use std::io::{self, Write};

use super::rewrite::{Batch, CommandWriter, number};
use crate::db::{Content, Entry, Grain};
use crate::persistence::rdb::{self, Dialect};
use crate::persistence::{Part, Snapshot, Writer};
use crate::slot::{HashSlot, SlotSet};

/// A longer string goes in pieces, and a longer one than the second figure by itself.
const WHOLE_STRING_BYTES: usize = 256 << 10;
const GATHERED_STRING_BYTES: usize = 1 << 10;

/// Writes it all in one go. `after_key` is called once a key and, if it `is_slow`, only when that has been sent.
pub fn move_slots(
    out: impl Write,
    snapshot: Snapshot,
    slots: &SlotSet,
    is_slow: bool,
    mut after_key: impl FnMut(),
) -> io::Result<()> {
    let mut writer = SlotMoveWriter::begin(out, snapshot, slots)?;
    let entries = snapshot
        .dbs
        .iter()
        .flat_map(|db| slots.iter().flat_map(|slot| db.entries_in_slot(slot)));
    for entry in entries.filter(|entry| snapshot.cutoff.is_none_or(|now| !entry.is_expired(now))) {
        let mut part = if Grain::USUAL.is_large(entry) {
            Part::of(Grain::USUAL.bytes)
        } else {
            Part::whole()
        };
        while !writer.write(entry, &mut part)? {}
        if is_slow {
            writer.pause()?;
        }
        after_key();
    }
    Box::new(writer).finish()
}

pub struct SlotMoveWriter<'a> {
    to: CommandWriter<'a>,
    /// Strings of the present slot that wait for their MSET.
    strings: Batch,
    slot: Option<HashSlot>,
    /// The keys of each slot that is yet to begin, in all and with deadlines.
    sizes: Vec<(HashSlot, Option<(usize, usize)>)>,
}

impl<'a> SlotMoveWriter<'a> {
    /// Writes all that comes before the keys.
    pub fn begin(
        mut out: impl Write + 'a,
        snapshot: Snapshot,
        slots: &SlotSet,
    ) -> io::Result<Self> {
        out.write_all(b"+SLOTSSNAPSHOT\r\n")?;
        let mut to = CommandWriter::begin(
            out,
            Snapshot {
                functions: &[],
                ..snapshot
            },
        )?;
        let functions = rdb::dump_functions(snapshot.functions, false);
        to.command(&[b"FUNCTION", b"RESTORE", &functions, b"REPLACE"])?;
        let parts = snapshot.dbs.iter().flat_map(|db| db.entries().parts());
        let moved = parts.filter(|&(slot, _)| slots.contains(slot));
        Ok(Self {
            to,
            strings: Batch::default(),
            slot: None,
            sizes: moved
                .map(|(slot, part)| (slot, Some((part.len(), part.volatile_len()))))
                .collect(),
        })
    }

    fn flush_strings(&mut self) -> io::Result<()> {
        self.to.flush_batch(&mut self.strings, &[b"MSET"])
    }

    fn enter(&mut self, slot: HashSlot) -> io::Result<()> {
        if self.slot.replace(slot) == Some(slot) {
            return Ok(());
        }
        self.flush_strings()?;
        let found = self.sizes.binary_search_by_key(&slot, |&(slot, _)| slot);
        let Some((keys, volatile)) = found.ok().and_then(|index| self.sizes[index].1.take()) else {
            return Ok(());
        };
        let sizes = format!("{slot}:{keys}:{volatile}");
        self.to.command(&[
            b"CLUSTER",
            b"SYNCSLOTS",
            b"CONF",
            b"SLOT-INFO",
            sizes.as_bytes(),
        ])
    }

    fn long_string(&mut self, entry: &Entry, string: &[u8], part: &mut Part) -> io::Result<bool> {
        let mut set_range = |at: usize, piece| {
            self.to
                .command(&[b"SETRANGE", entry.key(), &number(at as i64), piece])
        };
        // Its end comes first, so that it is allocated once.
        if part.is_first() {
            set_range(string.len() - 1, &string[string.len() - 1..])?;
        }
        let at = part.index as usize;
        let (piece, is_last) = part.piece(string);
        set_range(at, piece)?;
        if let (true, Some(deadline)) = (is_last, entry.deadline()) {
            self.to
                .command(&[b"PEXPIREAT", entry.key(), &number(deadline.0)])?;
        }
        part.end(Ok(is_last))
    }
}

impl Writer for SlotMoveWriter<'_> {
    fn select(&mut self, _: usize, _: Option<(usize, usize)>) -> io::Result<()> {
        Ok(())
    }

    fn write(&mut self, entry: &Entry, part: &mut Part) -> io::Result<bool> {
        let key = entry.key();
        if part.is_first() {
            self.enter(HashSlot::of(key))?;
        }
        match (entry.content(), entry.deadline()) {
            (Content::Bytes(string), _) if string.len() > WHOLE_STRING_BYTES => {
                return self.long_string(entry, string, part);
            }
            (Content::Bytes(string), None) if string.len() <= GATHERED_STRING_BYTES => {
                self.to
                    .gather(&mut self.strings, &[b"MSET"], &[key, string])?;
            }
            (Content::Bytes(string), None) => self.to.command(&[b"SET", key, string])?,
            (Content::Bytes(string), Some(deadline)) => {
                self.to
                    .command(&[b"SET", key, string, b"PXAT", &number(deadline.0)])?
            }
            (content, deadline) if part.is_whole() => {
                let (deadline, payload) = (
                    number(deadline.map_or(0, |deadline| deadline.0)),
                    rdb::dump(content, false, Dialect::Redis),
                );
                self.to
                    .command(&[b"RESTORE", key, &deadline, &payload, b"ABSTTL"])?;
            }
            _ => {
                // A document's one command may be left open between two parts, and nothing may come into that.
                self.flush_strings()?;
                return self.to.write(entry, part);
            }
        }
        Ok(true)
    }

    fn pause(&mut self) -> io::Result<()> {
        self.flush_strings()?;
        self.to.flush()
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.flush_strings()?;
        self.to
            .command(&[b"CLUSTER", b"SYNCSLOTS", b"SNAPSHOT-EOF"])?;
        self.to.flush()
    }
}
