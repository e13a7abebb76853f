//! Reads filters and calculations.

use super::expected::Expected;
use super::syntax::Parser;
use super::{Expression, Relation, Test};
use crate::value::json::{Number, Operator, Parsed, Source};

/// Longest first, where one begins another.
const RELATIONS: [(&str, Relation); 15] = [
    (">=", Relation::AtLeast),
    (">", Relation::Greater),
    ("<=", Relation::AtMost),
    ("<", Relation::Less),
    ("==", Relation::Equal),
    ("!=", Relation::NotEqual),
    ("=~", Relation::Matches),
    ("in", Relation::In),
    ("nin", Relation::NotIn),
    ("subsetof", Relation::SubsetOf),
    ("anyof", Relation::AnyOf),
    ("noneof", Relation::NoneOf),
    ("sizeof", Relation::SizeOf),
    ("size", Relation::SizeOf),
    ("empty", Relation::Empty),
];
const ADDITIVE: &[(&str, Operator)] = &[("+", Operator::Add), ("-", Operator::Subtract)];
const MULTIPLICATIVE: &[(&str, Operator)] = &[
    ("*", Operator::Multiply),
    ("/", Operator::Divide),
    ("%", Operator::Remainder),
];

/// The name of the function whose call this text starts with.
#[inline]
fn called(text: &str) -> Option<&str> {
    let len = text
        .bytes()
        .take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
        .count();
    let (name, after) = text.split_at(len);
    let is_call = after.trim_start_matches(' ').starts_with('(')
        && name.starts_with(|first: char| first.is_ascii_alphabetic());
    is_call.then_some(name)
}

impl<'a> Parser<'a> {
    fn one_of<T: Copy>(&mut self, tokens: &[(&str, T)]) -> Option<T> {
        let found = tokens.iter().find(|(token, _)| self.take(token));
        found.map(|&(_, meaning)| meaning)
    }

