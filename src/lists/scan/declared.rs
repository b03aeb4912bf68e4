//! Whether a `requirements.txt`, which people write by hand, lists what a Python project's manifest declares.

use std::{collections::HashSet, path::Path, sync::LazyLock};

use lazaret_format::{Key, PackageUrl, Subject};
use regex::Regex;

use crate::{
    lists::{
        document,
        names::{pattern, quoted},
    },
    names::{canonical, whole_package, with_spellings},
};

/// A script that changes its list this often is not read.
const STATEMENTS_MAX: usize = 100;

/// The packages and versions in the requirements files of one project.
#[derive(Default)]
pub(super) struct Listed(HashSet<Key>);

impl Listed {
    pub fn add(&mut self, name: &Subject) {
        if let Some(package) = whole_package(name) {
            // A build such as `2.1.0+cpu` is that version too.
            let names = with_spellings(&[package, name.clone()]);
            self.0.extend(names.iter().flat_map(Subject::keys));
        }
    }

    /// Why they do not stand for the manifest that has this `text`.
    pub fn gap(&self, manifest: &Path, text: &str) -> Option<String> {
        let Some(declared) = requirements_of(manifest, text) else {
            return Some("what it requires cannot be read, so requirements.txt may not pin it".into());
        };
        let missing = declared.iter().find(|requirement| !self.has(requirement))?;
        Some(format!("it requires {}, which requirements.txt does not pin", quoted(missing)))
    }

    fn has(&self, requirement: &str) -> bool {
        static NAMED: LazyLock<Regex> = LazyLock::new(|| {
            pattern(r"(?-u)^(?<name>\w[\w.-]*) *(\[[\w ,.-]*\])? *(\(? *===? *(?<pin>[\w.+!-]+) *($|[);]))?")
        });
        let Some(found) = NAMED.captures(requirement) else { return false };
        let pin = found.name("pin").map(|pin| pin.as_str());
        let is_listed = |name: Subject| canonical(&name).keys().all(|key| self.0.contains(&key));
        // A compiled file leaves out what its own platform does not need.
        pin.is_none() && requirement.split_once(';').is_some_and(|(_, marker)| is_for_elsewhere(marker))
            || PackageUrl::new("pypi", &found["name"], pin).subject().is_ok_and(is_listed)
    }
}

/// Whether a marker keeps its requirement to older Pythons, or to other systems than Linux.
fn is_for_elsewhere(marker: &str) -> bool {
    static ELSEWHERE: LazyLock<Regex> = LazyLock::new(|| {
        pattern(concat!(
            r#"(?i-u)python_(full_)?version *(<=?|==) *["']?(2|3["']|3\.(\d|1[0-3])\b)|!= *["'](linux|posix)["']"#,
            r#"|== *["']?(win32|windows|nt|cygwin|darwin|emscripten|java|pypy)\b"#
        ))
    });
    marker.split(" or ").all(|choice| ELSEWHERE.is_match(choice))
}

/// `None` where only running it would tell.
fn requirements_of(manifest: &Path, text: &str) -> Option<Vec<String>> {
    static COMMENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?m)(^|[ \t])#.*"));
    match manifest.extension()?.to_str()? {
        "toml" => of_project(manifest, text),
        ending => match COMMENT.replace_all(text, "") {
            code if !code.contains("install_requires") => Some(Vec::new()),
            code if ending == "cfg" => of_settings(&code),
            code => of_script(&code),
        },
    }
}

/// Nothing further is required by a manifest that takes its list from the requirements file.
fn from_the_file(text: &str) -> Option<Vec<String>> {
    static FILE: LazyLock<Regex> = LazyLock::new(|| pattern(r"requirements([\w.-]*\.(txt|in)|/)"));
    FILE.is_match(text).then(Vec::new)
}

