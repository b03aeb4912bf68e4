//! Whether a lock file stands for a manifest, which itself gives only ranges.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use super::installed::DETAILS_BYTES_MAX;
use crate::{
    env::files,
    lists::{dependency_files::is_among, document, lock::npm::workspaces},
};

/// By their folders, the lock files that were read.
#[derive(Default)]
pub(super) struct Locks(HashMap<PathBuf, Vec<Lock>>);

struct Lock {
    name: String,
    /// The folders or the names of the project's own packages.
    members: Vec<String>,
}

impl Locks {
    pub fn add(&mut self, path: &Path, members: Vec<String>) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let folder = path.parent().unwrap_or(path);
        // These lie below the project that they lock.
        let folder = ["gradle/dependency-locks", "requirements"]
            .iter()
            .find(|own| folder.ends_with(own))
            .map_or(Some(folder), |own| folder.ancestors().nth(own.split('/').count()));
        // Each of these is one of several, and together they lock the project.
        let name = match path.parent().and_then(Path::file_name).and_then(|own| own.to_str()) {
            Some("requirements") => "requirements.txt".into(),
            Some("dependency-locks") if !name.starts_with("buildscript") => "gradle.lockfile".into(),
            _ => name,
        };
        self.0.entry(folder.unwrap_or(path).into()).or_default().push(Lock { name, members });
    }

    /// `usual` has the names of the lock files that could.
    pub fn cover(&self, manifest: &Path, usual: &str) -> bool {
        let folder = manifest.parent().unwrap_or(manifest);
        let text = files::read_text(manifest, DETAILS_BYTES_MAX).unwrap_or("dependencies".into());
        if manifest.ends_with("package.json") && !text.to_lowercase().contains("dependencies") {
            return true;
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
        folder.ancestors().any(|above| {
            let below = folder.strip_prefix(above).unwrap_or(folder).to_string_lossy();
            let is_member = |member: &String| {
                *member == below
                    || member.split(' ').next().map(|name| name.to_lowercase().replace('_', "-")) == own_name
            };
            let mut locks =
                self.0.get(above).into_iter().flatten().filter(|lock| is_among(&lock.name, usual));
            locks.any(|lock| {
                below.is_empty()
                    || lock.members.iter().any(is_member)
                    || lock.name == "yarn.lock" && is_workspace(above, &below)
            })
        })
    }
}

/// Yarn 1 leaves workspaces out of its lock file.
fn is_workspace(project: &Path, folder: &str) -> bool {
    let text = files::read_text(&project.join("package.json"), DETAILS_BYTES_MAX).unwrap_or_default();
    document::json(&text)
        .and_then(|manifest| workspaces(&manifest))
        .is_ok_and(|declared| declared.is_match(folder))
}
