//! A client's turn: one read, then the requests that it completed.

use std::io::ErrorKind;

use log::{debug, warn};

use super::input::{LentInput, READ_BYTES};

use super::{BULK_BYTES, ClientId, Clients};
use crate::reactor::Readiness;
use crate::server::clients::{Lifecycle, Role};
use crate::server::env::Env;
use crate::shared_bytes::{Excerpt, SharedString};
use crate::sys::cause;

/// A shorter remainder is copied out, so that the big buffer can serve the next client.
const MAX_COPIED_BYTES: usize = 16 << 10;
const MAX_BYTES_BEFORE_AUTH: u64 = 1 << 20;

impl Clients {
    /// Returns whether the client should be served now.
    #[inline]
    pub fn note_event(&mut self, id: ClientId, readiness: Readiness, env: &Env) -> bool {
        let client = &mut self[id];
        client.input.readable |= readiness.readable;
        client.input.needs_draining |= readiness.needs_draining;
        let waits_its_turn = client.input.listed;
        if readiness.writable && client.output.awaits_room {
            self.found_room(id, env);
        }
        readiness.readable && !waits_its_turn
    }

    /// How many had more than a turn's work, or were waiting until now.
    #[inline]
    pub fn ready_count(&self) -> usize {
        self.ready.len()
    }

    /// Takes the first of those, if it still exists.
    pub fn next_ready(&mut self) -> Option<ClientId> {
        let id = self
            .ready
            .pop_front()
            .filter(|&id| self.get(id).is_some())?;
        self[id].input.listed = false;
        Some(id)
    }

    #[inline]
    pub fn can_be_served(&self, id: ClientId) -> bool {
        !self[id].running && self[id].lifecycle != Lifecycle::Closed
    }

    /// Reads once. Returns whether there are requests to run.
    #[inline]
    pub fn begin_turn(&mut self, id: ClientId, env: &Env) -> bool {
        let client = &self[id];
        // A client that cannot go on is still read: it may write its whole pipeline before it
        // reads, and its hanging up must be noticed.
        if client.input.readable && (!client.input.backlog || !self.may_go_on(id, env)) {
            self.read(id, env);
            self.check_input_limit(id, env);
            self.limit_client_memory(id, env);
        }
        self[id].input.backlog && self.may_go_on(id, env)
    }

    #[inline]
    pub fn end_turn(&mut self, id: ClientId, env: &Env) {
        let client = &self[id];
        let (input, waiting) = (&client.input, client.is_waiting());
        if input.readable || (input.backlog && self.may_go_on(id, env)) {
            self.make_ready(id);
        } else if input.ended && (waiting || !input.backlog) {
            self.close_after_reply(id);
        }
        self.release_input(id);
        self.limit_client_memory(id, env);
    }

    #[inline]
    fn may_go_on(&self, id: ClientId, env: &Env) -> bool {
        let client = &self[id];
        !client.is_waiting()
            && !client.is_closing()
            && !self.is_backed_up(client, client.output.pending_bytes(), env)
    }

    fn read(&mut self, id: ClientId, env: &Env) {
        let client = Self::in_slot(&mut self.slots, id);
        let (Some(connection), input) = (&mut client.connection, &mut client.input) else {
            return;
        };
        if input.buffer.capacity() < READ_BYTES {
            let remainder = std::mem::replace(&mut input.buffer, self.spare_input.take());
            input.buffer.extend_from_slice(&remainder);
        }
        self.stats.total_reads_processed += 1;
        input.reads += 1;
        let received = input
            .prepare_read()
            .and_then(|at_most| connection.read(&mut input.buffer, at_most));
        let must_flush = connection.has_unsent();
        match received {
            Ok((0, _)) => {
                (input.readable, input.ended) = (false, true);
                debug!(
                    "Client closed connection {}",
                    self[id].describe_for_log(env)
                );
            }
            Ok((len, more)) => {
                (input.readable, input.backlog) = (more || input.needs_draining, true);
                input.received_bytes += len as u64;
                client.last_active = env.clock.uptime();
                self.moved_bulk |= len >= BULK_BYTES;
                self.stats.input.count(len, client.role == Role::Primary);
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => input.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => {
                debug!("Reading from client: {}", cause(&error));
                self.close(id);
            }
        }
        if must_flush {
            self.flush_soon(id);
        }
    }

    /// Lends out the buffer, and tells where its next request starts.
    #[inline]
    pub fn take_input(&mut self, id: ClientId) -> (LentInput, usize) {
        let client = &mut self[id];
        let buffer = std::mem::take(&mut client.input.buffer);
        (client.running, client.input.lent) = (true, (buffer.len(), buffer.capacity()));
        let start = client.input.start;
        if buffer.len() >= READ_BYTES {
            return (self.offer(buffer), start);
        }
        (LentInput::Own(buffer), start)
    }

    #[cold]
    fn offer(&mut self, buffer: Vec<u8>) -> LentInput {
        LentInput::Offered(self.large_request.insert(buffer.into()).clone())
    }

    /// An argument of the running request as a key's value, if it can stay where it was received.
    pub fn adopt_argument(&self, argument: &[u8]) -> Option<SharedString> {
        self.large_request.as_ref()?.adopt(argument)
    }

    /// If a key has kept the buffer, the client goes on with a copy of what has not run.
    #[cold]
    fn withdraw(&mut self, offered: Excerpt, start: usize) -> (Vec<u8>, usize) {
        self.large_request = None;
        match offered.try_into_vec() {
            Ok(buffer) => (buffer, start),
            Err(kept) => {
                self.spare_input.replace_one(kept.capacity());
                (kept[start..].to_vec(), 0)
            }
        }
    }

    /// With `backlog`, whole requests may be left after `start`.
    #[inline]
    pub fn restore_input(&mut self, id: ClientId, lent: LentInput, start: usize, backlog: bool) {
        let (buffer, start) = match lent {
            LentInput::Own(buffer) => (buffer, start),
            LentInput::Offered(offered) => self.withdraw(offered, start),
        };
        let client = &mut self[id];
        client.running = false;
        let input = &mut client.input;
        (input.buffer, input.start, input.backlog, input.lent) = (buffer, start, backlog, (0, 0));
    }

    /// Drops the requests that have run, and gives the buffer back if little is left in it.
    fn release_input(&mut self, id: ClientId) {
        let input = &mut Self::in_slot(&mut self.slots, id).input;
        let left = input.unread_bytes();
        if left <= MAX_COPIED_BYTES && input.buffer.capacity() >= READ_BYTES || left == 0 {
            let remainder = input.buffer[input.start..].to_vec();
            self.spare_input
                .give(std::mem::replace(&mut input.buffer, remainder));
            input.start = 0;
        } else if input.start > 0 && (input.start >= left || !input.backlog) {
            input.buffer.drain(..std::mem::take(&mut input.start));
            input.buffer.shrink_to(2 * (left + READ_BYTES));
        }
    }

    #[inline]
    fn check_input_limit(&mut self, id: ClientId, env: &Env) {
        let client = &self[id];
        let held = (client.input.unread_bytes() + client.queued_bytes()) as u64;
        let too_much = held > env.config.client_query_buffer_limit
            || (held > MAX_BYTES_BEFORE_AUTH && self.needs_auth(client));
        if too_much && !client.replays() && client.lifecycle != Lifecycle::Closed {
            warn!(
                "Closing client that reached max query buffer length: {}",
                self[id].describe_for_log(env)
            );
            self.stats.client_query_buffer_limit_disconnections += 1;
            self.close(id);
        }
    }
}
