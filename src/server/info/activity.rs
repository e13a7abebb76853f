//! The sections that count what the server has done.

use super::Info;
use crate::server::Server;
use crate::server::acl::Reason;
use crate::server::pubsub::Scope;

pub fn threads(server: &Server, info: &mut Info) {
    let (reads, writes) = (
        server.stats.total_reads_processed,
        server.stats.total_writes_processed,
    );
    let clients = server.clients.connection_count();
    info.field(
        "io_thread_0",
        format_args!("clients={clients},reads={reads},writes={writes}"),
    );
}

pub fn stats(server: &Server, info: &mut Info) {
    traffic(server, info);
    keys(server, info);
    let stats = &server.stats;
    info.field("pubsub_channels", server.pubsub.names(Scope::Channel).len())
        .field("pubsub_patterns", server.pubsub.names(Scope::Pattern).len())
        .field(
            "pubsubshard_channels",
            server.pubsub.names(Scope::Shard).len(),
        )
        .field("latest_fork_usec", stats.latest_fork.as_micros())
        .field("total_forks", stats.total_forks)
        .field("migrate_cached_sockets", server.migration_targets.count())
        .field(
            "slave_expires_tracked_keys",
            server.expiry.local_deadline_count(),
        )
        .zeroes(&[
            "active_defrag_hits",
            "active_defrag_misses",
            "active_defrag_key_hits",
            "active_defrag_key_misses",
        ])
        .zeroes(&["total_active_defrag_time", "current_active_defrag_time"])
        .field("tracking_total_keys", server.tracking.key_count())
        .field("tracking_total_items", server.tracking.reader_count())
        .field("tracking_total_prefixes", server.tracking.prefix_count())
        .field("unexpected_error_replies", stats.unexpected_error_replies)
        .field("total_error_replies", stats.total_error_replies)
        .field(
            "dump_payload_sanitizations",
            stats.dump_payload_sanitizations,
        )
        .field("total_reads_processed", stats.total_reads_processed)
        .field("total_writes_processed", stats.total_writes_processed)
        .zeroes(&[
            "io_threaded_reads_processed",
            "io_threaded_writes_processed",
        ])
        .zeroes(&[
            "io_threaded_total_prefetch_batches",
            "io_threaded_total_prefetch_entries",
        ])
        .field(
            "client_query_buffer_limit_disconnections",
            stats.client_query_buffer_limit_disconnections,
        )
        .field(
            "client_output_buffer_limit_disconnections",
            stats.client_output_buffer_limit_disconnections,
        )
        .zeroes(&["reply_buffer_shrinks", "reply_buffer_expands"])
        .field("eventloop_cycles", stats.eventloop_cycles)
        .field("eventloop_duration_sum", stats.eventloop_time.as_micros())
        .field("eventloop_duration_cmd_sum", stats.command_time_us)
        .field(
            "instantaneous_eventloop_cycles_per_sec",
            stats.cycle_rate.get() as u64,
        )
        .field(
            "instantaneous_eventloop_duration_usec",
            stats.cycle_duration_us.get() as u64,
        );
    for (name, reason) in [
        ("auth", Reason::Auth),
        ("cmd", Reason::Command),
        ("key", Reason::Key),
        ("channel", Reason::Channel),
    ] {
        info.field(
            format_args!("acl_access_denied_{name}"),
            stats.acl_denials[reason as usize],
        );
    }
}

