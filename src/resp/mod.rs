//! The wire format: requests in, replies out.

mod encode;
mod reply;
#[cfg(test)]
mod reply_tests;
mod request;
mod splices;

pub use encode::{command_bytes, write_command};
pub use reply::{Protocol, Replied, Reply};
pub use request::{Parsed, Progress, ProtocolError, RequestLimits, parse_request};
