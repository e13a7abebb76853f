//! The log, in Redis's line format or one of Valkey's, and the report that a crash leaves in it.
//!
//! Redis's levels map to `log`'s as debug: trace, verbose: debug, notice: info, warning: warn.

use std::backtrace::Backtrace;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

use log::{Level, LevelFilter};

use crate::config::{Config, LogFormat, LogLevel, SyslogFacility, TimestampFormat};
use crate::sys::{UnixMs, iso_time, local_time, signals, syslog};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Primary = b'M' as isize,
    Replica = b'S' as isize,
    Child = b'C' as isize,
}

static ROLE: AtomicU8 = AtomicU8::new(Role::Primary as u8);
static FORMAT: AtomicU8 = AtomicU8::new(LogFormat::Legacy as u8);
static TIMESTAMP_FORMAT: AtomicU8 = AtomicU8::new(TimestampFormat::Legacy as u8);
static REPORTS_CRASHES: AtomicBool = AtomicBool::new(true);
static DESTINATION: OnceLock<Destination> = OnceLock::new();

/// A file, which is opened for each line so that rotating it needs no signal; or standard output.
struct Destination(Option<PathBuf>);

impl Write for &Destination {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match &self.0 {
            Some(path) => File::options()
                .append(true)
                .create(true)
                .open(path)?
                .write_all(line)?,
            None => io::stdout().write_all(line)?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Fails if the log file cannot be opened.
pub fn start(config: &Config) -> io::Result<()> {
    let file = config
        .logfile
        .as_ref()
        .map(std::path::absolute)
        .transpose()?;
    let mut destination = DESTINATION.get_or_init(|| Destination(file));
    destination.write(b"").map(drop)?;
    let to_syslog = config.syslog_enabled;
    if to_syslog {
        let local = (config.syslog_facility as u8).checked_sub(SyslogFacility::Local0 as u8);
        syslog::open(&config.syslog_ident, local);
    }
    env_logger::Builder::new()
        .filter_level(LevelFilter::Trace)
        .target(env_logger::Target::Pipe(Box::new(destination)))
        .format(move |out, record| {
            let message = printable(&record.args().to_string());
            if to_syslog {
                syslog::write(record.level(), &message);
            }
            writeln!(out, "{}", line(record.level(), &message))
        })
        .try_init()
        .map_err(io::Error::other)?;
    configure(config);
    std::panic::set_hook(Box::new(|panic| report_crash(&format!("crashed: {panic}"))));
    signals::report_crashes(|number| report_crash(&format!("crashed by signal: {number}")));
    Ok(())
}

pub fn configure(config: &Config) {
    REPORTS_CRASHES.store(config.crash_log_enabled, Relaxed);
    FORMAT.store(config.log_format as u8, Relaxed);
    TIMESTAMP_FORMAT.store(config.log_timestamp_format as u8, Relaxed);
    log::set_max_level(match config.loglevel {
        LogLevel::Debug => LevelFilter::Trace,
        LogLevel::Verbose => LevelFilter::Debug,
        LogLevel::Notice => LevelFilter::Info,
        LogLevel::Warning => LevelFilter::Warn,
        LogLevel::Nothing => LevelFilter::Off,
    });
}

pub fn set_role(role: Role) {
    ROLE.store(role as u8, Relaxed);
}

/// `message` has no control characters.
fn line(level: Level, message: &str) -> String {
    let (mark, level) = match level {
        Level::Trace => ('.', "debug"),
        Level::Debug => ('-', "verbose"),
        Level::Info => ('*', "notice"),
        Level::Warn | Level::Error => ('#', "warning"),
    };
    let (pid, letter, now) = (
        std::process::id(),
        char::from(ROLE.load(Relaxed)),
        UnixMs::now(),
    );
    let time = match TIMESTAMP_FORMAT.load(Relaxed) {
        format if format == TimestampFormat::Iso8601 as u8 => iso_time(now),
        format if format == TimestampFormat::Milliseconds as u8 => now.0.to_string(),
        _ => local_time(now),
    };
    let format = FORMAT.load(Relaxed);
    if format == LogFormat::Legacy as u8 {
        return format!("{pid}:{letter} {time} {mark} {message}");
    }
    let role = match letter {
        'M' => "primary",
        'S' => "replica",
        _ => "RDB/AOF",
    };
    let message = message.replace('\\', r"\\").replace('"', r#"\""#);
    if format == LogFormat::Json as u8 {
        format!(
            r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}","message":"{message}"}}"#
        )
    } else {
        format!(r#"pid={pid} role={role} timestamp="{time}" level={level} message="{message}""#)
    }
}

/// Escapes control characters, so that nobody's text can forge a line or steer a terminal.
fn printable(message: &str) -> String {
    let mut text = String::with_capacity(message.len());
    for character in message.chars() {
        if character.is_control() {
            text.extend(character.escape_default());
        } else {
            text.push(character);
        }
    }
    text
}

/// Writes past the logger, whose lock the crashed code may hold. Only the first crash is reported.
fn report_crash(what: &str) {
    let Some(mut destination) = DESTINATION
        .get()
        .filter(|_| REPORTS_CRASHES.swap(false, Relaxed))
    else {
        return;
    };
    let what = format!("Aeon {} {}", env!("CARGO_PKG_VERSION"), printable(what));
    let head = format!(
        "\n=== AEON BUG REPORT START ===\n{}\n",
        line(Level::Warn, &what)
    );
    _ = destination.write_all(head.as_bytes());
    let trace = Backtrace::force_capture();
    _ = destination.write_all(
        format!("\n------ STACK TRACE ------\n{trace}\n=== AEON BUG REPORT END ===\n").as_bytes(),
    );
}
