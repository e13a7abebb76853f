//! The settings that Aeon acts on, with Redis 8.10's defaults and ranges.

use std::path::{Path, PathBuf};

use super::choices::*;
use super::cluster::*;
use super::compound::*;
use super::events::EventClasses;
use super::inert::Inert;
use super::setting::settings_table;
use super::syntax::*;

const PORT: Integer = Integer(0, 65535);
const BUFFER: Memory = Memory(1 << 20, LONG as i128);

fn power_of_two(size: u64) -> Parsed<u64> {
    let refusal = || "array-slice-size must be a power of two".into();
    size.is_power_of_two().then_some(size).ok_or_else(refusal)
}

fn preload_file(text: String) -> Parsed<String> {
    let path = text
        .strip_prefix("rdb:")
        .or(text.strip_prefix("aof:"))
        .map(Path::new);
    let fits = text.is_empty()
        || path.is_some_and(|path| path.is_absolute() && path.extension().is_some());
    let refusal = || {
        "preload-file must be 'aof:' or 'rdb:' and the absolute path of a file with an extension"
            .into()
    };
    fits.then_some(text).ok_or_else(refusal)
}

settings_table! {
    /// The value of every setting.
    struct Config at |config| config;
    extra {
        /// The file that was read at start-up, as an absolute path.
        pub file: Option<PathBuf>,
        /// The words after `user` on each such line: a name, then ACL rules.
        pub users: Vec<Vec<Vec<u8>>>,
        /// Each `rename-command` line: the old name and the new one, which is empty to remove it.
        pub renamed_commands: Vec<(Vec<u8>, Vec<u8>)>,
        /// The features that `loadmodule` lines asked for, and that Aeon lacks.
        pub absent_modules: Vec<&'static str>,
        pub(super) inert: Inert,
    }

    // Network

    /// Addresses to listen on; `*` is every IPv4 one, `::*` every IPv6 one, and a leading `-` makes one optional.
    bind: Vec<String> = "* -::*", Addresses;
    /// Local address for connections that the server makes.
    bind_source_addr: String = "", Plain;
    /// TCP port; 0 turns plain TCP off.
    port: u16 = "6379", PORT;
    /// Length of the queue of connections not yet accepted.
    tcp_backlog: u64 = "511", Integer(0, INT), [Immutable];
    /// Seconds of silence before TCP keepalive probes; 0 turns them off.
    tcp_keepalive: u64 = "300", Integer(0, INT);
    /// Firewall mark for the listening sockets.
    socket_mark_id: u64 = "0", Integer(0, u32::MAX.into()), [Immutable];
    /// Path of a Unix socket to listen on.
    unixsocket: Option<PathBuf> = "", Plain, [Immutable];
    /// Permissions of the Unix socket; 0 leaves them to the umask.
    unixsocketperm: u64 = "0", Octal, [Immutable];
    /// Group of the Unix socket, by name or number.
    unixsocketgroup: String = "", Plain, [Immutable, Hidden];

    // Clients

    /// Seconds after which an idle client is closed; 0 is never.
    timeout: u64 = "0", Integer(0, INT);
    /// Most clients connected at once.
    maxclients: u64 = "10000", Integer(1, u32::MAX.into());
    /// Most connections accepted in one turn of the loop.
    max_new_connections_per_cycle: u64 = "10", Integer(1, 1000);
    /// Longest argument, and longest string value.
    proto_max_bulk_len: u64 = "512mb", BUFFER;
    /// Most unprocessed input that a client may hold.
    client_query_buffer_limit: u64 = "1gb", BUFFER;
    /// Pending output at which a normal, replica or pubsub client is closed.
    client_output_buffer_limit: OutputLimits = "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", Plain;
    /// Most keys remembered for client-side caching; 0 is no limit.
    tracking_table_max_keys: u64 = "1000000", Integer(0, LONG);
    /// Classes of keyspace events to publish; nothing is sent without K or E.
    notify_keyspace_events: EventClasses = "", Plain;

    // Access

    /// Serve only local clients while the default user has no password.
    protected_mode: bool = "yes", Plain;
    /// Password of the default user.
    requirepass: Vec<u8> = "", Plain, [Sensitive];
    /// File that holds the ACL users.
    aclfile: Option<PathBuf> = "", Plain, [Immutable];
    /// Entries kept by ACL LOG.
    acllog_max_len: u64 = "128", Integer(0, LONG);
    /// Channels that a new user may use.
    acl_pubsub_default: PubsubDefault = "resetchannels", Plain;
    /// Who may change protected settings.
    enable_protected_configs: Access = "no", Plain, [Immutable];
    /// Who may run DEBUG.
    enable_debug_command: Access = "no", Plain, [Immutable];
    /// Who may run MODULE.
    enable_module_command: Access = "no", Plain, [Immutable];

    // TLS

    /// TLS port; 0 turns TLS off.
    tls_port: u16 = "0", PORT;
    /// The server's certificate chain, in PEM.
    tls_cert_file: Option<PathBuf> = "", Plain;
    /// The server's private key, in PEM.
    tls_key_file: Option<PathBuf> = "", Plain;
    /// Passphrase of that key.
    tls_key_file_pass: Vec<u8> = "", Plain, [Sensitive];
    /// Certificate chain for outgoing connections, if not the server's.
    tls_client_cert_file: Option<PathBuf> = "", Plain;
    /// Private key for outgoing connections.
    tls_client_key_file: Option<PathBuf> = "", Plain;
    /// Passphrase of that key.
    tls_client_key_file_pass: Vec<u8> = "", Plain, [Sensitive];
    /// Authorities that peers' certificates are checked against.
    tls_ca_cert_file: Option<PathBuf> = "", Plain;
    /// Directory of such authorities.
    tls_ca_cert_dir: Option<PathBuf> = "", Plain;
    /// Whether clients must present a certificate.
    tls_auth_clients: TlsAuthClients = "yes", Plain;
    /// With `CN`, a client is logged in as the user that its certificate's common name gives.
    tls_auth_clients_user: TlsUserField = "off", Plain;
    /// Names, of which the certificate of a server that this one connects to must have one; empty takes any.
    tls_expected_peer_name: String = "", Plain;
    /// Connect to the primary over TLS.
    tls_replication: bool = "no", Plain;
    /// TLS versions allowed, such as `TLSv1.2 TLSv1.3`.
    tls_protocols: String = "", Plain;
    /// Ciphers allowed with TLS 1.2.
    tls_ciphers: String = "", Plain;
    /// Cipher suites allowed with TLS 1.3.
    tls_ciphersuites: String = "", Plain;
    /// Choose the cipher by the server's order, not the client's.
    tls_prefer_server_ciphers: bool = "no", Plain;
    /// Let clients resume TLS sessions.
    tls_session_caching: bool = "yes", Plain;
    /// Most TLS sessions kept for resuming.
    tls_session_cache_size: u64 = "20480", Integer(0, INT);
    /// Seconds for which a TLS session can be resumed; 0 means two hours.
    tls_session_cache_timeout: u64 = "300", Integer(0, INT);

    // Process

    /// Detach from the terminal and run in the background.
    daemonize: bool = "no", Plain, [Immutable];
    /// Service manager to tell when the server is ready.
    supervised: Supervised = "no", Plain, [Immutable];
    /// File that holds the process id while the server runs.
    pidfile: Option<PathBuf> = "", Plain, [Immutable];
    /// Show the role and address in the process title.
    set_proc_title: bool = "yes", Plain, [Immutable];
    /// Layout of the process title.
    proc_title_template: String = "{title} {listen-addr} {server-mode}", Then(Plain, title_template);
    /// Number of databases.
    databases: u64 = "16", Integer(1, INT), [Immutable];
    /// Runs of the periodic tasks a second, held within 1 to 500.
    hz: u64 = "10", Then(Integer(0, INT), |hz: u64| Ok(hz.clamp(1, 500)));
    /// Raise `hz` when there are many clients.
    dynamic_hz: bool = "yes", Plain;
    /// How much time a tick may spend removing expired keys.
    active_expire_effort: u64 = "1", Integer(1, 10);
    /// Milliseconds a script may run before other clients get `-BUSY`.
    busy_reply_threshold | "lua-time-limit": u64 = "5000", Integer(0, LONG);
    /// Give scripts `getfenv` and `setfenv`.
    lua_enable_deprecated_api: bool = "no", Plain, [Immutable, Hidden];
    /// Remove the expired keys that SCAN and RANDOMKEY meet inside a transaction or a script.
    lazyexpire_nested_arbitrary_keys: bool = "yes", Plain, [Hidden];
    /// From Valkey: the zone that INFO and HELLO tell clients.
    availability_zone: String = "", Plain, [Hidden];
    /// Seconds a shutdown waits for replicas to catch up.
    shutdown_timeout: u64 = "10", Integer(0, INT);
    /// How SIGINT shuts the server down.
    shutdown_on_sigint: ShutdownFlags = "default", Plain;
    /// How SIGTERM shuts the server down.
    shutdown_on_sigterm: ShutdownFlags = "default", Plain;
    /// Whether to set the kernel's out-of-memory score, and relative to what.
    oom_score_adj: OomScoreAdj = "no", Plain;
    /// Out-of-memory scores of a primary, a replica and a saving child.
    oom_score_adj_values: [i64; 3] = "0 200 800", OomScores;
    /// Turn transparent huge pages off where the system forces them on every process.
    disable_thp: bool = "yes", Plain, [Immutable];
    /// Compaction: move data off sparse pages in the background, and give those back. On by default, unlike in Redis.
    activedefrag: bool = "yes", Plain;
    /// Aeon's own: ask for huge pages for the keys of a large dataset, on Linux 5.8 and later.
    huge_pages: bool = "yes", Plain, [Hidden];
    /// Aeon's own: the microseconds for which a busy server polls for the next request before it sleeps. 0 is off.
    busy_poll_us: u64 = "50", Integer(0, 1000), [Hidden];

    // Logs and monitoring

    /// Least important kind of message to log.
    loglevel: LogLevel = "notice", Plain;
    /// File to log to; empty is standard output.
    logfile: Option<PathBuf> = "", Plain, [Immutable];
    /// From Valkey: the layout of a line of the log.
    log_format: LogFormat = "legacy", Plain, [Hidden];
    /// From Valkey: the layout of the time in it.
    log_timestamp_format: TimestampFormat = "legacy", Plain, [Hidden];
    /// Log to syslog as well.
    syslog_enabled: bool = "no", Plain, [Immutable];
    /// Name to log under in syslog.
    syslog_ident: String = "redis", Plain, [Immutable];
    /// Facility to log under in syslog.
    syslog_facility: SyslogFacility = "local0", Plain, [Immutable];
    /// Keep keys and values out of the log.
    hide_user_data_from_log: bool = "no", Plain;
    /// Log a report with a backtrace on a crash.
    crash_log_enabled: bool = "yes", Plain;
    /// Microseconds from which a command enters SLOWLOG; -1 turns it off.
    slowlog_log_slower_than: i64 = "10000", Integer(-1, LONG);
    /// Entries kept by SLOWLOG.
    slowlog_max_len: u64 = "128", Integer(0, LONG);
    /// Arguments that an entry of SLOWLOG or COMMANDLOG shows.
    slowlog_entry_max_argc: u64 = "32", Integer(2, INT);
    /// Bytes of an argument that it shows.
    slowlog_entry_max_string_len: u64 = "128", Integer(1, LONG);
    /// From Valkey: bytes above which a request enters COMMANDLOG; -1 turns that off.
    commandlog_request_larger_than: i64 = "1048576", Integer(-1, LONG), [Hidden];
    /// From Valkey: large requests kept by COMMANDLOG.
    commandlog_large_request_max_len: u64 = "128", Integer(0, LONG), [Hidden];
    /// From Valkey: bytes above which a reply enters COMMANDLOG; -1 turns that off.
    commandlog_reply_larger_than: i64 = "1048576", Integer(-1, LONG), [Hidden];
    /// From Valkey: large replies kept by COMMANDLOG.
    commandlog_large_reply_max_len: u64 = "128", Integer(0, LONG), [Hidden];
    /// Add the memory that collections take to INFO keysizes; estimated in a database of over 4,096 keys.
    key_memory_histograms: bool = "no", Plain;
    /// Milliseconds from which LATENCY records an event; 0 turns it off.
    latency_monitor_threshold: u64 = "0", Integer(0, LONG);
    /// Keep a latency histogram for each command.
    latency_tracking: bool = "yes", Plain;
    /// Percentiles shown by INFO latencystats.
    latency_tracking_info_percentiles: Vec<f64> = "50 99 99.9", Percentiles;

    // Memory

    /// Memory from which keys are evicted or writes refused; 0 is no limit.
    maxmemory: u64 = "0", Memory(0, u64::MAX.into());
    /// Which keys to evict at `maxmemory`.
    maxmemory_policy: EvictionPolicy = "noeviction", Plain;
    /// Keys sampled for each eviction.
    maxmemory_samples: u64 = "5", Integer(1, 64);
    /// How long eviction may hold up clients; 100 is for as long as it takes.
    maxmemory_eviction_tenacity: u64 = "10", Integer(0, 100);
    /// Memory of all clients together from which the largest are closed; 0 is no limit.
    maxmemory_clients: ClientsLimit = "0", Plain;
    /// How slowly a key's LFU counter grows.
    lfu_log_factor: u64 = "10", Integer(0, INT);
    /// Idle minutes that take one off a key's LFU counter; 0 is never.
    lfu_decay_time: u64 = "1", Integer(0, INT);
    /// Free evicted values in the background.
    lazyfree_lazy_eviction: bool = "no", Plain;
    /// Free expired values in the background.
    lazyfree_lazy_expire: bool = "no", Plain;
    /// Free overwritten values in the background.
    lazyfree_lazy_server_del: bool = "no", Plain;
    /// Make DEL act as UNLINK.
    lazyfree_lazy_user_del: bool = "no", Plain;
    /// Make FLUSHDB and FLUSHALL default to ASYNC.
    lazyfree_lazy_user_flush: bool = "no", Plain;

    // Encodings

    /// Most fields in a hash kept as a listpack.
    hash_max_listpack_entries | "hash-max-ziplist-entries": u64 = "512", Integer(0, LONG);
    /// Longest field or value in a hash kept as a listpack.
    hash_max_listpack_value | "hash-max-ziplist-value": u64 = "64", SIZE;
    /// Elements in a chunk of a list, or -1 to -5 for chunks of 4 to 64 KB.
    list_max_listpack_size | "list-max-ziplist-size": i64 = "-2", Integer(-INT - 1, INT);
    /// Most members in a set kept as an intset.
    set_max_intset_entries: u64 = "512", Integer(0, LONG);
    /// Most members in a set kept as a listpack.
    set_max_listpack_entries: u64 = "128", Integer(0, LONG);
    /// Longest member in a set kept as a listpack.
    set_max_listpack_value: u64 = "64", Integer(0, LONG);
    /// Most members in a sorted set kept as a listpack.
    zset_max_listpack_entries | "zset-max-ziplist-entries": u64 = "128", Integer(0, LONG);
    /// Longest member in a sorted set kept as a listpack.
    zset_max_listpack_value | "zset-max-ziplist-value": u64 = "64", SIZE;
    /// Largest HyperLogLog kept in the sparse form.
    hll_sparse_max_bytes: u64 = "3000", SIZE;
    /// False-positive rate of a Bloom filter that is not given one; above 0.25 counts as 0.25.
    bf_error_rate: f64 = "0.01", Fraction;
    /// Capacity of a Bloom filter that is not given one.
    bf_initial_size: u64 = "100", Integer(1, 1 << 30);
    /// How much larger each new sub-filter of a Bloom filter is; 0 means that it does not scale.
    bf_expansion_factor: u32 = "2", Integer(0, 32768);
    /// Largest node of a stream; 0 is no limit.
    stream_node_max_bytes: u64 = "4096", SIZE;
    /// Most entries in a node of a stream; 0 is no limit.
    stream_node_max_entries: u64 = "100", Integer(0, LONG);
    /// Seconds for which a new stream remembers the idempotent IDs of XADD.
    stream_idmp_duration: u64 = "100", Integer(1, 86_400);
    /// Idempotent IDs that a new stream remembers for each producer.
    stream_idmp_maxsize: u64 = "100", Integer(1, 10_000);
    /// Indexes in one slice of a new array; a power of two.
    array_slice_size: u64 = "4096", Then(Integer(256, 65_536), power_of_two);
    /// Elements up to which a slice of an array stays sparse, however close together they are.
    array_sparse_kmax: u64 = "10", Integer(0, 256);
    /// Elements at which a dense slice of an array turns sparse again.
    array_sparse_kmin: u64 = "5", Integer(0, 256);

    // Snapshots

    /// Working directory, where the data files live.
    dir: PathBuf = ".", Folder, [Protected, NotWhileLoading];
    /// Name of the snapshot.
    dbfilename: PathBuf = "dump.rdb", Name("dbfilename", "filename"), [Protected];
    /// Take a snapshot after so many seconds with at least so many changes; empty is never.
    save: Vec<SavePoint> = "3600 1 300 100 60 10000", Plain;
    /// Refuse writes while the last snapshot has failed.
    stop_writes_on_bgsave_error: bool = "yes", Plain;
    /// Compress strings in snapshots with LZF.
    rdbcompression: bool = "yes", Plain;
    /// Write and check the CRC-64 of snapshots.
    rdbchecksum: bool = "yes", Plain, [Immutable];
    /// Aeon's own: how a background snapshot is taken. `auto` forks a process under 256 MB, and does without above that.
    snapshot_method: SnapshotMethod = "auto", Plain, [Hidden];
    /// Aeon's own: the server that snapshots must open in. Bookkeeping that it lacks is left out, and never data.
    rdb_compatibility: Compatibility = "any", Plain, [Hidden];
    /// Sync a snapshot every few megabytes while writing it.
    rdb_save_incremental_fsync: bool = "yes", Plain;
    /// Remove snapshots made for replication when persistence is off.
    rdb_del_sync_files: bool = "no", Plain;
    /// A file to start from in place of the usual ones: `rdb:` or `aof:`, then an absolute path.
    preload_file: String = "", Then(Plain, preload_file), [Immutable];
    /// Directory inside `dir` that BACKUP fills.
    backupdirname: PathBuf = "backupdir", Name("backupdirname", "dirname"), [Immutable];
    /// Seconds after which a sealed backup is removed; 0 is never.
    backup_sealed_ttl: u64 = "0", Integer(0, LONG);
    /// Microseconds to pause after saving each key, for tests; -N pauses 1 for every Nth key.
    rdb_key_save_delay: i64 = "0", Integer(-INT - 1, INT), [Hidden];
    /// Microseconds to pause after loading each key, for tests; -N pauses 1 for every Nth key.
    key_load_delay: i64 = "0", Integer(-INT - 1, INT), [Hidden];
    /// Bytes loaded between turns of the loop.
    loading_process_events_interval_bytes: u64 = "2097152", Integer(1024, INT), [Hidden];

    // Append-only file

    /// Log every write to the append-only file.
    appendonly: bool = "no", Plain;
    /// What the names of the append-only files begin with.
    appendfilename: PathBuf = "appendonly.aof", Name("appendfilename", "filename"), [Immutable];
    /// Directory inside `dir` that holds the append-only files.
    appenddirname: PathBuf = "appendonlydir", Name("appenddirname", "dirname"), [Immutable];
    /// When the log is synced to disk.
    appendfsync: Fsync = "everysec", Plain;
    /// Do not sync the log while a child is saving or rewriting.
    no_appendfsync_on_rewrite: bool = "no", Plain;
    /// Growth since the last rewrite that starts another; 0 is never.
    auto_aof_rewrite_percentage: u64 = "100", Integer(0, INT);
    /// Smallest log that is rewritten automatically.
    auto_aof_rewrite_min_size: u64 = "64mb", SIZE;
    /// Cut a torn end off the log and start, instead of stopping.
    aof_load_truncated: bool = "yes", Plain;
    /// Cut a damaged end off the log and start, if it is shorter than this.
    aof_load_corrupt_tail_max_size: u64 = "0", SIZE;
    /// Write the base file of the log as a snapshot, not as commands.
    aof_use_rdb_preamble: bool = "yes", Plain;
    /// Mark the time in the log, for restoring to a point in time.
    aof_timestamp_enabled: bool = "no", Plain;
    /// Sync a rewrite every few megabytes while writing it.
    aof_rewrite_incremental_fsync: bool = "yes", Plain;
    /// Keep the files that a rewrite replaces, for tests.
    aof_disable_auto_gc: bool = "no", Plain, [Hidden];

    // Replication

    /// Primary to follow from start-up.
    replicaof | "slaveof": Option<(String, u16)> = "", Primary, [Immutable];
    /// Password to give the primary.
    masterauth: Vec<u8> = "", Plain, [Sensitive];
    /// User to log in to the primary as.
    masteruser: Vec<u8> = "", Plain, [Sensitive];
    /// Refuse clients' writes on a replica.
    replica_read_only | "slave-read-only": bool = "yes", Plain;
    /// Serve reads while the link to the primary is down.
    replica_serve_stale_data | "slave-serve-stale-data": bool = "yes", Plain;
    /// Rank for promotion by Sentinel, lowest first; 0 is never.
    replica_priority | "slave-priority": u64 = "100", Integer(0, INT);
    /// Let Sentinel tell clients of this replica.
    replica_announced: bool = "yes", Plain;
    /// Address to tell the primary, if not the one it sees.
    replica_announce_ip | "slave-announce-ip": String = "", Plain;
    /// Port to tell the primary, if not the one listened on.
    replica_announce_port | "slave-announce-port": u16 = "0", PORT;
    /// Leave eviction to the primary.
    replica_ignore_maxmemory | "slave-ignore-maxmemory": bool = "yes", Plain;
    /// Go on applying the primary's writes when they cannot be saved.
    replica_ignore_disk_write_errors: bool = "no", Plain;
    /// Recent writes kept for partial resyncs, 16 KB at the least.
    repl_backlog_size: u64 = "1mb", Then(Memory(1, LONG.into()), |size: u64| Ok(size.max(16 << 10)));
    /// Seconds without replicas after which the backlog is freed; 0 is never.
    repl_backlog_ttl: u64 = "3600", Integer(0, LONG);
    /// Writes that a node holds while it loads the snapshot of slots that it imports; 0 is the hard limit on a replica's output.
    replica_full_sync_buffer_limit: u64 = "0", SIZE;
    /// Seconds of silence after which a replication link is dropped.
    repl_timeout: u64 = "60", Integer(1, INT);
    /// Seconds between the primary's pings.
    repl_ping_replica_period | "repl-ping-slave-period": u64 = "10", Integer(1, INT);
    /// Let the kernel gather the stream into fewer packets, at the cost of lag.
    repl_disable_tcp_nodelay: bool = "no", Plain;
    /// Send full syncs straight to the sockets, without a file.
    repl_diskless_sync: bool = "yes", Plain;
    /// Seconds to wait for more replicas before a diskless sync.
    repl_diskless_sync_delay: u64 = "5", Integer(0, INT);
    /// Waiting replicas that end that delay early; 0 is none.
    repl_diskless_sync_max_replicas: u64 = "0", Integer(0, INT);
    /// When a replica loads a full sync straight from the socket.
    repl_diskless_load: DisklessLoad = "disabled", Plain, [NotWhileLoading];
    /// Refuse writes with fewer good replicas than this.
    min_replicas_to_write | "min-slaves-to-write": u64 = "0", Integer(0, INT);
    /// Seconds of lag up to which a replica counts as good.
    min_replicas_max_lag | "min-slaves-max-lag": u64 = "10", Integer(0, INT);
    /// What to do when a command from the primary or the append-only file fails.
    propagation_error_behavior: PropagationErrors = "ignore", Plain;

    // Cluster

    /// Run as a node of a Redis Cluster.
    cluster_enabled: bool = "no", Plain, [Immutable];
    /// File in which the node keeps its view of the cluster.
    cluster_config_file: PathBuf = "nodes.conf", Then(Plain, some_file), [Immutable];
    /// Port of the bus; 0 is the client port plus 10000.
    cluster_port: u16 = "0", PORT, [Immutable];
    /// Use TLS on the bus and for MIGRATE; every node must present a certificate.
    tls_cluster: bool = "no", Plain;
    /// Refuse to run a bus without TLS.
    cluster_bus_port_protected_mode: bool = "no", Plain;
    /// Milliseconds of silence after which a node is suspected of having failed.
    cluster_node_timeout: u64 = "15000", Integer(0, LONG);
    /// Milliseconds between pings to each node; 0 is half the node timeout.
    cluster_ping_interval: u64 = "0", Integer(0, LONG), [Hidden];
    /// Unsent bytes at which a link of the bus is closed; 0 means 2 GB.
    cluster_link_sendbuf_limit: u64 = "0", SIZE;
    /// Address told to other nodes, if not the one that they see.
    cluster_announce_ip: String = "", Then(Plain, announced_ip);
    /// Client port told to other nodes; 0 is `port`.
    cluster_announce_port: u16 = "0", PORT;
    /// TLS port told to other nodes; 0 is `tls-port`.
    cluster_announce_tls_port: u16 = "0", PORT;
    /// Port of the bus told to other nodes; 0 is the one listened on.
    cluster_announce_bus_port: u16 = "0", PORT;
    /// Host name told to other nodes, for them to tell clients.
    cluster_announce_hostname: String = "", Then(Plain, hostname);
    /// Name shown beside the node's id in other nodes' logs.
    cluster_announce_human_nodename: String = "", Then(Plain, node_name);
    /// How redirections and CLUSTER SLOTS name a node.
    cluster_preferred_endpoint_type: EndpointType = "ip", Plain;
    /// Refuse all keys while any slot has no working primary.
    cluster_require_full_coverage: bool = "yes", Plain;
    /// Serve reads while the cluster is down.
    cluster_allow_reads_when_down: bool = "no", Plain;
    /// Serve shard channels while the cluster is down.
    cluster_allow_pubsubshard_when_down: bool = "yes", Plain;
    /// Keep this replica from taking over by itself.
    cluster_replica_no_failover | "cluster-slave-no-failover": bool = "no", Plain;
    /// Node timeouts without its primary after which a replica is too stale to take over; 0 is never.
    cluster_replica_validity_factor | "cluster-slave-validity-factor": u64 = "10", Integer(0, INT);
    /// Let a replica move to a primary that has none, and a primary that loses its last slot become a replica.
    cluster_allow_replica_migration: bool = "yes", Plain;
    /// Working replicas that a primary keeps when one moves away.
    cluster_migration_barrier: u64 = "1", Integer(0, INT);
    /// From Valkey: seconds for which a forgotten node is not added again.
    cluster_blacklist_ttl: u64 = "60", Integer(0, LONG), [Hidden];
    /// From Valkey: milliseconds allowed for CLUSTER FAILOVER.
    cluster_manual_failover_timeout: u64 = "5000", Integer(1, INT), [Hidden];
    /// What CLUSTER SLOT-STATS shows besides the count of keys.
    cluster_slot_stats_enabled: SlotMetrics = "no", Plain;
    /// Lag of the target at which an atomic migration pauses writes and hands its slots over.
    cluster_slot_migration_handoff_max_lag_bytes: u64 = "1mb", SIZE;
    /// Milliseconds for which that pause may last before the migration fails.
    cluster_slot_migration_write_pause_timeout: u64 = "10000", Integer(0, LONG);
    /// Milliseconds that the target is given to catch up with the writes that it has buffered.
    cluster_slot_migration_sync_buffer_drain_timeout: u64 = "60000", Integer(0, LONG), [Hidden];
    /// Finished migrations that CLUSTER MIGRATION STATUS remembers.
    cluster_slot_migration_max_archived_tasks: u64 = "32", Integer(1, INT), [Hidden];
    /// Outside cluster mode: percentage of commands checked for `cluster_incompatible_ops` in INFO.
    cluster_compatibility_sample_ratio: u64 = "0", Integer(0, 100);
}
