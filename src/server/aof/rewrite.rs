//! Rewriting the AOF: a child writes a new base while the parent appends to a new increment.
//!
//! Writing the manifest is the one step that commits. Before it, the old files are complete;
//! after it, the new ones.

use std::fs::{self, File};
use std::io::{self, Write};
use std::time::Duration;

use log::{info, warn};

use super::{AofState, Increment};
use crate::atomic_file::sync_folder_of;
use crate::config::Fsync;
use crate::persistence::aof::{self, Manifest};
use crate::server::Server;
use crate::server::child::{Ending, Job};
use crate::server::files::Streaming;
use crate::server::saving::Purpose;
use crate::sys::cause;

/// Failed rewrites are retried at once this many times, then after 1, 2, 4... up to 60 minutes.
const QUICK_RETRIES: u64 = 3;
const MAX_RETRY_MINUTES: u64 = 60;
/// After a failed fsync, writes are refused until a rewrite succeeds, so it must not wait that long.
const REPAIR_RETRY_DELAY: Duration = Duration::from_secs(5);
/// Each failed rewrite leaves an increment. From this many on, an empty one is used again.
const MANY_INCREMENTS: usize = 8;

impl Server {
    /// After loading: goes on in the last increment, or builds the AOF if there is none.
    pub(in crate::server) fn open_aof_at_start(&mut self) -> io::Result<()> {
        self.create_aof_folder()?;
        if self.aof.manifest.parts().next().is_none() {
            let (pid, as_snapshot) = (std::process::id(), self.config.aof_use_rdb_preamble);
            self.advance_time();
            self.write_base(as_snapshot, || ())?;
            let mut manifest = self.aof.manifest.clone();
            self.adopt_base(&mut manifest, pid, as_snapshot, 0)?;
            self.commit_manifest(manifest)?;
        }
        match self.aof.manifest.increments.last() {
            Some(last) => {
                let increment = Increment::open(&self.aof.folder.join(&last.name))?;
                self.switch_increment(Some(increment));
            }
            None => self.start_new_increment()?,
        }
        self.aof.state = AofState::On;
        self.settle_aof_files();
        self.remove_file(self.temporary_increment_path());
        Ok(())
    }

    /// `CONFIG SET appendonly yes`, and a replica's new dataset.
    pub(in crate::server) fn start_aof(&mut self) -> io::Result<()> {
        self.cancel_child(Job::Rewrite);
        self.aof.state = AofState::Building;
        if self.child.running.is_some() || self.execution.depth > 1 {
            info!("AOF was enabled. An AOF background was scheduled to start when possible.");
            self.aof.rewrites.scheduled = true;
            return Ok(());
        }
        self.start_rewrite()
    }

    /// No child may be running.
    pub fn start_rewrite(&mut self) -> io::Result<()> {
        (self.aof.rewrites.scheduled, self.aof.held_back_since) = (false, None);
        self.stats.aof_rewrites += 1;
        let as_snapshot = self.config.aof_use_rdb_preamble;
        self.aof.rewrites_as_snapshot = as_snapshot;
        let forked = self.prepare_rewrite().and_then(|()| {
            self.fork(Job::Rewrite, |server, after_key| {
                server.write_base(as_snapshot, after_key)
            })
        });
        let pid = forked.inspect_err(|error| {
            warn!(
                "Can't rewrite append only file in background: {}",
                cause(error)
            );
            self.rewrite_unfinished(Ending::Failed);
        })?;
        info!("Background append only file rewriting started by pid {pid}");
        Ok(())
    }

    fn prepare_rewrite(&mut self) -> io::Result<()> {
        // After `CONFIG SET dir` the AOF stays where it is until a rewrite moves it.
        if self.aof.state == AofState::On && self.aof.folder != self.configured_aof_folder() {
            self.create_aof_folder()?;
            self.stop_aof();
            self.aof.state = AofState::Building;
        }
        if self.aof.state == AofState::On {
            // What came before the fork is in the new base, so none of it may reach the new file.
            if !self.write_aof() {
                return Err(io::Error::other(
                    "earlier writes have not reached the file yet",
                ));
            }
            if self.aof.manifest.increments.len() >= MANY_INCREMENTS
                && self
                    .aof
                    .increment
                    .as_ref()
                    .is_some_and(Increment::is_unused)
            {
                return Ok(());
            }
            return self.start_new_increment();
        }
        self.read_manifest().map_err(io::Error::other)?;
        self.create_aof_folder()?;
        if self.aof.state == AofState::Building {
            let increment = Increment::create(&self.temporary_increment_path())?;
            self.switch_increment(Some(increment));
        }
        Ok(())
    }

