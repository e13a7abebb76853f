//! Keeping within `maxmemory`, by removing the keys that the policy values least.
//!
//! LRU, LRM and LFU are approximated as in Redis: each eviction adds a few samples to a small pool
//! of the best candidates so far. `volatile-ttl` is exact, since the deadline tree knows.

use std::time::Duration;

use rand::RngExt;

use super::{Audience, Event, Freeing, Keyspace, access_policy};
use crate::collections::deadlines::Probe;
use crate::config::{Config, EvictionPolicy as Policy};
use crate::db::{AccessPolicy, Entry, KeyHash, Position};
use crate::server::clients::Clients;
use crate::server::env::{Env, Slice};
use crate::server::observe::used_memory;
use crate::server::propagation::Propagation;
use crate::sys::Steady;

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
    unfinished: bool,
    /// The uptime since which memory has been over the limit.
    exceeded_since: Option<Duration>,
}

impl Eviction {
    /// Never less than the millisecond that INFO counts in, so that zero means within the limit.
    pub fn time_over_limit(&self, uptime: Duration) -> Duration {
        self.exceeded_since.map_or(Duration::ZERO, |since| {
            (uptime - since).max(Duration::from_millis(1))
        })
    }
}

fn coldness(entry: &Entry, policy: AccessPolicy, now: Steady) -> u64 {
    match policy {
        AccessPolicy::Recency => entry.access().idle_seconds(now),
        AccessPolicy::Frequency { decay_minutes, .. } => {
            (u8::MAX - entry.access().frequency(now, decay_minutes)).into()
        }
    }
}

/// Redis's scale: half a millisecond at the default tenacity of 10, and no limit at 100.
fn time_for_a_request(config: &Config) -> Duration {
    match config.maxmemory_eviction_tenacity {
        tenacity @ ..=10 => Duration::from_micros(50 * tenacity),
        tenacity @ ..100 => Duration::from_micros(500).mul_f64(1.15_f64.powi(tenacity as i32 - 10)),
        _ => Duration::MAX,
    }
}

impl Keyspace {
    #[inline]
    fn excess_bytes(&self, audience: &Audience) -> u64 {
        let limit = audience.env.config.maxmemory;
        let excess = used_memory().saturating_sub(limit);
        if excess == 0 || limit == 0 {
            return 0;
        }
        excess.saturating_sub(self.uncounted_bytes(
            audience.clients,
            audience.stream,
            &audience.env.config,
        ))
    }

    /// Buffers that evicting would only make larger, with its DELs, and those that are merely spare.
    pub fn uncounted_bytes(&self, clients: &Clients, stream: &Propagation, config: &Config) -> u64 {
        self.bytes_held_for_snapshot()
            + clients.transient_bytes()
            + stream.transient_bytes(config.repl_backlog_size)
    }

    #[inline]
    pub fn has_keys_to_evict(&self) -> bool {
        self.eviction.unfinished
    }

    pub fn maxmemory_changed(&mut self) {
        self.eviction.unfinished = true;
    }

    /// Before a request: evicts for a limited time. Returns false if memory is over the limit and
    /// will stay so.
    #[inline]
    pub fn make_room(&mut self, audience: &mut Audience) -> bool {
        if self.excess_bytes(audience) == 0 && self.eviction.exceeded_since.is_none() {
            return true;
        }
        let env = audience.env;
        self.evict(
            &Slice::new(&env.clock, time_for_a_request(&env.config)),
            audience,
        )
    }

    /// The job that goes on where [`Keyspace::make_room`] ran out of time, with the same result.
    pub fn evict(&mut self, slice: &Slice, audience: &mut Audience) -> bool {
        let (env, uptime) = (audience.env, audience.env.clock.uptime());
        self.eviction.unfinished = false;
        let exempt = env.is_replica() && env.config.replica_ignore_maxmemory;
        if self.excess_bytes(audience) > 0 && !exempt && !audience.services.pause.holds_writes() {
            self.eviction.exceeded_since.get_or_insert(uptime);
            let has_room = env.config.maxmemory_policy != Policy::NoEviction
                && self.evict_excess(slice, audience);
            if !has_room || self.eviction.unfinished {
                return has_room;
            }
        }
        if let Some(since) = self.eviction.exceeded_since.take() {
            self.stats.eviction_exceeded_time += uptime - since;
        }
        true
    }

    /// The goal is fixed at the start and counted in the victims' own bytes. What evicting itself
    /// allocates, such as invalidation messages, must not call for more evictions.
    fn evict_excess(&mut self, slice: &Slice, audience: &mut Audience) -> bool {
        let (env, mut evicted, mut goal_bytes) = (audience.env, 0, self.excess_bytes(audience));
        let lazy = env.config.lazyfree_lazy_eviction;
        while goal_bytes > 0 && self.excess_bytes(audience) > 0 {
            let Some((db, position)) = self.choose_victim(env) else {
                return self.freer.pending() > 0;
            };
            let entry = self.dbs[db].remove(position);
            goal_bytes = goal_bytes.saturating_sub(entry.heap_bytes() as u64);
            self.stats.evicted_keys += 1;
            audience.key_removed(&self.dbs, db, entry.key(), Event::EVICTED, lazy);
            audience.stream.end_unit();
            self.freer.discard(entry, Freeing::lazy_if(lazy));
            evicted += 1;
            if evicted % EVICTIONS_PER_CLOCK_READING == 0 && slice.is_over() {
                self.eviction.unfinished = true;
                break;
            }
        }
        if env.config.latency_monitor_threshold > 0 {
            env.record_latency("eviction-cycle", slice.spent());
        }
        true
    }

    fn choose_victim(&mut self, env: &Env) -> Option<(usize, Position)> {
        let policy = env.config.maxmemory_policy;
        let volatile = policy.spares_untimed_keys();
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
                self.sample_candidates(db, volatile, env);
                if let Some(victim) = self.take_coldest(volatile, env) {
                    return Some(victim);
                }
            },
        }
    }

    /// Each database has the chance that its share of the eligible keys gives it.
    fn random_database(&mut self, volatile: bool) -> Option<usize> {
        let eligible = self.dbs.iter().map(|db| {
            let shown = db.entries().shown();
            if volatile {
                shown.volatile
            } else {
                shown.items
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

    fn sample_candidates(&mut self, db: usize, volatile: bool, env: &Env) {
        let (policy, now) = (access_policy(&env.config), env.clock.steady());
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
        while sampled < env.config.maxmemory_samples {
            if volatile {
                let Some(position) = self.random_position(db, true) else {
                    break;
                };
                offer(self.dbs[db].entries().at(position));
                sampled += 1;
            } else {
                self.dbs[db].entries().sample(&mut self.rng, |entry| {
                    offer(entry);
                    sampled += 1;
                });
            }
        }
        self.eviction.pool = pool;
    }

    /// Passes over candidates that have left, or have been used since they were sampled.
    fn take_coldest(&mut self, volatile: bool, env: &Env) -> Option<(usize, Position)> {
        let (policy, now) = (access_policy(&env.config), env.clock.steady());
        while let Some(Candidate {
            coldness: sampled,
            db,
            key,
        }) = self.eviction.pool.pop()
        {
            if let Some((position, entry)) = self.dbs[db].entries().find(KeyHash::of(&key), &key)
                && (!volatile || entry.deadline().is_some())
                && coldness(entry, policy, now) >= sampled
                && !self.hides_key(&key)
            {
                return Some((db, position));
            }
        }
        None
    }
}
