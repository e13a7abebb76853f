//! Loading the AOF: its base, then each increment, through a client with no socket.
//!
//! Only the end of a file is ever repaired, and only as far as the settings allow. Any other
//! damage stops the load and leaves the files as they are.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::path::Path;

use log::warn;

use super::loading::read_snapshot;
use crate::config::PropagationErrors;
use crate::error::echo;
use crate::persistence::Input;
use crate::persistence::aof::{self, CommandReader, Manifest, ManifestError, Part, ReadError};
use crate::resp::{Protocol, Reply};
use crate::server::Server;
use crate::server::clients::{ClientId, Role};
use crate::server::durability::{Dataset, Keep, LoadFailure, loading_step_bytes, slow_down};
use crate::server::request::prefetch_keys;
use crate::server::spec::{Flag, Spec};
use crate::sys::cause;

const PREFETCHED_COMMANDS: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error("*** FATAL AOF MANIFEST FILE ERROR *** {0}")]
    Manifest(#[from] ManifestError),
    #[error("Can't move the old append only file into its folder: {}", cause(.0))]
    Upgrade(io::Error),
    #[error("The AOF file {0} can't be read: {text}", text = cause(.1))]
    Io(String, io::Error),
    #[error("Error reading the RDB preamble of the AOF file {0}: {1}")]
    Snapshot(String, LoadFailure),
    #[error("Unknown command '{1}' reading the append only file {0} (at offset {2})")]
    UnknownCommand(String, String, u64),
    #[error("The append only file {0} selects a database beyond the {1} that 'databases' allows")]
    Database(String, usize),
    #[error(
        "A command of the append only file {0} failed with '{1}' (at offset {2}), and propagation-error-behavior is panic"
    )]
    Failed(String, String, u64),
    #[error(
        "Unexpected end of file reading the append only file {0}: {1}. Make a backup, then use aeon-check-aof --fix on the manifest, or, if this is the last file, set 'aof-load-truncated' to yes."
    )]
    Torn(String, String),
    #[error(
        "Bad file format reading the append only file {0}: {1}. Make a backup, then use aeon-check-aof --fix on the manifest, or raise 'aof-load-corrupt-tail-max-size'."
    )]
    Damaged(String, String),
}

/// Whether it could write a file or open a connection, or needs the cluster.
fn reaches_beyond_keys(command: &Spec) -> bool {
    command.flags.has(Flag::Admin) || matches!(command.name, "migrate" | "trimslots")
}

impl Server {
    /// Replays the AOF into the dataset. Returns false if there is no AOF at all.
    pub fn load_aof(&mut self) -> Result<bool, ReplayError> {
        let aof = self.durability.aof_mut();
        aof.write(&mut self.stream, &self.env);
        aof.read_manifest(&self.env)?;
        if !self.life.only_checks {
            aof.upgrade_single_file(&self.env)
                .map_err(ReplayError::Upgrade)?;
        }
        let (folder, manifest) = match aof.single_file(&self.env) {
            Some(manifest) => (self.env.config.dir.clone(), manifest),
            None => (aof.files().0.to_owned(), aof.files().1.clone()),
        };
        let replayed = self.replay_parts(&folder, &manifest, manifest.last_with_contents(&folder));
        self.durability.aof_mut().measure();
        replayed.map(|()| manifest.parts().next().is_some())
    }

    /// Replays an AOF that is not the server's own, and so is not repaired: a manifest's files, or a single one.
    pub(super) fn preload_aof(&mut self, path: &Path) -> Result<(), ReplayError> {
        let manifest = if path
            .extension()
            .is_some_and(|extension| extension == "manifest")
        {
            let missing =
                || ReplayError::Io(path.display().to_string(), io::ErrorKind::NotFound.into());
            Manifest::read(path)?.ok_or_else(missing)?
        } else {
            Manifest::of_single_file(path.file_name().unwrap_or_default().into())
        };
        self.replay_parts(path.parent().unwrap_or(path), &manifest, None)
    }

    /// `last` is the file that may end torn. Without one, no file is repaired.
    fn replay_parts(
        &mut self,
        folder: &Path,
        manifest: &Manifest,
        last: Option<&Part>,
    ) -> Result<(), ReplayError> {
        let total_bytes = manifest.bytes_in(folder);
        // All at once, since a running server's rewrite may remove them while they are checked.
        let open = |part: &Part| {
            File::open(folder.join(&part.name))
                .map_err(|error| ReplayError::Io(part.name.display().to_string(), error))
        };
        let files = manifest.parts().map(open).collect::<Result<Vec<_>, _>>()?;
        // What is replayed is in the files already, and replicas are not fed from them.
        let mut feeds = Default::default();
        self.stream.swap_feeds(&mut feeds);
        let (execution, caller, dirty) = (
            self.env.execution,
            self.clients.caller(),
            self.keyspace.dirty(),
        );
        self.env.execution.interrupting = true;
        let replayed = self.while_loading(total_bytes, false, |server| {
            manifest.parts().zip(&files).try_for_each(|(part, file)| {
                server.replay_file(
                    file,
                    &folder.join(&part.name),
                    last.is_some(),
                    Some(part) == last,
                )
            })
        });
        self.env.execution = execution;
        self.clients.set_caller(caller);
        self.stream.swap_feeds(&mut feeds);
        self.keyspace
            .count_saved(self.keyspace.dirty().saturating_sub(dirty));
        replayed
    }

