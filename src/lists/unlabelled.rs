//! Cells that say what a row means, in columns whose headers are not known.
//!
//! Passing over a column of ecosystems would quarantine another registry's package of the same name.
//! Passing over one of versions would quarantine every version.

use std::sync::LazyLock;

use regex::Regex;

use super::{
    ReadOptions,
    header::{Columns, Role},
    indicators,
    names::{self, pattern, quoted},
    table::Line,
};
use crate::{Error, Result};

/// The column that is not yet read and mostly holds ecosystems, judged by `rows`.
pub(super) fn ecosystem_column(header: &Line, columns: &Columns, rows: &[Line]) -> Result<Option<usize>> {
    let holds_ecosystems = |column: &usize| {
        let filled = || rows.iter().map(|row| row.text(*column)).filter(|text| !text.is_empty());
        2 * filled().filter(|text| names::is_ecosystem(text)).count() > filled().count()
    };
    let agree = |first: usize, other: usize| {
        rows.iter().all(|row| names::package_type(row.text(first)) == names::package_type(row.text(other)))
    };
    let width = rows.iter().map(Line::width).max().unwrap_or(0);
    let mut found = (0..width).filter(|column| !columns.has_role(*column)).filter(holds_ecosystems);
    let Some(first) = found.next() else { return Ok(None) };
    found.find(|other| !agree(first, *other)).map_or(Ok(Some(first)), |other| {
        Err(Error::input(format!(
            "both {} and {} could be the ecosystem column; choose with --column ecosystem={} or --column ecosystem={}",
            title(header, first),
            title(header, other),
            first + 1,
            other + 1
        )))
    })
}

/// Refuses `--ecosystem` for a table whose sheet or title names only other ecosystems, as "PyPI packages" does.
pub(super) fn refuse_other_title<'a>(
    titles: impl Iterator<Item = &'a str>,
    columns: &Columns,
    options: &ReadOptions,
) -> Result<()> {
    // Words such as "go" and "node" are left out, because a title can mean anything by them.
    const REGISTRIES: [&str; 8] = ["npm", "pypi", "crates", "cargo", "maven", "golang", "nuget", "rubygems"];
    let is_needed = columns.get(Role::Name).is_some() && columns.is_open(Role::Ecosystem);
    let Some(stated) = options.ecosystem.as_deref().filter(|_| is_needed) else { return Ok(()) };
    let words = titles.flat_map(|title| title.split(|character: char| !character.is_alphanumeric()));
    let named: Vec<_> =
        words.filter(|word| REGISTRIES.iter().any(|known| word.eq_ignore_ascii_case(known))).collect();
    match named.first() {
        Some(other) if named.iter().all(|word| names::package_type(word) != names::package_type(stated)) => {
            Err(Error::input(format!(
                "its title says {other}, and --ecosystem says {stated}; read each sheet by itself with --sheet, or ignore the title with --column ecosystem="
            )))
        }
        _ => Ok(()),
    }
}

/// Refuses a row that would get the type `assumed`, while one of its cells names another ecosystem.
pub(super) fn refuse_other_ecosystem(
    header: &Line,
    columns: &Columns,
    row: &Line,
    assumed: &str,
) -> Result<()> {
    let differs = |column: &usize| {
        names::is_ecosystem(row.text(*column)) && names::package_type(row.text(*column)) != Ok(assumed)
    };
    unread(columns, row).find(differs).map_or(Ok(()), |column| {
        Err(Error::input(format!(
            "{} says {}, and --ecosystem says {assumed}; read that column with --column ecosystem={}, or ignore it with --column ecosystem=",
            title(header, column),
            quoted(row.text(column)),
            column + 1
        )))
    })
}

/// Refuses a row that would stand for every version, while one of its cells seems to name some.
pub(super) fn refuse_unread_versions(header: &Line, columns: &Columns, row: &Line) -> Result<()> {
    static VERSION: LazyLock<Regex> = LazyLock::new(|| {
        pattern(
            r#"(?i-u)^[ \[("'=<>~^v]*\d+\.[\dx*]|^[<>]=? *\d|(\bv|@|[<>=] *|\b(versions?|releases?):? +|\b(only|before|in|through) +)\d+\.\d"#,
        )
    });
    static HEADER: LazyLock<Regex> = LazyLock::new(|| {
        pattern(
            r"(?i-u)^(ver|vers|rev|tags?|builds?|ranges?|bad|affected|impacted|vulnerable|(\w+ )?releases?)\.?$",
        )
    });
    let names_versions = |column: &usize| {
        let text = row.text(*column);
        VERSION.is_match(text)
            || HEADER.is_match(header.text(*column))
                && text.contains(|character: char| character.is_ascii_digit())
    };
    refuse_likely_versions(header, unread(columns, row).filter(names_versions).collect(), Some(row))
}

