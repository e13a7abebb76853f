//! A client's turn: one read, then the requests that it completed.

use std::io::{self, ErrorKind};
use std::time::Duration;

use log::{debug, warn};

use super::batch::Pace;
use crate::reactor::Readiness;
use crate::resp::Progress;
use crate::server::client::Lifecycle;
use crate::server::{ClientId, Server};
use crate::sys::cause;

const READ_BYTES: usize = 64 << 10;
/// Room past the end of a request, so that the read falls short and shows the socket drained.
const SLACK_BYTES: usize = 1 << 10;
/// A shorter remainder is copied out, so that the big buffer can serve the next client.
const MAX_COPIED_BYTES: usize = 16 << 10;
const MAX_BYTES_BEFORE_AUTH: u64 = 1 << 20;
/// After this long, the rest of a pipeline waits for the client's next turn.
const TURN: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Input {
    buffer: Vec<u8>,
    /// Where the first request that has not run starts.
    start: usize,
    pub(super) progress: Progress,
    /// Whole requests may be left from an earlier turn.
    backlog: bool,
    /// The socket may have more to read.
    readable: bool,
    needs_draining: bool,
    /// The peer has sent all it will.
    ended: bool,
    pub(in crate::server) listed: bool,
    /// The length and capacity of the buffer while it is lent out.
    lent: (usize, usize),
    pub received_bytes: u64,
}

impl Input {
    /// For a connection that has been read before it became a client.
    pub fn start_with(&mut self, bytes: Vec<u8>) {
        (
            self.buffer,
            self.backlog,
            self.readable,
            self.needs_draining,
        ) = (bytes, true, true, false);
    }

    pub fn unread_bytes(&self) -> usize {
        self.buffer.len() + self.lent.0 - self.start
    }

    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity() + self.lent.1
    }

    /// A short request is charged by its length, since its buffer is only borrowed.
    pub fn charged_bytes(&self) -> usize {
        self.heap_bytes().min(2 * self.unread_bytes())
    }

    /// Makes room for the next read, and returns its size. For a big argument the buffer doubles
    /// as bytes arrive, but never far past the argument's end.
    fn prepare_read(&mut self) -> io::Result<usize> {
        let held = self.unread_bytes();
        let missing = self.progress.needed_bytes.saturating_sub(held);
        let room = self.buffer.capacity() - self.buffer.len();
        if missing > 0 && room > missing.min(READ_BYTES) {
            return Ok(room.min(missing + READ_BYTES));
        }
        // Among many arguments, growing to fit each one exactly would copy the rest each time.
        if missing == 0 || self.progress.argument_bytes() <= held / 4 {
            // A buffer that an earlier large request left roomy takes the next one in one read.
            return Ok(room.clamp(READ_BYTES, 4 * READ_BYTES));
        }
        let wanted = (missing + SLACK_BYTES).min(held.max(READ_BYTES));
        self.buffer.try_reserve_exact(wanted)?;
        Ok(wanted)
    }
}

impl Server {
    pub(in crate::server) fn on_client_event(&mut self, id: ClientId, readiness: Readiness) {
        let client = &mut self.clients[id];
        client.input.readable |= readiness.readable;
        client.input.needs_draining |= readiness.needs_draining;
        let waits_its_turn = client.input.listed;
        if readiness.writable && client.output.awaits_room {
            self.found_room(id);
        }
        if readiness.readable && !waits_its_turn {
            self.serve(id);
        }
    }

    /// Serves those who had more than a turn's work, or were waiting until now.
    pub(in crate::server) fn serve_ready_clients(&mut self) {
        for _ in 0..self.clients.ready.len() {
            if let Some(id) = self
                .clients
                .ready
                .pop_front()
                .filter(|&id| self.clients.get(id).is_some())
            {
                self.clients[id].input.listed = false;
                self.serve(id);
            }
        }
    }

    fn serve(&mut self, id: ClientId) {
        let client = &self.clients[id];
        if client.running || client.lifecycle == Lifecycle::Closed {
            return;
        }
        // A client that cannot go on is still read: it may write its whole pipeline before it
        // reads, and its hanging up must be noticed.
        if client.input.readable && (!client.input.backlog || !self.may_go_on(id)) {
            self.read(id);
            self.check_input_limit(id);
            self.limit_client_memory(id);
        }
        if self.clients[id].input.backlog && self.may_go_on(id) {
            self.run_requests(id);
            self.flush_if_large(id);
        }
        let client = &self.clients[id];
        let (input, waiting) = (&client.input, client.is_waiting());
        if input.readable || (input.backlog && self.may_go_on(id)) {
            self.clients.make_ready(id);
        } else if input.ended && (waiting || !input.backlog) {
            self.clients.close_after_reply(id);
        }
        self.release_input(id);
        self.limit_client_memory(id);
        self.free_closed_clients();
    }

