//! Whether this node serves a request, and if not, where the client is sent.

use super::Cluster;
use super::protocol::{Move, Node};
use crate::config::{Config, EndpointType};
use crate::error::ClusterError;
use crate::server::spec::{Args, Flag, Spec};
use crate::slot::HashSlot;

/// Visits what decides a command's slot: its keys, or its shard channels.
#[inline]
pub fn for_each_key<'a>(command: &Spec, args: Args<'a>, mut visit: impl FnMut(&'a [u8])) {
    if command.flags.has(Flag::MovableKeys) {
        command
            .keys_of(args)
            .into_iter()
            .flatten()
            .for_each(|(index, _)| visit(args[index]));
    } else {
        command
            .key_range
            .indexes(args.len())
            .for_each(|index| visit(args[index]));
    }
}

/// Adds a command's keys to those in `slot`, with which they must agree.
#[inline]
pub fn find_slot(
    command: &Spec,
    args: Args,
    slot: &mut Option<HashSlot>,
) -> Result<(), ClusterError> {
    let mut agree = true;
    for_each_key(command, args, |key| {
        let own = HashSlot::of(key);
        agree &= *slot.get_or_insert(own) == own;
    });
    agree.then_some(()).ok_or(ClusterError::CrossSlot)
}

/// What is asked of a slot, and by whom.
#[derive(Clone, Copy, Default)]
pub struct Query {
    pub writes: bool,
    /// It names shard channels, which replicas serve too, and which are never missing.
    pub is_for_channels: bool,
    /// MIGRATE, which runs wherever its slot is on the move.
    pub moves_keys: bool,
    /// The client has sent ASKING.
    pub is_asking: bool,
    /// The client has sent READONLY.
    pub reads_from_replica: bool,
    pub over_tls: bool,
}

/// Which of a request's keys this node holds.
#[derive(Default)]
pub struct Presence {
    pub any_present: bool,
    pub any_missing: bool,
    pub are_several: bool,
}

impl Node {
    /// How clients are to reach it. `None` leaves them with the address that they have.
    pub fn endpoint(&self, config: &Config) -> Option<&str> {
        match config.cluster_preferred_endpoint_type {
            EndpointType::Ip => Some(self.ip_for_clients()),
            EndpointType::Hostname if self.hostname.is_empty() => Some("?"),
            EndpointType::Hostname => Some(&self.hostname),
            EndpointType::Unknown => None,
        }
    }
}

impl Cluster {
    /// Whether any request for the slot is served here, with nothing more to ask.
    #[inline]
    pub fn serves_plainly(&self, slot: HashSlot) -> bool {
        let topology = self.topology();
        self.protocol.is_up()
            && topology.me().slots().contains(slot)
            && topology.move_of(slot).is_none()
    }

    /// `presence` is called only for a slot that is on the move.
    pub fn route(
        &self,
        slot: HashSlot,
        query: Query,
        config: &Config,
        presence: impl FnOnce() -> Presence,
    ) -> Result<(), ClusterError> {
        let topology = self.topology();
        let (me, owner) = (
            topology.me(),
            topology.owner(slot).ok_or(ClusterError::Unserved)?,
        );
        if !self.protocol.is_up() {
            check_while_down(query, config)?;
        }
        let address = |node: &Node| {
            format!(
                "{}:{}",
                node.endpoint(config).unwrap_or(""),
                node.address.client_port(query.over_tls)
            )
        };
        let keys = || {
            if query.is_for_channels {
                Presence::default()
            } else {
                presence()
            }
        };
        let replica_serves = (query.reads_from_replica || query.is_for_channels) && !query.writes;
        match topology.move_of(slot) {
            Some(Move::To(_)) if query.moves_keys && owner.id == me.id => Ok(()),
            Some(Move::From(_)) if query.moves_keys => Ok(()),
            Some(Move::To(target)) if owner.id == me.id => match keys() {
                Presence {
                    any_missing: false, ..
                } => Ok(()),
                Presence {
                    any_present: true, ..
                } => Err(ClusterError::TryAgain),
                _ => Err(ClusterError::Ask(slot, address(&topology[&target]))),
            },
            Some(Move::From(_)) if query.is_asking => match keys() {
                Presence {
                    any_missing: true,
                    are_several: true,
                    ..
                } => Err(ClusterError::TryAgain),
                _ => Ok(()),
            },
            _ if owner.id == me.id || replica_serves && me.primary() == Some(owner.id) => Ok(()),
            _ => Err(ClusterError::Moved(slot, address(owner))),
        }
    }
}

fn check_while_down(query: Query, config: &Config) -> Result<(), ClusterError> {
    let is_allowed = match query.is_for_channels && !query.writes {
        true => config.cluster_allow_pubsubshard_when_down,
        false => config.cluster_allow_reads_when_down,
    };
    match (is_allowed, query.writes) {
        (false, _) => Err(ClusterError::Down),
        (true, true) => Err(ClusterError::OnlyReads),
        (true, false) => Ok(()),
    }
}
