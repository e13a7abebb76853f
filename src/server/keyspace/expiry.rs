//! Removing keys and hash fields when their deadlines pass.
//!
//! The deadline trees say exactly what is due, so the loop wakes for the next deadline and drains
//! in short slices. The cron adds its estimates, and the deadlines that only a replica knows.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Audience, Event, Freeing, Keyspace};
use crate::collections::deadlines::Probe;
use crate::db::{KeyHash, Position};
use crate::server::env::Slice;
use crate::sys::UnixMs;
use crate::value::Hash;

const STEPS_PER_CLOCK_READING: u32 = 16;
const FIELDS_PER_STEP: usize = 64;
const DATABASES_PER_CYCLE: usize = 16;
const SAMPLES_PER_DATABASE: usize = 20;
const NEVER: UnixMs = UnixMs(i64::MAX);

pub struct Expiry {
    /// Nothing in any database has a deadline before this.
    next_deadline: UnixMs,
    next_to_drain: usize,
    next_to_sample: usize,
    /// The last slice left something that was due.
    ran_out_of_time: bool,
    /// Keys of a writable replica whose deadlines its primary knows nothing of.
    local_deadlines: BTreeSet<(UnixMs, usize, Vec<u8>)>,
}

impl Default for Expiry {
    fn default() -> Self {
        Self {
            next_deadline: NEVER,
            next_to_drain: 0,
            next_to_sample: 0,
            ran_out_of_time: false,
            local_deadlines: BTreeSet::new(),
        }
    }
}

impl Expiry {
    /// Has the loop wake when this deadline passes.
    #[inline]
    pub fn expect(&mut self, deadline: UnixMs) {
        self.next_deadline = self.next_deadline.min(deadline);
    }

    pub fn local_deadline_count(&self) -> usize {
        self.local_deadlines.len()
    }
}

impl Keyspace {
    pub(super) fn expire_key(&mut self, db: usize, position: Position, audience: &mut Audience) {
        let entry = self.dbs[db].remove(position);
        let late = audience
            .env
            .execution
            .now
            .since(entry.deadline().unwrap_or_default());
        self.stats.count_expired_key(late);
        let lazy = audience.env.config.lazyfree_lazy_expire;
        audience.key_removed(&self.dbs, db, entry.key(), Event::EXPIRED, lazy);
        self.freer.discard(
            entry,
            if lazy {
                Freeing::Lazy
            } else {
                Freeing::LazyIfHuge
            },
        );
    }

    /// Lets `remove` take due fields out of a hash, and tells everyone who must know. Without `tells_of_last`,
    /// subscribers hear of a hash that this empties only that it is gone.
    pub(super) fn expire_fields(
        &mut self,
        db: usize,
        position: Position,
        audience: &mut Audience,
        tells_of_last: bool,
        remove: impl FnOnce(&mut Hash) -> Vec<Vec<u8>>,
    ) {
        let key = self.dbs[db].entries().at(position).key().to_vec();
        let Some(mut loan) = self.dbs[db].lend::<Hash>(position) else {
            return;
        };
        let fields = remove(&mut loan);
        let vacant = !self.dbs[db].give_back(&mut loan);
        if fields.is_empty() {
            return;
        }
        self.stats.expired_subkeys += fields.len() as u64;
        for field in &fields {
            audience.stream.push_own(db, &[b"HDEL", &key, field]);
            // Only those that a command removes need to stay together with its effects.
            if audience.env.execution.depth == 0 {
                audience.stream.end_unit();
            }
        }
        if tells_of_last || !vacant {
            audience.notify(db, &key, Event::FIELDS_EXPIRED);
            audience.notify_fields(
                db,
                &key,
                Event::FIELDS_EXPIRED,
                fields.iter().map(Vec::as_slice),
            );
        }
        if vacant {
            audience.notify(db, &key, Event::DEL);
        }
        audience.key_changed(&self.dbs, db, &key);
    }

    /// How long it is until something falls due that may be removed; zero if something has.
    #[inline]
    pub fn time_to_expiry(&self, audience: &Audience) -> Duration {
        if audience.env.debug.pauses_expiry || !audience.may_remove_keys() {
            return Duration::MAX;
        }
        let due_us = self
            .expiry
            .next_deadline
            .0
            .saturating_add(1)
            .saturating_mul(1000);
        Duration::from_micros(due_us.saturating_sub(audience.env.clock.unix_us()).max(0) as u64)
    }

    /// Before a snapshot: removes what has just fallen due, so that its DEL is already in the stream.
    pub fn settle_expiry(&mut self, audience: &mut Audience) {
        if self.time_to_expiry(audience).is_zero() {
            self.expire(&Slice::new(&audience.env.clock, Slice::MAX), audience);
        }
    }

    /// May err towards yes, by a minimum that has not been corrected yet.
    pub fn has_overdue_keys(&self, now: UnixMs) -> bool {
        self.dbs.iter().any(|db| {
            db.entries()
                .next_deadline()
                .is_some_and(|deadline| deadline < now)
        })
    }

    /// The cron's share, after it has given [`Keyspace::expire`] a slice.
    pub fn active_expire_cycle(&mut self, audience: &mut Audience) {
        if audience.env.debug.pauses_expiry || audience.services.pause.holds_writes() {
            return;
        }
        self.expire_local_deadlines(audience);
        if audience.env.is_replica() {
            return;
        }
        let now = audience.env.execution.now;
        self.stats.expired_time_cap_reached_count += u64::from(self.expiry.ran_out_of_time);
        for _ in 0..self.dbs.len().min(DATABASES_PER_CYCLE) {
            self.expiry.next_to_sample = (self.expiry.next_to_sample + 1) % self.dbs.len();
            self.sample_deadlines(self.expiry.next_to_sample, now);
        }
    }

