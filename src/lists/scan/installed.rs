//! What an installed package says that it is.

use std::path::Path;

use lazaret_format::Subject;

use crate::{
    Error, Result,
    env::files,
    lists::{List, Place, document, names},
};

pub(super) const DETAILS_BYTES_MAX: usize = 16 << 20;

fn named(kind: &str, name: Option<&str>, version: Option<&str>) -> Result<Subject> {
    let (name, version) = name.zip(version).ok_or_else(|| Error::input("it gives no name and version"))?;
    names::published(&names::package_url(kind, name.trim()), Some(version.trim()))
}

/// The package of a `package.json`.
pub(super) fn npm_package(text: &str) -> Result<Subject> {
    let manifest = document::json(text.trim_start_matches('\u{feff}'))?;
    named("npm", manifest["name"].text(), manifest["version"].text())
}

/// The package of a `METADATA` or a `PKG-INFO`.
pub(super) fn python_package(text: &str) -> Result<Subject> {
    let header = |wanted: &str| {
        let mut headers = text
            .trim_start_matches('\u{feff}')
            .lines()
            .take_while(|line| !line.is_empty())
            .filter_map(|line| line.split_once(':'));
        headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    };
    named("pypi", header("Name"), header("Version"))
}

/// The package of a `Cargo.toml`.
pub(super) fn crate_package(text: &str) -> Result<Subject> {
    let manifest = document::toml(text)?;
    named("cargo", manifest["package"]["name"].text(), manifest["package"]["version"].text())
}

/// The package of a `pom.properties`.
pub(super) fn maven_package(text: &str) -> Result<Subject> {
    let value = |wanted: &str| {
        text.lines()
            .filter_map(|line| line.split_once('='))
            .find(|(name, _)| name.trim() == wanted)
            .map(|(_, value)| value.trim())
    };
    let name =
        value("groupId").zip(value("artifactId")).map(|(group, artifact)| format!("{group}:{artifact}"));
    named("maven", name.as_deref(), value("version"))
}

fn text_of(path: &Path) -> Result<String> {
    Ok(String::from_utf8_lossy(&files::read(path, DETAILS_BYTES_MAX)?).into())
}

pub(super) fn read_npm(path: &Path, list: &mut List) -> Result<()> {
    let real = files::parent_of(path).canonicalize().unwrap_or_default();
    let mut folders = real.iter().rev().map(|name| name.to_string_lossy());
    let (last, scope) =
        (folders.next().unwrap_or_default(), folders.next().filter(|scope| scope.starts_with('@')));
    let folder = scope.map_or(last.to_string(), |scope| format!("{scope}/{last}"));
    let whole = names::published(&names::package_url("npm", &folder), None).ok();
    match npm_package(&text_of(path)?) {
        Ok(package) => {
            if whole.is_none_or(|whole| !whole.keys().any(|key| package.package_key() == Some(key))) {
                list.pass_over(
                    Place::default(),
                    format!(
                        "it is installed as {folder}, and is checked only as {package}, which it says it is"
                    ),
                )?;
            }
            list.add(Place::default(), Ok(vec![package]))
        }
        Err(problem) => {
            list.note(super::NoticeKind::Unresolved, Place::default(), problem, Vec::from_iter(whole))
        }
    }
}

pub(super) fn read_python(path: &Path, list: &mut List) -> Result<()> {
    let package = python_package(&text_of(path)?)?;
    // pip notes the digest of a file that it was given by its path or its URL.
    let origin = path.with_file_name("direct_url.json");
    let origin = if origin.is_file() { text_of(&origin)? } else { "{}".into() };
    let origin = document::json(&origin)?;
    let digest =
        origin["archive_info"]["hashes"]["sha256"].text().map(|digits| names::digest("sha256", digits));
    list.add(Place::default(), [Ok(package)].into_iter().chain(digest).collect())
}
