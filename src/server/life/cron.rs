//! `server_cron`: the work that runs `hz` times a second.

use std::time::Duration;

use super::jobs::Job;
use crate::reactor::TimerId;
use crate::server::env::Slice;
use crate::server::{Server, TimeEvent};
use crate::sys::{allocator, process};

const MAX_HZ: u64 = 500;
/// With `dynamic-hz`, ticks come faster until each has at most this many clients to look at.
const CLIENTS_PER_TICK: u64 = 200;

#[derive(Default)]
pub struct Cron {
    timer: Option<TimerId>,
    /// The last tenth of a second, and the last second, whose work has run.
    tenth: u128,
    second: u64,
}

impl Server {
    pub(super) fn hz(&self) -> u64 {
        let (config, clients) = (&self.env.config, self.clients.connection_count() as u64);
        let mut hz = config.hz;
        while config.dynamic_hz && hz < MAX_HZ && clients / hz > CLIENTS_PER_TICK {
            hz *= 2;
        }
        hz.min(MAX_HZ)
    }

    pub(super) fn schedule_cron(&mut self) {
        let due = self.env.clock.uptime() + Duration::from_millis(1000 / self.hz());
        let timer = self.reactor.timers.schedule(due, TimeEvent::Cron);
        if let Some(old) = self.life.cron.timer.replace(timer) {
            self.reactor.timers.cancel(old);
        }
    }

    pub(in crate::server) fn server_cron(&mut self) {
        self.schedule_cron();
        if self.env.debug.pauses_cron {
            return;
        }
        let (uptime, tenth) = (
            self.env.clock.uptime(),
            self.env.clock.uptime().as_millis() / 100,
        );
        if std::mem::replace(&mut self.life.cron.tenth, tenth) != tenth {
            self.stats.sample_rates(uptime);
            self.clients.sample_rates(uptime);
            allocator::decay();
            self.cluster_cron();
        }
        if std::mem::replace(&mut self.life.cron.second, uptime.as_secs()) != uptime.as_secs() {
            self.every_second();
        }
        self.life.memory.note(self.env.clock.now());
        self.hotkeys.stop_if_due(self.env.clock.steady());
        self.clients.cron(self.hz(), &self.env);
        self.run_job(Job::Expiry, Slice::MAX);
        let (keyspace, mut audience) = self.keys();
        keyspace.active_expire_cycle(&mut audience);
        self.services
            .tracking
            .limit_keys(&mut self.clients, &self.env);
        self.keyspace.watch_waste(&self.env);
        self.keyspace.settle_sizes();
        self.check_background_job();
        self.start_background_job_if_due();
        let (_, durability, mut source) = self.parts();
        durability.aof_cron(&mut source);
        self.env.clock.advance();
        self.stats.count_cron(self.env.clock.uptime() - uptime);
    }

    fn every_second(&mut self) {
        let (replication, durability, mut source) = self.parts();
        replication.cron(durability, &mut source.audience);
        self.services.migration.close_idle(self.env.clock.uptime());
        self.clients.every_second(&self.env);
        self.keyspace.every_second();
        process::reap_orphans();
    }
}
