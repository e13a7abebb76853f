//! The list of the files that make up the log. Replacing it is what commits a rewrite.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::atomic_file::AtomicFile;
use crate::text::{parse_u64, quote, split_args};

const MAX_NAME_BYTES: usize = 255;
/// Enough for the longest name with every byte escaped, and for the keywords and numbers around it.
const MAX_LINE: usize = 4 * MAX_NAME_BYTES + 180;

#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// Inside the folder of the manifest.
    pub name: PathBuf,
    pub sequence: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manifest {
    pub base: Option<Part>,
    /// Files that a rewrite has replaced, waiting to be removed.
    pub history: Vec<Part>,
    /// Oldest first.
    pub increments: Vec<Part>,
}

#[derive(Debug, thiserror::Error)]
pub enum ManifestError {
    #[error("Can't read the AOF manifest: {0}")]
    Io(#[from] io::Error),
    #[error("Found an empty AOF manifest")]
    Empty,
    #[error("{cause}, at line {number}: {}", quote(line))]
    Line {
        number: usize,
        line: Vec<u8>,
        cause: &'static str,
    },
}

/// `prefix` is the `appendfilename` setting throughout.
impl Manifest {
    pub fn file_name(prefix: &Path) -> PathBuf {
        suffixed(prefix, ".manifest")
    }

    /// For a log from before Redis 7.
    pub fn of_single_file(name: PathBuf) -> Self {
        Self {
            base: Some(Part { name, sequence: 1 }),
            ..Self::default()
        }
    }

    /// The size of the files to load.
    pub fn bytes_in(&self, folder: &Path) -> u64 {
        let files = self
            .parts()
            .filter_map(|part| fs::metadata(folder.join(&part.name)).ok());
        files.map(|file| file.len()).sum()
    }

    /// `None` if there is no such file.
    pub fn read(path: &Path) -> Result<Option<Self>, ManifestError> {
        match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            text => Self::parse(&text?).map(Some),
        }
    }

    /// Atomically, and durably.
    pub fn write(&self, path: &Path) -> io::Result<()> {
        AtomicFile::replace(path, &self.to_bytes())
    }

    /// The files to load, in order.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    /// The one file that may be cut short. It need not be the last: a power cut as a rewrite starts
    /// can tear one increment and leave the next one empty.
    pub fn last_with_contents(&self, folder: &Path) -> Option<&Part> {
        let is_empty =
            |part: &Part| fs::metadata(folder.join(&part.name)).is_ok_and(|file| file.len() == 0);
        self.parts().filter(|part| !is_empty(part)).last()
    }

    /// Names a new last file. It never takes the name of one that is waiting to be removed.
    pub fn add_increment(&mut self, prefix: &Path) -> PathBuf {
        let mut sequence = self.increments.last().map_or(1, |last| last.sequence + 1);
        let name = |sequence| suffixed(prefix, &format!(".{sequence}.incr.aof"));
        while self.history.iter().any(|old| old.name == name(sequence)) {
            sequence += 1;
        }
        self.increments.push(Part {
            name: name(sequence),
            sequence,
        });
        name(sequence)
    }

    /// Names a new base file. The old one becomes history, as do all increments but the last `keep`.
    pub fn replace_base(&mut self, prefix: &Path, is_rdb: bool, keep: usize) -> PathBuf {
        let sequence = self.base.as_ref().map_or(1, |base| base.sequence + 1);
        let name = suffixed(
            prefix,
            &format!(".{sequence}.base.{}", if is_rdb { "rdb" } else { "aof" }),
        );
        let old_base = self.base.replace(Part {
            name: name.clone(),
            sequence,
        });
        let old_increments = self
            .increments
            .drain(..self.increments.len().saturating_sub(keep));
        self.history.splice(..0, old_increments.chain(old_base));
        name
    }

    fn parse(text: &[u8]) -> Result<Self, ManifestError> {
        let mut manifest = Self::default();
        for (index, line) in text.split_inclusive(|&byte| byte == b'\n').enumerate() {
            manifest
                .add_line(line)
                .map_err(|cause| ManifestError::Line {
                    number: index + 1,
                    line: line[..line.len().min(MAX_LINE)].trim_ascii().to_vec(),
                    cause,
                })?;
        }
        if manifest == Self::default() {
            Err(ManifestError::Empty)
        } else {
            Ok(manifest)
        }
    }

