//! Assigning slots, and looking into them.

use super::{change, cluster, slot};
use crate::commands::prelude::*;

use crate::server::cluster::NodeId;
use crate::server::cluster::protocol::{Move, SlotChange};
use crate::slot::{HashSlot, SlotSet};

type SlotReader = fn(&ServerCall) -> Result<SlotSet, Error>;

fn add_once(set: &mut SlotSet, slot: HashSlot) -> Result<(), ClusterError> {
    set.insert(slot)
        .then_some(())
        .ok_or(ClusterError::SlotRepeated(slot))
}

pub fn listed(call: &ServerCall) -> Result<SlotSet, Error> {
    let mut set = SlotSet::default();
    call.args[2..]
        .iter()
        .try_for_each(|arg| add_once(&mut set, slot(arg)?))?;
    Ok(set)
}

pub fn in_ranges(call: &ServerCall) -> Result<SlotSet, Error> {
    ranges(&call.args[2..], call.arity_error())
}

pub fn ranges(args: Args, arity_error: Error) -> Result<SlotSet, Error> {
    let (ranges, []) = args.as_chunks() else {
        return Err(arity_error);
    };
    let mut set = SlotSet::default();
    for [first, last] in ranges {
        let (first, last) = (slot(first)?, slot(last)?);
        if first > last {
            return Err(ClusterError::BackwardRange('s', first, last).into());
        }
        first
            .through(last)
            .try_for_each(|slot| add_once(&mut set, slot))?;
    }
    Ok(set)
}

pub fn add(call: &mut ServerCall, read: SlotReader) -> Outcome {
    cluster(call)?;
    let slots = read(call)?;
    change(call, |protocol| protocol.add_slots(&slots))
}

pub fn delete(call: &mut ServerCall, read: SlotReader) -> Outcome {
    cluster(call)?;
    let slots = read(call)?;
    change(call, |protocol| protocol.delete_slots(&slots))
}

pub fn flush(call: &mut ServerCall) -> Outcome {
    let slots = cluster(call)?.topology().me().slots().clone();
    if call.server.keyspace.key_count() > 0 {
        return Err(ClusterError::FlushWithKeys.into());
    }
    change(call, |protocol| protocol.delete_slots(&slots))
}

pub fn set(call: &mut ServerCall) -> Outcome {
    if cluster(call)?.topology().me().is_replica() {
        return Err(ClusterError::SetSlotOnReplica.into());
    }
    let (args, slot) = (call.args, slot(call.args[2])?);
    call.server.migrations.check_untouched(slot)?;
    let partner =
        |id: &[u8]| NodeId::parse(id).ok_or_else(|| ClusterError::UnknownPartner(echo(id)));
    let how = match (&*args[3].keyword(), &args[4..]) {
        ("migrating", [id]) => SlotChange::Start(Move::To(partner(id)?)),
        ("importing", [id]) => SlotChange::Start(Move::From(partner(id)?)),
        ("stable", []) => SlotChange::Stop,
        ("node", [id]) => SlotChange::Assign(super::node_id(id)?),
        _ => return Err(ClusterError::SetSlotSyntax.into()),
    };
    let has_keys = call.server.keyspace.keys_in_slot(slot) > 0;
    change(call, |protocol| protocol.set_slot(slot, how, has_keys))
}

/// The keys of another shard's slot are on their way in or out, and not yet or no longer there for clients.
pub fn visible_keys(server: &crate::server::Server, slot: HashSlot) -> usize {
    match server.keyspace.hides_slot(slot) {
        true => 0,
        false => server.keyspace.keys_in_slot(slot),
    }
}

pub fn count_keys(call: &mut ServerCall) -> Outcome {
    cluster(call)?;
    let slot = HashSlot::new(call.args[2].integer()?).ok_or(ClusterError::SlotToCount)?;
    Ok(call.reply.integer(visible_keys(call.server, slot)))
}

pub fn list_keys(call: &mut ServerCall) -> Outcome {
    cluster(call)?;
    let (slot, count) = (
        HashSlot::new(call.args[2].integer()?),
        call.args[3].integer()?,
    );
    let (slot, count) = slot
        .zip(usize::try_from(count).ok())
        .ok_or(ClusterError::SlotToList)?;
    let count = count.min(visible_keys(call.server, slot));
    Ok(call
        .reply
        .bulks(call.server.keyspace.slot_keys(slot).take(count)))
}
