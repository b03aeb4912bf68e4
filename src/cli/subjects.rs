//! Subjects, quarantines and scopes, as people name them on the command line.

use std::{
    collections::BTreeSet,
    ffi::{OsStr, OsString},
    path::Path,
};

use lazaret_format::{History, Quarantine, QuarantineId, Scope, Subject, fold_word};

use crate::{
    Error, ErrorKind, Result,
    base::text::{joined, shell_word},
    client::source::Source,
    enforce::host_guard,
    env::owner,
    inspect::find_quarantine,
    names::{
        self,
        image::Image,
        pasted::{self, Form, Piece},
    },
    subject_of_file,
};

/// One subject: a name, the path of a file, or pasted text that can mean only one thing.
pub(super) fn parse(typed: &OsStr) -> Result<Subject> {
    match &parse_each(typed)?[..] {
        [only] => Ok(only.clone()),
        several => Err(Error::input(format!("{typed:?} names {}; give one of them", joined(several)))),
    }
}

/// The subjects that one argument names, for a command that must not guess.
pub(super) fn parse_each(typed: &OsStr) -> Result<Vec<Subject>> {
    pieces(typed)?.into_iter().map(Piece::exact).collect()
}

/// Everything that one argument can mean, for a filter. A file need not be here to stand for its package.
pub(super) fn readings(typed: &OsStr) -> Result<Vec<Subject>> {
    match pieces(typed) {
        Ok(pieces) => Ok(pieces.into_iter().flat_map(Piece::for_filter).collect()),
        Err(error) if Path::new(typed).symlink_metadata().is_ok() => Err(error),
        Err(error) => pasted::all_readings(&typed.to_string_lossy()).map_err(|_| error),
    }
}

/// On a guarded host a held file cannot be opened, even to release it. The guard then knows its digests.
pub(super) fn named_file(path: &Path) -> Result<Subject> {
    subject_of_file(path).or_else(|error| host_guard::subject_of_refused(path).ok_or(error))
}

/// What one argument speaks of. A plain word or a file's name is taken for a path, so a missing file is an error.
pub(super) fn pieces(typed: &OsStr) -> Result<Vec<Piece>> {
    let text = typed.to_string_lossy();
    let path = Path::new(typed);
    let stated = |subject| Ok(vec![Piece::stated(&text, subject)]);
    match text.parse::<Subject>() {
        // Samples are often stored under their own digest.
        Ok(named) if path.is_file() => match named_file(path)? {
            file if file.overlaps(&named) => stated(file),
            _ => Err(Error::input(format!(
                "{text:?} is both a name and a file here; write ./{text} for the file, or run this in another folder for the name"
            ))),
        },
        // Two package URLs in one argument parse as a single name that nothing has.
        Ok(Subject::Package(_)) if text.matches("pkg:").count() > 1 => pasted_names(&text),
        Ok(named) => Ok(Piece::each_stated(&text, named)),
        Err(_) if path.symlink_metadata().is_ok() => stated(named_file(path)?),
        Err(malformed) if Subject::looks_like_name(&text) && !text.trim().contains(char::is_whitespace) => {
            Err(malformed.into())
        }
        Err(malformed) => pasted_names(&text).map_err(|error| {
            let is_meant_as_name =
                Subject::looks_like_name(&text) || text.contains(':') && !text.contains('/');
            if is_meant_as_name { malformed.into() } else { error }
        }),
    }
}

fn pasted_names(text: &str) -> Result<Vec<Piece>> {
    let no_file = |example: String| {
        Error::input(format!("there is no file {text:?}; check the path, or give a name such as {example}"))
    };
    let any_name = || no_file("sha256:HEX or pkg:npm/NAME@VERSION".into());
    let mut pieces = pasted::read(text).map_err(|_| any_name())?;
    let is_only = pieces.len() == 1;
    // A path may hold a digest, as an image layer's does, and the file there need not have it.
    let is_path =
        is_only && text.contains('/') && !text.contains([':', '@', ' ']) && Image::pasted(text).is_none();
    for piece in &mut pieces {
        match piece.form {
            _ if piece.readings.is_empty() => return Err(piece.problem()),
            Form::FileName if is_only => return Err(no_file(piece.readings[0].to_string())),
            Form::Word => return Err(any_name()),
            _ if is_path => return Err(any_name()),
            Form::Guessed => piece.readings.retain(Subject::is_artifact),
            Form::Stated | Form::FileName => {}
        }
    }
    Ok(pieces)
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
    let found = names::quarantines_naming(history, subject)?;
    let standing: Vec<_> = found.iter().filter(|quarantine| quarantine.is_standing()).collect();
    match (standing.as_slice(), found.last()) {
        ([only], _) => Ok((*only).clone()),
        ([], Some(latest)) if or_lifted => Ok(latest.clone()),
        ([], _) => Err(Error::new(
            ErrorKind::NotFound,
            format!(
                "no standing quarantine names {subject}; `lazaret list --subject {}` shows any on its package, ranges or classes, and --except frees it from one of those",
                shell_word(&subject.to_string())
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
            owner::listed_name(id).map(|name| name.unwrap_or_else(|| owner::unlisted_actor(id)))
        };
        let actor = self.actor.clone().or_else(super::profile::actor).map_or_else(user, Ok);
        move |subject, others| {
            Ok(crate::Request::to(action, subject)
                .also_named(others)
                .actor(actor.clone()?)
                .optional_consumer(self.consumer.clone())
                .classes(self.classes.clone())
                .build()?)
        }
    }
}
