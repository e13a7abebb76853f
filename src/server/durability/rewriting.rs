//! When the AOF is turned on, turned off and rewritten. `aof` does what that takes to its files.

use std::io;
use std::time::Duration;

use log::{info, warn};

use super::job::{Ending, History};
use super::plan::{Plan, Target};
use super::{AofState, Aux, Contents, Durability, Job, Source};
use crate::server::env::Env;
use crate::server::propagation::Propagation;
use crate::sys::cause_at;

/// Failed rewrites are retried at once this many times, then after 1, 2, 4... up to 60 minutes.
const QUICK_RETRIES: u64 = 3;
const MAX_RETRY_MINUTES: u64 = 60;
/// After a failed fsync, writes are refused until a rewrite succeeds, so it must not wait that long.
const REPAIR_RETRY_DELAY: Duration = Duration::from_secs(5);
/// How much of a primary's stream a replica keeps for a failing disk. Past that, it writes the AOF
/// anew when it can.
const MAX_UNWRITTEN_BYTES: usize = 64 << 20;

#[derive(Default)]
pub struct Rewriting {
    pub history: History,

    /// The uptime since which a rewrite has been due, and held back because the last ones failed.
    held_back_since: Option<Duration>,
    as_snapshot: bool,
}

impl Rewriting {
    /// Whether a rewrite that is due must wait, because the last ones failed.
    fn is_held_back(&mut self, repairs: bool, uptime: Duration) -> bool {
        let Some(doublings) = self.history.consecutive_failures.checked_sub(QUICK_RETRIES) else {
            return false;
        };
        let delay = match repairs {
            true => REPAIR_RETRY_DELAY,
            false => Duration::from_secs(60 * (1 << doublings.min(6)).min(MAX_RETRY_MINUTES)),
        };
        let since = *self.held_back_since.get_or_insert_with(|| {
            warn!(
                "Background AOF rewrite has repeatedly failed and triggered the limit, will retry in {} seconds",
                delay.as_secs()
            );
            uptime
        });
        uptime - since < delay
    }
}

impl Durability {
    /// After loading: goes on with the AOF, or builds it if there is none or the data came from elsewhere.
    pub fn open_aof_at_start(&mut self, source: &mut Source) -> io::Result<()> {
        let env = source.audience.env;
        self.aof.create_folder(env)?;
        if self.aof.is_empty() || !env.config.preload_file.is_empty() {
            self.plan_base(source)
                .carry_out(source.keyspace.dbs(), env, || ())?;
            self.aof.adopt_first_base(self.rewriting.as_snapshot, env)?;
        }
        self.aof.resume(source.audience.stream, env)
    }

    fn plan_base(&mut self, source: &Source) -> Plan {
        let as_snapshot = source.audience.env.config.aof_use_rdb_preamble;
        self.rewriting.as_snapshot = as_snapshot;
        let folder = self.aof.files().0.to_owned();
        Plan::new(
            Target::AofBase {
                folder,
                as_snapshot,
            },
            Contents::AsSaved,
            Aux::new(),
            source,
        )
    }

    /// `CONFIG SET appendonly yes`, and a replica's new dataset.
    pub fn start_aof(&mut self, source: &mut Source) -> io::Result<()> {
        if self.aof.is_lent() {
            self.fail_backup(
                "appendonly was turned on",
                source.audience.stream,
                source.audience.env,
            );
        }
        self.cancel(Job::Rewrite, source.audience.stream, source.audience.env);
        self.aof.start_building();
        if self.job().is_some() || source.audience.env.is_nested() {
            info!("AOF was enabled. An AOF background was scheduled to start when possible.");
            self.rewriting.history.scheduled = true;
            return Ok(());
        }
        self.start_rewrite(source)
    }

    pub fn stop_aof(&mut self, stream: &mut Propagation, env: &Env) {
        self.fail_backup("appendonly is stopped", stream, env);
        self.cancel(Job::Rewrite, stream, env);
        self.aof.stop(stream, env);
        self.rewriting.history.scheduled = false;
    }

    /// The files no longer lead to the dataset, so new ones are built from it.
    pub fn rebuild_aof(&mut self, source: &mut Source) {
        self.fail_backup(
            "the dataset was replaced",
            source.audience.stream,
            source.audience.env,
        );
        if self.aof.state() != AofState::Off {
            self.stop_aof(source.audience.stream, source.audience.env);
            // A failure is logged, and the cron tries again.
            _ = self.start_aof(source);
        }
    }

