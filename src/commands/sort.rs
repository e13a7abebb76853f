//! SORT and SORT_RO. Text is compared byte by byte, as in the C locale.

use std::cmp::Ordering;
use std::ops::Range;

use super::prelude::*;
use super::shared::lenient_float;
use crate::error::DataError;
use crate::server::Doors;
use crate::slot::HashSlot;
use crate::value::{End, Hash, Kind, List, Members, Text, Value, directed};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", category: Some(Category::List), commands: &[
    command("sort key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC | DESC] [ALPHA] [STORE destination]",
        -2, sort)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Ro, Access]), unknown_keys(&[Ro, Access]), unknown_keys(&[Ow, Update])])
        .acl(SORTABLE).find_keys(sort_keys)
        .about("Sorts the elements of a list, set or sorted set, and may store them."),
    command("sort_ro key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC | DESC] [ALPHA]", -2, sort)
        .flags(&[ReadOnly]).keys(&[key(1, &[Ro, Access]), unknown_keys(&[Ro, Access])])
        .acl(SORTABLE).find_keys(|_| source_and_destination(None))
        .about("SORT without its option to store."),
]};

const SORTABLE: &[Category] = &[Category::Set, Category::SortedSet, Category::Dangerous];

/// Names something to fetch for each element.
#[derive(Clone, Copy)]
enum Pattern<'a> {
    /// `#`
    Element,
    /// It has no `*`.
    Nothing,
    /// `prefix*suffix`, a string; or `prefix*suffix->field`.
    Key {
        prefix: &'a [u8],
        suffix: &'a [u8],
        field: Option<&'a [u8]>,
    },
}

impl<'a> Pattern<'a> {
    fn parse(pattern: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', pattern) else {
            return if pattern == b"#" {
                Self::Element
            } else {
                Self::Nothing
            };
        };
        let (prefix, rest) = (&pattern[..star], &pattern[star + 1..]);
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => Self::Key {
                prefix,
                suffix: &rest[..arrow],
                field: Some(&rest[arrow + 2..]),
            },
            None => Self::Key {
                prefix,
                suffix: rest,
                field: None,
            },
        }
    }

    /// A key of the wrong type is as good as missing.
    fn fetch<'d>(self, db: &'d mut Doors, element: &'d [u8]) -> Option<Text<'d>> {
        let Self::Key {
            prefix,
            suffix,
            field,
        } = self
        else {
            return matches!(self, Self::Element).then_some(Text::Borrowed(element));
        };
        let (key, cutoff) = ([prefix, element, suffix].concat(), db.field_cutoff());
        let Some(name) = field else {
            return db.read_string(&key).ok()?.map(Text::Borrowed);
        };
        db.expire_field(&key, name, false);
        let field = db.read::<Hash>(&key).ok()??.get(name)?;
        field.lasts_until(cutoff).then_some(field.value)
    }
}

struct Request<'a> {
    /// `None` leaves the elements in their own order.
    by: Option<Pattern<'a>>,
    gets: Vec<Pattern<'a>>,
    descending: bool,
    as_text: bool,
    offset: usize,
    count: usize,
    destination: Option<&'a [u8]>,
}

impl<'a> Request<'a> {
    fn parse(call: &Call<'a>) -> Result<Self, Error> {
        let mut request = Self {
            by: Some(Pattern::Element),
            gets: Vec::new(),
            descending: false,
            as_text: false,
            offset: 0,
            count: usize::MAX,
            destination: None,
        };
        let permit = |option, pattern: &Pattern| {
            if let Pattern::Key { prefix, .. } = pattern
                && call.minds_slots()
                && HashSlot::of_tag_in(prefix) != Some(HashSlot::of(call.args[1]))
            {
                call.refuse_in_cluster(ClusterError::SortPattern(option))?;
            }
            match call.may_read_all_keys() {
                true => Ok(()),
                false => Err(Error::from(DataError::SortPatternDenied(option))),
            }
        };
        let mut options = Options::new(&call.args[2..]);
        while let Some(option) = options.keyword() {
            match &*option {
                "asc" => request.descending = false,
                "desc" => request.descending = true,
                "alpha" => request.as_text = true,
                "limit" if options.rest().len() >= 2 => {
                    request.offset = options.value()?.integer()?.try_into().unwrap_or(0);
                    request.count = options.value()?.integer()?.try_into().unwrap_or(usize::MAX);
                }
                "store" if call.command.flags.has(Flag::Write) => {
                    request.destination = Some(options.value()?)
                }
                "by" => match Pattern::parse(options.value()?) {
                    pattern @ Pattern::Key { .. } => {
                        request.by =
                            permit("BY", &pattern).map(|()| request.by.and(Some(pattern)))?
                    }
                    _ => request.by = None,
                },
                "get" => {
                    let pattern = Pattern::parse(options.value()?);
                    permit("GET", &pattern)?;
                    request.gets.push(pattern);
                }
                _ => return Err(Error::Syntax),
            }
        }
        if request.gets.is_empty() {
            request.gets.push(Pattern::Element);
        }
        Ok(request)
    }

