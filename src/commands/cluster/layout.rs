//! The cluster as this node sees it, in the forms that clients and tools read.

use std::collections::BTreeMap;

use super::node;
use crate::commands::prelude::*;
use crate::config::{Config, EndpointType};

use crate::server::cluster::protocol::Form;
use crate::server::cluster::{Cluster, Node, NodeId};
use crate::server::observe::Info;

/// What a reply is written from.
struct View<'a> {
    cluster: &'a Cluster,
    config: &'a Config,
    over_tls: bool,
}

fn view<'a>(call: &'a mut ServerCall) -> Result<(View<'a>, &'a mut Reply), Error> {
    call.server.cluster_mut()?;
    let server = &*call.server;
    let cluster = server.cluster.as_deref().ok_or(AdminError::NoCluster)?;
    Ok((
        View {
            cluster,
            config: &server.env().config,
            over_tls: server.is_over_tls(call.id),
        },
        call.reply,
    ))
}

pub fn info(call: &mut ServerCall) -> Outcome {
    let mut info = Info::default();
    call.server.cluster_mut()?.write_info(&mut info);
    call.server
        .migrations
        .write_info(&mut info, &call.server.keyspace);
    Ok(call.reply.text(info.into_text()))
}

pub fn own_id(call: &mut ServerCall, id: fn(&Node) -> NodeId) -> Outcome {
    let (view, reply) = view(call)?;
    Ok(reply.bulk(id(view.cluster.topology().me()).as_bytes()))
}

pub fn nodes(call: &mut ServerCall) -> Outcome {
    let (
        View {
            cluster, over_tls, ..
        },
        reply,
    ) = view(call)?;
    Ok(reply.text(cluster.protocol().describe_all(Form::Reply { over_tls })))
}

pub fn replicas(call: &mut ServerCall) -> Outcome {
    let id = call.args[2];
    let (
        View {
            cluster, over_tls, ..
        },
        reply,
    ) = view(call)?;
    let primary = node(cluster, id)?;
    if primary.is_replica() {
        return Err(ClusterError::NotPrimary.into());
    }
    let replicas = cluster.topology().replicas_of(primary.id);
    Ok(reply.bulks(replicas.map(|replica| {
        cluster
            .protocol()
            .describe(replica, Form::Reply { over_tls })
    })))
}

/// Replicas that have no data yet, or have failed, are left out.
pub fn slots(call: &mut ServerCall) -> Outcome {
    let (view, reply) = view(call)?;
    let topology = view.cluster.topology();
    let mut replicas = BTreeMap::<_, Vec<_>>::new();
    for node in topology
        .nodes()
        .filter(|node| node.offset > 0 && !node.has_failed())
    {
        replicas.entry(node.primary()).or_default().push(node);
    }
    let ranges = topology
        .voters()
        .flat_map(|node| node.slots().ranges().map(move |range| (range, node)));
    let ranges: BTreeMap<_, _> = ranges.collect();
    reply.array(ranges.len());
    for ((first, last), primary) in ranges {
        let replicas = replicas
            .get(&Some(primary.id))
            .map_or(&[][..], Vec::as_slice);
        reply.array(3 + replicas.len());
        reply.integer(first.index());
        reply.integer(last.index());
        [primary]
            .iter()
            .chain(replicas)
            .for_each(|node| view.write_endpoint(node, reply));
    }
    Ok(Replied)
}

pub fn shards(call: &mut ServerCall) -> Outcome {
    let (view, reply) = view(call)?;
    let mut shards = BTreeMap::<_, Vec<_>>::new();
    for node in view
        .cluster
        .topology()
        .nodes()
        .filter(|node| !node.is_in_handshake())
    {
        shards.entry(node.shard).or_default().push(node);
    }
    reply.array(shards.len());
    for mut nodes in shards.into_values() {
        nodes.sort_by_key(|node| (!node.is_voter(), node.is_replica(), node.id));
        let ranges: Vec<_> = nodes
            .iter()
            .flat_map(|node| node.slots().ranges())
            .collect();
        reply.map(2);
        reply.field("slots").array(2 * ranges.len());
        for slot in ranges.into_iter().flat_map(<[_; 2]>::from) {
            reply.integer(slot.index());
        }
        reply.field("nodes").array(nodes.len());
        nodes
            .into_iter()
            .for_each(|node| view.write_member(node, reply));
    }
    Ok(Replied)
}

impl View<'_> {
    /// The preferred name first, and the others at the end.
    fn write_endpoint(&self, node: &Node, reply: &mut Reply) {
        let preferred = self.config.cluster_preferred_endpoint_type;
        let others = [
            (preferred != EndpointType::Ip).then_some(("ip", node.ip_for_clients())),
            (preferred != EndpointType::Hostname && !node.hostname.is_empty())
                .then_some(("hostname", &node.hostname[..])),
        ];
        reply.array(4);
        reply.bulk_or_null(node.endpoint(self.config));
        reply.integer(u32::from(node.address.client_port(self.over_tls)));
        reply.bulk(node.id.as_bytes());
        reply.map(others.iter().flatten().count());
        for (name, value) in others.into_iter().flatten() {
            reply.field(name).bulk(value);
        }
    }

    fn write_member(&self, node: &Node, reply: &mut Reply) {
        let ports = [
            ("port", node.address.port),
            ("tls-port", node.address.tls_port),
        ];
        let ports = ports.into_iter().filter(|&(_, port)| port != 0);
        reply.map(6 + ports.clone().count() + usize::from(!node.hostname.is_empty()));
        reply.field("id").bulk(node.id.as_bytes());
        ports.for_each(|(name, port)| _ = reply.field(name).integer(u32::from(port)));
        reply.field("ip").bulk(node.ip_for_clients());
        reply
            .field("endpoint")
            .bulk(node.endpoint(self.config).unwrap_or(""));
        if !node.hostname.is_empty() {
            reply.field("hostname").bulk(&node.hostname);
        }
        reply.field("role").bulk(if node.is_replica() {
            "replica"
        } else {
            "master"
        });
        reply.field("replication-offset").integer(node.offset);
        reply.field("health").bulk(match node {
            _ if node.has_failed() => "fail",
            _ if node.is_replica() && node.offset == 0 => "loading",
            _ => "online",
        });
    }
}

pub fn links(call: &mut ServerCall) -> Outcome {
    let (View { cluster, .. }, reply) = view(call)?;
    let protocol = cluster.protocol();
    let links = protocol
        .links()
        .iter()
        .filter_map(|(&id, link)| Some((id, link, link.node?)));
    reply.array(links.clone().count());
    for (id, link, node) in links {
        let (unsent_bytes, memory_bytes) = cluster.link_bytes(id);
        reply.map(6);
        reply
            .field("direction")
            .bulk(if link.is_inbound { "from" } else { "to" });
        reply.field("node").bulk(node.as_bytes());
        reply
            .field("create-time")
            .integer(protocol.facts().unix_origin + link.created);
        reply
            .field("events")
            .bulk(if unsent_bytes > 0 { "rw" } else { "r" });
        reply
            .field("send-buffer-allocated")
            .integer(memory_bytes.max(unsent_bytes));
        reply.field("send-buffer-used").integer(unsent_bytes);
    }
    Ok(Replied)
}
