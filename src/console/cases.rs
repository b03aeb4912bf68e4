//! The table of cases, in the console and in the report.

use askama::Template;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::inspect::{CaseView, Cases};

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "cases.html")]
pub(super) struct CaseTable {
    pub cases: Vec<CaseView>,
    left_out: usize,
    has_links: bool,
}

impl CaseTable {
    pub fn of_newest(cases: &Cases, count_max: usize, has_links: bool) -> Self {
        Self {
            cases: cases.all().take(count_max).cloned().collect(),
            left_out: cases.all().len().saturating_sub(count_max),
            has_links,
        }
    }
}

/// The address of a case's page.
pub(super) fn link(case: &str) -> String {
    const ESCAPED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    match case {
        // A browser would take these for steps in the path.
        "." | ".." => format!("/cases?case={case}"),
        _ => format!("/cases/{}", utf8_percent_encode(case, ESCAPED)),
    }
}
