//! Whether a `requirements.txt`, which people write by hand, lists what a Python project's manifest declares.

use std::{collections::HashSet, path::Path, sync::LazyLock};

use lazaret_format::{Key, PackageUrl, Subject};
use regex::Regex;

use crate::{
    lists::{
        document,
        names::{pattern, quoted},
    },
    names::{canonical, whole_package},
};

/// The packages and versions in the requirements files of one project.
#[derive(Default)]
pub(super) struct Listed(HashSet<Key>);

impl Listed {
    pub fn add(&mut self, name: &Subject) {
        if let Some(package) = whole_package(name) {
            self.0.extend(canonical(&package).keys().chain(canonical(name).keys()));
        }
    }

    /// Why they do not stand for the manifest that has this `text`.
    pub fn gap(&self, manifest: &Path, text: &str) -> Option<String> {
        let Some(declared) = requirements_of(manifest, text) else {
            return Some("what it requires cannot be read, so requirements.txt may not list it".into());
        };
        let missing = declared.iter().find(|requirement| !self.has(requirement))?;
        Some(format!("it requires {}, which requirements.txt does not list", quoted(missing)))
    }

    fn has(&self, requirement: &str) -> bool {
        static NAMED: LazyLock<Regex> = LazyLock::new(|| {
            pattern(r"(?-u)^(?<name>\w[\w.-]*) *(\[[\w ,.-]*\])? *(\(? *===? *(?<pin>[\w.+!-]+) *($|[);]))?")
        });
        let subject = NAMED.captures(requirement).and_then(|found| {
            PackageUrl::new("pypi", &found["name"], found.name("pin").map(|pin| pin.as_str())).subject().ok()
        });
        subject.is_some_and(|subject| canonical(&subject).keys().all(|key| self.0.contains(&key)))
    }
}

/// `None` where only running it would tell, unless it speaks of the requirements file.
fn requirements_of(manifest: &Path, text: &str) -> Option<Vec<String>> {
    static LITERAL: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r#"install_requires\s*=\s*\[((?:[\s,]|"[^"]*"|'[^']*'|#.*\n)*)\]\s*[,)\r\n]"#)
    });
    static STRING: LazyLock<Regex> = LazyLock::new(|| pattern(r#"#.*|"([^"]*)"|'([^']*)'"#));
    static SETTING: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?m)^install_requires[ \t]*=(.*(?:\n[ \t].*|\n$)*)"));
    let from_the_file = || text.contains("requirements").then(Vec::new);
    if manifest.extension().is_some_and(|ending| ending == "toml") {
        let document = document::toml(text).ok()?;
        let project = &document["project"];
        if project["dynamic"].items().iter().any(|item| item.is("dependencies")) {
            let is_in_setup =
                ["setup.py", "setup.cfg"].iter().any(|name| manifest.with_file_name(name).is_file());
            return from_the_file().or(is_in_setup.then(Vec::new));
        }
        let listed = project["dependencies"].items().iter().filter_map(|item| item.text());
        let poetry =
            document["tool"]["poetry"]["dependencies"].members().filter(|(name, _)| *name != "python");
        return Some(listed.chain(poetry.map(|(name, _)| name)).map(|text| text.trim().into()).collect());
    }
    if !text.contains("install_requires") {
        return Some(Vec::new());
    }
    if manifest.extension().is_some_and(|ending| ending == "cfg") {
        let lines = SETTING.captures(text)?.get(1)?.as_str().lines().map(str::trim);
        let listed =
            Vec::from_iter(lines.filter(|line| !line.is_empty() && !line.starts_with('#')).map(String::from));
        return if listed.iter().any(|line| line.starts_with("file:")) {
            from_the_file()
        } else {
            Some(listed)
        };
    }
    let Some(list) = LITERAL.captures(text) else { return from_the_file() };
    let strings = STRING.captures_iter(&list[1]).filter_map(|found| found.get(1).or(found.get(2)));
    Some(strings.map(|string| string.as_str().trim().into()).collect())
}
