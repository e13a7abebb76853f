//! Sample data with every type and encoding, and a way to compare databases.

mod damage;
mod formats;
mod modules;
mod newer;
mod peers;

use std::collections::BTreeMap;

use super::Input;
use super::Snapshot;
use super::rdb::{self, Dialect, LoadError, LoadOptions, Loaded, Loader, SaveOptions};
use crate::config::Config;
use crate::db::{Access, AccessPolicy, Content, Db, Entry, KeyHash, Layout};
use crate::sys::UnixMs;
use crate::value::stream::{Delivery, Group, StreamId};
use crate::value::{
    End, Hash, Lifetime, Limits, List, Members, Score, Set, SortedSet, Stream, Value,
};

const NOW: UnixMs = UnixMs(1_700_000_000_000);
const LATER: UnixMs = UnixMs(4_102_444_800_000);

fn limits() -> Limits {
    Limits::from(&Config::default())
}

fn put(db: &mut Db, key: &str, value: impl Into<Value>, deadline: Option<UnixMs>) {
    let entry = Entry::new(key.as_bytes(), value.into(), deadline, Access::default());
    db.insert_new(KeyHash::of(key.as_bytes()), entry);
}

/// Data that version 10 holds: in database 0 strings, and in database 1 collections of each size.
fn sample(sizes: &[usize]) -> Vec<Db> {
    let (mut dbs, limits) = (vec![Db::default(), Db::default()], &limits());
    for string in [
        "",
        "0",
        "-128",
        "32767",
        "-2147483648",
        "2147483648",
        "007",
        "text",
    ] {
        put(&mut dbs[0], string, string.as_bytes().to_vec(), None);
    }
    for &size in sizes {
        put(
            &mut dbs[0],
            &format!("repeats:{size}"),
            b"abc".repeat(size * 100),
            Some(LATER),
        );
        let noise = (0..size * 200).map(|at| (at.pow(3) % 65_521) as u8);
        put(
            &mut dbs[0],
            &format!("noise:{size}"),
            noise.collect::<Vec<_>>(),
            None,
        );

        let (mut list, mut ints, mut set) = (List::default(), Set::default(), Set::default());
        let (mut hash, mut sorted) = (Hash::default(), SortedSet::default());
        for nth in 0..size {
            let (number, name) = ((nth * 1000).to_string(), format!("member:{nth}"));
            let (number, name) = (number.as_bytes(), name.as_bytes());
            list.push(End::Back, if nth % 2 == 0 { number } else { name }, limits);
            ints.insert(number, limits);
            set.insert(name, limits);
            hash.set(name, number, Lifetime::Unlimited, limits);
            sorted.insert(name, Score::or_zero(0.1 / nth as f64), limits);
        }
        let values: [Value; 6] = [
            list.into(),
            ints.into(),
            set.into(),
            hash.into(),
            sorted.into(),
            stream(size).into(),
        ];
        for (nth, value) in values.into_iter().enumerate() {
            put(
                &mut dbs[1],
                &format!("{nth}:{size}"),
                value,
                (nth == 0).then_some(LATER),
            );
        }
    }
    put(&mut dbs[1], "empty stream", Stream::default(), None);
    dbs
}

/// Its group has the first three entries pending, and the second of those is deleted.
fn stream(size: usize) -> Stream {
    let (mut stream, id) = (Stream::default(), |ms| StreamId { ms, seq: 7 });
    for ms in 1..=size.max(3) as u64 {
        stream.append(
            id(ms),
            [(&b"field"[..], &b"value"[..])].into_iter(),
            &limits(),
        );
    }
    let mut group = Group::new(id(3), Some(3));
    group.add_consumer(b"ann", NOW);
    group.consumer_mut(b"ann").unwrap().active_time = Some(NOW);
    for ms in 1..=3 {
        group.assign(
            id(ms),
            b"ann",
            Delivery {
                time: NOW,
                count: ms,
            },
        );
    }
    stream.add_group(b"workers", group);
    stream.delete(id(2));
    stream
}

