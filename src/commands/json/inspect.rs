//! Types, lengths and names. With a legacy path, each command has its own answer to what is missing.

use super::target::{Allowance, Few, no_path, no_path_or, optional_path, read, reply_each, utf8};
use crate::commands::prelude::*;
use crate::error::JsonError;
use crate::server::Doors;
use crate::value::json::path::Path;
use crate::value::json::{Json, Node, Type, unescape};

/// The matches, which the caller may look through once; `None` if there is no such key.
pub fn matches<'d>(
    db: &'d mut Doors,
    key: &[u8],
    path: &Path,
    allowance: &mut Allowance,
) -> Result<Option<Few<Json<'d>>>, JsonError> {
    let Some(root) = read(db, key)? else {
        return Ok(None);
    };
    let values = allowance.values(path, root)?;
    for value in values.iter().skip(1) {
        allowance.effort.spend(value.scan_cost(), root)?;
    }
    Ok(Some(values))
}

/// For the commands that take a malformed legacy path as one that matches nothing.
fn lenient<'d>(
    path: &Path,
    found: Result<Option<Few<Json<'d>>>, JsonError>,
) -> Result<Option<Few<Json<'d>>>, JsonError> {
    match found {
        Err(JsonError::PathSyntax(_)) if path.is_legacy() => Ok(None),
        found => found,
    }
}

pub fn expected(name: &'static str, found: Json) -> JsonError {
    JsonError::Expected(name, found.type_name().into())
}

fn of_type(values: Few<Json>, kind: Type) -> Few<Option<Json>> {
    let keep = |value: Json| value.kind() == kind;
    values
        .into_iter()
        .map(|value| keep(value).then_some(value))
        .collect()
}

fn write_len(reply: &mut Reply, value: Json) -> Replied {
    reply.integer(value.len())
}

pub fn type_of(call: &mut Call) -> Outcome {
    let (path, mut allowance) = (optional_path(call.args)?, Allowance::of(call));
    let values = lenient(
        &path,
        matches(&mut call.db, call.args[1], &path, &mut allowance),
    )?;
    if call.reply.is_resp3() {
        call.reply.array(1);
    }
    Ok(match values {
        Some(values) if !path.is_legacy() => call
            .reply
            .bulks(values.iter().map(|value| value.type_name())),
        values => call
            .reply
            .bulk_or_null(values.and_then(|values| Some(values.first()?.type_name()))),
    })
}

pub fn string_len(call: &mut Call) -> Outcome {
    let (path, mut allowance) = (optional_path(call.args)?, Allowance::of(call));
    let values = matches(&mut call.db, call.args[1], &path, &mut allowance)?;
    if !path.is_legacy() {
        let strings = of_type(values.ok_or(JsonError::NoKey)?, Type::String);
        return Ok(reply_each(call.reply, strings, write_len));
    }
    match values.as_deref() {
        None => Ok(call.reply.null()),
        Some([]) => Err(no_path(&path.text).into()),
        Some(&[first, ..]) if first.kind() == Type::String => Ok(write_len(call.reply, first)),
        Some(&[first, ..]) => Err(expected("string", first).into()),
    }
}

pub fn array_len(call: &mut Call) -> Outcome {
    let (path, mut allowance) = (optional_path(call.args)?, Allowance::of(call));
    let arrays = matches(&mut call.db, call.args[1], &path, &mut allowance)?
        .map(|values| of_type(values, Type::Array));
    match arrays.as_deref() {
        _ if !path.is_legacy() => Ok(reply_each(
            call.reply,
            arrays.ok_or(JsonError::NoKey)?,
            write_len,
        )),
        None => Ok(call.reply.null()),
        Some([]) => Err(no_path(path.original).into()),
        Some([None, ..]) => Err(no_path_or(path.original, "not an array").into()),
        Some(&[Some(array), ..]) => Ok(write_len(call.reply, array)),
    }
}

/// `no_key` is the error for a JSONPath, and `no_object` for a legacy path.
fn about_objects(
    call: &mut Call,
    no_key: fn(&Path) -> JsonError,
    no_object: fn(&Path, Json) -> JsonError,
    write: fn(&mut Reply, Json) -> Replied,
) -> Outcome {
    let (path, mut allowance) = (optional_path(call.args)?, Allowance::of(call));
    let values = lenient(
        &path,
        matches(&mut call.db, call.args[1], &path, &mut allowance),
    )?;
    if !path.is_legacy() {
        let objects = of_type(values.ok_or_else(|| no_key(&path))?, Type::Object);
        return Ok(reply_each(call.reply, objects, write));
    }
    match values.as_deref() {
        None | Some([]) => Ok(call.reply.null()),
        Some(&[first, ..]) if first.kind() == Type::Object => Ok(write(call.reply, first)),
        Some(&[first, ..]) => Err(no_object(&path, first).into()),
    }
}

fn not_an_object(path: &Path) -> JsonError {
    no_path_or(&path.text, "not an object")
}

pub fn object_len(call: &mut Call) -> Outcome {
    about_objects(
        call,
        not_an_object,
        |_, found| expected("object", found),
        write_len,
    )
}

pub fn names(call: &mut Call) -> Outcome {
    let write = |reply: &mut Reply, object: Json| {
        reply.bulks(object.children().map(|(name, _)| unescape(name)))
    };
    about_objects(
        call,
        |_| JsonError::NoKey,
        |path, _| not_an_object(path),
        write,
    )
}

pub fn debugged_key(args: Args) -> Vec<KeyRef> {
    let has_key = args.len() > 2 && args[1].is("memory");
    Vec::from_iter(has_key.then_some((2, KeyUses::NONE.with(&[Ro, Access]))))
}

pub fn debug(call: &mut Call) -> Outcome {
    match &*utf8(call.args[1])?.keyword() {
        "help" => Ok(call.reply.bulks([
            "MEMORY <key> [path] - reports memory usage",
            "HELP                - this message",
        ])),
        "memory" => {
            let key = call.args.get(2).ok_or_else(|| call.arity_error())?;
            let (path, mut allowance) = (optional_path(&call.args[1..])?, Allowance::of(call));
            let values = matches(&mut call.db, key, &path, &mut allowance)?;
            let measure = |&value: &Json| {
                let bytes = size_of::<Node>() + value.heap_bytes();
                allowance.effort.spend(bytes, value).map(|()| Some(bytes))
            };
            let sizes = values
                .iter()
                .flatten()
                .map(measure)
                .collect::<Result<Few<_>, _>>()?;
            match sizes.first() {
                _ if !path.is_legacy() => Ok(reply_each(call.reply, sizes, Reply::integer)),
                None if values.is_some() => Err(no_path(&path.text).into()),
                first => Ok(call.reply.integer(first.copied().flatten().unwrap_or(0))),
            }
        }
        _ => Err(JsonError::Subcommand.into()),
    }
}
