//! The keyspace as it was when a snapshot without fork began, and who must wait for that snapshot.

use std::io;

use super::{Freeing, Keyspace};
use crate::db::{Db, Entry, Grain, KeyHash, Step};
use crate::server::env::Slice;
use crate::slot::SlotSet;

#[derive(Default)]
pub struct Captures {
    is_running: bool,
    /// Databases have entries that an abandoned snapshot did not stamp.
    needs_sweep: bool,
    /// Databases that were flushed or replaced, with their sizes, until they are written.
    retired: Vec<(Db, usize)>,
    /// Where the last step was taken, among [`Keyspace::captured_dbs`].
    last: usize,
    may_have_large_values: bool,
    /// Bytes on their way to the disk.
    queued_bytes: usize,
    /// The disk is behind, and no more copies are to be made until it catches up.
    is_backlogged: bool,
}

/// The capture of one database, for one step.
pub struct Captured {
    pub number: usize,
    /// Its keys, in all and with deadlines.
    pub sizes: (usize, usize),
}

impl Keyspace {
    /// Of all keys, or of some slots.
    pub fn begin_capture(&mut self, grain: Grain, only: Option<&SlotSet>) {
        self.abandon_capture();
        for (number, db) in self.dbs.iter_mut().enumerate() {
            drop(db.begin_capture(number, grain, only));
        }
        let may_have_large_values = self.dbs.iter().any(Db::may_have_large_unsaved_values);
        self.captures = Captures {
            is_running: true,
            may_have_large_values,
            ..Captures::default()
        };
    }

    /// Does nothing after a capture that was written to its end.
    pub fn abandon_capture(&mut self) {
        if !self.captures.is_running {
            return;
        }
        let mut needs_sweep = false;
        for db in self.dbs.iter_mut().filter(|db| db.captured_as().is_some()) {
            needs_sweep = true;
            self.freer.discard_quietly(db.abandon_capture());
        }
        for walk in &mut self.trimming.walks {
            self.freer.discard_quietly(walk.db.forget_capture());
        }
        let retired = std::mem::replace(
            &mut self.captures,
            Captures {
                needs_sweep,
                ..Captures::default()
            },
        )
        .retired;
        retired
            .into_iter()
            .for_each(|(db, _)| self.freer.discard_database(db, Freeing::Lazy));
    }

    #[inline]
    pub fn is_capturing(&self) -> bool {
        self.captures.is_running
    }

    #[inline]
    pub fn needs_sweep(&self) -> bool {
        self.captures.needs_sweep
    }

    /// The job that follows an abandoned snapshot.
    pub fn sweep(&mut self, slice: &Slice) {
        const STEPS_PER_CLOCK_READING: usize = 16;
        for db in &mut self.dbs {
            while db.captured_as().is_some() {
                (0..STEPS_PER_CLOCK_READING).for_each(|_| db.sweep());
                if slice.is_over() {
                    return;
                }
            }
        }
        self.captures.needs_sweep = false;
    }

    /// Frees a database that has left the keyspace, unless the snapshot still needs it.
    pub(super) fn retire(&mut self, db: Db, freeing: Freeing) {
        const SAMPLES: usize = 64;
        if !self.captures.is_running || db.captured_as().is_none() {
            return self.freer.discard_database(db, freeing);
        }
        let sampled: usize = db
            .entries()
            .iter()
            .take(SAMPLES)
            .map(Entry::heap_bytes)
            .sum();
        let bytes = sampled / db.len().clamp(1, SAMPLES) * db.len() + db.entries().overhead_bytes();
        self.captures.retired.push((db, bytes));
    }

    fn captured_dbs(&self) -> impl Iterator<Item = &Db> + Clone {
        self.dbs
            .iter()
            .chain(self.captures.retired.iter().map(|(db, _)| db))
            .chain(self.trimming.walks.iter().map(|walk| &walk.db))
    }

    /// Chooses the database for the next steps: one in the middle of a value, else one with copies
    /// to be rid of, else any. `None` when all is written.
    pub fn next_capture(&mut self) -> Option<Captured> {
        for (db, _) in self
            .captures
            .retired
            .extract_if(.., |(db, _)| db.captured_as().is_none())
        {
            self.freer.discard_database(db, Freeing::Lazy);
        }
        let tests: [fn(&Db) -> bool; 3] = [Db::is_mid_value, Db::capture_is_pressing, |db| {
            db.captured_as().is_some()
        }];
        let (index, db) = tests
            .iter()
            .find_map(|test| self.captured_dbs().enumerate().find(|(_, db)| test(db)))?;
        let (number, sizes) = db.captured_as()?;
        self.captures.last = index;
        Some(Captured { number, sizes })
    }

    /// One step in the database that [`Keyspace::next_capture`] chose, with no change since. Returns
    /// whether the next must, or may as well, be taken there too.
    #[inline]
    pub fn capture_step(
        &mut self,
        write: impl FnMut(&Entry, bool) -> io::Result<bool>,
    ) -> io::Result<bool> {
        let db = match self.captures.last.checked_sub(self.dbs.len()) {
            None => &mut self.dbs[self.captures.last],
            Some(index) => match index.checked_sub(self.captures.retired.len()) {
                None => &mut self.captures.retired[index].0,
                Some(index) => &mut self.trimming.walks[index].db,
            },
        };
        let was_pressing = db.capture_is_pressing() || db.is_mid_value();
        Ok(match db.capture_step(write)? {
            Step::MidValue => true,
            Step::Between(garbage) => {
                garbage
                    .into_iter()
                    .for_each(|entry| self.freer.discard(entry, Freeing::Lazy));
                db.captured_as().is_some() && (db.capture_is_pressing() || !was_pressing)
            }
        })
    }

    pub fn unwritten_keys(&self) -> u64 {
        self.captured_dbs()
            .map(|db| db.unwritten_keys() as u64)
            .sum()
    }

    /// The copies of keys that changed before they were written.
    pub fn copied_bytes(&self) -> u64 {
        self.captured_dbs()
            .map(|db| db.captured_bytes() as u64)
            .sum()
    }

    /// Memory that only the snapshot keeps in use, and that no eviction would free.
    pub fn bytes_held_for_snapshot(&self) -> u64 {
        if !self.captures.is_running {
            return 0;
        }
        let retired: usize = self.captures.retired.iter().map(|(_, bytes)| bytes).sum();
        self.copied_bytes() + (retired + self.captures.queued_bytes) as u64
    }

    /// Returns whether it was backlogged before.
    pub fn note_snapshot_queue(&mut self, queued_bytes: usize, is_backlogged: bool) -> bool {
        self.captures.queued_bytes = queued_bytes;
        std::mem::replace(
            &mut self.captures.is_backlogged,
            is_backlogged && self.captures.is_running,
        )
    }

    /// Whether [`Keyspace::must_wait_for_snapshot`] is worth asking.
    #[inline]
    pub fn may_hold_up_writers(&self) -> bool {
        self.captures.may_have_large_values || self.captures.is_backlogged
    }

    /// Whether a write to this key should let the snapshot go first. If its value is to be `dropped`,
    /// the snapshot can simply take a large one.
    pub fn must_wait_for_snapshot(&mut self, db: usize, key: &[u8], dropped: bool) -> bool {
        let db = &mut self.dbs[db];
        let Some((position, _)) = db.entries().find(KeyHash::of(key), key) else {
            return false;
        };
        if !db.is_held_by_snapshot(position) {
            return self.captures.is_backlogged && db.is_unsaved(position);
        }
        if !dropped {
            db.hurry_snapshot(position);
        }
        !dropped
    }
}
