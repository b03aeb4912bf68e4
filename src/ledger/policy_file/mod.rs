//! The policy as people write it: TOML in, TOML out, and the difference between two.

mod render;
mod schema;
mod whole;

use std::{collections::BTreeMap, path::Path};

use lazaret_format::{Authority, Format, Policy, PolicyError, Procedure, PublicKey, Settings, role};

pub use render::{difference, render};
pub use whole::WholePolicy;

use super::upgrading::require_format_2;
use crate::{Error, Result, env::files};
use schema::{PolicyFile, Purpose};

const POLICY_FILE_BYTES_MAX: usize = 1 << 20;

/// The template for an issuance that names none.
pub const DEFAULT_TEMPLATE: &str = "two-person";

impl WholePolicy {
    /// Like [`read_founding`], for a file that may use format 2.
    pub fn read_founding(path: &Path, node: PublicKey) -> Result<Self> {
        read(path, Purpose::Founding(node))
    }

    /// Like [`parse_founding`], for a file that may use format 2.
    pub fn parse_founding(text: &str, folder: &Path, node: PublicKey) -> Result<Self> {
        parse(text, folder, Purpose::Founding(node))
    }

    /// Like [`read_amendment`], for a file that may use format 2.
    pub fn read_amendment(path: &Path, present: &Policy) -> Result<Self> {
        read(path, Purpose::Amending(present))
    }

    /// Fails, with the steps that upgrade a ledger, unless one in `format` can have this.
    pub fn require(&self, format: Format) -> Result<()> {
        let Settings { keys, mandates, known_ms, hides_actors, .. } = &self.settings;
        let uses = [
            (!mandates.is_empty(), "a mandate"),
            (known_ms.is_some(), "the freshness `known`"),
            (*hides_actors, "keeping actors beside the chain"),
            (!keys.is_empty() || self.has_security_key, "a key that is not plain Ed25519"),
        ];
        let used = uses.into_iter().find(|(is_used, _)| *is_used);
        used.map_or(Ok(()), |(_, what)| require_format_2(format, what, "leave that out"))
    }

    fn into_format_1(self) -> Result<Policy> {
        self.require(Format::One).map(|()| self.policy)
    }
}

/// The default policy, with every role given to each of `authorities`.
pub fn default_policy(authorities: BTreeMap<String, Vec<PublicKey>>, node: PublicKey) -> Result<Policy> {
    let with_every_role = |keys: Vec<PublicKey>| Authority {
        keys: keys.into_iter().collect(),
        roles: role::BUILT_IN.map(String::from).into(),
        member: None,
    };
    let mut policy = PolicyFile::default()
        .into_policy(Purpose::Founding(node), Path::new(""))
        .map_err(Error::input)?
        .policy;
    policy.authorities = authorities.into_iter().map(|(name, keys)| (name, with_every_role(keys))).collect();
    policy.validate().map_err(Error::input)?;
    Ok(policy)
}

/// Reads the first policy of a ledger. What it leaves out takes the default, and `node` is added.
pub fn read_founding(path: &Path, node: PublicKey) -> Result<Policy> {
    WholePolicy::read_founding(path, node)?.into_format_1()
}

/// Reads a complete policy that is to replace `present`.
pub fn read_amendment(path: &Path, present: &Policy) -> Result<Policy> {
    WholePolicy::read_amendment(path, present)?.into_format_1()
}

/// Like [`read_founding`], from text. Key paths are relative to `folder`.
pub fn parse_founding(text: &str, folder: &Path, node: PublicKey) -> Result<Policy> {
    WholePolicy::parse_founding(text, folder, node)?.into_format_1()
}

fn read(path: &Path, purpose: Purpose) -> Result<WholePolicy> {
    parse(&files::read_text(path, POLICY_FILE_BYTES_MAX)?, files::parent_of(path), purpose)
        .map_err(|error| error.within(path.display()))
}

fn parse(text: &str, folder: &Path, purpose: Purpose) -> Result<WholePolicy> {
    let file: PolicyFile = parse_toml(text)?;
    let policy = file
        .into_policy(purpose, folder)
        .and_then(|whole| whole.policy.validate_with(&whole.settings).map(|()| whole));
    policy.map_err(|error| match offset_of(text, &error) {
        Some(offset) => Error::input(&error).within(line_at(text, offset)),
        None => Error::input(error),
    })
}

/// Parses TOML, with errors that point at the line.
pub(crate) fn parse_toml<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    // The parser takes about 80 bytes of memory for each line, even an empty one.
    toml::from_str(text.trim_ascii_end()).map_err(|error: toml::de::Error| {
        let offset = error.span().map_or(0, |span| span.start);
        let has_curly_quote = text
            .get(offset..)
            .and_then(|rest| rest.lines().next())
            .is_some_and(|line| line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']));
        let hint = if has_curly_quote { "; use straight quotes" } else { "" };
        Error::input(format!("{}{hint}", error.message().trim_end())).within(line_at(text, offset))
    })
}

fn line_at(text: &str, offset: usize) -> String {
    format!("line {}", 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count())
}

/// Where the deepest part of the error's path stands in the file.
fn offset_of(text: &str, error: &PolicyError) -> Option<usize> {
    let root = toml::de::DeValue::Table(toml::de::DeTable::parse(text).ok()?.into_inner());
    let mut value = &root;
    let mut offset = None;
    for step in &error.path {
        let next = match value {
            toml::de::DeValue::Table(table) => {
                table.iter().find(|(key, _)| key.get_ref().eq_ignore_ascii_case(step)).map(|(_, next)| next)
            }
            _ => step.parse::<usize>().ok().and_then(|position| value.get(position)),
        };
        let Some(next) = next else { break };
        (value, offset) = (next.get_ref(), Some(next.span().start));
    }
    offset
}

/// What is allowed and probably unwise.
pub fn warnings(policy: &Policy) -> Vec<String> {
    let mut warnings = Vec::new();
    let governors: Vec<_> = policy.holders(role::GOVERNOR).collect();
    let has_one_key = |name: &&str| policy.authorities[*name].keys.len() == 1;
    if governors.len() == policy.amendment.threshold as usize && governors.iter().any(has_one_key) {
        warnings.push(format!(
            "every amendment needs all {} governors, so losing one governor's key would block every amendment for good; add a governor, or a backup key for each",
            governors.len()
        ));
    }
    let letters = |name: &str| name.replace(['-', '_', '.', ' '], "").to_lowercase();
    let is_misspelt =
        |name: &&String| *name != DEFAULT_TEMPLATE && letters(name) == letters(DEFAULT_TEMPLATE);
    warnings.extend(policy.templates.keys().filter(is_misspelt).map(|name| {
        format!("the template {name} is not {DEFAULT_TEMPLATE}, which `issue` uses when it names none; rename it if it is meant to be")
    }));
    for (name, template) in &policy.templates {
        let Procedure::Quorum { role, threshold, members } = &template.procedure else { continue };
        let organisations: std::collections::BTreeSet<_> =
            policy.holders(role).filter_map(|holder| policy.authorities[holder].member.as_ref()).collect();
        if policy.holders(role).count() < *threshold as usize || organisations.len() < *members as usize {
            warnings.push(format!("too few authorities have the role {role} to meet the template {name}; only an amendment could end a quarantine under it"));
        }
    }
    warnings
}
