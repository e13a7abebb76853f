//! Replication: what operators ask for, and what replicas and primaries say to each other.

use std::time::Duration;

use log::info;

use super::prelude::*;
use crate::server::blocking::{AckWait, Wait};
use crate::server::clients::Role;
use crate::server::replication::Failover;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", category: None, commands: &[
    server_command("failover [TO host port [FORCE]] [ABORT] [TIMEOUT ms]", -1, failover).flags(&[Admin, NoScript, Stale])
        .about("Swaps roles with a replica, losing no write."),
    server_command("psync replication-id offset", -3, psync).flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("For replicas: resumes the stream, or starts it with a snapshot."),
    server_command("replconf [option value ...]", -1, replconf).flags(ADMIN).flags(&[AllowBusy])
        .about("For replicas and primaries: describes or acknowledges."),
    server_command("replicaof host port | NO ONE", 3, replicaof).flags(&[Admin, NoScript, Stale, NoAsyncLoading])
        .about("Makes the server a replica of another, or a primary."),
    server_command("role", 1, role).flags(&[NoScript, Loading, Stale, Fast]).acl(&[Category::Admin, Category::Dangerous])
        .about("Tells whether the server is a primary or a replica, and how far along."),
    server_command("slaveof host port | NO ONE", 3, replicaof).flags(&[Admin, NoScript, Stale, NoAsyncLoading])
        .about("The old name of REPLICAOF."),
    server_command("sync", 1, |call| attach(call, None)).flags(&[Admin, NoScript, NoAsyncLoading, NoMulti])
        .about("For replicas: starts the stream with a snapshot."),
    server_command("wait replicas timeout", 3, wait).flags(&[Blocking]).acl(&[Category::Connection]).tips(LEAST_OF_SHARDS)
        .about("Waits until replicas have the connection's writes."),
    server_command("waitaof local replicas timeout", 4, waitaof).flags(&[Blocking]).acl(&[Category::Connection]).tips(LEAST_OF_SHARDS)
        .about("Waits until the connection's writes are on disk, here or on replicas."),
]};

const LEAST_OF_SHARDS: &[&str] = &[TO_SHARDS, "response_policy:agg_min"];
const MAX_HOST_BYTES: usize = 255;

fn port(arg: &[u8]) -> Result<u16, Error> {
    Ok(arg.integer_in(0..=u16::MAX.into())? as u16)
}

/// A host goes into INFO and the configuration file, so it must be one plain word.
fn host(arg: &[u8]) -> Result<String, AdminError> {
    let plain = (1..=MAX_HOST_BYTES).contains(&arg.len())
        && arg
            .iter()
            .all(|&byte| byte.is_ascii_graphic() && byte != b',');
    plain
        .then(|| String::from_utf8_lossy(arg).into_owned())
        .ok_or_else(|| AdminError::Host(echo(arg)))
}

fn replicaof(call: &mut ServerCall) -> Outcome {
    if call.config().cluster_enabled {
        return Err(ClusterError::Replicaof.into());
    }
    let (args, id, server) = (call.args, call.id, &mut *call.server);
    if server.replication.is_failing_over() {
        return Err(AdminError::Failover("REPLICAOF not allowed while failing over.").into());
    }
    if args[1].is("no") && args[2].is("one") {
        if server.env().is_replica() {
            server.become_primary();
            info!(
                "MASTER MODE enabled (user request from '{}')",
                server.clients[id].describe_for_log(server.env())
            );
        }
        return Ok(call.reply.ok());
    }
    if server.clients[id].role == Role::Replica {
        return Err(AdminError::FromReplica.into());
    }
    let (port, host) = (
        port(args[2]).or(Err(AdminError::PrimaryPort))?,
        host(args[1])?,
    );
    if server
        .env()
        .config
        .replicaof
        .as_ref()
        .is_some_and(|current| current.0.eq_ignore_ascii_case(&host) && current.1 == port)
    {
        return Ok(call
            .reply
            .status("OK Already connected to specified master"));
    }
    info!(
        "REPLICAOF {host}:{port} enabled (user request from '{}')",
        server.clients[id].describe_for_log(server.env())
    );
    server.follow(host, port);
    Ok(call.reply.ok())
}

fn psync(call: &mut ServerCall) -> Outcome {
    let (args, id, server) = (call.args, call.id, &mut *call.server);
    let next_offset = args[2].integer().inspect_err(|_| {
        let name = server.replication.name_of(&server.clients[id]);
        info!("Replica {name} asks for synchronization but with a wrong offset");
    })?;
    if args.get(3).is_some_and(|option| option.is("failover")) {
        if !server.env().is_replica() {
            return Err(AdminError::Failover("PSYNC FAILOVER can't be sent to a master.").into());
        }
        if !args[1].is(server.replication.id()) {
            return Err(AdminError::Failover("PSYNC FAILOVER replid must match my replid.").into());
        }
        server.become_primary();
        info!("MASTER MODE enabled (failover request)");
    }
    attach(call, Some((args[1], next_offset)))
}

fn attach(call: &mut ServerCall, history: Option<(&[u8], i64)>) -> Outcome {
    if call.client().role != Role::Normal {
        return Ok(Replied);
    }
    if call.server.replication.is_failing_over() {
        return Err(AdminError::SyncWhileFailingOver.into());
    }
    if !call.reply.is_empty() || call.client().output.pending_bytes() > 0 {
        return Err(AdminError::SyncWithPendingOutput.into());
    }
    let replica = call.server.replication.replica_mut(call.id);
    if replica.functions_only && !replica.reads_end_mark {
        return Err(AdminError::FilterNeedsEndMark.into());
    }
    let (replication, durability, mut source) = call.server.parts();
    replication.attach_replica(call.id, history, durability, &mut source)?;
    Ok(Replied)
}

