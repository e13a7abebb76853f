//! One attempt to give slots away: the source's side.
//!
//! The snapshot job writes the slots as they were at one moment, and a tap on the replicas' stream has every write
//! since. Once the target is close behind, writes to the slots are held, and the end of the stream is marked.

use std::io;
use std::net::Shutdown;
use std::time::Duration;

use log::info;
use socket2::{SockRef, Socket};

use super::Parts;
use super::task::{Failpoint, Line, Operation, State, Task};
use crate::resp::{Parsed, RequestLimits, parse_request, write_command};
use crate::server::clients::{ClientId, Clients, Lifecycle};
use crate::server::durability::{Job, JobId};
use crate::server::env::Env;
use crate::server::spec::Args;
use crate::slot::SlotSet;
use crate::sys::cause;

const KEEPALIVE_PERIOD: Duration = Duration::from_secs(1);

/// Tells how many keys of an effect are in these slots, and how many it has.
pub type KeysIn<'a> = &'a dyn Fn(Args, &SlotSet) -> (usize, usize);

pub struct Export {
    main: ClientId,
    /// Until the job takes its connection. The copy of that socket is to cut the job off with.
    snapshot: Option<ClientId>,
    job: Option<(JobId, Socket)>,
    /// Offsets in the writes.
    sent: u64,
    acknowledged: Option<u64>,
    /// Uptimes: of the last progress, of the snapshot's moment, and of the target's applying all that waited for that.
    last_progress: Duration,
    began: Duration,
    caught_up: Option<Duration>,
}

fn is_open(id: ClientId, clients: &Clients) -> bool {
    clients
        .get(id)
        .is_some_and(|client| client.lifecycle == Lifecycle::Open)
}

/// Starts the snapshot job on the client's connection. Returns a copy of its socket.
fn hand_to_job(id: ClientId, slots: &SlotSet, parts: &mut Parts) -> io::Result<Socket> {
    let (clients, env) = (&mut *parts.source.audience.clients, parts.env);
    let connection = clients[id]
        .connection
        .take()
        .ok_or(io::ErrorKind::NotConnected)?;
    connection.deregister(&env.registry);
    clients.close(id);
    let socket = SockRef::from(&connection).try_clone()?;
    socket.set_nonblocking(false)?;
    socket.set_write_timeout(Some(Duration::from_secs(env.config.repl_timeout)))?;
    parts
        .durability
        .start_slot_move(connection, slots, &mut parts.source)?;
    Ok(socket)
}

impl Export {
    pub(super) fn new(main: ClientId, env: &Env) -> Self {
        Self {
            main,
            snapshot: None,
            job: None,
            sent: 0,
            acknowledged: None,
            last_progress: env.clock.uptime(),
            began: Duration::ZERO,
            caught_up: None,
        }
    }

    pub(super) fn close(self, parts: &mut Parts) {
        let audience = &mut parts.source.audience;
        if let Some((job, socket)) = self.job {
            _ = socket.shutdown(Shutdown::Both);
            if parts.durability.job_id() == Some(job) {
                parts
                    .durability
                    .cancel(Job::SlotMove, audience.stream, audience.env);
            }
        }
        audience.stream.tap(false);
        for id in self.snapshot.into_iter().chain([self.main]) {
            if audience.clients.get(id).is_some() {
                audience.clients.close(id);
            }
        }
    }

    pub(super) fn buffered_bytes(&self, clients: &Clients) -> usize {
        clients
            .get(self.main)
            .map_or(0, |client| client.output.heap_bytes())
    }

    pub(super) fn attach_snapshot_channel(&mut self, id: ClientId) {
        self.snapshot = Some(id);
    }

    pub(super) fn hear_ack(&mut self, from: ClientId, state: State, offset: u64, env: &Env) {
        if from == self.main {
            (self.acknowledged, self.last_progress) =
                (self.acknowledged.max(Some(offset)), env.clock.uptime());
            if state == State::WaitStreamEof {
                self.caught_up.get_or_insert(env.clock.uptime());
            }
        }
    }

