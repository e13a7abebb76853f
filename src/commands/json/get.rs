//! Returning values, as JSON or as RESP.

use foldhash::HashSet;

use super::target::{Allowance, Few, no_path, optional_path, read, utf8};
use crate::commands::prelude::*;
use crate::error::JsonError;
use crate::value::json::path::{Item, Path, Query};
use crate::value::json::{Json, Layout, Number, Type, push_quoted, unescape};

/// A path can match one value many times, and a layout can be wide.
const MAX_TEXT_BYTES: usize = 2 << 30;
const TOO_LONG: JsonError = JsonError::ReplyTooLong(MAX_TEXT_BYTES);

/// The FORMAT option, which only RESP3 has.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    /// One text for all values.
    String,
    /// A text for each.
    Strings,
    /// Numbers, booleans and nulls as RESP.
    Scalars,
    Expanded,
}

impl Format {
    pub fn named(name: &[u8]) -> Result<Self, JsonError> {
        match name {
            b"STRING" => Ok(Self::String),
            b"STRINGS" => Ok(Self::Strings),
            b"EXPAND1" => Ok(Self::Scalars),
            b"EXPAND" => Ok(Self::Expanded),
            _ => Err(JsonError::ReplyFormat),
        }
    }

    pub fn write(
        self,
        reply: &mut Reply,
        json: Json,
        layout: Layout,
    ) -> Result<Replied, JsonError> {
        if reply.is_overflowed() {
            return Ok(Replied);
        }
        Ok(match (self, json.kind()) {
            (Self::Scalars | Self::Expanded, Type::Null) => reply.null(),
            (Self::Scalars | Self::Expanded, Type::Boolean) => {
                reply.boolean(json.boolean() == Some(true))
            }
            (Self::Scalars | Self::Expanded, Type::Number) => write_number(reply, json.number()),
            (Self::Expanded, Type::String) => reply.bulk_or_null(json.string()),
            (Self::Expanded, kind) => {
                let is_object = kind == Type::Object;
                let header = if is_object {
                    reply.map(json.len())
                } else {
                    reply.array(json.len())
                };
                for (name, value) in json.children() {
                    if is_object {
                        reply.bulk(unescape(name));
                    }
                    self.write(reply, value, layout)?;
                }
                header
            }
            _ => reply.bulk(
                layout
                    .apply(json.to_text().into_owned(), MAX_TEXT_BYTES)
                    .ok_or(TOO_LONG)?,
            ),
        })
    }
}

pub fn write_number(reply: &mut Reply, number: Option<Number>) -> Replied {
    match number {
        Some(Number::Integer(integer)) => reply.integer(integer),
        Some(Number::Float(float)) => reply.double(float),
        None => reply.null(),
    }
}

/// Appends the first of the results, or a list of them all.
#[inline]
fn push_results(text: &mut Vec<u8>, results: &[Item], as_list: bool) -> Result<(), JsonError> {
    let results = if as_list { results } else { &results[..1] };
    if let [Item::Found(Json::Text(only))] = results {
        text.reserve(only.len() + 2);
    }
    text.extend(as_list.then_some(b'['));
    for (position, result) in results.iter().enumerate() {
        text.extend((position > 0).then_some(b','));
        result.json().push_to(text);
        if text.len() > MAX_TEXT_BYTES {
            return Err(TOO_LONG);
        }
    }
    text.extend(as_list.then_some(b']'));
    Ok(())
}

#[inline]
fn text_at(
    root: Json,
    path: &Path,
    query: &Query,
    allowance: &mut Allowance,
) -> Result<Vec<u8>, JsonError> {
    let (results, mut text) = (query.results(root, &mut allowance.effort)?, Vec::new());
    if results.is_empty() && path.is_legacy() {
        return Err(no_path(&path.text));
    }
    push_results(&mut text, &results, !path.is_legacy()).map(|()| text)
}

/// Where there are several paths, one that is malformed is passed over.
fn query_if_valid<'p>(path: &'p Path) -> Result<Option<Query<'p>>, JsonError> {
    match path.query() {
        Err(JsonError::PathSyntax(_)) => Ok(None),
        query => query.map(Some),
    }
}

