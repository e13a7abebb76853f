//! HIMPORT: setting many hashes that have the same fields, without sending the names each time.
//!
//! A hash that is set so is an ordinary one, and is propagated as DEL and HSET.

use super::SET_EVENT;
use crate::commands::prelude::*;
use crate::error::DataError;
use crate::value::{Hash, Lifetime};

#[rustfmt::skip]
pub const ROW: Command = container("himport", &[
    client_command("discard fieldset", 3, discard).tips(&[TO_SHARDS])
        .about("Forgets a fieldset."),
    client_command("discardall", 2, discard_all).tips(&[TO_SHARDS])
        .about("Forgets all of the connection's fieldsets."),
    client_command("prepare fieldset field [field ...]", -4, prepare).flags(&[DenyOom]).tips(&[TO_SHARDS])
        .about("Names a list of fields, for this connection."),
    command("set key fieldset value [value ...]", -5, set).flags(&[Write, DenyOom]).keys(&[key(2, &[Ow, Update])])
        .about("Replaces a hash by one with the fields of a fieldset and these values."),
]).about("Sets hashes that have the same fields.");

fn prepare(call: &mut ClientCall) -> Outcome {
    let (name, fields) = (call.args[2], &call.args[3..]);
    let mut sorted = fields.to_vec();
    sorted.sort_unstable();
    if sorted.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(DataError::FieldsetRepeats.into());
    }
    let fields = fields.iter().map(|&field| field.into()).collect();
    call.client()
        .fieldsets
        .get_or_insert_default()
        .insert(name, fields);
    Ok(call.reply.ok())
}

fn discard(call: &mut ClientCall) -> Outcome {
    let name = call.args[2];
    let existed = call
        .client()
        .fieldsets
        .as_mut()
        .is_some_and(|fieldsets| fieldsets.remove(name));
    Ok(call.reply.flag(existed))
}

fn discard_all(call: &mut ClientCall) -> Outcome {
    let count = call
        .client()
        .fieldsets
        .take()
        .map_or(0, |fieldsets| fieldsets.count());
    Ok(call.reply.integer(count))
}

fn set(call: &mut Call) -> Outcome {
    let (key, values, limits) = (call.args[2], &call.args[4..], call.limits());
    let replaces = call.db.peek::<Hash>(key)?.is_some();
    let fields = call.fieldset(call.args[3]).ok_or(DataError::NoFieldset)?;
    if fields.len() != values.len() {
        return Err(DataError::FieldsetLength.into());
    }
    let (names, mut hash) = (fields.iter().map(|name| &**name), Hash::default());
    hash.make_room(values.len(), &limits);
    for (name, value) in names.clone().zip(values) {
        hash.set(name, value, Lifetime::Unlimited, &limits);
    }
    call.db.store(key, hash, SET_EVENT);
    call.db.announce_fields(key, SET_EVENT, names.clone());
    if call.is_propagating() {
        if replaces {
            call.propagate(&[b"DEL", key]);
        }
        let pairs = names.zip(values).flat_map(|(name, &value)| [name, value]);
        call.propagate(&[b"HSET", key].into_iter().chain(pairs).collect::<Vec<_>>());
    }
    Ok(call.reply.ok())
}
