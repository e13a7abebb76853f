//! One attempt to import slots: the target's side.
//!
//! The snapshot is applied as it comes, while the writes that follow it wait in memory. Both are commands, which a
//! job runs through a client without a socket, so the AOF and the replicas get them like any others.
//!
//! The source drops its keys once it hears of the takeover. So that waits for this node's disk and replicas.

use std::net::SocketAddr;
use std::time::Duration;

use log::{info, warn};

use super::Parts;
use super::channel::Channel;
use super::task::{Failpoint, Line, Operation, State, Task};

use crate::server::clients::{ClientId, Clients, Role};
use crate::server::env::Env;
use crate::server::propagation::Mark;
use crate::sys::process;

/// The snapshot is not read further ahead than this.
const READ_AHEAD_BYTES: usize = 512 << 10;
const ACK_PERIOD: Duration = Duration::from_millis(100);

/// A slower disk or replica is not waited for.
const MAX_SETTLING: Duration = Duration::from_secs(1);
/// `key-load-delay` is for each this many bytes of the writes that waited.
const DELAYED_BYTES: u64 = 16 << 10;

/// Commands that the job is running, and how far it is.
#[derive(Default)]
pub struct Commands {
    pub bytes: Vec<u8>,
    pub start: usize,
    /// What is left of them is not a whole command.
    pub needs_more: bool,
}

pub struct Import {
    pub(super) address: SocketAddr,
    pub(super) main: Channel,
    pub(super) snapshot: Option<Channel>,
    /// It is no failure unless the commands that came before lack the snapshot's end.
    snapshot_closed: Option<String>,
    client: ClientId,
    commands: Commands,
    /// The source has said that all is sent, of the snapshot or of the writes.
    has_ended: bool,
    /// Offsets in the writes: all that waited for the snapshot, those applied, and those acknowledged.
    accumulated: u64,
    applied: u64,
    acknowledged: Option<u64>,
    /// Uptimes: before which the next step is not taken, and after which the next acknowledgement is due anyway.
    pub(super) rests_until: Duration,
    ack_due: Duration,
    /// What the disk and the replicas must have, and the uptime at which they are given up on.
    settling: (Mark, Duration),
    is_full: bool,
    has_more_to_read: bool,
}

impl Import {
    pub(super) fn begin(address: SocketAddr, parts: &mut Parts) -> Result<Self, String> {
        let (clients, env) = (&mut *parts.source.audience.clients, parts.env);
        Ok(Self {
            address,
            main: Channel::open(
                Line::Main,
                address,
                parts.cluster.protocol().secret(),
                clients,
                env,
            )?,
            snapshot: None,
            snapshot_closed: None,
            client: clients.add(Role::SlotSource, None, env.clock.uptime()),
            commands: Commands {
                needs_more: true,
                ..Commands::default()
            },
            has_ended: false,
            accumulated: 0,
            applied: 0,
            acknowledged: None,
            rests_until: Duration::ZERO,
            ack_due: Duration::ZERO,
            settling: Default::default(),
            is_full: false,
            has_more_to_read: false,
        })
    }

    pub(super) fn close(self, clients: &mut Clients, env: &Env) {
        self.snapshot
            .into_iter()
            .chain([self.main])
            .for_each(|channel| channel.close(env));
        if clients.get(self.client).is_some() {
            clients.close(self.client);
        }
    }

    pub fn client(&self) -> ClientId {
        self.client
    }

    pub(super) fn buffered_bytes(&self) -> usize {
        self.main.waiting_bytes()
    }

    pub(super) fn has_more_to_read(&self) -> bool {
        self.has_more_to_read
    }

