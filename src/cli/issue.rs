//! Starting a quarantine.

use std::ffi::OsString;

use serde_json::json;

use super::{
    Context, Exit, output,
    signing::{Destination, Signing},
    subjects,
    terms::Terms,
};
use crate::{
    Result,
    inspect::{self, QuarantineView},
    lists, names,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[arg(required = true, value_name = "SUBJECT")]
    subjects: Vec<OsString>,
    /// Only these versions of each package, as VERS or as its registry writes a range. It needs format 2
    #[arg(long, value_name = "RANGE")]
    versions: Option<String>,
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
    if let Some(versions) = &arguments.versions {
        named = named.iter().map(|package| names::ranges::read(package, versions)).collect::<Result<_>>()?;
    }
    let grounds = arguments.terms.grounds.read()?;
    let signing = Signing::open(context, arguments.destination)?;
    signing.conclude(&arguments.terms.issue(&signing.signer, named, &grounds)?, |receipts| {
        let mut views = Vec::new();
        for id in receipts.iter().map(|receipt| receipt.entry.into()) {
            views.push(signing.source().read(&[], Some(id), |history| inspect::describe(history, id))?);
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
