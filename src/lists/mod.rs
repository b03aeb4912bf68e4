//! Lists, feeds and lock files as people have them. One reader serves `import`, `check --from` and `scan`.

pub(crate) mod adopted;
pub(crate) mod check;
mod decode;
mod delimited;
mod dependency_files;
mod detect;
mod document;
mod ecosystems;
mod fetch;
mod header;
pub(crate) mod import;
mod indicators;
mod json_list;
mod list;
mod lock;
mod markdown;
mod misp;
mod names;
mod osv;
mod plain;
pub(crate) mod scan;
mod spilled;
mod stix;
mod table;
mod unlabelled;
mod versions;
mod workbook;

use std::{io::Cursor, path::Path};

use encoding_rs::Encoding;

pub(crate) use fetch::{fetch, label_of};
pub(crate) use header::Choice;
pub(crate) use list::{List, Notice, NoticeKind, Place};
pub(crate) use names::doubt_about;
pub(crate) use versions::may_mean_several;

use crate::{Error, Result};
use spilled::Bytes;

/// A file, and also all that a workbook or the rows kept from it expand to.
const FILE_BYTES_MAX: usize = 512 << 20;

/// The kinds of text that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Format {
    /// One name a line, or the output of sha256sum or b3sum
    Plain,
    /// CSV or TSV
    Csv,
    /// OSV records
    Osv,
    /// Cargo.lock, uv.lock, poetry.lock or pdm.lock
    TomlLock,
    /// package-lock.json
    NpmLock,
    /// requirements.txt
    Requirements,
    /// CycloneDX, as JSON or XML
    Cyclonedx,
    /// Tables in Markdown
    Markdown,
    /// Packages in JSON: names with their versions, or a list of objects
    Json,
    /// STIX 2
    Stix,
    /// MISP events
    Misp,
    /// SPDX 2 or 3
    Spdx,
    /// yarn.lock
    Yarn,
    /// pnpm-lock.yaml
    Pnpm,
    /// bun.lock
    Bun,
    /// deno.lock
    Deno,
    /// go.mod or go.work
    GoMod,
    /// go.sum
    GoSum,
    /// Gemfile.lock
    Gemfile,
    /// Pipfile.lock
    Pipfile,
    /// pylock.toml
    Pylock,
    /// composer.lock
    Composer,
    /// packages.lock.json or packages.config
    Nuget,
    /// gradle.lockfile
    Gradle,
    /// pom.xml
    Pom,
    /// A GitHub workflow or action
    Workflow,
    /// A Dockerfile
    Dockerfile,
    /// A Compose file
    Compose,
    /// Kubernetes manifests, or a kustomization
    Kubernetes,
}

/// What a user may say about a file, where its content leaves doubt.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Reading a list", about = None, long_about = None))]
pub(crate) struct ReadOptions {
    /// What the file is, if its content does not show it
    #[cfg_attr(feature = "cli", arg(long))]
    pub format: Option<Format>,
    /// Which column to read, by its header or number: `sha256=Bad hash`, `name=2`, or just `Bad hash`
    #[cfg_attr(feature = "cli", arg(long = "column", value_name = "[ROLE=]COLUMN"))]
    pub columns: Vec<Choice>,
    /// The ecosystem of a list that has names and versions only, such as npm or pypi
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub ecosystem: Option<String>,
    /// Read only this sheet of a workbook, the table under this heading, or this member of a JSON list
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub sheet: Option<String>,
    /// The code page of a file that is neither UTF-8 nor UTF-16, such as windows-1252
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", value_parser = decode::encoding_named))]
    pub encoding: Option<&'static Encoding>,
    /// Take an OSV range that cannot be turned into versions as every version of its package
    #[cfg_attr(feature = "cli", arg(long))]
    pub whole_package: bool,
    /// Go on past bad rows, and list them
    #[cfg_attr(feature = "cli", arg(long))]
    pub skip_invalid: bool,
    #[cfg_attr(feature = "cli", arg(skip))]
    pub ranges: Ranges,
    /// Whether an OSV record that is not about malware is left aside.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub only_malware: bool,
    /// Whether the text came from a server.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub is_fetched: bool,
}

/// What becomes of a range of versions in a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ranges {
    /// A decision is about one version, so a check reports it.
    #[default]
    Reported,
    /// An import into format 1 reports it too, and says what would hold it.
    NeedUpgrade,
    Held,
}

impl Ranges {
    /// The end of a message about a range that is not held.
    fn advice(self) -> &'static str {
        match self {
            Self::NeedUpgrade => "; a ledger holds ranges after `lazaret policy propose --format 2`",
            Self::Reported | Self::Held => "",
        }
    }
}

