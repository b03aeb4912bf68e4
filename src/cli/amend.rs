//! Showing the policy, and amending it.

use std::{ffi::OsString, path::PathBuf};

use lazaret_format::{
    Body, Change, Format, Governance, Hash, History, Policy, Proposal, QuarantineId, Statement,
};
use serde_json::{Value, json};

use super::{
    Context, Exit, output,
    signing::{Destination, Signing},
    subjects::Target,
    upgrade,
};
use crate::{
    Error, Result,
    base::text::{joined, visible_lines},
    client::source::Source,
    inspect::{find_quarantine, proposal_id, upgrade_effects},
    ledger::policy_file,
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
    /// Propose a complete new policy, another procedure for a standing quarantine, or the next format
    Propose {
        #[arg(required_unless_present_any = ["quarantine", "format"], conflicts_with = "quarantine")]
        file: Option<PathBuf>,
        #[arg(long, value_name = "ID", requires = "release")]
        quarantine: Option<OsString>,
        #[arg(long, value_name = "TEMPLATE", requires = "quarantine")]
        release: Option<String>,
        /// Move the ledger to this format, for good
        #[arg(long, value_name = "NUMBER", value_parser = upgrade::parse_format, conflicts_with = "quarantine")]
        format: Option<Format>,
        /// Accept that format 2 is a draft, which a later release may refuse
        #[arg(long, requires = "format")]
        unstable: bool,
        #[command(flatten)]
        destination: Destination,
    },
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
                Ok((history.governance().term().id, policy_file::render(history.governance().policy())))
            })?;
            context.print(&json!({ "id": id, "policy": file }), || file.clone())
        }
        Command::Show { proposal: Some(typed) } => {
            let source = context.source()?;
            let (value, words) = find(&source, &typed)?.status(&source)?;
            context.print(&value, || words)
        }
        Command::Pending => {
            let (values, words) = context.source()?.read_proposals(pending)?;
            context.print(&json!({ "proposals": values }), || {
                if words.is_empty() { "No proposal is open.".into() } else { words.join("\n") }
            })
        }
        Command::Propose { file, quarantine, release, format, unstable, destination } => {
            match format {
                Some(Format::One) => {
                    return Err(Error::input("a ledger cannot go back to format 1; leave out --format"));
                }
                Some(_) if !unstable => {
                    return Err(Error::input(format!("{}; to go on, pass --unstable", upgrade::UNSTABLE)));
                }
                _ => {}
            }
            let target = quarantine.as_ref().map(Target::parse).transpose()?;
            let signing = Signing::open(context, destination)?;
            propose(&signing, file, target, release.as_deref(), format.is_some())
        }
        Command::Approve { proposal, destination } => {
            let signing = Signing::open(context, destination)?;
            let proposal = find(signing.source(), &proposal)?;
            output::remark("approving", &proposal.difference(signing.source())?);
            signing.conclude(&signing.signer.approve_proposal(proposal.digest)?, |_| {
                let (value, words) = signing
                    .source()
                    .read_proposals(|history| Ok(progress(history.governance(), &proposal.digest)))?;
                Ok((value, format!("Approved the proposal {}.\n{words}", proposal_id(&proposal.digest))))
            })
        }
        Command::Enact { proposal, destination } => {
            let signing = Signing::open(context, destination)?;
            let Proposed { digest, change } = find(signing.source(), &proposal)?;
            let id = proposal_id(&digest);
            let asks_for_upgrade =
                matches!(&change, Change::Policy(policy) if Format::asked_for_by(policy) > Format::One);
            signing.conclude(&signing.signer.enact_change(digest, change)?, |_| {
                let format = signing.source().read(&[], None, |history| Ok(history.governance().format()))?;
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

/// A proposal, recorded or not.
struct Proposed {
    digest: Hash,
    change: Change,
}

impl Proposed {
    fn of(open: &Proposal) -> Self {
        Self { digest: open.event.statement().digest(), change: open.change.clone() }
    }

    fn in_statement(statement: &Statement) -> Option<Self> {
        let Body::Proposed { change, .. } = statement.body() else { return None };
        Some(Self { digest: statement.digest(), change: change.clone() })
    }

    /// What it would change. One that is not recorded may concern a quarantine that no other does.
    fn difference(&self, source: &Source) -> Result<String> {
        let concerned = match &self.change {
            Change::Procedure(change) => Some(change.quarantine.into()),
            _ => None,
        };
        let (difference, is_upgrade) = source.read(&[], concerned, |history| {
            Ok((
                difference(history, &self.change)?,
                !upgrade_effects(history.governance(), &self.change).is_empty(),
            ))
        })?;
        Ok(if is_upgrade { format!("{difference}\n{}", upgrade::readiness(source)) } else { difference })
    }

    fn status(&self, source: &Source) -> Result<(Value, String)> {
        let difference = self.difference(source)?;
        source.read_proposals(|history| Ok(status(history.governance(), &self.digest, &difference)))
    }
}

fn find(source: &Source, typed: &str) -> Result<Proposed> {
    if std::path::Path::new(typed).is_file() {
        return Proposed::in_statement(&Signed::read(typed.as_ref())?.statement).ok_or_else(|| {
            Error::input(format!(
                "{typed} holds no proposal; give the file that `policy propose --out` wrote"
            ))
        });
    }
    source.read_proposals(|history| {
        let open = history.governance().proposals();
        let id_of = |open: &Proposal| proposal_id(&open.event.statement().digest());
        open.iter().find(|open| id_of(open).eq_ignore_ascii_case(typed.trim())).map(Proposed::of).ok_or_else(|| {
            let ids = match open.len() {
                0 => "none".into(),
                1..=IDS_SHOWN_MAX => joined(open.iter().map(id_of)),
                count => format!("{count}, which `lazaret policy pending` lists"),
            };
            Error::rule_broken("proposal-outdated", format!("{typed:?} is not an open proposal (open: {ids}); one dies when the policy changes, so propose it again"))
        })
    })
}

fn difference(history: &dyn History, change: &Change) -> Result<String> {
    match change {
        Change::Policy(policy) => Ok(format!(
            "a new policy\n{}{}",
            upgrade_effects(history.governance(), change)
                .iter()
                .flat_map(|effect| [effect, "\n"])
                .collect::<String>(),
            policy_file::difference(history.governance().policy(), policy).trim_end()
        )),
        Change::Procedure(change) => {
            let id = QuarantineId::from(change.quarantine);
            let quarantine = find_quarantine(history, id)?;
            let words = |hash| {
                history
                    .governance()
                    .template(hash)
                    .map_or("an unknown template".into(), |template| format!("{}: {template}", template.name))
            };
            Ok(format!(
                "a new procedure for quarantine {id}, on {}\n- {}\n+ {}",
                joined(&quarantine.issuance().subjects),
                words(&quarantine.template),
                words(&change.template)
            ))
        }
        other => Ok(format!("{other:?}")),
    }
}

fn progress(governance: &Governance, digest: &Hash) -> (Value, String) {
    let id = proposal_id(digest);
    let open = governance.proposal(digest);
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

fn status(governance: &Governance, digest: &Hash, difference: &str) -> (Value, String) {
    let (mut value, rows) = progress(governance, digest);
    let words = format!("Proposal {}: {}\n{rows}", proposal_id(digest), visible_lines(difference));
    value["difference"] = difference.into();
    (value, words)
}

/// The status of every open proposal.
fn pending(history: &dyn History) -> Result<(Vec<Value>, Vec<String>)> {
    let status_of = |open: &Proposal| {
        Ok(status(
            history.governance(),
            &open.event.statement().digest(),
            &difference(history, &open.change)?,
        ))
    };
    history.governance().proposals().iter().map(status_of).collect()
}

fn propose(
    signing: &Signing,
    file: Option<PathBuf>,
    target: Option<Target>,
    release: Option<&str>,
    upgrades: bool,
) -> Result<Exit> {
    let amend = |present: &Policy| {
        let Some(path) = &file else { return Ok(present.clone()) };
        let policy = policy_file::read_amendment(path, present)?;
        policy_file::warnings(&policy).iter().for_each(|warning| output::remark("warning", warning));
        Ok(policy)
    };
    let act = match (&file, target.zip(release)) {
        _ if upgrades => signing.signer.propose_upgrade(amend),
        (Some(_), _) => {
            let format = signing.source().read(&[], None, |history| Ok(history.governance().format()))?;
            signing.signer.propose_policy(|present| {
                let policy = amend(present)?;
                upgrade::refuse_unasked(&policy, format, "--format 2 --unstable").map(|()| policy)
            })
        }
        (None, Some((target, release))) => {
            signing.signer.propose_procedure(&signing.examine(&target)?, release)
        }
        (None, None) => Err(Error::input("give a policy file, or --quarantine and --release")),
    }?;
    signing.conclude(&act, |_| {
        let proposed = Proposed::in_statement(&act.signed[0].statement);
        proposed.ok_or_else(|| Error::unavailable("the statement proposes nothing"))?.status(signing.source())
    })
}
