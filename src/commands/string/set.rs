//! SET with its options, the older commands that are forms of it, and GETEX.

use super::SET_EVENT;
use crate::commands::expire::{TimeForm, persist_key, set_deadline};
use crate::commands::prelude::*;
use crate::server::Deadline;

/// The options about the deadline. Naming two different ones is a syntax error.
#[derive(Clone, Copy, Default)]
enum Timing<'a> {
    #[default]
    Unsaid,
    /// KEEPTTL for SET, PERSIST for GETEX.
    Untimed,
    Timed(TimeForm, &'a [u8]),
}

impl<'a> Timing<'a> {
    /// Takes in one option. `untimed` is the name of the one that has no time after it.
    fn read(
        &mut self,
        option: &str,
        untimed: &str,
        options: &mut Options<'a>,
    ) -> Result<(), Error> {
        *self = match (TimeForm::named(option), *self) {
            (None, Self::Unsaid | Self::Untimed) if option == untimed => Self::Untimed,
            (Some(form), Self::Unsaid) => Self::Timed(form, options.value()?),
            (Some(form), Self::Timed(earlier, _)) if form == earlier => {
                Self::Timed(form, options.value()?)
            }
            _ => return Err(Error::Syntax),
        };
        Ok(())
    }
}

#[derive(Default)]
struct SetOptions<'a> {
    /// XX or NX.
    must_exist: Option<bool>,
    /// Valkey's IFEQ.
    must_equal: Option<&'a [u8]>,
    get: bool,
    timing: Timing<'a>,
}

/// Unlike EXPIRE, these commands take only positive times.
fn positive_deadline(call: &Call, form: TimeForm, time: &[u8]) -> Result<UnixMs, Error> {
    let invalid = || Error::ExpireTime(call.command.name);
    let time = time.at_least(1, invalid())? as i64;
    form.deadline(time, call.now()).ok_or_else(invalid)
}

impl<'a> SetOptions<'a> {
    #[inline(always)]
    fn parse(args: Args<'a>) -> Result<Self, Error> {
        let (mut how, mut options) = (Self::default(), Options::new(args));
        while let Some(option) = options.keyword() {
            match (&*option, how.must_exist, how.must_equal) {
                ("nx", None | Some(false), None) => how.must_exist = Some(false),
                ("xx", None | Some(true), None) => how.must_exist = Some(true),
                ("ifeq", None, None) => how.must_equal = Some(options.value()?),
                ("get", ..) => how.get = true,
                (other, ..) => how.timing.read(other, "keepttl", &mut options)?,
            }
        }
        Ok(how)
    }

    #[inline]
    fn deadline(&self, call: &Call) -> Result<Deadline, Error> {
        Ok(match self.timing {
            Timing::Unsaid => Deadline::Clear,
            Timing::Untimed => Deadline::Keep,
            Timing::Timed(form, time) => Deadline::At(positive_deadline(call, form, time)?),
        })
    }
}

pub fn set(call: &mut Call) -> Outcome {
    set_as(call, call.args[2], SetOptions::parse(&call.args[3..])?)
}

/// Without GET, SET needs no permission to read.
pub fn keys(args: Args) -> Vec<KeyRef> {
    let reads = args[3..]
        .iter()
        .any(|option| option.is("get") || option.is("ifeq"));
    vec![(
        1,
        KeyUses::NONE.with(if reads {
            &[Rw, Access, Update]
        } else {
            &[Ow, Update]
        }),
    )]
}

pub fn setex(call: &mut Call) -> Outcome {
    set_for(call, TimeForm::Seconds)
}

pub fn psetex(call: &mut Call) -> Outcome {
    set_for(call, TimeForm::Ms)
}

fn set_for(call: &mut Call, form: TimeForm) -> Outcome {
    let timing = Timing::Timed(form, call.args[2]);
    set_as(
        call,
        call.args[3],
        SetOptions {
            timing,
            ..Default::default()
        },
    )
}

pub fn getset(call: &mut Call) -> Outcome {
    set_as(
        call,
        call.args[2],
        SetOptions {
            get: true,
            ..Default::default()
        },
    )
}

