//! Making a primary's snapshot the dataset: from a file that was downloaded, or from the socket.
//!
//! The old dataset goes only once the new one is known to be whole. From the socket, the new one
//! is built beside the old; a file is read once to check it, so that both are never in memory.

use std::cell::RefCell;
use std::io::{self, Read};
use std::time::Duration;

use log::{info, warn};

use super::loading::read_snapshot;
use crate::atomic_file::AtomicFile;
use crate::config::DisklessLoad;
use crate::persistence::Input;
use crate::server::Server;
use crate::server::durability::{Dataset, Job, Keep, LoadFailure, Temporary};
use crate::server::keyspace::Freeing;
use crate::server::replication::{Arrival, Extent, Offer, Replication};
use crate::sys::cause_at;

const SOCKET_WAIT: Duration = Duration::from_millis(100);

/// The link as a blocking source: while it waits, it serves the loop.
struct Socket<'a, 'b>(&'a RefCell<&'b mut Server>);

impl Read for Socket<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let server = &mut **self.0.borrow_mut();
        loop {
            match server
                .replication
                .read_from_primary(buffer, &mut server.clients, &server.env)?
            {
                Some(len) => return Ok(len),
                None => server.serve_while_busy(SOCKET_WAIT),
            }
        }
    }
}

impl Server {
    /// Takes the link to a primary one step further. That may load a whole snapshot.
    #[inline]
    pub(in crate::server) fn advance_link(&mut self) {
        if !self.env.is_replica() {
            return;
        }
        let (replication, durability, mut source) = self.parts();
        let arrival = replication.advance_link(durability.aof(), &mut source.audience);
        if let Err(reason) = arrival.and_then(|arrival| self.receive(arrival)) {
            self.replication
                .link_failed(&reason, &mut self.clients, &self.env);
        }
    }

    fn has_data(&self) -> bool {
        self.keyspace.key_count() > 0 || !self.scripts.engine().sources().is_empty()
    }

    fn receive(&mut self, arrival: Option<Arrival>) -> Result<(), String> {
        let offer = match arrival {
            None => return Ok(()),
            Some(Arrival::Offered(offer)) => offer,
            Some(Arrival::Downloaded(offer, file)) => {
                let dataset = self.load_download(file);
                return self.adopt(dataset, offer);
            }
        };
        let from_socket = match self.env.config.repl_diskless_load {
            DisklessLoad::Disabled => false,
            DisklessLoad::OnEmptyDb => !self.has_data(),
            DisklessLoad::SwapDb | DisklessLoad::FlushDb => true,
        };
        info!(
            "MASTER <-> REPLICA sync: receiving the RDB from master to {}",
            if from_socket { "parser" } else { "disk" }
        );
        if !from_socket {
            let arrival = self
                .replication
                .start_download(offer, &mut self.clients, &self.env)?;
            return self.receive(arrival);
        }
        self.replication.start_loading_from_socket();
        let flushes =
            self.env.config.repl_diskless_load == DisklessLoad::FlushDb && self.has_data();
        let serves_reads = !flushes && offer.id == self.replication.id();
        let dataset = self.in_place_of_old_data(flushes, |server| {
            server.load_from_socket(&offer.extent, serves_reads)
        });
        // No file holds these keys, so the save points must count them.
        self.keyspace.count_unsaved(
            dataset
                .as_ref()
                .map_or(0, |dataset| dataset.loaded.keys + 1),
        );
        self.adopt(dataset, offer)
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
            let (mut dataset, server) = (Dataset::empty(&server.env.config), RefCell::new(server));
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

    fn read_download(&mut self, keep: Keep) -> Result<Dataset, LoadFailure> {
        let mut dataset = Dataset::empty(&self.env.config);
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
        }
        let dataset = self.in_place_of_old_data(replaces_data, |server| {
            info!("MASTER <-> REPLICA sync: Loading DB in memory");
            server.read_download(Keep::Everything)
        });
        dataset.inspect(|_| self.keep_as_snapshot(file))
    }

    /// With `flushes`, the old keys go before `load` begins, and stay gone if it fails.
    fn in_place_of_old_data(
        &mut self,
        flushes: bool,
        load: impl FnOnce(&mut Self) -> Result<Dataset, LoadFailure>,
    ) -> Result<Dataset, LoadFailure> {
        if flushes {
            info!("MASTER <-> REPLICA sync: Flushing old data");
            self.leave_history();
            let (keyspace, mut audience) = self.keys();
            keyspace.flush(0..keyspace.dbs().len(), Freeing::Lazy, &mut audience);
        }
        let dataset = load(self);
        if dataset.is_err() && flushes {
            let (_, durability, mut source) = self.parts();
            durability.rebuild_aof(&mut source);
        }
        dataset
    }

    /// The data is in memory by now, so a failure only leaves it unsaved.
    fn keep_as_snapshot(&mut self, file: AtomicFile) {
        self.cancel(Job::Snapshot);
        let (files, env) = (self.durability.files(), &self.env);
        if let Err(error) = files.commit_snapshot(file, env) {
            warn!(
                "Can't keep the master's snapshot on disk: {}",
                cause_at(&self.env.config.dbfilename, &error)
            );
            self.keyspace.count_unsaved(1);
        }
        Replication::remove_sync_file_if_unwanted(env.config.dbfilename.clone(), files, env);
    }

    /// The dataset is about to be replaced: nobody may resume from it, or save it over the new one.
    fn leave_history(&mut self) {
        self.cancel(Job::Snapshot);
        self.replication
            .leave_history(&mut self.clients, &mut self.stream);
    }

    fn adopt(&mut self, dataset: Result<Dataset, LoadFailure>, offer: Offer) -> Result<(), String> {
        let dataset = dataset.and_then(|mut dataset| self.install(&mut dataset).map(|()| dataset));
        let dataset = dataset.map_err(|error| {
            format!("Failed trying to load the MASTER synchronization DB: {error}")
        })?;
        self.leave_history();
        self.env.advance_time();
        let (replication, durability, mut source) = self.parts();
        replication.join_history(
            offer.id,
            offer.offset,
            &dataset,
            source.audience.stream,
            source.audience.env,
        );
        durability.rebuild_aof(&mut source);
        info!("MASTER <-> REPLICA sync: Finished with success");
        replication.link_up(durability.aof(), &mut source.audience)
    }
}