fn of_project(manifest: &Path, text: &str) -> Option<Vec<String>> {
    let document = document::toml(text).ok()?;
    let project = &document["project"];
    let poetry = &document["tool"]["poetry"]["dependencies"];
    if project["dynamic"].items().iter().any(|item| item.is("dependencies")) && !poetry.exists() {
        let is_in_setup =
            ["setup.py", "setup.cfg"].iter().any(|name| manifest.with_file_name(name).is_file());
        return from_the_file(text).or(is_in_setup.then(Vec::new));
    }
    let listed = project["dependencies"].items().iter().filter_map(|item| Some(item.text()?.trim().into()));
    let needed = poetry.members().filter(|(name, terms)| *name != "python" && !terms["optional"].is("true"));
    let needed = needed.map(|(name, terms)| {
        let version = terms.text().or(terms["version"].text()).unwrap_or_default().trim_start_matches('=');
        let conditions = [("python", "python_version"), ("platform", "sys_platform=="), ("markers", "")];
        let stated =
            conditions.iter().filter_map(|(key, start)| Some(format!("{start}{}", terms[*key].text()?)));
        let stated =
            Vec::from_iter(stated).join(" and ").replace("||", " or ").replace(',', " and python_version");
        let marker = if stated.is_empty() { stated } else { format!("; {stated}") };
        match version.starts_with(|first: char| first.is_ascii_digit()) {
            true => format!("{name}=={version}{marker}"),
            false => format!("{name}{marker}"),
        }
    });
    Some(listed.chain(needed).collect())
}

fn of_settings(text: &str) -> Option<Vec<String>> {
    static SETTING: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?m)^install_requires[ \t]*[=:](.*(?:\n[ \t].*|\n$)*)"));
    let value = SETTING.captures(text)?.get(1)?.as_str().trim_end();
    if value.trim_start().starts_with("file:") {
        return from_the_file(value);
    }
    let listed = value.split(if value.contains('\n') { '\n' } else { ';' }).map(str::trim);
    Some(listed.filter(|line| !line.is_empty()).map(String::from).collect())
}

fn of_script(code: &str) -> Option<Vec<String>> {
    static VARIABLE: LazyLock<Regex> = LazyLock::new(|| pattern(r"install_requires\s*=\s*(\w+)\s*[,)]"));
    static LIST: LazyLock<Regex> =
        LazyLock::new(|| pattern(r#"(\w+)\s*=\s*\[((?:[\s,]|"[^"]*"|'[^']*')*)\][ \t]*[,)\n]"#));
    // Adding the lines of a file, at once or in a loop, adds nothing of the script's own.
    static LINES: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^\s*(\+=|\.extend\()[^+\[]*\.(split|read)lines\(\)\)?\s*$"));
    static JOINED: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r#"^\s*(\+=|\.(extend|insert)|\.append\(\s*(f?["']|$))|[\w)\]]\s*\+\s*($|[\w\[])|[\[,]\s*\*"#)
    });
    static STRING: LazyLock<Regex> = LazyLock::new(|| pattern(r#""([^"]*)"|'([^']*)'"#));
    let name = VARIABLE
        .captures(code)
        .and_then(|found| found.get(1))
        .map_or("install_requires", |name| name.as_str());
    let lists = Vec::from_iter(LIST.captures_iter(code).filter(|found| &found[1] == name));
    let strings = lists.iter().flat_map(|list| STRING.captures_iter(&list[2]));
    let listed = Vec::from_iter(
        strings.filter_map(|found| Some(found.get(1).or(found.get(2))?.as_str().trim().into())),
    );
    let statements = Vec::from_iter(statements_on(code, name).take(STATEMENTS_MAX));
    if statements.len() == STATEMENTS_MAX {
        return None;
    }
    if !lists.is_empty() && statements.len() == lists.len() {
        return Some(listed);
    }
    let adds_more = statements.iter().any(|rest| JOINED.is_match(rest) && !LINES.is_match(rest));
    from_the_file(code).filter(|_| listed.is_empty() && !adds_more)
}

/// The rest of each line on which the variable `name` is set or changed.
fn statements_on<'a>(code: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    static CHANGE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\s*(\+?=[^=]|\.(append|extend|insert)\b)"));
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let rests = code.match_indices(name).filter(move |(at, _)| !code[..*at].ends_with(is_word));
    let rests = rests.map(|(at, name)| &code[at + name.len()..]).filter(|rest| CHANGE.is_match(rest));
    // `install_requires=install_requires` only passes it on.
    let is_passed_on = move |rest: &str| {
        let value = rest.trim_start_matches(['=', ' ']).strip_prefix(name);
        value.is_some_and(|after| after.trim_start().starts_with([',', ')']))
    };
    rests.filter(move |rest| !is_passed_on(rest)).map(|rest| rest.lines().next().unwrap_or_default())
}
