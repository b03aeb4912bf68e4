//! A subject's current replacement, and whether either is held.

use lazaret_format::{Head, Subject, export::head_json};
use serde_json::json;

use super::{Context, Exit, output, versions};
use crate::{
    Result,
    base::text::{joined, to_base64},
    client::source::Source,
    env::clock,
    inspect::Resolution,
};

pub(super) fn run(subject: &Subject, context: &Context) -> Result<Exit> {
    let source = context.source()?;
    let Answer { mut resolution, head, bundle } = answer(&source, subject, context.json)?;
    if let Some(gap) = versions::gap(&source, subject)? {
        resolution.hops[0].unchecked = Some(gap.why);
    }
    let mut value = json!(resolution);
    value["head"] = head_json(&head);
    value["bundle"] = bundle.as_ref().map(to_base64).into();
    context.print(&value, || {
        let rows = resolution.hops.iter().map(|hop| {
            let marker = match &hop.unchecked {
                _ if !hop.quarantines.is_empty() => format!("QUARANTINED by {}", joined(&hop.quarantines)),
                Some(unchecked) => unchecked.clone(),
                None => "not quarantined".into(),
            };
            (
                if hop.index.is_none() { "subject" } else { "replaced by" },
                format!(
                    "{} ({marker}){}",
                    hop.subject,
                    hop.verified.map_or("", |is_verified| if is_verified {
                        ", verified"
                    } else {
                        ", not verified"
                    })
                ),
            )
        });
        output::fields(rows.chain([
            ("current", resolution.current.clone()),
            (
                if bundle.is_some() { "proven at" } else { "as of" },
                format!("{} entries, {}", head.size(), head.time),
            ),
        ]))
    })
}

struct Answer {
    resolution: Resolution,
    head: Head,
    bundle: Option<Vec<u8>>,
}

/// A folder needs no proof. It adds one where that is printed, unless the bundle would be too large.
fn answer(source: &Source, subject: &Subject, prints_bundle: bool) -> Result<Answer> {
    let unproven = source.resolve_unproven(subject)?;
    match unproven.map(|(resolution, head)| Answer { resolution, head, bundle: None }) {
        None => proven(source, subject),
        Some(answer) if prints_bundle => Ok(proven(source, subject).unwrap_or_else(|error| {
            output::remark("warning", &format!("this answer has no bundle: {error}"));
            answer
        })),
        Some(answer) => Ok(answer),
    }
}

fn proven(source: &Source, subject: &Subject) -> Result<Answer> {
    let (file, proven) = source.bundle(std::slice::from_ref(subject))?;
    let resolution =
        source.as_decided(&proven, subject, Resolution::of(proven.history(), subject, clock::now())?)?;
    Ok(Answer { resolution, head: proven.head().clone(), bundle: Some(file) })
}
