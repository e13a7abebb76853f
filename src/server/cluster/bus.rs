//! The sockets of the bus: it carries out the protocol's actions, and feeds it what arrives.
//!
//! They are on a poll of their own, which the loop watches as one source. Whatever goes wrong on a
//! link closes that link alone, and the protocol dials again.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::time::Duration;

use log::{debug, warn};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use socket2::{SockRef, Socket};

use super::pipe::Pipe;
use super::protocol::{LinkId, Protocol, Publication, wire};
use super::resolver::Resolver;
use crate::server::clients::{Clients, Connection, Purpose};
use crate::server::env::{BUS, Env, Worker};
use crate::sys::cause;

/// No link has this id.
const LISTENERS: Token = Token(0);
const EVENTS_PER_TURN: usize = 256;
const ACCEPTS_PER_TURN: usize = 100;
/// Room for a heartbeat that tells of every node. Only a member's PUBLISH may be longer.
const MAX_HEARTBEAT_BYTES: usize = 2 << 20;
/// An inbound link carries only answers.
const MAX_UNSENT_ANSWER_BYTES: usize = 4 << 20;
const MAX_UNSENT_BYTES: usize = 2 << 30;

pub struct Bus {
    poll: Poll,
    events: Events,
    listeners: Vec<Socket>,
    resolver: Resolver,
    pipes: BTreeMap<LinkId, Pipe>,
    /// Events or connections may be waiting that nothing will announce again.
    is_signalled: bool,
    may_accept: bool,
    readable: BTreeSet<LinkId>,
    unflushed: BTreeSet<LinkId>,
    /// Links that were closed for their unsent bytes.
    pub overflows: u64,
}

impl Bus {
    pub fn new(listeners: Vec<Socket>, resolver: Worker, env: &Env) -> io::Result<Self> {
        let poll = Poll::new()?;
        env.registry
            .register(&mut SourceFd(&poll.as_raw_fd()), BUS, Interest::READABLE)?;
        for listener in &listeners {
            poll.registry().register(
                &mut SourceFd(&listener.as_raw_fd()),
                LISTENERS,
                Interest::READABLE,
            )?;
        }
        Ok(Self {
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            listeners,
            resolver: Resolver::new(resolver),
            pipes: BTreeMap::new(),
            is_signalled: false,
            may_accept: false,
            readable: BTreeSet::new(),
            unflushed: BTreeSet::new(),
            overflows: 0,
        })
    }

    pub fn signal(&mut self) {
        self.is_signalled = true;
    }

    /// Tries the listeners again, in case descriptors had run out.
    pub fn retry_accepting(&mut self) {
        self.may_accept = true;
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        self.is_signalled
            || self.may_accept
            || !self.readable.is_empty()
            || !self.unflushed.is_empty()
    }

    pub fn pipes(&self) -> &BTreeMap<LinkId, Pipe> {
        &self.pipes
    }

    /// Gives each link with input one read. A stranger may send `MAX_HEARTBEAT_BYTES`, a member two longest arguments.
    pub fn receive(
        &mut self,
        protocol: &mut Protocol,
        clients: &mut Clients,
        env: &Env,
        mut publish: impl FnMut(Publication, &mut Clients),
    ) {
        if std::mem::take(&mut self.is_signalled) {
            self.collect_events();
        }
        if std::mem::take(&mut self.may_accept) {
            self.accept(protocol, clients, env);
        }
        let longest_publication = (env.config.proto_max_bulk_len as usize).saturating_mul(2);
        for id in std::mem::take(&mut self.readable) {
            let Some(pipe) = self.pipes.get_mut(&id) else {
                continue;
            };
            let fed = match pipe.fill() {
                Ok(false) => Ok(()),
                Ok(true) => {
                    self.readable.insert(id);
                    protocol.link_is_alive(id);
                    feed(
                        protocol,
                        id,
                        &mut pipe.input,
                        longest_publication,
                        |publication| publish(publication, clients),
                    )
                }
                Err(error) => {
                    self.fail(id, &error, protocol);
                    continue;
                }
            };
            if pipe.connection.has_unsent() || pipe.unsent_bytes() > 0 {
                self.unflushed.insert(id);
            }
            if let Err(fault) = fed {
                warn!(
                    "Closing the cluster bus link with {}: {fault}",
                    pipe.connection.peer_name()
                );
                protocol.hang_up(Some(id));
            } else if pipe.input.is_empty() && !self.readable.contains(&id) {
                pipe.input = Vec::new();
            }
        }
    }

    fn collect_events(&mut self) {
        let polled = self.poll.poll(&mut self.events, Some(Duration::ZERO));
        self.is_signalled = polled.is_err() || self.events.iter().count() == EVENTS_PER_TURN;
        for event in &self.events {
            let id = LinkId(event.token().0);
            if event.token() == LISTENERS {
                self.may_accept = true;
            } else {
                self.readable.insert(id);
            }
        }
    }

