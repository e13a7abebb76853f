//! Redis Cluster's protocol, as a state machine with no sockets, files or clock.
//!
//! Messages, ticks, an operator's commands and [`Facts`] go in. [`Action`]s for the bus and
//! [`Decision`]s for the server come out. Whoever drives it saves the [`Topology`] when that is
//! [`Unsaved::Urgently`], before any action is carried out.

mod admin;
mod claims;
mod election;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod gossip;
mod health;
mod links;
pub mod message;
mod node;
mod nodes_file;
mod receive;
#[cfg(test)]
mod tests;
mod topology;
pub mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::config::Config;
use crate::slot::SlotSet;
pub use admin::{Failover, SlotChange};

use message::Kind;
pub use node::{Address, Health, Node, NodeId, Role};
pub use nodes_file::Form;
pub use receive::Publication;
pub use topology::{Move, Topology};

/// Milliseconds on a clock that is never set.
pub type Ms = i64;

const CLOCK_JITTER_MS: Ms = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);

/// What the server knows and the protocol cannot.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub now: Ms,
    /// The Unix time at which `now` was 0.
    pub unix_origin: Ms,
    /// How far this node is in its shard's replication stream.
    pub offset: u64,
    /// On a replica. `None` if it has never had this primary's data.
    pub primary_silent_ms: Option<Ms>,
    pub writes_are_paused: bool,
}

/// The settings that the protocol goes by.
#[derive(Clone)]
pub struct Settings {
    /// With an IP only if one is announced.
    pub address: Address,
    pub over_tls: bool,
    pub replicates_over_tls: bool,
    pub hostname: String,
    pub name: String,
    pub node_timeout: Ms,
    pub ping_interval: Ms,
    pub needs_full_coverage: bool,
    pub never_fails_over: bool,
    /// `None` lets a replica take over however stale it is.
    pub max_silence: Option<Ms>,
    pub migrates: bool,
    pub migration_barrier: usize,
    pub ban: Ms,
    pub manual_failover_timeout: Ms,
}

impl From<&Config> for Settings {
    fn from(config: &Config) -> Self {
        // Some thirty years: for ever, and sums of such times cannot overflow.
        let ms = |ms: u64| ms.min(1 << 40) as Ms;
        let or = |announced: u16, real: u16| if announced == 0 { real } else { announced };
        let (timeout, factor) = (
            config.cluster_node_timeout,
            config.cluster_replica_validity_factor,
        );
        Self {
            address: Address {
                ip: config.cluster_announce_ip.clone(),
                port: or(config.cluster_announce_port, config.port),
                tls_port: or(config.cluster_announce_tls_port, config.tls_port),
                bus_port: or(
                    config.cluster_announce_bus_port,
                    config.bus_port().unwrap_or(0),
                ),
            },
            over_tls: config.tls_cluster,
            replicates_over_tls: config.tls_replication,
            hostname: config.cluster_announce_hostname.clone(),
            name: config.cluster_announce_human_nodename.clone(),
            node_timeout: ms(timeout),
            ping_interval: match config.cluster_ping_interval {
                0 => ms(timeout / 2),
                interval => ms(interval),
            },
            needs_full_coverage: config.cluster_require_full_coverage,
            never_fails_over: config.cluster_replica_no_failover,
            max_silence: (factor > 0).then(|| {
                ms(config.repl_ping_replica_period * 1000) + ms(timeout.saturating_mul(factor))
            }),
            migrates: config.cluster_allow_replica_migration,
            migration_barrier: config.cluster_migration_barrier as usize,
            ban: ms(config.cluster_blacklist_ttl.saturating_mul(1000)),
            manual_failover_timeout: ms(config.cluster_manual_failover_timeout),
        }
    }
}

pub enum Action {
    Dial(LinkId, String, u16),
    Send(LinkId, Rc<[u8]>),
    /// To be sent only if the topology has been saved, so that a restart cannot vote again.
    SendVote(LinkId, Rc<[u8]>),
    HangUp(LinkId),
}

#[derive(Debug, PartialEq)]
pub enum Decision {
    /// Replicate the primary at this address. `is_new_shard`: the data held is not that shard's.
    Follow {
        ip: String,
        port: u16,
        is_new_shard: bool,
    },
    Lead,
    /// Another node has taken these from this primary, whose keys in them are now stale.
    LostSlots {
        slots: Box<SlotSet>,
        to: NodeId,
    },
    Forgot(NodeId),
    /// Owners, roles, moves or the cluster's health have changed.
    Rerouted,
    /// For a manual failover.
    PauseWrites,
    ResumeWrites,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unsaved {
    #[default]
    No,
    /// Only what other nodes would teach it again.
    Slightly,
    Urgently,
}

impl Unsaved {
    /// Nothing waits for longer than a tick.
    pub fn at_tick(self) -> Self {
        if self == Self::No {
            self
        } else {
            Self::Urgently
        }
    }
}

/// Messages, by [`Kind`].
#[derive(Default)]
pub struct Traffic {
    pub sent: [u64; Kind::ALL.len()],
    pub received: [u64; Kind::ALL.len()],
}

pub struct Protocol {
    topology: Topology,
    settings: Settings,
    facts: Facts,
    random: SmallRng,
    /// What nodes log in to each other with. The least one spreads.
    secret: [u8; NodeId::BYTES],
    /// Forgotten nodes, and until when gossip may not bring them back.
    banned: BTreeMap<NodeId, Ms>,
    links: links::Links,
    standing: health::Standing,
    election: Option<election::Election>,
    manual: Option<election::Manual>,
    ticks: u64,
    pub traffic: Traffic,
    /// Set by DEBUG.
    pub dropped_kind: Option<Kind>,

