//! The walk that shows every block of a database to a [`Mover`]. It changes no key.

use super::{Db, KeyHash};
use crate::collections::mover::{Compact, Cursor, Mover};

/// Where the walk stands. It may go on in a database that has changed in any way.
#[derive(Default)]
pub struct Compaction {
    /// Part 0 is the entries, and the next two are the side tables.
    tables: Cursor,
    /// Values that one step could not finish, by key.
    unfinished: Vec<(Vec<u8>, Cursor)>,
    pub keys_moved: u64,
    pub keys_left: u64,
}

impl Db {
    /// Takes one step. Returns whether that was the end.
    pub fn compact(&mut self, walk: &mut Compaction, mover: &mut Mover) -> bool {
        if let Some((key, cursor)) = walk.unfinished.last_mut() {
            let value = self
                .entries
                .find_mut(KeyHash::of(key), key)
                .and_then(|(_, entry)| entry.value_mut());
            if value.is_none_or(|value| value.compact(cursor, mover)) {
                walk.unfinished.pop();
            }
            return false;
        }
        let from = walk.tables.index as usize;
        if walk.tables.part == 2 {
            return walk.tables.advance(self.notable_streams.compact(
                from,
                mover,
                |name, mover| name.0.compact(mover),
            ));
        }
        if walk.tables.part == 1 {
            walk.tables.advance(
                self.field_alarms
                    .compact(from, mover, |alarm, mover| alarm.0.compact(mover)),
            );
            return false;
        }
        let seen_before = mover.seen();
        let next = self.entries.compact(from, mover, |entry, mover| {
            /// Values that would take a step past this many blocks wait for steps of their own.
            const BLOCKS_PER_STEP: u64 = 128;
            let (moved_before, mut cursor) = (mover.moved, Cursor::default());
            entry.compact(mover);
            let has_time = mover.seen() - seen_before < BLOCKS_PER_STEP;
            if entry
                .value_mut()
                .is_some_and(|value| !(has_time && value.compact(&mut cursor, mover)))
            {
                walk.unfinished.push((entry.key().to_vec(), cursor));
            }
            *if mover.moved > moved_before {
                &mut walk.keys_moved
            } else {
                &mut walk.keys_left
            } += 1;
        });
        walk.tables.advance(next);
        false
    }
}
