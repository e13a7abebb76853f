//! Where the memory is: the figures of `INFO memory` and MEMORY STATS.

use log::warn;

use crate::collections::pool;
use crate::server::Server;
use crate::server::clients::Role;

use crate::server::observe::{Info, human_bytes, used_memory};
use crate::shared_bytes::orphaned_bytes;
use crate::sys::allocator::{self, AllocatorStats};
use crate::sys::{UnixMs, cgroup, process};

/// What `used_memory` has been.
#[derive(Default)]
pub struct Peak {
    startup_bytes: u64,
    bytes: u64,
    time: UnixMs,
}

impl Peak {
    pub fn note_startup(&mut self) {
        self.startup_bytes = used_memory();
    }

    pub fn note(&mut self, now: UnixMs) {
        let used_bytes = used_memory();
        if used_bytes > self.bytes {
            (self.bytes, self.time) = (used_bytes, now);
        }
    }
}

/// All in bytes.
pub struct MemoryUse {
    pub used: u64,
    pub peak: u64,
    pub startup: u64,
    pub resident: u64,
    /// jemalloc and the pool together.
    pub allocator: AllocatorStats,
    pub normal_clients: u64,
    /// The strings that replies share, and the memory of those that have left their keys.
    pub shared_strings: u64,
    pub orphaned_strings: u64,
    pub replica_clients: u64,
    /// The part of the replication buffer that `repl-backlog-size` asks for, and all of it.
    pub backlog: u64,
    pub replication_buffer: u64,
    pub aof_buffer: u64,
    pub cluster_links: u64,
    /// For each database with keys: its number, its table and its deadline tree.
    pub tables: Vec<(usize, u64, u64)>,
}

impl MemoryUse {
    pub fn of(server: &Server) -> Self {
        let clients = |replicas| {
            let clients = server
                .clients
                .iter()
                .filter(|client| (client.role == Role::Replica) == replicas);
            clients
                .map(|client| client.memory_bytes() as u64)
                .sum::<u64>()
        };
        let shared_strings = server
            .clients
            .iter()
            .map(|client| client.output.string_bytes() as u64);
        let orphaned_strings = orphaned_bytes() as u64;
        let replication_buffer = server.stream.backlog_bytes();
        let backlog = match server.clients.replicas().first() {
            Some(_) => replication_buffer.min(server.env.config.repl_backlog_size),
            None => replication_buffer,
        };
        let (used, mut allocator) = (used_memory(), allocator::allocator_stats());
        allocator.allocated += pool::used_bytes() as u64;
        let pool = pool::usage();
        allocator.active += pool.active as u64;
        allocator.resident += pool.resident as u64;
        let tables = server
            .keyspace
            .dbs()
            .iter()
            .map(|db| db.entries())
            .enumerate()
            .filter(|(_, entries)| !entries.is_empty());
        Self {
            used,
            peak: server.life.memory.bytes.max(used),
            startup: server.life.memory.startup_bytes,
            resident: process::resident_bytes(),
            allocator,
            normal_clients: clients(false) + orphaned_strings,
            shared_strings: shared_strings.sum(),
            orphaned_strings,
            replica_clients: clients(true) + replication_buffer - backlog,
            backlog,
            replication_buffer,
            cluster_links: server
                .cluster
                .as_ref()
                .map_or(0, |cluster| cluster.memory_of_links() as u64),
            aof_buffer: server.stream.aof().heap_bytes() as u64,
            tables: tables
                .map(|(index, entries)| {
                    (
                        index,
                        entries.overhead_bytes() as u64,
                        entries.deadlines_bytes() as u64,
                    )
                })
                .collect(),
        }
    }

    /// What is not keys and values.
    pub fn overhead(&self) -> u64 {
        let tables: u64 = self
            .tables
            .iter()
            .map(|(_, table, deadlines)| table + deadlines)
            .sum();
        self.startup
            + self.normal_clients
            + self.replica_clients
            + self.backlog
            + self.aof_buffer
            + self.cluster_links
            + tables
    }

    pub fn dataset(&self) -> u64 {
        self.used.saturating_sub(self.overhead())
    }

