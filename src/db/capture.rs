//! Keeping a database as it was at one moment, while it goes on changing.
//!
//! Beginning a capture moves the database to the next epoch, which makes every entry *unsaved*. An
//! entry is stamped with the new epoch when the walk has written it, or when it is about to change and
//! a copy has been kept. New entries are born stamped. So each key of that moment is written exactly
//! once, wherever the table has moved it; the walk goes round until no unsaved entry is left.
//!
//! Each table has an epoch of its own, so a capture of some slots leaves the others alone.
//!
//! An abandoned capture goes on stamping, since epochs come round again after four.

use std::collections::VecDeque;
use std::io;

use super::{Db, Entry, KeyHash, Note, Position};
use crate::slot::{HashSlot, SlotSet};

/// How many captures in a row may begin before every entry has been stamped.
const MAX_UNFINISHED: u8 = 3;

/// From what size a value is written in parts where it lies, and no longer copied.
#[derive(Clone, Copy)]
pub struct Grain {
    pub bytes: usize,
    pub elements: usize,
}

impl Grain {
    /// Smaller values are copied, or written, in some tens of microseconds.
    pub const USUAL: Self = Self {
        bytes: 32 << 10,
        elements: 128,
    };

    #[inline]
    pub fn is_large(self, entry: &Entry) -> bool {
        entry.value().is_some_and(|value| {
            value.free_effort() >= self.elements || value.memory_usage() >= self.bytes
        })
    }
}

/// What becomes of a value that is about to change.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    Kept,
    /// The snapshot may take it, where it would otherwise copy it.
    Dropped,
}

/// The large value that is being written.
enum Current {
    /// It is still in the database, unchanged, under this key.
    InPlace(Vec<u8>),
    Detached(Entry),
}

pub(super) struct Capture {
    /// The database's number and its keys, in all and with deadlines, at the moment.
    number: usize,
    sizes: (usize, usize),
    grain: Grain,
    may_have_large_values: bool,
    is_abandoned: bool,
    unfinished: u8,
    unsaved: usize,
    next_slot: HashSlot,
    next_bucket: usize,
    /// What keys were before they changed, with their sizes.
    copies: VecDeque<(Entry, usize)>,
    copied_bytes: usize,
    /// Large values to write next: those that the walk has met, and before them those that are waited for.
    wanted: VecDeque<Vec<u8>>,
    current: Option<Current>,
}

impl Note {
    #[inline]
    fn stamp(&mut self, unsaved: &mut Entry) {
        unsaved.set_epoch(self.epoch);
        self.unsaved -= 1;
    }
}

/// What a step leaves.
pub enum Step {
    /// A value is partly written, so nothing else may be until it is whole.
    MidValue,
    /// With a large value that is no longer needed, to be freed.
    Between(Option<Entry>),
}

impl Db {
    /// Of all keys, or of some slots. Returns what an earlier capture still held, to be freed.
    pub fn begin_capture(
        &mut self,
        number: usize,
        grain: Grain,
        only: Option<&SlotSet>,
    ) -> impl Send + use<> {
        let garbage = self.abandon_capture();
        while self
            .capture
            .as_ref()
            .is_some_and(|earlier| earlier.unfinished == MAX_UNFINISHED || only.is_some())
        {
            self.sweep();
        }
        let unfinished = self.capture.take().map_or(0, |earlier| earlier.unfinished) + 1;
        let (first, mut sizes) = (HashSlot::wrapping(0), (0, 0));
        for (slot, part) in self.entries.parts_mut(first) {
            if only.is_none_or(|slots| slots.contains(slot)) {
                (part.note.epoch, part.note.unsaved) = ((part.note.epoch + 1) % 4, part.len());
                sizes = (sizes.0 + part.len(), sizes.1 + part.volatile_len());
            }
        }
        self.capture = (sizes.0 > 0).then(|| {
            Box::new(Capture {
                number,
                sizes,
                grain,
                may_have_large_values: self.sizes.reaches(grain.bytes, grain.elements),
                is_abandoned: false,
                unfinished,
                unsaved: sizes.0,
                next_slot: first,
                next_bucket: 0,
                copies: VecDeque::new(),
                copied_bytes: 0,
                wanted: VecDeque::new(),
                current: None,
            })
        });
        garbage
    }

