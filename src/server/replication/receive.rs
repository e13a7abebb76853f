//! Receiving a primary's snapshot: into a file that is then loaded, or straight from the socket.
//!
//! The old dataset goes only once the new one is known to be whole. From the socket, the new one
//! is built beside the old; a file is read once to check it, so that both are never in memory.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::time::Duration;

use log::{info, warn};

use super::handshake::Extent;
use super::link::Link;
use crate::atomic_file::AtomicFile;
use crate::config::DisklessLoad;
use crate::persistence::Input;
use crate::server::child::Job;
use crate::server::files::Temporary;
use crate::server::loading::{Dataset, Keep, LoadFailure, read_snapshot};
use crate::server::{Freeing, Server};
use crate::sys::{cause, file};

const SOCKET_WAIT: Duration = Duration::from_millis(100);

pub struct Download {
    file: AtomicFile,
    id: String,
    offset: u64,
    pub extent: Extent,
    pub received_bytes: u64,
}

impl Download {
    /// Moves the snapshot's part of `input` to the file. Returns whether that is complete.
    fn take_from(&mut self, input: &mut Vec<u8>) -> io::Result<bool> {
        let (len, is_complete, trailer) = match &self.extent {
            Extent::Bytes(total) => {
                let missing = (total - self.received_bytes) as usize;
                (input.len().min(missing), input.len() >= missing, 0)
            }
            // The last bytes stay behind, since they may be the start of the mark.
            Extent::EndMark(mark) => (
                input.len().saturating_sub(mark.len()),
                input.ends_with(mark),
                mark.len(),
            ),
        };
        self.file.write_all(&input[..len])?;
        input.drain(..if is_complete { len + trailer } else { len });
        self.received_bytes += len as u64;
        if self.received_bytes % (file::WRITEBACK_BYTES as u64) < len as u64 {
            file::start_writeback(self.file.file());
        }
        Ok(is_complete)
    }
}

/// The link as a blocking source: while it waits, it serves the loop.
struct Socket<'a, 'b>(&'a RefCell<&'b mut Server>);

impl Read for Socket<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let server = &mut **self.0.borrow_mut();
        loop {
            let (uptime, timeout_seconds) = (server.clock.uptime(), server.config.repl_timeout);
            let wire = server
                .replication
                .wire_mut()
                .ok_or(io::ErrorKind::NotConnected)?;
            if !wire.input.is_empty() {
                let len = wire.input.as_slice().read(buffer)?;
                wire.input.drain(..len);
                return Ok(len);
            }
            match wire.fill(uptime)? {
                0 if (uptime - wire.last_heard).as_secs() > timeout_seconds => {
                    return Err(io::ErrorKind::TimedOut.into());
                }
                0 => server.serve_while_busy(SOCKET_WAIT),
                len => server.stats.input.count(len, true),
            }
        }
    }
}

impl Server {
    fn has_data(&self) -> bool {
        self.dbs.iter().any(|db| !db.is_empty()) || !self.scripts.library_sources().is_empty()
    }

    pub(super) fn start_receiving(
        &mut self,
        id: String,
        offset: u64,
        extent: Extent,
    ) -> Result<(), String> {
        let from_socket = match self.config.repl_diskless_load {
            DisklessLoad::Disabled => false,
            DisklessLoad::OnEmptyDb => !self.has_data(),
            DisklessLoad::SwapDb => true,
        };
        info!(
            "MASTER <-> REPLICA sync: receiving the RDB from master to {}",
            if from_socket { "parser" } else { "disk" }
        );
        if from_socket {
            self.replication.link = self.take_wire().map_or(Link::Down, Link::Loading);
            let dataset = self.load_from_socket(&extent, id == self.replication.id);
            // No file holds these keys, so the save points must count them.
            self.dirty += dataset
                .as_ref()
                .map_or(0, |dataset| dataset.loaded.keys + 1);
            return self.adopt(dataset, id, offset);
        }
        let file = AtomicFile::create(Temporary::Download.own_name());
        let file = file.map_err(|error| {
            format!(
                "Opening the temp file needed for MASTER <-> REPLICA synchronization: {}",
                cause(&error)
            )
        })?;
        if let Some(wire) = self.take_wire() {
            self.replication.link = Link::Downloading(
                wire,
                Download {
                    file,
                    id,
                    offset,
                    extent,
                    received_bytes: 0,
                },
            );
        }
        self.download()
    }

