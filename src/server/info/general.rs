//! The sections about the process, its clients and its keys.

use super::Info;
use crate::config::REDIS_VERSION;
use crate::db::lru_clock;
use crate::server::client::Role;
use crate::server::net::Transport;
use crate::server::{Client, Server};
use crate::sys::process::{self, Usage};
use crate::value::Kind;

pub fn server(server: &Server, info: &mut Info) {
    let (config, uptime) = (&server.config, server.clock.uptime().as_secs());
    info.field("redis_version", REDIS_VERSION)
        .field("aeon_version", env!("CARGO_PKG_VERSION"))
        .field("redis_git_sha1", "00000000")
        .zeroes(&["redis_git_dirty", "redis_build_id"])
        .field("redis_mode", "standalone")
        .field("os", process::operating_system())
        .field("arch_bits", usize::BITS)
        .field("monotonic_clock", "POSIX clock_gettime")
        .field("multiplexing_api", "epoll")
        .field("atomicvar_api", "rust-std")
        .field("gcc_version", "0.0.0")
        .field("process_id", std::process::id())
        .field(
            "process_supervised",
            if server.process.supervised {
                "systemd"
            } else {
                "no"
            },
        )
        .field("run_id", &server.process.run_id)
        .field(
            "tcp_port",
            if config.port == 0 {
                config.tls_port
            } else {
                config.port
            },
        )
        .field("server_time_usec", server.clock.unix_us())
        .field("uptime_in_seconds", uptime)
        .field("uptime_in_days", uptime / 86_400)
        .field("hz", server.hz())
        .field("configured_hz", config.hz)
        .field("lru_clock", lru_clock(server.clock.now()))
        .field("executable", server.process.executable.display())
        .field(
            "config_file",
            config.file.clone().unwrap_or_default().display(),
        )
        .zeroes(&["io_threads_active"]);
    if let Some(deadline) = server
        .shutdown
        .as_ref()
        .and_then(|shutdown| shutdown.deadline)
    {
        info.field(
            "shutdown_in_milliseconds",
            deadline.saturating_sub(server.clock.uptime()).as_millis(),
        );
    }
    for (index, transport) in server.net.listeners.transports().enumerate() {
        let place = if transport == Transport::Unix {
            format!(
                ",bind={}",
                config.unixsocket.clone().unwrap_or_default().display()
            )
        } else {
            let hosts = config.bind.iter().map(|host| format!(",bind={host}"));
            format!(
                "{},port={}",
                hosts.collect::<String>(),
                transport.port(config)
            )
        };
        info.field(
            format_args!("listener{index}"),
            format_args!("name={}{place}", transport.name()),
        );
    }
}

pub fn clients(server: &Server, info: &mut Info) {
    let count = |counted: fn(&Client) -> bool| {
        server
            .clients
            .iter()
            .filter(|client| counted(client))
            .count()
    };
    let peaks = server.stats.buffer_peaks.iter();
    let (blocking_keys, blocking_keys_on_nokey) = server.blocking.key_counts();
    info.field(
        "connected_clients",
        count(|client| client.role != Role::Replica),
    )
    .zeroes(&["cluster_connections"])
    .field("maxclients", server.config.maxclients)
    .field(
        "client_recent_max_input_buffer",
        peaks.clone().fold(0, |most, peak| peak.0.max(most)),
    )
    .field(
        "client_recent_max_output_buffer",
        peaks.fold(0, |most, peak| peak.1.max(most)),
    )
    .field("blocked_clients", count(Client::is_waiting))
    .field("tracking_clients", server.tracking.client_count())
    .field("pubsub_clients", count(Client::is_subscribed))
    .field("watching_clients", count(|client| client.watched.len() > 0))
    .field(
        "clients_in_timeout_table",
        count(|client| {
            client
                .blocked
                .as_ref()
                .is_some_and(|wait| wait.has_timeout())
        }),
    )
    .field("total_watched_keys", server.watches.key_count())
    .field("total_blocking_keys", blocking_keys)
    .field("total_blocking_keys_on_nokey", blocking_keys_on_nokey);
}

pub fn cpu(_: &Server, info: &mut Info) {
    for (suffix, usage) in [
        ("", Usage::Process),
        ("_children", Usage::Children),
        ("_main_thread", Usage::Thread),
    ] {
        let (system, user) = process::cpu_time(usage);
        for (name, time) in [("sys", system), ("user", user)] {
            info.field(
                format_args!("used_cpu_{name}{suffix}"),
                format_args!("{:.6}", time.as_secs_f64()),
            );
        }
    }
}

pub fn keyspace(server: &Server, info: &mut Info) {
    for (index, db) in server
        .dbs
        .iter()
        .enumerate()
        .filter(|(_, db)| !db.is_empty())
    {
        let (keys, expires) = (db.len(), db.entries().volatile_len());
        let (ttl, hashes) = (db.average_ttl_ms, db.hashes_with_deadlines());
        info.field(
            format_args!("db{index}"),
            format_args!("keys={keys},expires={expires},avg_ttl={ttl},subexpiry={hashes}"),
        );
    }
}

pub fn key_sizes(server: &Server, info: &mut Info) {
    const KINDS: [(Kind, &str); 5] = [
        (Kind::String, "strings_sizes"),
        (Kind::List, "lists_items"),
        (Kind::Set, "sets_items"),
        (Kind::SortedSet, "zsets_items"),
        (Kind::Hash, "hashes_items"),
    ];
    let bin = |(size, keys): (u128, u64)| {
        let power = size.checked_ilog(1024).unwrap_or(0);
        let unit = ["", "K", "M", "G", "T", "P", "E"][power as usize];
        format!("{}{unit}={keys}", size >> (10 * power))
    };
    for (index, db) in server.dbs.iter().enumerate() {
        for (kind, name) in KINDS {
            let bins: Vec<_> = db.sizes().of_kind(kind).map(bin).collect();
            if !bins.is_empty() {
                info.field(format_args!("db{index}_distrib_{name}"), bins.join(","));
            }
        }
    }
}
