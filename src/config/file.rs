//! Applies the lines of configuration files to a [`Config`].

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::lines::{Reading, is_blank_or_comment, readings, split_lines};
use super::modules::{self, Module};
use super::syntax::{Parsed, not_yet};
use super::{Config, Setting, SettingError, find, settings};
use crate::sys;
use crate::text::glob_match;

const MAX_FILE_BYTES: u64 = 64 << 20;
/// With more lines refused than this, it is no configuration file.
const MAX_REFUSED: usize = 100;

/// What a file may hold besides settings.
const DIRECTIVES: [&str; 4] = ["include", "loadmodule", "user", "rename-command"];

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("Fatal error, can't open config file '{}': {}", path.display(), sys::cause(source))]
    Unreadable { path: PathBuf, source: io::Error },
    #[error(
        "*** FATAL CONFIG FILE ERROR ***\nReading {origin}, at line {number}\n>>> '{line}'\n{cause}"
    )]
    Line {
        origin: String,
        number: usize,
        line: String,
        cause: SettingError,
    },
}

impl ConfigError {
    pub fn in_one_line(&self) -> String {
        match self {
            Self::Unreadable { .. } => self.to_string(),
            Self::Line {
                origin,
                number,
                line,
                cause,
            } => format!("Line {number} of {origin}, '{line}': {cause}"),
        }
    }
}

#[derive(Default)]
pub(super) struct Reader {
    pub config: Config,
    /// The first `save` line replaces the default; later ones add to it.
    pub seen_save: bool,
    /// If set, a line that is refused goes here, and the reading goes on.
    pub refused: Option<Vec<ConfigError>>,
    /// The files being read, outermost first.
    open_files: Vec<PathBuf>,
}

/// What a line that was understood leaves for the caller.
pub(super) struct Applied<'a> {
    pub comment: &'a [u8],
    pub includes: Vec<PathBuf>,
}

impl Reader {
    pub fn read_file(&mut self, path: &Path) -> Result<(), ConfigError> {
        let unreadable = |source| ConfigError::Unreadable {
            path: path.into(),
            source,
        };
        let lines = lines_of(path).map_err(unreadable)?;
        self.open_files
            .push(fs::canonicalize(path).unwrap_or_else(|_| path.into()));
        let origin = format!("the configuration file {}", path.display());
        let result = self.read_lines(&origin, &lines);
        self.open_files.pop();
        result
    }

    pub fn read_lines(&mut self, origin: &str, lines: &[Vec<u8>]) -> Result<(), ConfigError> {
        for (index, line) in lines.iter().enumerate() {
            let refusal = |cause| ConfigError::Line {
                origin: origin.to_owned(),
                number: index + 1,
                line: printable(line),
                cause,
            };
            let read = self.apply_line(line).map_err(refusal).and_then(|applied| {
                applied
                    .includes
                    .iter()
                    .try_for_each(|path| self.read_file(path))
            });
            match (read, &mut self.refused) {
                (Err(error), Some(refused)) if refused.len() < MAX_REFUSED => refused.push(error),
                (read, _) => read?,
            }
        }
        Ok(())
    }

