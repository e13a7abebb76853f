//! Why a snapshot cannot be loaded.

use std::{fmt, io};

pub(super) type Decoded<T> = Result<T, Cause>;

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("Unexpected EOF reading RDB file")]
    Truncated,
    #[error("{0}")]
    Io(io::Error),
    #[error("Wrong signature trying to load DB from file")]
    Signature,
    #[error("Can't handle RDB format version {0}")]
    Version(u16),
    #[error("RDB CRC error: the file says {stored:016x}, its contents give {computed:016x}")]
    Checksum { stored: u64, computed: u64 },
    #[error("Unknown RDB encoding type {0}")]
    UnknownType(u8),
    /// Sound data of a kind that Aeon lacks, by name.
    #[error("Aeon does not support {0}")]
    Unsupported(String),
    #[error("Data file was created with a server configured to handle more than {0} databases")]
    TooFewDatabases(usize),
    #[error("Corrupt RDB: {0}")]
    Corrupt(&'static str),
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Truncated,
            _ => Self::Io(error),
        }
    }
}

pub(super) fn ensure(holds: bool, otherwise: &'static str) -> Decoded<()> {
    if holds {
        Ok(())
    } else {
        Err(Cause::Corrupt(otherwise))
    }
}

#[derive(Debug, thiserror::Error)]
pub struct LoadError {
    pub cause: Cause,
    pub offset: u64,
    /// The key whose value was being read.
    pub key: Option<Vec<u8>>,
}

/// A key's name is the user's data, so it is given only where removing the key is the remedy.
impl fmt::Display for LoadError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { cause, offset, key } = self;
        write!(formatter, "{cause}")?;
        if let (Cause::Unsupported(_) | Cause::UnknownType(_), Some(key)) = (cause, key) {
            write!(formatter, ", in the key '{}'", key.escape_ascii())?;
        }
        write!(formatter, " (at offset {offset})")
    }
}
