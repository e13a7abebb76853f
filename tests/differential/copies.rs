//! After generated commands of every family, a replica, a reloaded snapshot and a replayed AOF each
//! equal the primary. No peer is needed.
//!
//! `COPIES_COMMANDS` is the length of the run, over all families.

use rand::prelude::*;

use super::FAMILIES;
use super::grammar::{Command, Family, Generator};
use super::runner::Side;
use crate::support::dataset::{assert_holds, state};
use crate::support::replicas::{assert_converges, pair, syncs};
use crate::support::{Program, Server, encode, from_env};

/// Later commands overwrite a difference, so the copies are compared this often.
const EPISODE: u64 = 500;

/// As in Redis, reading one's pending entries again counts as a delivery on the primary alone.
fn reads_history(command: &Command) -> bool {
    command[0].eq_ignore_ascii_case(b"XREADGROUP") && command[command.len() - 1] != b">"
}

/// Sends generated commands, but none that is `left_out`.
pub fn play_episode(
    primary: &Server,
    generator: &Generator,
    rng: &mut StdRng,
    left_out: fn(&Command) -> bool,
) {
    play(EPISODE, primary, generator, rng, left_out);
}

pub fn play(
    commands: u64,
    primary: &Server,
    generator: &Generator,
    rng: &mut StdRng,
    left_out: fn(&Command) -> bool,
) {
    let mut side = Side::new(primary, 2);
    for _ in 0..commands {
        let (command, compare) = generator.generate(rng);
        if !reads_history(&command) && !left_out(&command) {
            side.client.send_raw(&encode(&command));
            side.read(compare);
        }
    }
    let mut client = side.client;
    client.run("RESET");
    // As in Redis, a score of -0 becomes 0 when its set is loaded into a listpack.
    for key in client.run("KEYS *").items() {
        client.call_args(&[b"ZREMRANGEBYSCORE", key.bytes(), b"0", b"0"]);
    }
}

fn run(family: &Family, episodes: u64, rng: &mut StdRng) {
    let logging = format!(
        "{} --appendonly yes --appendfsync no --auto-aof-rewrite-percentage 0",
        family.flags
    );
    let (primary, replica) = pair(&logging);
    let generator = Generator::new(family);
    for episode in 0..episodes {
        play_episode(&primary, &generator, rng, |_| false);
        let mut client = primary.client();
        client.run("SAVE");
        assert_converges(&primary, &replica);
        replica.client().wait_for_children();
        let expected = state(&primary);
        for (source, flags) in [
            (&primary, family.flags),
            (&primary, &logging),
            (&replica, &logging),
        ] {
            assert_holds(&source.copy(Program::Aeon, flags).started(), &expected);
        }
        client.run(&format!(
            "CONFIG SET aof-use-rdb-preamble {}",
            ["no", "yes"][episode as usize % 2]
        ));
        client.run_in_background("BGREWRITEAOF");
        assert_holds(&primary.copy(Program::Aeon, &logging).started(), &expected);
    }
    assert_eq!(syncs(&primary), [1, 0]);
}

#[test]
fn every_copy_equals_the_primary() {
    let mut rng = StdRng::seed_from_u64(from_env("DIFFERENTIAL_SEED", 1));
    let episodes = from_env("COPIES_COMMANDS", 15_000).div_ceil(EPISODE * FAMILIES.len() as u64);
    FAMILIES
        .iter()
        .for_each(|family| run(family, episodes, &mut rng));
}
