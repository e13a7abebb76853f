//! Adding members and changing their scores.

use super::write_score;
use crate::commands::prelude::*;
use crate::commands::shared::pairs;
use crate::error::DataError;
use crate::value::{Score, SortedSet};

#[derive(Clone, Copy, Default)]
pub struct AddOptions {
    pub only_new: bool,
    pub only_existing: bool,
    /// The reply counts members whose score changed too.
    pub counts_changed: bool,
    only_greater: bool,
    only_less: bool,
    increments: bool,
}

impl AddOptions {
    /// Takes the options off the front of `args`. `with_scores` admits those that only ZADD has.
    #[inline]
    pub fn parse(args: &mut Args, with_scores: bool) -> Self {
        let mut options = Self::default();
        while let [option, rest @ ..] = *args
            && option.first().is_some_and(u8::is_ascii_alphabetic)
        {
            *match &*option.keyword() {
                "nx" => &mut options.only_new,
                "xx" => &mut options.only_existing,
                "ch" => &mut options.counts_changed,
                "gt" if with_scores => &mut options.only_greater,
                "lt" if with_scores => &mut options.only_less,
                "incr" if with_scores => &mut options.increments,
                _ => break,
            } = true;
            *args = rest;
        }
        options
    }

    /// The score that a member ends up with, or `None` if the options leave it alone.
    #[inline]
    fn decide(self, present: Option<f64>, given: f64) -> Option<f64> {
        let Some(present) = present else {
            return (!self.only_existing).then_some(given);
        };
        let score = if self.increments {
            present + given
        } else {
            given
        };
        let is_refused = self.only_new
            || (self.only_greater && score <= present)
            || (self.only_less && score >= present);
        (!is_refused).then_some(score)
    }

    /// Adds `members` to the command's key, and replies.
    #[inline]
    pub fn add<'a>(
        self,
        call: &mut Call,
        members: impl ExactSizeIterator<Item = (&'a [u8], f64)>,
    ) -> Outcome {
        let limits = call.limits();
        let mut edit = call.db.write_or_create::<SortedSet>(call.args[1])?;
        let (mut added, mut updated, mut last_score) = (0, 0, None);
        let event = Event::sorted_set(if self.increments { "zincr" } else { "zadd" });
        edit.change(event, |set| {
            set.make_room(members.len(), &limits);
            for (name, given) in members {
                set.upsert(name, &limits, |present| {
                    last_score = self.decide(present, given);
                    let score = Score::new(last_score.filter(|score| present != Some(*score))?)?;
                    *if present.is_some() {
                        &mut updated
                    } else {
                        &mut added
                    } += 1;
                    Some(score)
                });
            }
            added + updated
        });
        match last_score {
            Some(score) if score.is_nan() => Err(DataError::ScoreNotNumber.into()),
            _ if self.increments => Ok(write_score(call.reply, last_score)),
            _ => Ok(call.reply.integer(if self.counts_changed {
                added + updated
            } else {
                added
            })),
        }
    }
}

pub fn add(call: &mut Call, increments: bool) -> Outcome {
    let mut rest = &call.args[2..];
    let mut options = AddOptions::parse(&mut rest, true);
    options.increments |= increments;
    if rest.is_empty() || !rest.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    if options.only_new && options.only_existing {
        return Err(Error::OptionsClash("XX and NX"));
    }
    if u8::from(options.only_new) + u8::from(options.only_greater) + u8::from(options.only_less) > 1
    {
        return Err(Error::OptionsClash("GT, LT, and/or NX"));
    }
    if let [score, name] = *rest {
        return options.add(call, std::iter::once((name, score.float()?)));
    }
    if options.increments {
        return Err(DataError::SeveralIncrements.into());
    }
    let members: Result<Vec<_>, Error> = pairs(rest)
        .map(|(score, name)| Ok((name, score.float()?)))
        .collect();
    options.add(call, members?.into_iter())
}
