//! The fuzz targets for the bus and for `nodes.conf`. Whatever a node has heard or read, it must
//! go on running, and write a file that it can start from.

use super::message::{Body, Kind};
use super::{Action, Facts, Form, NodeId, Protocol, Settings, Topology, wire};
use crate::config::Config;

/// Two shards, as seen by the node whose id is all this letter.
fn file(me: char) -> String {
    let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(NodeId::BYTES));
    let myself = |letter| if letter == me { "myself," } else { "" };
    format!(
        "{a} 10.0.0.1:1@2,host,tls-port=3,nodename=n,shard-id={a} {}master - 0 0 1 connected 0-9 [7->-{b}]\n\
         {b} 10.0.0.2:1@2 {}master - 0 0 2 connected 16380-16383\n\
         {c} ::1:1@2 {}slave {a} 0 0 1 connected\n\
         vars currentEpoch 2 lastVoteEpoch 0\n",
        myself('a'),
        myself('b'),
        myself('c'),
    )
}

fn start(file: &str) -> Option<Protocol> {
    let (topology, secret) = (
        Topology::from_text(file, false, 0).ok()?,
        NodeId::parse(&[b'5'; 40])?,
    );
    // Few slots make for many runs.
    let settings = Settings {
        needs_full_coverage: false,
        ..(&Config::default()).into()
    };
    let mut protocol = Protocol::new(Some(topology), settings, Facts::default(), 0, secret);
    protocol.tick();
    Some(protocol)
}

fn live_on(protocol: &mut Protocol, steps: usize) {
    for _ in 0..steps {
        protocol.observe(Facts {
            now: protocol.facts.now + 6000,
            primary_silent_ms: Some(0),
            ..protocol.facts
        });
        protocol.tick();
        protocol.settle();
        for action in protocol.take_actions() {
            if let Action::Send(_, bytes) | Action::SendVote(_, bytes) = action {
                wire::decode(&bytes).unwrap();
            }
        }
    }
    Topology::from_text(&protocol.describe_all(Form::File), false, 0).unwrap();
}

/// The input is messages, each after a byte that chooses its link. The first also chooses the node.
pub fn bus(mut input: &[u8]) {
    let me = input
        .first()
        .map_or('a', |byte| char::from(b'a' + byte % 3));
    let mut protocol = start(&file(me)).unwrap();
    while let Some((&choice, rest)) = input.split_first()
        && let Ok(Some(length)) = wire::length_of(rest, rest.len())
        && let Ok(message) = wire::decode(&rest[..length])
    {
        input = &rest[length..];
        let open = protocol
            .links()
            .keys()
            .nth(usize::from(choice >> 5))
            .copied();
        let link =
            open.unwrap_or_else(|| protocol.accept("10.0.0.9".to_owned(), "10.0.0.1".to_owned()));
        message.and_then(|message| protocol.receive(link, message));
        live_on(&mut protocol, usize::from(choice >> 4 & 1));
    }
    live_on(&mut protocol, 4);
}

pub fn bus_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for sender in ['a', 'b', 'c'] {
        let mut protocol = start(&file(sender)).unwrap();
        let other = protocol.topology.at(1);
        let (id, slots) = (other.id, Box::new(other.slots().clone()));
        protocol.banned.insert(id, 9000);
        let extensions = protocol.extensions_in(super::node::Dialect::Redis);
        let heartbeat = Body::Heartbeat(protocol.gossip_for(None), extensions);
        let messages = [
            (Kind::Ping, heartbeat.clone()),
            (Kind::Pong, heartbeat.clone()),
            (Kind::Meet, heartbeat),
            (Kind::Fail, Body::Failed(id)),
            (
                Kind::Publish,
                Body::Published {
                    channel: b"c",
                    message: b"m",
                },
            ),
            (Kind::Update, Body::Claim(id, 9, slots)),
            (Kind::VoteRequest, Body::Empty),
            (Kind::Vote, Body::Empty),
            (Kind::StartFailover, Body::Empty),
        ];
        for (kind, body) in messages {
            let bytes = protocol.compose(kind, body, 1);
            seeds.extend(
                [0, 1, 32, 254]
                    .map(|choice| [&[choice], &bytes[..], &[choice], &bytes[..]].concat()),
            );
        }
    }
    seeds
}

pub fn nodes(input: &[u8]) {
    if let Some(mut protocol) = str::from_utf8(input).ok().and_then(start) {
        live_on(&mut protocol, 4);
    }
}

pub fn nodes_seeds() -> Vec<Vec<u8>> {
    ['a', 'b', 'c'].map(|me| file(me).into_bytes()).into()
}
