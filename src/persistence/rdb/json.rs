//! A JSON document in RedisJSON's fields. Each version is turned into text, which is then checked.
//!
//! | Version | Holds | Written by |
//! |---|---|---|
//! | 0 | A field for each value | RedisJSON 1 |
//! | 2, 3 | The text | RedisJSON 2, Redis up to 8.6, and Aeon |
//! | 4 | CBOR | Redis since 8.8, which reads the others too |

use std::io;

use super::cbor;
use super::encode::Encoder;
use super::error::{Cause, Decoded, ensure};
use super::module::{FieldReader, FieldWriter};
use crate::persistence::Part;
use crate::value::json::{Document, Number, Parsed, Source, push_quoted};

pub const NAME: &str = "ReJSON-RL";
const TEXT_VERSION: u64 = 3;
pub const NEWEST_VERSION: u64 = 4;

const INVALID: Cause = Cause::Corrupt("invalid JSON document");

pub fn read(from: &mut FieldReader, version: u64) -> Decoded<Document> {
    let mut text = Vec::new();
    let parse = |text: &[u8]| Parsed::new(text, Source::Replayed).map_err(|_| INVALID);
    let value = match version {
        0 => read_tree(from, &mut text, 0).and_then(|()| parse(&text))?,
        2 | TEXT_VERSION => parse(from.string()?)?,
        NEWEST_VERSION => cbor::to_json(from.string()?, &mut text)
            .ok_or(INVALID)
            .and_then(|()| parse(&text))?,
        _ => return Err(INVALID),
    };
    // The names of a search index and of its key.
    if version == 2 && from.unsigned()? > 0 {
        from.string()?;
        from.string()?;
    }
    Ok(Document::from(&value))
}

fn read_tree(from: &mut FieldReader, text: &mut Vec<u8>, depth: usize) -> Decoded<()> {
    const NULL: u64 = 0x01;
    const STRING: u64 = 0x02;
    const FLOAT: u64 = 0x04;
    const INTEGER: u64 = 0x08;
    const BOOLEAN: u64 = 0x10;
    const OBJECT: u64 = 0x20;
    const ARRAY: u64 = 0x40;
    const MEMBER: u64 = 0x80;
    ensure(
        depth <= Source::Replayed.max_depth(),
        "a JSON document is nested too deep",
    )?;
    match from.unsigned()? {
        NULL => text.extend(b"null"),
        BOOLEAN if from.string()?.starts_with(b"1") => text.extend(b"true"),
        BOOLEAN => text.extend(b"false"),
        STRING => push_quoted(text, from.string()?),
        INTEGER => Number::Integer(from.signed()?).with_text(|number| text.extend(number)),
        FLOAT => Number::finite(from.double()?)
            .ok_or(INVALID)?
            .with_text(|number| text.extend(number)),
        kind @ (OBJECT | ARRAY) => {
            let [opening, closing] = *if kind == OBJECT { b"{}" } else { b"[]" };
            text.push(opening);
            for position in 0..from.unsigned()? {
                text.extend((position > 0).then_some(b','));
                if kind == OBJECT {
                    ensure(from.unsigned()? == MEMBER, "a JSON object lacks a name")?;
                    push_quoted(text, from.string()?);
                    text.push(b':');
                }
                read_tree(from, text, depth + 1)?;
            }
            text.push(closing);
        }
        _ => return Err(INVALID),
    }
    Ok(())
}

/// Returns whether that was the last part.
pub fn write(to: &mut Encoder, document: &Document, part: &mut Part) -> io::Result<bool> {
    /// A longer text is not put together in memory, and so is not compressed.
    const MAX_JOINED_BYTES: usize = 1 << 20;
    let root = document.root();
    if let Some(len) = part.measure(root) {
        let mut fields = FieldWriter::begin(to, NAME, TEXT_VERSION);
        if len <= MAX_JOINED_BYTES.min(part.bytes()) {
            fields.string().string(&root.to_text())?;
            return fields.end().map(|()| true);
        }
        fields.string().count(len);
    }
    if !part.text(root, |piece| to.raw(piece))? {
        return Ok(false);
    }
    FieldWriter::resume(to).end().map(|()| true)
}