fn traffic(server: &Server, info: &mut Info) {
    let stats = &server.stats;
    info.field(
        "total_connections_received",
        stats.total_connections_received,
    )
    .field("total_commands_processed", stats.total_commands_processed)
    .field("instantaneous_ops_per_sec", stats.command_rate.get() as u64)
    .field("total_net_input_bytes", stats.input.bytes)
    .field("total_net_output_bytes", stats.output.bytes)
    .field("total_net_repl_input_bytes", stats.input.replication_bytes)
    .field(
        "total_net_repl_output_bytes",
        stats.output.replication_bytes,
    )
    .ratio("instantaneous_input_kbps", stats.input.rate.get() / 1024.0)
    .ratio(
        "instantaneous_output_kbps",
        stats.output.rate.get() / 1024.0,
    )
    .ratio(
        "instantaneous_input_repl_kbps",
        stats.input.replication_rate.get() / 1024.0,
    )
    .ratio(
        "instantaneous_output_repl_kbps",
        stats.output.replication_rate.get() / 1024.0,
    )
    .field("rejected_connections", stats.rejected_connections)
    .field("sync_full", stats.sync_full)
    .field("sync_partial_ok", stats.sync_partial_ok)
    .field("sync_partial_err", stats.sync_partial_err);
}

fn keys(server: &Server, info: &mut Info) {
    let stats = &server.stats;
    let exceeded = server
        .eviction
        .exceeded_since
        .map(|since| server.clock.uptime() - since)
        .unwrap_or_default();
    info.field("expired_subkeys", stats.expired_subkeys)
        .field("expired_keys", stats.expired_keys)
        .ratio(
            "expired_lag_avg_ms",
            stats.expiry_lag_total.as_millis() as f64 / stats.expired_keys.max(1) as f64,
        )
        .field("expired_lag_max_ms", stats.expiry_lag_max.as_millis())
        .ratio("expired_stale_perc", stats.expired_stale_share * 100.0)
        .field(
            "expired_time_cap_reached_count",
            stats.expired_time_cap_reached_count,
        )
        .field(
            "expire_cycle_cpu_milliseconds",
            stats.expire_cycle_time.as_millis(),
        )
        .field("evicted_keys", stats.evicted_keys)
        .field("evicted_clients", stats.evicted_clients)
        .field("evicted_scripts", stats.evicted_scripts)
        .field(
            "total_eviction_exceeded_time",
            (stats.eviction_exceeded_time + exceeded).as_millis(),
        )
        .field("current_eviction_exceeded_time", exceeded.as_millis())
        .field("keyspace_hits", stats.keyspace_hits)
        .field("keyspace_misses", stats.keyspace_misses);
}

pub fn commands(server: &Server, info: &mut Info) {
    for (command, stats) in server
        .commands
        .all()
        .iter()
        .map(|command| (command, &server.stats.commands[command.id]))
    {
        let (calls, us, rejected, failed) =
            (stats.calls, stats.total_us, stats.rejected, stats.failed);
        if calls + rejected + failed > 0 {
            let each = us as f64 / calls.max(1) as f64;
            info.field(
                format_args!("cmdstat_{}", command.name),
                format_args!("calls={calls},usec={us},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

pub fn errors(server: &Server, info: &mut Info) {
    for (code, count) in &server.stats.errors {
        info.field(
            format_args!("errorstat_{code}"),
            format_args!("count={count}"),
        );
    }
}

pub fn latencies(server: &Server, info: &mut Info) {
    let percents = &server.config.latency_tracking_info_percentiles;
    for command in server
        .commands
        .all()
        .iter()
        .filter(|_| server.config.latency_tracking && !percents.is_empty())
    {
        let latencies = &server.stats.commands[command.id].latencies;
        if latencies.count() > 0 {
            let shown = percents.iter().map(|&percent| {
                format!("p{percent}={:.3}", latencies.percentile_us(percent) as f64)
            });
            info.field(
                format_args!("latency_percentiles_usec_{}", command.name),
                shown.collect::<Vec<_>>().join(","),
            );
        }
    }
}

pub fn debug(server: &Server, info: &mut Info) {
    let stats = &server.stats;
    info.field("eventloop_duration_aof_sum", stats.aof_time.as_micros())
        .field("eventloop_duration_cron_sum", stats.cron_time.as_micros())
        .field("eventloop_duration_max", stats.longest_turn.as_micros())
        .field("eventloop_cmd_per_cycle_max", stats.most_commands_in_a_turn);
}
