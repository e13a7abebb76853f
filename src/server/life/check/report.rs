//! The lines that `--check` prints. What a start would warn of in its log is among them.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use log::LevelFilter;

use crate::server::observe::logging::printable;

pub struct Report {
    failures: usize,
}

pub fn print(verdict: &str, text: impl Display) {
    _ = writeln!(io::stdout(), "{verdict:8} {}", printable(&text.to_string()));
}

impl Report {
    /// Takes over the log.
    pub fn start() -> Self {
        _ = env_logger::Builder::new()
            .filter_level(LevelFilter::Warn)
            .format(|_, record| {
                let text = record.args().to_string();
                let shouts = ["WARNING:", "WARNING", "!!! Warning:"];
                let calm = shouts.iter().find_map(|shout| text.strip_prefix(shout));
                print("warning", calm.unwrap_or(&text).trim_matches([' ', '!']));
                Ok(())
            })
            .try_init();
        Self { failures: 0 }
    }

    pub fn ok(&self, text: impl Display) {
        print("ok", text);
    }

    /// Something that would stop the start, or the first save.
    pub fn fail(&mut self, text: impl Display) {
        self.failures += 1;
        print("FAILED", text);
    }

    pub fn finish(self) -> ExitCode {
        let (verdict, status) = match self.failures {
            0 => (
                "Aeon would start with these settings and files.",
                ExitCode::SUCCESS,
            ),
            _ => (
                "Aeon would not work with these settings and files.",
                ExitCode::FAILURE,
            ),
        };
        _ = writeln!(io::stdout(), "\n{verdict} Nothing was changed.");
        status
    }
}