    fn accept(&mut self, protocol: &mut Protocol, clients: &Clients, env: &Env) {
        let arrivals = self.listeners.iter().flat_map(|listener| {
            std::iter::from_fn(|| match listener.accept() {
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => Some(None),
                accepted => accepted.ok().map(Some),
            })
        });
        let arrivals: Vec<_> = arrivals.take(ACCEPTS_PER_TURN).collect();
        self.may_accept = arrivals.len() == ACCEPTS_PER_TURN;
        for (socket, peer) in arrivals.into_iter().flatten() {
            let ends = (
                peer.as_socket(),
                socket.local_addr().ok().and_then(|local| local.as_socket()),
            );
            let (Some(peer), Some(local)) = ends else {
                continue;
            };
            let id = protocol.accept(
                peer.ip().to_canonical().to_string(),
                local.ip().to_canonical().to_string(),
            );
            self.add(id, clients.adopt_node(socket, peer, env), protocol);
        }
    }

    pub fn dial(
        &mut self,
        id: LinkId,
        (host, port): (&str, u16),
        protocol: &mut Protocol,
        clients: &Clients,
        env: &Env,
    ) {
        let ip = self
            .resolver
            .resolve(host)
            .ok_or(ErrorKind::AddrNotAvailable.into());
        let connection =
            ip.and_then(|ip| clients.connect(SocketAddr::new(ip, port), Purpose::Cluster, env));
        self.add(id, connection, protocol);
    }

    fn add(&mut self, id: LinkId, connection: io::Result<Connection>, protocol: &mut Protocol) {
        let registered = connection.and_then(|connection| {
            connection.register(self.poll.registry(), Token(id.0))?;
            connection.watch_for_room(self.poll.registry(), Token(id.0), true)?;
            SockRef::from(&connection).set_tcp_nodelay(true)?;
            Ok(connection)
        });
        match registered {
            Ok(connection) => _ = self.pipes.insert(id, Pipe::new(connection)),
            Err(error) => self.fail(id, &error, protocol),
        }
    }

    pub fn close(&mut self, id: LinkId) {
        if let Some(pipe) = self.pipes.remove(&id) {
            pipe.connection.deregister(self.poll.registry());
        }
    }

    fn fail(&mut self, id: LinkId, error: &io::Error, protocol: &mut Protocol) {
        if !matches!(
            error.kind(),
            ErrorKind::ConnectionRefused | ErrorKind::UnexpectedEof
        ) {
            debug!("A cluster bus link failed: {}", cause(error));
        }
        self.close(id);
        protocol.link_closed(id);
    }

    /// It leaves at the next [`Bus::flush`].
    pub fn queue(&mut self, id: LinkId, message: Rc<[u8]>) {
        if let Some(pipe) = self.pipes.get_mut(&id) {
            pipe.queue(message);
            self.unflushed.insert(id);
        }
    }

    pub fn flush(&mut self, protocol: &mut Protocol, env: &Env) {
        for id in std::mem::take(&mut self.unflushed) {
            let Some(pipe) = self.pipes.get_mut(&id) else {
                continue;
            };
            let limit = match env.config.cluster_link_sendbuf_limit {
                _ if protocol
                    .links()
                    .get(&id)
                    .is_some_and(|link| link.is_inbound) =>
                {
                    MAX_UNSENT_ANSWER_BYTES
                }
                0 => MAX_UNSENT_BYTES,
                limit => limit as usize,
            };
            if let Err(error) = pipe.flush() {
                self.fail(id, &error, protocol);
            } else if pipe.unsent_bytes() > limit {
                warn!(
                    "Freeing cluster link to {} due to exceeding send buffer memory limit.",
                    pipe.connection.peer_name()
                );
                self.overflows += 1;
                protocol.hang_up(Some(id));
            }
        }
    }
}

/// Gives the protocol the whole messages at the start of `input`, and removes them.
fn feed(
    protocol: &mut Protocol,
    id: LinkId,
    input: &mut Vec<u8>,
    longest_publication: usize,
    mut publish: impl FnMut(Publication),
) -> Result<(), wire::Malformed> {
    let mut rest = &input[..];
    while let Some(link) = protocol.links().get(&id) {
        let limit =
            MAX_HEARTBEAT_BYTES.saturating_add(link.node.map_or(0, |_| longest_publication));
        let Some(bytes) = wire::length_of(rest, limit)?.and_then(|len| rest.split_off(..len))
        else {
            break;
        };
        if let Some(publication) =
            wire::decode(bytes)?.and_then(|message| protocol.receive(id, message))
        {
            publish(publication);
        }
    }
    input.drain(..input.len() - rest.len());
    Ok(())
}
