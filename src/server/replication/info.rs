//! `INFO replication`, which Sentinels read.

use super::handshake::Extent;
use super::link::Link;
use super::{ID_CHARACTERS, Phase, Replication};
use crate::server::clients::Clients;
use crate::server::env::Env;
use crate::server::observe::Info;
use crate::server::propagation::Propagation;

impl Replication {
    pub fn write_stats(&self, info: &mut Info) {
        info.field("sync_full", self.stats.full)
            .field("sync_partial_ok", self.stats.partial_ok)
            .field("sync_partial_err", self.stats.partial_err)
            .field(
                "unexpected_error_replies",
                self.stats.unexpected_error_replies,
            );
    }

    pub fn write_info(&self, info: &mut Info, clients: &Clients, stream: &Propagation, env: &Env) {
        let config = &env.config;
        info.field("role", if env.is_replica() { "slave" } else { "master" });
        if let Some((host, port)) = &config.replicaof {
            info.field("master_host", host).field("master_port", port);
            self.write_link(info, clients, stream, env);
        }
        info.field("connected_slaves", clients.replicas().len());
        if config.min_replicas_to_write > 0 && config.min_replicas_max_lag > 0 {
            info.field("min_slaves_good_slaves", self.good_replica_count(env));
        }
        for (index, (client, replica)) in self.replicas(clients).enumerate() {
            let (state, lag) = match replica.phase {
                Phase::Online | Phase::WaitsForAck => (
                    "online",
                    (env.clock.uptime() - replica.last_heard).as_secs(),
                ),
                Phase::SendingFile(_) => ("send_bulk", 0),
                _ => ("wait_bgsave", 0),
            };
            let ((ip, port), offset) = (replica.address(client), replica.acked_offset);
            info.field(
                format_args!("slave{index}"),
                format_args!("ip={ip},port={port},state={state},offset={offset},lag={lag}"),
            );
        }
        let failover = match (&self.failover, env.is_replica()) {
            (None, _) => "no-failover",
            (Some(_), false) => "waiting-for-sync",
            (Some(_), true) => "failover-in-progress",
        };
        let (backlog, previous) = (stream.backlog(), self.previous.as_ref());

        info.field("master_failover_state", failover)
            .field("master_replid", &self.id)
            .field(
                "master_replid2",
                previous.map_or("0".repeat(ID_CHARACTERS), |(id, _)| id.clone()),
            )
            .field("master_repl_offset", stream.offset())
            .field(
                "second_repl_offset",
                previous.map_or(-1, |(_, until)| *until as i64 + 1),
            )
            .flag("repl_backlog_active", backlog.is_some())
            .field("repl_backlog_size", config.repl_backlog_size)
            .field(
                "repl_backlog_first_byte_offset",
                backlog.map_or(0, |backlog| backlog.start() + 1),
            )
            .field(
                "repl_backlog_histlen",
                backlog.map_or(0, |backlog| stream.offset() - backlog.start()),
            );
    }

    fn write_link(&self, info: &mut Info, clients: &Clients, stream: &Propagation, env: &Env) {
        let (config, history) = (&env.config, &self.link_history);
        let ago = |uptime| (env.clock.uptime() - uptime).as_secs() as i64;
        let silent_seconds = self.primary_last_heard(clients).map_or(-1, ago);
        let (linked, syncing) = (self.is_linked(), self.link_state() == "sync");
        let unapplied = match self.link {
            Link::Up(id) => clients[id].input.unread_bytes() + self.unapplied.len(),
            _ => 0,
        };
        info.field("master_link_status", if linked { "up" } else { "down" })
            .field(
                "master_last_io_seconds_ago",
                if linked { silent_seconds } else { -1 },
            )
            .flag("master_sync_in_progress", syncing)
            .field("slave_read_repl_offset", stream.offset() + unapplied as u64)
            .field("slave_repl_offset", stream.offset())
            .zeroes(&[
                "replica_full_sync_buffer_size",
                "replica_full_sync_buffer_peak",
            ])
            .field("master_current_sync_attempts", history.attempts_since_down)
            .field("master_total_sync_attempts", history.attempts);
        if syncing {
            let (total, read) = match &self.link {
                Link::Downloading(_, download) => match download.offer.extent {
                    Extent::Bytes(total) => (total as i64, download.received_bytes as i64),
                    Extent::EndMark(_) => (0, download.received_bytes as i64),
                },
                _ => (-1, 0),
            };
            info.field("master_sync_total_bytes", total)
                .field("master_sync_read_bytes", read)
                .field("master_sync_left_bytes", total - read)
                .ratio(
                    "master_sync_perc",
                    if total > 0 {
                        100.0 * read as f64 / total as f64
                    } else {
                        0.0
                    },
                )
                .field("master_sync_last_io_seconds_ago", silent_seconds);
        }
        if linked {
            info.field("master_link_up_since_seconds", ago(history.up_since))
                .zeroes(&["master_client_io_thread"]);
        } else {
            info.field(
                "master_link_down_since_seconds",
                history.down_since.map_or(-1, ago),
            );
        }
        info.field(
            "total_disconnect_time_sec",
            history.total_down.as_secs() as i64 + history.outage_began.map_or(0, ago),
        )
        .field("slave_priority", config.replica_priority)
        .flag("slave_read_only", config.replica_read_only)
        .flag("replica_announced", config.replica_announced);
    }
}
