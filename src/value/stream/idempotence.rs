//! What a stream remembers so that a producer can repeat an XADD safely: for each producer, the IDs
//! that it gave its latest messages, and the entries that they became.
//!
//! A record is forgotten when its entry's ID is older than the window, or newer records push it out.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_128;

use super::StreamId;
use crate::collections::mover::{Cursor, Mover};
use crate::collections::record::Record;
use crate::collections::table::{KeyHash, Keyed};
use crate::sys::UnixMs;
use crate::value::estimate_total;

/// How long, and how many of each producer's, records are kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub seconds: u64,
    pub size: u64,
}

impl Window {
    pub const SECONDS: RangeInclusive<u64> = 1..=86_400;
    pub const SIZES: RangeInclusive<u64> = 1..=10_000;

    /// Records of entries up to this time have lapsed.
    fn cutoff_ms(self, now: UnixMs) -> u64 {
        (now.0 as u64).saturating_sub(self.seconds * 1000)
    }
}

impl Default for Window {
    fn default() -> Self {
        Self {
            seconds: 100,
            size: 100,
        }
    }
}

#[derive(Clone, Default)]
pub struct Idempotence {
    window: Window,
    /// Each has at least one record.
    producers: BTreeMap<Arc<[u8]>, Producer>,
    /// Each producer once, under a time no later than that of its oldest record.
    by_age: BinaryHeap<Reverse<(u64, Arc<[u8]>)>>,
    /// Records ever made.
    pub added: u64,
    /// Repeated messages ever recognised.
    pub duplicates: u64,
}

/// Records are numbered as they arrive. The numbers wrap, since far fewer than 2^16 are kept.
#[derive(Clone, Default)]
pub struct Producer {
    /// Oldest first: a message's ID, with its entry's as the payload.
    records: VecDeque<Record>,
    first_number: u16,
    numbers: HashTable<u16>,
}

fn hash(message: &[u8]) -> u64 {
    KeyHash::of(message).bits()
}

fn entry_id(record: &Record) -> StreamId {
    StreamId::from_be_bytes(*record.payload().first_chunk().unwrap_or(&[0; _]))
}

impl Producer {
    /// The ID of each message and of its entry, oldest first.
    pub fn records(&self) -> impl ExactSizeIterator<Item = (&[u8], StreamId)> {
        self.records
            .iter()
            .map(|record| (record.key(), entry_id(record)))
    }

    fn oldest_ms(&self) -> Option<u64> {
        self.records.front().map(|record| entry_id(record).ms)
    }

    /// How many of the oldest records have lapsed.
    fn lapsed(&self, cutoff_ms: u64) -> usize {
        self.records()
            .take_while(|(_, id)| id.ms <= cutoff_ms)
            .count()
    }

    /// Where a message's record is, counted from the oldest.
    fn find(&self, message: &[u8]) -> Option<usize> {
        let place = |number: &u16| usize::from(number.wrapping_sub(self.first_number));
        let found = self.numbers.find(hash(message), |number| {
            self.records[place(number)].key() == message
        });
        found.map(place)
    }

    fn forget_oldest(&mut self, count: usize) {
        for record in self.records.drain(..count) {
            if let Ok(found) = self
                .numbers
                .find_entry(hash(record.key()), |&number| number == self.first_number)
            {
                found.remove();
            }
            self.first_number = self.first_number.wrapping_add(1);
        }
    }

    /// A record that is there already has lapsed, and so have those before it.
    fn push(&mut self, message: &[u8], id: StreamId, size: usize) {
        let surplus = (self.records.len() + 1).saturating_sub(size);
        self.forget_oldest(self.find(message).map_or(surplus, |place| place + 1));
        let (first, number) = (
            self.first_number,
            self.first_number.wrapping_add(self.records.len() as u16),
        );
        self.records
            .push_back(Record::new(message, &[&id.to_be_bytes()]));
        self.numbers.insert_unique(hash(message), number, |number| {
            hash(self.records[usize::from(number.wrapping_sub(first))].key())
        });
    }

    fn memory_usage(&self) -> usize {
        self.records.capacity() * size_of::<Record>()
            + self.numbers.allocation_size()
            + estimate_total(
                self.records.iter().map(Record::heap_bytes),
                self.records.len(),
            )
    }
}

impl Idempotence {
    pub fn window(&self) -> Window {
        self.window
    }

    /// Forgets every record.
    pub fn set_window(&mut self, window: Window) {
        *self = Self {
            window,
            added: self.added,
            duplicates: self.duplicates,
            ..Self::default()
        };
    }

    /// In order of name. Some of their records may have lapsed.
    pub fn producers(&self) -> impl ExactSizeIterator<Item = (&[u8], &Producer)> {
        self.producers
            .iter()
            .map(|(name, producer)| (&**name, producer))
    }

