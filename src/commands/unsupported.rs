//! Commands of features that Aeon does not have. They have rows so that they are refused by name,
//! and so that ACL rules which mention them still load.

use super::prelude::*;

#[rustfmt::skip]
pub const MODULE_FAMILY: Family = Family { group: "server", category: None, commands: &[
    container("module", &[
        command("list", 2, |call| Ok(call.reply.array(0))).flags(&[Admin, NoScript]).tips(&[UNORDERED])
            .about("Lists the loaded modules: none."),
        no_modules("load path [arg ...]", -3),
        no_modules("loadex path [CONFIG name value ...] [ARGS arg [arg ...]]", -3),
        no_modules("unload name", 3),
    ]).about("Modules, which Aeon does not support."),
]};

/// A row for each name.
macro_rules! refused {
    ($row:ident: $($name:literal)+) => { &[$($row($name),)+] };
}

#[rustfmt::skip]
pub const CLUSTER_FAMILY: Family = Family { group: "cluster", category: None, commands: &[
    container("cluster", refused!(cluster_subcommand:
        "addslots" "addslotsrange" "bumpepoch" "count-failure-reports" "countkeysinslot" "delslots" "delslotsrange"
        "failover" "flushslots" "forget" "getkeysinslot" "info" "keyslot" "links" "meet" "myid" "myshardid" "nodes"
        "replicas" "replicate" "reset" "saveconfig" "set-config-epoch" "setslot" "shards" "slaves" "slot-stats" "slots"
    )).about("Cluster mode, which Aeon does not support."),
    no_cluster("asking", 1).flags(&[Fast]).acl(&[Category::Connection]),
    no_cluster("readonly", 1).flags(&[Loading, Stale, Fast]).acl(&[Category::Connection]),
    no_cluster("readwrite", 1).flags(&[Loading, Stale, Fast]).acl(&[Category::Connection]),
]};

#[rustfmt::skip]
pub const VECTOR_FAMILY: Family = Family { group: "module", category: None, commands: refused!(no_vectors:
    "vadd" "vcard" "vdim" "vemb" "vgetattr" "vinfo" "vismember" "vlinks" "vrandmember" "vrem" "vsetattr" "vsim"
)};

const fn no_modules(usage: &'static str, arity: isize) -> Command {
    command(usage, arity, |_| {
        Err(AdminError::Unsupported("modules").into())
    })
    .flags(&[Admin, NoScript, NoAsyncLoading, Protected])
    .about("Refused: Aeon does not support modules.")
}

const fn no_cluster(usage: &'static str, arity: isize) -> Command {
    command(usage, arity, |_| Err(AdminError::NoCluster.into()))
        .about("Refused: Aeon has no cluster mode.")
}

const fn cluster_subcommand(name: &'static str) -> Command {
    no_cluster(name, -2).flags(&[NoScript, Loading, Stale])
}

const fn no_vectors(name: &'static str) -> Command {
    command(name, -1, |_| {
        Err(AdminError::Unsupported("vector sets").into())
    })
    .about("Refused: Aeon has no vector sets.")
}