    /// The part of `len` ordered elements that LIMIT selects.
    fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.offset.saturating_add(self.count).min(len)
    }

    /// Copies out the elements to sort or, if there is no sorting, just those to return.
    fn gather(&self, value: &Value) -> Result<Rows, Error> {
        let (len, is_sorting) = (value.len(), self.by.is_some());
        let window = if is_sorting { 0..len } else { self.window(len) };
        let backwards = self.descending && !is_sorting;
        let indexes = if backwards {
            len - window.end..len - window.start
        } else {
            window.clone()
        };
        let mut rows = Rows::default();
        match value {
            Value::List(list) => {
                directed(list.range(indexes), backwards).for_each(|element| rows.push(&element))
            }
            Value::SortedSet(set) => {
                directed(set.range(indexes), backwards).for_each(|member| rows.push(&member.name))
            }
            Value::Set(set) => set
                .iter()
                .take(window.end)
                .skip(window.start)
                .for_each(|member| rows.push(&member)),
            _ => return Err(Error::WrongType),
        }
        Ok(rows)
    }

    /// Gives each row what it is sorted by. Returns the texts that the rows point into.
    fn weigh(
        &self,
        db: &mut Doors,
        by: Pattern,
        Rows { bytes, rows }: &mut Rows,
    ) -> Result<Vec<u8>, Error> {
        let (mut texts, mut copied) = (Vec::new(), foldhash::HashMap::default());
        if self.as_text && matches!(by, Pattern::Element) {
            return Ok(texts);
        }
        for row in rows {
            let element = &bytes[row.element.clone()];
            let Some(weight) = by.fetch(db, element) else {
                continue;
            };
            if self.as_text {
                // Equal elements share one copy, so the copies together are no larger than the dataset.
                let text = copied.entry(element).or_insert_with(|| {
                    texts.extend_from_slice(&weight);
                    texts.len() - weight.len()..texts.len()
                });
                row.text = Some(text.clone());
            } else {
                let is_padded = weight.first().is_some_and(u8::is_ascii_whitespace);
                row.number = lenient_float(&weight)
                    .filter(|_| !is_padded)
                    .ok_or(DataError::SortScore)?;
            }
        }
        Ok(texts)
    }

    /// Leaves the rows that LIMIT selects, in order.
    fn sort(&self, Rows { bytes, rows }: &mut Rows, texts: &[u8]) {
        let order = |a: &Row, b: &Row| {
            let key = |row: &Row| {
                (
                    row.number,
                    row.text.clone().map(|text| &texts[text]),
                    &bytes[row.element.clone()],
                )
            };
            let ascending = key(a).partial_cmp(&key(b)).unwrap_or(Ordering::Equal);
            if self.descending {
                ascending.reverse()
            } else {
                ascending
            }
        };
        let window = self.window(rows.len());
        if window.end < rows.len() {
            rows.select_nth_unstable_by(window.end, order);
            rows.truncate(window.end);
        }
        rows.sort_unstable_by(order);
        rows.drain(..window.start);
    }
}

/// Elements copied out of their key, so that other keys can be read while they are sorted.
#[derive(Default)]
struct Rows {
    bytes: Vec<u8>,
    rows: Vec<Row>,
}

struct Row {
    element: Range<usize>,
    /// It is sorted by one of these two, and then by the element.
    number: f64,
    text: Option<Range<usize>>,
}

impl Rows {
    fn push(&mut self, element: &[u8]) {
        self.rows.push(Row {
            element: self.bytes.len()..self.bytes.len() + element.len(),
            number: 0.0,
            text: None,
        });
        self.bytes.extend_from_slice(element);
    }
}

fn sort(call: &mut Call) -> Outcome {
    let (mut request, limits) = (Request::parse(call)?, call.limits());
    let must_be_repeatable =
        request.destination.is_some() || call.is_from_script() || call.is_replayed();
    let mut rows = Rows::default();
    if let Some(entry) = call.db.read_entry(call.args[1]) {
        // A set has no order of its own that another server would share.
        if entry.kind() == Kind::Set && request.by.is_none() && must_be_repeatable {
            (request.by, request.as_text) = (Some(Pattern::Element), true);
        }
        rows = request.gather(entry.value().ok_or(Error::WrongType)?)?;
    }
    if let Some(by) = request.by {
        let texts = request.weigh(&mut call.db, by, &mut rows)?;
        request.sort(&mut rows, &texts);
    }
    let cells = rows.rows.iter().flat_map(|row| {
        request
            .gets
            .iter()
            .map(|get| (get, &rows.bytes[row.element.clone()]))
    });
    let len = rows.rows.len() * request.gets.len();
    let Some(destination) = request.destination else {
        let header = call.reply.array(len);
        return Ok(cells.fold(header, |_, (get, element)| {
            call.reply.bulk_or_null(get.fetch(&mut call.db, element))
        }));
    };
    let mut list = List::default();
    cells.for_each(|(get, element)| {
        list.push(
            End::Back,
            get.fetch(&mut call.db, element)
                .as_deref()
                .unwrap_or_default(),
            &limits,
        )
    });
    call.db.store(destination, list, Event::list("sortstore"));
    // The door counted one change; each further element is another.
    call.db.count_changes(len.saturating_sub(1) as u64);
    Ok(call.reply.integer(len))
}

/// The source, and the last destination named.
fn sort_keys(args: Args) -> Vec<KeyRef> {
    let (mut destination, mut index) = (None, 2);
    while index + 1 < args.len() {
        let option = args[index].keyword();
        if &*option == "store" {
            destination = Some(index + 1);
        }
        index += match &*option {
            "limit" => 3,
            "by" | "get" | "store" => 2,
            _ => 1,
        };
    }
    source_and_destination(destination)
}
