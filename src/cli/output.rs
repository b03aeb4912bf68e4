//! Printing: results on stdout, everything else on stderr.

use std::{io::IsTerminal, time::Duration};

use comfy_table::{ContentArrangement, Table};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

pub(super) use super::brief::{quarantine_fields, short_name, short_time};
use super::{Context, Exit, printer};
use crate::{
    Error, Result,
    base::text::{self, visible},
    env::owner,
    inspect::{self, Row},
};

/// Between the columns of a table.
const GAP: u16 = 2;
const WRAPPED_WIDTH_MIN: u16 = 18;

/// Prints `text` as whole lines, without waiting for the reader. It fails only if earlier output was lost.
pub(super) fn print(text: &str) -> Result<()> {
    if printer::has_failed() {
        return Err(Error::unavailable("the command stopped, since its output is being lost"));
    }
    let ending = if text.is_empty() || text.ends_with('\n') { "" } else { "\n" };
    printer::to_stdout(format!("{text}{ending}"));
    Ok(())
}

/// A line on stderr, such as `warning: …`.
pub(super) fn remark(label: &str, message: &str) {
    printer::to_stderr(format!("{label}: {}\n", text::visible_lines(message).replace('\n', "\n  ")));
}

pub(super) fn json(value: &impl Serialize) -> String {
    let json = serde_json::to_string_pretty(value).expect("every result is JSON");
    let escaped = |path: &str| {
        let quoted = serde_json::Value::from(path).to_string();
        quoted[1..quoted.len() - 1].into()
    };
    text::visible_json(&owner::with_typed_path(json, escaped))
}

/// Labelled values under a heading. Empty values are left out, and a repeated label is shown once.
pub(super) fn fields<'a>(rows: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let rows: Vec<_> = rows.into_iter().filter(|(_, value)| !value.is_empty()).collect();
    let width = rows.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    let line = |(position, (label, value)): (usize, &(&str, String))| {
        let is_repeat = position > 0 && rows[position - 1].0 == *label;
        format!("  {:width$}  {}\n", if is_repeat { "" } else { label }, visible(value))
    };
    rows.iter().enumerate().map(line).collect()
}

/// Columns without borders. On a terminal they wrap to its width, if they can; the first `whole` never do.
pub(super) fn table(header: &[&str], whole: usize, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(comfy_table::presets::NOTHING).set_header(header.iter().map(|name| name.to_uppercase()));
    table.add_rows(
        rows.into_iter().map(|row| row.iter().map(|cell| visible(cell).into_owned()).collect::<Vec<_>>()),
    );
    // Squeezed further, words would be cut to pieces; the terminal's own wrapping then does less harm.
    let least = |(position, width): (usize, u16)| {
        usize::from(if position < whole { width } else { width.min(WRAPPED_WIDTH_MIN) }) + usize::from(GAP)
    };
    let needed: usize = table.column_max_content_widths().into_iter().enumerate().map(least).sum();
    let width = console::Term::stdout().size().1;
    if std::io::stdout().is_terminal() && needed <= width.into() {
        table.set_content_arrangement(ContentArrangement::Dynamic).set_width(width);
    }
    for (position, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, GAP));
        if position < whole {
            column.set_constraint(comfy_table::ColumnConstraint::ContentWidth);
        }
    }
    table.trim_fmt()
}

/// A bar on stderr, if that is a terminal and the work takes a while. `bytes` chooses its unit.
pub(super) fn progress(what: &'static str, total: u64, bytes: bool) -> ProgressBar {
    let counts = if bytes { "{bytes}/{total_bytes}" } else { "{human_pos}/{human_len}" };
    let style = ProgressStyle::with_template(&format!("{{msg}} {{bar:32}} {counts} {{eta}}"))
        .expect("the template is valid");
    let bar = ProgressBar::new(total)
        .with_style(style)
        .with_message(what)
        .with_finish(indicatif::ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(250));
    }
    bar
}

/// Other ways to print a list.
#[derive(clap::Args)]
pub(super) struct ListFormat {
    /// Print one JSON object a line
    #[arg(long, conflicts_with = "csv")]
    ndjson: bool,
    /// Print CSV that is safe to open in a spreadsheet
    #[arg(long)]
    csv: bool,
}

impl ListFormat {
    pub fn is_table(&self, context: &Context) -> bool {
        !(context.json || self.ndjson || self.csv)
    }

    /// Prints `rows` in the chosen way; `whole` is what `--json` prints.
    pub fn print<T: Row + Serialize>(
        &self,
        context: &Context,
        whole: &impl Serialize,
        rows: &[T],
        text: impl FnOnce() -> String,
    ) -> Result<Exit> {
        let line =
            |row: &T| text::visible_json(&serde_json::to_string(row).expect("every row is JSON")) + "\n";
        match (context.json, self.ndjson, self.csv) {
            (_, false, false) => return context.print(whole, text),
            (true, ..) => Err(Error::input("choose one of --json, --ndjson and --csv")),
            (_, true, _) => print(&rows.iter().map(line).collect::<String>()),
            _ => print(&inspect::csv(rows)),
        }
        .map(|()| Exit::Done)
    }
}
