//! The source keeps to its layers: nothing names what stands above it.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up. Any other module of `src` is a leaf.
const LAYERS: &[&str] = &[
    "collections",
    "value",
    "db",
    "persistence",
    "server",
    "scripting",
    "commands",
    "fuzzing",
];
const PARTS: &[&str] = &[
    "spec",
    "observe",
    "env",
    "propagation",
    "clients",
    "keyspace",
    "durability",
    "replication",
    "cluster",
];
/// These know every part.
const LOOP: &[&str] = &["life", "request", "mod.rs"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                sources(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

/// The first two names of each path that starts with `crate` or `super`, as seen from the root.
fn paths_named(module: &[&str], code: &str) -> Vec<Vec<String>> {
    let words = code.split(|letter: char| !(letter.is_alphanumeric() || "_:{*".contains(letter)));
    let paths = words.filter(|word| word.starts_with("crate::") || word.starts_with("super::"));
    let resolve = |path: &str| {
        let mut names = module.to_vec();
        for name in path.split("::") {
            match name {
                "crate" => names.clear(),
                "super" => _ = names.pop(),
                _ => names.push(name),
            }
        }
        names.into_iter().take(2).map(str::to_owned).collect()
    };
    paths.map(resolve).collect()
}

/// `file` is relative to `src`.
fn violations(file: &str, text: &str) -> Vec<String> {
    let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = product
        .lines()
        .filter(|line| !line.trim_start().starts_with("//") && !line.contains("pub(in "));
    let code = lines.collect::<Vec<_>>().join("\n");
    let module: Vec<_> = file
        .trim_end_matches("/mod.rs")
        .trim_end_matches(".rs")
        .split('/')
        .collect();
    let rank = |order: &[&str], name: &str| order.iter().position(|known| *known == name);
    let part = file
        .strip_prefix("server/")
        .map(|rest| rest.split('/').next().unwrap());
    let is_loop = part.is_some_and(|part| LOOP.contains(&part));
    let mut found = Vec::new();
    for path in paths_named(&module, &code) {
        let reaches_up = match (&path[..], part) {
            ([layer, other], Some(part)) if layer == "server" && !is_loop => {
                rank(PARTS, other).is_none() || rank(PARTS, other) > rank(PARTS, part)
            }
            ([layer, ..], _) => rank(LAYERS, layer) > rank(LAYERS, module[0]),
            ([], _) => false,
        };
        found.extend(reaches_up.then(|| format!("{file} uses {}", path.join("::"))));
    }
    if code.contains("impl Server {") && !is_loop {
        found.push(format!("{file} adds methods to Server"));
    }
    found
}

#[test]
fn nothing_uses_a_layer_or_a_part_above_its_own() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    for path in sources(&root) {
        let file = path.strip_prefix(&root).unwrap().to_str().unwrap();
        if !["lib.rs", "main.rs"].contains(&file) && !file.contains("tests") {
            found.extend(violations(file, &fs::read_to_string(&path).unwrap()));
        }
    }
    assert_eq!(found, [""; 0]);
}

#[test]
fn each_way_of_reaching_up_is_noticed() {
    for (file, code) in [
        (
            "server/clients/pause.rs",
            "use crate::server::keyspace::Keyspace;",
        ),
        ("server/clients/mod.rs", "use super::durability::Aof;"),
        (
            "server/clients/acl/log.rs",
            "fn f(_: super::super::super::Server) {}",
        ),
        (
            "server/keyspace/expiry.rs",
            "use crate::server::{Call, Server};",
        ),
        ("server/unlisted/mod.rs", "use super::env::Env;"),
        ("commands/acl.rs", "impl Server {"),
        ("db/mod.rs", "use crate::persistence::rdb;"),
        ("config/file.rs", "use crate::value::Limits;"),
    ] {
        assert_eq!(violations(file, code).len(), 1, "{file}: {code}");
    }
}
