//! Verifying exports, bundles and the ledger in place.

use std::{
    ffi::OsString,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use indicatif::ProgressBar;
use lazaret_format::{Bundle, Hash, Head, History, Kind, Subject, Timestamp, VerifyError, export::Export};
use serde_json::{Value, json};

use super::{Context, Exit, output, subjects};
use crate::{
    Error, ErrorKind, ExportOptions, Result,
    audit::{self, Audited, Reader},
    client::{self, Client},
    cluster::{cosigning, tiles::Published},
    dates,
    error::AtPath,
    inspect::held_during,
    log::Log,
    portable,
    source::{Source, trust_needed},
    text::{counted, joined},
};

const CLOCK_SKEW_MS_MAX: u64 = 60_000;
const BUNDLE_LIMITS: [&str; 3] = [
    "anything after its head's date",
    "that the rest of the ledger follows the rules, or that the node put every entry in its lineage; a whole export shows that",
    "refusals, or quarantines of an actor, an action or an unrecorded class",
];
const NO_SAVED_HEAD: &str =
    "that the tail was not cut, or that no other version exists; pass --head with a head saved earlier";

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
}

/// What was asked, besides validity.
struct Inquiry {
    saved: Vec<Head>,
    subject: Option<Subject>,
    span: Option<RangeInclusive<Timestamp>>,
}

