//! A replica's connection to its primary, until that becomes a client. Nothing here blocks.

use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use crate::server::clients::Connection;

const READ_BYTES: usize = 1 << 20;

pub struct Wire {
    pub connection: Connection,
    /// What has been read but not used.
    pub input: Vec<u8>,
    pub readable: bool,
    /// The uptime at which bytes last came, and at which an empty line last went.
    pub last_heard: Duration,
    last_spoke: Duration,
}

impl Wire {
    pub fn new(connection: Connection, uptime: Duration) -> Self {
        Self {
            connection,
            input: Vec::new(),
            readable: false,
            last_heard: uptime,
            last_spoke: uptime,
        }
    }

    /// Reads once. Returns how much came: 0 if nothing was waiting.
    pub fn fill(&mut self, uptime: Duration) -> io::Result<usize> {
        self.fill_at_most(READ_BYTES, uptime)
    }

    pub fn fill_at_most(&mut self, bytes: usize, uptime: Duration) -> io::Result<usize> {
        match self.connection.read(&mut self.input, bytes) {
            Ok((0, _)) => Err(io::Error::other("connection lost")),
            Ok((len, _)) => {
                self.last_heard = uptime;
                Ok(len)
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                self.readable = error.kind() == ErrorKind::Interrupted;
                Ok(0)
            }
            Err(error) => Err(error),
        }
    }

    /// Removes from `output` what the socket took.
    pub fn send(&mut self, output: &mut Vec<u8>) -> io::Result<()> {
        let sent = self.connection.write(output).and_then(|len| {
            output.drain(..len);
            self.connection.flush()
        });
        sent.or_else(|error| {
            if error.kind() == ErrorKind::WouldBlock {
                Ok(())
            } else {
                Err(error)
            }
        })
    }

    /// Keeps the primary from timing the replica out during a long load.
    pub fn show_life(&mut self, uptime: Duration) {
        if uptime - self.last_spoke >= Duration::from_secs(1) {
            self.last_spoke = uptime;
            _ = self.send(&mut b"\n".to_vec());
        }
    }
}
