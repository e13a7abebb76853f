//! Setting, merging and removing values.

use super::target::{Allowance, Few, optional_path, outermost, update, utf8};
use crate::commands::prelude::*;
use crate::error::JsonError;
use crate::server::Doors;
use crate::value::json::path::{Ending, Path};
use crate::value::json::{Document, FloatType, Json, Node, Number, Parsed, Source, Targets, Type};

/// Which of its two effects a command may have.
#[derive(Clone, Copy, PartialEq)]
struct Effects {
    replaces: bool,
    adds: bool,
}

const EITHER: Effects = Effects {
    replaces: true,
    adds: true,
};

/// Where a value is to go.
struct Plan {
    targets: Targets<()>,
    /// The targets are objects that get a member of this name.
    new_name: Option<Vec<u8>>,
    depth: usize,
}

impl Plan {
    #[inline]
    fn new(
        root: Json,
        path: &Path,
        effects: Effects,
        allowance: &mut Allowance,
    ) -> Result<Self, JsonError> {
        let (selection, mut found, mut depth) = (path.selection()?, Few::new(), 0);
        selection.select(root, &mut allowance.effort, &mut |step| {
            found.push((step.place(), ()));
            depth = step.depth.max(depth);
        })?;
        let exists = !found.is_empty();
        let mut new_name = None;
        if !(exists && effects.replaces) {
            found.clear();
            match selection.ending() {
                _ if !effects.adds => {}
                None => return Err(JsonError::NotStatic),
                Some(_) if exists => {}
                Some(Ending::Index) => return Err(JsonError::NoElement),
                Some(Ending::Name(name)) => {
                    new_name = Some(name.to_vec());
                    selection.select_parents(root, &mut allowance.effort, &mut |step| {
                        found
                            .extend((step.json.kind() == Type::Object).then(|| (step.place(), ())));
                        depth = step.depth + 1;
                    })?;
                }
            }
        }
        Ok(Self {
            targets: outermost(found),
            new_name,
            depth,
        })
    }

    fn admit(&self, value: &Parsed, allowance: &Allowance) -> Result<(), JsonError> {
        match self.targets.len() {
            0 => Ok(()),
            copies => allowance.admit(std::slice::from_ref(value), copies, self.depth),
        }
    }
}

/// One value for one path.
struct Assignment<'a> {
    key: &'a [u8],
    path: Path<'a>,
    value: Parsed,
    effects: Effects,
    merges: bool,
}

impl Assignment<'_> {
    #[inline]
    fn put(&self, node: &mut Node, merges: bool) {
        if merges {
            node.merge(self.value.view());
        } else {
            *node = Node::from_text(self.value.text());
        }
    }

    /// Returns whether it changed anything.
    #[inline]
    fn apply(
        &self,
        db: &mut Doors,
        allowance: &mut Allowance,
        event: &'static str,
    ) -> Result<bool, JsonError> {
        if self.path.is_root() {
            let mut document = db
                .write_or_create::<Document>(self.key)
                .map_err(|_| JsonError::WrongType)?;
            let is_allowed = if document.is_new() {
                self.effects.adds
            } else {
                self.effects.replaces
            };
            if is_allowed {
                let merges = self.merges && !document.is_new();
                update(&mut document, event, &Targets::root(), |(), node| {
                    self.put(node, merges)
                });
            }
            return Ok(is_allowed);
        }
        let Some(mut document) = allowance.open(db, self.key, Some(b"{}"))? else {
            return if self.effects.adds {
                Err(JsonError::NotRoot)
            } else {
                Ok(false)
            };
        };
        let plan = Plan::new(document.root(), &self.path, self.effects, allowance)?;
        plan.admit(&self.value, allowance)?;
        update(
            &mut document,
            event,
            &plan.targets,
            |(), node| match &plan.new_name {
                Some(name) => node.add_member(name, &self.value),
                None => self.put(node, self.merges),
            },
        );
        Ok(!plan.targets.is_empty())
    }
}

fn assign(call: &mut Call, merges: bool, event: &'static str) -> Outcome {
    let (key, path, text) = (call.args[1], Path::new(call.args[2])?, call.args[3]);
    let (mut options, mut effects, mut floats) = (Options::new(&call.args[4..]), EITHER, None);
    while let Some(option) = options.keyword() {
        utf8(text).and(utf8(options.as_written()))?;
        let mut value = || options.value().map_err(|_| call.arity_error());
        match &*option {
            "nx" if !merges && effects == EITHER => effects.replaces = false,
            "xx" if !merges && effects == EITHER => effects.adds = false,
            "fpha" if !merges => floats = Some(float_type(value()?)?),
            "format" => match utf8(value()?)? {
                b"JSON" | b"STRING" => {}
                b"BSON" => return Err(AdminError::Unsupported("BSON").into()),
                _ => return Err(JsonError::Format.into()),
            },
            _ => return Err(Error::Syntax),
        }
    }
    let mut allowance = Allowance::of(call);
    let value = allowance
        .parse(text)
        .and_then(|value| floats.into_iter().try_fold(value, Parsed::with_floats));
    // A key of another type is reported before a fault in the value.
    let value = value.map_err(|error| match call.db.peek::<Document>(key) {
        Err(_) if !matches!(error, JsonError::NotUtf8) => JsonError::WrongType,
        _ => error,
    })?;
    let assignment = Assignment {
        key,
        path,
        value,
        effects,
        merges,
    };
    Ok(
        match assignment.apply(&mut call.db, &mut allowance, event)? {
            true => call.reply.ok(),
            false => call.reply.null(),
        },
    )
}

