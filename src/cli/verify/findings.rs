//! What a verified export or bundle shows, and what it cannot.

use std::{ops::RangeInclusive, path::PathBuf};

use lazaret_format::{Bundle, Hash, Head, History, Kind, Subject, Timestamp, VerifyError};
use serde_json::{Value, json};

use crate::{
    Error, ErrorKind, Result,
    audit::Audited,
    cli::output,
    inspect::held_during,
    log::Log,
    portable,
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

/// What was asked, besides validity.
pub(super) struct Inquiry {
    pub saved: Vec<Head>,
    pub subject: Option<Subject>,
    pub span: Option<RangeInclusive<Timestamp>>,
}

/// What verification showed.
pub(super) struct Findings {
    pub value: Value,
    pub rows: Vec<(&'static str, String)>,
    /// What it cannot establish.
    pub limits: Vec<String>,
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
        // It is not worked out here, and an empty list would say that the procedure is met.
        let listed = findings.value["quarantines"].as_array_mut().into_iter().flatten();
        listed.for_each(|quarantine| quarantine["missing"] = Value::Null);
        Ok(findings)
    }

    pub(super) fn about_chain(&self, audited: Result<Audited, VerifyError>) -> Result<Findings> {
        let audited = audited.map_err(failure)?;
        let mut findings = self.findings(&audited, audited.head(), "export")?;
        let kinds: Vec<_> = Kind::ALL
            .iter()
            .map(|kind| (*kind, audited.count(*kind)))
            .filter(|(_, count)| *count > 0)
            .collect();
        let (cited, present) = (audited.content_cited(), audited.content_present());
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

    pub(super) fn about_bundle(&self, bundle: &Bundle, trust: Hash) -> Result<Findings> {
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
