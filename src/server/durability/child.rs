//! The forked child that writes the dataset out.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use log::{info, warn};

use super::Source;
use super::job::{Ending, Job};
use super::plan::{Plan, slow_down};
use crate::collections::pool;
use crate::sys::{Clock, cause_at, memory, process};

const KEYS_PER_REPORT: u64 = 1024;
const COPIED_REPORT_PERIOD_US: u64 = 1_000_000;

/// What a job tells as it goes.
#[derive(Clone, Copy)]
pub enum Figure {
    Keys,
    /// Memory that is no longer shared, its peak, and the uptime at which it was measured.
    CopiedBytes,
    PeakCopiedBytes,
    MeasuredUs,
}

/// The figures, in memory that a child shares with its parent.
#[derive(Clone, Copy)]
pub struct Progress(&'static [AtomicU64; 4]);

impl Progress {
    pub fn new() -> io::Result<Self> {
        memory::shared_counters().map(Self)
    }

    pub fn get(self, figure: Figure) -> u64 {
        self.0[figure as usize].load(Relaxed)
    }

    pub fn set(self, figure: Figure, value: u64) {
        self.0[figure as usize].store(value, Relaxed);
    }

    pub fn clear(self) {
        self.0.iter().for_each(|figure| figure.store(0, Relaxed));
    }

    pub fn report_copied(self, bytes: u64, clock: &Clock) {
        self.set(Figure::CopiedBytes, bytes);
        self.set(
            Figure::PeakCopiedBytes,
            bytes.max(self.get(Figure::PeakCopiedBytes)),
        );
        self.set(Figure::MeasuredUs, clock.live_uptime_us());
    }
}

pub struct Child(process::Child);

impl Child {
    /// Has a child carry out the plan, on the dataset as it is now.
    pub(super) fn fork(
        job: Job,
        plan: &Plan,
        progress: Progress,
        source: &Source,
    ) -> io::Result<Self> {
        let forked = {
            let _pool_at_rest = pool::lock();
            process::fork()?
        };
        let Some(process) = forked else {
            let work = AssertUnwindSafe(|| be_child(job, plan, progress, source));
            process::exit_child(catch_unwind(work).unwrap_or(false));
        };
        Ok(Self(process))
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn ending(&self) -> Option<Ending> {
        let status = self.0.try_wait()?;
        Some(match status.signal() {
            None if status.success() => Ending::Succeeded,
            None => Ending::Failed,
            // By Redis's convention, the way to stop a child without blaming it.
            Some(libc::SIGUSR1) => Ending::Cancelled,
            Some(signal) => {
                warn!("Background child terminated by signal {signal}");
                Ending::Failed
            }
        })
    }

    pub fn kill(&self) {
        self.0.kill();
    }
}

fn be_child(job: Job, plan: &Plan, progress: Progress, source: &Source) -> bool {
    let (env, name) = (source.audience.env, job.name());
    env.process.role_changed(&env.config);
    // A socket stays open until every copy of it is closed.
    source
        .audience
        .clients
        .descriptors()
        .for_each(process::close_inherited);
    let title = match job {
        Job::Snapshot => "aeon-rdb-bgsave",
        Job::Transfer | Job::SlotMove => "aeon-rdb-to-slaves",
        Job::Rewrite => "aeon-aof-rewrite",
    };
    env.process.set_title(Some(title), &env.config);
    let (mut keys, delay) = (0, env.config.rdb_key_save_delay);
    let result = plan.carry_out(source.keyspace.dbs(), env, || {
        keys += 1;
        if keys % KEYS_PER_REPORT == 1 || delay != 0 {
            progress.set(Figure::Keys, keys);
            if env.clock.live_uptime_us() - progress.get(Figure::MeasuredUs)
                > COPIED_REPORT_PERIOD_US
            {
                progress.report_copied(process::private_dirty_bytes(), &env.clock);
            }
            slow_down(delay, keys);
        }
    });
    progress.report_copied(process::private_dirty_bytes(), &env.clock);
    info!(
        "Fork CoW for {name}: current {} MB",
        progress.get(Figure::CopiedBytes) >> 20
    );
    result
        .inspect_err(|error| warn!("Write error in the {name} child: {}", cause_at(".", error)))
        .is_ok()
}
