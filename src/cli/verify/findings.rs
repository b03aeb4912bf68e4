//! What a verified export or bundle shows, and what it cannot.

use std::ops::RangeInclusive;

use lazaret_format::{Bundle, Hash, Head, Kind, Subject, Timestamp, VerifyError, listed_versions};
use serde_json::{Value, json};

use super::holding::{self, Known};
use crate::{
    Error, Result,
    base::text::{counted, joined},
    env::clock,
    inspect::{Clocks, PermitSurvey, lineage_events},
    ledger::{audit::Audited, log::Log},
};

const CLOCK_SKEW_MS_MAX: u64 = 60_000;
const WRONG_PERMITS_SHOWN_MAX: usize = 50;
const BUNDLE_LIMITS: [&str; 3] = [
    "anything after its head's date",
    "that the rest of the ledger follows the rules, or that the node put every entry in its lineage; a whole export shows that",
    "refusals, or quarantines of an actor, an action or an unrecorded class",
];
const NO_SAVED_HEAD: &str =
    "that the tail was not cut, or that no other version exists; pass --head with a head saved earlier";

/// What was asked, besides validity.
pub(crate) struct Inquiry {
    pub saved: Vec<Head>,
    pub subject: Option<Subject>,
    pub span: Option<RangeInclusive<Timestamp>>,
    /// Keeps the two heads of a fork as evidence, and says where they are.
    pub keep_fork: fn(&Head, &Head) -> String,
}

/// What verification showed.
pub(crate) struct Findings {
    pub value: Value,
    pub rows: Vec<(&'static str, String)>,
    /// What it cannot establish.
    pub limits: Vec<String>,
}

impl Findings {
    /// Adds the answer about a subject. The JSON of the worst so far also stands at the top.
    fn add(&mut self, about: Findings) {
        let gravity = |value: &Value| {
            value.get("quarantined").map(|answer| answer.as_bool().map_or(1, |is_held| 2 * u8::from(is_held)))
        };
        if gravity(&about.value) > gravity(&self.value) {
            for (name, part) in about.value.as_object().into_iter().flatten() {
                self.value[name] = part.clone();
            }
        }
        match &mut self.value["answers"] {
            Value::Array(answers) => answers.push(about.value),
            absent => *absent = json!([about.value]),
        }
        self.rows.extend(about.rows);
        self.limits.extend(about.limits);
    }

    fn add_permits(&mut self, survey: &PermitSurvey) {
        let PermitSurvey { checked, undecided, batches_absent, wrong_count, .. } = *survey;
        let wrong = if wrong_count == 0 { "none".into() } else { wrong_count.to_string() };
        self.rows
            .push(("permits", format!("{checked} decided again, of which {wrong} should have been refused")));
        let shown = survey.wrong.iter().take(WRONG_PERMITS_SHOWN_MAX);
        let unshown = wrong_count - shown.len() as u64;
        self.rows.extend(shown.map(|wrong| ("WRONG PERMIT", wrong.in_words())));
        self.rows.extend((unshown > 0).then(|| {
            ("WRONG PERMIT", format!("and {unshown} more; the JSON and the report list up to 1,000"))
        }));
        let (lost, crashes) = survey.losses();
        let limits = [
            (
                batches_absent,
                format!(
                    "the permits of {} whose content is absent; export --with-content from a node that has it",
                    counted(batches_absent, "note")
                ),
            ),
            (
                undecided,
                format!(
                    "whether {} should have been refused, since that depends on an actor whose name is erased or absent",
                    counted(undecided, "permit")
                ),
            ),
            (lost, format!("{} that found no room to be recorded", counted(lost, "permit"))),
            (
                crashes,
                format!(
                    "the last moment's permits before {} of an enforcement point",
                    counted(crashes, "failure")
                ),
            ),
        ];
        self.limits.extend(limits.into_iter().filter(|(count, _)| *count > 0).map(|(_, limit)| limit));
        self.value["permits"] = json!(survey);
    }
}

fn clocks(head: &Head) -> Clocks {
    Clocks { now: clock::now(), head: head.time }
}

impl Inquiry {
    pub(crate) fn failure(&self, error: VerifyError) -> Error {
        let VerifyError::Fork { saved, ours } = &error else { return error.into() };
        Error::rejected(format!("{error}; {}", (self.keep_fork)(saved, ours)))
    }