/// Every other field has a deadline.
fn timed_hash(size: usize) -> Hash {
    let mut hash = Hash::default();
    for nth in 0..size as i64 {
        let lifetime = if nth % 2 == 0 {
            Lifetime::Until(UnixMs(LATER.0 + nth))
        } else {
            Lifetime::Unlimited
        };
        hash.set(
            format!("field:{nth}").as_bytes(),
            b"value",
            lifetime,
            &limits(),
        );
    }
    hash
}

fn snapshot(dbs: &[Db]) -> Snapshot<'_> {
    Snapshot {
        dbs,
        functions: &[],
        cutoff: None,
    }
}

const PLAIN: SaveOptions = SaveOptions {
    aux: &[],
    compress: true,
    compatibility: crate::config::Compatibility::Any,
    checksum: true,
    dialect: Dialect::Redis,
    access: None,
};

fn save(snapshot: Snapshot, options: SaveOptions) -> Vec<u8> {
    let mut file = Vec::new();
    rdb::save(&mut file, snapshot, options, || {}).unwrap();
    file
}

fn load_options() -> LoadOptions {
    LoadOptions::new(&Config::default(), AccessPolicy::Recency, NOW)
}

fn load(file: &[u8], options: LoadOptions) -> Result<(Vec<Db>, Loaded), LoadError> {
    let mut dbs = vec![Db::default(), Db::default()];
    let mut loader = Loader::new(Input::new(file), options)?;
    while !loader.step(&mut dbs, 4096, |_, _| {})? {}
    Ok((dbs, loader.finish().0))
}

fn describe(dbs: &[Db]) -> BTreeMap<String, (Option<UnixMs>, Vec<String>)> {
    let entries = dbs
        .iter()
        .enumerate()
        .flat_map(|(index, db)| db.entries().iter().map(move |entry| (index, entry)));
    let described = entries.map(|(index, entry)| {
        let elements = match entry.content() {
            Content::Bytes(bytes) => vec![text(bytes)],
            Content::Collection(value) => elements(value),
        };
        (
            format!("{index} {} {}", entry.kind().name(), text(entry.key())),
            (entry.deadline(), elements),
        )
    });
    described.collect()
}

fn text(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}

fn elements(value: &Value) -> Vec<String> {
    let sorted = |mut elements: Vec<String>| {
        elements.sort();
        elements
    };
    match value {
        Value::String(bytes) => vec![text(bytes)],
        Value::SharedString(bytes) => vec![text(bytes)],
        Value::List(list) => list.iter().map(|element| text(&element)).collect(),
        Value::Set(set) => sorted(set.iter().map(|member| text(&member)).collect()),
        Value::SortedSet(set) => set
            .range(0..set.len())
            .map(|member| format!("{} {}", text(&member.name), member.score))
            .collect(),
        Value::Hash(hash) => sorted(
            hash.iter()
                .map(|field| {
                    let deadline = field
                        .deadline
                        .map(|time| format!(" {}", time.0))
                        .unwrap_or_default();
                    format!("{} {}{deadline}", text(&field.name), text(&field.value))
                })
                .collect(),
        ),
        Value::Json(document) => vec![text(&document.root().to_text())],
        Value::Bloom(filter) => {
            let chunks = filter.chunks(1, usize::MAX).map(|(_, chunk)| text(chunk));
            chunks.chain([text(&filter.header())]).collect()
        }
        Value::Array(array) => {
            let elements = array
                .iter()
                .map(|(index, value)| format!("{index} {}", text(&value)));
            elements
                .chain([format!("cursor {}", array.cursor)])
                .collect()
        }
        Value::Stream(stream) => {
            let mut lines = vec![format!("{:?}", stream.history())];
            for entry in stream.iter() {
                lines.extend(entry.pairs().map(|(field, value)| {
                    format!("{} {} {}", entry.id, text(&field), text(&value))
                }));
            }
            for (name, group) in stream.groups() {
                lines.push(format!(
                    "{} {} {:?}",
                    text(name),
                    group.last_id,
                    group.entries_read
                ));
                lines.extend(group.pending().iter().map(|(id, pending)| {
                    let Delivery { time, count } = pending.delivery;
                    format!(
                        "{id} {} {time:?} {count}",
                        text(pending.consumer().unwrap_or(b"released"))
                    )
                }));
            }
            lines
        }
    }
}
