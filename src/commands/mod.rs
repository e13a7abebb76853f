//! The commands: a file or folder a family, each with its handlers and their rows.

mod acl;
mod array;
mod bitmap;
mod bloom;
mod client;
mod cluster;
mod connection;
mod debug;
mod expire;
mod geo;
mod hash;
mod hyperloglog;
mod json;
mod keyspace;
mod list;
mod modules;
mod pubsub;
#[cfg(test)]
mod reference;
mod replication;
mod saving;
mod scan;
mod scripting;
mod server;
mod set;
mod shared;
mod sort;
mod sorted_set;
mod stream;
mod string;
mod transactions;
mod transfer;
mod unsupported;

use crate::server::command::{CommandTable, Family};

/// What nearly every family needs.
mod prelude {
    pub use super::shared::key_specs::*;
    pub use crate::error::{AdminError, ClusterError, Error, echo};
    pub use crate::resp::{Replied, Reply};
    pub use crate::server::command::Flag::*;
    pub use crate::server::command::KeyUse::*;
    pub use crate::server::command::{
        Category, ClientHandler, Command, Family, Flag, Handler, KeyRef, KeySpec, KeyUses,
        ServerHandler, client_command, command, container, counted_keys, key, key_after, keys_from,
        server_command, unknown_keys,
    };
    pub use crate::server::{
        Arg, Args, Call, ClientCall, Did, Event, Options, Outcome, Request as _, ServerCall,
    };
    pub use crate::sys::UnixMs;

    /// The usual flags of a command that manages the server.
    pub const ADMIN: &[Flag] = &[Admin, NoScript, Loading, Stale];

    // Tips for proxies and cluster clients.
    pub const UNSTABLE: &str = "nondeterministic_output";
    pub const UNORDERED: &str = "nondeterministic_output_order";
    pub const TO_NODES: &str = "request_policy:all_nodes";
    pub const TO_SHARDS: &str = "request_policy:all_shards";
    pub const BY_KEY: &str = "request_policy:multi_shard";
    pub const ALL_SUCCEED: &str = "response_policy:all_succeeded";
    pub const SUMMED: &str = "response_policy:agg_sum";
    pub const SPECIAL: &str = "response_policy:special";
}

const FAMILIES: &[&Family] = &[
    &string::FAMILY,
    &list::FAMILY,
    &hash::FAMILY,
    &set::FAMILY,
    &sorted_set::FAMILY,
    &stream::FAMILY,
    &array::FAMILY,
    &bitmap::FAMILY,
    &hyperloglog::FAMILY,
    &geo::FAMILY,
    &json::FAMILY,
    &bloom::FAMILY,
    &keyspace::FAMILY,
    &keyspace::DATABASE_FAMILY,
    &expire::FAMILY,
    &sort::FAMILY,
    &transfer::FAMILY,
    &transactions::FAMILY,
    &scripting::FAMILY,
    &pubsub::FAMILY,
    &connection::FAMILY,
    &client::FAMILY,
    &acl::FAMILY,
    &server::FAMILY,
    &saving::FAMILY,
    &replication::FAMILY,
    &debug::FAMILY,
    &modules::FAMILY,
    &cluster::FAMILY,
    &unsupported::VECTOR_FAMILY,
    &unsupported::SEARCH_FAMILY,
    &unsupported::TIME_SERIES_FAMILY,
    &unsupported::CUCKOO_FAMILY,
    &unsupported::COUNT_MIN_FAMILY,
    &unsupported::TOP_K_FAMILY,
    &unsupported::T_DIGEST_FAMILY,
];

pub fn table() -> CommandTable {
    CommandTable::new(FAMILIES)
}
