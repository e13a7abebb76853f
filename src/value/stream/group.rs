//! A consumer group: how far it has read, and who holds each entry not yet acknowledged.
//!
//! Every pending entry is listed once in the group, and once under its consumer unless it was released.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::StreamId;
use crate::collections::mover::Mover;
use crate::sys::UnixMs;

#[derive(Clone)]
pub struct Group {
    /// The latest entry delivered to any consumer.
    pub last_id: StreamId,
    /// How many of all the entries ever added lie up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: BTreeMap<StreamId, Pending>,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
    /// How many pending entries have no consumer.
    released: usize,
    /// Counts deliveries and releases.
    turns: u64,
    /// The pending entries in the order that XREADGROUP claims them. Kept only once that is asked for.
    queue: Option<BTreeMap<Place, StreamId>>,
}

/// Released entries have no time, and so come first.
type Place = (Option<UnixMs>, u64);

#[derive(Clone)]
pub struct Pending {
    consumer: Option<Arc<[u8]>>,
    pub delivery: Delivery,
    turn: u64,
}

#[derive(Clone, Copy)]
pub struct Delivery {
    pub time: UnixMs,
    pub count: u64,
}

#[derive(Clone)]
pub struct Consumer {
    name: Arc<[u8]>,
    /// When it last tried to read or claim.
    pub seen_time: UnixMs,
    /// When it last got something.
    pub active_time: Option<UnixMs>,
    pending: BTreeSet<StreamId>,
}

impl Delivery {
    /// The count of an entry that has failed for good. It stays there.
    pub const MAX_COUNT: u64 = i64::MAX as u64;

    /// The delivery after this one.
    pub fn repeated_at(self, time: UnixMs) -> Self {
        Self {
            time,
            count: self.count.saturating_add(1).min(Self::MAX_COUNT),
        }
    }
}

impl Pending {
    /// `None` if it was released.
    pub fn consumer(&self) -> Option<&[u8]> {
        self.consumer.as_deref()
    }

    /// Whether it may be claimed by one who asks for this much idleness.
    pub fn is_idle(&self, min_idle_ms: i64, now: UnixMs) -> bool {
        self.consumer.is_none()
            || min_idle_ms <= 0
            || now.0.saturating_sub(self.delivery.time.0) >= min_idle_ms
    }

    fn place(&self) -> Place {
        (
            self.consumer.as_ref().map(|_| self.delivery.time),
            self.turn,
        )
    }
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending(&self) -> &BTreeSet<StreamId> {
        &self.pending
    }
}

