//! Safe wrappers around the operating system and the allocator.

pub mod allocator;
pub mod cgroup;
mod clock;
pub mod file;
mod mappings;
pub mod memory;
pub mod process;
pub mod signals;
pub mod socket;
pub mod syslog;
mod title;

use std::io;
use std::path::Path;

pub use clock::{Clock, Steady, UnixMs, iso_time, local_time};

/// Turns libc's -1 into the error behind it.
fn checked<T: PartialEq + From<i8>>(result: T) -> io::Result<T> {
    if result == T::from(-1) {
        Err(io::Error::last_os_error())
    } else {
        Ok(result)
    }
}

/// An error's text as `strerror` gives it, without Rust's "(os error N)".
pub fn cause(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_owned()
}

/// The same with the absolute path of what it is about.
pub fn cause_at(path: impl AsRef<Path>, error: &io::Error) -> String {
    let path = std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().into());
    format!("{} ({})", cause(error), path.display())
}
