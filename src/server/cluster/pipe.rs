//! One connection of the bus, with the bytes that wait on either side of it.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Write};
use std::net::Shutdown;
use std::rc::Rc;

use smallvec::SmallVec;

use crate::server::clients::Connection;

const READ_BYTES: usize = 64 << 10;
const MESSAGES_PER_WRITE: usize = 64;

pub struct Pipe {
    pub connection: Connection,
    /// The start of a message.
    pub input: Vec<u8>,
    /// A broadcast message is shared between pipes.
    output: VecDeque<Rc<[u8]>>,
    /// Of the first message.
    sent_bytes: usize,
    unsent_bytes: usize,
}

impl Pipe {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            input: Vec::new(),
            output: VecDeque::new(),
            sent_bytes: 0,
            unsent_bytes: 0,
        }
    }

    /// Reads once. Returns whether anything came, in which case more may be waiting.
    pub fn fill(&mut self) -> io::Result<bool> {
        match self.connection.read(&mut self.input, READ_BYTES) {
            Ok((0, _)) => Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
            _ => Ok(true),
        }
    }

    pub fn queue(&mut self, message: Rc<[u8]>) {
        self.unsent_bytes += message.len();
        self.output.push_back(message);
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    /// With its share of each broadcast message.
    pub fn memory_bytes(&self) -> usize {
        let shares = self
            .output
            .iter()
            .map(|message| message.len() / Rc::strong_count(message));
        size_of::<Self>() + self.input.capacity() + shares.sum::<usize>()
    }

    /// Writes until the socket is full.
    pub fn flush(&mut self) -> io::Result<()> {
        match self.write_all() {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::NotConnected
                ) =>
            {
                Ok(())
            }
            written => written,
        }
    }

    fn write_all(&mut self) -> io::Result<()> {
        while !self.output.is_empty() {
            let messages = self.output.iter().take(MESSAGES_PER_WRITE);
            let mut slices: SmallVec<[_; 4]> =
                messages.map(|message| IoSlice::new(message)).collect();
            slices[0].advance(self.sent_bytes);
            let len = self.connection.write_vectored(&slices)?;
            drop(slices);
            self.unsent_bytes -= len;
            self.sent_bytes += len;
            while let Some(sent) = self
                .output
                .pop_front_if(|message| message.len() <= self.sent_bytes)
            {
                self.sent_bytes -= sent.len();
            }
        }
        self.output.shrink_to(MESSAGES_PER_WRITE);
        self.connection.flush()
    }
}

/// A forked child may hold a copy of the socket, which would keep it open.
impl Drop for Pipe {
    fn drop(&mut self) {
        _ = socket2::SockRef::from(&self.connection).shutdown(Shutdown::Both);
    }
}
