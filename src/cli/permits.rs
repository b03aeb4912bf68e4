//! Listing what was allowed.

use std::collections::BTreeSet;

use serde_json::json;

use super::{
    Context, Exit,
    browse::{listing, short_names},
    output::{self, ListFormat, short_time},
};
use crate::{
    ErrorKind, Result,
    base::text::{counted, joined},
    client::source::Source,
    inspect::{self, PermitPage, PermitView, RefusalFilter},
    ledger::permits::ROUTE,
    protocol::bodies::BATCH_ITEMS_MAX,
};

/// In about microseconds. An issuance is not kept waiting for a long search.
const GLANCE_EFFORT: u64 = 1_000_000;
const ACTORS_NAMED_MAX: usize = 10;

/// Permits are content, which no proof covers, so by URL they are the server's word.
fn page(source: &Source, filter: &RefusalFilter, effort: u64) -> Result<PermitPage> {
    if let Some(server) = source.server() {
        let limit = Some(filter.limit.unwrap_or(BATCH_ITEMS_MAX).min(BATCH_ITEMS_MAX));
        return server.get(ROUTE, &RefusalFilter { limit, ..filter.clone() });
    }
    source.open_ledger().inspect(|ledger| ledger.try_send_permits());
    let mut page = PermitPage::default();
    source.visit_log(&mut |log| inspect::permits(log, filter, effort).map(|found| page = found))?;
    Ok(page)
}

pub(super) fn list(filter: RefusalFilter, format: &ListFormat, context: &Context) -> Result<Exit> {
    let (source, mut all) = (context.source()?, PermitPage::default());
    loop {
        let limit = filter.limit.map(|limit| limit - all.permits.len());
        let page =
            page(&source, &RefusalFilter { cursor: all.next.take(), limit, ..filter.clone() }, u64::MAX)?;
        all.permits.extend(page.permits);
        (all.next, all.batches_absent) = (page.next, all.batches_absent.saturating_add(page.batches_absent));
        if all.next.is_none() || filter.limit.is_some_and(|limit| all.permits.len() >= limit) {
            break;
        }
    }
    if all.batches_absent > 0 {
        let count = counted(all.batches_absent, "note");
        let remedy = "ask the node that writes the ledger, or an export made --with-content";
        output::remark(
            "warning",
            &format!("the permits of {count} are not here, and are left out; {remedy}"),
        );
    }
    format.print(context, &json!({ "permits": all.permits, "batches_absent": all.batches_absent }), &all.permits, || {
        let row = |view: &PermitView| {
            let (time, names) = (short_time(&view.time), short_names(&view.subjects));
            // A proxy may ask about a new release twice, and only the class tells the two apart.
            let action = match view.classes.is_empty() {
                true => view.action.clone(),
                false => format!("{} (as {})", view.action, joined(&view.classes)),
            };
            vec![view.index.to_string(), time, names, action, view.who().into(), view.place()]
        };
        let header = ["index", "time", "subject", "action", "actor", "where"];
        let none = "No recorded permit matches. They are recorded only while the server's configuration has permits = true under [record].";
        listing(&header, 2, all.permits.iter().map(row).collect(), all.next.is_some(), none)
    })
}

/// Who had the subjects of a new quarantine, as far as a short search shows. `None` if it shows nothing.
pub(super) fn before(source: &Source, quarantine: &str) -> Option<(serde_json::Value, String)> {
    if source.open_ledger().is_some_and(|ledger| !ledger.has_recorded_permits()) {
        return None;
    }
    let filter = RefusalFilter {
        quarantine: Some(quarantine.into()),
        limit: Some(BATCH_ITEMS_MAX),
        ..RefusalFilter::default()
    };
    let page = match page(source, &filter, GLANCE_EFFORT) {
        Ok(page) => page,
        // A server of an earlier release has recorded none.
        Err(error) if error.kind() == ErrorKind::NotFound => return None,
        Err(error) => {
            output::remark("warning", &format!("it is not known who had it before: {error}"));
            return None;
        }
    };
    let is_whole = page.next.is_none() && page.batches_absent == 0;
    let command = format!("`lazaret permits --quarantine {quarantine}`");
    let actors = BTreeSet::from_iter(page.permits.iter().filter_map(|permit| permit.actor.as_ref()));
    let words = match (page.permits.first(), is_whole) {
        (None, true) => return None,
        (None, false) => format!("not among the permits that were searched; {command} searches further"),
        (Some(last), _) => {
            let by = match actors.len() {
                0 => String::new(),
                1..=ACTORS_NAMED_MAX => format!(" for {}", joined(&actors)),
                count => format!(" for {count} actors"),
            };
            let (least, count) =
                (if is_whole { "" } else { "at least " }, counted(page.permits.len(), "permit"));
            format!("{least}{count}{by}, the last on {}; see {command}", short_time(&last.time))
        }
    };
    Some((json!({ "count": page.permits.len(), "complete": is_whole, "actors": actors }), words))
}