    /// Gives a database that was split off this one its part of the capture.
    pub(super) fn share_capture(&mut self, other: &mut Self) {
        let unsaved = other
            .entries
            .parts()
            .map(|(_, part)| part.note.unsaved)
            .sum();
        let Some(capture) = self.capture.as_mut().filter(|_| unsaved > 0) else {
            return;
        };
        capture.unsaved -= unsaved;
        if capture.is_abandoned {
            return;
        }
        let has_left = |current: &mut Current| matches!(current, Current::InPlace(key) if other.entries.get(key).is_some());
        other.capture = Some(Box::new(Capture {
            unsaved,
            current: capture.current.take_if(has_left),
            copies: VecDeque::new(),
            copied_bytes: 0,
            wanted: VecDeque::new(),
            ..**capture
        }));
    }

    /// From here on it needs only [`Db::sweep`]. Returns what it held, to be freed.
    pub fn abandon_capture(&mut self) -> impl Send + use<> {
        self.capture.as_mut().map(|capture| {
            (
                capture.is_abandoned,
                capture.copied_bytes,
                capture.may_have_large_values,
            ) = (true, 0, false);
            capture.wanted.clear();
            (std::mem::take(&mut capture.copies), capture.current.take())
        })
    }

    /// For a database that no snapshot will be taken of again, and so needs no sweep.
    pub fn forget_capture(&mut self) -> impl Send + use<> {
        self.capture.take()
    }

    /// One step of an abandoned capture.
    pub fn sweep(&mut self) {
        _ = self.capture_step(|_, _| Ok(true));
    }

    #[inline(never)]
    pub(super) fn preserve(&mut self, position: Position, fate: Fate) {
        let (entry, note) = self.entries.noted_at_mut(position);
        let Some(capture) = self
            .capture
            .as_mut()
            .filter(|_| entry.epoch() != note.epoch)
        else {
            return;
        };
        note.stamp(entry);
        capture.unsaved -= 1;
        if capture.is_abandoned {
            return;
        }
        let copy = match fate == Fate::Dropped && capture.grain.is_large(entry) {
            true => entry.hollow_out(),
            false => entry.copied_as(entry.key()),
        };
        match &capture.current {
            Some(Current::InPlace(key)) if key == entry.key() => {
                capture.current = Some(Current::Detached(copy))
            }
            _ => {
                let bytes = copy.heap_bytes();
                capture.copied_bytes += bytes;
                capture.copies.push_back((copy, bytes));
            }
        }
    }

    /// While it is being captured: its number at the moment, and its keys then, in all and with deadlines.
    pub fn captured_as(&self) -> Option<(usize, (usize, usize))> {
        self.capture
            .as_ref()
            .map(|capture| (capture.number, capture.sizes))
    }

    /// The keys that the capture has yet to write.
    pub fn unwritten_keys(&self) -> usize {
        self.capture
            .as_ref()
            .map_or(0, |capture| capture.unsaved + capture.copies.len())
    }

    /// Memory that only the capture keeps in use.
    pub fn captured_bytes(&self) -> usize {
        self.capture
            .as_ref()
            .map_or(0, |capture| match &capture.current {
                Some(Current::Detached(entry)) => capture.copied_bytes + entry.heap_bytes(),
                _ => capture.copied_bytes,
            })
    }

    /// Whether the capture has something to write that takes memory, or that someone may wait for.
    pub fn capture_is_pressing(&self) -> bool {
        self.capture
            .as_ref()
            .is_some_and(|capture| !capture.copies.is_empty() || !capture.wanted.is_empty())
    }

    pub fn is_mid_value(&self) -> bool {
        self.capture
            .as_ref()
            .is_some_and(|capture| capture.current.is_some())
    }

