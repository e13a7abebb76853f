//! A snapshot without fork: the loop writes the keyspace's capture, a slice at a time.
//!
//! A slow disk holds the job back, and in the end the writers of unsaved keys. A slow replica holds
//! back the job alone: what cannot be sent yet stays in memory, as it would after a fork.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use super::child::{Figure, Progress};
use super::outbox::Outbox;
use super::plan::Plan;
use crate::db::Grain;
use crate::persistence::{Part, Writer};
use crate::server::env::{Env, Slice, Worker};
use crate::server::keyspace::Keyspace;
use crate::server::observe::used_memory;
use crate::sys::UnixMs;

const PART_BYTES: usize = 8 << 10;
const SMALLEST_GRAIN: Grain = Grain {
    bytes: 16,
    elements: 2,
};
/// Copies may take this share of the memory in use, or the minimum, before a slow disk stops writers.
const COPIES_PERCENT: u64 = 2;
const MIN_COPIES_BYTES: u64 = 4 << 20;
const KEYS_PER_CLOCK_READING: u64 = 16;

pub struct Incremental {
    /// `None` once the last key is written.
    writer: Option<Box<dyn Writer>>,
    outbox: Outbox,
    is_for_replicas: bool,
    cutoff: Option<UnixMs>,
    selected: Option<usize>,
    begun_dbs: BTreeSet<usize>,
    part_bytes: usize,
    /// Of the large value that is being written.
    part: Part,
    total_keys: u64,
    /// A client waits for the job.
    is_wanted: bool,
    /// The uptime until which `rdb-key-save-delay` has it rest.
    rests_until: Duration,
    failure: Option<io::Error>,
}

impl Incremental {
    pub(super) fn begin(
        plan: &Plan,
        worker: Worker,
        keyspace: &mut Keyspace,
        env: &Env,
    ) -> io::Result<Self> {
        let outbox = Outbox::new(plan.open_sink(&env.config.dir, env)?, worker);
        let writer = plan.begin(outbox.clone(), keyspace.dbs(), env)?;
        let (grain, part_bytes) = if env.debug.snapshots_in_steps {
            (SMALLEST_GRAIN, 1)
        } else {
            (Grain::USUAL, PART_BYTES)
        };
        match plan.has_keys() {
            true => keyspace.begin_capture(grain, plan.slots()),
            false => keyspace.abandon_capture(),
        }
        Ok(Self {
            writer: Some(writer),
            outbox,
            is_for_replicas: plan.is_for_replicas(),
            cutoff: plan.cutoff(),
            selected: None,
            begun_dbs: BTreeSet::new(),
            part_bytes,
            part: Part::of(part_bytes),
            total_keys: keyspace.unwritten_keys(),
            is_wanted: false,
            rests_until: Duration::ZERO,
            failure: None,
        })
    }

    pub fn is_writing(&self) -> bool {
        self.writer.is_some()
    }

    pub fn is_wanted(&self) -> bool {
        self.is_wanted
    }

    pub fn want(&mut self) {
        self.is_wanted = true;
    }

    /// How long it is until it can go on. The helper wakes the loop when that depends on it.
    pub fn time_to_work(&self, env: &Env) -> Duration {
        let is_held_back = self.outbox.is_full() && !(self.is_for_replicas && self.is_wanted);
        if !self.is_writing() || is_held_back || (env.debug.snapshots_in_steps && !self.is_wanted) {
            return Duration::MAX;
        }
        self.rests_until.saturating_sub(env.clock.uptime())
    }

    /// Returns whether those who wait should try again.
    pub fn work(&mut self, slice: &Slice, keyspace: &mut Keyspace, env: &Env) -> bool {
        let ends_a_value = self.write(slice, keyspace, env).unwrap_or_else(|error| {
            (self.failure, self.writer) = (Some(error), None);
            true
        });
        if !self.is_writing() {
            keyspace.abandon_capture();
        }
        ends_a_value && std::mem::take(&mut self.is_wanted)
    }

    /// Returns whether it stopped between two values, or passed the end of a large one.
    fn write(&mut self, slice: &Slice, keyspace: &mut Keyspace, env: &Env) -> io::Result<bool> {
        let (mut keys, mut checked_at, mut is_mid_value, mut ended_large) = (0, 0, false, false);
        let delay = env.config.rdb_key_save_delay;
        let one_step = env.debug.snapshots_in_steps || delay > 0;
        'slice: while let Some(writer) = &mut self.writer {
            let Some(db) = keyspace
                .is_capturing()
                .then(|| keyspace.next_capture())
                .flatten()
            else {
                self.writer.take().map_or(Ok(()), Writer::finish)?;
                self.outbox.finish();
                break;
            };
            if self.selected.replace(db.number) != Some(db.number) {
                writer.select(
                    db.number,
                    self.begun_dbs.insert(db.number).then_some(db.sizes),
                )?;
            }
            let mut goes_on = true;
            while goes_on {
                let keys_before = keys;
                goes_on = keyspace.capture_step(|entry, is_large| {
                    let is_whole = match is_large {
                        _ if self.cutoff.is_some_and(|now| entry.is_expired(now)) => true,
                        true => writer.write(entry, &mut self.part)?,
                        false => writer.write(entry, &mut Part::whole())?,
                    };
                    if is_large && is_whole {
                        (self.part, ended_large) = (Part::of(self.part_bytes), true);
                    }
                    (keys, is_mid_value) = (keys + u64::from(is_whole), !is_whole);
                    // Only inline strings are sure to be quick.
                    checked_at = if entry.value().is_some() {
                        0
                    } else {
                        checked_at
                    };
                    Ok(is_whole)
                })?;
                if one_step
                    || keys == keys_before
                    || checked_at == 0
                    || keys - checked_at >= KEYS_PER_CLOCK_READING
                {
                    checked_at = keys;
                    if one_step || slice.is_over() {
                        break 'slice;
                    }
                }
            }
        }
        let rest_us = if delay < 0 {
            keys / delay.unsigned_abs()
        } else {
            keys.saturating_mul(delay as u64)
        };
        self.rests_until = if rest_us == 0 {
            Duration::ZERO
        } else {
            env.live_uptime() + Duration::from_micros(rest_us)
        };
        if let (Some(writer), 1..) = (&mut self.writer, rest_us) {
            writer.pause()?;
        }
        Ok(ended_large || !is_mid_value)
    }

    /// Once a turn: tells INFO and the keyspace where it stands. Returns whether writers that waited
    /// for the disk may go on.
    pub fn report(&mut self, progress: Progress, keyspace: &mut Keyspace, env: &Env) -> bool {
        let (copied, queued) = (keyspace.copied_bytes(), self.outbox.queued_bytes());
        let allowed = (used_memory() / 100 * COPIES_PERCENT).max(MIN_COPIES_BYTES);
        let is_stalled = self.outbox.is_full();
        let is_backlogged = !self.is_for_replicas && copied > allowed && is_stalled;
        let was_backlogged = keyspace.note_snapshot_queue(queued, is_backlogged);
        progress.set(
            Figure::Keys,
            self.total_keys.saturating_sub(keyspace.unwritten_keys()),
        );
        progress.report_copied(copied + queued as u64, &env.clock);
        was_backlogged && !is_backlogged
    }

    pub fn take_result(&mut self) -> Option<io::Result<()>> {
        self.failure
            .take()
            .map(Err)
            .or_else(|| self.outbox.take_result())
    }
}

impl Drop for Incremental {
    fn drop(&mut self) {
        // Closed first, so that what the writer still holds goes nowhere.
        self.outbox.close();
    }
}
