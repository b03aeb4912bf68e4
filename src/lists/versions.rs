//! The versions that someone typed in a cell or on a line.

use std::sync::LazyLock;

use lazaret_format::{PackageUrl, Subject};
use regex::Regex;

use super::names::{
    destroyed, is_known, is_spreadsheet_error, pattern, quoted, trimmed, unwrapped, versioned,
};
use crate::{Error, Result};

const NO_VERSION: &str = "seems to be no version; list each version in full, or none for all of them. If it is one, put = before it in a table, or give the row as a package URL";
const SEVERAL_VERSIONS: &str = "looks like a range, or several versions; list each in full, or for an import write LOWEST - HIGHEST with spaces. If it is one version, put = before it in a table, or give the row as a package URL";

/// Each version that someone listed in a cell or on a line.
pub(super) fn listed(package: &PackageUrl, cell: &str) -> Result<Vec<Subject>> {
    let each = |item: Option<Item>| {
        let subject = versioned(package, item.map(|item| item.version))?;
        let doubted = item.filter(|item| !item.is_exact);
        doubted.map_or(Ok(()), |item| refuse_unlikely(&package.ecosystem, item.version)).map(|()| subject)
    };
    split(cell)?.into_iter().map(each).collect()
}

/// One of the versions in a cell.
#[derive(Clone, Copy)]
struct Item<'a> {
    version: &'a str,
    /// Set by an `=` of its own. One at the cell's start says nothing of the later versions.
    is_exact: bool,
}

/// Refuses what a registry could have as one version, and what people mostly write for something else.
pub(super) fn refuse_unlikely(ecosystem: &str, version: &str) -> Result<()> {
    const PLACEHOLDERS: [&str; 10] =
        ["n/a", "na", "none", "null", "unknown", "tbd", "multiple", "various", "?", "-"];
    let is_word = !version.contains(|character: char| character.is_ascii_digit())
        && !version.ends_with(".RELEASE")
        && !version.ends_with("-SNAPSHOT");
    let problem = match is_known(ecosystem) {
        true if is_word => NO_VERSION,
        _ if PLACEHOLDERS.iter().any(|word| version.eq_ignore_ascii_case(word)) => NO_VERSION,
        true if looks_like_several(version) => SEVERAL_VERSIONS,
        _ => return Ok(()),
    };
    Err(Error::input(format!("{} {problem}", quoted(version))))
}

/// Whether the one version in a package's name looks like a span of them, such as `2.0-2.14.1`.
pub(crate) fn may_mean_several(subject: &Subject) -> bool {
    let Subject::Package(text) = subject else { return false };
    text.parse::<PackageUrl>()
        .is_ok_and(|url| is_known(&url.ecosystem) && url.version.as_deref().is_some_and(looks_like_several))
}

pub(super) fn looks_like_several(version: &str) -> bool {
    let has_separator = version.contains(['/', ':']) || version.contains("..") || version.ends_with('.');
    has_separator && version.contains(|character: char| character.is_ascii_digit())
        || version.contains('-') && is_span(version)
}

/// Two versions with a hyphen between them. A word of its own there, as in `2.4-groovy-5.0`, makes it one version.
fn is_span(version: &str) -> bool {
    const STAGES: &str = "alpha beta rc cr a b m milestone pre preview dev canary next nightly snapshot release final ga sp post";
    static ENDS: LazyLock<Regex> = LazyLock::new(|| {
        let end = r"v?(\d+)(?:\.\d+)+(?:[-.]?([a-z]+)[-.]?\d{0,3})?";
        pattern(&format!("(?i-u)^{end}-{end}$"))
    });
    let Some(found) = ENDS.captures(version) else { return false };
    let [low, high] = [1, 3].map(|major| found[major].parse::<u64>().ok());
    let words = [2, 4].map(|word| found.get(word).map(|word| word.as_str().to_ascii_lowercase()));
    let is_stage = |word: &String| STAGES.split(' ').any(|stage| stage == word);
    (words[0] == words[1] || words.iter().flatten().all(is_stage))
        && low.zip(high).is_some_and(|(low, high)| high.checked_sub(low).is_some_and(|majors| majors < 100))
}

/// The versions in a table's cell. `None` stands for all of them.
fn split(cell: &str) -> Result<Vec<Option<Item<'_>>>> {
    static DATE_OR_DECIMAL: LazyLock<Regex> = LazyLock::new(|| {
        pattern(concat!(
            r"(?i-u)^(\d+/\d+(/\d+)?|\d{4}-\d\d-\d\d|0\d\.\d\d\.\d{2,4}|\d\d\.0\d\.\d{4}|\d+,\d+",
            r"|(\d+[-. ]+)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*([-. ]+\d+){0,2})([ T]\d+:[ -~]*)?$"
        ))
    });
    if ["", "*", "all", "any", "all versions"].iter().any(|all| cell.eq_ignore_ascii_case(all)) {
        return Ok(vec![None]);
    }
    if DATE_OR_DECIMAL.is_match(cell) || is_spreadsheet_error(cell) {
        return Err(destroyed(cell));
    }
    // `[1.0, 2.0]` is Maven's range, so brackets are dropped only from one version, or from quoted ones.
    let quoted_list = cell
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .filter(|inner| trimmed(inner).starts_with(['"', '\'']));
    let items = quoted_list.unwrap_or(cell).split([',', ';', '|', '\n']).map(trimmed).map(|typed| {
        let version = trimmed(typed.trim_start_matches('='));
        let bracketed = version.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let version = unwrapped(bracketed.filter(|inner| !trimmed(inner).is_empty()).unwrap_or(version));
        Item { version, is_exact: typed.starts_with('=') }
    });
    let items = Vec::from_iter(items.filter(|item| !item.version.is_empty()));
    // As one version, this would be a pre-release of the first number in any registry, and hold none of them.
    static SPAN: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?-u)\d+\.\d+\.\d+-v?\d+\.\d+\.\d+($| )"));
    if items.iter().any(|item| !item.is_exact && SPAN.is_match(item.version)) {
        return Err(Error::input(format!("{} {SEVERAL_VERSIONS}", quoted(cell))));
    }
    Ok(match items.is_empty() {
        true => vec![Some(Item { version: cell, is_exact: false })],
        false => items.into_iter().map(Some).collect(),
    })
}
