//! Approving a release, and asking for one.

use std::ffi::OsString;

use lazaret_format::{Outcome, Quarantine, QuarantineId};
use serde_json::json;

use super::{
    Context, Exit,
    goal::{self, Goal},
    output,
    release_many::{self, Batch},
    signing::{Destination, Signing},
    subjects::Target,
};
use crate::{
    Error, Result,
    base::text::{counted, joined, visible, visible_lines},
    env::clock,
    inspect::{find_quarantine, standing_beside},
    names,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Approve lifting a quarantine, narrowing it, or an exception from it
    Approve {
        #[arg(required_unless_present_any = ["from", "case"], value_name = "ID")]
        ids: Vec<OsString>,
        #[command(flatten)]
        batch: Batch,
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        note: String,
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        goal: goal::Options,
    },
    /// Lift or narrow a quarantine, or grant an exception, if its procedure is met. The attempt is recorded either way
    Release {
        #[arg(required_unless_present_any = ["due", "from", "case"], value_name = "ID")]
        ids: Vec<OsString>,
        #[command(flatten)]
        batch: Batch,
        /// Lift every quarantine whose procedure is met
        #[arg(long, conflicts_with_all = ["ids", "from", "case", "dry_run", "out", "keep_actions", "keep_consumers", "except", "for_actor", "for_actions", "until"])]
        due: bool,
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        goal: goal::Options,
    },
    /// End a quarantine's exceptions early. Any issuer can
    EndException {
        id: OsString,
        /// Only the one that this entry granted
        #[arg(long, value_name = "INDEX")]
        entry: Option<u64>,
        /// Why; it stays on the chain for good
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        reason: String,
        #[command(flatten)]
        destination: Destination,
    },
}

pub(super) fn missing_rows(missing: &[String]) -> String {
    output::fields(missing.iter().map(|missing| ("missing", missing.clone())))
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let (ids, batch, note, goal, destination) = match command {
        Command::Approve { ids, batch, note, goal, destination } => {
            (ids, batch, Some(note), goal, destination)
        }
        Command::Release { due: true, destination, .. } => {
            return release_many::due(&Signing::open(context, destination)?);
        }
        Command::Release { ids, batch, goal, destination, .. } => (ids, batch, None, goal, destination),
        Command::EndException { id, entry, reason, destination } => {
            return end_exceptions(
                &Target::parse(&id)?,
                entry,
                &reason,
                &Signing::open(context, destination)?,
            );
        }
    };
    let (targets, goal) = (release_many::targets(&ids, batch.from.as_deref())?, goal.goal()?);
    let signing = Signing::open(context, destination)?;
    match (targets.as_slice(), batch.is_asked_for(), goal, note) {
        ([only], false, goal, Some(note)) => approve(only, goal, &note, &signing),
        ([only], false, goal, None) => release(only, goal, &signing),
        (_, _, Goal::Release(outcome), note) => batch.run(targets, outcome, note.as_deref(), signing),
        _ => Err(Error::input(
            "an exception is from one quarantine; give one ID, and no --from, --case or --dry-run",
        )),
    }
}

fn approve(target: &Target, goal: Goal, note: &str, signing: &Signing) -> Result<Exit> {
    let quarantine = signing.examine(target)?;
    let (id, goal) = (quarantine.id(), goal.spelt_for(signing, &quarantine)?);
    remark_on_other_subjects(target, &goal, &quarantine);
    signing.conclude(&goal.approve(&signing.signer, &quarantine, note)?, |_| {
        let lacking = signing
            .source()
            .read(&[], Some(id), |history| goal.missing(history, &find_quarantine(history, id)?))?;
        let lacking: Vec<_> = lacking.iter().map(ToString::to_string).collect();
        let (what, same) = match &goal {
            Goal::Release(Outcome::Lift) => (format!("lifting quarantine {id}"), ""),
            Goal::Release(Outcome::Narrow(kept)) => {
                (format!("narrowing quarantine {id} to {kept}"), " with the same --keep options")
            }
            Goal::Exception(terms) => (format!("an exception from quarantine {id}, for {terms}"), ""),
        };
        let options = goal.exception_options();
        let next = match (lacking.is_empty(), options.is_empty()) {
            (true, _) => format!("Its procedure is met. Finish with `lazaret release {id}{options}`{same}."),
            (false, true) => missing_rows(&lacking),
            (false, false) => format!(
                "{}Others approve the same terms with `lazaret approve {id}{options}`.",
                missing_rows(&lacking)
            ),
        };
        Ok((
            json!({ "quarantine": id, "missing": lacking }),
            format!("Approved {}.\n{}", visible(&what), visible_lines(&next)),
        ))
    })
}

