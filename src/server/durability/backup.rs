//! BACKUP: a base file and the writes that followed it, in a folder where nothing changes them.
//!
//! A backup is an AOF. It begins with a rewrite, whose files are linked into the folder; no other rewrite may
//! replace them until it is sealed. A server that keeps no AOF lends its writer to the backup, which then
//! writes into the folder itself.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use log::{info, warn};

use super::{AofState, Durability, Source};
use crate::atomic_file::sync_folder_of;
use crate::error::BackupError;
use crate::persistence::aof::Manifest;
use crate::server::env::Env;
use crate::server::propagation::Propagation;
use crate::sys::{UnixMs, cause};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Stage {
    #[default]
    Idle,
    /// Another job is running.
    Pending,
    Snapshotting,
    Incrementing,
    Sealed,
    Failed,
}

impl Stage {
    pub fn name(self) -> &'static str {
        [
            "idle",
            "pending",
            "snapshotting",
            "incrementing",
            "sealed",
            "failed",
        ][self as usize]
    }

    pub(super) fn is_in_progress(self) -> bool {
        matches!(
            self,
            Self::Pending | Self::Snapshotting | Self::Incrementing
        )
    }
}

#[derive(Default)]
pub struct Backup {
    pub stage: Stage,
    pub error: String,
    pub started: UnixMs,
    pub ended: UnixMs,
    ended_at_uptime: Duration,
    /// Those that are whole, and may be copied.
    pub files: Vec<PathBuf>,
    folder: PathBuf,
}

impl Backup {
    fn pin(&mut self, file: &Path) -> io::Result<()> {
        let link = self.folder.join(file.file_name().unwrap_or_default());
        if link != file {
            fs::hard_link(file, &link)?;
        }
        self.files.push(link);
        Ok(())
    }
}

/// A folder that is emptied must be neither `dir` nor that of the AOF.
fn configured_folder(env: &Env) -> Result<PathBuf, BackupError> {
    let (config, name) = (&env.config, &env.config.backupdirname);
    let is_its_own = name.file_name().is_some() && *name != config.appenddirname;
    is_its_own
        .then(|| config.dir.join(name))
        .ok_or(BackupError::SharedFolder)
}

impl Durability {
    pub fn backup(&self) -> &Backup {
        &self.backup
    }

    pub fn start_backup(&mut self, source: &mut Source) -> Result<(), BackupError> {
        let env = source.audience.env;
        match self.backup.stage {
            Stage::Idle | Stage::Failed => {}
            Stage::Sealed => return Err(BackupError::AlreadySealed),
            _ => return Err(BackupError::AlreadyStarted),
        }
        let folder = configured_folder(env)?;
        if folder
            .read_dir()
            .is_ok_and(|mut files| files.next().is_some())
        {
            return Err(BackupError::NotEmpty(folder.display().to_string()));
        }
        let created = fs::create_dir_all(&folder).and_then(|()| sync_folder_of(&folder));
        created.map_err(|error| BackupError::Failed(cause(&error)))?;
        self.backup = Backup {
            stage: Stage::Pending,
            started: env.execution.now,
            folder,
            ..Backup::default()
        };
        // One begun inside a transaction would hold half of it.
        if !env.is_nested() {
            self.advance_backup(source);
        }
        self.backup_outcome()
    }

    fn backup_outcome(&self) -> Result<(), BackupError> {
        match self.backup.stage {
            Stage::Failed => Err(BackupError::Failed(self.backup.error.clone())),
            _ => Ok(()),
        }
    }

    /// The cron's share.
    pub fn advance_backup(&mut self, source: &mut Source) {
        let env = source.audience.env;
        let kept_for = Duration::from_secs(env.config.backup_sealed_ttl);
        match (self.backup.stage, self.aof.error()) {
            (Stage::Pending, _) if self.job().is_none() => {
                if self.aof.state() == AofState::Off {
                    self.aof.lend(self.backup.folder.clone());
                }
                self.backup.stage = Stage::Snapshotting;
                // A failure comes back through `backup_base_ended`.
                _ = self.start_rewrite(source);
            }
            (Stage::Snapshotting | Stage::Incrementing, Some(error)) => {
                self.fail_backup(&error.clone(), source.audience.stream, env);
            }
            (Stage::Sealed, _)
                if !kept_for.is_zero()
                    && env.clock.uptime() - self.backup.ended_at_uptime >= kept_for =>
            {
                _ = self.clean_up_backup(env);
            }
            _ => {}
        }
    }

