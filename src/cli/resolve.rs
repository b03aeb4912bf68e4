//! A subject's current replacement, and whether either is held.

use lazaret_format::{
    Head, Proven, Subject,
    export::{head_from_json, head_json},
};
use serde_json::json;

use super::{Context, Exit, output, transfer, versions};
use crate::{
    ErrorKind, Result,
    authorizer::remote,
    clock,
    inspect::Resolution,
    log::Log,
    source::{Source, local_authorizer},
    text::joined,
    wire::{Resolved, to_base64},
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
                format!("{} ({marker})", hop.subject),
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
    match unproven(source, subject)? {
        None => proven(source, subject),
        Some(answer) if prints_bundle => Ok(proven(source, subject).unwrap_or_else(|error| {
            output::remark("warning", &format!("this answer has no bundle: {error}"));
            answer
        })),
        Some(answer) => Ok(answer),
    }
}

/// `None` unless the source is a folder, or a folder's server that is newer than the first release.
fn unproven(source: &Source, subject: &Subject) -> Result<Option<Answer>> {
    let (resolution, head) = match (source, source.socket()) {
        (Source::Local(ledger), _) => {
            source.head()?;
            let binding = pollster::block_on(local_authorizer(ledger).fresh_views())?;
            ledger.read(|view| {
                let view = view.acceptable()?;
                let now = clock::now();
                Ok((Resolution::of(view, subject, now)?.also_held_in(&binding, now)?, view.head().clone()))
            })?
        }
        (_, Some(client)) => match client.get("/local/resolve", &[("subject", subject.to_string())]) {
            Ok(Resolved { resolution, head }) => (resolution, head_from_json(&head)?),
            Err(absent) if absent.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(error),
        },
        _ => return Ok(None),
    };
    Ok(Some(Answer { resolution, head, bundle: None }))
}

fn proven(source: &Source, subject: &Subject) -> Result<Answer> {
    let (file, proven) = transfer::bundle(source, vec![subject.clone()])?;
    let resolution = as_a_decision_sees_it(source, &proven, subject)?;
    Ok(Answer { resolution, head: proven.head().clone(), bundle: Some(file) })
}

/// What the bundle proves, and what else a decision would refuse it for. Without a fresh head it is an error.
fn as_a_decision_sees_it(source: &Source, proven: &Proven, subject: &Subject) -> Result<Resolution> {
    let now = clock::now();
    let resolution = Resolution::of(proven.history(), subject, now)?;
    match source {
        Source::Local(ledger) => {
            resolution.also_held_in(&pollster::block_on(local_authorizer(ledger).fresh_views())?, now)
        }
        Source::Remote(client) => {
            if client.trust().is_some() {
                remote::require_fresh(proven)?;
            }
            // For consulted ledgers there is only the server's word, which can only add a quarantine.
            let told: Resolution = client.get("/api/v1/resolve", &[("subject", subject.to_string())])?;
            resolution.also_held_by(|name| {
                let hops = told.hops.iter().filter(|hop| hop.subject == name.to_string());
                Ok(hops.flat_map(|hop| hop.quarantines.clone()).collect())
            })
        }
        _ => Ok(resolution),
    }
}
