//! Changing the values that a path selected.
//!
//! Changes are made from the end of the document backwards, and to a container after all that is
//! in it, so that none moves a place that is still to be changed.

use smallvec::SmallVec;

use super::node::Node;
use super::text::value_end;
use super::{Document, Json};
use crate::collections::buffer::{Buffer, Roomy};

/// Where a value is, until the document changes. Places sort in the order of the text.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The position in each open container on the way to a node.
    pub(super) route: SmallVec<[u32; 4]>,
    /// The span in that node's text, or `(0, 0)` for the node itself.
    pub(super) span: (u32, u32),
}

impl Place {
    fn holds(&self, other: &Self) -> bool {
        match self.span {
            (0, _) => other.route.starts_with(&self.route),
            (start, end) => self.route == other.route && (start..end).contains(&other.span.0),
        }
    }
}

/// Places in order, each with what its change needs to know. One may be there several times.
pub struct Targets<T>(SmallVec<[(Place, T); 1]>);

impl<T> FromIterator<(Place, T)> for Targets<T> {
    #[inline]
    fn from_iter<I: IntoIterator<Item = (Place, T)>>(targets: I) -> Self {
        let mut targets: SmallVec<_> = targets.into_iter().collect();
        targets.sort_by(|a: &(Place, T), b| a.0.cmp(&b.0));
        Self(targets)
    }
}

impl Targets<()> {
    pub fn root() -> Self {
        [(Place::default(), ())].into_iter().collect()
    }
}

impl<T> Targets<T> {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn map<U>(self, convert: impl Fn(T) -> U) -> Targets<U> {
        let targets = self.0.into_iter();
        Targets(
            targets
                .map(|(place, target)| (place, convert(target)))
                .collect(),
        )
    }

    /// Without repeats, and without the places that lie within another.
    #[inline]
    pub fn outermost(mut self) -> Self {
        self.0.dedup_by(|later, kept| kept.0.holds(&later.0));
        self
    }

    /// Each place once, with all its entries.
    pub fn by_place(&self) -> impl Iterator<Item = &[(Place, T)]> {
        self.0.chunk_by(|a, b| a.0 == b.0)
    }
}

impl Targets<(Place, usize)> {
    /// Given the parent and the position of each, the parents with the positions in them.
    pub fn into_parents(self) -> Targets<Vec<usize>> {
        let children: Targets<usize> = self.0.into_iter().map(|(_, child)| child).collect();
        let gather = |group: &[(Place, usize)]| {
            let positions = group.iter().map(|&(_, position)| position);
            (group[0].0.clone(), positions.collect())
        };
        children.by_place().map(gather).collect()
    }
}

impl Document {
    /// `targets` were found in the document as it is now.
    #[inline]
    pub fn update<T>(&mut self, targets: &Targets<T>, mut change: impl FnMut(&T, &mut Node)) {
        for group in targets.0.chunk_by(|a, b| a.0.route == b.0.route).rev() {
            let node = group[0]
                .0
                .route
                .iter()
                .fold(&mut self.0, |node, &position| match node {
                    Node::Array(elements) => &mut elements[position as usize],
                    Node::Object(members) => &mut members[position as usize],
                    Node::Text(_) => unreachable!("a route leads through open containers"),
                });
            let was_text = matches!(node, Node::Text(_));
            let (whole, parts) =
                group.split_at(group.partition_point(|(place, _)| place.span.0 == 0));
            if let (Node::Text(piece), [(place, target)]) = (&mut *node, parts) {
                let span = place.span.0 as usize..place.span.1 as usize;
                let mut part = Node::closed(&piece.bytes()[span.clone()]);
                change(target, &mut part);
                piece.splice(span, &part.view().to_text());
            } else if let (Json::Text(text), [_, ..]) = (node.view(), parts) {
                *node = change_parts(text, parts, &mut change);
            }
            whole.iter().for_each(|(_, target)| change(target, node));
            node.settle(was_text);
        }
    }
}

/// The text may grow far, so each splice must move only what comes before it.
fn change_parts<T>(
    text: &[u8],
    parts: &[(Place, T)],
    change: &mut impl FnMut(&T, &mut Node),
) -> Node {
    let mut text = Roomy::copy_of(text);
    for repeats in parts.chunk_by(|a, b| a.0 == b.0).rev() {
        let start = repeats[0].0.span.0 as usize;
        let span = start..value_end(text.bytes(), start);
        let mut part = Node::closed(&text.bytes()[span.clone()]);
        repeats
            .iter()
            .for_each(|(_, target)| change(target, &mut part));
        let new = part.view().to_text();
        text.splice(span, new.len()).copy_from_slice(&new);
    }
    Node::closed(text.bytes())
}
