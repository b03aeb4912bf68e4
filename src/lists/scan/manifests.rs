//! Whether a lock file stands for a manifest, which itself gives only ranges.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use lazaret_format::Subject;

use super::{declared::Listed, installed::DETAILS_BYTES_MAX};
use crate::{
    env::files,
    lists::{dependency_files::is_among, document, lock::npm::workspaces},
};

/// By their folders, the lock files that were read.
#[derive(Default)]
pub(super) struct Locks {
    files: HashMap<PathBuf, Vec<Lock>>,
    requirements: HashMap<PathBuf, Listed>,
}

/// Stands for the text of a manifest that cannot be read, which may require anything.
const UNREADABLE: &str = "dependencies install_requires";
const REQUIREMENTS: &str = "requirements.txt";

struct Lock {
    name: String,
    /// The folders or the names of the project's own packages.
    members: Vec<String>,
}

impl Locks {
    pub fn add<'a>(&mut self, path: &Path, members: Vec<String>, names: impl Iterator<Item = &'a Subject>) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let folder = path.parent().unwrap_or(path);
        // These lie below the project that they lock.
        let folder = ["gradle/dependency-locks", "requirements"]
            .iter()
            .find(|own| folder.ends_with(own))
            .map_or(Some(folder), |own| folder.ancestors().nth(own.split('/').count()));
        // Each of these is one of several, and together they lock the project.
        let name = match path.parent().and_then(Path::file_name).and_then(|own| own.to_str()) {
            Some("requirements") => REQUIREMENTS.into(),
            Some("dependency-locks") if !name.starts_with("buildscript") => "gradle.lockfile".into(),
            _ => name,
        };
        let folder = folder.unwrap_or(path);
        if name == REQUIREMENTS {
            let listed = self.requirements.entry(folder.into()).or_default();
            names.for_each(|name| listed.add(name));
        }
        self.files.entry(folder.into()).or_default().push(Lock { name, members });
    }

    /// Why no lock file stands for `manifest`. `usual` has the names of those that could.
    pub fn gap(&self, manifest: &Path, usual: &str) -> Option<String> {
        let folder = manifest.parent().unwrap_or(manifest);
        let text = files::read_text(manifest, DETAILS_BYTES_MAX).unwrap_or(UNREADABLE.into());
        if manifest.ends_with("package.json") && !text.to_lowercase().contains("dependencies") {
            return None;
        }
        let own_name = || {
            let manifest = document::toml(&text).ok()?;
            Some(
                manifest["package"]["name"]
                    .text()
                    .or(manifest["project"]["name"].text())?
                    .to_lowercase()
                    .replace(['_', '.'], "-"),
            )
        };
        let own_name = own_name();
        let is_locked = folder.ancestors().any(|above| {
            let below = folder.strip_prefix(above).unwrap_or(folder).to_string_lossy();
            let is_member = |member: &String| {
                *member == below
                    || member.split(' ').next().map(|name| name.to_lowercase().replace('_', "-")) == own_name
            };
            let mut locks = self
                .files
                .get(above)
                .into_iter()
                .flatten()
                .filter(|lock| lock.name != REQUIREMENTS && is_among(&lock.name, usual));
            locks.any(|lock| {
                below.is_empty()
                    || lock.members.iter().any(is_member)
                    || lock.name == "yarn.lock" && is_workspace(above, &below)
            })
        });
        match self.requirements.get(folder).filter(|_| is_among(REQUIREMENTS, usual)) {
            _ if is_locked => None,
            Some(listed) => listed.gap(manifest, &text),
            None => Some("no lock file shows which versions it installs".into()),
        }
    }
}

/// Yarn 1 leaves workspaces out of its lock file.
fn is_workspace(project: &Path, folder: &str) -> bool {
    let text = files::read_text(&project.join("package.json"), DETAILS_BYTES_MAX).unwrap_or_default();
    document::json(&text)
        .and_then(|manifest| workspaces(&manifest))
        .is_ok_and(|declared| declared.is_match(folder))
}
