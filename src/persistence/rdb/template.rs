//! Hashes that Redis stores as a shared list of field names and their own values. They load as
//! ordinary hashes.

use std::collections::HashMap;

use super::decode::Decoder;
use super::error::{Cause, Decoded, ensure};
use super::format::tag;
use super::read_value::{add_field, listpack};
use crate::value::{Hash, Lifetime, Limits};

const MISFIT: &str = "a hash has more or fewer values than its template has fields";

type Names = Vec<Vec<u8>>;

/// The templates that a file has defined so far, by ID.
#[derive(Default)]
pub struct Templates(HashMap<u64, Names>);

impl Templates {
    pub fn read_definition(&mut self, from: &mut Decoder) -> Decoded<()> {
        let id = from.length()?;
        let is_new = self.0.insert(id, counted_names(from)?).is_none();
        ensure(is_new, "a hash template is repeated")
    }

    pub fn read_hash(&self, from: &mut Decoder, tag: u8, limits: &Limits) -> Decoded<Hash> {
        let inline = match tag {
            tag::TEMPLATE_AND_LISTPACK | tag::TEMPLATE_AND_VALUES => Some(inline_names(from)?),
            _ => None,
        };
        let mut hash = Hash::default();
        let mut add = |name: &[u8], value: &[u8]| {
            add_field(&mut hash, name, value, Lifetime::Unlimited, limits)
        };
        if let tag::TEMPLATE_AND_VALUES | tag::TEMPLATE_ID_AND_VALUES = tag {
            let names = match &inline {
                Some(names) => names,
                None => self.names(Some(from.length()?))?,
            };
            for name in names {
                add(name, from.string()?)?;
            }
        } else {
            // The first element is an ID, even where the names came with the values.
            let pack = listpack(from)?;
            let mut values = pack.iter().map(|element| element.text());
            let id = values
                .next()
                .and_then(|id| str::from_utf8(&id).ok()?.parse().ok());
            let names = inline.as_ref().map_or_else(|| self.names(id), Ok)?;
            for name in names {
                add(name, &values.next().ok_or(Cause::Corrupt(MISFIT))?)?;
            }
            ensure(values.next().is_none(), MISFIT)?;
        }
        Ok(hash)
    }

    fn names(&self, id: Option<u64>) -> Decoded<&Names> {
        let names = id.and_then(|id| self.0.get(&id));
        names.ok_or(Cause::Corrupt("a hash names a template that is not there"))
    }
}

fn counted_names(from: &mut Decoder) -> Decoded<Names> {
    (0..from.length()?)
        .map(|_| Ok(from.string()?.to_vec()))
        .collect()
}

fn inline_names(from: &mut Decoder) -> Decoded<Names> {
    const IN_LISTPACK: u64 = 0;
    const COUNTED: u64 = 1;
    match from.length()? {
        IN_LISTPACK => Ok(listpack(from)?
            .iter()
            .map(|name| name.text().to_vec())
            .collect()),
        COUNTED => counted_names(from),
        _ => Err(Cause::Corrupt("unknown form of hash template")),
    }
}
