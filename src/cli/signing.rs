//! Signing a statement, and recording it now or later.

use std::{collections::BTreeMap, path::PathBuf};

use lazaret_format::{
    Attachment, Body, Declared, Evidence, Hash, QuarantineId, SigningKey, Term, fold_word,
    limits::CONTENT_BYTES_MAX,
};
use serde_json::{Value, json};

use super::{Context, Exit, output};
use crate::{
    Error, Receipt, Result, files,
    guard::redact::Redactor,
    inspect::proposal_id,
    keys,
    policy_file::DEFAULT_TEMPLATE,
    portable::Signed,
    source::Source,
    text::{joined, shell_word},
};

/// Where a signed statement goes.
#[derive(clap::Args)]
pub(super) struct Destination {
    /// Write the signed statement to FILE, for `lazaret submit`, and record nothing
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// An authority's key, and the ledger that it signs for.
pub(super) struct Signer<'a> {
    pub context: &'a Context,
    pub source: Source,
    pub key: SigningKey,
    pub ledger: Hash,
    out: Option<PathBuf>,
    redactor: std::cell::OnceCell<Result<Redactor>>,
}

/// What became of a statement.
pub(super) enum Fate {
    Recorded(Receipt),
    /// The file, and the statement's digest.
    Written(PathBuf, Hash),
}

impl<'a> Signer<'a> {
    pub fn open(context: &'a Context, destination: Destination) -> Result<Self> {
        let key = context.signing_key()?;
        let source = context.source()?;
        Ok(Self {
            context,
            key,
            ledger: source.ledger_id()?,
            source,
            out: destination.out,
            redactor: std::cell::OnceCell::new(),
        })
    }

    /// Free text as it will be signed: with secrets removed, since the chain cannot forget.
    pub fn redact(&self, text: &str) -> Result<String> {
        if text.is_empty() {
            return Ok(String::new());
        }
        let redacted = self
            .redactor
            .get_or_init(|| self.context.redactor(&self.source))
            .as_ref()
            .map_err(Error::clone)?
            .redact(text);
        if redacted != text {
            output::remark(
                "note",
                &format!("something that looks like a secret was removed before signing: {redacted}"),
            );
        }
        Ok(redacted)
    }

    /// A piece of evidence, and the content of its file. `fields` are `NAME=VALUE`.
    pub fn evidence(
        &self,
        kind: &str,
        note: &str,
        fields: &[String],
        file: Option<&PathBuf>,
    ) -> Result<(Evidence, Option<Vec<u8>>)> {
        let mut named = BTreeMap::new();
        for field in fields {
            let (name, value) = field
                .split_once('=')
                .ok_or_else(|| Error::input(format!("{field:?} is not a field; write NAME=VALUE")))?;
            if named.insert(fold_word(name)?, self.redact(value)?).is_some() {
                return Err(Error::input(format!("the field {name} is given twice; give it once")));
            }
        }
        let content = file.map(|path| files::read(path, CONTENT_BYTES_MAX)).transpose()?;
        let name =
            self.redact(&file.and_then(|path| path.file_name()).unwrap_or_default().to_string_lossy())?;
        let file = content.as_ref().map(|bytes| Attachment { name, digest: Hash::of_content(bytes) });
        Ok((Evidence { kind: fold_word(kind)?, note: self.redact(note)?, fields: named, file }, content))
    }

    pub fn send(&self, body: Body, content: Vec<Vec<u8>>) -> Result<Fate> {
        let signed = Signed { statement: keys::sign(&self.key, self.ledger, body), content };
        match &self.out {
            Some(path) => signed.write(path).map(|()| Fate::Written(path.clone(), signed.statement.digest())),
            None => Ok(Fate::Recorded(self.source.submit(&[signed])?.remove(0))),
        }
    }

