//! Sorted-set commands.

mod add;
mod algebra;
mod pop;
mod range;

pub use add::AddOptions;
use algebra::Operation::{Difference, Intersection, Union};
use range::By;

use super::prelude::*;
use super::scan::scan_members;
use super::shared::{Draw, begin_members, begin_pair};
use crate::text::format_f64;
use crate::value::{End, Members, Scored, SortedSet};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "sorted-set", category: Some(Category::SortedSet), commands: &[
    command("bzmpop timeout numkeys key [key ...] <MIN | MAX> [COUNT count]", -5, |call| pop::multi_pop(call, true))
        .flags(&[Write, Blocking]).keys(&[counted_keys(2, &[Rw, Access, Delete])])
        .about("Takes members from the first sorted set that has any, waiting if need be."),
    command("bzpopmax key [key ...] timeout", -3, |call| pop::blocking_pop(call, End::Back))
        .flags(&[Write, Blocking, Fast]).keys(&[key(1, &[Rw, Access, Delete]).range(-2, 1, 0)])
        .about("Takes the highest member, waiting for one if need be."),
    command("bzpopmin key [key ...] timeout", -3, |call| pop::blocking_pop(call, End::Front))
        .flags(&[Write, Blocking, Fast]).keys(&[key(1, &[Rw, Access, Delete]).range(-2, 1, 0)])
        .about("Takes the lowest member, waiting for one if need be."),
    command("zadd key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
        -4, |call| add::add(call, false)).flags(&[Write, DenyOom, Fast]).keys(UPDATED).member(3)
        .about("Adds members or changes their scores."),
    command("zcard key", 2, zcard).flags(&[ReadOnly, Fast]).keys(MEASURED)
        .about("Counts the members of a sorted set."),
    command("zcount key min max", 4, |call| range::count(call, By::Score)).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Counts the members between two scores."),
    command("zdiff numkeys key [key ...] [WITHSCORES]", -3, |call| algebra::reply(call, Difference))
        .flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Lists the members of the first sorted set that no other has."),
    command("zdiffstore destination numkeys key [key ...]", -4, |call| algebra::store(call, Difference))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), counted_keys(2, &[Ro, Access])])
        .about("Stores the members of the first sorted set that no other has."),
    command("zincrby key increment member", 4, |call| add::add(call, true))
        .flags(&[Write, DenyOom, Fast]).keys(READ_AND_UPDATED).member(3)
        .about("Adds to the score of a member."),
    command("zinter numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]",
        -3, |call| algebra::reply(call, Intersection)).flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Lists the members that all the sorted sets share."),
    command("zintercard numkeys key [key ...] [LIMIT limit]", -3, algebra::zintercard)
        .flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Counts the members that all the sorted sets share."),
    command("zinterstore destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX | COUNT>]",
        -4, |call| algebra::store(call, Intersection))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), counted_keys(2, &[Ro, Access])])
        .about("Stores the members that all the sorted sets share."),
    command("zlexcount key min max", 4, |call| range::count(call, By::Name)).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Counts the members between two names."),
    command("zmpop numkeys key [key ...] <MIN | MAX> [COUNT count]", -4, |call| pop::multi_pop(call, false))
        .flags(&[Write]).keys(&[counted_keys(1, &[Rw, Access, Delete])])
        .about("Takes members from the first sorted set that has any."),
    command("zmscore key member [member ...]", -3, zmscore).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Reads the scores of several members."),
    command("zpopmax key [count]", -2, |call| pop::pop(call, End::Back)).flags(&[Write, Fast]).keys(TAKEN_FROM)
        .about("Takes the highest members."),
    command("zpopmin key [count]", -2, |call| pop::pop(call, End::Front)).flags(&[Write, Fast]).keys(TAKEN_FROM)
        .about("Takes the lowest members."),
    command("zrandmember key [count [WITHSCORES]]", -2, zrandmember).flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Picks members of a sorted set at random."),
    command("zrange key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
        -4, |call| range::read(call, None)).flags(&[ReadOnly]).keys(READ)
        .about("Lists the members between two ranks, scores or names."),
    command("zrangebylex key min max [LIMIT offset count]",
        -4, |call| range::read(call, Some((By::Name, End::Front)))).flags(&[ReadOnly]).keys(READ)
        .about("The old form of ZRANGE with BYLEX."),
    command("zrangebyscore key min max [WITHSCORES] [LIMIT offset count]",
        -4, |call| range::read(call, Some((By::Score, End::Front)))).flags(&[ReadOnly]).keys(READ)
        .about("The old form of ZRANGE with BYSCORE."),
    command("zrangestore destination source min max [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
        -5, range::zrangestore).flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), key(2, &[Ro, Access])])
        .about("Stores the members between two ranks, scores or names."),
    command("zrank key member [WITHSCORE]", -3, |call| rank(call, End::Front)).flags(&[ReadOnly, Fast]).keys(READ).member(2)
        .about("Tells how many members come before one."),
    command("zrem key member [member ...]", -3, zrem).flags(&[Write, Fast]).keys(REMOVED_FROM).member(2)
        .about("Removes members from a sorted set."),
    command("zremrangebylex key min max", 4, |call| range::remove(call, By::Name)).flags(&[Write]).keys(REMOVED_FROM)
        .about("Removes the members between two names."),
    command("zremrangebyrank key start stop", 4, |call| range::remove(call, By::Rank))
        .flags(&[Write]).keys(REMOVED_FROM)
        .about("Removes the members between two ranks."),
    command("zremrangebyscore key min max", 4, |call| range::remove(call, By::Score))
        .flags(&[Write]).keys(REMOVED_FROM)
        .about("Removes the members between two scores."),
    command("zrevrange key start stop [WITHSCORES]", -4, |call| range::read(call, Some((By::Rank, End::Back))))
        .flags(&[ReadOnly]).keys(READ)
        .about("The old form of ZRANGE with REV."),
    command("zrevrangebylex key max min [LIMIT offset count]",
        -4, |call| range::read(call, Some((By::Name, End::Back)))).flags(&[ReadOnly]).keys(READ)
        .about("The old form of ZRANGE with BYLEX REV."),
    command("zrevrangebyscore key max min [WITHSCORES] [LIMIT offset count]",
        -4, |call| range::read(call, Some((By::Score, End::Back)))).flags(&[ReadOnly]).keys(READ)
        .about("The old form of ZRANGE with BYSCORE REV."),
    command("zrevrank key member [WITHSCORE]", -3, |call| rank(call, End::Back)).flags(&[ReadOnly, Fast]).keys(READ)
        .about("Tells how many members come after one."),
    command("zscan key cursor [MATCH pattern] [COUNT count]", -3, zscan)
        .flags(&[ReadOnly]).keys(READ).tips(&[UNSTABLE])
        .about("Walks through a sorted set, a few members a call."),
    command("zscore key member", 3, zscore).flags(&[ReadOnly, Fast]).keys(READ).member(2)
        .about("Reads the score of a member."),
    command("zunion numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]",
        -3, |call| algebra::reply(call, Union)).flags(&[ReadOnly]).keys(&[counted_keys(1, &[Ro, Access])])
        .about("Lists the members that any of the sorted sets has."),
    command("zunionstore destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX | COUNT>]",
        -4, |call| algebra::store(call, Union))
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Ow, Update]), counted_keys(2, &[Ro, Access])])
        .about("Stores the members that any of the sorted sets has."),
]};

