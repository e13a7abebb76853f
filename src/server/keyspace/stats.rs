//! The keyspace's counters, and its lines of INFO.

use std::time::Duration;

use super::Keyspace;
use crate::config::Config;
use crate::db::Sizes;
use crate::server::observe::Info;
use crate::value::Kind;

#[derive(Default)]
pub struct KeyStats {
    keyspace_hits: u64,
    keyspace_misses: u64,
    expired_keys: u64,
    pub expired_subkeys: u64,
    /// Those of both that no command came across.
    pub expired_keys_active: u64,
    pub expired_subkeys_active: u64,
    expiry_lag_total: Duration,
    expiry_lag_max: Duration,
    pub expired_stale_share: f64,
    pub expired_time_cap_reached_count: u64,
    pub expire_cycle_time: Duration,
    pub evicted_keys: u64,
    pub eviction_exceeded_time: Duration,
    pub dump_payload_sanitizations: u64,
    /// What the freeing thread had done when the counters were last reset.
    lazyfreed_before: u64,
}

impl KeyStats {
    #[inline]
    pub fn count_lookup(&mut self, hit: bool) {
        self.keyspace_hits += u64::from(hit);
        self.keyspace_misses += u64::from(!hit);
    }

    pub fn count_expired_key(&mut self, lag: Duration) {
        self.expired_keys += 1;
        self.expiry_lag_total = self.expiry_lag_total.saturating_add(lag);
        self.expiry_lag_max = self.expiry_lag_max.max(lag);
    }
}

impl Keyspace {
    /// Hits and misses.
    pub fn lookups(&self) -> (u64, u64) {
        (self.stats.keyspace_hits, self.stats.keyspace_misses)
    }

    /// For a read that was given up, and will run again.
    pub fn rewind_lookups(&mut self, earlier: (u64, u64)) {
        (self.stats.keyspace_hits, self.stats.keyspace_misses) = earlier;
    }

    pub fn reset_stats(&mut self) {
        self.compactor.reset_stats();
        self.stats = KeyStats {
            lazyfreed_before: self.freer.freed(),
            ..KeyStats::default()
        };
    }

    pub fn write_stats(&self, info: &mut Info, uptime: Duration) {
        let (stats, exceeded) = (&self.stats, self.eviction.time_over_limit(uptime));
        info.field("expired_subkeys", stats.expired_subkeys)
            .field("expired_subkeys_active", stats.expired_subkeys_active)
            .field("expired_keys", stats.expired_keys)
            .field("expired_keys_active", stats.expired_keys_active)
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
            .field(
                "total_eviction_exceeded_time",
                (stats.eviction_exceeded_time + exceeded).as_millis(),
            )
            .field("current_eviction_exceeded_time", exceeded.as_millis())
            .zeroes(&["hash_templates", "hash_template_keys"])
            .field("keyspace_hits", stats.keyspace_hits)
            .field("keyspace_misses", stats.keyspace_misses)
            .field(
                "slave_expires_tracked_keys",
                self.expiry.local_deadline_count(),
            )
            .field(
                "dump_payload_sanitizations",
                stats.dump_payload_sanitizations,
            );
        self.compactor.write_stats(info, uptime);
    }

    pub fn write_memory(&self, info: &mut Info) {
        info.zeroes(&["mem_overhead_db_hashtable_rehashing"])
            .field("active_defrag_running", self.compactor.running_percent())
            .field("lazyfree_pending_objects", self.freer.pending())
            .field(
                "lazyfreed_objects",
                self.freer.freed() - self.stats.lazyfreed_before,
            );
    }

    pub fn write_databases(&self, info: &mut Info) {
        for (index, db) in self.dbs.iter().enumerate().filter(|(_, db)| !db.is_empty()) {
            let (keys, expires) = (db.len(), db.entries().volatile_len());
            let (ttl, hashes) = (db.average_ttl_ms, db.hashes_with_deadlines());
            info.field(
                format_args!("db{index}"),
                format_args!("keys={keys},expires={expires},avg_ttl={ttl},subexpiry={hashes}"),
            );
        }
    }

    pub fn write_key_sizes(&self, info: &mut Info, config: &Config) {
        const COLLECTIONS: [(Kind, &str); 4] = [
            (Kind::List, "lists"),
            (Kind::Set, "sets"),
            (Kind::SortedSet, "zsets"),
            (Kind::Hash, "hashes"),
        ];
        let bin = |(size, keys): (u128, u64)| {
            let power = size.checked_ilog(1024).unwrap_or(0);
            let unit = ["", "K", "M", "G", "T", "P", "E"][power as usize];
            format!("{}{unit}={keys}", size >> (10 * power))
        };
        for (index, db) in self.dbs.iter().enumerate() {
            let mut write = |sizes: &Sizes, kinds: &[(Kind, &str)], measure: &str| {
                for &(kind, name) in kinds {
                    let bins: Vec<_> = sizes.of_kind(kind).map(bin).collect();
                    if !bins.is_empty() {
                        info.field(
                            format_args!("db{index}_distrib_{name}_{measure}"),
                            bins.join(","),
                        );
                    }
                }
            };
            write(db.sizes(), &[(Kind::String, "strings")], "sizes");
            write(db.sizes(), &COLLECTIONS, "items");
            if config.key_memory_histograms
                || config.cluster_enabled && config.cluster_slot_stats_enabled.memory
            {
                write(&Sizes::of_memory(db), &COLLECTIONS, "sizes");
            }
        }
    }
}
