//! The one background job: starting it, and what follows its end.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use log::info;

use super::child::{Child, Figure, Progress};
use super::plan::Plan;
use super::{Durability, Files, Source};
use crate::server::env::Env;
use crate::server::keyspace::Keyspace;
use crate::server::observe::Info;
use crate::server::propagation::Propagation;

#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Snapshot,
    /// A snapshot that goes straight to replicas.
    Transfer,
    Rewrite,
}

impl Job {
    /// As the log has it.
    pub(super) fn name(self) -> &'static str {
        if self == Self::Rewrite {
            "AOF rewrite"
        } else {
            "RDB"
        }
    }
}

/// Tells one run of a job from the next.
#[derive(Clone, Copy, PartialEq)]
pub struct JobId(u64);

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Succeeded,
    Failed,
    /// On purpose, which says nothing about the disk.
    Cancelled,
}

/// A snapshot or a transfer that is over, for the replicas that wait for it.
pub struct Ended {
    pub id: JobId,
    pub succeeded: bool,
    /// Where a snapshot was to go.
    pub path: PathBuf,
}

/// The record of one kind of job.
#[derive(Default)]
pub struct History {
    pub started: u64,
    pub failed: bool,
    pub consecutive_failures: u64,
    pub scheduled: bool,
    pub last_duration: Option<Duration>,
    pub last_copied_bytes: u64,
}

impl History {
    pub fn record(&mut self, succeeded: bool) {
        self.failed = !succeeded;
        self.consecutive_failures = if succeeded {
            0
        } else {
            self.consecutive_failures + 1
        };
    }
}

struct Running {
    job: Job,
    child: Child,
    started: Duration,
    total_keys: u64,
}

pub struct Background {
    running: Option<Running>,
    last_id: JobId,
    progress: Progress,
    total_forks: u64,
    latest_fork: Duration,
}

impl Background {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            running: None,
            last_id: JobId(0),
            progress: Progress::new()?,
            total_forks: 0,
            latest_fork: Duration::ZERO,
        })
    }

    #[inline]
    pub fn job(&self) -> Option<Job> {
        self.running.as_ref().map(|running| running.job)
    }

    /// Returns the id of the process that writes.
    pub(super) fn start(
        &mut self,
        job: Job,
        plan: Plan,
        files: &Files,
        source: &mut Source,
    ) -> io::Result<u32> {
        let (env, started) = (source.audience.env, source.audience.env.live_uptime());
        self.progress
            .set(Figure::MeasuredUs, started.as_micros() as u64);
        let child = Child::fork(job, plan, self.progress, files, source)?;
        (self.latest_fork, self.total_forks) = (env.live_uptime() - started, self.total_forks + 1);
        env.record_latency("fork", self.latest_fork);
        let pid = child.id();
        self.last_id.0 += 1;
        self.running = Some(Running {
            job,
            child,
            started,
            total_keys: source.keyspace.key_count(),
        });
        Ok(pid)
    }

    pub fn running_for(&self, uptime: Duration) -> Option<Duration> {
        self.running
            .as_ref()
            .map(|running| uptime.saturating_sub(running.started))
    }

    pub fn reset_stats(&mut self) {
        (self.total_forks, self.latest_fork) = (0, Duration::ZERO);
    }

    pub fn write_stats(&self, info: &mut Info) {
        info.field("latest_fork_usec", self.latest_fork.as_micros())
            .field("total_forks", self.total_forks);
    }

    pub fn write_progress(&self, info: &mut Info, uptime: Duration) {
        let (running, figure) = (self.running.as_ref(), |figure| self.progress.get(figure));
        let (keys, total_keys) = (
            figure(Figure::Keys),
            running.map_or(0, |running| running.total_keys),
        );
        let measured = running.map_or(uptime, |_| {
            Duration::from_micros(figure(Figure::MeasuredUs))
        });
        info.field("current_cow_peak", figure(Figure::PeakCopiedBytes))
            .field("current_cow_size", figure(Figure::CopiedBytes))
            .field(
                "current_cow_size_age",
                uptime.saturating_sub(measured).as_secs(),
            )
            .ratio(
                "current_fork_perc",
                100.0 * keys as f64 / total_keys.max(1) as f64,
            )
            .field("current_save_keys_processed", keys)
            .field("current_save_keys_total", total_keys);
    }
}

impl Durability {
    #[inline]
    pub fn job(&self) -> Option<Job> {
        self.background.job()
    }

    /// Of the job that is running.
    pub fn job_id(&self) -> Option<JobId> {
        self.job().map(|_| self.background.last_id)
    }

    /// Whether a child shares this process's pages, so that writing to one copies it.
    #[inline]
    pub fn has_child(&self) -> bool {
        self.background.running.is_some()
    }

    #[inline]
    pub fn take_ended(&mut self) -> Option<Ended> {
        self.ended.pop()
    }

    /// Notices the end of the job.
    pub fn check_job(&mut self, keyspace: &mut Keyspace, stream: &mut Propagation, env: &Env) {
        if let Some(ending) = self
            .background
            .running
            .as_ref()
            .and_then(|running| running.child.ending())
        {
            if ending == Ending::Succeeded && self.job() == Some(Job::Snapshot) {
                self.saving.saved_in_background(keyspace, env);
            }
            self.job_ended(ending, stream, env);
        }
    }

    /// Stops the job, if it is this one.
    pub fn cancel(&mut self, job: Job, stream: &mut Propagation, env: &Env) {
        if let Some(running) = self
            .background
            .running
            .as_ref()
            .filter(|running| running.job == job)
        {
            info!(
                "Killing running {} child: {}",
                job.name(),
                running.child.id()
            );
            running.child.kill();
            self.job_ended(Ending::Cancelled, stream, env);
        }
    }

    fn job_ended(&mut self, ending: Ending, stream: &mut Propagation, env: &Env) {
        let Some(Running {
            job,
            child,
            started,
            ..
        }) = self.background.running.take()
        else {
            return;
        };
        let history = match job {
            Job::Rewrite => &mut self.rewriting.history,
            _ => &mut self.saving.history,
        };
        history.last_duration = Some(env.live_uptime() - started);
        history.last_copied_bytes = self.background.progress.get(Figure::PeakCopiedBytes);
        self.background.progress.clear();
        let path = match job {
            Job::Rewrite => return self.rewrite_ended(ending, child.id(), stream, env),
            Job::Snapshot => self.saving.snapshot_ended(ending, child.id(), &self.files),
            Job::Transfer => PathBuf::new(),
        };
        if job == Job::Transfer && ending == Ending::Succeeded {
            info!("Background RDB transfer terminated with success");
        }
        self.ended.push(Ended {
            id: self.background.last_id,
            succeeded: ending == Ending::Succeeded,
            path,
        });
    }
}
