//! Reads commands in batches, and tells a torn end from damage.
//!
//! A transaction is given out only once its EXEC has been read, so none is ever half replayed.

use std::io;
use std::ops::Range;

use memchr::memmem;

use crate::persistence::Input;
use crate::text::parse_i64;

/// How much is read ahead for a batch.
const BATCH_BYTES: usize = 16 << 10;
/// How many places near the end of a torn file are tried as the start of a whole command.
const TAIL_PROBES: usize = 16;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The file ends inside a command or a transaction, and is whole if cut at `valid_up_to`.
    #[error("it ends inside {} that begins at offset {valid_up_to}", if *in_transaction { "a MULTI" } else { "a command" })]
    Torn {
        valid_up_to: u64,
        in_transaction: bool,
    },
    #[error("{cause} (at offset {offset})")]
    Damaged {
        valid_up_to: u64,
        offset: u64,
        cause: &'static str,
    },
    #[error(transparent)]
    Io(#[from] io::Error),
}

#[derive(Clone, Copy)]
pub struct Command<'a> {
    /// The name, then the arguments. Never empty.
    pub args: &'a [&'a [u8]],
    pub offset: u64,
}

#[derive(Default)]
pub struct Batch<'a> {
    args: Vec<&'a [u8]>,
    commands: Vec<(u64, Range<usize>)>,
    /// The offset and Unix time of each `#TS:` line outside a transaction.
    pub timestamps: Vec<(u64, i64)>,
}

impl Batch<'_> {
    pub fn commands(&self) -> impl ExactSizeIterator<Item = Command<'_>> + Clone {
        self.commands.iter().map(|(offset, range)| Command {
            args: &self.args[range.clone()],
            offset: *offset,
        })
    }
}

pub struct CommandReader<'a> {
    input: Input<'a>,
    layout: Layout,
}

impl<'a> CommandReader<'a> {
    pub fn new(input: Input<'a>) -> Self {
        Self {
            input,
            layout: Layout::default(),
        }
    }

    /// `None` at a clean end. Everything whole is given out before an error is.
    pub fn next_batch(&mut self) -> Result<Option<Batch<'_>>, ReadError> {
        let start = self.input.offset();
        let mut wanted = BATCH_BYTES;
        let length = loop {
            let has_more = self.input.unread().len() >= wanted || self.input.fill(wanted)?;
            let unread = self.input.unread();
            let bytes = &unread[..unread.len().min(wanted)];
            let (length, stop) = self.layout.scan(bytes);
            let damaged = |at: usize, cause| ReadError::Damaged {
                valid_up_to: start,
                offset: start + at as u64,
                cause,
            };
            let torn = ReadError::Torn {
                valid_up_to: start,
                in_transaction: self.layout.transaction.is_some(),
            };
            if length > 0 {
                break length;
            }
            if bytes.is_empty() {
                return Ok(None);
            }
            match stop {
                Stop::Bad(at, _) if self.only_zeros_from(at)? => return Err(torn),
                Stop::Bad(at, cause) => return Err(damaged(at, cause)),
                Stop::Short(_) if has_more => wanted *= 2,
                Stop::Short(at) if ends_with_a_command(&self.input.unread()[at..]) => {
                    return Err(damaged(
                        at,
                        "a length runs past the end of the file, over whole commands",
                    ));
                }
                Stop::Short(_) => return Err(torn),
            }
        };
        let bytes = self.input.take(length)?;
        let offset = |at: usize| start + at as u64;
        let Layout {
            args,
            commands,
            timestamps,
            ..
        } = &self.layout;
        let commands: Vec<_> = commands
            .iter()
            .filter(|(at, _)| *at < length)
            .map(|(at, args)| (offset(*at), args.clone()))
            .collect();
        let args = &args[..commands.last().map_or(0, |(_, args)| args.end)];
        Ok(Some(Batch {
            args: args.iter().map(|range| &bytes[range.clone()]).collect(),
            commands,
            timestamps: timestamps
                .iter()
                .map(|&(at, time)| (offset(at), time))
                .collect(),
        }))
    }

    /// A power cut can leave a file longer than what reached the disk, and the rest reads as
    /// zeros. Uses up the input.
    fn only_zeros_from(&mut self, at: usize) -> io::Result<bool> {
        self.input.take(at)?;
        loop {
            let has_more = self.input.fill(BATCH_BYTES)?;
            let length = self.input.unread().len();
            if self.input.take(length)?.iter().any(|&byte| byte != 0) {
                return Ok(false);
            }
            if !has_more {
                return Ok(true);
            }
        }
    }
}

