//! The writer of INFO's lines.

use std::fmt::{Display, Write};

#[derive(Default)]
pub struct Info(String);

impl Info {
    pub fn section(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        _ = write!(self.0, "{gap}# {title}\r\n");
    }

    pub fn into_text(self) -> String {
        self.0
    }

    pub fn field(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        // A path or a name in a value must not be able to start a line.
        let value = value.to_string().replace(['\r', '\n'], " ");
        _ = write!(self.0, "{name}:{value}\r\n");
        self
    }

    pub fn flag(&mut self, name: &str, value: bool) -> &mut Self {
        self.field(name, u8::from(value))
    }

    pub fn ratio(&mut self, name: &str, value: f64) -> &mut Self {
        self.field(name, format_args!("{value:.2}"))
    }

    /// Counters of things that Aeon never does, which dashboards still expect.
    pub fn zeroes(&mut self, names: &[&str]) -> &mut Self {
        names.iter().fold(self, |info, name| info.field(name, 0))
    }

    /// The number, and a `_human` twin.
    pub fn bytes(&mut self, name: &str, bytes: u64) -> &mut Self {
        self.field(name, bytes)
            .field(format_args!("{name}_human"), human_bytes(bytes))
    }
}

pub fn human_bytes(bytes: u64) -> String {
    match bytes.checked_ilog(1024).unwrap_or(0).min(5) {
        0 => format!("{bytes}B"),
        power => format!(
            "{:.2}{}",
            bytes as f64 / 1024_f64.powi(power as i32),
            &"BKMGTP"[power as usize..][..1]
        ),
    }
}
