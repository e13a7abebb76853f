//! `server_cron`: the work that runs `hz` times a second.

use std::time::Duration;

use super::net::Backlog;
use super::{Server, TimeEvent, used_memory};
use crate::collections::pool;
use crate::reactor::TimerId;
use crate::sys::allocator;

const MAX_HZ: u64 = 500;
/// With `dynamic-hz`, ticks come faster until each has at most this many clients to look at.
const CLIENTS_PER_TICK: u64 = 200;
const MIN_CLIENTS_PER_TICK: u64 = 5;
/// About half a millisecond of work.
const PAGES_RELEASED_PER_TURN: usize = 64;

#[derive(Default)]
pub struct Cron {
    /// Set by `DEBUG PAUSE-CRON`.
    pub paused: bool,
    timer: Option<TimerId>,
    /// The number of the last client that was looked at.
    last_client: u64,
    /// The last tenth of a second, and the last second, whose work has run.
    tenth: u128,
    second: u64,
    /// Empty pages are going back to the OS, a few each turn.
    pub(super) releasing_pages: bool,
}

impl Server {
    pub(super) fn hz(&self) -> u64 {
        let mut hz = self.config.hz;
        while self.config.dynamic_hz
            && hz < MAX_HZ
            && self.clients.connection_count() as u64 / hz > CLIENTS_PER_TICK
        {
            hz *= 2;
        }
        hz.min(MAX_HZ)
    }

    fn tick(&self) -> Duration {
        Duration::from_millis(1000 / self.hz())
    }

    pub(super) fn schedule_cron(&mut self) {
        let timer = self.schedule(self.tick(), TimeEvent::Cron);
        if let Some(old) = self.cron.timer.replace(timer) {
            self.reactor.timers.cancel(old);
        }
    }

    pub(super) fn server_cron(&mut self) {
        self.schedule_cron();
        if self.cron.paused {
            return;
        }
        let uptime = self.clock.uptime();
        if std::mem::replace(&mut self.cron.tenth, uptime.as_millis() / 100) != self.cron.tenth {
            self.stats.sample_rates(uptime);
            allocator::decay();
        }
        if std::mem::replace(&mut self.cron.second, uptime.as_secs()) != self.cron.second {
            self.every_second();
        }
        self.process.note_memory(used_memory(), self.clock.now());
        if self.net.listeners.backlog == Backlog::Stuck {
            self.accept_connections();
        }
        self.clients_cron();
        self.active_expire_cycle(self.tick());
        self.limit_tracked_keys();
        self.check_child();
        for start_if_due in [
            Self::start_full_sync_if_due,
            Self::rewrite_if_due,
            Self::save_if_due,
        ] {
            if self.child.running.is_none() && self.shutdown.is_none() {
                start_if_due(self);
            }
        }
        self.aof_cron();
        self.clock.advance();
        self.stats.cron_time += self.clock.uptime() - uptime;
    }

    fn every_second(&mut self) {
        self.stats.start_second();
        self.replication_cron();
        self.migration_targets.close_idle(self.clock.uptime());
        self.net.spare_input.trim();
        if !self.debug.keeps_reply_buffers {
            self.net.spare_output.trim();
        }
        self.cron.releasing_pages = true;
    }

    pub(super) fn release_pages(&mut self) {
        self.cron.releasing_pages =
            self.cron.releasing_pages && pool::release_idle_pages(PAGES_RELEASED_PER_TURN);
    }

    /// Looks at every client about once a second.
    fn clients_cron(&mut self) {
        let share =
            (self.clients.connection_count() as u64 / self.hz()).max(MIN_CLIENTS_PER_TICK) as usize;
        let next = self
            .clients
            .after(self.cron.last_client)
            .chain(self.clients.iter());
        let ids: Vec<_> = next
            .take(share.min(self.clients.connection_count()))
            .map(|client| client.id)
            .collect();
        for id in ids {
            self.cron.last_client = id.number();
            self.check_client(id);
        }
    }
}
