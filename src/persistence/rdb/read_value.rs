//! Reads a value in any encoding into the one that the present limits call for.

use super::decode::Decoder;
use super::error::{Cause, Decoded, ensure};
use super::format::{Dialect, container, foreign_type, tag};
use super::template::Templates;
use super::{array, legacy, module, stream};
use crate::collections::chunked_list::Chunk;
use crate::collections::intset::IntSet;
use crate::collections::listpack::{Element, Listpack};
use crate::sys::UnixMs;
use crate::text::parse_f64;
use crate::value::{End, Hash, Lifetime, Limits, List, Score, Set, SortedSet, Text, Value};

const BAD_LISTPACK: Cause = Cause::Corrupt("listpack integrity check failed");
const BAD_ZIPLIST: Cause = Cause::Corrupt("ziplist integrity check failed");
const BAD_ELEMENTS: Cause = Cause::Corrupt("a listpack has a repeated or incomplete member");
const BAD_SCORE: Cause = Cause::Corrupt("a score is not a number");
const BAD_DEADLINE: Cause = Cause::Corrupt("a hash field has an impossible deadline");

/// How the fields of a hash that is not a listpack carry deadlines.
#[derive(Clone, Copy)]
enum Deadlines {
    None,
    /// Before the field, as a length: 0 for none, else the milliseconds after this time.
    After(i64),
    /// After the value, as a time: -1 for none.
    Trailing,
}

/// What the meaning of a value depends on, from earlier in its file or from its payload's footer.
pub struct Context {
    pub version: u16,
    pub dialect: Dialect,
    pub templates: Templates,
}

impl Context {
    pub fn of_version(version: u16) -> Decoded<Self> {
        Ok(Self {
            version,
            dialect: Dialect::of_version(version).ok_or(Cause::Version(version))?,
            templates: Templates::default(),
        })
    }

    fn unknown_type(&self, tag: u8) -> Cause {
        let name = foreign_type(tag, self.version);
        name.map_or(Cause::UnknownType(tag), |name| {
            Cause::Unsupported(name.into())
        })
    }
}

/// The result may be an empty collection, which old versions of Redis could write.
pub fn read_value(
    from: &mut Decoder,
    tag: u8,
    context: &Context,
    limits: &Limits,
) -> Decoded<Value> {
    Ok(match tag {
        tag::STRING => Value::String(from.string()?.to_vec()),
        tag::LIST | tag::LIST_ZIPLIST | tag::LIST_ZIPLISTS => old_list(from, tag, limits)?.into(),
        tag::LIST_LISTPACKS => list(from, limits)?.into(),

        tag::SET => set(from, limits)?.into(),
        tag::SET_INTSET => {
            let ints = IntSet::from_untrusted(from.string()?);
            Set::from_intset(
                ints.ok_or(Cause::Corrupt("intset integrity check failed"))?,
                limits,
            )
            .into()
        }
        tag::SET_LISTPACK => Set::from_listpack(listpack(from)?, limits)
            .ok_or(BAD_ELEMENTS)?
            .into(),

        tag::ZSET => sorted_set(from, |from| Ok(f64::from_le_bytes(from.array()?)), limits)?.into(),
        tag::ZSET_TEXT_SCORES => sorted_set(from, text_score, limits)?.into(),
        tag::ZSET_ZIPLIST => {
            let mut set = SortedSet::default();
            for [name, score] in pairs(&legacy::ziplist(from.string()?).ok_or(BAD_ZIPLIST)?)? {
                add_scored(&mut set, name, parse_f64(score).ok_or(BAD_SCORE)?, limits)?;
            }
            set.into()
        }
        tag::ZSET_LISTPACK => SortedSet::from_listpack(listpack(from)?, limits)
            .ok_or(BAD_ELEMENTS)?
            .into(),

        tag::HASH => hash(from, Deadlines::None, limits)?.into(),
        tag::HASH_ZIPMAP => {
            let elements = legacy::zipmap(from.string()?);
            old_hash(
                &elements.ok_or(Cause::Corrupt("zipmap integrity check failed"))?,
                limits,
            )?
            .into()
        }
        tag::HASH_ZIPLIST => {
            old_hash(&legacy::ziplist(from.string()?).ok_or(BAD_ZIPLIST)?, limits)?.into()
        }
        tag::HASH_LISTPACK => packed_hash(from, false, limits)?.into(),

        tag::STREAM_1 | tag::STREAM_2 | tag::STREAM_3 => stream::read(from, tag, limits)?.into(),
        tag::MODULE => module::read_value(from)?,
        tag::MODULE_PRE_RELEASE => module::refuse_value(from)?,

        // The two dialects part here.
        tag::VALKEY_TIMED_HASH if context.dialect == Dialect::Valkey => {
            hash(from, Deadlines::Trailing, limits)?.into()
        }
        _ if context.dialect == Dialect::Valkey => return Err(context.unknown_type(tag)),
        tag::TIMED_HASH_PRE_RELEASE => hash(from, Deadlines::After(0), limits)?.into(),
        tag::TIMED_HASH => {
            let earliest = from.time()?;
            hash(from, Deadlines::After(earliest.0.saturating_sub(1)), limits)?.into()
        }
        tag::TIMED_HASH_LISTPACK_PRE_RELEASE => packed_hash(from, true, limits)?.into(),
        tag::TIMED_HASH_LISTPACK => {
            let _earliest = from.time()?;
            packed_hash(from, true, limits)?.into()
        }
        tag::STREAM_4 | tag::STREAM_5 => stream::read(from, tag, limits)?.into(),
        tag::ARRAY => array::read(from, limits)?.into(),
        tag::TEMPLATE_AND_LISTPACK
        | tag::TEMPLATE_ID_IN_LISTPACK
        | tag::TEMPLATE_AND_VALUES
        | tag::TEMPLATE_ID_AND_VALUES => context.templates.read_hash(from, tag, limits)?.into(),
        _ => return Err(context.unknown_type(tag)),
    })
}

