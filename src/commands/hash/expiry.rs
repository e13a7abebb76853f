//! Commands that set, read or remove the deadlines of fields.
//!
//! A deadline is propagated as an absolute time, and one that has already passed as HDEL.

use super::request::{AccessRequest, ExpireRequest, only_fields};
use super::{Live, SET_EVENT, expire_named};
use crate::commands::expire::TimeForm;
use crate::commands::prelude::*;
use crate::commands::shared::{decimal, pairs};

use crate::value::{Hash, Lifetime};

const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const UNCHANGED: i64 = 0;
const CHANGED: i64 = 1;
const DELETED: i64 = 2;

fn reply_each(
    reply: &mut Reply,
    names: Args,
    mut write: impl FnMut(&mut Reply, &[u8]) -> Replied,
) -> Outcome {
    let header = reply.array(names.len());
    Ok(names.iter().fold(header, |_, name| write(reply, name)))
}

/// What is to become of the deadlines of some fields.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Persist,
    Expire(UnixMs),
    /// The deadline has passed.
    Delete,
}

impl Change {
    fn to(call: &Call, deadline: UnixMs) -> Self {
        if call.db.is_past(deadline) {
            Self::Delete
        } else {
            Self::Expire(deadline)
        }
    }

    fn event(self) -> Event {
        Event::hash(match self {
            Self::Persist => "hpersist",
            Self::Expire(_) => "hexpire",
            Self::Delete => "hdel",
        })
    }

    /// Applies it to a field that exists, and returns the field's code in the reply.
    fn apply(self, hash: &mut Hash, name: &[u8], present: Option<UnixMs>) -> i64 {
        match self {
            Self::Persist if present.is_none() => return NO_DEADLINE,
            Self::Persist => hash.set_deadline(name, None),
            Self::Expire(deadline) => hash.set_deadline(name, Some(deadline)),
            Self::Delete => {
                hash.remove(name);
                return DELETED;
            }
        }
        CHANGED
    }

    fn propagate(self, call: &mut Call, condition: Args, names: Args) {
        if names.is_empty() || !call.is_propagating() {
            return;
        }
        let (key, count) = (call.args[1], decimal(names.len()));
        let fields: Args = &[b"FIELDS", &count];
        match self {
            Self::Persist => call.propagate(&[&[b"HPERSIST", key], fields, names].concat()),
            Self::Expire(deadline) => call.propagate(
                &[
                    &[b"HPEXPIREAT", key, &decimal(deadline.0)],
                    condition,
                    fields,
                    names,
                ]
                .concat(),
            ),
            Self::Delete => names
                .iter()
                .for_each(|name| call.propagate(&[b"HDEL", key, name])),
        }
    }
}

/// Applies `change` to each named field whose present deadline `allows` it. `answer` is shown the field as
/// it was, and then its code. Returns the names of those that changed.
fn change_fields<'a>(
    call: &mut Call,
    names: Args<'a>,
    change: Change,
    allows: impl Fn(Option<UnixMs>) -> bool,
    answer: Answer,
) -> Result<Vec<&'a [u8]>, Error> {
    expire_named(call, names);
    let (edit, mut changed) = (call.db.write::<Hash>(call.args[1])?, Vec::new());
    call.reply.array(names.len());
    let mut change_each = |mut hash: Option<&mut Hash>| {
        for &name in names {
            let field = hash.as_ref().and_then(|hash| hash.get(name));
            if answer == Answer::Values {
                call.reply.bulk_or_null(field.map(|field| field.value));
            }
            let code = match (field.map(|field| field.deadline), &mut hash) {
                (Some(present), Some(hash)) if allows(present) => change.apply(hash, name, present),
                (Some(_), _) => UNCHANGED,
                (None, _) => NO_FIELD,
            };
            if answer == Answer::Codes {
                call.reply.integer(code);
            }
            changed.extend((code >= CHANGED).then_some(name));
        }
        changed.len()
    };
    if let Some(mut edit) = edit {
        edit.change(change.event(), |hash| change_each(Some(hash)));
        edit.announce_fields(change.event(), changed.iter().copied());
    } else {
        change_each(None);
    }
    Ok(changed)
}

/// What the reply holds for each field.
#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Codes,
    Values,
}

/// The type of the key is checked before the arguments are.
fn check_type(call: &mut Call) -> Result<(), Error> {
    call.db.peek::<Hash>(call.args[1]).map(drop)
}

/// A hash that is told about deadlines takes the encoding that has room for them, whether or not any is set.
fn allow_deadlines(call: &mut Call) -> Result<(), Error> {
    if let Some(mut hash) = call.db.write::<Hash>(call.args[1])? {
        hash.apply(Did::Nothing, Hash::allow_deadlines);
    }
    Ok(())
}

pub fn expire(call: &mut Call, form: TimeForm) -> Outcome {
    check_type(call)?;
    let ExpireRequest {
        deadline,
        conditions,
        condition,
        names,
    } = ExpireRequest::parse(call, form)?;
    let change = Change::to(call, deadline);
    allow_deadlines(call)?;
    let allows = |present| conditions.allow(present, deadline);
    let changed = change_fields(call, names, change, allows, Answer::Codes)?;
    // These fields met every condition, so the one that Redis has room for is enough.
    change.propagate(call, condition.as_slice(), &changed);
    Ok(Replied)
}

