//! The string functions that match patterns, and `rep`.

use super::pattern::Matcher;
use crate::scripting::lua::{Builder, Lua, MAX_HEAP_BYTES, Type, until_nul, upvalue};

pub fn fill(lua: Lua) {
    lua.set_natives(&[
        ("find", find),
        ("gfind", gmatch),
        ("gmatch", gmatch),
        ("gsub", gsub),
        ("match", first_match),
        ("rep", rep),
    ]);
}

extern "C-unwind" fn rep(lua: Lua) -> i32 {
    let (piece, times) = (lua.check_string(1), lua.check_integer(2).max(0) as usize);
    let len = piece.len().saturating_mul(times);
    let mut fits = len <= MAX_HEAP_BYTES / 2;
    lua.write_with(|mut text| {
        text.clear();
        fits = fits && text.try_reserve_exact(len).is_ok();
        if fits && len > 0 {
            text.extend_from_slice(piece);
            while text.len() < len {
                text.extend_from_within(..text.len().min(len - text.len()));
            }
        }
        text
    });
    if !fits {
        lua.out_of_memory();
    }
    lua.push_string(lua.written());
    1
}

/// The offset that the third argument names.
fn start_offset(lua: Lua, len: usize) -> usize {
    let position = lua.optional_integer(3, 1);
    let offset = if position < 0 {
        position + len as i64
    } else {
        position - 1
    };
    offset.clamp(0, len as i64) as usize
}

/// A matcher for the first two arguments, and whether the pattern starts with `^`.
fn matcher<'s>(lua: Lua) -> (Matcher<'s>, bool) {
    let (text, pattern) = (lua.check_string(1), lua.check_c_string(2));
    let unanchored = pattern.strip_prefix(b"^");
    (
        Matcher::new(lua, text, unanchored.unwrap_or(pattern)),
        unanchored.is_some(),
    )
}

/// The start and the end of the first match from `from` on.
fn search(lua: Lua, matcher: &mut Matcher, from: usize, anchored: bool) -> Option<(usize, usize)> {
    let last = if anchored { from } else { matcher.text.len() };
    (from..=last).find_map(|start| {
        lua.tick(1);
        Some((start, matcher.match_at(start)?))
    })
}

extern "C-unwind" fn find(lua: Lua) -> i32 {
    let (mut matcher, anchored) = matcher(lua);
    let (text, needle) = (matcher.text, lua.check_string(2));
    let from = start_offset(lua, text.len());
    let is_plain = lua.is_true(4)
        || !until_nul(needle)
            .iter()
            .any(|byte| b"^$*+?.([%-".contains(byte));
    let found = if is_plain {
        memchr::memmem::find(&text[from..], needle).map(|at| (from + at, from + at + needle.len()))
    } else {
        search(lua, &mut matcher, from, anchored)
    };
    let Some((start, end)) = found else {
        lua.push_nil();
        return 1;
    };
    lua.push_number((start + 1) as f64);
    lua.push_number(end as f64);
    2 + matcher.push_captures(None)
}

extern "C-unwind" fn first_match(lua: Lua) -> i32 {
    let (mut matcher, anchored) = matcher(lua);
    let from = start_offset(lua, matcher.text.len());
    let Some((start, end)) = search(lua, &mut matcher, from, anchored) else {
        lua.push_nil();
        return 1;
    };
    matcher.push_captures(Some(&matcher.text[start..end]))
}

extern "C-unwind" fn gmatch(lua: Lua) -> i32 {
    extern "C-unwind" fn step(lua: Lua) -> i32 {
        let mut matcher = Matcher::new(
            lua,
            lua.check_string(upvalue(1)),
            lua.check_c_string(upvalue(2)),
        );
        let Some((start, end)) = search(lua, &mut matcher, lua.number(upvalue(3)) as usize, false)
        else {
            return 0;
        };
        lua.push_number(end.max(start + 1) as f64);
        lua.replace(upvalue(3));
        matcher.push_captures(Some(&matcher.text[start..end]))
    }
    lua.check_string(1);
    lua.check_string(2);
    lua.set_top(2);
    lua.push_number(0.0);
    lua.push_closure(step, 3);
    1
}

extern "C-unwind" fn gsub(lua: Lua) -> i32 {
    let (mut matcher, anchored) = matcher(lua);
    let text = matcher.text;
    let most = lua
        .optional_integer(4, text.len() as i64 + 1)
        .min(if anchored { 1 } else { i64::MAX });
    if !matches!(
        lua.type_of(3),
        Type::Number | Type::String | Type::Function | Type::Table
    ) {
        lua.bad_argument(3, "string/function/table expected");
    }
    let mut count = 0;
    lua.build_string(|result| {
        let (mut copied, mut from) = (0, 0);
        while count < most
            && let Some((start, end)) = search(lua, &mut matcher, from, anchored)
        {
            result.add(&text[copied..start]);
            add_replacement(lua, &matcher, &text[start..end], result);
            (copied, from, count) = (end, end.max(start + 1), count + 1);
        }
        result.add(&text[copied..]);
    });
    lua.push_number(count as f64);
    2
}

fn add_replacement(lua: Lua, matcher: &Matcher, whole: &[u8], result: &mut Builder) {
    match lua.type_of(3) {
        Type::Function => {
            lua.push_copy(3);
            lua.call(matcher.push_captures(Some(whole)), 1);
            if lua.is_native(3) {
                lua.poll();
            }
        }
        Type::Table => {
            matcher.push_capture(0, whole);
            lua.look_up(3);
        }
        _ => return add_template(lua, matcher, whole, result),
    }
    if !lua.is_true(-1) {
        lua.pop(1);
        result.add(whole);
    } else if lua.string(-1).is_some() {
        result.add_top();
    } else {
        lua.fail(format_args!(
            "invalid replacement value (a {})",
            lua.type_of(-1).name()
        ));
    }
}

fn add_template(lua: Lua, matcher: &Matcher, whole: &[u8], result: &mut Builder) {
    let mut template = lua.check_string(3);
    while let Some(escape) = memchr::memchr(b'%', template) {
        lua.tick(2);
        result.add(&template[..escape]);
        match template.get(escape + 1).copied().unwrap_or(0) {
            b'0' => result.add(whole),
            digit @ b'1'..=b'9' => {
                matcher.push_capture(usize::from(digit - b'1'), whole);
                result.add_top();
            }
            other => result.add(&[other]),
        }
        template = template.get(escape + 2..).unwrap_or_default();
    }
    result.add(template);
}
