//! The string functions that match patterns, and `rep`.

use super::pattern::Matcher;
use crate::scripting::lua::{Lua, Result, Type, until_nul, upvalue};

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

fn rep(lua: Lua) -> Result<i32> {
    let (piece, times) = (lua.check_string(1)?, lua.check_integer(2)?.max(0) as usize);
    let len = piece.len().saturating_mul(times);
    lua.start_writing();
    lua.write_with(len, |text| {
        let start = text.len();
        text.extend_from_slice(&piece[..piece.len().min(len)]);
        while text.len() - start < len {
            let written = text.len() - start;
            text.extend_from_within(start..start + written.min(len - written));
        }
    })?;
    lua.push_written();
    Ok(1)
}

/// The offset that the third argument names.
fn start_offset(lua: Lua, len: usize) -> Result<usize> {
    let position = lua.optional_integer(3, 1)?;
    let offset = if position < 0 {
        position + len as i64
    } else {
        position - 1
    };
    Ok(offset.clamp(0, len as i64) as usize)
}

/// A matcher for the first two arguments, and whether the pattern starts with `^`.
fn matcher(lua: Lua<'_>) -> Result<(Matcher<'_>, bool)> {
    let (text, pattern) = (lua.check_string(1)?, lua.check_c_string(2)?);
    let unanchored = pattern.strip_prefix(b"^");
    Ok((
        Matcher::new(lua, text, unanchored.unwrap_or(pattern)),
        unanchored.is_some(),
    ))
}

/// The start and the end of the first match from `from` on.
fn search(
    lua: Lua,
    matcher: &mut Matcher,
    from: usize,
    anchored: bool,
) -> Result<Option<(usize, usize)>> {
    let last = if anchored { from } else { matcher.text.len() };
    for start in from..=last {
        lua.tick(1)?;
        if let Some(end) = matcher.match_at(start)? {
            return Ok(Some((start, end)));
        }
    }
    Ok(None)
}

fn find(lua: Lua) -> Result<i32> {
    let (mut matcher, anchored) = matcher(lua)?;
    let (text, needle) = (matcher.text, lua.check_string(2)?);
    let from = start_offset(lua, text.len())?;
    let is_plain = lua.is_true(4)
        || !until_nul(needle)
            .iter()
            .any(|byte| b"^$*+?.([%-".contains(byte));
    let found = if is_plain {
        memchr::memmem::find(&text[from..], needle).map(|at| (from + at, from + at + needle.len()))
    } else {
        search(lua, &mut matcher, from, anchored)?
    };
    let Some((start, end)) = found else {
        lua.push_nil();
        return Ok(1);
    };
    lua.push_number((start + 1) as f64);
    lua.push_number(end as f64);
    Ok(2 + matcher.push_captures(None)?)
}

fn first_match(lua: Lua) -> Result<i32> {
    let (mut matcher, anchored) = matcher(lua)?;
    let from = start_offset(lua, matcher.text.len())?;
    let Some((start, end)) = search(lua, &mut matcher, from, anchored)? else {
        lua.push_nil();
        return Ok(1);
    };
    matcher.push_captures(Some(&matcher.text[start..end]))
}

fn gmatch(lua: Lua) -> Result<i32> {
    fn step(lua: Lua) -> Result<i32> {
        lua.push_copy(upvalue(1));
        lua.push_copy(upvalue(2));
        let mut matcher = Matcher::new(lua, lua.check_string(-2)?, lua.check_c_string(-1)?);
        let Some((start, end)) = search(lua, &mut matcher, lua.number(upvalue(3)) as usize, false)?
        else {
            return Ok(0);
        };
        lua.push_number(end.max(start + 1) as f64);
        lua.replace(upvalue(3));
        matcher.push_captures(Some(&matcher.text[start..end]))
    }
    lua.check_string(1)?;
    lua.check_string(2)?;
    lua.push_copy(1);
    lua.push_copy(2);
    lua.push_number(0.0);
    lua.push_closure(step, 3);
    Ok(1)
}

fn gsub(lua: Lua) -> Result<i32> {
    let (mut matcher, anchored) = matcher(lua)?;
    let text = matcher.text;
    let most = lua
        .optional_integer(4, text.len() as i64 + 1)?
        .min(if anchored { 1 } else { i64::MAX });
    if !matches!(
        lua.type_of(3),
        Type::Number | Type::String | Type::Function | Type::Table
    ) {
        return Err(lua.bad_argument(3, "string/function/table expected"));
    }
    let (mut copied, mut from, mut count) = (0, 0, 0);
    lua.start_writing();
    while count < most
        && let Some((start, end)) = search(lua, &mut matcher, from, anchored)?
    {
        lua.write(&text[copied..start])?;
        add_replacement(lua, &matcher, &text[start..end])?;
        (copied, from, count) = (end, end.max(start + 1), count + 1);
    }
    lua.write(&text[copied..])?;
    lua.push_written();
    lua.push_number(count as f64);
    Ok(2)
}

fn add_replacement(lua: Lua, matcher: &Matcher, whole: &[u8]) -> Result {
    match lua.type_of(3) {
        Type::Function => {
            lua.push_copy(3);
            lua.call(matcher.push_captures(Some(whole))?, 1)?;
            if lua.is_native(3) {
                lua.poll()?;
            }
        }
        Type::Table => {
            matcher.push_capture(0, whole)?;
            lua.look_up(3)?;
        }
        _ => return add_template(lua, matcher, whole),
    }
    if !lua.is_true(-1) {
        lua.pop(1);
        return lua.write(whole);
    }
    write_top(lua)
}

/// Pops the value.
fn write_top(lua: Lua) -> Result {
    match lua.string(-1) {
        Some(text) => lua.write(&text)?,
        None => {
            let found = lua.type_of(-1).name();
            return Err(lua.error(format_args!("invalid replacement value (a {found})")));
        }
    }
    lua.pop(1);
    Ok(())
}

fn add_template(lua: Lua, matcher: &Matcher, whole: &[u8]) -> Result {
    let mut template = lua.check_string(3)?;
    while let Some(escape) = memchr::memchr(b'%', template) {
        lua.tick(2)?;
        lua.write(&template[..escape])?;
        match template.get(escape + 1).copied().unwrap_or(0) {
            b'0' => lua.write(whole)?,
            digit @ b'1'..=b'9' => {
                matcher.push_capture(usize::from(digit - b'1'), whole)?;
                write_top(lua)?;
            }
            other => lua.write(&[other])?,
        }
        template = template.get(escape + 2..).unwrap_or_default();
    }
    lua.write(template)
}
