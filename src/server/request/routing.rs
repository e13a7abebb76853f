//! A request under the rules of a cluster: its one slot, whether that is served here, and what the
//! slot is charged. A standalone server can sample its requests against the same rules.

use either::Either;

use super::command::{Args, Command, Flag, Flags, Spec};
use super::scripts::ScriptRules;
use crate::error::{ClusterError, Error};
use crate::server::Server;
use crate::server::clients::{Client, ClientId, Connection, Redirection, Role};
use crate::server::cluster::Usage;
use crate::server::cluster::routing::{Presence, Query, find_slot, for_each_key};
use crate::slot::HashSlot;

const MULTI_BYTES: usize = "*1\r\n$5\r\nmulti\r\n".len();
const SELECT_BYTES: u64 = "*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n".len() as u64;

/// What routing found of the running request.
#[derive(Clone, Copy, Default)]
pub struct Routed {
    slot: Option<HashSlot>,
    is_asking: bool,
    /// Where the replication stream stood before it.
    stream_offset: u64,
}

/// Visits the command, or for EXEC those that it will run.
fn for_each_command(
    client: &Client,
    command: &Spec,
    args: Args,
    mut visit: impl FnMut(&Spec, Args),
) {
    match &client.transaction {
        Some(transaction) if command.name == "exec" => {
            transaction
                .queue
                .iter()
                .for_each(|(command, args)| visit(command, &args.to_args()));
        }
        _ => visit(command, args),
    }
}

#[inline]
fn slot_of(client: &Client, command: &Spec, args: Args) -> Result<Option<HashSlot>, ClusterError> {
    let (mut slot, mut found) = (None, Ok(()));
    for_each_command(client, command, args, |command, args| {
        if let Err(error) = find_slot(command, args, &mut slot) {
            found = Err(error);
        }
    });
    found.map(|()| slot)
}

impl Server {
    /// Whether the client would connect to other nodes over TLS.
    pub fn is_over_tls(&self, id: ClientId) -> bool {
        match &self.clients[self
            .clients
            .caller()
            .filter(|_| self.clients[id].role == Role::Script)
            .unwrap_or(id)]
        .connection
        {
            Some(Connection::Tls(..)) => true,
            Some(Connection::Tcp(..)) => false,
            _ => self.env.config.tls_cluster,
        }
    }

    /// Only in cluster mode. ASKING holds for one command, or for the transaction that follows it.
    #[inline(never)]
    pub(super) fn route(
        &mut self,
        id: ClientId,
        command: &Spec,
        flags: Flags,
        args: Args,
    ) -> Result<(), Error> {
        let client = &mut self.clients[id];
        let is_asking = client.is_asking;
        if is_asking {
            let ends_transaction = matches!(command.name, "exec" | "discard");
            client.is_asking =
                command.name == "multi" || client.transaction.is_some() && !ends_transaction;
        }
        let (slot, replays) = (slot_of(client, command, args), client.replays());
        let routed = &mut self.requests.routed;
        *routed = Routed {
            slot: None,
            is_asking,
            stream_offset: 0,
        };
        // Nobody is kept from leaving a channel.
        let may_refuse = || !replays && command.name != "sunsubscribe";
        let slot = match slot {
            Ok(Some(slot)) => slot,
            Err(error) if may_refuse() => return Err(error.into()),
            _ => return Ok(()),
        };
        if !self
            .cluster
            .as_ref()
            .is_some_and(|cluster| cluster.serves_plainly(slot))
            && may_refuse()
        {
            self.route_carefully(slot, id, Either::Left(flags), command, args)?;
        }
        self.requests.routed.slot = Some(slot);
        if self.env.config.cluster_slot_stats_enabled.net {
            self.requests.routed.stream_offset = self.offset_of_next_effect();
        }
        Ok(())
    }

