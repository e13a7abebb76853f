//! Regular expressions, in the syntax of the `regex` crate. One that is invalid matches nothing.

use foldhash::HashMap;
use regex_automata::meta::Regex;
use regex_syntax::hir::{Hir, HirKind, Look};

use super::select::Walker;
use crate::error::JsonError;

/// A longer or larger expression is an error.
const MAX_PATTERN_BYTES: usize = 4 << 10;
const MAX_COMPILED_BYTES: usize = 10 << 20;
/// A class such as `\w` has hundreds of ranges.
const PARSING_UNITS_PER_BYTE: usize = 256;
const COMPILING_UNITS: usize = 16 << 10;
const COMPILING_UNITS_PER_BYTE: usize = 4;
/// No more are kept compiled, since each holds a cache for its searches.
const MAX_KEPT: usize = 16;

/// By their text, and whether they must match a whole string.
pub(super) type Patterns = HashMap<(Vec<u8>, bool), Option<Pattern>>;

pub(super) struct Pattern {
    regex: Regex,
    /// How many places in the expression a search may have to follow at once.
    places: usize,
}

fn places(hir: &Hir) -> usize {
    let sum = |parts: &[Hir]| parts.iter().map(places).fold(0, usize::saturating_add);
    match hir.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Repetition(repeated) => {
            let times = repeated.max.unwrap_or(repeated.min).max(1);
            places(&repeated.sub).saturating_mul(times as usize)
        }
        kind => sum(kind.subs()).max(1),
    }
}

impl Walker<'_, '_> {
    fn compile(&mut self, pattern: &[u8], whole: bool) -> Result<Option<Pattern>, JsonError> {
        if pattern.len() > MAX_PATTERN_BYTES {
            return Err(JsonError::PatternTooLarge);
        }
        self.spend(pattern.len() * PARSING_UNITS_PER_BYTE)?;
        let Ok(mut hir) = regex_syntax::parse(&String::from_utf8_lossy(pattern)) else {
            return Ok(None);
        };
        if whole {
            hir = Hir::concat(vec![Hir::look(Look::Start), hir, Hir::look(Look::End)]);
        }
        let config = Regex::config().nfa_size_limit(Some(MAX_COMPILED_BYTES));
        let built = Regex::builder().configure(config).build_from_hir(&hir);
        let regex = built.map_err(|_| JsonError::PatternTooLarge)?;
        self.spend(COMPILING_UNITS + regex.memory_usage() * COMPILING_UNITS_PER_BYTE)?;
        Ok(Some(Pattern {
            regex,
            places: places(&hir),
        }))
    }

    pub(super) fn matches(
        &mut self,
        string: &[u8],
        pattern: &[u8],
        whole: bool,
    ) -> Result<bool, JsonError> {
        let (mut kept, key) = (
            self.effort.patterns.take().unwrap_or_default(),
            (pattern.to_vec(), whole),
        );
        if !kept.contains_key(&key) {
            if kept.len() == MAX_KEPT {
                kept.clear();
            }
            kept.insert(key.clone(), self.compile(pattern, whole)?);
        }
        let mut found = false;
        if let Some(Pattern { regex, places }) = &kept[&key] {
            self.spend(string.len().saturating_mul(*places))?;
            found = regex.is_match(string);
        }
        self.effort.patterns = Some(kept);
        Ok(found)
    }
}
