//! Approving and releasing many quarantines at once. In format 2 that takes one signature.

use std::{collections::HashSet, ffi::OsString, path::Path};

use lazaret_format::{Outcome, QuarantineId};
use serde_json::json;

use super::{Exit, output, release::missing_rows, signing::Signing, subjects::Target};
use crate::{
    Error, Receipt, Result,
    base::text::counted,
    client::signing::{Act, Examined},
    env::files,
    inspect::{QuarantineFilter, State},
};

const QUARANTINES_MAX: usize = 100_000;
const FILE_BYTES_MAX: usize = 16 << 20;

type Receipts = Vec<(QuarantineId, Receipt)>;

/// The quarantines that were typed, then those in the file.
pub(super) fn targets(typed: &[OsString], file: Option<&Path>) -> Result<Vec<Target>> {
    let mut targets = typed.iter().map(Target::parse).collect::<Result<Vec<_>>>()?;
    let Some(path) = file else { return Ok(targets) };
    let text = files::read_text(path, FILE_BYTES_MAX)?;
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
fn examine(targets: &[Target], signing: &Signing) -> Result<Vec<Examined>> {
    let read = |target: &Target| {
        target.read(signing.source(), true, |history, found| Ok(Examined::of(history, found)))
    };
    let mut all = targets.iter().map(read).collect::<Result<Vec<_>>>()?;
    let lifted = all.extract_if(.., |quarantine| !quarantine.is_standing()).count();
    if lifted > 0 {
        output::remark("note", &format!("left out {}, lifted already", counted(lifted, "quarantine")));
    }
    let mut seen = HashSet::new();
    all.retain(|quarantine| seen.insert(quarantine.id()));
    Ok(all)
}

/// Records each statement by itself. It gives the receipts, and the words for those that the rules turned down.
fn record(act: Act, all: &[Examined], signing: &Signing) -> Result<(Receipts, Vec<String>)> {
    let (mut recorded, mut failed) = (Vec::new(), Vec::new());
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

pub(super) fn approve(targets: &[Target], outcome: Outcome, note: &str, signing: &Signing) -> Result<Exit> {
    let all = examine(targets, signing)?;
    let act = signing.signer.approve_all(&all, &outcome, note)?;
    if let Some(exit) = signing.write_out(&act)? {
        return Ok(exit);
    }
    let (recorded, failed) = record(act, &all, signing)?;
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

pub(super) fn release(targets: &[Target], outcome: Outcome, signing: &Signing) -> Result<Exit> {
    let all = examine(targets, signing)?;
    let act = signing.signer.release_all(&all, &outcome)?;
    if let Some(exit) = signing.write_out(&act)? {
        return Ok(exit);
    }
    let (recorded, mut lacking) = record(act, &all, signing)?;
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
    let targets = due.quarantines.iter().rev().map(|due| Target::parse(&due.quarantine.clone().into()));
    release(&targets.collect::<Result<Vec<_>>>()?, Outcome::Lift, signing)
}
