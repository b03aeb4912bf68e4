//! Whether a verified chain holds a subject, now or at a time in the past.

use std::ops::RangeInclusive;

use lazaret_format::{History, Subject, Timestamp, listed_versions};
use serde_json::{Value, json};

use super::findings::Findings;
use crate::{
    Error, ErrorKind, Result,
    base::text::joined,
    cli::brief,
    inspect::{Clocks, held_during, with_versions},
    ledger::log::Log,
    names::{Reach, doubt::Doubt},
};

/// What is known of a chain: all of it, or the lineages in a bundle.
#[derive(Clone, Copy)]
pub(super) enum Known<'a> {
    Whole(&'a dyn Log),
    Lineages(&'a dyn History),
}

impl<'a> Known<'a> {
    pub fn history(self) -> &'a dyn History {
        match self {
            Self::Whole(log) => log,
            Self::Lineages(history) => history,
        }
    }
}

pub(super) fn about(
    known: Known,
    subject: &Subject,
    span: Option<&RangeInclusive<Timestamp>>,
    clocks: Clocks,
) -> Result<Findings> {
    let history = known.history();
    let asked = std::slice::from_ref(subject);
    let own = held_during(history, asked, span, clocks).map_err(|error| match (known, error.kind()) {
        (Known::Lineages(_), ErrorKind::Unavailable) => Error::rejected(format!(
            "this bundle is not for {subject}, and proves nothing about it; get one made with --subject for it"
        )),
        _ => error,
    })?;
    let is_itself_held = !own.is_empty();
    let upgraded_at = history.governance().upgraded_at();
    let (held, open) = match (known, Doubt::about(subject)) {
        (Known::Whole(log), Some(Doubt::NoVersion)) => {
            (held_during(history, &with_versions(log, asked)?, span, clocks)?, None)
        }
        (Known::Lineages(_), Some(Doubt::NoVersion)) if upgraded_at.is_some() => {
            let mut named = asked.to_vec();
            for spelling in Reach::of(history, subject)?.names {
                named.extend(listed_versions(history, &spelling)?);
            }
            // A ledger that was founded in format 2 has no entry before its listings.
            (
                held_during(history, &named, span, clocks)?,
                (upgraded_at != Some(1)).then_some(Doubt::NoVersion),
            )
        }
        (_, doubt) => (own, doubt),
    };

    let mut limits = Vec::new();
    limits.extend(open.map(|doubt| match doubt {
        Doubt::NoVersion if upgraded_at.is_some() => {
            format!("whether versions of {subject} that were named before the upgrade are held; a whole export shows that")
        }
        Doubt::NoVersion => {
            format!("whether single versions of {subject} are held; a whole export shows that")
        }
        _ => format!("what {subject} stands for: {}", doubt.words()),
    }));
    let unproven = Reach::of(history, subject)?.unproven;
    limits.extend((!unproven.is_empty()).then(|| {
        format!("quarantines on its other spellings ({}); export the bundle again", joined(&unproven))
    }));
    let is_after_head = span.is_some_and(|span| *span.start() > clocks.head);
    let answer = match (held.is_empty(), limits.is_empty() && !is_after_head) {
        (false, _) => Some(true),
        (true, true) => Some(false),
        (true, false) => None,
    };

    if answer == Some(false)
        && matches!((known, subject), (Known::Whole(_), Subject::File { .. } | Subject::Digest { .. }))
    {
        limits.push(
            "quarantines on the name of the package that this file belongs to; only digests were compared"
                .into(),
        );
    }

    let verdict = match answer {
        Some(true) if is_itself_held => format!("YES, {}", when(span, "at some time")),
        Some(true) => format!("YES, some of its versions, {}", when(span, "at some time")),
        Some(false) => format!("no, {}", when(span, "not at any time")),
        None if is_after_head => {
            "UNKNOWN: not as of the head, but that is from before the time asked about".into()
        }
        None => format!(
            "UNKNOWN: nothing names it exactly so, {}; see what this cannot show",
            when(span, "at any time")
        ),
    };
    let mut rows = vec![("subject", subject.to_string()), ("quarantined", verdict)];
    for view in &held {
        let is_named = view.subjects.contains(&subject.to_string());
        let on = view.subjects.iter().take(3).map(|name| brief::short_name(name));
        let on = if is_named { String::new() } else { format!(" on {}", joined(on)) };
        rows.push(("quarantine", format!("{}{on}", view.quarantine)));
        rows.extend(brief::quarantine_fields(view));
    }
    let mut value = json!({ "subject": subject, "quarantined": answer, "quarantines": held });
    // It is not worked out here, and an empty list would say that the procedure is met.
    let listed = value["quarantines"].as_array_mut().into_iter().flatten();
    listed.for_each(|quarantine| quarantine["missing"] = Value::Null);
    Ok(Findings { value, rows, limits })
}

fn when(span: Option<&RangeInclusive<Timestamp>>, within: &str) -> String {
    match span {
        None => "as of the head".into(),
        Some(span) if span.start() == span.end() => format!("at {}", span.start()),
        Some(span) => format!("{within} from {} to {}", span.start(), span.end()),
    }
}
