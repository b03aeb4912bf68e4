//! Showing the policy, and amending it.

use lazaret_format::{
    Body, Change, Correction, Format, Governance, Hash, History, Key, Proposal, PublicKey, Snapshot,
    Statement,
};
use serde_json::{Value, json};

use super::{
    Context, Exit, output, propose,
    signing::{Destination, Signing},
    upgrade,
};
use crate::{
    Error, Result,
    base::text::{counted, joined, visible_lines},
    client::source::Source,
    inspect::{amended_quarantine, change_in_words, proposal_id, proposed_policy, upgrade_effects},
    ledger::policy_file::WholePolicy,
    protocol::small_files::Signed,
};

/// A message lists the open proposals only up to this many.
const IDS_SHOWN_MAX: usize = 20;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the policy as a file that `propose` accepts, or what a proposal would change
    Show { proposal: Option<String> },
    /// List the open proposals, each with what it would change
    Pending,
    /// Propose a complete new policy, another procedure for a standing quarantine, a correction, or the next format
    Propose(Box<propose::Arguments>),
    /// Approve a proposal, given by its id or by the file that `propose --out` wrote
    Approve {
        proposal: String,
        #[command(flatten)]
        destination: Destination,
    },
    /// Put an approved proposal into force
    Enact {
        proposal: String,
        #[command(flatten)]
        destination: Destination,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Show { proposal: None } => {
            let (id, file) = context.source()?.read(&[], None, |history| {
                Ok((history.governance().term().id, WholePolicy::shown(history.governance()).render()))
            })?;
            context.print(&json!({ "id": id, "policy": file }), || file.clone())
        }
        Command::Show { proposal: Some(typed) } => {
            let source = context.source()?;
            let (value, words) = find(&source, &typed)?.status(&source)?;
            context.print(&value, || words)
        }
        Command::Pending => {
            let (values, words) = context.source()?.read_proposals(None, pending)?;
            context.print(&json!({ "proposals": values }), || {
                if words.is_empty() { "No proposal is open.".into() } else { words.join("\n") }
            })
        }
        Command::Propose(arguments) => propose::run(*arguments, context),
        Command::Approve { proposal, destination } => {
            let signing = Signing::open(context, destination)?;
            let proposal = find(signing.source(), &proposal)?;
            output::remark("approving", &proposal.difference(signing.source())?);
            approve(&signing, &proposal)
        }
        Command::Enact { proposal, destination } => {
            let signing = Signing::open(context, destination)?;
            let Proposed { digest, change } = find(signing.source(), &proposal)?;
            let id = proposal_id(&digest);
            let upgrades =
                |history: &dyn History| Ok(!upgrade_effects(history.governance(), &change).is_empty());
            let asks_for_upgrade = signing.source().read(&[], None, upgrades)?;
            let is_policy = change.policy().is_some();
            signing.conclude(&signing.signer.enact_change(digest, change)?, |_| {
                if is_policy {
                    super::tokens::point_out_leftovers(context, signing.source());
                }
                let format = signing.source().format()?;
                let words = match (asks_for_upgrade, format) {
                    (true, Format::One) => {
                        " The ledger stays in format 1: upgrade its server, and propose again.".into()
                    }
                    (true, _) => format!(" The ledger has format {format}."),
                    (false, _) => String::new(),
                };
                Ok((json!({ "proposal": id }), format!("Enacted the proposal {id}.{words}")))
            })
        }
    }
}

fn approve(signing: &Signing, proposal: &Proposed) -> Result<Exit> {
    let describe = || {
        let (value, words) = proposal.progress(signing.source())?;
        Ok((value, format!("Approved the proposal {}.\n{words}", proposal_id(&proposal.digest))))
    };
    let act = signing.signer.approve_proposal(proposal.digest)?;
    match signing.conclude(&act, |_| describe()) {
        // Format 2 records only a governor's first approval. A script that tries again must succeed, as in format 1.
        Err(error) if error.rule() == Some("already-approved") => {
            let index =
                proposal.approval_by(signing.source(), act.signed[0].statement.author())?.ok_or(error)?;
            let (mut value, words) = describe()?;
            value["index"] = index.into();
            signing.context.print(&value, || words)
        }
        concluded => concluded,
    }
}

/// A proposal, recorded or not.
pub(super) struct Proposed {
    digest: Hash,
    change: Change,
}

impl Proposed {
    fn of(open: &Proposal) -> Self {
        Self { digest: open.event.statement().digest(), change: open.change.clone() }
    }

    pub fn in_statement(statement: &Statement) -> Option<Self> {
        let Body::Proposed { change, .. } = statement.body() else { return None };
        Some(Self { digest: statement.digest(), change: change.clone() })
    }

    /// What it would change. One that is not recorded may concern a quarantine that no other does.
    fn difference(&self, source: &Source) -> Result<String> {
        let concerned = amended_quarantine(&self.change).map(Into::into);
        // A proof would not have the entries that these are about.
        if let Change::Correction(correction) = &self.change
            && (correction.snapshot().is_some() || matches!(correction, Correction::AnnulSupersession { .. }))
        {
            return source.read_whole(|history| {
                Ok(difference(history, &self.change)? + &snapshot_in_words(history, correction)?)
            });
        }
        let (difference, is_upgrade) = source.read(&[], concerned, |history| {
            Ok((
                difference(history, &self.change)?,
                !upgrade_effects(history.governance(), &self.change).is_empty(),
            ))
        })?;
        Ok(if is_upgrade { format!("{difference}\n{}", upgrade::readiness(source)) } else { difference })
    }

