//! Reading one file that the walk found.

use std::{io::Read, path::Path, sync::LazyLock};

use regex::bytes::Regex;

use super::{installed, package_file, walk::Kind};
use crate::{
    Error, Result,
    base::at_path::AtPath,
    env::files,
    lists::{
        self, FILE_BYTES_MAX, Format, List, Place, ReadOptions, check, decode,
        dependency_files::{self, Known, Reading, is_among},
    },
    subject_of_file,
};

/// A file that is called anything shows what it is within this much.
const OPENING_BYTES: u64 = 64 << 10;
const LONG_OPENING_BYTES: u64 = 64 << 20;

/// An empty list means that there is nothing to say of the file.
pub(super) fn read(path: &Path, kind: &Kind) -> Result<List> {
    let mut list = List::new(true);
    let options = ReadOptions { skip_invalid: true, ..ReadOptions::default() };
    let as_format = |format, list: &mut List| {
        let text = decode::text(files::read(path, FILE_BYTES_MAX)?, None, list)?;
        match lists::read_text(format, path, &text, &options, list) {
            Err(_) if is_template(format, &text) => list.pass_over(
                Place::default(),
                "it is a template, so its images are not known; scan what it renders",
            ),
            read => read,
        }
    };
    match kind {
        Kind::Dependencies(format) => as_format(*format, &mut list)?,
        Kind::Known(Known { title, reading: Reading::Unread }) => {
            return Err(Error::input(format!(
                "it is {title}, and that format is not read; scan a CycloneDX or SPDX file of its packages, and leave it out with --exclude"
            )));
        }
        Kind::Known(known) => as_format(known.format()?, &mut list)?,
        Kind::Perhaps => by_content(path)?.map_or(Ok(()), |format| as_format(format?, &mut list))?,
        Kind::List => {
            list =
                lists::read(path, &options).and_then(|mut list| check::note_gaps(&mut list).map(|()| list))?
        }
        Kind::NpmPackage => installed::read_npm(path, &mut list)?,
        Kind::PythonPackage => installed::read_python(path, &mut list)?,
        Kind::PackageFile => package_file::read(path, &mut list)?,
        Kind::Installed => list.add(Place::default(), Ok(vec![subject_of_file(path)?]))?,
        Kind::Skipped(why) => list.pass_over(Place::default(), why)?,
        Kind::Unreadable(error) => return Err(error.clone()),
    }
    Ok(list)
}

fn is_template(format: Format, text: &str) -> bool {
    [Format::Kubernetes, Format::Compose].contains(&format) && (text.contains("{{") || text.contains("{%"))
}

/// `None` for a file that is about something else.
fn by_content(path: &Path) -> Result<Option<Result<Format>>> {
    /// By the ending of the file's name, each format that it may have, and patterns that must all be found.
    const SIGNS: [(&str, Format, &[&str]); 10] = [
        ("*.json", Format::Cyclonedx, &[r#"\A\s*\{"#, r#""bomFormat"\s*:\s*""#]),
        (
            "*.json",
            Format::Spdx,
            &[r#"\A\s*\{"#, r#""(spdxVersion|SPDXID)"\s*:\s*"|"@context"\s*:[\s\[]*"https://spdx"#],
        ),
        (
            "*.json",
            Format::Kubernetes,
            &[r#"\A\s*\{"#, r#""apiVersion"\s*:\s*""#, r#""kind"\s*:\s*""#, r#""image"\s*:\s*""#],
        ),
        ("*.xml", Format::Cyclonedx, &[r"<(\w+:)?bom\s[^>]*cyclonedx"]),
        ("*.xml", Format::Spdx, &[r"<spdxVersion>|<spdx:SpdxDocument"]),
        ("*.yaml *.yml", Format::Spdx, &[r"^spdxVersion:"]),
        ("*.yaml *.yml", Format::Kubernetes, &[r"^[ -]*apiVersion:", r"^[ -]*kind:", r"\bimages?\W?:"]),
        ("*.yaml *.yml", Format::Compose, &[r"^services:", r"\bimage\W?:"]),
        (
            "dockerfile* containerfile*",
            Format::Dockerfile,
            &[r"(?i)^\s*from\s+(--\S+\s+)*\S+(\s+as\s+\S+)?\s*$"],
        ),
        ("*.lock", Format::TomlLock, &[r"^\[\[package\]\]"]),
    ];
    static PATTERNS: LazyLock<[Vec<Regex>; SIGNS.len()]> = LazyLock::new(|| {
        SIGNS.map(|(.., patterns)| {
            patterns
                .iter()
                .map(|source| Regex::new(&format!("(?m-u){source}")).expect("a built-in pattern is valid"))
                .collect()
        })
    });
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    // YAML can hold many documents, and some tools put a bill's format last.
    let bytes_max = if is_among(&name, "*.yaml *.yml") || name.contains("bom") {
        LONG_OPENING_BYTES
    } else {
        OPENING_BYTES
    };
    let mut bytes = Vec::new();
    files::open(path).and_then(|file| file.take(bytes_max).read_to_end(&mut bytes)).reading(path)?;
    let text =
        files::marked_encoding(&bytes).unwrap_or(encoding_rs::UTF_8).decode(&bytes).0.replace('\r', "\n");
    let is_lock = name.ends_with(".lock");
    if let Some(known) = is_lock.then(|| dependency_files::by_text(&text)).flatten() {
        return Ok(Some(known.format()));
    }
    let mut fitting = SIGNS.iter().zip(&*PATTERNS).filter(|((usual, ..), _)| is_among(&name, usual));
    let found =
        fitting.find(|(_, patterns)| patterns.iter().all(|pattern| pattern.is_match(text.as_bytes())));
    Ok(match found {
        Some(((_, format, _), _)) => Some(Ok(*format)),
        None if is_lock && name.contains("requirements") => Some(Ok(Format::Requirements)),
        // A lock that only marks a running program is short.
        None if is_lock && text.len() > 256 => Some(Err(Error::input(
            "it may be a lock file, and its format is not read; if it is none, leave it out with --exclude",
        ))),
        None => None,
    })
}
