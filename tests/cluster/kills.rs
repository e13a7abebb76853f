//! `kill -9` of either side at a random point of a move. `SLOT_KILLS` sets the number of rounds.

use std::thread;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::migration::{import, stored_keys, while_adding};
use crate::support::cluster::{Cluster, cluster_info, id_of, line_of};
use crate::support::{Client, Reply, Server, from_env, wait_until, words};

const SLOT: &str = "5061";
const STRINGS: usize = 400;

fn digests(node: &Server) -> Reply {
    let keys: Vec<_> = (0..STRINGS)
        .map(|number| format!("{{bar}}:{number}"))
        .collect();
    node.client().run(&format!(
        "DEBUG DIGEST-VALUE {{bar}}list {{bar}}hash {}",
        keys.join(" ")
    ))
}

fn owns_slot(node: &Server) -> bool {
    let ranges = line_of(&id_of(node), node).split_off(8);
    let ends = |range: &str| {
        range
            .split('-')
            .map(|end| end.parse().ok())
            .collect::<Option<Vec<u16>>>()
    };
    ranges
        .iter()
        .filter_map(|range| ends(range))
        .any(|ends| (ends[0]..=ends[ends.len() - 1]).contains(&5061))
}

/// `round` starts a move from one node to the other, calls its last argument to kill and restart one of them
/// within that many milliseconds, and leaves nothing under way.
fn rounds(seed: u64, round: impl Fn(&mut Cluster, [usize; 2], &mut dyn FnMut(&mut Cluster, u64))) {
    let mut cluster = Cluster::aeon(
        2,
        0,
        "--appendonly yes --rdb-key-save-delay 50 --snapshot-method incremental",
    );
    let mut client = cluster[0].client();
    let elements: Vec<_> = (0..4000)
        .map(|number| format!("element-{number}"))
        .collect();
    (0..STRINGS).for_each(|number| _ = client.run(&format!("SET {{bar}}:{number} {number}")));
    client.run(&format!("RPUSH {{bar}}list {}", elements.join(" ")));
    client.run(&format!("HSET {{bar}}hash {}", elements.join(" ")));
    let (expected, mut random) = (
        digests(&cluster[0]),
        SmallRng::seed_from_u64(from_env("SEED", seed)),
    );
    for victim in (0..from_env("SLOT_KILLS", 2) as usize).map(|round| round % 2) {
        let sides = if owns_slot(&cluster[0]) {
            [0, 1]
        } else {
            [1, 0]
        };
        let mut kill = |cluster: &mut Cluster, within_ms: u64| {
            thread::sleep(Duration::from_micros(
                random.random_range(0..within_ms * 1000),
            ));
            cluster[sides[victim]].kill();
            cluster[sides[victim]].start();
        };
        let added = while_adding(&mut cluster, "{bar}numbers", |cluster| {
            round(cluster, sides, &mut kill)
        });
        cluster.wait_until_settled();
        let [owner, other] = if owns_slot(&cluster[0]) {
            [0, 1]
        } else {
            [1, 0]
        };
        cluster[owner].client().talk(&[
            ("SCARD {bar}numbers", &added.to_string()),
            ("DEL {bar}numbers", "1"),
        ]);
        wait_until("the other node has none", || {
            stored_keys(&cluster[other]) == 0
        });
        assert_eq!(stored_keys(&cluster[owner]), STRINGS + 2);
        assert_eq!(digests(&cluster[owner]), expected);
        // Or each start would take longer than the last.
        cluster[sides[victim]]
            .client()
            .run_in_background("BGREWRITEAOF");
    }
}

#[test]
fn every_key_ends_whole_in_one_place_when_an_atomic_move_is_cut_short() {
    rounds(1, |cluster, [_, target], kill| {
        import(&cluster[target], &format!("{SLOT} {SLOT}"));
        kill(cluster, 100);
        wait_until("no task is left", || {
            cluster
                .iter()
                .all(|node| cluster_info(node, "cluster_slot_migration_active_tasks") == "0")
        });
    });
}

/// As redis-cli does it. `None` if a node has gone, or refused.
fn move_key_by_key(ports: [u16; 2], [source_id, target_id]: &[String; 2]) -> Option<()> {
    let [mut source, mut target] = [
        Client::connect(ports[0]).ok()?,
        Client::connect(ports[1]).ok()?,
    ];
    let run = |client: &mut Client, command: String| {
        client
            .try_call(&words(&command))
            .ok()
            .filter(|reply| !matches!(reply, Reply::Error(_)))
    };
    // These two are refused once the slot has changed hands.
    let is_open = run(
        &mut target,
        format!("CLUSTER SETSLOT {SLOT} IMPORTING {source_id}"),
    )
    .is_some();
    if is_open {
        run(
            &mut source,
            format!("CLUSTER SETSLOT {SLOT} MIGRATING {target_id}"),
        )?;
    }
    while let keys @ [_, ..] = run(&mut source, format!("CLUSTER GETKEYSINSLOT {SLOT} 5"))?.items()
    {
        let keys: Vec<_> = keys.iter().map(Reply::to_string).collect();
        run(
            &mut source,
            format!(
                r#"MIGRATE 127.0.0.1 {} "" 0 5000 REPLACE KEYS {}"#,
                ports[1],
                keys.join(" ")
            ),
        )?;
    }
    run(
        &mut target,
        format!("CLUSTER SETSLOT {SLOT} NODE {target_id}"),
    )?;
    run(
        &mut source,
        format!("CLUSTER SETSLOT {SLOT} NODE {target_id}"),
    )
    .map(drop)
}

#[test]
fn every_key_ends_whole_in_one_place_when_a_move_by_migrate_is_cut_short_and_finished() {
    rounds(2, |cluster, sides, kill| {
        let (ports, ids) = (
            sides.map(|side| cluster[side].port),
            sides.map(|side| id_of(&cluster[side])),
        );
        thread::scope(|scope| {
            scope.spawn(|| move_key_by_key(ports, &ids));
            kill(cluster, 150);
        });
        wait_until("the move is finished", || {
            move_key_by_key(ports, &ids).is_some()
        });
    });
}