impl Group {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self {
            last_id,
            entries_read,
            pending: BTreeMap::new(),
            consumers: BTreeMap::new(),
            released: 0,
            turns: 0,
            queue: None,
        }
    }

    pub fn pending(&self) -> &BTreeMap<StreamId, Pending> {
        &self.pending
    }

    pub fn released_count(&self) -> usize {
        self.released
    }

    /// In the order that they were released.
    pub fn released(&self) -> Vec<(StreamId, &Pending)> {
        let released = self
            .pending
            .iter()
            .filter(|(_, pending)| pending.consumer.is_none());
        let mut released: Vec<_> = released
            .take(self.released)
            .map(|(id, pending)| (*id, pending))
            .collect();
        released.sort_by_key(|(_, pending)| pending.turn);
        released
    }

    /// Must be called before [`queue`](Self::queue) can list anything.
    pub fn keep_queue(&mut self) {
        let places = self
            .pending
            .iter()
            .map(|(id, pending)| (pending.place(), *id));
        self.queue.get_or_insert_with(|| places.collect());
    }

    /// The released entries, and then the others from the longest idle on.
    pub fn queue(&self) -> impl Iterator<Item = (StreamId, &Pending)> {
        self.queue
            .iter()
            .flat_map(BTreeMap::values)
            .map(|id| (*id, &self.pending[id]))
    }

    /// In order of name.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> + Clone {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name)
    }

    /// Returns whether the consumer is new. One that exists is left as it is.
    pub fn add_consumer(&mut self, name: &[u8], seen_time: UnixMs) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let name = Arc::<[u8]>::from(name);
            self.consumers.insert(
                name.clone(),
                Consumer {
                    name,
                    seen_time,
                    active_time: None,
                    pending: BTreeSet::new(),
                },
            );
        }
        is_new
    }

    /// Removes a consumer with its pending entries, and returns how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for &id in &consumer.pending {
            self.acknowledge(id);
        }
        Some(consumer.pending.len())
    }

    /// Makes `id` pending for a consumer, taking it from any other. Returns whether it was not pending
    /// before, or `None`, having done nothing, if there is no such consumer.
    pub fn assign(&mut self, id: StreamId, consumer: &[u8], delivery: Delivery) -> Option<bool> {
        let owner = self.consumers.get_mut(consumer)?;
        owner.pending.insert(id);
        let owner = owner.name.clone();
        Some(self.put(id, Some(owner), delivery))
    }

    /// Makes `id` pending for no consumer, and next in line after those released before it.
    pub fn release(&mut self, id: StreamId, count: u64) {
        self.released += 1;
        self.put(
            id,
            None,
            Delivery {
                time: UnixMs(0),
                count,
            },
        );
    }

    /// Notes that a pending entry was handed to its consumer once more.
    pub fn count_delivery(&mut self, id: StreamId, time: UnixMs) {
        if let Some(Pending {
            consumer: Some(consumer),
            delivery,
            ..
        }) = self.pending.get(&id)
        {
            self.put(id, Some(consumer.clone()), delivery.repeated_at(time));
        }
    }

    pub fn keeps_queue(&self) -> bool {
        self.queue.is_some()
    }

    /// Returns whether the entry was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let pending = self.pending.remove(&id);
        pending
            .map(|pending| self.unlist(id, &pending, None))
            .is_some()
    }

    /// Returns whether the entry was not pending before.
    fn put(&mut self, id: StreamId, consumer: Option<Arc<[u8]>>, delivery: Delivery) -> bool {
        self.turns += 1;
        let heir = consumer.as_ref().map(Arc::as_ptr);
        let pending = Pending {
            consumer,
            delivery,
            turn: self.turns,
        };
        if let Some(queue) = &mut self.queue {
            queue.insert(pending.place(), id);
        }
        let previous = self.pending.insert(id, pending);
        previous
            .map(|previous| self.unlist(id, &previous, heir))
            .is_none()
    }

    /// Takes what was pending off the other lists. `heir` is the name of the consumer that has it now.
    fn unlist(&mut self, id: StreamId, pending: &Pending, heir: Option<*const [u8]>) {
        if let Some(queue) = &mut self.queue {
            queue.remove(&pending.place());
        }
        match &pending.consumer {
            None => self.released -= 1,
            Some(name) if heir.is_some_and(|heir| std::ptr::eq(heir, &**name)) => {}
            Some(name) => {
                _ = self
                    .consumers
                    .get_mut(name)
                    .map(|owner| owner.pending.remove(&id))
            }
        }
    }

    /// B-tree nodes are taken to be two thirds full.
    /// One step of compaction, from this pending entry on. Returns where to go on.
    ///
    /// A tree's nodes cannot be moved, but they are made anew when a run of entries is taken out and put back.
    pub(super) fn compact(&mut self, from: StreamId, mover: &mut Mover) -> Option<StreamId> {
        const RUN: usize = 64;
        if from == StreamId::MIN {
            mover.small_map(&mut self.consumers);
            mover.small_map(&mut self.pending);
            self.queue
                .iter_mut()
                .for_each(|queue| mover.small_map(queue));
        }
        let ids: Vec<_> = self
            .pending
            .range(from..)
            .map(|(&id, _)| id)
            .take(RUN + 1)
            .collect();
        let run = &ids[..ids.len().min(RUN)];
        if mover.wants_node(&self.pending, from..) {
            let taken: Vec<_> = run
                .iter()
                .filter_map(|id| self.pending.remove_entry(id))
                .collect();
            for put_back in [false, true] {
                for (id, pending) in &taken {
                    if let Some(consumer) = pending
                        .consumer()
                        .and_then(|name| self.consumers.get_mut(name))
                    {
                        _ = if put_back {
                            consumer.pending.insert(*id)
                        } else {
                            consumer.pending.remove(id)
                        };
                    }
                }
            }
            self.pending.extend(taken);
        }
        ids.get(RUN).copied()
    }

    pub(super) fn memory_usage(&self) -> usize {
        let pending = self.pending.len() * (2 * size_of::<StreamId>() + size_of::<Pending>());
        let consumers = self.consumers.len() * (size_of::<Arc<[u8]>>() + size_of::<Consumer>());
        let queue = self.queue.as_ref().map_or(0, BTreeMap::len) * size_of::<(Place, StreamId)>();
        size_of::<Self>() + (pending + consumers + queue) * 3 / 2
    }
}
