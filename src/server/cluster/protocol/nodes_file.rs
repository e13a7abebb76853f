//! The topology as text: `nodes.conf`, and CLUSTER NODES, which leaves out the named fields.
//!
//! ```text
//! id ip:port@bus-port,hostname,name=value,… flags primary ping-sent pong-received epoch link slots…
//! vars currentEpoch 7 lastVoteEpoch 6
//! ```
//!
//! Only the fields that Redis knows are written, since it refuses a file with any other.

use std::fmt::Write;

use super::{Address, Health, Move, Ms, Node, NodeId, Protocol, Role, Topology};
use crate::config::{Config, is_host, is_node_name};
use crate::error::echo;
use crate::slot::HashSlot;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    File,
    /// For a client, with the ports of the kind that it has connected to.
    Reply {
        over_tls: bool,
    },
}

impl Protocol {
    pub fn describe_all(&self, form: Form) -> String {
        let topology = &self.topology;
        let nodes = topology
            .nodes()
            .filter(|node| form != Form::File || !node.is_in_handshake());
        let mut text: String = nodes.map(|node| self.describe(node, form) + "\n").collect();
        if form == Form::File {
            _ = writeln!(
                text,
                "vars currentEpoch {} lastVoteEpoch {}",
                topology.current_epoch, topology.last_vote_epoch
            );
        }
        text
    }

    pub fn describe(&self, node: &Node, form: Form) -> String {
        let (topology, is_me) = (&self.topology, node.id == self.my_id());
        let unix = |time: Option<Ms>| time.map_or(0, |time| self.facts.unix_origin + time);
        let mut line = format!(
            "{} {} {} {} {} {} {} {}",
            node.id,
            self.address_text(node, form),
            flags_text(node, is_me),
            topology
                .primary_of(node)
                .map_or("-".to_owned(), |primary| primary.id.to_string()),
            unix(node.ping_sent),
            unix(node.pong_received),
            topology.head_of(node).config_epoch,
            if is_me || node.outbound.is_some() {
                "connected"
            } else {
                "disconnected"
            },
        );
        for (first, last) in node.slots().ranges() {
            _ = if first == last {
                write!(line, " {first}")
            } else {
                write!(line, " {first}-{last}")
            };
        }
        for (slot, way) in topology.moves.iter().filter(|_| is_me) {
            _ = match way {
                Move::To(id) => write!(line, " [{slot}->-{id}]"),
                Move::From(id) => write!(line, " [{slot}-<-{id}]"),
            };
        }
        line
    }

    fn address_text(&self, node: &Node, form: Form) -> String {
        let Address { ip, bus_port, .. } = &node.address;
        let Form::Reply { over_tls } = form else {
            let over_tls = self.settings.over_tls;
            let (port, other_port) = (
                node.address.client_port(over_tls),
                node.address.client_port(!over_tls),
            );
            let other = if over_tls { "tcp" } else { "tls" };
            let name = if node.name.is_empty() {
                ""
            } else {
                ",nodename="
            };
            return format!(
                "{ip}:{port}@{bus_port},{},{other}-port={other_port}{name}{},shard-id={}",
                node.hostname, node.name, node.shard
            );
        };
        let comma = if node.hostname.is_empty() { "" } else { "," };
        format!(
            "{}:{}@{bus_port}{comma}{}",
            node.ip_for_clients(),
            node.address.client_port(over_tls),
            node.hostname
        )
    }
}

fn flags_text(node: &Node, is_me: bool) -> String {
    let flags = [
        ("myself", is_me),
        ("master", node.is_primary()),
        ("slave", node.is_replica()),
        ("fail?", node.health == Health::Suspected),
        ("fail", node.has_failed()),
        ("handshake", node.is_in_handshake()),
        ("noaddr", !is_me && !node.has_address()),
        ("nofailover", node.never_fails_over),
    ];
    let set = flags
        .into_iter()
        .filter_map(|(name, set)| set.then_some(name));
    set.collect::<Vec<_>>().join(",")
}

fn invalid<'a>(what: &'a str, word: &'a str) -> impl FnOnce() -> String + 'a {
    move || format!("invalid {what} '{}'", echo(word.as_bytes()).escape_debug())
}

fn id_in(word: &str) -> Result<NodeId, String> {
    NodeId::parse(word.as_bytes()).ok_or_else(invalid("node id", word))
}

fn epoch_in(word: &str) -> Result<u64, String> {
    word.parse().ok().ok_or_else(invalid("epoch", word))
}

fn slot_in(word: &str) -> Result<HashSlot, String> {
    word.parse()
        .ok()
        .and_then(HashSlot::new)
        .ok_or_else(invalid("slot", word))
}

