//! Checks an append-only file or folder, and on request cuts its last file short.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::ExitCode;

use super::{rdb, say};
use crate::persistence::Input;
use crate::persistence::aof::{CommandReader, Manifest, ReadError};

const USAGE: &str =
    "Usage: aeon-check-aof [--fix|--truncate-to-timestamp $timestamp] <file.manifest|file.aof>";

/// The last line of a report that failed.
type Failure = Box<dyn std::error::Error>;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Check,
    Fix,
    TruncateTo(i64),
}

/// `args` are those after the program's name.
pub fn check_aof(args: Vec<OsString>) -> ExitCode {
    match run(&args) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            say!("{failure}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: &[OsString]) -> Result<(), Failure> {
    let (path, mode) = match args {
        [flag] if flag == "-v" || flag == "--version" => {
            say!("aeon-check-aof {}", env!("CARGO_PKG_VERSION"));
            return Ok(());
        }
        [path] if path != "-h" && path != "--help" => (path, Mode::Check),
        [flag, path] if flag == "--fix" => (path, Mode::Fix),
        [flag, time, path] if flag == "--truncate-to-timestamp" => {
            let time = time
                .to_string_lossy()
                .parse()
                .or(Err("Invalid timestamp, aborting..."))?;
            (path, Mode::TruncateTo(time))
        }
        _ => return Err(USAGE.into()),
    };
    let path = Path::new(path);
    if is_manifest(path)? {
        return check_folder(path, mode);
    }
    say!("Start checking Old-Style AOF");
    Target {
        path,
        label: "AOF",
        is_last: true,
    }
    .check(mode)
}

fn open(path: &Path) -> Result<File, Failure> {
    Ok(
        File::open(path)
            .map_err(|error| format!("Cannot open file {}: {error}", path.display()))?,
    )
}

fn is_manifest(path: &Path) -> Result<bool, Failure> {
    let mut lines = BufReader::new(open(path)?.take(1 << 20))
        .split(b'\n')
        .map_while(Result::ok);
    let first = lines
        .find(|line| !line.starts_with(b"#"))
        .unwrap_or_default();
    Ok(first.starts_with(b"file ")
        || path
            .extension()
            .is_some_and(|extension| extension == "manifest"))
}

fn check_folder(path: &Path, mode: Mode) -> Result<(), Failure> {
    say!("Start checking Multi Part AOF");
    let manifest = Manifest::read(path)?.ok_or("The manifest is gone")?;
    let folder = path.with_file_name("");
    let last = manifest.last_with_contents(&folder);
    if let Some(base) = &manifest.base {
        let path = &folder.join(&base.name);
        let format = if Input::new(open(path)?).is_rdb()? {
            "RDB"
        } else {
            "RESP"
        };
        say!("Start to check BASE AOF ({format} format).");
        Target {
            path,
            label: "BASE AOF",
            is_last: Some(base) == last,
        }
        .check(mode)?;
    }
    if !manifest.increments.is_empty() {
        say!("Start to check INCR files.");
    }
    for part in &manifest.increments {
        Target {
            path: &folder.join(&part.name),
            label: "INCR AOF",
            is_last: Some(part) == last,
        }
        .check(mode)?;
    }
    say!("All AOF files and manifest are valid");
    Ok(())
}

/// One file. Only the last with contents may be cut, or the commands after it would meet the wrong data.
struct Target<'a> {
    path: &'a Path,
    label: &'static str,
    is_last: bool,
}

impl Target<'_> {
    fn check(&self, mode: Mode) -> Result<(), Failure> {
        let (label, name) = (self.label, self.path.display());
        let file = open(self.path)?;
        let size = file.metadata()?.len();
        if size == 0 {
            say!("{label} {name} is empty");
            return Ok(());
        }
        let mut input = Input::new(file);
        if input.is_rdb()? {
            input = rdb::check(self.path, input)
                .ok_or("RDB preamble of AOF file is not sane, aborting.")?;
            say!("RDB preamble is OK, proceeding with AOF tail...");
        }
        let mut reader = CommandReader::new(input);
        let valid = loop {
            match reader.next_batch() {
                Ok(None) => break size,
                Ok(Some(batch)) => {
                    if let Mode::TruncateTo(limit) = mode
                        && let Some(&(offset, _)) =
                            batch.timestamps.iter().find(|(_, time)| *time > limit)
                    {
                        return self.cut_at_time(limit, offset);
                    }
                }
                Err(ReadError::Io(error)) => {
                    return Err(format!("Failed to read from AOF {name}: {error}").into());
                }
                Err(
                    error @ (ReadError::Torn { valid_up_to, .. }
                    | ReadError::Damaged { valid_up_to, .. }),
                ) => {
                    say!("AOF {name} format error: {error}");
                    break valid_up_to;
                }
            }
        };
        let (line, diff) = (self.line_at(valid)?, size.saturating_sub(valid));
        say!(
            "AOF analyzed: filename={name}, size={size}, ok_up_to={valid}, ok_up_to_line={line}, diff={diff}"
        );
        match mode {
            Mode::Fix if diff > 0 => return self.fix(size, valid),
            _ if diff > 0 => {
                return Err(format!(
                    "AOF {name} is not valid. Use the --fix option to try fixing it."
                )
                .into());
            }
            Mode::TruncateTo(limit) => say!("Truncate nothing in AOF {name} to timestamp {limit}"),
            _ => {}
        }
        say!("{label} {name} is valid");
        Ok(())
    }

    fn line_at(&self, offset: u64) -> Result<usize, Failure> {
        let (mut head, mut line) = (BufReader::new(open(self.path)?.take(offset)), 1);
        while let block @ [_, ..] = head.fill_buf()? {
            line += memchr::memchr_iter(b'\n', block).count();
            let length = block.len();
            head.consume(length);
        }
        Ok(line)
    }

    fn fix(&self, size: u64, valid: u64) -> Result<(), Failure> {
        let name = self.path.display();
        if !self.is_last {
            return Err(
                format!("Failed to truncate AOF {name} because it is not the last file").into(),
            );
        }
        say!(
            "This will shrink the AOF {name} from {size} bytes, with {} bytes, to {valid} bytes",
            size - valid
        );
        let _ = write!(io::stdout(), "Continue? [y/N]: ").and_then(|()| io::stdout().flush());
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        if !answer.starts_with(['y', 'Y']) {
            return Err("Aborting...".into());
        }
        self.cut(valid)?;
        say!("Successfully truncated AOF {name}");
        Ok(())
    }

    fn cut_at_time(&self, limit: i64, offset: u64) -> Result<(), Failure> {
        let name = self.path.display();
        if offset == 0 {
            return Err(
                format!("AOF {name} has nothing before timestamp {limit}, aborting...").into(),
            );
        }
        if !self.is_last {
            return Err(format!(
                "Failed to truncate AOF {name} to timestamp {limit} to offset {offset} because it is not the last file.\n\
                 To go back that far, remove the later files and their lines in the manifest, then run this again."
            )
            .into());
        }
        self.cut(offset)?;
        say!("Successfully truncated AOF {name} to timestamp {limit}");
        Ok(())
    }

    fn cut(&self, length: u64) -> Result<(), Failure> {
        let cut = File::options()
            .write(true)
            .open(self.path)
            .and_then(|file| {
                file.set_len(length)?;
                file.sync_all()
            });
        Ok(cut
            .map_err(|error| format!("Failed to truncate AOF {}: {error}", self.path.display()))?)
    }
}
