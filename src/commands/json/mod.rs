//! JSON documents, with the commands and replies of RedisJSON.
//!
//! Given a JSONPath, a command answers with a list that has an entry for each match. Given a legacy
//! path, it answers for one match, and with an error if there is none.

mod arrays;
mod get;
mod inspect;
mod scalars;
mod set;
mod target;

use super::prelude::*;
use crate::value::json::Operator;

const GROWS: &[Flag] = &[Write, DenyOom];

const fn reads(usage: &'static str, arity: isize, handler: Handler) -> Command {
    command(usage, arity, handler).flags(&[ReadOnly]).keys(READ)
}

const fn changes(usage: &'static str, arity: isize, handler: Handler) -> Command {
    command(usage, arity, handler)
        .flags(&[Write])
        .keys(READ_AND_UPDATED)
}

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "json", category: Some(Category::Json), commands: &[
    changes("json.set key path value [NX | XX] [FPHA <FP16 | BF16 | FP32 | FP64>]", -4, set::set).flags(GROWS)
        .about("Sets the values at a path, or adds a member to an object."),
    changes("json.mset key path value [key path value ...]", -4, set::set_many).flags(GROWS)
        .keys(&[key(1, &[Rw, Access, Update]).range(-1, 3, 0)])
        .about("Sets values in several documents."),
    changes("json.merge key path value", -4, set::merge).flags(GROWS)
        .about("Applies a merge patch to the values at a path."),
    changes("json.del key [path]", -2, set::delete).about("Removes the values at a path."),
    changes("json.forget key [path]", -2, set::delete).about("Another name for JSON.DEL."),
    changes("json.clear key [path]", -2, set::clear).about("Empties containers, and sets numbers to 0."),
    reads("json.get key [INDENT indent] [NEWLINE newline] [SPACE space] [path [path ...]]", -2, get::get)
        .about("Returns the values at paths, as JSON."),
    reads("json.mget key [key ...] path", -3, get::get_many).keys(&[key(1, &[Ro, Access]).range(-2, 1, 0)])
        .about("Returns the values at a path in several documents."),
    reads("json.resp key [path]", -2, get::as_resp).about("Returns the values at a path, as RESP."),
    reads("json.type key [path]", -2, inspect::type_of).about("Returns the types of the values at a path."),
    reads("json.objkeys key [path]", -2, inspect::names).about("Returns the names in objects."),
    reads("json.objlen key [path]", -2, inspect::object_len).about("Counts the members of objects."),
    reads("json.strlen key [path]", -2, inspect::string_len).about("Returns the lengths of strings, in bytes."),
    reads("json.arrlen key [path]", -2, inspect::array_len).about("Returns the lengths of arrays."),
    reads("json.debug <MEMORY key [path] | HELP>", -2, inspect::debug)
        .keys(&[key(2, &[Ro, Access])]).find_keys(inspect::debugged_key)
        .about("Estimates the bytes that the values at a path take."),
    changes("json.numincrby key path value", -4, |call| scalars::calculate(call, Operator::Add))
        .about("Adds to numbers."),
    changes("json.nummultby key path value", -4, |call| scalars::calculate(call, Operator::Multiply))
        .about("Multiplies numbers."),
    changes("json.numpowby key path value", -4, |call| scalars::calculate(call, Operator::Power))
        .about("Raises numbers to a power."),
    changes("json.toggle key path", -3, scalars::toggle).flags(GROWS).about("Inverts booleans."),
    changes("json.strappend key [path] value", -3, scalars::append).flags(GROWS).about("Appends to strings."),
    changes("json.arrappend key path value [value ...]", -4, arrays::append).flags(GROWS)
        .about("Adds values at the end of arrays."),
    changes("json.arrinsert key path index value [value ...]", -5, arrays::insert).flags(GROWS)
        .about("Adds values to arrays, before an index."),
    changes("json.arrpop key [path [index]]", -2, arrays::pop).about("Removes and returns an element of arrays."),
    changes("json.arrtrim key path start stop", -5, arrays::trim).about("Keeps only a range of arrays."),
    reads("json.arrindex key path value [start [stop]]", -4, arrays::index_of)
        .about("Returns the first index of a value in arrays."),
]};
