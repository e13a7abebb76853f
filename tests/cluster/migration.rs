//! Atomic slot migration.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use crate::support::cluster::{Cluster, cluster_info, text};
use crate::support::dataset::{
    add_field_deadlines, add_newer_data, assert_holds, fill, state, use_newer_data,
};
use crate::support::replicas::wait_for_sync;
use crate::support::{Program, Server, wait_until};

const STAYS_PRIMARY: &str = "--cluster-allow-replica-migration no";

pub fn import(target: &Server, slots: &str) -> String {
    text(
        &target
            .client()
            .run(&format!("CLUSTER MIGRATION IMPORT {slots}")),
    )
}

fn status(node: &Server, task: &str, field: &str) -> String {
    let found = node
        .client()
        .run(&format!("CLUSTER MIGRATION STATUS ID {task}"));
    found
        .items()
        .first()
        .map(|task| task.field(field).to_string())
        .unwrap_or_default()
}

#[track_caller]
fn wait_for_state(node: &Server, task: &str, state: &str) {
    wait_until(&format!("the task is {state}"), || {
        status(node, task, "state") == state
    });
}

#[track_caller]
fn move_slots(source: &Server, target: &Server, slots: &str) {
    let task = import(target, slots);
    wait_for_state(target, &task, "completed");
    wait_for_state(source, &task, "completed");
    assert_eq!(status(target, &task, "retries"), "0");
}

/// Hidden ones too.
pub fn stored_keys(node: &Server) -> usize {
    let line = node.client().info("db0");
    line.split(['=', ','])
        .nth(1)
        .map_or(0, |keys| keys.parse().unwrap())
}

/// Runs `work` while a client adds 0, 1, 2 and so on to a set. Returns how many were answered.
pub fn while_adding(cluster: &mut Cluster, key: &str, work: impl FnOnce(&mut Cluster)) -> usize {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (mut router, is_done) = (cluster.router(), AtomicBool::new(false));
    thread::scope(|scope| {
        let numbers = (0..).take_while(|&number| number == 0 || !is_done.load(Relaxed));
        let writer = scope.spawn(move || {
            numbers
                .map(|number| router.call(&format!("SADD {key} {number}")))
                .count()
        });
        let stop = Stop(&is_done);
        work(cluster);
        drop(stop);
        writer.join().unwrap()
    })
}

/// Every type, small and large, on a node that has all the slots.
fn fill_node(node: &Server) {
    let standalone = Server::aeon("");
    let (mut from, mut to) = (standalone.client(), node.client());
    fill(&mut from);
    add_field_deadlines(&mut from);
    add_newer_data(&mut from);
    from.run("SETRANGE long 700000 end");
    from.run("SETRANGE long 300000 middle");
    from.run("PEXPIREAT long 4102444800000");
    from.run(&format!(
        "JSON.SET document $ [{}0]",
        "1234567,".repeat(9000)
    ));
    from.run("JSON.SET leaf $ [1,2]");
    from.run("BF.RESERVE filter 0.001 100000");
    from.run("BF.MADD filter a b c");
    for (db, prefix) in [(3, "small "), (0, "")] {
        from.run(&format!("SELECT {db}"));
        for key in from.run("KEYS *").items().iter().map(|key| key.bytes()) {
            let deadline = from
                .call_args(&[b"PEXPIRETIME", key])
                .integer()
                .max(0)
                .to_string();
            let (name, payload) = (
                [prefix.as_bytes(), key].concat(),
                from.call_args(&[b"DUMP", key]),
            );
            let restored = to.call_args(&[
                b"RESTORE",
                &name,
                deadline.as_bytes(),
                payload.bytes(),
                b"ABSTTL",
            ]);
            assert_eq!(restored.to_string(), "OK");
        }
    }
    to.call_args(&[b"FUNCTION", b"RESTORE", from.run("FUNCTION DUMP").bytes()]);
}

/// Two primaries with a replica each. All the data goes from the first to the second, and back under writes.
fn there_and_back(programs: [Program; 4], flags: &str) {
    let mut cluster = Cluster::of(
        &programs,
        2,
        &format!("{STAYS_PRIMARY} --appendonly yes {flags}"),
    );
    move_slots(&cluster[1], &cluster[0], "8192 16383");
    fill_node(&cluster[0]);
    let expected = state(&cluster[0]);
    move_slots(&cluster[0], &cluster[1], "0 16382");
    wait_until("the source and its replica are empty", || {
        stored_keys(&cluster[0]) + stored_keys(&cluster[2]) == 0
    });
    assert_holds(&cluster[1], &expected);
    wait_for_sync(&cluster[1], &cluster[3]);
    for node in &cluster[..2] {
        node.client().run("DEBUG LOADAOF");
    }
    assert_eq!(
        [0, 1, 3].map(|node| stored_keys(&cluster[node])),
        [0, expected.len() - 1, expected.len() - 1]
    );
    assert_holds(&cluster[1], &expected);

    cluster[1]
        .client()
        .run("CONFIG SET rdb-key-save-delay 3000");
    let added = while_adding(&mut cluster, "numbers", |cluster| {
        move_slots(&cluster[1], &cluster[0], "0 16382")
    });
    cluster[0]
        .client()
        .talk(&[("SCARD numbers", &added.to_string()), ("DEL numbers", "1")]);
    assert_holds(&cluster[0], &expected);
    use_newer_data(&mut cluster[0].client());
}

