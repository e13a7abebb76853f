//! A database in cluster mode: what concerns single slots, at the cost of those slots alone.

use std::sync::Arc;

use super::{Db, Entry};
use crate::collections::slotted::SlottedTable;
use crate::config::Config;
use crate::slot::{HashSlot, SlotSet};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Layout {
    #[default]
    Whole,
    BySlot,
    /// Each change also counts what it does to its slot's memory.
    BySlotMeasured,
}

impl Layout {
    pub fn of(config: &Config) -> Self {
        match (
            config.cluster_enabled,
            config.cluster_slot_stats_enabled.memory,
        ) {
            (false, _) => Self::Whole,
            (true, false) => Self::BySlot,
            (true, true) => Self::BySlotMeasured,
        }
    }
}

impl Db {
    pub fn new(layout: Layout) -> Self {
        let mut db = Self::default();
        if layout != Layout::Whole {
            db.entries = SlottedTable::by_slot();
            db.field_alarms = SlottedTable::by_slot();
            db.notable_streams = SlottedTable::by_slot();
        }
        db.layout = layout;
        db
    }

    /// The empty databases of a server with these settings.
    pub fn all_for(config: &Config) -> Vec<Self> {
        let layout = Layout::of(config);
        (0..config.databases).map(|_| Self::new(layout)).collect()
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn keys_in_slot(&self, slot: HashSlot) -> usize {
        self.entries.in_slot(slot).map_or(0, |part| part.len())
    }

    pub fn entries_in_slot(&self, slot: HashSlot) -> impl Iterator<Item = &Entry> {
        self.entries
            .in_slot(slot)
            .into_iter()
            .flat_map(|part| part.iter())
    }

    /// The bytes of a slot's keys and values.
    pub fn slot_bytes(&self, slot: HashSlot) -> usize {
        match self.entries.in_slot(slot) {
            Some(part) if self.layout == Layout::BySlotMeasured => part.note.bytes,
            _ => self.entries_in_slot(slot).map(Entry::heap_bytes).sum(),
        }
    }

    /// The keys and fields of these slots are passed over by expiry, eviction, scans and random choices.
    pub fn hide(&mut self, hidden: &SlotSet) {
        self.entries.hide(hidden);
        self.field_alarms.hide(hidden);
        self.correct_next_deadline();
    }

    /// Takes these slots out as a database of their own, with what a snapshot still needs of them. Their keys
    /// leave [`Db::sizes`] only when that is dropped, on whichever thread, and [`Db::settle_sizes`] has run.
    pub fn split_off(&mut self, slots: &SlotSet) -> Self {
        let mut other = Self::default();
        other.layout = self.layout;
        other.entries = self.entries.split_off(slots);
        other.field_alarms = self.field_alarms.split_off(slots);
        other.notable_streams = self.notable_streams.split_off(slots);
        other.counted_in = Some(Arc::clone(self.departed.get_or_insert_default()));
        self.share_capture(&mut other);
        self.correct_next_deadline();
        other
    }
}
