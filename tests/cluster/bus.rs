//! The bus's port and `nodes.conf`.

use std::fs;

use crate::support::cluster::{Cluster, bus_port, cluster_info, id_of, line_of, new_node};
use crate::support::{Client, Program, Server, free_port, wait_until};

#[test]
fn a_malformed_or_oversized_message_closes_its_link_alone() {
    let cluster = Cluster::aeon(2, 0, "");
    let links = cluster[0].client().run("CLUSTER LINKS").items().len();
    let zeroes = [&b"RCmb\0\0\x08\xd0\0\x01"[..], &[0; 2246]].concat();
    for (bytes, cause) in [
        (
            &b"GET / HTTP/1.1\r\n"[..],
            "bad message length or signature",
        ),
        (b"RCmb\0\0\0\x10", "bad message length or signature"),
        (b"RCmb\x7f\0\0\0", "over the limit"),
        (&zeroes, "invalid node id"),
    ] {
        let mut stranger = Client::connect(bus_port(&cluster[0])).unwrap();
        stranger.send_raw(bytes);
        assert_eq!(stranger.wait_closed(), b"");
        cluster[0].wait_for_log(cause);
    }
    assert_eq!(
        cluster[0].client().run("CLUSTER LINKS").items().len(),
        links
    );
    assert_eq!(cluster_info(&cluster[0], "cluster_state"), "ok");
}

#[test]
fn a_node_is_reached_by_the_host_name_that_it_announces() {
    let cluster = Cluster::aeon(2, 0, "--cluster-announce-ip localhost");
    cluster[0]
        .client()
        .fails("GET foo", &format!("localhost:{}", cluster[1].port));
    let mut listener = cluster[1].client();
    listener.run("SUBSCRIBE news");
    let id = id_of(&cluster[1]);
    cluster[0]
        .client()
        .run(&format!("DEBUG CLUSTERLINK KILL TO {id}"));
    wait_until("it has dialled again", || {
        line_of(&id, &cluster[0])[7] == "connected"
    });
    cluster[0].client().run("PUBLISH news 1");
    listener.receives("[message, news, 1]");
}

#[test]
fn two_servers_cannot_be_one_node() {
    let first = new_node(Program::Aeon, "").started();
    first.client().run("CLUSTER SAVECONFIG");
    let flag = format!(
        "--cluster-config-file {}",
        first.path("nodes.conf").display()
    );
    assert!(
        new_node(Program::Aeon, &flag)
            .refuses_to_start()
            .contains("already used by a different")
    );
}

#[test]
fn a_damaged_file_stops_the_start_and_is_left_as_it_is() {
    let mut node = new_node(Program::Aeon, "");
    fs::write(node.path("nodes.conf"), "vars currentEpoch 1\nnonsense\n").unwrap();
    assert!(node.refuses_to_start().contains("nodes.conf: line 2"));
    assert_eq!(
        fs::read(node.path("nodes.conf")).unwrap(),
        b"vars currentEpoch 1\nnonsense\n"
    );
}

#[test]
fn settings_that_contradict_cluster_mode_stop_the_start() {
    for (flags, cause) in [
        (
            "--replicaof 127.0.0.1 1",
            "replicaof directive not allowed in cluster mode",
        ),
        (
            "--cluster-bus-port-protected-mode yes",
            "tls-cluster is disabled",
        ),
    ] {
        assert!(
            new_node(Program::Aeon, flags)
                .refuses_to_start()
                .contains(cause)
        );
    }
}

#[test]
fn a_replica_s_rewritten_configuration_still_starts() {
    let mut cluster = Cluster::aeon(1, 1, "");
    let file = cluster[1].path("redis.conf");
    fs::write(&file, "").unwrap();
    cluster[1].config_file = Some(file);
    cluster[1].restart();
    cluster[1].client().run("CONFIG REWRITE");
    cluster[1].restart();
    cluster.wait_until_settled();
}

#[test]
fn a_standalone_server_s_data_becomes_a_node_s_unless_it_has_other_databases() {
    let server = Server::aeon("");
    let flags = new_node(Program::Aeon, "").flags.clone();
    server.client().talk(&[("SET bar 1", "OK"), ("SAVE", "OK")]);
    let node = server.copy(Program::Aeon, &flags).started();
    assert_eq!(line_of(&id_of(&node), &node)[8..], ["5061"]);
    drop(node);
    server
        .client()
        .talk(&[("SELECT 1", "OK"), ("SET bar 1", "OK"), ("SAVE", "OK")]);
    assert!(
        server
            .copy(Program::Aeon, &flags)
            .refuses_to_start()
            .contains("database")
    );
}

#[test]
fn a_new_client_port_is_announced_and_the_bus_stays_where_it_is() {
    let mut node = Server::stopped(Program::Aeon, "--cluster-enabled yes");
    while std::net::TcpListener::bind(("127.0.0.1", node.port + 10000)).is_err() {
        node.port = free_port();
    }
    node.start();
    let (bus, port) = (node.port + 10000, free_port());
    node.client().run(&format!("CONFIG SET port {port}"));
    node.port = port;
    assert_eq!(line_of(&id_of(&node), &node)[1], format!(":{port}@{bus}"));
}
