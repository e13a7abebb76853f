//! SCAN, and what HSCAN, SSCAN and ZSCAN share with it.

use super::prelude::*;
use crate::slot::HashSlot;
use crate::text::{glob_match, parse_u64};
use crate::value::{Kind, Member, Members, Typed};

const DEFAULT_COUNT: usize = 10;

fn parse_cursor(arg: &[u8]) -> Result<u64, Error> {
    let digits = arg.trim_ascii_start();
    let digits = digits.strip_prefix(b"+").unwrap_or(digits);
    let zeroes = digits
        .iter()
        .take(digits.len().saturating_sub(1))
        .take_while(|&&digit| digit == b'0')
        .count();
    parse_u64(&digits[zeroes..]).ok_or(Error::Cursor)
}

struct ScanOptions<'a> {
    pattern: Option<&'a [u8]>,
    count: usize,
    type_name: Option<&'a [u8]>,
    no_values: bool,
}

impl<'a> ScanOptions<'a> {
    /// `scanned` is the kind of the collection, or `None` for the keyspace.
    fn parse(args: Args<'a>, scanned: Option<Kind>) -> Result<Self, Error> {
        let mut scan = Self {
            pattern: None,
            count: DEFAULT_COUNT,
            type_name: None,
            no_values: false,
        };
        let mut options = Options::new(args);
        while let Some(option) = options.keyword() {
            match &*option {
                "match" => scan.pattern = Some(options.value()?).filter(|&pattern| pattern != b"*"),
                "count" => scan.count = options.value()?.at_least(1, Error::Syntax)?,
                "type" if scanned.is_none() => scan.type_name = Some(options.value()?),
                "novalues" if scanned == Some(Kind::Hash) => scan.no_values = true,
                "novalues" => return Err(Error::NoValuesOutsideHscan),
                _ => return Err(Error::Syntax),
            }
        }
        Ok(scan)
    }

    fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob_match(pattern, name))
    }

    /// Takes steps until COUNT members have been passed, and writes the whole reply.
    ///
    /// A step gets a cursor and writes its elements. It returns the next cursor, how many members
    /// it passed, and how many elements it wrote.
    fn run(
        &self,
        reply: &mut Reply,
        mut cursor: u64,
        mut step: impl FnMut(u64, &mut Reply) -> (u64, usize, usize),
    ) -> Replied {
        let (mut found, mut passed, mut written) = (Reply::new(reply.protocol), 0, 0);
        for _ in 0..self.count.saturating_mul(10) {
            let (next, step_passed, step_written) = step(cursor, &mut found);
            (cursor, passed, written) = (next, passed + step_passed, written + step_written);
            if cursor == 0 || passed >= self.count {
                break;
            }
        }
        reply.array(2);
        reply.bulk(itoa::Buffer::new().format(cursor));
        reply.array(written);
        reply.append(&found)
    }
}

pub fn scan(call: &mut Call) -> Outcome {
    let cursor = parse_cursor(call.args[1])?;
    let options = ScanOptions::parse(&call.args[2..], None)?;
    let one_slot = options.pattern.and_then(HashSlot::of_pattern);
    Ok(options.run(call.reply, cursor, |cursor, found| {
        let mut written = 0;
        let (next, passed) = call.db.scan(
            cursor,
            one_slot,
            |key| options.matches(key),
            |entry| {
                if options
                    .type_name
                    .is_none_or(|name| name.is(entry.kind().name()))
                {
                    found.bulk(entry.key());
                    written += 1;
                }
            },
        );
        (next, passed, written)
    }))
}

/// HSCAN, SSCAN or ZSCAN. `write` is given each member that matches, and whether its value is wanted. It
/// returns how many elements it wrote.
pub fn scan_members<C: Members + Typed>(
    call: &mut Call,
    write: impl for<'m> Fn(&mut Reply, C::Member<'m>, bool) -> usize,
) -> Outcome {
    let cursor = parse_cursor(call.args[2])?;
    let Some(members) = call.db.read::<C>(call.args[1])? else {
        call.reply.array(2);
        call.reply.bulk("0");
        return Ok(call.reply.array(0));
    };
    let options = ScanOptions::parse(&call.args[3..], Some(C::KIND))?;
    Ok(options.run(call.reply, cursor, |cursor, found| {
        let (mut passed, mut written) = (0, 0);
        let next = members.scan(cursor, |member| {
            passed += 1;
            if options.matches(&member.name()) {
                written += write(found, member, !options.no_values);
            }
        });
        (next, passed, written)
    }))
}
