//! The one scheduler of resumable jobs.
//!
//! Jobs that have work take turns. While clients keep the loop busy, their time earns the next job
//! its share, which it is paid in slices of at most [`Slice::MAX`]. An idle loop gives a slice every
//! turn, and does not sleep.

use std::time::Duration;

use crate::server::Server;
use crate::server::durability::Source;
use crate::server::env::Slice;

/// Less than this is not worth starting a job for.
const MIN_SLICE: Duration = Duration::from_micros(50);
/// Short, since a client may be about to ask for something, and a turn costs a microsecond.
const IDLE_SLICE: Duration = Duration::from_micros(150);

/// Leaves room within [`Slice::MAX`] for the step that is under way when the time is up.
const PAID_SLICE: Duration = Duration::from_micros(400);

#[derive(Clone, Copy)]
pub(super) enum Job {
    Expiry,
    Eviction,
    Snapshot,
    /// After a snapshot that was abandoned.
    Sweep,
    /// Of slots from another node.
    Import,
    Trimming,
    Compaction,
    ReleaseOfPages,
}

const JOBS: [Job; 8] = [
    Job::Expiry,
    Job::Eviction,
    Job::Snapshot,
    Job::Sweep,
    Job::Import,
    Job::Trimming,
    Job::Compaction,
    Job::ReleaseOfPages,
];

#[derive(Default)]
pub struct Scheduler {
    /// Whose turn it is, if it has work.
    next: usize,
    /// Time that clients have had since the last slice, as of `counted_until`, an uptime.
    client_time: Duration,
    counted_until: Duration,
    served_a_client: bool,
    /// The uptime at which a whole slice will be owed. `None` while no job has work.
    owed_at: Option<Duration>,
}

impl Server {
    /// The job's time for each 100 of the clients', if it has work.
    fn share_of(&mut self, job: Job) -> Option<u32> {
        let time_to_import = self.migrations.time_to_import(&self.clients, &self.env);
        let (
            _,
            durability,
            Source {
                keyspace, audience, ..
            },
        ) = self.parts();
        match job {
            // Removing a key costs less than making one, so no load outruns these two.
            Job::Expiry => keyspace
                .time_to_expiry(&audience)
                .is_zero()
                .then(|| 90 + 10 * audience.env.config.active_expire_effort as u32),
            Job::Eviction => keyspace.has_keys_to_evict().then_some(100),
            Job::Snapshot => durability
                .time_to_snapshot_work(audience.env)
                .is_zero()
                .then(|| {
                    if durability.is_snapshot_wanted() {
                        100
                    } else {
                        40
                    }
                }),
            Job::Sweep => keyspace.needs_sweep().then_some(25),
            Job::Import => time_to_import.is_zero().then_some(100),
            Job::Trimming => keyspace.time_to_trim(&audience).is_zero().then_some(25),
            // While a child shares the pages, moving a block would copy two of them.
            Job::Compaction => keyspace
                .compaction_share()
                .filter(|_| !durability.has_child()),
            Job::ReleaseOfPages => keyspace.has_pages_to_release().then_some(100),
        }
    }

    /// Gives a job one slice, if it has work.
    pub(super) fn run_job(&mut self, job: Job, length: Duration) {
        self.env.advance_time();
        if self.share_of(job).is_some() {
            self.run_slice(job, length);
        }
    }

    fn run_slice(&mut self, job: Job, length: Duration) {
        let (
            _,
            durability,
            Source {
                keyspace,
                mut audience,
                ..
            },
        ) = self.parts();
        let slice = Slice::new(&audience.env.clock, length);
        match job {
            Job::Expiry => keyspace.expire(&slice, &mut audience),
            Job::Eviction => _ = keyspace.evict(&slice, &mut audience),
            Job::Snapshot => {
                if durability.write_snapshot(&slice, keyspace, audience.env) {
                    audience
                        .services
                        .pause
                        .resume_postponed(audience.clients, audience.env);
                }
            }
            Job::Sweep => keyspace.sweep(&slice),
            Job::Import => self.import(length),
            Job::Trimming => keyspace.trim(&slice, &mut audience),
            Job::Compaction => keyspace.compact(&slice, audience.env),
            Job::ReleaseOfPages => keyspace.release_pages(&slice),
        }
        self.env.advance_time();
        self.end_request();
    }

    #[inline]
    fn next_job(&mut self) -> Option<(usize, u32)> {
        let first = self.life.jobs.next;
        (first..first + JOBS.len())
            .find_map(|index| Some((index % JOBS.len(), self.share_of(JOBS[index % JOBS.len()])?)))
    }

    /// Gives the next job what it has earned. Returns whether one ran.
    #[inline]
    pub(in crate::server) fn run_jobs(&mut self) -> bool {
        let served_a_client = std::mem::take(&mut self.life.jobs.served_a_client);
        let Some((index, share)) = self.next_job() else {
            (self.life.jobs.owed_at, self.life.jobs.client_time) = (None, Duration::ZERO);
            return false;
        };
        self.env.clock.advance();
        let (jobs, uptime) = (&mut self.life.jobs, self.env.clock.uptime());
        jobs.client_time += uptime - jobs.counted_until.max(self.reactor.woke());
        let earned = jobs.client_time * share / 100;
        let length = if served_a_client {
            earned
        } else {
            earned.max(IDLE_SLICE)
        };
        if length >= MIN_SLICE {
            (jobs.next, jobs.client_time) = (index + 1, Duration::ZERO);
            self.run_job(JOBS[index], length.min(PAID_SLICE));
        }
        let (next, uptime) = (self.next_job(), self.env.clock.uptime());
        let jobs = &mut self.life.jobs;
        jobs.counted_until = uptime;
        jobs.owed_at = next
            .map(|(_, share)| uptime + (PAID_SLICE * 100 / share).saturating_sub(jobs.client_time));
        length >= MIN_SLICE
    }

    /// Whether clients should stop, for a job's sake.
    #[inline]
    pub(in crate::server) fn is_slice_owed(&self) -> bool {
        self.life
            .jobs
            .owed_at
            .is_some_and(|at| self.env.clock.uptime() >= at && !self.env.execution.interrupting)
    }

    /// A turn with many clients has slices in between, so that it cannot starve the jobs.
    #[inline]
    pub(in crate::server) fn client_was_served(&mut self) {
        self.life.jobs.served_a_client = true;
        self.keyspace.watch_waste_closely(&self.env);
        if self.env.debug.compacts_everything && !self.env.execution.interrupting {
            self.keyspace.keep_compacting(&self.env);
            self.run_job(Job::Compaction, Slice::MAX);
        }
        if self.env.debug.snapshots_in_steps && !self.env.execution.interrupting {
            self.run_slice(Job::Snapshot, Duration::ZERO);
        }
        if self.is_slice_owed() {
            self.tend_snapshot();
            self.run_jobs();
            self.life.jobs.served_a_client = true;
        }
    }

    /// How long the jobs let the loop sleep.
    #[inline]
    pub(in crate::server) fn time_to_next_job(&mut self) -> Duration {
        if self.life.jobs.owed_at.is_some() {
            return Duration::ZERO;
        }
        let snapshot = self.durability.time_to_snapshot_work(&self.env);
        let import = self.migrations.time_to_import(&self.clients, &self.env);
        let (keyspace, audience) = self.keys();
        keyspace
            .time_to_expiry(&audience)
            .min(snapshot)
            .min(import)
            .min(keyspace.time_to_trim(&audience))
    }
}
