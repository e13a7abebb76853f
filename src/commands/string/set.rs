//! SET with its options, the older commands that are forms of it, and GETEX.

use super::condition::Comparison;
use super::{SET_EVENT, send_string};
use crate::commands::expire::{TimeForm, expire_at_once, persist_key, set_deadline};
use crate::commands::prelude::*;
use crate::server::{Deadline, Slot};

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
    ///
    /// Of `EX 10 EX 20`, Valkey makes only the last absolute before it sends the request on. So where
    /// that `is_replayed`, the last time holds in any form.
    fn read(
        &mut self,
        option: &str,
        untimed: &str,
        options: &mut Options<'a>,
        is_replayed: bool,
    ) -> Result<(), Error> {
        *self = match (TimeForm::named(option), *self) {
            (None, Self::Unsaid | Self::Untimed) if option == untimed => Self::Untimed,
            (Some(form), Self::Unsaid) => Self::Timed(form, options.value()?),
            (Some(form), Self::Timed(earlier, _)) if form == earlier || is_replayed => {
                Self::Timed(form, options.value()?)
            }
            _ => return Err(Error::Syntax),
        };
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Condition<'a> {
    /// XX or NX.
    Exists(bool),
    Compares(Comparison, &'a [u8]),
}

impl Condition<'_> {
    /// Whether both come from the same option, which may be repeated.
    fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (Self::Exists(a), Self::Exists(b)) => a == b,
            (Self::Compares(a, _), Self::Compares(b, _)) => a == b,
            _ => false,
        }
    }

    #[inline]
    fn holds(self, slot: &Slot) -> Result<bool, Error> {
        match self {
            Self::Exists(wanted) => Ok(slot.is_occupied() == wanted),
            Self::Compares(comparison, operand) => match slot.string()? {
                Some(value) => comparison.holds(value, operand),
                None => Ok(!comparison.wants_equal),
            },
        }
    }
}

#[derive(Default)]
struct SetOptions<'a> {
    condition: Option<Condition<'a>>,
    get: bool,
    timing: Timing<'a>,
}

/// Unlike EXPIRE, these commands take only positive times.
pub fn positive_deadline(call: &Call, form: TimeForm, time: &[u8]) -> Result<UnixMs, Error> {
    let invalid = || Error::ExpireTime(call.command.name);
    let time = time.at_least(1, invalid())? as i64;
    form.deadline(time, call.now()).ok_or_else(invalid)
}

impl<'a> SetOptions<'a> {
    #[inline(always)]
    fn parse(call: &Call, args: Args<'a>) -> Result<Self, Error> {
        let (mut how, mut options) = (Self::default(), Options::new(args));
        while let Some(option) = options.keyword() {
            match (&*option, Comparison::named(&option)) {
                ("nx", _) => how.require(Condition::Exists(false))?,
                ("xx", _) => how.require(Condition::Exists(true))?,
                ("get", _) => how.get = true,
                (_, Some(comparison)) => {
                    how.require(Condition::Compares(comparison, options.value()?))?
                }
                (other, None) => {
                    how.timing
                        .read(other, "keepttl", &mut options, call.is_replayed())?
                }
            }
        }
        Ok(how)
    }

    fn require(&mut self, condition: Condition<'a>) -> Result<(), Error> {
        match self.condition.replace(condition) {
            Some(earlier) if !earlier.is_like(condition) => Err(Error::Syntax),
            _ => Ok(()),
        }
    }

    #[inline]
    fn compares(&self) -> bool {
        matches!(self.condition, Some(Condition::Compares(..)))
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
    match *call.args {
        [_, key, value] => {
            store(&mut call.db.slot(key), value, Deadline::Clear);
            Ok(call.reply.ok())
        }
        _ => set_with_options(call),
    }
}

#[inline(never)]
fn set_with_options(call: &mut Call) -> Outcome {
    set_as(
        call,
        call.args[2],
        SetOptions::parse(call, &call.args[3..])?,
    )
}

/// Without GET, SET needs no permission to read.
pub fn keys(args: Args) -> Vec<KeyRef> {
    let uses: &[_] = match &args[3..] {
        options if options.iter().any(|option| option.is("get")) => &[Rw, Access, Update],
        options if Comparison::is_among(options) => &[Rw, Update],
        _ => &[Ow, Update],
    };
    vec![(1, KeyUses::NONE.with(uses))]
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
    let is_past = matches!(deadline, Deadline::At(deadline) if call.db.is_past(deadline));
    let mut slot = call.db.slot(key);
    let allowed = how
        .condition
        .map_or(Ok(true), |condition| condition.holds(&slot))?;
    match (how.get, allowed) {
        (true, _) => {
            slot.count_as_read();
            match slot.string()? {
                Some(old) if call.reply.would_share(old.len()) => {
                    call.reply.shared_or_null(slot.share_string())
                }
                old => call.reply.bulk_or_null(old),
            }
        }
        (false, true) => call.reply.ok(),
        (false, false) => call.reply.null(),
    };
    if !allowed {
        return Ok(Replied);
    }
    if is_past {
        expire_at_once(call, key, call.config().lazyfree_lazy_server_del);
        return Ok(Replied);
    }
    store(&mut slot, value, deadline);
    let relative = matches!(how.timing, Timing::Timed(form, _) if form != TimeForm::UnixMs);
    if relative || how.get || how.compares() {
        propagate_set(call, key, value, deadline);
    }
    Ok(Replied)
}

#[inline(always)]
fn store(slot: &mut Slot, value: &[u8], deadline: Deadline) {
    slot.set_string(value, deadline, SET_EVENT);
    if let Deadline::At(_) = deadline {
        slot.announce(Event::EXPIRE);
    }
}

/// The plain form, which is deterministic and which every server knows.
pub fn propagate_set(call: &mut Call, key: &[u8], value: &[u8], deadline: Deadline) {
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
        .ok_or(Error::PairCount)
}

pub fn msetex(call: &mut Call) -> Outcome {
    let (words, options) = call.args[2..].split_at(msetex_words(call.args)?);
    let how = SetOptions::parse(call, options)?;
    if how.get || how.compares() {
        return Err(Error::Syntax);
    }
    let (pairs, deadline) = (words.as_chunks().0, how.deadline(call)?);
    let allowed = how.condition.is_none_or(|condition| {
        pairs
            .iter()
            .all(|[key, _]| matches!(condition.holds(&call.db.slot(key)), Ok(true)))
    });
    for [key, value] in pairs.iter().filter(|_| allowed) {
        store(&mut call.db.slot(key), value, deadline);
        propagate_set(call, key, value, deadline);
    }
    Ok(call.reply.flag(allowed))
}

pub fn getex(call: &mut Call) -> Outcome {
    let (mut timing, mut options) = (Timing::Unsaid, Options::new(&call.args[2..]));
    while let Some(option) = options.keyword() {
        timing.read(&option, "persist", &mut options, false)?;
    }
    let key = call.args[1];
    if !send_string(call, key)? {
        return Ok(Replied);
    }
    match timing {
        Timing::Timed(form, time) => set_deadline(call, key, positive_deadline(call, form, time)?),
        Timing::Untimed if persist_key(call, key) => call.propagate(&[b"PERSIST", key]),
        _ => {}
    }
    Ok(Replied)
}
