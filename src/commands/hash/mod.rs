//! Hash commands.

mod expiry;
mod import;
mod request;

use std::iter::once;

use super::expire::TimeForm;
use super::prelude::*;
use super::scan::scan_members;
use super::shared::{Draw, begin_pair, decimal, pairs};
use crate::error::DataError;
use crate::server::Doors;
use crate::text::{LongDouble, parse_i64};
use crate::value::{Field, Hash, Lifetime, Members, Text};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "hash", category: Some(Category::Hash), commands: &[
    command("hdel key field [field ...]", -3, hdel).flags(&[Write, Fast]).keys(REMOVED_FROM).member(2)
        .about("Removes fields."),
    command("hexists key field", 3, hexists).flags(&[ReadOnly, Fast]).keys(MEASURED).member(2)
        .about("Tells whether a hash has a field."),
    command("hexpire key seconds [NX | XX | GT | LT] FIELDS count field [field ...]",
        -6, |call| expiry::expire(call, TimeForm::Seconds)).flags(&[Write, Fast]).keys(UPDATED)
        .about("Makes fields expire after some seconds."),
    command("hexpireat key unix-seconds [NX | XX | GT | LT] FIELDS count field [field ...]",
        -6, |call| expiry::expire(call, TimeForm::UnixSeconds)).flags(&[Write, Fast]).keys(UPDATED)
        .about("Makes fields expire at a time given in seconds."),
    command("hexpiretime key FIELDS count field [field ...]",
        -5, |call| expiry::time_left(call, TimeForm::UnixSeconds)).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells the expiry times of fields, in seconds."),
    command("hget key field", 3, hget).flags(&[ReadOnly, Fast]).keys(READ).member(2)
        .about("Reads the value of a field."),
    command("hgetall key", 2, hgetall).flags(&[ReadOnly]).keys(READ).tips(&[UNORDERED])
        .about("Reads every field with its value."),
    command("hgetdel key FIELDS count field [field ...]", -5, expiry::hgetdel).flags(&[Write, Fast]).keys(TAKEN_FROM)
        .about("Reads fields and removes them."),
    command("hgetex key [EX seconds | PX ms | EXAT unix-seconds | PXAT unix-ms | PERSIST] FIELDS count field [field ...]",
        -5, expiry::hgetex).flags(&[Write, Fast]).keys(READ_AND_UPDATED)
        .about("Reads fields and changes their TTLs."),
    import::ROW,
    command("hincrby key field increment", 4, hincrby)
        .flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED).member(2)
        .about("Adds to the integer in a field."),
    command("hincrbyfloat key field increment", 4, hincrbyfloat)
        .flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Adds to the decimal number in a field."),
    command("hkeys key", 2, |call| list_fields(call, |field| field.name))
        .flags(&[ReadOnly]).keys(READ).tips(&[UNORDERED])
        .about("Lists the names of the fields."),
    command("hlen key", 2, hlen).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Counts the fields of a hash."),
    command("hmget key field [field ...]", -3, hmget).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads the values of several fields."),
    command("hmset key field value [field value ...]", -4, hmset).flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("The old form of HSET, which answers OK."),
    command("hpersist key FIELDS count field [field ...]", -5, expiry::hpersist).flags(&[Write, Fast]).keys(UPDATED)
        .about("Takes away the TTLs of fields."),
    command("hpexpire key ms [NX | XX | GT | LT] FIELDS count field [field ...]",
        -6, |call| expiry::expire(call, TimeForm::Ms)).flags(&[Write, Fast]).keys(UPDATED)
        .about("Makes fields expire after some milliseconds."),
    command("hpexpireat key unix-ms [NX | XX | GT | LT] FIELDS count field [field ...]",
        -6, |call| expiry::expire(call, TimeForm::UnixMs)).flags(&[Write, Fast]).keys(UPDATED)
        .about("Makes fields expire at a time given in milliseconds."),
    command("hpexpiretime key FIELDS count field [field ...]", -5, |call| expiry::time_left(call, TimeForm::UnixMs))
        .flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells the expiry times of fields, in milliseconds."),
    command("hpttl key FIELDS count field [field ...]", -5, |call| expiry::time_left(call, TimeForm::Ms))
        .flags(&[ReadOnly, Fast]).keys(READ).tips(&[UNSTABLE])
        .about("Tells how many milliseconds fields have left."),
    command("hrandfield key [count [WITHVALUES]]", -2, hrandfield).flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Picks fields at random."),
    command("hscan key cursor [MATCH pattern] [COUNT count] [NOVALUES]", -3, hscan)
        .flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Walks through a hash, a few fields a call."),
    command("hset key field value [field value ...]", -4, hset).flags(&[Write, DenyOom, Fast]).keys(UPDATED).member(2)
        .about("Sets fields, creating the hash if need be."),
    command("hsetex key [NX | XX] [FNX | FXX] [EX seconds | PX ms | EXAT unix-seconds | PXAT unix-ms | KEEPTTL] FIELDS count field value [field value ...]",
        -6, expiry::hsetex).flags(&[Write, DenyOom, Fast]).keys(UPDATED)
        .about("Sets fields together with their TTLs. NX and XX, which are about the key, are from Valkey."),
    command("hsetnx key field value", 4, hsetnx).flags(&[Write, DenyOom, Fast]).keys(ADDED_TO).member(2)
        .about("Sets a field, if it does not exist."),
    command("hstrlen key field", 3, hstrlen).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Tells the length of a field's value."),
    command("httl key FIELDS count field [field ...]", -5, |call| expiry::time_left(call, TimeForm::Seconds))
        .flags(&[ReadOnly, Fast]).keys(READ).tips(&[UNSTABLE])
        .about("Tells how many seconds fields have left."),
    command("hvals key", 2, |call| list_fields(call, |field| field.value))
        .flags(&[ReadOnly]).keys(READ).tips(&[UNORDERED])
        .about("Lists the values of the fields."),
]};

