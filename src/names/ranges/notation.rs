//! The three ways to write a range: VERS, intervals in brackets, and comparisons.

use std::sync::LazyLock;

use lazaret_format::internal::VersionOrder;
use regex::Regex;

use super::{
    Registry,
    bounds::{Bound, ascending},
    set::VersionSet,
};
use crate::{Error, Result, names::doubt::pattern};

const OPERATORS: [&str; 12] = ["===", "==", ">=", "<=", "!=", "~>", "~=", ">", "<", "=", "^", "~"];

pub(super) fn read(registry: Registry, text: &str) -> Result<VersionSet> {
    static OR: LazyLock<Regex> = LazyLock::new(|| pattern(r"\|\||\s+or\s+"));
    if let Some(rest) = text.strip_prefix("vers:") {
        return vers(registry, rest);
    }
    if text.starts_with(['[', '(']) && text.ends_with([']', ')']) && !text.contains(['<', '>', '=']) {
        return intervals(registry, text);
    }
    OR.split(text).try_fold(VersionSet::NONE, |all, part| Ok(all.union(&comparisons(registry, part.trim())?)))
}

/// An operator, which may be empty, and what follows it.
fn cut_operator(text: &str) -> (&str, &str) {
    let cut = |operator: &&'static str| Some((*operator, text.strip_prefix(*operator)?.trim_start()));
    OPERATORS.iter().find_map(cut).unwrap_or(("", text))
}

/// Takes the constraints in any order, with spaces, and with some that add nothing.
fn vers(registry: Registry, text: &str) -> Result<VersionSet> {
    let (scheme, constraints) = text.split_once('/').unwrap_or((text, ""));
    let is_generic = scheme == "semver" && registry.order == VersionOrder::Semver;
    if !scheme.eq_ignore_ascii_case(registry.ecosystem) && !is_generic {
        return Err(Error::input(format!(
            "it is not of the package's type; start it with vers:{}/",
            registry.ecosystem
        )));
    }
    if constraints.trim() == "*" {
        return Ok(VersionSet::ALL);
    }
    let mut included = VersionSet::NONE;
    let mut kept: Option<VersionSet> = None;
    let mut bounds = Vec::new();
    for constraint in constraints.split('|').map(str::trim).filter(|constraint| !constraint.is_empty()) {
        let (operator, version) = cut_operator(constraint);
        let version = percent_encoding::percent_decode_str(version).decode_utf8_lossy();
        match operator {
            "" | "=" => included = included.union(&registry.comparison("=", &version)?),
            "!=" => {
                kept =
                    Some(registry.comparison("!=", &version)?.intersection(&kept.unwrap_or(VersionSet::ALL)))
            }
            "<" | "<=" | ">" | ">=" => bounds.push(Bound::read(registry, operator, &version)?),
            _ => {
                return Err(Error::input(format!(
                    "VERS has no {operator}; write both bounds, with >= and <"
                )));
            }
        }
    }
    if bounds.is_empty() && included.is_empty() && kept.is_some() {
        included = VersionSet::ALL;
    }
    let was_ascending = bounds.is_sorted_by(|before, next| before.compare(next).is_le());
    let bounds = ascending(bounds);
    if !was_ascending && bounds.windows(2).any(|pair| pair[0].is_lower() == pair[1].is_lower()) {
        return Err(Error::input(
            "its intervals overlap, so their ends are unclear; write each once, in ascending order",
        ));
    }
    Ok(included.union(&Bound::intervals(&bounds)).intersection(&kept.unwrap_or(VersionSet::ALL)))
}

