//! The AOF's folder. The manifest in memory changes only once the one on disk has.

use std::path::PathBuf;
use std::{fs, io};

use log::{info, warn};

use super::Increment;
use crate::atomic_file::sync_folder_of;
use crate::persistence::aof::{Manifest, ManifestError};
use crate::server::Server;
use crate::server::files::Temporary;
use crate::sys::cause;

impl Server {
    fn manifest_path(&self) -> PathBuf {
        self.aof
            .folder
            .join(Manifest::file_name(&self.config.appendfilename))
    }

    pub(super) fn temporary_base_path(&self, pid: u32) -> PathBuf {
        self.aof.folder.join(Temporary::AofBase.name_for(pid))
    }

    pub(super) fn temporary_increment_path(&self) -> PathBuf {
        self.aof.folder.join(format!(
            "temp-{}.incr",
            self.config.appendfilename.display()
        ))
    }

    pub(super) fn configured_aof_folder(&self) -> PathBuf {
        self.config.dir.join(&self.config.appenddirname)
    }

    /// Reads the manifest in the current `dir`, if there is one.
    pub(super) fn read_manifest(&mut self) -> Result<(), ManifestError> {
        self.aof.folder = self.configured_aof_folder();
        self.aof.manifest = Manifest::read(&self.manifest_path())?.unwrap_or_default();
        Ok(())
    }

    pub(super) fn create_aof_folder(&self) -> io::Result<()> {
        let folder = self.configured_aof_folder();
        if !folder.is_dir() {
            fs::create_dir(&folder)?;
            sync_folder_of(&folder)?;
        }
        Ok(())
    }

    pub(super) fn commit_manifest(&mut self, manifest: Manifest) -> io::Result<()> {
        manifest.write(&self.manifest_path())?;
        self.aof.manifest = manifest;
        Ok(())
    }

    pub(super) fn start_new_increment(&mut self) -> io::Result<()> {
        let mut manifest = self.aof.manifest.clone();
        let name = manifest.add_increment(&self.config.appendfilename);
        let increment = Increment::create(&self.aof.folder.join(&name))?;
        self.commit_manifest(manifest)?;
        info!("Creating AOF incr file {}", name.display());
        self.switch_increment(Some(increment));
        Ok(())
    }

    /// Removes the files that a rewrite has replaced, and takes the size of those that remain.
    pub(in crate::server) fn settle_aof_files(&mut self) {
        if !self.config.aof_disable_auto_gc && !self.aof.manifest.history.is_empty() {
            let mut manifest = self.aof.manifest.clone();
            for part in manifest.history.drain(..) {
                info!(
                    "Removing the history file {} in the background",
                    part.name.display()
                );
                self.remove_file(self.aof.folder.join(part.name));
            }
            if let Err(error) = self.commit_manifest(manifest) {
                warn!(
                    "Can't drop the history from the AOF manifest: {}",
                    cause(&error)
                );
            }
        }
        self.aof.current_bytes = self.aof_bytes_on_disk();
        self.aof.base_bytes = self.aof.current_bytes;
    }

    pub(super) fn aof_bytes_on_disk(&self) -> u64 {
        let files = self
            .aof
            .manifest
            .parts()
            .filter_map(|part| fs::metadata(self.aof.folder.join(&part.name)).ok());
        files.map(|file| file.len()).sum()
    }
}
