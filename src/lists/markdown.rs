//! Tables in Markdown, as advisories and incident reports have them.

use std::sync::LazyLock;

use regex::Regex;

use super::{
    List, Place, ReadOptions,
    names::pattern,
    table::{self, Cell, Found, Line},
};
use crate::{Error, Result};

/// A table is kept whole while it is read.
const CELLS_MAX: usize = 2_000_000;
const LEAD_IN: usize = 7;

/// Whether it is the line of dashes below a header.
fn is_rule(line: &str) -> bool {
    line.contains('|') && line.contains('-') && line.bytes().all(|byte| b"|-: \t".contains(&byte))
}

/// Those with something on them, each with its number and whether a rule follows it.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str, bool)> {
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty()).peekable();
    std::iter::from_fn(move || {
        let (number, line) = lines.next()?;
        Some((number, line, line.contains('|') && lines.next_if(|(_, below)| is_rule(below)).is_some()))
    })
}

pub(super) fn has_table(text: &str) -> bool {
    text.contains('|') && lines(text).any(|(.., is_header)| is_header)
}

pub(super) fn read(text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    static NAME: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?-u)\b[0-9A-Fa-f]{64}\b|pkg:\w+/|\w(@|==)v?\d+\.\d+"));
    // The headings above, each with its level. A line that leads into a table is the deepest.
    let (mut headings, mut has_list) = (Vec::<(usize, &str)>::new(), false);
    let mut lines = lines(text).peekable();
    while let Some((number, line, is_header)) = lines.next() {
        // An article's own title says little of each of its sections.
        let is_own = |(level, _): &&(usize, &str)| {
            *level > 1 || !headings.iter().any(|(level, _)| (2..LEAD_IN).contains(level))
        };
        let titles =
            Vec::from_iter(headings.iter().filter(|_| is_header).filter(is_own).map(|(_, title)| *title));
        if is_header && (options.sheet.is_none() || titles.iter().any(|title| options.is_sheet_wanted(title)))
        {
            let body =
                std::iter::from_fn(|| lines.next_if(|(_, line, is_header)| line.contains('|') && !is_header));
            let rows = rows([(number, line, true)].into_iter().chain(body), list)?;
            has_list |= matches!(table::read_titled(&titles, rows, options, list)?, Found::List);
        } else if NAME.is_match(line) && options.sheet.is_none() {
            list.pass_over(
                Place::line(number),
                "it names something outside the tables, and only those are read",
            )?;
        } else if line.starts_with('#')
            || line.starts_with("**") && line.ends_with("**")
            || line.ends_with(':')
        {
            let marks = line.len() - line.trim_start_matches('#').len();
            let level = if marks > 0 { marks.min(6) } else { LEAD_IN + usize::from(!line.starts_with("**")) };
            let title = line.trim_matches(['#', '*', ':', ' ']);
            headings.retain(|(above, _)| *above < level);
            headings.push((level, &title[..title.floor_char_boundary(200)]));
        }
    }
    if has_list { Ok(()) } else { Err(table::no_header()) }
}

fn rows<'a>(
    lines: impl Iterator<Item = (usize, &'a str, bool)>,
    list: &mut List,
) -> Result<Vec<Line<'static>>> {
    let (mut rows, mut cells) = (Vec::new(), 0);
    for (number, line, _) in lines {
        cells += line.matches('|').count();
        if cells > CELLS_MAX {
            return Err(Error::input(format!(
                "a table in Markdown may have {CELLS_MAX} cells; save it as CSV"
            )));
        } else if line.contains("~~") {
            list.pass_over(Place::line(number), "a part of the row is struck out, so it is not read")?;
        } else {
            rows.extend(Some(row(number, line)).filter(|row| row.width() > 0));
        }
    }
    Ok(rows)
}

fn row(number: usize, line: &str) -> Line<'static> {
    static LINK: LazyLock<Regex> = LazyLock::new(|| pattern(r"\[([^\[\]]*)\]\([^()]*\)"));
    static BREAK: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)<br\s*/?>"));
    let line = BREAK.replace_all(&LINK.replace_all(line, "$1"), "\n").replace("\\|", "\0");
    let cells = line.strip_prefix('|').unwrap_or(&line).split('|').map(|cell| {
        let plain =
            [("\0", "|"), ("**", ""), ("`", ""), ("\\_", "_"), ("\\*", "*"), ("&lt;", "<"), ("&gt;", ">")];
        Cell::Text(plain.iter().fold(cell.to_owned(), |text, (mark, meant)| text.replace(mark, meant)).into())
    });
    Line { number, cells: cells.collect() }
}
