//! Asking whether subjects may be used.

mod digest_only;
mod explain;
mod lists;

use std::{
    collections::HashSet,
    ffi::OsString,
    path::{Path, PathBuf},
};

use lazaret_format::Subject;
use rayon::prelude::*;
use serde_json::json;

pub(super) use explain::{Explainer, describe, describe_with};

use super::{
    Context, Exit,
    import::section,
    output,
    subjects::{self, Asker},
    versions,
};
use crate::{
    Error, Permit, Reason, Refusal, Result,
    base::{at_path::AtPath, text::counted},
    client::marks::Seen,
    client::source::Source,
    lists::{ReadOptions, may_mean_several},
    names::doubt::Doubt,
    protocol::bodies::Decision,
};
use digest_only::Gap;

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
    obedience: super::marks::Obedience,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    if !arguments.from.is_empty() {
        if !arguments.obedience.ledgers.is_empty() {
            output::remark(
                "warning",
                "marks are beside files, so only the holds that this user has seen before bear on a list; `lazaret scan` reads marks",
            );
        }
        return lists::check(&arguments, context);
    }
    let mut asked = Vec::new();
    for typed in &arguments.subjects {
        asked.extend(expand(typed)?);
    }
    let request = arguments.asker.requests(&arguments.action);
    let requests =
        asked.iter().map(|one| request(one.subject.clone(), Vec::new())).collect::<Result<Vec<_>>>()?;
    let source = context.source()?;
    let mut decided = source.authorize_all(&requests)?;
    if let Some(marks) = arguments.obedience.marks()? {
        let read =
            |one: &Asked| one.file.as_deref().map_or(Ok(Seen::default()), |file| marks.read_beside(file));
        let seen = asked.iter().map(read).collect::<Result<Vec<_>>>()?;
        decided = decided.into_iter().zip(&seen).map(|(decided, seen)| marks.limit(decided, seen)).collect();
    }
    let (asked, decided) = without_idle_guesses(asked, decided);
    let mut explainer = Explainer::new(&source);
    explainer.prepare(decided.iter().filter_map(|decided| decided.as_ref().err()));
    let mut decisions: Vec<_> = asked
        .iter()
        .zip(&decided)
        .map(|(one, decided)| explainer.decision(one.label.clone(), decided))
        .collect();
    let mut unchecked: Vec<_> =
        arguments.subjects.iter().filter_map(|typed| digest_only::gap(typed)).collect();
    let unanswered = note_doubts(&source, &asked, &mut decisions, &mut unchecked)?;
    // Some real versions look like a span, so the answer stands.
    for (one, _) in asked.iter().zip(&decisions).filter(|(_, decision)| decision.allowed) {
        if one.doubt.is_none() && may_mean_several(&one.subject) {
            let message =
                "this was checked as one version; if it is a range, check each version in it".into();
            unchecked.push(Gap { file: one.label.clone(), message });
        }
    }

    context.print(&json!({ "decisions": decisions, "unchecked": unchecked }), || {
        let answered = decisions.iter().enumerate().filter(|(position, _)| !unanswered.contains(position));
        let answered: Vec<_> = answered.map(|(_, decision)| decision).collect();
        let refused = answered.iter().filter(|decision| !decision.allowed).count();
        let total = match decisions.len() {
            1 => String::new(),
            _ => format!("{} checked, {refused} refused", counted(answered.len(), "subject")),
        };
        answered.into_iter().map(describe).chain([section("Not fully checked", &unchecked), total]).collect()
    })?;
    let exit = decided.iter().map(exit_of).max().unwrap_or(Exit::Done);
    Ok(if exit == Exit::Done && !unanswered.is_empty() { Exit::Usage } else { exit })
}

