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

    pub fn certified_name(&self) -> Option<&[u8]> {
        let chain = self
            .session
            .peer_certificates()
            .filter(|_| !self.session.is_handshaking())?;
        common_name(chain.first()?)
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

/// The tags and contents of a run of DER elements.
fn elements(mut der: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[tag, first], rest) = der.split_first_chunk()?;
        let (len, rest) = match first.checked_sub(0x80) {
            None => (usize::from(first), rest),
            Some(count) => {
                let (digits, rest) = rest.split_at_checked(count.into())?;
                (
                    digits
                        .iter()
                        .fold(0, |len, &digit| len << 8 | usize::from(digit)),
                    rest,
                )
            }
        };
        let contents;
        (contents, der) = rest.split_at_checked(len)?;
        Some((tag, contents))
    })
}

/// The first common name of the subject of an X.509 certificate, unless its text is in a wide encoding.
fn common_name(certificate: &[u8]) -> Option<&[u8]> {
    const SEQUENCE: u8 = 0x30;
    const COMMON_NAME: (u8, &[u8]) = (0x06, &[0x55, 0x04, 0x03]);
    const NARROW_STRINGS: [u8; 4] = [0x0c, 0x13, 0x14, 0x16];
    let (_, signed) = elements(elements(certificate).next()?.1).next()?;
    // The algorithm, the issuer and the validity come first.
    let (_, subject) = elements(signed)
        .filter(|&(tag, _)| tag == SEQUENCE)
        .nth(3)?;
    let mut attributes = elements(subject).flat_map(|(_, set)| elements(set));
    let (tag, name) = attributes.find_map(|(_, attribute)| {
        let mut parts = elements(attribute);
        parts
            .next()
            .filter(|&kind| kind == COMMON_NAME)
            .and(parts.next())
    })?;
    NARROW_STRINGS.contains(&tag).then_some(name)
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
