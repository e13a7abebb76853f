//! Rewriting the AOF: a job writes a new base while the loop appends to a new increment.
//!
//! Writing the manifest is the one step that commits. Before it, the old files are complete;
//! after it, the new ones.

use std::{fs, io};

use log::info;

use super::{Aof, AofState, Increment};
use crate::atomic_file::sync_folder_of;
use crate::config::{Config, Fsync};
use crate::persistence::aof::Manifest;
use crate::server::env::Env;
use crate::server::propagation::Propagation;

/// Each failed rewrite leaves an increment. From this many on, an empty one is used again.
const MANY_INCREMENTS: usize = 8;

impl Aof {
    pub fn is_empty(&self) -> bool {
        self.manifest.parts().next().is_none()
    }

    /// Makes the base that this process has written the whole AOF.
    pub fn adopt_first_base(&mut self, as_snapshot: bool, env: &Env) -> io::Result<()> {
        let mut manifest = self.manifest.clone();
        self.adopt_base(&mut manifest, std::process::id(), as_snapshot, 0, env)?;
        self.commit_manifest(manifest, env)
    }

    /// After loading: goes on in the last increment.
    pub fn resume(&mut self, stream: &mut Propagation, env: &Env) -> io::Result<()> {
        match self.manifest.increments.last() {
            Some(last) => {
                let increment = Increment::open(&self.folder.join(&last.name))?;
                self.switch_increment(Some(increment), stream, env);
            }
            None => self.start_new_increment(stream, env)?,
        }
        self.state = AofState::On;
        self.settle_files(env);
        self.files.remove(self.temporary_increment_path(env));
        Ok(())
    }

    /// The files will not hold the dataset until a rewrite has finished.
    pub fn start_building(&mut self) {
        self.state = AofState::Building;
    }

    pub fn prepare_rewrite(&mut self, stream: &mut Propagation, env: &Env) -> io::Result<()> {
        // After `CONFIG SET dir` the AOF stays where it is until a rewrite moves it.
        if self.state == AofState::On && self.folder != self.configured_folder(env) {
            self.create_folder(env)?;
            self.stop(stream, env);
            self.state = AofState::Building;
        }
        if self.state == AofState::On {
            // What came before the snapshot is in the new base, so none of it may reach the new file.
            if !self.write(stream, env) {
                return Err(io::Error::other(
                    "earlier writes have not reached the file yet",
                ));
            }
            if self.manifest.increments.len() >= MANY_INCREMENTS
                && self.increment.as_ref().is_some_and(Increment::is_unused)
            {
                return Ok(());
            }
            return self.start_new_increment(stream, env);
        }
        self.read_manifest(env).map_err(io::Error::other)?;
        self.create_folder(env)?;
        if self.state == AofState::Building {
            let increment = Increment::create(&self.temporary_increment_path(env))?;
            self.switch_increment(Some(increment), stream, env);
        }
        Ok(())
    }

    /// Gives a written base its name, and leaves `manifest` with it and the last `keep` increments.
    fn adopt_base(
        &self,
        manifest: &mut Manifest,
        pid: u32,
        as_snapshot: bool,
        keep: usize,
        env: &Env,
    ) -> io::Result<()> {
        let path =
            self.folder
                .join(manifest.replace_base(&env.config.appendfilename, as_snapshot, keep));
        fs::rename(self.temporary_base_path(pid), &path)?;
        sync_folder_of(&path)
    }

    pub fn commit_rewrite(&mut self, pid: u32, as_snapshot: bool, env: &Env) -> io::Result<()> {
        let state = self.state;
        // The new increment stays, so it must be sound; the files that go need not be.
        let needs_sync = state == AofState::Building && env.config.appendfsync != Fsync::No;
        if needs_sync || self.sync_error.is_some() {
            self.sync();
        }
        if self.increment.as_ref().is_some_and(Increment::is_tainted) {
            return Err(io::Error::other("fsync failed on the new incr file too"));
        }
        let mut manifest = self.manifest.clone();
        if state == AofState::Building {
            let path = self
                .folder
                .join(manifest.add_increment(&env.config.appendfilename));
            fs::rename(self.temporary_increment_path(env), &path)?;
        }
        self.adopt_base(
            &mut manifest,
            pid,
            as_snapshot,
            usize::from(state != AofState::Off),
            env,
        )?;
        self.commit_manifest(manifest, env)?;
        if state == AofState::Building {
            self.state = AofState::On;
        }
        self.sync_error = None;
        self.settle_files(env);
        Ok(())
    }

    /// Removes what a rewrite leaves. `pid` is its writer's, if it got that far.
    pub fn abandon_rewrite(&mut self, pid: Option<u32>, stream: &mut Propagation, env: &Env) {
        pid.into_iter()
            .for_each(|pid| self.files.remove(self.temporary_base_path(pid)));
        if self.state == AofState::Building {
            self.switch_increment(None, stream, env);
            stream.aof_mut().discard();
            info!("Removing the temp incr aof file in the background");
            self.files.remove(self.temporary_increment_path(env));
        }
    }

    /// The growth in percent since the last rewrite, if that calls for another.
    pub fn overgrowth(&self, config: &Config) -> Option<u64> {
        let percent =
            (self.current_bytes.saturating_mul(100) / self.base_bytes.max(1)).saturating_sub(100);
        let grown = self.state == AofState::On
            && self.write_error.is_none()
            && self.current_bytes > config.auto_aof_rewrite_min_size
            && (1..=percent).contains(&config.auto_aof_rewrite_percentage);
        grown.then_some(percent)
    }

    /// After a failed fsync, writes are refused until a rewrite succeeds.
    pub fn needs_repair(&self) -> bool {
        self.sync_error.is_some()
    }
}
