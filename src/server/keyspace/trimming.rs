//! Trimming: being rid of whole slots that have moved away, or whose import has failed.
//!
//! Their tables leave the database at once, whatever they hold, and a helper thread frees them. If clients cache
//! keys, a job first walks through them, to tell those clients key by key.

use std::collections::VecDeque;
use std::time::Duration;

use log::info;

use super::{Audience, Freeing, Keyspace};
use crate::db::Db;
use crate::server::env::{Slice, TrimMethod};
use crate::server::observe::Info;
use crate::slot::SlotSet;

const BUCKETS_PER_CLOCK_READING: usize = 8;

pub(super) struct Walk {
    pub db: Db,
    slots: SlotSet,
    cursor: u64,
}

#[derive(Default)]
pub struct Trimming {
    pub(super) walks: VecDeque<Walk>,
    /// The uptime until which `DEBUG ASM-TRIM-METHOD` has the job rest.
    rests_until: Duration,
    started: u64,
    completed: u64,
    cancelled: u64,
    /// Of the walk that began last.
    keys: usize,
    keys_done: usize,
}

impl Trimming {
    fn begin_walk(&mut self) {
        if let Some(Walk { db, slots, .. }) = self.walks.front() {
            (self.started, self.keys, self.keys_done) = (self.started + 1, db.len(), 0);
            info!(
                "Active trim initiated for slots: {slots}, to trim {} keys.",
                db.len()
            );
        }
    }
}

impl Keyspace {
    /// Removes the keys of these slots. Subscribers hear nothing, and it is for the caller to propagate.
    pub fn trim_slots(&mut self, slots: &SlotSet, audience: &mut Audience) {
        let db = self.dbs[0].split_off(slots);
        self.dirty += db.len() as u64;
        audience.slots_removed(slots);
        if audience.services.tracking.any() || audience.env.debug.trim_method == TrimMethod::Active
        {
            self.trimming.walks.push_back(Walk {
                db,
                slots: slots.clone(),
                cursor: 0,
            });
            if self.trimming.walks.len() == 1 {
                self.trimming.begin_walk();
            }
        } else {
            info!(
                "Background trim started for slots: {slots} to trim {} keys.",
                db.len()
            );
            self.retire(db, Freeing::Lazy);
        }
    }

    /// They have left the database, and are still in memory.
    pub fn keys_being_trimmed(&self) -> u64 {
        self.trimming
            .walks
            .iter()
            .map(|walk| walk.db.len() as u64)
            .sum()
    }

    pub fn is_trimming(&self, slots: &SlotSet) -> bool {
        self.trimming
            .walks
            .iter()
            .any(|walk| walk.slots.overlaps(slots))
    }

    #[inline]
    pub fn time_to_trim(&self, audience: &Audience) -> Duration {
        if self.trimming.walks.is_empty()
            || audience.services.pause.holds_writes()
            || audience.env.debug.trim_delay_us < 0
        {
            return Duration::MAX;
        }
        self.trimming
            .rests_until
            .saturating_sub(audience.env.clock.uptime())
    }

    /// The job.
    pub fn trim(&mut self, slice: &Slice, audience: &mut Audience) {
        let (trimming, env) = (&mut self.trimming, audience.env);
        let Some(walk) = trimming.walks.front_mut() else {
            return;
        };
        let (delay_us, done_before) = (env.debug.trim_delay_us.max(0) as u64, trimming.keys_done);
        for step in 1.. {
            walk.cursor = walk.db.entries().scan(walk.cursor, None, |entry| {
                audience
                    .services
                    .tracking
                    .invalidate(entry.key(), audience.clients, env);
                trimming.keys_done += 1;
            });
            if walk.cursor == 0
                || delay_us > 0
                || (step % BUCKETS_PER_CLOCK_READING == 0 && slice.is_over())
            {
                break;
            }
        }
        let rest_us = delay_us.saturating_mul((trimming.keys_done - done_before) as u64);
        trimming.rests_until = env.clock.uptime() + Duration::from_micros(rest_us);
        if let Some(Walk { db, slots, .. }) = trimming.walks.pop_front_if(|walk| walk.cursor == 0) {
            info!(
                "Active trim completed for slots: {slots}, {} keys trimmed.",
                db.len()
            );
            trimming.completed += 1;
            trimming.begin_walk();
            self.retire(db, Freeing::Lazy);
        }
    }

    /// When caches are told that everything has changed.
    pub(super) fn cancel_trimming(&mut self) {
        for walk in std::mem::take(&mut self.trimming.walks) {
            self.trimming.cancelled += 1;
            self.retire(walk.db, Freeing::Lazy);
        }
    }

    /// For CLUSTER INFO.
    pub fn write_trimming(&self, info: &mut Info) {
        let trimming = &self.trimming;
        info.field(
            "cluster_slot_migration_active_trim_running",
            trimming.walks.len(),
        )
        .field(
            "cluster_slot_migration_active_trim_current_job_keys",
            trimming.keys,
        )
        .field(
            "cluster_slot_migration_active_trim_current_job_trimmed",
            trimming.keys_done,
        )
        .field(
            "cluster_slot_migration_stats_active_trim_started",
            trimming.started,
        )
        .field(
            "cluster_slot_migration_stats_active_trim_completed",
            trimming.completed,
        )
        .field(
            "cluster_slot_migration_stats_active_trim_cancelled",
            trimming.cancelled,
        );
    }
}