/// Of the guesses at one text, keeps those that are refused. If none is, one stands for the text.
fn without_idle_guesses(
    asked: Vec<Asked>,
    decided: Vec<Result<Permit, Refusal>>,
) -> (Vec<Asked>, Vec<Result<Permit, Refusal>>) {
    let refused = asked.iter().zip(&decided).filter(|(_, decided)| decided.is_err());
    let mut answered: HashSet<_> = refused.filter_map(|(one, _)| one.guess_at.clone()).collect();
    let kept = asked.into_iter().zip(decided).filter_map(|(one, decided)| match one.guess_at.clone() {
        Some(text) if decided.is_ok() => {
            answered.insert(text.clone()).then_some((Asked { label: text, ..one }, decided))
        }
        _ => Some((one, decided)),
    });
    kept.unzip()
}

/// Says what each allowance leaves open. Returns the positions of those that say nothing of what was meant,
/// and takes them back.
fn note_doubts(
    source: &Source,
    asked: &[Asked],
    decisions: &mut [Decision],
    unchecked: &mut Vec<Gap>,
) -> Result<HashSet<usize>> {
    let allowed = asked.iter().enumerate().filter(|(position, _)| decisions[*position].allowed);
    let (positions, doubted): (Vec<_>, Vec<_>) =
        allowed.filter_map(|(position, one)| Some((position, (&one.subject, one.doubt?)))).unzip();
    let mut unanswered = HashSet::new();
    for (position, gap) in positions.into_iter().zip(versions::gaps(source, &doubted)?) {
        let decision = &mut decisions[position];
        if gap.is_unanswered {
            let message = Some(gap.why.clone());
            *decision = Decision {
                allowed: false,
                reason: "undecided".into(),
                message,
                valid_for_ms: None,
                ..decision.clone()
            };
            unanswered.insert(position);
        }
        unchecked.push(Gap { file: decision.subject.clone(), message: gap.why });
    }
    Ok(unanswered)
}

/// One subject to decide on.
struct Asked {
    /// The name that the user knows it by.
    label: String,
    subject: Subject,
    /// Set if the subject is the content of this file.
    file: Option<PathBuf>,
    doubt: Option<Doubt>,
    /// The text, if this is one of several things that it may mean.
    guess_at: Option<String>,
}

pub(super) fn exit_of(decided: &Result<Permit, Refusal>) -> Exit {
    match decided.as_ref().map_err(|refusal| &refusal.reason) {
        Ok(_) => Exit::Done,
        Err(Reason::Quarantined(_) | Reason::Marked(_)) => Exit::Refused,
        Err(_) => Exit::Undecided,
    }
}

/// Each thing that an argument names, or each file of a folder.
fn expand(typed: &OsString) -> Result<Vec<Asked>> {
    if !Path::new(typed).is_dir() || typed.to_string_lossy().parse::<Subject>().is_ok() {
        let mut asked = Vec::new();
        for piece in subjects::pieces(typed)? {
            // An answer shows how pasted text was read.
            let is_as_typed = piece.readings.len() == 1 && piece.text.parse::<Subject>().is_ok()
                || Path::new(typed).exists();
            asked.extend(piece.readings.iter().chain(&piece.unlikely).map(|subject| Asked {
                label: if is_as_typed { piece.text.clone() } else { subject.to_string() },
                subject: subject.clone(),
                file: Some(PathBuf::from(typed)).filter(|path| path.is_file()),
                doubt: if piece.is_guess() {
                    piece.vagueness.or(Some(Doubt::NoRegistry))
                } else {
                    piece.doubt(subject)
                },
                guess_at: (piece.is_guess() || !piece.unlikely.is_empty()).then(|| piece.text.clone()),
            }));
        }
        return Ok(asked);
    }
    let mut files = Vec::new();
    let mut folders = vec![PathBuf::from(typed)];
    let mut visited = HashSet::new();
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
    let hash = |path: &PathBuf| {
        Ok(Asked {
            label: path.to_string_lossy().into(),
            subject: super::subjects::named_file(path)?,
            file: Some(path.clone()),
            doubt: None,
            guess_at: None,
        })
    };
    files.par_iter().map(hash).collect()
}

/// Whether the error is that of a dangling or circular link.
fn leads_nowhere(error: &std::io::Error) -> bool {
    matches!(error.raw_os_error(), Some(nix::libc::ENOENT | nix::libc::ENOTDIR | nix::libc::ELOOP))
}
