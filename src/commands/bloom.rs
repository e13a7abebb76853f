//! Bloom filters, with the commands and replies of RedisBloom. As there, they send no events.
//!
//! A filter that takes its size from the settings is propagated with that size spelled out.

use super::prelude::*;
use crate::error::BloomError;
use crate::text::{format_f64, parse_f64, parse_i64};
use crate::value::bloom::{Bloom, MAX_BYTES, Sizing};

const CHANGES: &[Flag] = &[Write, DenyOom];
const READS: &[Flag] = &[ReadOnly, Fast];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "bf", category: Some(Category::Bloom), commands: &[
    command("bf.reserve key error_rate capacity [EXPANSION expansion] [NONSCALING]", -4, reserve)
        .flags(CHANGES).keys(ADDED_TO).about("Creates an empty filter."),
    command("bf.add key item", 3, |call| add(call, Request::plain(call))).flags(CHANGES).keys(READ_AND_UPDATED)
        .about("Adds an item, and tells whether it is new."),
    command("bf.madd key item [item ...]", -3, |call| add_many(call, Request::plain(call)))
        .flags(CHANGES).keys(READ_AND_UPDATED).about("Adds several items."),
    command("bf.insert key [CAPACITY capacity] [ERROR error] [EXPANSION expansion] [NOCREATE] [NONSCALING] ITEMS item [item ...]",
        -4, |call| add_many(call, Request::with_options(call)?)).flags(CHANGES).keys(READ_AND_UPDATED)
        .about("Adds items, and says how a filter is to be created for them."),
    command("bf.exists key item", 3, exists).flags(READS).keys(READ).about("Tells whether an item may have been added."),
    command("bf.mexists key item [item ...]", -3, exist).flags(READS).keys(READ).about("Tells that of several items."),
    command("bf.card key", 2, count).flags(READS).keys(READ).about("Counts the items that were added as new."),
    command("bf.info key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]", -2, info).flags(READS).keys(READ)
        .about("Describes a filter."),
    command("bf.debug key", 2, debug).flags(READS).keys(READ).about("Describes each sub-filter."),
    command("bf.scandump key iterator", 3, scan_dump).flags(READS).keys(READ).about("Returns the next chunk of a filter."),
    command("bf.loadchunk key iterator data", 4, load_chunk).flags(CHANGES).keys(UPDATED)
        .about("Restores a chunk from BF.SCANDUMP."),
]};

/// A higher `bf-error-rate` counts as this.
const MAX_DEFAULT_ERROR_RATE: f64 = 0.25;
/// What a filter that does not scale records as its expansion.
const UNUSED_EXPANSION: u32 = 2;

#[inline]
fn default_sizing(call: &Call) -> Sizing {
    let (config, scales) = (call.config(), call.config().bf_expansion_factor > 0);
    Sizing {
        capacity: config.bf_initial_size,
        error_rate: config.bf_error_rate.min(MAX_DEFAULT_ERROR_RATE),
        expansion: if scales {
            config.bf_expansion_factor
        } else {
            UNUSED_EXPANSION
        },
        scales,
    }
}

/// The most that a new filter may take.
#[inline]
fn room_bytes(call: &Call) -> u64 {
    match call.config().maxmemory {
        limit @ 1.. if !call.is_replayed() => limit,
        _ => MAX_BYTES,
    }
}

/// `None` unless it is valid. Redis 8 sends its replicas an expansion of 0 for NONSCALING.
fn with_expansion(call: &Call, sizing: Sizing, expansion: i64) -> Option<Sizing> {
    match u32::try_from(expansion).ok()? {
        0 => call.is_replayed().then_some(Sizing {
            scales: false,
            ..sizing
        }),
        expansion => Some(Sizing {
            expansion,
            ..sizing
        }),
    }
}

