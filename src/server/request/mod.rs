//! The path of a request: serve a client, parse a batch, prefetch, admit, call, propagate.

mod admission;
mod batch;
mod call;
pub mod command;
mod dispatch;
mod prefetch;
mod routing;
pub mod scripts;
mod serve;
mod table;
mod waiters;

pub(super) use batch::Pace;
pub use call::{Call, ClientCall, Outcome, Request, ServerCall};
pub(super) use prefetch::prefetch_keys;

/// What one request leaves for the next.
#[derive(Default)]
pub struct Requests {
    /// Memory was over the limit when the running request was admitted.
    out_of_memory: bool,
    /// The command of the request before it in the same batch, if a repeat needs no checks.
    cleared: Option<&'static command::Command>,
    routed: routing::Routed,
    spare_batch: batch::Batch<'static>,
}
