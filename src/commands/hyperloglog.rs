//! HyperLogLog commands.

use rand::Rng;

use super::prelude::*;
use crate::error::DataError;
use crate::server::{Doors, Edit};
use crate::value::hyperloglog::{self, Corrupt, HyperLogLog, REGISTERS, Registers};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "hyperloglog", category: Some(Category::HyperLogLog), commands: &[
    command("pfadd key [element ...]", -2, pfadd).flags(&[Write, DenyOom, Fast]).keys(ADDED_TO)
        .about("Adds elements to a sketch, creating it if need be."),
    command("pfcount key [key ...]", -2, pfcount)
        .flags(&[ReadOnly, MayReplicate]).keys(&[keys_from(1, &[Rw, Access])])
        .about("Estimates how many different elements sketches have seen."),
    command("pfdebug <GETREG | DECODE | ENCODING | TODENSE> key", 3, pfdebug)
        .flags(&[Write, DenyOom, Admin]).keys(&[key(2, &[Rw, Access])])
        .about("Shows or changes how a sketch is stored."),
    command("pfmerge destination [source ...]", -2, pfmerge)
        .flags(&[Write, DenyOom]).keys(&[key(1, &[Rw, Access, Insert]), keys_from(2, &[Ro, Access])])
        .about("Adds to a sketch all that others have seen."),
    command("pfselftest", 1, pfselftest).flags(&[Admin])
        .about("Checks the registers and the accuracy of sketches."),
]};

const PFADD: Event = Event::string("pfadd");

impl From<Corrupt> for Error {
    fn from(_: Corrupt) -> Self {
        DataError::CorruptSketch.into()
    }
}

fn sketch<B: AsRef<[u8]>>(string: B) -> Result<HyperLogLog<B>, DataError> {
    HyperLogLog::new(string).ok_or(DataError::NotSketch)
}

fn open_or_create<'e, 'a>(
    db: &'e mut Doors<'a>,
    key: &'e [u8],
) -> Result<Edit<'e, 'a, Vec<u8>>, Error> {
    // Opening a string for editing changes its encoding, so one that is no sketch is refused first.
    db.slot(key).string()?.map(sketch).transpose()?;
    let mut string = db.write_or_create::<Vec<u8>>(key)?;
    if string.is_new() {
        // A new key stays only if a change to it follows.
        string.apply(Did::Nothing, |string| *string = hyperloglog::empty());
    }
    Ok(string)
}

fn pfadd(call: &mut Call) -> Outcome {
    let sparse_max_bytes = call.limits().hll_sparse_max_bytes;
    let mut string = open_or_create(&mut call.db, call.args[1])?;
    let mut changes = usize::from(string.is_new());
    let added = string.try_with(|string| {
        let mut sketch = sketch(string)?;
        let mut elements = call.args[2..].iter();
        // Damage may come to light only after some elements are in, and those changes still count.
        let added = elements.try_for_each(|element| {
            sketch
                .add(element, sparse_max_bytes)
                .map(|changed| changes += usize::from(changed))
        });
        if changes > 0 {
            sketch.forget_count();
        }
        Ok((added, Did::Change(PFADD, changes)))
    })?;
    added?;
    Ok(call.reply.flag(changes > 0))
}

/// The registers of the union of these keys, and whether any of them is dense.
fn union(db: &mut Doors, keys: Args) -> Result<(Registers, bool), Error> {
    let (mut registers, mut any_dense) = ([0; REGISTERS], false);
    for key in keys {
        if let Some(sketch) = db.read_string(key)?.map(sketch).transpose()? {
            sketch.merge_into(&mut registers)?;
            any_dense |= sketch.is_dense();
        }
    }
    Ok((registers, any_dense))
}

fn pfcount(call: &mut Call) -> Outcome {
    let [key] = call.args[1..] else {
        let (registers, _) = union(&mut call.db, &call.args[1..])?;
        return Ok(call
            .reply
            .integer(hyperloglog::count_registers(&registers) as i64));
    };
    let Some(string) = call.db.read_string(key)? else {
        return Ok(call.reply.integer(0));
    };
    if let Some(count) = sketch(string)?.cached_count() {
        return Ok(call.reply.integer(count));
    }
    // The cache is part of the string, so filling it is a change that replicas must make too.
    let mut string = call.db.write::<Vec<u8>>(key)?.ok_or(Error::NoSuchKey)?;
    let count = string.try_with(|string| Ok((sketch(string)?.recount()?, Did::Silent)))?;
    Ok(call.reply.integer(count as i64))
}

fn pfmerge(call: &mut Call) -> Outcome {
    let sparse_max_bytes = call.limits().hll_sparse_max_bytes;
    let (registers, any_dense) = union(&mut call.db, &call.args[1..])?;
    let mut string = open_or_create(&mut call.db, call.args[1])?;
    string.try_with(|string| {
        let mut sketch = sketch(string)?;
        if any_dense {
            sketch.make_dense()?;
        }
        sketch.raise_all(&registers, sparse_max_bytes)?;
        Ok((call.reply.ok(), Did::Change(PFADD, 1)))
    })
}

fn pfdebug(call: &mut Call) -> Outcome {
    let probe = call.args[1].keyword();
    if &*probe == "simd" {
        // There is one implementation, without hand-written vector code to switch to.
        call.args[2]
            .either("on", "off")
            .or(Err(DataError::NotOnOrOff))?;
        return Ok(call.reply.status("disabled"));
    }
    let mut string = call
        .db
        .write::<Vec<u8>>(call.args[2])?
        .ok_or(DataError::NoSuchSketch)?;
    let probed = sketch(&*string)?;
    let was_sparse = !probed.is_dense();
    let replied = match &*probe {
        "encoding" => {
            return Ok(call
                .reply
                .status(if was_sparse { "sparse" } else { "dense" }));
        }
        "decode" => {
            let runs = probed
                .runs()
                .ok_or(DataError::NotSparse)?
                .map(|(run, size)| match (run.value, size) {
                    (0, 1) => format!("z:{}", run.len),
                    (0, _) => format!("Z:{}", run.len),
                    (value, _) => format!("v:{value},{}", run.len),
                });
            return Ok(call.reply.bulk(runs.collect::<Vec<_>>().join(" ")));
        }
        "todense" => call.reply.flag(was_sparse),
        "getreg" => {
            let header = call.reply.array(REGISTERS);
            probed
                .registers()?
                .into_iter()
                .fold(header, |_, value| call.reply.integer(value))
        }
        _ => return Err(DataError::UnknownSketchProbe(echo(call.args[1])).into()),
    };
    string.try_with(|string| {
        sketch(string)?.make_dense()?;
        Ok((replied, Did::Bookkeeping(was_sparse.into())))
    })
}

fn pfselftest(call: &mut Call) -> Outcome {
    hyperloglog::self_test(call.db.rng().next_u64(), call.limits().hll_sparse_max_bytes)
        .map_err(DataError::SelfTest)?;
    Ok(call.reply.ok())
}
