//! The options that say why a quarantine is issued, what it forbids and how it ends.

use std::path::PathBuf;

use lazaret_format::{DECLARATION, Evidence, Issuance, Origin, Scope, Subject};

use super::{
    signing::{Signer, template},
    subjects,
};
use crate::Result;

#[derive(clap::Args)]
pub(super) struct Terms {
    #[command(flatten)]
    pub grounds: Grounds,
    #[command(flatten)]
    lists: Lists,
    /// The template that will release it [default: two-person]
    #[arg(long, value_name = "TEMPLATE")]
    release: Option<String>,
}

impl Terms {
    /// An issuance on these terms, and the content of its evidence.
    pub fn issuance(&self, signer: &Signer, subjects: Vec<Subject>) -> Result<(Issuance, Vec<Vec<u8>>)> {
        let scope = self.lists.scope()?;
        let (policy, template, demanded) = signer.source.read(&[], None, |history| {
            let term = history.governance().term();
            template(term, self.release.as_deref()).map(|template| {
                (term.id, template.hash, template.evidence.iter().find(|kind| *kind != DECLARATION).cloned())
            })
        })?;
        let (evidence, content) =
            self.grounds.attach(signer, demanded.as_deref().unwrap_or("attestation"))?;
        let reason = signer.redact(&self.grounds.reason)?;
        Ok((
            Issuance { subjects, scope, policy, template, reason, evidence, origin: Origin::Authority },
            content,
        ))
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
    /// The evidence and its content. A file with no kind is of `default_kind`.
    pub fn attach(&self, signer: &Signer, default_kind: &str) -> Result<(Vec<Evidence>, Vec<Vec<u8>>)> {
        let attach = |typed: &PathBuf| {
            let labelled = typed.to_str().and_then(|text| text.split_once('=')).filter(|_| !typed.exists());
            let (kind, path) =
                labelled.map_or((default_kind, typed.clone()), |(kind, path)| (kind, path.into()));
            signer
                .evidence(kind, "", &self.fields, Some(&path))
                .map(|(evidence, content)| (evidence, content.unwrap_or_default()))
        };
        self.evidence.iter().map(attach).collect()
    }
}