    pub fn status(&self, source: &Source) -> Result<(Value, String)> {
        Ok(status(self.progress(source)?, &self.digest, &self.difference(source)?))
    }

    /// In format 2, the index of its approval by the governor who has `key`.
    fn approval_by(&self, source: &Source, key: &PublicKey) -> Result<Option<u64>> {
        source.read_proposals(Some(&proposal_id(&self.digest)), |history, _| {
            let governance = history.governance();
            let governor = governance.policy().authority_of(key).map(|(name, _)| name);
            for cited in history.lineage(&Key::of_statement(&self.digest))?.events().iter().skip(1) {
                if Some(governance.author_name(&*history.cited(cited)?)) == governor {
                    return Ok(Some(cited.index));
                }
            }
            Ok(None)
        })
    }

    fn progress(&self, source: &Source) -> Result<(Value, String)> {
        source.read_proposals(Some(&proposal_id(&self.digest)), |history, open| {
            Ok(progress(history.governance(), &self.digest, open.first()))
        })
    }
}

/// A governor signs only the state's hash, so the state is worked out here again, and shown.
fn snapshot_in_words(history: &dyn History, correction: &Correction) -> Result<String> {
    let Some((snapshot, listing)) = correction.snapshot() else { return Ok(String::new()) };
    let Snapshot { subject, size, .. } = snapshot;
    let is_true = *size <= history.size() && snapshot.clone().worked_out(history, listing)? == *snapshot;
    let key = snapshot.key(listing).filter(|_| is_true).ok_or_else(|| {
        Error::rule_broken(
            "snapshot",
            format!("that is not the state of {subject} after {size} entries; do not approve it"),
        )
    })?;
    let lineage = history.lineage_at(&key, *size)?;
    let mut words = format!("\n  entries that it stands for: {}", lineage.events().len());
    if listing.is_none() {
        let standing: Vec<_> = lineage
            .quarantines()
            .iter()
            .filter(|found| found.is_standing())
            .map(|found| found.id())
            .collect();
        words += &format!(
            "\n  it keeps {} {}",
            counted(standing.len(), "standing quarantine"),
            joined(standing.iter().take(IDS_SHOWN_MAX))
        );
    }
    Ok(words.trim_end().into())
}

fn find(source: &Source, typed: &str) -> Result<Proposed> {
    if std::path::Path::new(typed).is_file() {
        return Proposed::in_statement(&Signed::read(typed.as_ref())?.statement).ok_or_else(|| {
            Error::input(format!(
                "{typed} holds no proposal; give the file that `policy propose --out` wrote"
            ))
        });
    }
    if let Some(found) = source.read_proposals(Some(typed), |_, open| Ok(open.first().map(Proposed::of)))? {
        return Ok(found);
    }
    let ids = source.read_proposals(None, |_, open| {
        Ok(match open.len() {
            0 => "none".into(),
            1..=IDS_SHOWN_MAX => {
                joined(open.iter().map(|open| proposal_id(&open.event.statement().digest())))
            }
            count => format!("{count}, which `lazaret policy pending` lists"),
        })
    })?;
    Err(Error::rule_broken(
        "proposal-outdated",
        format!(
            "{typed:?} is not an open proposal (open: {ids}), nor a file; one ends once it is enacted, its quarantine is lifted or the policy changes. If it was not enacted, you can propose it again"
        ),
    ))
}

fn difference(history: &dyn History, change: &Change) -> Result<String> {
    let governance = history.governance();
    let (what, lines) = match proposed_policy(governance, change) {
        Some(proposed) => {
            let effects = upgrade_effects(governance, change).iter().flat_map(|effect| [effect, "\n"]);
            (
                "a new policy".into(),
                effects.collect::<String>() + &WholePolicy::of(governance.term()).difference(&proposed),
            )
        }
        None => change_in_words(history, change)?,
    };
    Ok(format!("{what}\n{lines}").trim_end().into())
}

fn progress(governance: &Governance, digest: &Hash, open: Option<&Proposal>) -> (Value, String) {
    let id = proposal_id(digest);
    let approvers: Vec<_> = open.iter().flat_map(|open| open.approvals.keys()).collect();
    let need = governance.policy().amendment.threshold;
    let ripe_at = open.and_then(|open| open.ripe_at(governance.policy()));
    let next = match ripe_at {
        Some(time) if time > crate::env::clock::now() => format!("lazaret policy enact {id}, from {time}"),
        Some(_) => format!("lazaret policy enact {id}"),
        None => format!("lazaret policy approve {id}, by each governor, the proposer included"),
    };
    let rows = output::fields([
        ("approvals", format!("{} of {need} {}", approvers.len(), joined(&approvers))),
        ("next", next),
    ]);
    (json!({ "proposal": id, "approvers": approvers, "needed": need, "enactable_at": ripe_at }), rows)
}

fn status((mut value, rows): (Value, String), digest: &Hash, difference: &str) -> (Value, String) {
    let words = format!("Proposal {}: {}\n{rows}", proposal_id(digest), visible_lines(difference));
    value["difference"] = difference.into();
    (value, words)
}

/// The status of every open proposal.
fn pending(history: &dyn History, open: Vec<Proposal>) -> Result<(Vec<Value>, Vec<String>)> {
    let status_of = |open: &Proposal| {
        let digest = open.event.statement().digest();
        Ok(status(
            progress(history.governance(), &digest, Some(open)),
            &digest,
            &difference(history, &open.change)?,
        ))
    };
    open.iter().map(status_of).collect()
}