    /// Takes the task one step on, if it can go. Returns whether the slots are now to be claimed.
    pub(super) fn step(
        &mut self,
        task: &mut Task,
        failpoint: Option<Failpoint>,
        parts: &mut Parts,
    ) -> Result<bool, String> {
        let env = parts.env;
        self.has_more_to_read = false;
        match task.state {
            State::InitRdbChannel => self.greet_for_snapshot(task, env)?,
            State::AccumulateBuffer => self.take_snapshot(task, parts)?,
            State::ReadyToStream => {
                self.receive_writes(env)?;
                if self.has_settled(parts)? {
                    self.accumulated = self.main.waiting_bytes() as u64;
                    info!(
                        "Starting to stream accumulated buffer for the import task ({} bytes)",
                        self.accumulated
                    );
                    // An acknowledgement may start the handoff, which is shorter if these are applied first.
                    (task.state, self.ack_due) =
                        (State::StreamingBuffer, env.clock.uptime() + ACK_PERIOD);
                    if env.debug.stops_before_streaming {
                        process::stop_self();
                    }
                }
            }
            State::StreamingBuffer | State::WaitStreamEof => self.take_writes(task, parts)?,
            State::Takeover => {
                // A source that has hung up may be taking writes again.
                self.main.receive(env.clock.uptime())?;
                let is_held =
                    failpoint == Some(Failpoint(Operation::Import, Line::Main, State::Takeover));
                return Ok(self.has_settled(parts)? && !is_held);
            }
            _ => self.greet(task, parts)?,
        }
        Ok(false)
    }

    fn take_snapshot(&mut self, task: &mut Task, parts: &mut Parts) -> Result<(), String> {
        let env = parts.env;
        if std::mem::take(&mut self.has_ended) {
            info!("RDB channel snapshot transfer completed for the import task.");
            self.snapshot
                .take()
                .into_iter()
                .for_each(|channel| channel.close(env));
            self.commands = Commands {
                needs_more: true,
                ..Commands::default()
            };
            (task.state, task.snapshot_state) = (State::ReadyToStream, State::Completed);
            self.begin_settling(parts);
            return Ok(());
        }
        self.receive_writes(env)?;
        let Some(snapshot) = self
            .snapshot
            .as_mut()
            .filter(|snapshot| snapshot.waiting_bytes() < READ_AHEAD_BYTES)
        else {
            return Ok(());
        };
        if self.snapshot_closed.is_none() {
            match snapshot.receive(env.clock.uptime()) {
                Ok(came) => self.has_more_to_read |= came,
                Err(failure) => self.snapshot_closed = Some(failure),
            }
        }
        if self.commands.needs_more && snapshot.waiting_bytes() == 0 {
            self.snapshot_closed
                .take()
                .map_or(snapshot.check_timeout(env), Err)?;
        }
        Ok(())
    }

    /// Beyond the limit, they wait on the source.
    fn receive_writes(&mut self, env: &Env) -> Result<(), String> {
        let limits = [
            env.config.replica_full_sync_buffer_limit,
            env.config.client_output_buffer_limit.replica.hard,
        ];
        let limit = limits
            .into_iter()
            .find(|&limit| limit > 0)
            .unwrap_or(u64::MAX);
        let was_full =
            std::mem::replace(&mut self.is_full, self.main.waiting_bytes() as u64 >= limit);
        if !self.is_full {
            self.has_more_to_read |= self.main.receive(env.clock.uptime())?;
        } else if !was_full && self.applied == 0 {
            warn!(
                "Slots sync buffer limit has been reached ({limit} bytes). Further writes wait on the source node."
            );
        }
        Ok(())
    }

