//! The record of one migration, as CLUSTER MIGRATION STATUS shows it and replicas are told it.

use std::fmt;
use std::time::Duration;

use crate::resp::{Replied, Reply};
use crate::server::cluster::protocol::NodeId;
use crate::slot::{HashSlot, SlotSet};
use crate::sys::UnixMs;

macro_rules! states {
    ($($state:ident = $name:literal,)+) => {
        /// Of a task, or of its snapshot's channel.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum State {
            $($state,)+
        }

        impl State {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$state => $name,)+
                }
            }

            pub fn named(name: &[u8]) -> Option<Self> {
                [$(Self::$state,)+].into_iter().find(|state| name.eq_ignore_ascii_case(state.name().as_bytes()))
            }
        }
    };
}

states! {
    NotBegun = "none",
    Canceled = "canceled",
    Failed = "failed",
    Completed = "completed",
    // The target's, in order.
    Connecting = "connecting",
    AuthReply = "auth-reply",
    HandshakeReply = "handshake-reply",
    SendSyncslots = "send-syncslots",
    SyncslotsReply = "syncslots-reply",
    InitRdbChannel = "init-rdbchannel",
    RdbChannelReply = "rdbchannel-reply",
    RdbChannelTransfer = "rdbchannel-transfer",
    AccumulateBuffer = "accumulate-buffer",
    ReadyToStream = "ready-to-stream",
    StreamingBuffer = "streaming-buffer",
    WaitStreamEof = "wait-stream-eof",
    Takeover = "takeover",
    // The source's.
    WaitRdbChannel = "wait-rdbchannel",
    WaitBgsaveStart = "wait-bgsave-start",
    SendBulkAndStream = "send-bulk-and-stream",
    SendStream = "send-stream",
    HandoffPrep = "handoff-prep",
    Handoff = "handoff",
    StreamEof = "stream-eof",
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Import,
    Migrate,
}

impl Operation {
    fn name(self) -> &'static str {
        if self == Self::Import {
            "import"
        } else {
            "migrate"
        }
    }
}

pub struct Task {
    pub(super) id: String,
    pub(super) operation: Operation,
    pub(super) slots: SlotSet,
    pub(super) source: NodeId,
    pub(super) target: NodeId,
    pub(super) state: State,
    pub(super) snapshot_state: State,
    pub(super) last_error: String,
    pub(super) retries: u64,
    created: UnixMs,
    pub(super) started: Option<UnixMs>,
    pub(super) ended: Option<UnixMs>,
    pub(super) write_pause: Duration,
}

impl Task {
    pub(super) fn new(
        id: String,
        operation: Operation,
        slots: SlotSet,
        (source, target): (NodeId, NodeId),
        now: UnixMs,
    ) -> Self {
        Self {
            id,
            operation,
            slots,
            source,
            target,
            state: State::NotBegun,
            snapshot_state: State::NotBegun,
            last_error: String::new(),
            retries: 0,
            created: now,
            started: None,
            ended: None,
            write_pause: Duration::ZERO,
        }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn write_status(&self, reply: &mut Reply) -> Replied {
        let texts = [
            ("id", &*self.id),
            ("slots", &self.slots.to_string()),
            ("source", &self.source.to_string()),
            ("dest", &self.target.to_string()),
            ("operation", self.operation.name()),
            ("state", self.state.name()),
            ("last_error", &self.last_error),
        ];
        let numbers = [
            ("retries", self.retries as i64),
            ("create_time", self.created.0),
            ("start_time", self.started.map_or(-1, |time| time.0)),
            ("end_time", self.ended.map_or(-1, |time| time.0)),
            ("write_pause_ms", self.write_pause.as_millis() as i64),
        ];
        reply.map(texts.len() + numbers.len());
        for (name, text) in texts {
            reply.bulk(name);
            reply.bulk(text);
        }
        for (name, number) in numbers {
            reply.bulk(name);
            reply.integer(number);
        }
        Replied
    }

    /// For replicas, and for the head of a snapshot.
    pub(super) fn note(&self) -> String {
        let Self {
            id,
            source,
            target,
            slots,
            ..
        } = self;
        format!(
            "{id}:{source}:{target}:{}:{}:{slots}",
            self.operation.name(),
            self.state.name()
        )
    }
}

/// What a replica needs of its primary's [`Task::note`].
pub(super) struct Note {
    pub slots: SlotSet,
    pub has_ended: bool,
    /// Whether the keys of the slots are the primary's for good.
    pub keeps_keys: bool,
}

impl Note {
    pub fn parse(text: &str) -> Option<Self> {
        let [_, _, _, operation, state, ranges, ..] = text.split(':').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let mut slots = SlotSet::default();
        for range in ranges.split(' ') {
            let (first, last) = range.split_once('-')?;
            let [first, last] = [first, last].map(|number| HashSlot::new(number.parse().ok()?));
            slots.extend(first?.through(last?));
        }
        let (state, is_import) = (
            State::named(state.as_bytes()),
            operation == Operation::Import.name(),
        );
        let has_ended = matches!(
            state,
            Some(State::Completed | State::Failed | State::Canceled)
        );
        Some(Self {
            slots,
            has_ended,
            keeps_keys: has_ended && is_import == (state == Some(State::Completed)),
        })
    }
}

/// How the log names it.
impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let operation = if self.operation == Operation::Import {
            "Import"
        } else {
            "Migrate"
        };
        write!(f, "{operation} task {}", self.id)
    }
}

/// The two connections of a migration.
#[derive(Clone, Copy, PartialEq)]
pub enum Line {
    /// The writes that follow the snapshot, and the target's acknowledgements.
    Main,
    Snapshot,
}

impl Line {
    pub(super) fn failure(self, what: impl fmt::Display) -> String {
        format!(
            "{} channel - {what}",
            if self == Self::Main { "Main" } else { "RDB" }
        )
    }
}

/// Where `DEBUG ASM-FAILPOINT` breaks a connection, or holds a task.
#[derive(Clone, Copy, PartialEq)]
pub struct Failpoint(pub Operation, pub Line, pub State);

impl Failpoint {
    pub fn named(channel: &[u8], state: &[u8]) -> Option<Self> {
        let (operation, line) = match &channel.to_ascii_lowercase()[..] {
            b"import-main-channel" => (Operation::Import, Line::Main),
            b"import-rdb-channel" => (Operation::Import, Line::Snapshot),
            b"migrate-main-channel" => (Operation::Migrate, Line::Main),
            b"migrate-rdb-channel" => (Operation::Migrate, Line::Snapshot),
            _ => return None,
        };
        Some(Self(operation, line, State::named(state)?))
    }

    pub(super) fn check(self, task: &Task) -> Result<(), String> {
        let Self(operation, line, state) = self;
        let is_reached =
            state == task.state || (line, state) == (Line::Snapshot, task.snapshot_state);
        match operation == task.operation
            && is_reached
            && !matches!(state, State::Takeover | State::HandoffPrep)
        {
            true => Err(line.failure("Closed at a fail point")),
            false => Ok(()),
        }
    }
}
