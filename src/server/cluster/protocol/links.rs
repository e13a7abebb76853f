//! The links of the bus, and what is sent on them.
//!
//! A node dials every other, pings it on that outbound link and hears its pongs there. On the
//! inbound link it only answers.

use std::collections::BTreeMap;
use std::rc::Rc;

use log::debug;
use rand::RngExt;

use super::message::{Body, Header, Kind, Message, flag, mark};
use super::{Action, Address, LinkId, Ms, Node, NodeId, Protocol, Role, wire};

/// Inbound links whose first message has not come, or names no known node.
const MAX_STRANGERS: usize = 1024;
const MIN_HANDSHAKE_MS: Ms = 1000;
/// Once in so many ticks, the least recently heard of so many random nodes is pinged.
const RANDOM_PING_TICKS: u64 = 10;
const RANDOM_PING_SAMPLES: usize = 5;

pub struct Link {
    pub node: Option<NodeId>,
    pub is_inbound: bool,
    pub created: Ms,
    /// The addresses of the two ends of an inbound link.
    pub(super) peer_ip: String,
    pub(super) local_ip: String,
}

#[derive(Default)]
pub(super) struct Links {
    pub open: BTreeMap<LinkId, Link>,
    last_id: usize,
}

impl Links {
    fn add(&mut self, link: Link) -> LinkId {
        self.last_id += 1;
        self.open.insert(LinkId(self.last_id), link);
        LinkId(self.last_id)
    }
}

impl Protocol {
    pub fn links(&self) -> &BTreeMap<LinkId, Link> {
        &self.links.open
    }

    /// A connection has come in. The oldest stranger's makes room for it, if need be.
    pub fn accept(&mut self, peer_ip: String, local_ip: String) -> LinkId {
        if self.links.open.len() >= MAX_STRANGERS + 2 * self.topology.nodes().len() {
            let oldest = self.links.open.iter().find(|(_, link)| link.node.is_none());
            self.hang_up(oldest.map(|(&id, _)| id));
        }
        let created = self.facts.now;
        self.links.add(Link {
            node: None,
            is_inbound: true,
            created,
            peer_ip,
            local_ip,
        })
    }

    pub fn link_closed(&mut self, id: LinkId) {
        let node = self.links.open.remove(&id).and_then(|link| link.node);
        if let Some(node) = node.and_then(|node| self.topology.node_mut(&node)) {
            node.outbound.take_if(|own| *own == id);
            node.inbound.take_if(|own| *own == id);
        }
    }

    /// Bytes have come on it, if not a whole message: its node is alive.
    pub fn link_is_alive(&mut self, id: LinkId) {
        let node = self.links.open.get(&id).and_then(|link| link.node);
        if let Some(node) = node.and_then(|node| self.topology.node_mut(&node)) {
            node.last_heard = self.facts.now;
        }
    }

    pub fn hang_up(&mut self, link: Option<LinkId>) {
        if let Some(id) = link {
            self.link_closed(id);
            self.actions.push(Action::HangUp(id));
        }
    }

    /// A message has shown whose an inbound link is. Any older one of that node is dead.
    pub(super) fn attribute(&mut self, id: LinkId, node: &NodeId) {
        if let Some(link) = self
            .links
            .open
            .get_mut(&id)
            .filter(|link| link.node.is_none())
        {
            link.node = Some(*node);
            let older = self.topology[node].inbound.replace(id);
            self.hang_up(older);
        }
    }

    pub(super) fn tend_links(&mut self) {
        let others: Vec<_> = self.topology.others().map(|node| node.id).collect();
        for id in &others {
            self.tend_link(id);
        }
        if self.ticks.is_multiple_of(RANDOM_PING_TICKS) && !others.is_empty() {
            let samples = [(); RANDOM_PING_SAMPLES]
                .map(|()| others[self.random.random_range(0..others.len())]);
            let idle = samples
                .iter()
                .filter_map(|id| self.topology.node(id))
                .filter(|node| node.ping_sent.is_none());
            if let Some(node) = idle.min_by_key(|node| node.pong_received) {
                self.ping(&node.id.clone());
            }
        }
    }

