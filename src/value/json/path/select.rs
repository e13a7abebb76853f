//! Walks a document along a path.

use super::{Effort, Selector};
use crate::error::JsonError;
use crate::value::json::{Json, Place, Type};

/// What it costs to come to a value, and to keep it as a match.
const STEP_UNITS: usize = 16;
const MATCH_UNITS: usize = 64;
/// Bounds the stack, where filters descend within filters.
const MAX_WALK_DEPTH: usize = 2500;

pub(super) type Visit<'v, 'd> = dyn FnMut(&Step<'_, 'd>) + 'v;

/// A value, and the way to it from where the walk began.
pub struct Step<'s, 'd> {
    pub json: Json<'d>,
    pub parent: Option<&'s Step<'s, 'd>>,
    /// In the parent.
    pub position: usize,
    /// How many containers it is in.
    pub depth: usize,
}

impl Step<'_, '_> {
    pub fn place(&self) -> Place {
        let (mut place, mut node) = (Place::default(), self);
        while let Some(
            parent @ Step {
                json: Json::Text(_),
                ..
            },
        ) = node.parent
        {
            node = parent;
        }
        if node.depth < self.depth {
            let (text, part) = (node.json.text(), self.json.text());
            let start = part.as_ptr().addr() - text.as_ptr().addr();
            place.span = (start as u32, (start + part.len()) as u32);
        }
        while let Some(parent) = node.parent {
            place.route.push(node.position as u32);
            node = parent;
        }
        place.route.reverse();
        place
    }
}

pub(super) struct Walker<'e, 'd> {
    pub(super) root: Json<'d>,
    pub(super) effort: &'e mut Effort,
    depth: usize,
}

/// A negative index counts from the end, and stops at the start.
fn resolve(index: i64, len: impl FnOnce() -> usize) -> usize {
    usize::try_from(index).unwrap_or_else(|_| len().saturating_sub(index.unsigned_abs() as usize))
}

impl<'e, 'd> Walker<'e, 'd> {
    #[inline]
    pub(super) fn new(root: Json<'d>, effort: &'e mut Effort) -> Self {
        Self {
            root,
            effort,
            depth: 0,
        }
    }

    #[inline]
    pub(super) fn spend(&mut self, units: usize) -> Result<(), JsonError> {
        self.effort.spend(units, self.root)
    }

    /// For looking through a value once.
    #[inline]
    pub(super) fn spend_on(&mut self, json: Json) -> Result<(), JsonError> {
        self.spend(STEP_UNITS + json.text().len())
    }

    #[inline]
    pub(super) fn select<'j>(
        &mut self,
        selectors: &[Selector],
        json: Json<'j>,
        visit: &mut Visit<'_, 'j>,
    ) -> Result<(), JsonError> {
        self.walk(
            selectors,
            &Step {
                json,
                parent: None,
                position: 0,
                depth: 0,
            },
            visit,
        )
    }

    fn walk<'j>(
        &mut self,
        selectors: &[Selector],
        step: &Step<'_, 'j>,
        visit: &mut Visit<'_, 'j>,
    ) -> Result<(), JsonError> {
        if selectors.is_empty() {
            self.spend(MATCH_UNITS + size_of::<u32>() * step.depth)?;
            visit(step);
            return Ok(());
        }
        if self.depth == MAX_WALK_DEPTH {
            return Err(JsonError::TooMuchWork);
        }
        self.depth += 1;
        let outcome = self.apply(selectors, step, visit);
        self.depth -= 1;
        outcome
    }

    #[inline]
    fn apply<'j>(
        &mut self,
        selectors: &[Selector],
        step: &Step<'_, 'j>,
        visit: &mut Visit<'_, 'j>,
    ) -> Result<(), JsonError> {
        let (json, rest) = (step.json, &selectors[1..]);
        let child = |(position, json)| Step {
            json,
            parent: Some(step),
            position,
            depth: step.depth + 1,
        };
        let mut children = json.values().enumerate().map(child);
        let scanned = if json.is_container() {
            json
        } else {
            Json::Text(b"")
        };
        self.spend_on(scanned)?;
        match &selectors[0] {
            Selector::Name(name) => {
                self.spend(name.len())?;
                json.member(name)
                    .map_or(Ok(()), |found| self.walk(rest, &child(found), visit))
            }
            Selector::Names(names) => names.iter().try_for_each(|name| {
                self.spend(STEP_UNITS + scanned.text().len() + name.len())?;
                json.member(name)
                    .map_or(Ok(()), |found| self.walk(rest, &child(found), visit))
            }),
            Selector::Indexes(_) | Selector::Slice { .. } if json.kind() != Type::Array => Ok(()),
            Selector::Indexes(indexes) => indexes.iter().try_for_each(|&index| {
                self.spend_on(json)?;
                let index = resolve(index, || json.len());
                let found = json.element(index).map(|element| child((index, element)));
                found.map_or(Ok(()), |found| self.walk(rest, &found, visit))
            }),
            &Selector::Slice { start, end, step } => {
                let [start, end] = [start, end].map(|index| resolve(index, || json.len()));
                let mut visit = |found| self.walk(rest, &found, visit);
                match json {
                    Json::Text(_) => children
                        .take(end)
                        .skip(start)
                        .step_by(step)
                        .try_for_each(visit),
                    _ => (start..end)
                        .step_by(step)
                        .map_while(|index| Some((index, json.element(index)?)))
                        .try_for_each(|found| visit(child(found))),
                }
            }
            Selector::All => children.try_for_each(|child| self.walk(rest, &child, visit)),
            Selector::Descend => {
                self.walk(rest, step, visit)?;
                children.try_for_each(|child| self.walk(selectors, &child, visit))
            }
            Selector::Filter(test) => {
                let mut filter = |step: &Step<'_, 'j>| match self.passes(test, step.json)? {
                    true => self.walk(rest, step, visit),
                    false => Ok(()),
                };
                // A value that holds no others is tested itself.
                if json.is_container() {
                    children.try_for_each(|child| filter(&child))
                } else {
                    filter(step)
                }
            }
        }
    }
}
