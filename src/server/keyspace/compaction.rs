//! Keeping resident memory close to the data: when to move blocks off sparse pages, how hard to
//! work at it, and when to give empty pages back.
//!
//! One pass over the keyspace leaves every page full or empty, but for what changed meanwhile.

use std::time::Duration;

use super::Keyspace;
use crate::collections::mover::Mover;
use crate::collections::pool;
use crate::db::Compaction;
use crate::server::env::{Env, Slice};
use crate::server::observe::{Info, used_memory};
use crate::sys::allocator;

/// A pass starts when it could win this share of the memory in use, and no less than the minimum.
const WORTH_PERCENT: u64 = 3;
const MIN_WORTH_BYTES: u64 = 1 << 20;
/// Under `maxmemory`, waste is looked at this often; a cron tick of writes can waste 100 MB.
const CLOSE_WATCH: Duration = Duration::from_millis(5);
const PAGES_PER_STEP: usize = 4;

struct Pass {
    db: usize,
    walk: Compaction,
    started: Duration,
    moved_bytes: u64,
}

#[derive(Default)]
struct Totals {
    hits: u64,
    misses: u64,
    key_hits: u64,
    key_misses: u64,
    time: Duration,
}

/// What jemalloc holds beyond what is allocated. Asking takes 50 µs, so it is remembered.
#[derive(Default)]
struct Slabs {
    sparse_bytes: u64,
    empty_bytes: u64,
    /// All that had been freed by then.
    freed_bytes: u64,
}

#[derive(Default)]
pub struct Compactor {
    pass: Option<Pass>,
    /// The pass's time for each 100 of the clients'.
    share: u32,
    /// Waste that the last pass could do nothing about.
    stuck_bytes: u64,
    slabs: Slabs,
    looked_at: Duration,
    releases_pages: bool,
    totals: Totals,
}

impl Compactor {
    fn waste_bytes(&mut self, worth_bytes: u64) -> u64 {
        let freed_bytes = allocator::freed_bytes();
        if freed_bytes.abs_diff(self.slabs.freed_bytes) >= worth_bytes / 2 {
            let stats = allocator::allocator_stats();
            self.slabs = Slabs {
                sparse_bytes: stats.active.saturating_sub(stats.allocated),
                empty_bytes: stats.resident.saturating_sub(stats.active),
                freed_bytes,
            };
        }
        self.slabs.sparse_bytes + pool::usage().reclaimable as u64
    }

    fn start_pass(&mut self, uptime: Duration) {
        self.pass.get_or_insert(Pass {
            db: 0,
            walk: Compaction::default(),
            started: uptime,
            moved_bytes: 0,
        });
    }

    pub fn reset_stats(&mut self) {
        self.totals = Totals::default();
    }

    pub fn write_stats(&self, info: &mut Info, uptime: Duration) {
        let running_for = self
            .pass
            .as_ref()
            .map_or(Duration::ZERO, |pass| uptime.saturating_sub(pass.started));
        info.field("active_defrag_hits", self.totals.hits)
            .field("active_defrag_misses", self.totals.misses)
            .field("active_defrag_key_hits", self.totals.key_hits)
            .field("active_defrag_key_misses", self.totals.key_misses)
            .field(
                "total_active_defrag_time",
                (self.totals.time + running_for).as_millis(),
            )
            .field("current_active_defrag_time", running_for.as_millis());
    }

    /// The share of a busy loop that a running pass takes.
    pub fn running_percent(&self) -> u32 {
        self.pass
            .as_ref()
            .map_or(0, |_| 100 * self.share / (100 + self.share))
    }
}

fn worth_bytes() -> u64 {
    (used_memory() / 100 * WORTH_PERCENT).max(MIN_WORTH_BYTES)
}