    fn tend_link(&mut self, id: &NodeId) {
        let (node, timeout) = (&self.topology[id], self.settings.node_timeout);
        if let Role::Handshake { since, .. } = node.role
            && self.age(since) > timeout.max(MIN_HANDSHAKE_MS)
        {
            return self.drop_node(id);
        }
        let Some(link) = node.outbound else {
            return self.dial(id);
        };
        let Some(ping_sent) = node.ping_sent else {
            if node
                .pong_received
                .is_none_or(|pong| self.age(pong) > self.settings.ping_interval)
            {
                self.ping(id);
            }
            return;
        };
        // The fault may be the connection's, so a new one is tried before the node is suspected.
        if self.age(self.links.open[&link].created) > timeout
            && self.age(ping_sent.max(node.last_heard)) > timeout / 2
        {
            debug!("Reconnecting to node {node}, which does not answer");
            self.hang_up(Some(link));
        }
    }

    pub(super) fn dial(&mut self, id: &NodeId) {
        let node = &mut self.topology[id];
        if !node.has_address() {
            return;
        }
        let link = self.links.add(Link {
            node: Some(*id),
            is_inbound: false,
            created: self.facts.now,
            peer_ip: String::new(),
            local_ip: String::new(),
        });
        node.outbound = Some(link);
        self.actions.push(Action::Dial(
            link,
            node.address.ip.clone(),
            node.address.bus_port,
        ));
        self.ping(id);
    }

    pub(super) fn ping(&mut self, id: &NodeId) {
        let node = &mut self.topology[id];
        let Some(link) = node.outbound else { return };
        node.ping_sent.get_or_insert(self.facts.now);
        let meets = matches!(node.role, Role::Handshake { meets: true, .. });
        self.send_heartbeat(link, if meets { Kind::Meet } else { Kind::Ping });
    }

    /// Spreads what this node now is, without waiting for the pings.
    pub(super) fn tell_everyone(&mut self) {
        self.tell(|_| true);
    }

    pub(super) fn tell(&mut self, wanted: impl Fn(&Node) -> bool) {
        for link in self.links_to(wanted) {
            self.send_heartbeat(link, Kind::Pong);
        }
    }

    fn links_to(&self, wanted: impl Fn(&Node) -> bool) -> Vec<LinkId> {
        let nodes = self
            .topology
            .others()
            .filter(|node| !node.is_in_handshake() && wanted(node));
        nodes.filter_map(|node| node.outbound).collect()
    }

    /// One copy of the bytes serves all the links.
    pub(super) fn broadcast(&mut self, kind: Kind, body: Body, wanted: impl Fn(&Node) -> bool) {
        let links = self.links_to(wanted);
        if !links.is_empty() {
            let bytes = self.compose(kind, body, links.len());
            let sends = links
                .into_iter()
                .map(|link| Action::Send(link, Rc::clone(&bytes)));
            self.actions.extend(sends);
        }
    }

    pub(super) fn send(&mut self, link: LinkId, kind: Kind, body: Body) {
        let bytes = self.compose(kind, body, 1);
        self.actions.push(Action::Send(link, bytes));
    }

    /// Passes a PUBLISH on to all nodes, or an SPUBLISH to the shard.
    pub fn publish(&mut self, to_shard: bool, channel: &[u8], message: &[u8]) {
        let (body, shard) = (
            Body::Published { channel, message },
            self.topology.me().shard,
        );
        match to_shard {
            true => self.broadcast(Kind::PublishToShard, body, |node| node.shard == shard),
            false => self.broadcast(Kind::Publish, body, |_| true),
        }
    }

    pub(super) fn compose(&mut self, kind: Kind, body: Body, copies: usize) -> Rc<[u8]> {
        self.traffic.sent[kind as usize] += copies as u64;
        let me = self.topology.me();
        let head = self.topology.head_of(me);
        let header = Header {
            kind,
            sender: me.id,
            current_epoch: self.topology.current_epoch,
            config_epoch: head.config_epoch,
            slots: head.slots.clone(),
            primary: me.primary(),
            offset: me.offset,
            address: self.swap_ports(self.settings.address.clone()),
            flags: super::gossip::flags_of(me) | flag::MYSELF,
            marks: mark::READS_EXTENSIONS | self.marks_of_manual_failover(kind),
            cluster_is_down: !self.is_up(),
        };
        wire::encode(&Message { header, body }).into()
    }

    /// Turns an address into its form on the bus, or back.
    pub(super) fn swap_ports(&self, address: Address) -> Address {
        address.swapped_if(self.settings.over_tls)
    }
}
