//! Clients that wait: for a key, for replicas, or for the server to let them go on.
//!
//! Clients blocked on a key are served first come, first served, by running their command
//! again. One that finds nothing keeps its place and its timeout.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::key_map::KeyMap;
use super::{Client, ClientId, Clients, ReplyMode};
use crate::error::Error;
use crate::reactor::{TimerId, Timers};
use crate::resp::{Replied, Reply};
use crate::server::env::Env;
use crate::server::observe::Stats;
use crate::server::propagation::Mark;
use crate::server::spec::{Args, OwnedArgs, Spec};
use crate::value::Kind;

pub struct KeyWait {
    keys: Vec<Vec<u8>>,
    kind: Kind,
    even_if_gone: bool,
    retry: Option<OwnedArgs>,
    /// An uptime.
    retry_at: Option<Duration>,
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
            retry_at: None,
        }
    }

    /// It also runs again when a key is removed or changes type, to report that.
    pub fn even_if_gone(self) -> Self {
        Self {
            even_if_gone: true,
            ..self
        }
    }

    /// It also runs again at this uptime, though nothing has changed.
    pub fn retry_at(self, retry_at: Option<Duration>) -> Self {
        Self { retry_at, ..self }
    }

    /// It runs again with these arguments in place of its own.
    pub fn retry_as(self, args: Args) -> Self {
        Self {
            retry: Some(OwnedArgs::new(args)),
            ..self
        }
    }
}

#[derive(Clone, Copy)]
pub struct AckWait {
    pub write: Mark,
    pub replicas: i64,
    /// For WAITAOF, whether the local AOF is wanted too; replicas then count once they have synced.
    pub local_aof: Option<bool>,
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
    command: &'static Spec,
    args: OwnedArgs,
    /// Its place in the order of arrival.
    ticket: u64,
    timer: Option<TimerId>,
    retry_timer: Option<TimerId>,
    /// CLIENT REPLY had turned its answer off.
    pub silent: bool,
}

impl Blocked {
    pub fn has_timeout(&self) -> bool {
        self.timer.is_some()
    }

    /// The request to run again, if a key that now holds `found` is worth that.
    pub fn retry_for(&self, found: Option<Kind>) -> Option<(&'static Spec, OwnedArgs)> {
        let wanted =
            matches!(&self.wait, Wait::Keys(wait) if wait.even_if_gone || found == Some(wait.kind));
        wanted.then(|| (self.command, self.args.clone()))
    }

