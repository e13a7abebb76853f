//! Snapshots: SAVE, BGSAVE, the save points, and those for replicas.
//!
//! `dirty` counts the changes that no snapshot on disk holds, so those made during a background
//! save stay counted.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use log::{info, warn};

use super::job::{Ending, History};
use super::plan::{Plan, Target, slow_down};
use super::{Aux, Contents, Durability, Files, Job, Source, Temporary};
use crate::config::SnapshotMethod;
use crate::server::clients::Connection;
use crate::server::env::Env;
use crate::server::keyspace::Keyspace;
use crate::slot::SlotSet;
use crate::sys::cause_at;
use crate::sys::{UnixMs, cause};

const RETRY_DELAY: Duration = Duration::from_secs(5);

pub struct Saving {
    lastsave: UnixMs,
    /// Save points are measured in uptime, so that setting the clock does not move them.
    saved_at: Duration,
    attempted_at: Duration,
    dirty_at_start: u64,
    /// Where the job writes, whatever `dir` and `dbfilename` have become since.
    path_at_start: PathBuf,
    pub history: History,
}

impl Default for Saving {
    fn default() -> Self {
        Self {
            lastsave: UnixMs::now(),
            saved_at: Duration::ZERO,
            attempted_at: Duration::ZERO,
            dirty_at_start: 0,
            path_at_start: PathBuf::new(),
            history: History::default(),
        }
    }
}

impl Saving {
    fn saved(&mut self, changes: u64, keyspace: &mut Keyspace, env: &Env) {
        keyspace.count_saved(changes);
        (self.lastsave, self.saved_at) = (UnixMs::now(), env.live_uptime());
        self.history.record(true);
    }

    pub fn saved_in_background(&mut self, keyspace: &mut Keyspace, env: &Env) {
        info!("Background saving terminated with success");
        self.saved(self.dirty_at_start, keyspace, env);
    }

    /// Returns where it was to go.
    pub fn snapshot_ended(&mut self, ending: Ending, pid: u32, files: &Files) -> PathBuf {
        if ending == Ending::Failed {
            warn!("Background saving error");
            self.history.record(false);
        }
        files.remove(
            self.path_at_start
                .with_file_name(Temporary::Snapshot.name_for(pid)),
        );
        std::mem::take(&mut self.path_at_start)
    }
}

impl Durability {
    pub fn lastsave(&self) -> UnixMs {
        self.saving.lastsave
    }

    /// Saves on the loop's own thread.
    pub fn save(
        &mut self,
        aux: Aux,
        source: &mut Source,
        mut after_key: impl FnMut(),
    ) -> io::Result<()> {
        self.saving.history.started += 1;
        let (env, mut keys) = (source.audience.env, 0);
        let plan = Plan::new(Target::Snapshot, Contents::AsSaved, aux, source);
        let saved = plan.carry_out(source.keyspace.dbs(), env, || {
            keys += 1;
            slow_down(env.config.rdb_key_save_delay, keys);
            after_key();
        });
        let replaced = saved.inspect_err(|error| {
            self.files.remove(Temporary::Snapshot.own_name());
            warn!(
                "Write error saving DB on disk: {}",
                cause_at(&env.config.dbfilename, error)
            )
        })?;
        self.files.close(move || drop(replaced));
        self.saving
            .saved(source.keyspace.dirty(), source.keyspace, env);
        Ok(())
    }

    /// No job may be running.
    pub fn start_snapshot(&mut self, aux: Aux, source: &mut Source) -> io::Result<()> {
        let (saving, env) = (&mut self.saving, source.audience.env);
        saving.history.started += 1;
        (saving.dirty_at_start, saving.attempted_at) =
            (source.keyspace.dirty(), env.clock.uptime());
        saving.path_at_start = env.config.dir.join(&env.config.dbfilename);
        let plan = Plan::new(Target::Snapshot, Contents::AsSaved, aux, source);
        let pid = self
            .background
            .start(Job::Snapshot, plan, source)
            .inspect_err(|error| {
                let step = if env.config.snapshot_method == SnapshotMethod::Fork {
                    "fork".into()
                } else {
                    env.config.dir.display().to_string()
                };
                warn!("Can't save in background: {step}: {}", cause(error));
                saving.history.record(false);
            })?;
        saving.history.scheduled = false;
        info!("Background saving started by pid {pid}");
        Ok(())
    }

    /// Has a snapshot, then `end_mark`, written to a socket. No job may be running.
    pub fn start_transfer(
        &mut self,
        to_loop: UnixStream,
        end_mark: String,
        contents: Contents,
        aux: Aux,
        source: &mut Source,
    ) -> io::Result<()> {
        let plan = Plan::new(Target::Relay { to_loop, end_mark }, contents, aux, source);
        let pid = self.background.start(Job::Transfer, plan, source)?;
        info!("Background RDB transfer started by pid {pid}");
        Ok(())
    }

    /// Has the snapshot of a slot migration written to a blocking connection. No job may be running.
    pub fn start_slot_move(
        &mut self,
        connection: Connection,
        slots: &SlotSet,
        source: &mut Source,
    ) -> io::Result<()> {
        let keys: usize = slots
            .iter()
            .map(|slot| source.keyspace.keys_in_slot(slot))
            .sum();
        // A fork costs as much for a few keys as for all. A TLS session cannot be in two processes.
        let is_worth_a_fork = 2 * keys as u64 > source.keyspace.key_count()
            || source.audience.env.config.snapshot_method == SnapshotMethod::Fork;
        let may_fork = is_worth_a_fork && !matches!(connection, Connection::Tls(..));
        let target = Target::Node {
            connection: Some(connection).into(),
            slots: Box::new(slots.clone()),
        };
        let plan = Plan::new(target, Contents::AsSaved, Aux::new(), source);
        self.background
            .start_by(Job::SlotMove, plan, (may_fork, keys as u64), source)
            .map(drop)
    }

    /// Once that job has ended.
    pub fn slots_were_sent(&self) -> bool {
        self.slots_were_sent
    }

    /// Has the cron start one when it can.
    pub fn schedule_snapshot(&mut self) {
        self.saving.history.scheduled = true;
    }

    /// The cron's check of the save points.
    pub fn is_snapshot_due(&self, dirty: u64, env: &Env) -> bool {
        let (saving, uptime) = (&self.saving, env.clock.uptime());
        if saving.history.failed && uptime - saving.attempted_at < RETRY_DELAY {
            return false;
        }
        let (waited, mut points) = (
            uptime.saturating_sub(saving.saved_at),
            env.config.save.iter(),
        );
        let due = points
            .find(|point| dirty >= point.changes && waited > Duration::from_secs(point.seconds));
        if let Some(point) = due {
            info!(
                "{} changes in {} seconds. Saving...",
                point.changes, point.seconds
            );
        }
        due.is_some() || saving.history.scheduled
    }
}
