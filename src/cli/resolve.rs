//! A subject's current replacement, and whether either is held.

use lazaret_format::{Proven, Subject, export::head_json};
use serde_json::json;

use super::{Context, Exit, output, transfer, versions};
use crate::{
    Result,
    authorizer::remote,
    clock,
    inspect::Resolution,
    source::{Source, local_authorizer},
    text::joined,
    wire::to_base64,
};

pub(super) fn run(subject: &Subject, context: &Context) -> Result<Exit> {
    let source = context.source()?;
    let (file, proven) = transfer::bundle(&source, vec![subject.clone()])?;
    let mut resolution = as_a_decision_sees_it(&source, &proven, subject)?;
    if let Some(gap) = versions::gap(&source, subject)? {
        resolution.hops[0].unchecked = Some(gap.why);
    }
    let mut value = json!(resolution);
    value["head"] = head_json(proven.head());
    value["bundle"] = to_base64(file).into();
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
            ("proven at", format!("{} entries, {}", proven.head().size(), proven.head().time)),
        ]))
    })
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
