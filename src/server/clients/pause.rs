//! Pauses of clients. Each reason has its own; the strictest holds.
//!
//! A paused client's request stays unread in its buffer, and is tried again when a pause ends.

use std::time::Duration;

use super::{Client, ClientId, Clients};
use crate::server::env::Env;
use crate::server::spec::{Flag, Flags};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Paused {
    Writes,
    All,
}

#[derive(Clone, Copy, PartialEq)]
pub enum PauseReason {
    Command,
    Shutdown,
    Failover,
    /// Of slots to another node. Plain writes to other slots are let through.
    Handoff,
}

#[derive(Default)]
pub struct Pause {
    by_reason: [Option<Paused>; 4],
    strictest: Option<Paused>,
    /// The uptime at which the pause of CLIENT PAUSE ends.
    end: Option<Duration>,
    postponed: Vec<ClientId>,
    /// How many of those have been freed.
    gone: usize,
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

    pub fn is_on_for(&self, reason: PauseReason) -> bool {
        self.by_reason[reason as usize].is_some()
    }

    pub fn reason_besides_handoff(&self) -> Option<PauseReason> {
        [
            PauseReason::Command,
            PauseReason::Shutdown,
            PauseReason::Failover,
        ]
        .into_iter()
        .find(|&reason| self.is_on_for(reason))
    }

    pub fn start(&mut self, reason: PauseReason, paused: Paused) {
        let own = &mut self.by_reason[reason as usize];
        *own = (*own).max(Some(paused));
        self.strictest = self.strictest.max(*own);
    }

    /// A second CLIENT PAUSE can make the first stricter or longer, never the opposite.
    pub fn start_until(&mut self, paused: Paused, end: Duration) {
        self.start(PauseReason::Command, paused);
        self.end = self.end.max(Some(end));
    }

    #[inline]
    pub fn ends_at(&self) -> Option<Duration> {
        self.end
    }

    pub fn end(&mut self, reason: PauseReason, clients: &mut Clients, env: &Env) {
        if let PauseReason::Command = reason {
            self.end = None;
        }
        self.by_reason[reason as usize] = None;
        self.strictest = self.by_reason.into_iter().flatten().max();
        self.resume_postponed(clients, env);
    }

    pub fn postpone(&mut self, client: &mut Client) {
        client.postponed = true;
        self.postponed.push(client.id);
    }

    pub(super) fn forget(&mut self, id: ClientId, clients: &Clients) {
        self.gone += usize::from(clients[id].postponed);
        if self.gone > self.postponed.len() / 2 {
            self.postponed
                .retain(|&other| other != id && clients.get(other).is_some());
            self.gone = 0;
        }
    }

    pub fn resume_postponed(&mut self, clients: &mut Clients, env: &Env) {
        self.gone = 0;
        for id in std::mem::take(&mut self.postponed) {
            if clients.get(id).is_some() {
                clients[id].postponed = false;
                clients.resume(id, env);
            }
        }
    }
}
