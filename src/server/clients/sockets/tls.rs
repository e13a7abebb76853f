//! A TLS session over a non-blocking socket.

use std::io::{self, ErrorKind, IoSlice, Read, Write};

use mio::net::TcpStream;

/// The most plain text in one record.
const RECORD_BYTES: usize = 16 << 10;

pub struct TlsStream {
    pub socket: TcpStream,
    session: rustls::Connection,
}

impl TlsStream {
    pub fn new(socket: TcpStream, session: impl Into<rustls::Connection>) -> Self {
        Self {
            socket,
            session: session.into(),
        }
    }

    /// Whether the session has bytes of its own for the socket: a handshake, or earlier writes.
    pub fn has_unsent(&self) -> bool {
        self.session.wants_write()
    }

    /// Appends about `at_most` bytes. Returns how many, and whether more may be waiting.
    pub fn read(&mut self, buffer: &mut Vec<u8>, at_most: usize) -> io::Result<(usize, bool)> {
        let start = buffer.len();
        // The loop is bounded even if records keep coming that carry no text.
        for _ in 0..at_most.div_ceil(RECORD_BYTES / 4) {
            let ended = match self.session.reader().read_to_end(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => false,
                Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                _ => true,
            };
            let len = buffer.len() - start;
            if ended || len >= at_most {
                return Ok((len, true));
            }
            match self.session.read_tls(&mut self.socket) {
                // What came before a reset counts. The next read finds the connection ended.
                Err(error) if len > 0 => return Ok((len, error.kind() != ErrorKind::WouldBlock)),
                received => received?,
            };
            if let Err(error) = self.session.process_new_packets() {
                // The alert tells the peer why.
                _ = self.flush();
                return Err(io::Error::other(error));
            }
        }
        match buffer.len() - start {
            0 => Err(ErrorKind::Interrupted.into()),
            len => Ok((len, true)),
        }
    }
}

impl Write for TlsStream {
    /// Like a socket's, a write falls short only when there is no room.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut taken = 0;
        loop {
            let len = self.session.writer().write(&bytes[taken..])?;
            taken += len;
            match self.flush() {
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                Ok(()) if taken < bytes.len() && (len > 0 || !self.session.is_handshaking()) => {}
                _ if taken == 0 && !bytes.is_empty() => return Err(ErrorKind::WouldBlock.into()),
                _ => return Ok(taken),
            }
        }
    }

    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        let mut taken = 0;
        for slice in slices {
            match self.write(slice) {
                Ok(len) if len == slice.len() => taken += len,
                Ok(len) => return Ok(taken + len),
                Err(error) if taken == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.session.wants_write() {
            self.session.write_tls(&mut self.socket)?;
        }
        Ok(())
    }
}

impl Drop for TlsStream {
    fn drop(&mut self) {
        self.session.send_close_notify();
        _ = self.flush();
    }
}