fn reserve(call: &mut Call) -> Outcome {
    let (key, options) = (call.args[1], &call.args[4..]);
    if options.len() > 3 {
        return Err(call.arity_error());
    }
    let error_rate = parse_f64(call.args[2]).ok_or(BloomError::Bad("error rate"))?;
    if error_rate <= 0.0 || error_rate >= 1.0 {
        return Err(BloomError::ErrorRate.into());
    }
    let capacity = parse_i64(call.args[3]).ok_or(BloomError::Bad("capacity"))?;
    let capacity = u64::try_from(capacity)
        .ok()
        .filter(|&capacity| capacity > 0)
        .ok_or(BloomError::Capacity)?;
    let is_fixed = options.iter().any(|option| option.is("nonscaling"));
    let mut sizing = Sizing {
        capacity,
        error_rate,
        ..default_sizing(call)
    };
    if is_fixed {
        (sizing.scales, sizing.expansion) = (false, UNUSED_EXPANSION);
    }
    if let Some(at) = options.iter().position(|option| option.is("expansion")) {
        let expansion = parse_i64(options.get(at + 1).ok_or(BloomError::NoExpansion)?);
        if is_fixed && !call.is_replayed() {
            return Err(BloomError::CannotExpand.into());
        }
        let expansion = expansion
            .filter(|&expansion| expansion <= u32::MAX.into())
            .ok_or(BloomError::Bad("expansion"))?;
        sizing.scales = !is_fixed;
        sizing = with_expansion(call, sizing, expansion).ok_or(BloomError::Expansion)?;
    }
    if call.db.peek::<Bloom>(key)?.is_some() {
        return Err(BloomError::Exists.into());
    }
    create(call, Bloom::new(sizing, room_bytes(call))?)?;
    let expansion = sizing.expansion.to_string();
    let growth: Args = if sizing.scales {
        &[b"EXPANSION", expansion.as_bytes()]
    } else {
        &[b"NONSCALING"]
    };
    call.propagate(&[&call.args[..4], growth].concat());
    Ok(call.reply.ok())
}

fn create(call: &mut Call, new: Bloom) -> Result<(), Error> {
    let mut filter = call.db.write_or_create::<Bloom>(call.args[1])?;
    filter.apply(Did::Silent, |filter| *filter = new);
    Ok(())
}

struct Request<'a> {
    items: Args<'a>,
    /// `None` if a missing filter is not to be created.
    sizing: Option<Sizing>,
}

impl<'a> Request<'a> {
    #[inline]
    fn plain(call: &Call<'a>) -> Self {
        Self {
            items: &call.args[2..],
            sizing: Some(default_sizing(call)),
        }
    }

    fn with_options(call: &Call<'a>) -> Result<Self, Error> {
        let (mut options, mut sizing) = (Options::new(&call.args[2..]), default_sizing(call));
        let (mut capacity, mut expansion, mut creates, mut is_fixed) = (None, None, true, false);
        loop {
            let option = options.value().map_err(|_| call.arity_error())?;
            let mut value = || options.value().map_err(|_| call.arity_error());
            // RedisBloom reads only as many letters as tell the options apart.
            match [0, 1, 2].map(|at| option.get(at).map(u8::to_ascii_lowercase).unwrap_or(0)) {
                [b'i', ..] => break,
                [b'e', b'r', _] => {
                    sizing.error_rate =
                        parse_f64(value()?).ok_or(BloomError::BadOption("error rate"))?
                }
                [b'e', ..] => {
                    expansion = Some(parse_i64(value()?).ok_or(BloomError::BadOption("expansion"))?)
                }
                [b'c', ..] => {
                    capacity = Some(parse_i64(value()?).ok_or(BloomError::BadOption("capacity"))?)
                }
                [b'n', _, b'c'] => creates = false,
                [b'n', ..] => is_fixed = true,
                _ => return Err(BloomError::UnknownOption.into()),
            }
        }
        if options.rest().is_empty() {
            return Err(call.arity_error());
        }
        sizing.scales = !is_fixed && (sizing.scales || expansion.is_some());
        sizing.capacity = capacity.map_or(sizing.capacity, |capacity| capacity.max(0) as u64);
        let sizing = expansion.map_or(Some(sizing), |expansion| {
            with_expansion(call, sizing, expansion)
        });
        let is_valid = |sizing: &Sizing| {
            sizing.capacity > 0 && sizing.error_rate > 0.0 && sizing.error_rate < 1.0
        };
        let sizing = sizing
            .filter(is_valid)
            .ok_or(BloomError::BadOption("argument received"))?;
        Ok(Self {
            items: options.rest(),
            sizing: creates.then_some(sizing),
        })
    }

