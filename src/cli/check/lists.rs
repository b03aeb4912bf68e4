//! `check --from`: every entry of lock files and lists.

use lazaret_format::Subject;
use serde::Serialize;

use super::{Arguments, Explainer, exit_of};
use crate::{
    Permit, Refusal, Result,
    base::text::{counted, joined},
    cli::{
        Context, Exit,
        import::{label_of, read_list, section},
        output,
    },
    lists::{self, Notice, NoticeKind, Place},
    protocol::bodies::Decision,
};

/// Something with the file that it comes from.
#[derive(Serialize)]
struct Filed<'a, T> {
    file: &'a str,
    #[serde(flatten)]
    item: T,
}

#[derive(Serialize)]
struct Checked {
    #[serde(flatten)]
    place: Place,
    #[serde(flatten)]
    decision: Decision,
}

#[derive(Default, Serialize)]
struct Answer<'a> {
    checked: usize,
    refused: usize,
    decisions: Vec<Filed<'a, Checked>>,
    unchecked: Vec<Filed<'a, &'a Notice>>,
    /// The project's own packages, which were not asked about.
    own: Vec<Filed<'a, &'a Notice>>,
}

pub(super) fn check(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let read = arguments.from.iter().map(|path| Ok((label_of(path), read_list(path, &arguments.reading)?)));
    let mut files = read.collect::<Result<Vec<_>>>()?;
    for (file, list) in &mut files {
        lists::check::note_gaps(list).map_err(|error| error.within(file))?;
    }
    let source = context.source()?;
    // Even with nothing to check, a ledger that cannot be reached is no success.
    source.read(&[], None, |_| Ok(()))?;
    let unpinned = files.iter().flat_map(|(_, list)| list.gaps()).filter_map(|gap| gap.unpinned.as_ref());
    let held = lists::check::held_versions(&source, unpinned);
    for gap in files.iter_mut().flat_map(|(_, list)| &mut list.notices) {
        gap.message.extend(gap.unpinned.as_ref().and_then(|package| held.get(package)).map(String::as_str));
    }
    let marks = arguments.obedience.marks()?;
    let mut answer = Answer::default();
    let mut exit = Exit::Done;
    let mut refusals = Vec::new();
    for (file, list) in &files {
        let take = |place: &Place, subject: &Subject, decided: &Result<Permit, Refusal>| {
            exit = exit.max(exit_of(decided));
            answer.checked += 1;
            answer.refused += usize::from(decided.is_err());
            // The table shows only refusals, so a long list need not be kept for it.
            if context.json || decided.is_err() {
                let decision = Decision { subject: subject.to_string(), ..Decision::of(decided) };
                refusals.extend(decided.clone().err().map(|refusal| (answer.decisions.len(), refusal)));
                answer.decisions.push(Filed { file, item: Checked { place: place.clone(), decision } });
            }
        };
        lists::check::decide(
            list,
            &source,
            marks.as_ref(),
            arguments.asker.requests(&arguments.action),
            take,
        )?;
        answer.unchecked.extend(list.gaps().map(|item| Filed { file, item }));
        let own = list.notices_of(NoticeKind::Own).filter(|notice| notice.subjects.is_empty());
        answer.own.extend(own.map(|item| Filed { file, item }));
    }
    let mut explainer = Explainer::new(&source);
    explainer.prepare(refusals.iter().map(|(_, refusal)| refusal));
    for (position, refusal) in refusals {
        answer.decisions[position].item.decision.details = explainer.details(&refusal);
    }
    context.print(&answer, || describe(&answer))?;
    Ok(if arguments.strict && !answer.unchecked.is_empty() { exit.max(Exit::Refused) } else { exit })
}

fn describe(answer: &Answer) -> String {
    let row = |Filed { file, item: Checked { place, decision } }: &Filed<Checked>| {
        let why = match decision.details.as_slice() {
            [] => decision.message.clone().unwrap_or_default(),
            details => details.iter().map(|view| view.reason.as_str()).collect::<Vec<_>>().join("; "),
        };
        let found = format!("{file}: {place}");
        vec![output::short_name(&decision.subject), joined(&decision.quarantines), found, why]
    };
    let unchecked = answer.unchecked.iter().map(|Filed { file, item }| format!("{file}: {item}"));
    let mut words = section("Not fully checked", unchecked);
    if answer.refused > 0 {
        words += &output::table(
            &["refused", "quarantine", "found in", "why"],
            2,
            answer.decisions.iter().map(row),
        );
        words += "\n";
    }
    if !answer.own.is_empty() {
        words += &format!("Left out as the project's own: {}\n", counted(answer.own.len(), "package"));
    }
    words + &format!("{} checked, {} refused", counted(answer.checked, "entry"), answer.refused)
}
