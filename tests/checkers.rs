//! The binary under the names of the two file checkers.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::Command;

use tempfile::TempDir;

use crate::support::Program;

const SET: &str = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n";
const SNAPSHOT: &[u8] = b"REDIS0010\xfe\x00\x00\x01k\x01v\xff\0\0\0\0\0\0\0\0";

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, contents) in files {
            fs::write(folder.path().join(name), contents).unwrap();
        }
        Self(folder)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Runs a command line with `answer` as its input, and checks how it ends and what it says.
    #[track_caller]
    fn check(&self, line: &str, answer: &str, succeeds: bool, expected: &str) {
        let input = self.0.path().join("answer");
        fs::write(&input, answer).unwrap();
        let mut words = line.split(' ');
        let output = Command::new(Program::Aeon.path())
            .arg0(words.next().unwrap())
            .args(words)
            .current_dir(&self.0)
            .stdin(File::open(input).unwrap())
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains(expected), "{report}");
        assert_eq!(output.status.success(), succeeds, "{report}");
    }
}

#[test]
fn a_snapshot_is_checked_to_its_end() {
    let folder = Folder::with(&[("good", SNAPSHOT), ("cut", &SNAPSHOT[..15])]);
    folder.check(
        "aeon-check-rdb good",
        "",
        true,
        "RDB looks OK! \\o/\n[info] 1 keys read",
    );
    folder.check("redis-check-rdb cut", "", false, "Reading key 'k'");
    folder.check(
        "aeon-check-rdb missing",
        "",
        false,
        "Cannot open file missing",
    );
}

#[test]
fn a_torn_log_is_cut_only_on_request_and_after_a_yes() {
    let torn = [SET, "*1\r\n$5\r\nMULTI\r\n", SET].concat();
    let folder = Folder::with(&[("log", torn.as_bytes())]);
    folder.check(
        "redis-check-aof log",
        "y\n",
        false,
        "ok_up_to=27, ok_up_to_line=8, diff=42",
    );
    folder.check("aeon-check-aof --fix log", "\n", false, "Aborting");
    assert_eq!(folder.read("log"), torn);
    folder.check(
        "aeon-check-aof --fix log",
        "y\n",
        true,
        "Successfully truncated",
    );
    assert_eq!(folder.read("log"), SET);
}

#[test]
fn only_the_last_file_of_a_folder_is_cut_back_to_a_time() {
    let (first, last) = (
        format!("#TS:10\r\n{SET}#TS:20\r\n{SET}"),
        format!("#TS:30\r\n{SET}"),
    );
    let folder = Folder::with(&[
        (
            "list",
            b"file base seq 1 type b\nfile first seq 1 type i\nfile last seq 2 type i\n",
        ),
        ("base", SNAPSHOT),
        ("first", first.as_bytes()),
        ("last", format!("{last}#TS:40\r\n{SET}").as_bytes()),
    ]);
    folder.check(
        "aeon-check-aof list",
        "",
        true,
        "All AOF files and manifest are valid",
    );
    folder.check(
        "aeon-check-aof --truncate-to-timestamp 15 list",
        "",
        false,
        "not the last file",
    );
    folder.check(
        "aeon-check-aof --truncate-to-timestamp 35 list",
        "",
        true,
        "Successfully",
    );
    assert_eq!((folder.read("first"), folder.read("last")), (first, last));
}

#[test]
fn a_torn_file_is_fixed_if_only_empty_ones_follow_it() {
    let torn = [SET, &SET[..9]].concat();
    for (next, is_fixed, report) in [
        ("", true, "Successfully"),
        (SET, false, "not the last file"),
    ] {
        let folder = Folder::with(&[
            ("list", b"file torn seq 1 type i\nfile next seq 2 type i\n"),
            ("torn", torn.as_bytes()),
            ("next", next.as_bytes()),
        ]);
        folder.check("aeon-check-aof --fix list", "y\n", is_fixed, report);
        assert_eq!(folder.read("torn"), if is_fixed { SET } else { &torn });
    }
}
