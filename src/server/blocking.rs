//! Clients that wait: for a key, for replicas, or for the server to let them go on.
//!
//! Clients blocked on a key are served first come, first served, by running their command
//! again. One that finds nothing keeps its place and its timeout.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::aof::AofState;
use super::client::ReplyMode;
use super::command::Command;
use super::key_map::KeyMap;
use super::replication::AckWait;
use super::{Args, ClientId, OwnedArgs, Server, TimeEvent};
use crate::error::{AdminError, Error};
use crate::reactor::TimerId;
use crate::resp::{Replied, Reply};
use crate::value::Kind;

pub struct KeyWait {
    keys: Vec<Vec<u8>>,
    kind: Kind,
    even_if_gone: bool,
    retry: Option<OwnedArgs>,
}

impl KeyWait {
    /// The command runs again when one of the keys changes and holds this kind of value.
    pub fn new(keys: &[&[u8]], kind: Kind) -> Self {
        let keys = keys.iter().map(|key| key.to_vec()).collect();
        Self {
            keys,
            kind,
            even_if_gone: false,
            retry: None,
        }
    }

    /// It also runs again when a key is removed or changes type, to report that.
    pub fn even_if_gone(self) -> Self {
        Self {
            even_if_gone: true,
            ..self
        }
    }

    /// It runs again with these arguments in place of its own.
    pub fn retry_as(self, args: Args) -> Self {
        Self {
            retry: Some(OwnedArgs::new(args)),
            ..self
        }
    }
}

pub enum Wait {
    Keys(KeyWait),
    Acks(AckWait),
    /// Until the helper thread has freed this many objects; the reply is then OK.
    Freed(u64),
    /// For a shutdown, which replies only if it fails.
    Shutdown,
}

pub struct Blocked {
    pub wait: Wait,
    command: &'static Command,
    args: OwnedArgs,
    /// Its place in the order of arrival.
    ticket: u64,
    timer: Option<TimerId>,
    /// CLIENT REPLY had turned its answer off.
    pub silent: bool,
}

impl Blocked {
    pub fn has_timeout(&self) -> bool {
        self.timer.is_some()
    }

    /// Whether CLIENT UNBLOCK may end the wait.
    pub fn is_interruptible(&self) -> bool {
        !matches!(self.wait, Wait::Freed(_) | Wait::Shutdown)
    }
}

#[derive(Default)]
struct Waiters {
    by_ticket: BTreeMap<u64, ClientId>,
    /// How many of them want to hear that the key is gone.
    even_if_gone: usize,
    signalled: bool,
}

#[derive(Default)]
pub struct Blocking {
    on_keys: KeyMap<Waiters>,
    /// Those whose wait is for something other than a key.
    on_server: BTreeSet<ClientId>,
    signalled: VecDeque<(usize, Vec<u8>)>,
    tickets: u64,
}

impl Blocking {
    #[inline]
    pub fn any_on_keys(&self) -> bool {
        !self.on_keys.is_empty()
    }

    #[inline]
    pub fn any_signalled(&self) -> bool {
        !self.signalled.is_empty()
    }

    /// The keys that are waited for, and those among them whose removal is.
    pub fn key_counts(&self) -> (usize, usize) {
        let watching_removal = self
            .on_keys
            .values()
            .filter(|waiters| waiters.even_if_gone > 0);
        (self.on_keys.len(), watching_removal.count())
    }

    pub fn on_server(&self) -> Vec<ClientId> {
        self.on_server.iter().copied().collect()
    }

    pub fn signal(&mut self, db: usize, key: &[u8]) {
        if let Some(waiters) = self.on_keys.get_mut(db, key)
            && !std::mem::replace(&mut waiters.signalled, true)
        {
            self.signalled.push_back((db, key.to_vec()));
        }
    }

    pub fn signal_all(&mut self, db: usize) {
        self.on_keys
            .keys_in(db)
            .iter()
            .for_each(|key| self.signal(db, key));
    }
}

impl Server {
    pub(super) fn block(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        mut wait: Wait,
        timeout: Option<Duration>,
    ) {
        self.blocking.tickets += 1;
        let (ticket, db) = (self.blocking.tickets, self.clients[id].db);
        let mut retry = None;
        if let Wait::Keys(wait) = &mut wait {
            retry = wait.retry.take();
            for key in &wait.keys {
                let waiters = self.blocking.on_keys.get_or_default(db, key);
                let new = waiters.by_ticket.insert(ticket, id).is_none();
                waiters.even_if_gone += usize::from(new && wait.even_if_gone);
            }
        } else {
            self.blocking.on_server.insert(id);
        }
        let timer = timeout.map(|timeout| self.schedule(timeout, TimeEvent::WaitOver(id)));
        let silent = self.clients[id].reply_mode != ReplyMode::On;
        let args = retry.unwrap_or_else(|| OwnedArgs::new(args));
        self.clients[id].blocked = Some(Box::new(Blocked {
            wait,
            command,
            args,
            ticket,
            timer,
            silent,
        }));
    }

