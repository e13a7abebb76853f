//! CLUSTER SLOT-STATS.

use super::slots::visible_keys;
use super::{cluster, slot};
use crate::commands::prelude::*;
use crate::config::SlotMetrics;

use crate::server::Server;
use crate::server::cluster::Usage;
use crate::slot::HashSlot;

type Measure = fn(&Server, HashSlot) -> u64;

fn usage(server: &Server, slot: HashSlot) -> Usage {
    server
        .cluster
        .as_ref()
        .map(|cluster| cluster.usage.of(slot))
        .unwrap_or_default()
}

fn metrics(on: SlotMetrics) -> Vec<(&'static str, Measure)> {
    let all: [(bool, _, Measure); _] = [
        (true, "key-count", |server, slot| {
            visible_keys(server, slot) as u64
        }),
        (on.memory, "memory-bytes", |server, slot| {
            server.keyspace.slot_bytes(slot) as u64
        }),
        (on.cpu, "cpu-usec", |server, slot| {
            usage(server, slot).cpu_us
        }),
        (on.net, "network-bytes-in", |server, slot| {
            usage(server, slot).bytes_in
        }),
        (on.net, "network-bytes-out", |server, slot| {
            usage(server, slot).bytes_out
        }),
    ];
    all.into_iter()
        .filter_map(|(is_on, name, measure)| is_on.then_some((name, measure)))
        .collect()
}

/// The options of ORDERBY: how many slots, and whether the least come first.
fn parse_order(args: Args) -> Result<(usize, bool), Error> {
    let (mut options, mut limit, mut ascends) = (Options::new(args), None, None);
    while let Some(option) = options.keyword() {
        let is_repeated = match &*option {
            "limit" => {
                let count = options
                    .value()?
                    .integer_in(1..=HashSlot::COUNT as i64)
                    .or(Err(ClusterError::Limit))?;
                limit.replace(count as usize).is_some()
            }
            "asc" | "desc" => ascends.replace(&*option == "asc").is_some(),
            _ => return Err(Error::Syntax),
        };
        if is_repeated {
            return Err(ClusterError::FilterRepeated.into());
        }
    }
    Ok((limit.unwrap_or(HashSlot::COUNT), ascends == Some(true)))
}

pub fn slot_stats(call: &mut ServerCall) -> Outcome {
    let mut slots: Vec<_> = cluster(call)?
        .topology()
        .slots_of_my_shard()
        .iter()
        .collect();
    let metrics = metrics(call.config().cluster_slot_stats_enabled);
    match (&*call.args[2].keyword(), &call.args[3..]) {
        ("slotsrange", [first, last]) => {
            let (first, last) = (slot(first)?, slot(last)?);
            if first > last {
                return Err(ClusterError::BackwardRange('S', first, last).into());
            }
            slots.retain(|slot| (first..=last).contains(slot));
        }
        ("orderby", [metric, options @ ..]) => {
            let &(_, measure) = metrics
                .iter()
                .find(|(name, _)| metric.is(name))
                .ok_or(ClusterError::Metric)?;
            let (limit, ascends) = parse_order(options)?;
            slots.sort_by_cached_key(|&slot| match measure(call.server, slot) {
                amount if ascends => amount,
                amount => !amount,
            });
            slots.truncate(limit);
        }
        _ => return Err(call.subcommand_error()),
    }
    call.reply.array(slots.len());
    for slot in slots {
        call.reply.array(2);
        call.reply.integer(slot.index());
        call.reply.map(metrics.len());
        for (name, measure) in &metrics {
            call.reply.field(name).integer(measure(call.server, slot));
        }
    }
    Ok(Replied)
}
