//! The one background job: starting it, and what follows its end.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use log::{info, warn};

use super::child::{Child, Figure, Progress};
use super::incremental::Incremental;
use super::plan::Plan;
use super::{Durability, Source};
use crate::config::SnapshotMethod;
use crate::server::env::{Env, Slice, Worker};
use crate::server::keyspace::Keyspace;
use crate::server::observe::Info;
use crate::server::propagation::Propagation;
use crate::sys::cause_at;
use crate::sys::{cause, process};

/// `snapshot-method auto` forks a smaller process: that takes a few milliseconds, and little memory.
const MAX_FORKED_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Snapshot,
    /// A snapshot that goes straight to replicas.
    Transfer,
    /// The keys of some slots, for the node that imports them.
    SlotMove,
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

enum Method {
    Fork(Child),
    Incremental(Box<Incremental>),
}

impl Method {
    /// Of the process that writes.
    fn pid(&self) -> u32 {
        match self {
            Self::Fork(child) => child.id(),
            Self::Incremental(_) => std::process::id(),
        }
    }
}

struct Running {
    job: Job,
    method: Method,
    started: Duration,
    total_keys: u64,
}

pub struct Background {
    running: Option<Running>,
    last_id: JobId,
    progress: Progress,
    worker: Worker,
    total_forks: u64,
    latest_fork: Duration,
}

impl Background {
    pub fn new(worker: Worker) -> io::Result<Self> {
        Ok(Self {
            running: None,
            last_id: JobId(0),
            progress: Progress::new()?,
            worker,
            total_forks: 0,
            latest_fork: Duration::ZERO,
        })
    }

    #[inline]
    pub fn job(&self) -> Option<Job> {
        self.running.as_ref().map(|running| running.job)
    }

    /// Returns the id of the process that writes.
    pub(super) fn start(&mut self, job: Job, plan: Plan, source: &mut Source) -> io::Result<u32> {
        self.start_by(job, plan, (true, source.keyspace.key_count()), source)
    }

    pub(super) fn start_by(
        &mut self,
        job: Job,
        plan: Plan,
        (may_fork, total_keys): (bool, u64),
        source: &mut Source,
    ) -> io::Result<u32> {
        let (env, started) = (source.audience.env, source.audience.env.live_uptime());
        self.progress
            .set(Figure::MeasuredUs, started.as_micros() as u64);
        let forks = match env.config.snapshot_method {
            _ if !may_fork => false,
            SnapshotMethod::Auto => process::resident_bytes() < MAX_FORKED_BYTES,
            method => method == SnapshotMethod::Fork,
        };
        let method = match forks.then(|| Child::fork(job, &plan, self.progress, source)) {
            Some(Ok(child)) => {
                (self.latest_fork, self.total_forks) =
                    (env.live_uptime() - started, self.total_forks + 1);
                env.record_latency("fork", self.latest_fork);
                Method::Fork(child)
            }
            Some(Err(error)) if env.config.snapshot_method == SnapshotMethod::Fork => {
                return Err(error);
            }
            failure => {
                if let Some(Err(error)) = failure {
                    warn!("Can't fork: {}. Saving without a fork.", cause(&error));
                }
                Method::Incremental(Box::new(Incremental::begin(
                    &plan,
                    self.worker.clone(),
                    source.keyspace,
                    env,
                )?))
            }
        };
        let pid = method.pid();
        self.last_id.0 += 1;
        self.running = Some(Running {
            job,
            method,
            started,
            total_keys,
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
        self.background
            .running
            .as_ref()
            .is_some_and(|running| matches!(running.method, Method::Fork(_)))
    }

    #[inline]
    fn incremental(&self) -> Option<&Incremental> {
        match &self.background.running.as_ref()?.method {
            Method::Incremental(job) => Some(job),
            Method::Fork(_) => None,
        }
    }

    #[inline]
    fn incremental_mut(&mut self) -> Option<&mut Incremental> {
        match &mut self.background.running.as_mut()?.method {
            Method::Incremental(job) => Some(job),
            Method::Fork(_) => None,
        }
    }

    /// Whether a snapshot without fork is running.
    #[inline]
    pub fn is_incremental(&self) -> bool {
        self.incremental().is_some()
    }

    /// How long it is until that can take a slice.
    #[inline]
    pub fn time_to_snapshot_work(&self, env: &Env) -> Duration {
        self.incremental()
            .map_or(Duration::MAX, |job| job.time_to_work(env))
    }

    pub fn is_snapshot_wanted(&self) -> bool {
        self.incremental().is_some_and(Incremental::is_wanted)
    }

    /// A client has begun to wait for it.
    pub fn want_snapshot(&mut self) {
        self.incremental_mut()
            .into_iter()
            .for_each(Incremental::want);
    }

    /// The job. Returns whether clients that wait for it should try again.
    pub fn write_snapshot(&mut self, slice: &Slice, keyspace: &mut Keyspace, env: &Env) -> bool {
        self.incremental_mut()
            .is_some_and(|job| job.work(slice, keyspace, env))
    }

    /// Once a turn while it runs, with the same result.
    pub fn report_snapshot(&mut self, keyspace: &mut Keyspace, env: &Env) -> bool {
        let progress = self.background.progress;
        self.incremental_mut()
            .is_some_and(|job| job.report(progress, keyspace, env))
    }

    #[inline]
    pub fn take_ended(&mut self) -> Option<Ended> {
        self.ended.pop()
    }

    /// Notices the end of the job.
    pub fn check_job(&mut self, keyspace: &mut Keyspace, stream: &mut Propagation, env: &Env) {
        let Some(Running { job, method, .. }) = &mut self.background.running else {
            return;
        };
        let ending = match method {
            Method::Fork(child) => child.ending(),
            Method::Incremental(incremental) => {
                incremental.take_result().map(|result| match result {
                    Ok(()) if *job == Job::Snapshot => {
                        info!("DB saved on disk");
                        Ending::Succeeded
                    }
                    Ok(()) => Ending::Succeeded,
                    Err(error) => {
                        warn!(
                            "Write error in the background {}: {}",
                            job.name(),
                            cause_at(".", &error)
                        );
                        Ending::Failed
                    }
                })
            }
        };
        if let Some(ending) = ending {
            if ending == Ending::Succeeded && *job == Job::Snapshot {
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
                running.method.pid()
            );
            if let Method::Fork(child) = &running.method {
                child.kill();
            }
            self.job_ended(Ending::Cancelled, stream, env);
        }
    }

    fn job_ended(&mut self, ending: Ending, stream: &mut Propagation, env: &Env) {
        let Some(Running {
            job,
            method,
            started,
            ..
        }) = self.background.running.take()
        else {
            return;
        };
        let pid = method.pid();
        drop(method);
        let history = match job {
            Job::Rewrite => &mut self.rewriting.history,
            _ => &mut self.saving.history,
        };
        history.last_duration = Some(env.live_uptime() - started);
        history.last_copied_bytes = self.background.progress.get(Figure::PeakCopiedBytes);
        self.background.progress.clear();
        let path = match job {
            Job::Rewrite => return self.rewrite_ended(ending, pid, stream, env),
            Job::Snapshot => self.saving.snapshot_ended(ending, pid, &self.files),
            Job::Transfer => PathBuf::new(),
            Job::SlotMove => return self.slots_were_sent = ending == Ending::Succeeded,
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