    /// Calls `answer` for each item, until a filter that does not scale is full.
    #[inline]
    fn run(
        self,
        call: &mut Call,
        mut answer: impl FnMut(&mut Reply, Result<bool, BloomError>),
    ) -> Result<(), Error> {
        let room_bytes = room_bytes(call);
        let mut filter = call.db.write_or_create::<Bloom>(call.args[1])?;
        let created = filter
            .is_new()
            .then(|| self.sizing.ok_or(BloomError::NotFound))
            .transpose()?;
        if let Some(sizing) = created {
            let new = Bloom::new(sizing, room_bytes)?;
            filter.apply(Did::Silent, |filter| *filter = new);
        }
        filter.with(|filter| {
            let mut did = Did::Nothing;
            for item in self.items {
                let outcome = filter.insert(item);
                let is_full = matches!(outcome, Err(BloomError::Full));
                if matches!(outcome, Ok(true)) && created.is_none() {
                    did = Did::Silent;
                }
                answer(call.reply, outcome);
                if is_full {
                    break;
                }
            }
            ((), did)
        });
        drop(filter);
        if let Some(sizing) = created {
            self.propagate_creation(call, sizing);
        }
        Ok(())
    }

    #[cold]
    fn propagate_creation(&self, call: &mut Call, sizing: Sizing) {
        let [capacity, expansion] =
            [sizing.capacity, sizing.expansion.into()].map(|number| number.to_string());
        let error_rate = format_f64(sizing.error_rate);
        let mut effect: Vec<&[u8]> =
            vec![b"BF.INSERT", call.args[1], b"CAPACITY", capacity.as_bytes()];
        effect.extend([b"ERROR", &*error_rate, b"EXPANSION", expansion.as_bytes()]);
        effect.extend((!sizing.scales).then_some(&b"NONSCALING"[..]));
        call.propagate(&[&effect[..], &[b"ITEMS"], self.items].concat());
    }
}

fn add(call: &mut Call, request: Request) -> Outcome {
    let mut added = Ok(false);
    request.run(call, |_, outcome| added = outcome)?;
    Ok(call.reply.boolean(added?))
}

fn add_many(call: &mut Call, request: Request) -> Outcome {
    let (start, mut len) = (call.reply.begin(), 0);
    request.run(call, |reply, outcome| {
        len += 1;
        match outcome {
            Ok(added) => reply.boolean(added),
            Err(error) => reply.error(error.to_string()),
        };
    })?;
    Ok(call.reply.finish_array(start, len))
}

/// A key of another type holds no item.
fn exists(call: &mut Call) -> Outcome {
    let filter = call.db.read::<Bloom>(call.args[1]).unwrap_or(None);
    Ok(call
        .reply
        .boolean(filter.is_some_and(|filter| filter.contains(call.args[2]))))
}

fn exist(call: &mut Call) -> Outcome {
    let (filter, items) = (
        call.db.read::<Bloom>(call.args[1]).unwrap_or(None),
        &call.args[2..],
    );
    let found = items
        .iter()
        .map(|item| filter.is_some_and(|filter| filter.contains(item)));
    Ok(found.fold(call.reply.array(items.len()), |_, found| {
        call.reply.boolean(found)
    }))
}

fn count(call: &mut Call) -> Outcome {
    let filter = call.db.read::<Bloom>(call.args[1])?;
    Ok(call.reply.integer(filter.map_or(0, Bloom::items)))
}

