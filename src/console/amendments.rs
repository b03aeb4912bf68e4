//! How the policy came to be what it is.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use askama::Template;
use lazaret_format::{Body, Format, Hash, History, Key, Policy, PublicKey};

use super::words::Moment;
use crate::{Result, base::text::joined, ledger::policy_file::WholePolicy};

/// What one policy changes in another.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "difference.html")]
pub(super) struct Difference {
    /// What the lines alone do not make plain, such as keys added and withdrawn.
    pub remarks: Vec<String>,
    /// Each line's class and text.
    lines: Vec<(&'static str, String)>,
}

impl Difference {
    pub fn between(old: &WholePolicy, new: &WholePolicy) -> Self {
        let before = keys_of(&old.policy);
        let after = keys_of(&new.policy);
        let withdrawn =
            before.difference(&after).map(|(owner, key)| format!("Key {key:.16}… withdrawn from {owner}"));
        let added = after.difference(&before).map(|(owner, key)| format!("Key {key:.16}… added for {owner}"));
        Self { remarks: withdrawn.chain(added).collect(), ..Self::of_lines(&old.difference(new)) }
    }

    /// From lines that start with `+`, `-` or a space.
    pub fn of_lines(text: &str) -> Self {
        let class = |line: &str| match line.chars().next() {
            Some('+') => "added",
            Some('-') => "removed",
            _ => "kept",
        };
        Self { remarks: Vec::new(), lines: text.lines().map(|line| (class(line), line.into())).collect() }
    }
}

fn keys_of(policy: &Policy) -> BTreeSet<(String, PublicKey)> {
    let authorities = policy.authorities.iter().flat_map(|(name, authority)| {
        authority.keys.iter().map(move |key| (format!("the authority {name}"), *key))
    });
    let witnesses =
        policy.witnesses.list.iter().map(|witness| (format!("the witness {}", witness.name), witness.key));
    authorities.chain(witnesses).chain(policy.nodes.iter().map(|key| ("a node".into(), *key))).collect()
}

/// Who may sign under a policy.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "authorities.html")]
pub(super) struct Authorities {
    /// Each one's name, member organisation, roles and keys.
    rows: Vec<(String, Option<String>, String, Vec<String>)>,
}

impl Authorities {
    pub fn of(policy: &Policy) -> Self {
        let rows = policy.authorities.iter().map(|(name, authority)| {
            let keys = authority.keys.iter().map(|key| format!("{key:.16}…")).collect();
            (name.clone(), authority.member.clone(), joined(&authority.roles), keys)
        });
        Self { rows: rows.collect() }
    }
}

/// Every policy so far, newest first.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "amendments.html")]
pub(super) struct Amendments {
    enactments: Vec<Enactment>,
}

struct Enactment {
    number: usize,
    index: u64,
    time: Moment,
    proposer: String,
    approvers: String,
    /// `None` for the first policy.
    difference: Option<Difference>,
    file: String,
}

impl Amendments {
    pub fn of(history: &dyn History) -> Result<Self> {
        let governance = history.governance();
        let mut backers: HashMap<Hash, (String, BTreeSet<String>)> = HashMap::new();
        let mut enacted = BTreeMap::new();
        let mut all = Vec::new();
        for cited in governance.events() {
            // In format 2 an enactment's proposal and approvals are in a lineage of their own, which it ends.
            let event = history.cited(cited)?;
            match event.body().proposal().filter(|_| event.format() > Format::One) {
                Some(proposal) => all.extend(history.lineage(&Key::of_statement(proposal))?.events()),
                None => all.push(*cited),
            }
        }
        for cited in &all {
            let event = history.cited(cited)?;
            let author = governance.author_name(&event).to_string();
            match event.body() {
                Body::Proposed { .. } => backers.entry(cited.digest).or_default().0 = author,
                Body::ProposalApproved { proposal } => {
                    backers.entry(*proposal).or_default().1.extend([author])
                }
                Body::Enacted { proposal, .. } => {
                    drop(enacted.insert(cited.index, (event.time(), backers.remove(proposal))))
                }
                _ => drop(enacted.insert(cited.index, (event.time(), None))),
            }
        }
        let terms = governance.terms();
        let enactments = terms.iter().enumerate().rev().map(|(position, term)| {
            let (time, backers) = enacted.remove(&term.index).unwrap_or_default();
            let (proposer, approvers) = backers.unwrap_or_default();
            let before = position.checked_sub(1).map(|before| WholePolicy::of(&terms[before]));
            Enactment {
                number: position + 1,
                index: term.index,
                time: Moment(time),
                proposer,
                approvers: joined(approvers),
                difference: before.as_ref().map(|before| Difference::between(before, &WholePolicy::of(term))),
                file: if before.is_none() { WholePolicy::of(term).render() } else { String::new() },
            }
        });
        Ok(Self { enactments: enactments.collect() })
    }
}
