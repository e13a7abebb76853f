//! Replies that list members of a set, hash or sorted set, and the drawing of random ones.

use either::Either;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::signed_count;
use crate::commands::prelude::*;
use crate::error::DataError;
use crate::value::Members;

/// Starts a list of members, each with its value or score if `paired`. Only RESP3 nests the pairs.
pub fn begin_members(reply: &mut Reply, count: usize, paired: bool) -> Replied {
    reply.array(if paired && !reply.is_resp3() {
        count * 2
    } else {
        count
    })
}

pub fn begin_pair(reply: &mut Reply) {
    if reply.is_resp3() {
        reply.array(2);
    }
}

/// A request for random members: one, so many different ones, or if negative so many with repeats.
pub struct Draw {
    count: Option<i64>,
    paired: bool,
    rng: SmallRng,
}

impl Draw {
    /// More than this many would hold the loop for seconds, unless an output limit ends the reply sooner.
    const MAX_REPEATS: usize = 1 << 26;

    /// `pairing` is the option, if there is one, that asks for each member's value too.
    pub fn parse(call: &mut Call, pairing: Option<&str>) -> Result<Self, Error> {
        let (count, paired) = match (&call.args[2..], pairing) {
            ([], _) => (None, false),
            ([count], _) => (Some(signed_count(count)?), false),
            ([count, options @ ..], Some(pairing)) => {
                let count = signed_count(count)?;
                if options.len() > 1 || !options[0].is(pairing) {
                    return Err(Error::Syntax);
                }
                if count.abs() > i64::MAX / 2 {
                    return Err(DataError::CountRange.into());
                }
                (Some(count), true)
            }
            _ => return Err(Error::Syntax),
        };
        Ok(Self {
            count,
            paired,
            rng: SmallRng::from_rng(call.db.rng()),
        })
    }

    /// `write` is given each member, and whether its value is wanted.
    pub fn reply<'a, C: Members>(
        &mut self,
        reply: &mut Reply,
        members: Option<&'a C>,
        mut write: impl FnMut(&mut Reply, C::Member<'a>, bool) -> Replied,
    ) -> Outcome {
        let Some(count) = self.count else {
            return Ok(
                match members.and_then(|members| members.random(&mut self.rng)) {
                    Some(member) => write(reply, member, false),
                    None => reply.null(),
                },
            );
        };
        let Some(members) = members.filter(|members| !members.is_empty()) else {
            return Ok(reply.array(0));
        };
        let wanted = count.unsigned_abs() as usize;
        let (len, chosen) = if count >= 0 {
            (
                wanted.min(members.len()),
                Either::Left(members.sample(wanted, &mut self.rng).into_iter()),
            )
        } else if wanted.min(reply.limit_bytes) <= Self::MAX_REPEATS {
            (
                wanted,
                Either::Right(members.draws(&mut self.rng).take(wanted)),
            )
        } else {
            return Err(DataError::TooManyDraws(Self::MAX_REPEATS).into());
        };
        let replied = begin_members(reply, len, self.paired);
        for member in chosen {
            if reply.is_overflowed() {
                break;
            }
            write(reply, member, self.paired);
        }
        Ok(replied)
    }
}