    /// How many producers have records that have not lapsed, and how many such records there are.
    pub fn tracked(&self, now: UnixMs) -> (usize, usize) {
        let cutoff_ms = self.window.cutoff_ms(now);
        let live = self
            .producers
            .values()
            .map(|producer| producer.records.len() - producer.lapsed(cutoff_ms));
        live.fold((0, 0), |(producers, records), live| {
            (producers + usize::from(live > 0), records + live)
        })
    }

    /// The entry that a message became, unless that is forgotten by `now`.
    #[inline]
    pub fn recall(&self, producer: &[u8], message: &[u8], now: UnixMs) -> Option<StreamId> {
        let producer = self.producers.get(producer)?;
        let place = producer.find(message)?;
        let (id, cutoff_ms) = (
            entry_id(&producer.records[place]),
            self.window.cutoff_ms(now),
        );
        (id.ms > cutoff_ms || producer.lapsed(cutoff_ms) <= place).then_some(id)
    }

    #[inline]
    pub fn record(&mut self, producer: &[u8], message: &[u8], id: StreamId) {
        self.added = self.added.wrapping_add(1);
        let size = self.window.size as usize;
        if let Some(known) = self.producers.get_mut(producer) {
            return known.push(message, id, size);
        }
        let name = Arc::<[u8]>::from(producer);
        self.by_age.push(Reverse((id.ms, name.clone())));
        self.producers
            .entry(name)
            .or_default()
            .push(message, id, size);
    }

    /// The cursor's index holds a producer's place among those by age, and a place among its records. Returns
    /// whether this part is done.
    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        let (nth, from) = (
            (cursor.index >> u64::BITS) as usize,
            cursor.index as u64 as usize,
        );
        if cursor.index == 0 {
            mover.small_map(&mut self.producers);
        }
        let name = self
            .by_age
            .as_slice()
            .get(nth)
            .map(|Reverse((_, name))| name);
        let Some(producer) = name.and_then(|name| self.producers.get_mut(name)) else {
            return true;
        };
        cursor.index = match mover.some_of(&mut producer.records, from) {
            Some(next) => (nth as u128) << u64::BITS | next as u128,
            None => (nth as u128 + 1) << u64::BITS,
        };
        false
    }

    /// No record lapses before this time.
    #[inline]
    pub fn next_lapse(&self) -> Option<UnixMs> {
        let Reverse((oldest_ms, _)) = self.by_age.peek()?;
        Some(UnixMs(
            (self.window.seconds as i64 * 1000).saturating_add_unsigned(*oldest_ms),
        ))
    }

    /// Frees the lapsed records of up to `producers` producers.
    #[inline]
    pub fn forget_lapsed(&mut self, now: UnixMs, producers: usize) {
        for _ in 0..producers {
            if self.next_lapse().is_none_or(|time| time > now) {
                return;
            }
            if let Some(Reverse((_, name))) = self.by_age.pop()
                && let Some(producer) = self.producers.get_mut(&name)
            {
                producer.forget_oldest(producer.lapsed(self.window.cutoff_ms(now)));
                match producer.oldest_ms() {
                    Some(oldest_ms) => self.by_age.push(Reverse((oldest_ms, name))),
                    None => drop(self.producers.remove(&name)),
                }
            }
        }
    }

    pub(super) fn free_effort(&self) -> usize {
        let records = self
            .producers
            .values()
            .map(|producer| producer.records.len());
        estimate_total(records, self.producers.len())
    }

    pub(super) fn memory_usage(&self) -> usize {
        let each = |(name, producer): (&[u8], &Producer)| {
            name.len() + 2 * size_of::<Producer>() + producer.memory_usage()
        };
        size_of::<Self>() + estimate_total(self.producers().map(each), self.producers.len())
    }
}

/// The message ID of IDMPAUTO, which does not depend on the order of the fields. It is stored in files,
/// so it must be the one that Redis computes.
pub fn content_id<'a>(pairs: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> [u8; 16] {
    let (mut sums, mut xors, mut joined) = ([0_u64; 2], [0_u64; 2], Vec::new());
    for (field, value) in pairs {
        joined.clear();
        joined.reserve(field.len() + size_of::<u64>() + value.len());
        for part in [field, &(field.len() as u64).to_le_bytes(), value] {
            joined.extend_from_slice(part);
        }
        let hash = xxh3_128(&joined);
        for (nth, half) in [hash as u64, (hash >> 64) as u64].into_iter().enumerate() {
            sums[nth] = sums[nth].wrapping_add(half);
            xors[nth] ^= half;
        }
    }
    let [low, high] = [0, 1].map(|nth| u128::from(sums[nth] ^ xors[1 - nth].rotate_left(1)));
    (high << 64 | low).to_le_bytes()
}
