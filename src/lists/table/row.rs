//! What one row of a table names.

use lazaret_format::{PackageUrl, Subject};

use super::{Cell, Line};
use crate::{
    Error, Result,
    lists::{
        Ranges,
        dependency_files::is_among,
        header::{Columns, Role},
        indicators::{self, Meaning, NOT_FOR_DETECTION, OTHER_INDICATORS},
        names::{self, RETYPE, quoted},
        unlabelled, versions,
    },
    names::{image::Image, ranges},
};

pub(super) struct Table<'a> {
    pub header: Line<'a>,
    pub columns: Columns,
    /// The cells that a row may fill.
    pub width: usize,
    pub ecosystem: Option<&'a str>,
    pub ranges: Ranges,
}

pub(super) const NAMING: [Role; 5] = [Role::Purl, Role::Subject, Role::Hash, Role::Sha256, Role::Blake3];

impl Table<'_> {
    pub fn cell<'l>(&self, line: &'l Line, role: Role) -> Option<&'l Cell<'l>> {
        line.cells.get(self.columns.get(role)?).filter(|cell| !cell.text().is_empty())
    }

    fn text<'l>(&self, line: &'l Line, role: Role) -> Result<Option<&'l str>> {
        match self.cell(line, role) {
            Some(Cell::Converted(shown)) if role == Role::Version => Err(Error::input(format!(
                "the spreadsheet holds this version as a number or a date ({shown}), so 1.10 cannot be told from 1.1; {RETYPE}"
            ))),
            Some(Cell::Converted(shown)) => Err(names::destroyed(shown)),
            cell => Ok(cell.map(Cell::text)),
        }
    }

    /// Whether the row is a comment, or the header over again.
    pub fn is_no_entry(&self, line: &Line) -> bool {
        let first = line.text(0);
        if first.starts_with('#') && !names::is_spreadsheet_error(first) {
            // In a column of tickets, `#12` is no comment; nor is the `####` of a column too narrow.
            let is_filled = |role: &Role| self.cell(line, *role).is_some();
            let starts_name = NAMING
                .iter()
                .chain(&[Role::Ecosystem, Role::Name])
                .any(|role| self.columns.get(*role) == Some(0));
            let is_overflow = first.bytes().all(|byte| byte == b'#') && line.width() > 1;
            return starts_name && !is_overflow || !NAMING.iter().chain(&[Role::Name]).any(is_filled);
        }
        !self.header.cells.is_empty()
            && (0..line.cells.len()).all(|column| line.text(column) == self.header.text(column))
    }

    fn meaning(&self, line: &Line) -> Option<Meaning> {
        indicators::meaning(self.cell(line, Role::Type).or(self.cell(line, Role::Algorithm))?.text())
    }

    /// What to count the row as, if its only value is plainly no file and no package.
    pub fn left_aside(&self, line: &Line) -> Result<Option<&'static str>> {
        if self
            .cell(line, Role::ToIds)
            .is_some_and(|mark| ["0", "false"].contains(&&*mark.text().to_lowercase()))
        {
            return Ok(Some(NOT_FOR_DETECTION));
        }
        let mut filled =
            NAMING.iter().chain(&[Role::Name]).filter_map(|role| Some((*role, self.cell(line, *role)?)));
        let (Some((role @ (Role::Subject | Role::Hash), cell @ Cell::Text(_))), None, true) =
            (filled.next(), filled.next(), line.width() <= self.width)
        else {
            return Ok(None);
        };
        let has_ecosystem = self.ecosystem.is_some() || self.cell(line, Role::Ecosystem).is_some();
        // A header such as "hash", or a prefix such as `pkg:`, says enough by itself.
        let is_bare =
            role == Role::Subject && !(cell.text().contains(':') && cell.text().parse::<Subject>().is_ok());
        match (self.meaning(line), self.cell(line, Role::Type).filter(|_| is_bare)) {
            (None, Some(unknown))
                if names::is_artifact(cell.text())
                    || cell.text().contains('@')
                    || indicators::has_version(cell.text())
                    || has_ecosystem =>
            {
                Err(Error::input(format!(
                    "its type, {}, is not known; if every row is to be quarantined whatever its type, pass --column type=",
                    quoted(unknown.text())
                )))
            }
            (None, Some(unknown))
                if unknown.text().contains("package") || names::package_type(unknown.text()).is_ok() =>
            {
                Ok(None)
            }
            (None, Some(_)) => Ok(Some(OTHER_INDICATORS)),
            (meaning, _) => indicators::aside(meaning, cell.text(), has_ecosystem),
        }
    }

    /// The names of each artifact in the row: one, unless it lists several versions.
    pub fn artifacts(&self, line: &Line) -> Result<Vec<Vec<Subject>>> {
        if line.width() > self.width {
            return Err(Error::input(format!(
                "it has {} cells where the table has {}; put quotes around a cell that holds the separator",
                line.width(),
                self.width
            )));
        }
        let mut packages = Vec::new();
        let mut others = Vec::new();
        // Several digests in one cell are those of several files.
        let mut apart = Vec::new();
        for role in NAMING {
            let Some(text) = self.text(line, role)? else { continue };
            let algorithm = match role {
                Role::Sha256 => "sha256",
                Role::Blake3 => "blake3",
                _ => match self.meaning(line) {
                    Some(Meaning::Digest(algorithm)) => algorithm,
                    _ => self.text(line, Role::Algorithm)?.unwrap_or_default(),
                },
            };
            if role == Role::Subject && !Subject::looks_like_name(text) && !names::is_artifact(text) {
                let has_version = text.get(1..).is_some_and(|rest| rest.contains('@'));
                if has_version || matches!(self.meaning(line), Some(Meaning::Package(_))) {
                    packages.extend(self.package_called(&text.replacen("==", "@", 1), line, false)?);
                    continue;
                }
            }
            let digests = names::words(text)
                .filter(|word| !word.starts_with("pkg:") && names::is_digest_or_package(word));
            let count = digests.count();
            if count > 1 && count == names::words(text).count() {
                for digits in names::words(text) {
                    apart.push(vec![names::digest(algorithm, digits)?]);
                }
                continue;
            }
            match names::digest(algorithm, text)? {
                Subject::Package(url) => packages.push(url.parse::<PackageUrl>()?),
                other => others.push(other),
            }
        }
        if packages.is_empty() {
            packages.extend(self.named_package(line, !others.is_empty() || !apart.is_empty())?);
        }
        let mut artifacts = match packages.first() {
            None if others.is_empty() && apart.is_empty() => {
                return Err(Error::input("it names nothing; fill in its hash or package, or remove the row"));
            }
            None => vec![Vec::new()],
            Some(package) => {
                self.versions_of(line, package)?.into_iter().map(|version| vec![version]).collect()
            }
        };
        others.extend(packages.iter().skip(1).map(PackageUrl::subject).collect::<Result<Vec<_>, _>>()?);
        match artifacts.as_mut_slice() {
            [only] => only.append(&mut others),
            // A digest cannot be that of several versions, so it stands by itself.
            _ if !others.is_empty() => artifacts.push(others),
            _ => {}
        }
        artifacts.append(&mut apart);
        Ok(artifacts)
    }

    fn named_package(&self, line: &Line, has_other_names: bool) -> Result<Option<PackageUrl>> {
        const FILE_ENDINGS: &str =
            "*.js *.json *.py *.pth *.sh *.ps1 *.bat *.exe *.dll *.so *.jar *.zip *.tgz *.whl *.yml *.yaml";
        let Some(name) = self.text(line, Role::Name)? else { return Ok(None) };
        let is_bare = self.ecosystem.is_some()
            && self.columns.is_open(Role::Version)
            && self.columns.is_open(Role::Ecosystem);
        if has_other_names && is_bare && is_among(&name.to_lowercase(), FILE_ENDINGS) {
            return Err(Error::input(format!(
                "{} may be a file's name; take only its digest with --column name=, or every version of such a package with --column version=",
                quoted(name)
            )));
        }
        self.package_called(name, line, has_other_names)
    }

    fn package_called(&self, name: &str, line: &Line, has_other_names: bool) -> Result<Option<PackageUrl>> {
        let typed = if let Some(Meaning::Package(kind)) = self.meaning(line) { Some(kind) } else { None };
        match self.text(line, Role::Ecosystem)?.or(typed).or(self.ecosystem) {
            Some(ecosystem) => {
                let kind = names::package_type(ecosystem)?;
                if self.columns.is_open(Role::Ecosystem) {
                    unlabelled::refuse_other_ecosystem(&self.header, &self.columns, line, kind)?;
                }
                let name = &self.with_namespace(name, kind, line)?;
                if kind == "docker" {
                    return Ok(Some(Image::parse(name)?.subject()?.to_string().parse()?));
                }
                let (name, version) = match name.rsplit_once('@').filter(|(name, _)| !name.is_empty()) {
                    Some((name, version)) => (name, Some(version.into())),
                    None => (name.as_str(), None),
                };
                Ok(Some(PackageUrl { version, ..names::package_url(kind, name) }))
            }
            None if has_other_names && self.cell(line, Role::Version).is_none() => Ok(None),
            None => Err(Error::input("its ecosystem is empty; fill it in, or pass --ecosystem")),
        }
    }

    /// Without its namespace, a name would be another package's.
    fn with_namespace(&self, name: &str, kind: &str, line: &Line) -> Result<String> {
        const USES: [&str; 9] = [
            "runtime",
            "compile",
            "test",
            "provided",
            "dev",
            "development",
            "prod",
            "production",
            "optional",
        ];
        let Some(space) = self.text(line, Role::Namespace)?.filter(|_| !name.contains(['/', ':'])) else {
            return Ok(name.into());
        };
        let is_flat = ["pypi", "cargo", "gem", "nuget"].contains(&kind) || kind.contains('/');
        let is_plain = !self.columns.doubts_namespace(&self.header)
            || space.starts_with('@')
            || kind == "maven" && space.contains('.');
        match kind {
            _ if !is_plain && (is_flat || USES.contains(&&*space.to_lowercase())) => Ok(name.into()),
            _ if !is_plain || is_flat => Err(Error::input(format!(
                "{} may or may not be a part of the package's name; name its column with --column namespace=COLUMN, or leave it out with --column namespace=",
                quoted(space)
            ))),
            "npm" => Ok(format!("@{}/{name}", space.trim_matches(['@', '/']))),
            _ => Ok(format!("{}/{name}", space.trim_end_matches(['/', ':']))),
        }
    }

    /// The versions that a cell lists, or else its range.
    fn versions_in(&self, cell: &str, package: &PackageUrl) -> Result<Vec<Subject>> {
        match versions::listed(package, cell) {
            Err(_) if self.ranges == Ranges::Held && ranges::looks_like_range(cell) => {
                Ok(vec![ranges::read(&names::versioned(package, None)?, cell)?])
            }
            Err(problem) if ranges::looks_like_range(cell) => {
                Err(Error::input(format!("{problem}{}", self.ranges.advice())))
            }
            listed => listed,
        }
    }

    fn versions_of(&self, line: &Line, package: &PackageUrl) -> Result<Vec<Subject>> {
        let Some(own) = package.version.as_deref() else {
            if self.columns.is_open(Role::Version) {
                unlabelled::refuse_unread_versions(&self.header, &self.columns, line)?;
            }
            return self.versions_in(self.text(line, Role::Version)?.unwrap_or_default(), package);
        };
        let subject = names::versioned(package, Some(own))?;
        match self.cell(line, Role::Version) {
            Some(cell @ Cell::Text(_))
                if !names::versioned(package, Some(cell.text()))
                    .is_ok_and(|other| other.overlaps(&subject)) =>
            {
                Err(Error::input(format!(
                    "its version, {}, is not that of {subject}; correct one, or pass --column version=",
                    quoted(cell.text())
                )))
            }
            _ => Ok(vec![subject]),
        }
    }
}
