//! Verifying exports, bundles and the ledger in place.

mod findings;
mod holding;

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use indicatif::ProgressBar;
use lazaret_format::{Hash, Head, export::Export};
use serde_json::json;

use super::{Context, Exit, output, subjects};
use crate::{
    ContentStore, Error, ErrorKind, Result,
    base::{at_path::AtPath, text::counted},
    client::{
        self, UrlClient,
        published::Published,
        source::{Source, trust_needed},
    },
    env::dates,
    ledger::audit::{self, Audited, Reader},
    protocol::small_files,
};
use findings::{Findings, Inquiry};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Exports in any order, a bundle, or a published log's folder or URL [default: the ledger]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A head saved earlier, which the chain must extend
    #[arg(long = "head", value_name = "FILE")]
    heads: Vec<PathBuf>,
    /// Also say whether this subject is quarantined
    #[arg(long)]
    subject: Option<OsString>,
    /// Ask about a moment or a day instead: 2026-03-01, "2026-03-01 14:30" (UTC), 2026-03-01T14:30+02:00
    #[arg(long, value_name = "TIME", requires = "subject")]
    at: Option<String>,
    /// Exit 1 only for wrong permits that this entry or a later one records. All are still named
    #[arg(long, value_name = "INDEX", default_value_t = 0)]
    permits_from: u64,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    let saved = match arguments.heads.iter().map(|path| small_files::read_head(path)).collect::<Result<_>>() {
        Err(error) if error.kind() == ErrorKind::NewerRelease => return print_failure(&error, context),
        saved => saved?,
    };
    let inquiry = Inquiry {
        saved,
        subject: arguments.subject.as_deref().map(subjects::parse).transpose()?,
        span: arguments.at.as_deref().map(dates::parse_span).transpose()?,
        keep_fork,
    };
    if arguments.files.is_empty() {
        context.barred.clone().map_or(Ok(()), Err)?;
    }
    let is_elsewhere = context.folder().is_err();
    let verified = match arguments.files.as_slice() {
        [] if is_elsewhere => verify_files(std::slice::from_ref(&context.ledger), &inquiry, context),
        [] => verify_in_place(&inquiry, context),
        files => verify_files(files, &inquiry, context),
    };
    match verified {
        Ok(Findings { mut value, rows, limits }) => {
            (value["valid"], value["cannot_establish"]) = (true.into(), json!(limits));
            let rows = rows.into_iter().chain(limits.into_iter().map(|limit| ("cannot show", limit)));
            let last_wrong = value["permits"]["last_wrong"].as_u64();
            let verdict = if last_wrong.is_some() {
                "VALID, but something was allowed while it was held"
            } else {
                "VALID"
            };
            context.print(&value, || format!("{verdict}\n{}", output::fields(rows)))?;
            let Some(index) = last_wrong.filter(|index| *index >= arguments.permits_from) else {
                return Ok(Exit::Done);
            };
            let remedy =
                format!("once that has been looked into, --permits-from {} goes on from there", index + 1);
            output::remark("error", &format!("a recorded permit should have been refused; {remedy}"));
            Ok(Exit::Refused)
        }
        Err(error) => print_failure(&error, context),
    }
}

fn keep_fork(saved: &Head, ours: &Head) -> String {
    let path = PathBuf::from(format!("fork-{:.16}.json", saved.position.last));
    small_files::write_fork(&path, saved, ours).map_or_else(
        |failure| format!("keep both heads ({failure})"),
        |()| format!("both signed heads are in {}", path.display()),
    )
}

fn print_failure(error: &Error, context: &Context) -> Result<Exit> {
    let mut value = json!(error);
    value["valid"] = false.into();
    let verdict = match error.kind() {
        ErrorKind::Rejected => "FAILED",
        ErrorKind::NewerRelease => "NOT VERIFIED",
        _ => "",
    };
    context.print(&value, || verdict.into())?;
    output::remark("error", &error.to_string());
    Ok(Exit::of(error))
}

