//! `INFO persistence`.

use std::time::Duration;

use super::{Durability, Job, Loading};
use crate::server::env::Env;
use crate::server::observe::Info;
use crate::server::propagation::Propagation;

fn status(failed: bool) -> &'static str {
    if failed { "err" } else { "ok" }
}

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}

impl Durability {
    pub fn write_info(&self, info: &mut Info, dirty: u64, stream: &Propagation, env: &Env) {
        let (snapshots, rewrites, aof) = (&self.saving.history, &self.rewriting.history, &self.aof);
        let (serves_reads, uptime) = (
            self.loading().map(Loading::serves_reads),
            env.clock.uptime(),
        );
        let running_for = |rewrite: bool| {
            self.background
                .running_for(uptime)
                .filter(|_| (self.job() == Some(Job::Rewrite)) == rewrite)
        };
        info.flag("loading", serves_reads == Some(false))
            .flag("async_loading", serves_reads == Some(true));
        self.background.write_progress(info, uptime);
        info.field("rdb_changes_since_last_save", dirty)
            .flag("rdb_bgsave_in_progress", running_for(false).is_some())
            .field("rdb_last_save_time", self.lastsave().seconds())
            .field("rdb_last_bgsave_status", status(snapshots.failed))
            .field("rdb_last_bgsave_time_sec", seconds(snapshots.last_duration))
            .field("rdb_current_bgsave_time_sec", seconds(running_for(false)))
            .field("rdb_saves", snapshots.started)
            .field(
                "rdb_saves_consecutive_failures",
                snapshots.consecutive_failures,
            )
            .field("rdb_last_cow_size", snapshots.last_copied_bytes)
            .field("rdb_last_load_keys_expired", self.last_load.1)
            .field("rdb_last_load_keys_loaded", self.last_load.0)
            .flag("aof_enabled", aof.is_enabled())
            .flag("aof_rewrite_in_progress", running_for(true).is_some())
            .flag("aof_rewrite_scheduled", rewrites.scheduled)
            .field("aof_last_rewrite_time_sec", seconds(rewrites.last_duration))
            .field("aof_current_rewrite_time_sec", seconds(running_for(true)))
            .field("aof_last_bgrewrite_status", status(rewrites.failed))
            .field("aof_rewrites", rewrites.started)
            .field(
                "aof_rewrites_consecutive_failures",
                rewrites.consecutive_failures,
            )
            .field("aof_last_write_status", status(aof.error().is_some()))
            .field("aof_last_cow_size", rewrites.last_copied_bytes)
            .flag("backup_in_progress", self.backup.stage.is_in_progress())
            .zeroes(&["module_fork_in_progress", "module_fork_last_cow_size"]);
        if aof.is_enabled() {
            aof.write_info(info, rewrites.scheduled, stream);
        }
        if let Some(loading) = &self.loading {
            loading.write_info(info, env.clock.uptime());
        }
    }

    pub fn write_stats(&self, info: &mut Info) {
        self.background.write_stats(info);
    }
}
