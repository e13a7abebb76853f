//! One of a target's two connections to the source. It is tried on every turn of the loop, and never blocks.

use std::collections::VecDeque;
use std::net::{Shutdown, SocketAddr};
use std::time::Duration;

use memchr::memchr;

use super::task::Line;
use crate::resp::write_command;
use crate::server::clients::{Clients, Purpose};
use crate::server::env::{Env, WAKE};
use crate::server::replication::Wire;
use crate::sys::cause;

const READ_BYTES: usize = 256 << 10;
const MAX_LINE_BYTES: usize = 64 << 10;

pub struct Channel {
    line: Line,
    wire: Wire,
    output: Vec<u8>,
    /// What was read before the wire's own input. In pieces, so that growing never copies much.
    earlier: VecDeque<Vec<u8>>,
    earlier_bytes: usize,
}

impl Channel {
    /// Connects, and logs in as a node of the cluster.
    pub fn open(
        line: Line,
        address: SocketAddr,
        secret: &[u8],
        clients: &Clients,
        env: &Env,
    ) -> Result<Self, String> {
        let connected = clients
            .connect(address, Purpose::Replication, env)
            .and_then(|connection| {
                connection.register(&env.registry, WAKE)?;
                connection.watch_for_room(&env.registry, WAKE, true)?;
                Ok(connection)
            });
        let connection = connected.map_err(|error| {
            line.failure(format_args!(
                "Failed to connect to source node: {}",
                cause(&error)
            ))
        })?;
        let mut channel = Self {
            line,
            wire: Wire::new(connection, env.clock.uptime()),
            output: Vec::new(),
            earlier: VecDeque::new(),
            earlier_bytes: 0,
        };
        write_command(
            &mut channel.output,
            &[b"AUTH", b"internal connection", secret],
        );
        Ok(channel)
    }

    /// Queues a subcommand of CLUSTER SYNCSLOTS.
    pub fn say(&mut self, words: &[&[u8]]) {
        write_command(
            &mut self.output,
            &[&[&b"CLUSTER"[..], b"SYNCSLOTS"], words].concat(),
        );
    }

    /// Returns whether all is sent.
    pub fn send(&mut self) -> Result<bool, String> {
        if !self.output.is_empty() || self.wire.connection.has_unsent() {
            let sent = self.wire.send(&mut self.output);
            sent.map_err(|error| {
                self.line.failure(format_args!(
                    "Failed to send to the source node: {}",
                    cause(&error)
                ))
            })?;
        }
        Ok(self.output.is_empty())
    }

    /// Reads once. Returns whether anything came.
    pub fn receive(&mut self, uptime: Duration) -> Result<bool, String> {
        if self.wire.input.len() >= READ_BYTES {
            self.earlier_bytes += self.wire.input.len();
            self.wire.input.shrink_to_fit();
            self.earlier.push_back(std::mem::take(&mut self.wire.input));
        }
        let read = self.wire.fill_at_most(READ_BYTES, uptime);
        Ok(read.map_err(|error| {
            self.line
                .failure(format_args!("Connection is closed: {}", cause(&error)))
        })? > 0)
    }

    /// The next reply, if it has come. Empty lines only keep the connection alive.
    pub fn reply(&mut self, uptime: Duration) -> Result<Option<Vec<u8>>, String> {
        loop {
            self.send()?;
            let input = &mut self.wire.input;
            input.drain(..input.len() - input.trim_ascii_start().len());
            if let Some(end) = memchr(b'\n', input) {
                return Ok(Some(
                    input.drain(..=end).as_slice().trim_ascii_end().to_vec(),
                ));
            }
            if input.len() > MAX_LINE_BYTES {
                return Err(self
                    .line
                    .failure("The source node sent a line that is too long"));
            }
            if !self.receive(uptime)? || self.wire.input.trim_ascii_start().is_empty() {
                return Ok(None);
            }
        }
    }

    pub fn waiting_bytes(&self) -> usize {
        self.earlier_bytes + self.wire.input.len()
    }

    /// Moves the oldest piece that waits to the end of `input`.
    pub fn give(&mut self, input: &mut Vec<u8>) {
        match self.earlier.pop_front() {
            Some(piece) => {
                self.earlier_bytes -= piece.len();
                input.extend_from_slice(&piece);
            }
            None => input.append(&mut self.wire.input),
        }
    }

    /// For when the silence was this side's doing.
    pub fn restart_timeout(&mut self, uptime: Duration) {
        self.wire.last_heard = uptime;
    }

    pub fn check_timeout(&self, env: &Env) -> Result<(), String> {
        match (env.clock.uptime() - self.wire.last_heard).as_secs() > env.config.repl_timeout {
            true => Err(self.line.failure("Connection timeout")),
            false => Ok(()),
        }
    }

    /// A forked child may hold a copy of the socket, so dropping it is not enough.
    pub fn close(self, env: &Env) {
        self.wire.connection.deregister(&env.registry);
        _ = socket2::SockRef::from(&self.wire.connection).shutdown(Shutdown::Both);
    }
}