pub fn hpersist(call: &mut Call) -> Outcome {
    check_type(call)?;
    let names = only_fields(&call.args[2..])?;
    change_fields(call, names, Change::Persist, |_| true, Answer::Codes).map(|_| Replied)
}

pub fn hgetdel(call: &mut Call) -> Outcome {
    check_type(call)?;
    let names = only_fields(&call.args[2..])?;
    let deleted = change_fields(call, names, Change::Delete, |_| true, Answer::Values)?;
    if !deleted.is_empty() {
        call.propagate(&[&[b"HDEL", call.args[1]], names].concat());
    }
    Ok(Replied)
}

pub fn hgetex(call: &mut Call) -> Outcome {
    check_type(call)?;
    let AccessRequest {
        lifetime,
        fields: names,
        ..
    } = AccessRequest::parse(call, false)?;
    let change = lifetime.map(|lifetime| match lifetime {
        Lifetime::Until(deadline) => Change::to(call, deadline),
        _ => Change::Persist,
    });
    if change.is_some() {
        allow_deadlines(call)?;
    }
    let (allows, change) = (change.is_some(), change.unwrap_or(Change::Persist));
    let changed = change_fields(call, names, change, |_| allows, Answer::Values)?;
    change.propagate(call, &[], &changed);
    Ok(Replied)
}

pub fn time_left(call: &mut Call, form: TimeForm) -> Outcome {
    let origin_ms = form.origin(call.now()).0;
    let hash = Live::read(&mut call.db, call.args[1])?;
    reply_each(call.reply, only_fields(&call.args[2..])?, |reply, name| {
        let rounded_up = |deadline: UnixMs| {
            (deadline.0 - origin_ms).saturating_add(form.unit_ms() - 1) / form.unit_ms()
        };
        reply.integer(hash.get(name).map_or(NO_FIELD, |field| {
            field.deadline.map_or(NO_DEADLINE, rounded_up)
        }))
    })
}

pub fn hsetex(call: &mut Call) -> Outcome {
    let how = AccessRequest::parse(call, true)?;
    let (key, pairs, limits) = (call.args[1], pairs(how.fields), call.limits());
    let lifetime = how.lifetime.unwrap_or(Lifetime::Unlimited);
    let change = if let Lifetime::Until(deadline) = lifetime {
        Some(Change::to(call, deadline))
    } else {
        None
    };
    let names = pairs.clone().map(|(name, _)| name);
    let live = Live {
        cutoff: call.db.field_cutoff(),
        hash: call.db.peek(key)?,
    };
    let fits = how
        .fields_must_exist
        .is_none_or(|must| names.clone().all(|name| live.get(name).is_some() == must));
    // Due fields are simply overwritten where that is sure to happen, so that the key outlives its last field.
    let mut overwritten = Vec::new();
    if !fits || how.key_must_exist.is_some() || matches!(lifetime, Lifetime::Unchanged) {
        call.db.expire_fields(key, names.clone(), true);
    } else if let (Some(false), Some(hash)) = (how.fields_must_exist, live.hash) {
        overwritten.extend(names.clone().filter(|name| hash.get(name).is_some()));
        call.db.pass_over_expired_fields(key, &overwritten);
    }
    let mut hash = call.db.write_or_create::<Hash>(key)?;
    if !fits || how.key_must_exist == Some(hash.is_new()) {
        return Ok(call.reply.integer(0));
    }
    hash.change_fields(SET_EVENT, names.clone(), |hash| {
        hash.make_room(pairs.len(), &limits);
        for (name, value) in pairs.clone() {
            hash.set(name, value, lifetime, &limits);
            if change == Some(Change::Delete) {
                hash.remove(name);
            }
        }
    });
    if let Some(change) = change {
        hash.announce(change.event());
        hash.announce_fields(change.event(), names.clone());
    }
    drop(hash);
    let is_portable = how.key_must_exist.is_none()
        && overwritten.is_empty()
        && how.fields.as_ptr_range().end == call.args.as_ptr_range().end;
    if call.is_propagating() && (change.is_some() || !is_portable) {
        // Without its conditions, and with the fields last, as every server that has it takes it.
        let mut set = |timing: Args| {
            call.propagate(
                &[
                    &[b"HSETEX", key],
                    timing,
                    &[b"FIELDS", &decimal(pairs.len())],
                    how.fields,
                ]
                .concat(),
            )
        };
        match change {
            Some(Change::Expire(deadline)) => set(&[b"PXAT", &decimal(deadline.0)]),
            Some(change) => change.propagate(call, &[], &names.collect::<Vec<_>>()),
            None if matches!(lifetime, Lifetime::Unchanged) => set(&[b"KEEPTTL"]),
            None => set(&[]),
        }
    }
    Ok(call.reply.integer(1))
}