    fn take_writes(&mut self, task: &mut Task, parts: &mut Parts) -> Result<(), String> {
        let (env, uptime) = (parts.env, parts.env.clock.uptime());
        if self.has_ended && task.state == State::WaitStreamEof {
            info!("{task} is ready to takeover slots: {}", task.slots);
            task.state = State::Takeover;
            self.begin_settling(parts);
            return Ok(());
        }
        self.receive_writes(env)?;
        let is_idle = self.commands.needs_more && self.main.waiting_bytes() == 0;
        if task.state == State::StreamingBuffer
            && (self.applied >= self.accumulated || is_idle || self.has_ended)
        {
            info!(
                "Successfully streamed accumulated buffer for the import task, applied offset: {}",
                self.applied
            );
            (task.state, self.acknowledged) = (State::WaitStreamEof, None);
            self.main.restart_timeout(uptime);
            return Ok(());
        }
        let is_news = task.state == State::WaitStreamEof && self.acknowledged != Some(self.applied);
        if self.main.send()? && (is_news || uptime >= self.ack_due) {
            self.main.say(&[
                b"ACK",
                task.state.name().as_bytes(),
                self.applied.to_string().as_bytes(),
            ]);
            (self.acknowledged, self.ack_due) = (Some(self.applied), uptime + ACK_PERIOD);
            self.main.send()?;
        }
        if is_idle {
            self.main.check_timeout(env)
        } else {
            Ok(())
        }
    }

    fn begin_settling(&mut self, parts: &mut Parts) {
        let audience = &mut parts.source.audience;
        self.settling = (
            audience.stream.mark(),
            audience.env.clock.uptime() + MAX_SETTLING,
        );
        parts
            .durability
            .aof_mut()
            .sync_soon(audience.stream, audience.env);
        parts
            .replication
            .ask_for_acks(audience.clients, audience.stream, audience.env);
    }

    fn has_settled(&self, parts: &mut Parts) -> Result<bool, String> {
        let ((mark, give_up_at), env) = (self.settling, parts.env);
        parts
            .durability
            .check_disk(env)
            .map_err(|error| error.to_string())?;
        if parts.cluster.saving_fails {
            return Err("The cluster configuration file cannot be written".to_owned());
        }
        let is_on_disk = parts.durability.aof_mut().has_synced(mark, env);
        let is_replicated = parts
            .replication
            .acks()
            .all(|(offset, _)| offset >= mark.replication);
        Ok((is_on_disk && is_replicated) || env.clock.uptime() >= give_up_at)
    }

    /// SNAPSHOT-EOF or STREAM-EOF. Returns whether it came on the right channel.
    pub(super) fn hear_of_end(&mut self, line: Line) -> bool {
        self.has_ended = (line == Line::Snapshot) == self.snapshot.is_some();
        self.has_ended
    }

    /// How long it is until the job can go on.
    pub(super) fn time_to_work(&self, state: State, clients: &Clients, env: &Env) -> Duration {
        let channel = match state {
            State::AccumulateBuffer => self.snapshot.as_ref(),
            State::StreamingBuffer | State::WaitStreamEof => Some(&self.main),
            _ => None,
        };
        let has_commands =
            channel.is_some_and(|channel| !self.commands.needs_more || channel.waiting_bytes() > 0);
        let may_run = clients
            .get(self.client)
            .is_some_and(|client| !client.is_waiting() && !client.is_closing());
        match has_commands && may_run && !self.has_ended {
            true => self.rests_until.saturating_sub(env.clock.uptime()),
            false => Duration::MAX,
        }
    }

    /// For the job, which gives them back.
    pub(super) fn lend_commands(&mut self) -> Commands {
        let mut commands = std::mem::take(&mut self.commands);
        if commands.needs_more {
            commands.bytes.drain(..std::mem::take(&mut commands.start));
            self.snapshot
                .as_mut()
                .unwrap_or(&mut self.main)
                .give(&mut commands.bytes);
        }
        commands
    }

    pub(super) fn take_back(&mut self, commands: Commands, used: usize, state: State, env: &Env) {
        self.commands = commands;
        self.applied += if self.snapshot.is_none() {
            used as u64
        } else {
            0
        };
        if let (State::StreamingBuffer, Ok(delay_us @ 1..)) =
            (state, u64::try_from(env.config.key_load_delay))
        {
            self.rests_until = env.clock.uptime()
                + Duration::from_micros(delay_us.saturating_mul(used as u64) / DELAYED_BYTES);
        }
    }
}
