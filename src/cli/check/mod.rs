//! Asking whether subjects may be used.

mod digest_only;
mod lists;

use std::{
    collections::{HashMap, HashSet},
    ffi::OsString,
    path::{Path, PathBuf},
};

use lazaret_format::{QuarantineId, Subject};
use rayon::prelude::*;
use serde_json::json;

use super::{
    Context, Exit,
    import::section,
    output,
    subjects::{self, Asker},
};
use crate::{
    Error, Permit, Reason, Refusal, Result,
    error::AtPath,
    inspect::{QuarantineView, describe_all},
    lists::ReadOptions,
    source::Source,
    subject_of_file,
    text::{counted, visible},
    wire::Decision,
};

#[derive(clap::Args)]
#[command(mut_group("ReadOptions", |group| group.requires("from").conflicts_with("subjects")))]
pub(super) struct Arguments {
    /// Files, folders or names
    #[arg(required_unless_present = "from", value_name = "SUBJECT")]
    subjects: Vec<OsString>,
    /// Check each entry of a lock file, a bill of materials or a list
    #[arg(long, value_name = "FILE", conflicts_with = "subjects")]
    from: Vec<PathBuf>,
    /// With --from, also fail if an entry could not be checked
    #[arg(long, requires = "from", conflicts_with = "subjects")]
    strict: bool,
    #[arg(long, default_value = "execute")]
    action: String,
    #[command(flatten)]
    asker: Asker,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    if !arguments.from.is_empty() {
        return lists::check(&arguments, context);
    }
    let (mut labels, mut requests, request) =
        (Vec::new(), Vec::new(), arguments.asker.requests(&arguments.action));
    for typed in &arguments.subjects {
        for (label, subject) in expand(typed)? {
            labels.push(label);
            requests.push(request(subject, Vec::new())?);
        }
    }
    let source = context.source()?;
    let decided = source.authorize_all(&requests)?;
    let mut explainer = Explainer::new(&source);
    let decisions: Vec<_> =
        labels.into_iter().zip(&decided).map(|(label, decided)| explainer.decision(label, decided)).collect();
    let unchecked: Vec<_> = arguments.subjects.iter().filter_map(|typed| digest_only::gap(typed)).collect();
    context.print(&json!({ "decisions": decisions, "unchecked": unchecked }), || {
        let refused = decisions.iter().filter(|decision| !decision.allowed).count();
        let total = if decisions.len() == 1 {
            String::new()
        } else {
            format!("{} checked, {refused} refused", counted(decisions.len(), "subject"))
        };
        decisions.iter().map(describe).chain([section("Not fully checked", &unchecked), total]).collect()
    })?;
    Ok(decided.iter().map(exit_of).max().unwrap_or(Exit::Done))
}

pub(super) fn exit_of(decided: &Result<Permit, Refusal>) -> Exit {
    match decided.as_ref().map_err(|refusal| &refusal.reason) {
        Ok(_) => Exit::Done,
        Err(Reason::Quarantined(_)) => Exit::Refused,
        Err(_) => Exit::Undecided,
    }
}

/// A subject with what was typed for it, or each file of a folder with its path.
fn expand(typed: &OsString) -> Result<Vec<(String, Subject)>> {
    if !Path::new(typed).is_dir() || typed.to_string_lossy().parse::<Subject>().is_ok() {
        return Ok(vec![(typed.to_string_lossy().into(), subjects::parse(typed)?)]);
    }
    let (mut files, mut folders, mut visited) = (Vec::new(), vec![PathBuf::from(typed)], HashSet::new());
    while let Some(folder) = folders.pop() {
        // Links are followed, since what they lead to can be run; each folder is read once.
        let real = folder.canonicalize().reading(&folder)?;
        if !visited.insert(real.clone()) {
            continue;
        }
        for entry in real.read_dir().reading(&folder)? {
            let entry = entry.reading(&folder)?;
            let path = folder.join(entry.file_name());
            match entry.path().metadata() {
                Ok(found) if found.is_dir() => folders.push(path),
                Ok(found) => files.extend(found.is_file().then_some(path)),
                Err(error) if leads_nowhere(&error) => {}
                // Passing over what cannot be looked at would call the folder allowed.
                Err(error) => return Err(Error::reading(&path, &error)),
            }
        }
    }
    files.sort_unstable();
    files.par_iter().map(|path| Ok((path.to_string_lossy().into(), subject_of_file(path)?))).collect()
}

/// Whether the error is that of a dangling or circular link.
fn leads_nowhere(error: &std::io::Error) -> bool {
    matches!(error.raw_os_error(), Some(nix::libc::ENOENT | nix::libc::ENOTDIR | nix::libc::ELOOP))
}

/// Looks up the quarantines behind refusals, each once.
pub(super) struct Explainer<'a> {
    source: &'a Source,
    known: HashMap<QuarantineId, Option<QuarantineView>>,
}

impl<'a> Explainer<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, known: HashMap::new() }
    }

    /// The decision, under the name that the user knows its subject by.
    pub fn decision(&mut self, label: String, decided: &Result<Permit, Refusal>) -> Decision {
        let ids = decided.as_ref().err().map(Refusal::quarantines).unwrap_or_default();
        // The refusal stands whether or not it can be described: the quarantine may be another ledger's.
        let look_up = |id: QuarantineId| match self.source.socket() {
            Some(client) => client.get(&format!("/api/v1/quarantines/{id}"), &()).ok(),
            None => self.source.read(&[], Some(id), |history| describe_all(history, &[id])).ok()?.pop(),
        };
        let details = ids
            .iter()
            .take(16)
            .filter_map(|id| self.known.entry(*id).or_insert_with(|| look_up(*id)).clone())
            .collect();
        Decision { subject: label, details, ..Decision::of(decided) }
    }
}

/// A refusal says which quarantine, why, who issued it and what would release it.
pub(super) fn describe(decision: &Decision) -> String {
    let subject = visible(&decision.subject);
    if decision.allowed {
        return format!("allowed  {subject}\n");
    }
    let mut rows = Vec::new();
    for view in &decision.details {
        rows.push((
            "quarantine",
            format!(
                "{} on {}",
                view.quarantine,
                crate::text::joined(view.subjects.iter().take(3).map(|name| output::short_name(name)))
            ),
        ));
        rows.extend(output::quarantine_fields(view));
    }
    if decision.details.len() < decision.quarantines.len().max(1) {
        rows.push(("cause", decision.message.clone().unwrap_or_default()));
    }
    rows.push(("recorded", decision.recorded.map_or("not yet".into(), |index| format!("as entry {index}"))));
    format!("REFUSED  {subject}\n{}", output::fields(rows))
}
