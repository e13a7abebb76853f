//! A client's turn: one read, then the requests that it completed.

use std::time::Duration;

use super::batch::Pace;
use crate::server::Server;
use crate::server::clients::ClientId;

/// After this long, the rest of a pipeline waits for the client's next turn.
const TURN: Duration = Duration::from_millis(2);

impl Server {
    /// Serves those who had more than a turn's work, or were waiting until now.
    pub(in crate::server) fn serve_ready_clients(&mut self) {
        for _ in 0..self.clients.ready_count() {
            if let Some(id) = self.clients.next_ready() {
                self.serve(id);
            }
        }
    }

    pub(in crate::server) fn serve(&mut self, id: ClientId) {
        if !self.clients.can_be_served(id) {
            return;
        }
        if self.clients.begin_turn(id, &self.env) {
            if self.clients[id].logs_in_by_certificate {
                self.services
                    .acl
                    .log_in_by_certificate(id, &mut self.clients, &self.env);
            }
            self.stats.count_client_turn();
            self.run_requests(id);
            self.clients.flush_if_large(id, &self.env);
        }
        self.clients.end_turn(id, &self.env);
        self.free_closed_clients();
        self.client_was_served();
    }

    fn run_requests(&mut self, id: ClientId) {
        let mut reply = self.clients.take_reply(id, &self.env);
        let ((buffer, mut start), mut turn_end) = (self.clients.take_input(id), None);
        let input = &*buffer;
        let backlog = loop {
            let (used, pace) = self.run_batch(id, &input[start..], &mut reply);
            start += used;
            if pace != Pace::GoOn || start == input.len() {
                break pace != Pace::NeedsInput && start < input.len();
            }
            let (client, uptime) = (&self.clients[id], self.env.clock.uptime());
            let pending = client.output.pending_bytes() + reply.len();
            if uptime > *turn_end.get_or_insert(uptime + TURN)
                || self.is_slice_owed()
                || self.clients.is_backed_up(client, pending, &self.env)
                || !self.clients.check_output_limit(id, pending, &self.env)
            {
                break true;
            }
        };
        self.clients.restore_input(id, buffer, start, backlog);
        self.clients.restore_reply(id, reply, &self.env);
    }

    /// Frees the clients that were closed, except one whose request is still running.
    #[inline]
    pub fn free_closed_clients(&mut self) {
        while let Some(id) = self.clients.next_closed() {
            self.free_client(id);
        }
    }

    pub(in crate::server) fn free_client(&mut self, id: ClientId) {
        let (replication, durability, mut source) = self.parts();
        replication.client_left(id, durability, &mut source.audience);
        self.services.free(id, &mut self.clients, &self.env);
    }
}
