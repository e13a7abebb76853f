//! The end of a client: by its own doing, by idleness, or because clients use too much memory.

use log::{debug, info};

use crate::config::ClientsLimit;
use crate::resp::Protocol;
use crate::server::client::{Class, ReplyMode, Role};
use crate::server::{ClientId, Server};

/// A lower `maxmemory-clients` would leave no way to connect and correct it.
const MIN_CLIENTS_LIMIT_BYTES: u64 = 128 << 10;

impl Server {
    /// Frees the clients that were closed, except one whose request is still running.
    #[inline]
    pub fn free_closed_clients(&mut self) {
        if self.clients.closed.is_empty() {
            return;
        }
        for id in std::mem::take(&mut self.clients.closed) {
            if self.clients[id].running {
                self.clients.closed.push(id);
            } else {
                self.free_client(id);
            }
        }
    }

    /// Disconnects a client. One that asked for this itself first gets its reply.
    pub fn kill_client(&mut self, id: ClientId) {
        if self.execution.caller == Some(id) {
            self.clients.close_after_reply(id);
        } else {
            self.clients.close(id);
        }
    }

    pub fn free_client(&mut self, id: ClientId) {
        match self.clients[id].role {
            Role::Replica => self.replica_left(id),
            Role::Primary => self.primary_left(id),
            _ => {}
        }
        self.unblock(id);
        self.forget_postponed(id);
        self.reset_client(id);
        if let Some(connection) = &self.clients.remove(id).connection {
            connection.deregister(self.reactor.registry());
        }
    }

    /// Takes a client out of every service, and back to the state of a new connection.
    pub fn reset_client(&mut self, id: ClientId) {
        self.unwatch(id);
        self.unsubscribe_from_everything(id);
        self.stop_tracking(id);
        self.stop_monitoring(id);
        let client = &mut self.clients[id];
        (client.db, client.transaction, client.reply_mode) = (0, None, ReplyMode::On);
        (client.no_evict, client.no_touch) = (false, false);
        client.output.reply.protocol = Protocol::Resp2;
        if let Some(labels) = &mut client.labels {
            labels.name.clear();
        }
    }

    /// The cron's look at one client.
    pub(in crate::server) fn check_client(&mut self, id: ClientId) {
        let client = &self.clients[id];
        let idle = self.clock.uptime().saturating_sub(client.last_active);
        let may_idle =
            client.class() != Class::Normal || client.role == Role::Monitor || client.is_waiting();
        if self.config.timeout > 0 && idle.as_secs() >= self.config.timeout && !may_idle {
            debug!("Closing idle client");
            return self.clients.close(id);
        }
        self.stats
            .note_client_buffers(client.input.heap_bytes(), client.output.pending_bytes());
        self.check_output_limit(id, self.unsent_bytes(client));
        self.account_client_memory(id);
    }

    #[inline]
    fn clients_limit_bytes(&self) -> Option<u64> {
        let bytes = match self.config.maxmemory_clients {
            ClientsLimit::Bytes(bytes) => bytes,
            ClientsLimit::PercentOfMaxmemory(percent) => self.config.maxmemory / 100 * percent,
        };
        (bytes > 0).then(|| bytes.max(MIN_CLIENTS_LIMIT_BYTES))
    }

    #[inline]
    pub(super) fn account_client_memory(&mut self, id: ClientId) {
        if self.clients_limit_bytes().is_some() {
            self.clients.account(id);
        }
    }

    /// A request that could never fit is not waited for.
    #[inline]
    pub(super) fn limit_client_memory(&mut self, id: ClientId) {
        let Some(limit) = self.clients_limit_bytes() else {
            return;
        };
        let client = &self.clients[id];
        if client.is_evictable() && client.input.progress.needed_bytes as u64 > limit {
            self.evict_client(id);
        }
        self.clients.account(id);
        self.evict_clients();
    }

    fn evict_client(&mut self, id: ClientId) {
        info!("Evicting client: {}", self.describe_for_log(id));
        self.stats.evicted_clients += 1;
        self.clients.close(id);
    }

    /// Closes the largest clients until the rest fit in `maxmemory-clients`.
    #[inline]
    pub(in crate::server) fn evict_clients(&mut self) {
        while self
            .clients_limit_bytes()
            .is_some_and(|limit| self.clients.accounted_bytes as u64 > limit)
        {
            let Some(largest) = self
                .clients
                .iter()
                .max_by_key(|client| client.accounted_bytes)
            else {
                return;
            };
            self.evict_client(largest.id);
        }
    }
}
