//! Set commands.

mod algebra;

use algebra::Operation::{Difference, Intersection, Union};

use super::prelude::*;
use super::scan::scan_members;
use super::shared::{Draw, pop_count};
use crate::value::{Members, Set};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "set", category: Some(Category::Set), commands: &[
    command("sadd key member [member ...]", -3, sadd).flags(&[Write, DenyOom, Fast]).keys(ADDED_TO).member(2)
        .about("Adds members, creating the set if need be."),
    command("scard key", 2, scard).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Counts the members of a set."),
    command("sdiff key [key ...]", -2, |call| algebra::reply(call, Difference))
        .flags(&[ReadOnly]).keys(&[keys_from(1, &[Ro, Access])]).tips(&[UNORDERED])
        .about("Lists the members of the first set that no other has."),
    command("sdiffcard numkeys key [key ...] [LIMIT limit]", -3, |call| algebra::count(call, Difference))
        .flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Counts the members of the first set that no other has."),
    command("sdiffstore destination key [key ...]", -3, |call| algebra::store(call, Difference))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), keys_from(2, &[Ro, Access])])
        .about("Stores the members of the first set that no other has."),
    command("sinter key [key ...]", -2, algebra::sinter)
        .flags(&[ReadOnly]).keys(&[keys_from(1, &[Ro, Access])]).tips(&[UNORDERED])
        .about("Lists the members that all the sets share."),
    command("sintercard numkeys key [key ...] [LIMIT limit]", -3, |call| algebra::count(call, Intersection))
        .flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Counts the members that all the sets share."),
    command("sinterstore destination key [key ...]", -3, |call| algebra::store(call, Intersection))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), keys_from(2, &[Ro, Access])])
        .about("Stores the members that all the sets share."),
    command("sismember key member", 3, sismember).flags(&[ReadOnly, Fast]).keys(MEASURED).member(2)
        .about("Tells whether a set has a member."),
    command("smembers key", 2, smembers).flags(&[ReadOnly]).keys(READ).tips(&[UNORDERED])
        .about("Lists the members of a set."),
    command("smismember key member [member ...]", -3, smismember).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells which of several members a set has."),
    command("smove source destination member", 4, smove)
        .flags(&[Write, Fast]).keys(&[key(1, &[Rw, Access, Delete]), key(2, &[Rw, Insert])])
        .about("Moves a member from one set to another."),
    command("spop key [count]", -2, spop).flags(&[Write, Fast]).keys(TAKEN_FROM).tips(&[UNSTABLE])
        .about("Takes members at random."),
    command("srandmember key [count]", -2, srandmember).flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Picks members at random."),
    command("srem key member [member ...]", -3, srem).flags(&[Write, Fast]).keys(REMOVED_FROM).member(2)
        .about("Removes members from a set."),
    command("sscan key cursor [MATCH pattern] [COUNT count]", -3, sscan)
        .flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Walks through a set, a few members a call."),
    command("sunion key [key ...]", -2, |call| algebra::reply(call, Union))
        .flags(&[ReadOnly]).keys(&[keys_from(1, &[Ro, Access])]).tips(&[UNORDERED])
        .about("Lists the members that any of the sets has."),
    command("sunioncard numkeys key [key ...] [APPROX] [LIMIT limit]", -3, |call| algebra::count(call, Union))
        .flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Counts the members that any of the sets has, or with APPROX estimates that by HyperLogLog."),
    command("sunionstore destination key [key ...]", -3, |call| algebra::store(call, Union))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), keys_from(2, &[Ro, Access])])
        .about("Stores the members that any of the sets has."),
]};

fn sadd(call: &mut Call) -> Outcome {
    let limits = call.limits();
    let mut set = call.db.write_or_create::<Set>(call.args[1])?;
    let added = set.change(Event::set("sadd"), |set| {
        set.insert_all(call.args[2..].iter().copied(), &limits)
    });
    Ok(call.reply.integer(added))
}

