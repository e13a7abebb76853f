//! Pauses of clients. Each reason has its own; the strictest holds.
//!
//! A paused client's request stays unread in its buffer, and is tried again when a pause ends.

use std::time::Duration;

use super::command::{Flag, Flags};
use super::{ClientId, Server, TimeEvent};
use crate::reactor::TimerId;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Paused {
    Writes,
    All,
}

#[derive(Clone, Copy)]
pub enum PauseReason {
    Command,
    Shutdown,
    Failover,
}

#[derive(Default)]
pub struct Pause {
    by_reason: [Option<Paused>; 3],
    strictest: Option<Paused>,
    /// When the pause of CLIENT PAUSE ends.
    end: Option<(Duration, TimerId)>,
    postponed: Vec<ClientId>,
}

impl Pause {
    #[inline]
    pub fn holds_writes(&self) -> bool {
        self.strictest.is_some()
    }

    #[inline]
    pub fn holds(&self, flags: Flags) -> bool {
        self.strictest.is_some_and(|paused| {
            paused == Paused::All || flags.has(Flag::Write) || flags.has(Flag::MayReplicate)
        })
    }

    pub fn start(&mut self, reason: PauseReason, paused: Paused) {
        let own = &mut self.by_reason[reason as usize];
        *own = (*own).max(Some(paused));
        self.strictest = self.strictest.max(*own);
    }
}

impl Server {
    /// A second CLIENT PAUSE can make the first stricter or longer, never the opposite.
    pub fn pause_for(&mut self, paused: Paused, duration: Duration) {
        self.pause.start(PauseReason::Command, paused);
        let end = self.clock.uptime() + duration;
        if self.pause.end.is_none_or(|(old_end, _)| old_end < end) {
            let timer = self.schedule(duration, TimeEvent::PauseOver);
            if let Some((_, old_timer)) = self.pause.end.replace((end, timer)) {
                self.reactor.timers.cancel(old_timer);
            }
        }
    }

    pub fn end_pause(&mut self, reason: PauseReason) {
        if let PauseReason::Command = reason
            && let Some((_, timer)) = self.pause.end.take()
        {
            self.reactor.timers.cancel(timer);
        }
        self.pause.by_reason[reason as usize] = None;
        self.pause.strictest = self.pause.by_reason.into_iter().flatten().max();
        self.resume_postponed();
    }

    pub(super) fn postpone(&mut self, id: ClientId) {
        self.clients[id].postponed = true;
        self.pause.postponed.push(id);
    }

    pub(super) fn forget_postponed(&mut self, id: ClientId) {
        if self.clients[id].postponed {
            self.pause.postponed.retain(|&other| other != id);
        }
    }

    pub(super) fn resume_postponed(&mut self) {
        for id in std::mem::take(&mut self.pause.postponed) {
            self.clients[id].postponed = false;
            self.clients[id].last_active = self.clock.uptime();
            self.clients.make_ready(id);
        }
    }
}
