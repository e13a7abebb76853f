//! INFO: its sections, and which parts write each.

use super::memory;
use crate::config::{BUILT_IN_MODULES, MODULE_VERSION, REDIS_VERSION};
use crate::db::lru_clock;
use crate::server::Server;
use crate::server::clients::Transport;
use crate::server::observe::Info;
use crate::server::spec::{Arg, Args};
use crate::sys::process::{self, Usage};

/// When a section is shown without being named.
#[derive(Clone, Copy, PartialEq)]
enum Shown {
    ByDefault,
    WithAll,
    Never,
}

type Section = (&'static str, Shown, fn(&Server, &mut Info));

#[rustfmt::skip]
const SECTIONS: &[Section] = &[
    ("Server", Shown::ByDefault, server),
    ("Clients", Shown::ByDefault, |server, info| server.services.write_info(info, &server.clients,  &server.env)),
    ("Memory", Shown::ByDefault, memory::memory),
    ("Persistence", Shown::ByDefault, |server, info| server.durability.write_info(info, server.keyspace.dirty(), &server.stream, &server.env)),
    ("Threads", Shown::WithAll, |server, info| server.clients.write_threads(info)),
    ("Stats", Shown::ByDefault, stats),
    ("Replication", Shown::ByDefault, |server, info| server.replication.write_info(info, &server.clients, &server.stream, &server.env)),
    ("CPU", Shown::ByDefault, cpu),
    ("Hotkeys", Shown::ByDefault, |server, info| server.hotkeys.write_info(info)),
    ("Modules", Shown::ByDefault, modules),
    ("Commandstats", Shown::WithAll, |server, info| server.stats.write_commands(info, server.commands.specs())),
    ("Errorstats", Shown::ByDefault, |server, info| server.stats.write_errors(info)),
    ("Latencystats", Shown::WithAll, |server, info| server.stats.write_latencies(info, server.commands.specs(), &server.env.config)),
    ("Cluster", Shown::ByDefault, |server, info| _ = info.flag("cluster_enabled", server.cluster.is_some())),
    ("Keyspace", Shown::ByDefault, |server, info| server.keyspace.write_databases(info)),
    ("Keysizes", Shown::ByDefault, |server, info| server.keyspace.write_key_sizes(info, &server.env.config)),
    ("Debug", Shown::Never, debug),
];

impl Server {
    pub fn info(&mut self, wanted: Args) -> String {
        self.life.memory.note(self.env.clock.now());
        let asks_for = |name: &str| wanted.iter().any(|word| word.is(name));
        let all = asks_for("all") || asks_for("everything");
        let defaults = wanted.is_empty() || asks_for("default");
        let mut info = Info::default();
        for &(title, shown, write) in SECTIONS {
            if (all && shown != Shown::Never)
                || (defaults && shown == Shown::ByDefault)
                || asks_for(title)
            {
                info.section(title);
                write(self, &mut info);
            }
        }
        info.into_text()
    }
}

fn stats(server: &Server, info: &mut Info) {
    server.clients.write_stats(info);
    server.stats.write_stats(info);
    server.replication.write_stats(info);
    server.keyspace.write_stats(info, server.env.clock.uptime());
    server.services.write_stats(info);
    server.durability.write_stats(info);
    if server.cluster.is_none() && server.env.config.cluster_compatibility_sample_ratio > 0 {
        info.field("cluster_incompatible_ops", server.env.misfits.total());
    }
    info.field(
        "log_lines_dropped",
        crate::server::observe::logging::dropped_lines(),
    );
}

fn debug(server: &Server, info: &mut Info) {
    server.durability.aof().write_debug(info);
    server.stats.write_debug(info);
}

fn server(server: &Server, info: &mut Info) {
    let (config, uptime) = (&server.env.config, server.env.clock.uptime().as_secs());
    info.field("redis_version", REDIS_VERSION)
        .field("aeon_version", env!("CARGO_PKG_VERSION"))
        .field("redis_git_sha1", "00000000")
        .zeroes(&["redis_git_dirty", "redis_build_id"])
        .field("redis_mode", server.env.config.mode())
        .field("os", process::operating_system())
        .field("arch_bits", usize::BITS)
        .field("monotonic_clock", server.env.clock.name())
        .field("multiplexing_api", "epoll")
        .field("atomicvar_api", "rust-std")
        .field("gcc_version", "0.0.0");
    server.env.process.write_info(info);
    info.field(
        "tcp_port",
        if config.port == 0 {
            config.tls_port
        } else {
            config.port
        },
    )
    .field("server_time_usec", server.env.clock.unix_us())
    .field("uptime_in_seconds", uptime)
    .field("uptime_in_days", uptime / 86_400)
    .field("hz", server.hz())
    .field("configured_hz", config.hz)
    .field("lru_clock", lru_clock(server.env.clock.steady()))
    .field(
        "config_file",
        config.file.clone().unwrap_or_default().display(),
    )
    .zeroes(&["io_threads_active"]);
    if !config.availability_zone.is_empty() {
        info.field("availability_zone", &config.availability_zone);
    }
    if let Some(deadline) = server
        .life
        .shutdown
        .as_ref()
        .and_then(|shutdown| shutdown.deadline)
    {
        info.field(
            "shutdown_in_milliseconds",
            deadline
                .saturating_sub(server.env.clock.uptime())
                .as_millis(),
        );
    }
    for (index, transport) in server.clients.transports().enumerate() {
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

fn cpu(server: &Server, info: &mut Info) {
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
    let polling = &server.reactor.polling;
    info.field(
        "used_cpu_busy_poll",
        format_args!("{:.6}", polling.stats.time.as_secs_f64()),
    )
    .flag("busy_poll_enabled", !polling.limit().is_zero())
    .field("busy_poll_hits", polling.stats.hits)
    .field("busy_poll_misses", polling.stats.misses);
}

fn modules(_: &Server, info: &mut Info) {
    for (name, _) in BUILT_IN_MODULES {
        let rest = "api=1,filters=0,usedby=[],using=[],options=[]";
        info.field(
            "module",
            format_args!("name={name},ver={MODULE_VERSION},{rest}"),
        );
    }
}
