//! A TLS session over a non-blocking socket.

use std::cell::RefCell;
use std::io::{self, BufRead, ErrorKind, IoSlice, Write};
use std::os::fd::{AsFd, BorrowedFd};

use mio::net::TcpStream;
use smallvec::SmallVec;

use crate::sys::socket;

const CIPHERTEXT_BYTES: usize = 64 << 10;
/// A read ends after this many more than it needs, even if records keep coming that carry no text.
const SPARE_RECEIVES: usize = 4;

thread_local! {
    /// Left to itself, a session would read its socket 4 KB at a time.
    static CIPHERTEXT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub struct TlsStream {
    pub socket: TcpStream,
    session: rustls::Connection,
    /// The peer has sent all it will.
    has_ended: bool,
}

impl TlsStream {
    pub fn new(socket: TcpStream, session: impl Into<rustls::Connection>) -> Self {
        Self {
            socket,
            session: session.into(),
            has_ended: false,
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
        buffer.try_reserve(at_most)?;
        let start = buffer.len();
        for _ in 0..at_most / CIPHERTEXT_BYTES + SPARE_RECEIVES {
            let len = buffer.len() - start;
            if self.has_ended || len >= at_most {
                return Ok((len, true));
            }
            let wanted = CIPHERTEXT_BYTES.min(at_most - len);
            let received = CIPHERTEXT.with_borrow_mut(|ciphertext| {
                ciphertext.clear();
                match socket::receive(self.socket.as_fd(), ciphertext, wanted) {
                    Ok(received) => self.decrypt(ciphertext, buffer).map(|()| Ok(received)),
                    failed => Ok(failed),
                }
            })?;
            match received {
                // What came before a reset counts. The next read finds the connection ended.
                Err(error) if len > 0 => return Ok((len, error.kind() != ErrorKind::WouldBlock)),
                Err(error) => return Err(error),
                Ok(0) => self.has_ended = true,
                Ok(received) if received < wanted && buffer.len() > start => {
                    return Ok((buffer.len() - start, self.has_ended));
                }
                Ok(_) => {}
            }
        }
        match buffer.len() - start {
            0 => Err(ErrorKind::Interrupted.into()),
            len => Ok((len, true)),
        }
    }

    fn decrypt(&mut self, mut ciphertext: &[u8], buffer: &mut Vec<u8>) -> io::Result<()> {
        while !ciphertext.is_empty() && !self.has_ended {
            self.session.read_tls(&mut ciphertext)?;
            let state = self.session.process_new_packets().map_err(|error| {
                // The alert tells the peer why.
                _ = self.flush();
                io::Error::other(error)
            })?;
            self.has_ended = state.peer_has_closed();
            let end = buffer.len() + state.plaintext_bytes_to_read();
            buffer.try_reserve_exact(end - buffer.len())?;
            let mut reader = self.session.reader();
            while buffer.len() < end {
                let text = reader.fill_buf()?;
                buffer.extend_from_slice(text);
                let len = text.len();
                reader.consume(len);
            }
        }
        Ok(())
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

/// A socket that is written with bare system calls.
struct Bare<'a>(BorrowedFd<'a>);

impl Write for Bare<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        socket::send(self.0, bytes)
    }

    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        socket::send_vectored(self.0, slices)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Write for TlsStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    /// Like a socket's, a write falls short only when there is no room. Slices share records.
    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        let (mut slices, mut taken) = (SmallVec::<[_; 4]>::from_slice(slices), 0);
        let mut rest = &mut slices[..];
        loop {
            let len = self.session.writer().write_vectored(rest)?;
            IoSlice::advance_slices(&mut rest, len);
            taken += len;
            match self.flush() {
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                Ok(()) if !rest.is_empty() && (len > 0 || !self.session.is_handshaking()) => {}
                _ if taken == 0 && !rest.is_empty() => return Err(ErrorKind::WouldBlock.into()),
                _ => return Ok(taken),
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.session.wants_write() {
            self.session.write_tls(&mut Bare(self.socket.as_fd()))?;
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