    pub(super) fn backup_base_ended(
        &mut self,
        succeeded: bool,
        stream: &mut Propagation,
        env: &Env,
    ) {
        if self.backup.stage != Stage::Snapshotting {
            return;
        }
        let (folder, manifest) = self.aof.files();
        let Some(base) = manifest.base.as_ref().filter(|_| succeeded) else {
            return self.fail_backup("its base file could not be written", stream, env);
        };
        if let Err(error) = self.backup.pin(&folder.join(&base.name)) {
            return self.fail_backup(&cause(&error), stream, env);
        }
        info!(
            "BACKUP: snapshot pinned ({}), now accumulating writes",
            base.name.display()
        );
        self.backup.stage = Stage::Incrementing;
    }

    pub fn seal_backup(&mut self, stream: &mut Propagation, env: &Env) -> Result<(), BackupError> {
        if self.backup.stage != Stage::Incrementing {
            return Err(BackupError::NotReady);
        }
        if env.is_nested() {
            return Err(BackupError::InTransaction);
        }
        if let Err(error) = self.complete_backup_files(stream, env) {
            self.fail_backup(&cause(&error), stream, env);
            return self.backup_outcome();
        }
        (self.backup.stage, self.backup.ended) = (Stage::Sealed, env.execution.now);
        self.backup.ended_at_uptime = env.clock.uptime();
        info!("BACKUP: sealed backup in {}", self.backup.folder.display());
        Ok(())
    }

    fn complete_backup_files(&mut self, stream: &mut Propagation, env: &Env) -> io::Result<()> {
        let (folder, manifest) = self.aof.files();
        let (folder, manifest) = (
            folder.to_owned(),
            Manifest {
                history: Vec::new(),
                ..manifest.clone()
            },
        );
        self.aof.leave_increment(stream, env)?;
        for increment in &manifest.increments {
            self.backup.pin(&folder.join(&increment.name))?;
        }
        let path = self
            .backup
            .folder
            .join(Manifest::file_name(&env.config.appendfilename));
        manifest.write(&path)?;
        self.backup.files.push(path);
        Ok(())
    }

    pub fn abort_backup(&mut self, stream: &mut Propagation, env: &Env) -> Result<(), BackupError> {
        if !self.backup.stage.is_in_progress() {
            return Err(BackupError::NotStarted);
        }
        self.fail_backup("aborted by user", stream, env);
        Ok(())
    }

    /// Ends the backup, if one is in progress, and removes its files.
    pub fn fail_backup(&mut self, reason: &str, stream: &mut Propagation, env: &Env) {
        if !self.backup.stage.is_in_progress() {
            return;
        }
        warn!("BACKUP: failed: {reason}");
        (self.backup.stage, self.backup.error) = (Stage::Failed, reason.to_owned());
        self.backup.files.clear();
        if self.aof.is_lent() {
            self.stop_aof(stream, env);
        }
        self.empty_folder(&self.backup.folder);
    }

    /// Also removes what an earlier process left.
    pub fn clean_up_backup(&mut self, env: &Env) -> Result<(), BackupError> {
        let folder = match self.backup.stage {
            Stage::Idle | Stage::Failed => configured_folder(env)?,
            Stage::Sealed => self.backup.folder.clone(),
            _ => return Err(BackupError::InProgress),
        };
        self.empty_folder(&folder);
        self.backup = Backup::default();
        Ok(())
    }

    fn empty_folder(&self, folder: &Path) {
        for file in folder.read_dir().into_iter().flatten().flatten() {
            self.files.remove(file.path());
        }
    }
}