    /// A line is pairs of a keyword and a value. Unknown keywords are skipped, for later versions' sake.
    fn add_line(&mut self, line: &[u8]) -> Result<(), &'static str> {
        const INVALID: &str = "Invalid AOF manifest file format";
        if line.starts_with(b"#") {
            return Ok(());
        }
        if line.len() > MAX_LINE {
            return Err("The AOF manifest file contains too long line");
        }
        let words = split_args(line)
            .filter(|words| words.len() % 2 == 0)
            .ok_or(INVALID)?;
        let value_of = |keyword: &[u8]| {
            let pair = words
                .chunks(2)
                .find(|pair| pair[0].eq_ignore_ascii_case(keyword));
            pair.map(|pair| pair[1].as_slice()).ok_or(INVALID)
        };
        let name = value_of(b"file")?;
        if name.contains(&b'/') || matches!(name, b"" | b"." | b"..") {
            return Err("File can't be a path, just a filename");
        }
        if name.len() > MAX_NAME_BYTES {
            return Err("The file name is too long");
        }
        let sequence =
            parse_u64(value_of(b"seq")?).filter(|sequence| (1..1 << 63).contains(sequence));
        let part = Part {
            name: OsStr::from_bytes(name).into(),
            sequence: sequence.ok_or(INVALID)?,
        };
        match value_of(b"type")? {
            b"b" if self.base.is_some() => return Err("Found duplicate base file information"),
            b"b" => self.base = Some(part),
            b"h" => self.history.push(part),
            b"i" if self
                .increments
                .last()
                .is_some_and(|last| last.sequence >= part.sequence) =>
            {
                return Err("Found a non-monotonic sequence number");
            }
            b"i" => self.increments.push(part),
            _ => return Err("Unknown AOF file type"),
        }
        Ok(())
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut text = String::new();
        for (kind, parts) in [
            ('b', self.base.as_slice()),
            ('h', &self.history),
            ('i', &self.increments),
        ] {
            for Part { name, sequence } in parts {
                let quoted = quote(name.as_os_str().as_bytes());
                let name = if quoted.contains([' ', '\\', '\'']) {
                    &quoted
                } else {
                    quoted.trim_matches('"')
                };
                text += &format!("file {name} seq {sequence} type {kind}\n");
            }
        }
        text.into()
    }
}

fn suffixed(prefix: &Path, suffix: &str) -> PathBuf {
    OsString::from_iter([prefix.as_os_str(), suffix.as_ref()]).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_name_survives_being_escaped() {
        let line = |len| [b"file ", &vec![0xff; len][..], b" seq 1 type i\n"].concat();
        let manifest = Manifest::parse(&line(255)).unwrap();
        assert_eq!(Manifest::parse(&manifest.to_bytes()).unwrap(), manifest);
        assert!(Manifest::parse(&line(256)).is_err());
        let error = Manifest::parse(&b"file a seq 1 type i ".repeat(61)).unwrap_err();
        assert!(error.to_string().contains("too long line"));
    }

    #[test]
    fn a_rewrite_turns_earlier_files_into_history() {
        let (mut manifest, prefix) = (Manifest::default(), Path::new("a"));
        manifest.replace_base(prefix, false, 0);
        manifest.add_increment(prefix);
        manifest.add_increment(Path::new("a b"));
        manifest.replace_base(prefix, true, 1);
        let text = "file a.2.base.rdb seq 2 type b\nfile a.1.incr.aof seq 1 type h\n\
                    file a.1.base.aof seq 1 type h\nfile \"a b.2.incr.aof\" seq 2 type i\n";
        assert_eq!(manifest.to_bytes(), text.as_bytes());
        assert_eq!(Manifest::parse(text.as_bytes()).unwrap(), manifest);
    }

    #[test]
    fn unknown_keywords_are_skipped() {
        let manifest = Manifest::parse(b"# Note\ntype i seq 3 file a startoffset 0\r\n").unwrap();
        assert_eq!(
            manifest.increments,
            [Part {
                name: "a".into(),
                sequence: 3
            }]
        );
    }

    #[test]
    fn damage_is_named() {
        for (text, cause) in [
            ("", "empty"),
            (
                "file a seq 1\n",
                "Invalid AOF manifest file format, at line 1",
            ),
            ("file ../a seq 1 type b\n", "can't be a path"),
            ("file .. seq 1 type b\n", "can't be a path"),
            ("file \"\" seq 7 type i\n", "can't be a path"),
            (
                "file a seq 1 type b\nfile b seq 2 type b\n",
                "duplicate base",
            ),
            (
                "file a seq 2 type i\nfile b seq 1 type i\n",
                "non-monotonic",
            ),
            ("file a seq 1 type x\n", "Unknown AOF file type"),
        ] {
            let error = Manifest::parse(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
