//! Commands that start a quarantine, strengthen one or add to what is known.

use std::{collections::BTreeMap, ffi::OsString, path::PathBuf};

use lazaret_format::{Body, Quarantine, QuarantineId, REMEDIATION, Scope, Subject, Supersession, fold_word};
use serde_json::json;

use super::{
    Context, Exit, issue,
    signing::{Destination, Signer},
    subjects::{self, Target},
    supersede,
    terms::{Grounds, Lists},
    violation,
};
use crate::{Error, Result, clock, dates, names, text::joined};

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
    /// Report a violation. On the quarantines that name the subject or its package, it restarts quiet periods and voids approvals
    Violation {
        subject: OsString,
        #[command(flatten)]
        grounds: Grounds,
        #[command(flatten)]
        destination: Destination,
    },
    /// Record an artifact's class, for good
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
            let (target, added) = (Target::parse(&id)?, lists.scope()?);
            if added == Scope::Everything && !everything {
                return Err(Error::input(
                    "say what else to forbid, with --actions, --consumers or --everything",
                ));
            }
            let signer = Signer::open(context, destination)?;
            let (quarantine, scope) = target
                .read(&signer.source, false, |_, found| Ok((found.citation(), found.scope.union(&added))))?;
            let id = QuarantineId::from(quarantine);
            signer.conclude(Body::Widened { quarantine, added }, Vec::new(), |_| {
                Ok((
                    json!({ "quarantine": id, "scope": scope.to_string() }),
                    format!("Quarantine {id} now forbids {scope}. Earlier approvals are void."),
                ))
            })
        }
        Command::Extend { id, by, destination } => {
            let (target, period_ms) = (Target::parse(&id)?, dates::parse_period(&by)?);
            let signer = Signer::open(context, destination)?;
            let (quarantine, end) = target
                .read(&signer.source, false, |_, found| Ok((found.citation(), found.extended_until)))?;
            let (id, until) =
                (QuarantineId::from(quarantine), end.unwrap_or_default().max(clock::now()).plus(period_ms));
            signer.conclude(Body::Extended { quarantine, until }, Vec::new(), |_| {
                Ok((
                    json!({ "quarantine": id, "until": until }),
                    format!("Nothing lifts quarantine {id} before {until}."),
                ))
            })
        }
        Command::Evidence { id, kind, file, note, fields, replacements, destination } => {
            let examined =
                replacements.iter().map(|typed| subjects::parse(typed)).collect::<Result<Vec<_>>>()?;
            let (target, signer) = (Target::parse(&id)?, Signer::open(context, destination)?);
            let (quarantine, seen, recorded) = target.read(&signer.source, false, |history, found| {
                Ok((found.citation(), history.size(), latest_replacements(found)))
            })?;
            let is_unexamined = |new: &&Subject| !examined.iter().any(|named| names::is_same(named, new));
            if let Some(other) = recorded.iter().find(is_unexamined).filter(|_| !examined.is_empty()) {
                return Err(Error::rejected(format!(
                    "this evidence would also vouch for the replacement {other}; examine it, and add it with --replacement"
                )));
            }
            let (evidence, content) = signer.evidence(&kind, &note, &fields, file.as_ref())?;
            let id = QuarantineId::from(quarantine);
            let mut words = format!("Added {} evidence to quarantine {id}.", evidence.kind);
            if evidence.kind == REMEDIATION && !recorded.is_empty() {
                words += &format!("\nIt vouches for {}.", joined(&recorded));
            }
            signer.conclude(
                Body::EvidenceAdded { quarantine, seen, evidence },
                Vec::from_iter(content),
                |_| Ok((json!({ "quarantine": id }), words)),
            )
        }
        Command::Violation { subject, grounds, destination } => {
            let subject = subjects::parse(&subject)?;
            violation::report(&Signer::open(context, destination)?, &subject, &grounds)
        }
        Command::Classify { subject, class, destination } => {
            let subject = subjects::parse(&subject)?;
            let class = fold_word(class.strip_prefix("class:").unwrap_or(&class))?;
            let described = (
                json!({ "subject": subject, "class": class }),
                format!("{subject} is of the class {class}, for good."),
            );
            let classify = |subject| Body::Classified { subject, class: class.clone() };
            let bodies = names::with_canonical(subject).into_iter().map(classify).collect();
            Signer::open(context, destination)?.conclude_all(bodies, Vec::new(), |_| Ok(described))
        }
        Command::Supersede { old, new, quarantine, note, destination } => {
            let (old, new, also) = (
                subjects::parse(&old)?,
                subjects::parse(&new)?,
                quarantine.as_ref().map(Target::parse).transpose()?,
            );
            supersede::run(&Signer::open(context, destination)?, old, new, also, &note)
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
