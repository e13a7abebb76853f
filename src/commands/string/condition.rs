//! Conditions on the present value of a string, and the commands that delete on one.

use xxhash_rust::xxh3::xxh3_64;

use crate::commands::prelude::*;
use crate::db::Entry;
use crate::text::hex;

#[derive(Clone, Copy, PartialEq)]
pub struct Comparison {
    /// The operand is what DIGEST gives, not the value itself.
    by_digest: bool,
    pub wants_equal: bool,
}

impl Comparison {
    /// By its option, in lower case.
    #[inline]
    pub fn named(option: &str) -> Option<Self> {
        let (by_digest, wants_equal) = match option {
            "ifeq" => (false, true),
            "ifne" => (false, false),
            "ifdeq" => (true, true),
            "ifdne" => (true, false),
            _ => return None,
        };
        Some(Self {
            by_digest,
            wants_equal,
        })
    }

    pub fn is_among(options: Args) -> bool {
        options
            .iter()
            .any(|option| Self::named(&option.keyword()).is_some())
    }

    pub fn holds(self, value: &[u8], operand: &[u8]) -> Result<bool, Error> {
        let is_equal = match self.by_digest {
            false => value == operand,
            true if operand.len() == 2 * size_of::<u64>() => operand.is(&digest_of(value)),
            true => return Err(Error::DigestLength),
        };
        Ok(is_equal == self.wants_equal)
    }
}

fn digest_of(value: &[u8]) -> String {
    hex(&xxh3_64(value).to_be_bytes())
}

pub fn digest(call: &mut Call) -> Outcome {
    let value = call.db.read_string(call.args[1])?;
    Ok(call.reply.bulk_or_null(value.map(digest_of)))
}

pub fn delex(call: &mut Call) -> Outcome {
    let holds = match call.args[1..] {
        [_] => true,
        [key, option, operand] => match call.db.read_entry(key).map(Entry::as_string) {
            None => false,
            Some(None) => return Err(Error::ConditionOnCollection),
            Some(Some(value)) => {
                let comparison = Comparison::named(&option.keyword()).ok_or(Error::Condition)?;
                comparison.holds(value, operand)?
            }
        },
        _ => return Err(call.arity_error()),
    };
    Ok(delete_if(call, holds))
}

pub fn delex_keys(args: Args) -> Vec<KeyRef> {
    let reach = if Comparison::is_among(&args[2..]) {
        Rw
    } else {
        Rm
    };
    vec![(1, KeyUses::NONE.with(&[reach, Delete]))]
}

pub fn delifeq(call: &mut Call) -> Outcome {
    let is_equal = call.db.slot(call.args[1]).string()? == Some(call.args[2]);
    Ok(delete_if(call, is_equal))
}

/// Propagates the plain DEL, which every server knows.
fn delete_if(call: &mut Call, holds: bool) -> Replied {
    let deleted = holds && call.db.slot(call.args[1]).remove();
    if deleted {
        call.propagate(&[b"DEL", call.args[1]]);
    }
    call.reply.flag(deleted)
}
