//! What clients of a cluster see.

use crate::support::cluster::{Cluster, id_of, new_node};
use crate::support::{Program, Server};

#[test]
fn a_request_is_served_by_the_owner_of_its_one_slot() {
    let cluster = Cluster::aeon(2, 1, "");
    let (mut owner, mut replica) = (cluster[0].client(), cluster[2].client());
    let moved = |slot, node: usize| format!("MOVED {slot} 127.0.0.1:{}", cluster[node].port);
    owner.talk(&[
        ("SET bar 1", "OK"),
        ("MSET {bar}a 2 {bar}b 3", "OK"),
        ("WAIT 1 0", "1"),
    ]);
    owner.talk(&[
        ("CLUSTER KEYSLOT {bar}a", "5061"),
        ("CLUSTER COUNTKEYSINSLOT 5061", "3"),
    ]);
    owner.fails("GET foo", &moved(12182, 1));
    owner.fails("MGET bar {foo}", "CROSSSLOT");
    owner.fails("ZUNION 2 bar foo", "CROSSSLOT");

    // A repeated command skips most checks, but never this one.
    owner.send_raw(b"GET bar\r\nGET bar\r\nGET foo\r\n");
    let replies = [(); 3].map(|()| owner.read().to_string());
    assert!(
        replies[1] == "1" && replies[2].contains("MOVED"),
        "{replies:?}"
    );

    replica.fails("GET bar", &moved(5061, 0));
    replica.talk(&[("READONLY", "OK"), ("GET bar", "1")]);
    replica.fails("SET bar 2", &moved(5061, 0));
    replica.fails("GET foo", &moved(12182, 1));
    replica.run("READWRITE");
    replica.fails("GET bar", &moved(5061, 0));

    owner.talk(&[
        ("MULTI", "OK"),
        ("SET bar 4", "QUEUED"),
        ("SET b 4", "QUEUED"),
    ]);
    owner.fails("EXEC", "CROSSSLOT");
    owner.check("GET bar", "1");
    for command in [
        "SELECT 1",
        "MOVE bar 1",
        "SWAPDB 0 0",
        "REPLICAOF NO ONE",
        "FAILOVER",
    ] {
        owner.fails(command, "not allowed in cluster mode");
    }
    owner.talk(&[
        ("RPUSH {bar}list a b", "2"),
        ("SORT {bar}list BY {bar}* DESC GET {bar}*", "[3, 2]"),
    ]);
    owner.fails("SORT {bar}list BY w*", "denied in Cluster mode");
    owner.fails("SORT {bar}list BY nosort GET {*}", "denied in Cluster mode");
}

#[test]
fn a_script_keeps_to_its_node_and_with_flags_to_its_slot() {
    let cluster = Cluster::aeon(2, 0, "");
    let mut client = cluster[0].client();
    let script = |header: &str, key: &str| {
        format!("EVAL \"{header}\\x0areturn redis.call('incr', '{key}')\" 1 bar")
    };
    client.check(&script("#!lua", "{bar}x"), "1");
    client.check(&script("", "b"), "1");
    client.check(&script("#!lua flags=allow-cross-slot-keys", "b"), "2");
    client.fails(&script("#!lua", "b"), "do not hash to the same slot");
    client.fails(&script("", "foo"), "non local key");
    client.fails(
        &script("#!lua flags=no-cluster", "bar"),
        "'no-cluster' flag",
    );
}

