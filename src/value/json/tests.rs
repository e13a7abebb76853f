//! A document against a tree of `serde_json`. Tests open every container of more than 64 bytes.

use std::io::Write;

use rand::prelude::*;
use serde_json::{Value, json};

use super::path::{Effort, Path, Step};
use super::*;
use crate::collections::mover::{Cursor, Mover};

fn random_value(rng: &mut StdRng, depth: usize) -> Value {
    let names = ["a", "b", "c", "q\"\n", "a-name-that-is-not-inline"];
    let count = rng.random_range(0..5);
    match rng.random_range(0..if depth == 0 { 4 } else { 8 }) {
        0 => json!(rng.random_range(-99..99)),
        1 => json!(f64::from(rng.random_range(-99..99)) / 8.0),
        2 => json!("]\\\"é\u{1}".repeat(count * count)),
        3 => json!(rng.random::<bool>().then_some(true)),
        4 | 5 => (0..count).map(|_| random_value(rng, depth - 1)).collect(),
        _ => (0..count)
            .map(|_| (*names.choose(rng).unwrap(), random_value(rng, depth - 1)))
            .collect(),
    }
}

fn parsed(value: &Value) -> Parsed {
    Parsed::new(format!("{value:#}").as_bytes(), Source::Replayed).unwrap()
}

/// In parts of a few bytes, which must add up to the whole text.
fn read(json: Json) -> Value {
    let (mut bookmark, mut text) = (Bookmark::default(), Vec::new());
    while !bookmark
        .advance(json, 40, &mut |piece| text.write_all(piece))
        .unwrap()
    {}
    assert_eq!(text, *json.to_text());
    serde_json::from_slice(&text).unwrap()
}

/// As RFC 6901 writes it.
fn pointer(step: &Step) -> String {
    step.parent.map_or(String::new(), |parent| {
        let (name, _) = parent.json.children().nth(step.position).unwrap();
        match parent.json.kind() {
            Type::Array => format!("{}/{}", pointer(parent), step.position),
            _ => format!(
                "{}/{}",
                pointer(parent),
                str::from_utf8(&unescape(name)).unwrap()
            ),
        }
    })
}

fn merge(target: &mut Value, patch: &Value) {
    let Some(patch) = patch.as_object() else {
        return *target = patch.clone();
    };
    if !target.is_object() {
        *target = json!({});
    }
    for (name, value) in patch {
        if value.is_null() {
            target.as_object_mut().unwrap().remove(name);
        } else {
            merge(&mut target[name], value);
        }
    }
}

#[test]
fn a_document_behaves_as_a_tree() {
    let paths = [
        "$",
        "$.*",
        "$..*",
        "$..a",
        "$..[0,1,0]",
        "$.*[-1]",
        "$..[1:]",
        "$..[?(@ > 0)]",
    ];
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..300 {
        let mut model = random_value(&mut rng, 4);
        let (mut document, mut cursor) = (Document::from(&parsed(&model)), Cursor::default());
        for _ in 0..4 {
            let (path, mut found) = (
                Path::new(paths.choose(&mut rng).unwrap().as_bytes()).unwrap(),
                Vec::new(),
            );
            let mut visit = |step: &Step| {
                assert_eq!(Some(&read(step.json)), model.pointer(&pointer(step)));
                found.push((step.place(), pointer(step)));
            };
            let mut effort = Effort::new(Source::Client, 0);
            path.selection()
                .unwrap()
                .select(document.root(), &mut effort, &mut visit)
                .unwrap();
            let (value, choice) = (random_value(&mut rng, 1), rng.random_range(0..4));
            document.update(&found.into_iter().collect(), |pointer, node| {
                let target = model.pointer_mut(pointer).unwrap();
                assert_eq!(read(node.view()), *target);
                match (choice, target) {
                    (0, Value::Array(elements)) if !elements.is_empty() => {
                        elements.remove(0);
                        node.remove(&[0]);
                    }
                    (_, Value::Array(elements)) => {
                        let index = (choice == 1).then_some(0);
                        elements.insert(index.unwrap_or(elements.len()), value.clone());
                        assert_eq!(node.insert(index, &[parsed(&value)]), elements.len());
                    }
                    (0, Value::Object(members)) if !members.contains_key("new") => {
                        members.insert("new".into(), value.clone());
                        node.add_member(b"new", &parsed(&value));
                    }
                    (0 | 1, Value::String(string)) => {
                        string.push('\t');
                        node.append(b"\\t");
                        assert_eq!(node.view().len(), string.len());
                    }
                    (_, target) => {
                        merge(target, &value);
                        node.merge(parsed(&value).view());
                    }
                }
            });
            document.compact(&mut cursor, &mut Mover::new(true));
            assert_eq!(read(document.root()), model);
            assert!(document.root().equals(parsed(&model).view(), |a, b| a == b));
        }
    }
}

/// Where each piece of text that has a block of its own lies.
fn addresses(json: Json) -> Vec<*const u8> {
    let of = |text: &[u8]| (text.len() > 14).then_some(text.as_ptr());
    match json {
        Json::Text(text) => of(text).into_iter().collect(),
        _ => (json.children())
            .flat_map(|(name, value)| of(name).into_iter().chain(addresses(value)))
            .collect(),
    }
}

#[test]
fn compaction_moves_every_block_in_small_steps() {
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..100 {
        let model: Value = (0..20).map(|_| random_value(&mut rng, 4)).collect();
        let (mut document, mut cursor) = (Document::from(&parsed(&model)), Cursor::default());
        let mut unmoved: Vec<_> = addresses(document.root()).into_iter().map(Some).collect();
        let mut done = false;
        while !done {
            let mut mover = Mover::new(true);
            done = document.compact(&mut cursor, &mut mover);
            assert!(mover.seen() < 30);
            for (before, now) in unmoved.iter_mut().zip(addresses(document.root())) {
                before.take_if(|before| *before != now);
            }
        }
        assert!(unmoved.iter().all(Option::is_none));
        assert_eq!(read(document.root()), model);
    }
}
