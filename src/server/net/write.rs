//! Getting replies to their sockets, and the limits on what may wait for one.

use std::io::{self, ErrorKind, Write};

use log::{debug, warn};

use crate::config::OutputLimit;
use crate::resp::{Replied, Reply};
use crate::server::client::{Class, Lifecycle, Role};
use crate::server::{Client, ClientId, Server};
use crate::sys::cause;

/// With no output limit set, a client's requests stop running while this much waits for it.
const BACKED_UP_BYTES: usize = 128 << 20;
const LARGE_REPLY_BYTES: usize = 64 << 10;
/// No limit applies to this little: Redis does not count its fixed reply buffer either.
const ALWAYS_ALLOWED_BYTES: usize = 16 << 10;

impl Server {
    #[inline]
    fn output_limit(&self, client: &Client) -> OutputLimit {
        let limits = &self.config.client_output_buffer_limit;
        match client.class() {
            _ if self.needs_auth(client) => OutputLimit {
                hard: ALWAYS_ALLOWED_BYTES as u64,
                ..limits.normal
            },
            Class::Normal | Class::Primary => limits.normal,
            Class::Pubsub => limits.pubsub,
            // A partial resynchronization may start with the whole backlog to send.
            Class::Replica if limits.replica.hard > 0 => OutputLimit {
                hard: limits.replica.hard.max(self.config.repl_backlog_size),
                ..limits.replica
            },
            Class::Replica => limits.replica,
        }
    }

    #[inline]
    pub(super) fn is_backed_up(&self, client: &Client, pending_bytes: usize) -> bool {
        pending_bytes > BACKED_UP_BYTES && self.output_limit(client).hard == 0
    }

    /// Closes the client, and returns false, if this much pending output is too much.
    #[inline]
    pub(in crate::server) fn check_output_limit(
        &mut self,
        id: ClientId,
        pending_bytes: usize,
    ) -> bool {
        let limit = self.output_limit(&self.clients[id]);
        let counted_bytes = if pending_bytes > ALWAYS_ALLOWED_BYTES {
            pending_bytes
        } else {
            0
        };
        let output = &mut self.clients[id].output;
        let exceeded = output.exceeds(counted_bytes as u64, limit, self.clock.uptime())
            || output.reply.is_overflowed()
            || (limit.hard == 0 && pending_bytes > Reply::DEFAULT_LIMIT_BYTES);
        if exceeded {
            self.close_for_output(id);
        }
        !exceeded
    }

    #[cold]
    fn close_for_output(&mut self, id: ClientId) {
        let client = &self.clients[id];
        if client.lifecycle != Lifecycle::Closed {
            let description = self.describe_for_log(id);
            warn!(
                "Client {description} scheduled to be closed ASAP for overcoming of output buffer limits."
            );
            self.stats.client_output_buffer_limit_disconnections += 1;
            self.clients.close(id);
        }
    }

    /// Lends out the client's reply buffer. What is sent to the client meanwhile follows it.
    #[inline]
    pub(in crate::server) fn take_reply(&mut self, id: ClientId) -> Reply {
        let hard_limit = self.config.client_output_buffer_limit.normal.hard as usize;
        let own = &mut self.clients[id].output.reply;
        let mut reply = std::mem::replace(own, Reply::new(own.protocol));
        self.net.spare_output.lend_to(&mut reply);
        reply.limit_bytes = if hard_limit > 0 {
            hard_limit.max(ALWAYS_ALLOWED_BYTES)
        } else {
            Reply::DEFAULT_LIMIT_BYTES
        };
        reply
    }

    #[inline]
    pub(in crate::server) fn restore_reply(&mut self, id: ClientId, mut reply: Reply) {
        self.collect_pushes(id, &mut reply);
        reply.limit_bytes = Reply::DEFAULT_LIMIT_BYTES;
        self.clients[id].output.reply = reply;
        self.output_grew(id);
    }

    /// Moves what was sent to a client while its buffer was lent out to the end of that buffer.
    #[inline(always)]
    pub(in crate::server) fn collect_pushes(&mut self, id: ClientId, lent: &mut Reply) {
        let own = &mut self.clients[id].output.reply;
        if !own.is_empty() {
            std::hint::cold_path();
            lent.append(own);
            self.net.spare_output.give(own.swap_buffer(Vec::new()));
        }
    }

