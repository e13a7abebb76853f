//! The end of a client: by its own doing, by idleness, or because clients use too much memory.

use std::collections::BinaryHeap;

use log::{debug, info, warn};

use super::listeners::Backlog;
use super::{ClientId, Clients};
use crate::config::ClientsLimit;
use crate::server::clients::{Class, Role};
use crate::server::env::Env;

/// A lower `maxmemory-clients` would leave no way to connect and correct it.
const MIN_CLIENTS_LIMIT_BYTES: u64 = 128 << 10;

const MIN_CLIENTS_PER_TICK: usize = 5;

impl Clients {
    /// A closed client that is ready to be freed: not one whose request is still running.
    #[inline]
    pub fn next_closed(&mut self) -> Option<ClientId> {
        let index = self.closed.iter().rposition(|&id| !self[id].running)?;
        Some(self.closed.remove(index))
    }

    /// A web page can make a browser send requests here, with commands in their body.
    pub fn drop_http_client(&mut self, id: ClientId) {
        if self.stats.http_requests == 0 {
            let address = self[id].address();
            warn!(
                "Possible SECURITY ATTACK detected: {address} sent an HTTP request. Connection aborted."
            );
        }
        self.stats.http_requests += 1;
        self.close(id);
    }

    /// Looks at every client about once a second.
    pub fn cron(&mut self, hz: u64, env: &Env) {
        if self.listeners.backlog == Backlog::Stuck {
            self.accept_connections(env);
        }
        self.refusals.advance(env);
        let share = (self.connection_count() / hz as usize).max(MIN_CLIENTS_PER_TICK);
        let next = self.after(self.last_checked).chain(self.iter());
        let ids: Vec<_> = next
            .take(share.min(self.connection_count()))
            .map(|client| client.id)
            .collect();
        for id in ids {
            self.last_checked = id.number();
            self.check_client(id, env);
        }
    }

    /// After a change of `maxmemory-clients`.
    pub fn account_all(&mut self) {
        self.ids_where(|_| true)
            .into_iter()
            .for_each(|id| self.account(id));
    }

    /// Disconnects a client. One that asked for this itself first gets its reply.
    pub fn kill(&mut self, id: ClientId) {
        if self.caller == Some(id) {
            self.close_after_reply(id);
        } else {
            self.close(id);
        }
    }

    /// The cron's look at one client.
    fn check_client(&mut self, id: ClientId, env: &Env) {
        let client = Self::in_slot(&mut self.slots, id);
        let idle = env.clock.uptime().saturating_sub(client.last_active);
        let may_idle =
            client.class() != Class::Normal || client.role == Role::Monitor || client.is_waiting();
        if env.config.timeout > 0 && idle.as_secs() >= env.config.timeout && !may_idle {
            debug!("Closing idle client");
            return self.close(id);
        }
        self.stats
            .note_client_buffers(client.input.heap_bytes(), client.output.pending_bytes());
        self.check_output_limit(id, self[id].output.unsent_bytes(), env);
        self.close_if_hoarding(id, env);
        self.account_client_memory(id, env);
    }

    #[inline]
    fn clients_limit_bytes(env: &Env) -> Option<u64> {
        let bytes = match env.config.maxmemory_clients {
            ClientsLimit::Bytes(bytes) => bytes,
            ClientsLimit::PercentOfMaxmemory(percent) => env.config.maxmemory / 100 * percent,
        };
        (bytes > 0).then(|| bytes.max(MIN_CLIENTS_LIMIT_BYTES))
    }

    #[inline]
    pub(super) fn account_client_memory(&mut self, id: ClientId, env: &Env) {
        self.count_reply_room(id, env);
        if Self::clients_limit_bytes(env).is_some() {
            self.account(id);
        }
    }

    /// A request that could never fit is not waited for.
    #[inline]
    pub(super) fn limit_client_memory(&mut self, id: ClientId, env: &Env) {
        let Some(limit) = Self::clients_limit_bytes(env) else {
            return;
        };
        let client = &self[id];
        if client.is_evictable() && client.input.progress.needed_bytes as u64 > limit {
            self.evict_client(id, env);
        }
        self.account(id);
        self.evict_clients(env);
    }

    fn evict_client(&mut self, id: ClientId, env: &Env) {
        info!("Evicting client: {}", self[id].describe_for_log(env));
        self.stats.evicted_clients += 1;
        self.close(id);
    }

    pub fn evict_clients(&mut self, env: &Env) {
        if let Some(limit) = Self::clients_limit_bytes(env)
            && self.accounted_bytes as u64 > limit
        {
            self.evict_down_to(limit, env);
        }
    }

    #[cold]
    fn evict_down_to(&mut self, limit: u64, env: &Env) {
        let mut by_size: BinaryHeap<_> = self
            .iter()
            .map(|client| (client.accounted_bytes, client.id))
            .collect();
        while self.accounted_bytes as u64 > limit
            && let Some((_, largest)) = by_size.pop()
        {
            self.evict_client(largest, env);
        }
    }
}
