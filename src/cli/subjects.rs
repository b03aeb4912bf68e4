//! Subjects, quarantines and scopes, as people name them on the command line.

use std::{
    collections::BTreeSet,
    ffi::{OsStr, OsString},
    path::Path,
};

use lazaret_format::{History, Quarantine, QuarantineId, Scope, Subject, fold_word};

use crate::{
    Error, ErrorKind, Result, inspect::find_quarantine, source::Source, subject_of_file, text::joined,
};

/// A name, or the path of a file.
pub(super) fn parse(typed: &OsStr) -> Result<Subject> {
    let (text, path) = (typed.to_string_lossy(), Path::new(typed));
    let exists = path.symlink_metadata().is_ok();
    match text.parse::<Subject>() {
        // Samples are often stored under their own digest.
        Ok(named) if path.is_file() => Some(subject_of_file(path)?).filter(|file| file.overlaps(&named)).ok_or_else(|| {
            Error::input(format!("{text:?} is both a name and a file here; write ./{text} for the file, or run this in another folder for the name"))
        }),
        Ok(named) => Ok(named),
        Err(_) if exists => subject_of_file(path),
        Err(malformed) if Subject::looks_like_name(&text) || (text.contains(':') && !text.contains('/')) => Err(malformed.into()),
        Err(_) => Err(Error::input(format!("there is no file {text:?}; check the path, or give a name such as sha256:HEX or pkg:npm/NAME@VERSION"))),
    }
}

/// A quarantine's id, or a subject that has exactly one standing quarantine.
pub(super) enum Target {
    Id(QuarantineId),
    Subject(Subject),
}

impl Target {
    pub fn parse(typed: &OsString) -> Result<Self> {
        typed
            .to_str()
            .and_then(|text| text.parse().ok())
            .map_or_else(|| parse(typed).map(Self::Subject), |id| Ok(Self::Id(id)))
    }

    /// Reads the quarantine. A subject with none standing means its latest one, if `or_lifted`.
    pub fn read<T>(
        &self,
        source: &Source,
        or_lifted: bool,
        mut read: impl FnMut(&dyn History, &Quarantine) -> Result<T>,
    ) -> Result<T> {
        match self {
            Self::Id(id) => {
                source.read(&[], Some(*id), |history| read(history, &find_quarantine(history, *id)?))
            }
            Self::Subject(subject) => source.read(std::slice::from_ref(subject), None, |history| {
                read(history, &only_quarantine(history, subject, or_lifted)?)
            }),
        }
    }
}

/// Only quarantines that name the subject count: approving one file must not release its whole class.
fn only_quarantine(history: &dyn History, subject: &Subject, or_lifted: bool) -> Result<Quarantine> {
    let mut found = std::collections::BTreeMap::new();
    for key in subject.keys() {
        found.extend(
            history
                .lineage(&key)?
                .quarantines()
                .iter()
                .map(|quarantine| (quarantine.id(), quarantine.clone())),
        );
    }
    let standing: Vec<_> = found.values().filter(|quarantine| quarantine.is_standing()).collect();
    match (standing.as_slice(), found.values().last()) {
        ([only], _) => Ok((*only).clone()),
        ([], Some(latest)) if or_lifted => Ok(latest.clone()),
        ([], _) => Err(Error::new(
            ErrorKind::NotFound,
            format!(
                "no standing quarantine names {subject}; `lazaret list --subject` shows any on its package or classes"
            ),
        )),
        (several, _) => Err(Error::input(format!(
            "{subject} has several standing quarantines ({}); give the id of one",
            joined(several.iter().map(|quarantine| quarantine.id()))
        ))),
    }
}

/// The scope of two typed lists; everything, if both are empty.
pub(super) fn scope(actions: &[String], consumers: &[String]) -> Result<Scope> {
    let words = |list: &[String]| list.iter().map(|word| fold_word(word)).collect::<Result<BTreeSet<_>, _>>();
    Ok(Scope::from_lists(words(actions)?, words(consumers)?))
}

/// Who asks, and for what use.
#[derive(clap::Args)]
pub(super) struct Asker {
    /// Who asks [default: the user of this process]
    #[arg(long)]
    actor: Option<String>,
    /// Where it is to be used; without one, a quarantine of any consumer applies
    #[arg(long)]
    consumer: Option<String>,
    /// Classes of the artifact, besides those that the ledger records
    #[arg(long = "class", value_delimiter = ',', value_name = "CLASS")]
    classes: Vec<String>,
}

impl Asker {
    /// A way to make the request to take `action` on an artifact with the given names.
    pub fn requests<'a>(
        &'a self,
        action: &'a str,
    ) -> impl Fn(Subject, Vec<Subject>) -> Result<crate::Request> + 'a {
        // The environment is the caller's to set, so the name comes from the user id.
        let user = || {
            let id = nix::unistd::getuid();
            nix::unistd::User::from_uid(id)
                .ok()
                .flatten()
                .map_or_else(|| format!("uid:{id}"), |user| user.name)
        };
        let actor = self.actor.clone().unwrap_or_else(user);
        move |subject, others| {
            Ok(crate::Request::to(action, subject)
                .also_named(others)
                .actor(&actor)
                .optional_consumer(self.consumer.clone())
                .classes(self.classes.clone())
                .build()?)
        }
    }
}
