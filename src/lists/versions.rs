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
    let is_exact = cell.starts_with('=');
    let each = |version: Option<&str>| {
        let subject = versioned(package, version)?;
        let doubted = version.filter(|_| !is_exact);
        doubted.map_or(Ok(()), |version| refuse_unlikely(&package.ecosystem, version)).map(|()| subject)
    };
    split(cell)?.into_iter().map(each).collect()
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
    // Another word between the numbers, as in `2.4-groovy-5.0`, makes it one version.
    static SPAN: LazyLock<Regex> = LazyLock::new(|| {
        let early = r"(?:[-.]?(?:alpha|beta|rc|cr|a|b|m)[-.]?\d{0,2})?";
        pattern(&format!(r"(?i-u)^v?(\d+)(?:\.\d+)+{early}-v?(\d+)(?:\.\d+)+{early}$"))
    });
    let is_span = |found: regex::Captures| {
        let [low, high] = [1, 2].map(|end| found[end].parse::<u64>().ok());
        low.zip(high).is_some_and(|(low, high)| high.checked_sub(low).is_some_and(|majors| majors < 100))
    };
    let has_separator = version.contains(['/', ':']) || version.contains("..") || version.ends_with('.');
    has_separator && version.contains(|character: char| character.is_ascii_digit())
        || version.contains('-') && SPAN.captures(version).is_some_and(is_span)
}

/// The versions in a table's cell. `None` stands for all of them.
fn split(cell: &str) -> Result<Vec<Option<&str>>> {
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
    // As one version, this would be a pre-release of the first number, and hold none of them.
    static SPAN: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?-u)\d+\.\d+\.\d+-v?\d+\.\d+\.\d+($|[ ,;])"));
    if SPAN.is_match(cell) && !cell.starts_with('=') {
        return Err(Error::input(format!("{} {SEVERAL_VERSIONS}", quoted(cell))));
    }
    // `[1.0, 2.0]` is Maven's range, so brackets are dropped only from one version, or from quoted ones.
    let quoted_list = cell
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .filter(|inner| trimmed(inner).starts_with(['"', '\'']));
    let listed = quoted_list.unwrap_or(cell).split([',', ';', '|', '\n']).map(|version| {
        let version = trimmed(trimmed(version).trim_start_matches('='));
        let bracketed = version.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        unwrapped(bracketed.filter(|inner| !trimmed(inner).is_empty()).unwrap_or(version))
    });
    let listed: Vec<_> = listed.filter(|version| !version.is_empty()).map(Some).collect();
    Ok(if listed.is_empty() { vec![Some(cell)] } else { listed })
}
