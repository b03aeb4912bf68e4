//! How the policy came to be what it is.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use askama::Template;
use lazaret_format::{Body, Change, Event, Format, History, Key, Policy, PublicKey, QuarantineId};

use super::words::{Count, Moment, readable};
use crate::{
    Result,
    base::text::joined,
    inspect::{amended_quarantine, change_in_words},
    ledger::{policy_file::WholePolicy, redaction::Redactor},
};

const OTHERS_LISTED_MAX: usize = 100;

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

/// Who stood behind an enactment.
pub(super) struct Backing {
    pub proposer: String,
    pub approvers: String,
    change: Change,
}

impl Backing {
    /// `None` unless `event` is an enactment.
    pub fn of(history: &dyn History, event: &Event) -> Result<Option<Self>> {
        let (Body::Enacted { proposal, .. } | Body::Corrected { proposal, .. }) = event.body() else {
            return Ok(None);
        };
        let governance = history.governance();
        // In format 2 a proposal and its approvals are in a lineage of their own.
        let earlier = match event.format() {
            Format::One => {
                let before =
                    governance.events().iter().rev().skip_while(|cited| cited.index >= event.index());
                let mut found = false;
                Vec::from_iter(
                    before
                        .take_while(|cited| !std::mem::replace(&mut found, cited.digest == *proposal))
                        .copied(),
                )
            }
            _ => history.lineage(&Key::of_statement(proposal))?.events().to_vec(),
        };
        let (mut proposed, mut approvers) = (None, BTreeSet::new());
        for cited in &earlier {
            let earlier = history.cited(cited)?;
            let author = governance.author_name(&earlier).to_string();
            match earlier.body() {
                Body::Proposed { change, .. } if cited.digest == *proposal => {
                    proposed = Some((author, change.clone()))
                }
                Body::ProposalApproved { proposal: approved } if approved == proposal => {
                    approvers.extend([author])
                }
                _ => {}
            }
        }
        Ok(proposed.map(|(proposer, change)| Self { proposer, approvers: joined(approvers), change }))
    }
}

/// Every policy so far, and what else the governors have enacted, newest first.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "amendments.html")]
pub(super) struct Amendments {
    enactments: Vec<Enactment>,
    /// How many older amendments that are no policy are left out.
    left_out: Count,
    has_links: bool,
}

struct Enactment {
    title: String,
    is_in_force: bool,
    /// The one quarantine that it is about.
    quarantine: Option<QuarantineId>,
    index: u64,
    time: Moment,
    /// `None` for the first policy.
    amendment: Option<(Backing, Difference)>,
    file: String,
}

impl Amendments {
    pub fn of(history: &dyn History, redactor: &Redactor, has_links: bool) -> Result<Self> {
        let terms = history.governance().terms();
        let mut enactments = Vec::new();
        for (position, term) in terms.iter().enumerate() {
            let event = history.event(term.index)?;
            let before = position.checked_sub(1).map(|before| WholePolicy::of(&terms[before]));
            let difference =
                before.as_ref().map(|before| Difference::between(before, &WholePolicy::of(term)));
            enactments.push(Enactment {
                title: format!("Policy {}", position + 1),
                is_in_force: position + 1 == terms.len(),
                quarantine: None,
                index: term.index,
                time: Moment(event.time()),
                amendment: Backing::of(history, &event)?.zip(difference),
                file: if before.is_none() { WholePolicy::of(term).render() } else { String::new() },
            });
        }
        let others = other_enactments(history)?;
        for event in others.values().rev().take(OTHERS_LISTED_MAX) {
            let Some(backing) = Backing::of(history, event)? else { continue };
            let remark = match &backing.change {
                Change::Procedure(change) => {
                    let template = history.governance().template(&change.template);
                    template.map(|template| format!("Its procedure became {}: {template}.", template.name))
                }
                change => Some(format!("The governors decided to {}.", change_in_words(history, change)?.0)),
            };
            let remarks = remark.iter().map(|remark| readable(&redactor.redact(remark))).collect();
            let is_procedure = matches!(backing.change, Change::Procedure(_));
            enactments.push(Enactment {
                title: if is_procedure { "Another procedure" } else { "A correction" }.into(),
                is_in_force: false,
                quarantine: amended_quarantine(&backing.change).map(Into::into),
                index: event.index(),
                time: Moment(event.time()),
                amendment: Some((backing, Difference { remarks, lines: Vec::new() })),
                file: String::new(),
            });
        }
        enactments.sort_by_key(|enactment| std::cmp::Reverse(enactment.index));
        Ok(Self {
            enactments,
            left_out: Count(others.len().saturating_sub(OTHERS_LISTED_MAX) as u64),
            has_links,
        })
    }
}

/// The enactments that are no policy, by their index.
fn other_enactments(history: &dyn History) -> Result<BTreeMap<u64, Arc<Event>>> {
    let governance = history.governance();
    let mut candidates = governance.events().to_vec();
    for term in governance.terms().iter().filter(|_| governance.format() > Format::One) {
        for proposed in history.lineage(&Key::of_proposals(&term.id))?.events() {
            // An enactment ends the lineage of its proposal.
            candidates.extend(history.lineage(&Key::of_statement(&proposed.digest))?.events().last());
        }
    }
    let mut found = BTreeMap::new();
    for cited in &candidates {
        let event = history.cited(cited)?;
        if matches!(event.body(), Body::Enacted { procedure: Some(_), .. } | Body::Corrected { .. }) {
            found.insert(cited.index, event);
        }
    }
    Ok(found)
}