    unsaved: Unsaved,
    rerouted: bool,
    actions: Vec<Action>,
    decisions: VecDeque<Decision>,
}

impl Protocol {
    /// Goes on from a saved topology, or starts as a cluster of one. The secret must not follow from the seed.
    pub fn new(
        saved: Option<Topology>,
        settings: Settings,
        facts: Facts,
        seed: u64,
        secret: NodeId,
    ) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        let topology = saved.unwrap_or_else(|| {
            let [id, shard] = [(); 2].map(|()| NodeId::random(&mut random));
            Topology::new(Node::new(id, shard, Role::Primary, Address::default()))
        });
        let mut protocol = Self {
            topology,
            settings: settings.clone(),
            facts,
            random,
            secret: *secret.as_bytes(),
            banned: BTreeMap::new(),
            links: Default::default(),
            standing: Default::default(),
            election: None,
            manual: None,
            ticks: 0,
            traffic: Traffic::default(),
            dropped_kind: None,
            unsaved: Unsaved::Urgently,
            rerouted: true,
            actions: Vec::new(),
            decisions: VecDeque::new(),
        };
        protocol.configure(settings);
        protocol.follow_my_primary(false);
        protocol
    }

    #[inline]
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn secret(&self) -> &[u8; NodeId::BYTES] {
        &self.secret
    }

    pub fn facts(&self) -> &Facts {
        &self.facts
    }

    /// Before anything else is given to it.
    pub fn observe(&mut self, mut facts: Facts) {
        // Two clocks round differently, and the time of a past event must not waver with that.
        if (facts.unix_origin - self.facts.unix_origin).abs() <= CLOCK_JITTER_MS {
            facts.unix_origin = self.facts.unix_origin;
        }
        self.facts = facts;
        self.topology.me_mut().offset = facts.offset;
    }

    pub fn configure(&mut self, settings: Settings) {
        let me = self.topology.me_mut();
        let mut address = settings.address.clone();
        if address.ip.is_empty() && self.settings.address.ip.is_empty() {
            address.ip.clone_from(&me.address.ip);
        }
        let new = (
            address,
            settings.hostname.clone(),
            settings.name.clone(),
            settings.never_fails_over,
        );
        let is_news = (&new.0, &new.1, &new.2, new.3)
            != (&me.address, &me.hostname, &me.name, me.never_fails_over);
        (me.address, me.hostname, me.name, me.never_fails_over) = new;
        self.rerouted |= settings.needs_full_coverage != self.settings.needs_full_coverage;
        self.settings = settings;
        if is_news {
            self.note(Unsaved::Slightly);
            self.tell_everyone();
        }
    }

    /// Ten times a second.
    pub fn tick(&mut self) {
        self.ticks += 1;
        let now = self.facts.now;
        self.banned.retain(|_, until| *until > now);
        self.tend_links();
        self.suspect_the_silent();
        self.follow_past_a_replica();
        self.tend_manual_failover();
        self.campaign();
        self.judge_cluster();
        self.consider_migrating();
    }

    /// Acts on all that it has been given. Returns how badly the topology needs saving, and forgets that.
    pub fn settle(&mut self) -> Unsaved {
        if self.manual.is_some() {
            self.advance_manual_failover();
        }
        if self.rerouted {
            self.campaign();
            self.judge_cluster();
            self.rerouted = false;
            if self.decisions.back() != Some(&Decision::Rerouted) {
                self.decisions.push_back(Decision::Rerouted);
            }
        }
        std::mem::take(&mut self.unsaved)
    }

    /// Whether [`Protocol::settle`] would find nothing to do, and nothing waits to be taken.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.manual.is_none()
            && !self.rerouted
            && self.unsaved == Unsaved::No
            && self.actions.is_empty()
            && self.decisions.is_empty()
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    pub fn next_decision(&mut self) -> Option<Decision> {
        self.decisions.pop_front()
    }

    pub fn has_decisions(&self) -> bool {
        !self.decisions.is_empty()
    }

    fn note(&mut self, unsaved: Unsaved) {
        self.unsaved = self.unsaved.max(unsaved);
    }

    /// Notes a change that may send clients elsewhere.
    fn reroute(&mut self, unsaved: Unsaved) {
        self.note(unsaved);
        self.rerouted = true;
    }

    fn my_id(&self) -> NodeId {
        self.topology.me().id
    }

    fn age(&self, then: Ms) -> Ms {
        self.facts.now - then
    }
}
