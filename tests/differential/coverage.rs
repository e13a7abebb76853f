//! The families, taken together, leave out no data command.

use std::collections::BTreeSet;

use rand::prelude::*;

use super::FAMILIES;
use super::grammar::Generator;
use crate::support::Server;

const DATA_CATEGORIES: &str = "keyspace array string list hash set sortedset stream bitmap hyperloglog geo transaction scripting json bloom";

const LEFT_OUT: [&str; 7] = [
    // Redis 8.2.3 has crashed in this one.
    "function|flush",
    // Its payload has Redis's own version and order.
    "function|dump",
    // These need another server, or touch no data.
    "migrate",
    "pfselftest",
    "trimslots",
    // Valkey's own.
    "delifeq",
    "script|show",
];

#[test]
fn the_generator_reaches_every_data_command() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut reached = BTreeSet::new();
    for generator in FAMILIES.iter().map(|family| Generator::new(family)) {
        for _ in 0..2000 {
            let (command, _) = generator.generate(&mut rng);
            for name in command.chunks(1).take(1).chain(command.chunks(2).take(1)) {
                reached.insert(name.join(&b'|').to_ascii_lowercase());
            }
        }
    }
    let server = Server::aeon("");
    let mut client = server.client();
    let mut missed = Vec::new();
    for category in DATA_CATEGORIES.split(' ') {
        let names = client.run(&format!("COMMAND LIST FILTERBY ACLCAT {category}"));
        assert!(!names.items().is_empty(), "{category}");
        let unreached = names
            .items()
            .iter()
            .filter(|name| !reached.contains(name.bytes()));
        missed.extend(unreached.map(ToString::to_string));
    }
    missed.retain(|name| !name.ends_with("|help") && !LEFT_OUT.contains(&name.as_str()));
    assert!(missed.is_empty(), "{missed:?}");
}
