//! Starting a quarantine.

use std::ffi::OsString;

use lazaret_format::{
    Body, Issuance, Subject,
    internal::codec,
    limits::{QUARANTINE_SUBJECTS_MAX, STATEMENT_BYTES_MAX},
};
use serde_json::json;

use super::{
    Context, Exit, output,
    signing::{Destination, Signer},
    subjects,
    terms::Terms,
};
use crate::{
    Result, clock,
    inspect::{QuarantineView, find_quarantine},
    lists, names,
};

/// Leaves room for the rest of the statement.
const ISSUANCE_BYTES_MAX: usize = STATEMENT_BYTES_MAX - 512;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[arg(required = true, value_name = "SUBJECT")]
    subjects: Vec<OsString>,
    #[command(flatten)]
    terms: Terms,
    #[command(flatten)]
    destination: Destination,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    let mut named = Vec::new();
    for typed in &arguments.subjects {
        named.extend(subjects::parse_each(typed)?);
    }
    named.dedup();
    for subject in &named {
        lists::doubt_about(&names::canonical(subject))?.inspect(|doubt| output::remark("warning", doubt));
    }
    let signer = Signer::open(context, arguments.destination)?;
    let (issuance, content) = arguments.terms.issuance(&signer, named)?;
    let bodies = with_canonical_spellings(issuance).into_iter().map(Body::Issued).collect();
    signer.conclude_all(bodies, content, |receipts| {
        let mut views = Vec::new();
        for id in receipts.iter().map(|receipt| receipt.entry.into()) {
            views.push(signer.source.read(&[], Some(id), |history| {
                QuarantineView::of(history, &find_quarantine(history, id)?, clock::now())
            })?);
        }
        let mut value = json!(views[0]);
        if views.len() > 1 {
            output::remark("note", "with their other spellings, the subjects did not fit one quarantine");
            value["further"] = json!(views[1..]);
        }
        Ok((value, views.iter().map(describe).collect()))
    })
}

fn describe(view: &QuarantineView) -> String {
    let subjects = view.subjects.iter().map(|subject| ("subject", subject.clone()));
    let terms = output::quarantine_fields(view).into_iter().filter(|(label, _)| *label != "missing");
    format!("Issued quarantine {}\n{}", view.quarantine, output::fields(subjects.chain(terms)))
}

/// Adds each subject's canonical spelling, and splits the issuance if that makes it too large.
fn with_canonical_spellings(typed: Issuance) -> Vec<Issuance> {
    let fits = |issuance: &Issuance| {
        issuance.subjects.len() <= QUARANTINE_SUBJECTS_MAX
            && codec::encode(issuance).len() <= ISSUANCE_BYTES_MAX
    };
    if !fits(&typed) {
        // The rules name the limit that was passed.
        return vec![typed];
    }
    let empty = Issuance { subjects: Vec::new(), ..typed.clone() };
    let mut issuances = vec![empty.clone()];
    for subject in &typed.subjects {
        let mut spellings: Vec<Subject> = names::with_canonical(subject.clone());
        spellings.retain(|name| name == subject || !typed.subjects.contains(name));
        let last = issuances.len() - 1;
        let count = issuances[last].subjects.len();
        issuances[last].subjects.extend(spellings);
        if count > 0 && !fits(&issuances[last]) {
            let subjects = issuances[last].subjects.split_off(count);
            issuances.push(Issuance { subjects, ..empty.clone() });
        }
    }
    issuances
}
