//! Tests that drive the real binary, a module a topic. Those that need Redis, Valkey or another
//! package are ignored by default; `make interop` installs what they need and runs them.

mod checkers;
mod cluster;
mod config;
mod differential;
mod interop;
mod layers;
mod persistence;
mod replication;
mod scripts;
mod server;
pub mod support;
mod types;
