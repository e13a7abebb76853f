//! Settings that Aeon accepts and keeps, so that existing files and tools work, but never acts on.

use super::Config;
use super::setting::settings_table;
use super::syntax::*;

impl Default for Inert {
    fn default() -> Self {
        Self::blank()
    }
}

impl Config {
    /// The names of those that are not at their defaults.
    pub fn changed_without_effect(&self) -> Vec<&'static str> {
        let defaults = Self::default();
        let changed = Inert::rows()
            .into_iter()
            .filter(|row| row.get(self) != row.get(&defaults));
        changed.map(|row| row.name).collect()
    }
}

settings_table! {
    struct Inert at |config| config.inert;
    extra {}

    // Features that Aeon lacks, and refuses to turn on

    /// The Gopher protocol of Redis 6.
    gopher_enabled: String = "no", OnlyOff("no", "the Gopher protocol"), [Immutable, Hidden];
    /// Valkey's pause of expiry during an import.
    import_mode: String = "no", OnlyOff("no", "Valkey's import mode"), [Hidden];
    /// Valkey's RDMA listener.
    rdma_port: String = "0", OnlyOff("0", "RDMA"), [Immutable, Hidden];

    // Redis's internals

    /// Let the allocator return memory to the system from a thread of its own.
    jemalloc_bg_thread: bool = "yes", Plain;
    /// Free the old data in the background on a full sync.
    replica_lazy_flush | "slave-lazy-flush": bool = "no", Plain;
    /// Least share of CPU for defragmentation.
    active_defrag_cycle_min: u64 = "1", Integer(1, 99);
    /// Greatest share of CPU for defragmentation.
    active_defrag_cycle_max: u64 = "25", Integer(1, 99);
    /// Waste below which nothing is defragmented.
    active_defrag_ignore_bytes: u64 = "100mb", Memory(1, LONG.into());
    /// Elements defragmented in one step.
    active_defrag_max_scan_fields: u64 = "1000", Integer(1, LONG);
    /// Fragmentation that starts defragmentation.
    active_defrag_threshold_lower: u64 = "10", Integer(0, 1000);
    /// Fragmentation that gets the most effort.
    active_defrag_threshold_upper: u64 = "100", Integer(0, 1000);
    /// Rehashing on a timer; Aeon's tables grow a bucket at a time.
    activerehashing: bool = "yes", Plain;
    /// The logo in the log.
    always_show_logo: bool = "no", Plain, [Immutable];
    /// CPUs for the main thread.
    server_cpulist | "server_cpulist": String = "", Plain, [Immutable];
    /// CPUs for the background threads.
    bio_cpulist | "bio_cpulist": String = "", Plain, [Immutable];
    /// CPUs for a saving child.
    bgsave_cpulist | "bgsave_cpulist": String = "", Plain, [Immutable];
    /// CPUs for a rewriting child.
    aof_rewrite_cpulist | "aof_rewrite_cpulist": String = "", Plain, [Immutable];
    /// Fewest fields of a hash that shares its field names; Aeon's hashes never do.
    hash_min_template_entries: u64 = "0", Integer(0, LONG);
    /// Most fields of such a hash.
    hash_max_template_entries: u64 = "0", Integer(0, LONG);
    /// Fewest fields of a hash that is made to share its names on loading.
    hash_rdb_load_min_template_entries: u64 = "0", Integer(0, LONG);
    /// Most fields of such a hash.
    hash_rdb_load_max_template_entries: u64 = "0", Integer(0, LONG);
    /// Fewest hashes that go on sharing their names after loading.
    hash_rdb_load_template_disassembly_threshold: u64 = "0", Integer(0, LONG);
    /// A memory test after a crash.
    crash_memcheck_enabled: bool = "yes", Plain;
    /// Start-up checks to skip.
    ignore_warnings: String = "", Plain;
    /// Threads for network I/O; Aeon uses one.
    io_threads: u64 = "1", Integer(1, 128), [Immutable];
    /// Reading on those threads.
    io_threads_do_reads: bool = "no", Plain, [Immutable, Hidden];
    /// Compression of the middle of lists.
    list_compress_depth: u64 = "0", Integer(0, INT);
    /// A limit on lists that Redis 3.2 dropped.
    list_max_ziplist_entries: String = "", Plain, [Hidden];
    /// A limit on lists that Redis 3.2 dropped.
    list_max_ziplist_value: String = "", Plain, [Hidden];
    /// Locale for SORT ALPHA and Lua; Aeon compares bytes.
    locale_collate: String = "", Plain;
    /// Pipelined commands parsed ahead.
    lookahead: u64 = "16", Integer(1, INT);
    /// Replication of a script's effects, which is always on.
    lua_replicate_commands: bool = "yes", Plain, [Hidden];
    /// TLS connections accepted in one turn.
    max_new_tls_connections_per_cycle: u64 = "1", Integer(1, 1000);
    /// Keys prefetched together.
    prefetch_batch_max_size: u64 = "16", Integer(0, 128), [Hidden];
    /// A second connection for full syncs.
    repl_rdb_channel: bool = "yes", Plain, [Hidden];
    /// Deep checks of loaded data, which Aeon always makes.
    sanitize_dump_payload: String = "no", OneOf(&["no", "yes", "clients"]);
    /// Parameters for finite-field key exchange, which Aeon does not offer.
    tls_dh_params_file: String = "", Plain;
    /// Exiting instead of aborting on a crash.
    use_exit_on_panic: bool = "no", Plain, [Hidden];
    /// Threads for vector sets.
    vset_force_single_threaded_execution: bool = "no", Plain;
    /// Stack traces of a stalled loop.
    watchdog_period: u64 = "0", Integer(0, INT), [Hidden];

    // Valkey's own

    /// Length of a step of defragmentation.
    active_defrag_cycle_us: u64 = "500", Integer(0, 100_000), [Hidden];
    /// IPv4 address told to cluster clients; refused in cluster mode.
    cluster_announce_client_ipv4: String = "", Plain, [Hidden];
    /// IPv6 address told to cluster clients; refused in cluster mode.
    cluster_announce_client_ipv6: String = "", Plain, [Hidden];
    /// Port told to cluster clients; refused in cluster mode.
    cluster_announce_client_port: u64 = "0", Integer(0, 65535), [Hidden];
    /// TLS port told to cluster clients; refused in cluster mode.
    cluster_announce_client_tls_port: u64 = "0", Integer(0, 65535), [Hidden];
    /// How the node's state is saved.
    cluster_config_save_behavior: String = "sync", Plain, [Hidden];
    /// Databases in cluster mode, where more than one is refused.
    cluster_databases: u64 = "1", Integer(1, INT), [Immutable, Hidden];
    /// Slot migrations remembered.
    cluster_slot_migration_log_max_len: u64 = "1000", Integer(0, LONG), [Hidden];
    /// A second connection for full syncs.
    dual_channel_replication_enabled: bool = "no", Plain, [Hidden];
    /// Load that wakes another I/O thread.
    events_per_io_thread: u64 = "2", Integer(0, INT), [Hidden];
    /// Answering under Redis's name, as Aeon always does.
    extended_redis_compatibility: bool = "no", Plain, [Hidden];
    /// Fixed seed of the hash function; Aeon's comes from the system.
    hash_seed: String = "", Plain, [Immutable, Hidden];
    /// Multipath TCP for clients.
    mptcp: bool = "no", Plain, [Immutable, Hidden];
    /// Loading snapshots of unknown versions, which Aeon refuses.
    rdb_version_check: String = "strict", OneOf(&["strict", "relaxed"]), [Hidden];
    /// Addresses for RDMA.
    rdma_bind: String = "", Plain, [Hidden];
    /// Completion vector for RDMA.
    rdma_completion_vector: i64 = "-1", Integer(-1, 1024), [Hidden];
    /// Receive buffer for RDMA.
    rdma_rx_size: u64 = "1mb", SIZE, [Hidden];
    /// Multipath TCP for replication.
    repl_mptcp: bool = "no", Plain, [Immutable, Hidden];
    /// Lag at which a slot is handed over.
    slot_migration_max_failover_repl_bytes: String = "0", Plain, [Hidden];
    /// Reloading certificates on a timer; use CONFIG SET.
    tls_auto_reload_interval: u64 = "0", Integer(0, INT), [Hidden];
}