pub fn listpack(from: &mut Decoder) -> Decoded<Listpack> {
    Listpack::from_untrusted(from.string()?).ok_or(BAD_LISTPACK)
}

fn pairs<'a, 'b>(elements: &'a [Text<'b>]) -> Decoded<&'a [[Text<'b>; 2]]> {
    let (pairs, odd) = elements.as_chunks();
    ensure(odd.is_empty(), "a ziplist of pairs has an odd length")?;
    Ok(pairs)
}

fn list(from: &mut Decoder, limits: &Limits) -> Decoded<List> {
    let mut chunks = Vec::new();
    for _ in 0..from.length()? {
        chunks.push(match from.length()? {
            container::LISTPACK => Chunk::from_untrusted(from.string()?).ok_or(BAD_LISTPACK)?,
            container::ONE_ELEMENT => {
                let mut chunk = Chunk::default();
                chunk.push(&[Element::new(from.string()?)]);
                chunk
            }
            _ => return Err(Cause::Corrupt("unknown kind of list chunk")),
        });
    }
    Ok(List::from_chunks(chunks, limits))
}

fn old_list(from: &mut Decoder, tag: u8, limits: &Limits) -> Decoded<List> {
    let mut list = List::default();
    let strings = if tag == tag::LIST_ZIPLIST {
        1
    } else {
        from.length()?
    };
    for _ in 0..strings {
        let string = from.string()?;
        if tag == tag::LIST {
            list.push(End::Back, string, limits);
            continue;
        }
        for element in legacy::ziplist(string).ok_or(BAD_ZIPLIST)? {
            list.push(End::Back, &element, limits);
        }
    }
    Ok(list)
}

fn set(from: &mut Decoder, limits: &Limits) -> Decoded<Set> {
    let mut set = Set::default();
    for _ in 0..from.length()? {
        ensure(
            set.insert(from.string()?, limits),
            "a set has a repeated member",
        )?;
    }
    Ok(set)
}

fn sorted_set(
    from: &mut Decoder,
    score: impl Fn(&mut Decoder) -> Decoded<f64>,
    limits: &Limits,
) -> Decoded<SortedSet> {
    let (mut set, mut name) = (SortedSet::default(), Vec::new());
    let count = from.count()?;
    set.make_room(count, limits);
    for _ in 0..count {
        from.string_into(&mut name)?;
        add_scored(&mut set, &name, score(from)?, limits)?;
    }
    Ok(set)
}

fn text_score(from: &mut Decoder) -> Decoded<f64> {
    match from.byte()? {
        253 => Err(BAD_SCORE),
        254 => Ok(f64::INFINITY),
        255 => Ok(f64::NEG_INFINITY),
        length => parse_f64(from.input.take(length.into())?).ok_or(BAD_SCORE),
    }
}

fn add_scored(set: &mut SortedSet, name: &[u8], score: f64, limits: &Limits) -> Decoded<()> {
    ensure(
        set.insert(name, Score::new(score).ok_or(BAD_SCORE)?, limits),
        "a sorted set has a repeated member",
    )
}

fn packed_hash(from: &mut Decoder, is_timed: bool, limits: &Limits) -> Decoded<Hash> {
    Hash::from_listpack(listpack(from)?, is_timed, limits).ok_or(BAD_ELEMENTS)
}

fn hash(from: &mut Decoder, deadlines: Deadlines, limits: &Limits) -> Decoded<Hash> {
    let (mut hash, mut name, mut value) = (Hash::default(), Vec::new(), Vec::new());
    let count = from.count()?;
    hash.make_room(count, limits);
    for _ in 0..count {
        let mut deadline = None;
        if let Deadlines::After(base) = deadlines
            && let offset @ 1.. = from.length()?
        {
            deadline = Some(UnixMs(base.saturating_add_unsigned(offset)));
        }
        from.string_into(&mut name)?;
        from.string_into(&mut value)?;
        if let Deadlines::Trailing = deadlines {
            deadline = Some(from.time()?).filter(|time| time.0 != -1);
        }
        let lifetime = match deadline {
            None => Lifetime::Unlimited,
            Some(UnixMs(..0)) => return Err(BAD_DEADLINE),
            // Valkey allows deadlines further off than Redis's, which end some 2,000 years from now.
            Some(time) => Lifetime::Until(time.clamp(UnixMs(1), Hash::MAX_DEADLINE)),
        };
        add_field(&mut hash, &name, &value, lifetime, limits)?;
    }
    Ok(hash)
}

fn old_hash(elements: &[Text], limits: &Limits) -> Decoded<Hash> {
    let mut hash = Hash::default();
    for [name, value] in pairs(elements)? {
        add_field(&mut hash, name, value, Lifetime::Unlimited, limits)?;
    }
    Ok(hash)
}

pub fn add_field(
    hash: &mut Hash,
    name: &[u8],
    value: &[u8],
    lifetime: Lifetime,
    limits: &Limits,
) -> Decoded<()> {
    ensure(
        hash.set(name, value, lifetime, limits),
        "a hash has a repeated field",
    )
}
