//! The protocol under a simulated network, and its two formats.

mod formats;
mod scenarios;
mod world;
