//! CLUSTER, and the commands with which a client chooses the node that serves it.

pub(super) mod debug;
mod layout;
pub(super) mod migration;
mod nodes;
mod slots;
mod stats;

use super::prelude::*;

use crate::server::clients::Redirection;
use crate::server::cluster::protocol::Protocol;
use crate::server::cluster::{Cluster, Node, NodeId};
use crate::slot::HashSlot;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "cluster", category: None, commands: &[
    container("cluster", &[
        server_command("addslots slot [slot ...]", -3, |call| slots::add(call, slots::listed)).flags(CHANGES)
            .about("Has this node take slots that have no owner."),
        server_command("addslotsrange first last [first last ...]", -4, |call| slots::add(call, slots::in_ranges)).flags(CHANGES)
            .about("ADDSLOTS for ranges."),
        server_command("bumpepoch", 2, nodes::bump_epoch).flags(CHANGES).tips(&[UNSTABLE])
            .about("Gives this node the greatest config epoch, without a vote."),
        server_command("count-failure-reports node-id", 3, nodes::count_failure_reports).flags(&[Admin]).flags(TELLS).tips(&[UNSTABLE])
            .about("Counts the primaries that cannot reach a node."),
        server_command("countkeysinslot slot", 3, slots::count_keys).flags(&[Stale])
            .about("Counts this node's keys in a slot."),
        server_command("delslots slot [slot ...]", -3, |call| slots::delete(call, slots::listed)).flags(CHANGES)
            .about("Has this node forget who owns some slots."),
        server_command("delslotsrange first last [first last ...]", -4, |call| slots::delete(call, slots::in_ranges)).flags(CHANGES)
            .about("DELSLOTS for ranges."),
        server_command("failover [FORCE | TAKEOVER]", -2, nodes::fail_over).flags(CHANGES)
            .about("Has this replica replace its primary."),
        server_command("flushslots", 2, slots::flush).flags(CHANGES)
            .about("Has an empty node give up all its slots."),
        server_command("forget node-id", 3, nodes::forget).flags(CHANGES)
            .about("Removes a node from the cluster."),
        server_command("getkeysinslot slot count", 4, slots::list_keys).flags(&[Stale]).tips(&[UNSTABLE])
            .about("Lists this node's keys in a slot."),
        server_command("info", 2, layout::info).flags(TELLS).tips(&[UNSTABLE])
            .about("Gives the state of the cluster."),
        server_command("keyslot key", 3, |call| cluster(call).map(drop).map(|()| call.reply.integer(HashSlot::of(call.args[2]).index()))).flags(TELLS)
            .about("Gives the slot of a key."),
        server_command("links", 2, layout::links).flags(TELLS).tips(&[UNSTABLE])
            .about("Lists the connections of the bus."),
        server_command("meet ip port [bus-port]", -4, nodes::meet).flags(CHANGES)
            .about("Joins this node's cluster and another node's."),
        server_command("migration <IMPORT first last [first last ...] | STATUS <ID task | ALL> | CANCEL <ID task | ALL>>", -4, migration::migration).flags(CHANGES)
            .about("Has this node take whole slots from another, atomically; or shows or cancels such a task."),
        server_command("myid", 2, |call| layout::own_id(call, |me| me.id)).flags(TELLS)
            .about("Gives this node's id."),
        server_command("myshardid", 2, |call| layout::own_id(call, |me| me.shard)).flags(TELLS).tips(&[UNSTABLE])
            .about("Gives the id of this node's shard."),
        server_command("nodes", 2, layout::nodes).flags(TELLS).tips(&[UNSTABLE])
            .about("Describes every node, a line each."),
        server_command("replicas node-id", 3, layout::replicas).flags(&[Admin]).flags(TELLS).tips(&[UNSTABLE])
            .about("Describes a primary's replicas."),
        server_command("replicate node-id", 3, nodes::replicate).flags(CHANGES)
            .about("Makes this node a replica of another."),
        server_command("reset [HARD | SOFT]", -2, nodes::reset).flags(&[Admin, NoScript, Stale])
            .about("Has this node leave the cluster; a replica drops its data."),
        server_command("saveconfig", 2, nodes::save).flags(CHANGES)
            .about("Writes nodes.conf."),
        server_command("set-config-epoch epoch", 3, nodes::set_epoch).flags(CHANGES)
            .about("Sets the config epoch of a new node."),
        server_command("setslot slot <IMPORTING source-id | MIGRATING target-id | NODE owner-id | STABLE>", -4, slots::set).flags(CHANGES)
            .about("Starts, ends or abandons the move of a slot, key by key."),
        server_command("shards", 2, layout::shards).flags(TELLS).tips(&[UNSTABLE])
            .about("Lists the shards, with their slots and nodes."),
        server_command("slaves node-id", 3, layout::replicas).flags(&[Admin]).flags(TELLS).tips(&[UNSTABLE])
            .about("The old name of REPLICAS."),
        server_command("slot-stats <SLOTSRANGE first last | ORDERBY metric [LIMIT count] [ASC | DESC]>", -4, stats::slot_stats).flags(TELLS).tips(&[UNSTABLE, TO_SHARDS])
            .about("Gives the keys, memory, time and traffic of this shard's slots."),
        server_command("slots", 2, layout::slots).flags(TELLS).tips(&[UNSTABLE])
            .about("Lists the ranges of slots, with the nodes that serve them."),
        server_command("syncslots step [arg ...]", -3, migration::syncslots).flags(CHANGES).tips(&[UNSTABLE])
            .about("What nodes say to each other in an atomic migration."),
    ]).about("Manages the cluster."),
    client_command("asking", 1, asking).flags(&[Fast]).acl(&[Category::Connection])
        .about("After an ASK, has the next command served by the node that is importing its slot."),
    client_command("readonly", 1, |call| redirect(call, Redirection::Writes)).flags(&[Loading, Stale, Fast]).acl(&[Category::Connection])
        .about("Has a replica serve reads itself: in a cluster, or after CLIENT CAPA REDIRECT."),
    client_command("readwrite", 1, |call| redirect(call, Redirection::All)).flags(&[Loading, Stale, Fast]).acl(&[Category::Connection])
        .about("Undoes READONLY."),
    server_command("trimslots RANGES count first last [first last ...]", -5, migration::trimslots).flags(&[Write]).acl(&[Category::Keyspace, Category::Dangerous])
        .about("Removes the keys of slots that this node does not serve."),
]};

