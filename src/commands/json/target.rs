//! From a command's key and path to the values that it reads or changes.

use smallvec::SmallVec;

use crate::commands::prelude::*;
use crate::error::JsonError;
use crate::server::{Doors, Edit};
use crate::text::parse_i64;
use crate::value::json::path::{Effort, Path, Step};
use crate::value::json::{
    Document, Json, MAX_STRING_BYTES, Node, Parsed, Place, Source, Targets, Type,
};

/// How often a path may name one value that is to change, since each change can cost its length.
const MAX_REPEATS: usize = 128;

/// Most paths have one match.
pub type Few<T> = SmallVec<[T; 1]>;

pub fn integer(arg: &[u8]) -> Result<i64, JsonError> {
    parse_i64(arg).ok_or(JsonError::NotInteger)
}

pub fn utf8(arg: &[u8]) -> Result<&[u8], JsonError> {
    str::from_utf8(arg)
        .map(str::as_bytes)
        .map_err(|_| JsonError::NotUtf8)
}

/// JSON to calculate with, or to look for.
pub fn operand(arg: &[u8]) -> Result<Parsed, JsonError> {
    Parsed::new(arg, Source::Client).map_err(|error| JsonError::Operand(error.into()))
}

/// The argument after the key.
pub fn optional_path<'a>(args: &[&'a [u8]]) -> Result<Path<'a>, JsonError> {
    args.get(2)
        .map_or(Ok(Path::LEGACY_ROOT), |path| Path::new(path))
}

pub fn read<'d>(db: &'d mut Doors, key: &[u8]) -> Result<Option<Json<'d>>, JsonError> {
    let document = db.read::<Document>(key).map_err(|_| JsonError::WrongType)?;
    Ok(document.map(Document::root))
}

pub fn no_path(path: &str) -> JsonError {
    JsonError::NoPath(echo(path.as_bytes()))
}

pub fn no_path_or(path: &str, problem: &'static str) -> JsonError {
    JsonError::NoPathOr(echo(path.as_bytes()), problem)
}

/// What one command may still do.
pub struct Allowance {
    pub source: Source,
    pub effort: Effort,
    growth_bytes: u64,
}

impl Allowance {
    #[inline]
    pub fn of(call: &Call) -> Self {
        let source = if call.is_replayed() {
            Source::Replayed
        } else {
            Source::Client
        };
        Self {
            source,
            effort: Effort::new(source, call.args.len()),
            growth_bytes: call.max_string_bytes().min(MAX_STRING_BYTES as u64),
        }
    }

    pub fn parse(&self, text: &[u8]) -> Result<Parsed, JsonError> {
        Parsed::new(text, self.source)
    }

    /// For adding `copies` of the values, inside `depth` containers.
    #[inline]
    pub fn admit(&self, values: &[Parsed], copies: usize, depth: usize) -> Result<(), JsonError> {
        let bytes: usize = values.iter().map(|value| value.text().len()).sum();
        if values
            .iter()
            .any(|value| depth + value.depth > self.source.max_depth())
        {
            return Err(JsonError::TooDeep);
        }
        self.admit_bytes(bytes.saturating_mul(copies))
    }

    pub fn admit_bytes(&self, bytes: usize) -> Result<(), JsonError> {
        if bytes as u64 > self.growth_bytes {
            return Err(JsonError::TooMuchGrowth);
        }
        Ok(())
    }

    /// What `keep` makes of each match.
    #[inline]
    pub fn find<'d, T>(
        &mut self,
        path: &Path,
        root: Json<'d>,
        mut keep: impl FnMut(&Step<'_, 'd>) -> Option<T>,
    ) -> Result<Few<T>, JsonError> {
        let mut found = Few::new();
        path.selection()?
            .select(root, &mut self.effort, &mut |step| found.extend(keep(step)))?;
        Ok(found)
    }

    pub fn values<'d>(&mut self, path: &Path, root: Json<'d>) -> Result<Few<Json<'d>>, JsonError> {
        self.find(path, root, |step| Some(step.json))
    }

    /// Opens a document for a change.
    ///
    /// RedisJSON 2 keeps a key whose root was emptied by JSON.DEL. So where its commands are
    /// replayed, one that fills a missing key finds `emptied` there.
    pub fn open<'e, 'a>(
        &self,
        db: &'e mut Doors<'a>,
        key: &'e [u8],
        emptied: Option<&[u8]>,
    ) -> Result<Option<Edit<'e, 'a, Document>>, JsonError> {
        let Some(emptied) = emptied.filter(|_| self.source == Source::Replayed) else {
            return db.write(key).map_err(|_| JsonError::WrongType);
        };
        let mut edit = db
            .write_or_create::<Document>(key)
            .map_err(|_| JsonError::WrongType)?;
        if edit.is_new() {
            let emptied = Document::from(&self.parse(emptied)?);
            edit.apply(Did::Silent, |document| *document = emptied);
        }
        Ok(Some(edit))
    }
}

