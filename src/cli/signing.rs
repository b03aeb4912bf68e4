//! Signing a statement, and recording it now or later.

use std::{collections::BTreeMap, path::PathBuf};

use lazaret_format::{
    Attachment, Body, Declared, Evidence, Hash, Kind, QuarantineId, SigningKey, Term, fold_word,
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

/// What became of some statements.
pub(super) enum Fate {
    Recorded(Vec<Receipt>),
    /// Each one's file, and its digest.
    Written(Vec<(PathBuf, Hash)>),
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

    /// Records all of the statements or none. With `--out FILE`, any after the first go to `FILE.2` and so on.
    pub fn send(&self, bodies: Vec<Body>, content: Vec<Vec<u8>>) -> Result<Fate> {
        let sign =
            |body| Signed { statement: keys::sign(&self.key, self.ledger, body), content: content.clone() };
        let signed: Vec<_> = bodies.into_iter().map(sign).collect();
        let Some(first) = &self.out else { return self.source.submit(&signed).map(Fate::Recorded) };
        let write = |(position, signed): (usize, &Signed)| {
            let path = if position == 0 {
                first.clone()
            } else {
                first.with_added_extension((position + 1).to_string())
            };
            signed.write(&path).map(|()| (path, signed.statement.digest()))
        };
        signed.iter().enumerate().map(write).collect::<Result<_>>().map(Fate::Written)
    }

    /// Sends a statement, and says so. `describe` gives the JSON and the words for one that was recorded.
    pub fn conclude(
        &self,
        body: Body,
        content: Vec<Vec<u8>>,
        describe: impl FnOnce(&Receipt) -> Result<(Value, String)>,
    ) -> Result<Exit> {
        self.conclude_all(vec![body], content, |receipts| describe(&receipts[0]))
    }

    /// Like [`conclude`](Self::conclude), for one act that takes a statement for each spelling of a name.
    pub fn conclude_all(
        &self,
        bodies: Vec<Body>,
        content: Vec<Vec<u8>>,
        describe: impl FnOnce(&[Receipt]) -> Result<(Value, String)>,
    ) -> Result<Exit> {
        let kind = bodies[0].kind();
        let receipts = match self.send(bodies, content)? {
            Fate::Recorded(receipts) => receipts,
            Fate::Written(files) => return self.print_written(kind, &files),
        };
        let entry = receipts[0].entry;
        // It is on the chain, so a failure to describe it must not look like a failure to record it.
        let (mut value, words) = describe(&receipts).unwrap_or_else(|error| {
            output::remark("warning", &error.to_string());
            let quarantine = (kind == Kind::Issued).then(|| QuarantineId::from(entry));
            (json!({ "quarantine": quarantine }), format!("Recorded as entry {}.", entry.index))
        });
        value["index"] = entry.index.into();
        self.context.print(&value, || words).map(|_| exit_of(&receipts[0]))
    }

    fn print_written(&self, kind: Kind, files: &[(PathBuf, Hash)]) -> Result<Exit> {
        let paths: Vec<_> = files.iter().map(|(path, _)| path.to_string_lossy()).collect();
        let digest = files[0].1;
        let proposal = (kind == Kind::PolicyProposed).then(|| proposal_id(&digest));
        let mut value = json!({ "signed": paths[0], "kind": kind, "digest": digest, "proposal": proposal });
        if paths.len() > 1 {
            value["also_signed"] = json!(paths[1..]);
        }
        let words: Vec<_> = paths.iter().map(|path| shell_word(path)).collect();
        self.context.print(&value, || {
            format!("Signed, and not yet recorded. Record it with: lazaret submit {}", words.join(" "))
        })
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