const TELLS: &[Flag] = &[Loading, Stale];
const CHANGES: &[Flag] = &[Admin, Stale, NoAsyncLoading];

/// The cluster, or the error of a server that is in none.
fn cluster<'a>(call: &'a mut ServerCall) -> Result<&'a Cluster, Error> {
    Ok(call.server.cluster_mut()?)
}

/// Has the protocol make a change, and the server act on it.
fn change(
    call: &mut ServerCall,
    change: impl FnOnce(&mut Protocol) -> Result<(), ClusterError>,
) -> Outcome {
    change(call.server.cluster_mut()?.protocol_mut())?;
    call.server.settle_cluster();
    Ok(call.reply.ok())
}

pub(super) fn slot(arg: &[u8]) -> Result<HashSlot, ClusterError> {
    arg.integer()
        .ok()
        .and_then(HashSlot::new)
        .ok_or(ClusterError::SlotNumber)
}

fn node_id(arg: &[u8]) -> Result<NodeId, ClusterError> {
    NodeId::parse(arg).ok_or_else(|| ClusterError::UnknownNode(echo(arg)))
}

fn node<'a>(cluster: &'a Cluster, arg: &[u8]) -> Result<&'a Node, ClusterError> {
    cluster
        .topology()
        .node(&node_id(arg)?)
        .ok_or_else(|| ClusterError::UnknownNode(echo(arg)))
}

fn asking(call: &mut ClientCall) -> Outcome {
    if !call.config().cluster_enabled {
        return Err(AdminError::NoCluster.into());
    }
    call.client().is_asking = true;
    Ok(call.reply.ok())
}

fn redirect(call: &mut ClientCall, redirection: Redirection) -> Outcome {
    if !call.config().cluster_enabled && call.client().redirection == Redirection::None {
        return Err(AdminError::NoCluster.into());
    }
    call.client().redirection = redirection;
    Ok(call.reply.ok())
}