    /// Data of the same history is only older, so it may be read meanwhile.
    fn load_from_socket(
        &mut self,
        extent: &Extent,
        serves_reads: bool,
    ) -> Result<Dataset, LoadFailure> {
        info!("MASTER <-> REPLICA sync: Loading DB in memory");
        let (limit_bytes, mark) = match extent {
            Extent::Bytes(bytes) => (*bytes, &[][..]),
            Extent::EndMark(mark) => (u64::MAX, &mark[..]),
        };
        // The length is only claimed, so the loader is not told it.
        self.while_loading(0, serves_reads, |server| {
            let (mut dataset, server) = (server.empty_dataset(), RefCell::new(server));
            let input = read_snapshot(
                &server,
                Input::new(Socket(&server).take(limit_bytes)),
                Keep::Everything,
                &mut dataset,
            )?;
            let (mut unread, mut found) = (input.unread(), vec![0; mark.len()]);
            (&mut unread)
                .chain(Socket(&server))
                .read_exact(&mut found)?;
            if found != mark
                || !unread.is_empty()
                || (mark.is_empty() && input.offset() != limit_bytes)
            {
                return Err(
                    io::Error::other("the snapshot does not end where the master said").into(),
                );
            }
            Ok(dataset)
        })
    }

    pub(super) fn download(&mut self) -> Result<(), String> {
        let Link::Downloading(wire, download) = &mut self.replication.link else {
            return Ok(());
        };
        // A snapshot that is complete counts, even if the connection closed right after it.
        let filled = wire.fill(self.clock.uptime());
        self.stats.input.count(*filled.as_ref().unwrap_or(&0), true);
        let is_complete = download.take_from(&mut wire.input).map_err(|error| {
            format!(
                "Write error on the DB dump file needed for MASTER <-> REPLICA synchronization: {}",
                cause(&error)
            )
        })?;
        if !is_complete {
            return filled.map(drop).map_err(|error| {
                format!("I/O error trying to sync with MASTER: {}", cause(&error))
            });
        }
        let Link::Downloading(wire, download) =
            std::mem::replace(&mut self.replication.link, Link::Down)
        else {
            return Ok(());
        };
        self.replication.link = Link::Loading(wire);
        let dataset = self.load_download(download.file);
        self.adopt(dataset, download.id, download.offset)
    }

    fn read_download(&mut self, keep: Keep) -> Result<Dataset, LoadFailure> {
        let mut dataset = self.empty_dataset();
        self.read_snapshot_file(&Temporary::Download.own_name(), keep, &mut dataset)?;
        Ok(dataset)
    }

    fn load_download(&mut self, file: AtomicFile) -> Result<Dataset, LoadFailure> {
        let replaces_data = self.has_data();
        if replaces_data {
            info!("MASTER <-> REPLICA sync: Checking the RDB before the old data goes");
            let checked = self.read_download(Keep::Nothing)?;
            self.replace_libraries(checked.loaded.functions)
                .map_err(LoadFailure::Library)?;
            info!("MASTER <-> REPLICA sync: Flushing old data");
            self.leave_history();
            self.flush(0..self.dbs.len(), Freeing::Lazy);
        }
        info!("MASTER <-> REPLICA sync: Loading DB in memory");
        let dataset = self.read_download(Keep::Everything);
        if dataset.is_err() && replaces_data {
            self.rebuild_aof();
        }
        dataset.inspect(|_| self.keep_as_snapshot(file))
    }

    /// The data is in memory by now, so a failure only leaves it unsaved.
    fn keep_as_snapshot(&mut self, file: AtomicFile) {
        self.cancel_child(Job::Snapshot);
        if let Err(error) = self.commit_snapshot_file(file) {
            warn!(
                "Can't keep the master's snapshot on disk: {}",
                cause(&error)
            );
            self.dirty += 1;
        }
        self.remove_sync_file_if_unwanted(self.config.dbfilename.clone());
    }

    /// The process is ending, perhaps from inside a load.
    pub(in crate::server) fn abandon_link(&mut self) {
        self.drop_link();
        self.remove_file(Temporary::Download.own_name());
    }

    /// The dataset is about to be replaced: nobody may resume from it, or save it over the new one.
    fn leave_history(&mut self) {
        self.cancel_child(Job::Snapshot);
        self.disconnect_replicas();
        self.replication.change_id();
        (self.replication.backlog, self.replication.resumable) = (None, false);
    }

    fn adopt(
        &mut self,
        dataset: Result<Dataset, LoadFailure>,
        id: String,
        offset: u64,
    ) -> Result<(), String> {
        let dataset = dataset.and_then(|mut dataset| self.install(&mut dataset).map(|()| dataset));
        let dataset = dataset.map_err(|error| {
            format!("Failed trying to load the MASTER synchronization DB: {error}")
        })?;
        self.leave_history();
        self.join_history(id, offset, &dataset);
        self.rebuild_aof();
        info!("MASTER <-> REPLICA sync: Finished with success");
        self.link_up()
    }
}
