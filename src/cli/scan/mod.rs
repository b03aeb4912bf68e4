//! Looking for what is held in repositories, installed trees and package files.

mod sarif;

use std::{collections::BTreeMap, path::PathBuf};

use regex::RegexSet;
use serde::Serialize;
use serde_json::json;

use super::{
    Context, Exit,
    check::Explainer,
    output,
    replacing::{self, Newcomer},
    subjects::Asker,
};
use crate::{
    Error, Result,
    base::text::{counted, joined, visible},
    env::files,
    lists::scan::{Findings, Location, Scan, Unchecked},
    protocol::bodies::Decision,
};

/// People are shown this many of one file's unchecked entries, and all that may be held.
const SHOWN_PER_FILE: usize = 3;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Folders to search, or files to read
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also write the results for code scanning, as SARIF 2.1.0
    #[arg(long, value_name = "FILE")]
    sarif: Option<PathBuf>,
    /// Leave out files and folders of this name, or whose path ends so; * stands for any part of a name
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Check installed packages by their names, and do not hash their files
    #[arg(long)]
    names_only: bool,
    /// Also fail if anything could not be checked
    #[arg(long)]
    strict: bool,
    #[arg(long, default_value = "install")]
    action: String,
    #[command(flatten)]
    obedience: super::marks::Obedience,
    #[command(flatten)]
    asker: Asker,
}

#[derive(Serialize)]
struct Found<'a> {
    #[serde(flatten)]
    location: &'a Location,
    #[serde(flatten)]
    decision: Decision,
}

impl Found<'_> {
    fn why(&self) -> String {
        match self.decision.details.as_slice() {
            [] => self.decision.message.clone().unwrap_or_default(),
            details => Vec::from_iter(details.iter().map(|view| view.reason.as_str())).join("; "),
        }
    }
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    arguments.sarif.iter().try_for_each(|path| replacing::check(path, &Newcomer::Extract))?;
    let pattern = |typed: &String| {
        format!(
            "(^|/){}$",
            regex::escape(typed.trim_start_matches("./").trim_end_matches('/')).replace(r"\*", "[^/]*")
        )
    };
    let excluded = RegexSet::new(arguments.exclude.iter().map(pattern))
        .map_err(|_| Error::input("--exclude is too long; shorten it"))?;
    let source = context.source()?;
    // Even with nothing to check, a ledger that cannot be reached is no success.
    source.read(&[], None, |_| Ok(()))?;
    let request = arguments.asker.requests(&arguments.action);
    let marks = arguments.obedience.marks()?;
    let findings = Scan {
        source: &source,
        request: &request,
        marks: marks.as_ref(),
        excluded,
        hashes_installed: !arguments.names_only,
    }
    .run(&arguments.paths)?;

    let mut explainer = Explainer::new(&source);
    explainer.prepare(findings.held.iter().map(|held| &held.refusal));
    let held = Vec::from_iter(findings.held.iter().map(|held| Found {
        location: &held.location,
        decision: explainer.decision(held.subject.to_string(), &Err(held.refusal.clone())),
    }));
    let is_empty = findings.read.len()
        + findings.installed_packages
        + findings.installed_files
        + findings.package_files
        + findings.marked_files
        == 0;
    let is_incomplete = is_empty || findings.unchecked.iter().any(|gap| gap.unreadable || arguments.strict);
    if let Some(path) = &arguments.sarif {
        files::write(
            path,
            files::SHARED,
            output::json(&sarif::log(&held, &findings.unchecked, !is_incomplete)).as_bytes(),
        )?;
    }
    let value = json!({
        "held": held, "unchecked": findings.unchecked, "read": findings.read, "installed_packages": findings.installed_packages,
        "installed_files": findings.installed_files, "package_files": findings.package_files,
        "marked_files": findings.marked_files,
    });
    context.print(&value, || {
        [
            held_in_words(&held),
            read_in_words(&findings),
            unchecked_in_words(&findings.unchecked),
            total(&held, &findings),
        ]
        .concat()
    })?;
    if is_empty {
        output::remark(
            "error",
            "nothing was found that could be checked; give a folder with a lock file or installed packages",
        );
    }
    Ok(match (held.is_empty(), is_incomplete) {
        (false, _) => Exit::Refused,
        (true, true) => Exit::Usage,
        (true, false) => Exit::Done,
    })
}