    pub fn dataset_percent(&self) -> f64 {
        100.0 * self.dataset() as f64 / self.used.saturating_sub(self.startup).max(1) as f64
    }

    pub fn peak_percent(&self) -> f64 {
        100.0 * self.used as f64 / self.peak as f64
    }

    /// Four steps from what is allocated to what is resident, each as a ratio and a difference:
    /// partly used pages, free pages, everything else, and the whole way.
    pub fn fragmentation(&self) -> [(f64, i64); 4] {
        let AllocatorStats {
            allocated,
            active,
            resident,
        } = self.allocator;
        [
            (active, allocated),
            (resident, active),
            (self.resident, resident),
            (self.resident, self.used),
        ]
        .map(|(outer, inner)| {
            (
                outer as f64 / inner.max(1) as f64,
                outer as i64 - inner as i64,
            )
        })
    }
}

/// What the process may come to take under this `maxmemory`.
fn resident_bound_bytes(maxmemory: u64) -> u64 {
    (maxmemory / 10).saturating_mul(13).saturating_add(16 << 20)
}

pub fn warn_of_cgroup_limit(maxmemory: u64) {
    let needed = resident_bound_bytes(maxmemory);
    if let Some(limit) =
        cgroup::memory_limit_bytes().filter(|&limit| maxmemory > 0 && limit < needed)
    {
        warn!(
            "WARNING The memory limit of this container or cgroup is {}, but maxmemory {} needs {}. The kernel may kill the server: lower maxmemory or raise the limit.",
            human_bytes(limit),
            human_bytes(maxmemory),
            human_bytes(needed)
        );
    }
}

pub fn memory(server: &Server, info: &mut Info) {
    let memory = MemoryUse::of(server);
    info.bytes("used_memory", memory.used)
        .bytes("used_memory_rss", memory.resident)
        .bytes("used_memory_peak", memory.peak)
        .field("used_memory_peak_time", server.life.memory.time.seconds())
        .field(
            "used_memory_peak_perc",
            format_args!("{:.2}%", memory.peak_percent()),
        )
        .field("used_memory_overhead", memory.overhead())
        .field("used_memory_startup", memory.startup)
        .field("used_memory_dataset", memory.dataset())
        .field(
            "used_memory_dataset_perc",
            format_args!("{:.2}%", memory.dataset_percent()),
        )
        .field("allocator_allocated", memory.allocator.allocated)
        .field("allocator_active", memory.allocator.active)
        .field("allocator_resident", memory.allocator.resident)
        .zeroes(&["allocator_muzzy"])
        .bytes("total_system_memory", process::physical_bytes());
    server.scripts.engine().write_info(info);
    info.zeroes(&["used_memory_hash_templates"])
        .bytes("maxmemory", server.env.config.maxmemory)
        .field(
            "maxmemory_policy",
            server.env.config.maxmemory_policy.name(),
        );
    let names = [
        "allocator_frag",
        "allocator_rss",
        "rss_overhead",
        "mem_fragmentation",
    ];
    for (name, (ratio, bytes)) in names.into_iter().zip(memory.fragmentation()) {
        info.ratio(&format!("{name}_ratio"), ratio)
            .field(format_args!("{name}_bytes"), bytes);
    }
    info.field(
        "mem_not_counted_for_evict",
        server
            .keyspace
            .uncounted_bytes(&server.clients, &server.stream, &server.env.config),
    )
    .field("mem_replication_backlog", memory.backlog)
    .field("mem_total_replication_buffers", memory.replication_buffer)
    .zeroes(&["mem_replica_full_sync_buffer"])
    .field("mem_clients_slaves", memory.replica_clients)
    .field("mem_clients_normal", memory.normal_clients)
    .field("mem_clients_normal_shared", memory.shared_strings)
    .field("mem_clients_normal_unshared", memory.orphaned_strings);
    server.migrations.write_memory(info, &server.clients);
    info.field("mem_cluster_links", memory.cluster_links)
        .field("mem_aof_buffer", memory.aof_buffer)
        .field(
            "mem_allocator",
            format_args!("jemalloc-{}", allocator::version()),
        );
    server.keyspace.write_memory(info);
}