    /// Applies the first reading of a line that makes sense.
    pub fn apply_line<'a>(&mut self, line: &'a [u8]) -> Parsed<Applied<'a>> {
        if is_blank_or_comment(line) {
            return Ok(Applied {
                comment: line,
                includes: Vec::new(),
            });
        }
        let mut cause = SettingError::from("Unbalanced quotes in configuration line");
        let mut blamed_a_comment = false;
        for reading in readings(line) {
            let comment = reading.comment;
            match self.apply(reading) {
                Ok(includes) => return Ok(Applied { comment, includes }),
                // The first `#` is the likeliest start of a comment, so its error is the one to show.
                Err(error) if !blamed_a_comment => cause = error,
                Err(_) => {}
            }
            blamed_a_comment |= !comment.is_empty();
        }
        Err(cause)
    }

    fn apply(
        &mut self,
        Reading {
            name,
            values,
            comment,
        }: Reading,
    ) -> Parsed<Vec<PathBuf>> {
        match (name.as_str(), &values[..]) {
            ("include", [pattern]) => return self.files_to_include(pattern),
            ("rename-command", [old, new]) => {
                self.config
                    .renamed_commands
                    .push((old.clone(), new.clone()));
            }
            // `#` and a digest is an ACL rule, so only a `#` on its own starts a comment here.
            ("user", [_, rules @ ..])
                if !rules.iter().any(|rule| rule == b"#")
                    && comment.get(1).is_none_or(u8::is_ascii_whitespace) =>
            {
                self.config.users.push(values);
            }
            ("loadmodule", [path, args @ ..]) => match modules::identify(path, args)? {
                Module::BuiltIn(settings) => {
                    for (name, value) in settings {
                        self.set(
                            find(name.as_bytes()).ok_or_else(|| unknown(name))?,
                            std::slice::from_ref(value),
                        )?;
                    }
                }
                Module::Absent(feature) => self.config.absent_modules.push(feature),
            },
            ("check", _) => return Err("--check must be the first argument".into()),
            ("sentinel", _) => return Err(not_yet("acting as a Sentinel")),
            (name, _) if DIRECTIVES.contains(&name) => {
                return Err("Bad directive or wrong number of arguments".into());
            }
            (name, values) => {
                self.set(find(name.as_bytes()).ok_or_else(|| unknown(name))?, values)?
            }
        }
        Ok(Vec::new())
    }

    fn set(&mut self, setting: &Setting, values: &[Vec<u8>]) -> Parsed<()> {
        // These two would take no words to mean "nothing", which a file must say with "".
        let needs_words = matches!(setting.name, "bind" | "replicaof");
        if (values.len() != 1 && !setting.many_words) || (values.is_empty() && needs_words) {
            return Err("wrong number of arguments".into());
        }
        let earlier_points = self.config.save.clone();
        setting.set(&mut self.config, &values.join(&b' '))?;
        if setting.name == "save" {
            if self.seen_save && !self.config.save.is_empty() {
                self.config.save.splice(..0, earlier_points);
            }
            self.seen_save = true;
        }
        Ok(())
    }

    /// A relative pattern starts from `dir` as it stands at that line, as in Redis.
    fn files_to_include(&self, pattern: &[u8]) -> Parsed<Vec<PathBuf>> {
        let is_wild = |text: &[u8]| text.iter().any(|byte| b"*?[".contains(byte));
        let mut paths = vec![self.config.dir.clone()];
        for part in Path::new(OsStr::from_bytes(pattern)) {
            paths = if is_wild(part.as_bytes()) {
                paths
                    .iter()
                    .flat_map(|folder| entries_matching(folder, part))
                    .collect()
            } else {
                paths.iter().map(|folder| folder.join(part)).collect()
            };
        }
        paths.retain(|path| !is_wild(pattern) || path.exists());
        paths.sort();
        for path in &paths {
            let problem = match fs::canonicalize(path) {
                Ok(path) if self.open_files.contains(&path) => "it includes itself".to_owned(),
                Ok(_) => continue,
                Err(error) => sys::cause(&error),
            };
            return Err(SettingError(format!(
                "can't include '{}': {problem}",
                path.display()
            )));
        }
        Ok(paths)
    }
}

/// The lines of a file that a person wrote, however the editor saved it.
pub fn lines_of(path: &Path) -> io::Result<Vec<Vec<u8>>> {
    Ok(split_lines(&File::open(path).and_then(read_limited)?))
}

pub(super) fn read_limited(source: impl Read) -> io::Result<Vec<u8>> {
    let mut contents = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut contents)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is larger than 64 MB"));
    }
    Ok(contents)
}

/// As in a shell, a wildcard does not match a leading dot.
fn entries_matching(folder: &Path, pattern: &OsStr) -> Vec<PathBuf> {
    let pattern = pattern.as_bytes();
    let is_wanted = |name: &[u8]| {
        glob_match(pattern, name) && (!name.starts_with(b".") || pattern.starts_with(b"."))
    };
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(|entry| is_wanted(entry.file_name().as_bytes()))
        .map(|entry| entry.path())
        .collect()
}

fn unknown(name: &str) -> SettingError {
    if let Some(feature) = modules::absent_feature(name) {
        return not_yet(feature);
    }
    let mut cause = String::from("Bad directive or wrong number of arguments");
    let name = leading_name(name);
    cause += &format!(": there is no setting '{}'", name.escape_debug());
    if let Some(known) = nearest_name(name) {
        cause += &format!(". Did you mean '{known}'?");
    }
    SettingError(cause)
}

/// Up to the first character that no name has, which may be all that parts it from a secret.
fn leading_name(word: &str) -> &str {
    let is_odd = |letter: char| !letter.is_ascii_alphanumeric() && !"-_.".contains(letter);
    let name = word.split_inclusive(is_odd).next().unwrap_or_default();
    &name[..name.floor_char_boundary(100)]
}

fn nearest_name(name: &str) -> Option<&'static str> {
    let name = name.to_ascii_lowercase();
    (settings().iter().flat_map(Setting::names).chain(DIRECTIVES))
        .map(|known| (strsim::damerau_levenshtein(&name, known), known))
        .min()
        .filter(|(distance, known)| *distance <= known.len().div_ceil(3))
        .map(|(_, known)| known)
}

