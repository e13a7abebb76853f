//! Aeon as primary and as replica of itself and of each peer.

use crate::support::Program::{self, Aeon, Redis70, Redis82, Redis810, Valkey91};
use crate::support::dataset::{
    add_field_deadlines, add_newer_data, fill, import_hashes, use_newer_data,
};
use crate::support::replicas::{
    assert_converges, follow, node, replica_of, syncs, under_load, wait_for_sync, write_a_round,
};

/// Each way to send a snapshot, with each way to receive it.
const TRANSFERS: [&str; 4] = [
    "--repl-diskless-sync yes --repl-diskless-load disabled",
    "--repl-diskless-sync yes --repl-diskless-load swapdb",
    "--repl-diskless-sync no --repl-diskless-load disabled",
    "--repl-diskless-sync no --repl-diskless-load on-empty-db",
];

/// A full sync under load, a live stream, a dropped link, and a swap of roles.
fn replicate(from: Program, to: Program) {
    for flags in TRANSFERS {
        let primary = node(from, &format!("{flags} --rdb-key-save-delay 2000"));
        fill(&mut primary.client());
        if from != Redis70 && to != Redis70 {
            add_field_deadlines(&mut primary.client());
        }
        let replica = under_load(&primary, || replica_of(&primary, to, flags));
        assert_converges(&primary, &replica);
        under_load(&primary, || {
            replica.client().check("CLIENT KILL TYPE master", "1");
            primary.client().wait_for_info("sync_partial_ok", "1");
        });
        assert_converges(&primary, &replica);
        assert_eq!(syncs(&primary)[0], 1);

        replica.client().run("REPLICAOF NO ONE");
        follow(&primary, replica.port);
        wait_for_sync(&replica, &primary);
        write_a_round(&replica);
        assert_converges(&replica, &primary);
        assert_eq!(syncs(&replica), [0, 1]);
    }
}

#[test]
fn aeon_and_aeon() {
    replicate(Aeon, Aeon);
}

fn both_ways(peer: Program) {
    replicate(peer, Aeon);
    replicate(Aeon, peer);
}

#[test]
#[ignore = "needs the peers"]
fn aeon_and_redis_7_0() {
    both_ways(Redis70);
}

#[test]
#[ignore = "needs the peers"]
fn aeon_and_redis_8_10() {
    both_ways(Redis810);
}

#[test]
#[ignore = "needs the peers"]
fn aeon_and_redis_8_2() {
    both_ways(Redis82);
}

#[test]
#[ignore = "needs the peers"]
fn aeon_and_valkey_9_1() {
    both_ways(Valkey91);
}

#[test]
#[ignore = "needs the peers"]
fn field_deadlines_pass_between_redis_and_valkey_through_aeon() {
    for (from, to) in [(Redis810, Valkey91), (Valkey91, Redis810)] {
        let top = node(from, "");
        top.client().run("HSET hash field1 1");
        add_field_deadlines(&mut top.client());
        let middle = replica_of(&top, Aeon, "");
        assert_converges(&top, &replica_of(&middle, to, ""));
    }
}

#[test]
#[ignore = "needs the peers"]
fn each_peer_understands_the_stream_of_newer_commands() {
    for peer in [Redis810, Redis82, Valkey91] {
        for (from, to) in [(Aeon, peer), (peer, Aeon)] {
            let primary = node(from, "");
            let replica = replica_of(&primary, to, "");
            primary.client().talk(&[
                ("HSETEX hash EX 9999 FIELDS 4 a 1 b 2 c 3 d 4", "1"),
                ("HSETEX hash FXX KEEPTTL FIELDS 1 a 5", "1"),
                ("HINCRBYFLOAT hash a 0.5", "5.5"),
                ("HGETEX hash PERSIST FIELDS 1 b", "[2]"),
                ("HGETEX hash PX 5000000 FIELDS 1 c", "[3]"),
                ("HEXPIRE hash 0 FIELDS 1 d", "[2]"),
                ("HSETEX hash PX 1 FIELDS 1 e 5", "1"),
                ("XADD stream 1-1 f v", "1-1"),
                ("XGROUP CREATE stream group 0", "OK"),
                (
                    "XREADGROUP GROUP group ann STREAMS stream >",
                    "[[stream, [[1-1, [f, v]]]]]",
                ),
            ]);
            primary.client().wait_for("HLEN hash", "3");
            assert_converges(&primary, &replica);
        }
    }
}

fn newer_data_reaches(from: Program, to: Program) {
    let primary = node(from, "");
    let by_stream = replica_of(&primary, to, "");
    let mut client = primary.client();
    add_newer_data(&mut client);
    if from == Redis810 {
        import_hashes(&mut client);
    }
    for command in [
        "RPUSH list 1 2 3 4 5",
        "BLMOVEM list other LEFT LEFT 0 COUNT 3 OBO",
        "MSETEX 2 a 1 b 2 NX EX 9999",
        "SET a 3 IFNE 3",
        "DELEX b IFEQ 2",
        "INCREX n BYFLOAT 1.5 UBOUND 1 SATURATE EX 9999",
        "HSETEX hash FIELDS 1 a 1 EX 9999 FNX",
        "ZUNIONSTORE counts 1 nothing AGGREGATE COUNT",
    ] {
        client.run(command);
    }
    for replica in [by_stream, replica_of(&primary, to, "")] {
        assert_converges(&primary, &replica);
        replica.client().run("REPLICAOF NO ONE");
        use_newer_data(&mut replica.client());
    }
}

#[test]
fn arrays_and_newer_streams_reach_a_replica() {
    newer_data_reaches(Aeon, Aeon);
}

#[test]
#[ignore = "needs the peers"]
fn arrays_and_newer_streams_pass_to_and_from_redis_8_10() {
    newer_data_reaches(Redis810, Aeon);
    newer_data_reaches(Aeon, Redis810);
}

/// The steps of `docs/migration.md`, there and back.
fn fail_over_and_back(first: Program) {
    let old = node(first, "--appendonly yes");
    fill(&mut old.client());
    let new = replica_of(&old, Aeon, "--appendonly yes");
    for (from, to) in [(&old, &new), (&new, &old)] {
        write_a_round(from);
        from.client().wait_for("WAIT 1 100", "1");
        from.client().check(
            &format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 10000", to.port),
            "OK",
        );
        to.client().wait_for_info("role", "master");
        from.client()
            .wait_for_info("master_failover_state", "no-failover");
        from.client().fails("SET key value", "READONLY");
        write_a_round(to);
        assert_converges(to, from);
    }
    assert_eq!([syncs(&old), syncs(&new)], [[1, 1], [0, 1]]);
}

#[test]
fn failover_swaps_roles() {
    fail_over_and_back(Aeon);
}

#[test]
#[ignore = "needs the peers"]
fn failover_swaps_roles_with_each_peer() {
    Program::PEERS.into_iter().for_each(fail_over_and_back);
}