/// What verification showed.
struct Findings {
    value: Value,
    rows: Vec<(&'static str, String)>,
    /// What it cannot establish.
    limits: Vec<String>,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    let inquiry = Inquiry {
        saved: arguments.heads.iter().map(|path| portable::read_head(path)).collect::<Result<_>>()?,
        subject: arguments.subject.as_deref().map(subjects::parse).transpose()?,
        span: arguments.at.as_deref().map(dates::parse_span).transpose()?,
    };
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
            context.print(&value, || format!("VALID\n{}", output::fields(rows)))
        }
        Err(error) => {
            let mut value = json!(error);
            value["valid"] = false.into();
            context
                .print(&value, || if error.kind() == ErrorKind::Rejected { "FAILED" } else { "" }.into())?;
            output::remark("error", &error.to_string());
            Ok(Exit::of(&error))
        }
    }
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
    let (mut pieces, mut bundles) = (Vec::new(), Vec::new());
    for path in paths {
        match path.to_str().filter(|text| client::is_url(text)) {
            Some(url) => pieces.push(
                Client::at_url(
                    url,
                    context.token.clone(),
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
        [] => inquiry.about_chain(Audited::verify(pieces, trust, &inquiry.saved)),
        [bundle] if pieces.is_empty() => inquiry.about_bundle(bundle, trust),
        _ => Err(Error::input("a bundle is verified by itself; give one at a time")),
    }
}

/// Checks both stored copies, mending either, and returns the content that is missing.
pub(super) fn scrub(source: &Source) -> Result<Vec<Hash>> {
    let absent: Vec<Hash> = match (source, source.socket()) {
        (Source::Local(ledger), _) => ledger.scrub().and_then(|()| ledger.absent_content())?,
        (_, Some(client)) => client.post("/local/scrub", &())?,
        _ => return Err(Error::input("this works on a ledger's own folder; point --ledger at one")),
    };
    if !absent.is_empty() {
        let count = counted(absent.len(), "piece");
        output::remark(
            "warning",
            &format!(
                "{count} of content is missing or damaged here, such as {}; `lazaret repair --from` an export made --with-content restores it",
                absent[0]
            ),
        );
    }
    Ok(absent)
}

fn verify_in_place(inquiry: &Inquiry, context: &Context) -> Result<Findings> {
    let source = context.source()?;
    let absent = scrub(&source)?;
    let audited = match source {
        Source::Local(ledger) => {
            cosigning::gather_if_required(&ledger);
            let exporter =
                ledger.exporter(ledger.read(|view| Ok(view.acceptable()?.export_head().clone()))?)?;
            drop(ledger);
            let (trust, bar) = (
                exporter.head().position.ledger,
                output::progress("verifying", exporter.head().size(), false),
            );
            let (reader, out) = std::io::pipe().map_err(Error::unavailable)?;
            // If the export fails, the verifier finds it truncated.
            std::thread::spawn(move || {
                exporter.write(
                    std::io::BufWriter::with_capacity(64 << 10, out),
                    ExportOptions::default(),
                    |index| bar.set_position(index),
                )
            });
            let Export::Piece(piece) = audit::open(reader)? else {
                return Err(Error::damaged("the journal is not a chain"));
            };
            Audited::verify(vec![*piece], trust, &inquiry.saved)
        }
        Source::Remote(client) => client.audit(&inquiry.saved)?,
        _ => return Err(Error::input("point --ledger at a ledger's folder")),
    };
    let mut findings = inquiry.about_chain(audited)?;
    findings.rows.retain(|(label, _)| *label != "content");
    findings.value["content_absent"] = absent.len().into();
    Ok(findings)
}

/// For a fork, both signed heads are written out as evidence.
fn failure(error: VerifyError) -> Error {
    let VerifyError::Fork { saved, ours } = &error else { return error.into() };
    let path = PathBuf::from(format!("fork-{:.16}.json", saved.position.last));
    let kept = portable::write_fork(&path, saved, ours).map_or_else(
        |failure| format!("keep both heads ({failure})"),
        |()| format!("both signed heads are in {}", path.display()),
    );
    Error::rejected(format!("{error}; {kept}"))
}

impl Inquiry {
    fn findings(&self, history: &dyn History, head: &Head, form: &str) -> Result<Findings> {
        let ledger = head.position.ledger;
        let mut findings = Findings {
            value: json!({ "form": form, "ledger": ledger, "size": head.size(), "time": head.time }),
            rows: vec![
                ("ledger", ledger.to_string()),
                ("head", format!("{}, signed {}", counted(head.size(), "entry"), head.time)),
            ],
            limits: Vec::new(),
        };
        if head.time > crate::clock::now().plus(CLOCK_SKEW_MS_MAX) {
            findings.limits.push(
                "that its lifts by time are due: its head is dated later than this machine's clock".into(),
            );
        }
        let Some(subject) = &self.subject else { return Ok(findings) };
        // Entry times can run ahead of the head's clock, and the question is about the whole chain.
        let span = self.span.clone().unwrap_or(Timestamp::MAX..=Timestamp::MAX);
        let held = held_during(history, subject, &span).map_err(|error| match error.kind() {
            ErrorKind::Unavailable => Error::rejected(format!("this bundle is not for {subject}, and proves nothing about it; get one made with --subject for it")),
            _ => error,
        })?;
        let when = match &self.span {
            None => "as of the head".into(),
            Some(span) if span.start() == span.end() => format!("at {}", span.start()),
            Some(span) => format!("at some time from {} to {}", span.start(), span.end()),
        };
        findings.rows.extend([
            ("subject", subject.to_string()),
            ("quarantined", format!("{}, {when}", if held.is_empty() { "no" } else { "YES" })),
        ]);
        for view in &held {
            findings.rows.push(("quarantine", view.quarantine.clone()));
            findings.rows.extend(output::quarantine_fields(view));
        }
        findings.limits.extend(self.span.as_ref().filter(|span| *span.end() > head.time).map(|_| {
            format!("what happened after {}; the answer for later times is that of the head", head.time)
        }));
        (findings.value["subject"], findings.value["quarantined"], findings.value["quarantines"]) =
            (json!(subject), (!held.is_empty()).into(), json!(held));
        Ok(findings)
    }

    fn about_chain(&self, audited: Result<Audited, VerifyError>) -> Result<Findings> {
        let audited = audited.map_err(failure)?;
        let mut findings = self.findings(&audited, audited.head(), "export")?;
        let kinds: Vec<_> = Kind::ALL
            .iter()
            .map(|kind| (*kind, audited.count(*kind)))
            .filter(|(_, count)| *count > 0)
            .collect();
        let (cited, present) = audited.content();
        let checked = [
            ("checked", "every link, signature, root, rule and recorded refusal".into()),
            ("entries", joined(kinds.iter().map(|(kind, count)| format!("{count} {kind}")))),
            (
                "content",
                if cited == 0 {
                    String::new()
                } else {
                    format!("{present} of the {} that entries cite", counted(cited, "piece"))
                },
            ),
            (
                "extends",
                joined(self.saved.iter().map(|saved| format!("the saved head of size {}", saved.size()))),
            ),
        ];
        findings.rows.splice(2..2, checked);
        findings.limits.extend(self.saved.is_empty().then(|| NO_SAVED_HEAD.into()));
        findings.value["kinds"] = kinds.into_iter().map(|(kind, count)| (kind.name(), count)).collect();
        findings.value["content_absent"] = cited.saturating_sub(present).into();
        Ok(findings)
    }

    fn about_bundle(&self, bundle: &Bundle, trust: Hash) -> Result<Findings> {
        let proven = bundle.verify(trust)?;
        let (history, head) = (proven.history(), proven.head());
        if let Some(saved) = self.saved.iter().find(|saved| saved.position != head.position) {
            let (saved_size, size) = (saved.size(), head.size());
            return Err(match saved_size.cmp(&size) {
                _ if saved.position.ledger != trust => {
                    VerifyError::OtherLedger { found: saved.position.ledger }.into()
                }
                std::cmp::Ordering::Equal
                    if saved.verify_signatures(history.governance().policy()).is_ok() =>
                {
                    failure(VerifyError::Fork { saved: saved.clone().into(), ours: head.clone().into() })
                }
                std::cmp::Ordering::Less => Error::rejected(format!(
                    "a bundle cannot show that its head of size {size} extends the saved one of size {saved_size}; verify a whole export"
                )),
                _ => Error::rejected(format!(
                    "the bundle's head, of size {size}, does not extend the saved one, of size {saved_size}; get a newer bundle"
                )),
            });
        }
        let only = Self {
            saved: Vec::new(),
            subject: self.subject.clone().or_else(|| bundle.subjects.first().cloned()),
            span: self.span.clone(),
        };
        let mut findings = only.findings(history, head, "bundle")?;
        let events = only
            .subject
            .as_ref()
            .map(|subject| crate::inspect::lineage_events(history, subject))
            .transpose()?
            .unwrap_or_default();
        let proves = if events.is_empty() {
            "that it has no lineage".into()
        } else {
            format!(
                "that its lineage of {} is complete and follows the rules",
                counted(events.len(), "entry")
            )
        };
        findings.rows.push(("proves", proves));
        findings.limits.extend(BUNDLE_LIMITS.map(String::from));
        let by_one_digest = matches!(only.subject, Some(Subject::Digest { .. } | Subject::Package(_)));
        findings.limits.extend(
            by_one_digest.then(|| "quarantines on another name or digest of the same artifact".into()),
        );
        (findings.value["subjects"], findings.value["events"]) = (json!(bundle.subjects), json!(events));
        Ok(findings)
    }
}
