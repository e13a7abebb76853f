//! Changing and searching arrays.

use super::get::Format;
use super::inspect::{expected, matches};
use super::target::{Allowance, Change, Few, Matches, integer, no_path, operand, reply_each, utf8};
use crate::commands::prelude::*;
use crate::error::JsonError;
use crate::value::json::path::Path;
use crate::value::json::{Json, Layout, Node, Type};

/// Counts a negative index from the end, and brings any index within `0..=last`.
fn clamp(index: i64, len: usize, last: usize) -> usize {
    let from_end = || len.saturating_sub(index.unsigned_abs() as usize);
    usize::try_from(index)
        .unwrap_or_else(|_| from_end())
        .min(last)
}

/// `index` is `None` for the end.
fn add(call: &mut Call, path: &Path, index: Option<i64>, values: Args) -> Outcome {
    let allowance = Allowance::of(call);
    let values = values.iter().map(|value| allowance.parse(value));
    let values = values.collect::<Result<Vec<_>, _>>()?;
    let check = |matches: &Matches, allowance: &Allowance| {
        let is_beyond =
            |array: Json| index.is_some_and(|index| index.unsigned_abs() > array.len() as u64);
        if matches
            .targets
            .by_place()
            .any(|repeats| is_beyond(repeats[0].1.1))
        {
            return Err(JsonError::Index);
        }
        allowance.admit(&values, matches.targets.len(), matches.depth + 1)
    };
    let change = Change {
        emptied: Some(b"[]"),
        ..Change::new(path, Type::Array, call.command.name)
    };
    let lengths = change.run(call, check, |array, ()| {
        let index = index.map(|index| clamp(index, array.view().len(), usize::MAX));
        array.insert(index, &values)
    })?;
    change.reply(call.reply, lengths, Reply::integer)
}

pub fn append(call: &mut Call) -> Outcome {
    add(call, &Path::new(call.args[2])?, None, &call.args[3..])
}

pub fn insert(call: &mut Call) -> Outcome {
    let path = Path::new(call.args[2])?;
    add(call, &path, Some(integer(call.args[3])?), &call.args[4..])
}

pub fn pop(call: &mut Call) -> Outcome {
    let (mut rest, mut format) = (&call.args[2..], Format::Strings);
    if let [option, name, after @ ..] = rest
        && option.is("format")
    {
        (rest, format) = (after, Format::named(utf8(name)?)?);
        if format == Format::String {
            return Err(JsonError::ReplyFormat.into());
        }
        if !call.reply.is_resp3() && !call.is_replayed() {
            return Err(JsonError::FormatNeedsResp3.into());
        }
        // The AOF and replicas speak RESP2.
        call.propagate_nothing();
    }
    let path = rest
        .first()
        .map_or(Ok(Path::LEGACY_ROOT), |path| Path::new(path))?;
    let index = rest
        .get(1)
        .and_then(|index| integer(index).ok())
        .unwrap_or(-1);
    if path.is_legacy() && format != Format::Strings {
        return Err(JsonError::FormatNeedsJsonPath.into());
    }
    let change = Change::new(&path, Type::Array, "json.arrpop");
    let popped = change.run(
        call,
        |_, _| Ok(()),
        |array, ()| {
            let elements = array.elements()?;
            elements.remove(clamp(index, elements.len(), elements.len().checked_sub(1)?))
        },
    )?;
    if rest.len() + 2 < call.args.len() && popped.iter().any(Option::is_some) {
        call.propagate(&[&call.args[..2], rest].concat());
    }
    change.reply(call.reply, popped, |reply, element| {
        let written =
            element.and_then(|element| format.write(reply, element.view(), Layout::default()).ok());
        written.unwrap_or_else(|| reply.null())
    })
}

pub fn trim(call: &mut Call) -> Outcome {
    let (path, start, stop) = (
        Path::new(call.args[2])?,
        integer(call.args[3])?,
        integer(call.args[4])?,
    );
    let change = Change::new(&path, Type::Array, "json.arrtrim");
    let lengths = change.run(
        call,
        |_, _| Ok(()),
        |array, ()| {
            array.elements().map_or(0, |elements| {
                let len = elements.len();
                elements.truncate(clamp(stop, len, len) + 1);
                elements.drain(..clamp(start, len, elements.len()));
                elements.len()
            })
        },
    )?;
    change.reply(call.reply, lengths, Reply::integer)
}

pub fn index_of(call: &mut Call) -> Outcome {
    let (path, wanted) = (Path::new(call.args[2])?, utf8(call.args[3])?);
    let bound = |at: usize| call.args.get(at).map_or(Ok(0), |bound| integer(bound));
    let (start, stop) = (bound(4)?, bound(5)?);
    if call.args.len() > 6 {
        return Err(call.arity_error());
    }
    let (wanted, mut allowance) = (operand(wanted)?, Allowance::of(call));
    let arrays = matches(&mut call.db, call.args[1], &path, &mut allowance)?;
    let arrays = arrays.ok_or_else(|| no_path(path.original))?;
    let wanted = Node::from_text(wanted.text());
    let search = |array: Json| {
        let len = (array.kind() == Type::Array).then(|| array.len())?;
        let end = if stop == 0 {
            len
        } else {
            clamp(stop, len, len)
        };
        let mut candidates =
            array
                .values()
                .enumerate()
                .take(end)
                .skip(clamp(start, len, len.saturating_sub(1)));
        let found = candidates.find(|(_, value)| value.equals(wanted.view(), |a, b| a == b));
        Some(found.map_or(-1, |(index, _)| index as i64))
    };
    if !path.is_legacy() {
        let indexes: Few<_> = arrays.into_iter().map(search).collect();
        return Ok(reply_each(call.reply, indexes, Reply::integer));
    }
    let first = *arrays.first().ok_or_else(|| no_path(&path.text))?;
    Ok(call
        .reply
        .integer(search(first).ok_or_else(|| expected("array", first))?))
}
