//! Getting replies to their sockets, and the limits on what may wait for one.

use std::io::{self, ErrorKind, Write};

use log::{debug, warn};

use super::{BULK_BYTES, ClientId, Clients, SMALL_REPLY_BYTES};
use crate::config::OutputLimit;
use crate::resp::{Replied, Reply};
use crate::server::clients::{Class, Client, Lifecycle, Role};
use crate::server::env::Env;

use crate::sys::cause;

/// With no output limit set, a client's requests stop running while this much waits for it.
const BACKED_UP_BYTES: usize = 128 << 20;
const LARGE_REPLY_BYTES: usize = 64 << 10;
/// No limit applies to this little: Redis does not count its fixed reply buffer either.
const ALWAYS_ALLOWED_BYTES: usize = 16 << 10;

impl Clients {
    #[inline]
    fn output_limit(&self, client: &Client, env: &Env) -> OutputLimit {
        let limits = &env.config.client_output_buffer_limit;
        match client.class() {
            _ if self.needs_auth(client) => OutputLimit {
                hard: ALWAYS_ALLOWED_BYTES as u64,
                ..limits.normal
            },
            Class::Normal | Class::Primary => limits.normal,
            Class::Pubsub => limits.pubsub,
            // A partial resynchronization may start with the whole backlog to send.
            Class::Replica if limits.replica.hard > 0 => OutputLimit {
                hard: limits.replica.hard.max(env.config.repl_backlog_size),
                ..limits.replica
            },
            Class::Replica => limits.replica,
        }
    }

    #[inline]
    pub fn is_backed_up(&self, client: &Client, pending_bytes: usize, env: &Env) -> bool {
        pending_bytes > SMALL_REPLY_BYTES
            && (pending_bytes > BACKED_UP_BYTES
                || self.is_short_of_reply_room(env) && client.class() == Class::Normal)
            && self.output_limit(client, env).hard == 0
    }

    /// Closes the client, and returns false, if this much pending output is too much.
    #[inline]
    pub fn check_output_limit(&mut self, id: ClientId, pending_bytes: usize, env: &Env) -> bool {
        let limit = self.output_limit(&self[id], env);
        let counted_bytes = if pending_bytes > ALWAYS_ALLOWED_BYTES {
            pending_bytes
        } else {
            0
        };
        let output = &mut self[id].output;
        let exceeded = output.exceeds(counted_bytes as u64, limit, env.clock.uptime())
            || output.reply.is_overflowed()
            || (limit.hard == 0 && pending_bytes > Reply::DEFAULT_LIMIT_BYTES);
        if exceeded {
            self.close_for_output(id, env);
        }
        !exceeded
    }

    #[cold]
    fn close_for_output(&mut self, id: ClientId, env: &Env) {
        let client = &self[id];
        if client.lifecycle != Lifecycle::Closed {
            let description = self[id].describe_for_log(env);
            warn!(
                "Client {description} scheduled to be closed ASAP for overcoming of output buffer limits."
            );
            self.stats.client_output_buffer_limit_disconnections += 1;
            self.close(id);
        }
    }

    /// Lends out the client's reply buffer. What is sent to the client meanwhile follows it.
    #[inline]
    pub fn take_reply(&mut self, id: ClientId, env: &Env) -> Reply {
        let hard_limit = env.config.client_output_buffer_limit.normal.hard as usize;
        let own = &mut Self::in_slot(&mut self.slots, id).output.reply;
        let mut reply = std::mem::replace(own, Reply::new(own.protocol));
        self.spare_output.lend_to(&mut reply);
        reply.shares = true;
        self.count_reply_room(id, env);
        reply.limit_bytes = if hard_limit > 0 {
            hard_limit.max(ALWAYS_ALLOWED_BYTES)
        } else {
            Reply::DEFAULT_LIMIT_BYTES
        };
        reply
    }

    #[inline]
    pub fn restore_reply(&mut self, id: ClientId, mut reply: Reply, env: &Env) {
        self.collect_pushes(id, &mut reply);
        reply.limit_bytes = Reply::DEFAULT_LIMIT_BYTES;
        self[id].output.reply = reply;
        self.reply_room.end_loan();
        self.count_reply_room(id, env);
        self.output_grew(id, env);
    }

    /// Moves what was sent to a client while its buffer was lent out to the end of that buffer.
    #[inline(always)]
    pub fn collect_pushes(&mut self, id: ClientId, lent: &mut Reply) {
        let own = &mut Self::in_slot(&mut self.slots, id).output.reply;
        if !own.is_empty() {
            std::hint::cold_path();
            lent.append(own);
            self.spare_output.give(own.swap_buffer(Vec::new()));
        }
    }

