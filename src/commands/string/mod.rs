//! Strings: getting and setting them whole, and in part.

mod condition;
mod counters;
mod increx;
mod lcs;
mod set;

use std::ops::Range;

use super::prelude::*;
use crate::server::Deadline;
use crate::value::string;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "string", category: Some(Category::String), commands: &[
    command("append key value", 3, append).flags(&[Write, DenyOom, Fast]).keys(ADDED_TO)
        .about("Adds bytes to the end of a string, creating it if need be."),
    command("decr key", 2, counters::decr).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Subtracts one from an integer."),
    command("decrby key decrement", 3, counters::decrby).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Subtracts from an integer."),
    command("delex key [IFEQ value | IFNE value | IFDEQ digest | IFDNE digest]", -2, condition::delex)
        .flags(&[Write, Fast]).keys(&[key(1, &[Rw, Delete, VariableFlags])]).find_keys(condition::delex_keys)
        .about("Removes a key, if its string meets a condition."),
    command("delifeq key value", 3, condition::delifeq).flags(&[Write, Fast]).keys(&[key(1, &[Rm, Delete])])
        .about("From Valkey: removes a key, if its string equals a value."),
    command("digest key", 2, condition::digest).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells the XXH3 hash of a string, for IFDEQ and IFDNE."),
    command("get key", 2, get).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads a string."),
    command("getdel key", 2, getdel).flags(&[Write, Fast]).keys(TAKEN_FROM)
        .about("Reads a string and removes its key."),
    command("getex key [EX seconds | PX ms | EXAT unix-seconds | PXAT unix-ms | PERSIST]", -2, set::getex)
        .flags(&[Write, Fast]).keys(READ_AND_UPDATED)
        .about("Reads a string and changes its TTL."),
    command("getrange key start end", 4, getrange).flags(&[ReadOnly]).keys(READ)
        .about("Reads part of a string."),
    command("getset key value", 3, set::getset).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Sets a string and returns the one it replaces."),
    command("incr key", 2, counters::incr).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Adds one to an integer."),
    command("incrby key increment", 3, counters::incrby).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Adds to an integer."),
    command("incrbyfloat key increment", 3, counters::incrbyfloat).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Adds to a decimal number."),
    command("increx key [BYINT increment | BYFLOAT increment] [SATURATE] [LBOUND least] [UBOUND greatest] [EX seconds | PX ms | EXAT unix-seconds | PXAT unix-ms | PERSIST] [ENX]",
        -2, increx::increx).flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED)
        .about("Adds to a number within bounds, and sets its TTL."),
    command("lcs key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]", -3, lcs::lcs)
        .flags(&[ReadOnly]).keys(&[key(1, &[Ro, Access]).range(1, 1, 0)])
        .about("Finds the longest subsequence that two strings share."),
    command("mget key [key ...]", -2, mget).flags(&[ReadOnly, Fast]).keys(&[keys_from(1, &[Ro, Access])]).tips(&[BY_KEY])
        .about("Reads several strings."),
    command("mset key value [key value ...]", -3, mset).flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ow, Update]).range(-1, 2, 0)]).tips(&[BY_KEY, ALL_SUCCEED])
        .about("Sets several strings at once."),
    command("msetex numkeys key value [key value ...] [NX | XX] [EX seconds | PX ms | EXAT unix-seconds | PXAT unix-ms | KEEPTTL]", -4, set::msetex)
        .flags(&[Write, DenyOom]).keys(&[counted_keys(1, &[Ow, Update]).with_values()])
        .tips(&[BY_KEY, ALL_SUCCEED])
        .about("Sets several strings with one TTL."),
    command("msetnx key value [key value ...]", -3, msetnx).flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ow, Insert]).range(-1, 2, 0)])
        .about("Sets several strings, if none of the keys exists."),
    command("psetex key ms value", 4, set::psetex).flags(&[Write, DenyOom]).keys(OVERWRITTEN)
        .about("Sets a string that expires after some milliseconds."),
    command("set key value [NX | XX | IFEQ value | IFNE value | IFDEQ digest | IFDNE digest] [GET] [EX seconds | PX ms | EXAT unix-seconds | PXAT unix-ms | KEEPTTL]", -3, set::set)
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Rw, Access, Update, VariableFlags])]).find_keys(set::keys)
        .about("Sets a string, in place of a value of any type."),
    command("setex key seconds value", 4, set::setex).flags(&[Write, DenyOom]).keys(OVERWRITTEN)
        .about("Sets a string that expires after some seconds."),
    command("setnx key value", 3, msetnx).flags(&[Write, DenyOom, Fast]).keys(&[key(1, &[Ow, Insert])])
        .about("Sets a string, if the key does not exist."),
    command("setrange key offset value", 4, setrange).flags(&[Write, DenyOom]).keys(UPDATED)
        .about("Overwrites part of a string, padding it with zeroes if need be."),
    command("strlen key", 2, strlen).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Tells the length of a string."),
    command("substr key start end", 4, getrange).flags(&[ReadOnly]).keys(READ)
        .about("The old name of GETRANGE."),
]};