    /// `how` is a request's flags, or the id of the client whose script this is a command of.
    #[cold]
    fn route_carefully(
        &self,
        slot: HashSlot,
        id: ClientId,
        how: Either<Flags, ClientId>,
        command: &Spec,
        args: Args,
    ) -> Result<(), ClusterError> {
        let Some(cluster) = &self.cluster else {
            return Ok(());
        };
        let (flags, client) = (how.left_or(command.flags), &self.clients[id]);
        let mut has_keys = false;
        for_each_command(client, command, args, |command, _| {
            has_keys |= command.has_keys()
        });
        let query = Query {
            writes: flags.has(Flag::Write),
            is_for_channels: !has_keys,
            moves_keys: command.name == "migrate",
            is_asking: self.requests.routed.is_asking || flags.has(Flag::Asking),
            ..self.query_by(how.right_or(id))
        };
        cluster.route(slot, query, &self.env.config, || {
            let (mut presence, mut first) = (Presence::default(), None);
            for_each_command(client, command, args, |command, args| {
                for_each_key(command, args, |key| {
                    let is_present = self
                        .keyspace
                        .live_entry(0, key, self.env.execution.now)
                        .is_some();
                    presence.any_present |= is_present;
                    presence.any_missing |= !is_present;
                    presence.are_several |= first.get_or_insert_with(|| key.to_vec()) != key;
                });
            });
            presence
        })
    }

    fn query_by(&self, id: ClientId) -> Query {
        Query {
            reads_from_replica: self.clients[id].redirection == Redirection::Writes,
            over_tls: self.is_over_tls(id),
            ..Query::default()
        }
    }

    /// Whether a write that has been routed is paused by a handoff alone, and cannot touch the slots of that.
    #[cold]
    pub(super) fn is_clear_of_handoff(&self, id: ClientId, command: &Command) -> bool {
        let slots = self.migrations.held_slots().zip(self.requests.routed.slot);
        slots.is_some_and(|(held, own)| !held.contains(own))
            && command.only_works_on_keys()
            && self.clients[id].role == Role::Normal
            && self.services.pause.reason_besides_handoff().is_none()
    }

    /// Whether a client may go on waiting for its keys. It has no keys to miss, since it waits for them.
    pub(in crate::server) fn route_blocked(&self, id: ClientId) -> Result<(), ClusterError> {
        let waited_for = self.clients[id]
            .blocked
            .as_ref()
            .and_then(|blocked| blocked.command_and_key());
        let (Some(cluster), Some((command, key))) = (&self.cluster, waited_for) else {
            return Ok(());
        };
        let query = Query {
            writes: command.flags.has(Flag::Write),
            is_asking: true,
            ..self.query_by(id)
        };
        cluster.route(
            HashSlot::of(key),
            query,
            &self.env.config,
            Presence::default,
        )
    }

    /// A script with flags keeps to one slot, unless they say otherwise. Any script keeps to this node.
    #[inline(never)]
    pub(super) fn route_for_script(
        &mut self,
        rules: &ScriptRules,
        command: &Spec,
        args: Args,
    ) -> Result<(), Error> {
        let (mut slot, name) = (None, command.name);
        let routed = find_slot(command, args, &mut slot).and_then(|()| {
            match (slot, self.clients.caller()) {
                (Some(slot), Some(caller)) => {
                    self.route_carefully(slot, rules.client, Either::Right(caller), command, args)
                }
                _ => Ok(()),
            }
        });
        let refusal = match routed {
            Ok(()) if slot.is_none() => return Ok(()),
            Ok(()) if rules.crosses_slots => {
                // No one slot can be charged for it.
                self.requests.routed.slot.take_if(|own| Some(*own) != slot);
                return Ok(());
            }
            Ok(())
                if self
                    .requests
                    .routed
                    .slot
                    .is_none_or(|own| Some(own) == slot) =>
            {
                self.requests.routed.slot = slot;
                return Ok(());
            }
            Ok(()) => {
                "Script attempted to access keys that do not hash to the same slot".to_owned()
            }
            Err(ClusterError::CrossSlot) => format!(
                "Command '{name}' in script attempted to access keys that don't hash to the same slot"
            ),
            Err(ClusterError::TryAgain) => format!(
                "Unable to execute command '{name}' in script because undeclared keys were accessed during rehashing of the slot"
            ),
            Err(ClusterError::OnlyReads) => {
                "Script attempted to execute a write command while the cluster is down and readonly"
                    .to_owned()
            }
            Err(ClusterError::Down) => {
                "Script attempted to execute a command while the cluster is down".to_owned()
            }
            Err(ClusterError::Unserved) => {
                "Script attempted to access a slot not served".to_owned()
            }
            Err(_) => "Script attempted to access a non local key in a cluster node".to_owned(),
        };
        self.env.refuse_in_cluster(ClusterError::InScript(refusal))
    }