    /// Writes to a client from outside its own command.
    #[inline]
    pub fn send(&mut self, id: ClientId, env: &Env, write: impl FnOnce(&mut Reply) -> Replied) {
        let client = Self::in_slot(&mut self.slots, id);
        if client.is_closing() || client.connection.is_none() {
            return;
        }
        let reply = &mut client.output.reply;
        self.spare_output.lend_to(reply);
        write(reply);
        self.output_grew(id, env);
        self.account_client_memory(id, env);
    }

    /// The buffer of a replica that has sent all it had. Whoever fills it minds the limits.
    pub fn refill(&mut self, id: ClientId) -> &mut Reply {
        self.flush_soon(id);
        let reply = &mut Self::in_slot(&mut self.slots, id).output.reply;
        self.spare_output.lend_to(reply);
        reply
    }

    #[inline]
    fn output_grew(&mut self, id: ClientId, env: &Env) {
        self.flush_soon(id);
        self.check_output_limit(id, self[id].output.unsent_bytes(), env);
    }

    pub(super) fn found_room(&mut self, id: ClientId, env: &Env) {
        self.await_room(id, false, env);
        self.flush_soon(id);
    }

    fn await_room(&mut self, id: ClientId, awaits: bool, env: &Env) {
        let client = Self::in_slot(&mut self.slots, id);
        client.output.awaits_room = awaits;
        let watch = |connection: &super::Connection| {
            connection.watch_for_room(&env.registry, id.token(), awaits)
        };
        if let Some(Err(error)) = client.connection.as_ref().map(watch) {
            debug!("Error watching a client's socket: {}", cause(&error));
            self.close(id);
        }
    }

    /// A large reply is sent while it is still in the cache, and its buffer then serves the next
    /// client. That must wait if it may cover a write that the AOF does not have yet.
    #[inline]
    pub fn flush_if_large(&mut self, id: ClientId, env: &Env) {
        if self[id].output.reply.len() > LARGE_REPLY_BYTES && !env.config.appendonly {
            self.flush_client(id, env);
        }
    }

    pub fn flush_all(&mut self, env: &Env) {
        let mut listed = std::mem::take(&mut self.unflushed);
        listed.drain(..).for_each(|id| self.flush_client(id, env));
        if self.unflushed.is_empty() {
            self.unflushed = listed;
        }
    }

    #[inline]
    fn flush_client(&mut self, id: ClientId, env: &Env) {
        let Some(client) = self.begin_flush(id) else {
            return;
        };
        if client.running || client.lifecycle == Lifecycle::Closed {
            return;
        }
        if client.output.awaits_room {
            return client.output.seal_if_large();
        }
        // Its requests may have stopped until it took some of this.
        if client.output.pending_bytes() > SMALL_REPLY_BYTES && client.input.backlog {
            self.make_ready(id);
        }
        match self.write_once(id, env) {
            Ok(()) if self[id].output.pending_bytes() == 0 => self.all_sent(id),
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.await_room(id, true, env),
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                debug!("Error writing to client: {}", cause(&error));
                self.close(id);
            }
            _ => self.flush_soon(id),
        }
        self.account_client_memory(id, env);
    }

    /// A write that falls short means that the socket is full.
    #[inline]
    fn write_once(&mut self, id: ClientId, env: &Env) -> io::Result<()> {
        let client = Self::in_slot(&mut self.slots, id);
        let (Some(connection), output) = (&mut client.connection, &mut client.output) else {
            return Err(ErrorKind::NotConnected.into());
        };
        if output.pending_bytes() > 0 {
            self.stats.total_writes_processed += 1;
            let (sent, whole) = output.write_to(connection)?;
            output.sent_bytes += sent as u64;
            output.last_taken = env.clock.uptime();
            self.moved_bulk |= sent >= BULK_BYTES;
            self.stats.output.count(sent, client.role == Role::Replica);
            // A replica's own acknowledgements say nothing of whether its primary is alive.
            if client.role != Role::Primary {
                client.last_active = env.clock.uptime();
            }
            if !whole {
                return Err(ErrorKind::WouldBlock.into());
            }
        }
        connection.flush()
    }

    #[inline]
    fn all_sent(&mut self, id: ClientId) {
        let client = Self::in_slot(&mut self.slots, id);
        self.spare_output
            .give(client.output.reply.swap_buffer(Vec::new()));
        if client.lifecycle == Lifecycle::Draining {
            self.close(id);
        }
    }
}
