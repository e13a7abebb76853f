//! Commands that set, read or remove the deadlines of fields.
//!
//! A deadline is propagated as an absolute time, and one that has already passed as HDEL.
//!
//! Valkey lets through some forms that Redis refuses, and sends them on as they came. A replayed command may
//! therefore have several conditions, a repeated option, or a deadline beyond the latest, which it then gets.

use super::{Live, expire_named};
use crate::commands::expire::{Conditions, TimeForm};
use crate::commands::prelude::*;
use crate::commands::shared::{decimal, pairs};
use crate::error::DataError;
use crate::value::{Hash, Lifetime};

const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const UNCHANGED: i64 = 0;
const CHANGED: i64 = 1;
const DELETED: i64 = 2;

/// Zero becomes one, which has passed just as surely and cannot be taken for no deadline.
fn parse_deadline(call: &Call, form: TimeForm, arg: &[u8]) -> Result<UnixMs, Error> {
    let amount = arg.at_least(0, DataError::NegativeExpireTime)? as i64;
    let deadline = form
        .deadline(amount, call.now())
        .filter(|deadline| *deadline <= Hash::MAX_DEADLINE || call.is_replayed());
    Ok(deadline
        .ok_or(Error::ExpireTime(call.command.name))?
        .clamp(UnixMs(1), Hash::MAX_DEADLINE))
}

/// Reads `FIELDS count name...`, which must end the command.
fn field_names(args: Args<'_>, bad_count: DataError) -> Result<Args<'_>, Error> {
    match args {
        [keyword, count, names @ ..] if keyword.is("fields") => {
            match count.positive(bad_count)? == names.len() {
                true => Ok(names),
                false => Err(DataError::FieldCountMismatch.into()),
            }
        }
        _ => Err(DataError::FieldsMissing.into()),
    }
}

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
    let mut hash = call.db.write::<Hash>(call.args[1])?;
    let mut changed = Vec::new();
    call.reply.array(names.len());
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
    if let Some(hash) = &mut hash {
        hash.changed(change.event(), changed.len());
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
        hash.allow_deadlines();
    }
    Ok(())
}

pub fn expire(call: &mut Call, form: TimeForm) -> Outcome {
    check_type(call)?;
    let (args, deadline) = (call.args, parse_deadline(call, form, call.args[2])?);
    let mut conditions = Conditions::default();
    let at_most = if call.is_replayed() { usize::MAX } else { 1 };
    let options = args[3..].iter().take(at_most);
    let given = options.take_while(|option| conditions.add(option)).count();
    let names = field_names(&args[3 + given..], DataError::ExpireFieldCount)?;
    let change = Change::to(call, deadline);
    allow_deadlines(call)?;
    let allows = |present| conditions.allow(present, deadline);
    let changed = change_fields(call, names, change, allows, Answer::Codes)?;
    // These fields met every condition, so the one that Redis has room for is enough.
    change.propagate(call, &args[3..3 + given.min(1)], &changed);
    Ok(Replied)
}

pub fn hpersist(call: &mut Call) -> Outcome {
    check_type(call)?;
    let names = field_names(&call.args[2..], DataError::FieldCount)?;
    change_fields(call, names, Change::Persist, |_| true, Answer::Codes).map(|_| Replied)
}

pub fn hgetdel(call: &mut Call) -> Outcome {
    check_type(call)?;
    let names = field_names(&call.args[2..], DataError::FieldCount)?;
    let deleted = change_fields(call, names, Change::Delete, |_| true, Answer::Values)?;
    if !deleted.is_empty() {
        call.propagate(&[&[b"HDEL", call.args[1]], &deleted[..]].concat());
    }
    Ok(Replied)
}