#[test]
fn every_type_moves_whole_and_replicas_and_the_aof_follow() {
    for method in ["fork", "incremental"] {
        there_and_back([Program::Aeon; 4], &format!("--snapshot-method {method}"));
    }
}

#[test]
#[ignore = "needs the peers"]
fn slots_move_both_ways_between_aeon_and_redis_whose_replicas_are_of_the_other_kind() {
    let programs = [
        Program::Aeon,
        Program::Redis810,
        Program::Redis810,
        Program::Aeon,
    ];
    there_and_back(
        programs,
        "--loadmodule rejson.so --loadmodule redisbloom.so",
    );
}

/// Begins to move slot 5061 from the first node to the second, and holds that in the middle of the snapshot.
fn begin_slow_move(cluster: &Cluster) -> String {
    let mut source = cluster[0].client();
    (0..100).for_each(|number| _ = source.run(&format!("SET {{bar}}:{number} value")));
    source.run("CONFIG SET rdb-key-save-delay 10000000");
    let task = import(&cluster[1], "5000 5100");
    wait_until("some keys have come", || stored_keys(&cluster[1]) > 0);
    task
}

#[test]
fn keys_on_their_way_in_are_hidden_and_a_cancelled_import_leaves_none() {
    let cluster = Cluster::aeon(2, 2, "");
    let task = begin_slow_move(&cluster);
    wait_until("the replica has them", || stored_keys(&cluster[3]) > 0);
    for node in [&cluster[1], &cluster[3]] {
        node.client().talk(&[
            ("DBSIZE", "0"),
            ("KEYS *", "[]"),
            ("SCAN 0", "[0, []]"),
            ("CLUSTER COUNTKEYSINSLOT 5061", "0"),
        ]);
    }
    let mut target = cluster[1].client();
    target.fails("GET {bar}:1", "MOVED 5061");
    target.fails(
        "CLUSTER SETSLOT 5061 STABLE",
        "in an active atomic slot migration",
    );
    target.fails(
        "CLUSTER MIGRATION IMPORT 5100 5101",
        "overlapping import exists for slot range: 5100-5101",
    );
    target.fails(
        "CLUSTER MIGRATION IMPORT 0 0",
        "another ASM task is already in progress",
    );
    target.check("CLUSTER MIGRATION CANCEL ALL", "1");
    assert_eq!(status(&cluster[1], &task, "state"), "canceled");
    wait_for_state(&cluster[0], &task, "failed");
    wait_until("they are trimmed", || {
        stored_keys(&cluster[1]) + stored_keys(&cluster[3]) == 0
    });
    cluster[0].client().check("DBSIZE", "100");
    assert_eq!(
        cluster_info(&cluster[0], "cluster_slot_migration_active_tasks"),
        "0"
    );
}

#[test]
fn a_key_whose_deadline_passes_on_the_way_is_kept_if_the_source_has_extended_it() {
    let cluster = Cluster::aeon(2, 0, "");
    let (mut source, mut target) = (cluster[0].client(), cluster[1].client());
    source.run("CONFIG SET rdb-key-save-delay 1500000");
    source.run("SET bar kept PX 1000");
    let task = import(&cluster[1], "5061 5061");
    wait_until("it has come", || stored_keys(&cluster[1]) == 1);
    source.check("PERSIST bar", "1");
    wait_for_state(&cluster[1], &task, "completed");
    target.check("GET bar", "kept");
}

#[test]
fn a_replica_that_takes_over_from_a_target_trims_what_had_come() {
    let mut cluster = Cluster::aeon(2, 2, "");
    begin_slow_move(&cluster);
    // It learns of the import from its snapshot.
    cluster[3].restart();
    wait_until("the replica has them", || stored_keys(&cluster[3]) > 0);
    cluster[1].kill();
    cluster[3].client().run("CLUSTER FAILOVER TAKEOVER");
    wait_until("they are trimmed", || stored_keys(&cluster[3]) == 0);
    cluster[0].client().check("DBSIZE", "100");
}

#[test]
fn an_import_goes_on_from_the_replica_that_takes_over_from_its_source() {
    let cluster = Cluster::aeon(2, 1, "");
    let task = begin_slow_move(&cluster);
    cluster[2].client().run("CLUSTER FAILOVER");
    wait_for_state(&cluster[1], &task, "completed");
    assert!(status(&cluster[0], &task, "last_error").contains("manual failover"));
    cluster[1].client().check("DBSIZE", "100");
    wait_until("the old shard has none", || {
        stored_keys(&cluster[0]) + stored_keys(&cluster[2]) == 0
    });
}

