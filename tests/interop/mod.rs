//! Aeon together with Redis, Valkey, and the tools and libraries made for them.

mod cluster;
mod exchange;
mod folders;
mod modules;
mod packages;
mod sentinel;
mod twemproxy;