    fn write_base(&self, as_snapshot: bool, after_key: impl FnMut()) -> io::Result<()> {
        let file = File::create(self.temporary_base_path(std::process::id()))?;
        let mut out = Streaming::new(&file, self.config.aof_rewrite_incremental_fsync);
        if as_snapshot {
            self.write_snapshot(out, Purpose::AofBase, after_key)?;
        } else {
            if self.config.aof_timestamp_enabled {
                out.write_all(aof::timestamp_annotation(self.clock.now()).as_bytes())?;
            }
            self.with_snapshot(|snapshot| aof::rewrite(out, snapshot, after_key))?;
        }
        file.sync_all()
    }

    /// Gives a written base its name, and leaves `manifest` with it and the last `keep` increments.
    fn adopt_base(
        &self,
        manifest: &mut Manifest,
        pid: u32,
        as_snapshot: bool,
        keep: usize,
    ) -> io::Result<()> {
        let path = self.aof.folder.join(manifest.replace_base(
            &self.config.appendfilename,
            as_snapshot,
            keep,
        ));
        fs::rename(self.temporary_base_path(pid), &path)?;
        sync_folder_of(&path)
    }

    pub(in crate::server) fn rewrite_ended(&mut self, mut ending: Ending, pid: u32) {
        if ending == Ending::Succeeded {
            info!("Background AOF rewrite terminated with success");
            match self.commit_rewrite(pid) {
                Ok(()) => return info!("Background AOF rewrite finished successfully"),
                Err(error) => warn!(
                    "Error putting the rewritten AOF in place: {}",
                    cause(&error)
                ),
            }
            ending = Ending::Failed;
        }
        if ending == Ending::Failed {
            warn!("Background AOF rewrite terminated with error");
        }
        self.remove_file(self.temporary_base_path(pid));
        self.rewrite_unfinished(ending);
    }

    fn commit_rewrite(&mut self, pid: u32) -> io::Result<()> {
        let state = self.aof.state;
        // The new increment stays, so it must be sound; the files that go need not be.
        let needs_sync = state == AofState::Building && self.config.appendfsync != Fsync::No;
        if needs_sync || self.aof.sync_error.is_some() {
            self.sync_aof();
        }
        if self
            .aof
            .increment
            .as_ref()
            .is_some_and(Increment::is_tainted)
        {
            return Err(io::Error::other("fsync failed on the new incr file too"));
        }
        let mut manifest = self.aof.manifest.clone();
        if state == AofState::Building {
            let path = self
                .aof
                .folder
                .join(manifest.add_increment(&self.config.appendfilename));
            fs::rename(self.temporary_increment_path(), &path)?;
        }
        self.adopt_base(
            &mut manifest,
            pid,
            self.aof.rewrites_as_snapshot,
            usize::from(state != AofState::Off),
        )?;
        self.commit_manifest(manifest)?;
        if state == AofState::Building {
            self.aof.state = AofState::On;
        }
        (
            self.aof.rewrites.failed,
            self.aof.consecutive_failures,
            self.aof.sync_error,
        ) = (false, 0, None);
        self.settle_aof_files();
        Ok(())
    }

    fn rewrite_unfinished(&mut self, ending: Ending) {
        if ending == Ending::Failed {
            self.aof.rewrites.failed = true;
            self.aof.consecutive_failures += 1;
        }
        if self.aof.state == AofState::Building {
            self.switch_increment(None);
            self.propagation.aof.discard();
            info!("Removing the temp incr aof file in the background");
            self.remove_file(self.temporary_increment_path());
            self.aof.rewrites.scheduled = true;
        }
    }

    /// The cron's check. No child is running.
    pub(in crate::server) fn rewrite_if_due(&mut self) {
        let (aof, config) = (&self.aof, &self.config);
        let growth_percent =
            (aof.current_bytes.saturating_mul(100) / aof.base_bytes.max(1)).saturating_sub(100);
        let grown = aof.state == AofState::On
            && aof.write_error.is_none()
            && aof.current_bytes > config.auto_aof_rewrite_min_size
            && (1..=growth_percent).contains(&config.auto_aof_rewrite_percentage);
        if !(grown || aof.rewrites.scheduled || aof.sync_error.is_some())
            || self.holds_back_rewrite()
        {
            return;
        }
        if grown {
            info!("Starting automatic rewriting of AOF on {growth_percent}% growth");
        }
        _ = self.start_rewrite();
    }

    /// Whether a rewrite that is due must wait, because the last ones failed.
    fn holds_back_rewrite(&mut self) -> bool {
        let (aof, uptime) = (&mut self.aof, self.clock.uptime());
        let Some(doublings) = aof.consecutive_failures.checked_sub(QUICK_RETRIES) else {
            return false;
        };
        let delay = match aof.sync_error {
            Some(_) => REPAIR_RETRY_DELAY,
            None => Duration::from_secs(60 * (1 << doublings.min(6)).min(MAX_RETRY_MINUTES)),
        };
        let since = *aof.held_back_since.get_or_insert_with(|| {
            warn!(
                "Background AOF rewrite has repeatedly failed and triggered the limit, will retry in {} seconds",
                delay.as_secs()
            );
            uptime
        });
        uptime - since < delay
    }
}