const SET_EVENT: Event = Event::string("set");

/// Replies with a key's string, and tells whether it has one. A large one is sent from where it lies.
#[inline(always)]
fn send_string(call: &mut Call, key: &[u8]) -> Result<bool, Error> {
    let Some(string) = call.db.read_string(key)? else {
        call.reply.null();
        return Ok(false);
    };
    let len = string.len();
    if call.reply.would_share(len) {
        send_shared(call, key, 0..len);
    } else {
        call.reply.bulk(string);
    }
    Ok(true)
}

#[cold]
fn send_shared(call: &mut Call, key: &[u8], part: Range<usize>) -> Replied {
    call.reply.shared_or_null(call.db.share_string(key, part))
}

fn get(call: &mut Call) -> Outcome {
    send_string(call, call.args[1]).map(|_| Replied)
}

fn mget(call: &mut Call) -> Outcome {
    call.reply.array(call.args.len() - 1);
    for key in &call.args[1..] {
        if send_string(call, key).is_err() {
            call.reply.null();
        }
    }
    Ok(Replied)
}

fn strlen(call: &mut Call) -> Outcome {
    let len = call.db.read_string(call.args[1])?.map_or(0, <[u8]>::len);
    Ok(call.reply.integer(len))
}

fn getdel(call: &mut Call) -> Outcome {
    let key = call.args[1];
    send_string(call, key)?;
    if call.db.slot(key).remove() {
        call.propagate(&[b"DEL", key]);
    }
    Ok(Replied)
}

fn getrange(call: &mut Call) -> Outcome {
    let (start, end) = (call.args[2].integer()?, call.args[3].integer()?);
    let string = call.db.read_string(call.args[1])?.unwrap_or_default();
    if start < 0 && end < 0 && start > end {
        return Ok(call.reply.bulk(""));
    }
    let index = |index: i64| {
        if index < 0 {
            string.len().saturating_add_signed(index as isize)
        } else {
            index as usize
        }
    };
    let part = index(start)..string.len().min(index(end) + 1);
    // A reply that shared a small part would keep far more in memory than it is charged for.
    if call.reply.would_share(part.len()) && part.len() >= string.len() / 8 * 7 {
        return Ok(send_shared(call, call.args[1], part));
    }
    Ok(call.reply.bulk(string.get(part).unwrap_or_default()))
}

fn keys_and_values<'a>(call: &Call<'a>) -> Result<&'a [[&'a [u8]; 2]], Error> {
    match call.args[1..].as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(call.arity_error()),
    }
}

fn mset(call: &mut Call) -> Outcome {
    for [key, value] in keys_and_values(call)? {
        call.db
            .slot(key)
            .set_string(value, Deadline::Clear, SET_EVENT);
    }
    Ok(call.reply.ok())
}

fn msetnx(call: &mut Call) -> Outcome {
    let pairs = keys_and_values(call)?;
    let all_new = pairs
        .iter()
        .all(|[key, _]| call.db.peek_entry(key).is_none());
    for [key, value] in pairs.iter().filter(|_| all_new) {
        call.db
            .slot(key)
            .set_string(value, Deadline::Clear, SET_EVENT);
    }
    Ok(call.reply.flag(all_new))
}

/// The end of `len` bytes at `offset`, if a string may be that long.
fn checked_end(call: &Call, offset: usize, len: usize) -> Result<usize, Error> {
    let fits = |&end: &usize| end as u64 <= call.max_string_bytes();
    offset
        .checked_add(len)
        .filter(fits)
        .ok_or(Error::StringTooLong)
}

fn append(call: &mut Call) -> Outcome {
    const APPEND: Event = Event::string("append");
    let (key, suffix) = (call.args[1], call.args[2]);
    let Some(len) = call.db.slot(key).string()?.map(<[u8]>::len) else {
        call.db.slot(key).update_string(suffix, APPEND);
        return Ok(call.reply.integer(suffix.len()));
    };
    let len = checked_end(call, len, suffix.len())?;
    let mut string = call.db.write_or_create::<Vec<u8>>(key)?;
    string.try_with(|string| Ok((string::append(string, suffix)?, Did::Change(APPEND, 1))))?;
    Ok(call.reply.integer(len))
}

fn setrange(call: &mut Call) -> Outcome {
    let (key, patch) = (call.args[1], call.args[3]);
    let offset = call.args[2].at_least(0, Error::Offset)?;
    let len = call.db.slot(key).string()?.map_or(0, <[u8]>::len);
    if patch.is_empty() {
        return Ok(call.reply.integer(len));
    }
    let end = checked_end(call, offset, patch.len())?;
    let mut string = call.db.write_or_create::<Vec<u8>>(key)?;
    string.try_with(|string| {
        string::pad(string, end)?;
        string[offset..end].copy_from_slice(patch);
        Ok((
            call.reply.integer(string.len()),
            Did::Change(Event::string("setrange"), 1),
        ))
    })
}
