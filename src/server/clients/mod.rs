//! Clients: their sockets, and the services that keep something for each of them.
//!
//! [`Clients`] owns every [`Client`] and moves its bytes. A service is lent it to reach them; no
//! service calls another, and none knows a key's value.

pub mod acl;
mod affixes;
pub mod blocking;
mod client;
mod describe;
pub mod fieldsets;
mod key_map;
pub mod migration;
mod monitors;
pub mod pause;
pub mod pubsub;
mod sockets;
pub mod tracking;
pub mod transactions;

use std::time::Duration;

use super::env::Env;
use super::observe::Info;
pub use client::{Class, Client, Lifecycle, Redirection, ReplyMode, Role};
use pubsub::Scope;
pub use sockets::{
    Certificates, ClientId, Clients, Connection, ListenError, Purpose, SMALL_REPLY_BYTES,
    Transport, listen_on, remove_dead_socket,
};

/// How long after its last request INFO counts a client as active.
const ACTIVE_FOR: Duration = Duration::from_millis(512);

/// Parts that are lent out together. Each keeps its own state to itself.
pub struct Services {
    pub acl: acl::Acl,
    pub blocking: blocking::Blocking,
    pub migration: migration::Targets,
    pub monitors: monitors::Monitors,
    pub pause: pause::Pause,
    pub pubsub: pubsub::Pubsub,
    pub tracking: tracking::Tracking,
    pub watches: transactions::Watches,
}

impl Services {
    pub fn new(acl: acl::Acl) -> Self {
        Self {
            acl,
            blocking: Default::default(),
            migration: Default::default(),
            monitors: Default::default(),
            pause: Default::default(),
            pubsub: Default::default(),
            tracking: Default::default(),
            watches: Default::default(),
        }
    }

    /// Takes a client out of every service, and back to the state of a new connection.
    pub fn reset(&mut self, client: &mut Client) {
        self.watches.forget(client);
        self.pubsub.unsubscribe_from_everything(client);
        self.tracking.stop(client);
        self.monitors.stop(client);
        client.reset();
    }

    /// The end of a client that has been closed.
    pub fn free(&mut self, id: ClientId, clients: &mut Clients, env: &Env) {
        self.blocking.unblock(id, clients, env);
        self.pause.forget(id, clients);
        self.reset(&mut clients[id]);
        clients.remove(id, env);
    }

    /// `INFO clients`.
    pub fn write_info(&self, info: &mut Info, clients: &Clients, env: &Env) {
        let [
            mut connected,
            mut blocked,
            mut subscribed,
            mut watching,
            mut timed,
            mut active,
        ] = [0; 6];
        for client in clients.iter() {
            connected += usize::from(client.role != Role::Replica);
            blocked += usize::from(client.is_waiting());
            subscribed += usize::from(client.is_subscribed());
            watching += usize::from(client.watched.len() > 0);
            timed += usize::from(
                client
                    .blocked
                    .as_ref()
                    .is_some_and(|wait| wait.has_timeout()),
            );
            active +=
                usize::from(env.clock.uptime().saturating_sub(client.last_active) < ACTIVE_FOR);
        }
        let (input_peak, output_peak) = clients.recent_buffer_peaks();
        let (blocking_keys, blocking_keys_on_nokey) = self.blocking.key_counts();
        info.field("connected_clients", connected)
            .field("cluster_connections", clients.bus_links)
            .field("maxclients", env.config.maxclients)
            .field("client_recent_max_input_buffer", input_peak)
            .field("client_recent_max_output_buffer", output_peak)
            .field("blocked_clients", blocked)
            .field("tracking_clients", self.tracking.client_count())
            .field("pubsub_clients", subscribed)
            .field("watching_clients", watching)
            .field("clients_in_timeout_table", timed)
            .field("active_clients", active)
            .field("total_watched_keys", self.watches.key_count())
            .field("total_blocking_keys", blocking_keys)
            .field("total_blocking_keys_on_nokey", blocking_keys_on_nokey);
    }

    pub fn write_stats(&self, info: &mut Info) {
        info.field("pubsub_channels", self.pubsub.names(Scope::Channel).len())
            .field("pubsub_patterns", self.pubsub.names(Scope::Pattern).len())
            .field(
                "pubsubshard_channels",
                self.pubsub.names(Scope::Shard).len(),
            )
            .field("migrate_cached_sockets", self.migration.count());
        self.tracking.write_stats(info);
        self.acl.write_stats(info);
    }
}
