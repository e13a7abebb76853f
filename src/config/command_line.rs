//! The command line, as redis-server takes it: a file, then standard input, then options, each
//! overriding the one before.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path};
use std::{env, io};

use super::file::{ConfigError, Reader, read_limited};
use super::lines::split_lines;
use super::{Config, REDIS_VERSION};
use crate::text::quote;

const USAGE: &str = "\
Usage: aeon-server [--check] [file] [--name value ...] [-]

Settings come from the file, then from standard input if `-` is given, then from
the options. Any line of a configuration file can be given as an option.

Examples:
    aeon-server conf/aeon.conf
    aeon-server --port 7777 --replicaof 127.0.0.1 6379
    echo 'maxmemory 128mb' | aeon-server /etc/redis/redis.conf -
    sudo -u redis aeon-server --check /etc/redis/redis.conf";

const SEE_ALSO: &str = "\
To examine or repair a data file:
    aeon-check-rdb dump.rdb
    aeon-check-aof [--fix] appendonlydir/appendonly.aof.manifest

The manual: `man aeon-server`, and README.md and docs/ in the source or, once
installed, in /usr/share/doc/aeon-server or /usr/local/share/doc/aeon-server.";

/// Lines of settings that are read before the file, and so act as other defaults.
const DEFAULTS_VARIABLE: &str = "AEON_DEFAULTS";

pub enum Invocation {
    Serve(Box<Config>),
    /// `--check`: the settings that were understood, and the lines that were not.
    Check(Box<Config>, Vec<ConfigError>),
    /// Print this, then a newline, and exit.
    Print(String),
}

/// Reads the arguments that follow the program's name.
pub fn from_command_line(args: Vec<OsString>) -> Result<Invocation, ConfigError> {
    if let Some(text) = args.first().and_then(information) {
        return Ok(Invocation::Print(text));
    }
    let mut reader = Reader::default();
    let mut options = &args[..];
    if let [check, rest @ ..] = options
        && check == "--check"
    {
        (reader.refused, options) = (Some(Vec::new()), rest);
    }
    let defaults = env::var_os(DEFAULTS_VARIABLE).unwrap_or_default();
    reader.read_lines(DEFAULTS_VARIABLE, &split_lines(defaults.as_bytes()))?;
    reader.seen_save = false;
    if let [file, rest @ ..] = options
        && !file.as_bytes().starts_with(b"-")
    {
        reader.read_file(Path::new(file))?;
        reader.config.file = path::absolute(file).ok();
        options = rest;
    }
    let rest = match options {
        [dash, rest @ ..] if dash == "-" => Some(rest),
        [rest @ .., dash] if dash == "-" => Some(rest),
        _ => None,
    };
    if rest.is_some() {
        let unreadable = |source| ConfigError::Unreadable {
            path: "-".into(),
            source,
        };
        let input = read_limited(io::stdin()).map_err(unreadable)?;
        reader.read_lines("standard input", &split_lines(&input))?;
    }
    reader.read_lines("the command line", &as_lines(rest.unwrap_or(options)))?;
    let config = Box::new(reader.config);
    Ok(match reader.refused {
        Some(refused) => Invocation::Check(config, refused),
        None => Invocation::Serve(config),
    })
}

/// The answer to `--help` or `--version`.
fn information(first: &OsString) -> Option<String> {
    let mut options = getopts::Options::new();
    options.optflag(
        "",
        "check",
        "say whether a start would work, changing nothing",
    );
    options.optflag("h", "help", "print this help");
    options.optflag("v", "version", "print the version");
    let given = options.parse([first]).ok()?;
    if given.opt_present("version") {
        // Scripts pick the version out of this line by position, so it keeps Redis's layout.
        let aeon = env!("CARGO_PKG_VERSION");
        let bits = usize::BITS;
        return Some(format!(
            "Redis server v={REDIS_VERSION} sha=00000000:0 malloc=jemalloc bits={bits} build=aeon-{aeon}"
        ));
    }
    given
        .opt_present("help")
        .then(|| format!("{}\n{SEE_ALSO}", options.usage(USAGE)))
}

/// Rewrites options as lines of a file. The word after a name is always a value, even if it starts
/// with `--`, except after `--save`, which may stand alone.
fn as_lines(options: &[OsString]) -> Vec<Vec<u8>> {
    let mut lines: Vec<Vec<u8>> = Vec::new();
    let mut awaits_value = false;
    for option in options.iter().map(|option| option.as_bytes()) {
        let name = option.strip_prefix(b"--").filter(|_| !awaits_value);
        match (name, lines.last_mut()) {
            (None, Some(line)) => {
                line.extend([b" ", quote(option).as_bytes()].concat());
                awaits_value = false;
            }
            (None, None) => lines.push(quote(option).into()),
            (Some(text), _) => {
                let end = text.iter().position(|byte| b" \t=".contains(byte));
                awaits_value = end.is_none() && !text.eq_ignore_ascii_case(b"save");
                lines.push(match end.map(|end| text.split_at(end)) {
                    Some((name, [b'=', value @ ..])) => {
                        [name, b" ", quote(value).as_bytes()].concat()
                    }
                    _ => text.to_vec(),
                });
            }
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    fn serve(args: &[&str]) -> Result<Config, String> {
        match from_command_line(args.iter().map(OsString::from).collect()) {
            Ok(Invocation::Serve(config)) => Ok(*config),
            Ok(Invocation::Check(..)) => Err("it only checks".to_owned()),
            Ok(Invocation::Print(text)) => Err(text),
            Err(error) => Err(error.to_string()),
        }
    }

    #[test]
    fn options_take_every_form_that_redis_takes() {
        let args = [
            "--save",
            "--hz 20",
            "--logfile",
            "--log",
            "--port=1",
            "--replicaof",
            "h",
            "2",
        ];
        let config = serve(&args).unwrap();
        assert_eq!((config.save.len(), config.hz, config.port), (0, 20, 1));
        assert_eq!(config.logfile, Some("--log".into()));
        assert_eq!(config.replicaof, Some(("h".to_owned(), 2)));
    }

    #[test]
    fn what_does_not_serve_says_why() {
        for (args, expected) in [
            (&["-v"][..], "v=8.10."),
            (&["--help"], "Usage: aeon-server"),
            (&["--help"], "aeon-check-aof"),
            (&["--check", "--hz", "x"], "it only checks"),
            (&["--hz", "1", "--check"], "--check must be the first"),
            (
                &["--port", "1", "2"],
                "'port \"1\" \"2\"'\nwrong number of arguments",
            ),
            (&["--sentinel"], "acting as a Sentinel is not supported"),
            (&["/no/such.conf"], "can't open config file '/no/such.conf'"),
        ] {
            let text = serve(args).err().unwrap();
            assert!(text.contains(expected), "{text}");
        }
    }
}