fn float_type(name: &[u8]) -> Result<FloatType, JsonError> {
    match &*name.keyword() {
        "fp16" => Ok(FloatType::F16),
        "bf16" => Ok(FloatType::BF16),
        "fp32" => Ok(FloatType::F32),
        "fp64" => Ok(FloatType::F64),
        _ => Err(JsonError::FloatType),
    }
}

pub fn set(call: &mut Call) -> Outcome {
    assign(call, false, "json.set")
}

pub fn merge(call: &mut Call) -> Outcome {
    assign(call, true, "json.merge")
}

/// Every path is checked against the documents as they were, and has only the effect it had there.
pub fn set_many(call: &mut Call) -> Outcome {
    let (mut allowance, mut assignments, mut bytes) = (Allowance::of(call), Vec::new(), 0);
    for triple in call.args[1..].chunks(3) {
        let (key, arity_error) = (triple[0], || Error::Arity("json.mset"));
        let document = call
            .db
            .peek::<Document>(key)
            .map_err(|_| JsonError::WrongType)?;
        let path = Path::new(triple.get(1).ok_or_else(arity_error)?)?;
        let plan = match document {
            _ if path.is_root() => None,
            Some(document) => Some(Plan::new(document.root(), &path, EITHER, &mut allowance)?),
            None if allowance.source == Source::Replayed => None,
            None => return Err(JsonError::NotRoot.into()),
        };
        let value = allowance.parse(triple.get(2).ok_or_else(arity_error)?)?;
        let mut effects = EITHER;
        if let Some(plan) = plan {
            plan.admit(&value, &allowance)?;
            bytes += plan.targets.len().saturating_sub(1) * value.text().len();
            allowance.admit_bytes(bytes)?;
            let (matches, adds) = (!plan.targets.is_empty(), plan.new_name.is_some());
            effects = Effects {
                replaces: matches && !adds,
                adds: matches && adds,
            };
        }
        assignments.push(Assignment {
            key,
            path,
            value,
            effects,
            merges: false,
        });
    }
    let (mut allowance, mut made) = (Allowance::of(call), vec![call.args[0]]);
    for (assignment, triple) in assignments.iter().zip(call.args[1..].chunks(3)) {
        // One can fail now only because of those before it, and is then passed over.
        if let Ok(true) = assignment.apply(&mut call.db, &mut allowance, "json.mset") {
            made.extend(triple);
        }
    }
    if (2..call.args.len()).contains(&made.len()) {
        call.propagate(&made);
    }
    Ok(call.reply.ok())
}

pub fn delete(call: &mut Call) -> Outcome {
    let (key, path, mut allowance) = (call.args[1], optional_path(call.args)?, Allowance::of(call));
    let Some(mut document) = allowance.open(&mut call.db, key, None)? else {
        return Ok(call.reply.integer(0));
    };
    if path.is_root() {
        drop(document);
        return Ok(call
            .reply
            .flag(call.db.slot(key).remove_as(Event::module("json.del"))));
    }
    let doomed = outermost(allowance.find(&path, document.root(), |step| {
        Some((step.place(), (step.parent?.place(), step.position)))
    })?);
    let count = doomed.len();
    update(
        &mut document,
        "json.del",
        &doomed.into_parents(),
        |positions, node| node.remove(positions),
    );
    let is_emptied = count > 0 && document.root().is_empty_container();
    drop(document);
    if is_emptied {
        call.db.slot(key).take();
        // Every version of RedisJSON removes the key for this.
        call.propagate(&[call.args[0], key]);
    }
    Ok(call.reply.integer(count))
}

pub fn clear(call: &mut Call) -> Outcome {
    call.args[2..]
        .iter()
        .try_for_each(|path| utf8(path).map(drop))?;
    let (path, mut allowance) = (optional_path(call.args)?, Allowance::of(call));
    let mut document =
        (allowance.open(&mut call.db, call.args[1], None)?).ok_or(JsonError::NoKey)?;
    let targets = outermost(allowance.find(&path, document.root(), |step| {
        let cleared: &[u8] = match step.json.kind() {
            _ if step.json.is_empty_container() => return None,
            Type::Array => b"[]",
            Type::Object => b"{}",
            _ => step
                .json
                .number()
                .map(Number::float)
                .filter(|&number| number != 0.0)
                .map(|_| b"0")?,
        };
        Some((step.place(), cleared))
    })?);
    update(&mut document, "json.clear", &targets, |cleared, node| {
        *node = Node::from_text(cleared)
    });
    Ok(call.reply.integer(targets.len()))
}
