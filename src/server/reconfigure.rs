//! Acting on changed settings. Most are simply read where they are used; these need more.

use std::env;

use log::warn;

use super::aof::AofState;
use super::net::{Certificates, Transport};
use super::startup::RESERVED_DESCRIPTORS;
use super::stats::Stats;
use super::{Server, logging};
use crate::collections::pool;
use crate::config::{Config, Setting};
use crate::sys::{cause, process};

/// The setting to blame, and what went wrong.
pub type Failure = (&'static str, String);

impl Server {
    /// Takes on all of the new settings, or none.
    ///
    /// Some of those that were `named` count even if unchanged: certificates are read again, and
    /// `requirepass` replaces whatever passwords ACL SETUSER has added.
    pub fn reconfigure(&mut self, new: Config, named: &[&Setting]) -> Result<(), Failure> {
        let touches_tls = named.iter().any(|setting| setting.name.starts_with("tls-"));
        let certificates = touches_tls.then(|| Certificates::load(&new)).transpose();
        let certificates = certificates.map_err(|error| {
            (
                "tls-cert-file",
                format!("Unable to update TLS configuration: {error}"),
            )
        })?;
        let old = std::mem::replace(&mut self.config, new);
        if let Err(failure) = self.apply_fallible(&old) {
            let failed = std::mem::replace(&mut self.config, old);
            if let Err((setting, error)) = self.apply_fallible(&failed) {
                warn!("Failed restoring '{setting}' after a failed CONFIG SET: {error}");
            }
            return Err(failure);
        }
        if let Some(certificates) = certificates {
            self.net.certificates = certificates;
        }
        if named.iter().any(|setting| setting.name == "requirepass") {
            self.acl
                .default_user()
                .borrow_mut()
                .require_password(&self.config.requirepass);
        }
        self.apply_infallible(&old);
        Ok(())
    }

    fn apply_fallible(&mut self, old: &Config) -> Result<(), Failure> {
        if self.config.dir != old.dir {
            env::set_current_dir(&self.config.dir).map_err(|error| ("dir", cause(&error)))?;
        }
        if self.config.maxclients > old.maxclients {
            let limit =
                process::raise_open_file_limit(self.config.maxclients + RESERVED_DESCRIPTORS);
            let possible = limit.unwrap_or(0).saturating_sub(RESERVED_DESCRIPTORS);
            if possible < self.config.maxclients {
                let error = format!(
                    "The operating system is not able to handle the specified number of clients, try with {possible}"
                );
                return Err(("maxclients", error));
            }
        }
        for (transport, setting) in [(Transport::Tcp, "port"), (Transport::Tls, "tls-port")] {
            let moved = self.config.bind != old.bind;
            if (moved || transport.port(&self.config) != transport.port(old))
                && self
                    .net
                    .listeners
                    .open(transport, &self.config, self.reactor.registry())
                    .is_err()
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
        if (self.config.oom_score_adj, self.config.oom_score_adj_values)
            != (old.oom_score_adj, old.oom_score_adj_values)
        {
            let error = "Failed to set current oom_score_adj. Check server logs.";
            self.adjust_oom_score()
                .map_err(|_| ("oom-score-adj", error.to_owned()))?;
        }
        // While the server starts, the AOF is wanted but still off: it is being loaded.
        if self.config.appendonly && !old.appendonly && self.aof.state == AofState::Off {
            self.start_aof()
                .inspect_err(|_| self.stop_aof())
                .map_err(|error| {
                    (
                        "appendonly",
                        format!("Unable to turn on AOF: {}", cause(&error)),
                    )
                })?;
        }
        Ok(())
    }

    fn apply_infallible(&mut self, old: &Config) {
        logging::configure(&self.config);
        if !self.config.appendonly && self.aof.state != AofState::Off {
            self.stop_aof();
        }
        if !self.config.aof_disable_auto_gc && old.aof_disable_auto_gc {
            self.settle_aof_files();
        }
        if self.config.hz != old.hz {
            self.schedule_cron();
        }
        if (&self.config.proc_title_template, self.config.port)
            != (&old.proc_title_template, old.port)
        {
            self.set_title(None);
        }
        if self.config.maxmemory_clients != old.maxmemory_clients {
            self.clients
                .ids_where(|_| true)
                .into_iter()
                .for_each(|id| self.clients.account(id));
        }
        self.eviction.unfinished |= self.config.maxmemory != old.maxmemory;
        if self.config.huge_pages != old.huge_pages {
            pool::use_huge_pages(self.config.huge_pages);
        }
    }

    pub fn reset_stats(&mut self) {
        self.stats = Stats::new(self.commands.all().len());
        self.stats.lazyfreed_before = self.background.freer.freed();
    }
}
