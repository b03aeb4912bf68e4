//! Reading one file that the walk found.

use std::{io::Read, path::Path};

use super::{installed, package_file, walk::Kind};
use crate::{
    Error, Result,
    base::error::AtPath,
    env::files,
    lists::{
        self, FILE_BYTES_MAX, Format, List, Place, ReadOptions, check, decode,
        dependency_files::{self, Known, Reading},
    },
    subject_of_file,
};

/// A file that is called anything shows what it is within this much.
const OPENING_BYTES: u64 = 64 << 10;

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
    let mut bytes = Vec::new();
    files::open(path).and_then(|file| file.take(OPENING_BYTES).read_to_end(&mut bytes)).reading(path)?;
    let text =
        files::marked_encoding(&bytes).unwrap_or(encoding_rs::UTF_8).decode(&bytes).0.replace('\r', "\n");
    let (start, is_whole) = (text.trim_start(), bytes.len() < OPENING_BYTES as usize);
    let has = |marks: &[&str]| marks.iter().any(|mark| text.contains(mark));
    let may_name_images = text.contains("image") || !is_whole;
    if start.starts_with('{') {
        let is_object =
            ["\"apiVersion\"", "\"kind\""].iter().any(|first| start[1..].trim_start().starts_with(first));
        // A schema has these as the names of objects.
        let states = |member: &str| {
            text.split(member)
                .skip(1)
                .any(|after| after.trim_start_matches([' ', ':', '\n', '\t']).starts_with('"'))
        };
        return Ok(match () {
            () if states("\"bomFormat\"") && !has(&["json-schema.org"]) => Some(Ok(Format::Cyclonedx)),
            () if (states("\"spdxVersion\"") || states("\"SPDXID\"") || has(&["spdx.org/rdf/3"]))
                && !has(&["json-schema.org"]) =>
            {
                Some(Ok(Format::Spdx))
            }
            () => (is_object && may_name_images).then_some(Ok(Format::Kubernetes)),
        });
    }
    let is_lock = path.extension().is_some_and(|extension| extension == "lock");
    let is_dockerfile = !path.extension().is_some_and(|extension| {
        ["yaml", "yml", "json", "xml", "lock"].iter().any(|other| extension == *other)
    });
    Ok(match dependency_files::by_text(&text) {
        Some(Known { reading: Reading::Read(format), .. }) => match format {
            Format::Kubernetes | Format::Compose => (may_name_images && !is_dockerfile).then_some(Ok(format)),
            Format::Dockerfile => is_dockerfile.then_some(Ok(format)),
            Format::Cyclonedx | Format::Spdx => (!is_dockerfile).then_some(Ok(format)),
            _ => is_lock.then_some(Ok(format)),
        },
        None if is_lock && has(&["[[package]]"]) => Some(Ok(Format::TomlLock)),
        None if is_lock && has(&["=="]) => Some(Ok(Format::Requirements)),
        None if is_lock && start.contains('\n') && start.len() > 256 => Some(Err(Error::input(
            "it may be a lock file, and its format is not read; if it is none, leave it out with --exclude",
        ))),
        known => known.filter(|_| is_lock).map(Known::format),
    })
}
