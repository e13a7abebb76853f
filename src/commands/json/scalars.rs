//! Changing numbers, booleans and strings.

use super::get::write_number;
use super::target::{self, Allowance, Change, Matches, reply_each, utf8};
use crate::commands::prelude::*;
use crate::error::JsonError;
use crate::text::parse_i64;
use crate::value::json::path::Path;
use crate::value::json::{Node, Number, Operator, Type};

#[inline]
pub fn calculate(call: &mut Call, operator: Operator) -> Outcome {
    let (path, operand) = (Path::new(call.args[2])?, utf8(call.args[3])?);
    let apply = if call.is_replayed() {
        Number::apply_wrapping
    } else {
        Number::apply
    };
    let check = |matches: &Matches, _: &Allowance| {
        let operand = match parse_i64(operand) {
            Some(integer) => Number::Integer(integer),
            None => (target::operand(operand)?.view().number()).ok_or(JsonError::BadNumber)?,
        };
        for repeats in matches.targets.by_place() {
            let (_, (_, value)) = repeats[0];
            let start = value.number().ok_or(JsonError::NotNumber)?;
            repeats
                .iter()
                .try_fold(start, |number, _| apply(number, operator, operand))?;
        }
        Ok(operand)
    };
    let change = Change::new(&path, Type::Number, call.command.name);
    let results = change.run(call, check, |node, &operand| {
        let result = apply(node.view().number()?, operator, operand).ok()?;
        *node = result.with_text(Node::from_text);
        Some(result)
    })?;
    if call.reply.is_resp3() {
        return Ok(reply_each(call.reply, results, write_number));
    }
    if path.is_legacy() {
        let write = |reply: &mut Reply, result: Option<Number>| {
            result.map_or(Replied, |number| number.with_text(|text| reply.bulk(text)))
        };
        return change.reply(call.reply, results, write);
    }
    let mut list = Vec::with_capacity(32);
    for (position, result) in results.into_iter().enumerate() {
        list.push(if position == 0 { b'[' } else { b',' });
        match result.flatten() {
            Some(number) => number.with_text(|text| list.extend_from_slice(text)),
            None => list.extend(b"null"),
        }
    }
    list.extend_from_slice(if list.is_empty() { b"[]" } else { b"]" });
    Ok(call.reply.bulk(list))
}

pub fn toggle(call: &mut Call) -> Outcome {
    let path = Path::new(call.args[2])?;
    let change = Change::new(&path, Type::Boolean, "json.toggle");
    let word = |value| if value { "true" } else { "false" };
    let results = change.run(
        call,
        |_, _| Ok(()),
        |node, ()| {
            let value = node.view().boolean() == Some(false);
            *node = Node::from_text(word(value).as_bytes());
            value
        },
    )?;
    change.reply(call.reply, results, |reply, value| match path.is_legacy() {
        true => reply.bulk(word(value)),
        false => reply.flag(value),
    })
}

pub fn append(call: &mut Call) -> Outcome {
    let (path, suffix) = match call.args[2..] {
        [path, suffix, ..] => (Path::new(path)?, utf8(suffix)?),
        _ => (Path::LEGACY_ROOT, utf8(call.args[2])?),
    };
    let check = |matches: &Matches, allowance: &Allowance| {
        let value = target::operand(suffix)?;
        let spelling = value
            .view()
            .spelling()
            .ok_or_else(|| JsonError::Expected("string", echo(suffix)))?;
        allowance.admit_bytes(spelling.len().saturating_mul(matches.targets.len()))?;
        for repeats in matches.targets.by_place() {
            let (_, (_, string)) = repeats[0];
            allowance.admit_bytes(string.text_len() + repeats.len() * spelling.len())?;
        }
        Ok(spelling.to_vec())
    };
    let change = Change::new(&path, Type::String, "json.strappend");
    let lengths = change.run(call, check, |node, spelling| {
        node.append(spelling);
        node.view().len()
    })?;
    change.reply(call.reply, lengths, Reply::integer)
}
