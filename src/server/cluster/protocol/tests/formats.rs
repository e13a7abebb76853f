//! Messages and `nodes.conf`: what is read back, and what is refused.

use super::super::message::{Body, Extension, Kind, Message, flag};
use super::super::wire::{self, Malformed};
use super::super::*;
use crate::slot::HashSlot;

const A: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";
const B: &str = "bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb";
const C: &str = "cccccccccccccccccccccccccccccccccccccccc";

fn id(text: &str) -> NodeId {
    NodeId::parse(text.as_bytes()).unwrap()
}

fn node(file: &str) -> Protocol {
    let topology = Topology::from_text(file, false, 0).unwrap();
    Protocol::new(
        Some(topology),
        (&Config::default()).into(),
        Facts::default(),
        0,
        id(C),
    )
}

fn three_nodes() -> String {
    format!(
        "{A} 10.0.0.1:6379@16379,,tls-port=0,shard-id={A} myself,master - 0 0 2 connected 0-9 11 [3->-{B}] [12-<-{B}]\n\
         {B} ::1:7000@7001,b.example,tls-port=7002,nodename=bee,shard-id={C} master,fail - 0 0 5 disconnected 12-16383\n\
         {C} :0@0,,tls-port=0,shard-id={C} slave,noaddr,nofailover {B} 0 0 5 disconnected\n\
         vars currentEpoch 7 lastVoteEpoch 6\n"
    )
}

#[test]
fn a_file_is_written_as_it_was_read() {
    assert_eq!(node(&three_nodes()).describe_all(Form::File), three_nodes());
}

#[test]
fn the_files_of_older_servers_and_of_valkey_are_read() {
    let file = format!(
        "{B} 10.0.0.2:7000 slave {A} 0 1 3 connected\n\
         {A} 10.0.0.1:6379@16379,,client-ipv4=1.2.3.4,availability-zone=z,tcp-port=1 myself,master - 0 0 3 connected 5\n"
    );
    let topology = Topology::from_text(&file, false, 0).unwrap();
    let (me, replica) = (topology.me(), &topology[&id(B)]);
    assert_eq!(
        (
            me.address.port,
            me.address.tls_port,
            replica.address.bus_port
        ),
        (1, 6379, 17000)
    );
    assert_eq!((replica.shard, topology.current_epoch), (me.shard, 3));
    assert_eq!(
        topology.owner(HashSlot::wrapping(5)).map(|node| node.id),
        Some(id(A))
    );
}

#[test]
fn a_damaged_file_is_refused_with_its_line() {
    for (good, bad, cause) in [
        ("myself,", "", "no line has the flag 'myself'"),
        ("12-16383", "12-16384", "line 2: invalid slot '16384'"),
        ("master,fail", "master,dead", "line 2: invalid flag 'dead'"),
        ("7000@7001", "7000@x", "line 2: invalid address"),
        (
            " 5 disconnected\n",
            "\n",
            "line 3: a node's line has at least 8 fields",
        ),
        (
            &format!("{C} :0"),
            &format!("{B} :0"),
            "line 3: a node is listed twice",
        ),
        ("Epoch 6", "Epoch", "line 4: invalid variable"),
    ] {
        let error = Topology::from_text(&three_nodes().replace(good, bad), false, 0).err();
        assert!(
            error.as_ref().is_some_and(|error| error.starts_with(cause)),
            "{error:?}"
        );
    }
}

fn heartbeat(extensions: Vec<Extension>, flags: u16) -> Vec<u8> {
    let bytes = node(&three_nodes()).compose(Kind::Ping, Body::Empty, 1);
    let mut header = wire::decode(&bytes).unwrap().unwrap().header;
    header.flags |= flags;
    wire::encode(&Message {
        header,
        body: Body::Heartbeat(Vec::new(), extensions),
    })
}

fn extensions_of(bytes: &[u8]) -> Vec<Extension> {
    match wire::decode(bytes).unwrap().unwrap().body {
        Body::Heartbeat(_, extensions) => extensions,
        body => panic!("{body:?}"),
    }
}

#[test]
fn extension_4_is_read_by_the_kind_of_its_sender() {
    let (secret, address) = (
        Extension::Secret([b'7'; 40]),
        Extension::ClientIp("10.1.2.3".to_owned()),
    );
    for (extension, flags) in [(secret, 0), (address, flag::OF_VALKEY)] {
        assert_eq!(
            extensions_of(&heartbeat(vec![extension.clone()], flags)),
            [extension]
        );
    }
}

#[test]
fn a_name_that_would_break_the_file_counts_as_none() {
    let sent = vec![
        Extension::Hostname("a\nb".to_owned()),
        Extension::Name("x,y=z".to_owned()),
    ];
    assert_eq!(
        extensions_of(&heartbeat(sent, 0)),
        [
            Extension::Hostname(String::new()),
            Extension::Name(String::new())
        ]
    );
}

#[test]
fn a_message_that_is_cut_padded_or_mislabelled_is_malformed() {
    let whole = heartbeat(vec![Extension::Hostname("1234567".to_owned())], 0);
    let patched = |at: usize, bytes: &[u8]| {
        let mut message = whole.clone();
        message[at..at + bytes.len()].copy_from_slice(bytes);
        wire::decode(&message).err()
    };
    assert_eq!(patched(0, b"RCmx"), Some(Malformed::Frame));
    assert_eq!(patched(8, &[0, 2]), Some(Malformed::Version(2)));
    assert_eq!(patched(14, &[0xff, 0xff]), Some(Malformed::Length));
    assert_eq!(patched(16, &[0xff]), Some(Malformed::Counter));
    assert_eq!(patched(40, b"A"), Some(Malformed::Id));
    assert_eq!(patched(2214, &[0, 0]), Some(Malformed::Length));
    assert_eq!(
        patched(wire::HEADER_BYTES + 3, &[9]),
        Some(Malformed::Padding)
    );
    assert_eq!(
        patched(whole.len() - 1, b"8"),
        Some(Malformed::Unterminated)
    );
    assert_eq!(
        wire::length_of(&whole, 2256),
        Err(Malformed::TooLong(whole.len(), 2256))
    );
    assert_eq!(wire::length_of(&whole[..7], 2256), Ok(None));
}

#[test]
fn the_file_of_version_0_3_is_read() {
    let file = include_str!("../../../../../tests/fixtures/0.3/cluster-node/nodes.conf");
    let topology = Topology::from_text(file, false, 0).unwrap();
    let (me, moving) = (topology.me(), HashSlot::wrapping(5061));
    assert_eq!(
        (
            topology.nodes().len(),
            topology.voters().count(),
            topology.current_epoch
        ),
        (6, 3, 6)
    );
    assert_eq!(
        (me.slots().len(), topology.replicas_of(me.id).count()),
        (5461, 1)
    );
    assert_eq!(
        topology.move_of(moving),
        topology
            .owner(HashSlot::wrapping(5461))
            .map(|node| Move::To(node.id))
    );
}

#[test]
fn a_past_time_moves_only_when_the_wall_clock_is_set() {
    let mut protocol = node(&three_nodes());
    protocol.topology[&id(B)].pong_received = Some(7);
    for (unix_origin, shown) in [
        (5000, " 5007 "),
        (5001, " 5007 "),
        (4999, " 5007 "),
        (9000, " 9007 "),
    ] {
        protocol.observe(Facts {
            unix_origin,
            ..Facts::default()
        });
        assert!(
            protocol
                .describe(&protocol.topology[&id(B)], Form::File)
                .contains(shown)
        );
    }
}
