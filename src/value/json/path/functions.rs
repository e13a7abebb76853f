//! The functions that a path may call. An unknown name or a wrong argument gives nothing.

use super::compute::{Computed, Item, Items, Origin, Values, size};
use super::select::Walker;
use crate::value::json::{Json, Number, Type};

fn made<'a>(json: Json) -> Item<'a> {
    Item::Made(json.to_text().into_owned())
}

fn quoted<'a>(spelling: &[u8]) -> Item<'a> {
    Item::Made([b"\"", spelling, b"\""].concat())
}

fn list(items: Items) -> Values {
    Values {
        items,
        origin: Origin::List,
    }
}

fn of_number(name: &str, number: Number) -> Option<Number> {
    match (name, number) {
        ("abs", Number::Integer(integer)) => integer.checked_abs().map(Number::Integer),
        ("abs", Number::Float(float)) => Some(Number::Float(float.abs())),
        (_, Number::Integer(_)) => Some(number),
        ("floor", Number::Float(float)) => Number::Float(float.floor())
            .truncated()
            .map(Number::Integer),
        (_, Number::Float(float)) => Number::Float(float.ceil()).truncated().map(Number::Integer),
    }
}

fn aggregate(name: &str, values: Vec<Json>) -> Option<Number> {
    let floats = values
        .into_iter()
        .map(|value| value.number().map(Number::float));
    let floats = floats
        .collect::<Option<Vec<_>>>()
        .filter(|floats| !floats.is_empty())?;
    let (each, count) = (|| floats.iter().copied(), floats.len() as f64);
    let mean = each().sum::<f64>() / count;
    Number::finite(match name {
        "min" => each().reduce(f64::min)?,
        "max" => each().reduce(f64::max)?,
        "sum" => each().sum(),
        "avg" => mean,
        _ => (each().map(|float| (float - mean).powi(2)).sum::<f64>() / count).sqrt(),
    })
}

fn keys<'a>(objects: &Values) -> Values<'a> {
    let mut objects = objects
        .iter()
        .filter(|value| value.kind() == Type::Object)
        .peekable();
    if objects.peek().is_none() {
        return Values::calculated(None);
    }
    list(
        objects
            .flat_map(Json::children)
            .map(|(name, _)| quoted(name))
            .collect(),
    )
}

/// Several values are added as one array.
fn append<'a>(start: &Values, added: &[Values]) -> Option<Values<'a>> {
    let start = start.sequence().unwrap_or_else(|| start.iter().collect());
    let mut items: Items = start.into_iter().map(made).collect();
    for values in added {
        items.push(
            match values.single().filter(|_| values.origin != Origin::List) {
                Some(value) => made(value),
                None => {
                    let texts: Vec<_> = values.sequence()?.into_iter().map(Json::to_text).collect();
                    Item::Made([b"[", &texts.join(&b',')[..], b"]"].concat())
                }
            },
        );
    }
    Some(list(items))
}

impl Walker<'_, '_> {
    pub(super) fn call<'r>(&mut self, name: &str, args: &[Values]) -> Computed<Values<'r>> {
        self.spend_on(Json::Text(name.as_bytes()))?;
        if name != "count" {
            // A result may be a copy of the arguments, with an allocation for each value in them.
            for value in args.iter().flat_map(Values::iter) {
                self.spend_on_whole(value)?;
                self.spend(usize::from(value.is_container()) * value.len() * size_of::<Item>())?;
            }
        }
        let integer = |integer: Option<i64>| Values::from_number(integer.map(Number::Integer));
        let element = |values: &Values, index: Option<i64>| {
            let found = values.sequence().zip(index).and_then(|(sequence, index)| {
                let from_start = if index < 0 {
                    index + sequence.len() as i64
                } else {
                    index
                };
                sequence
                    .get(usize::try_from(from_start).ok()?)
                    .copied()
                    .map(made)
            });
            Values::calculated(found)
        };
        Ok(match (name, args) {
            ("count", [values]) => integer(Some(values.items.len() as i64)),
            ("length", [values]) if values.origin == Origin::List => {
                integer(Some(values.items.len() as i64))
            }
            ("length", [value]) => integer(value.single().and_then(size)),
            ("value", [value]) => Values::calculated(value.single().map(made)),
            ("keys", [objects]) => keys(objects),
            ("match" | "search", [string, pattern]) => {
                let matches = match [string, pattern].map(|value| value.single()?.string()) {
                    [Some(string), Some(pattern)] => {
                        self.matches(&string, &pattern, name == "match")?
                    }
                    _ => false,
                };
                Values::calculated(Some(Item::Found(Json::Text(if matches {
                    b"true"
                } else {
                    b"false"
                }))))
            }
            ("concat", [_, ..]) => {
                let parts: Option<Vec<_>> =
                    args.iter().map(|part| part.single()?.spelling()).collect();
                Values::calculated(parts.map(|parts| quoted(&parts.concat())))
            }
            ("abs" | "ceiling" | "floor", [value]) => {
                Values::from_number(value.number().and_then(|number| of_number(name, number)))
            }
            ("first", [values]) => element(values, Some(0)),
            ("last", [values]) => element(values, Some(-1)),
            ("index", [values, index]) => {
                element(values, index.number().and_then(Number::truncated))
            }
            ("min" | "max" | "avg" | "sum" | "stddev", [values]) => {
                Values::from_number(values.sequence().and_then(|values| aggregate(name, values)))
            }
            ("append", [start, added @ ..]) if !added.is_empty() => {
                append(start, added).unwrap_or(Values::calculated(None))
            }
            _ => Values::calculated(None),
        })
    }
}
