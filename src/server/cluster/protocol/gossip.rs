//! Heartbeats: what they tell of other nodes and of their sender, and what is made of that.

use log::{debug, info};

use super::message::{Body, Extension, Gossip, Kind, flag};
use super::node::Dialect;
use super::{Address, Decision, Health, LinkId, Ms, Node, NodeId, Protocol, Role, Unsaved};

/// A heartbeat tells of a tenth of the nodes, and of no fewer than this.
const MIN_ENTRIES: usize = 3;
/// How far another node's clock may be ahead.
const MAX_CLOCK_LEAD_MS: Ms = 500;
const MAX_BANS_TOLD: usize = 1024;

pub(super) fn flags_of(node: &Node) -> u16 {
    let flags = [
        (flag::PRIMARY, node.is_primary()),
        (flag::REPLICA, node.is_replica()),
        (flag::SUSPECTED, node.health == Health::Suspected),
        (flag::FAILED, node.has_failed()),
        (flag::WANTS_REPLICAS, node.wants_replicas),
        (flag::NO_FAILOVER, node.never_fails_over),
    ];
    flags
        .into_iter()
        .filter(|&(_, set)| set)
        .map(|(flag, _)| flag)
        .sum()
}

pub(super) fn role_in(flags: u16) -> Role {
    match flags & flag::REPLICA {
        0 => Role::Primary,
        _ => Role::Replica(None),
    }
}

impl Protocol {
    pub(super) fn send_heartbeat(&mut self, link: LinkId, kind: Kind) {
        let receiver = self.links.open.get(&link).and_then(|link| link.node);
        let dialect = receiver.map_or(Dialect::Plain, |id| self.topology[&id].dialect);
        let body = Body::Heartbeat(self.gossip_for(receiver), self.extensions_in(dialect));
        self.send(link, kind, body);
    }

    /// Some nodes at random, and every suspected one, so that the reports on it add up in time.
    pub(super) fn gossip_for(&mut self, receiver: Option<NodeId>) -> Vec<Gossip> {
        let others = self.topology.nodes().len() - 1;
        let wanted = (others / 10).max(MIN_ENTRIES);
        let samples = rand::seq::index::sample(&mut self.random, others, others.min(2 * wanted));
        let is_news = |node: &&Node| {
            !node.is_in_handshake() && node.has_address() && Some(node.id) != receiver
        };
        let sampled = samples
            .iter()
            .map(|index| self.topology.at(index + 1))
            .filter(is_news);
        let sampled = sampled.filter(|node| {
            node.health != Health::Suspected && (node.outbound.is_some() || node.is_voter())
        });
        let suspected = self
            .topology
            .others()
            .filter(|node| node.health == Health::Suspected)
            .filter(is_news);
        let seconds = |time: Option<Ms>| {
            time.map_or(0, |time| ((self.facts.unix_origin + time) / 1000) as u32)
        };
        let entry = |node: &Node| Gossip {
            id: node.id,
            ping_sent_seconds: seconds(node.ping_sent),
            pong_received_seconds: seconds(node.pong_received),
            address: self.swap_ports(node.address.clone()),
            flags: flags_of(node),
        };
        sampled.take(wanted).chain(suspected).map(entry).collect()
    }

    pub(super) fn extensions_in(&self, dialect: Dialect) -> Vec<Extension> {
        if dialect == Dialect::Plain {
            return Vec::new();
        }
        let me = self.topology.me();
        let own = [
            (!me.hostname.is_empty()).then(|| Extension::Hostname(me.hostname.clone())),
            (!me.name.is_empty()).then(|| Extension::Name(me.name.clone())),
            Some(Extension::Shard(me.shard)),
            // Valkey would send clients to it, as an address.
            (dialect == Dialect::Redis).then_some(Extension::Secret(self.secret)),
        ];
        let bans = self.banned.iter().take(MAX_BANS_TOLD);
        let bans = bans
            .map(|(&id, &until)| Extension::Forgotten(id, (-self.age(until)).max(0) as u64 / 1000));
        own.into_iter().flatten().chain(bans).collect()
    }

