//! Adding, removing and promoting nodes.

use std::net::IpAddr;

use super::{change, cluster, node, node_id};
use crate::commands::prelude::*;
use crate::commands::shared::optional;
use crate::config::Config;

use crate::server::Freeing;
use crate::server::cluster::protocol::{Address, Failover};
use crate::sys::cause;

pub fn meet(call: &mut ServerCall) -> Outcome {
    cluster(call)?;
    let (args, bus_port) = (call.args, optional(call, 4)?);
    let number = |kind, arg: &[u8]| {
        arg.integer()
            .map_err(|_| ClusterError::Port(kind, echo(arg)))
    };
    let (port, bus_port) = (
        number("base", args[3])?,
        bus_port.map(|arg| number("bus", arg)).transpose()?,
    );
    let address = || {
        let ip: IpAddr = str::from_utf8(args[2]).ok()?.parse().ok()?;
        let valid = |port: i64| u16::try_from(port).ok().filter(|&port| port != 0);
        let port = valid(port)?;
        let bus_port = bus_port.map_or(Config::bus_port_for(port), valid)?;
        Some(Address {
            ip: ip.to_string(),
            port,
            tls_port: 0,
            bus_port,
        })
    };
    let address = address().ok_or_else(|| ClusterError::Address(echo(args[2]), echo(args[3])))?;
    change(call, |protocol| protocol.meet(address))
}

pub fn forget(call: &mut ServerCall) -> Outcome {
    let id = call.args[2];
    change(call, |protocol| protocol.forget(&node_id(id)?))
}

pub fn replicate(call: &mut ServerCall) -> Outcome {
    let (id, has_keys) = (call.args[2], call.server.keyspace.key_count() > 0);
    change(call, |protocol| protocol.replicate(&node_id(id)?, has_keys))
}

pub fn fail_over(call: &mut ServerCall) -> Outcome {
    cluster(call)?;
    let how = match optional(call, 2)? {
        None => Failover::Agreed,
        Some(word) if word.is("force") => Failover::Forced,
        Some(word) if word.is("takeover") => Failover::Takeover,
        Some(_) => return Err(Error::Syntax),
    };
    change(call, |protocol| protocol.fail_over(how))
}

pub fn reset(call: &mut ServerCall) -> Outcome {
    let is_replica = cluster(call)?.topology().me().is_replica();
    let hard = match optional(call, 2)? {
        Some(word) if !word.is("hard") && !word.is("soft") => return Err(Error::Syntax),
        word => word.is_some_and(|word| word.is("hard")),
    };
    if !is_replica && call.server.keyspace.key_count() > 0 {
        return Err(ClusterError::ResetWithKeys.into());
    }
    call.server.cluster_mut()?.protocol_mut().reset(hard);
    call.server.settle_cluster();
    if is_replica {
        // The AOF hears of it too, or a restart would bring the keys back.
        call.with_doors(|call| {
            call.db.flush(0..1, Freeing::lazy_if(true));
            call.propagate(&[b"FLUSHALL"]);
        });
    }
    Ok(call.reply.ok())
}

pub fn bump_epoch(call: &mut ServerCall) -> Outcome {
    let protocol = call.server.cluster_mut()?.protocol_mut();
    let outcome = protocol.bump_epoch().map_or("STILL", |_| "BUMPED");
    Ok(call.reply.status(format!(
        "{outcome} {}",
        protocol.topology().me().config_epoch
    )))
}

pub fn set_epoch(call: &mut ServerCall) -> Outcome {
    cluster(call)?;
    let epoch = call.args[2].integer()?;
    change(call, |protocol| {
        protocol.set_config_epoch(epoch.try_into().or(Err(ClusterError::Epoch(epoch)))?)
    })
}

pub fn count_failure_reports(call: &mut ServerCall) -> Outcome {
    let cluster = call.server.cluster_mut()?;
    Ok(call.reply.integer(
        cluster
            .protocol()
            .reporters_on(node(cluster, call.args[2])?)
            .count(),
    ))
}

pub fn save(call: &mut ServerCall) -> Outcome {
    call.server
        .cluster_mut()?
        .save()
        .map_err(|error| ClusterError::Save(cause(&error)))?;
    Ok(call.reply.ok())
}
