//! Moving values between servers: DUMP, RESTORE and MIGRATE.

use std::ops::Range;
use std::time::Duration;

use super::expire::{TimeForm, expire_at_once};
use super::prelude::*;
use super::shared::decimal;
use crate::db::{self, AccessPolicy, Entry};
use crate::persistence::rdb;
use crate::resp::write_command;
use crate::server::clients::Purpose;
use crate::server::clients::migration::Target;
use crate::sys::Steady;
use crate::value::Value;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", category: Some(Category::Keyspace), commands: &[
    command("dump key", 2, dump).flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Gives a key's value in the form that RESTORE takes."),
    server_command("migrate host port key db timeout [COPY] [REPLACE] [AUTH password | AUTH2 username password] [KEYS key [key ...]]", -6, migrate)
        .flags(&[Write]).acl(&[Category::Dangerous]).tips(&[UNSTABLE])
        .keys(&[key(3, &[Rw, Access, Delete]), key_after("KEYS", -2, &[Rw, Access, Delete, Incomplete]).range(-1, 1, 0)])
        .find_keys(migrate_keys).secrets(is_credential)
        .about("Moves keys to another server."),
    restore_row("restore key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]")
        .about("Creates a key from what DUMP gave."),
    restore_row("restore-asking key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]").flags(&[Asking])
        .about("RESTORE, as the nodes of a cluster send it."),
]};

const fn restore_row(usage: &'static str) -> Command {
    command(usage, -4, restore)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Dangerous])
        .keys(OVERWRITTEN)
}

/// A key's payload and deadline.
fn dumped(call: &mut Call, key: &[u8]) -> Option<(Vec<u8>, Option<UnixMs>)> {
    let (compress, dialect) = (call.config().rdbcompression, call.db.dialect());
    call.db.read_entry(key).map(|entry| {
        (
            rdb::dump(entry.content(), compress, dialect),
            entry.deadline(),
        )
    })
}

fn dump(call: &mut Call) -> Outcome {
    let payload = dumped(call, call.args[1]).map(|(payload, _)| payload);
    Ok(call.reply.bulk_or_null(payload))
}

