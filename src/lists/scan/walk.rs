//! Finding what is worth reading below a folder.

use std::{
    collections::HashSet,
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use regex::RegexSet;

use crate::{
    Error, Result,
    client::marks::{SUFFIX, beside},
    lists::{
        Format,
        dependency_files::{self, Known, is_among},
    },
};

const VERSION_CONTROL: [&str; 4] = [".git", ".hg", ".svn", ".jj"];
const INSTALL_FOLDERS: [&str; 3] = ["node_modules", "site-packages", "dist-packages"];
const PACKAGE_FILES: &str = "*.tgz *.whl *.crate *.jar *.war *.ear *.aar *.tar.gz *.gem *.nupkg *.egg";
/// These are told apart from other lists by their content, so the table of dependency files does not have them.
const NAMED: [(&str, Format); 4] = [
    ("cargo.lock uv.lock poetry.lock pdm.lock", Format::TomlLock),
    ("package-lock.json npm-shrinkwrap.json", Format::NpmLock),
    (
        "requirements*.txt *requirements.txt requirements*.in constraints*.txt *constraints.txt",
        Format::Requirements,
    ),
    ("*.cdx.json", Format::Cyclonedx),
];
const ANY_NAME: &str = "*.yaml *.yml *.json *.xml dockerfile* containerfile* *.lock";

pub(super) enum Kind {
    Dependencies(Format),
    /// A dependency file by its name, whether or not it can be read.
    Known(Known),
    /// Only its content can show whether it is one.
    Perhaps,
    /// A file that the user named, and that is none of the others.
    List,
    /// The `package.json` of an installed package.
    NpmPackage,
    /// The `METADATA` or `PKG-INFO` of one.
    PythonPackage,
    PackageFile,
    /// Any file of an installed package.
    Installed,
    /// Why it was not looked into.
    Skipped(String),
    Unreadable(Error),
}

#[derive(Clone, Copy, Default)]
struct Within {
    /// A lock file that came with an installed package installs nothing.
    install_folder: bool,
    /// Set below any folder that has installed packages, whatever it is called.
    installed: bool,
}

pub(super) struct Walk<'a> {
    excluded: &'a RegexSet,
    /// The real paths of the trees that are walked.
    roots: Vec<PathBuf>,
    waiting: Vec<(PathBuf, Within)>,
    found: Vec<(PathBuf, Kind)>,
    /// The paths that have a mark beside them.
    pub marked: Vec<PathBuf>,
    /// If it is set, it gathers every file that is no package file, and whether that is installed.
    pub plain: Option<Vec<(PathBuf, bool)>>,
    followed: HashSet<PathBuf>,
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Whether a package would be installed at `folder`.
pub(super) fn is_npm_place(folder: &Path) -> bool {
    let mut above = folder.ancestors().skip(1).map(name_of);
    let holder = above.next().and_then(|name| if name.starts_with('@') { above.next() } else { Some(name) });
    holder.as_deref() == Some("node_modules") && !name_of(folder).starts_with(['.', '@'])
}

fn kind_of(path: &Path, real_folder: &Path, within: Within) -> Option<Kind> {
    let (name, folder) = (name_of(path), name_of(real_folder));
    let is_python = name == "metadata" && folder.ends_with(".dist-info")
        || name == "pkg-info" && folder.ends_with("egg-info")
        || name.ends_with(".egg-info");
    let above = real_folder.parent().map(name_of).unwrap_or_default();
    let is_workflow = folder == "workflows" && [".github", ".gitea", ".forgejo"].contains(&above.as_str());
    let is_requirements = [&folder, &above].contains(&&"requirements".into())
        && name.ends_with(".txt")
        && !is_among(&name, "readme* license* notice* cmakelists.txt");
    // Some packages keep copies of others, outside any node_modules.
    let is_copy = within.install_folder && ["compiled", "vendor", "vendored"].contains(&above.as_str());
    let dependencies = || match NAMED.iter().find(|(usual, _)| is_among(&name, usual)) {
        Some((_, format)) => Some(Kind::Dependencies(*format)),
        None if is_requirements => Some(Kind::Dependencies(Format::Requirements)),
        None if is_workflow && is_among(&name, "*.yml *.yaml") => Some(Kind::Dependencies(Format::Workflow)),
        None => dependency_files::by_name(path)
            .map(Kind::Known)
            .or(is_among(&name, ANY_NAME).then_some(Kind::Perhaps)),
    };
    match name.as_str() {
        "package.json" if is_npm_place(real_folder) || is_copy => Some(Kind::NpmPackage),
        _ if is_python => Some(Kind::PythonPackage),
        _ if is_among(&name, PACKAGE_FILES)
            || name.ends_with(".zip") && real_folder.ends_with(".yarn/cache") =>
        {
            Some(Kind::PackageFile)
        }
        _ if within.install_folder => None,
        _ => dependencies(),
    }
}

impl<'a> Walk<'a> {
    pub fn new(paths: &[PathBuf], excluded: &'a RegexSet) -> Result<Self> {
        let mut walk = Self {
            excluded,
            roots: Vec::new(),
            waiting: Vec::new(),
            found: Vec::new(),
            marked: Vec::new(),
            plain: None,
            followed: HashSet::new(),
        };
        for path in paths.iter().rev() {
            let real = path.canonicalize().map_err(|error| Error::reading(path, &error))?;
            if real.is_dir() {
                let installed = is_npm_place(&real);
                walk.waiting.push((path.clone(), Within { install_folder: false, installed }));
                walk.roots.push(real);
            } else {
                walk.marked.extend(beside(path).is_file().then(|| path.clone()));
                let kind = kind_of(path, real.parent().unwrap_or(&real), Within::default());
                walk.found.push((
                    path.clone(),
                    kind.filter(|kind| !matches!(kind, Kind::Perhaps)).unwrap_or(Kind::List),
                ));
            }
        }
        Ok(walk)
    }

    fn enter(&mut self, folder: &Path, mut within: Within) -> std::io::Result<()> {
        let real = folder.canonicalize()?;
        let mut entries = folder
            .read_dir()?
            .map(|entry| entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?))))
            .collect::<Result<Vec<_>, _>>()?;
        entries.sort_by(|first, second| second.0.cmp(&first.0));
        within.install_folder |= INSTALL_FOLDERS.contains(&name_of(&real).as_str());
        within.installed |= within.install_folder
            || entries.iter().any(|(name, _)| name.as_encoded_bytes().ends_with(b".dist-info"));
        for (name, kind) in entries {
            let path = if folder == Path::new(".") { PathBuf::from(&name) } else { folder.join(&name) };
            // A link that leads nowhere installs nothing.
            let target =
                if kind.is_symlink() { path.metadata().map(|found| found.file_type()) } else { Ok(kind) };
            match target {
                _ if VERSION_CONTROL.iter().any(|own| name == *own) => {}
                _ if self.excluded.is_match(&path.to_string_lossy()) => {
                    self.found.push((path, Kind::Skipped("it is excluded".into())))
                }
                Ok(_) if kind.is_dir() => self.waiting.push((path, within)),
                Ok(target) if target.is_dir() => self.follow(path, within)?,
                Ok(target) if target.is_file() => {
                    let marked = name.as_encoded_bytes().strip_suffix(SUFFIX.as_bytes());
                    self.marked.extend(marked.map(|marked| path.with_file_name(OsStr::from_bytes(marked))));
                    let kind = kind_of(&path, &real, within);
                    if let Some(plain) =
                        self.plain.as_mut().filter(|_| !matches!(kind, Some(Kind::PackageFile)))
                    {
                        plain.push((path.clone(), within.installed));
                    }
                    self.found.extend(
                        (within.installed && !matches!(kind, Some(Kind::PackageFile)))
                            .then(|| (path.clone(), Kind::Installed)),
                    );
                    self.found.extend(kind.map(|kind| (path, kind)));
                }
                Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                    self.found.push((path.clone(), Kind::Unreadable(Error::reading(&path, &error))))
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A link to a folder is followed only out of the trees, and only to installed packages, as into pnpm's store.
    fn follow(&mut self, link: PathBuf, within: Within) -> std::io::Result<()> {
        let real = link.canonicalize()?;
        if self.roots.iter().any(|root| real.starts_with(root)) {
            return Ok(());
        }
        // What a package in a store depends on is linked beside it.
        let holder =
            real.ancestors().take(3).find(|folder| INSTALL_FOLDERS.contains(&name_of(folder).as_str()));
        match holder {
            Some(holder) => {
                self.waiting.extend(self.followed.insert(holder.into()).then(|| (holder.into(), within)))
            }
            None => self
                .found
                .push((link, Kind::Skipped(format!("it is a link to {}; scan that too", real.display())))),
        }
        Ok(())
    }
}

impl Iterator for Walk<'_> {
    type Item = (PathBuf, Kind);

    fn next(&mut self) -> Option<Self::Item> {
        while self.found.is_empty() {
            let (folder, within) = self.waiting.pop()?;
            if let Err(error) = self.enter(&folder, within) {
                self.found.push((folder.clone(), Kind::Unreadable(Error::reading(&folder, &error))));
            }
        }
        self.found.pop()
    }
}