impl Keyspace {
    /// On each cron tick: starts a pass if one is worth it, and sets its pace.
    pub fn watch_waste(&mut self, env: &Env) {
        let (compactor, used, worth) = (&mut self.compactor, used_memory(), worth_bytes());
        compactor.looked_at = env.clock.uptime();
        let waste = compactor.waste_bytes(worth);
        compactor.stuck_bytes = compactor.stuck_bytes.min(waste);
        let (winnable, limit) = (waste - compactor.stuck_bytes, env.config.maxmemory);
        let empty = compactor.slabs.empty_bytes + pool::usage().idle as u64;
        let is_over = |bytes: u64, percent: u64| limit > 0 && bytes > limit / 100 * percent;
        // Writes must not make waste faster than it is undone, so more waste means more of the loop.
        compactor.share = match winnable / worth {
            _ if is_over(used + winnable, 115) && winnable > 2 * worth => 900,
            ..4 => 15,
            4..8 => 50,
            _ => 100,
        };
        if is_over(used + waste + empty, 115) && empty > 2 * worth {
            compactor.releases_pages = true;
            allocator::purge();
            compactor.slabs.empty_bytes = 0;
        }
        if !env.config.activedefrag {
            compactor.pass = None;
        } else if winnable >= worth {
            compactor.start_pass(env.clock.uptime());
        }
    }

    /// Between ticks.
    #[inline]
    pub fn watch_waste_closely(&mut self, env: &Env) {
        if env.config.maxmemory > 0 && env.clock.uptime() >= self.compactor.looked_at + CLOSE_WATCH
        {
            self.watch_waste(env);
        }
    }

    pub fn every_second(&mut self) {
        self.compactor.releases_pages = pool::usage().idle > 0;
    }

    /// MEMORY PURGE: gives back what is empty now, and starts a pass for the rest.
    pub fn purge(&mut self, env: &Env) {
        pool::release_idle_pages(usize::MAX);
        allocator::purge();
        if env.config.activedefrag {
            self.compactor.start_pass(env.clock.uptime());
        }
    }

    /// If a pass is running.
    #[inline]
    pub fn compaction_share(&self) -> Option<u32> {
        self.compactor
            .pass
            .as_ref()
            .map(|_| self.compactor.share.max(1))
    }

    /// The job.
    pub fn compact(&mut self, slice: &Slice, env: &Env) {
        let mut mover = Mover::new(env.debug.compacts_everything);
        let Compactor {
            pass: Some(pass),
            totals,
            ..
        } = &mut self.compactor
        else {
            return;
        };
        while let Some(db) = self.dbs.get_mut(pass.db) {
            let is_done = db.compact(&mut pass.walk, &mut mover);
            totals.key_hits += std::mem::take(&mut pass.walk.keys_moved);
            totals.key_misses += std::mem::take(&mut pass.walk.keys_left);
            if is_done {
                (pass.db, pass.walk) = (pass.db + 1, Compaction::default());
            }
            if slice.is_over() {
                break;
            }
        }
        (totals.hits, totals.misses) = (totals.hits + mover.moved, totals.misses + mover.left);
        pass.moved_bytes += mover.moved_bytes;
        if let Some(pass) = self
            .compactor
            .pass
            .take_if(|pass| pass.db == self.dbs.len())
        {
            let (compactor, worth) = (&mut self.compactor, worth_bytes());
            compactor.totals.time += env.clock.uptime().saturating_sub(pass.started);
            // Waste that is left after a pass with work to do may be new, so it gets another.
            let was_idle = pass.moved_bytes < worth / 4;
            compactor.stuck_bytes = if was_idle {
                compactor.waste_bytes(0)
            } else {
                0
            };
            compactor.releases_pages = true;
        }
    }

    /// For `DEBUG COMPACT-EVERYTHING`, which wants a pass at all times.
    pub fn keep_compacting(&mut self, env: &Env) {
        self.compactor.start_pass(env.clock.uptime());
    }

    #[inline]
    pub fn has_pages_to_release(&self) -> bool {
        self.compactor.releases_pages
    }

    /// The job.
    pub fn release_pages(&mut self, slice: &Slice) {
        while self.compactor.releases_pages {
            self.compactor.releases_pages = pool::release_idle_pages(PAGES_PER_STEP);
            if slice.is_over() {
                return;
            }
        }
    }
}
