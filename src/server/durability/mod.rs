//! Getting the dataset to disk and back: snapshots, the append-only file, and loading.
//!
//! At most one background job writes the dataset out. Who else cares how it ended asks
//! [`Durability::take_ended`].

mod aof;
mod backup;
mod child;
mod files;
mod incremental;
mod info;
mod job;
mod loading;
mod outbox;
mod plan;
mod rewriting;
mod saving;
mod sink;

use std::io;

use super::env::{Env, Helpers};
use super::keyspace::{Audience, Keyspace};
use crate::error::Error;
pub use aof::{Aof, AofState};
pub use files::{Files, Temporary};
pub use job::{Ended, Job, JobId};
pub use loading::{Dataset, Keep, LoadFailure, Loading, loading_step_bytes, read_snapshot};
pub use plan::{Aux, Contents, slow_down};

/// Function libraries, which are saved with the keys.
pub trait Libraries {
    /// The source code of each.
    fn sources(&self) -> Vec<Vec<u8>>;
}

/// What a snapshot is taken of. Starting one may expire keys, hence the audience.
pub struct Source<'a> {
    pub keyspace: &'a mut Keyspace,
    pub libraries: &'a dyn Libraries,
    pub audience: Audience<'a>,
}

pub struct Durability {
    saving: saving::Saving,
    rewriting: rewriting::Rewriting,
    aof: Aof,
    backup: backup::Backup,
    background: job::Background,
    ended: Vec<Ended>,
    /// Whether the last [`Job::SlotMove`] wrote all that it had to.
    slots_were_sent: bool,
    loading: Option<Loading>,
    /// Keys that the last snapshot to be loaded brought, and left out as expired.
    last_load: (u64, u64),
    files: Files,
}

impl Durability {
    pub fn new(helpers: &Helpers) -> io::Result<Self> {
        let files = Files::new(helpers.spawn("aeon-close")?);
        Ok(Self {
            saving: Default::default(),
            rewriting: Default::default(),
            aof: Aof::new(helpers.spawn("aeon-fsync")?, files.clone()),
            backup: Default::default(),
            background: job::Background::new(helpers.spawn("aeon-save")?)?,
            ended: Vec::new(),
            slots_were_sent: false,
            loading: None,
            last_load: (0, 0),
            files,
        })
    }

    #[inline]
    pub fn aof(&self) -> &Aof {
        &self.aof
    }

    pub fn aof_mut(&mut self) -> &mut Aof {
        &mut self.aof
    }

    pub fn files(&self) -> &Files {
        &self.files
    }

    /// Fails while writes cannot be made as durable as the settings promise.
    #[inline]
    pub fn check_disk(&self, env: &Env) -> Result<(), Error> {
        if self.saving.history.failed
            && env.config.stop_writes_on_bgsave_error
            && !env.config.save.is_empty()
        {
            return Err(Error::SnapshotsFailing);
        }
        self.aof
            .error()
            .map_or(Ok(()), |error| Err(Error::AofFailing(error.clone())))
    }

    /// Before the replies go out, and on each cron tick.
    #[inline]
    pub fn flush_aof(&mut self, audience: &mut Audience) {
        let is_saving = self.background.job().is_some();
        self.aof
            .flush(is_saving, audience.stream, audience.clients, audience.env);
    }

    pub fn reset_stats(&mut self) {
        (
            self.saving.history.started,
            self.rewriting.history.started,
            self.last_load,
        ) = (0, 0, (0, 0));
        self.aof.reset_stats();
        self.background.reset_stats();
    }
}
