//! The fuzz targets, all in one libFuzzer program that `tools/fuzz` builds and runs.
//!
//! `FUZZ_TARGET` names the target. The program works in its current folder, where it first writes
//! the target's seeds to `corpus`.

mod codecs;
mod files;
mod modules;
mod requests;
mod session;
mod values;

use std::sync::LazyLock;
use std::{env, fs};

use crate::config;
use crate::server::cluster::protocol as cluster;

struct Target {
    run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let target = |run, seeds| Target { run, seeds };
    match env::var("FUZZ_TARGET").unwrap_or_default().as_str() {
        "resp" => target(requests::run, requests::seeds),
        "config" => target(config::fuzzing::run, config::fuzzing::seeds),
        "rdb" => target(files::rdb, files::rdb_seeds),
        "aof" => target(files::aof, files::aof_seeds),
        "manifest" => target(files::manifest, files::manifest_seeds),
        "restore" => target(values::restore, values::restore_seeds),
        "hyperloglog" => target(values::hyperloglog, values::hyperloglog_seeds),
        "cjson" => target(codecs::cjson, codecs::cjson_seeds),
        "cmsgpack" => target(codecs::cmsgpack, codecs::cmsgpack_seeds),
        "struct" => target(codecs::structs, codecs::struct_seeds),
        "json" => target(modules::json, modules::json_seeds),
        "jsonpath" => target(modules::path, modules::path_seeds),
        "bloom" => target(modules::bloom, modules::bloom_seeds),
        "bus" => target(cluster::fuzzing::bus, cluster::fuzzing::bus_seeds),
        "nodes" => target(cluster::fuzzing::nodes, cluster::fuzzing::nodes_seeds),
        other => panic!("FUZZ_TARGET names no target: '{other}'"),
    }
});

fn write_seeds() {
    for (nth, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(format!("corpus/seed-{nth}"), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| (TARGET.run)(input));
