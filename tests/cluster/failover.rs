//! Replicas that take over, and nodes that come back.

use std::fs;

use crate::support::cluster::{Cluster, cluster_info, has_flag, id_of, is_primary, line_of};
use crate::support::wait_until;

#[test]
fn a_replica_replaces_a_dead_primary_which_returns_as_its_replica() {
    let mut cluster = Cluster::aeon(3, 1, "");
    let (old, new) = (id_of(&cluster[0]), id_of(&cluster[3]));
    cluster[0]
        .client()
        .talk(&[("SET bar 1", "OK"), ("WAIT 1 0", "1")]);
    cluster[0].kill();
    assert_eq!(cluster.router().call("INCR bar").integer(), 2);
    assert!(has_flag(&old, "fail", &cluster[1]));
    let epoch = cluster_info(&cluster[3], "cluster_my_epoch");
    let saved = fs::read_to_string(cluster[1].path("nodes.conf")).unwrap();
    assert!(
        saved.ends_with(&format!("lastVoteEpoch {epoch}\n")),
        "{saved}"
    );

    cluster[0].start();
    cluster.wait_until_settled();
    assert_eq!(line_of(&old, &cluster[1])[3], new);
    cluster[0]
        .client()
        .talk(&[("READONLY", "OK"), ("GET bar", "2")]);
}

#[test]
fn a_manual_failover_loses_no_answered_write() {
    let mut cluster = Cluster::aeon(2, 2, "");
    cluster.under_writes(|cluster| {
        for replica in [2, 3, 0, 1] {
            cluster.promote(replica);
        }
    });
    assert_eq!(cluster[0].client().info_number("sync_full"), 1);
}

#[test]
fn a_node_that_cannot_save_its_vote_does_not_give_it() {
    let cluster = Cluster::aeon(2, 1, "--cluster-manual-failover-timeout 1000");
    let file = cluster[1].path("nodes.conf");
    fs::remove_file(&file).unwrap();
    fs::create_dir(&file).unwrap();
    cluster[2].client().run("CLUSTER FAILOVER FORCE");
    cluster[1].wait_for_log("will not vote");
    cluster[2].wait_for_log("Manual failover timed out");
    assert!(!is_primary(&cluster[2]));
    cluster[1].client().check("SET foo 1", "OK");

    fs::remove_dir(&file).unwrap();
    wait_until("the file is back", || file.is_file());
    cluster.promote(2);
}

#[test]
fn a_replica_that_is_reset_leaves_with_no_data() {
    let mut cluster = Cluster::aeon(1, 1, "--appendonly yes");
    cluster[0]
        .client()
        .talk(&[("SET bar 1", "OK"), ("WAIT 1 0", "1")]);
    cluster[0]
        .client()
        .fails("CLUSTER RESET", "containing keys");
    let id = id_of(&cluster[1]);
    cluster[1].client().wait_for_children();
    cluster[1].client().run("CLUSTER RESET HARD");
    cluster[1].restart();
    cluster[1].client().check("DBSIZE", "0");
    assert!(is_primary(&cluster[1]) && id_of(&cluster[1]) != id);
    assert_eq!(cluster_info(&cluster[1], "cluster_known_nodes"), "1");
}
