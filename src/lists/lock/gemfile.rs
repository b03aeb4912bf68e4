//! Bundler's `Gemfile.lock`.

use std::{collections::HashMap, sync::LazyLock};

use regex::Regex;

use super::{Dependency, FROM_GIT, FROM_PATH, add_own, reject_line};
use crate::{
    Result,
    lists::{List, Place, names::pattern},
};

const OTHER_SECTIONS: [&str; 4] = ["PLATFORMS", "DEPENDENCIES", "RUBY VERSION", "CHECKSUMS"];

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    // A platform may follow the version.
    static GEM: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(\S+) \(([^-)\s]+)[^)\s]*\)$"));
    let checksums =
        HashMap::<_, _>::from_iter(text.lines().filter_map(|line| line.trim().split_once(" sha256=")));
    let (mut section, mut remote) = ("", "");
    for (number, line) in (1..).zip(text.lines().map(str::trim_end)) {
        let content = line.trim_start();
        let place = Place::line(number);
        match (section, line.len() - content.len()) {
            _ if content.is_empty() || content.starts_with('#') => {}
            (_, 0)
                if ["GEM", "GIT", "PATH", "PLUGIN SOURCE", "BUNDLED WITH"].contains(&line)
                    || OTHER_SECTIONS.contains(&line) =>
            {
                section = line
            }
            ("", _) | (_, 0) => reject_line(number, line, list)?,
            ("BUNDLED WITH", _) => Dependency::named(place, "gem", "bundler", Some(content)).add_to(list)?,
            _ if OTHER_SECTIONS.contains(&section) => {}
            (_, 2) if content.contains(':') => remote = content.strip_prefix("remote: ").unwrap_or(remote),
            // These are the ranges that a gem needs, which have entries of their own.
            (_, 6) => {}
            _ => match (section, GEM.captures(content).map(|found| found.extract().1)) {
                (_, None) => reject_line(number, line, list)?,
                ("GEM", Some([name, version])) => {
                    let digests = checksums
                        .get(content)
                        .map(|digits| ("sha256", digits.split(',').next().unwrap_or(digits)));
                    Dependency {
                        digests: Vec::from_iter(digests),
                        ..Dependency::named(place, "gem", name, Some(version))
                    }
                    .add_to(list)?
                }
                ("PATH", _) if remote == "." => add_own(place, list)?,
                ("PATH", _) => list.pass_over(place, format!("{content}: {FROM_PATH}"))?,
                _ => list.pass_over(place, format!("{content}: {FROM_GIT}"))?,
            },
        }
    }
    Ok(())
}
