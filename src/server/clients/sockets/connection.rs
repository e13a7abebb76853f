//! One non-blocking stream, whatever carries it.

use std::io::{self, IoSlice, Write};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use mio::net::{TcpStream, UnixStream};
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::tls::TlsStream;
use crate::sys::socket;

/// Urgent data means nothing here, but it cuts a read short.
const INPUT: Interest = Interest::READABLE.add(Interest::PRIORITY);

pub enum Connection {
    /// With its peer's address, which the socket forgets when it is reset.
    Tcp(TcpStream, SocketAddr),
    Unix(UnixStream),
    Tls(Box<TlsStream>, SocketAddr),
}

impl Connection {
    /// Appends up to `at_most` bytes. Returns how many, and whether more may be waiting.
    #[inline]
    pub fn read(&mut self, buffer: &mut Vec<u8>, at_most: usize) -> io::Result<(usize, bool)> {
        if let Self::Tls(stream, _) = self {
            return stream.read(buffer, at_most);
        }
        let len = socket::receive(self.as_fd(), buffer, at_most)?;
        Ok((len, len == at_most))
    }

    /// Whether a flush is needed even with no reply to send.
    #[inline]
    pub fn has_unsent(&self) -> bool {
        matches!(self, Self::Tls(stream, _) if stream.has_unsent())
    }

    pub fn register(&self, registry: &Registry, token: Token) -> io::Result<()> {
        registry.register(&mut SourceFd(&self.as_fd().as_raw_fd()), token, INPUT)
    }

    pub fn watch_for_room(&self, registry: &Registry, token: Token, watch: bool) -> io::Result<()> {
        let interest = if watch {
            INPUT | Interest::WRITABLE
        } else {
            INPUT
        };
        registry.reregister(&mut SourceFd(&self.as_fd().as_raw_fd()), token, interest)
    }

    /// Closing alone does not end the registration while a child holds a copy of the socket.
    pub fn deregister(&self, registry: &Registry) {
        _ = registry.deregister(&mut SourceFd(&self.as_fd().as_raw_fd()));
    }

    /// The common name in the peer's certificate, once the handshake has verified that.
    pub fn certified_name(&self) -> Option<&[u8]> {
        match self {
            Self::Tls(stream, _) => stream.certified_name(),
            _ => None,
        }
    }

    pub fn is_unix(&self) -> bool {
        matches!(self, Self::Unix(_))
    }

    pub fn peer(&self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(_, peer) | Self::Tls(_, peer) => Some(*peer),
            Self::Unix(_) => None,
        }
    }

    pub fn is_local(&self) -> bool {
        self.peer()
            .is_none_or(|peer| peer.ip().to_canonical().is_loopback())
    }

    pub fn peer_name(&self) -> String {
        self.peer()
            .map_or_else(|| self.local_name(), |peer| peer.to_string())
    }

    pub fn local_name(&self) -> String {
        let Ok(address) = socket2::SockRef::from(self).local_addr() else {
            return "?:0".to_owned();
        };
        match (address.as_socket(), address.as_pathname()) {
            (Some(address), _) => address.to_string(),
            (None, path) => format!("{}:0", path.unwrap_or("?".as_ref()).display()),
        }
    }
}

impl AsFd for Connection {
    #[inline]
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(stream, _) => stream.as_fd(),
            Self::Unix(stream) => stream.as_fd(),
            Self::Tls(stream, _) => stream.socket.as_fd(),
        }
    }
}

impl Write for Connection {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tls(stream, _) => stream.write(bytes),
            _ => socket::send(self.as_fd(), bytes),
        }
    }

    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        match self {
            Self::Tls(stream, _) => stream.write_vectored(slices),
            _ => socket::send_vectored(self.as_fd(), slices),
        }
    }

    #[inline]
    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Tls(stream, _) => stream.flush(),
            _ => Ok(()),
        }
    }
}