    /// Outside cluster mode, under `cluster-compatibility-sample-ratio`.
    #[cold]
    pub(super) fn sample_for_cluster(&mut self, id: ClientId, command: &Spec, args: Args) {
        let is_sampled =
            rand::random_range(0..100) < self.env.config.cluster_compatibility_sample_ratio;
        self.env.misfits.begin_request(is_sampled);
        self.requests.routed.slot =
            match is_sampled.then(|| slot_of(&self.clients[id], command, args)) {
                Some(Ok(slot)) => slot,
                Some(Err(_)) => {
                    self.env.misfits.count();
                    None
                }
                None => None,
            };
    }

    fn offset_of_next_effect(&self) -> u64 {
        self.stream.offset() + self.stream.selected_db().map_or(SELECT_BYTES, |_| 0)
    }

    /// The account of the running request's slot.
    pub fn slot_usage(&mut self) -> Option<&mut Usage> {
        Some(
            self.cluster
                .as_mut()?
                .usage
                .of_mut(self.requests.routed.slot?),
        )
    }

    /// Charges a request that has been answered, with what it sent to replicas.
    pub(super) fn charge_traffic(
        &mut self,
        id: ClientId,
        command: &Spec,
        [request_bytes, reply_bytes]: [usize; 2],
    ) {
        let effect_bytes = self
            .stream
            .offset()
            .saturating_sub(self.requests.routed.stream_offset);
        let replicas = if self.env.is_replica() {
            0
        } else {
            self.clients.replicas().len() as u64
        };
        let opening_bytes = if command.name == "exec" {
            MULTI_BYTES
        } else {
            0
        };
        if self.clients[id].blocked.is_none() || reply_bytes > 0 {
            self.slot_usage().into_iter().for_each(|usage| {
                usage.bytes_in += (opening_bytes + request_bytes) as u64;
                usage.bytes_out += reply_bytes as u64 + effect_bytes * replicas;
            });
        }
    }

    /// Runs a blocked client's command again, on the account of its own slot.
    pub(super) fn on_own_slot(
        &mut self,
        id: ClientId,
        command: &Spec,
        args: Args,
        run: impl FnOnce(&mut Self) -> Option<usize>,
    ) {
        let slot = self
            .cluster
            .as_ref()
            .and_then(|_| slot_of(&self.clients[id], command, args).ok().flatten());
        let own = Routed {
            slot,
            is_asking: false,
            stream_offset: self.offset_of_next_effect(),
        };
        let outer = std::mem::replace(&mut self.requests.routed, own);
        if let Some(reply_bytes) =
            run(self).filter(|_| self.env.config.cluster_slot_stats_enabled.net)
        {
            self.charge_traffic(id, command, [crate::resp::command_bytes(args), reply_bytes]);
        }
        let effect_bytes = self.stream.offset().saturating_sub(own.stream_offset);
        self.requests.routed = Routed {
            stream_offset: outer.stream_offset + effect_bytes,
            ..outer
        };
    }
}
