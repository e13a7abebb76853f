//! The log, in Redis's line format or one of Valkey's, and the report that a crash leaves in it.
//!
//! Redis's levels map to `log`'s as debug: trace, verbose: debug, notice: info, warning: warn.

use std::backtrace::Backtrace;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};

use log::{Level, LevelFilter};

use crate::config::{Config, LogFormat, LogLevel, SyslogFacility, TimestampFormat};
use crate::sys::{UnixMs, file, iso_time, local_time, signals, syslog};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Primary = b'M' as isize,
    Replica = b'S' as isize,
    Child = b'C' as isize,
}

/// How long the first line waits for a reader that has fallen behind.
const PATIENCE_MS: i32 = 10;

static ROLE: AtomicU8 = AtomicU8::new(Role::Primary as u8);
static FORMAT: AtomicU8 = AtomicU8::new(LogFormat::Legacy as u8);
static TIMESTAMP_FORMAT: AtomicU8 = AtomicU8::new(TimestampFormat::Legacy as u8);
static REPORTS_CRASHES: AtomicBool = AtomicBool::new(true);
static DROPS: AtomicU64 = AtomicU64::new(0);
static UNREPORTED_DROPS: AtomicU64 = AtomicU64::new(0);
static DESTINATION: OnceLock<Destination> = OnceLock::new();

/// A file, which is opened for each line so that rotating it needs no signal; or standard output.
struct Destination(Option<PathBuf>);

impl Destination {
    fn open(&self) -> io::Result<Option<File>> {
        let mut options = File::options();
        options
            .append(true)
            .create(true)
            .custom_flags(libc::O_NONBLOCK);
        self.0.as_ref().map(|path| options.open(path)).transpose()
    }

    /// Gives up on a pipe or a terminal that is not being read.
    fn send(&self, mut text: &[u8], patience_ms: i32) -> io::Result<()> {
        let (file, stdout) = (self.open()?, io::stdout());
        let descriptor = file.as_ref().map_or(stdout.as_fd(), File::as_fd);
        while !text.is_empty() {
            if !file::has_room(descriptor, patience_ms) {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            let written = rustix::io::write(descriptor, &text[..text.len().min(libc::PIPE_BUF)])?;
            text = &text[written..];
        }
        Ok(())
    }
}

impl Write for &Destination {
    /// Drops a line that cannot be written, and says so before the next that can.
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        let sent = match UNREPORTED_DROPS.load(Relaxed) {
            0 => self.send(text, PATIENCE_MS),
            count => {
                let report = line(
                    Level::Warn,
                    &format!("{count} log lines were dropped, since the log could not be written"),
                );
                self.send(&[report.as_bytes(), b"\n", text].concat(), 0)
            }
        };
        if sent.is_ok() {
            UNREPORTED_DROPS.store(0, Relaxed);
        } else {
            UNREPORTED_DROPS.fetch_add(1, Relaxed);
            DROPS.fetch_add(1, Relaxed);
        }
        Ok(text.len())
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
    let destination = DESTINATION.get_or_init(|| Destination(file));
    match destination.open() {
        // A named pipe may get its reader later.
        Err(error) if error.raw_os_error() != Some(libc::ENXIO) => return Err(error),
        _ => {}
    }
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

pub fn dropped_lines() -> u64 {
    DROPS.load(Relaxed)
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
pub fn printable(message: &str) -> String {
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