/// Whether a file is called as a lock file, a manifest or a bill of materials is.
pub(crate) fn is_dependency_file(path: &Path) -> bool {
    const ENDINGS: [&str; 5] = [".lock", "package-lock.json", "npm-shrinkwrap.json", "bom.json", ".cdx.json"];
    let name = path.to_string_lossy().to_lowercase();
    ENDINGS.iter().any(|ending| name.ends_with(ending))
        || lock::requirements::is_usual_path(path)
        || dependency_files::by_name(path).is_some()
}

/// Reads all of a file, of a folder of OSV records, or for `-` of standard input.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<List> {
    let mut list = List::new(options.skip_invalid);
    let read = if path.is_dir() {
        osv::read_folder(path, options, &mut list)
    } else {
        let bytes = Bytes::of_file(if path == "-" { Path::new("/dev/stdin") } else { path }, FILE_BYTES_MAX)?;
        read_bytes(path, bytes, options, &mut list)
    };
    read.and_then(|()| list.require_valid()).map_err(|error| error.within(path.display()))?;
    Ok(list)
}

fn read_bytes(path: &Path, bytes: Bytes, options: &ReadOptions, list: &mut List) -> Result<()> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06") {
        let mut archive = zip::ZipArchive::new(Cursor::new(&*bytes)).map_err(damaged_zip)?;
        return match archive.index_for_name("[Content_Types].xml") {
            Some(_) => options.require_no_filter().and_then(|()| workbook::read(archive, options, list)),
            None => osv::read_zip(&mut archive, options, list),
        };
    }
    let plain = decode::plain(bytes, options.encoding, list).map_err(|problem| {
        dependency_files::by_name(path).and_then(|known| known.format().err()).unwrap_or(problem)
    })?;
    let text = str::from_utf8(&plain).map_err(Error::input)?;
    read_text(detect::format(path, text, options)?, path, text, options, list)
}

fn read_text(format: Format, path: &Path, text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    if format != Format::Osv {
        options.require_no_filter()?;
    }
    match format {
        Format::Plain => plain::read(text, options, list),
        Format::Csv => delimited::read(text, options, list),
        Format::Markdown => markdown::read(text, options, list),
        Format::Json => json_list::read(text, options, list),
        Format::Stix => stix::read(text, list),
        Format::Misp => misp::read(text, list),
        Format::Osv => osv::read_text(text, options, list),
        Format::TomlLock => lock::toml::read(text, list),
        Format::NpmLock => lock::npm::read(text, list),
        Format::Requirements => lock::requirements::read(path, text, options, list),
        Format::Cyclonedx => lock::cyclonedx::read(text, list),
        Format::Spdx => lock::spdx::read(text, list),
        Format::Yarn => lock::yarn::read(text, list),
        Format::Pnpm => lock::pnpm::read(text, list),
        Format::Bun => lock::bun::read(text, list),
        Format::Deno => lock::deno::read(text, list),
        Format::GoMod => lock::go::read_module(text, list),
        Format::GoSum => lock::go::read_sums(text, list),
        Format::Gemfile => lock::gemfile::read(text, list),
        Format::Pipfile => lock::pipfile::read(text, list),
        Format::Pylock => lock::pylock::read(text, list),
        Format::Composer => lock::composer::read(text, list),
        Format::Nuget => lock::nuget::read(text, list),
        Format::Gradle => lock::gradle::read(text, list),
        Format::Pom => lock::pom::read(text, list),
        Format::Workflow => lock::workflow::read(text, list),
        Format::Dockerfile => lock::dockerfile::read(text, list),
        Format::Compose => lock::containers::read_compose(text, list),
        Format::Kubernetes => lock::containers::read_kubernetes(text, list),
    }
}

impl ReadOptions {
    fn is_sheet_wanted(&self, title: &str) -> bool {
        self.sheet.as_ref().is_none_or(|wanted| wanted.trim().eq_ignore_ascii_case(title))
    }

    fn require_no_filter(&self) -> Result<()> {
        let problem = "only OSV records say whether they are about malware; leave out --only";
        if self.only_malware { Err(Error::input(problem)) } else { Ok(()) }
    }
}

fn damaged_zip(error: impl std::fmt::Display) -> Error {
    Error::input(format!("the file is damaged or incomplete ({error}); download or save it again"))
}

fn malformed_json(error: serde_json::Error) -> Error {
    Error::input(format!("the JSON cannot be read: {error}; get the file again from whatever wrote it"))
}
