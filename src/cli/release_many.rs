//! Approving and releasing many quarantines at once. In format 2 that takes one signature.

use std::{
    collections::HashSet,
    ffi::OsString,
    io::{IsTerminal, stderr, stdin},
    path::{Path, PathBuf},
};

use lazaret_format::{Outcome, Quarantine, QuarantineId};
use serde_json::json;

use super::{Exit, output, printer, release::missing_rows, signing::Signing, subjects::Target};
use crate::{
    Error, ErrorKind, Receipt, Result,
    base::{
        encoding::decode_text,
        text::{counted, joined, visible},
    },
    client::signing::{Act, Examined},
    env::files,
    inspect::{QuarantineFilter, State},
};

const QUARANTINES_MAX: usize = 100_000;
const FILE_BYTES_MAX: usize = 16 << 20;

#[derive(clap::Args)]
pub(super) struct Batch {
    /// Also those in this file, one on each line
    #[arg(long, value_name = "FILE")]
    pub from: Option<PathBuf>,
    /// Also those that stand in this case now. A terminal asks before they are signed
    #[arg(long, value_name = "NAME")]
    case: Option<String>,
    /// Show what would be signed, and sign nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask
    #[arg(long, requires = "case")]
    yes: bool,
}

/// The quarantines as they were read, and the words for those that could not be.
struct Examination {
    standing: Vec<Examined>,
    failed: Vec<String>,
}

impl Batch {
    pub fn is_asked_for(&self) -> bool {
        self.from.is_some() || self.case.is_some() || self.dry_run
    }

    /// With a `note` it approves, and otherwise it releases.
    pub fn run(
        &self,
        mut targets: Vec<Target>,
        outcome: Outcome,
        note: Option<&str>,
        mut signing: Signing,
    ) -> Result<Exit> {
        targets.extend(
            self.case.as_deref().map(|case| members(case, &signing)).transpose()?.into_iter().flatten(),
        );
        let examination = examine(&targets, &signing)?;
        let (verb, ids) = (
            if note.is_some() { "approve" } else { "ask for" },
            examination.standing.iter().map(|found| found.id()),
        );
        let goal = if let Outcome::Narrow(kept) = &outcome {
            format!("narrowing to {kept}")
        } else {
            "the lift".into()
        };
        let lines = String::from_iter(
            examination.standing.iter().map(|found| format!("\n{}", visible(&in_brief(found)))),
        );
        let shown = format!("{verb} {} of {}:{lines}", visible(&goal), counted(ids.len(), "quarantine"));
        if self.dry_run {
            let value =
                json!({ "dry_run": true, "quarantines": Vec::from_iter(ids), "failed": examination.failed });
            let failed = output::fields(examination.failed.iter().map(|failure| ("failed", failure.clone())));
            return signing.context.print(&value, || format!("Nothing was signed. Would {shown}\n{failed}"));
        }
        output::remark("signing", &format!("this will {shown}"));
        if self.case.is_some() && !self.yes && stdin().is_terminal() && stderr().is_terminal() {
            signing = signing.set_aside_during(confirm)?;
        }
        match note {
            Some(note) => approve(examination, outcome, note, &signing),
            None => release(examination, outcome, &signing),
        }
    }
}

fn confirm() -> Result<()> {
    printer::to_stderr("Sign these? [y/N] ".into());
    printer::wait();
    let mut answer = String::new();
    let is_yes = stdin().read_line(&mut answer).is_ok()
        && ["y", "yes"].contains(&answer.trim().to_lowercase().as_str());
    if is_yes {
        Ok(())
    } else {
        Err(Error::input(
            "nothing was signed; to choose among them, edit what `lazaret list --case NAME --csv` prints, and pass that with --from",
        ))
    }
}

/// Whoever signs must see all that a quarantine names.
fn in_brief(found: &Quarantine) -> String {
    let issuance = found.issuance();
    let names = joined(issuance.subjects.iter().map(|name| output::short_name(&name.to_string())));
    format!("{}  {names}  ({:.100})", found.id(), issuance.reason)
}