    pub fn may_have_large_unsaved_values(&self) -> bool {
        self.capture
            .as_ref()
            .is_some_and(|capture| capture.may_have_large_values)
    }

    pub fn is_unsaved(&self, position: Position) -> bool {
        let (entry, note) = self.entries.noted_at(position);
        self.capture
            .as_ref()
            .is_some_and(|capture| !capture.is_abandoned)
            && entry.epoch() != note.epoch
    }

    /// Whether changing the value in place would first copy a large one.
    pub fn is_held_by_snapshot(&self, position: Position) -> bool {
        self.is_unsaved(position)
            && self
                .capture
                .as_ref()
                .is_some_and(|capture| capture.grain.is_large(self.entries.at(position)))
    }

    /// Has a value that is held written next.
    pub fn hurry_snapshot(&mut self, position: Position) {
        let key = self.entries.at(position).key();
        if let Some(capture) = &mut self.capture
            && !capture.wanted.iter().any(|wanted| wanted == key)
        {
            capture.wanted.push_front(key.to_vec());
        }
    }

    /// Writes a few small entries, or a part of a large one. `write` is told whether the entry is
    /// large, and returns whether it is now written whole. The capture ends with its last entry.
    pub fn capture_step(
        &mut self,
        mut write: impl FnMut(&Entry, bool) -> io::Result<bool>,
    ) -> io::Result<Step> {
        const COPIES_PER_STEP: usize = 8;
        let Some(capture) = &mut self.capture else {
            return Ok(Step::Between(None));
        };
        let mut garbage = None;
        if let Some(current) = &capture.current {
            match current {
                Current::Detached(entry) if !write(entry, true)? => {}
                Current::Detached(_) => {
                    if let Some(Current::Detached(entry)) = capture.current.take() {
                        garbage = Some(entry);
                    }
                }
                Current::InPlace(key) => {
                    let (position, _) = self
                        .entries
                        .find(KeyHash::of(key), key)
                        .expect("a change detaches it");
                    let (entry, note) = self.entries.noted_at_mut(position);
                    if write(entry, true)? {
                        note.stamp(entry);
                        (capture.unsaved, capture.current) = (capture.unsaved - 1, None);
                    }
                }
            }
        } else if !capture.copies.is_empty() {
            for _ in 0..COPIES_PER_STEP {
                let Some((entry, bytes)) = capture.copies.pop_front() else {
                    break;
                };
                capture.copied_bytes -= bytes;
                if capture.grain.is_large(&entry) {
                    capture.current = Some(Current::Detached(entry));
                    break;
                }
                write(&entry, false)?;
            }
        } else if let Some(key) = capture.wanted.pop_front() {
            let is_unsaved = self.entries.part_for(&key).is_some_and(|part| {
                part.get(&key)
                    .is_some_and(|entry| entry.epoch() != part.note.epoch)
            });
            capture.current = is_unsaved.then_some(Current::InPlace(key));
        } else if capture.unsaved > 0 {
            let (slot, part) = self
                .entries
                .parts_mut(capture.next_slot)
                .find(|(_, part)| part.note.unsaved > 0)
                .expect("the walk leaves no table before it is saved");
            // A bucket that was merged into one behind the walk is met on the next round.
            let bucket =
                match slot == capture.next_slot && capture.next_bucket < part.bucket_count() {
                    true => capture.next_bucket,
                    false => 0,
                };
            (capture.next_slot, capture.next_bucket) = (slot, bucket + 1);
            part.try_visit_bucket(bucket, |entry, note| {
                if entry.epoch() == note.epoch {
                    return Ok(());
                }
                if !capture.is_abandoned && capture.grain.is_large(entry) {
                    capture.wanted.push_back(entry.key().to_vec());
                    return Ok(());
                }
                note.stamp(entry);
                capture.unsaved -= 1;
                write(entry, false).map(drop)
            })?;
        }
        if capture.current.is_some() {
            return Ok(Step::MidValue);
        }
        self.capture
            .take_if(|capture| capture.unsaved == 0 && capture.copies.is_empty());
        Ok(Step::Between(garbage))
    }
}
