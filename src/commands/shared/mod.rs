//! What several families have in common. No command has its row here.

mod arguments;
pub mod key_specs;
mod members;
mod pops;

pub use arguments::*;
pub use members::*;
pub use pops::*;