    fn replay_file(
        &mut self,
        file: &File,
        path: &Path,
        is_own: bool,
        is_last: bool,
    ) -> Result<(), ReplayError> {
        let name = path.file_name().unwrap_or_default().display().to_string();
        let io_error = |error| ReplayError::Io(name.clone(), error);
        let mut input = Input::new(file);
        if input.is_rdb().map_err(io_error)? {
            let snapshot_error = |error| ReplayError::Snapshot(name.clone(), error);
            let mut dataset = Dataset::empty(&self.env.config);
            input = read_snapshot(&RefCell::new(self), input, Keep::Everything, &mut dataset)
                .map_err(|error| snapshot_error(error.into()))?;
            self.install(&mut dataset).map_err(snapshot_error)?;
        }
        let id = self.clients.add(Role::Aof, None, self.env.clock.uptime());
        let ending = self.replay_commands(id, input, &name);
        self.free_client(id);
        let len = file.metadata().map_err(io_error)?.len();
        let cut_at = |offset, setting| {
            if self.life.only_checks {
                let bytes = len.saturating_sub(offset);
                warn!(
                    "A start would cut {bytes} bytes off {name}, at offset {offset}, because {setting} is enabled"
                );
                return Ok(());
            }
            let file = File::options().write(true).open(path)?;
            file.set_len(offset).and_then(|()| file.sync_all())?;
            warn!(
                "AOF {name} loaded anyway because {setting} is enabled, and cut at offset {offset}"
            );
            Ok(())
        };
        match ending? {
            None => Ok(()),
            Some(ReadError::Io(error)) => Err(io_error(error)),
            Some(torn @ ReadError::Torn { valid_up_to, .. })
                if is_last && self.env.config.aof_load_truncated =>
            {
                warn!("!!! Warning: short read while loading the AOF file {name}: {torn} !!!");
                cut_at(valid_up_to, "aof-load-truncated").map_err(io_error)
            }
            Some(torn @ ReadError::Torn { .. }) => Err(ReplayError::Torn(name, torn.to_string())),
            Some(damage @ ReadError::Damaged { valid_up_to, .. })
                if is_own
                    && len.saturating_sub(valid_up_to)
                        < self.env.config.aof_load_corrupt_tail_max_size =>
            {
                warn!("!!! Warning: corrupt AOF file tail!!! {damage}");
                cut_at(valid_up_to, "aof-load-corrupt-tail-max-size").map_err(io_error)
            }
            Some(damage) => Err(ReplayError::Damaged(name, damage.to_string())),
        }
    }

    /// Returns what kept the reader from a clean end, if anything did.
    fn replay_commands(
        &mut self,
        id: ClientId,
        input: Input,
        name: &str,
    ) -> Result<Option<ReadError>, ReplayError> {
        let (mut served_at, mut reader) = (input.offset(), CommandReader::new(input));
        let (mut reply, mut window) = (Reply::new(Protocol::Resp2), Vec::new());
        let stops_at_errors =
            self.env.config.propagation_error_behavior == PropagationErrors::Panic;
        // After a SELECT that failed, writes would land in the wrong database.
        let select = self.commands.lookup_effect(&[b"SELECT", b"0"]);
        let failed_selects = |server: &Self| select.map(|select| server.stats.failures(select));
        let failed_before = failed_selects(self);
        loop {
            if failed_selects(self) > failed_before {
                return Err(ReplayError::Database(
                    name.to_owned(),
                    self.keyspace.dbs().len(),
                ));
            }
            let batch = match reader.next_batch() {
                Ok(Some(batch)) => batch,
                ending => return Ok(ending.err()),
            };
            let requests: Vec<aof::Command> = batch.commands().collect();
            for requests in requests.chunks(PREFETCHED_COMMANDS) {
                window.clear();
                for aof::Command { args, offset } in requests {
                    let command = self
                        .commands
                        .lookup_effect(args)
                        .filter(|command| command.accepts(args.len()));
                    window.push(command.ok_or_else(|| {
                        ReplayError::UnknownCommand(name.to_owned(), echo(args[0]), *offset)
                    })?);
                }
                let commands = window.iter().copied().zip(requests);
                prefetch_keys(
                    &self.keyspace.dbs()[self.clients[id].db],
                    commands
                        .clone()
                        .map(|(command, request)| (command, request.args)),
                );
                for (command, request) in commands {
                    if self.life.only_checks && reaches_beyond_keys(command) {
                        continue;
                    }
                    let start = reply.len();
                    self.run_request(id, Some(command), request.args, true, &mut reply);
                    if stops_at_errors && let [b'-', text @ ..] = &reply.as_bytes()[start..] {
                        let error = echo(text.trim_ascii_end());
                        return Err(ReplayError::Failed(name.to_owned(), error, request.offset));
                    }
                    slow_down(self.env.config.key_load_delay, request.offset);
                    if request.offset - served_at >= loading_step_bytes(&self.env.config) {
                        self.report_loading(
                            request.offset - std::mem::replace(&mut served_at, request.offset),
                        );
                    }
                }
                reply.truncate(0);
            }
        }
    }
}
