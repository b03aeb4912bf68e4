//! The crate's own source, for the tests that read it.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Every file under `src/`, with its text.
pub fn sources() -> Vec<(PathBuf, String)> {
    let mut found = Vec::new();
    let mut pending = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src")];
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|child| child.unwrap().path()));
        } else {
            let text = fs::read_to_string(&path).unwrap();
            found.push((path, text));
        }
    }
    assert!(found.iter().any(|(path, _)| path.ends_with("rules/entry.rs")));
    found
}