/// An object with a member for each path.
fn text_at_each(
    root: Json,
    paths: &[Path],
    allowance: &mut Allowance,
) -> Result<Vec<u8>, JsonError> {
    let as_lists = !paths.iter().all(Path::is_legacy);
    let (mut text, mut seen) = (vec![b'{'], HashSet::default());
    for path in paths.iter().filter(|path| seen.insert(path.original)) {
        let Some(query) = query_if_valid(path)? else {
            continue;
        };
        let results = query.results(root, &mut allowance.effort)?;
        if results.is_empty() && !as_lists {
            return Err(no_path(path.original));
        }
        push_quoted(&mut text, path.original.as_bytes());
        text.push(b':');
        push_results(&mut text, &results, as_lists)?;
        text.push(b',');
    }
    text.pop_if(|last| *last == b',');
    text.push(b'}');
    Ok(text)
}

pub fn get(call: &mut Call) -> Outcome {
    let (mut paths, mut layout, mut format) = (Few::new(), Layout::default(), Format::String);
    let mut options = Options::new(&call.args[2..]);
    while let Some(option) = options.keyword() {
        let arg = options.as_written();
        let mut value = || Ok::<_, Error>(utf8(options.value().map_err(|_| call.arity_error())?)?);
        match &*option {
            "indent" => layout.indent = value()?,
            "newline" => layout.newline = value()?,
            "space" => layout.space = value()?,
            "noescape" => {}
            "format" if paths.is_empty() && !call.reply.is_resp3() => {
                return Err(JsonError::FormatNeedsResp3.into());
            }
            "format" => match Format::named(value()?)? {
                Format::Strings => return Err(JsonError::ReplyFormat.into()),
                named => format = named,
            },
            _ => paths.push(Path::new(arg)?),
        }
    }
    if paths.is_empty() {
        paths.push(Path::LEGACY_ROOT);
    }
    let mut allowance = Allowance::of(call);
    let Some(root) = read(&mut call.db, call.args[1])? else {
        return Ok(call.reply.null());
    };
    if format != Format::String && call.reply.is_resp3() {
        call.reply.array(paths.len());
        for path in &paths {
            let query = query_if_valid(path)?;
            let results = query
                .as_ref()
                .map(|query| query.results(root, &mut allowance.effort));
            let results = results.transpose()?.unwrap_or_default();
            call.reply.array(results.len());
            for result in results {
                format.write(call.reply, result.json(), layout)?;
            }
        }
        return Ok(Replied);
    }
    let text = match &paths[..] {
        [path] => text_at(root, path, &path.query()?, &mut allowance)?,
        _ => text_at_each(root, &paths, &mut allowance)?,
    };
    Ok(call
        .reply
        .bulk(layout.apply(text, MAX_TEXT_BYTES).ok_or(TOO_LONG)?))
}

pub fn get_many(call: &mut Call) -> Outcome {
    let (keys, path) = call.args[1..].split_at(call.args.len() - 2);
    let (path, mut allowance) = (Path::new(path[0])?, Allowance::of(call));
    let query = query_if_valid(&path)?;
    call.reply.array(keys.len());
    for key in keys {
        let found = read(&mut call.db, key).ok().flatten().zip(query.as_ref());
        match found.map(|(root, query)| text_at(root, &path, query, &mut allowance)) {
            None | Some(Err(JsonError::NoPath(_))) => call.reply.null(),
            Some(text) => call.reply.bulk(text?),
        };
        if call.reply.is_overflowed() {
            break;
        }
    }
    Ok(Replied)
}

/// A container is a list that starts with its bracket.
fn write_resp(reply: &mut Reply, json: Json) -> Replied {
    match json.kind() {
        _ if reply.is_overflowed() => Replied,
        Type::Null | Type::Number => write_number(reply, json.number()),
        Type::Boolean => reply.status(json.to_text()),
        Type::String => reply.bulk_or_null(json.string()),
        Type::Array => {
            reply.array(1 + json.len());
            json.values()
                .fold(reply.status("["), |_, value| write_resp(reply, value))
        }
        Type::Object => {
            reply.array(1 + 2 * json.len());
            json.children().fold(reply.status("{"), |_, (name, value)| {
                reply.bulk(unescape(name));
                write_resp(reply, value)
            })
        }
    }
}

pub fn as_resp(call: &mut Call) -> Outcome {
    let (path, mut allowance) = (optional_path(call.args)?, Allowance::of(call));
    let Some(root) = read(&mut call.db, call.args[1])? else {
        return Ok(call.reply.null());
    };
    let query = path.query()?;
    let results = query.results(root, &mut allowance.effort)?;
    if path.is_legacy() {
        let first = results.first().ok_or_else(|| no_path(&path.text))?;
        return Ok(write_resp(call.reply, first.json()));
    }
    let header = call.reply.array(results.len());
    Ok(results
        .iter()
        .fold(header, |_, result| write_resp(call.reply, result.json())))
}
