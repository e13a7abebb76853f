//! A snapshot without fork holds the data of the moment it began, whatever runs between its steps.
//! No peer is needed.
//!
//! `SNAPSHOT_ROUNDS` is the number of snapshots, over all families.

use std::fs;

use rand::prelude::*;

use super::FAMILIES;
use super::copies::play;
use super::grammar::{Family, Generator};
use crate::support::dataset::{assert_holds, state};
use crate::support::{Program, Server, from_env};

/// Returns how many snapshots were checked; a generated FLUSHALL cancels the others.
fn run(family: &Family, rounds: u64, rng: &mut StdRng) -> u64 {
    let server = Server::aeon(&format!("{} --snapshot-method incremental", family.flags));
    let (generator, mut client, mut checked) = (Generator::new(family), server.client(), 0);
    for _ in 0..rounds {
        play(60, &server, &generator, rng, |_| false);
        client.run(&format!(
            "DEBUG POPULATE {} ballast",
            rng.random_range(1..150)
        ));
        client.run("DEBUG SNAPSHOT-IN-STEPS 1");
        for _ in 0..rng.random_range(0..5) {
            client.run("CONFIG SET appendonly yes");
            play(rng.random_range(0..3), &server, &generator, rng, |_| false);
            client.run("CONFIG SET appendonly no");
        }
        _ = fs::remove_file(server.path("dump.rdb"));
        _ = fs::remove_dir_all(server.path("appendonlydir"));
        let (expected, digest) = (state(&server), client.run("DEBUG DIGEST").to_string());
        let (command, file, flags) = *[
            ("BGSAVE", "dump.rdb", ""),
            (
                "BGREWRITEAOF",
                "appendonlydir/appendonly.aof.manifest",
                "--appendonly yes",
            ),
        ]
        .choose(rng)
        .unwrap();
        client.run(&format!(
            "CONFIG SET aof-use-rdb-preamble {}",
            ["no", "yes"].choose(rng).unwrap()
        ));
        client.run(command);
        play(80, &server, &generator, rng, |_| false);
        client.run("DEBUG SNAPSHOT-IN-STEPS 0");
        client.wait_for_children();
        assert_eq!(
            client.info("rdb_last_bgsave_status") + &client.info("aof_last_bgrewrite_status"),
            "okok"
        );
        if server.path(file).exists() {
            let copy = server
                .copy(Program::Aeon, &format!("{} {flags}", family.flags))
                .started();
            assert_holds(&copy, &expected);
            copy.client().check("DEBUG DIGEST", &digest);
            checked += 1;
        }
    }
    assert_eq!(client.info("total_forks"), "0");
    checked
}

#[test]
fn a_snapshot_holds_the_moment_that_it_began() {
    let mut rng = StdRng::seed_from_u64(from_env("DIFFERENTIAL_SEED", 1));
    let rounds = from_env("SNAPSHOT_ROUNDS", 80).div_ceil(FAMILIES.len() as u64);
    let checked: u64 = FAMILIES
        .iter()
        .map(|family| run(family, rounds, &mut rng))
        .sum();
    assert!(checked > rounds * FAMILIES.len() as u64 / 2);
    println!("{checked} snapshots");
}
