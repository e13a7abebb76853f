//! An Aeon replica can run all that a Valkey primary sends it, and ends with the same data as Valkey's own.

use rand::prelude::*;

use super::FAMILIES;
use super::copies::play_episode;
use super::grammar::Compare::*;
use super::grammar::{Command, Family, Generator};
use crate::support::dataset::{assert_holds, state};
use crate::support::replicas::{node, replica_of, wait_for_sync};
use crate::support::{Program, from_env};

/// The writes, and forms of writes, that Valkey 9.1 has and Redis lacks or reads more strictly.
const ADDITIONS: Family = Family {
    flags: "",
    pools: &[
        ("string", "s t"),
        ("ms", "4102444800000 4102444801000 4102444802000 1"),
        // Valkey can miss places when the middle of a polygon lies near a pole.
        ("longitude", "-50 -20 0.5 10.25 13 14.75 16 40 90"),
        ("latitude", "-60 0 35.5 37 38.25 41 60"),
    ],
    rules: &[(
        Exact,
        &[
            "SET <string> <0..2> [ IFEQ <0..2> ] [ GET ] [ PXAT <ms> | KEEPTTL ]",
            "DELIFEQ <string> <0..2>",
            "MSETEX 2 s <0..2> t <0..2> [ NX | XX ] [ PXAT <ms> | EX 100000 | KEEPTTL ]",
            "HSETEX h [ NX | XX ] [ FNX | FXX ] [ PXAT <ms> | KEEPTTL [ KEEPTTL ] ] FIELDS 1 <0..9> v",
            "HPEXPIREAT h <ms> { NX | XX | GT | LT } FIELDS 2 <0..9> <0..9>",
            "GEOADD places { <10..16> <35..40> <0..60> }",
            "GEOSEARCHSTORE <0..40> places BYPOLYGON 4 <longitude> <latitude> <longitude> <latitude>
                <longitude> <latitude> <longitude> <latitude> [ COUNT 2 ANY ] [ STOREDIST ]",
        ],
    )],
};

/// Aeon brings a field's deadline forward to the latest that Redis allows.
fn may_pass_the_latest_deadline(command: &Command) -> bool {
    let has = |word: &str| command.contains(&word.into());
    command[0][0].eq_ignore_ascii_case(&b'h')
        && ["70368744178", "70368744177664", "9223372036854775807"]
            .into_iter()
            .any(has)
}

/// Valkey takes the word FIELDS for the key as well. Aeon refuses that, and logs it.
fn lacks_its_key(command: &Command) -> bool {
    command.get(1).is_some_and(|key| key == b"FIELDS")
}

#[test]
#[ignore = "needs the peers"]
fn a_replica_of_valkey_misses_nothing() {
    let mut rng = StdRng::seed_from_u64(from_env("DIFFERENTIAL_SEED", 1));
    let is_for_valkey = |family: &&&Family| {
        !["array-", "idmp", "loadmodule"]
            .iter()
            .any(|word| family.flags.contains(word))
    };
    for family in [&ADDITIONS]
        .iter()
        .chain(FAMILIES.iter().filter(is_for_valkey))
    {
        let primary = node(Program::Valkey91, family.flags);
        let replica = replica_of(&primary, Program::Aeon, family.flags);
        // Not the primary, which keeps a few changes to itself, such as a consumer that has read nothing.
        let model = replica_of(&primary, Program::Valkey91, family.flags);
        let generator = Generator::new(family);
        for _ in 0..4 {
            play_episode(&primary, &generator, &mut rng, |command| {
                may_pass_the_latest_deadline(command) || lacks_its_key(command)
            });
            wait_for_sync(&primary, &model);
            wait_for_sync(&primary, &replica);
            assert_holds(&replica, &state(&model));
            assert_eq!(replica.client().info("unexpected_error_replies"), "0");
        }
    }
}

/// Valkey's own replicas refuse what their primary makes of this.
#[test]
#[ignore = "needs the peers"]
fn a_time_that_is_named_twice_reaches_the_replica() {
    let primary = node(Program::Valkey91, "");
    let replica = replica_of(&primary, Program::Aeon, "");
    primary.client().run("MSETEX 1 k v EX 100000 NX EX 200000");
    wait_for_sync(&primary, &replica);
    assert_holds(&replica, &state(&primary));
}