const SET_EVENT: Event = Event::hash("hset");

/// A hash as readers see it: without fields that are past their deadline but still stored.
#[derive(Clone, Copy)]
struct Live<'a> {
    hash: Option<&'a Hash>,
    cutoff: UnixMs,
}

impl<'a> Live<'a> {
    #[inline]
    fn read(db: &'a mut Doors, key: &[u8]) -> Result<Self, Error> {
        Ok(Self {
            cutoff: db.field_cutoff(),
            hash: db.read(key)?,
        })
    }

    #[inline]
    fn get(self, name: &[u8]) -> Option<Field<'a>> {
        self.hash?
            .get(name)
            .filter(|field| field.lasts_until(self.cutoff))
    }

    fn iter(self) -> impl Iterator<Item = Field<'a>> {
        self.hash
            .into_iter()
            .flat_map(Hash::iter)
            .filter(move |field| field.lasts_until(self.cutoff))
    }

    /// Takes a pass over the fields only if some may be hidden.
    fn count(self) -> usize {
        let may_hide = self
            .hash
            .and_then(Hash::next_deadline)
            .is_some_and(|deadline| deadline < self.cutoff);
        if may_hide {
            self.iter().count()
        } else {
            self.hash.map_or(0, Hash::len)
        }
    }
}

/// Removes those of the named fields of the command's key that are past their deadline.
#[inline]
fn expire_named(call: &mut Call, names: Args) {
    call.db.expire_fields(
        call.args[1],
        names.iter().copied(),
        call.command.flags.has(Write),
    );
}

/// The field that the command names after its key.
#[inline]
fn read_field<'d>(db: &'d mut Doors, args: Args) -> Result<Option<Field<'d>>, Error> {
    db.expire_field(args[1], args[2], false);
    Ok(Live::read(db, args[1])?.get(args[2]))
}

/// Returns how many fields are new.
#[inline]
fn set_fields(call: &mut Call) -> Result<usize, Error> {
    if !call.args.len().is_multiple_of(2) {
        return Err(call.arity_error());
    }
    let (fields, limits) = (pairs(&call.args[2..]), call.limits());
    let mut edit = call.db.write_or_create::<Hash>(call.args[1])?;
    Ok(
        edit.change_fields(SET_EVENT, fields.clone().map(|(name, _)| name), |hash| {
            hash.make_room(fields.len(), &limits);
            fields
                .filter(|(name, value)| hash.set(name, value, Lifetime::Unlimited, &limits))
                .count()
        }),
    )
}

fn hset(call: &mut Call) -> Outcome {
    let added = set_fields(call)?;
    Ok(call.reply.integer(added))
}

fn hmset(call: &mut Call) -> Outcome {
    set_fields(call)?;
    Ok(call.reply.ok())
}

fn hsetnx(call: &mut Call) -> Outcome {
    call.db.expire_field(call.args[1], call.args[2], true);
    let limits = call.limits();
    let mut hash = call.db.write_or_create::<Hash>(call.args[1])?;
    let is_new = hash.get(call.args[2]).is_none();
    if is_new {
        hash.change_fields(SET_EVENT, once(call.args[2]), |hash| {
            hash.set(call.args[2], call.args[3], Lifetime::Unlimited, &limits)
        });
    }
    Ok(call.reply.flag(is_new))
}

fn hget(call: &mut Call) -> Outcome {
    let field = read_field(&mut call.db, call.args)?;
    Ok(call.reply.bulk_or_null(field.map(|field| field.value)))
}

fn hmget(call: &mut Call) -> Outcome {
    expire_named(call, &call.args[2..]);
    let (hash, names) = (Live::read(&mut call.db, call.args[1])?, &call.args[2..]);
    let header = call.reply.array(names.len());
    Ok(names.iter().fold(header, |_, name| {
        call.reply
            .bulk_or_null(hash.get(name).map(|field| field.value))
    }))
}

fn hexists(call: &mut Call) -> Outcome {
    let field = read_field(&mut call.db, call.args)?;
    Ok(call.reply.flag(field.is_some()))
}

