//! INCREX: adding to a number within bounds, and setting its deadline, in one step.
//!
//! It is propagated as the SET that it came to.

use super::set::{positive_deadline, propagate_set};
use crate::commands::expire::{TimeForm, expire_at_once, persist_key};
use crate::commands::prelude::*;
use crate::db::Entry;
use crate::server::Deadline;
use crate::text::{LongDouble, parse_i64};

/// What is counted in: integers or floats.
trait Amount: Copy + Default + PartialOrd + ToString {
    const EVENT: Event;

    /// The least and the greatest.
    fn limits() -> [Self; 2];

    fn stored(text: &[u8]) -> Result<Self, Error>;

    fn option(text: &[u8], name: &'static str) -> Result<Self, Error>;

    /// `None` on overflow.
    fn plus(self, other: Self) -> Option<Self>;

    fn minus(self, other: Self) -> Result<Self, Error>;

    fn write(self, reply: &mut Reply) -> Replied;
}

impl Amount for i64 {
    const EVENT: Event = Event::string("incrby");

    fn limits() -> [Self; 2] {
        [Self::MIN, Self::MAX]
    }

    fn stored(text: &[u8]) -> Result<Self, Error> {
        text.integer()
    }

    fn option(text: &[u8], name: &'static str) -> Result<Self, Error> {
        parse_i64(text).ok_or(Error::NamedNotInteger(name))
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Result<Self, Error> {
        self.checked_sub(other)
            .ok_or(Error::AppliedIncrement("overflow"))
    }

    fn write(self, reply: &mut Reply) -> Replied {
        reply.integer(self)
    }
}

impl Amount for LongDouble {
    const EVENT: Event = Event::string("incrbyfloat");

    fn limits() -> [Self; 2] {
        [-Self::largest(), Self::largest()]
    }

    fn stored(text: &[u8]) -> Result<Self, Error> {
        Some(text.long_double()?)
            .filter(|value| value.is_finite())
            .ok_or(Error::Infinite("value"))
    }

    fn option(text: &[u8], name: &'static str) -> Result<Self, Error> {
        Self::parse(text).ok_or(Error::NamedNotFloat(name))
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Result<Self, Error> {
        self.checked_add(-other)
            .ok_or(Error::AppliedIncrement("be Infinity"))
    }

    fn write(self, reply: &mut Reply) -> Replied {
        reply.double_text(self.to_string())
    }
}

#[derive(Clone, Copy)]
enum Increment {
    Integer(i64),
    Float(LongDouble),
}

#[derive(Default)]
struct Request<'a> {
    increment: Option<Increment>,
    lower: Option<&'a [u8]>,
    upper: Option<&'a [u8]>,
    /// A sum beyond a bound becomes the bound, in place of changing nothing.
    saturates: bool,
    time: Option<(TimeForm, &'a [u8])>,
    /// A deadline that is there already stays.
    only_if_untimed: bool,
    persists: bool,
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>) -> Result<Self, Error> {
        let (mut how, mut options) = (Self::default(), Options::new(args));
        while let Some(option) = options.keyword() {
            let is_timing_open = how.time.is_none() && !how.persists;
            match (&*option, TimeForm::named(&option)) {
                ("byint", _) if how.increment.is_none() => {
                    how.increment = Some(Increment::Integer(i64::option(
                        options.value()?,
                        "Increment",
                    )?));
                }
                ("byfloat", _) if how.increment.is_none() => {
                    let increment = LongDouble::option(options.value()?, "Increment")?;
                    if !increment.is_finite() {
                        return Err(Error::Infinite("BYFLOAT increment"));
                    }
                    how.increment = Some(Increment::Float(increment));
                }
                ("lbound", _) if how.lower.is_none() => how.lower = Some(options.value()?),
                ("ubound", _) if how.upper.is_none() => how.upper = Some(options.value()?),
                ("saturate", _) if !how.saturates => how.saturates = true,
                ("enx", _) if !how.only_if_untimed && !how.persists => how.only_if_untimed = true,
                ("persist", _) if is_timing_open && !how.only_if_untimed => how.persists = true,
                (_, Some(form)) if is_timing_open => how.time = Some((form, options.value()?)),
                _ => return Err(Error::Syntax),
            }
        }
        Ok(how)
    }

    fn bounds<A: Amount>(&self) -> Result<(A, A), Error> {
        let [least, greatest] = A::limits();
        let lower = self
            .lower
            .map_or(Ok(least), |text| A::option(text, "LBOUND"))?;
        let upper = self
            .upper
            .map_or(Ok(greatest), |text| A::option(text, "UBOUND"))?;
        (lower <= upper)
            .then_some((lower, upper))
            .ok_or(Error::BoundsCrossed)
    }

    fn deadline(&self, call: &Call) -> Result<Option<UnixMs>, Error> {
        match self.time {
            Some((form, time)) => positive_deadline(call, form, time).map(Some),
            None if self.only_if_untimed => Err(Error::EnxWithoutTime),
            None => Ok(None),
        }
    }
}

pub fn increx(call: &mut Call) -> Outcome {
    let how = Request::parse(&call.args[2..])?;
    match how.increment.unwrap_or(Increment::Integer(1)) {
        Increment::Integer(increment) => add(call, &how, increment),
        Increment::Float(increment) => add(call, &how, increment),
    }
}

/// Replies with the new value and with how much was added.
fn add<A: Amount>(call: &mut Call, how: &Request, increment: A) -> Outcome {
    let (key, (lower, upper), deadline) = (call.args[1], how.bounds::<A>()?, how.deadline(call)?);
    let is_past = deadline.is_some_and(|deadline| call.db.is_past(deadline));
    let mut slot = call.db.slot(key);
    let old = slot
        .string()?
        .map(A::stored)
        .transpose()?
        .unwrap_or_default();
    call.reply.array(2);
    let new = match old.plus(increment) {
        Some(sum) if (lower..=upper).contains(&sum) => sum,
        _ if !how.saturates => {
            old.write(call.reply);
            return Ok(A::default().write(call.reply));
        }
        Some(sum) if sum < lower => lower,
        None if increment < A::default() => lower,
        _ => upper,
    };
    new.write(call.reply);
    let replied = new.minus(old)?.write(call.reply);
    let is_timed = slot.entry().and_then(Entry::deadline).is_some();
    let deadline = deadline.filter(|_| !(how.only_if_untimed && is_timed));
    if deadline.is_some() && is_past {
        expire_at_once(call, key, call.config().lazyfree_lazy_expire);
        return Ok(replied);
    }
    let text = new.to_string();
    slot.update_string(text.as_bytes(), A::EVENT);
    let deadline = match deadline {
        Some(deadline) => {
            slot.set_deadline(Some(deadline), Event::EXPIRE);
            Deadline::At(deadline)
        }
        None if how.persists => {
            persist_key(call, key);
            Deadline::Clear
        }
        None => Deadline::Keep,
    };
    propagate_set(call, key, text.as_bytes(), deadline);
    Ok(replied)
}