    /// Writes to a client from outside its own command.
    #[inline]
    pub fn send(&mut self, id: ClientId, write: impl FnOnce(&mut Reply) -> Replied) {
        let client = &mut self.clients[id];
        if client.is_closing() || client.connection.is_none() {
            return;
        }
        let reply = &mut client.output.reply;
        self.net.spare_output.lend_to(reply);
        write(reply);
        self.output_grew(id);
        self.account_client_memory(id);
    }

    #[inline]
    fn output_grew(&mut self, id: ClientId) {
        self.clients.flush_soon(id);
        self.check_output_limit(id, self.unsent_bytes(&self.clients[id]));
    }

    #[inline]
    pub(in crate::server) fn unsent_bytes(&self, client: &Client) -> usize {
        client.output.pending_bytes() + self.unsent_stream_bytes(client)
    }

    pub(super) fn found_room(&mut self, id: ClientId) {
        self.await_room(id, false);
        self.clients.flush_soon(id);
    }

    fn await_room(&mut self, id: ClientId, awaits: bool) {
        let client = &mut self.clients[id];
        client.output.awaits_room = awaits;
        let watch = |connection: &super::Connection| {
            connection.watch_for_room(self.reactor.registry(), id.token(), awaits)
        };
        if let Some(Err(error)) = client.connection.as_ref().map(watch) {
            debug!("Error watching a client's socket: {}", cause(&error));
            self.clients.close(id);
        }
    }

    /// A large reply is sent while it is still in the cache, and its buffer then serves the next
    /// client. That must wait if it may cover a write that the AOF does not have yet.
    #[inline]
    pub(super) fn flush_if_large(&mut self, id: ClientId) {
        if self.clients[id].output.reply.len() > LARGE_REPLY_BYTES && !self.config.appendonly {
            self.flush_client(id);
        }
    }

    pub(in crate::server) fn flush_clients(&mut self) {
        let mut listed = std::mem::take(&mut self.clients.unflushed);
        listed.drain(..).for_each(|id| self.flush_client(id));
        if self.clients.unflushed.is_empty() {
            self.clients.unflushed = listed;
        }
    }

    #[inline]
    fn flush_client(&mut self, id: ClientId) {
        let Some(client) = self.clients.begin_flush(id) else {
            return;
        };
        if client.running || client.lifecycle == Lifecycle::Closed {
            return;
        }
        if client.output.awaits_room {
            return client.output.seal_if_large();
        }
        if client.output.pending_bytes() > BACKED_UP_BYTES {
            self.clients.make_ready(id);
        }
        match self.write_once(id) {
            Ok(()) if self.clients[id].output.pending_bytes() == 0 => self.all_sent(id),
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.await_room(id, true),
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                debug!("Error writing to client: {}", cause(&error));
                self.clients.close(id);
            }
            _ => self.clients.flush_soon(id),
        }
        self.account_client_memory(id);
    }

    /// A write that falls short means that the socket is full.
    #[inline]
    fn write_once(&mut self, id: ClientId) -> io::Result<()> {
        let client = &mut self.clients[id];
        let (Some(connection), output) = (&mut client.connection, &mut client.output) else {
            return Err(ErrorKind::NotConnected.into());
        };
        if output.pending_bytes() > 0 {
            self.stats.total_writes_processed += 1;
            let (sent, whole) = output.write_to(connection)?;
            output.sent_bytes += sent as u64;
            self.stats.count_output(client.role, sent);
            // A replica's own acknowledgements say nothing of whether its primary is alive.
            if client.role != Role::Primary {
                client.last_active = self.clock.uptime();
            }
            if !whole {
                return Err(ErrorKind::WouldBlock.into());
            }
        }
        connection.flush()
    }

    #[inline]
    fn all_sent(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        self.net
            .spare_output
            .give(client.output.reply.swap_buffer(Vec::new()));
        if client.lifecycle == Lifecycle::Draining {
            self.clients.close(id);
        } else if client.role == Role::Replica {
            self.refill_replica(id);
        }
    }
}
