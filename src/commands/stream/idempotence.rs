//! The IDMP options of XADD, and the commands that manage what a stream remembers for them.

use std::ops::RangeInclusive;

use super::ids;
use crate::commands::prelude::*;
use crate::error::StreamError;
use crate::value::Stream;
use crate::value::stream::Window;

/// Who sends an XADD, and their ID for the message unless that is to come from its fields.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    pub producer: &'a [u8],
    pub message: Option<&'a [u8]>,
}

impl<'a> Sender<'a> {
    /// Reads what follows IDMP, or IDMPAUTO.
    #[inline]
    pub fn parse(options: &mut Options<'a>, is_automatic: bool) -> Result<Self, Error> {
        let option = if is_automatic { "IDMPAUTO" } else { "IDMP" };
        let mut next = |name| match options.value()? {
            b"" => Err(Error::from(StreamError::EmptyIdempotentOption(
                option, name,
            ))),
            id => Ok(id),
        };
        Ok(Self {
            producer: next("producer")?,
            message: (!is_automatic).then(|| next("idempotent")).transpose()?,
        })
    }
}

pub fn xidmprecord(call: &mut Call) -> Outcome {
    let (producer, message, id) = (call.args[2], call.args[3], ids::exact(call.args[4])?);
    if producer.is_empty() || message.is_empty() {
        let name = if producer.is_empty() {
            "producer"
        } else {
            "idempotent"
        };
        return Err(StreamError::EmptyRecord(name).into());
    }
    let (now, is_replayed) = (call.now(), call.is_replayed());
    let mut stream = call
        .db
        .write::<Stream>(call.args[1])?
        .ok_or(Error::NoSuchKey)?;
    stream.get(id).ok_or(StreamError::NoEntry)?;
    stream.try_with(|stream| {
        match stream.idempotence_mut().recall(producer, message, now) {
            Some(known) if known == id => return Ok((call.reply.ok(), Did::Nothing)),
            Some(_) if !is_replayed => return Err(StreamError::RecordExists.into()),
            _ => stream.idempotence_mut().record(producer, message, id),
        }
        Ok((call.reply.ok(), Did::Bookkeeping(1)))
    })
}

/// Reads the value of an option into `setting`, which must not have one yet.
fn read_setting(
    setting: &mut Option<u64>,
    value: &[u8],
    (name, range, unit): (&'static str, RangeInclusive<u64>, &'static str),
) -> Result<(), Error> {
    if setting.is_some() {
        return Err(StreamError::Repeated(name).into());
    }
    let value = u64::try_from(value.integer()?)
        .ok()
        .filter(|value| range.contains(value));
    *setting = Some(value.ok_or(StreamError::Between(
        name,
        *range.start(),
        *range.end(),
        unit,
    ))?);
    Ok(())
}

pub fn xcfgset(call: &mut Call) -> Outcome {
    let mut stream = call
        .db
        .write::<Stream>(call.args[1])?
        .ok_or(Error::NoSuchKey)?;
    let (mut seconds, mut size, mut options) = (None, None, Options::new(&call.args[2..]));
    while let Some(option) = options.keyword() {
        let (setting, rules) = match &*option {
            "idmp-duration" => (&mut seconds, ("IDMP-DURATION", Window::SECONDS, "seconds")),
            "idmp-maxsize" => (&mut size, ("IDMP-MAXSIZE", Window::SIZES, "entries")),
            _ => return Err(Error::Syntax),
        };
        read_setting(setting, options.value()?, rules)?;
    }
    seconds.or(size).ok_or(StreamError::NoParameter)?;
    let old = stream.window();
    let window = Window {
        seconds: seconds.unwrap_or(old.seconds),
        size: size.unwrap_or(old.size),
    };
    stream.with(|stream| ((), Did::Bookkeeping(stream.set_window(window).into())));
    Ok(call.reply.ok())
}
