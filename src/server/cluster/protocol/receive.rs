//! A message's way in. A stranger may ping and ask to meet; only a member is believed.

use log::{debug, info};

use super::gossip::role_in;
use super::message::{Body, Header, Kind, Message, flag, mark};
use super::node::Dialect;
use super::{Address, LinkId, NodeId, Protocol, Role, Unsaved};

/// A message for this node's subscribers.
pub struct Publication<'a> {
    pub to_shard: bool,
    pub channel: &'a [u8],
    pub message: &'a [u8],
}

impl Protocol {
    pub fn receive<'a>(
        &mut self,
        link: LinkId,
        Message { header, body }: Message<'a>,
    ) -> Option<Publication<'a>> {
        self.traffic.received[header.kind as usize] += 1;
        if self.dropped_kind == Some(header.kind) {
            return None;
        }
        let is_member = self.identify(link, &header);
        if is_member {
            self.hear_header(link, &header);
        }
        // Learning who is at the other end may have closed it.
        if matches!(header.kind, Kind::Ping | Kind::Meet) && self.links.open.contains_key(&link) {
            self.answer(link, &header, is_member);
        }
        let sender = &header.sender;
        match (header.kind, body) {
            _ if !is_member => {}
            (_, Body::Heartbeat(gossip, extensions)) => {
                self.hear_heartbeat(link, &header);
                gossip
                    .into_iter()
                    .for_each(|entry| self.hear_gossip(sender, entry));
                // A node that reads extensions sends none until it knows that this one does.
                if !extensions.is_empty() || header.marks & mark::READS_EXTENSIONS == 0 {
                    self.hear_extensions(sender, extensions);
                }
            }
            (_, Body::Failed(id)) => self.hear_of_failure(sender, &id),
            (_, Body::Claim(id, epoch, slots)) => self.hear_update(&id, epoch, &slots),
            (kind, Body::Published { channel, message }) => {
                let to_shard = kind == Kind::PublishToShard;
                return Some(Publication {
                    to_shard,
                    channel,
                    message,
                });
            }
            (Kind::VoteRequest, _) => self.consider_voting(&header),
            (Kind::Vote, _) => self.count_vote(&header),
            (Kind::StartFailover, _) => self.yield_to(sender),
            _ => {}
        }
        None
    }

    /// Holds the sender against the node that the link was opened for. Returns whether it is a member.
    fn identify(&mut self, link: LinkId, header: &Header) -> bool {
        let sender = &header.sender;
        let known = self.topology.node(sender);
        let is_member =
            known.is_some_and(|node| !node.is_in_handshake() && node.id != self.my_id());
        let Some(open) = self.links.open.get(&link) else {
            return false;
        };
        let Some(expected) = open.node else {
            if is_member {
                self.attribute(link, sender);
            }
            return is_member;
        };
        if expected == *sender {
            return is_member;
        }
        if open.is_inbound {
            self.hang_up(Some(link));
        } else if !self.topology[&expected].is_in_handshake() {
            let node = &mut self.topology[&expected];
            info!(
                "Node {sender} answers at the address of node {node}, whose address is now unknown"
            );
            node.address = Address::default();
            self.hang_up(Some(link));
            self.note(Unsaved::Slightly);
        } else if known.is_some() {
            let ip = self.topology[&expected].address.ip.clone();
            self.drop_node(&expected);
            if is_member {
                self.relocate(sender, self.address_in(header, &ip));
            }
        } else {
            debug!("Handshake with node {sender} completed");
            self.topology.rename(&expected, *sender);
            self.topology.set_role(sender, role_in(header.flags));
            self.links
                .open
                .entry(link)
                .and_modify(|link| link.node = Some(*sender));
            let address = self.address_in(header, &self.topology[sender].address.ip);
            // The bus's port is the one that has just worked.
            let own = &mut self.topology[sender].address;
            (own.port, own.tls_port) = (address.port, address.tls_port);
            // A node that restarts knowing nobody believes nobody, and is not met again.
            self.note(Unsaved::Urgently);
            return true;
        }
        false
    }

    fn address_in(&self, header: &Header, seen_ip: &str) -> Address {
        let mut address = self.swap_ports(header.address.clone());
        if address.ip.is_empty() {
            seen_ip.clone_into(&mut address.ip);
        }
        address
    }

    /// A node learns its own address from where it is reached.
    fn answer(&mut self, link: LinkId, header: &Header, is_member: bool) {
        let (open, meets) = (&self.links.open[&link], header.kind == Kind::Meet);
        let (address, me) = (
            self.address_in(header, &open.peer_ip),
            self.topology.me_mut(),
        );
        if !open.is_inbound {
            return self.send_heartbeat(link, Kind::Pong);
        }
        if (meets || !me.has_address())
            && self.settings.address.ip.is_empty()
            && me.address.ip != open.local_ip
        {
            info!("IP address for this node updated to {}", open.local_ip);
            me.address.ip.clone_from(&open.local_ip);
            self.note(Unsaved::Slightly);
        }
        self.send_heartbeat(link, Kind::Pong);
        if is_member {
            self.relocate(&header.sender, address);
        } else if meets && header.sender != self.my_id() {
            self.start_handshake(address, false);
        }
    }

    fn hear_header(&mut self, link: LinkId, header: &Header) {
        let node = &mut self.topology[&header.sender];
        let dialect = match (
            header.marks & mark::READS_EXTENSIONS,
            header.flags & flag::OF_VALKEY,
        ) {
            (0, _) => Dialect::Plain,
            (_, 0) => Dialect::Redis,
            _ => Dialect::Valkey,
        };
        (node.last_heard, node.offset) = (self.facts.now, header.offset);
        // Only heartbeats are sure to carry the mark.
        let is_heartbeat = matches!(header.kind, Kind::Ping | Kind::Pong | Kind::Meet);
        if is_heartbeat
            && std::mem::replace(&mut node.dialect, dialect) == Dialect::Plain
            && dialect != Dialect::Plain
            && node.outbound == Some(link)
        {
            self.send_heartbeat(link, Kind::Pong);
        }
        if header.current_epoch > self.topology.current_epoch {
            self.topology.current_epoch = header.current_epoch;
            self.note(Unsaved::Slightly);
        }
        if header.marks & mark::PAUSED != 0 {
            self.hear_of_pause(header);
        }
    }

    fn hear_heartbeat(&mut self, link: LinkId, header: &Header) {
        let sender: &NodeId = &header.sender;
        let node = &mut self.topology[sender];
        let never_fails_over = header.flags & flag::NO_FAILOVER != 0;
        let is_news =
            std::mem::replace(&mut node.never_fails_over, never_fails_over) != never_fails_over;
        if header.kind == Kind::Pong && node.outbound == Some(link) {
            (node.ping_sent, node.pong_received) = (None, Some(self.facts.now));
            self.hear_of_recovery(sender);
        }
        if is_news {
            self.note(Unsaved::Slightly);
        }
        match header.primary {
            None if role_in(header.flags) == Role::Primary => self.hear_from_primary(header),
            primary => self.hear_from_replica(header, primary),
        }
        self.correct_stale_claim(link, header);
    }
}
