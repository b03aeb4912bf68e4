//! Commands that start a quarantine, strengthen one or add to what is known.

use std::{collections::BTreeMap, ffi::OsString, path::PathBuf, time::Duration};

use lazaret_format::{Body, Quarantine, REMEDIATION, Scope, Subject, Supersession, fold_word};
use serde_json::json;

use super::{
    Context, Exit, issue,
    signing::{Destination, Signing},
    subjects::{self, Target},
    supersede,
    terms::{self, Grounds, Lists},
    violation,
};
use crate::{Error, Result, base::text::joined, client::signing::NewEvidence, env::dates, names};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Quarantine one or more subjects
    Issue(issue::Arguments),
    /// Forbid more actions or consumers
    Widen {
        id: OsString,
        #[command(flatten)]
        lists: Lists,
        /// Forbid everything
        #[arg(long, conflicts_with_all = ["actions", "consumers"])]
        everything: bool,
        #[command(flatten)]
        destination: Destination,
    },
    /// Set a time before which no procedure lifts a quarantine
    Extend {
        id: OsString,
        /// From now, or from the end of its present extension; such as 30d
        #[arg(long, value_name = "DURATION")]
        by: String,
        #[command(flatten)]
        destination: Destination,
    },
    /// Add evidence to a quarantine
    Evidence {
        id: OsString,
        /// A kind that the policy lists, such as attestation or remediation
        #[arg(long)]
        kind: String,
        /// A file to keep beside the chain
        #[arg(long)]
        file: Option<PathBuf>,
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        note: String,
        #[arg(long = "field", value_name = "NAME=VALUE")]
        fields: Vec<String>,
        /// A replacement that you examined. Nothing is signed if the ledger holds any other for this quarantine
        #[arg(long = "replacement", value_name = "SUBJECT")]
        replacements: Vec<OsString>,
        #[command(flatten)]
        destination: Destination,
    },
    /// Report a violation. On the quarantines that hold the subject, it restarts quiet periods, voids approvals and ends its exceptions
    Violation {
        subject: OsString,
        #[command(flatten)]
        grounds: Grounds,
        #[command(flatten)]
        destination: Destination,
    },
    /// Record an artifact's class. Only an amendment, in format 2, takes it away
    Classify {
        subject: OsString,
        class: String,
        #[command(flatten)]
        destination: Destination,
    },
    /// Record that NEW replaces OLD
    Supersede {
        old: OsString,
        new: OsString,
        /// Also count it towards this quarantine of an actor or an action
        #[arg(long, value_name = "ID")]
        quarantine: Option<OsString>,
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        note: String,
        #[command(flatten)]
        destination: Destination,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Issue(arguments) => issue::run(arguments, context),
        Command::Widen { id, lists, everything, destination } => {
            let target = Target::parse(&id)?;
            let added = lists.scope()?;
            if added == Scope::Everything && !everything {
                return Err(Error::input(
                    "say what else to forbid, with --actions, --consumers or --everything",
                ));
            }
            let signing = Signing::open(context, destination)?;
            let quarantine = signing.examine(&target)?;
            let id = quarantine.id();
            let scope = quarantine.scope.union(&added);
            signing.conclude(&signing.signer.widen(&quarantine, added)?, |_| {
                Ok((
                    json!({ "quarantine": id, "scope": scope.to_string() }),
                    format!("Quarantine {id} now forbids {scope}. Earlier approvals are void."),
                ))
            })
        }
        Command::Extend { id, by, destination } => {
            let target = Target::parse(&id)?;
            let period_ms = dates::parse_period(&by)?;
            let signing = Signing::open(context, destination)?;
            let quarantine = signing.examine(&target)?;
            let id = quarantine.id();
            let act = signing.signer.extend(&quarantine, Duration::from_millis(period_ms))?;
            let until = act.statements().find_map(|statement| match statement.body() {
                Body::Extended { until, .. } => Some(*until),
                _ => None,
            });
            let until = until.unwrap_or_default();
            signing.conclude(&act, |_| {
                Ok((
                    json!({ "quarantine": id, "until": until }),
                    format!("Nothing lifts quarantine {id} before {until}."),
                ))
            })
        }
        Command::Evidence { id, kind, file, note, fields, replacements, destination } => {
            let examined =
                replacements.iter().map(|typed| subjects::parse(typed)).collect::<Result<Vec<_>>>()?;
            let target = Target::parse(&id)?;
            let evidence = terms::filled(NewEvidence::of_kind(&kind).note(note), &fields, file.as_deref())?;
            let signing = Signing::open(context, destination)?;
            let quarantine = signing.examine(&target)?;
            let recorded = latest_replacements(&quarantine);
            let is_unexamined = |new: &&Subject| !examined.iter().any(|named| names::is_same(named, new));
            if let Some(other) = recorded.iter().find(is_unexamined).filter(|_| !examined.is_empty()) {
                return Err(Error::rejected(format!(
                    "this evidence would also vouch for the replacement {other}; examine it, and add it with --replacement"
                )));
            }
            let act = signing.signer.add_evidence(&quarantine, evidence)?;
            let id = quarantine.id();
            let kind = fold_word(&kind)?;
            let mut words = format!("Added {kind} evidence to quarantine {id}.");
            if kind == REMEDIATION && !recorded.is_empty() {
                words += &format!("\nIt vouches for {}.", joined(&recorded));
            }
            signing.conclude(&act, |_| Ok((json!({ "quarantine": id }), words)))
        }
        Command::Violation { subject, grounds, destination } => {
            let subject = subjects::parse(&subject)?;
            let grounds = grounds.read()?;
            violation::report(&Signing::open(context, destination)?, &subject, &grounds)
        }
        Command::Classify { subject, class, destination } => {
            let subject = subjects::parse(&subject)?;
            let class = fold_word(class.strip_prefix("class:").unwrap_or(&class))?;
            if class.contains(',') {
                return Err(Error::input(format!("{class:?} is a list of classes; record each by itself")));
            }
            let described = (
                json!({ "subject": subject, "class": class }),
                format!("{subject} is of the class {class}."),
            );
            let signing = Signing::open(context, destination)?;
            signing.conclude(&signing.signer.classify(subject, &class)?, |_| Ok(described))
        }
        Command::Supersede { old, new, quarantine, note, destination } => {
            let old = subjects::parse(&old)?;
            let new = subjects::parse(&new)?;
            let also = quarantine.as_ref().map(Target::parse).transpose()?;
            supersede::run(&Signing::open(context, destination)?, &old, &new, also, &note)
        }
    }
}

/// The replacements that remediation evidence would vouch for: the last one of each original.
fn latest_replacements(quarantine: &Quarantine) -> Vec<Subject> {
    let replaced = quarantine.supersessions.iter().filter_map(|event| match event.body() {
        Body::Superseded(Supersession { old, new, .. }) => Some((old, new.clone())),
        _ => None,
    });
    let mut latest: Vec<_> = replaced.collect::<BTreeMap<_, _>>().into_values().collect();
    latest.dedup();
    latest
}
