//! Receiving a primary's snapshot: into a file, or for a loader that reads straight from the socket.

use std::io::{self, Read, Write};

use super::Replication;
use super::handshake::Extent;
use super::link::{Arrival, Link, Offer};
use crate::atomic_file::AtomicFile;
use crate::server::clients::Clients;
use crate::server::durability::Temporary;
use crate::server::env::Env;
use crate::sys::cause_at;
use crate::sys::{cause, file};

pub struct Download {
    file: AtomicFile,
    pub offer: Offer,
    pub received_bytes: u64,
}

impl Download {
    /// Moves the snapshot's part of `input` to the file. Returns whether that is complete.
    fn take_from(&mut self, input: &mut Vec<u8>) -> io::Result<bool> {
        let (len, is_complete, trailer) = match &self.offer.extent {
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

impl Replication {
    pub fn start_download(
        &mut self,
        offer: Offer,
        clients: &mut Clients,
        env: &Env,
    ) -> Result<Option<Arrival>, String> {
        let file = AtomicFile::create(Temporary::Download.own_name()).map_err(|error| {
            format!(
                "Opening the temp file needed for MASTER <-> REPLICA synchronization: {}",
                cause_at(Temporary::Download.own_name(), &error)
            )
        })?;
        if let Some(wire) = self.take_wire() {
            self.link = Link::Downloading(
                wire,
                Download {
                    file,
                    offer,
                    received_bytes: 0,
                },
            );
        }
        self.download(clients, env)
    }

    pub(super) fn download(
        &mut self,
        clients: &mut Clients,
        env: &Env,
    ) -> Result<Option<Arrival>, String> {
        let Link::Downloading(wire, download) = &mut self.link else {
            return Ok(None);
        };
        // A snapshot that is complete counts, even if the connection closed right after it.
        let filled = wire.fill(env.clock.uptime());
        clients.count_sync_input(*filled.as_ref().unwrap_or(&0));
        let is_complete = download.take_from(&mut wire.input).map_err(|error| {
            format!(
                "Write error on the DB dump file needed for MASTER <-> REPLICA synchronization: {}",
                cause_at(Temporary::Download.own_name(), &error)
            )
        })?;
        if !is_complete {
            return filled.map(|_| None).map_err(|error| {
                format!("I/O error trying to sync with MASTER: {}", cause(&error))
            });
        }
        let Link::Downloading(wire, download) = std::mem::replace(&mut self.link, Link::Down)
        else {
            return Ok(None);
        };
        self.link = Link::Loading(wire);
        Ok(Some(Arrival::Downloaded(download.offer, download.file)))
    }

    /// From here on the snapshot is taken with [`Replication::read_from_primary`].
    pub fn start_loading_from_socket(&mut self) {
        self.link = self.take_wire().map_or(Link::Down, Link::Loading);
    }

    /// `None` if nothing is waiting.
    pub fn read_from_primary(
        &mut self,
        buffer: &mut [u8],
        clients: &mut Clients,
        env: &Env,
    ) -> io::Result<Option<usize>> {
        let (wire, uptime) = (
            self.wire_mut().ok_or(io::ErrorKind::NotConnected)?,
            env.clock.uptime(),
        );
        if wire.input.is_empty() {
            match wire.fill(uptime)? {
                0 if (uptime - wire.last_heard).as_secs() > env.config.repl_timeout => {
                    return Err(io::ErrorKind::TimedOut.into());
                }
                0 => return Ok(None),
                len => clients.count_sync_input(len),
            }
        }
        let len = wire.input.as_slice().read(buffer)?;
        wire.input.drain(..len);
        Ok(Some(len))
    }
}
