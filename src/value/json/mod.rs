//! JSON documents.
//!
//! A document is kept as the text that JSON.GET prints: *canonical* text, with no spaces, no
//! repeated names, and one spelling for each string and number. An array or object that is too
//! long to scan is *open*: it holds each of its values apart, so a change costs only its path.
//!
//! ```text
//! parse, floats   any text to canonical text
//! text, view      reading canonical text, and values of either form
//! node, edit      storing values, and changing them
//! path            JSONPath
//! ```

mod compact;
mod edit;
mod floats;
mod layout;
mod node;
mod number;
mod parse;
mod parts;
pub mod path;
#[cfg(test)]
mod tests;
mod text;
mod view;

pub use edit::{Place, Targets};
pub use floats::FloatType;
pub use layout::Layout;
pub use node::Node;
pub use number::{Number, Operator};
pub use parse::{MAX_STRING_BYTES, Parsed, Source};
pub use parts::Bookmark;
pub use text::{push_quoted, unescape};
pub use view::{Json, Type};

/// Never empty: at the least it is `null`.
#[derive(Clone, Default)]
pub struct Document(Node);

impl From<&Parsed> for Document {
    fn from(value: &Parsed) -> Self {
        Self(Node::from_text(value.text()))
    }
}

impl Document {
    #[inline]
    pub fn root(&self) -> Json<'_> {
        self.0.view()
    }

    pub(super) fn free_effort(&self) -> usize {
        /// Enough to tell that a value is worth freeing in the background.
        const PLENTY: usize = 1024;
        self.0.count_up_to(PLENTY)
    }

    pub(super) fn memory_usage(&self) -> usize {
        self.root().heap_bytes()
    }
}