fn srem(call: &mut Call) -> Outcome {
    let Some(mut set) = call.db.write::<Set>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let removed = set.change(Event::set("srem"), |set| {
        call.args[2..]
            .iter()
            .filter(|member| set.remove(member))
            .count()
    });
    Ok(call.reply.integer(removed))
}

fn scard(call: &mut Call) -> Outcome {
    let len = call.db.read::<Set>(call.args[1])?.map_or(0, Set::len);
    Ok(call.reply.integer(len))
}

fn sismember(call: &mut Call) -> Outcome {
    let set = call.db.read::<Set>(call.args[1])?;
    Ok(call
        .reply
        .flag(set.is_some_and(|set| set.contains(call.args[2]))))
}

fn smismember(call: &mut Call) -> Outcome {
    let (set, members) = (call.db.read::<Set>(call.args[1])?, &call.args[2..]);
    let header = call.reply.array(members.len());
    Ok(members.iter().fold(header, |_, member| {
        call.reply.flag(set.is_some_and(|set| set.contains(member)))
    }))
}

fn write_set(reply: &mut Reply, set: &Set) -> Replied {
    let header = reply.set(set.len());
    set.iter().fold(header, |_, member| reply.bulk(member))
}

fn smembers(call: &mut Call) -> Outcome {
    Ok(match call.db.read::<Set>(call.args[1])? {
        Some(set) => write_set(call.reply, set),
        None => call.reply.set(0),
    })
}

fn smove(call: &mut Call) -> Outcome {
    let (source, destination, member, limits) =
        (call.args[1], call.args[2], call.args[3], call.limits());
    let Some(is_member) = call.db.peek::<Set>(source)?.map(|set| set.contains(member)) else {
        return Ok(call.reply.flag(false));
    };
    call.db.peek::<Set>(destination)?;
    if is_member && source != destination {
        if let Some(mut set) = call.db.write::<Set>(source)? {
            set.apply(Did::Change(Event::set("srem"), 1), |set| set.remove(member));
        }
        let mut set = call.db.write_or_create::<Set>(destination)?;
        set.change(Event::set("sadd"), |set| {
            set.insert_all(std::iter::once(member), &limits)
        });
    }
    Ok(call.reply.flag(is_member))
}

/// Propagated as the removal of the members that chance picked.
fn spop(call: &mut Call) -> Outcome {
    const MEMBERS_PER_EFFECT: usize = 1024;
    let (key, count, is_propagating) = (call.args[1], pop_count(call.args)?, call.is_propagating());
    let Some(mut edit) = call.db.write::<Set>(key)? else {
        return Ok(if count.is_some() {
            call.reply.set(0)
        } else {
            call.reply.null()
        });
    };
    if count.is_some_and(|count| count >= edit.len()) {
        let all = edit.apply(Did::Change(Event::set("spop"), edit.len()), std::mem::take);
        drop(edit);
        call.propagate(&[
            if call.config().lazyfree_lazy_server_del {
                b"UNLINK"
            } else {
                b"DEL"
            },
            key,
        ]);
        return Ok(write_set(call.reply, &all));
    }
    let mut popped = Vec::new();
    count.inspect(|count| _ = call.reply.set(*count));
    edit.change_at_random(Event::set("spop"), |set, rng| {
        for _ in 0..count.unwrap_or(1) {
            set.pop_random(rng, |member| {
                call.reply.bulk(member);
                popped.extend(is_propagating.then(|| member.to_vec()));
            });
        }
        count.unwrap_or(1)
    });
    drop(edit);
    for batch in popped.chunks(MEMBERS_PER_EFFECT) {
        call.propagate(
            &[b"SREM", key]
                .into_iter()
                .chain(batch.iter().map(Vec::as_slice))
                .collect::<Vec<_>>(),
        );
    }
    Ok(Replied)
}

fn srandmember(call: &mut Call) -> Outcome {
    let mut draw = Draw::parse(call, None)?;
    draw.reply(
        call.reply,
        call.db.read::<Set>(call.args[1])?,
        |reply, member, _| reply.bulk(member),
    )
}

fn sscan(call: &mut Call) -> Outcome {
    scan_members::<Set>(call, |reply, member, _| {
        reply.bulk(member);
        1
    })
}
