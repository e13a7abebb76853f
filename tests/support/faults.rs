//! Failures of the operating system, as one server process sees them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Program, Server};

/// Switches the faults that `faults.c` names: `fork`, `sync`, `slow-sync`, `full`, `mounted`,
/// `day-ahead`, `day-behind`, and the `journal` of file operations.
pub struct Faults {
    folder: TempDir,
    _built: TempDir,
}

impl Faults {
    /// Starts Aeon with no fault switched on.
    pub fn aeon(flags: &str) -> (Server, Self) {
        let folder = tempfile::tempdir().unwrap();
        // The other folder is beside the server's, for links, and may forbid running code.
        let built = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let library = built.path().join("faults.so");
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/faults.c");
        let mut compiler = Command::new("cc");
        compiler
            .args(["-shared", "-fPIC", source, "-ldl", "-o"])
            .arg(&library);
        assert!(compiler.status().unwrap().success());
        let mut server = Server::stopped(Program::Aeon, flags);
        server.wrapper = vec![
            "env".into(),
            format!("LD_PRELOAD={}", library.display()),
            format!("FAULTS={}", folder.path().display()),
        ];
        (
            server.started(),
            Self {
                folder,
                _built: built,
            },
        )
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn begin(&self, fault: &str) {
        fs::write(self.path(fault), "1").unwrap();
    }

    pub fn end(&self, fault: &str) {
        fs::remove_file(self.path(fault)).unwrap();
    }
}