fn hstrlen(call: &mut Call) -> Outcome {
    let field = read_field(&mut call.db, call.args)?;
    Ok(call
        .reply
        .integer(field.map_or(0, |field| field.value.len())))
}

fn hlen(call: &mut Call) -> Outcome {
    let len = call.db.read::<Hash>(call.args[1])?.map_or(0, Hash::len);
    Ok(call.reply.integer(len))
}

fn hgetall(call: &mut Call) -> Outcome {
    let hash = Live::read(&mut call.db, call.args[1])?;
    let header = call.reply.map(hash.count());
    Ok(hash.iter().fold(header, |_, field| {
        call.reply.bulk(field.name);
        call.reply.bulk(field.value)
    }))
}

fn list_fields(call: &mut Call, part: fn(Field) -> Text) -> Outcome {
    let hash = Live::read(&mut call.db, call.args[1])?;
    let header = call.reply.array(hash.count());
    Ok(hash
        .iter()
        .fold(header, |_, field| call.reply.bulk(part(field))))
}

fn hdel(call: &mut Call) -> Outcome {
    const EVENT: Event = Event::hash("hdel");
    let mut announced = call.db.announces_fields().then(Vec::new);
    let Some(mut hash) = call.db.write::<Hash>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let removed = hash.change(EVENT, |hash| {
        let removed = call.args[2..].iter().filter(|name| hash.remove(name));
        removed
            .inspect(|&&name| announced.iter_mut().for_each(|names| names.push(name)))
            .count()
    });
    hash.announce_fields(EVENT, announced.into_iter().flatten());
    Ok(call.reply.integer(removed))
}

fn hincrby(call: &mut Call) -> Outcome {
    let (name, increment, limits) = (call.args[2], call.args[3].integer()?, call.limits());
    call.db.expire_field(call.args[1], name, true);
    let mut hash = call.db.write_or_create::<Hash>(call.args[1])?;
    let present = hash
        .get(name)
        .map_or(Some(0), |field| parse_i64(&field.value))
        .ok_or(DataError::FieldNotInteger)?;
    let sum = present.checked_add(increment).ok_or(Error::Overflow)?;
    hash.change_fields(Event::hash("hincrby"), once(name), |hash| {
        hash.set(name, &decimal(sum), Lifetime::Unchanged, &limits)
    });
    Ok(call.reply.integer(sum))
}

fn hincrbyfloat(call: &mut Call) -> Outcome {
    let (key, name, increment, limits) = (
        call.args[1],
        call.args[2],
        call.args[3].long_double()?,
        call.limits(),
    );
    if !increment.is_finite() {
        return Err(DataError::IncrementNotFinite.into());
    }
    call.db.expire_field(key, name, true);
    let mut hash = call.db.write_or_create::<Hash>(key)?;
    let (present, deadline) = match hash.get(name) {
        Some(field) => (
            LongDouble::parse(&field.value).ok_or(DataError::FieldNotFloat)?,
            field.deadline,
        ),
        None => (LongDouble::default(), None),
    };
    let sum = present
        .checked_add(increment)
        .ok_or(Error::NotFinite)?
        .to_string();
    hash.change_fields(Event::hash("hincrbyfloat"), once(name), |hash| {
        hash.set(name, sum.as_bytes(), Lifetime::Unchanged, &limits)
    });
    drop(hash);
    // Another machine might round differently, so it is sent the sum.
    call.propagate(&[b"HSET", key, name, sum.as_bytes()]);
    if let Some(deadline) = deadline {
        call.propagate(&[
            b"HPEXPIREAT",
            key,
            &decimal(deadline.0),
            b"FIELDS",
            b"1",
            name,
        ]);
    }
    Ok(call.reply.bulk(sum))
}

fn write_field(reply: &mut Reply, field: Field, with_value: bool) -> Replied {
    if !with_value {
        return reply.bulk(field.name);
    }
    begin_pair(reply);
    reply.bulk(field.name);
    reply.bulk(field.value)
}

fn hrandfield(call: &mut Call) -> Outcome {
    let mut draw = Draw::parse(call, Some("withvalues"))?;
    call.db.expire_all_fields(call.args[1]);
    let (live, start) = (Live::read(&mut call.db, call.args[1])?, call.reply.len());
    let mut drew_hidden = false;
    let replied = draw.reply(call.reply, live.hash, |reply, field, with_value| {
        drew_hidden |= !field.lasts_until(live.cutoff);
        write_field(reply, field, with_value)
    })?;
    let Some(mut shown) = live.hash.filter(|_| drew_hidden).cloned() else {
        return Ok(replied);
    };
    shown.expire_fields(live.cutoff, usize::MAX);
    call.reply.truncate(start);
    draw.reply(call.reply, Some(&shown), write_field)
}

fn hscan(call: &mut Call) -> Outcome {
    let cutoff = call.db.field_cutoff();
    scan_members::<Hash>(call, |reply, field, with_value| {
        if !field.lasts_until(cutoff) {
            return 0;
        }
        reply.bulk(field.name);
        1 + with_value.then(|| reply.bulk(field.value)).iter().count()
    })
}
