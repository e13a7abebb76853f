//! DEBUG's hooks into the bus.

use super::{change, cluster, node};
use crate::commands::prelude::*;

use crate::server::cluster::protocol::message::Kind;
use crate::slot::HashSlot;

pub fn drop_messages(call: &mut ServerCall) -> Outcome {
    let kind = usize::try_from(call.args[2].integer()?)
        .ok()
        .and_then(|number| Kind::ALL.get(number));
    call.server.cluster_mut()?.protocol_mut().dropped_kind = kind.map(|&(kind, _)| kind);
    Ok(call.reply.ok())
}

pub fn kill_links(call: &mut ServerCall) -> Outcome {
    let &[_, _, verb, direction, id] = call.args else {
        return Err(call.subcommand_error());
    };
    let inbound: &[bool] = match &*direction.keyword() {
        _ if !verb.is("kill") => return Err(call.subcommand_error()),
        "from" => &[true],
        "to" => &[false],
        "all" => &[true, false],
        _ => return Err(ClusterError::Direction(echo(direction)).into()),
    };
    let cluster = cluster(call)?;
    let id = node(cluster, id)?.id;
    let links = cluster.protocol().links().iter();
    let links =
        links.filter(|(_, link)| link.node == Some(id) && inbound.contains(&link.is_inbound));
    let doomed: Vec<_> = links.map(|(&link, _)| link).collect();
    change(call, |protocol| {
        doomed
            .into_iter()
            .for_each(|link| protocol.hang_up(Some(link)));
        Ok(())
    })
}

pub fn digest_of_secret(call: &mut ServerCall) -> Outcome {
    let digest = HashSlot::of(cluster(call)?.protocol().secret());
    Ok(call.reply.integer(digest.index()))
}