    /// The job: removes what is due, resuming at the database where it stopped.
    pub fn expire(&mut self, slice: &Slice, audience: &mut Audience) {
        let (mut steps, mut finished_dbs) = (0, 0);
        while finished_dbs < self.dbs.len() {
            if !self.drain_step(self.expiry.next_to_drain, audience) {
                self.expiry.next_to_drain = (self.expiry.next_to_drain + 1) % self.dbs.len();
                finished_dbs += 1;
                continue;
            }
            audience.stream.end_unit();
            steps += 1;
            if steps % STEPS_PER_CLOCK_READING == 0 && slice.is_over() {
                break;
            }
        }
        let deadlines = self.dbs.iter().filter_map(|db| db.next_deadline());
        self.expiry.next_deadline = deadlines.min().unwrap_or(NEVER);
        self.expiry.ran_out_of_time = finished_dbs < self.dbs.len();
        let spent = slice.spent();
        self.stats.expire_cycle_time += spent;
        audience.env.record_latency("expire-cycle", spent);
    }

    /// Does a bounded piece of work, if the database has any. Keys and fields take turns.
    fn drain_step(&mut self, db: usize, audience: &mut Audience) -> bool {
        let now = audience.env.execution.now;
        let key = self.dbs[db].probe_due_key(now);
        if let Probe::Found(position) = key {
            self.stats.expired_keys_active += 1;
            self.expire_key(db, position, audience);
            audience.stream.end_unit();
        }
        let mut hash = self.dbs[db].probe_due_hash(now);
        if let Probe::Found(position) = hash
            && self.dbs[db].is_held_by_snapshot(position)
        {
            self.dbs[db].hurry_snapshot(position);
            hash = Probe::Nothing;
        }
        if let Probe::Found(position) = hash {
            let before = self.stats.expired_subkeys;
            self.expire_fields(db, position, audience, true, |hash| {
                hash.expire_fields(now, FIELDS_PER_STEP)
            });
            self.stats.expired_subkeys_active += self.stats.expired_subkeys - before;
        }
        key != Probe::Nothing || hash != Probe::Nothing
    }

    /// Estimates `avg_ttl` and the share of volatile keys that are overdue.
    fn sample_deadlines(&mut self, db: usize, now: UnixMs) {
        let db = &mut self.dbs[db];
        let (mut sampled, mut overdue, mut total_ms) = (0, 0, 0);
        for _ in 0..db.entries().volatile_len().min(SAMPLES_PER_DATABASE) {
            if let Probe::Found(position) = db.probe_random_volatile(&mut self.rng) {
                let entry = db.entries().at(position);
                total_ms += entry.deadline().unwrap_or(now).since(now).as_millis();
                overdue += u32::from(entry.is_expired(now));
                sampled += 1;
            }
        }
        if db.entries().volatile_len() == 0 {
            db.average_ttl_ms = 0;
        }
        if let Some(mean_ms) = total_ms.checked_div(u128::from(sampled - overdue)) {
            let (old_ms, mean_ms) = (db.average_ttl_ms, mean_ms as i64);
            db.average_ttl_ms = if old_ms == 0 {
                mean_ms
            } else {
                old_ms + (mean_ms - old_ms) / 50
            };
        }
        let overdue_share = f64::from(overdue) / f64::from(sampled.max(1));
        if sampled > 0 || self.expiry.next_deadline == NEVER {
            self.stats.expired_stale_share +=
                (overdue_share - self.stats.expired_stale_share) / 20.0;
        }
    }

    /// A client of a writable replica gave a key a deadline, so no DEL will come for it.
    pub(super) fn watch_local_deadline(&mut self, db: usize, position: Position) {
        let entry = self.dbs[db].entries().at(position);
        if let Some(deadline) = entry.deadline() {
            self.expiry
                .local_deadlines
                .insert((deadline, db, entry.key().to_vec()));
        }
        // Notes of deadlines that have since changed are swept out, to stay in proportion to the keys.
        let (dbs, notes) = (&self.dbs, &mut self.expiry.local_deadlines);
        if notes.len()
            > 1024
                + 2 * dbs
                    .iter()
                    .map(|db| db.entries().volatile_len())
                    .sum::<usize>()
        {
            notes.retain(|(deadline, db, key)| {
                dbs[*db]
                    .entries()
                    .get(key)
                    .is_some_and(|entry| entry.deadline() == Some(*deadline))
            });
        }
    }

    fn expire_local_deadlines(&mut self, audience: &mut Audience) {
        const PER_CYCLE: usize = 10_000;
        let now = audience.env.execution.now;
        for _ in 0..PER_CYCLE {
            let due = self
                .expiry
                .local_deadlines
                .first()
                .is_some_and(|first| first.0 < now);
            let Some((deadline, db, key)) = due
                .then(|| self.expiry.local_deadlines.pop_first())
                .flatten()
            else {
                return;
            };
            if let Some((position, entry)) = self.dbs[db].entries().find(KeyHash::of(&key), &key)
                && entry.deadline() == Some(deadline)
            {
                self.stats.expired_keys_active += 1;
                self.expire_key(db, position, audience);
                audience.stream.end_unit();
            }
        }
    }
}
