//! List commands.

mod batch;
mod pop;

use super::prelude::*;
use super::shared::{index_range, limit_option, signed_count};
use crate::error::DataError;
use crate::value::{End, List};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "list", category: Some(Category::List), commands: &[
    command("blmove source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout", 6, pop::blmove)
        .flags(&[Write, DenyOom, Blocking]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("Moves an element from one list to another, waiting for one if need be."),
    command("blmovem source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout [<COUNT | EXACTLY> count <OBO | BULK>]", -6, batch::blmovem)
        .flags(&[Write, DenyOom, Blocking]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("Moves several elements from one list to another, waiting for them if need be."),
    command("blmpop timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]", -5, pop::blmpop)
        .flags(&[Write, Blocking]).keys(&[counted_keys(2, &[Rw, Access, Delete])])
        .about("Takes elements from the first list that has any, waiting if need be."),
    command("blpop key [key ...] timeout", -3, |call| pop::blocking_pop(call, End::Front))
        .flags(&[Write, Blocking]).keys(&[key(1, &[Rw, Access, Delete]).range(-2, 1, 0)])
        .about("Takes the first element of a list, waiting for one if need be."),
    command("brpop key [key ...] timeout", -3, |call| pop::blocking_pop(call, End::Back))
        .flags(&[Write, Blocking]).keys(&[key(1, &[Rw, Access, Delete]).range(-2, 1, 0)])
        .about("Takes the last element of a list, waiting for one if need be."),
    command("brpoplpush source destination timeout", 4, pop::brpoplpush)
        .flags(&[Write, DenyOom, Blocking]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("The old form of BLMOVE with RIGHT LEFT."),
    command("lindex key index", 3, lindex).flags(&[ReadOnly]).keys(READ)
        .about("Reads the element at an index."),
    command("linsert key <BEFORE | AFTER> pivot element", 5, linsert).flags(&[Write, DenyOom]).keys(ADDED_TO)
        .about("Puts an element next to the first that equals the pivot."),
    command("llen key", 2, llen).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Tells the length of a list."),
    command("lmove source destination <LEFT | RIGHT> <LEFT | RIGHT>", 5, pop::lmove)
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("Moves an element from an end of one list to an end of another."),
    command("lmovem source destination <LEFT | RIGHT> <LEFT | RIGHT> [<COUNT | EXACTLY> count <OBO | BULK>]", -5, batch::lmovem)
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("Moves several elements from one list to another: one by one, or as a block that keeps its order."),
    command("lmpop numkeys key [key ...] <LEFT | RIGHT> [COUNT count]", -4, pop::lmpop)
        .flags(&[Write]).keys(&[counted_keys(1, &[Rw, Access, Delete])])
        .about("Takes elements from the first list that has any."),
    command("lpop key [count]", -2, |call| pop::pop(call, End::Front)).flags(&[Write, Fast]).keys(TAKEN_FROM)
        .about("Takes elements from the front of a list."),
    command("lpos key element [RANK rank] [COUNT count] [MAXLEN length]", -3, lpos).flags(&[ReadOnly]).keys(READ)
        .about("Finds the indexes of an element."),
    command("lpush key element [element ...]", -3, |call| push(call, End::Front, true))
        .flags(&[Write, DenyOom, Fast]).keys(ADDED_TO)
        .about("Adds elements at the front of a list, creating it if need be."),
    command("lpushx key element [element ...]", -3, |call| push(call, End::Front, false))
        .flags(&[Write, DenyOom, Fast]).keys(ADDED_TO)
        .about("Adds elements at the front of a list that exists."),
    command("lrange key start stop", 4, lrange).flags(&[ReadOnly]).keys(READ)
        .about("Reads the elements between two indexes."),
    command("lrem key count element", 4, lrem).flags(&[Write]).keys(REMOVED_FROM)
        .about("Removes occurrences of an element."),
    command("lset key index element", 4, lset).flags(&[Write, DenyOom]).keys(UPDATED)
        .about("Replaces the element at an index."),
    command("ltrim key start stop", 4, ltrim).flags(&[Write]).keys(REMOVED_FROM)
        .about("Keeps only the elements between two indexes."),
    command("rpop key [count]", -2, |call| pop::pop(call, End::Back)).flags(&[Write, Fast]).keys(TAKEN_FROM)
        .about("Takes elements from the back of a list."),
    command("rpoplpush source destination", 3, pop::rpoplpush)
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("The old form of LMOVE with RIGHT LEFT."),
    command("rpush key element [element ...]", -3, |call| push(call, End::Back, true))
        .flags(&[Write, DenyOom, Fast]).keys(ADDED_TO)
        .about("Adds elements at the back of a list, creating it if need be."),
    command("rpushx key element [element ...]", -3, |call| push(call, End::Back, false))
        .flags(&[Write, DenyOom, Fast]).keys(ADDED_TO)
        .about("Adds elements at the back of a list that exists."),
]};

fn push_event(end: End) -> Event {
    Event::list(if end == End::Front { "lpush" } else { "rpush" })
}

#[inline]
fn push(call: &mut Call, end: End, creates: bool) -> Outcome {
    let (key, elements, limits) = (call.args[1], &call.args[2..], call.limits());
    let list = if creates {
        Some(call.db.write_or_create::<List>(key)?)
    } else {
        call.db.write(key)?
    };
    let Some(mut list) = list else {
        return Ok(call.reply.integer(0));
    };
    list.apply(Did::Change(push_event(end), elements.len()), |list| {
        list.push_all(end, elements.iter().copied(), &limits)
    });
    Ok(call.reply.integer(list.len()))
}

fn llen(call: &mut Call) -> Outcome {
    let len = call.db.read::<List>(call.args[1])?.map_or(0, List::len);
    Ok(call.reply.integer(len))
}

/// The index, counted from the end if negative, if there is an element there.
fn existing_index(arg: &[u8], list: &List) -> Result<Option<usize>, Error> {
    let index = arg.integer()?;
    let index = usize::try_from(index)
        .ok()
        .or_else(|| list.len().checked_add_signed(index as isize));
    Ok(index.filter(|index| *index < list.len()))
}

fn lindex(call: &mut Call) -> Outcome {
    let Some(list) = call.db.read::<List>(call.args[1])? else {
        return Ok(call.reply.null());
    };
    let element =
        existing_index(call.args[2], list)?.and_then(|index| list.range(index..index + 1).next());
    Ok(call.reply.bulk_or_null(element))
}

fn lset(call: &mut Call) -> Outcome {
    let limits = call.limits();
    let mut list = call
        .db
        .write::<List>(call.args[1])?
        .ok_or(Error::NoSuchKey)?;
    let index = existing_index(call.args[2], &list)?.ok_or(DataError::Index)?;
    list.apply(Did::Change(Event::list("lset"), 1), |list| {
        list.set(index, call.args[3], &limits)
    });
    Ok(call.reply.ok())
}

fn lrange(call: &mut Call) -> Outcome {
    let (start, stop) = (call.args[2].integer()?, call.args[3].integer()?);
    let Some(list) = call.db.read::<List>(call.args[1])? else {
        return Ok(call.reply.array(0));
    };
    let indexes = index_range(start, stop, list.len());
    let header = call.reply.array(indexes.len());
    Ok(list
        .range(indexes)
        .fold(header, |_, element| call.reply.bulk(&*element)))
}

fn ltrim(call: &mut Call) -> Outcome {
    let (start, stop, limits) = (
        call.args[2].integer()?,
        call.args[3].integer()?,
        call.limits(),
    );
    if let Some(mut list) = call.db.write::<List>(call.args[1])? {
        let len = list.len();
        let kept = index_range(start, stop, len);
        list.apply(
            Did::Always(Event::list("ltrim"), len - kept.len()),
            |list| {
                list.discard(End::Back, len - kept.end, &limits);
                list.discard(End::Front, kept.start, &limits);
            },
        );
    }
    Ok(call.reply.ok())
}

fn linsert(call: &mut Call) -> Outcome {
    let offset = match &*call.args[2].keyword() {
        "before" => 0,
        "after" => 1,
        _ => return Err(Error::Syntax),
    };
    let limits = call.limits();
    let Some(mut list) = call.db.write::<List>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let Some(pivot) = list.positions(call.args[3], End::Front, usize::MAX).next() else {
        return Ok(call.reply.integer(-1));
    };
    list.apply(Did::Change(Event::list("linsert"), 1), |list| {
        list.insert(pivot + offset, call.args[4], &limits)
    });
    Ok(call.reply.integer(list.len()))
}

/// Negative counts and ranks are from the back.
fn end_by_sign(count: i64) -> End {
    if count < 0 { End::Back } else { End::Front }
}

fn lrem(call: &mut Call) -> Outcome {
    let (count, limits) = (signed_count(call.args[2])?, call.limits());
    let Some(mut list) = call.db.write::<List>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let at_most = if count == 0 {
        usize::MAX
    } else {
        count.unsigned_abs() as usize
    };
    let removed = list.change(Event::list("lrem"), |list| {
        list.remove_equal(end_by_sign(count), call.args[3], at_most, &limits)
    });
    Ok(call.reply.integer(removed))
}

fn lpos(call: &mut Call) -> Outcome {
    let (mut rank, mut count, mut within) = (1, None, usize::MAX);
    let mut options = Options::new(&call.args[3..]);
    while let Some(option) = options.keyword() {
        match &*option {
            "rank" => {
                rank = Some(signed_count(options.value()?)?)
                    .filter(|rank| *rank != 0)
                    .ok_or(DataError::RankZero)?
            }
            "count" => count = Some(limit_option(options.value()?, "COUNT")?),
            "maxlen" => within = limit_option(options.value()?, "MAXLEN")?,
            _ => return Err(Error::Syntax),
        }
    }
    let list = call.db.read::<List>(call.args[1])?;
    let matches = list
        .into_iter()
        .flat_map(|list| list.positions(call.args[2], end_by_sign(rank), within));
    let found: Vec<_> = matches
        .skip(rank.unsigned_abs() as usize - 1)
        .take(count.unwrap_or(1))
        .collect();
    let header = match count {
        Some(_) => call.reply.array(found.len()),
        None if found.is_empty() => call.reply.null(),
        None => Replied,
    };
    Ok(found
        .into_iter()
        .fold(header, |_, index| call.reply.integer(index)))
}