fn replconf(call: &mut ServerCall) -> Outcome {
    let (pairs, []) = call.args[1..].as_chunks() else {
        return Err(Error::Syntax);
    };
    let (id, role, server) = (call.id, call.client().role, &mut *call.server);
    for [option, value] in pairs {
        match &*option.keyword() {
            "listening-port" => server.replication.replica_mut(id).listening_port = port(value)?,
            "ip-address" => server.replication.replica_mut(id).announced_ip = Some(host(value)?),
            "capa" => {
                server.replication.replica_mut(id).reads_end_mark |= value.is("eof");
                server.replication.replica_mut(id).follows_id_change |= value.is("psync2");
                server.replication.replica_mut(id).reads_any_dialect |= value.is("any-dialect");
            }
            "rdb-only" => {
                server.replication.replica_mut(id).snapshot_only = value.integer_in(0..=1)? == 1
            }
            "rdb-filter-only" if value.is("functions") && role == Role::Normal => {
                server.replication.replica_mut(id).functions_only = true
            }
            "rdb-filter-only" => return Err(AdminError::RdbFilter(echo(value)).into()),
            "version" => server.replication.replica_mut(id).names_version = true,
            // These two are never answered.
            "ack" => {
                let synced = pairs
                    .get(1)
                    .filter(|[option, _]| option.is("fack"))
                    .and_then(|[_, offset]| offset.integer().ok());
                if let (Role::Replica, Ok(offset)) = (role, value.integer()) {
                    let (replication, durability, mut source) = server.parts();
                    replication.replica_acknowledged(
                        id,
                        offset,
                        synced,
                        durability,
                        &mut source.audience,
                    );
                }
                return Ok(Replied);
            }
            "getack" => {
                let (replication, durability, mut source) = server.parts();
                replication.acknowledge(durability.aof(), &mut source.audience);
                return Ok(Replied);
            }
            _ => return Err(AdminError::ReplconfOption(echo(option)).into()),
        }
    }
    Ok(call.reply.ok())
}

fn role(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    if let Some((host, port)) = &server.env().config.replicaof {
        reply.array(5);
        reply.field("slave").bulk(host);
        reply.integer(*port);
        reply.bulk(server.replication.link_state());
        return Ok(reply.integer(if server.replication.is_linked() {
            server.stream.offset() as i64
        } else {
            -1
        }));
    }
    let online: Vec<_> = server
        .replication
        .replicas(&server.clients)
        .filter(|(_, replica)| replica.is_online())
        .collect();
    reply.array(3);
    reply.field("master").integer(server.stream.offset());
    reply.array(online.len());
    for (client, replica) in online {
        let (ip, port) = replica.address(client);
        reply.bulks([ip, port.to_string(), replica.acked_offset.to_string()]);
    }
    Ok(Replied)
}

fn wait(call: &mut ServerCall) -> Outcome {
    if call.server.env().is_replica() {
        return Err(AdminError::WaitOnReplica.into());
    }
    wait_for_acks(call, None, call.args[1].integer()?, call.args[2])
}

fn waitaof(call: &mut ServerCall) -> Outcome {
    let (local, replicas) = (call.args[1].integer_in(0..=1)? == 1, call.args[2].count()?);
    call.args[3].timeout_in_ms(call.now())?;
    if call.server.env().is_replica() {
        return Err(AdminError::WaitAofOnReplica.into());
    }
    if local && !call.server.durability.aof().is_enabled() {
        return Err(AdminError::WaitAofWithoutAof.into());
    }
    wait_for_acks(call, Some(local), replicas as i64, call.args[3])
}

fn wait_for_acks(
    call: &mut ServerCall,
    local_aof: Option<bool>,
    replicas: i64,
    timeout: &[u8],
) -> Outcome {
    let timeout = timeout.timeout_in_ms(call.now())?;
    let wait = AckWait {
        write: call.client().last_write,
        replicas,
        local_aof,
    };
    let acks = call
        .server
        .replication
        .count_acks(wait, call.server.durability.aof());
    if acks.enough || !call.may_block() {
        return Ok(acks.reply(call.reply));
    }
    call.server.replication.want_acks();
    Ok(call.block(Wait::Acks(wait), timeout))
}

fn failover(call: &mut ServerCall) -> Outcome {
    if call.config().cluster_enabled {
        return Err(ClusterError::Failover.into());
    }
    let (args, server) = (call.args, &mut *call.server);
    if let [_, option] = args
        && option.is("abort")
    {
        if !server.replication.is_failing_over() {
            return Err(AdminError::Failover("No failover in progress.").into());
        }
        server.abort_failover("Failover manually aborted");
        return Ok(call.reply.ok());
    }
    let mut failover = Failover {
        target: None,
        deadline: None,
        force: false,
    };
    let mut options = Options::new(&args[1..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "timeout" if failover.deadline.is_none() => {
                let too_small = AdminError::Failover("FAILOVER timeout must be greater than 0");
                let timeout =
                    Duration::from_millis(options.value()?.at_least(1, too_small)? as u64);
                failover.deadline = Some(server.env().clock.uptime() + timeout);
            }
            "to" if failover.target.is_none() => {
                let address = options.values(2)?;
                failover.target = Some((host(address[0])?, port(address[1])?));
            }
            "force" if !failover.force => failover.force = true,
            _ => return Err(Error::Syntax),
        }
    }
    let (replication, _, mut source) = server.parts();
    replication.start_failover(failover, &mut source.audience)?;
    Ok(call.reply.ok())
}
