//! Loading a snapshot while the loop goes on answering, and making it the dataset.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Duration;

use log::info;

use crate::persistence::Input;
use crate::persistence::rdb::LoadError;
use crate::server::Server;
use crate::server::durability::{self, Dataset, Keep, LoadFailure};
use crate::server::replication::MIGRATION_AUX;
use crate::sys::cause_at;

/// How `dbfilename` meets the data that is there.
#[derive(Clone, Copy, Default)]
pub struct Merging {
    /// The data stays, and the file is added to it.
    pub on_top: bool,
    /// Keys and libraries of the file may overwrite others.
    pub replace: bool,
}

/// Adds to `dataset`, and returns the input that follows the snapshot.
///
/// The server is shared with the source, which may have to serve the loop while it waits.
pub(super) fn read_snapshot<'a>(
    server: &RefCell<&mut Server>,
    input: Input<'a>,
    keep: Keep,
    dataset: &mut Dataset,
) -> Result<Input<'a>, LoadError> {
    let how = server
        .borrow()
        .durability
        .reading(keep, &server.borrow().env);
    durability::read_snapshot(input, how, dataset, |bytes| {
        server.borrow_mut().report_loading(bytes)
    })
}

impl Server {
    /// Runs `load` with clients answered by `-LOADING`, or from the old data if `serves_reads`.
    pub(super) fn while_loading<R>(
        &mut self,
        total_bytes: u64,
        serves_reads: bool,
        load: impl FnOnce(&mut Self) -> R,
    ) -> R {
        self.durability
            .begin_loading(total_bytes, serves_reads, &self.env);
        let result = load(self);
        self.durability.end_loading();
        self.env.clock.advance();
        self.services
            .pause
            .resume_postponed(&mut self.clients, &self.env);
        result
    }

    pub(super) fn report_loading(&mut self, further_bytes: u64) {
        self.durability.count_loaded(further_bytes);
        self.serve_while_busy(Duration::ZERO);
    }

    pub(super) fn read_snapshot_file(
        &mut self,
        path: &Path,
        keep: Keep,
        dataset: &mut Dataset,
    ) -> Result<(), LoadFailure> {
        let file = File::open(path)?;
        let serves_reads = keep == Keep::Nothing;
        self.while_loading(file.metadata()?.len(), serves_reads, |server| {
            read_snapshot(&RefCell::new(server), Input::new(file), keep, dataset)
        })?;
        Ok(())
    }

    /// Takes the libraries and databases out of a dataset that was read, in place of its own.
    pub(super) fn install(&mut self, dataset: &mut Dataset) -> Result<(), LoadFailure> {
        self.replace_libraries(std::mem::take(&mut dataset.loaded.functions))
            .map_err(LoadFailure::Library)?;
        let (keyspace, mut audience) = self.keys();
        dataset.give_databases(keyspace, &mut audience);
        self.durability.snapshot_loaded(&dataset.loaded);
        let note = dataset
            .loaded
            .aux(MIGRATION_AUX)
            .filter(|_| self.env.is_replica());
        self.replication
            .note_migration(note.map(|note| String::from_utf8_lossy(note).into()));
        Ok(())
    }

    /// Loads `dbfilename`. A failure removes no key, but may leave some of the file's on top.
    pub fn load_snapshot(&mut self, merging: Merging) -> Result<Dataset, LoadFailure> {
        let Merging { on_top, replace } = merging;
        let (mut dataset, mut libraries) = match on_top {
            true => (
                Dataset::new(self.keyspace.take_databases()),
                self.scripts.engine().sources(),
            ),
            false => (Dataset::empty(&self.env.config), Vec::new()),
        };
        let path = self.env.config.dbfilename.clone();
        let read = self.read_snapshot_file(&path, Keep::Live { replace }, &mut dataset);
        let installed = read.and_then(|()| {
            let new = &mut dataset.loaded.functions;
            libraries.retain(|old| !replace || !new.iter().any(|new| header(new) == header(old)));
            new.append(&mut libraries);
            self.install(&mut dataset)
        });
        if installed.is_err() && on_top {
            let (keyspace, mut audience) = self.keys();
            dataset.loaded.dialect = keyspace.dialect();
            dataset.give_databases(keyspace, &mut audience);
        }
        installed.map(|()| dataset)
    }

    /// Loads the file of `preload-file`. The server's own files do not hold its keys.
    fn preload(&mut self) -> Result<(), String> {
        if self.env.config.appendonly {
            self.durability
                .aof_mut()
                .read_manifest(&self.env)
                .map_err(|error| error.to_string())?;
        }
        let setting = self.env.config.preload_file.clone();
        let (kind, path) = setting.split_once(':').unwrap_or_default();
        let loaded = if kind == "rdb" {
            let mut dataset = Dataset::empty(&self.env.config);
            let read = self.read_snapshot_file(
                Path::new(path),
                Keep::Live { replace: false },
                &mut dataset,
            );
            read.and_then(|()| self.install(&mut dataset))
                .map_err(|error| error.to_string())
        } else {
            self.preload_aof(Path::new(path))
                .map_err(|error| error.to_string())
        };
        loaded.map_err(|error| format!("Fatal error preloading {path}: {error}. Exiting."))?;
        info!("DB preloaded from {path}");
        self.keyspace.count_unsaved(self.keyspace.key_count());

        Ok(())
    }

    /// Loads the AOF if there is one and it is wanted, or else the snapshot.
    fn load_own_files(&mut self) -> Result<(), String> {
        let started = self.env.clock.uptime();
        let seconds = |server: &Self| (server.env.clock.uptime() - started).as_secs_f64();
        let has_aof =
            self.env.config.appendonly && self.load_aof().map_err(|error| error.to_string())?;
        if has_aof {
            info!(
                "DB loaded from append only file: {:.3} seconds",
                seconds(self)
            );
        } else {
            match self.load_snapshot(Merging::default()) {
                Ok(dataset) => {
                    info!("DB loaded from disk: {:.3} seconds", seconds(self));
                    if self.env.config.appendonly {
                        info!(
                            "There is no append only file yet, so it is being built from the snapshot."
                        );
                    }
                    self.replication
                        .resume_history(&dataset, &mut self.stream, &self.env);
                }
                Err(LoadFailure::Open(error)) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => {
                    return Err(format!(
                        "Fatal error loading the DB {}: {error}. Exiting.",
                        self.env.config.dbfilename.display()
                    ));
                }
            }
        }
        Ok(())
    }

    pub(super) fn load_files(&mut self) -> Result<(), String> {
        if self.env.config.preload_file.is_empty() {
            self.load_own_files()
        } else {
            self.preload()
        }
    }

    /// The start of a server.
    pub(super) fn load_from_disk(&mut self) -> Result<(), String> {
        let appendonly = self.env.config.appendonly;
        self.load_files()?;
        self.env.advance_time();
        let (_, durability, mut source) = self.parts();
        if appendonly {
            durability.open_aof_at_start(&mut source).map_err(|error| {
                format!(
                    "Can't open the append-only file: {}",
                    cause_at(&source.audience.env.config.appenddirname, &error)
                )
            })?;
        }
        durability
            .files()
            .remove_abandoned(&source.audience.env.config);
        durability.follow_appendonly(&mut source);
        Ok(())
    }
}

/// The line that names a library.
fn header(source: &[u8]) -> Option<&[u8]> {
    source.split(|&byte| byte == b'\n').next()
}