struct RestoreOptions {
    replace: bool,
    form: TimeForm,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl RestoreOptions {
    fn parse(args: Args) -> Result<Self, Error> {
        let mut how = Self {
            replace: false,
            form: TimeForm::Ms,
            idle_seconds: None,
            frequency: None,
        };
        let mut options = Options::new(args);
        while let Some(option) = options.keyword() {
            match &*option {
                "replace" => how.replace = true,
                "absttl" => how.form = TimeForm::UnixMs,
                "idletime" if how.frequency.is_none() => {
                    let negative = AdminError::RestoreValue("IDLETIME", "");
                    how.idle_seconds = Some(options.value()?.at_least(0, negative)? as u64);
                }
                "freq" if how.idle_seconds.is_none() => {
                    let out_of_range = AdminError::RestoreValue("FREQ", " and <= 255");
                    let frequency = u8::try_from(options.value()?.integer()?);
                    how.frequency = Some(frequency.or(Err(out_of_range))?);
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(how)
    }

    /// Only the option that fits the policy has an effect.
    fn access(&self, policy: AccessPolicy, now: Steady) -> db::Access {
        match (policy, self.idle_seconds, self.frequency) {
            (AccessPolicy::Recency, Some(seconds), _) => db::Access::idle(now, seconds),
            (AccessPolicy::Frequency { .. }, _, Some(count)) => db::Access::counted(now, count),
            _ => policy.fresh(now),
        }
    }
}

fn restore(call: &mut Call) -> Outcome {
    let how = RestoreOptions::parse(&call.args[4..])?;
    let (key, now) = (call.args[1], call.now());
    if !how.replace && call.db.peek_entry(key).is_some() {
        return Err(AdminError::BusyKey.into());
    }
    let deadline = match call.args[2].at_least(0, AdminError::RestoreValue("TTL", ""))? {
        0 => None,
        time => Some(
            how.form
                .deadline(time as i64, now)
                .ok_or(Error::ExpireTime(call.command.name))?,
        ),
    };
    let verify = call.db.admit_payload();
    let value = rdb::restore(call.args[3], verify, &call.limits())
        .map_err(|error| AdminError::Payload(error.to_string()))?;
    if deadline.is_some_and(|deadline| call.db.is_past(deadline)) {
        expire_at_once(call, key, call.config().lazyfree_lazy_server_del);
        return Ok(call.reply.ok());
    }
    let access = how.access(call.db.access_policy(), call.db.steady());
    let entry = match value {
        Value::String(bytes) if Entry::fits_inline(key.len(), bytes.len()) => {
            Entry::string(key, &bytes, deadline, access)
        }
        value => Entry::new(key, value, deadline, access),
    };
    call.db
        .slot(key)
        .put_as_new(entry, |db| db.announce(key, Event::generic("restore")));
    if let (Some(deadline), TimeForm::Ms) = (deadline, how.form) {
        let head: Args = &[b"RESTORE", key, &decimal(deadline.0)];
        call.propagate(&[head, &call.args[3..], &[b"ABSTTL"]].concat());
    }
    Ok(call.reply.ok())
}

#[derive(Default)]
struct Migration<'a> {
    copy: bool,
    replace: bool,
    /// The arguments of AUTH.
    credentials: Args<'a>,
    /// Where the keys stand among the arguments.
    keys: Range<usize>,
}

impl<'a> Migration<'a> {
    fn parse(args: Args<'a>) -> Result<Self, Error> {
        let mut migration = Self {
            keys: 3..4,
            ..Self::default()
        };
        let mut options = Options::new(&args[6..]);
        while let Some(option) = options.keyword() {
            match &*option {
                "copy" => migration.copy = true,
                "replace" => migration.replace = true,
                "auth" => migration.credentials = options.values(1)?,
                "auth2" => migration.credentials = options.values(2)?,
                "keys" if !args[3].is_empty() => return Err(AdminError::MigrateKeys.into()),
                "keys" => {
                    return Ok(Self {
                        keys: args.len() - options.rest().len()..args.len(),
                        ..migration
                    });
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(migration)
    }
}

fn migrate_keys(args: Args) -> Vec<KeyRef> {
    let keys = Migration::parse(args).map_or(0..0, |migration| migration.keys);
    keys.map(|index| (index, KeyUses::NONE.with(&[Rw, Access, Delete])))
        .collect()
}

fn is_credential(args: Args, index: usize) -> bool {
    let follows =
        |word: &str, distance: usize| index >= 6 + distance && args[index - distance].is(word);
    follows("auth", 1) || follows("auth2", 1) || follows("auth2", 2)
}

fn migrate(call: &mut ServerCall) -> Outcome {
    const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
    let (args, now) = (call.args, call.now());
    let migration = Migration::parse(args)?;
    let timeout = Some(args[5].integer()?)
        .filter(|&ms| ms > 0)
        .map_or(DEFAULT_TIMEOUT, |ms| Duration::from_millis(ms as u64));
    args[4].integer()?;
    let restore: &[u8] = if call.config().cluster_enabled {
        b"RESTORE-ASKING"
    } else {
        b"RESTORE"
    };
    let (mut restores, mut keys) = (Vec::new(), Vec::new());
    for &key in &args[migration.keys.clone()] {
        if let Some((payload, deadline)) = call.with_doors(|call| dumped(call, key)) {
            let ttl = deadline
                .map_or(0, |deadline| deadline.since(now).as_millis().max(1))
                .to_string();
            let words = [restore, key, ttl.as_bytes(), &payload, b"REPLACE"];
            write_command(&mut restores, &words[..4 + usize::from(migration.replace)]);
            keys.push(key);
        }
    }
    if keys.is_empty() {
        return Ok(call.reply.status("NOKEY"));
    }
    let address = (
        String::from_utf8_lossy(args[1]).into_owned(),
        args[2].integer_in(1..=65535).unwrap_or(0) as u16,
    );
    let kept = call.server.services.migration.take(&address);
    let tls = call
        .server
        .clients
        .certificates()
        .connecting(Purpose::Cluster, call.config());
    let mut target = kept
        .map_or_else(|| Target::connect(&address.0, address.1, tls, timeout), Ok)
        .or(Err(AdminError::MigrateIo("connecting to the client")))?;
    let mut moved = Vec::new();
    let outcome = greet(&mut target, migration.credentials, args[4], timeout).and_then(|()| {
        exchange(&mut target, &restores, keys.len(), timeout, |index| {
            moved.push(keys[index])
        })
    });
    if !matches!(outcome, Err(AdminError::MigrateIo(_))) {
        let uptime = call.server.env().clock.uptime();
        call.server.services.migration.keep(address, target, uptime);
    }
    call.with_doors(|call| {
        moved.retain(|key| !migration.copy && call.db.slot(key).remove());
        if !moved.is_empty() {
            call.propagate(&[&[&b"DEL"[..]], &moved[..]].concat());
        }
    });
    outcome?;
    Ok(call.reply.ok())
}

/// No key is sent until the target has accepted the password and the database.
fn greet(
    target: &mut Target,
    credentials: Args,
    db: &[u8],
    timeout: Duration,
) -> Result<(), AdminError> {
    let (mut requests, logs_in) = (Vec::new(), !credentials.is_empty());
    if logs_in {
        write_command(&mut requests, &[&[&b"AUTH"[..]], credentials].concat());
    }
    write_command(&mut requests, &[b"SELECT", db]);
    exchange(target, &requests, 1 + usize::from(logs_in), timeout, drop)
}

/// Sends requests and reads all their replies. Fails with the first error among them.
fn exchange(
    target: &mut Target,
    requests: &[u8],
    count: usize,
    timeout: Duration,
    mut succeeded: impl FnMut(usize),
) -> Result<(), AdminError> {
    target
        .send(requests, timeout)
        .or(Err(AdminError::MigrateIo("writing to target instance")))?;
    let mut outcome = Ok(());
    for index in 0..count {
        let reply = target
            .receive()
            .or(Err(AdminError::MigrateIo("reading to target instance")))?;
        outcome = outcome.and(
            reply
                .map(|()| succeeded(index))
                .map_err(AdminError::MigrateRefused),
        );
    }
    outcome
}
