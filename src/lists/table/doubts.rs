//! What a table may mean beyond what its rows are read as.

use std::{collections::BTreeMap, sync::LazyLock};

use lazaret_format::Subject;
use regex::Regex;

use super::{Line, Table};
use crate::{
    Error, Result,
    base::text::counted,
    lists::{
        List,
        header::Role,
        list::Place,
        names::{self, pattern, quoted},
        unlabelled,
    },
};

/// Gathered over all rows, so that each is said once.
#[derive(Default)]
pub(super) struct Doubts {
    /// By column: the first cell that may hold more versions, its place, and how many do.
    more_versions: BTreeMap<usize, (String, Place, usize)>,
    capitalised: Option<String>,
}

impl Doubts {
    pub fn look_at(&mut self, table: &Table, line: &Line, names: &[Vec<Subject>], place: impl Fn() -> Place) {
        let Some(Subject::Package(first)) = names.first().and_then(|names| names.first()) else { return };
        let is_capitalised = |name: &str| {
            name.starts_with(char::is_uppercase) && !name.chars().skip(1).any(char::is_uppercase)
        };
        if first.starts_with("pkg:npm/") && self.capitalised.is_none() {
            let name = table.cell(line, Role::Name).map(|cell| cell.text());
            self.capitalised = name.filter(|name| is_capitalised(name)).map(Into::into);
        }
        if table.cell(line, Role::Version).is_some() {
            for column in unlabelled::more_versions(&table.header, &table.columns, line) {
                let is_held = |name: &Subject| name.to_string().ends_with(&format!("@{}", line.text(column)));
                if !names.iter().flatten().any(is_held) {
                    self.more_versions
                        .entry(column)
                        .or_insert_with(|| (line.text(column).into(), place(), 0))
                        .2 += 1;
                }
            }
        }
    }

    pub fn tell(self, table: &Table, list: &mut List) -> Result<()> {
        list.remarks.extend(self.capitalised.map(|name| {
            format!(
                "in npm {} is not {}; if a spreadsheet put in the capital, take it out",
                quoted(&name),
                quoted(&name.to_lowercase())
            )
        }));
        for (column, (first, place, count)) in self.more_versions {
            let doubt = format!(
                "{} is not read as versions, and looks like them in {}, such as {}; move those that are meant into the column of versions",
                unlabelled::title(&table.header, column),
                counted(count, "row"),
                quoted(&first)
            );
            match table.columns.is_chosen(Role::Version) {
                true => list.remarks.push(format!("{place}: {doubt}")),
                false => list
                    .pass_over(place, format!("{doubt}, or name that column with --column version=COLUMN"))?,
            }
        }
        Ok(())
    }
}

/// The only cell of a row, if that is its name and nothing else says what registry it is of.
fn lone_name<'l>(table: &Table, line: &'l Line) -> Option<&'l str> {
    let is_alone = line.cells.iter().filter(|cell| !cell.text().is_empty()).count() == 1;
    let is_overruled =
        table.columns.is_chosen(Role::Ecosystem) && table.columns.get(Role::Ecosystem).is_none();
    table.cell(line, Role::Name).filter(|_| is_alone && !is_overruled).map(|cell| cell.text())
}

/// A heading such as `Python` changes what the rows below it mean, so skipping it would be no remedy.
pub(super) fn refuse_other_section(table: &Table, line: &Line) -> Result<()> {
    let Some((name, assumed)) = lone_name(table, line).zip(table.ecosystem) else { return Ok(()) };
    let name = name.trim_end_matches(':');
    if table.columns.get(Role::Ecosystem).is_none()
        && names::is_ecosystem(name)
        && names::package_type(name) != names::package_type(assumed)
        && !is_plain_row(table, name)
    {
        return Err(Error::input(format!(
            "{} may head the packages of another registry than {assumed}; give each row its ecosystem in a column, or if it is a package, pass --column ecosystem=",
            quoted(name)
        )));
    }
    Ok(())
}

/// As a package with no version, a heading or a total would hold every version of whatever has that name.
pub(super) fn refuse_label(table: &Table, line: &Line) -> Result<()> {
    static TOTAL: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(Total|TOTAL|Subtotal|Sum|Count)$"));
    match lone_name(table, line) {
        Some(name) if TOTAL.is_match(name) || names::is_ecosystem(name) && !is_plain_row(table, name) => {
            Err(Error::input(format!(
                "{} may be a heading or a total; remove the row, or if it is a package, pass --column ecosystem=",
                quoted(name)
            )))
        }
        _ => Ok(()),
    }
}

/// In a table of names alone, a word such as `yarn` in lower case is more likely a package.
fn is_plain_row(table: &Table, name: &str) -> bool {
    let is_type = names::package_type(name) == Ok(name);
    table.columns.get(Role::Version).is_none() && name.starts_with(char::is_lowercase) && !is_type
}
