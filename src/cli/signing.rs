//! Signing a statement, and recording it now or later.

use std::path::{Path, PathBuf};

use lazaret_format::{Body, Hash, Kind, QuarantineId, Said};
use serde_json::{Value, json};

use super::{Context, Exit, output, printer, subjects::Target};
use crate::{
    Receipt, Result,
    base::text::{joined, shell_word, visible},
    client::{
        signing::{Act, Examined, Signer},
        source::Source,
    },
    inspect::{goal_text, proposal_id},
    protocol::small_files::Signed,
};

/// Where a signed statement goes.
#[derive(clap::Args)]
pub(super) struct Destination {
    /// Write the signed statement to FILE, for `lazaret submit`, and record nothing
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// A command that signs: its signer, and where its act goes.
pub(super) struct Signing<'a> {
    pub context: &'a Context,
    pub signer: Signer,
    out: Option<PathBuf>,
}

impl<'a> Signing<'a> {
    pub fn open(context: &'a Context, destination: Destination) -> Result<Self> {
        let key = context.authority_key()?;
        let remark = |redacted: &str| {
            output::remark(
                "note",
                &format!("something that looks like a secret was removed before signing: {redacted}"),
            );
        };
        Ok(Self { context, signer: Signer::new(context.source()?, key, remark)?, out: destination.out })
    }

    /// Lets go of the ledger while a person is waited for, so that other commands can use its folder.
    pub fn set_aside_during(mut self, wait: impl FnOnce() -> Result<()>) -> Result<Self> {
        self.signer = self.signer.with_source(|| wait().and_then(|()| self.context.source()))?;
        Ok(self)
    }

    pub fn source(&self) -> &Source {
        &self.signer.source
    }

    /// Reads the standing quarantine that the user named.
    pub fn examine(&self, target: &Target) -> Result<Examined> {
        target.read(self.source(), false, |history, found| Ok(Examined::of(history, found)))
    }

    /// Records the act, or writes it to files, and says so. `describe` gives the JSON and the words for one that was recorded.
    pub fn conclude(
        &self,
        act: &Act,
        describe: impl FnOnce(&[Receipt]) -> Result<(Value, String)>,
    ) -> Result<Exit> {
        let kind = act.signed[0].statement.body().kind();
        if let Some(exit) = self.write_out(act)? {
            return Ok(exit);
        }
        let receipts = self.signer.record(act)?;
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

    /// Writes the act to files and says so, if that was asked for.
    pub fn write_out(&self, act: &Act) -> Result<Option<Exit>> {
        let written = self.out.as_ref().zip(act.signed.first());
        written
            .map(|(path, first)| self.print_written(first.statement.body().kind(), &write(act, path)?))
            .transpose()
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

/// Says what one signature is about to cover, since the touch of a key shows nothing.
pub(super) fn announce(all: &[Said]) {
    let line = |Said { body, .. }: &Said| match (body.quarantine(), body.kind()) {
        (Some(cited), Kind::Approved) => {
            format!("approve {} for {}", goal_text(body), QuarantineId::from(*cited))
        }
        (Some(cited), Kind::ReleaseAttempted) => {
            format!("ask for {} for {}", goal_text(body), QuarantineId::from(*cited))
        }
        (Some(cited), kind) => format!("{kind}: {}", QuarantineId::from(*cited)),
        (None, kind) => format!("{kind}: {}", joined(body.subjects())),
    };
    let lines: String = all.iter().map(|said| format!("\n  {}", visible(&line(said)))).collect();
    output::remark("signing", &format!("one signature will cover these {} statements:{lines}", all.len()));
    // The agent may now wait for a person, who must have read this first.
    printer::wait();
}

/// Gives each statement's file and digest. Any after the first go to `FILE.2` and so on.
fn write(act: &Act, first: &Path) -> Result<Vec<(PathBuf, Hash)>> {
    let write = |(position, signed): (usize, &Signed)| {
        let path =
            if position == 0 { first.into() } else { first.with_added_extension((position + 1).to_string()) };
        signed.write(&path).map(|()| (path, signed.statement.digest()))
    };
    act.signed.iter().enumerate().map(write).collect()
}

fn exit_of(receipt: &Receipt) -> Exit {
    if receipt.missing.as_ref().is_some_and(|missing| !missing.is_empty()) {
        Exit::Refused
    } else {
        Exit::Done
    }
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
    let mut values = Vec::new();
    let mut words = String::new();
    for (Signed { statement, .. }, receipt) in signed.iter().zip(&receipts) {
        let body = statement.body();
        let index = receipt.entry.index;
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
