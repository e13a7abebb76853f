//! Commands of features that Aeon does not have. They have rows so that they are refused by name,
//! and so that ACL rules which mention them still load.

use super::prelude::*;

/// A row for each name.
macro_rules! refused {
    ($row:ident: $($name:literal)+) => { &[$($row($name),)+] };
}

#[rustfmt::skip]
pub const VECTOR_FAMILY: Family = Family { group: "module", category: None, commands: refused!(no_vectors:
    "vadd" "vcard" "vdim" "vemb" "vgetattr" "vinfo" "vismember" "vlinks" "vrandmember" "vrange" "vrem" "vsetattr" "vsim"
)};

/// The commands of a module that Redis 8 bundles, which share a prefix and an ACL category.
macro_rules! bundled {
    ($($family:ident, $feature:literal, $category:ident, $prefix:literal: $($name:literal)+;)+) => {$(
        pub const $family: Family = Family {
            group: "module",
            category: Some(Category::$category),
            commands: &[$(
                command(concat!($prefix, $name), -1, |_| Err(AdminError::Unsupported($feature).into()))
                    .about(concat!("Refused: Aeon does not support ", $feature, ".")),
            )+],
        };
    )+};
}

bundled! {
    SEARCH_FAMILY, "search", Search, "ft.":
        "_list" "add" "aggregate" "aliasadd" "aliasdel" "aliaslist" "aliasupdate" "alter" "config" "create" "cursor" "del"
        "dictadd" "dictdel" "dictdump" "drop" "dropindex" "explain" "explaincli" "get" "hybrid" "info" "mget" "profile"
        "search" "spellcheck" "sugadd" "sugdel" "sugget" "suglen" "synadd" "syndump" "synupdate" "tagvals";
    TIME_SERIES_FAMILY, "time series", TimeSeries, "ts.":
        "add" "alter" "create" "createrule" "decrby" "del" "deleterule" "get" "incrby" "info" "madd" "mget" "mrange"
        "mrevrange" "nrange" "nrevrange" "queryindex" "querylabels" "range" "read" "revrange";
    CUCKOO_FAMILY, "cuckoo filters", Cuckoo, "cf.":
        "add" "addnx" "compact" "count" "debug" "del" "exists" "info" "insert" "insertnx" "loadchunk" "mexists" "reserve"
        "scandump";
    COUNT_MIN_FAMILY, "count-min sketches", CountMin, "cms.":
        "incrby" "info" "initbydim" "initbyprob" "merge" "query";
    TOP_K_FAMILY, "top-k sketches", TopK, "topk.":
        "add" "count" "incrby" "info" "list" "query" "reserve";
    T_DIGEST_FAMILY, "t-digest sketches", TDigest, "tdigest.":
        "add" "byrank" "byrevrank" "cdf" "create" "info" "max" "merge" "min" "quantile" "rank" "reset" "revrank"
        "trimmed_mean";
}

const fn no_vectors(name: &'static str) -> Command {
    command(name, -1, |_| {
        Err(AdminError::Unsupported("vector sets").into())
    })
    .about("Refused: Aeon has no vector sets.")
}