#[test]
fn a_slot_moves_key_by_key_and_takes_those_who_wait_on_it_along() {
    let cluster = Cluster::aeon(2, 0, "");
    let [mut source, mut waiter, mut listener] = [(); 3].map(|()| cluster[0].client());
    let (mut target, port) = (cluster[1].client(), cluster[1].port);
    source.run("MSET {bar}a 1 {bar}b 2");
    waiter.send("BLPOP {bar}list 0");
    listener.check("SSUBSCRIBE bar", "[ssubscribe, bar, 1]");
    target.run(&format!(
        "CLUSTER SETSLOT 5061 IMPORTING {}",
        id_of(&cluster[0])
    ));
    source.wait_for_info("blocked_clients", "1");
    source.run(&format!(
        "CLUSTER SETSLOT 5061 MIGRATING {}",
        id_of(&cluster[1])
    ));
    source.check(&format!("MIGRATE 127.0.0.1 {port} {{bar}}a 0 5000"), "OK");

    source.check("GET {bar}b", "2");
    source.fails("GET {bar}a", &format!("ASK 5061 127.0.0.1:{port}"));
    source.fails("MGET {bar}a {bar}b", "TRYAGAIN");
    target.talk(&[("ASKING", "OK"), ("GET {bar}a", "1")]);
    target.fails("GET {bar}a", "MOVED");
    target.run("ASKING");
    target.fails("MGET {bar}a {bar}b", "TRYAGAIN");
    target.talk(&[
        ("ASKING", "OK"),
        ("MULTI", "OK"),
        ("INCR {bar}a", "QUEUED"),
        ("INCR {bar}a", "QUEUED"),
        ("EXEC", "[2, 3]"),
    ]);
    target.fails("GET {bar}a", "MOVED");

    let assign = format!("CLUSTER SETSLOT 5061 NODE {}", id_of(&cluster[1]));
    source.fails(&assign, "still hold keys");
    source.check(&format!("MIGRATE 127.0.0.1 {port} {{bar}}b 0 5000"), "OK");
    target.run(&assign);
    assert!(
        waiter
            .read()
            .to_string()
            .contains(&format!("MOVED 5061 127.0.0.1:{port}"))
    );
    listener.receives("[sunsubscribe, bar, 0]");
    target.check("MGET {bar}a {bar}b", "[3, 2]");
}

#[test]
fn a_message_reaches_every_node_and_a_shard_message_its_shard() {
    let cluster = Cluster::aeon(2, 1, "");
    let (mut far, mut near) = (cluster[1].client(), cluster[2].client());
    far.run("SUBSCRIBE news");
    near.run("SUBSCRIBE news");
    near.run("SSUBSCRIBE bar");
    cluster[1].client().fails("SPUBLISH bar x", "MOVED");
    cluster[1]
        .client()
        .check("SUNSUBSCRIBE bar foo", "[sunsubscribe, bar, 0]");
    cluster[0].client().talk(&[
        ("PUBLISH news 1", "0"),
        ("SPUBLISH bar 2", "0"),
        ("PUBLISH news 3", "0"),
    ]);
    for message in [
        "[message, news, 1]",
        "[smessage, bar, 2]",
        "[message, news, 3]",
    ] {
        near.receives(message);
    }
    for message in ["[message, news, 1]", "[message, news, 3]"] {
        far.receives(message);
    }
}

#[test]
fn a_cluster_with_a_slot_unserved_is_down_unless_told_otherwise() {
    let node = new_node(Program::Aeon, "--cluster-slot-stats-enabled yes").started();
    let mut client = node.client();
    client.run("CLUSTER ADDSLOTSRANGE 0 6000");
    client.fails("GET foo", "CLUSTERDOWN Hash slot not served");
    client.fails("GET bar", "CLUSTERDOWN The cluster is down");
    client.talk(&[
        ("CONFIG SET cluster-allow-reads-when-down yes", "OK"),
        ("EXISTS bar", "0"),
    ]);
    client.fails("SET bar 1", "only accepts read commands");
    client.run("CONFIG SET cluster-require-full-coverage no");
    client.talk(&[("CONFIG RESETSTAT", "OK"), ("SET bar 1", "OK")]);
    let busiest = client.run("CLUSTER SLOT-STATS ORDERBY network-bytes-in LIMIT 1");
    let [slot, stats] = busiest.items()[0].items() else {
        panic!("{busiest}")
    };
    let counts = ["key-count", "network-bytes-in", "network-bytes-out"]
        .map(|name| stats.field(name).integer());
    assert_eq!((slot.integer(), counts), (5061, [1, 29, 5]));
}

#[test]
fn a_standalone_server_counts_what_a_cluster_would_refuse() {
    let server = Server::aeon("--cluster-compatibility-sample-ratio 100");
    let mut client = server.client();
    client.talk(&[("MSET {a}1 x {a}2 x", "OK"), ("SELECT 0", "OK")]);
    assert_eq!(client.info_number("cluster_incompatible_ops"), 0);
    client.talk(&[
        ("MSET a x b x", "OK"),
        ("SELECT 1", "OK"),
        ("EVAL \"return redis.call('del', 'a', 'b')\" 0", "0"),
    ]);
    assert_eq!(client.info_number("cluster_incompatible_ops"), 3);
}