    pub(super) fn filter(&mut self) -> Option<Test<'a>> {
        self.rest();
        let start = self.at;
        let all = |parser: &mut Self| parser.joined("&&", Self::test, Test::All);
        let filter = self.nested(1, |parser| parser.joined("||", all, Test::Any));
        match filter {
            Some(_) => self.expected(&[Expected::Connective]),
            None => self.furthest.summarize(start, Expected::Test),
        }
        filter
    }

    fn joined(
        &mut self,
        token: &str,
        read: impl Fn(&mut Self) -> Option<Test<'a>>,
        join: fn(Vec<Test<'a>>) -> Test<'a>,
    ) -> Option<Test<'a>> {
        let mut tests = vec![read(self)?];
        while self.take(token) {
            tests.push(read(self)?);
        }
        if tests.len() == 1 {
            tests.pop()
        } else {
            Some(join(tests))
        }
    }

    fn test(&mut self) -> Option<Test<'a>> {
        if self.take("!") {
            return Some(Test::Not(self.nested(1, Self::test)?.into()));
        }
        let start = self.at;
        // Brackets hold a filter, unless it turns out to be the start of a calculation.
        let left = if self.take("(") {
            let inner = self.filter()?;
            self.require(")")?;
            let goes_on = !matches!(self.rest(), [] | [b')' | b']' | b'&' | b'|', ..]);
            match inner {
                Test::Exists(first) if goes_on => self.sum_from(first)?,
                inner => return Some(inner),
            }
        } else {
            self.sum().or_else(|| {
                self.furthest.summarize(start, Expected::Test);
                None
            })?
        };
        match self.one_of(&RELATIONS) {
            Some(relation) => Some(Test::Relation(left, relation, self.sum()?)),
            None => {
                self.expected(&[Expected::Comparison]);
                Some(Test::Exists(left))
            }
        }
    }

    pub(super) fn sum(&mut self) -> Option<Expression<'a>> {
        let first = self.factor()?;
        self.sum_from(first)
    }

    fn sum_from(&mut self, first: Expression<'a>) -> Option<Expression<'a>> {
        let product = |parser: &mut Self| {
            let first = parser.factor()?;
            parser.chain(first, MULTIPLICATIVE, Self::factor)
        };
        let first = self.chain(first, MULTIPLICATIVE, Self::factor)?;
        self.chain(first, ADDITIVE, product)
    }

    fn chain(
        &mut self,
        first: Expression<'a>,
        operators: &[(&str, Operator)],
        read: impl Fn(&mut Self) -> Option<Expression<'a>>,
    ) -> Option<Expression<'a>> {
        let mut rest = Vec::new();
        while let Some(operator) = self.one_of(operators) {
            rest.push((operator, read(self)?));
        }
        Some(if rest.is_empty() {
            first
        } else {
            Expression::Arithmetic(first.into(), rest)
        })
    }

    fn factor(&mut self) -> Option<Expression<'a>> {
        let is_number = matches!(self.rest(), [b'-', b'0'..=b'9', ..]);
        let Some(sign) = (!is_number)
            .then(|| self.one_of(&[("-", &b"-1"[..]), ("+", b"1")]))
            .flatten()
        else {
            return self.primary();
        };
        let signed = vec![(Operator::Multiply, self.primary()?)];
        Some(Expression::Arithmetic(
            Expression::Literal(sign.to_vec()).into(),
            signed,
        ))
    }

    fn primary(&mut self) -> Option<Expression<'a>> {
        if self.take("(") {
            let inner = self.nested(1, Self::sum)?;
            return self.require(")").map(|()| inner);
        }
        let mut value = self.term()?;
        if self.take("~") {
            return Some(Expression::Call("keys", vec![value]));
        }
        // Each call holds the one before it.
        for level in 1.. {
            let Some(name) = self.method() else { break };
            self.at += 1;
            value = self.nested(level, |parser| parser.call(name, Some(value)))?;
        }
        Some(value)
    }

    /// The name in `.name(`, if that comes next.
    #[inline]
    pub(super) fn method(&mut self) -> Option<&'a str> {
        self.rest();
        called(self.text[self.at..].strip_prefix('.')?)
    }

    fn call(&mut self, name: &'a str, receiver: Option<Expression<'a>>) -> Option<Expression<'a>> {
        self.at += name.len();
        self.require("(")?;
        let mut args = Vec::from_iter(receiver);
        if !self.take(")") {
            args.append(&mut self.list(Self::sum)?);
            self.require(")")?;
        }
        Some(Expression::Call(name, args))
    }

    fn term(&mut self) -> Option<Expression<'a>> {
        if self.take("$") {
            return self.steps().map(Expression::Root);
        }
        if self.take("@") {
            return self.steps().map(Expression::Current);
        }
        if let Some(name) = called(&self.text[self.at..]) {
            return self.nested(1, |parser| parser.call(name, None));
        }
        use Expected::{Constant, Current, Decimal, Root};
        self.expected(&[Decimal, Current, Root, Constant]);
        let mut text = Vec::new();
        self.literal(&mut text)?;
        Some(Expression::Literal(
            Parsed::new(&text, Source::Client).ok()?.text,
        ))
    }

    /// Appends a constant as JSON.
    fn literal(&mut self, json: &mut Vec<u8>) -> Option<()> {
        match self.rest() {
            [b'"' | b'\'', ..] => json.extend([b"\"", &*self.string()?, b"\""].concat()),
            [b'[', ..] => self.nested(1, |parser| parser.container("[", "]", json))?,
            [b'{', ..] => self.nested(1, |parser| parser.container("{", "}", json))?,
            [b'-' | b'0'..=b'9', ..] => self.number()?.with_text(|text| json.extend(text)),
            _ => json.extend(
                ["true", "false", "null"]
                    .iter()
                    .find(|word| self.take(word))?
                    .bytes(),
            ),
        }
        Some(())
    }

    /// The commas and colons are only copied, since the whole is then read as JSON.
    fn container(&mut self, opening: &str, closing: &str, json: &mut Vec<u8>) -> Option<()> {
        self.require(opening)?;
        json.extend(opening.bytes());
        while !self.take(closing) {
            match self.one_of(&[(",", b','), (":", b':')]) {
                Some(mark) => json.push(mark),
                None => self.literal(json)?,
            }
            json.push(b' ');
        }
        json.extend(closing.bytes());
        Some(())
    }

    fn number(&mut self) -> Option<Number> {
        let start = self.at;
        self.digits()?;
        if let [b'.', decimals @ ..] = &self.text.as_bytes()[self.at..]
            && let count @ 1.. = decimals
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .count()
        {
            self.at += 1 + count;
        }
        let text = &self.text[start..self.at];
        (text.parse().ok().map(Number::Integer)).or_else(|| Number::finite(text.parse().ok()?))
    }
}