    /// From a member: a stranger's gossip is not believed.
    pub(super) fn hear_gossip(&mut self, sender: &NodeId, entry: Gossip) {
        let address = self.swap_ports(entry.address);
        let has_address = entry.flags & flag::NO_ADDRESS == 0 && !address.ip.is_empty();
        if entry.id == self.my_id() || entry.id == *sender {
            return;
        }
        if self.topology.node(&entry.id).is_none() {
            if has_address && !self.banned.contains_key(&entry.id) {
                let shard = NodeId::random(&mut self.random);
                self.topology
                    .add(Node::new(entry.id, shard, role_in(entry.flags), address));
                self.note(Unsaved::Slightly);
            }
            return;
        }
        let is_reachable = entry.flags & (flag::SUSPECTED | flag::FAILED) == 0;
        self.hear_report(sender, &entry.id, is_reachable);
        let node = &mut self.topology[&entry.id];
        // A pong that another node has had saves a ping.
        let pong = Ms::from(entry.pong_received_seconds) * 1000 - self.facts.unix_origin;
        if is_reachable
            && node.ping_sent.is_none()
            && node.reports.is_empty()
            && pong <= self.facts.now + MAX_CLOCK_LEAD_MS
        {
            node.pong_received = node.pong_received.map(|own| own.max(pong));
        }
        if is_reachable && has_address && (node.health != Health::Up || !node.has_address()) {
            self.relocate(&entry.id, address);
        }
    }

    pub(super) fn relocate(&mut self, id: &NodeId, address: Address) {
        let node = &mut self.topology[id];
        if node.address == address {
            return;
        }
        let old = std::mem::replace(&mut node.address, address);
        let (new, tls) = (&node.address, self.settings.over_tls);
        info!(
            "Address updated for node {node}, now {}:{}",
            new.ip,
            new.client_port(tls)
        );
        let stale_link = node
            .outbound
            .filter(|_| (&old.ip, old.bus_port) != (&new.ip, new.bus_port));
        let serves_elsewhere = (&old.ip, old.client_port(tls)) != (&new.ip, new.client_port(tls));
        self.hang_up(stale_link);
        self.note(Unsaved::Slightly);
        if serves_elsewhere && self.topology.me().primary() == Some(*id) {
            self.follow_my_primary(false);
        }
    }

    /// A name that is left out has been removed.
    pub(super) fn hear_extensions(&mut self, sender: &NodeId, extensions: Vec<Extension>) {
        let mut names: [String; 3] = Default::default();
        for extension in extensions {
            match extension {
                Extension::Hostname(text) => names[0] = text,
                Extension::Name(text) => names[1] = text,
                Extension::ClientIp(text) => names[2] = text,
                Extension::Secret(secret) => self.secret = self.secret.min(secret),
                Extension::Forgotten(id, seconds) if id != *sender => {
                    self.hear_of_forgetting(&id, seconds)
                }
                Extension::Forgotten(..) => {}
                Extension::Shard(shard) => {
                    let node = &self.topology[sender];
                    if node.shard != shard && self.topology.primary_of(node).is_none() {
                        self.topology.set_shard(sender, shard);
                        self.note(Unsaved::Slightly);
                    }
                }
            }
        }
        let node = &mut self.topology[sender];
        if names.each_ref() != [&node.hostname, &node.name, &node.client_ip] {
            [node.hostname, node.name, node.client_ip] = names;
            self.note(Unsaved::Slightly);
        }
    }

    fn hear_of_forgetting(&mut self, id: &NodeId, seconds: u64) {
        let me = self.topology.me();
        if self.topology.node(id).is_some() && *id != me.id && me.primary() != Some(*id) {
            debug!("Forgetting node {id}, as another node has");
            self.banned.insert(
                *id,
                self.facts.now + seconds.min(u32::MAX.into()) as Ms * 1000,
            );
            self.drop_node(id);
        }
    }

    /// Starts to talk to whoever is at an address. Returns false if there is no room for another node.
    pub(super) fn start_handshake(&mut self, address: Address, meets: bool) -> bool {
        if self
            .topology
            .others()
            .any(|node| node.is_in_handshake() && node.address == address)
        {
            return true;
        }
        let [id, shard] = [(); 2].map(|()| NodeId::random(&mut self.random));
        let role = Role::Handshake {
            since: self.facts.now,
            meets,
        };
        let added = self.topology.add(Node::new(id, shard, role, address));
        if added {
            self.dial(&id);
        }
        added
    }

    pub(super) fn drop_node(&mut self, id: &NodeId) {
        let Some(node) = self.topology.remove(id) else {
            return;
        };
        self.hang_up(node.outbound);
        self.hang_up(node.inbound);
        if !node.is_in_handshake() {
            self.decisions.push_back(Decision::Forgot(*id));
            self.reroute(Unsaved::Slightly);
        }
    }
}
