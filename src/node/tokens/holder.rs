//! Who a caller is, and what they may do.

use std::collections::BTreeSet;

use lazaret_format::{Hash, Request, Timestamp, fold_actor};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Error, Result};

/// The node's own callers are named so, and the chain must not confuse a token's holder with one.
const NODES_PREFIXES: [&str; 2] = ["local:", "cluster:"];
/// People who sign in through a provider are named so.
pub(crate) const PERSON_PREFIX: &str = "sso:";
const SUBJECT_BYTES_MAX: usize = 255;

/// What a token may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Role {
    /// Ask for decisions, and deliver refusals.
    Decide,
    /// Read the chain.
    Audit,
    /// Submit facts, memory entries, world diffs and reports.
    Intake,
    /// Decide on held items.
    Moderate,
    /// Read all stored content, held items included, to back it up or replicate it.
    Content,
    /// Install packages through the proxies, and nothing else.
    Fetch,
}

impl Role {
    pub const ALL: [Self; 6] =
        [Self::Decide, Self::Audit, Self::Intake, Self::Moderate, Self::Content, Self::Fetch];

    pub fn name(self) -> &'static str {
        ["decide", "audit", "intake", "moderate", "content", "fetch"][self as usize]
    }
}

/// A token's holder, or a person who has signed in through a provider.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holder {
    /// Their identity, in an actor's normal form.
    pub name: String,
    pub roles: BTreeSet<Role>,
    pub created: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<Timestamp>,
    /// The only actor that they may ask as.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actor: Option<String>,
    /// What a person's provider calls them. It can change, so it is only ever shown.
    #[serde(skip)]
    pub label: Option<String>,
    /// A token is 256 random bits, so a fast hash is enough.
    pub(super) hash: Hash,
}

/// What may be told of a token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(crate) struct TokenView {
    pub name: String,
    /// Tells apart the tokens of one name.
    pub id: String,
    pub roles: Vec<String>,
    #[schema(value_type = String)]
    pub created: Timestamp,
    #[schema(value_type = Option<String>)]
    pub expires: Option<Timestamp>,
    /// The only actor that it may ask as.
    pub actor: Option<String>,
}

pub(super) fn hash_of(token: &str) -> Hash {
    Hash::of_content(token.trim().as_bytes())
}

/// A name in its normal form, if a token may have it.
pub(super) fn free_name(name: &str) -> Result<String> {
    let name = fold_actor(name)?;
    if name.starts_with(PERSON_PREFIX) {
        return Err(Error::input(format!(
            "names that start with {PERSON_PREFIX} are for people who sign in; choose another, and pass --actor {name} if the token is theirs"
        )));
    }
    match NODES_PREFIXES.iter().find(|prefix| name.starts_with(**prefix)) {
        Some(prefix) => {
            Err(Error::input(format!("names that start with {prefix} are the node's own; choose another")))
        }
        None => Ok(name),
    }
}

/// The identity for a provider's `subject`, which alone never changes. Names are folded, so one that folding would alter also gets a part of its hash.
pub(crate) fn person_named(subject: &str) -> Result<String> {
    if subject.is_empty() || subject.len() > SUBJECT_BYTES_MAX {
        return Err(Error::rejected(format!(
            "the provider's subject must be 1 to {SUBJECT_BYTES_MAX} bytes; check its settings"
        )));
    }
    let is_plain = |character: char| matches!(character, 'a'..='z' | '0'..='9' | '-' | '_' | '.' | '@' | '|');
    let plain = subject.to_ascii_lowercase().replace(|character| !is_plain(character), "_");
    let suffix = if plain == subject {
        String::new()
    } else {
        format!("~{:.16}", Hash::of_content(subject.as_bytes()))
    };
    Ok(fold_actor(&format!("{PERSON_PREFIX}{plain}{suffix}"))?)
}

/// An actor's name in its normal form. A person may be typed by their identity, or by their subject as it is.
pub(crate) fn actor_typed(typed: &str) -> Result<String> {
    let folded = fold_actor(typed)?;
    let is_hash = |end: &str| end.len() == 16 && end.bytes().all(|byte| byte.is_ascii_hexdigit());
    match typed.trim().split_once(':').filter(|_| folded.starts_with(PERSON_PREFIX)) {
        Some((_, subject)) if !subject.rsplit_once('~').is_some_and(|(_, end)| is_hash(end)) => {
            person_named(subject)
        }
        _ => Ok(folded),
    }
}

impl Holder {
    /// Someone who needs no token of the folder's.
    pub fn without_token(name: String, roles: BTreeSet<Role>) -> Self {
        Self { name, roles, created: Timestamp(0), expires: None, actor: None, label: None, hash: Hash::ZERO }
    }

    /// Whoever can reach the socket owns the folder, and with it every role.
    pub fn folder_owner() -> Self {
        Self::without_token("local:operator".into(), Role::ALL.into())
    }

    /// Whether this is the folder's owner or another node of the cluster, and no issued token.
    pub fn is_the_nodes_own(&self) -> bool {
        NODES_PREFIXES.iter().any(|prefix| self.name.starts_with(prefix))
    }

    /// Some routes ask only for a token, and such a one is not enough there.
    pub fn only_fetches(&self) -> bool {
        self.roles.iter().eq([&Role::Fetch])
    }

    pub fn has(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|end| end <= now)
    }

    /// Names their token without giving anything of it away.
    pub fn fingerprint(&self) -> Hash {
        Hash::of_content(&self.hash.0)
    }

    pub fn view(&self) -> TokenView {
        TokenView {
            name: self.name.clone(),
            id: format!("{:.12}", self.fingerprint()),
            roles: self.roles.iter().map(|role| role.name().into()).collect(),
            created: self.created,
            expires: self.expires,
            actor: self.actor.clone(),
        }
    }

    /// Their own name, and that of the actor that they are bound to.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        [&self.name].into_iter().chain(&self.actor).map(String::as_str)
    }

    /// Fails if they are bound to another actor than `named`. `None` stands for a call that may be about anyone.
    pub fn check_speaks_for(&self, named: Option<&str>) -> Result<()> {
        let Some(own) = self.actor.as_ref().filter(|own| named != Some(own)) else { return Ok(()) };
        let remedy = match named {
            Some(_) => "name that actor, as with --actor or `lazaret profile set --actor`",
            None => "this call speaks for others, so it needs a token that is bound to none",
        };
        Err(Error::rejected(format!("this token may speak only for the actor {own}; {remedy}")))
    }

    /// `request` as they may ask it. If it names no actor, it gets the one that they are bound to.
    pub fn bind(&self, request: Request) -> Result<Request> {
        match request.actor() {
            None if self.actor.is_some() => Ok(request.by(self.actor.clone())?),
            named => self.check_speaks_for(named).map(|()| request),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subjects_that_fold_alike_stay_different_people() {
        let subjects = ["ana", "Ana", "ana ", "ana_", "ana\u{202e}", "anä", "ana~"];
        let names = BTreeSet::from(subjects.map(|subject| person_named(subject).unwrap()));
        assert_eq!(names.len(), subjects.len());
        assert!(names.contains("sso:ana"));
        let hashed = person_named("Ana").unwrap();
        assert_ne!(person_named(hashed.trim_start_matches(PERSON_PREFIX)).unwrap(), hashed);
        assert_eq!([actor_typed("SSO:Ana").unwrap(), actor_typed(&hashed).unwrap()], [&*hashed; 2]);
    }
}