/// As editors and terminals take it.
fn in_words(Location { file, place }: &Location) -> String {
    match (place.line, &place.part) {
        (Some(line), _) => format!("{}:{line}", file.display()),
        (None, Some(part)) => format!("{} ({part})", file.display()),
        (None, None) => file.display().to_string(),
    }
}

fn held_in_words(held: &[Found]) -> String {
    let row = |found: &Found| {
        vec![
            output::short_name(&found.decision.subject),
            joined(&found.decision.quarantines),
            in_words(found.location),
            found.why(),
        ]
    };
    if held.is_empty() {
        String::new()
    } else {
        output::table(&["held", "quarantine", "found in", "why"], 3, held.iter().map(row)) + "\n"
    }
}

fn read_in_words(findings: &Findings) -> String {
    let mut by_name = BTreeMap::<_, (usize, usize)>::new();
    for read in &findings.read {
        let totals = by_name.entry(read.file.file_name().unwrap_or_default().to_string_lossy()).or_default();
        *totals = (totals.0 + 1, totals.1 + read.entries);
    }
    let files = by_name.iter().map(|(name, (files, entries))| {
        format!("{}: {}, {}", visible(name), counted(*files, "file"), counted(*entries, "entry"))
    });
    let hashed = match findings.installed_files {
        0 => "by name alone".into(),
        count => format!("and the digests of {}", counted(count, "file")),
    };
    let others = [
        (findings.installed_packages + findings.installed_files > 0)
            .then(|| format!("{}, {hashed}", counted(findings.installed_packages, "installed package"))),
        (findings.package_files > 0).then(|| counted(findings.package_files, "package file")),
        (findings.marked_files > 0).then(|| counted(findings.marked_files, "marked file")),
    ];
    let lines =
        String::from_iter(files.chain(others.into_iter().flatten()).map(|line| format!("  {line}\n")));
    if lines.is_empty() { lines } else { format!("Read:\n{lines}") }
}

fn unchecked_in_words(unchecked: &[Unchecked]) -> String {
    let mut words = if unchecked.is_empty() {
        String::new()
    } else {
        format!("Not fully checked ({}):\n", unchecked.len())
    };
    for of_file in unchecked.chunk_by(|first, next| first.location.file == next.location.file) {
        let mut ordered = Vec::from_iter(of_file);
        ordered.sort_by_key(|gap| (!gap.unreadable, gap.may_be_held.is_none()));
        let through_held = ordered.iter().rposition(|gap| gap.may_be_held.is_some()).map_or(0, |at| at + 1);
        let shown = through_held.max(SHOWN_PER_FILE);
        for Unchecked { location, message, .. } in ordered.into_iter().take(shown) {
            let part = location
                .place
                .part
                .as_ref()
                .filter(|_| location.place.line.is_some())
                .map(|part| format!("{part}: "));
            words += &format!(
                "  {}\n",
                visible(&format!("{}: {}{message}", in_words(location), part.unwrap_or_default()))
            );
        }
        if of_file.len() > shown {
            words += &format!("    and {} more in that file, which --json lists\n", of_file.len() - shown);
        }
    }
    words
}

fn total(held: &[Found], findings: &Findings) -> String {
    let unreadable = findings.unchecked.iter().filter(|gap| gap.unreadable).count();
    let unreadable =
        if unreadable > 0 { format!(", of which {unreadable} could not be read") } else { String::new() };
    format!("{} held, {} not fully checked{unreadable}", held.len(), findings.unchecked.len())
}
