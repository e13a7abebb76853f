//! Keeping within `maxmemory`, by removing the keys that the policy values least.
//!
//! LRU and LFU are approximated as in Redis: each eviction adds a few samples to a small pool
//! of the best candidates so far. `volatile-ttl` is exact, since the deadline tree knows.

use std::time::Duration;

use rand::{Rng, RngExt};

use super::{Event, Freeing, Server};
use crate::collections::deadlines::Probe;
use crate::collections::pool;
use crate::config::EvictionPolicy as Policy;
use crate::db::{AccessPolicy, Entry, KeyHash, Position};
use crate::sys::{UnixMs, allocator};

const POOL_CANDIDATES: usize = 16;
const EVICTIONS_PER_CLOCK_READING: u32 = 16;

struct Candidate {
    /// The higher, the sooner it goes.
    coldness: u64,
    db: usize,
    key: Vec<u8>,
}

#[derive(Default)]
pub struct Eviction {
    /// The coldest last.
    pool: Vec<Candidate>,
    /// Time ran out with memory still over the limit.
    pub unfinished: bool,
    /// The uptime since which memory has been over the limit.
    pub exceeded_since: Option<Duration>,
}

/// All the memory that the server has allocated.
#[inline]
pub fn used_memory() -> u64 {
    allocator::allocated_bytes() + pool::used_bytes() as u64
}

fn coldness(entry: &Entry, policy: AccessPolicy, now: UnixMs) -> u64 {
    match policy {
        AccessPolicy::Recency => entry.access().idle_seconds(now),
        AccessPolicy::Frequency { decay_minutes, .. } => {
            (u8::MAX - entry.access().frequency(now, decay_minutes)).into()
        }
    }
}

impl Server {
    #[inline]
    pub fn access_policy(&self) -> AccessPolicy {
        match self.config.maxmemory_policy {
            Policy::AllKeysLfu | Policy::VolatileLfu => AccessPolicy::Frequency {
                log_factor: self.config.lfu_log_factor,
                decay_minutes: self.config.lfu_decay_time,
            },
            _ => AccessPolicy::Recency,
        }
    }

    /// Buffers that evicting would only make larger, with its DELs, and those that are merely spare.
    pub fn bytes_not_counted_for_eviction(&self) -> u64 {
        (self.propagation.aof.heap_bytes()
            + self.propagation.replicas.heap_bytes()
            + self.net.spare_input.heap_bytes()
            + self.net.spare_output.heap_bytes()) as u64
            + self.bytes_held_for_replicas()
    }

    #[inline]
    fn excess_bytes(&self) -> u64 {
        let excess = used_memory().saturating_sub(self.config.maxmemory);
        if excess == 0 || self.config.maxmemory == 0 {
            return 0;
        }
        excess.saturating_sub(self.bytes_not_counted_for_eviction())
    }

    /// Evicts for a limited time. Returns false if memory is over the limit and will stay so.
    #[inline]
    pub(super) fn make_room(&mut self) -> bool {
        self.eviction.unfinished = false;
        let exempt = self.is_replica() && self.config.replica_ignore_maxmemory;
        if self.excess_bytes() > 0 && !exempt && !self.pause.holds_writes() {
            self.eviction
                .exceeded_since
                .get_or_insert(self.clock.uptime());
            let has_room = self.config.maxmemory_policy != Policy::NoEviction && self.evict();
            if !has_room || self.eviction.unfinished {
                return has_room;
            }
        }
        if let Some(since) = self.eviction.exceeded_since.take() {
            self.stats.eviction_exceeded_time += self.clock.uptime() - since;
        }
        true
    }

    /// The goal is fixed at the start and counted in the victims' own bytes. What evicting itself
    /// allocates, such as invalidation messages, must not call for more evictions.
    fn evict(&mut self) -> bool {
        let (started, budget) = (self.clock.uptime(), self.eviction_budget());
        let lazy = self.config.lazyfree_lazy_eviction;
        let (mut evicted, mut goal_bytes) = (0, self.excess_bytes());
        while goal_bytes > 0 && self.excess_bytes() > 0 {
            let Some((db, position)) = self.choose_victim() else {
                return self.background.freer.pending() > 0;
            };
            let entry = self.dbs[db].remove(position);
            goal_bytes = goal_bytes.saturating_sub(entry.heap_bytes() as u64);
            self.stats.evicted_keys += 1;
            self.key_removed(db, entry.key(), Event::EVICTED, lazy);
            self.propagation.end_unit();
            self.background.freer.discard(entry, Freeing::lazy_if(lazy));
            evicted += 1;
            if evicted % EVICTIONS_PER_CLOCK_READING == 0 {
                self.clock.advance();
                if self.clock.uptime() - started > budget {
                    self.eviction.unfinished = true;
                    break;
                }
            }
        }
        self.record_latency("eviction-cycle", self.clock.uptime() - started);
        true
    }