/// However many values it reaches, it counts as one change.
#[inline]
pub fn update<T>(
    document: &mut Edit<Document>,
    event: &'static str,
    targets: &Targets<T>,
    change: impl FnMut(&T, &mut Node),
) {
    if !targets.is_empty() {
        document.apply(Did::Change(Event::module(event), 1), |document| {
            document.update(targets, change)
        });
    }
}

/// The matches that a change is for.
pub struct Matches<'d> {
    /// With the number of each among all matches, and its value.
    pub targets: Targets<(usize, Json<'d>)>,
    /// How many containers the deepest is in.
    pub depth: usize,
}

impl Matches<'_> {
    #[inline]
    fn into_numbers(self) -> Targets<usize> {
        self.targets.map(|(number, _)| number)
    }
}

/// A change to each value of one type at a path.
pub struct Change<'p> {
    pub path: &'p Path<'p>,
    pub kind: Type,
    pub event: &'static str,
    /// See [`Allowance::open`].
    pub emptied: Option<&'static [u8]>,
}

impl<'p> Change<'p> {
    pub fn new(path: &'p Path<'p>, kind: Type, event: &'static str) -> Self {
        Self {
            path,
            kind,
            event,
            emptied: None,
        }
    }

    /// Nothing is changed unless `check` passes. Returns what `apply` gave for each match, and
    /// `None` for those of other types.
    #[inline]
    pub fn run<P, R>(
        &self,
        call: &mut Call,
        check: impl FnOnce(&Matches, &Allowance) -> Result<P, JsonError>,
        mut apply: impl FnMut(&mut Node, &P) -> R,
    ) -> Result<Few<Option<R>>, JsonError> {
        let mut allowance = Allowance::of(call);
        let mut document =
            (allowance.open(&mut call.db, call.args[1], self.emptied)?).ok_or(JsonError::NoKey)?;
        let (mut results, mut depth) = (Few::new(), 0);
        let found = allowance.find(self.path, document.root(), |step| {
            results.push(None);
            (step.json.kind() == self.kind).then(|| {
                depth = step.depth.max(depth);
                (step.place(), (results.len() - 1, step.json))
            })
        })?;
        if found.is_empty() {
            return Ok(results);
        }
        let matches = Matches {
            targets: found.into_iter().collect(),
            depth,
        };
        if matches
            .targets
            .by_place()
            .any(|repeats| repeats.len() > MAX_REPEATS)
        {
            return Err(JsonError::TooMuchWork);
        }
        let plan = check(&matches, &allowance)?;
        let targets = matches.into_numbers();

        update(&mut document, self.event, &targets, |&number, node| {
            results[number] = Some(apply(node, &plan))
        });
        Ok(results)
    }

    /// For a legacy path, only the last result is given.
    pub fn reply<R>(
        &self,
        reply: &mut Reply,
        results: Few<Option<R>>,
        mut write: impl FnMut(&mut Reply, R) -> Replied,
    ) -> Outcome {
        if !self.path.is_legacy() {
            return Ok(reply_each(reply, results, write));
        }
        let problem = match self.kind {
            Type::Boolean => "not a bool",
            Type::Number => "does not contains a number",
            Type::String => "not a string",
            _ => "not an array",
        };
        let shown = if self.event == "json.arrappend" {
            self.path.original
        } else {
            &self.path.text
        };
        let last = results.into_iter().flatten().next_back();
        Ok(write(
            reply,
            last.ok_or_else(|| no_path_or(shown, problem))?,
        ))
    }
}

/// A list with a null for each `None`.
pub fn reply_each<R>(
    reply: &mut Reply,
    results: Few<Option<R>>,
    mut write: impl FnMut(&mut Reply, R) -> Replied,
) -> Replied {
    let header = reply.array(results.len());
    results.into_iter().fold(header, |_, result| match result {
        Some(result) if !reply.is_overflowed() => write(reply, result),
        _ => reply.null(),
    })
}

/// The places of the values that `keep` passes, without those that lie within another.
pub fn outermost<T>(found: Few<(Place, T)>) -> Targets<T> {
    found.into_iter().collect::<Targets<T>>().outermost()
}
