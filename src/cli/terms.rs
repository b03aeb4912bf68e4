//! The options that say why a quarantine is issued, what it forbids and how it ends.

use std::path::{Path, PathBuf};

use lazaret_format::{Issuance, Procedure, Scope, Subject, limits::CONTENT_BYTES_MAX};

use super::subjects;
use crate::{
    Error, Result,
    client::signing::{self, Act, NewEvidence, Signer},
    env::files,
};

#[derive(clap::Args)]
pub(super) struct Terms {
    #[command(flatten)]
    pub grounds: Grounds,
    #[command(flatten)]
    lists: Lists,
    /// The template that will release it [default: two-person]
    #[arg(long, value_name = "TEMPLATE")]
    release: Option<String>,
    /// The incident to file it under, by which it can be listed, approved and released with the others
    #[arg(long, value_name = "NAME")]
    case: Option<String>,
}

impl Terms {
    /// Do it before opening the ledger, so that others do not wait while a pipe is read.
    pub fn read_grounds(&self) -> Result<signing::Grounds> {
        self.case.iter().try_fold(self.grounds.read()?, |grounds, case| grounds.in_case(case))
    }

    /// Quarantines `subjects` on these terms.
    pub fn issue(
        &self,
        signer: &Signer,
        subjects: Vec<Subject>,
        further: Vec<Procedure<String>>,
        grounds: &signing::Grounds,
    ) -> Result<Act> {
        signer.issue_with_procedure(subjects, self.lists.scope()?, self.release.as_deref(), further, grounds)
    }

    /// An issuance on these terms that has no subjects yet, and the content of its evidence.
    pub fn model_issuance(
        &self,
        signer: &Signer,
        grounds: &signing::Grounds,
    ) -> Result<(Issuance, Vec<Vec<u8>>)> {
        signer.model_issuance(self.lists.scope()?, self.release.as_deref(), grounds)
    }
}

#[derive(clap::Args)]
pub(super) struct Lists {
    /// Actions to forbid, for every consumer
    #[arg(long, value_delimiter = ',')]
    actions: Vec<String>,
    /// Consumers to forbid every action
    #[arg(long, value_delimiter = ',')]
    consumers: Vec<String>,
}

impl Lists {
    pub fn scope(&self) -> Result<Scope> {
        subjects::scope(&self.actions, &self.consumers)
    }
}

#[derive(clap::Args)]
pub(super) struct Grounds {
    /// Why; it stays on the chain for good
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub reason: String,
    /// A file to keep beside the chain, with its kind of evidence
    #[arg(long, value_name = "[KIND=]FILE")]
    evidence: Vec<PathBuf>,
    /// A field of that evidence
    #[arg(long = "field", value_name = "NAME=VALUE", requires = "evidence")]
    fields: Vec<String>,
}

impl Grounds {
    /// Reads the files. Do it before opening the ledger, so that others do not wait while a pipe is read.
    pub fn read(&self) -> Result<signing::Grounds> {
        self.evidence.iter().try_fold(signing::Grounds::new(&self.reason), |grounds, typed| {
            let labelled = typed.to_str().and_then(|text| text.split_once('=')).filter(|_| !typed.exists());
            let (evidence, path) = match labelled {
                Some((kind, path)) => (NewEvidence::of_kind(kind), Path::new(path)),
                None => (NewEvidence::default(), typed.as_path()),
            };
            Ok(grounds.with(filled(evidence, &self.fields, Some(path))?))
        })
    }
}

/// Adds `fields`, which are `NAME=VALUE`, and the file.
pub(super) fn filled(
    mut evidence: NewEvidence,
    fields: &[String],
    file: Option<&Path>,
) -> Result<NewEvidence> {
    for field in fields {
        let (name, value) = field
            .split_once('=')
            .ok_or_else(|| Error::input(format!("{field:?} is not a field; write NAME=VALUE")))?;
        evidence = evidence.field(name, value);
    }
    let Some(path) = file else { return Ok(evidence) };
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    Ok(evidence.file(name, files::read(path, CONTENT_BYTES_MAX)?))
}
