//! Cluster mode. `bar` is in slot 5061, and `foo` in slot 12182.

mod bus;
mod failover;
mod keyspace;
mod kills;
mod migration;
mod routing;
