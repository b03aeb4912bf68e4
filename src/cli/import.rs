//! Quarantining what a list or a feed names.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use lazaret_format::{DECLARATION, Format, Hash, fold_word};
use serde_json::json;

use super::{
    Context, Exit, output,
    signing::{Destination, Signing},
    terms::Terms,
};
use crate::{
    Error, Result,
    base::text::{counted, joined, visible},
    client::is_url,
    inspect::case_of,
    lists::{
        self, List, NoticeKind, Ranges, ReadOptions,
        adopted::{self, Adopted},
        import::{Import, REASON_BYTES_MAX, Tally, Withdrawal},
    },
};

/// How often progress is written where no bar can be drawn.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Quarantine each row of a list, a spreadsheet, an OSV feed or a lock file
    Import(Arguments),
}

#[derive(clap::Args)]
#[command(mut_arg("reason", |reason| reason.help("Why; a row's own reason is added to it")))]
pub(super) struct Arguments {
    /// A file, a URL, a folder of OSV records, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    terms: Terms,
    /// The kind of evidence that each OSV record is
    #[arg(long, value_name = "KIND", default_value = DECLARATION)]
    record_kind: String,
    /// FILE is a bundle or an export of this other ledger: adopt the quarantines that it proves to stand
    #[arg(long, value_name = "LEDGER_ID")]
    adopt: Option<Hash>,
    /// Show what would happen, and record nothing
    #[arg(long)]
    dry_run: bool,
    /// Leave alone what people have released, unless its record now names something new
    #[arg(long)]
    keep_releases: bool,
    /// Also issue a quarantine for a row that only another key's holds, so that it outlasts that one
    #[arg(long)]
    confirm: bool,
    /// Take only the OSV records that are about malware, and not ordinary vulnerabilities
    #[arg(long, value_name = "KIND", value_parser = ["malware"])]
    only: Option<String>,
    /// Record nothing, and exit 2, if any entry is bad or cannot be quarantined as it stands
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

fn url_in(path: &Path) -> Option<&str> {
    path.to_str().filter(|text| is_url(text))
}

pub(super) fn label_of(path: &Path) -> String {
    url_in(path).map_or_else(|| path.to_string_lossy().into(), lists::label_of)
}

/// Reads a list, and says how it was understood.
pub(super) fn read_list(path: &Path, options: &ReadOptions) -> Result<List> {
    let list = url_in(path).map_or_else(|| lists::read(path, options), |url| lists::fetch(url, options))?;
    for remark in &list.remarks {
        output::remark("note", &format!("{}: {}", label_of(path), visible(remark)));
    }
    if list.len() == 0 && list.notices.is_empty() {
        output::remark("warning", &format!("{} names nothing", label_of(path)));
    }
    Ok(list)
}

/// A heading and its lines, or nothing if there are none.
pub(super) fn section(heading: &str, lines: impl IntoIterator<Item = impl ToString>) -> String {
    let lines: Vec<_> = lines.into_iter().map(|line| format!("  {}\n", visible(&line.to_string()))).collect();
    if lines.is_empty() { String::new() } else { format!("{heading} ({}):\n{}", lines.len(), lines.concat()) }
}

pub(super) fn run(Command::Import(mut arguments): Command, context: &Context) -> Result<Exit> {
    let reason = &arguments.terms.grounds.reason;
    if reason.trim().is_empty() || reason.len() > REASON_BYTES_MAX {
        return Err(Error::input(format!(
            "the reason must be 1 to {REASON_BYTES_MAX} bytes; say briefly why"
        )));
    }
    // The ledger is let go while the list is read, which may take long. A failure to open it is reported below.
    arguments.reading.ranges = match context.source().and_then(|source| source.format()) {
        Ok(Format::One) => Ranges::NeedUpgrade,
        Ok(_) => Ranges::Held,
        Err(_) => Ranges::Reported,
    };
    arguments.reading.only_malware = arguments.only.is_some();
    let label = label_of(&arguments.file);
    let adopted = arguments
        .adopt
        .map(|trust| Adopted::read(&arguments.file, trust))
        .transpose()
        .map_err(|error| error.within(&label))?;
    if adopted.is_none()
        && let Some(claimed) = adopted::claimed_ledger(&arguments.file)
    {
        return Err(Error::input(format!(
            "{label} says that it is from the ledger {claimed}; to adopt its quarantines, get that ledger's id from someone you trust, and pass it with --adopt"
        )));
    }
    let mut list =
        if adopted.is_some() { List::default() } else { read_list(&arguments.file, &arguments.reading)? };
    let grounds = arguments.terms.read_grounds()?;
    let signer = Signing::open(context, Destination { out: None })?.signer;
    let (mut model, mut content) = arguments.terms.model_issuance(&signer, &grounds)?;
    if let Some(adopted) = adopted {
        list = adopted.list(&model.scope, signer.source.format()?)?;
        list.remarks.iter().for_each(|remark| output::remark("note", remark));
        model.evidence.push(adopted.evidence);
        content.push(adopted.content);
    }
    let import = Import {
        source: &signer.source,
        signer: &signer,
        redactor: signer.redactor()?,
        model,
        content,
        record_kind: fold_word(&arguments.record_kind)?,
        is_dry_run: arguments.dry_run,
        keeps_releases: arguments.keep_releases,
        confirms: arguments.confirm,
    };
    import.vet(&mut list).map_err(|error| error.within(label_of(&arguments.file)))?;
    let open =
        Vec::from_iter(list.notices_of(NoticeKind::Invalid).chain(list.notices_of(NoticeKind::Unresolved)));
    if arguments.strict && !open.is_empty() {
        let shown = String::from_iter(open.iter().take(10).map(|notice| format!("\n  {notice}")));
        let problem = format!(
            "{} cannot be quarantined, so nothing was done; settle each, or leave out --strict{shown}",
            counted(open.len(), "entry")
        );
        return Err(Error::input(problem).within(label_of(&arguments.file)));
    }
    let withdrawals = import.withdrawals(&list)?;
    let tally = import.run(&list, progress(list.len()))?;
    if tally.by_others > 0 {
        let rows = counted(tally.by_others, "row");
        let remedy = "for quarantines of your own, which outlast those, add --confirm";
        output::remark("note", &format!("only another key's quarantines hold {rows}; {remedy}"));
    }
    let notices = |kind| list.notices_of(kind).collect::<Vec<_>>();
    let answer = json!({
        "issued": tally.issued, "already": tally.already, "by_others": tally.by_others, "reissued": tally.reissued,
        "whole_packages": tally.whole_packages, "ranges": tally.ranges, "dry_run": arguments.dry_run,
        "invalid": notices(NoticeKind::Invalid), "unresolved": notices(NoticeKind::Unresolved), "withdrawn": withdrawals,
        "own": notices(NoticeKind::Own), "left_aside": list.left_aside.values().sum::<usize>(),
        "kept_released": tally.kept_released, "case": case_of(&import.model),
    });
    context.print(&answer, || {
        [
            section("Bad rows, skipped", notices(NoticeKind::Invalid)),
            section("NOT quarantined", notices(NoticeKind::Unresolved)),
            section("Left out as the project's own", notices(NoticeKind::Own)),
            section("Withdrawn, which releases nothing", withdrawals.iter().map(describe_withdrawal)),
            section("Left alone, since people released them", &tally.kept_released),
            list.aside_in_words().map(|aside| format!("Left aside: {aside}.\n")).unwrap_or_default(),
            summary(&tally, &import),
        ]
        .concat()
    })
}

fn progress(total: usize) -> impl FnMut(usize) {
    let bar = output::progress("importing", total as u64, false);
    let mut written = Instant::now();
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
            ("case", case_of(&import.model).filter(|_| tally.issued > 0).unwrap_or_default()),
            of_those(tally.whole_packages, "for every version of a package"),
            of_those(tally.ranges, "for a range of versions"),
            of_those(tally.reissued, "for what had been lifted before"),
        ])
}
