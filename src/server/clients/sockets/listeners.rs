//! The sockets that the server listens on.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;

use log::warn;
use mio::unix::SourceFd;
use mio::{Interest, Registry};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::config::Config;
use crate::server::env::LISTENERS;
use crate::sys::{cause, cause_at, process};

#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Tcp,
    Tls,
    Unix,
}

impl Transport {
    pub const ALL: [Self; 3] = [Self::Tcp, Self::Unix, Self::Tls];

    pub fn name(self) -> &'static str {
        ["tcp", "tls", "unix"][self as usize]
    }

    pub fn port(self, config: &Config) -> u16 {
        [config.port, config.tls_port, 0][self as usize]
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error("Failed listening on port {0} ({1}), aborting.")]
    Port(u16, &'static str),
    #[error("Failed opening Unix socket: {0}")]
    Unix(String),
    #[error("Failed watching a listening socket: {0}")]
    Poll(String),
}

/// They share one token: an event makes the server try them all.
#[derive(Default)]
pub struct Listeners {
    pub(super) sockets: Vec<(Socket, Transport)>,
    /// Connections may be waiting that no further event will announce.
    pub backlog: Backlog,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Backlog {
    #[default]
    Empty,
    /// The turn's share was accepted.
    Waiting,
    /// Accepting failed, as when descriptors run out; the cron tries again.
    Stuck,
}

impl Listeners {
    /// Listens as `config` says, in place of any earlier sockets of this transport.
    pub fn open(
        &mut self,
        transport: Transport,
        config: &Config,
        registry: &Registry,
    ) -> Result<(), ListenError> {
        self.close(transport, registry);
        let sockets = match (transport, &config.unixsocket, transport.port(config)) {
            (Transport::Unix, Some(path), _) => {
                let opened = bind_unix(path, config).and_then(|socket| listen(socket, config));
                vec![opened.map_err(|error| ListenError::Unix(cause_at(path, &error)))?]
            }
            (_, _, 0) => Vec::new(),
            (_, _, port) => listen_on(port, transport.name(), config)?,
        };
        for socket in sockets {
            let source = &mut SourceFd(&socket.as_raw_fd());
            registry
                .register(source, LISTENERS, Interest::READABLE)
                .map_err(|error| ListenError::Poll(cause(&error)))?;
            self.sockets.push((socket, transport));
        }
        Ok(())
    }

    pub fn close(&mut self, transport: Transport, registry: &Registry) {
        for (socket, _) in self.sockets.extract_if(.., |(_, own)| *own == transport) {
            _ = registry.deregister(&mut SourceFd(&socket.as_raw_fd()));
        }
    }

    pub fn transports(&self) -> impl Iterator<Item = Transport> {
        let open = |transport: &Transport| self.sockets.iter().any(|(_, own)| own == transport);
        Transport::ALL.into_iter().filter(open)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(|(socket, _)| socket.as_fd())
    }
}

fn listen(socket: Socket, config: &Config) -> io::Result<Socket> {
    socket.listen(config.tcp_backlog as i32)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// A socket for each address of `bind` that the machine has. `name` is for the error.
pub fn listen_on(
    port: u16,
    name: &'static str,
    config: &Config,
) -> Result<Vec<Socket>, ListenError> {
    let mut sockets = Vec::new();
    for entry in &config.bind {
        let host = entry.strip_prefix('-').unwrap_or(entry);
        match bind_tcp(host, port, config.socket_mark_id as u32)
            .and_then(|socket| listen(socket, config))
        {
            Ok(socket) => sockets.push(socket),
            Err(error) => {
                warn!(
                    "Warning: Could not create server TCP listening socket {host}:{port}: {}",
                    cause(&error)
                );
                let unsupported = matches!(
                    error.raw_os_error(),
                    Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
                );
                if !(unsupported || host != entry && error.kind() == ErrorKind::AddrNotAvailable) {
                    return Err(ListenError::Port(port, name));
                }
            }
        }
    }
    Ok(sockets)
}

fn bind_tcp(host: &str, port: u16, mark: u32) -> io::Result<Socket> {
    let address = match host {
        "*" => SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)),
        "::*" => SocketAddr::from((Ipv6Addr::UNSPECIFIED, port)),
        _ => {
            let addresses = (host, port).to_socket_addrs()?;
            addresses
                .min_by_key(SocketAddr::is_ipv6)
                .ok_or(ErrorKind::AddrNotAvailable)?
        }
    };
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if mark != 0 {
        socket.set_mark(mark)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Removes a socket that nobody listens on. One that answers is another server's, and any other
/// file is somebody's data.
pub fn remove_dead_socket(path: &Path) -> io::Result<()> {
    if !fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket()) {
        return Ok(());
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    probe.set_nonblocking(true)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::other("another server is listening on it")),
    }
}

fn bind_unix(path: &Path, config: &Config) -> io::Result<Socket> {
    remove_dead_socket(path)?;
    let group = Some(&config.unixsocketgroup).filter(|name| !name.is_empty());
    let group = group.map(|name| process::group_id(name)).transpose()?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if group.is_some() {
        std::os::unix::fs::chown(path, None, group)?;
    }
    if config.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm as u32))?;
    }
    Ok(socket)
}
