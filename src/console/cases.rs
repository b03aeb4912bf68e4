//! The table of cases, in the console and in the report.

use askama::Template;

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
