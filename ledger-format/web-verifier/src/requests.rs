//! What the page can ask for: a verdict, then the report on it, and whether something was held.

use std::{cell::RefCell, io::Read};

use lazaret_format::{Bundle, Hash, Head, Subject, VerifyError, export::Export};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    Error, ErrorKind, Result,
    audited::Audited,
    base::{digests::subject_of, text::visible_lines},
    cli::verify::findings::{Findings, Inquiry},
    console::{
        report::{self, Fault, Grounds, Wishes},
        words::readable,
    },
    env::dates,
    host::Source,
    ledger::{audit, redaction::Redactor},
    names::pasted::{self, Piece, unwrapped},
    protocol::saved,
};

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "kebab-case")]
enum Request {
    Verify { trust: String, files: Vec<File> },
    Report,
    Ask { about: About, at: String },
}

#[derive(Clone, Deserialize)]
struct File {
    name: String,
    source: u32,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum About {
    File(File),
    Name(String),
}

/// What was last verified.
struct Case {
    trust: Hash,
    exports: Vec<File>,
    heads: Vec<(File, Head)>,
    record: Result<Record, Fault>,
}

enum Record {
    Chain(Box<Audited>),
    Bundle(Box<Bundle>),
}

thread_local! {
    static CASE: RefCell<Option<Case>> = const { RefCell::new(None) };
}

pub(crate) fn answer_to(request: Source) -> Value {
    let answer =
        CASE.with_borrow_mut(|case| match (serde_json::from_reader(request).map_err(Error::input)?, &case) {
            (Request::Verify { trust, files }, _) => {
                *case = None;
                case.insert(Case::of(&trust, files)?).verdict()
            }
            (Request::Report, Some(case)) => case.report(),
            (Request::Ask { about, at }, Some(case)) => case.ask(about, &at),
            (_, None) => Err(Error::input("verify an export or a bundle first")),
        });
    answer.unwrap_or_else(|error| json!({ "kind": error.kind(), "rule": error.rule(), "error": visible_lines(&error.to_string()) }))
}

impl File {
    fn unreadable(&self, error: &std::io::Error) -> Error {
        Error::input(format!("{}: {error}", self.name))
    }

    fn digests(&self) -> Result<Subject> {
        subject_of(std::io::BufReader::with_capacity(4 << 20, Source::open(self.source)))
            .map_err(|error| self.unreadable(&error))
    }

    /// `None` if it is no saved head. People drop all of their files in one place.
    fn as_head(&self) -> Result<Option<Head>> {
        let mut bytes = Vec::new();
        let mut start = Source::open(self.source).take(saved::HEAD_FILE_BYTES_MAX as u64);
        start.read_to_end(&mut bytes).map_err(|error| self.unreadable(&error))?;
        let is_head = saved::json_in(&bytes, &self.name, "", "size").is_ok();
        is_head.then(|| saved::head_in(&bytes, &self.name)).transpose()
    }
}

impl Case {
    fn of(trust: &str, files: Vec<File>) -> Result<Self> {
        let trust = unwrapped(trust).split_whitespace().collect::<String>().to_lowercase().parse().map_err(|_| {
            Error::input("a ledger's id is 64 letters and digits; get it from someone you trust, and not from these files")
        })?;
        let (mut exports, mut heads) = (Vec::new(), Vec::new());
        for file in files {
            match file.as_head()? {
                Some(head) => heads.push((file, head)),
                None => exports.push(file),
            }
        }
        let saved = Vec::from_iter(heads.iter().map(|(_, head)| head.clone()));
        Ok(Self { record: verify(&exports, trust, &saved), trust, exports, heads })
    }

    fn findings(&self, subject: Option<Subject>, at: Option<&str>) -> Result<Findings> {
        let inquiry = Inquiry {
            saved: self.heads.iter().map(|(_, head)| head.clone()).collect(),
            subject,
            span: at.map(dates::parse_span).transpose()?,
            keep_fork: |_, _| "keep the bundle and the saved head, which together prove it".into(),
        };
        match self.record.as_ref().map_err(|fault| fault.error.clone())? {
            Record::Chain(audited) => inquiry.about_chain(audited),
            Record::Bundle(bundle) => inquiry.about_bundle(bundle, self.trust),
        }
    }

