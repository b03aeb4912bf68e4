//! How the `imports` target turns its input into a file.

use std::io::{Cursor, Write};

use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

/// A reader may go by a file's name.
pub const FILE_NAMES: [&str; 32] = [
    "list.txt",
    "list.csv",
    "list.tsv",
    "list.json",
    "list.lock",
    "requirements.txt",
    "SHA256SUMS",
    "feed.zip",
    "book.xlsx",
    "list.md",
    "list.yaml",
    "yarn.lock",
    "pnpm-lock.yaml",
    "bun.lock",
    "deno.lock",
    "go.mod",
    "go.sum",
    "Gemfile.lock",
    "Pipfile.lock",
    "pylock.toml",
    "composer.lock",
    "packages.lock.json",
    "packages.config",
    "gradle.lockfile",
    "bom.xml",
    "github.spdx.json",
    "app.spdx",
    "pom.xml",
    "action.yml",
    "Dockerfile",
    "compose.yaml",
    "kustomization.yaml",
];

/// Parts the members of an archive.
pub const MEMBER_SEPARATOR: u8 = 0x1c;

const WORKBOOK_MEMBERS: [&str; 6] = [
    "[Content_Types].xml",
    "_rels/.rels",
    "xl/workbook.xml",
    "xl/_rels/workbook.xml.rels",
    "xl/sharedStrings.xml",
    "xl/worksheets/sheet1.xml",
];

/// For the name of an archive, one that holds `members`. A fuzzer could not keep the checksums right.
pub fn zipped(file_name: &str, members: &[u8]) -> Option<Vec<u8>> {
    let names = match file_name {
        "book.xlsx" => &WORKBOOK_MEMBERS[..],
        "feed.zip" => &["a.json", "b.json"],
        "a.jar" => &["META-INF/maven/g/a/pom.properties"],
        _ => return None,
    };
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, member) in names.iter().zip(members.split(|byte| *byte == MEMBER_SEPARATOR)) {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        archive.start_file(*name, options).unwrap();
        archive.write_all(member).unwrap();
    }
    Some(archive.finish().unwrap().into_inner())
}
