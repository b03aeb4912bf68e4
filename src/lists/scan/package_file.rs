//! A package's file: its digest, and the packages that it and its members say they are. Nothing is written to disk.

use std::{
    io::{self, BufReader, Cursor, Read, Seek},
    path::Path,
};

use flate2::read::MultiGzDecoder;
use lazaret_format::Subject;
use zip::ZipArchive;

use super::{
    installed::{DETAILS_BYTES_MAX, crate_package, maven_package, npm_package, python_package},
    walk::is_npm_place,
};
use crate::{
    Error, Result,
    base::at_path::AtPath,
    env::files,
    lists::{List, NoticeKind, Place, dependency_files::is_among, names},
    names::file_name,
    subject_of, subject_of_file,
};

/// All that is unpacked from one file.
const UNPACKED_BYTES_MAX: u64 = 2 << 30;
const INNER_BYTES_MAX: usize = 128 << 20;
const HEADER_BYTES_MAX: usize = 1 << 20;
const INNER_DEPTH_MAX: usize = 2;

struct Reader<'a> {
    list: &'a mut List,
    bytes_left: u64,
    /// Whether the file itself has said what it is.
    is_named: bool,
}

pub(crate) fn read(path: &Path, list: &mut List) -> Result<()> {
    list.add(Place::default(), Ok(vec![subject_of_file(path)?]))?;
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut reader = Reader { list, bytes_left: UNPACKED_BYTES_MAX, is_named: false };
    let file = BufReader::new(files::open(path).reading(path)?);
    let read = match name.rsplit('.').next() {
        Some("tgz" | "gz" | "crate") => reader.tar(file, name.ends_with(".crate")),
        Some("gem" | "nupkg") => Ok(()),
        _ => reader.zip(file, "", 0),
    };
    let is_named = reader.is_named;
    if let Err(error) = read {
        list.reject(
            Place::default(),
            &Error::input(format!(
                "its members cannot be read ({error}); get the file again, or leave it out with --exclude"
            )),
        )?;
    }
    // Installers go by these names, whatever is inside.
    let is_binding = is_among(&name, "*.whl *.crate *.gem *.nupkg *.egg");
    let by_name = (is_binding || !is_named).then(|| file_name::packages(&path.to_string_lossy()));
    let claims = Vec::from_iter(by_name.into_iter().flatten().chain(in_repository(path)));
    if !claims.is_empty() {
        let said = Vec::from_iter(list.rows().flat_map(|row| row.names));
        claims
            .iter()
            .filter(|claim| !said.iter().any(|name| name.overlaps(claim)))
            .try_for_each(|claim| list.add(Place::default(), Ok(vec![claim.clone()])))?;
    }
    if is_named || (is_binding || name.ends_with(".jar")) && !claims.is_empty() {
        return Ok(());
    }
    list.note(
        NoticeKind::Unresolved,
        Place::default(),
        "it does not say which package it is, so only its digest and its file's name are checked",
        Vec::new(),
    )
}

/// Many jars do not say what they are, but their place in Maven's or Gradle's cache does.
fn in_repository(path: &Path) -> Option<Subject> {
    let real = path.canonicalize().ok()?;
    let parts = real.iter().map(|part| part.to_str()).collect::<Option<Vec<_>>>()?;
    let top = parts
        .iter()
        .rposition(|part| *part == "files-2.1")
        .or(parts.iter().position(|part| *part == "repository"))?;
    let (group, artifact, version, file) = match parts[top..] {
        ["files-2.1", group, artifact, version, _, file] => (group.into(), artifact, version, file),
        ["repository", ref group @ .., artifact, version, file] if !group.is_empty() => {
            (group.join("."), artifact, version, file)
        }
        _ => return None,
    };
    let package = names::package_url("maven", &format!("{group}:{artifact}"));
    names::published(&package, Some(version)).ok().filter(|_| file.starts_with(&format!("{artifact}-")))
}

