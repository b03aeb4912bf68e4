//! Each folder of `src` imports only from the layers below it.

use std::{fs, path::Path};

use crate::support::files_in;

/// Lowest first. Those in one row may not import each other either.
const LAYERS: &[&[&str]] = &[
    &["base"],
    &["env"],
    &["names"],
    &["store"],
    &["ledger"],
    &["inspect"],
    &["protocol"],
    &["client"],
    &["node"],
    &["backup", "enforce", "intake", "lists"],
    &["web"],
    &["console"],
    &["http"],
    &["cli", "fuzzing", "simulation"],
];

fn height(folder: &str) -> Option<usize> {
    LAYERS.iter().position(|row| row.contains(&folder))
}

/// The first segment of each path that `text` begins with: one for `a::b`, and several for `{a::b, c}`.
fn first_segments(text: &str) -> Vec<&str> {
    let word = |text: &str| text.find(|character: char| !character.is_alphanumeric() && character != '_');
    let mut starts = vec![usize::from(text.starts_with('{'))];
    let mut depth = 0;
    for (position, character) in text.char_indices() {
        depth += i32::from(character == '{') - i32::from(character == '}');
        match character {
            _ if depth == 0 => break,
            ',' if depth == 1 => starts.push(position + 1),
            _ => {}
        }
    }
    let segment = |start: usize| {
        let rest = text[start..].trim_start();
        &rest[..word(rest).unwrap_or(rest.len())]
    };
    starts.into_iter().map(segment).filter(|segment| !segment.is_empty()).collect()
}

/// The folder that a name at the crate's root comes from, such as `ledger` for `Authorizer`.
fn home_of<'a>(name: &'a str, root: &'a str) -> &'a str {
    let exports =
        root.split("pub use ").skip(1).filter_map(|export| export.split_once(';')?.0.split_once("::"));
    let mut homes = exports.filter(|(_, names)| {
        names
            .split(|character: char| !character.is_alphanumeric() && character != '_')
            .any(|word| word == name)
    });
    if height(name).is_some() {
        name
    } else {
        homes.next().unwrap_or_else(|| panic!("`{name}` has no home")).0
    }
}

/// The layers that the file at `path` in `src` may not import, and does.
fn upward_imports(path: &Path, text: &str, root: &str) -> Vec<String> {
    let own = path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
    let own_height = height(own).unwrap_or_else(|| panic!("src/{own} is in no layer; add it to LAYERS"));
    // Comments may link upwards, and a file's own tests may use the whole crate.
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code =
        code.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
    let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
    let mut found = Vec::new();
    for to_root in ["crate::".into(), "super::".repeat(depth)] {
        for name in code.split(&to_root).skip(1).flat_map(first_segments) {
            let home = home_of(name, root);
            if home != own && height(home).is_some_and(|height| height >= own_height) {
                found.push(format!("{} imports {name} from {home}", path.display()));
            }
        }
    }
    found
}

fn source(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(path)).unwrap()
}

#[test]
fn no_import_goes_up_a_layer() {
    let root = source("lib.rs");
    let mut files = files_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    files.retain(|path| path.extension().is_some_and(|extension| extension == "rs"));
    files.retain(|path| !["lib.rs", "main.rs", "tests.rs"].iter().any(|name| path.ends_with(name)));
    assert!(files.len() > 200);
    let found: Vec<_> = files.iter().flat_map(|path| upward_imports(path, &source(path), &root)).collect();
    assert_eq!(found, [""; 0]);
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let root = source("lib.rs");
    let count = |path: &str, text| upward_imports(Path::new(path), text, &root).len();
    assert_eq!(count("store/a.rs", "use crate::{Error, env::{files, node}, store::Folder};"), 0);
    assert_eq!(
        count("store/a.rs", "use crate::{\n    Error,\n    env::{files, owner},\n    node::Node,\n};"),
        1
    );
    assert_eq!(count("store/a.rs", "use crate::Ledger;"), 1);
    assert_eq!(count("store/a.rs", "fn f() { crate::http::serve(); }"), 1);
    assert_eq!(count("store/a.rs", "use super::super::ledger::View;"), 1);
    assert_eq!(count("store/mod.rs", "use super::ledger::View;"), 1);
    assert_eq!(count("lists/a.rs", "use crate::intake::Intake;"), 1);
}
