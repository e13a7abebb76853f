//! Evaluates filters and calculations. What cannot be calculated is *nothing*, not an error.

use std::cmp::Ordering;

use smallvec::{SmallVec, smallvec};

use super::select::Walker;
use super::{Expression, Relation, Test};
use crate::error::JsonError;
use crate::value::json::{Json, Number, Operator, Type};

pub(super) type Computed<T> = Result<T, JsonError>;

#[derive(Clone)]
pub enum Item<'a> {
    Found(Json<'a>),
    /// Canonical text.
    Made(Vec<u8>),
}

impl Item<'_> {
    #[inline]
    pub fn json(&self) -> Json<'_> {
        match self {
            Self::Found(json) => *json,
            Self::Made(text) => Json::Text(text),
        }
    }
}

pub(super) type Items<'a> = SmallVec<[Item<'a>; 1]>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Path,
    /// One value, or nothing.
    Calculation,
    /// A list that a function made.
    List,
}

pub(super) struct Values<'a> {
    pub(super) items: Items<'a>,
    pub(super) origin: Origin,
}

impl<'a> Values<'a> {
    pub(super) fn calculated(item: Option<Item<'a>>) -> Self {
        Self {
            items: item.into_iter().collect(),
            origin: Origin::Calculation,
        }
    }

    pub(super) fn from_number(number: Option<Number>) -> Self {
        Self::calculated(number.map(|number| Item::Made(number.with_text(<[u8]>::to_vec))))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Json<'_>> {
        self.items.iter().map(Item::json)
    }

    pub(super) fn single(&self) -> Option<Json<'_>> {
        if let [item] = &self.items[..] {
            Some(item.json())
        } else {
            None
        }
    }

    pub(super) fn number(&self) -> Option<Number> {
        self.single()?.number()
    }

    /// The elements of one array, or else several values themselves.
    pub(super) fn sequence(&self) -> Option<Vec<Json<'_>>> {
        match self.single().filter(|_| self.origin != Origin::List) {
            Some(one) => (one.kind() == Type::Array).then(|| one.values().collect()),
            None => {
                (self.items.len() > 1 || self.origin == Origin::List).then(|| self.iter().collect())
            }
        }
    }

    fn is_nothing(&self) -> bool {
        self.items.is_empty() && self.origin == Origin::Calculation
    }
}

/// The characters of a string, or the values in a container.
pub(super) fn size(json: Json) -> Option<i64> {
    let size = match json.string() {
        Some(string) => String::from_utf8_lossy(&string).chars().count(),
        None => json.is_container().then(|| json.len())?,
    };
    Some(size as i64)
}

fn order(left: Json, right: Json) -> Option<Ordering> {
    match left.kind() {
        kind if kind != right.kind() => None,
        Type::Number => Some(left.number()?.compare(right.number()?)),
        Type::String => Some(left.string()?.cmp(&right.string()?)),
        Type::Null | Type::Boolean => Some(left.boolean().cmp(&right.boolean())),
        Type::Array | Type::Object => None,
    }
}

/// Whether `test` holds for any of them.
fn any<T>(
    candidates: impl IntoIterator<Item = T>,
    mut test: impl FnMut(T) -> Computed<bool>,
) -> Computed<bool> {
    for candidate in candidates {
        if test(candidate)? {
            return Ok(true);
        }
    }
    Ok(false)
}

