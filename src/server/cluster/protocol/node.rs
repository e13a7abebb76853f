//! One node of the cluster, as this one sees it.

use std::fmt;

use rand::{Rng, RngExt};

use super::{LinkId, Ms};
use crate::slot::SlotSet;

/// The name of a node or of a shard: 40 digits and lower-case letters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId([u8; Self::BYTES]);

impl NodeId {
    pub const BYTES: usize = 40;

    pub fn parse(text: &[u8]) -> Option<Self> {
        let fits = |byte: &u8| byte.is_ascii_digit() || byte.is_ascii_lowercase();
        text.try_into()
            .ok()
            .filter(|_| text.iter().all(fits))
            .map(Self)
    }

    pub fn random(random: &mut impl Rng) -> Self {
        Self(std::array::from_fn(|_| {
            b"0123456789abcdef"[random.random_range(0..16)]
        }))
    }

    pub fn as_bytes(&self) -> &[u8; Self::BYTES] {
        &self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&String::from_utf8_lossy(&self.0))
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Address {
    /// Or an announced host name. Empty while it is unknown.
    pub ip: String,
    pub port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Address {
    pub fn client_port(&self, over_tls: bool) -> u16 {
        if over_tls { self.tls_port } else { self.port }
    }

    /// Exchanges the two client ports. On the bus, the one of the bus's own kind comes first.
    pub(super) fn swapped_if(mut self, swap: bool) -> Self {
        if swap {
            (self.port, self.tls_port) = (self.tls_port, self.port);
        }
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Primary,
    /// Gossip says that a node is a replica without saying whose.
    Replica(Option<NodeId>),
    /// It has not answered yet, and goes by a made-up id. `meets`: it is asked to add this node too.
    Handshake {
        since: Ms,
        meets: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    Up,
    /// PFAIL: this node has not heard from it for the node timeout.
    Suspected,
    /// FAIL, since then: most voters agree.
    Failed(Ms),
}

/// Which extensions of a heartbeat a node understands, and what their numbers mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    /// None, as far as is known.
    Plain,
    Redis,
    Valkey,
}

pub struct Node {
    pub id: NodeId,
    pub shard: NodeId,
    pub role: Role,
    pub health: Health,
    /// The version of its claim to its slots.
    pub config_epoch: u64,
    pub address: Address,
    pub hostname: String,
    pub name: String,
    /// Valkey's address for clients, if it differs from that for nodes.
    pub client_ip: String,
    /// How far it is in its shard's replication stream.
    pub offset: u64,
    pub(super) never_fails_over: bool,
    /// A replica may move to it when it has none that works.
    pub(super) wants_replicas: bool,
    pub(super) dialect: Dialect,
    /// [`super::Topology`] keeps these two.
    pub(super) slots: SlotSet,
    pub(super) slot_count: usize,

    pub(super) outbound: Option<LinkId>,
    pub(super) inbound: Option<LinkId>,
    /// Of the oldest ping that is unanswered.
    pub(super) ping_sent: Option<Ms>,
    pub(super) pong_received: Option<Ms>,
    pub(super) last_heard: Ms,
    /// The primaries that cannot reach it, and when each last said so.
    pub(super) reports: Vec<(NodeId, Ms)>,
    /// When this node last voted for a replica of it.
    pub(super) replaced_at: Option<Ms>,
    pub(super) orphaned_since: Option<Ms>,
}

impl Node {
    pub(super) fn new(id: NodeId, shard: NodeId, role: Role, address: Address) -> Self {
        Self {
            id,
            shard,
            role,
            health: Health::Up,
            config_epoch: 0,
            address,
            hostname: String::new(),
            name: String::new(),
            client_ip: String::new(),
            offset: 0,
            never_fails_over: false,
            wants_replicas: false,
            dialect: Dialect::Plain,
            slots: SlotSet::default(),
            slot_count: 0,
            outbound: None,
            inbound: None,
            ping_sent: None,
            pong_received: None,
            last_heard: 0,
            reports: Vec::new(),
            replaced_at: None,
            orphaned_since: None,
        }
    }

    #[inline]
    pub fn slots(&self) -> &SlotSet {
        &self.slots
    }

    pub fn is_primary(&self) -> bool {
        self.role == Role::Primary
    }

    pub fn is_replica(&self) -> bool {
        matches!(self.role, Role::Replica(_))
    }

    pub fn is_in_handshake(&self) -> bool {
        matches!(self.role, Role::Handshake { .. })
    }

    pub fn primary(&self) -> Option<NodeId> {
        match self.role {
            Role::Replica(primary) => primary,
            _ => None,
        }
    }

    /// Only primaries with slots count towards a majority.
    pub fn is_voter(&self) -> bool {
        self.is_primary() && self.slot_count > 0
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.health, Health::Failed(_))
    }

    pub fn ip_for_clients(&self) -> &str {
        if self.client_ip.is_empty() {
            &self.address.ip
        } else {
            &self.client_ip
        }
    }

    pub(super) fn has_address(&self) -> bool {
        !self.address.ip.is_empty()
    }
}

/// As the log names it.
impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} ({})", self.id, self.name)
    }
}
