//! What a target says on its two channels before the data flows, and what it makes of the replies.

use std::time::Duration;

use log::info;

use super::Parts;
use super::channel::Channel;
use super::import::Import;
use super::task::{Line, State, Task};
use crate::error::echo;
use crate::server::env::Env;

const NOT_READY_DELAY: Duration = Duration::from_secs(1);

impl Import {
    pub(super) fn greet(&mut self, task: &mut Task, parts: &mut Parts) -> Result<(), String> {
        let (main, env) = (&mut self.main, parts.env);
        let uptime = env.clock.uptime();
        main.check_timeout(env)?;
        task.state = match (task.state, &main.reply_if(task.state, uptime)?[..]) {
            (State::Connecting, _) if main.send()? => State::AuthReply,
            (State::SendSyncslots, _) if uptime >= self.rests_until => {
                let ends = task
                    .slots
                    .ranges()
                    .flat_map(|(first, last)| [first.to_string(), last.to_string()]);
                let words: Vec<_> = ["SYNC".to_owned(), task.id.clone()]
                    .into_iter()
                    .chain(ends)
                    .collect();
                main.say(&words.iter().map(String::as_bytes).collect::<Vec<_>>());
                State::SyncslotsReply
            }
            (state, []) => state,
            (State::AuthReply, b"+OK") => {
                main.say(&[b"CONF", b"NODE-ID", task.target.to_string().as_bytes()]);
                State::HandshakeReply
            }
            (State::HandshakeReply, b"+OK") => State::SendSyncslots,
            (State::SyncslotsReply, reply) if reply.starts_with(b"-NOTREADY") => {
                info!("Source node replied to SYNCSLOTS SYNC with -NOTREADY, will retry later...");
                self.rests_until = uptime + NOT_READY_DELAY;
                State::SendSyncslots
            }
            (State::SyncslotsReply, reply) if reply.starts_with(b"+RDBCHANNELSYNCSLOTS") => {
                let (secret, clients) = (
                    parts.cluster.protocol().secret(),
                    &*parts.source.audience.clients,
                );
                self.snapshot = Some(Channel::open(
                    Line::Snapshot,
                    self.address,
                    secret,
                    clients,
                    env,
                )?);
                task.snapshot_state = State::Connecting;
                State::InitRdbChannel
            }
            (_, reply) => return Err(refusal(Line::Main, reply)),
        };
        Ok(())
    }

    pub(super) fn greet_for_snapshot(&mut self, task: &mut Task, env: &Env) -> Result<(), String> {
        let Some(snapshot) = &mut self.snapshot else {
            return Ok(());
        };
        snapshot.check_timeout(env)?;
        task.snapshot_state = match (
            task.snapshot_state,
            &snapshot.reply_if(task.snapshot_state, env.clock.uptime())?[..],
        ) {
            (State::Connecting, _) if snapshot.send()? => State::AuthReply,
            (state, []) => state,
            (State::AuthReply, b"+OK") => {
                snapshot.say(&[b"RDBCHANNEL", task.id.as_bytes()]);
                State::RdbChannelReply
            }
            (State::RdbChannelReply, reply) if reply.starts_with(b"+SLOTSSNAPSHOT") => {
                task.state = State::AccumulateBuffer;
                State::RdbChannelTransfer
            }
            (_, reply) => return Err(refusal(Line::Snapshot, reply)),
        };
        Ok(())
    }
}

impl Channel {
    /// Empty unless the state is one that waits for a reply, and that has come.
    fn reply_if(&mut self, state: State, uptime: Duration) -> Result<Vec<u8>, String> {
        match state {
            State::Connecting | State::SendSyncslots => Ok(Vec::new()),
            _ => self.reply(uptime).map(Option::unwrap_or_default),
        }
    }
}

fn refusal(line: Line, reply: &[u8]) -> String {
    line.failure(format_args!(
        "Error reply from the source node: {}",
        echo(reply)
    ))
}
