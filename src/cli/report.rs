//! The regulator's report.

use std::{
    ffi::OsString,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use lazaret_format::{Hash, Head, History, Subject, export::Export};
use serde_json::json;

use super::{
    Context, Exit, output,
    replacing::{self, Newcomer},
    subjects, verify,
};
use crate::{
    Error, ErrorKind, Result,
    base::text::{counted, joined, visible},
    client::source::trust_needed,
    console::report::{self, Fault, Grounds, Wishes},
    env::files,
    ledger::{audit::Audited, redaction::Redactor},
    protocol::small_files,
    subject_of_file,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Verify an export, and write one HTML page about it that anyone can read or print
    Report {
        /// An export, or its pieces in any order
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        #[arg(long, value_name = "PAGE.html")]
        out: PathBuf,
        /// A head saved earlier, which the chain must extend
        #[arg(long = "head", value_name = "FILE")]
        heads: Vec<PathBuf>,
        /// Tell this subject's quarantines in full, however many others there are
        #[arg(long = "subject", value_name = "SUBJECT")]
        subjects: Vec<OsString>,
        /// List only the quarantines of this case
        #[arg(long, value_name = "NAME")]
        case: Option<String>,
        /// Redaction rules to apply to the page, besides the built-in ones
        #[arg(long, value_name = "FILE")]
        redaction: Option<PathBuf>,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let Command::Report { files, out, heads, subjects, case, redaction } = command;
    let case = case.as_deref().map(lazaret_format::fold_word).transpose()?;
    let trust = context.trust.ok_or_else(|| trust_needed("an export"))?;
    let inputs = files.iter().chain(&heads).chain(&redaction);
    check_destination(&out, inputs.clone())?;
    let subjects = subjects.iter().map(|typed| subjects::parse(typed)).collect::<Result<Vec<_>>>()?;
    let redactor = match (&redaction, context.folder()) {
        (Some(rules), _) => Redactor::from_file(rules),
        (None, Ok(folder)) => Redactor::of_folder(&folder),
        (None, Err(_)) => Redactor::new(Vec::new()),
    }?;
    let grounds = Grounds {
        trust,
        files: files.iter().map(|path| Ok((name_of(path), sha256_of(path)?))).collect::<Result<_>>()?,
        saved: heads.iter().map(|path| small_files::read_head(path)).collect::<Result<_>>()?,
        command: report::verify_command(
            files.iter().map(|path| name_of(path)),
            heads.iter().map(|path| name_of(path)),
            trust,
        ),
    };
    let shown = out.to_string_lossy();
    match audit(&files, trust, &grounds.saved) {
        Ok(audited) => {
            let stem = out.file_stem().unwrap_or_default().to_string_lossy();
            let wishes =
                Wishes { subjects: &subjects, case: case.as_deref(), redactor: &redactor, stem: &stem };
            let (page, attachments) = report::of_valid(&grounds, &audited, &wishes)?;
            let tables = Vec::from_iter(attachments.iter().map(|table| out.with_file_name(&table.name)));
            tables.iter().try_for_each(|path| check_destination(path, inputs.clone()))?;
            for (path, table) in tables.iter().zip(&attachments) {
                files::write(path, files::SHARED, &table.bytes)?;
            }
            files::write(&out, files::SHARED, page.as_bytes())?;
            let tables = Vec::from_iter(tables.iter().map(|path| path.to_string_lossy()));
            context.print(
                &json!({ "valid": true, "size": audited.size(), "report": shown, "tables": tables }),
                || {
                    let beside = if tables.is_empty() {
                        String::new()
                    } else {
                        format!(" Hand it over with {}.", visible(&joined(&tables)))
                    };
                    format!(
                        "VALID: {}. The report is {}.{beside}",
                        counted(audited.size(), "entry"),
                        visible(&shown)
                    )
                },
            )
        }
        // A failure is a finding too, and must replace any earlier page that says otherwise.
        Err(fault) if matches!(fault.error.kind(), ErrorKind::Rejected | ErrorKind::NewerRelease) => {
            files::write(&out, files::SHARED, report::of_invalid(&grounds, &fault)?.as_bytes())?;
            let failure = fault.error;
            output::remark("error", &failure.to_string());
            let value = json!({ "valid": false, "error": failure.to_string(), "kind": failure.kind(), "report": shown });
            let verdict = if failure.kind() == ErrorKind::Rejected { "FAILED" } else { "NOT VERIFIED" };
            context.print(&value, || format!("{verdict}. The report, {}, says so.", visible(&shown)))?;
            Ok(Exit::of(&failure))
        }
        Err(fault) => Err(fault.error),
    }
}

fn check_destination<'a>(out: &Path, mut inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    if identity(out).is_some_and(|page| inputs.any(|input| identity(input) == Some(page))) {
        return Err(Error::input(format!("--out {} is also an input; give another name", out.display())));
    }
    replacing::check(out, &Newcomer::Extract)
}

fn audit(paths: &[PathBuf], trust: Hash, saved: &[Head]) -> Result<Audited, Fault> {
    let bytes = paths.iter().filter_map(|path| Some(path.metadata().ok()?.len())).sum();
    let bar = output::progress("verifying", bytes, true);
    let open = |path: &PathBuf| match verify::open(path, &bar)? {
        Export::Piece(piece) => Ok(*piece),
        Export::Bundle(_) => Err(Error::input(format!(
            "{} is a bundle, which holds one subject's lineage; check it with `lazaret verify`, or give a whole export",
            path.display()
        ))),
    };
    let pieces = paths.iter().map(open).collect::<Result<_>>().map_err(Fault::unopened)?;
    Ok(Audited::verify(pieces, trust, saved)?)
}

/// The page travels, so it names files without the folders that they were in.
fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into()
}

fn sha256_of(path: &Path) -> Result<Hash> {
    match subject_of_file(path)? {
        Subject::File { sha256, .. } => Ok(sha256),
        _ => unreachable!("a file is named by its digests"),
    }
}
