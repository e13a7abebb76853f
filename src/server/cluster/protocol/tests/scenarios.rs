//! What a cluster must come through. `CLUSTER_SEEDS` and `CLUSTER_NODES` make the runs longer.

use rand::RngExt;

use super::super::*;
use super::world::{Weather, World};
use crate::slot::HashSlot;

const TIMEOUT_MS: Ms = 2000;
const PATIENCE_MS: Ms = 120_000;

fn from_env(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

fn formed(seed: u64, size: usize, primaries: usize) -> World {
    let mut world = World::new(seed, size, primaries, TIMEOUT_MS as u64);
    world.run_until("formed", PATIENCE_MS, World::agrees);
    world.attach_replicas(primaries);
    world.run_until("replicated", PATIENCE_MS, World::agrees);
    world
}

fn is_primary(world: &World, index: usize) -> bool {
    world.protocol(index).topology().me().is_primary()
}

fn make_trouble(world: &mut World) {
    let (index, now) = (
        world.random.random_range(0..world.machines.len()),
        world.now,
    );
    match world.random.random_range(0..9) {
        0 => world
            .machines
            .iter_mut()
            .for_each(|machine| machine.side = world.random.random_ratio(1, 3).into()),
        1 => world
            .machines
            .iter_mut()
            .for_each(|machine| machine.side = 0),
        2 => {
            world.machines[index].frozen_until = now + world.random.random_range(0..4 * TIMEOUT_MS)
        }
        3 => world.crash(index),
        4 => {
            world.crash(index);
            world.start(index);
        }
        5 => restart_all(world),
        6 => world.operate(index, |protocol| _ = protocol.fail_over(Failover::Agreed)),
        7 => world.operate(index, |protocol| _ = protocol.fail_over(Failover::Forced)),
        _ => {
            let slot = HashSlot::wrapping(world.random.random_range(0..HashSlot::COUNT));
            world.operate(index, |protocol| {
                if protocol.is_up() && protocol.topology().me().is_voter() {
                    protocol.claim_slots(&[slot].into_iter().collect());
                }
            });
        }
    }
}

fn restart_all(world: &mut World) {
    for index in 0..world.machines.len() {
        if world.machines[index].protocol.is_none() {
            world.start(index);
        }
    }
}

#[test]
fn all_agree_after_any_trouble_and_no_epoch_has_two_winners() {
    let (first, mut elections) = (from_env("CLUSTER_FIRST_SEED", 0), 0);
    for seed in first..first + from_env("CLUSTER_SEEDS", 3) {
        let primaries = 3 + seed as usize % 2;
        let mut world = formed(seed, primaries * 2 + seed as usize % 3, primaries);
        world.weather = Weather {
            loss: 0.02 * (seed % 4) as f64,
            repeats: 0.05,
            max_delay_ms: TIMEOUT_MS,
        };
        for _ in 0..20 {
            make_trouble(&mut world);
            let calm = world.random.random_range(0..2 * TIMEOUT_MS);
            world.run(calm);
        }
        world.weather = Weather::default();
        world
            .machines
            .iter_mut()
            .for_each(|machine| machine.side = 0);
        restart_all(&mut world);
        world.run(4 * TIMEOUT_MS);
        world.run_until(
            &format!("agreed under seed {seed}"),
            PATIENCE_MS,
            World::agrees,
        );
        elections += world.victories.len();
    }
    println!("{elections} elections were won");
    assert!(elections > 0);
}

#[test]
fn the_minority_stops_serving_and_the_majority_replaces_its_primary() {
    let mut world = formed(1, 6, 3);
    world.machines[0].side = 1;
    world.run(2 * TIMEOUT_MS);
    assert!(!world.protocol(0).is_up());
    world.run_until("replaced", 2 * TIMEOUT_MS, |world| {
        is_primary(world, 3) && world.protocol(1).is_up()
    });
    world.machines[0].side = 0;
    world.run_until("agreed", PATIENCE_MS, |world| {
        assert!(
            !(is_primary(world, 0) && world.protocol(0).is_up()),
            "it served slots that it had lost"
        );
        world.agrees()
    });
    assert_eq!(
        world.protocol(0).topology().me().primary(),
        Some(world.protocol(3).my_id())
    );
}

#[test]
fn without_most_voters_nobody_is_promoted() {
    let mut world = formed(2, 6, 3);
    world.crash(0);
    world.crash(1);
    world.operate(3, |protocol| protocol.fail_over(Failover::Forced).unwrap());
    world.run(10 * TIMEOUT_MS);
    assert!(world.victories.is_empty() && world.running().all(|protocol| !protocol.is_up()));
}

#[test]
fn a_spare_replica_moves_to_a_primary_that_has_lost_its_own() {
    let mut world = formed(3, 7, 3);
    world.crash(4);
    let orphan = world.protocol(1).my_id();
    let adopters = |world: &World| {
        world
            .running()
            .filter(|protocol| protocol.topology().me().primary() == Some(orphan))
            .count()
    };
    world.run_until("migrated", PATIENCE_MS, |world| adopters(world) > 0);
    world.run(5 * TIMEOUT_MS);
    assert_eq!(adopters(&world), 1);
}

#[test]
fn a_node_that_one_forgets_is_forgotten_by_all() {
    let mut world = formed(4, 5, 3);
    let id = world.protocol(4).my_id();
    world.operate(0, |protocol| protocol.forget(&id).unwrap());
    world.run(5 * TIMEOUT_MS);
    assert!((0..4).all(|index| world.protocol(index).topology().node(&id).is_none()));
}

/// Under the default node timeout. Run it with `--nocapture` for the figures.
#[test]
fn a_large_cluster_forms_and_fails_over() {
    let size = from_env("CLUSTER_NODES", 20) as usize;
    let mut world = World::new(5, size, size / 2, 15_000);
    let forming_ms = world.run_until("formed", PATIENCE_MS, World::agrees);
    world.attach_replicas(size / 2);
    world.run_until("replicated", PATIENCE_MS, World::agrees);
    world.run(15_000);
    let before = world.bytes_sent;
    world.run(30_000);
    let bytes_a_second = (world.bytes_sent - before) / 30 / size as u64;
    world.crash(1);
    let failover_ms = world.run_until("replaced", 25_000, |world| {
        is_primary(world, size / 2 + 1) && world.agrees()
    });
    println!(
        "{size} nodes: formed in {forming_ms} ms, failed over in {failover_ms} ms; at rest, each sends {bytes_a_second} bytes a second"
    );
}
