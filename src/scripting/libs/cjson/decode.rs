//! JSON as Lua values.

use super::{MAX_DEPTH, Setting, check_one_argument};
use crate::scripting::lua::{Fault, Lua, Result};
use crate::scripting::sandbox::mark_as_json_array;

pub fn decode(lua: Lua) -> Result<i32> {
    check_one_argument(lua)?;
    let text = lua.check_string(1)?;
    if matches!(text, [0, _, ..] | [_, 0, ..]) {
        return Err(lua.error("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder {
        lua,
        text,
        at: 0,
        token_at: 0,
        max_depth: Setting::DecodeMaxDepth.get(lua).min(MAX_DEPTH),
        takes_invalid_numbers: Setting::DecodeInvalidNumbers.get(lua) != 0,
        marks_arrays: Setting::MarkArrays.get(lua) != 0,
    };
    let first = decoder.token()?;
    decoder.value(first, 0)?;
    decoder.expect(Token::End, "the end")?;
    Ok(1)
}

/// Reading a string, a number, a boolean or null also pushes it.
#[derive(Clone, Copy, PartialEq)]
enum Token {
    Mark(u8),
    String,
    /// With its name in messages.
    Scalar(&'static str),
    End,
    Invalid(&'static str),
}

impl Token {
    fn name(self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String => "T_STRING",
            Self::End => "T_END",
            Self::Scalar(name) | Self::Invalid(name) => name,
        }
    }
}

struct Decoder<'t> {
    lua: Lua<'t>,
    text: &'t [u8],
    at: usize,
    token_at: usize,
    max_depth: i32,
    takes_invalid_numbers: bool,
    marks_arrays: bool,
}

impl Decoder<'_> {
    fn unexpected(&self, found: Token, expected: &str) -> Fault {
        let at = if matches!(found, Token::Invalid(_)) {
            self.at
        } else {
            self.token_at
        };
        self.lua.error(format_args!(
            "Expected {expected} but found {} at character {}",
            found.name(),
            at + 1
        ))
    }

    fn expect(&mut self, wanted: Token, name: &str) -> Result {
        let token = self.token()?;
        if token != wanted {
            return Err(self.unexpected(token, name));
        }
        Ok(())
    }

    fn value(&mut self, token: Token, depth: i32) -> Result {
        match token {
            Token::String | Token::Scalar(_) => {}
            Token::Mark(open @ (b'{' | b'[')) => self.container(open == b'{', depth + 1)?,
            _ => return Err(self.unexpected(token, "value")),
        }
        Ok(())
    }

    fn container(&mut self, is_object: bool, depth: i32) -> Result {
        let lua = self.lua;
        if depth > self.max_depth || !lua.reserve(6) {
            return Err(lua.error(format_args!(
                "Found too many nested data structures ({depth}) at character {}",
                self.at
            )));
        }
        let (close, expected) = if is_object {
            (b'}', "comma or object end")
        } else {
            (b']', "comma or array end")
        };
        lua.push_table(0, 0);
        if self.marks_arrays && !is_object {
            mark_as_json_array(lua);
        }
        let mut token = self.token()?;
        if token == Token::Mark(close) {
            return Ok(());
        }
        for position in 1.. {
            if is_object {
                if token != Token::String {
                    return Err(self.unexpected(token, "object key string"));
                }
                self.expect(Token::Mark(b':'), "colon")?;
                token = self.token()?;
            }
            self.value(token, depth)?;
            if is_object {
                lua.set(-3)?
            } else {
                lua.set_item(-2, position)
            }
            match self.token()? {
                Token::Mark(b',') => token = self.token()?,
                Token::Mark(mark) if mark == close => return Ok(()),
                other => return Err(self.unexpected(other, expected)),
            }
        }
        Ok(())
    }

    fn token(&mut self) -> Result<Token> {
        let lua = self.lua;
        lua.tick(2)?;
        self.at += self.text[self.at..]
            .iter()
            .take_while(|byte| b" \t\r\n".contains(byte))
            .count();
        self.token_at = self.at;
        let rest = &self.text[self.at..];
        let (token, len) = match rest {
            [] | [0, ..] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Mark(*mark), 1),
            [b'"', ..] => return self.string(),
            _ if rest.starts_with(b"true") || rest.starts_with(b"false") => {
                let is_true = rest[0] == b't';
                lua.push_bool(is_true);
                (Token::Scalar("T_BOOLEAN"), 5 - usize::from(is_true))
            }
            _ if rest.starts_with(b"null") => {
                lua.push_null();
                (Token::Scalar("T_NULL"), 4)
            }
            [b'-' | b'0'..=b'9', ..] if self.takes_invalid_numbers || !is_beyond_json(rest) => {
                self.number()
            }
            [b'-' | b'0'..=b'9', ..] => (Token::Invalid("invalid number"), 0),
            _ if self.takes_invalid_numbers && is_beyond_json(rest) => self.number(),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.at += len;
        Ok(token)
    }

    fn number(&self) -> (Token, usize) {
        let text = self.lua.string(1);
        let (number, len) = text.map_or((0.0, 0), |text| text.number_at(self.at));
        self.lua.push_number(number);
        (
            if len == 0 {
                Token::Invalid("invalid number")
            } else {
                Token::Scalar("T_NUMBER")
            },
            len,
        )
    }

    fn string(&mut self) -> Result<Token> {
        let lua = self.lua;
        lua.start_writing();
        self.at += 1;
        loop {
            let rest = &self.text[self.at..];
            let plain = memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len());
            lua.write(&rest[..plain])?;
            self.at += plain;
            self.at += match &rest[plain..] {
                [b'"', ..] => break,
                escape @ [b'\\', b'u', ..] => {
                    let Some((character, len)) = unicode_escape(escape) else {
                        return Ok(Token::Invalid("invalid unicode escape code"));
                    };
                    lua.write(character.encode_utf8(&mut [0; 4]).as_bytes())?;
                    len
                }
                [b'\\', after @ ..] => {
                    let known = b"\"\\/btnfr"
                        .iter()
                        .position(|letter| after.first() == Some(letter));
                    let Some(known) = known else {
                        return Ok(Token::Invalid("invalid escape code"));
                    };
                    lua.write(&[b"\"\\/\x08\t\n\x0c\r"[known]])?;
                    2
                }
                _ => return Ok(Token::Invalid("unexpected end of string")),
            };
        }
        self.at += 1;
        lua.push_written();
        Ok(Token::String)
    }
}

/// Whether the text starts with a number that `strtod` reads and JSON does not allow.
fn is_beyond_json(text: &[u8]) -> bool {
    match text.strip_prefix(b"-").unwrap_or(text) {
        [b'0', b'x' | b'X' | b'0'..=b'9', ..] => true,
        [a, b, c, ..]
            if matches!(
                &[*a, *b, *c].map(|letter| letter.to_ascii_lowercase()),
                b"inf" | b"nan"
            ) =>
        {
            true
        }
        _ => text.starts_with(b"+"),
    }
}

/// Reads `\uXXXX`, or a surrogate pair of them. Also gives the length.
fn unicode_escape(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, &digit| {
            Some(unit << 4 | char::from(digit).to_digit(16)? as u16)
        })
    };
    let character = char::decode_utf16([Some(unit(0)?), unit(6)].into_iter().flatten())
        .next()?
        .ok()?;
    Some((character, 6 * character.len_utf16()))
}