impl Reader<'_> {
    fn bytes(&mut self, member: impl Read, bytes_max: usize) -> io::Result<Vec<u8>> {
        let bytes = files::read_bounded(member, 0, bytes_max.min(self.bytes_left as usize))?;
        let bytes = bytes.ok_or_else(|| {
            io::Error::other(format!("one is over {bytes_max} bytes, or all are over {UNPACKED_BYTES_MAX}"))
        })?;
        self.bytes_left -= bytes.len() as u64;
        Ok(bytes)
    }

    fn take_details(
        &mut self,
        member: impl Read,
        name: String,
        is_own: bool,
        package: fn(&str) -> Result<Subject>,
    ) -> io::Result<()> {
        let found = package(&String::from_utf8_lossy(&self.bytes(member, DETAILS_BYTES_MAX)?));
        self.is_named |= is_own && found.is_ok();
        let noted = match found {
            Ok(package) => self.list.add(Place::part(name), Ok(vec![package])),
            Err(problem) => self.list.pass_over(Place::part(name), problem),
        };
        noted.map_err(io::Error::other)
    }

    fn tar(&mut self, file: impl Read, is_crate: bool) -> io::Result<()> {
        let mut archive = tar::Archive::new(MultiGzDecoder::new(file).take(UNPACKED_BYTES_MAX));
        // The crate would read a long name whole, at any size, so those are read here.
        let mut long_name = None;
        for member in archive.entries()?.raw(true) {
            let member = member?;
            let kind = member.header().entry_type();
            if kind.is_gnu_longname() || kind.is_pax_local_extensions() {
                let bytes = self.bytes(member, HEADER_BYTES_MAX)?;
                let path = tar::PaxExtensions::new(&bytes)
                    .flatten()
                    .filter(|field| field.key_bytes() == b"path")
                    .last();
                let name = if kind.is_gnu_longname() {
                    Some(&bytes[..])
                } else {
                    path.map(|field| field.value_bytes())
                };
                long_name = name
                    .map(|name| String::from_utf8_lossy(name).trim_end_matches('\0').to_owned())
                    .or(long_name);
                continue;
            }
            let name =
                long_name.take().unwrap_or_else(|| String::from_utf8_lossy(&member.path_bytes()).into());
            let (is_own, package): (_, fn(&str) -> _) =
                match Vec::from_iter(name.trim_start_matches("./").split('/'))[..] {
                    _ if !member.header().entry_type().is_file() => continue,
                    [_, "Cargo.toml"] if is_crate => (true, crate_package),
                    [_, "package.json"] if !is_crate => (true, npm_package),
                    [_, "PKG-INFO"] => (true, python_package),
                    [.., "node_modules", _, "package.json"] => (false, npm_package),
                    [.., "node_modules", scope, _, "package.json"] if scope.starts_with('@') => {
                        (false, npm_package)
                    }
                    _ => continue,
                };
            self.take_details(member, name, is_own, package)?;
        }
        match archive.into_inner().limit() {
            0 => Err(io::Error::other(format!("they are over {UNPACKED_BYTES_MAX} bytes"))),
            _ => Ok(()),
        }
    }

    fn zip(&mut self, file: impl Read + Seek, outer: &str, depth: usize) -> io::Result<()> {
        let mut archive = ZipArchive::new(file)?;
        for index in 0..archive.len() {
            let own_name = String::from_utf8_lossy(archive.by_index_raw(index)?.name_raw()).into_owned();
            let name = format!("{outer}{own_name}");
            if own_name.starts_with("META-INF/maven/") && own_name.ends_with("/pom.properties") {
                self.take_details(archive.by_index(index)?, name, depth == 0, maven_package)?;
            } else if own_name.ends_with(".dist-info/METADATA") {
                self.take_details(archive.by_index(index)?, name, depth == 0, python_package)?;
            } else if own_name.starts_with("node_modules/")
                && own_name.ends_with("/package.json")
                && is_npm_place(files::parent_of(own_name.as_ref()))
            {
                self.take_details(archive.by_index(index)?, name, depth == 0, npm_package)?;
            } else if is_among(&own_name, "*.jar *.war") {
                let bytes = self.bytes(archive.by_index(index)?, INNER_BYTES_MAX)?;
                self.list
                    .add(Place::part(&name), Ok(vec![subject_of(&bytes[..])?]))
                    .map_err(io::Error::other)?;
                let before = self.list.len();
                if depth < INNER_DEPTH_MAX {
                    self.zip(Cursor::new(bytes), &format!("{name}!/"), depth + 1)?;
                }
                if self.list.len() == before {
                    self.list
                        .pass_over(Place::part(name), "only its digest is checked")
                        .map_err(io::Error::other)?;
                }
            }
        }
        Ok(())
    }
}
