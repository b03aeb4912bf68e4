//! Approving a release, and asking for one.

use std::ffi::OsString;

use lazaret_format::{Body, Outcome, Quarantine, QuarantineId, Scope, missing};
use serde_json::json;

use super::{
    Context, Exit, output,
    signing::{Destination, Signing},
    subjects::{self, Target},
};
use crate::{
    Result,
    base::text::{counted, joined},
    client::Recording,
    env::clock,
    inspect::{QuarantineFilter, State, find_quarantine, standing_beside},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Approve lifting a quarantine, or narrowing it
    Approve {
        id: OsString,
        #[command(flatten)]
        kept: Kept,
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        note: String,
        #[command(flatten)]
        destination: Destination,
    },
    /// Lift or narrow a quarantine if its procedure is met. The attempt is recorded either way
    Release {
        #[arg(required_unless_present = "due")]
        id: Option<OsString>,
        /// Lift every quarantine whose procedure is met
        #[arg(long, conflicts_with_all = ["id", "out", "keep_actions", "keep_consumers"])]
        due: bool,
        #[command(flatten)]
        kept: Kept,
        #[command(flatten)]
        destination: Destination,
    },
}

#[derive(clap::Args)]
pub(super) struct Kept {
    /// Narrow it: keep only these actions forbidden
    #[arg(long, value_delimiter = ',', value_name = "ACTIONS")]
    keep_actions: Vec<String>,
    /// Narrow it: keep only these consumers forbidden
    #[arg(long, value_delimiter = ',', value_name = "CONSUMERS")]
    keep_consumers: Vec<String>,
}

impl Kept {
    fn outcome(&self) -> Result<Outcome> {
        subjects::scope(&self.keep_actions, &self.keep_consumers)
            .map(|kept| if kept == Scope::Everything { Outcome::Lift } else { Outcome::Narrow(kept) })
    }
}

fn missing_rows(missing: &[String]) -> String {
    output::fields(missing.iter().map(|missing| ("missing", missing.clone())))
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Approve { id, kept, note, destination } => {
            approve(&Target::parse(&id)?, kept.outcome()?, &note, &Signing::open(context, destination)?)
        }
        Command::Release { id: Some(id), kept, destination, .. } => {
            release(&Target::parse(&id)?, kept.outcome()?, &Signing::open(context, destination)?)
        }
        Command::Release { id: None, destination, .. } => release_due(&Signing::open(context, destination)?),
    }
}

fn approve(target: &Target, outcome: Outcome, note: &str, signing: &Signing) -> Result<Exit> {
    let quarantine = signing.examine(target)?;
    let id = quarantine.id();
    signing.conclude(&signing.signer.approve(&quarantine, outcome.clone(), note)?, |_| {
        let lacking = signing.source().read(&[], Some(id), |history| {
            Ok(missing(history, &find_quarantine(history, id)?, &outcome, clock::now())?)
        })?;
        let lacking: Vec<_> = lacking.iter().map(ToString::to_string).collect();
        let (what, same) = match &outcome {
            Outcome::Lift => (format!("lifting quarantine {id}"), ""),
            Outcome::Narrow(kept) => {
                (format!("narrowing quarantine {id} to {kept}"), " with the same --keep options")
            }
        };
        let next = if lacking.is_empty() {
            format!("Its procedure is met. Finish with `lazaret release {id}`{same}.")
        } else {
            missing_rows(&lacking)
        };
        Ok((json!({ "quarantine": id, "missing": lacking }), format!("Approved {what}.\n{next}")))
    })
}

fn release(target: &Target, outcome: Outcome, signing: &Signing) -> Result<Exit> {
    let quarantine = signing.examine(target)?;
    let id = quarantine.id();
    let aside = other_approvals(&quarantine, &outcome);
    signing.conclude(&signing.signer.release(&quarantine, outcome.clone())?, |receipts| {
        let receipt = &receipts[0];
        let lacking: Vec<_> = receipt.missing.iter().flatten().map(ToString::to_string).collect();
        let is_granted = lacking.is_empty();
        let is_lift = outcome == Outcome::Lift;
        let words = match &outcome {
            _ if !is_granted => format!("Not released: quarantine {id} still stands. The attempt is entry {}.{aside}\n{}", receipt.entry.index, missing_rows(&lacking)),
            Outcome::Lift => format!("Lifted quarantine {id}.{}", still_held(signing, id).unwrap_or_else(|error| format!("\nWhether anything else holds what it named is not known: {error}"))),
            Outcome::Narrow(kept) => format!("Narrowed quarantine {id}. It now forbids {kept}."),
        };
        Ok((json!({ "quarantine": id, "lifted": is_granted && is_lift, "narrowed": is_granted && !is_lift, "missing": lacking }), words))
    })
}

/// An approval counts only for the outcome that it names, which is easily forgotten.
fn other_approvals(quarantine: &Quarantine, asked: &Outcome) -> &'static str {
    let is_for_another = |body: &Body| matches!(body, Body::Approved { outcome, .. } if outcome != asked);
    match quarantine.approvals.iter().any(|event| is_for_another(event.body())) {
        true => {
            "\nIt has approvals for another outcome, which `lazaret show` lists. They count only with the --keep options that they were given with."
        }
        false => "",
    }
}

/// A lift does not free what another quarantine holds, and people should hear of that.
fn still_held(signing: &Signing, lifted: QuarantineId) -> Result<String> {
    signing.source().read(&[], Some(lifted), |history| {
        let others = standing_beside(history, &find_quarantine(history, lifted)?, clock::now())?;
        Ok(if others.is_empty() {
            String::new()
        } else {
            format!("\nWhat it named is still held by {}.", joined(others.iter().map(Quarantine::id)))
        })
    })
}

fn release_due(signing: &Signing) -> Result<Exit> {
    let mut attempts = Vec::new();
    for due in signing
        .source()
        .quarantines(&QuarantineFilter { state: Some(State::Due), ..QuarantineFilter::default() })?
        .quarantines
        .iter()
        .rev()
    {
        let quarantine =
            Target::parse(&due.quarantine.clone().into())?
                .read(signing.source(), true, |_, found| Ok(found.citation()))?;
        attempts.push((
            due.quarantine.clone(),
            signing
                .signer
                .key
                .sign(signing.signer.ledger, Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })?,
        ));
    }
    let (ids, statements): (Vec<_>, _) = attempts.into_iter().unzip();
    let mut lifted = Vec::new();
    let mut lacking = Vec::new();
    for (id, receipt) in ids.into_iter().zip(signing.source().submit_each(statements, Recording::Each)?) {
        match receipt.map(|receipt| receipt.missing.unwrap_or_default()) {
            Ok(missing) if missing.is_empty() => lifted.push(id),
            Ok(missing) => lacking.extend(missing.iter().map(|missing| format!("{id}: {missing}"))),
            // A server may have lifted it meanwhile.
            Err(error) if error.rule() == Some("already-lifted") => {}
            Err(error) => return Err(error),
        }
    }
    let words = || {
        format!(
            "Lifted {}.\n{}{}",
            counted(lifted.len(), "quarantine"),
            output::fields(lifted.iter().map(|id| ("lifted", id.clone()))),
            missing_rows(&lacking)
        )
    };
    signing
        .context
        .print(&json!({ "lifted": !lifted.is_empty(), "quarantines": lifted, "missing": lacking }), words)
        .map(|_| if lacking.is_empty() { Exit::Done } else { Exit::Refused })
}
