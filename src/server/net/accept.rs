//! New connections: accepting or refusing those of clients, and opening one to a primary.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::time::Duration;

use log::{debug, warn};
use mio::net::TcpStream;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::tls::TlsStream;
use super::{Backlog, Connection, Transport};
use crate::server::client::{Clients, Role};
use crate::server::{ClientId, Server};
use crate::sys::cause;

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Redis is running in protected mode because protected mode is enabled and no \
    password is set for the default user. In this mode connections are only accepted from the loopback interface. \
    To accept other hosts, set a password with 'requirepass' or an ACL rule, or, on a network that you trust, \
    turn 'protected-mode' off in the configuration file or with CONFIG SET from the loopback interface.\r\n";

impl Server {
    pub(in crate::server) fn accept_connections(&mut self) {
        let was_stuck = std::mem::take(&mut self.net.listeners.backlog) == Backlog::Stuck;
        for index in 0..self.net.listeners.sockets.len() {
            let mut share = 0..self.config.max_new_connections_per_cycle;
            while self.net.listeners.backlog != Backlog::Stuck {
                if share.next().is_none() {
                    self.net.listeners.backlog = Backlog::Waiting;
                    break;
                }
                let (listener, transport) = &self.net.listeners.sockets[index];
                match listener.accept() {
                    Ok((socket, peer)) => self.welcome(socket, peer.as_socket(), *transport),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error)
                        if matches!(
                            error.kind(),
                            ErrorKind::Interrupted | ErrorKind::ConnectionAborted
                        ) => {}
                    Err(error) => {
                        if !was_stuck {
                            warn!("Accepting client connection: {}", cause(&error));
                        }
                        self.net.listeners.backlog = Backlog::Stuck;
                    }
                }
            }
        }
    }

    fn welcome(&mut self, socket: Socket, peer: Option<SocketAddr>, transport: Transport) {
        if let Err(error) = self.try_welcome(socket, peer, transport) {
            debug!("Error accepting a client connection: {}", cause(&error));
        }
    }

    fn try_welcome(
        &mut self,
        socket: Socket,
        peer: Option<SocketAddr>,
        transport: Transport,
    ) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        let mut connection = match peer {
            Some(peer) => {
                self.tune_socket(&socket)?;
                let stream = TcpStream::from_std(socket.into());
                match transport {
                    Transport::Tls => {
                        let config = self
                            .net
                            .certificates
                            .accepting
                            .clone()
                            .ok_or(ErrorKind::NotConnected)?;
                        let session =
                            rustls::ServerConnection::new(config).map_err(io::Error::other)?;
                        Connection::Tls(Box::new(TlsStream::new(stream, session)), peer)
                    }
                    _ => Connection::Tcp(stream, peer),
                }
            }
            None => Connection::Unix(mio::net::UnixStream::from_std(socket.into())),
        };
        let exposed = self.config.protected_mode && self.acl.default_user().borrow().nopass;
        let refusal = if self.clients.connection_count()
            >= Clients::MAX.min(self.config.maxclients as usize)
        {
            TOO_MANY
        } else if exposed && !connection.is_local() {
            PROTECTED
        } else {
            debug!("Accepted {}", connection.peer_name());
            self.stats.total_connections_received += 1;
            let id = self.add_connection(connection, Role::Normal)?;
            self.log_out(id);
            return Ok(());
        };
        self.stats.rejected_connections += 1;
        connection.write_all(refusal.as_bytes())
    }

    /// Starts to connect; the loop says when it has succeeded or failed.
    pub(in crate::server) fn connect(&self, address: SocketAddr) -> io::Result<Connection> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        self.tune_socket(&socket)?;
        if !self.config.bind_source_addr.is_empty() {
            let source = self
                .config
                .bind_source_addr
                .parse()
                .map_err(io::Error::other)?;
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => {}
        }
        let stream = TcpStream::from_std(socket.into());
        let Some(config) = self.net.certificates.connecting.clone() else {
            return Ok(Connection::Tcp(stream, address));
        };
        let session =
            rustls::ClientConnection::new(config, address.ip().into()).map_err(io::Error::other)?;
        Ok(Connection::Tls(
            Box::new(TlsStream::new(stream, session)),
            address,
        ))
    }

    fn tune_socket(&self, socket: &Socket) -> io::Result<()> {
        const MAX_KEEPALIVE_SECONDS: u64 = 32767;
        let seconds = self.config.tcp_keepalive.min(MAX_KEEPALIVE_SECONDS);
        if seconds > 0 {
            let keepalive = TcpKeepalive::new()
                .with_time(Duration::from_secs(seconds))
                .with_interval(Duration::from_secs((seconds / 3).max(1)))
                .with_retries(3);
            socket.set_tcp_keepalive(&keepalive)?;
        }
        socket.set_tcp_nodelay(true)
    }

    pub(in crate::server) fn add_connection(
        &mut self,
        connection: Connection,
        role: Role,
    ) -> io::Result<ClientId> {
        let id = self
            .clients
            .add(role, Some(connection), self.clock.uptime());
        let connection = self.clients[id].connection.iter();
        let registered =
            connection.map(|connection| connection.register(self.reactor.registry(), id.token()));
        let registered: io::Result<()> = registered.collect();
        registered
            .inspect_err(|_| _ = self.clients.remove(id))
            .map(|()| id)
    }
}
