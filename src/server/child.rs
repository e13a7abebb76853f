//! The forked child that writes the dataset out. There is at most one.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use log::{info, warn};

use super::Server;
use crate::collections::pool;
use crate::sys::{cause, memory, process};

const KEYS_PER_REPORT: u64 = 1024;
const COPIED_REPORT_PERIOD_US: u64 = 1_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Snapshot,
    /// A snapshot that goes straight to replicas.
    Transfer,
    Rewrite,
}

/// How a child ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Succeeded,
    Failed,
    /// On purpose, which says nothing about the disk.
    Cancelled,
}

pub struct Running {
    pub job: Job,
    process: process::Child,
    pub started: Duration,
    pub total_keys: u64,
}

/// What the child tells its parent as it goes.
#[derive(Clone, Copy)]
pub enum Progress {
    Keys,
    /// Memory that is no longer shared, its peak, and the uptime at which it was measured.
    CopiedBytes,
    PeakCopiedBytes,
    MeasuredUs,
}

pub struct Child {
    pub running: Option<Running>,
    /// A SIGCHLD has come since the last look.
    pub(super) may_have_ended: bool,
    progress: &'static [AtomicU64; 4],
}

impl Child {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            running: None,
            may_have_ended: false,
            progress: memory::shared_counters()?,
        })
    }

    #[inline]
    pub fn job(&self) -> Option<Job> {
        self.running.as_ref().map(|running| running.job)
    }

    pub fn progress(&self, figure: Progress) -> u64 {
        self.progress[figure as usize].load(Relaxed)
    }

    fn report(&self, figure: Progress, value: u64) {
        self.progress[figure as usize].store(value, Relaxed);
    }
}

impl Server {
    /// Runs `work` in a child, on the dataset as it is now. Returns the child's id.
    ///
    /// `work` is given a function to call after each key.
    pub(super) fn fork(
        &mut self,
        job: Job,
        work: impl FnOnce(&Server, &mut dyn FnMut()) -> io::Result<()>,
    ) -> io::Result<u32> {
        self.advance_time();
        let started = self.clock.uptime();
        self.child
            .report(Progress::MeasuredUs, started.as_micros() as u64);
        let forked = {
            let _pool_at_rest = pool::lock();
            process::fork()?
        };
        let Some(process) = forked else {
            process::exit_child(
                catch_unwind(AssertUnwindSafe(|| self.be_child(job, work))).unwrap_or(false),
            );
        };
        self.clock.advance();
        self.stats.latest_fork = self.clock.uptime() - started;
        self.stats.total_forks += 1;
        self.record_latency("fork", self.stats.latest_fork);
        let (id, total_keys) = (
            process.id(),
            self.dbs.iter().map(|db| db.len() as u64).sum(),
        );
        self.child.running = Some(Running {
            job,
            process,
            started,
            total_keys,
        });
        Ok(id)
    }

    fn be_child(
        &mut self,
        job: Job,
        work: impl FnOnce(&Server, &mut dyn FnMut()) -> io::Result<()>,
    ) -> bool {
        self.role_changed();
        // A socket stays open until every copy of it is closed.
        let connections = self
            .clients
            .connections()
            .map(|connection| connection.as_fd());
        self.net
            .listeners
            .descriptors()
            .chain(connections)
            .for_each(process::close_inherited);
        let (title, name) = match job {
            Job::Snapshot => ("aeon-rdb-bgsave", "RDB"),
            Job::Transfer => ("aeon-rdb-to-slaves", "RDB"),
            Job::Rewrite => ("aeon-aof-rewrite", "AOF rewrite"),
        };
        self.set_title(Some(title));
        let (mut keys, slowed) = (0, self.config.rdb_key_save_delay != 0);
        let result = work(self, &mut || {
            keys += 1;
            if keys % KEYS_PER_REPORT == 1 || slowed {
                self.child.report(Progress::Keys, keys);
                if self.clock.live_uptime_us() - self.child.progress(Progress::MeasuredUs)
                    > COPIED_REPORT_PERIOD_US
                {
                    self.measure_copied_memory();
                }
                slow_down(self.config.rdb_key_save_delay, keys);
            }
        });
        info!(
            "Fork CoW for {name}: current {} MB",
            self.measure_copied_memory() >> 20
        );
        result
            .inspect_err(|error| warn!("Write error in the {name} child: {}", cause(error)))
            .is_ok()
    }

    fn measure_copied_memory(&self) -> u64 {
        let bytes = process::private_dirty_bytes();
        self.child.report(Progress::CopiedBytes, bytes);
        self.child.report(
            Progress::PeakCopiedBytes,
            bytes.max(self.child.progress(Progress::PeakCopiedBytes)),
        );
        self.child
            .report(Progress::MeasuredUs, self.clock.live_uptime_us());
        bytes
    }

    pub(super) fn check_child(&mut self) {
        let Some(status) = self
            .child
            .running
            .as_ref()
            .and_then(|running| running.process.try_wait())
        else {
            return;
        };
        let ending = match status.signal() {
            None if status.success() => Ending::Succeeded,
            None => Ending::Failed,
            // By Redis's convention, the way to stop a child without blaming it.
            Some(libc::SIGUSR1) => Ending::Cancelled,
            Some(signal) => {
                warn!("Background child terminated by signal {signal}");
                Ending::Failed
            }
        };
        self.child_ended(ending);
    }

    /// Stops the child, if it has this job.
    pub fn cancel_child(&mut self, job: Job) {
        if let Some(running) = self
            .child
            .running
            .as_ref()
            .filter(|running| running.job == job)
        {
            let name = if job == Job::Rewrite {
                "AOF rewrite"
            } else {
                "RDB"
            };
            info!("Killing running {name} child: {}", running.process.id());
            running.process.kill();
            self.child_ended(Ending::Cancelled);
        }
    }

    fn child_ended(&mut self, ending: Ending) {
        let Some(running) = self.child.running.take() else {
            return;
        };
        let history = if running.job == Job::Rewrite {
            &mut self.aof.rewrites
        } else {
            &mut self.saving.snapshots
        };
        history.last_duration = Some(self.clock.uptime() - running.started);
        history.last_copied_bytes = self.child.progress(Progress::PeakCopiedBytes);
        self.child
            .progress
            .iter()
            .for_each(|figure| figure.store(0, Relaxed));
        match running.job {
            Job::Snapshot => self.snapshot_ended(ending, running.process.id()),
            Job::Transfer => self.transfer_child_ended(ending),
            Job::Rewrite => self.rewrite_ended(ending, running.process.id()),
        }
    }
}

/// The record of one kind of background job.
#[derive(Default)]
pub struct History {
    pub failed: bool,
    pub scheduled: bool,
    pub last_duration: Option<Duration>,
    pub last_copied_bytes: u64,
}

/// The delay for each key that tests can set: microseconds or, if negative, one in that many keys.
pub(super) fn slow_down(delay: i64, key_number: u64) {
    match delay {
        1.. => std::thread::sleep(Duration::from_micros(delay as u64)),
        ..=-1 if key_number.is_multiple_of(delay.unsigned_abs()) => {
            std::thread::sleep(Duration::from_micros(1))
        }
        _ => {}
    }
}
