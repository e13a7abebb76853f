//! Acting on changed settings. Most are simply read where they are used; these need more.

use std::env;
use std::time::Duration;

use log::{info, warn};

use super::startup::RESERVED_DESCRIPTORS;
use crate::collections::pool;
use crate::config::{Config, Setting};
use crate::server::Server;
use crate::server::clients::{Certificates, Transport};

use crate::server::observe::{Stats, logging};
use crate::sys::{cause, cause_at, cgroup, process};

/// The setting to blame, and what went wrong.
pub type Failure = (&'static str, String);

impl Server {
    /// Takes on all of the new settings, or none.
    ///
    /// Some of those that were `named` count even if unchanged: certificates and the CPU quota are read
    /// again, and `requirepass` replaces whatever passwords ACL SETUSER has added.
    pub fn reconfigure(&mut self, new: Config, named: &[&Setting]) -> Result<(), Failure> {
        if let Some(conflict) = new.cluster_conflict() {
            return Err(conflict);
        }
        // A slot's bytes are counted from its first key on. Counting them later would walk through every key.
        if new.cluster_slot_stats_enabled.memory
            && !self.env.config.cluster_slot_stats_enabled.memory
            && new.cluster_enabled
        {
            return Err((
                "cluster-slot-stats-enabled",
                "memory tracking cannot be enabled at runtime".to_owned(),
            ));
        }
        let touches_tls = named.iter().any(|setting| setting.name.starts_with("tls-"));
        let certificates = touches_tls.then(|| Certificates::load(&new)).transpose();
        let certificates = certificates.map_err(|error| {
            (
                "tls-cert-file",
                format!("Unable to update TLS configuration: {error}"),
            )
        })?;
        let old = std::mem::replace(&mut self.env.config, new);
        if let Err(failure) = self.apply_fallible(&old) {
            let failed = std::mem::replace(&mut self.env.config, old);
            if let Err((setting, error)) = self.apply_fallible(&failed) {
                warn!("Failed restoring '{setting}' after a failed CONFIG SET: {error}");
            }
            return Err(failure);
        }
        if let Some(certificates) = certificates {
            self.clients.use_certificates(certificates);
        }
        if named.iter().any(|setting| setting.name == "requirepass") {
            self.services
                .acl
                .default_user()
                .borrow_mut()
                .require_password(&self.env.config.requirepass);
        }
        if named.iter().any(|setting| setting.name == "busy-poll-us") {
            self.configure_polling();
        }
        self.apply_infallible(&old);
        Ok(())
    }

    fn apply_fallible(&mut self, old: &Config) -> Result<(), Failure> {
        if self.env.config.dir != old.dir {
            env::set_current_dir(&self.env.config.dir).map_err(|error| ("dir", cause(&error)))?;
        }
        if self.env.config.maxclients > old.maxclients {
            let limit =
                process::raise_open_file_limit(self.env.config.maxclients + RESERVED_DESCRIPTORS);
            let possible = limit.unwrap_or(0).saturating_sub(RESERVED_DESCRIPTORS);
            if possible < self.env.config.maxclients {
                let error = format!(
                    "The operating system is not able to handle the specified number of clients, try with {possible}"
                );
                return Err(("maxclients", error));
            }
        }
        for (transport, setting) in [(Transport::Tcp, "port"), (Transport::Tls, "tls-port")] {
            let moved = self.env.config.bind != old.bind;
            if (moved || transport.port(&self.env.config) != transport.port(old))
                && self.clients.listen(transport, &self.env).is_err()
            {
                return Err(match moved {
                    true => ("bind", "Failed to bind to specified addresses.".to_owned()),
                    false => (
                        setting,
                        "Unable to listen on this port. Check server logs.".to_owned(),
                    ),
                });
            }
        }
        if (
            self.env.config.oom_score_adj,
            self.env.config.oom_score_adj_values,
        ) != (old.oom_score_adj, old.oom_score_adj_values)
        {
            let error = "Failed to set current oom_score_adj. Check server logs.";
            self.env
                .process
                .adjust_oom_score(&self.env.config)
                .map_err(|_| ("oom-score-adj", error.to_owned()))?;
        }
        // During a load, the cron follows the setting afterwards.
        if self.env.config.appendonly
            && !old.appendonly
            && !self.durability.aof().is_enabled()
            && self.durability.loading().is_none()
        {
            let (_, durability, mut source) = self.parts();
            durability
                .start_aof(&mut source)
                .inspect_err(|_| self.durability.stop_aof(&mut self.stream, &self.env))
                .map_err(|error| {
                    (
                        "appendonly",
                        format!(
                            "Unable to turn on AOF: {}",
                            cause_at(&self.env.config.appenddirname, &error)
                        ),
                    )
                })?;
        }
        Ok(())
    }

    fn apply_infallible(&mut self, old: &Config) {
        logging::configure(&self.env.config);
        self.env.misfits.begin_request(false);
        if let Some(cluster) = &mut self.cluster {
            cluster.configure(&self.env.config);
        }
        if !self.env.config.appendonly
            && self.durability.aof().is_enabled()
            && self.durability.loading().is_none()
        {
            self.durability.stop_aof(&mut self.stream, &self.env);
        }
        if !self.env.config.aof_disable_auto_gc && old.aof_disable_auto_gc {
            self.durability.aof_mut().settle_files(&self.env);
        }
        if (&self.env.config.dir, &self.env.config.save) != (&old.dir, &old.save) {
            self.durability.files().warn_if_unwritable(&self.env.config);
        }
        if self.env.config.hz != old.hz {
            self.schedule_cron();
        }
        if (&self.env.config.proc_title_template, self.env.config.port)
            != (&old.proc_title_template, old.port)
        {
            self.env.process.set_title(None, &self.env.config);
        }
        if self.env.config.maxmemory_clients != old.maxmemory_clients {
            self.clients.account_all();
        }
        if self.env.config.maxmemory != old.maxmemory {
            self.keyspace.maxmemory_changed();
            super::memory::warn_of_cgroup_limit(self.env.config.maxmemory);
        }
        if self.env.config.huge_pages != old.huge_pages {
            pool::use_huge_pages(self.env.config.huge_pages);
        }
    }

    /// Under a quota of one core or less, polling would use up time that requests need.
    pub(super) fn configure_polling(&mut self) {
        let mut limit_us = self.env.config.busy_poll_us;
        if limit_us > 0 && cgroup::cpu_quota_millicores().is_some_and(|quota| quota <= 1000) {
            info!(
                "busy-poll-us has no effect: the CPU quota of this container or cgroup is one core or less"
            );
            limit_us = 0;
        }
        self.reactor
            .polling
            .set_limit(Duration::from_micros(limit_us));
    }

    pub fn reset_stats(&mut self) {
        self.reactor.polling.stats = Default::default();
        self.stats = Stats::new(self.commands.all().len());
        self.clients.reset_stats();
        self.services.acl.reset_stats();
        self.keyspace.reset_stats();
        self.durability.reset_stats();
        self.replication.reset_stats();
        self.cluster
            .iter_mut()
            .for_each(|cluster| cluster.reset_stats());
        self.env.misfits = Default::default();
    }
}
