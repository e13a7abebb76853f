//! New connections: accepting or refusing those of clients, and opening one to a primary.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use log::{debug, warn};
use mio::net::TcpStream;
use rustls::ServerConfig;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::Purpose;
use super::listeners::Backlog;
use super::tls::TlsStream;
use super::{Certificates, ClientId, Clients, Connection, ListenError, Transport};
use crate::config::TlsUserField;
use crate::server::clients::Role;
use crate::server::env::Env;

use crate::sys::cause;

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Redis is running in protected mode because protected mode is enabled and no \
    password is set for the default user. In this mode connections are only accepted from the loopback interface. \
    To accept other hosts, set a password with 'requirepass' or an ACL rule, or, on a network that you trust, \
    turn 'protected-mode' off in the configuration file or with CONFIG SET from the loopback interface.\r\n";

impl Clients {
    /// Listens as the settings say, in place of any earlier sockets of this transport.
    pub fn listen(&mut self, transport: Transport, env: &Env) -> Result<(), ListenError> {
        self.listeners.open(transport, &env.config, &env.registry)
    }

    pub fn stop_listening(&mut self) {
        self.listeners = Default::default();
    }

    pub fn transports(&self) -> impl Iterator<Item = Transport> {
        self.listeners.transports()
    }

    pub fn use_certificates(&mut self, certificates: Certificates) {
        self.certificates = certificates;
    }

    /// Accepts those that the last turn's share left waiting.
    #[inline]
    pub fn accept_backlog(&mut self, env: &Env) {
        if self.listeners.backlog == Backlog::Waiting {
            self.accept_connections(env);
        }
    }

    pub fn accept_connections(&mut self, env: &Env) {
        self.refusals.advance(env);
        let was_stuck = std::mem::take(&mut self.listeners.backlog) == Backlog::Stuck;
        for index in 0..self.listeners.sockets.len() {
            let mut share = 0..env.config.max_new_connections_per_cycle;
            while self.listeners.backlog != Backlog::Stuck {
                if share.next().is_none() {
                    self.listeners.backlog = Backlog::Waiting;
                    break;
                }
                let (listener, transport) = &self.listeners.sockets[index];
                match listener.accept() {
                    Ok((socket, peer)) => self.welcome(socket, peer.as_socket(), *transport, env),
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
                        self.listeners.backlog = Backlog::Stuck;
                    }
                }
            }
        }
    }

    fn welcome(
        &mut self,
        socket: Socket,
        peer: Option<SocketAddr>,
        transport: Transport,
        env: &Env,
    ) {
        if let Err(error) = self.try_welcome(socket, peer, transport, env) {
            debug!("Error accepting a client connection: {}", cause(&error));
        }
    }

    fn try_welcome(
        &mut self,
        socket: Socket,
        peer: Option<SocketAddr>,
        transport: Transport,
        env: &Env,
    ) -> io::Result<()> {
        let tls = self.certificates.accepting.clone();
        let mut connection = match (peer, transport) {
            (Some(peer), Transport::Tls) => {
                Self::adopt(socket, peer, Some(tls.ok_or(ErrorKind::NotConnected)?), env)?
            }
            (Some(peer), _) => Self::adopt(socket, peer, None, env)?,
            (None, _) => {
                socket.set_nonblocking(true)?;
                Connection::Unix(mio::net::UnixStream::from_std(socket.into()))
            }
        };
        let exposed = env.config.protected_mode && self.default_user.borrow().nopass;
        let refusal = if self.connection_count() + self.bus_links
            >= Clients::MAX.min(env.config.maxclients as usize)
        {
            TOO_MANY
        } else if exposed && !connection.is_local() {
            PROTECTED
        } else {
            debug!("Accepted {}", connection.peer_name());
            self.stats.total_connections_received += 1;
            let id = self.add_connection(connection, Role::Normal, env)?;
            self.log_out(id);
            self[id].logs_in_by_certificate = transport == Transport::Tls
                && env.config.tls_auth_clients_user != TlsUserField::Off;
            return Ok(());
        };
        self.stats.rejected_connections += 1;
        match transport {
            Transport::Tls => self.refusals.add(connection, refusal, env),
            _ => connection.write_all(refusal.as_bytes()),
        }
    }

    fn adopt(
        socket: Socket,
        peer: SocketAddr,
        tls: Option<Arc<ServerConfig>>,
        env: &Env,
    ) -> io::Result<Connection> {
        socket.set_nonblocking(true)?;
        Self::tune_socket(&socket, env)?;
        let stream = TcpStream::from_std(socket.into());
        let Some(config) = tls else {
            return Ok(Connection::Tcp(stream, peer));
        };
        let session = rustls::ServerConnection::new(config).map_err(io::Error::other)?;
        Ok(Connection::Tls(
            Box::new(TlsStream::new(stream, session)),
            peer,
        ))
    }

    /// A socket that the cluster bus has accepted.
    pub fn adopt_node(
        &self,
        socket: Socket,
        peer: SocketAddr,
        env: &Env,
    ) -> io::Result<Connection> {
        Self::adopt(socket, peer, self.certificates.accepting_nodes.clone(), env)
    }

    pub fn certificates(&self) -> &Certificates {
        &self.certificates
    }

    /// Starts to connect; the loop says when it has succeeded or failed.
    pub fn connect(
        &self,
        address: SocketAddr,
        purpose: Purpose,
        env: &Env,
    ) -> io::Result<Connection> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        Self::tune_socket(&socket, env)?;
        if !env.config.bind_source_addr.is_empty() {
            let source = env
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
        let Some(config) = self.certificates.connecting(purpose, &env.config) else {
            return Ok(Connection::Tcp(stream, address));
        };
        let session =
            rustls::ClientConnection::new(config, address.ip().into()).map_err(io::Error::other)?;
        Ok(Connection::Tls(
            Box::new(TlsStream::new(stream, session)),
            address,
        ))
    }

    fn tune_socket(socket: &Socket, env: &Env) -> io::Result<()> {
        const MAX_KEEPALIVE_SECONDS: u64 = 32767;
        let seconds = env.config.tcp_keepalive.min(MAX_KEEPALIVE_SECONDS);
        if seconds > 0 {
            let keepalive = TcpKeepalive::new()
                .with_time(Duration::from_secs(seconds))
                .with_interval(Duration::from_secs((seconds / 3).max(1)))
                .with_retries(3);
            socket.set_tcp_keepalive(&keepalive)?;
        }
        socket.set_tcp_nodelay(true)
    }

    pub fn add_connection(
        &mut self,
        connection: Connection,
        role: Role,
        env: &Env,
    ) -> io::Result<ClientId> {
        let id = self.add(role, Some(connection), env.clock.uptime());
        let connection = self[id].connection.iter();
        let registered =
            connection.map(|connection| connection.register(&env.registry, id.token()));
        let registered: io::Result<()> = registered.collect();
        registered
            .inspect_err(|_| self.remove(id, env))
            .map(|()| id)
    }
}
