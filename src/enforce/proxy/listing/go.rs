//! A Go module's list of versions. Held ones are left out.

use std::io::Write;

use lazaret_format::Timestamp;

use super::{Facts, Failure, Judge, Outcome, Rewrite, check_count, json::Members, time_of};

fn is_version(text: &str) -> bool {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-+".contains(&byte));
    is_plain
        && text.strip_prefix('v').is_some_and(|rest| rest.starts_with(|first: char| first.is_ascii_digit()))
}

pub(super) fn rewrite(rewrite: &Rewrite, text: &str, out: &mut dyn Write, judge: Judge) -> Outcome<()> {
    // Some proxies write a time after each version.
    for (position, version) in text.lines().filter_map(|line| line.split_whitespace().next()).enumerate() {
        check_count(position)?;
        if !is_version(version) {
            return Err(Failure::malformed("a line is no version"));
        }
        if judge(rewrite.version(version, Facts::default()))?.is_none() {
            writeln!(out, "{version}")?;
        }
    }
    Ok(())
}

/// The version and the time in an answer to `@latest`, or in a `.info` file.
pub(in crate::enforce::proxy) fn read_info(info: &[u8]) -> Outcome<(String, Option<Timestamp>)> {
    let info = Members::of(str::from_utf8(info).map_err(Failure::malformed)?)?;
    let version = info.text("Version").filter(|version| is_version(version));
    Ok((
        version.ok_or_else(|| Failure::malformed("it names no version"))?,
        info.text("Time").and_then(|time| time_of(&time)),
    ))
}
