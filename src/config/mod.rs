//! Settings. One table row a setting feeds the configuration file, the command line, CONFIG GET,
//! SET and REWRITE, and the reference page.
//!
//! Nothing here changes the running process: the server compares an old [`Config`] with a new one
//! and acts on the difference.

mod choices;
mod cluster;
mod command_line;
mod compound;
mod events;
mod file;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod inert;
mod lines;
mod modules;
#[cfg(test)]
mod reference;
mod rewrite;
mod setting;
mod syntax;
mod table;

pub use choices::*;
pub use cluster::{SlotMetrics, is_host, is_node_name};
pub use command_line::{Invocation, from_command_line};
pub use compound::{ClientsLimit, OutputLimit, ShutdownFlags};
pub use events::EventClasses;
pub use file::{ConfigError, lines_of};
pub use modules::{BUILT_IN_MODULES, MODULE_VERSION};
pub use rewrite::rewrite;
pub use setting::{Setting, SettingError, find, matching, settings};
pub use table::Config;

/// The Redis release that Aeon behaves as, for clients that test the version.
pub const REDIS_VERSION: &str = "8.10.2";