/// Maven's and NuGet's `[1.0,2.0)`, `(,1.0],[1.2,)` and `[1.5]`.
fn intervals(registry: Registry, text: &str) -> Result<VersionSet> {
    let mut all = VersionSet::NONE;
    for interval in text.split_inclusive([']', ')']).map(|part| part.trim_start_matches([',', ' '])) {
        let malformed =
            || Error::input(format!("{interval:?} is not an interval; write one as [1.0,2.0) or [1.5]"));
        let inner = interval
            .strip_prefix(['[', '('])
            .and_then(|rest| rest.strip_suffix([']', ')']))
            .ok_or_else(malformed)?;
        let (lower, upper) = inner.split_once(',').unwrap_or((inner, inner));
        let bound = |operator, version: &str| match version.trim() {
            "" => Ok(VersionSet::ALL),
            version => registry.comparison(operator, version),
        };
        let lower = bound(if interval.starts_with('[') { ">=" } else { ">" }, lower)?;
        let selected = lower.intersection(&bound(if interval.ends_with(']') { "<=" } else { "<" }, upper)?);
        if selected.is_empty() || inner.trim().is_empty() {
            return Err(malformed());
        }
        all = all.union(&selected);
    }
    Ok(all)
}

/// Comparisons that must all hold, or `LOWEST - HIGHEST`.
fn comparisons(registry: Registry, text: &str) -> Result<VersionSet> {
    if text.contains("=>") || text.contains("=<") {
        return Err(Error::input("the = of a comparison comes last; write >= or <="));
    }
    let parts = match text.split_once(" - ") {
        Some((lowest, highest)) => vec![(">=", lowest.trim()), ("<=", highest.trim())],
        None => cut_comparisons(text),
    };
    refuse_ambiguous(registry, &parts)?;
    let selected = parts.iter().try_fold(VersionSet::ALL, |all, (operator, version)| {
        registry.comparison(operator, version).map(|selected| all.intersection(&selected))
    })?;
    if parts.is_empty() || selected.is_empty() {
        return Err(Error::input(format!(
            "{text:?} holds no version; check its bounds, and put || between alternatives"
        )));
    }
    Ok(selected)
}

fn cut_comparisons(text: &str) -> Vec<(&str, &str)> {
    let is_gap = |next: char| next.is_whitespace() || next == ',' || next == '&';
    let mut parts = Vec::new();
    let mut rest = text.trim_start_matches(is_gap);
    while !rest.is_empty() {
        let (operator, after) = cut_operator(rest);
        let (version, after) =
            after.split_at(after.find(|next| is_gap(next) || "<>".contains(next)).unwrap_or(after.len()));
        parts.extend(((operator, version) != ("", "and")).then_some((operator, version)));
        rest = after.trim_start_matches(is_gap);
    }
    parts
}

/// People also put commas between alternatives. Read as "and", those would hold less than was meant.
fn refuse_ambiguous(registry: Registry, parts: &[(&str, &str)]) -> Result<()> {
    static UNCLEAR: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^[^vV0-9]|^[vV][^0-9]|[0-9]\.[0-9]+-v?[0-9]+\.[0-9]|\.\."));
    let count =
        |operators: &[&str]| parts.iter().filter(|(operator, _)| operators.contains(operator)).count();
    let is_single = |(operator, version): &(&str, &str)| {
        operator.is_empty() || operator.trim_matches('=').is_empty() && !registry.is_prefix(version)
    };
    let repeats_a_side = count(&[">", ">="]) > 1
        || count(&["<", "<="]) > 1
        || count(&["^", "~", "~>", "~=", "", "=", "=="]) > 1;
    if repeats_a_side || parts.len() > 1 && parts.iter().any(is_single) {
        return Err(Error::input(
            "it could mean all of its parts or any of them; give one lower and one upper bound, and put || between alternatives",
        ));
    }
    let bare =
        parts.iter().find(|(operator, version)| operator.is_empty() && !version.ends_with(['*', 'x', 'X']));
    match (bare, registry.ecosystem) {
        // As one version, `1.0-2.0` or `all` would hold none of those that were meant.
        (Some((_, version)), _) if UNCLEAR.is_match(version) => Err(Error::input(format!(
            "{version:?} may be one version or many; write LOWEST - HIGHEST with spaces, or ={version} for one"
        ))),
        (Some((_, version)), "cargo") => {
            Err(Error::input(format!("Cargo reads a bare version as ^{version}; write that, or ={version}")))
        }
        (Some((_, version)), "nuget") => {
            Err(Error::input(format!("NuGet reads a bare version as >={version}; write that, or ={version}")))
        }
        _ => Ok(()),
    }
}
