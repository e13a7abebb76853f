//! Files written by released versions, which every later version must open. They never change: a
//! new version adds a folder.

use std::path::Path;

use crate::support::{Program, Server, copy_folder, free_port};

fn open(version: &str, flags: &str) -> Server {
    let server = Server::stopped(Program::Aeon, flags);
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    copy_folder(&fixtures.join(version), &server.path(""));
    server.started()
}

#[test]
fn the_files_of_version_0_1_open() {
    for flags in ["", "--appendonly yes"] {
        open("0.1", flags).client().talk(&[
            ("DBSIZE", "10"),
            (
                "MGET number text",
                "[42, abcabcabcabcabcabcabcabcabcabcabcabc]",
            ),
            ("PEXPIRETIME text", "4102444800123"),
            ("LRANGE list 0 -1", "[a, 1, b]"),
            ("SMEMBERS integers", "[1, 2, 70000]"),
            ("SORT set ALPHA", "[x, y]"),
            ("ZRANGE zset 0 -1 WITHSCORES", "[low, -inf, half, 0.5]"),
            ("HGETALL hash", "[field, value]"),
            (
                "HPEXPIRETIME session FIELDS 2 token user",
                "[4102444800789, -1]",
            ),
            ("PFCOUNT visitors", "3"),
            ("XRANGE stream - +", "[[1-1, [n, 1]], [2-1, [n, 2]]]"),
            ("XPENDING stream group", "[1, 1-1, 1-1, [[ann, 1]]]"),
            ("FCALL one 0", "1"),
            ("SELECT 3", "OK"),
            ("GET elsewhere", "yes"),
        ]);
    }
}

#[test]
fn the_arrays_and_streams_of_version_0_2_open() {
    for flags in ["", "--appendonly yes"] {
        let server = open("0.2/arrays-and-streams", flags);
        let mut client = server.client();
        client.talk(&[
            ("DBSIZE", "3"),
            (
                "ARSCAN array 0 18446744073709551614",
                "[[0, text], [1, -7], [2, 2.5], [18446744073709551614, last]]",
            ),
            ("ARLASTITEMS ring 9", "[b, c, d]"),
            ("XADD orders IDMP shop 1 * item 1", "9000000000000-1"),
            ("XADD orders IDMPAUTO till * item 2", "9000000000000-2"),
            (
                "XPENDING orders packers - + 1",
                "[[9000000000000-0, , -1, 9223372036854775807]]",
            ),
        ]);
        assert_eq!(
            client
                .run("XINFO STREAM orders")
                .field("idmp-maxsize")
                .integer(),
            7
        );
    }
}

#[test]
fn the_documents_and_filters_of_version_0_2_open() {
    for flags in ["", "--appendonly yes"] {
        open("0.2/json-and-bloom", flags).client().talk(&[
            ("JSON.GET document b[:2] a", r#"{"b[:2]":7,"a":null}"#),
            ("JSON.STRLEN document $.b[*]", "[nil, nil, 3]"),
            ("BF.MEXISTS grown a b c d", "[1, 1, 1, 0]"),
            ("BF.INFO grown FILTERS", "[2]"),
            ("BF.CARD new", "1"),
        ]);
    }
}

#[test]
fn the_snapshot_of_a_cluster_s_node_opens() {
    open("0.3/cluster-node", "")
        .client()
        .talk(&[("DBSIZE", "1"), ("GET bar", "1")]);
}

/// Its base tells the sizes of slots, and its increment trims that of `bar`.
#[test]
fn the_aof_of_a_node_that_has_trimmed_a_slot_opens() {
    let flags = format!(
        "--appendonly yes --cluster-enabled yes --cluster-port {}",
        free_port()
    );
    let server = open("0.3/trimmed-slot", &flags);
    server.client().talk(&[
        ("DBSIZE", "2"),
        ("CLUSTER COUNTKEYSINSLOT 12182", "2"),
        ("CLUSTER COUNTKEYSINSLOT 5061", "0"),
    ]);
}
