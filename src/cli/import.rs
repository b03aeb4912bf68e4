//! Quarantining what a list or a feed names.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use lazaret_format::{DECLARATION, Issuance, Origin, fold_word};
use serde_json::json;

use super::{
    Context, Exit,
    govern::Lists,
    output,
    signing::{Destination, Signer, template},
};
use crate::{
    Error, Result,
    lists::{
        self, List, NoticeKind, ReadOptions,
        import::{Import, REASON_BYTES_MAX, Tally, Withdrawal},
    },
    text::{counted, joined, visible},
};

/// How often progress is written where no bar can be drawn.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Quarantine each row of a list, a spreadsheet, an OSV feed or a lock file
    Import(Arguments),
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A file, a folder of OSV records, or - for standard input
    file: PathBuf,
    /// Why; a row's own reason is added to it
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    reason: String,
    #[command(flatten)]
    lists: Lists,
    /// The template that will release them [default: two-person]
    #[arg(long, value_name = "TEMPLATE")]
    release: Option<String>,
    /// A file that every quarantine cites
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
    /// A field of that evidence
    #[arg(long = "field", value_name = "NAME=VALUE", requires = "evidence")]
    fields: Vec<String>,
    /// The kind of evidence that this file, and each OSV record, is
    #[arg(long, value_name = "KIND", default_value = DECLARATION)]
    kind: String,
    /// Show what would happen, and record nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

/// Reads a list, and says how it was understood.
pub(super) fn read_list(path: &Path, options: &ReadOptions) -> Result<List> {
    let list = lists::read(path, options)?;
    for remark in &list.remarks {
        output::remark("note", &format!("{}: {}", path.display(), visible(remark)));
    }
    if list.len() == 0 && list.notices.is_empty() {
        output::remark("warning", &format!("{} names nothing", path.display()));
    }
    Ok(list)
}

/// A heading and its lines, or nothing if there are none.
pub(super) fn section(heading: &str, lines: impl IntoIterator<Item = impl ToString>) -> String {
    let lines: Vec<_> = lines.into_iter().map(|line| format!("  {}\n", visible(&line.to_string()))).collect();
    if lines.is_empty() { String::new() } else { format!("{heading} ({}):\n{}", lines.len(), lines.concat()) }
}

pub(super) fn run(Command::Import(arguments): Command, context: &Context) -> Result<Exit> {
    if arguments.reason.trim().is_empty() || arguments.reason.len() > REASON_BYTES_MAX {
        return Err(Error::input(format!(
            "the reason must be 1 to {REASON_BYTES_MAX} bytes; say briefly why"
        )));
    }
    let (scope, mut list) = (arguments.lists.scope()?, read_list(&arguments.file, &arguments.reading)?);
    let signer = Signer::open(context, Destination { out: None })?;
    let (policy, template) = signer.source.read(&[], None, |history| {
        let term = history.governance().term();
        Ok((term.id, template(term, arguments.release.as_deref())?.hash))
    })?;
    let attach = |file| signer.evidence(&arguments.kind, "", &arguments.fields, Some(file));
    let (evidence, content) = arguments.evidence.as_ref().map(attach).transpose()?.unzip();
    let import = Import {
        source: &signer.source,
        key: &signer.key,
        ledger: signer.ledger,
        redactor: &context.redactor(&signer.source)?,
        model: Issuance {
            subjects: Vec::new(),
            scope,
            policy,
            template,
            reason: signer.redact(&arguments.reason)?,
            evidence: Vec::from_iter(evidence),
            origin: Origin::Authority,
        },
        content: Vec::from_iter(content.flatten()),
        record_kind: fold_word(&arguments.kind)?,
        is_dry_run: arguments.dry_run,
    };
    import.vet(&mut list).map_err(|error| error.within(arguments.file.display()))?;
    let withdrawals = import.withdrawals(&list)?;
    let tally = import.run(&list, progress(list.len()))?;
    let notices = |kind| list.notices_of(kind).collect::<Vec<_>>();
    let answer = json!({
        "issued": tally.issued, "already": tally.already, "reissued": tally.reissued,
        "whole_packages": tally.whole_packages, "dry_run": arguments.dry_run,
        "invalid": notices(NoticeKind::Invalid), "unresolved": notices(NoticeKind::Unresolved), "withdrawn": withdrawals,
    });
    context.print(&answer, || {
        [
            section("Bad rows, skipped", notices(NoticeKind::Invalid)),
            section("NOT quarantined", notices(NoticeKind::Unresolved)),
            section("Withdrawn, which releases nothing", withdrawals.iter().map(describe_withdrawal)),
            summary(&tally, &import),
        ]
        .concat()
    })
}

fn progress(total: usize) -> impl FnMut(usize) {
    let (bar, mut written) = (output::progress("importing", total as u64, false), Instant::now());
    move |done| {
        bar.set_position(done as u64);
        if bar.is_hidden() && written.elapsed() >= PROGRESS_INTERVAL {
            output::remark("importing", &format!("{done} of {total} rows"));
            written = Instant::now();
        }
    }
}

fn describe_withdrawal(Withdrawal { notice, quarantines }: &Withdrawal) -> String {
    match quarantines.as_slice() {
        [] => format!("{notice}; no standing quarantine on its packages cites it"),
        ids => format!("{notice}; candidates for release: {}", joined(ids)),
    }
}

fn summary(tally: &Tally, import: &Import) -> String {
    let mut words = String::new();
    if import.is_dry_run {
        words.extend(
            tally.examples.iter().map(|name| format!("would quarantine  {}\n", visible(&name.to_string()))),
        );
        if tally.issued > tally.examples.len() {
            words += &format!("and {} more\n", tally.issued - tally.examples.len());
        }
    }
    words += &format!(
        "{} {}; {} already quarantined.\n",
        if import.is_dry_run { "Nothing was recorded. Would issue" } else { "Issued" },
        counted(tally.issued, "quarantine"),
        counted(tally.already, "row"),
    );
    let of_those =
        |count, what| ("of those", if count > 0 { format!("{count} {what}") } else { String::new() });
    words
        + &output::fields([
            ("forbids", if tally.issued > 0 { import.model.scope.to_string() } else { String::new() }),
            of_those(tally.whole_packages, "for every version of a package"),
            of_those(tally.reissued, "for what had been lifted before"),
        ])
}
