//! The AOF's folder. The manifest in memory changes only once the one on disk has.

use std::path::{Path, PathBuf};
use std::{fs, io};

use log::{info, warn};

use super::{Aof, Increment};
use crate::atomic_file::sync_folder_of;
use crate::persistence::aof::{Manifest, ManifestError};
use crate::server::durability::Temporary;
use crate::server::env::Env;
use crate::server::propagation::Propagation;
use crate::sys::cause_at;

impl Aof {
    /// The folder, and its files as the manifest has them.
    pub fn files(&self) -> (&Path, &Manifest) {
        (&self.folder, &self.manifest)
    }

    /// After a replay, which may have cut off a torn end.
    pub fn measure(&mut self) {
        self.current_bytes = self.bytes_on_disk();
    }

    fn manifest_path(&self, env: &Env) -> PathBuf {
        self.folder
            .join(Manifest::file_name(&env.config.appendfilename))
    }

    /// The manifest for a single file from before Redis 7, if one in `dir` is yet to be moved.
    pub fn single_file(&self, env: &Env) -> Option<Manifest> {
        let name = &env.config.appendfilename;
        let upgraded = Manifest::of_single_file(name.clone());
        let interrupted = self.manifest == upgraded && !self.folder.join(name).exists();
        (name.is_file() && (interrupted || self.manifest.parts().next().is_none()))
            .then_some(upgraded)
    }

    /// Makes such a file the base of a folder. The manifest goes first, so that an interrupted
    /// upgrade is taken up again.
    pub fn upgrade_single_file(&mut self, env: &Env) -> io::Result<()> {
        if let Some(upgraded) = self.single_file(env) {
            let name = &env.config.appendfilename;
            let target = self.folder.join(name);
            self.create_folder(env)?;
            self.commit_manifest(upgraded, env)?;
            fs::rename(name, &target)?;
            sync_folder_of(&target)?;
            info!("Successfully migrated an old-style AOF into the AOF directory.");
        }
        Ok(())
    }

    pub(super) fn temporary_base_path(&self, pid: u32) -> PathBuf {
        self.folder.join(Temporary::AofBase.name_for(pid))
    }

    pub(super) fn temporary_increment_path(&self, env: &Env) -> PathBuf {
        self.folder
            .join(format!("temp-{}.incr", env.config.appendfilename.display()))
    }

    pub(super) fn configured_folder(&self, env: &Env) -> PathBuf {
        let own = || env.config.dir.join(&env.config.appenddirname);
        self.lent_to.clone().unwrap_or_else(own)
    }

    /// Reads the manifest in the current `dir`, if there is one.
    pub fn read_manifest(&mut self, env: &Env) -> Result<(), ManifestError> {
        self.folder = self.configured_folder(env);
        self.manifest = Manifest::read(&self.manifest_path(env))?.unwrap_or_default();
        Ok(())
    }

    pub fn create_folder(&self, env: &Env) -> io::Result<()> {
        let folder = self.configured_folder(env);
        if !folder.is_dir() {
            fs::create_dir(&folder)?;
            sync_folder_of(&folder)?;
        }
        Ok(())
    }

    pub(super) fn commit_manifest(&mut self, manifest: Manifest, env: &Env) -> io::Result<()> {
        manifest.write(&self.manifest_path(env))?;
        self.manifest = manifest;
        Ok(())
    }

    pub(super) fn start_new_increment(
        &mut self,
        stream: &mut Propagation,
        env: &Env,
    ) -> io::Result<()> {
        // Otherwise a power cut could keep writes of the new file, and lose earlier ones of the old.
        if !self.is_synced() && self.sync_error.is_none() {
            self.sync();
        }
        let mut manifest = self.manifest.clone();
        let name = manifest.add_increment(&env.config.appendfilename);
        let increment = Increment::create(&self.folder.join(&name))?;
        self.commit_manifest(manifest, env)?;
        info!("Creating AOF incr file {}", name.display());
        self.switch_increment(Some(increment), stream, env);
        Ok(())
    }

    /// Removes the files that a rewrite has replaced, and takes the size of those that remain.
    pub fn settle_files(&mut self, env: &Env) {
        if !env.config.aof_disable_auto_gc && !self.manifest.history.is_empty() {
            let mut manifest = self.manifest.clone();
            for part in manifest.history.drain(..) {
                info!(
                    "Removing the history file {} in the background",
                    part.name.display()
                );
                self.files.remove(self.folder.join(part.name));
            }
            if let Err(error) = self.commit_manifest(manifest, env) {
                warn!(
                    "Can't drop the history from the AOF manifest: {}",
                    cause_at(&self.folder, &error)
                );
            }
        }
        self.current_bytes = self.bytes_on_disk();
        self.base_bytes = self.current_bytes;
    }

    fn bytes_on_disk(&self) -> u64 {
        self.manifest.bytes_in(&self.folder)
    }
}
