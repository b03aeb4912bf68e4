//! A listing's rows, totalled by case.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;

use super::{
    Context, Exit,
    output::{self, ListFormat},
};
use crate::{Result, inspect::Row};

#[derive(Serialize)]
struct Total {
    /// `None` for those in no case.
    case: Option<String>,
    count: u64,
}

impl Row for Total {
    const COLUMNS: &[&str] = &["case", "count"];

    fn cells(&self) -> Vec<String> {
        vec![self.case.clone().unwrap_or_default(), self.count.to_string()]
    }
}

/// Each row has its cases and what it counts for. A refusal by quarantines of two cases counts in both.
pub(super) fn print<'a>(
    rows: impl Iterator<Item = (&'a [String], u64)>,
    noun: &str,
    format: &ListFormat,
    context: &Context,
) -> Result<Exit> {
    let mut counts = BTreeMap::<_, u64>::new();
    for (cases, count) in rows {
        for case in cases.iter().map(|case| Some(case.as_str())).chain(cases.is_empty().then_some(None)) {
            *counts.entry(case).or_default() += count;
        }
    }
    let totals =
        Vec::from_iter(counts.into_iter().map(|(case, count)| Total { case: case.map(String::from), count }));
    format.print(context, &json!({ "cases": totals }), &totals, || {
        let rows = totals
            .iter()
            .map(|total| vec![total.case.clone().unwrap_or("(no case)".into()), total.count.to_string()]);
        if totals.is_empty() { format!("No {noun} match.") } else { output::table(&["case", noun], 2, rows) }
    })
}