    /// Ends a wait without a reply, and lets the client's further requests run.
    pub(super) fn unblock(&mut self, id: ClientId) -> Option<Box<Blocked>> {
        let blocked = self.clients[id].blocked.take()?;
        if let Some(timer) = blocked.timer {
            self.reactor.timers.cancel(timer);
        }
        self.blocking.on_server.remove(&id);
        if let Wait::Keys(wait) = &blocked.wait {
            for key in &wait.keys {
                self.blocking
                    .on_keys
                    .update(self.clients[id].db, key, |waiters| {
                        let known = waiters.by_ticket.remove(&blocked.ticket).is_some();
                        waiters.even_if_gone -= usize::from(known && wait.even_if_gone);
                        !waiters.by_ticket.is_empty()
                    });
            }
        }
        self.clients[id].last_active = self.clock.uptime();
        self.clients.make_ready(id);
        Some(blocked)
    }

    /// Ends a wait with a reply that the command itself did not write.
    pub(super) fn answer_blocked(
        &mut self,
        id: ClientId,
        answer: impl FnOnce(&mut Reply) -> Replied,
    ) {
        if let Some(blocked) = self.unblock(id) {
            self.stats
                .count_call(blocked.command, 0, self.config.latency_tracking);
            if !blocked.silent {
                self.send(id, answer);
            }
        }
    }

    pub fn fail_blocked(&mut self, id: ClientId, error: impl Into<Error>) {
        if let Some(blocked) = &self.clients[id].blocked {
            let text = error.into().to_string();
            self.stats.commands[blocked.command.id].failed += 1;
            self.stats.count_error(text.as_bytes());
            self.answer_blocked(id, |reply| reply.error(text));
        }
    }

    pub fn time_out_blocked(&mut self, id: ClientId) {
        match self.clients[id]
            .blocked
            .as_ref()
            .map(|blocked| &blocked.wait)
        {
            Some(&Wait::Acks(wait)) => {
                let acks = self.count_acks(wait);
                self.answer_blocked(id, |reply| acks.reply(reply));
            }
            _ => self.answer_blocked(id, Reply::null_array),
        }
    }

    /// Answers those whose wait for the server is over.
    pub(super) fn serve_waits_on_server(&mut self) {
        if self.blocking.on_server.is_empty() {
            return;
        }
        for id in self.blocking.on_server() {
            match self.clients[id]
                .blocked
                .as_ref()
                .map(|blocked| &blocked.wait)
            {
                Some(&Wait::Freed(objects)) if self.background.freer.freed() >= objects => {
                    self.answer_blocked(id, Reply::ok);
                }
                Some(&Wait::Acks(wait))
                    if wait.local_aof == Some(true) && self.aof.state == AofState::Off =>
                {
                    self.fail_blocked(id, AdminError::WaitAofWithoutAof);
                }
                Some(&Wait::Acks(wait)) if self.count_acks(wait).enough => {
                    self.time_out_blocked(id)
                }
                _ => {}
            }
        }
    }

    /// Serves the clients whose keys changed, and those whose keys that changes in turn.
    pub(super) fn serve_signalled_keys(&mut self) {
        while let Some((db, key)) = self.blocking.signalled.pop_front() {
            // The request that signalled may have taken long enough for the key to expire.
            self.execution.now = self.clock.now();
            let mut next_ticket = 0;
            if let Some(waiters) = self.blocking.on_keys.get_mut(db, &key) {
                waiters.signalled = false;
            }
            while let Some(waiters) = self.blocking.on_keys.get(db, &key) {
                let kind = self.live_entry(db, &key).map(|entry| entry.kind());
                let next = waiters.by_ticket.range(next_ticket..).next();
                let Some((&ticket, &id)) =
                    next.filter(|_| kind.is_some() || waiters.even_if_gone > 0)
                else {
                    break;
                };
                next_ticket = ticket + 1;
                self.retry_blocked(id, kind);
            }
        }
    }

    fn retry_blocked(&mut self, id: ClientId, found: Option<Kind>) {
        let client = &self.clients[id];
        let Some(Blocked {
            wait: Wait::Keys(wait),
            command,
            args,
            ..
        }) = client.blocked.as_deref()
        else {
            return;
        };
        if client.is_closing() || !(wait.even_if_gone || found == Some(wait.kind)) {
            return;
        }
        let (command, args) = (*command, args.clone());
        let mut reply = self.take_reply(id);
        if self.run_again(id, command, &args.to_args(), &mut reply) {
            self.unblock(id);
        }
        self.restore_reply(id, reply);
    }
}
