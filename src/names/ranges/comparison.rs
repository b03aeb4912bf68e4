//! One operator and its version, such as `>=1.2`, `^1.2.3` or `1.x`.

use lazaret_format::internal::{Version, VersionOrder};

use super::{Registry, set::VersionSet};
use crate::{Error, Result};

/// The numbers that a version starts with.
struct Numbers {
    values: Vec<u64>,
    /// Whether they stand for every version that starts so.
    is_prefix: bool,
}

impl Registry<'_> {
    pub fn version(self, text: &str) -> Result<Version> {
        // One range should have one name, with or without the `v`.
        let plain = text.strip_prefix('v').filter(|_| self.order == VersionOrder::Semver).unwrap_or(text);
        self.order.parse(plain).ok_or_else(|| {
            Error::input(format!(
                "{text:?} is not a version as {} writes one; check its spelling",
                self.ecosystem
            ))
        })
    }

    fn numbers(self, text: &str) -> Numbers {
        let mut parts: Vec<_> = text.trim_start_matches(['v', 'V']).split('.').collect();
        let mut has_wildcard = false;
        while parts.pop_if(|last| ["*", "x", "X", "+"].contains(last)).is_some() {
            has_wildcard = true;
        }
        let is_number = |part: &&str| part.bytes().all(|byte| byte.is_ascii_digit());
        let mut values: Vec<u64> =
            parts.iter().map_while(|part| Some(part).filter(|part| is_number(part))?.parse().ok()).collect();
        let is_all_numbers = values.len() == parts.len();
        // The last number may run into a label, as in `3-beta` or `3rc1`. An epoch is no such number.
        if let Some(part) = parts.get(values.len()).filter(|part| !part.contains('!')) {
            values.extend(
                part.split(|next: char| !next.is_ascii_digit())
                    .next()
                    .and_then(|digits| digits.parse::<u64>().ok()),
            );
        }
        let is_short = self.order == VersionOrder::Semver && values.len() < 3;
        Numbers { values, is_prefix: is_all_numbers && (has_wildcard || is_short) }
    }

    /// The release with these numbers.
    fn release(self, values: &[u64], suffix: &str) -> Result<Version> {
        let mut parts: Vec<_> = values.iter().map(u64::to_string).collect();
        parts.resize(parts.len().max(if self.order == VersionOrder::Semver { 3 } else { 1 }), "0".into());
        self.version(&(parts.join(".") + suffix))
    }

    /// The first release that does not start with these numbers.
    fn after(self, values: &[u64], suffix: &str) -> Result<Version> {
        let mut next = values.to_vec();
        next.last_mut().into_iter().for_each(|last| *last = last.saturating_add(1));
        self.release(&next, suffix)
    }

    /// The lowest version that `text` stands for.
    pub fn lowest(self, text: &str) -> Result<Version> {
        let numbers = self.numbers(text);
        if numbers.is_prefix { self.release(&numbers.values, "") } else { self.version(text) }
    }

    /// Whether `text` stands for every version that starts with it.
    pub fn is_prefix(self, text: &str) -> bool {
        self.numbers(text).is_prefix
    }

    /// What `operator` selects. An empty one means `=`.
    pub fn comparison(self, operator: &str, text: &str) -> Result<VersionSet> {
        let Numbers { values, is_prefix } = self.numbers(text);
        // pip's wildcards take the pre-releases of what they name.
        let suffix = if self.order == VersionOrder::Pep440 { ".dev0" } else { "" };
        let from_start = || self.release(&values, suffix).map(|start| VersionSet::compared(">=", start));
        let before_end = || self.after(&values, suffix).map(|end| VersionSet::compared("<", end));
        Ok(match operator {
            // pub orders the builds of a version, and the format's order does not, so a bound takes them all in.
            "!=" if self.ecosystem == "pub" => VersionSet::ALL,
            ">" if self.ecosystem == "pub" => self.comparison(">=", text)?,
            "<" if self.ecosystem == "pub" && text.contains('+') => self.comparison("<=", text)?,
            "!=" => VersionSet::ALL.without(&self.comparison("=", text)?),
            "<" | ">" if is_prefix && values.is_empty() => VersionSet::NONE,
            _ if is_prefix && values.is_empty() => VersionSet::ALL,
            "^" | "~" | "~>" | "~=" => {
                let start = VersionSet::compared(">=", self.lowest(text)?);
                let fixed = self.numbers_fixed_by(operator, &values).ok_or_else(|| {
                    Error::input(format!(
                        "{operator}{text} has no clear end; write both bounds, with >= and <"
                    ))
                })?;
                start.intersection(&VersionSet::compared("<", self.after(fixed, "")?))
            }
            _ if !is_prefix => VersionSet::compared(operator, self.version(text)?),
            ">=" => from_start()?,
            "<" => VersionSet::ALL.without(&from_start()?),
            "<=" => before_end()?,
            // Only npm and Cargo say that `>1.2` leaves out 1.2.1.
            ">" if !["npm", "cargo"].contains(&self.ecosystem) => {
                VersionSet::compared(">", self.lowest(text)?)
            }
            ">" => VersionSet::ALL.without(&before_end()?),
            _ => from_start()?.intersection(&before_end()?),
        })
    }

    /// The first numbers, which every version that `operator` selects shares.
    fn numbers_fixed_by<'v>(self, operator: &str, values: &'v [u64]) -> Option<&'v [u64]> {
        let up_to_first_nonzero =
            values.iter().position(|value| *value > 0).map_or(values.len(), |at| at + 1);
        let count = match (operator, self.ecosystem) {
            ("^", "pub") => up_to_first_nonzero.min(2),
            ("^", _) => up_to_first_nonzero,
            ("~", _) | ("~>", "npm") => values.len().min(2),
            _ => values.len().saturating_sub(1).max(1),
        };
        values.get(..count).filter(|fixed| !fixed.is_empty())
    }
}