/// Refuses to take every version while the `likely` columns may name some. The remedy is never to read a column of
/// fixed versions, and it says so if one column would leave versions out.
pub(super) fn refuse_likely_versions(header: &Line, likely: Vec<usize>, row: Option<&Line>) -> Result<()> {
    static START: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i-u)^(introduced|since|from|first|min)"));
    let (safe, others): (Vec<_>, Vec<_>) =
        likely.into_iter().partition(|column| is_of_other_versions(header.text(*column)));
    let example = |column| row.map(|row| format!(" ({})", quoted(row.text(column)))).unwrap_or_default();
    let problem = match (&others[..], safe.first()) {
        ([], None) => return Ok(()),
        ([], Some(safe)) => format!(
            "{} seems to hold versions that are not the bad ones{}; add a column version with those, such as <1.5.0",
            title(header, *safe),
            example(*safe)
        ),
        ([only], _) if START.is_match(header.text(*only)) => format!(
            "{} seems to say only where the bad versions start; add a column version with their range, such as >=1.0.0 <1.5.0",
            title(header, *only)
        ),
        ([only], _) => format!(
            "{} may hold the versions{}; if those are the bad ones, and not their fix, read it with --column version={}",
            title(header, *only),
            example(*only),
            only + 1
        ),
        ([first, second, ..], _) => format!(
            "both {} and {} may hold the versions; if both do, put them in one column version, as a list or as LOWEST - HIGHEST. Otherwise read the bad ones, and not their fix, with --column version={} or --column version={}",
            title(header, *first),
            title(header, *second),
            first + 1,
            second + 1
        ),
    };
    Err(Error::input(format!("{problem}, or take every version with --column version=")))
}

/// The unread columns of a row that seem to hold versions, beside those that are read.
pub(super) fn more_versions<'a>(
    header: &'a Line,
    columns: &'a Columns,
    row: &'a Line,
) -> impl Iterator<Item = usize> {
    // A score has two numbers, an address four, and a date a year.
    static THREE_NUMBERS: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?-u)^(v?\d{1,3}\.\d+\.\d{1,3}([-+][\w.+-]+)?([ ,;|]+|$))+$"));
    static NUMBERS: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?-u)^[<>=~^v ]*\d+\.\d"));
    static HEADER: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i-u)version|affected|impacted|vulnerable"));
    unread(columns, row).filter(move |column| {
        let (title, text) = (header.text(*column), row.text(*column));
        NUMBERS.is_match(text)
            && (THREE_NUMBERS.is_match(text) || HEADER.is_match(title))
            && !is_of_other_versions(title)
    })
}

/// Whether a header says that its versions are not those to hold.
fn is_of_other_versions(header: &str) -> bool {
    static HUMP: LazyLock<Regex> = LazyLock::new(|| pattern("([a-z])([A-Z])"));
    static OTHER: LazyLock<Regex> = LazyLock::new(|| {
        pattern(concat!(
            r"(?i)(^|[^a-z])((hot|bug)?fix|patch|resolved.in|upgrade|recommend|latest|previous|replace|cvss|date)",
            r"|^((first|last).?)?seen(.on|.at)?$"
        ))
    });
    static BAD: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?i-u)affected|bad|malicious|vulnerable|compromised|impacted"));
    static UNFIXED: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?i)(^|[^a-z])(un|not?|non|without|before|pre)[-_ ]?(fix|patch)"));
    let words = HUMP.replace_all(header, "$1 $2");
    !UNFIXED.is_match(&words)
        && (indicators::speaks_of_safety(header) || OTHER.is_match(&words) && !BAD.is_match(&words))
}

/// The columns of a row that name nothing: those without a role, and the reason.
fn unread(columns: &Columns, row: &Line) -> impl Iterator<Item = usize> {
    (0..row.width()).filter(|column| !columns.has_role(*column) || columns.get(Role::Reason) == Some(*column))
}

pub(super) fn title(header: &Line, column: usize) -> String {
    match header.text(column) {
        "" => format!("column {}", column + 1),
        text => quoted(text),
    }
}
