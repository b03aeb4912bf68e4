//! Every relative link and anchor in the documentation leads somewhere.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use regex::Regex;

use crate::support::{Site, files_in};

/// The page without its blocks of code, where `#` starts no heading and brackets make no link.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    Regex::new(r"(?ms)^ *```.*?^ *```").unwrap().replace_all(&text, "").into()
}

/// The anchors that GitHub gives to the page's headings. A repeated heading gets `-1`, `-2` and so on.
fn anchors(page: &Path) -> HashSet<String> {
    let mut anchors = HashSet::new();
    for heading in Regex::new(r"(?m)^#+ (.*)").unwrap().captures_iter(&prose(page)) {
        let mut first = heading[1].trim().to_lowercase().replace(' ', "-");
        first.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        let mut anchor = first.clone();
        let mut repeats = 0;
        while !anchors.insert(anchor) {
            repeats += 1;
            anchor = format!("{first}-{repeats}");
        }
    }
    anchors
}

fn broken_links(page: &Path) -> Vec<String> {
    let text = Regex::new("`[^`]*`").unwrap().replace_all(&prose(page), "code").into_owned();
    let leads_somewhere = |link: &str| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.into() } else { page.parent().unwrap().join(file) };
        target.exists() && (anchor.is_empty() || anchors(&target).contains(anchor))
    };
    Regex::new(r"\]\(([^)\s]+)")
        .unwrap()
        .captures_iter(&text)
        .map(|link| link[1].to_string())
        .filter(|link| !link.contains("://") && !leads_somewhere(link))
        .collect()
}

#[test]
fn every_link_in_the_documentation_leads_somewhere() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages: Vec<PathBuf> = vec![root.join("README.md"), root.join("fuzz/README.md")];
    for folder in [root.join("docs"), root.join("ledger-format")] {
        pages.extend(files_in(&folder).iter().map(|file| folder.join(file)));
    }
    let mut broken = Vec::new();
    for page in pages.iter().filter(|page| page.extension().is_some_and(|ending| ending == "md")) {
        broken.extend(broken_links(page).iter().map(|link| format!("{}: {link}", page.display())));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn a_missing_file_or_heading_is_found() {
    let site = Site::empty();
    site.write("other.md", "## What a `decide` token does\n```sh\n# comment\n```\n");
    site.write(
        "page.md",
        "# Top\n[a](#top) [b](other.md#what-a-decide-token-does) [c](gone.md) [d](other.md#comment) [`e`](#gone)",
    );
    assert_eq!(broken_links(&site.path("page.md")), ["gone.md", "other.md#comment", "#gone"]);
}
