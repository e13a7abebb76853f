//! LCS: the longest common subsequence of two strings.

use crate::commands::prelude::*;

/// Bytes that follow each other in both strings: where they start in each, and how many.
struct Run {
    starts: [usize; 2],
    len: usize,
}

/// The runs that make up the subsequence, last first.
///
/// Only two rows of lengths are kept, and one bit a cell for the way back.
fn common_runs(a: &[u8], b: &[u8]) -> Vec<Run> {
    let mut skips_a = vec![0_u64; (a.len() * b.len()).div_ceil(64)];
    let (mut above, mut row) = (vec![0_u32; b.len() + 1], vec![0_u32; b.len() + 1]);
    for (i, byte) in a.iter().enumerate() {
        for (j, other) in b.iter().enumerate() {
            let cell = i * b.len() + j;
            skips_a[cell / 64] |= u64::from(above[j + 1] > row[j]) << (cell % 64);
            row[j + 1] = if byte == other {
                above[j] + 1
            } else {
                above[j + 1].max(row[j])
            };
        }
        std::mem::swap(&mut above, &mut row);
    }
    let (mut runs, mut i, mut j) = (Vec::<Run>::new(), a.len(), b.len());
    while i > 0 && j > 0 {
        let cell = (i - 1) * b.len() + j - 1;
        if a[i - 1] == b[j - 1] {
            let len = runs
                .pop_if(|run| run.starts == [i, j])
                .map_or(0, |run| run.len)
                + 1;
            (i, j) = (i - 1, j - 1);
            runs.push(Run {
                starts: [i, j],
                len,
            });
        } else if skips_a[cell / 64] >> (cell % 64) & 1 == 1 {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    runs
}

#[derive(Default)]
struct LcsOptions {
    only_len: bool,
    indexes: bool,
    with_run_len: bool,
    min_run_len: usize,
}

impl LcsOptions {
    fn parse(args: Args) -> Result<Self, Error> {
        let (mut how, mut options) = (Self::default(), Options::new(args));
        while let Some(option) = options.keyword() {
            match &*option {
                "len" => how.only_len = true,
                "idx" => how.indexes = true,
                "withmatchlen" => how.with_run_len = true,
                "minmatchlen" => how.min_run_len = options.value()?.integer()?.max(0) as usize,
                _ => return Err(Error::Syntax),
            }
        }
        if how.only_len && how.indexes {
            return Err(Error::LcsLenAndIdx);
        }
        Ok(how)
    }
}

pub fn lcs(call: &mut Call) -> Outcome {
    let max_cells = call.config().proto_max_bulk_len as usize / size_of::<u32>();
    let entries = call.db.read_entries(&call.args[1..3]);
    let string = |index: usize| {
        entries[index]
            .map_or(Some(&b""[..]), |entry| entry.as_string())
            .ok_or(Error::LcsTypes)
    };
    let (a, b) = (string(0)?, string(1)?);
    let how = LcsOptions::parse(&call.args[3..])?;
    if (a.len() + 1).saturating_mul(b.len() + 1) > max_cells {
        return Err(Error::LcsTooLarge);
    }
    let mut runs = common_runs(a, b);
    let len: usize = runs.iter().map(|run| run.len).sum();
    if how.only_len {
        return Ok(call.reply.integer(len));
    }
    if !how.indexes {
        let parts: Vec<_> = runs
            .iter()
            .rev()
            .map(|run| &a[run.starts[0]..][..run.len])
            .collect();
        return Ok(call.reply.bulk(parts.concat()));
    }
    runs.retain(|run| run.len >= how.min_run_len);
    call.reply.map(2);
    call.reply.field("matches").array(runs.len());
    for run in runs {
        call.reply.array(2 + usize::from(how.with_run_len));
        for start in run.starts {
            call.reply.array(2);
            call.reply.integer(start);
            call.reply.integer(start + run.len - 1);
        }
        if how.with_run_len {
            call.reply.integer(run.len);
        }
    }
    Ok(call.reply.field("len").integer(len))
}
