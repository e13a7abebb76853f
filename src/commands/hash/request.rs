//! The arguments of the commands about fields' deadlines, whose options may stand before or after the fields.
//!
//! Valkey lets through some forms that Redis refuses, and sends them on as they came. A replayed command may
//! therefore have several conditions, a repeated option, or a deadline beyond the latest, which it then gets.

use crate::commands::expire::{Conditions, TimeForm};
use crate::commands::prelude::*;
use crate::error::DataError;
use crate::value::{Hash, Lifetime};

const FIELDS_MISSING: DataError = DataError::Missing("FIELDS argument");

/// Zero becomes one, which has passed just as surely and cannot be taken for no deadline.
fn parse_deadline(call: &Call, form: TimeForm, arg: &[u8]) -> Result<UnixMs, Error> {
    let amount = arg.at_least(0, DataError::NegativeExpireTime)? as i64;
    let deadline = form
        .deadline(amount, call.now())
        .filter(|deadline| *deadline <= Hash::MAX_DEADLINE || call.is_replayed());
    Ok(deadline
        .ok_or(Error::ExpireTime(call.command.name))?
        .clamp(UnixMs(1), Hash::MAX_DEADLINE))
}

/// Reads `FIELDS count name...`, for the commands that have no options.
pub fn only_fields(args: Args<'_>) -> Result<Args<'_>, Error> {
    match args {
        [keyword, count, names @ ..] if keyword.is("fields") => {
            match count.positive(DataError::FieldCount)? == names.len() {
                true => Ok(names),
                false => Err(DataError::FieldCountMismatch.into()),
            }
        }
        _ => Err(DataError::FieldsMissing.into()),
    }
}

/// Reads what follows FIELDS: a count, and `width` arguments for each field.
fn counted_fields<'a>(
    options: &mut Options<'a>,
    width: usize,
    bad_count: DataError,
) -> Result<Args<'a>, Error> {
    let count = options
        .value()?
        .integer_in(1..=i32::MAX.into())
        .or(Err(bad_count))?;
    Ok(options
        .values(count as usize * width)
        .or(Err(DataError::TooFewFields))?)
}

/// The arguments of HEXPIRE and its like.
pub struct ExpireRequest<'a> {
    pub deadline: UnixMs,
    pub conditions: Conditions,
    /// One of the conditions, as it was written.
    pub condition: Option<&'a [u8]>,
    pub names: Args<'a>,
}

impl<'a> ExpireRequest<'a> {
    pub fn parse(call: &Call<'a>, form: TimeForm) -> Result<Self, Error> {
        let deadline = parse_deadline(call, form, call.args[2])?;
        let (mut conditions, mut condition, mut names) = (Conditions::default(), None, None);
        let mut options = Options::new(&call.args[3..]);
        while let Some(option) = options.keyword() {
            match (&*option, options.rest()) {
                ("fields", _) if names.is_some() => return Err(DataError::FieldsRepeated.into()),
                ("fields", [] | [_]) => return Err(DataError::FieldsCutShort.into()),
                ("fields", _) => {
                    names = Some(counted_fields(
                        &mut options,
                        1,
                        DataError::ExpireFieldCount,
                    )?)
                }
                _ if conditions.add(options.as_written()) => condition = Some(options.as_written()),
                _ => return Err(DataError::UnknownArgument(echo(options.as_written())).into()),
            }
        }
        let names = names.ok_or(FIELDS_MISSING)?;
        if conditions.count() > 1 && !call.is_replayed() {
            return Err(DataError::SeveralConditions.into());
        }
        Ok(Self {
            deadline,
            conditions,
            condition,
            names,
        })
    }
}

/// The arguments of HGETEX and HSETEX.
#[derive(Default)]
pub struct AccessRequest<'a> {
    /// PERSIST gives `Unlimited`, and KEEPTTL `Unchanged`.
    pub lifetime: Option<Lifetime>,
    pub key_must_exist: Option<bool>,
    /// Whether every field must exist already, or none may.
    pub fields_must_exist: Option<bool>,
    /// The names, each with its value for HSETEX.
    pub fields: Args<'a>,
}

impl<'a> AccessRequest<'a> {
    pub fn parse(call: &Call<'a>, sets: bool) -> Result<Self, Error> {
        let (mut how, mut options) = (Self::default(), Options::new(&call.args[2..]));
        let (untimed, timings) = match sets {
            true => ("keepttl", "EX, PX, EXAT, PXAT or KEEPTTL"),
            false => ("persist", "EX, PX, EXAT, PXAT or PERSIST"),
        };
        let only_one = |is_taken: bool, of| match is_taken && !call.is_replayed() {
            true => Err(DataError::OnlyOneOf(of)),
            false => Ok(()),
        };
        while let Some(option) = options.keyword() {
            match (&*option, TimeForm::named(&option)) {
                ("fields", _) if !how.fields.is_empty() => {
                    return Err(DataError::FieldsRepeated.into());
                }
                ("fields", _) if options.rest().is_empty() => return Err(call.arity_error()),
                ("fields", _) => {
                    how.fields = counted_fields(
                        &mut options,
                        1 + usize::from(sets),
                        DataError::SetFieldCount,
                    )?
                }
                (name @ ("fnx" | "fxx"), _) if sets => only_one(
                    how.fields_must_exist.replace(name == "fxx").is_some(),
                    "FXX or FNX",
                )?,
                (name @ ("nx" | "xx"), _) if sets => only_one(
                    how.key_must_exist.replace(name == "xx").is_some(),
                    "XX or NX",
                )?,
                (name, None) if name != untimed => {
                    return Err(DataError::UnknownArgument(echo(options.as_written())).into());
                }
                (_, form) => {
                    only_one(how.lifetime.is_some(), timings)?;
                    how.lifetime = Some(match form {
                        Some(form) => {
                            let time =
                                options.value().or(Err(DataError::Missing("expire time")))?;
                            Lifetime::Until(parse_deadline(call, form, time)?)
                        }
                        None if sets => Lifetime::Unchanged,
                        None => Lifetime::Unlimited,
                    });
                }
            }
        }
        if how.fields.is_empty() {
            return Err(FIELDS_MISSING.into());
        }
        Ok(how)
    }
}