/// A line as an error shows it: no secrets, and nothing invisible.
fn printable(line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line.trim_ascii());
    let name = leading_name(&line).trim_end_matches([' ', '\t']);
    // The secret name of a renamed command is as good as a password.
    let is_harmless = |known: &str| {
        !matches!(known, "user" | "rename-command")
            && !find(known.as_bytes()).is_some_and(Setting::is_sensitive)
    };
    if name.len() < line.len() && !nearest_name(name).is_some_and(is_harmless) {
        return format!("{} (redacted)", name.escape_debug());
    }
    let shown = |c: char| match c {
        '"' | '\'' | '\\' | '\t' => c.to_string(),
        _ => c.escape_debug().to_string(),
    };
    line.chars().take(300).map(shown).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(file: impl AsRef<[u8]>) -> Result<Config, String> {
        let mut reader = Reader::default();
        let result = reader.read_lines("test.conf", &split_lines(file.as_ref()));
        result
            .map(|()| reader.config)
            .map_err(|error| error.to_string())
    }

    #[test]
    fn a_file_as_people_save_it_reads_as_the_clean_one() {
        let clean = "port 7000\nsave 900 1\nsave 60 5\nbind * -::*\nappendonly yes\n";
        let expected = read(clean).unwrap();
        assert_eq!((expected.port, expected.save.len()), (7000, 2));
        let marked = format!("\u{feff}{clean}");
        let variants: [Vec<u8>; 10] = [
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            clean.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r").into(),
            clean.replace(' ', "\t").to_uppercase().into(),
            clean.replace('\n', " # it's \"why\n").into(),
            clean.replace('\n', "\t#why # not\n").into(),
            [b"# caf\xe9\n", clean.as_bytes()].concat(),
        ];
        for variant in variants {
            assert!(
                read(&variant).unwrap() == expected,
                "{}",
                variant.escape_ascii()
            );
        }
    }

    #[test]
    fn a_hash_sign_that_redis_accepts_stays_a_value() {
        for (line, password) in [
            ("#a", "#a"),
            ("a#b", "a#b"),
            ("#a # why", "#a"),
            ("'a #b'", "a #b"),
        ] {
            let config = read(format!("requirepass {line}")).unwrap();
            assert_eq!(config.requirepass, password.as_bytes());
        }
        assert_eq!(
            read("user ann on #abc # why").unwrap().users,
            [[&b"ann"[..], b"on", b"#abc"]]
        );
    }

    #[test]
    fn an_error_names_the_file_the_line_and_the_cause() {
        for (file, expected) in [
            (
                "\nmaxmemroy 1gb",
                "test.conf, at line 2\n>>> 'maxmemroy 1gb'",
            ),
            ("maxmemroy 1gb", "Did you mean 'maxmemory'?"),
            ("port x # why", "couldn't be parsed into an integer"),
            (
                "requirepass my secret",
                "'requirepass (redacted)'\nwrong number of arguments",
            ),
            ("logfile \"a", "Unbalanced quotes"),
            ("loadmodule a.so", "loading a module is not supported"),
            ("include /no/such.conf", "can't include '/no/such.conf'"),
        ] {
            let error = read(file).err().unwrap();
            assert!(error.contains(expected), "{error}");
        }
    }

    #[test]
    fn a_mistake_in_a_line_never_shows_its_secret() {
        for line in [
            "requirepas hunter2",
            "MASTERAUHT hunter2",
            "password hunter2",
            "requirepass=hunter2",
            "requirepass\u{a0}hunter2",
            "requirepass\"hunter2",
            "usr ann on >hunter2",
            "tls-key-file-pas hunter2",
            "rename-command CONFIG hunter2 x",
        ] {
            let error = read(line).err().unwrap();
            assert!(
                !error.contains("hunter2") && error.contains("(redacted)"),
                "{error}"
            );
        }
    }

    #[test]
    fn includes_take_wildcards_in_order_and_refuse_cycles() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("a.conf"), "port 1\nhz 20").unwrap();
        fs::write(folder.path().join("b.conf"), "port 2").unwrap();
        let file = format!(
            "dir {}\ninclude *.conf\ninclude none/*",
            folder.path().display()
        );
        let config = read(&file).unwrap();
        assert_eq!((config.port, config.hz), (2, 20));
        fs::write(folder.path().join("b.conf"), "include b.conf").unwrap();
        assert!(read(&file).err().unwrap().contains("it includes itself"));
    }
}