    /// Sends a statement, and says so. `describe` gives the JSON and the words for one that was recorded.
    pub fn conclude(
        &self,
        body: Body,
        content: Vec<Vec<u8>>,
        describe: impl FnOnce(&Receipt) -> Result<(Value, String)>,
    ) -> Result<Exit> {
        let (kind, is_proposal) = (body.kind(), matches!(body, Body::Proposed { .. }));
        let receipt = match self.send(body, content)? {
            Fate::Recorded(receipt) => receipt,
            Fate::Written(path, digest) => {
                let (path, proposal) = (path.to_string_lossy(), is_proposal.then(|| proposal_id(&digest)));
                let words = || {
                    format!(
                        "Signed, and not yet recorded. Record it with: lazaret submit {}",
                        shell_word(&path)
                    )
                };
                return self.context.print(
                    &json!({ "signed": path, "kind": kind, "digest": digest, "proposal": proposal }),
                    words,
                );
            }
        };
        // It is on the chain, so a failure to describe it must not look like a failure to record it.
        let (mut value, words) = describe(&receipt).unwrap_or_else(|error| {
            output::remark("warning", &error.to_string());
            (json!({ "quarantine": (kind == lazaret_format::Kind::Issued).then(|| QuarantineId::from(receipt.entry)) }), format!("Recorded as entry {}.", receipt.entry.index))
        });
        value["index"] = receipt.entry.index.into();
        self.context.print(&value, || words).map(|_| exit_of(&receipt))
    }
}

fn exit_of(receipt: &Receipt) -> Exit {
    if receipt.missing.as_ref().is_some_and(|missing| !missing.is_empty()) {
        Exit::Refused
    } else {
        Exit::Done
    }
}

/// The template that `--release` names, or the default one.
pub(super) fn template<'a>(term: &'a Term, name: Option<&str>) -> Result<&'a Declared> {
    let name = fold_word(name.unwrap_or(DEFAULT_TEMPLATE))?;
    let found = term.templates.get(&name).map(|template| &**template);
    found.ok_or_else(|| {
        Error::input(format!(
            "the policy has no template {name:?}; pass --release with one of {}",
            joined(term.templates.keys())
        ))
    })
}

#[derive(clap::Args)]
pub(super) struct Submit {
    /// Files written with --out, in the order in which to record them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub(super) fn submit(arguments: Submit, context: &Context) -> Result<Exit> {
    let signed = arguments.files.iter().map(|path| Signed::read(path)).collect::<Result<Vec<_>>>()?;
    let receipts = context.source()?.submit(&signed)?;
    let (mut values, mut words) = (Vec::new(), String::new());
    for (Signed { statement, .. }, receipt) in signed.iter().zip(&receipts) {
        let (body, index) = (statement.body(), receipt.entry.index);
        let quarantine =
            if matches!(body, Body::Issued(_)) { Some(receipt.entry) } else { body.quarantine().copied() }
                .map(QuarantineId::from);
        let proposal = matches!(body, Body::Proposed { .. }).then(|| proposal_id(&statement.digest()));
        let missing: Option<Vec<_>> =
            receipt.missing.as_ref().map(|missing| missing.iter().map(ToString::to_string).collect());
        let about = quarantine
            .map(|id| id.to_string())
            .or(proposal.clone())
            .map(|id| format!(", {id}"))
            .unwrap_or_default();
        words += &format!(
            "{} entry {index}: {}{about}\n",
            if receipt.is_repeat { "Already" } else { "Recorded as" },
            body.kind()
        );
        words += &output::fields(missing.iter().flatten().map(|missing| ("missing", missing.clone())));
        values.push(json!({ "index": index, "digest": receipt.entry.digest, "kind": body.kind(), "repeat": receipt.is_repeat, "quarantine": quarantine, "proposal": proposal, "missing": missing }));
    }
    context.print(
        &json!({ "index": receipts.last().map(|receipt| receipt.entry.index), "receipts": values }),
        || words,
    )?;
    Ok(receipts.iter().map(exit_of).max().unwrap_or(Exit::Done))
}
