//! Starting a quarantine.

use std::ffi::OsString;

use lazaret_format::{Procedure, QuarantineId, Subject, fold_word};
use serde_json::json;

use super::{
    Context, Exit, output, permits,
    signing::{Destination, Signing},
    subjects,
    terms::Terms,
};
use crate::{
    Error, Result,
    client::source::Source,
    env::dates,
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
    /// Also demand approval by this many authorities with a role, besides the template. It needs format 2
    #[arg(long, value_name = "ROLE=COUNT")]
    also_quorum: Vec<String>,
    /// Also demand this long without a violation, besides the template. It needs format 2
    #[arg(long, value_name = "DURATION")]
    also_quiet: Option<String>,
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
    let quiet = arguments
        .also_quiet
        .iter()
        .map(|period| Ok(Procedure::Quiet { period_ms: dates::parse_period(period)? }));
    let further =
        arguments.also_quorum.iter().map(|typed| quorum(typed)).chain(quiet).collect::<Result<_>>()?;
    let grounds = arguments.terms.read_grounds()?;
    let signing = Signing::open(context, arguments.destination)?;
    let first = named.first().cloned();
    signing.conclude(&arguments.terms.issue(&signing.signer, named, further, &grounds)?, |receipts| {
        let mut views = Vec::new();
        for id in receipts.iter().map(|receipt| receipt.entry.into()) {
            views.push(signing.source().read(&[], Some(id), |history| inspect::describe(history, id))?);
        }
        first
            .iter()
            .for_each(|subject| remark_on_others(signing.source(), subject, receipts[0].entry.into()));
        let mut value = json!(views[0]);
        if views.len() > 1 {
            output::remark("note", "with their other spellings, the subjects did not fit one quarantine");
            value["further"] = json!(views[1..]);
        }
        let mut words = String::new();
        for (position, view) in views.iter().enumerate() {
            let (earlier, had) = permits::before(signing.source(), &view.quarantine).unzip();
            match (earlier, position) {
                (Some(earlier), 0) => value["permits_before"] = earlier,
                (Some(earlier), _) => value["further"][position - 1]["permits_before"] = earlier,
                (None, _) => {}
            }
            words += &describe(view, had);
        }
        Ok((value, words))
    })
}

/// Running the command twice makes two quarantines, and each needs its own release.
fn remark_on_others(source: &Source, subject: &Subject, issued: QuarantineId) {
    match source
        .read(std::slice::from_ref(subject), None, |history| Ok(names::quarantines_naming(history, subject)?))
    {
        Ok(found) => {
            let mut others = found.iter().filter(|other| other.is_standing() && other.id() != issued);
            if let Some(other) = others.next_back() {
                let note = format!("{} holds {subject} too; each needs its own release", other.id());
                output::remark("note", &note);
            }
        }
        Err(error) => tracing::debug!("other quarantines on {subject} are not known: {error}"),
    }
}

fn quorum(typed: &str) -> Result<Procedure<String>> {
    let parsed = typed.split_once('=').and_then(|(role, count)| Some((role, count.trim().parse().ok()?)));
    let (role, threshold) = parsed.ok_or_else(|| {
        Error::input(format!("{typed:?} is not a quorum; write ROLE=COUNT, such as legal=1"))
    })?;
    Ok(Procedure::Quorum { role: fold_word(role)?, threshold, members: 0 })
}

fn describe(view: &QuarantineView, had: Option<String>) -> String {
    let subjects = view.subjects.iter().map(|subject| ("subject", subject.clone()));
    let terms = output::quarantine_fields(view).into_iter().filter(|(label, _)| *label != "missing");
    format!(
        "Issued quarantine {}\n{}",
        view.quarantine,
        output::fields(subjects.chain(terms).chain(had.map(|had| ("ALLOWED BEFORE", had))))
    )
}
