//! The guards: unpacking, trying redaction rules, and reading a resolver's log.

use std::{
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::{
    Context, Exit,
    check::{Explainer, describe, exit_of},
    output,
    subjects::Asker,
};
use crate::{
    Error, Result,
    base::text::{counted, joined, visible, visible_lines},
    enforce::{
        dns::{self, Anomaly, AnomalyReceipt},
        notes::{self, Notary},
        unpack::{Outcome, Policy, Unpacker},
    },
    env::files,
    http::config::Config,
    ledger::redaction::{Redactor, Rule},
};

const TEXT_BYTES_MAX: usize = 64 << 20;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Unpack a zip, tar, tar.gz or tar.zst within limits, under a permit for it and for each member
    Unpack(Unpack),
    /// Show what redaction rules do to a text
    Redact(Redact),
    /// Find DNS anomalies in dnsmasq's query log, and record them
    Dns(Dns),
}

#[derive(clap::Args)]
pub(super) struct Unpack {
    archive: PathBuf,
    /// A new or empty folder
    dir: PathBuf,
    /// An archive policy, in JSON
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    obedience: super::marks::Obedience,
    #[command(flatten)]
    asker: Asker,
}

#[derive(clap::Args)]
pub(super) struct Redact {
    /// [default: standard input]
    text: Option<String>,
    /// Try the rules in FILE instead of the ledger's; the built-in ones always apply
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Try one pattern instead: a regular expression, or a glob after glob:
    #[arg(long, conflicts_with = "rules", allow_hyphen_values = true)]
    pattern: Option<String>,
    /// Make those rules the ledger's, and record the change
    #[arg(long, requires = "rules", conflicts_with_all = ["text", "pattern"])]
    adopt: bool,
}

#[derive(clap::Args)]
pub(super) struct Dns {
    log: PathBuf,
    /// A server's configuration file, for its [dns] section
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Show the anomalies, and record nothing
    #[arg(long)]
    dry_run: bool,
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Unpack(arguments) => unpack(&arguments, context),
        Command::Redact(arguments) => redact(arguments, context),
        Command::Dns(arguments) => scan_dns(&arguments, context),
    }
}

/// Turns the signals that would end the process into a flag, so that it can clear up first.
fn catch_interruptions() -> std::io::Result<Arc<AtomicBool>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let is_raised = Arc::new(AtomicBool::new(false));
    for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
        let mut signals = runtime.block_on(async { signal(kind) })?;
        let is_raised = is_raised.clone();
        runtime.spawn(async move { is_raised.store(signals.recv().await.is_some(), Ordering::Relaxed) });
    }
    std::thread::Builder::new().spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(is_raised)
}

fn unpack(arguments: &Unpack, context: &Context) -> Result<Exit> {
    let policy = arguments.policy.as_deref().map(Policy::read).transpose()?.unwrap_or_default();
    let source = context.source()?;
    let request = arguments.asker.requests("unpack");
    let marks = arguments.obedience.marks()?;
    let unpacker = Unpacker {
        source: &source,
        marks: marks.as_ref(),
        policy: &policy,
        request: &|subject| request(subject, Vec::new()),
        interrupted: &*catch_interruptions().map_err(Error::unavailable)?,
    };
    let Outcome { report, recorded, refusals, unopened } =
        unpacker.unpack(&arguments.archive, &arguments.dir)?;
    for name in &unopened {
        output::remark(
            "warning",
            &format!("{} cannot be opened, so what it holds was not checked", visible(name)),
        );
    }
    if let Err(error) = &recorded {
        output::remark("warning", &format!("this is not recorded: {error}"));
    }
    let mut exit = match report.reason.as_deref() {
        None => Exit::Done,
        Some("interrupted" | "stale-head" | "destination") => Exit::Undecided,
        Some(_) => Exit::Refused,
    };
    let mut explainer = Explainer::new(&source);
    let mut decisions = Vec::new();
    for (label, refusal) in refusals {
        let decided = Err(refusal);
        exit = exit.max(exit_of(&decided));
        decisions.push(explainer.decision(label, &decided));
    }
    let mut answer = json!(report);
    answer["unpacked"] = json!(exit == Exit::Done);
    (answer["recorded"], answer["decisions"], answer["unopened"]) =
        (json!(recorded.ok()), json!(decisions), json!(unopened));
    context.print(&answer, || match &report.reason {
        None => {
            let entries = counted(report.entries, "entry");
            let dir = arguments.dir.to_string_lossy();
            format!("Unpacked {entries}, {} bytes, into {}", report.bytes, visible(&dir))
        }
        Some(reason) => {
            let member = report.member.clone().unwrap_or_default();
            let detail = report.detail.as_deref().unwrap_or_default();
            let fields = output::fields([("member", member), ("reason", format!("{reason}: {detail}"))]);
            let refused: String = decisions.iter().map(describe).collect();
            format!("{refused}BLOCKED  {}; nothing was unpacked\n{fields}", visible(&report.name))
        }
    })?;
    Ok(exit)
}

