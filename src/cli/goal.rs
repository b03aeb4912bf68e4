//! The options that say what a release is to do.

use std::ffi::OsString;

use lazaret_format::{
    Body, Missing, Outcome, Quarantine, Scope, Terms, fold_actor, fold_word, missing, missing_for_exception,
};

use super::{signing::Signing, subjects};
use crate::{
    Error, Result,
    base::text::shell_word,
    client::signing::{Act, Examined, Signer},
    env::{clock, dates},
};

const EXCEPTION: &str = "An exception, which needs format 2";

#[derive(clap::Args)]
pub(super) struct Options {
    /// Narrow it: keep only these actions forbidden
    #[arg(long, value_delimiter = ',', value_name = "ACTIONS")]
    keep_actions: Vec<String>,
    /// Narrow it: keep only these consumers forbidden
    #[arg(long, value_delimiter = ',', value_name = "CONSUMERS")]
    keep_consumers: Vec<String>,
    /// Free only this subject: one of its names, one version in its range, or one member of its class
    #[arg(long, value_name = "SUBJECT", help_heading = EXCEPTION)]
    except: Vec<OsString>,
    /// Free it only for this actor, which needs --until
    #[arg(long, value_name = "NAME", help_heading = EXCEPTION)]
    for_actor: Vec<String>,
    /// Free it only for these actions
    #[arg(long, value_delimiter = ',', value_name = "LIST", help_heading = EXCEPTION)]
    for_actions: Vec<String>,
    /// When the exception ends. A date alone means the end of that day, in UTC
    #[arg(long, value_name = "TIME", help_heading = EXCEPTION)]
    until: Option<String>,
}

/// What an approval or an attempt is for.
pub(super) enum Goal {
    Release(Outcome),
    Exception(Terms),
}

impl Options {
    /// What they ask for. [`Goal::spelt_for`] then adds the other spellings of an exception's subjects.
    pub fn goal(&self) -> Result<Goal> {
        let kept = subjects::scope(&self.keep_actions, &self.keep_consumers)?;
        let mut named = Vec::new();
        for typed in &self.except {
            named.extend(subjects::parse_each(typed)?);
        }
        let actor = |name: &String| fold_actor(name.strip_prefix("actor:").unwrap_or(name));
        let terms = Terms {
            subjects: named.into_iter().collect(),
            actors: self.for_actor.iter().map(actor).collect::<Result<_, _>>()?,
            actions: self.for_actions.iter().map(|action| fold_word(action)).collect::<Result<_, _>>()?,
            until: self.until.as_deref().map(parse_end).transpose()?,
        };
        match kept {
            Scope::Everything if terms == Terms::default() => Ok(Goal::Release(Outcome::Lift)),
            kept if terms == Terms::default() => Ok(Goal::Release(Outcome::Narrow(kept))),
            Scope::Everything if terms == (Terms { until: terms.until, ..Terms::default() }) => {
                Err(Error::input(
                    "only an exception can end; say what it frees, with --except, --for-actor or --for-actions",
                ))
            }
            Scope::Everything if terms.until.is_none() && !terms.actors.is_empty() => {
                Err(Error::input("an exception for an actor must end; add --until TIME"))
            }
            Scope::Everything => Ok(Goal::Exception(terms)),
            _ => Err(Error::input("a narrowing and an exception are two releases; ask for each by itself")),
        }
    }
}

fn parse_end(typed: &str) -> Result<lazaret_format::Timestamp> {
    match (dates::parse_span(typed), dates::parse_period(typed)) {
        (Ok(span), _) => Ok(*span.end()),
        (Err(_), Ok(period_ms)) => Err(Error::input(format!(
            "every approver must sign the same end, and {typed:?} would be another for each; write --until {}",
            clock::now().plus(period_ms)
        ))),
        (Err(error), _) => Err(error),
    }
}

impl Goal {
    pub fn spelt_for(self, signing: &Signing, quarantine: &Examined) -> Result<Self> {
        let Self::Exception(terms) = self else { return Ok(self) };
        let subjects = signing.signer.spell_out(quarantine, &Vec::from_iter(terms.subjects))?;
        Ok(Self::Exception(Terms { subjects, ..terms }))
    }

    pub fn approve(&self, signer: &Signer, quarantine: &Examined, note: &str) -> Result<Act> {
        match self {
            Self::Release(outcome) => signer.approve(quarantine, outcome.clone(), note),
            Self::Exception(terms) => signer.approve_exception(quarantine, terms.clone(), note),
        }
    }

    pub fn attempt(&self, signer: &Signer, quarantine: &Examined) -> Result<Act> {
        match self {
            Self::Release(outcome) => signer.release(quarantine, outcome.clone()),
            Self::Exception(terms) => signer.release_exception(quarantine, terms.clone()),
        }
    }

    pub fn missing(
        &self,
        history: &dyn lazaret_format::History,
        quarantine: &Quarantine,
    ) -> Result<Vec<Missing>> {
        Ok(match self {
            Self::Release(outcome) => missing(history, quarantine, outcome, clock::now()),
            Self::Exception(terms) => missing_for_exception(history, quarantine, terms, clock::now()),
        }?)
    }

    /// Whether `body` approves something else.
    pub fn differs_from(&self, body: &Body) -> bool {
        match (self, body) {
            (Self::Release(asked), Body::Approved { outcome, .. }) => outcome != asked,
            (Self::Exception(asked), Body::ExceptionApproved { terms, .. }) => terms != asked,
            _ => !matches!(body, Body::Accepted { .. }),
        }
    }

    /// The options that ask for this exception again.
    pub fn exception_options(&self) -> String {
        let Self::Exception(Terms { subjects, actors, actions, until }) = self else { return String::new() };
        let option = |name: &str, value: String| format!(" --{name} {}", shell_word(&value));
        let subjects = subjects.iter().map(|subject| option("except", subject.to_string()));
        let actors = actors.iter().map(|actor| option("for-actor", format!("actor:{actor}")));
        let actions = actions.iter().map(|action| option("for-actions", action.clone()));
        subjects
            .chain(actors)
            .chain(actions)
            .chain(until.map(|until| option("until", until.to_string())))
            .collect()
    }
}