/// Whether a command that seems torn has in fact a damaged length. Cutting it off would then lose
/// every good command after it.
fn ends_with_a_command(tail: &[u8]) -> bool {
    memmem::rfind_iter(tail, b"\r\n*")
        .take(TAIL_PROBES)
        .any(|at| {
            let mut cursor = Cursor {
                bytes: tail,
                at: at + 2,
            };
            cursor.command(&mut Vec::new()).is_ok() && cursor.at == tail.len()
        })
}

/// Why scanning ended, and where.
enum Stop {
    /// More bytes are needed, for the item that begins here.
    Short(usize),
    Bad(usize, &'static str),
}

/// Where things lie in a run of bytes.
#[derive(Default)]
struct Layout {
    args: Vec<Range<usize>>,
    commands: Vec<(usize, Range<usize>)>,
    timestamps: Vec<(usize, i64)>,
    /// The start of a MULTI whose EXEC is yet to come.
    transaction: Option<usize>,
}

impl Layout {
    /// Also returns how many bytes hold whole commands and transactions.
    fn scan(&mut self, bytes: &[u8]) -> (usize, Stop) {
        self.args.clear();
        self.commands.clear();
        self.timestamps.clear();
        self.transaction = None;
        let mut cursor = Cursor { bytes, at: 0 };
        loop {
            let start = cursor.at;
            if let Err(stop) = self.scan_item(&mut cursor) {
                return (self.transaction.unwrap_or(start), stop);
            }
        }
    }

    #[inline]
    fn scan_item(&mut self, cursor: &mut Cursor) -> Result<(), Stop> {
        let start = cursor.at;
        if let [b'#', rest @ ..] = &cursor.bytes[start..] {
            let length = memchr::memchr(b'\n', rest).ok_or(Stop::Short(start))?;
            let time = rest[..length]
                .trim_ascii_end()
                .strip_prefix(b"TS:")
                .and_then(parse_i64);
            self.timestamps.extend(
                time.filter(|_| self.transaction.is_none())
                    .map(|time| (start, time)),
            );
            cursor.at += length + 2;
            return Ok(());
        }
        let first = self.args.len();
        cursor.command(&mut self.args)?;
        let name = &cursor.bytes[self.args[first].clone()];
        if name.eq_ignore_ascii_case(b"multi") {
            if self.transaction.is_some() {
                return Err(Stop::Bad(start, "Unexpected MULTI"));
            }
            self.transaction = Some(start);
        } else if name.eq_ignore_ascii_case(b"exec") && self.transaction.take().is_none() {
            return Err(Stop::Bad(start, "Unexpected EXEC"));
        }
        self.commands.push((start, first..self.args.len()));
        Ok(())
    }
}

struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Cursor<'_> {
    #[inline]
    fn command(&mut self, args: &mut Vec<Range<usize>>) -> Result<(), Stop> {
        let start = self.at;
        let count = self.number(b'*', "Expected prefix '*'")?;
        if count == 0 {
            return Err(Stop::Bad(start, "A command has no name"));
        }
        for _ in 0..count {
            let header = self.at;
            let length = self.number(b'$', "Expected prefix '$'")?;
            if length > self.bytes.len() - self.at {
                return Err(Stop::Short(header));
            }
            args.push(self.at..self.at + length);
            self.at += length;
            self.line_end()?;
        }
        Ok(())
    }

    #[inline]
    fn number(&mut self, prefix: u8, otherwise: &'static str) -> Result<usize, Stop> {
        const MAX_DIGITS: usize = 18;
        self.expect(prefix, otherwise)?;
        let (start, mut number) = (self.at, 0);
        while let Some(digit @ b'0'..=b'9') = self.bytes.get(self.at)
            && self.at - start < MAX_DIGITS
        {
            number = number * 10 + usize::from(digit - b'0');
            self.at += 1;
        }
        if self.at == start && start < self.bytes.len() {
            return Err(Stop::Bad(start, "Expected a length"));
        }
        self.line_end()?;
        Ok(number)
    }

    #[inline]
    fn line_end(&mut self) -> Result<(), Stop> {
        b"\r\n"
            .iter()
            .try_for_each(|&byte| self.expect(byte, "Expected \\r\\n"))
    }

