//! Containers that know nothing of commands or replies.

pub mod buffer;
pub mod chunked_list;
mod counted_tree;
pub mod deadlines;
pub mod intset;
pub mod listpack;
mod min_tree;
pub mod mover;
pub mod pool;
pub mod record;
pub mod scored_set;
pub mod slotted;
pub mod table;
