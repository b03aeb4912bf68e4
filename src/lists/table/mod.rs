//! From the rows of a CSV file, a sheet or another table to artifacts.

mod doubts;
mod row;

use std::borrow::Cow;

use lazaret_format::Subject;

use super::{
    List, ReadOptions, ecosystems,
    header::{self, Columns, OPENING_ROWS, Role},
    indicators,
    list::{Place, Row},
    names::{self, trimmed, unwrapped},
    unlabelled,
};
use crate::{Error, Result};
use doubts::Doubts;
use row::Table;

#[derive(Clone)]
pub(super) enum Cell<'a> {
    Text(Cow<'a, str>),
    /// A workbook holds it as a number, a date or an error, so what was typed is lost.
    Converted(String),
}

impl Cell<'_> {
    fn raw(&self) -> &str {
        match self {
            Self::Text(text) => text,
            Self::Converted(text) => text,
        }
    }

    pub fn text(&self) -> &str {
        unwrapped(self.raw())
    }
}

/// One row of cells.
#[derive(Clone, Default)]
pub(super) struct Line<'a> {
    pub number: usize,
    pub cells: Vec<Cell<'a>>,
}

impl Line<'_> {
    pub fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", Cell::text)
    }

    /// Cells up to the last that has anything in it.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.text().is_empty()).map_or(0, |last| last + 1)
    }

    pub fn names_artifact(&self) -> bool {
        self.cells.iter().any(|cell| names::is_artifact(cell.text()))
    }
}

/// What a table turned out to hold.
pub(super) enum Found {
    List,
    /// Text with no header and no names.
    Prose,
    Nothing,
}

pub(super) fn no_header() -> Error {
    Error::input(format!(
        "no header says where the names are, in the first {OPENING_ROWS} rows; head a column hash, sha256, purl or subject, or three of them ecosystem, name and version; or pass --column with a header or a number",
    ))
}

pub(super) fn read<'a>(
    sheet: Option<&str>,
    mut lines: impl Iterator<Item = Result<Line<'a>>>,
    options: &ReadOptions,
    list: &mut List,
) -> Result<Found> {
    let place = |line: &Line| Place { part: sheet.map(Into::into), line: Some(line.number) };
    let mut opening = lines.by_ref().take(OPENING_ROWS).collect::<Result<Vec<_>>>()?;
    let Some(first) = opening.first().map(place) else { return Ok(Found::Nothing) };
    let has_names =
        opening.iter().flat_map(|line| &line.cells).any(|cell| Subject::looks_like_name(cell.text()));
    let (header, columns) = match header::find(&opening, options) {
        Some((position, _)) => {
            let mut titles: Vec<_> = opening.drain(..=position).collect();
            let header = titles.pop().unwrap_or_default();
            let columns = match Columns::of(&header, &opening, options) {
                Err(error) if sheet.is_some() && !has_names && error == no_header() => {
                    return Ok(Found::Prose);
                }
                columns => columns.map_err(|error| error.within(place(&header)))?,
            };
            let titles = titles.iter().flat_map(|title| &title.cells).map(Cell::text).chain(sheet);
            unlabelled::refuse_other_title(titles, &columns, options)
                .map_err(|error| error.within(place(&header)))?;
            if columns.is_open(Role::Name) && columns.has_bare_versions() {
                let why = "only the digests are read; for packages too, pass --ecosystem and head their column name";
                list.pass_over(place(&header), why)?;
            }
            list.remarks.push(format!("{}: reading {}", place(&header), columns.describe(&header)));
            (header, columns)
        }
        None if !has_names
            && (sheet.is_some() || options.columns.is_empty())
            && options.ecosystem.is_none() =>
        {
            return Ok(Found::Prose);
        }
        None if options.columns.is_empty() => {
            (Line::default(), sole_column(&opening).ok_or_else(|| no_header().within(first))?)
        }
        None => (
            Line::default(),
            Columns::of(&Line::default(), &opening, options).map_err(|error| error.within(first))?,
        ),
    };
    let width = match &header.cells[..] {
        _ if sheet.is_some() => usize::MAX,
        [] if !options.columns.is_empty() => usize::MAX,
        [] => columns.get(Role::Subject).map_or(0, |column| column + 1),
        cells => cells.len(),
    };
    let table =
        Table { header, columns, width, ecosystem: options.ecosystem.as_deref(), ranges: options.ranges };
    let mut doubts = Doubts::default();
    for line in opening.into_iter().map(Ok).chain(lines) {
        let line = line?;
        doubts::refuse_other_section(&table, &line).map_err(|error| error.within(place(&line)))?;
        if table.is_no_entry(&line) {
            continue;
        }
        let reason = table.cell(&line, Role::Reason).map_or("", |cell| trimmed(cell.raw()));
        let aside = doubts::refuse_label(&table, &line).and_then(|()| table.left_aside(&line));
        if let Ok(Some(what)) = aside {
            list.leave_aside(what)?;
            continue;
        }
        match aside.and_then(|_| table.artifacts(&line)) {
            Ok(artifacts) => {
                doubts.look_at(&table, &line, &artifacts, || place(&line));
                artifacts.into_iter().try_for_each(|names| {
                    list.push(Row { place: place(&line), names, reason: reason.into(), record: None })
                })?
            }
            Err(problem) => list.reject(place(&line), &problem)?,
        }
    }
    doubts.tell(&table, list).map(|()| Found::List)
}

/// Reads one of several tables in a document. Its titles, the nearest last, may give its ecosystem, or show that it is no list of harm.
pub(super) fn read_titled(
    titles: &[&str],
    lines: Vec<Line>,
    options: &ReadOptions,
    list: &mut List,
) -> Result<Found> {
    let title = titles.last().copied().unwrap_or("table");
    let place = Place { part: Some(title.into()), line: lines.first().map(|line| line.number) };
    if options.sheet.is_none() && titles.iter().any(|title| indicators::speaks_of_safety(title)) {
        list.pass_over(
            place,
            "by its title it may list what is safe, so it is not read; choose it with --sheet",
        )?;
        return Ok(Found::List);
    }
    let mut options = options.clone();
    if let Some([kind]) = titles
        .iter()
        .rev()
        .map(|title| ecosystems::named_in(title))
        .find(|kinds| !kinds.is_empty())
        .as_deref()
    {
        options.ecosystem = Some((*kind).into());
    }
    let found = read(Some(title), lines.into_iter().map(Ok), &options, list)?;
    if matches!(found, Found::Prose) {
        list.pass_over(
            place,
            "no header of this table is known, so it is not read; name its columns with --column",
        )?;
    }
    Ok(found)
}

/// With no header, a table can be read only if a single column is filled.
fn sole_column(opening: &[Line]) -> Option<Columns> {
    let rows = || opening.iter().filter(|line| !line.text(0).starts_with('#'));
    let last = rows().map(Line::width).max()?.checked_sub(1)?;
    rows().all(|line| (0..last).all(|column| line.text(column).is_empty())).then(|| Columns::only(last))
}
