//! Checks a snapshot by decoding every value in it, one at a time.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::process::ExitCode;

use super::say;
use crate::config::Config;
use crate::db::AccessPolicy;
use crate::persistence::Input;
use crate::persistence::rdb::{LoadError, LoadOptions, Parser, Record};
use crate::sys::UnixMs;
use crate::value::Value;

/// `args` are those after the program's name.
pub fn check_rdb(args: Vec<OsString>) -> ExitCode {
    let path = match &args[..] {
        [flag] if flag == "-v" || flag == "--version" => {
            say!("aeon-check-rdb {}", env!("CARGO_PKG_VERSION"));
            return ExitCode::SUCCESS;
        }
        [path] if path != "-h" && path != "--help" => Path::new(path),
        _ => {
            say!("Usage: aeon-check-rdb <rdb-file-name>");
            return ExitCode::FAILURE;
        }
    };
    match File::open(path).map(|file| check(path, Input::new(file))) {
        Ok(Some(_)) => return ExitCode::SUCCESS,
        Ok(None) => {}
        Err(error) => say!("Cannot open file {}: {error}", path.display()),
    }
    ExitCode::FAILURE
}

#[derive(Default)]
struct Counts {
    keys: u64,
    with_deadline: u64,
    expired: u64,
    with_field_deadlines: u64,
}

/// Prints a report. If the snapshot is sound, returns the input that follows it.
pub(super) fn check<'a>(path: &Path, input: Input<'a>) -> Option<Input<'a>> {
    say!("[offset 0] Checking RDB file {}", path.display());
    let mut counts = Counts::default();
    let result = read(input, &mut counts);
    if let Err(LoadError { cause, offset, key }) = &result {
        say!("--- RDB ERROR DETECTED ---\n[offset {offset}] {cause}");
        if let Some(key) = key {
            say!("[additional info] Reading key '{}'", key.escape_ascii());
        }
    }
    say!("[info] {} keys read", counts.keys);
    say!("[info] {} expires", counts.with_deadline);
    say!("[info] {} already expired", counts.expired);
    say!("[info] {} subexpires", counts.with_field_deadlines);
    result.ok()
}

fn read<'a>(input: Input<'a>, counts: &mut Counts) -> Result<Input<'a>, LoadError> {
    let now = UnixMs::now();
    let mut parser = Parser::new(
        input,
        LoadOptions::new(&Config::default(), AccessPolicy::Recency, now),
    )?;
    loop {
        let (record, offset) = (parser.next_record()?, parser.offset());
        match record {
            Record::Key(entry) => {
                counts.keys += 1;
                counts.with_deadline += u64::from(entry.deadline().is_some());
                counts.expired += u64::from(entry.is_expired(now));
                counts.with_field_deadlines +=
                    u64::from(entry.value().and_then(Value::next_field_deadline).is_some());
            }
            Record::Aux(name, value) => {
                say!(
                    "[offset {offset}] AUX FIELD {} = '{}'",
                    name.escape_ascii(),
                    value.escape_ascii()
                );
            }
            Record::ModuleData(name) => say!("[offset {offset}] MODULE AUX for: {name}"),
            Record::SelectDb(index) => say!("[offset {offset}] Selecting DB ID {index}"),
            Record::EmptyKey
            | Record::Function(_)
            | Record::ResizeDb(_)
            | Record::ResizeSlot(..) => {}
            Record::End { was_checksummed } => {
                let verdict = match was_checksummed {
                    true => "Checksum OK",
                    false => "RDB file was saved with checksum disabled: no check performed.",
                };
                say!("[offset {offset}] {verdict}\n[offset {offset}] \\o/ RDB looks OK! \\o/");
                return Ok(parser.into_input());
            }
        }
    }
}
