//! Generates commands from templates such as `SET <key> <value> [ NX | XX ]`.
//!
//! The parts of a template are separated by spaces:
//!
//! | Part | Gives |
//! |---|---|
//! | `<pool>` | one word of the family's pool of that name, or of a common one |
//! | `<3..9>` | an integer in that range, ends included |
//! | `<double>` | any finite double |
//! | `( a \| b c )` | one of the choices |
//! | `[ a \| b c ]` | one of the choices, half of the time |
//! | `{ a \| b c }` | one of the choices, one to four times |
//! | anything else | itself |

use std::collections::HashMap;

use rand::prelude::*;

use crate::support::words;

pub type Command = Vec<Vec<u8>>;

/// A name, and the words to draw from, quoted as in any test command.
pub type Pool = (&'static str, &'static str);

pub struct Family {
    /// Start-up flags for both servers, such as low thresholds for changes of encoding.
    pub flags: &'static str,
    pub pools: &'static [Pool],
    /// Templates, grouped by how their replies are compared. Each is as likely as any other.
    pub rules: &'static [(Compare, &'static [&'static str])],
}

/// Errors are always compared exactly.
#[derive(Clone, Copy)]
pub enum Compare {
    Exact,
    /// In any order, taking the elements in runs of this many.
    Unordered(usize),
    /// Integers that follow the clock may differ by this much.
    Within(i64),
    /// Random replies need only have the same types and lengths of aggregates.
    Shape,
    /// Exactly, after CLIENT UNBLOCK if the command waits.
    Unblocked,
    /// SPOP's: as many members, which Redis must have held too. It then loses the ones that Aeon lost.
    Popped,
    /// DUMP's: each server restores the payload of the other.
    Dumped,
    /// JSON.DEL's: exactly. Redis then loses a key whose root was emptied, as it does with its own newer module.
    Pruned,
}

const COMMON_POOLS: &[Pool] = &[
    ("key", r#"a b c d e key:1 key:2 "" "k\xff\x00""#),
    (
        "value",
        r#"x hello "" "two words" "\x00\xff\x0d\x0a" 0 1 -1 42 007 3.5 9223372036854775807
           -9223372036854775808 a-value-too-long-for-any-of-the-compact-encodings-that-redis-has-by-default"#,
    ),
    (
        "int",
        "0 1 -1 2 7 -13 1000 9223372036854775807 -9223372036854775808",
    ),
    (
        "float",
        "0 1 -1 0.1 0.2 -2.5 1e3 1e-5 3.0e10 123456.789 .5 0x10 inf -inf nan 1e400",
    ),
    ("timeout", "0 0 1000 2000.5 -1 1e300"),
    ("pattern", r#"* ? key:* *1 [a-c] [^a] "k\\e*" nothing"#),
];

/// What a damaged command gets in place of an argument. None is a short time to live.
const JUNK: Pool = (
    "junk",
    r#""" junk 0 -1 1.5 "1 " 99999999999999999999 NX 9223372036854775807 -9223372036854775808
       nan inf -inf "\xff""#,
);

/// A family, with its templates and pools split into words.
pub struct Generator {
    rules: Vec<(Vec<&'static str>, Compare)>,
    pools: HashMap<&'static str, Vec<Vec<u8>>>,
}

impl Generator {
    pub fn new(family: &Family) -> Self {
        let rules = family.rules.iter().flat_map(|&(compare, rules)| {
            rules
                .iter()
                .map(move |rule| (rule.split_whitespace().collect(), compare))
        });
        let pools = COMMON_POOLS.iter().chain(family.pools).chain([&JUNK]);
        Self {
            rules: rules.collect(),
            pools: pools
                .map(|(name, pool)| (*name, words(&pool.replace('\n', " "))))
                .collect(),
        }
    }

    pub fn generate(&self, rng: &mut StdRng) -> (Command, Compare) {
        let (template, compare) = self.rules.choose(rng).unwrap();
        let mut command = Vec::new();
        self.expand(template, rng, &mut command);
        if rng.random_ratio(1, 8) {
            damage(&mut command, self.word("<junk>", rng), rng);
        }
        (command, *compare)
    }

    fn expand(&self, mut parts: &[&str], rng: &mut StdRng, command: &mut Command) {
        while let [first, rest @ ..] = parts {
            let times = match *first {
                "(" => 1,
                "[" => rng.random_range(0..=1),
                "{" => rng.random_range(1..=4),
                word => {
                    command.push(self.word(word, rng));
                    parts = rest;
                    continue;
                }
            };
            let choices;
            (choices, parts) = split_group(rest);
            for _ in 0..times {
                self.expand(choices.choose(rng).unwrap(), rng, command);
            }
        }
    }

    fn word(&self, part: &str, rng: &mut StdRng) -> Vec<u8> {
        let Some(name) = part
            .strip_prefix('<')
            .and_then(|part| part.strip_suffix('>'))
        else {
            return part.into();
        };
        if let Some((low, high)) = name.split_once("..") {
            let range = low.parse::<i64>().unwrap()..=high.parse().unwrap();
            return rng.random_range(range).to_string().into();
        }
        if name == "double" {
            let exponent = if rng.random() {
                rng.random_range(-30..30)
            } else {
                rng.random_range(-320..308)
            };
            return format!("{}e{exponent}", rng.random_range(-9.9..9.9)).into();
        }
        let pool = self
            .pools
            .get(name)
            .unwrap_or_else(|| panic!("no pool named {name}"));
        pool.choose(rng).unwrap().clone()
    }
}

/// Takes what follows an opening bracket, and returns the choices and what follows the closing one.
fn split_group<'a, 'b>(parts: &'a [&'b str]) -> (Vec<&'a [&'b str]>, &'a [&'b str]) {
    let (mut choices, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, part) in parts.iter().enumerate() {
        match (*part, depth) {
            ("(" | "[" | "{", _) => depth += 1,
            (")" | "]" | "}", 1..) => depth -= 1,
            ("|" | ")" | "]" | "}", 0) => {
                choices.push(&parts[start..at]);
                start = at + 1;
                if *part != "|" {
                    return (choices, &parts[start..]);
                }
            }
            _ => {}
        }
    }
    panic!("an unclosed bracket before {parts:?}");
}

/// Drops, replaces or adds an argument, or changes its letter case.
fn damage(command: &mut Command, junk: Vec<u8>, rng: &mut StdRng) {
    let at = rng.random_range(0..command.len());
    match rng.random_range(0..4) {
        0 if at > 0 => drop(command.remove(at)),
        1 if at > 0 => command[at] = junk,
        2 => command[at].make_ascii_lowercase(),
        _ => command.push(junk),
    }
}