fn redact(arguments: Redact, context: &Context) -> Result<Exit> {
    let redactor = match (&arguments.rules, arguments.pattern, context.folder()) {
        (Some(path), ..) => Redactor::from_file(path),
        (None, Some(pattern), _) => Redactor::new(vec![Rule::of_pattern(pattern)]),
        (None, None, Ok(folder)) => Redactor::of_folder(&folder),
        (None, None, Err(_)) => context.source()?.redactor(),
    }?;
    if arguments.adopt {
        let source = context.source()?;
        let Some(ledger) = source.open_ledger() else {
            return Err(Error::input(
                "a running server keeps its rules; set [redaction] in its configuration and restart it",
            ));
        };
        redactor.adopt(ledger)?;
        let count = redactor.added_rules().len();
        return context.print(&json!({ "rules": count }), || {
            format!("The ledger has {} besides the built-in ones.", counted(count, "redaction rule"))
        });
    }
    let text =
        arguments.text.map_or_else(|| files::read_text(Path::new("/dev/stdin"), TEXT_BYTES_MAX), Ok)?;
    let redacted = redactor.redact(&text);
    let matched = redactor.matching(&text);
    if !context.json {
        output::remark("matched", &if matched.is_empty() { "no rule".into() } else { joined(&matched) });
    }
    context.print(&json!({ "text": redacted, "matched": matched }), || visible_lines(&redacted))
}

fn scan_dns(arguments: &Dns, context: &Context) -> Result<Exit> {
    let settings = arguments.config.as_deref().map(Config::read).transpose()?.unwrap_or_default().dns;
    let (anomalies, queries) = dns::scan(&arguments.log, &settings)?;
    let receipts = if arguments.dry_run { Vec::new() } else { record_all(&anomalies, &settings, context)? };
    let repeats = receipts.iter().filter(|receipt| receipt.repeat).count();
    let row = |(position, anomaly): (usize, &Anomaly)| {
        vec![
            anomaly.time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true),
            anomaly.node_id.clone().unwrap_or_default(),
            anomaly.reason.name().into(),
            receipts.get(position).map(|receipt| receipt.index.to_string()).unwrap_or_default(),
            joined(anomaly.samples.iter().flatten().take(2)),
        ]
    };
    context.print(&json!({ "queries": queries, "anomalies": anomalies, "receipts": receipts }), || {
        let table = output::table(
            &["time", "client", "reason", "entry", "names"],
            4,
            anomalies.iter().enumerate().map(row),
        );
        format!(
            "{}{} read; anomalies: {} found, {} recorded, {repeats} recorded before",
            if anomalies.is_empty() { String::new() } else { table + "\n" },
            counted(queries, "query"),
            anomalies.len(),
            receipts.len() - repeats,
        )
    })
}

fn record_all(
    anomalies: &[Anomaly],
    settings: &dns::Settings,
    context: &Context,
) -> Result<Vec<AnomalyReceipt>> {
    let unwritable = "an export can only be read; point --ledger at the ledger, or pass --dry-run";
    let record = |anomaly: &Anomaly, notary: Notary| anomaly.record(notary, settings);
    notes::record_all(&context.source()?, dns::ROUTE, anomalies, record)
        .unwrap_or_else(|| Err(Error::input(unwritable)))
}
