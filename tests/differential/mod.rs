//! Sends the same generated commands, valid and not, to Aeon and to Redis 8.10, and compares the
//! replies and the data left behind.
//!
//! `DIFFERENTIAL_SEED` and `DIFFERENTIAL_COMMANDS` change the seed and each family's length, and
//! `DIFFERENTIAL_HISTORY` how many commands are shown before a difference. To add a family,
//! write a file with its `FAMILY` and name it below.

mod copies;
mod coverage;
mod deliberate;
mod grammar;
mod moments;
mod runner;
mod valkey;
mod wild;

macro_rules! families {
    ($($family:ident),+ $(,)?) => {
        const FAMILIES: &[&grammar::Family] = &[$(&$family::FAMILY),+];
    $(
        mod $family;

        #[test]
        #[ignore = "needs the peers"]
        fn $family() {
            runner::run(&$family::FAMILY);
        }
    )+};
}

families!(
    arrays,
    bitmaps,
    documents,
    dumps,
    expiry,
    filters,
    geo,
    hashes,
    hyperloglogs,
    idempotence,
    imports,
    lists,
    functions,
    lua_libraries,
    name_ranges,
    scripts,
    sets,
    sort,
    sorted_sets,
    streams,
    keyspace,
    numbers,
    strings,
    transactions
);