    /// Takes the task one step on, if it can go. In the state `Handoff`, writes to the slots must be held.
    pub(super) fn step(
        &mut self,
        task: &mut Task,
        failpoint: Option<Failpoint>,
        keys_in: KeysIn,
        parts: &mut Parts,
    ) -> Result<(), String> {
        let env = parts.env;

        // The target hangs up when it takes over, and the bus tells of that.
        if task.state != State::StreamEof && !is_open(self.main, parts.source.audience.clients) {
            return Err(Line::Main.failure("Connection is closed"));
        }
        self.forward_writes(&task.slots, keys_in, parts)?;
        let is_silent =
            (env.clock.uptime() - self.last_progress).as_secs() > env.config.repl_timeout;
        match task.state {
            State::WaitRdbChannel | State::SendStream if is_silent => {
                return Err(Line::Main.failure("Connection timeout"));
            }
            State::WaitBgsaveStart => self.start_snapshot(task, parts)?,
            State::SendBulkAndStream
                if self.job.as_ref().map(|job| job.0) != parts.durability.job_id() =>
            {
                if !parts.durability.slots_were_sent() {
                    return Err(Line::Snapshot.failure("Failed to send slots snapshot"));
                }
                (self.job, self.last_progress) = (None, env.clock.uptime());
                (task.state, task.snapshot_state) = (State::SendStream, State::Completed);
            }
            State::SendStream => {
                let is_held = failpoint
                    == Some(Failpoint(
                        Operation::Migrate,
                        Line::Main,
                        State::HandoffPrep,
                    ));
                let lag = self
                    .acknowledged
                    .map(|offset| self.sent.saturating_sub(offset));
                if lag.is_some_and(|lag| {
                    lag <= env.config.cluster_slot_migration_handoff_max_lag_bytes
                }) && !is_held
                {
                    info!("{task} preparing to handoff for slots: {}", task.slots);
                    task.state = State::Handoff;
                } else if self.will_not_catch_up(env) {
                    return Err("Sync buffer drain timeout".to_owned());
                }
            }
            State::Handoff => {
                let (mut end, audience) = (Vec::new(), &mut parts.source.audience);
                write_command(&mut end, &[b"CLUSTER", b"SYNCSLOTS", b"STREAM-EOF"]);
                audience
                    .clients
                    .send(self.main, env, |reply| reply.raw(&end));
                audience.stream.tap(false);
                task.state = State::StreamEof;
            }
            _ => {}
        }
        Ok(())
    }

    /// It gets twice as long as it took for the snapshot and all that waited for that, and at least the setting.
    fn will_not_catch_up(&self, env: &Env) -> bool {
        let least =
            Duration::from_millis(env.config.cluster_slot_migration_sync_buffer_drain_timeout);
        self.caught_up.is_some_and(|at| {
            env.clock.uptime() - at > least.max(2 * at.saturating_sub(self.began))
        })
    }

    fn start_snapshot(&mut self, task: &mut Task, parts: &mut Parts) -> Result<(), String> {
        let (clients, env) = (&mut *parts.source.audience.clients, parts.env);
        let uptime = env.clock.uptime();
        let snapshot = self.snapshot.filter(|&id| is_open(id, clients));
        let snapshot = snapshot.ok_or_else(|| Line::Snapshot.failure("Connection is closed"))?;
        if parts.durability.job().is_some()
            || parts.source.keyspace.is_capturing()
            || parts.source.keyspace.needs_sweep()
        {
            if uptime - self.last_progress >= KEEPALIVE_PERIOD {
                self.last_progress = uptime;
                clients.send(snapshot, env, |reply| reply.raw(b"\n"));
            }
            return Ok(());
        }
        let socket = hand_to_job(snapshot, &task.slots, parts).map_err(|error| {
            Line::Snapshot.failure(format_args!(
                "Failed to start the snapshot: {}",
                cause(&error)
            ))
        })?;
        parts.source.audience.stream.tap(true);
        (self.job, self.began) = (parts.durability.job_id().zip(Some(socket)), uptime);
        (task.state, task.snapshot_state) = (State::SendBulkAndStream, State::RdbChannelTransfer);
        Ok(())
    }

    /// Sends the effects on keys of the slots. MULTI and EXEC are left out, since nobody reads the target yet.
    fn forward_writes(
        &mut self,
        slots: &SlotSet,
        keys_in: KeysIn,
        parts: &mut Parts,
    ) -> Result<(), String> {
        let audience = &mut parts.source.audience;
        let tapped = audience.stream.take_tapped();
        let limits = RequestLimits {
            max_bulk_bytes: u64::MAX,
            authenticated: true,
        };
        let (mut rest, mut args, mut wanted) = (&tapped[..], Vec::new(), Vec::new());
        while !rest.is_empty() {
            args.clear();
            let Ok(Parsed::Request(len)) =
                parse_request(rest, Default::default(), limits, &mut args)
            else {
                return Err("A write cannot be read back from the stream".to_owned());
            };
            match keys_in(&args, slots) {
                (0, _) => {}
                (moving, all) if moving == all => wanted.extend_from_slice(&rest[..len]),
                _ => return Err("A write has keys both inside and outside the slots".to_owned()),
            }
            rest = &rest[len..];
        }
        if !wanted.is_empty() {
            self.sent += wanted.len() as u64;
            audience
                .clients
                .send(self.main, audience.env, |reply| reply.raw(&wanted));
        }
        Ok(())
    }
}