#[inline(always)]
fn set_as(call: &mut Call, value: &[u8], how: SetOptions) -> Outcome {
    let key = call.args[1];
    let deadline = how.deadline(call)?;
    let mut slot = call.db.slot(key);
    let allowed = match how.must_equal {
        Some(expected) => slot.string()? == Some(expected),
        None => how
            .must_exist
            .is_none_or(|wanted| wanted == slot.is_occupied()),
    };
    match (how.get, allowed) {
        (true, _) => {
            slot.count_as_read();
            call.reply.bulk_or_null(slot.string()?)
        }
        (false, true) => call.reply.ok(),
        (false, false) => call.reply.null(),
    };
    if !allowed {
        return Ok(Replied);
    }
    slot.set_string(value, deadline, SET_EVENT);
    if let Deadline::At(_) = deadline {
        slot.announce(Event::EXPIRE);
    }
    let relative = matches!(how.timing, Timing::Timed(form, _) if form != TimeForm::UnixMs);
    if relative || how.get || how.must_equal.is_some() {
        propagate_set(call, key, value, deadline);
    }
    Ok(Replied)
}

/// The plain form, which is deterministic and which every server knows.
fn propagate_set(call: &mut Call, key: &[u8], value: &[u8], deadline: Deadline) {
    match deadline {
        Deadline::At(at) => call.propagate(&[
            b"SET",
            key,
            value,
            b"PXAT",
            itoa::Buffer::new().format(at.0).as_bytes(),
        ]),
        Deadline::Keep => call.propagate(&[b"SET", key, value, b"KEEPTTL"]),
        Deadline::Clear => call.propagate(&[b"SET", key, value]),
    }
}

/// How many of MSETEX's arguments after the count are keys and values.
fn msetex_words(args: Args) -> Result<usize, Error> {
    let pairs = args[1]
        .integer_in(1..=i32::MAX.into())
        .or(Err(Error::KeyCount))?;
    Some(2 * pairs as usize)
        .filter(|words| 2 + words <= args.len())
        .ok_or(Error::Syntax)
}

pub fn msetex_keys(args: Args) -> Vec<KeyRef> {
    let indexes = (2..2 + msetex_words(args).unwrap_or(0)).step_by(2);
    indexes
        .map(|index| (index, KeyUses::NONE.with(&[Ow, Update])))
        .collect()
}

/// Of `EX 10 EX 20`, Valkey makes only the last absolute before it sends the request on.
fn with_last_time_only<'a>(options: Args<'a>) -> Vec<&'a [u8]> {
    let (mut rest, mut kept, mut time) = (options, Vec::new(), &options[..0]);
    while let Some((option, after)) = rest.split_first() {
        if TimeForm::named(&option.keyword()).is_some() {
            (time, rest) = rest.split_at(rest.len().min(2));
        } else {
            kept.push(*option);
            rest = after;
        }
    }
    [&kept, time].concat()
}

pub fn msetex(call: &mut Call) -> Outcome {
    let (words, options) = call.args[2..].split_at(msetex_words(call.args)?);
    let options = if call.is_replayed() {
        &with_last_time_only(options)
    } else {
        options
    };
    let how = Some(SetOptions::parse(options)?)
        .filter(|how| !how.get && how.must_equal.is_none())
        .ok_or(Error::Syntax)?;
    let (pairs, deadline) = (words.as_chunks().0, how.deadline(call)?);
    let allowed = how.must_exist.is_none_or(|wanted| {
        pairs
            .iter()
            .all(|[key, _]| call.db.peek_entry(key).is_some() == wanted)
    });
    for [key, value] in pairs.iter().filter(|_| allowed) {
        call.db.slot(key).set_string(value, deadline, SET_EVENT);
        if let Deadline::At(_) = deadline {
            call.db.announce(key, Event::EXPIRE);
        }
        propagate_set(call, key, value, deadline);
    }
    Ok(call.reply.flag(allowed))
}

pub fn getex(call: &mut Call) -> Outcome {
    let (mut timing, mut options) = (Timing::Unsaid, Options::new(&call.args[2..]));
    while let Some(option) = options.keyword() {
        timing.read(&option, "persist", &mut options)?;
    }
    let key = call.args[1];
    let Some(value) = call.db.read_string(key)? else {
        return Ok(call.reply.null());
    };
    call.reply.bulk(value);
    match timing {
        Timing::Timed(form, time) => set_deadline(call, key, positive_deadline(call, form, time)?),
        Timing::Untimed if persist_key(call, key) => call.propagate(&[b"PERSIST", key]),
        _ => {}
    }
    Ok(Replied)
}
