//! The deadlines of keys. Every way to set one reduces to PEXPIREAT.

use super::prelude::*;
use crate::server::Freeing;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", category: Some(Category::Keyspace), commands: &[
    setter("expire key seconds [NX | XX | GT | LT]", |call| expire(call, TimeForm::Seconds))
        .about("Has a key expire after some seconds."),
    setter("expireat key unix-seconds [NX | XX | GT | LT]", |call| expire(call, TimeForm::UnixSeconds))
        .about("Has a key expire at a time in seconds."),
    setter("pexpire key ms [NX | XX | GT | LT]", |call| expire(call, TimeForm::Ms))
        .about("Has a key expire after some milliseconds."),
    setter("pexpireat key unix-ms [NX | XX | GT | LT]", |call| expire(call, TimeForm::UnixMs))
        .about("Has a key expire at a time in milliseconds."),
    getter("expiretime key", |call| ttl(call, TimeForm::UnixSeconds))
        .about("Tells when a key expires, in seconds."),
    getter("pexpiretime key", |call| ttl(call, TimeForm::UnixMs))
        .about("Tells when a key expires, in milliseconds."),
    getter("ttl key", |call| ttl(call, TimeForm::Seconds)).tips(&[UNSTABLE])
        .about("Tells how many seconds a key has left."),
    getter("pttl key", |call| ttl(call, TimeForm::Ms)).tips(&[UNSTABLE])
        .about("Tells how many milliseconds a key has left."),
    command("persist key", 2, persist).flags(&[Write, Fast]).keys(UPDATED)
        .about("Takes away a key's TTL."),
]};

const fn setter(usage: &'static str, handler: Handler) -> Command {
    command(usage, -3, handler)
        .flags(&[Write, Fast])
        .keys(UPDATED)
}

const fn getter(usage: &'static str, handler: Handler) -> Command {
    command(usage, 2, handler)
        .flags(&[ReadOnly, Fast])
        .keys(READ)
}

/// The four ways in which commands state a deadline.
#[derive(Clone, Copy, PartialEq)]
pub enum TimeForm {
    Seconds,
    Ms,
    UnixSeconds,
    UnixMs,
}

impl TimeForm {
    /// By its option: EX, PX, EXAT or PXAT, in lower case.
    pub fn named(option: &str) -> Option<Self> {
        match option {
            "ex" => Some(Self::Seconds),
            "px" => Some(Self::Ms),
            "exat" => Some(Self::UnixSeconds),
            "pxat" => Some(Self::UnixMs),
            _ => None,
        }
    }

    pub fn unit_ms(self) -> i64 {
        if matches!(self, Self::Seconds | Self::UnixSeconds) {
            1000
        } else {
            1
        }
    }

    pub fn origin(self, now: UnixMs) -> UnixMs {
        if matches!(self, Self::Seconds | Self::Ms) {
            now
        } else {
            UnixMs(0)
        }
    }

    /// `None` on overflow.
    pub fn deadline(self, time: i64, now: UnixMs) -> Option<UnixMs> {
        time.checked_mul(self.unit_ms())?
            .checked_add(self.origin(now).0)
            .map(UnixMs)
    }
}

/// NX, XX, GT and LT: what must hold of the present deadline for a new one to be set.
#[derive(Clone, Copy, Default)]
pub struct Conditions {
    nx: bool,
    xx: bool,
    gt: bool,
    lt: bool,
}

impl Conditions {
    /// Returns false if the option is none of them.
    pub fn add(&mut self, option: &[u8]) -> bool {
        match &*option.keyword() {
            "nx" => self.nx = true,
            "xx" => self.xx = true,
            "gt" => self.gt = true,
            "lt" => self.lt = true,
            _ => return false,
        }
        true
    }

    /// How many different ones there are.
    pub fn count(self) -> usize {
        [self.nx, self.xx, self.gt, self.lt]
            .map(usize::from)
            .iter()
            .sum()
    }

    fn check(self) -> Result<(), Error> {
        if self.nx && (self.xx || self.gt || self.lt) {
            Err(Error::OptionsClash("NX and XX, GT or LT"))
        } else if self.gt && self.lt {
            Err(Error::OptionsClash("GT and LT"))
        } else {
            Ok(())
        }
    }

    /// No deadline counts as one later than any other.
    pub fn allow(self, present: Option<UnixMs>, new: UnixMs) -> bool {
        match present {
            None => !self.xx && !self.gt,
            Some(old) => !self.nx && (!self.gt || new > old) && (!self.lt || new < old),
        }
    }
}

fn expire(call: &mut Call, form: TimeForm) -> Outcome {
    let mut conditions = Conditions::default();
    if let Some(unknown) = call.args[3..].iter().find(|option| !conditions.add(option)) {
        return Err(Error::UnsupportedOption(echo(unknown)));
    }
    conditions.check()?;
    let new = form
        .deadline(call.args[2].integer()?, call.now())
        .ok_or(Error::ExpireTime(call.command.name))?;
    let entry = call.db.peek_entry(call.args[1]);
    let allowed = entry.is_some_and(|entry| conditions.allow(entry.deadline(), new));
    if allowed {
        set_deadline(call, call.args[1], new);
    }
    Ok(call.reply.flag(allowed))
}

/// In place of setting a value whose deadline has passed.
#[cold]
pub fn expire_at_once(call: &mut Call, key: &[u8], lazy: bool) {
    remove_overdue(call, key, lazy);
    call.db.count_as_expired();
}

/// Gives an existing key a deadline, or removes it if that has passed, and propagates which.
pub fn set_deadline(call: &mut Call, key: &[u8], deadline: UnixMs) {
    if call.db.is_past(deadline) {
        return remove_overdue(call, key, call.config().lazyfree_lazy_expire);
    }
    call.db
        .slot(key)
        .set_deadline(Some(deadline), Event::EXPIRE);
    call.propagate(&[
        b"PEXPIREAT",
        key,
        itoa::Buffer::new().format(deadline.0).as_bytes(),
    ]);
}

fn remove_overdue(call: &mut Call, key: &[u8], lazy: bool) {
    if call.db.slot(key).delete(if lazy {
        Freeing::Lazy
    } else {
        Freeing::LazyIfHuge
    }) {
        call.propagate(&[if lazy { b"UNLINK" } else { b"DEL" }, key]);
    }
}

/// Returns whether the key had a deadline.
pub fn persist_key(call: &mut Call, key: &[u8]) -> bool {
    let mut slot = call.db.slot(key);
    let volatile = slot.entry().is_some_and(|entry| entry.deadline().is_some());
    if volatile {
        slot.set_deadline(None, Event::PERSIST);
    }
    volatile
}

fn persist(call: &mut Call) -> Outcome {
    let persisted = persist_key(call, call.args[1]);
    Ok(call.reply.flag(persisted))
}

fn ttl(call: &mut Call, form: TimeForm) -> Outcome {
    let origin = form.origin(call.now());
    let answer = match call.db.inspect(call.args[1]).map(|entry| entry.deadline()) {
        None => -2,
        Some(None) => -1,
        Some(Some(deadline)) => {
            (deadline.since(origin).as_millis() as i128 + i128::from(form.unit_ms() / 2))
                / i128::from(form.unit_ms())
        }
    };
    Ok(call.reply.integer(answer))
}