pub fn hgetex(call: &mut Call) -> Outcome {
    check_type(call)?;
    let (args, option) = (call.args, call.args[2].keyword());
    let (change, fields) = match TimeForm::named(&option) {
        Some(_) if args.len() < 6 => return Err(call.arity_error()),
        Some(form) => (
            Some(Change::to(call, parse_deadline(call, form, args[3])?)),
            &args[4..],
        ),
        None if &*option == "persist" => (Some(Change::Persist), &args[3..]),
        None => (None, &args[2..]),
    };
    let names = field_names(fields, DataError::FieldCount)?;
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
    reply_each(
        call.reply,
        field_names(&call.args[2..], DataError::FieldCount)?,
        |reply, name| {
            let rounded_up = |deadline: UnixMs| {
                (deadline.0 - origin_ms).saturating_add(form.unit_ms() - 1) / form.unit_ms()
            };
            reply.integer(hash.get(name).map_or(NO_FIELD, |field| {
                field.deadline.map_or(NO_DEADLINE, rounded_up)
            }))
        },
    )
}

/// The arguments of HSETEX.
struct SetRequest<'a> {
    /// Whether every field must exist already, or none may.
    must_exist: Option<bool>,
    lifetime: Lifetime,
    /// `FIELDS`, the count, and the pairs.
    fields: Args<'a>,
}

impl<'a> SetRequest<'a> {
    fn parse(call: &Call<'a>) -> Result<Self, Error> {
        let (mut must_exist, mut lifetime) = (None, None);
        let mut rest = &call.args[2..];
        while let [option, value, after @ ..] = rest {
            let keyword = option.keyword();
            let form = TimeForm::named(&keyword);
            match &*keyword {
                "fields" if value.small_integer().is_err() => {
                    return Err(DataError::SetFieldCount.into());
                }
                "fields" if 2 * value.positive(DataError::SetFieldCount)? == after.len() => {
                    return Ok(Self {
                        must_exist,
                        lifetime: lifetime.unwrap_or(Lifetime::Unlimited),
                        fields: rest,
                    });
                }
                "fields" => break,
                "fnx" | "fxx" if must_exist.is_some() => {
                    return Err(DataError::OnlyOneOf("FXX or FNX").into());
                }
                "fnx" | "fxx" => must_exist = Some(option.is("fxx")),
                other if other != "keepttl" && form.is_none() => {
                    return Err(DataError::UnknownArgument(echo(option)).into());
                }
                _ if lifetime.is_some() && !call.is_replayed() => {
                    return Err(DataError::OnlyOneOf("EX, PX, EXAT, PXAT or KEEPTTL").into());
                }
                _ => {
                    lifetime = Some(match form {
                        Some(form) => Lifetime::Until(parse_deadline(call, form, value)?),
                        None => Lifetime::Unchanged,
                    })
                }
            }
            rest = &rest[1 + usize::from(form.is_some())..];
        }
        Err(call.arity_error())
    }
}

pub fn hsetex(call: &mut Call) -> Outcome {
    let SetRequest {
        must_exist,
        lifetime,
        fields,
    } = SetRequest::parse(call)?;
    let (key, pairs, limits) = (call.args[1], pairs(&fields[2..]), call.limits());
    let change = if let Lifetime::Until(deadline) = lifetime {
        Some(Change::to(call, deadline))
    } else {
        None
    };
    call.db
        .expire_fields(key, pairs.clone().map(|(name, _)| name), true);
    let mut hash = call.db.write_or_create::<Hash>(key)?;
    if must_exist.is_some_and(|must| {
        pairs
            .clone()
            .any(|(name, _)| hash.get(name).is_some() != must)
    }) {
        return Ok(call.reply.integer(0));
    }
    hash.make_room(pairs.len(), &limits);
    for (name, value) in pairs.clone() {
        hash.set(name, value, lifetime, &limits);
        if change == Some(Change::Delete) {
            hash.remove(name);
        }
    }
    hash.changed(Event::hash("hset"), pairs.len());
    change.inspect(|change| hash.announce(change.event()));
    drop(hash);
    match change.filter(|_| call.is_propagating()) {
        Some(Change::Expire(deadline)) => {
            call.propagate(&[&[b"HSETEX", key, b"PXAT", &decimal(deadline.0)], fields].concat())
        }
        Some(change) => {
            change.propagate(call, &[], &pairs.map(|(name, _)| name).collect::<Vec<_>>())
        }
        None => {}
    }
    Ok(call.reply.integer(1))
}