    /// If it waits on keys: its command, and the first of them.
    pub fn command_and_key(&self) -> Option<(&'static Spec, &[u8])> {
        match &self.wait {
            Wait::Keys(wait) => Some((self.command, wait.keys.first()?)),
            _ => None,
        }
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
    /// How far the server had got when those were last looked at.
    progress_seen: Option<u64>,
    signalled: VecDeque<(usize, Vec<u8>)>,
    tickets: u64,
    timeouts: Timers<ClientId>,
    retries: Timers<ClientId>,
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

    #[inline]
    pub fn any_on_server(&self) -> bool {
        !self.on_server.is_empty()
    }

    pub fn on_server(&self) -> Vec<ClientId> {
        self.on_server.iter().copied().collect()
    }

    /// `progress` is a digest of all that such waits depend on. Returns whether it has changed.
    pub fn note_progress(&mut self, progress: u64) -> bool {
        self.progress_seen.replace(progress) != Some(progress)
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

    /// A key that has changed since its waiters last looked.
    pub fn next_signalled(&mut self) -> Option<(usize, Vec<u8>)> {
        let (db, key) = self.signalled.pop_front()?;
        if let Some(waiters) = self.on_keys.get_mut(db, &key) {
            waiters.signalled = false;
        }
        Some((db, key))
    }

    /// The first waiter with this ticket or a later one, if any could care for the key as it is.
    pub fn next_waiter(
        &self,
        db: usize,
        key: &[u8],
        exists: bool,
        from_ticket: u64,
    ) -> Option<(u64, ClientId)> {
        let waiters = self
            .on_keys
            .get(db, key)
            .filter(|waiters| exists || waiters.even_if_gone > 0)?;
        let (&ticket, &id) = waiters.by_ticket.range(from_ticket..).next()?;
        Some((ticket, id))
    }

    /// The uptime at which the next wait times out.
    #[inline]
    pub fn next_timeout(&self) -> Option<Duration> {
        self.timeouts.next_due()
    }

    pub fn next_timed_out(&mut self, uptime: Duration) -> Option<ClientId> {
        self.timeouts.pop_due(uptime)
    }

    /// The uptime at which a command asked to be run again.
    #[inline]
    pub fn next_retry(&self) -> Option<Duration> {
        self.retries.next_due()
    }

    /// Returns whether any were due.
    #[inline]
    pub fn signal_due_retries(&mut self, uptime: Duration, clients: &Clients) -> bool {
        let mut any = false;
        while let Some(id) = self.retries.pop_due(uptime) {
            if let Some(Wait::Keys(wait)) =
                clients[id].blocked.as_ref().map(|blocked| &blocked.wait)
            {
                wait.keys
                    .iter()
                    .for_each(|key| self.signal(clients[id].db, key));
                any = true;
            }
        }
        any
    }

    /// `deadline` is an uptime. A client that is blocked already keeps its place and its deadline.
    pub fn block(
        &mut self,
        client: &mut Client,
        command: &'static Spec,
        args: Args,
        mut wait: Wait,
        deadline: Option<Duration>,
    ) {
        let retry_timer = match &wait {
            Wait::Keys(wait) => wait.retry_at.map(|at| self.retries.schedule(at, client.id)),
            _ => None,
        };
        if let Some(blocked) = &mut client.blocked {
            let replaced = std::mem::replace(&mut blocked.retry_timer, retry_timer);
            replaced.and_then(|timer| self.retries.cancel(timer));
            return;
        }
        self.tickets += 1;
        let (ticket, mut retry) = (self.tickets, None);
        if let Wait::Keys(wait) = &mut wait {
            retry = wait.retry.take();
            for key in &wait.keys {
                let waiters = self.on_keys.get_or_default(client.db, key);
                let new = waiters.by_ticket.insert(ticket, client.id).is_none();
                waiters.even_if_gone += usize::from(new && wait.even_if_gone);
            }
        } else {
            self.progress_seen.take_if(|_| self.on_server.is_empty());
            self.on_server.insert(client.id);
        }
        client.blocked = Some(Box::new(Blocked {
            wait,
            command,
            args: retry.unwrap_or_else(|| OwnedArgs::new(args)),
            ticket,
            timer: deadline.map(|deadline| self.timeouts.schedule(deadline, client.id)),
            retry_timer,
            silent: client.reply_mode != ReplyMode::On,
        }));
    }

    /// Ends a wait without a reply, and lets the client's further requests run.
    pub fn unblock(
        &mut self,
        id: ClientId,
        clients: &mut Clients,
        env: &Env,
    ) -> Option<Box<Blocked>> {
        let blocked = clients[id].blocked.take()?;
        if let Some(timer) = blocked.timer {
            self.timeouts.cancel(timer);
        }
        blocked
            .retry_timer
            .and_then(|timer| self.retries.cancel(timer));
        self.on_server.remove(&id);
        if let Wait::Keys(wait) = &blocked.wait {
            for key in &wait.keys {
                self.on_keys.update(clients[id].db, key, |waiters| {
                    let known = waiters.by_ticket.remove(&blocked.ticket).is_some();
                    waiters.even_if_gone -= usize::from(known && wait.even_if_gone);
                    !waiters.by_ticket.is_empty()
                });
            }
        }
        clients.resume(id, env);
        Some(blocked)
    }

    /// Ends a wait with a reply that the command itself did not write.
    pub fn answer(
        &mut self,
        id: ClientId,
        clients: &mut Clients,
        stats: &mut Stats,
        env: &Env,
        answer: impl FnOnce(&mut Reply) -> Replied,
    ) {
        if let Some(blocked) = self.unblock(id, clients, env) {
            stats.count_call(blocked.command, 0, env.config.latency_tracking);
            if !blocked.silent {
                clients.send(id, env, answer);
            }
        }
    }

    pub fn fail(
        &mut self,
        id: ClientId,
        error: Error,
        clients: &mut Clients,
        stats: &mut Stats,
        env: &Env,
    ) {
        if let Some(blocked) = &clients[id].blocked {
            let text = error.to_string();
            stats.count_failure(blocked.command);
            stats.count_error(text.as_bytes());
            self.answer(id, clients, stats, env, |reply| reply.error(text));
        }
    }
}