    #[inline]
    fn expect(&mut self, wanted: u8, otherwise: &'static str) -> Result<(), Stop> {
        if *self.bytes.get(self.at).ok_or(Stop::Short(self.at))? != wanted {
            return Err(Stop::Bad(self.at, otherwise));
        }
        self.at += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The commands read, each as a line, and how reading ended.
    fn read_all(file: &[u8]) -> (Vec<String>, Result<(), ReadError>) {
        let (mut reader, mut lines) = (CommandReader::new(Input::new(file)), Vec::new());
        loop {
            match reader.next_batch() {
                Ok(Some(batch)) => {
                    lines.extend(
                        batch
                            .commands()
                            .map(|command| command.args.join(&b' ').escape_ascii().to_string()),
                    );
                }
                end => return (lines, end.map(drop)),
            }
        }
    }

    const SET: &str = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\nvv\r\n";
    const MULTI: &str = "*1\r\n$5\r\nMULTI\r\n";
    const EXEC: &str = "*1\r\n$4\r\nexec\r\n";

    #[test]
    fn a_file_cut_at_any_length_is_torn_at_the_last_whole_unit() {
        let transaction = [MULTI, SET, SET, EXEC].concat();
        let units = [(SET, 1), ("#TS:5\r\n", 0), (&transaction, 4), (SET, 1)];
        let (mut whole, mut commands) = (String::new(), 0);
        for (unit, count) in units {
            for cut in 1..unit.len() {
                let (lines, end) = read_all([&whole, &unit[..cut]].concat().as_bytes());
                assert_eq!(lines.len(), commands);
                assert!(
                    matches!(end, Err(ReadError::Torn { valid_up_to, .. }) if valid_up_to == whole.len() as u64)
                );
            }
            (whole, commands) = (whole + unit, commands + count);
            let (lines, end) = read_all(whole.as_bytes());
            assert!(end.is_ok() && lines.len() == commands);
        }
    }

    #[test]
    fn zeros_at_the_end_are_a_torn_tail_and_zeros_before_a_command_are_damage() {
        for (cut, zeros) in [(0, 1), (0, 100_000), (9, 4096), (SET.len() - 3, 70_000)] {
            let torn = [SET, &SET[..cut], &"\0".repeat(zeros)].concat();
            let (lines, end) = read_all(torn.as_bytes());
            assert_eq!(lines.len(), 1);
            assert!(matches!(
                end,
                Err(ReadError::Torn {
                    valid_up_to: 28,
                    ..
                })
            ));
            let (_, end) = read_all([&torn, SET].concat().as_bytes());
            assert!(matches!(
                end,
                Err(ReadError::Damaged {
                    valid_up_to: 28,
                    ..
                })
            ));
        }
    }

    #[test]
    fn commands_and_transactions_may_be_larger_than_a_batch() {
        let large = format!("*1\r\n$300000\r\n{}\r\n", "x".repeat(300_000));
        let file = [
            &SET.repeat(5000),
            MULTI,
            &SET.repeat(20_000),
            EXEC,
            &large,
            SET,
        ]
        .concat();
        let (lines, end) = read_all(file.as_bytes());
        assert!(end.is_ok());
        assert_eq!(
            (lines.len(), lines[25_002].len(), lines[25_003].as_str()),
            (25_004, 300_000, "SET k vv")
        );
    }

    #[test]
    fn damage_is_never_taken_for_a_torn_end() {
        for (damage, expected) in [
            (
                SET.replace("$1", "?1"),
                "Expected prefix '$' (at offset 41)",
            ),
            (SET.replace("$2", "$1"), "Expected \\r\\n (at offset 53)"),
            (
                SET.replace("$2", "$999999999999"),
                "over whole commands (at offset 48)",
            ),
            ("*0\r\n".into(), "no name (at offset 28)"),
            (EXEC.into(), "Unexpected EXEC (at offset 28)"),
        ] {
            let (lines, end) = read_all([SET, &damage, SET].concat().as_bytes());
            let error = end.unwrap_err();
            assert!(
                matches!(
                    error,
                    ReadError::Damaged {
                        valid_up_to: 28,
                        ..
                    }
                ) && lines.len() == 1
            );
            assert!(error.to_string().ends_with(expected), "{error}");
        }
    }
}
