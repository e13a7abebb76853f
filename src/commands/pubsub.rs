//! Publishing and subscribing: to channels, to patterns and to shard channels.

use super::prelude::*;
use super::shared::optional;
use crate::resp::command_bytes;
use crate::server::clients::pubsub::Scope;
use crate::text::glob_match;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "pubsub", category: None, commands: &[
    client_command("subscribe channel [channel ...]", -2, |call| subscribe(call, Scope::Channel)).flags(SUBSCRIBING).flags(&[DenyOom, Channels])
        .about("Listens to channels."),
    client_command("psubscribe pattern [pattern ...]", -2, |call| subscribe(call, Scope::Pattern)).flags(SUBSCRIBING).flags(&[DenyOom, ChannelPatterns])
        .about("Listens to the channels that match patterns."),
    client_command("ssubscribe shardchannel [shardchannel ...]", -2, |call| subscribe(call, Scope::Shard)).flags(SUBSCRIBING).flags(&[DenyOom, Channels])
        .keys(&[keys_from(1, &[NotKey])])
        .about("Listens to shard channels."),
    client_command("unsubscribe [channel ...]", -1, |call| unsubscribe(call, Scope::Channel)).flags(SUBSCRIBING)
        .about("Stops listening to some channels, or to all."),
    client_command("punsubscribe [pattern ...]", -1, |call| unsubscribe(call, Scope::Pattern)).flags(SUBSCRIBING)
        .about("Stops listening to some patterns, or to all."),
    client_command("sunsubscribe [shardchannel ...]", -1, |call| unsubscribe(call, Scope::Shard)).flags(SUBSCRIBING)
        .keys(&[keys_from(1, &[NotKey])])
        .about("Stops listening to some shard channels, or to all."),
    server_command("publish channel message", 3, |call| publish(call, Scope::Channel)).flags(PUBLISHING)
        .about("Sends a message to a channel."),
    server_command("spublish shardchannel message", 3, |call| publish(call, Scope::Shard)).flags(PUBLISHING).keys(&[key(1, &[NotKey])])
        .about("Sends a message to a shard channel."),
    container("pubsub", &[
        client_command("channels [pattern]", -2, |call| channels(call, Scope::Channel)).flags(ASKING)
            .about("Lists the channels that have subscribers."),
        client_command("numpat", 2, numpat).flags(ASKING)
            .about("Counts the patterns that have subscribers."),
        client_command("numsub [channel ...]", -2, |call| numsub(call, Scope::Channel)).flags(ASKING)
            .about("Counts the subscribers of channels."),
        client_command("shardchannels [pattern]", -2, |call| channels(call, Scope::Shard)).flags(ASKING)
            .about("Lists the shard channels that have subscribers."),
        client_command("shardnumsub [shardchannel ...]", -2, |call| numsub(call, Scope::Shard)).flags(ASKING)
            .about("Counts the subscribers of shard channels."),
    ]).about("Looks at the subscriptions."),
]};

const SUBSCRIBING: &[Flag] = &[Pubsub, NoScript, Loading, Stale, WhileSubscribed];
const PUBLISHING: &[Flag] = &[Pubsub, Loading, Stale, Fast, MayReplicate, Channels];
const ASKING: &[Flag] = &[Pubsub, Loading, Stale];

/// Channels and patterns are counted together, shard channels apart.
fn confirm(call: &mut ClientCall, scope: Scope, verb: &str, name: Option<&[u8]>) {
    let counted: &[Scope] = if scope == Scope::Shard {
        &[Scope::Shard]
    } else {
        &[Scope::Channel, Scope::Pattern]
    };
    let count: usize = counted
        .iter()
        .map(|&scope| call.client().subscription_count(scope))
        .sum();
    call.reply.push(3);
    call.reply.bulk([scope.prefix(), verb].concat());
    call.reply.bulk_or_null(name);
    call.reply.integer(count);
}

fn subscribe(call: &mut ClientCall, scope: Scope) -> Outcome {
    if scope == Scope::Shard && !call.may_block() {
        return Err(Error::CannotWait("SSUBSCRIBE", "a "));
    }
    let id = call.id;
    for name in &call.args[1..] {
        call.services
            .pubsub
            .subscribe(&mut call.clients[id], scope, name);
        confirm(call, scope, "subscribe", Some(name));
    }
    Ok(Replied)
}

fn unsubscribe(call: &mut ClientCall, scope: Scope) -> Outcome {
    let all = if call.args.len() == 1 {
        call.client().subscribed_to(scope)
    } else {
        Vec::new()
    };
    if call.args.len() == 1 && all.is_empty() {
        confirm(call, scope, "unsubscribe", None);
    }
    let id = call.id;
    for name in call.args[1..]
        .iter()
        .copied()
        .chain(all.iter().map(|name| &**name))
    {
        call.services
            .pubsub
            .unsubscribe(&mut call.clients[id], scope, name);
        confirm(call, scope, "unsubscribe", Some(name));
    }
    Ok(Replied)
}

/// A message reaches the subscribers of replicas too, or in a cluster those of other nodes. It is not for the AOF.
fn publish(call: &mut ServerCall, scope: Scope) -> Outcome {
    let (args, (_, audience)) = (call.args, call.server.keys());
    let receivers =
        audience
            .services
            .pubsub
            .publish(scope, args[1], args[2], audience.clients, audience.env);
    let (server, to_shard) = (&mut *call.server, scope == Scope::Shard);
    if server.cluster.is_none() {
        call.propagate_to_replicas();
    } else {
        if server.env().config.cluster_slot_stats_enabled.net
            && let Some(usage) = server.slot_usage().filter(|_| to_shard)
        {
            usage.bytes_out += (receivers * command_bytes(&[b"smessage", args[1], args[2]])) as u64;
        }
        server.publish_in_cluster(to_shard, args[1], args[2]);
    }
    Ok(call.reply.integer(receivers))
}

fn channels(call: &mut ClientCall, scope: Scope) -> Outcome {
    let pattern = optional(call, 2)?;
    let reply = &mut *call.reply;
    Ok(reply.bulks(
        call.services
            .pubsub
            .names(scope)
            .filter(|name| pattern.is_none_or(|pattern| glob_match(pattern, name))),
    ))
}

fn numpat(call: &mut ClientCall) -> Outcome {
    let reply = &mut *call.reply;
    Ok(reply.integer(call.services.pubsub.names(Scope::Pattern).len()))
}

fn numsub(call: &mut ClientCall, scope: Scope) -> Outcome {
    let names = &call.args[2..];
    let reply = &mut *call.reply;
    reply.array(2 * names.len());
    for name in names {
        reply.bulk(name);
        reply.integer(call.services.pubsub.subscriber_count(scope, name));
    }
    Ok(Replied)
}