    fn verdict(&self) -> Result<Value> {
        let is_finding =
            |error: &Error| matches!(error.kind(), ErrorKind::Rejected | ErrorKind::NewerRelease);
        let mut answer = match self.findings(None, None) {
            Ok(findings) => told(findings),
            Err(error) if is_finding(&error) => {
                let words = self
                    .record
                    .as_ref()
                    .err()
                    .map_or("Its proofs do not hold for this ledger and these heads.", Fault::words);
                let detail = visible_lines(&error.to_string());
                json!({ "valid": false, "kind": error.kind(), "rule": error.rule(), "words": visible_lines(words), "detail": detail })
            }
            Err(error) => return Err(error),
        };
        answer["has_report"] = (!matches!(self.record, Ok(Record::Bundle(_)))).into();
        Ok(answer)
    }

    fn ask(&self, about: About, at: &str) -> Result<Value> {
        let subject = match about {
            About::File(file) => file.digests()?,
            About::Name(typed) => {
                match pasted::read(&typed)?.into_iter().map(Piece::exact).collect::<Result<Vec<_>>>()?[..] {
                    [ref only] => only.clone(),
                    _ => return Err(Error::input("that names several things; ask about one at a time")),
                }
            }
        };
        self.findings(Some(subject), Some(at.trim()).filter(|at| !at.is_empty())).map(told)
    }

    fn report(&self) -> Result<Value> {
        let sha256_of = |file: &File| match file.digests()? {
            Subject::File { sha256, .. } => Ok((file.name.clone(), sha256)),
            _ => Err(Error::unavailable("a file was not named by its digests")),
        };
        let (files, heads) = (self.exports.iter(), self.heads.iter());
        let grounds = Grounds {
            trust: self.trust,
            files: files.clone().map(sha256_of).collect::<Result<_>>()?,
            saved: heads.clone().map(|(_, head)| head.clone()).collect(),
            command: report::verify_command(
                files.map(|file| file.name.clone()),
                heads.map(|(file, _)| file.name.clone()),
                self.trust,
            ),
        };
        let (page, tables) = match &self.record {
            Ok(Record::Chain(audited)) => {
                let wishes = Wishes {
                    subjects: &[],
                    case: None,
                    redactor: &Redactor::new(Vec::new())?,
                    stem: "report",
                };
                report::of_valid(&grounds, audited, &wishes)?
            }
            Ok(Record::Bundle(_)) => {
                return Err(Error::input("a bundle has no report; ask for a whole export"));
            }
            Err(fault) => (report::of_invalid(&grounds, fault)?, Vec::new()),
        };
        let tables = tables
            .iter()
            .map(|table| json!({ "name": table.name, "text": String::from_utf8_lossy(&table.bytes) }));
        Ok(json!({ "page": page, "tables": Vec::from_iter(tables) }))
    }
}

/// A bundle is small, and is checked anew for each answer.
fn verify(files: &[File], trust: Hash, saved: &[Head]) -> Result<Record, Fault> {
    let (mut pieces, mut bundles) = (Vec::new(), Vec::new());
    for file in files {
        match audit::open(Source::open(file.source))
            .map_err(|error| Fault::unopened(Error::from(error).within(&file.name)))?
        {
            Export::Piece(piece) => pieces.push(*piece),
            Export::Bundle(bundle) => bundles.push(bundle),
        }
    }
    let misused = |words| Err(Fault::unopened(Error::input(words)));
    match (bundles.pop(), pieces.is_empty()) {
        (None, true) => misused("a saved head proves nothing alone; add the export or the bundle"),
        (None, false) => Ok(Record::Chain(Audited::verify(pieces, trust, saved)?.into())),
        (Some(bundle), true) if bundles.is_empty() => Ok(Record::Bundle(bundle)),
        (Some(_), _) => misused("a bundle is verified by itself; give one at a time"),
    }
}

/// `json` is what `lazaret verify --json` prints.
fn told(Findings { mut value, rows, limits }: Findings) -> Value {
    (value["valid"], value["cannot_establish"]) = (true.into(), json!(limits));
    let plain = |text: &str| visible_lines(&readable(text)).replace("pass --head with", "add");
    let rows = rows.iter().filter(|(_, text)| !text.is_empty()).map(|(label, text)| (label, plain(text)));
    json!({ "valid": true, "json": value, "rows": Vec::from_iter(rows), "limits": Vec::from_iter(limits.iter().map(|limit| plain(limit))) })
}