impl<'d> Walker<'_, 'd> {
    pub(super) fn passes(&mut self, test: &Test, current: Json) -> Computed<bool> {
        match test {
            Test::Any(tests) => any(tests, |test| self.passes(test, current)),
            Test::All(tests) => Ok(!any(tests, |test| Ok(!self.passes(test, current)?))?),
            Test::Not(test) => Ok(!self.passes(test, current)?),
            Test::Exists(expression) => {
                let values = self.evaluate(expression, current)?;
                let is_false = values.origin == Origin::Calculation
                    && values.single().and_then(Json::boolean) == Some(false);
                Ok(!values.items.is_empty() && !is_false)
            }
            Test::Relation(left, relation, right) => {
                let (left, right) = (
                    self.evaluate(left, current)?,
                    self.evaluate(right, current)?,
                );
                Ok(!left.is_nothing()
                    && !right.is_nothing()
                    && self.relates(&left, *relation, &right)?)
            }
        }
    }

    /// Where an operand is several values, the relation need hold only for one.
    fn relates(&mut self, left: &Values, relation: Relation, right: &Values) -> Computed<bool> {
        let opposite = match relation {
            Relation::NotEqual => Relation::Equal,
            Relation::NotIn => Relation::In,
            Relation::NoneOf => Relation::AnyOf,
            Relation::In | Relation::AnyOf | Relation::SubsetOf => {
                return self.overlaps(left, relation, right);
            }
            _ => {
                return any(left.iter(), |left| {
                    any(right.iter(), |right| self.compare(left, relation, right))
                });
            }
        };
        Ok(!self.relates(left, opposite, right)?)
    }

    fn overlaps(&mut self, left: &Values, relation: Relation, right: &Values) -> Computed<bool> {
        let members = self.sequence(right)?.unwrap_or_default();
        let mut is_member = |value| {
            any(&members, |&member| {
                self.compare(value, Relation::Equal, member)
            })
        };
        let mut holds = |values: &mut dyn Iterator<Item = _>| match relation {
            Relation::SubsetOf => Ok(!any(values, |value| Ok(!is_member(value)?))?),
            _ => any(values, &mut is_member),
        };
        if relation == Relation::In || left.origin == Origin::List {
            return holds(&mut left.iter());
        }
        let arrays = left.iter().filter(|value| value.kind() == Type::Array);
        any(arrays, |array| holds(&mut array.values()))
    }

    fn compare(&mut self, left: Json, relation: Relation, right: Json) -> Computed<bool> {
        self.spend_on_whole(left)?;
        self.spend_on_whole(right)?;
        let is = |test: fn(Ordering) -> bool| order(left, right).is_some_and(test);
        Ok(match relation {
            Relation::Less => is(Ordering::is_lt),
            Relation::AtMost => is(Ordering::is_le),
            Relation::Greater => is(Ordering::is_gt),
            Relation::AtLeast => is(Ordering::is_ge),
            Relation::Matches => match (left.string(), right.string()) {
                (Some(string), Some(pattern)) => self.matches(&string, &pattern, false)?,
                _ => false,
            },
            Relation::SizeOf => size(left)
                .is_some_and(|size| Some(size) == right.number().and_then(Number::truncated)),
            Relation::Empty => size(left).is_some_and(|size| Some(size == 0) == right.boolean()),
            _ => left.equals(right, |left, right| left.compare(right).is_eq()),
        })
    }

    /// For reading all that is in a value.
    pub(super) fn spend_on_whole(&mut self, json: Json) -> Computed<()> {
        self.spend_on(Json::Text(b""))?;
        self.spend(json.text_len())
    }

    pub(super) fn sequence<'v>(&mut self, values: &'v Values) -> Computed<Option<Vec<Json<'v>>>> {
        let sequence = values.sequence();
        sequence
            .iter()
            .flatten()
            .try_for_each(|&value| self.spend_on(value))?;
        Ok(sequence)
    }

    pub(super) fn evaluate<'r>(
        &mut self,
        expression: &'r Expression,
        current: Json<'r>,
    ) -> Computed<Values<'r>>
    where
        'd: 'r,
    {
        let (selection, start) = match expression {
            Expression::Root(selection) => (selection, self.root),
            Expression::Current(selection) => (selection, current),
            Expression::Literal(text) => {
                self.spend_on(Json::Text(text))?;
                return Ok(Values::calculated(Some(Item::Found(Json::Text(text)))));
            }
            Expression::Arithmetic(first, rest) => {
                let mut result = self.evaluate(first, current)?.number();
                for (operator, operand) in rest {
                    let operands = result.zip(self.evaluate(operand, current)?.number());
                    result = operands.and_then(|(left, right)| calculate(left, *operator, right));
                }
                return Ok(Values::from_number(result));
            }
            Expression::Call(name, args) => {
                let args = args.iter().map(|arg| self.evaluate(arg, current));
                let args = args.collect::<Computed<Vec<_>>>()?;
                return self.call(name, &args);
            }
        };
        let mut items: Items = smallvec![];
        self.select(&selection.0, start, &mut |step| {
            items.push(Item::Found(step.json))
        })?;
        Ok(Values {
            items,
            origin: Origin::Path,
        })
    }
}

/// Integers that would overflow go on as floats.
fn calculate(left: Number, operator: Operator, right: Number) -> Option<Number> {
    let as_float = |_| left.apply_as_float(operator, right);
    left.apply(operator, right).or_else(as_float).ok()
}
