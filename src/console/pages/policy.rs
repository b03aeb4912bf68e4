//! Today's policy, how it came about, and the amendments that are pending.

use askama::Template;
use axum::response::Response;
use lazaret_format::{Change, History, Proposal, internal::period_text, role};

use super::{Instruction, quarantine::one_of};
use crate::{
    Result, View,
    base::text::{joined, visible, visible_lines},
    console::{
        amendments::{Amendments, Authorities, Difference},
        narrator::Card,
        visit::{POLICY, Page, Visit},
        words::{Moment, readable},
    },
    inspect::{
        amended_quarantine, change_in_words, open_proposals, proposal_id, proposed_policy, upgrade_effects,
    },
    ledger::policy_file::WholePolicy,
    node::tokens,
};

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "policy.html")]
struct PolicyPage {
    number: usize,
    pending: Vec<Pending>,
    authorities: Authorities,
    /// Each template's name, and its way out in words.
    procedures: Vec<(String, String)>,
    rules: [(&'static str, String); 4],
    file: String,
    history: Amendments,
    /// A sentence for each former authority who still has a token.
    leftovers: Vec<String>,
}

struct Pending {
    id: String,
    proposer: String,
    time: Moment,
    /// Such as `A new policy`.
    title: &'static str,
    /// The quarantine that it is about.
    target: Option<Card>,
    difference: Difference,
    approvers: String,
    /// How many governors have approved, and how many must.
    progress: (usize, u32),
    instruction: Instruction,
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(POLICY, build).await
}

fn build(visit: &Visit, view: &View) -> Result<Page> {
    let governance = view.governance();
    let policy = governance.policy();
    let own_bounds = policy
        .freshness
        .action_ms
        .iter()
        .map(|(action, bound_ms)| format!("; {} for {action}", period_text(*bound_ms)));
    let delay = match policy.amendment.delay_ms {
        0 => "no delay".into(),
        delay_ms => format!("a delay of {}", period_text(delay_ms)),
    };
    let ever = governance.terms().iter().flat_map(|term| term.policy.authorities.keys());
    let former = ever.filter(|name| !policy.authorities.contains_key(*name));
    let page = PolicyPage {
        number: governance.terms().len(),
        pending: open_proposals(view, None, usize::MAX)?
            .iter()
            .rev()
            .map(|open| pending(visit, view, open))
            .collect::<Result<_>>()?,
        authorities: Authorities::of(policy),
        procedures: governance
            .term()
            .templates
            .iter()
            .map(|(name, template)| (name.clone(), template.to_string()))
            .collect(),
        rules: [
            ("Actions", joined(&policy.actions)),
            ("Consumers", joined(&policy.consumers)),
            (
                "Freshness",
                format!(
                    "a head may be {} old{}",
                    period_text(policy.freshness.default_ms),
                    own_bounds.collect::<String>()
                ),
            ),
            ("Amendment", format!("approval by {} governors, with {delay}", policy.amendment.threshold)),
        ],
        file: WholePolicy::shown(governance).render(),
        history: Amendments::of(view, visit.console.node.redactor(), true)?,
        leftovers: tokens::leftovers(visit.console.node.tokens().live(), &Vec::from_iter(former.cloned())),
    };
    Page::new("Policy", &page)
}

fn pending(visit: &Visit, view: &View, open: &Proposal) -> Result<Pending> {
    let governance = view.governance();
    let narrator = visit.narrator(view);
    let policy = governance.policy();
    let id = proposal_id(&open.event.statement().digest());
    let target = amended_quarantine(&open.change)
        .map(|cited| narrator.card(&narrator.quarantine(cited.index)?))
        .transpose()?;
    let difference = match proposed_policy(governance, &open.change) {
        Some(proposed) => {
            let mut difference = Difference::between(&WholePolicy::of(governance.term()), &proposed);
            difference
                .remarks
                .extend(upgrade_effects(governance, &open.change).iter().map(ToString::to_string));
            difference
        }
        None => {
            let (what, lines) = change_in_words(view, &open.change)?;
            let mut difference = Difference::of_lines(&visible_lines(&readable(&lines)));
            difference.remarks.extend(
                (!matches!(open.change, Change::Procedure(_)))
                    .then(|| format!("This would {}.", visible(&readable(&what)))),
            );
            difference
        }
    };
    let (who, verb) = match open.ripe_at(policy) {
        None => {
            let silent = policy.holders(role::GOVERNOR).filter(|name| !open.approvals.contains_key(*name));
            (format!("{} approves:", one_of(silent, role::GOVERNOR)), "approve")
        }
        Some(ripe) if ripe > narrator.now => {
            (format!("From {}, a governor enacts it:", Moment(ripe)), "enact")
        }
        Some(_) => ("Next, a governor enacts it:".into(), "enact"),
    };
    Ok(Pending {
        instruction: Instruction { who, command: visit.command(view, &format!("policy {verb} {id}")) },
        proposer: governance.author_name(&open.event).into(),
        time: Moment(open.event.time()),
        approvers: joined(open.approvals.keys()),
        progress: (open.approvals.len(), policy.amendment.threshold),
        title: match open.change {
            Change::Procedure(_) => "Another procedure",
            Change::Correction(_) => "A correction",
            _ => "A new policy",
        },
        id,
        target,
        difference,
    })
}