    /// `latest` is the time of the chain's last entry that is known.
    fn about_head(&self, head: &Head, latest: Timestamp, form: &str) -> Findings {
        let ledger = head.position.ledger;
        let mut findings = Findings {
            value: json!({ "form": form, "ledger": ledger, "size": head.size(), "time": head.time }),
            rows: vec![
                ("ledger", ledger.to_string()),
                ("head", format!("{}, signed {}", counted(head.size(), "entry"), head.time)),
            ],
            limits: Vec::new(),
        };
        findings.value["format"] = head.format().number().into();
        let clocks = clocks(head);
        if head.time > clocks.now.plus(CLOCK_SKEW_MS_MAX) {
            findings.limits.push(
                "that its lifts by time are due: its head is dated later than this machine's clock".into(),
            );
        }
        if latest > clocks.latest_true_time().plus(CLOCK_SKEW_MS_MAX) {
            let reference = if latest > head.time { "their head" } else { "this machine's clock" };
            let warning =
                format!("entries are dated up to {latest}, after {reference}, so a clock was wrong");
            findings.limits.push(format!(
                "when those entries were written: {warning}. --at places them by their authors' dates"
            ));
            findings.rows.push(("warning", warning));
        }
        findings.limits.extend(
            self.span
                .as_ref()
                .filter(|span| *span.end() > head.time)
                .map(|_| format!("what happened after {}, which is the date of its head", head.time)),
        );
        findings
    }

    pub(crate) fn about_chain(&self, audited: &Audited) -> Result<Findings> {
        let head = audited.head();
        let mut findings = self.about_head(head, audited.chain().last().time(), "export");
        if let Some(subject) = &self.subject {
            findings.add(holding::about(Known::Whole(audited), subject, self.span.as_ref(), clocks(head))?);
        }
        let kinds: Vec<_> = Kind::ALL
            .iter()
            .map(|kind| (*kind, audited.count(*kind)))
            .filter(|(_, count)| *count > 0)
            .collect();
        let cited = audited.content_cited();
        let present = audited.content_present();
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
        let survey =
            if audited.count(Kind::Noted) > 0 { PermitSurvey::of(audited)? } else { PermitSurvey::default() };
        if survey.erased > 0 {
            findings.rows.push(("erased", format!("{} of content", counted(survey.erased, "piece"))));
            findings.value["content_erased"] = survey.erased.into();
            findings.value["content_absent"] =
                (cited.saturating_sub(present) as u64).saturating_sub(survey.erased).into();
        }
        if survey.is_in_use() {
            findings.add_permits(&survey);
        }
        Ok(findings)
    }

    pub(crate) fn about_bundle(&self, bundle: &Bundle, trust: Hash) -> Result<Findings> {
        let proven = bundle.verify(trust)?;
        let history = proven.history();
        let head = proven.head();
        if let Some(saved) = self.saved.iter().find(|saved| saved.position != head.position) {
            let saved_size = saved.size();
            let size = head.size();
            return Err(match saved_size.cmp(&size) {
                _ if saved.position.ledger != trust => {
                    VerifyError::OtherLedger { found: saved.position.ledger }.into()
                }
                std::cmp::Ordering::Equal
                    if saved.verify_signatures(history.governance().policy()).is_ok() =>
                {
                    self.failure(VerifyError::Fork { saved: saved.clone().into(), ours: head.clone().into() })
                }
                std::cmp::Ordering::Less => Error::rejected(format!(
                    "a bundle cannot show that its head of size {size} extends the saved one of size {saved_size}; verify a whole export"
                )),
                _ => Error::rejected(format!(
                    "the bundle's head, of size {size}, does not extend the saved one, of size {saved_size}; get a newer bundle"
                )),
            });
        }
        let latest = proven.events().last().map_or(head.time, |event| event.time());
        let mut findings = self.about_head(head, latest, "bundle");
        let subjects = self.subject.as_ref().map_or(&bundle.subjects[..], std::slice::from_ref);
        for subject in subjects {
            let mut about =
                holding::about(Known::Lineages(history), subject, self.span.as_ref(), clocks(head))?;
            let events = lineage_events(history, std::slice::from_ref(subject))?;
            let proves = match events.len() {
                0 if !listed_versions(history, subject)?.is_empty() => {
                    "that its list of quarantined versions and ranges is complete".into()
                }
                0 => "that it has no lineage".into(),
                count => format!(
                    "that its lineage of {} is complete and follows the rules",
                    counted(count, "entry")
                ),
            };
            about.rows.push(("proves", proves));
            about.value["events"] = json!(events);
            findings.add(about);
        }
        if subjects.is_empty() {
            findings.value["events"] = json!([]);
        }
        findings.limits.extend(BUNDLE_LIMITS.map(String::from));
        let has_other_names =
            |subject: &Subject| matches!(subject, Subject::Digest { .. } | Subject::Package(_));
        findings.limits.extend(
            subjects
                .iter()
                .any(has_other_names)
                .then(|| "quarantines on another name or digest of the same artifact".into()),
        );
        findings.value["subjects"] = json!(bundle.subjects);
        Ok(findings)
    }
}