    #[inline]
    fn may_go_on(&self, id: ClientId) -> bool {
        let client = &self.clients[id];
        !client.is_waiting()
            && !client.is_closing()
            && !self.is_backed_up(client, client.output.pending_bytes())
    }

    fn read(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        let (Some(connection), input) = (&mut client.connection, &mut client.input) else {
            return;
        };
        if input.buffer.capacity() < READ_BYTES {
            let remainder = std::mem::replace(&mut input.buffer, self.net.spare_input.take());
            input.buffer.extend_from_slice(&remainder);
        }
        self.stats.total_reads_processed += 1;
        let received = input
            .prepare_read()
            .and_then(|at_most| connection.read(&mut input.buffer, at_most));
        let must_flush = connection.has_unsent();
        match received {
            Ok((0, _)) => {
                (input.readable, input.ended) = (false, true);
                debug!("Client closed connection {}", self.describe_for_log(id));
            }
            Ok((len, more)) => {
                (input.readable, input.backlog) = (more || input.needs_draining, true);
                input.received_bytes += len as u64;
                client.last_active = self.clock.uptime();
                self.stats.count_input(client.role, len);
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => input.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => {
                debug!("Reading from client: {}", cause(&error));
                self.clients.close(id);
            }
        }
        if must_flush {
            self.clients.flush_soon(id);
        }
    }

    fn run_requests(&mut self, id: ClientId) {
        let mut reply = self.take_reply(id);
        let client = &mut self.clients[id];
        let (buffer, mut start) = (std::mem::take(&mut client.input.buffer), client.input.start);
        (client.running, client.input.lent) = (true, (buffer.len(), buffer.capacity()));
        let mut turn_end = None;
        let backlog = loop {
            let (used, pace) = self.run_batch(id, &buffer[start..], &mut reply);
            start += used;
            if pace != Pace::GoOn || start == buffer.len() {
                break pace != Pace::NeedsInput && start < buffer.len();
            }
            let pending = self.clients[id].output.pending_bytes() + reply.len();
            let out_of_time =
                self.clock.uptime() > *turn_end.get_or_insert(self.clock.uptime() + TURN);
            if out_of_time
                || self.is_backed_up(&self.clients[id], pending)
                || !self.check_output_limit(id, pending)
            {
                break true;
            }
        };
        let client = &mut self.clients[id];
        (client.running, client.input.lent) = (false, (0, 0));
        (
            client.input.buffer,
            client.input.start,
            client.input.backlog,
        ) = (buffer, start, backlog);
        self.restore_reply(id, reply);
    }

    /// Drops the requests that have run, and gives the buffer back if little is left in it.
    fn release_input(&mut self, id: ClientId) {
        let input = &mut self.clients[id].input;
        let left = input.unread_bytes();
        if left <= MAX_COPIED_BYTES && input.buffer.capacity() >= READ_BYTES || left == 0 {
            let remainder = input.buffer[input.start..].to_vec();
            self.net
                .spare_input
                .give(std::mem::replace(&mut input.buffer, remainder));
            input.start = 0;
        } else if input.start > 0 && (input.start >= left || !input.backlog) {
            input.buffer.drain(..std::mem::take(&mut input.start));
            input.buffer.shrink_to(2 * (left + READ_BYTES));
        }
    }

    #[inline]
    fn check_input_limit(&mut self, id: ClientId) {
        let client = &self.clients[id];
        let held = (client.input.unread_bytes() + client.queued_bytes()) as u64;
        let too_much = held > self.config.client_query_buffer_limit
            || (held > MAX_BYTES_BEFORE_AUTH && self.needs_auth(client));
        if too_much && !client.replays() && client.lifecycle != Lifecycle::Closed {
            warn!(
                "Closing client that reached max query buffer length: {}",
                self.describe_for_log(id)
            );
            self.stats.client_query_buffer_limit_disconnections += 1;
            self.clients.close(id);
        }
    }
}