#[test]
fn a_handoff_holds_only_the_writes_that_could_touch_its_slots() {
    let cluster = Cluster::aeon(2, 0, "");
    let (mut held, mut script, mut other) = (
        cluster[0].client(),
        cluster[0].client(),
        cluster[0].client(),
    );
    other.run("SET bar 1");
    cluster[1]
        .client()
        .run("DEBUG ASM-FAILPOINT import-main-channel takeover");
    let task = import(&cluster[1], "5061 5061");
    wait_for_state(&cluster[0], &task, "stream-eof");
    held.send_raw(b"INCR baz\r\nINCR bar\r\n");
    held.receives("1");
    script.send(r#"EVAL "return redis.call('INCR', 'bar')" 1 baz"#);
    other.wait_for_info("blocked_clients", "2");
    other.talk(&[("INCR baz", "2"), ("GET bar", "1")]);
    cluster[1].client().run(r#"DEBUG ASM-FAILPOINT "" """#);
    assert!(held.read().to_string().contains("MOVED 5061"));
    assert!(script.read().to_string().contains("non local key"));
    cluster[1].client().check("GET bar", "1");
}

#[test]
fn a_target_does_not_take_over_from_a_source_that_has_given_up_waiting() {
    let cluster = Cluster::aeon(2, 0, "--cluster-slot-migration-write-pause-timeout 100");
    cluster[1]
        .client()
        .run("DEBUG ASM-FAILPOINT import-main-channel takeover");
    let task = import(&cluster[1], "5061 5061");
    wait_until("both have given up", || {
        status(&cluster[1], &task, "last_error").contains("closed")
    });
    assert!(status(&cluster[0], &task, "last_error").contains("Write pause timeout"));
    cluster[0].client().check("SET bar late", "OK");
    cluster[1].client().run(r#"DEBUG ASM-FAILPOINT "" """#);
    wait_for_state(&cluster[1], &task, "completed");
    cluster[1].client().check("GET bar", "late");
}

#[test]
fn a_command_of_the_source_that_fails_fails_the_import() {
    let cluster = Cluster::aeon(2, 0, "");
    for (node, library) in cluster.iter().zip(["ours", "theirs"]) {
        let code = format!("#!lua name={library}\nredis.register_function('same', function() end)");
        node.client()
            .call_args(&[b"FUNCTION", b"LOAD", code.as_bytes()]);
    }
    let task = import(&cluster[1], "5061 5061");
    wait_until("it has failed", || {
        status(&cluster[1], &task, "last_error").contains("Function same already exists")
    });
    cluster[0].client().check("SET bar here", "OK");
}

#[test]
fn a_flush_of_either_side_cancels_the_move() {
    for side in [0, 1] {
        let cluster = Cluster::aeon(2, 0, "");
        let task = begin_slow_move(&cluster);
        cluster[side].client().run("FLUSHALL");
        wait_for_state(&cluster[side], &task, "canceled");
    }
}

#[test]
fn watchers_caches_and_blocked_clients_hear_that_a_slot_has_left() {
    let cluster = Cluster::aeon(2, 0, "");
    let (mut watcher, mut cache, mut blocked) = (
        cluster[0].client(),
        cluster[0].client().resp3(),
        cluster[0].client(),
    );
    watcher.talk(&[("SET bar 1", "OK"), ("WATCH bar", "OK")]);
    cache.talk(&[("CLIENT TRACKING ON", "OK"), ("GET bar", "1")]);
    blocked.send("BLPOP {bar}list 0");
    watcher.wait_for_info("blocked_clients", "1");
    move_slots(&cluster[0], &cluster[1], "5061 5061");
    assert!(blocked.read().to_string().contains("MOVED 5061"));
    assert!(cache.read().to_string().contains("invalidate, [bar]"));
    watcher.talk(&[("MULTI", "OK"), ("PING", "QUEUED"), ("EXEC", "nil")]);
    watcher.wait_for_info("db0_distrib_strings_sizes", "");
}

#[test]
fn only_a_node_may_ask_for_slots_and_only_others_slots_may_be_trimmed() {
    let cluster = Cluster::aeon(2, 0, "");
    let mut client = cluster[0].client();
    client.fails(
        r#"AUTH "internal connection" guess"#,
        "WRONGPASS invalid internal password",
    );
    client.fails(
        "TRIMSLOTS RANGES 1 8191 8192",
        "the slot 8191 is served by this node",
    );
    client.fails("TRIMSLOTS RANGES 2 8192 8192", "invalid number of ranges");
    client.fails(
        "CLUSTER MIGRATION IMPORT 8000 9000",
        "slots belong to different source nodes",
    );
    client.fails("CLUSTER MIGRATION IMPORT 0 0", "already the owner");
    client.fails(
        "CLUSTER SYNCSLOTS SYNC task 0 0",
        "only allowed for internal clients",
    );
    client.wait_closed();
    Server::aeon("").client().fails(
        r#"AUTH "internal connection" secret"#,
        "non-cluster instances",
    );
}
