//! The payloads of DUMP and FUNCTION DUMP: a piece of a snapshot, its version, and a CRC-64.

use std::io;

use crc_fast::CrcAlgorithm;

use super::decode::Decoder;
use super::encode::Encoder;
use super::error::Cause;
use super::format::{self, Dialect, opcode};
use super::module::skip_key_metadata;
use super::read_value::{Context, read_value};
use super::save::write_functions;
use super::write_value::{tag_of, version_of, write_value};
use crate::db::Content;
use crate::persistence::Input;
use crate::value::{Limits, Value};

const FOOTER_SIZE: usize = 2 + 8;

/// Redis's texts, without their `ERR`.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum RestoreError {
    #[error("DUMP payload version or checksum are wrong")]
    Footer,
    #[error("Bad data format")]
    Format,
    #[error("Bad data format: {0}")]
    Unsupported(String),
    #[error("given type is not a function")]
    NotAFunction,
}

impl From<Cause> for RestoreError {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Unsupported(_) => Self::Unsupported(cause.to_string()),
            _ => Self::Format,
        }
    }
}

pub fn dump(content: Content, compress: bool, dialect: Dialect) -> Vec<u8> {
    let tag = tag_of(&content, dialect);
    seal(version_of(tag), compress, |to| {
        to.byte(tag);
        write_value(to, &content, tag)
    })
}

/// The bytes that a value takes in a snapshot, for DEBUG OBJECT.
pub fn serialized_len(content: Content, compress: bool) -> usize {
    dump(content, compress, Dialect::Redis).len() - 1 - FOOTER_SIZE
}

pub fn dump_functions(sources: &[&[u8]], compress: bool) -> Vec<u8> {
    seal(format::LOWEST_WRITTEN, compress, |to| {
        write_functions(to, sources)
    })
}

fn seal(
    version: u16,
    compress: bool,
    write: impl FnOnce(&mut Encoder) -> io::Result<()>,
) -> Vec<u8> {
    let mut payload = Vec::new();
    let mut to = Encoder::new(&mut payload, compress);
    let written = write(&mut to);
    to.array(version.to_le_bytes());
    written
        .and(to.finish(true))
        .expect("writing to memory cannot fail");
    payload
}

pub fn restore(
    payload: &[u8],
    verify_checksum: bool,
    limits: &Limits,
) -> Result<Value, RestoreError> {
    let (body, context) = unseal(payload, verify_checksum)?;
    let mut from = Decoder::new(Input::new(body));
    let mut tag = from.byte()?;
    if tag == opcode::KEY_METADATA && context.dialect == Dialect::Redis {
        skip_key_metadata(&mut from)?.map_or(Ok(()), Err)?;
        tag = from.byte()?;
    }
    let value = read_value(&mut from, tag, &context, limits)?;
    if value.is_vacant() {
        Err(RestoreError::Format)
    } else {
        Ok(value)
    }
}

/// The source code of each library.
pub fn restore_functions(payload: &[u8]) -> Result<Vec<Vec<u8>>, RestoreError> {
    let (body, _) = unseal(payload, true)?;
    let mut from = Decoder::new(Input::new(body));
    let mut sources = Vec::new();
    while from.input.offset() < body.len() as u64 {
        if from.byte()? != opcode::FUNCTION {
            return Err(RestoreError::NotAFunction);
        }
        sources.push(from.string()?.to_vec());
    }
    Ok(sources)
}

fn unseal(payload: &[u8], verify_checksum: bool) -> Result<(&[u8], Context), RestoreError> {
    let (covered, checksum) = payload.split_last_chunk().ok_or(RestoreError::Footer)?;
    let (body, version) = covered.split_last_chunk().ok_or(RestoreError::Footer)?;
    // Zero stands for no checksum, as in the payloads that a primary makes of HIMPORT SET.
    let stored = u64::from_le_bytes(*checksum);
    if verify_checksum
        && stored != 0
        && crc_fast::checksum(CrcAlgorithm::Crc64Redis, covered) != stored
    {
        return Err(RestoreError::Footer);
    }
    let context = Context::of_version(u16::from_le_bytes(*version).max(1));
    Ok((body, context.or(Err(RestoreError::Footer))?))
}