fn release(target: &Target, goal: Goal, signing: &Signing) -> Result<Exit> {
    let quarantine = signing.examine(target)?;
    let (id, goal) = (quarantine.id(), goal.spelt_for(signing, &quarantine)?);
    let aside = other_approvals(&quarantine, &goal);
    remark_on_other_subjects(target, &goal, &quarantine);
    signing.conclude(&goal.attempt(&signing.signer, &quarantine)?, |receipts| {
        let receipt = &receipts[0];
        let lacking: Vec<_> = receipt.missing.iter().flatten().map(ToString::to_string).collect();
        let mut value = json!({ "quarantine": id, "lifted": false, "narrowed": false, "excepted": false, "missing": lacking });
        let (done, words) = match &goal {
            _ if !lacking.is_empty() => return Ok((value, format!("Not released: quarantine {id} still stands. The attempt is entry {}.{aside}\n{}", receipt.entry.index, missing_rows(&lacking)))),
            Goal::Release(Outcome::Lift) => ("lifted", format!("Lifted quarantine {id}.{}", still_held(signing, id).unwrap_or_else(|error| format!("\nWhether anything else holds what it named is not known: {error}")))),
            Goal::Release(Outcome::Narrow(kept)) => ("narrowed", format!("Narrowed quarantine {id}. It now forbids {kept}.")),
            Goal::Exception(terms) => ("excepted", format!("Granted an exception for {}.\nQuarantine {id} stands for all else, and any other quarantine still holds.", visible(&terms.to_string()))),
        };
        value[done] = true.into();
        Ok((value, words))
    })
}

/// A subject stands for its whole quarantine, which whoever typed only that may not expect.
fn remark_on_other_subjects(target: &Target, goal: &Goal, quarantine: &Quarantine) {
    let (Target::Subject(typed), Goal::Release(_)) = (target, goal) else { return };
    let others = quarantine.issuance().subjects.iter().filter(|named| !names::is_same(named, typed));
    let others = Vec::from_iter(others.map(ToString::to_string));
    if !others.is_empty() {
        let (id, others) = (quarantine.id(), super::browse::short_names(&others));
        let note = format!("this is for all of {id}, which also holds {others}; --except frees one name");
        output::remark("note", &note);
    }
}

fn end_exceptions(target: &Target, entry: Option<u64>, reason: &str, signing: &Signing) -> Result<Exit> {
    let quarantine = signing.examine(target)?;
    let unended = quarantine.exceptions.iter().filter(|exception| exception.ended.is_none());
    let granted: Vec<_> = unended
        .map(|exception| exception.granted)
        .filter(|cited| entry.is_none_or(|entry| entry == cited.index))
        .collect();
    signing.conclude(&signing.signer.end_exceptions(&quarantine, &granted, reason)?, |_| {
        let (id, entries) = (quarantine.id(), Vec::from_iter(granted.iter().map(|cited| cited.index)));
        Ok((
            json!({ "quarantine": id, "ended": entries }),
            format!("Ended {} from quarantine {id}.", counted(entries.len(), "exception")),
        ))
    })
}

/// An approval counts only for the outcome that it names, which is easily forgotten.
fn other_approvals(quarantine: &Quarantine, asked: &Goal) -> &'static str {
    match quarantine.approvals.iter().any(|event| asked.differs_from(event.body())) {
        true => {
            "\nIt has approvals for another outcome, which `lazaret show` lists. They count only with the --keep options, or the terms of an exception, that they were given with."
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