fn info(call: &mut Call) -> Outcome {
    /// What RedisBloom counts for a filter and for a layer, besides the bits.
    const OVERHEAD_BYTES: [u64; 2] = [32, 64];
    if call.args.len() > 3 {
        return Err(call.arity_error());
    }
    let filter = call
        .db
        .read::<Bloom>(call.args[1])?
        .ok_or(BloomError::NotFound)?;
    let layers = filter.layers().len() as u64;
    let facts = [
        ("capacity", "Capacity", Some(filter.capacity())),
        (
            "size",
            "Size",
            Some(OVERHEAD_BYTES[0] + layers * OVERHEAD_BYTES[1] + filter.bytes()),
        ),
        ("filters", "Number of filters", Some(layers)),
        ("items", "Number of items inserted", Some(filter.items())),
        (
            "expansion",
            "Expansion rate",
            filter.scales().then_some(filter.expansion().into()),
        ),
    ];
    let (reply, mut shown) = (&mut *call.reply, &facts[..]);
    if let Some(wanted) = call.args.get(2) {
        let fact = facts.iter().find(|(option, ..)| wanted.is(option));
        shown = std::slice::from_ref(fact.ok_or(BloomError::UnknownFact)?);
    }
    let is_map = shown.len() > 1 || reply.is_resp3();
    let header = if is_map {
        reply.map(shown.len())
    } else {
        reply.array(1)
    };
    Ok(shown.iter().fold(header, |_, &(_, name, value)| {
        if is_map {
            reply.status(name);
        }
        match value {
            Some(value) => reply.integer(value.cast_signed()),
            None => reply.null(),
        }
    }))
}

/// As `%g` prints a number below 1.
fn six_digits(fraction: f64) -> String {
    let trimmed = |digits: &str| {
        digits
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned()
    };
    let scientific = format!("{fraction:.5e}");
    let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
    match exponent.trim_start_matches('-').parse().unwrap_or(0) {
        zeroes @ ..=4usize => trimmed(&format!("{fraction:.*}", 5 + zeroes)),
        zeroes => format!("{}e-{zeroes:02}", trimmed(digits)),
    }
}

fn debug(call: &mut Call) -> Outcome {
    let filter = call
        .db
        .read::<Bloom>(call.args[1])?
        .ok_or(BloomError::NotFound)?;
    let layers = filter.layers().iter().map(|layer| {
        let shape = layer.shape();
        format!(
            "bytes:{} bits:{} hashes:{} hashwidth:{} capacity:{} size:{} ratio:{}",
            layer.bits().len(),
            shape.bit_count,
            shape.hashes,
            filter.hash_bits(),
            shape.capacity,
            layer.items,
            six_digits(shape.error_rate)
        )
    });
    Ok(call.reply.bulks(
        [format!("size:{}", filter.items())]
            .into_iter()
            .chain(layers),
    ))
}

fn scan_dump(call: &mut Call) -> Outcome {
    let filter = call
        .db
        .read::<Bloom>(call.args[1])?
        .ok_or(BloomError::NotFound)?;
    let header;
    let (next, chunk) = match parse_i64(call.args[2]).ok_or(BloomError::DumpCursor)? {
        0 => {
            header = filter.header();
            (Bloom::FIRST_CURSOR, &header[..])
        }
        cursor => filter.chunks(cursor, usize::MAX).next().unwrap_or_default(),
    };
    call.reply.array(2);
    call.reply.integer(next);
    Ok(call.reply.bulk(chunk))
}

fn load_chunk(call: &mut Call) -> Outcome {
    let (cursor, chunk) = (
        parse_i64(call.args[2]).ok_or(BloomError::LoadCursor)?,
        call.args[3],
    );
    if let Some(mut filter) = call.db.write::<Bloom>(call.args[1])? {
        filter.try_with(|filter| Ok((filter.load_chunk(cursor, chunk)?, Did::Silent)))?;
        return Ok(call.reply.ok());
    }
    if cursor != Bloom::FIRST_CURSOR {
        return Err(BloomError::NotFound.into());
    }
    create(call, Bloom::from_header(chunk, room_bytes(call))?)?;
    Ok(call.reply.ok())
}
