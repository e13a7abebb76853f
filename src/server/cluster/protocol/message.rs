//! What nodes say to each other on the bus.

use super::{Address, NodeId};
use crate::slot::SlotSet;

/// A message's type, by its number on the bus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Ping,
    Pong,
    Meet,
    Fail,
    Publish,
    VoteRequest,
    Vote,
    Update,
    StartFailover,
    Module,
    PublishToShard,
}

impl Kind {
    /// With the names that CLUSTER INFO gives them.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::StartFailover, "mfstart"),
        (Self::Module, "module"),
        (Self::PublishToShard, "publishshard"),
    ];
}

/// The bits that describe a node, in a header and in gossip.
pub mod flag {
    pub const PRIMARY: u16 = 1;
    pub const REPLICA: u16 = 1 << 1;
    pub const SUSPECTED: u16 = 1 << 2;
    pub const FAILED: u16 = 1 << 3;
    pub const MYSELF: u16 = 1 << 4;
    pub const NO_ADDRESS: u16 = 1 << 6;
    pub const WANTS_REPLICAS: u16 = 1 << 8;
    pub const NO_FAILOVER: u16 = 1 << 9;
    /// The abilities that every Valkey since 8.0 announces, and no Redis.
    pub const OF_VALKEY: u16 = 0b11111 << 11;
}

/// The bits that describe a message.
pub mod mark {
    /// The primary has paused writes for a manual failover, so its offset is final.
    pub const PAUSED: u8 = 1;
    /// Asks for a vote although the primary has not failed.
    pub const FORCED: u8 = 1 << 1;
    pub const READS_EXTENSIONS: u8 = 1 << 2;
}

/// What every message says of its sender.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    pub kind: Kind,
    pub sender: NodeId,
    pub current_epoch: u64,
    /// These two are its primary's, if it has one.
    pub config_epoch: u64,
    pub slots: SlotSet,
    pub primary: Option<NodeId>,
    pub offset: u64,
    /// With an IP only if one is announced.
    pub address: Address,
    pub flags: u16,
    pub marks: u8,
    pub cluster_is_down: bool,
}

/// What the sender knows of a third node.
#[derive(Clone, Debug, PartialEq)]
pub struct Gossip {
    pub id: NodeId,
    /// Unix times, or 0.
    pub ping_sent_seconds: u32,
    pub pong_received_seconds: u32,
    pub address: Address,
    pub flags: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Extension {
    Hostname(String),
    Name(String),
    /// With the seconds for which it must stay out.
    Forgotten(NodeId, u64),
    Shard(NodeId),
    /// These two share a number: the first is Redis's, the second Valkey's.
    Secret([u8; NodeId::BYTES]),
    ClientIp(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body<'a> {
    Empty,
    Heartbeat(Vec<Gossip>, Vec<Extension>),
    Failed(NodeId),
    Published {
        channel: &'a [u8],
        message: &'a [u8],
    },
    /// A node's claim, for one whose view is out of date.
    Claim(NodeId, u64, Box<SlotSet>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Message<'a> {
    pub header: Header,
    pub body: Body<'a>,
}
