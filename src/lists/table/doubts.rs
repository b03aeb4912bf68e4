//! What a table may mean beyond what its rows are read as.

use std::collections::BTreeMap;

use lazaret_format::Subject;

use super::{Line, Table, row::NAMING};
use crate::{
    Error, Result,
    base::text::counted,
    lists::{
        List,
        ecosystems::common_type,
        header::Role,
        list::Place,
        names::{self, quoted},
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
        if first.starts_with("pkg:npm/") && self.capitalised.is_none() {
            let name = table.cell(line, Role::Name).map(|cell| cell.text());
            self.capitalised = name.filter(|name| names::is_capitalised(name)).map(names::capital_doubt);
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
        list.remarks.extend(self.capitalised);
        let read = table.columns.get(Role::Version).map_or(0, |column| column + 1);
        for (column, (first, place, count)) in self.more_versions {
            let doubt = format!(
                "{} is not read as versions, and looks like them in {}, such as {}; move those that are meant into the column of versions",
                unlabelled::title(&table.header, column),
                counted(count, "row"),
                quoted(&first)
            );
            match table.columns.is_chosen(Role::Version) {
                true => list.remarks.push(format!("{place}: {doubt}")),
                false => {
                    list.pass_over(place, format!("{doubt}, or if none is, pass --column version={read}"))?
                }
            }
        }
        Ok(())
    }
}

/// The name in a row that has no version, no ecosystem and no other name, unless the user has ruled out headings.
fn bare_name<'l>(table: &Table, line: &'l Line) -> Option<&'l str> {
    let others = [Role::Version, Role::Ecosystem, Role::Namespace, Role::Type];
    let is_bare = NAMING.iter().chain(&others).all(|role| table.cell(line, *role).is_none());
    let is_overruled =
        table.columns.is_chosen(Role::Ecosystem) && table.columns.get(Role::Ecosystem).is_none();
    table.cell(line, Role::Name).filter(|_| is_bare && !is_overruled).map(|cell| cell.text())
}

/// The registry that the row may be a heading for.
fn headed_registry(table: &Table, line: &Line) -> Option<&'static str> {
    let name = bare_name(table, line)?;
    let kind = common_type(name.trim_matches(['#', ':', ' ']))
        .filter(|_| !name.trim_end_matches(':').contains(':'))?;
    // A word such as `yarn` in lower case is more likely a package, unless the other rows have versions and it is foreign.
    let is_foreign = table.ecosystem.is_some_and(|assumed| names::package_type(assumed) != Ok(kind));
    let is_package = name.starts_with(char::is_lowercase)
        && name != kind
        && !(is_foreign && table.columns.get(Role::Version).is_some());
    (!is_package).then_some(kind)
}

/// How to say that a row is a package, without changing how any other is read.
fn if_a_package(table: &Table) -> &'static str {
    match (table.columns.get(Role::Version), table.columns.get(Role::Ecosystem)) {
        (Some(_), _) => "if it is a package, write * as its version",
        (None, Some(_)) => "if it is a package, fill in its ecosystem",
        (None, None) => "if it is a package, pass --column ecosystem=",
    }
}

/// A heading such as `Python` changes what the rows below it mean, so skipping it would be no remedy.
pub(super) fn refuse_other_section(table: &Table, line: &Line) -> Result<()> {
    let assumed = table.ecosystem.filter(|_| table.columns.get(Role::Ecosystem).is_none());
    match assumed.zip(headed_registry(table, line)) {
        Some((assumed, headed)) if names::package_type(assumed) != Ok(headed) => Err(Error::input(format!(
            "it may head the packages of another registry, {headed}; give each row its ecosystem in a column, or {}",
            if_a_package(table)
        ))),
        _ => Ok(()),
    }
}

/// As a package, a heading or a total would hold whatever has that name.
pub(super) fn refuse_label(table: &Table, line: &Line) -> Result<()> {
    let text = |role| table.cell(line, role).map_or("", |cell| cell.text());
    let is_total = ["Total", "TOTAL", "Subtotal", "Sum", "Count"].contains(&text(Role::Name))
        && text(Role::Ecosystem).is_empty()
        && (bare_name(table, line).is_some() || text(Role::Version).parse::<u64>().is_ok());
    if is_total || headed_registry(table, line).is_some() {
        return Err(Error::input(format!(
            "{} may be a heading or a total; remove the row, or {}",
            quoted(text(Role::Name)),
            if_a_package(table)
        )));
    }
    Ok(())
}