/// Oldest first.
fn members(case: &str, signing: &Signing) -> Result<Vec<Target>> {
    let filter =
        QuarantineFilter { case: Some(case.into()), state: Some(State::All), ..QuarantineFilter::default() };
    let page = signing.source().quarantines(&filter)?;
    page.stale.iter().for_each(|stale| output::remark("warning", stale));
    if page.quarantines.is_empty() {
        return Err(Error::new(
            ErrorKind::NotFound,
            format!("no quarantine is filed under {case:?}; `lazaret list --by-case` shows the cases"),
        ));
    }
    page.quarantines.iter().rev().map(|view| Target::parse(&view.quarantine.clone().into())).collect()
}

type Receipts = Vec<(QuarantineId, Receipt)>;

/// The quarantines that were typed, then those in the file.
pub(super) fn targets(typed: &[OsString], file: Option<&Path>) -> Result<Vec<Target>> {
    let mut targets = typed.iter().map(Target::parse).collect::<Result<Vec<_>>>()?;
    let Some(path) = file else { return Ok(targets) };
    let bytes = files::read(path, FILE_BYTES_MAX)?;
    // Ids are the same in every code page, and a name that is misread finds no quarantine.
    let text = decode_text(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
    let lines = text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r')).map(str::trim);
    let lines = lines
        .zip(1..)
        .filter(|(line, _)| !line.trim_matches([',', ';']).is_empty() && !line.starts_with('#'));
    if lines.clone().nth(QUARANTINES_MAX).is_some() {
        return Err(Error::input(format!(
            "{} lists over {QUARANTINES_MAX} quarantines; split it",
            path.display()
        )));
    }
    for (position, (line, number)) in lines.enumerate() {
        // So the file can be what `lazaret list --csv` wrote, with some rows taken out.
        let cell = line.split([',', ';', '\t']).next().unwrap_or(line).trim().trim_matches('"');
        match (cell.parse(), line.trim_matches('"').parse()) {
            (Ok(id), _) => targets.push(Target::Id(id)),
            (_, Ok(subject)) => targets.push(Target::Subject(subject)),
            _ if position == 0 && ["quarantine", "id"].contains(&cell.to_lowercase().as_str()) => {}
            _ => {
                let problem = format!(
                    "{cell:.80?} is neither a quarantine's id nor a subject's name; put one first on each line"
                );
                return Err(Error::input(problem).within(format_args!("{}, line {number}", path.display())));
            }
        }
    }
    if targets.is_empty() {
        Err(Error::input(format!("{} lists no quarantine; put an id on each line", path.display())))
    } else {
        Ok(targets)
    }
}

/// Each once. Those that have been lifted are left out, so that a run which was cut off can be repeated.
fn examine(targets: &[Target], signing: &Signing) -> Result<Examination> {
    let (mut all, mut failures) = (Vec::new(), Vec::new());
    for target in targets {
        match target.read(signing.source(), true, |history, found| Ok(Examined::of(history, found))) {
            Ok(found) => all.push(found),
            Err(error) if matches!(error.kind(), ErrorKind::Input | ErrorKind::NotFound) => {
                failures.push(error)
            }
            Err(error) => return Err(error),
        }
    }
    if let Some(first) = failures.first().filter(|_| all.is_empty()) {
        return Err(first.clone());
    }
    let lifted = all.extract_if(.., |quarantine| !quarantine.is_standing()).count();
    if lifted > 0 {
        output::remark("note", &format!("left out {}, lifted already", counted(lifted, "quarantine")));
    }
    let mut seen = HashSet::new();
    all.retain(|quarantine| seen.insert(quarantine.id()));
    Ok(Examination { standing: all, failed: failures.iter().map(ToString::to_string).collect() })
}

/// Records each statement by itself. It gives the receipts, and the words for those that the rules turned down.
fn record(act: Act, examination: Examination, signing: &Signing) -> Result<(Receipts, Vec<String>)> {
    let Examination { standing: all, mut failed } = examination;
    let mut recorded = Vec::new();
    let receipts = signing.signer.record_each(act)?;
    let is_partial = receipts.iter().any(Result::is_ok);
    for (quarantine, receipt) in all.iter().zip(receipts) {
        match receipt {
            Ok(receipt) => recorded.push((quarantine.id(), receipt)),
            // A server may have lifted it meanwhile.
            Err(error) if error.rule() == Some("already-lifted") => {}
            Err(error) if is_partial && error.rule().is_some() => {
                failed.push(format!("{}: {error}", quarantine.id()))
            }
            Err(error) => return Err(error),
        }
    }
    Ok((recorded, failed))
}

/// Writes the act to files, if that was asked for.
fn write_out(act: &Act, examination: &Examination, signing: &Signing) -> Result<Option<Exit>> {
    let Some(exit) = signing.write_out(act)? else { return Ok(None) };
    examination.failed.iter().for_each(|failure| output::remark("error", failure));
    Ok(Some(if examination.failed.is_empty() { exit } else { Exit::Refused }))
}

fn approve(examination: Examination, outcome: Outcome, note: &str, signing: &Signing) -> Result<Exit> {
    let act = signing.signer.approve_all(&examination.standing, &outcome, note)?;
    if let Some(exit) = write_out(&act, &examination, signing)? {
        return Ok(exit);
    }
    let (recorded, failed) = record(act, examination, signing)?;
    let ids: Vec<_> = recorded.iter().map(|(id, _)| id.to_string()).collect();
    let rows = ids
        .iter()
        .map(|id| ("approved", id.clone()))
        .chain(failed.iter().map(|failure| ("failed", failure.clone())));
    let words =
        || format!("Approved the release of {}.\n{}", counted(ids.len(), "quarantine"), output::fields(rows));
    signing.context.print(&json!({ "quarantines": ids, "failed": failed }), words)?;
    Ok(if failed.is_empty() { Exit::Done } else { Exit::Refused })
}

fn release(examination: Examination, outcome: Outcome, signing: &Signing) -> Result<Exit> {
    let act = signing.signer.release_all(&examination.standing, &outcome)?;
    if let Some(exit) = write_out(&act, &examination, signing)? {
        return Ok(exit);
    }
    let (recorded, mut lacking) = record(act, examination, signing)?;
    let mut released = Vec::new();
    for (id, receipt) in recorded {
        let missing = receipt.missing.unwrap_or_default();
        released.extend(missing.is_empty().then(|| id.to_string()));
        lacking.extend(missing.iter().map(|missing| format!("{id}: {missing}")));
    }
    let (verb, label) =
        if outcome == Outcome::Lift { ("Lifted", "lifted") } else { ("Narrowed", "narrowed") };
    let rows = output::fields(released.iter().map(|id| (label, id.clone())));
    let words =
        || format!("{verb} {}.\n{rows}{}", counted(released.len(), "quarantine"), missing_rows(&lacking));
    signing
        .context
        .print(&json!({ label: !released.is_empty(), "quarantines": released, "missing": lacking }), words)?;
    Ok(if lacking.is_empty() { Exit::Done } else { Exit::Refused })
}

pub(super) fn due(signing: &Signing) -> Result<Exit> {
    let due = signing
        .source()
        .quarantines(&QuarantineFilter { state: Some(State::Due), ..QuarantineFilter::default() })?;
    if due.quarantines.is_empty() {
        output::remark(
            "note",
            "--due only lifts; ask for an exception or a narrowing with `lazaret release ID` and its options",
        );
    }
    let targets = due.quarantines.iter().rev().map(|due| Target::parse(&due.quarantine.clone().into()));
    release(examine(&targets.collect::<Result<Vec<_>>>()?, signing)?, Outcome::Lift, signing)
}