/// The port after the colon is of the kind that no field names, or else of the bus's kind.
fn read_address(node: &mut Node, word: &str, over_tls: bool) -> Option<()> {
    let mut parts = word.split(',');
    let (ip, ports) = parts.next()?.rsplit_once(':')?;
    let (port, bus_port) = match ports.split_once('@') {
        Some((port, bus_port)) => (port.parse().ok()?, bus_port.parse().ok()?),
        None => ports
            .parse()
            .ok()
            .and_then(|port| Some((port, Config::bus_port_for(port)?)))?,
    };
    node.hostname = parts
        .next()
        .filter(|name| is_host(name))
        .unwrap_or_default()
        .to_owned();
    let (mut tcp, mut tls) = (None, None);
    for field in parts {
        match field.split_once('=')? {
            ("tcp-port", port) => tcp = Some(port.parse().ok()?),
            ("tls-port", port) => tls = Some(port.parse().ok()?),
            ("shard-id", id) => node.shard = id_in(id).ok()?,
            ("nodename", name) if is_node_name(name) => name.clone_into(&mut node.name),
            // Valkey's own, which its nodes announce again.
            _ => {}
        }
    }
    let (port, tls_port) = match (tcp, tls) {
        (None, None) if over_tls => (0, port),
        (None, tls) => (port, tls.unwrap_or(0)),
        (Some(tcp), tls) => (tcp, tls.unwrap_or(port)),
    };
    node.address = Address {
        ip: ip.to_owned(),
        port,
        tls_port,
        bus_port,
    };
    is_host(ip).then_some(())
}

/// A node's line, whose slots can be read once all the nodes are known.
struct Line<'a> {
    number: usize,
    node: Node,
    is_me: bool,
    slots: Vec<&'a str>,
}

fn read_line<'a>(
    number: usize,
    words: &[&'a str],
    over_tls: bool,
    now: Ms,
) -> Result<Option<Line<'a>>, String> {
    let &[id, address, flags, primary, _, _, epoch, _, ref slots @ ..] = words else {
        return Err("a node's line has at least 8 fields".to_owned());
    };
    // A shard that the file does not name takes its name from its primary, on every node alike.
    let id = id_in(id)?;
    let mut node = Node::new(id, id, Role::Primary, Address::default());
    read_address(&mut node, address, over_tls).ok_or_else(invalid("address", address))?;
    let mut is_me = false;
    for flag in flags.split(',') {
        match flag {
            "myself" => is_me = true,
            "slave" | "replica" => {
                node.role = Role::Replica((primary != "-").then(|| id_in(primary)).transpose()?)
            }
            "fail" => node.health = Health::Failed(now),
            "nofailover" => node.never_fails_over = true,
            "noaddr" => node.address = Address::default(),
            "handshake" => return Ok(None),
            "master" | "primary" | "fail?" | "noflags" => {}
            _ => return Err(invalid("flag", flag)()),
        }
    }
    let epoch = epoch_in(epoch)?;
    node.config_epoch = if node.is_primary() { epoch } else { 0 };
    Ok(Some(Line {
        number,
        node,
        is_me,
        slots: slots.to_vec(),
    }))
}

impl Topology {
    /// Reads `nodes.conf`. An error names the line at fault.
    pub fn from_text(text: &str, over_tls: bool, now: Ms) -> Result<Self, String> {
        let at = |number: usize| move |cause: String| format!("line {number}: {cause}");
        let (mut lines, mut epochs) = (Vec::new(), [0; 2]);
        for (number, line) in (1..).zip(text.lines()) {
            match &line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
                [] => {}
                ["vars", pairs @ ..] => {
                    for pair in pairs.chunks(2) {
                        match pair {
                            ["currentEpoch", epoch] => {
                                epochs[0] = epoch_in(epoch).map_err(at(number))?
                            }
                            ["lastVoteEpoch", epoch] => {
                                epochs[1] = epoch_in(epoch).map_err(at(number))?
                            }
                            [name] => return Err(at(number)(invalid("variable", name)())),
                            _ => {}
                        }
                    }
                }
                words => lines.extend(read_line(number, words, over_tls, now).map_err(at(number))?),
            }
        }
        let me = lines
            .iter()
            .position(|line| line.is_me)
            .ok_or("no line has the flag 'myself'")?;
        let me = lines.remove(me);
        let mut claims = vec![(me.number, me.node.id, me.node.role, me.slots)];
        let mut topology = Self::new(me.node);
        topology.me_mut().health = Health::Up;
        for Line {
            number,
            node,
            is_me,
            slots,
        } in lines
        {
            claims.push((number, node.id, node.role, slots));
            if is_me || !topology.add(node) {
                return Err(at(number)(
                    "a node is listed twice, or there are too many".to_owned(),
                ));
            }
        }
        for (number, id, role, slots) in claims {
            if role != Role::Primary {
                topology.set_role(&id, role);
            }
            slots
                .iter()
                .try_for_each(|word| topology.read_slots(&id, word))
                .map_err(at(number))?;
        }
        [topology.current_epoch, topology.last_vote_epoch] = epochs;
        topology.current_epoch = topology.greatest_epoch();
        Ok(topology)
    }

    fn read_slots(&mut self, id: &NodeId, word: &str) -> Result<(), String> {
        let Some(moving) = word
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        else {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            slot_in(first)?
                .through(slot_in(last)?)
                .for_each(|slot| self.assign(slot, Some(id)));
            return Ok(());
        };
        let (slot, other, way): (_, _, fn(NodeId) -> Move) =
            match (moving.split_once("->-"), moving.split_once("-<-")) {
                (Some((slot, to)), _) => (slot, to, Move::To),
                (_, Some((slot, from))) => (slot, from, Move::From),
                _ => return Err(invalid("slot", word)()),
            };
        let (slot, other) = (slot_in(slot)?, id_in(other)?);
        // Valkey's replicas note their primary's moves, which here are the primary's alone.
        if self.node(&other).is_some() && self.me().is_primary() && self.me().id == *id {
            self.moves.insert(slot, way(other));
        }
        Ok(())
    }
}