    /// Redis's scale: half a millisecond at the default tenacity of 10, and no limit at 100.
    fn eviction_budget(&self) -> Duration {
        match self.config.maxmemory_eviction_tenacity {
            tenacity @ ..=10 => Duration::from_micros(50 * tenacity),
            tenacity @ ..100 => {
                Duration::from_micros(500).mul_f64(1.15_f64.powi(tenacity as i32 - 10))
            }
            _ => Duration::MAX,
        }
    }

    fn choose_victim(&mut self) -> Option<(usize, Position)> {
        let policy = self.config.maxmemory_policy;
        let volatile = !matches!(
            policy,
            Policy::AllKeysLru | Policy::AllKeysLfu | Policy::AllKeysRandom
        );
        match policy {
            Policy::VolatileTtl => {
                let soonest = self.dbs.iter_mut().enumerate().filter_map(|(index, db)| {
                    let position = Probe::settle(|| db.probe_soonest())?;
                    Some((db.entries().at(position).deadline(), index, position))
                });
                soonest
                    .min_by_key(|found| found.0)
                    .map(|(_, db, position)| (db, position))
            }
            Policy::AllKeysRandom | Policy::VolatileRandom => {
                let db = self.random_database(volatile)?;
                Some((db, self.random_position(db, volatile)?))
            }
            _ => loop {
                let db = self.random_database(volatile)?;
                self.sample_candidates(db, volatile);
                if let Some(victim) = self.take_coldest(volatile) {
                    return Some(victim);
                }
            },
        }
    }

    /// Each database has the chance that its share of the eligible keys gives it.
    fn random_database(&mut self, volatile: bool) -> Option<usize> {
        let eligible = self.dbs.iter().map(|db| {
            if volatile {
                db.entries().volatile_len()
            } else {
                db.len()
            }
        });
        let total = Some(eligible.clone().sum::<usize>()).filter(|&total| total > 0)?;
        let mut rank = self.rng.random_range(0..total);
        eligible
            .into_iter()
            .position(|count| rank.checked_sub(count).map(|rest| rank = rest).is_none())
    }

    fn random_position(&mut self, db: usize, volatile: bool) -> Option<Position> {
        let (db, rng) = (&mut self.dbs[db], &mut self.rng);
        if volatile {
            Probe::settle(|| db.probe_random_volatile(rng))
        } else {
            db.entries().random(rng)
        }
    }

    fn sample_candidates(&mut self, db: usize, volatile: bool) {
        let (policy, now) = (self.access_policy(), self.clock.now());
        let mut pool = std::mem::take(&mut self.eviction.pool);
        let mut offer = |entry: &Entry| {
            let coldness = coldness(entry, policy, now);
            let place = pool.partition_point(|candidate| candidate.coldness < coldness);
            if place > 0 || pool.len() < POOL_CANDIDATES {
                pool.insert(
                    place,
                    Candidate {
                        coldness,
                        db,
                        key: entry.key().to_vec(),
                    },
                );
                pool.drain(..pool.len().saturating_sub(POOL_CANDIDATES));
            }
        };
        let mut sampled = 0;
        while sampled < self.config.maxmemory_samples {
            if volatile {
                let Some(position) = self.random_position(db, true) else {
                    break;
                };
                offer(self.dbs[db].entries().at(position));
                sampled += 1;
            } else {
                // A whole bucket costs little more than one of its keys.
                self.dbs[db].entries().scan(self.rng.next_u64(), |entry| {
                    offer(entry);
                    sampled += 1;
                });
            }
        }
        self.eviction.pool = pool;
    }

    /// Passes over candidates that have left, or have been used since they were sampled.
    fn take_coldest(&mut self, volatile: bool) -> Option<(usize, Position)> {
        let (policy, now) = (self.access_policy(), self.clock.now());
        while let Some(Candidate {
            coldness: sampled,
            db,
            key,
        }) = self.eviction.pool.pop()
        {
            if let Some((position, entry)) = self.dbs[db].entries().find(KeyHash::of(&key), &key)
                && (!volatile || entry.deadline().is_some())
                && coldness(entry, policy, now) >= sampled
            {
                return Some((db, position));
            }
        }
        None
    }
}