    /// For a change of `appendonly` that was made during a load.
    pub fn follow_appendonly(&mut self, source: &mut Source) {
        match (source.audience.env.config.appendonly, self.aof.is_enabled()) {
            (true, false) => _ = self.start_aof(source),
            (false, true) => self.stop_aof(source.audience.stream, source.audience.env),
            _ => {}
        }
    }

    pub fn aof_cron(&mut self, source: &mut Source) {
        self.follow_appendonly(source);
        let (stream, env) = (&mut *source.audience.stream, source.audience.env);
        let is_behind = !self.aof.write(stream, env);
        if is_behind && env.is_replica() && stream.aof().whole_units().len() > MAX_UNWRITTEN_BYTES {
            warn!("The AOF has fallen too far behind the master. It will be rewritten.");
            self.rebuild_aof(source);
        }
        self.flush_aof(&mut source.audience);
        self.advance_backup(source);
    }

    /// Whether a rewrite would replace files that a backup needs.
    pub fn holds_rewrites(&self) -> bool {
        self.backup.stage.is_in_progress()
    }

    /// Has the cron start one when it can, whatever has failed before.
    pub fn schedule_rewrite(&mut self) {
        let history = &mut self.rewriting.history;
        (history.scheduled, history.consecutive_failures) = (true, 0);
    }

    /// No job may be running.
    pub fn start_rewrite(&mut self, source: &mut Source) -> io::Result<()> {
        (
            self.rewriting.history.scheduled,
            self.rewriting.held_back_since,
        ) = (false, None);
        self.rewriting.history.started += 1;
        let prepared = self
            .aof
            .prepare_rewrite(source.audience.stream, source.audience.env);
        let started = prepared.and_then(|()| {
            let plan = self.plan_base(source);
            self.background.start(Job::Rewrite, plan, source)
        });
        let pid = started.inspect_err(|error| {
            warn!(
                "Can't rewrite append only file in background: {}",
                cause_at(".", error)
            );
            self.rewrite_unfinished(
                Ending::Failed,
                None,
                source.audience.stream,
                source.audience.env,
            );
        })?;
        info!("Background append only file rewriting started by pid {pid}");
        Ok(())
    }

    pub(super) fn rewrite_ended(
        &mut self,
        mut ending: Ending,
        pid: u32,
        stream: &mut Propagation,
        env: &Env,
    ) {
        if ending == Ending::Succeeded {
            info!("Background AOF rewrite terminated with success");
            let Err(error) = self
                .aof
                .commit_rewrite(pid, self.rewriting.as_snapshot, env)
            else {
                self.rewriting.history.record(true);
                info!("Background AOF rewrite finished successfully");
                return self.backup_base_ended(true, stream, env);
            };
            warn!(
                "Error putting the rewritten AOF in place: {}",
                cause_at(".", &error)
            );
            ending = Ending::Failed;
        }
        if ending == Ending::Failed {
            warn!("Background AOF rewrite terminated with error");
        }
        self.rewrite_unfinished(ending, Some(pid), stream, env);
    }

    fn rewrite_unfinished(
        &mut self,
        ending: Ending,
        pid: Option<u32>,
        stream: &mut Propagation,
        env: &Env,
    ) {
        if ending == Ending::Failed {
            self.rewriting.history.record(false);
        }
        self.aof.abandon_rewrite(pid, stream, env);
        self.rewriting.history.scheduled |= self.aof.state() == AofState::Building;
        self.backup_base_ended(false, stream, env);
    }

    /// The cron's check. No job is running.
    pub fn rewrite_if_due(&mut self, source: &mut Source) {
        let env = source.audience.env;
        let (growth, repairs) = (self.aof.overgrowth(&env.config), self.aof.needs_repair());
        let is_due = growth.is_some() || self.rewriting.history.scheduled || repairs;
        if !is_due
            || self.holds_rewrites()
            || self.rewriting.is_held_back(repairs, env.clock.uptime())
        {
            return;
        }
        if let Some(percent) = growth {
            info!("Starting automatic rewriting of AOF on {percent}% growth");
        }
        _ = self.start_rewrite(source);
    }
}