/// Opens an export, a bundle or a published folder, counting what is read of a file on `bar`.
pub(super) fn open(path: &Path, bar: &ProgressBar) -> Result<Export<Reader>> {
    if path.is_dir() && !path.join("tile").is_dir() {
        return Err(Error::input(format!(
            "{} is a folder, and no published log; for a ledger's folder, pass it as --ledger",
            path.display()
        )));
    }
    let opened = match path.is_dir() {
        true => Published::Folder(path.into()).export_stream(0).map(|piece| Export::Piece(piece.into())),
        false => audit::open(bar.wrap_read(std::fs::File::open(path).reading(path)?)).map_err(Error::from),
    };
    opened.map_err(|error| error.within(path.display()))
}

fn verify_files(paths: &[PathBuf], inquiry: &Inquiry, context: &Context) -> Result<Findings> {
    let bar = output::progress(
        "verifying",
        paths.iter().filter_map(|path| Some(path.metadata().ok()?.len())).sum(),
        true,
    );
    let mut pieces = Vec::new();
    let mut bundles = Vec::new();
    for path in paths {
        match path.to_str().filter(|text| client::is_url(text)) {
            Some(url) => pieces.push(
                UrlClient::new(
                    url,
                    context.token_for(url.as_ref()),
                    context.trust.ok_or_else(|| trust_needed("a URL"))?,
                )?
                .export_stream(0, false)?,
            ),
            None => match open(path, &bar)? {
                Export::Piece(piece) => pieces.push(*piece),
                Export::Bundle(bundle) => bundles.push(bundle),
            },
        }
    }
    let Some(trust) = context.trust else {
        let found = pieces
            .first()
            .map(|piece| piece.head.clone())
            .or_else(|| bundles.first()?.claimed_head().ok())
            .map(|head| head.position.ledger)
            .unwrap_or_default();
        return Err(Error::input(format!(
            "nothing was verified: this says that it is the ledger {found}, but anyone can make a consistent ledger with keys of their own; \
             get the id from someone you trust, not from the file, and pass it with --trust"
        )));
    };
    match bundles.as_slice() {
        [] => inquiry.about_chain(
            &Audited::verify(pieces, trust, &inquiry.saved).map_err(|error| inquiry.failure(error))?,
        ),
        [bundle] if pieces.is_empty() => inquiry.about_bundle(bundle, trust),
        _ => Err(Error::input("a bundle is verified by itself; give one at a time")),
    }
}

/// Checks both stored copies, repairing either, and returns the content that is missing.
pub(super) fn repair(source: &Source) -> Result<Vec<Hash>> {
    let absent = source.repair()?;
    if !absent.is_empty() {
        let count = counted(absent.len(), "piece");
        output::remark(
            "warning",
            &format!(
                "content is missing or damaged here: {count}, such as {}; a cluster's node copies what is missing once it reaches its peers, and otherwise `lazaret repair --from` an export made --with-content restores it",
                absent[0]
            ),
        );
    }
    Ok(absent)
}

fn verify_in_place(inquiry: &Inquiry, context: &Context) -> Result<Findings> {
    let source = context.source()?;
    let absent = repair(&source)?;
    let bar = output::progress("verifying", 0, false);
    let audited = source.into_access().audit(&inquiry.saved, &|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    })?;
    drop(bar);
    let audited = audited.map_err(|error| inquiry.failure(error))?;
    let mut findings = inquiry.about_chain(&audited.with_content_of(ContentStore::of(&context.folder()?)))?;
    findings.rows.retain(|(label, _)| *label != "content");
    if inquiry.subject.is_some() && !context.folder()?.consulted()?.is_empty() {
        findings.limits.push(
            "the quarantines of the ledgers that this one consults; `lazaret check` asks them too".into(),
        );
    }
    findings.value["content_absent"] = absent.len().into();
    Ok(findings)
}