fn write_member(reply: &mut Reply, member: Scored, with_score: bool) -> Replied {
    if !with_score {
        return reply.bulk(member.name);
    }
    begin_pair(reply);
    reply.bulk(member.name);
    reply.double(member.score)
}

fn write_members<'a>(
    reply: &mut Reply,
    len: usize,
    members: impl Iterator<Item = Scored<'a>>,
    with_scores: bool,
) -> Replied {
    let header = begin_members(reply, len, with_scores);
    members.fold(header, |_, member| write_member(reply, member, with_scores))
}

fn write_score(reply: &mut Reply, score: Option<f64>) -> Replied {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

/// Stores a command's result, and replies with its size.
pub fn store(call: &mut Call, key: &[u8], result: SortedSet, event: &'static str) -> Outcome {
    let len = result.len();
    call.db.store(key, result, Event::sorted_set(event));
    Ok(call.reply.integer(len))
}

fn zcard(call: &mut Call) -> Outcome {
    let len = call
        .db
        .read::<SortedSet>(call.args[1])?
        .map_or(0, SortedSet::len);
    Ok(call.reply.integer(len))
}

fn zscore(call: &mut Call) -> Outcome {
    let set = call.db.read::<SortedSet>(call.args[1])?;
    Ok(write_score(
        call.reply,
        set.and_then(|set| set.score(call.args[2])),
    ))
}

fn zmscore(call: &mut Call) -> Outcome {
    let (set, names) = (call.db.read::<SortedSet>(call.args[1])?, &call.args[2..]);
    let header = call.reply.array(names.len());
    Ok(names.iter().fold(header, |_, name| {
        write_score(call.reply, set.and_then(|set| set.score(name)))
    }))
}

fn rank(call: &mut Call, from: End) -> Outcome {
    let with_score = match call.args[3..] {
        [] => false,
        [option] if option.is("withscore") => true,
        [_] => return Err(Error::Syntax),
        _ => return Err(call.arity_error()),
    };
    let set = call.db.read::<SortedSet>(call.args[1])?;
    let Some((set, (rank, score))) = set.and_then(|set| Some((set, set.rank(call.args[2])?)))
    else {
        return Ok(if with_score {
            call.reply.null_array()
        } else {
            call.reply.null()
        });
    };
    let rank = if from == End::Front {
        rank
    } else {
        set.len() - 1 - rank
    };
    if !with_score {
        return Ok(call.reply.integer(rank));
    }
    call.reply.array(2);
    call.reply.integer(rank);
    Ok(call.reply.double(score))
}

fn zrem(call: &mut Call) -> Outcome {
    let Some(mut set) = call.db.write::<SortedSet>(call.args[1])? else {
        return Ok(call.reply.integer(0));
    };
    let removed = set.change(Event::sorted_set("zrem"), |set| {
        call.args[2..]
            .iter()
            .filter(|name| set.remove(name))
            .count()
    });
    Ok(call.reply.integer(removed))
}

fn zrandmember(call: &mut Call) -> Outcome {
    let mut draw = Draw::parse(call, Some("withscores"))?;
    draw.reply(
        call.reply,
        call.db.read::<SortedSet>(call.args[1])?,
        write_member,
    )
}

fn zscan(call: &mut Call) -> Outcome {
    scan_members::<SortedSet>(call, |reply, member, _| {
        reply.bulk(member.name);
        reply.bulk(&*format_f64(member.score));
        2
    })
}
