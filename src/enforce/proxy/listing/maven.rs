//! An artifact's `maven-metadata.xml`. Held versions are cut out of it, and all else stays as it was written.

use std::{collections::HashSet, io::Write, ops::Range};

use quick_xml::{Reader, events::Event};

use super::{Facts, Failure, Judge, Outcome, Rewrite, check_count};

const DEPTH_MAX: usize = 32;

/// An element that holds a version.
struct Mention<'a> {
    /// Whether it is in the list, and not `latest` or the like.
    is_listed: bool,
    whole: Range<usize>,
    inner: Range<usize>,
    version: &'a str,
}

pub(super) fn rewrite(rewrite: &Rewrite, text: &str, out: &mut dyn Write, judge: Judge) -> Outcome<()> {
    let mentions = mentions_in(text)?;
    let (mut asked, mut shown, mut hidden) = (HashSet::new(), Vec::new(), HashSet::new());
    for Mention { version, .. } in
        mentions.iter().filter(|mention| !mention.version.is_empty() && asked.insert(mention.version))
    {
        match judge(rewrite.version(version, Facts::default()))? {
            Some(_) => drop(hidden.insert(*version)),
            None => shown.push(*version),
        }
    }
    let mut copied = 0;
    for mention in mentions.iter().filter(|mention| hidden.contains(mention.version)) {
        let successor =
            (!mention.is_listed).then(|| super::successor(rewrite.layout, mention.version, &shown)).flatten();
        let cut = if successor.is_some() { &mention.inner } else { &mention.whole };
        write!(out, "{}{}", &text[copied..cut.start], successor.unwrap_or_default())?;
        copied = cut.end;
    }
    Ok(out.write_all(&text.as_bytes()[copied..])?)
}

fn mentions_in(text: &str) -> Outcome<Vec<Mention<'_>>> {
    let mut reader = Reader::from_str(text);
    // Each open element's name, where it starts, and where its content does.
    let mut open = Vec::<(String, usize, usize)>::new();
    let (mut mentions, mut has_root) = (Vec::new(), false);
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(Failure::malformed)?;
        let end = reader.buffer_position() as usize;
        match event {
            Event::Start(tag) | Event::Empty(tag) if open.is_empty() && tag.name().as_ref() != "metadata" => {
                return Err(Failure::malformed("it is not Maven's metadata"));
            }
            Event::Start(_) if open.len() == DEPTH_MAX => {
                return Err(Failure::malformed("it is nested too deeply"));
            }
            Event::Start(tag) => open.push((tag.name().as_ref().into(), start, end)),
            Event::Empty(_) => has_root |= open.is_empty(),
            Event::End(_) => {
                let Some((name, whole_start, inner_start)) = open.pop() else { continue };
                has_root |= open.is_empty();
                if !["version", "latest", "release"].contains(&name.as_str()) {
                    continue;
                }
                let version = text.get(inner_start..start).unwrap_or("<").trim();
                // Maven would read an entity or a comment there as another version than this code does.
                if version.contains(['<', '&']) {
                    return Err(Failure::malformed("a version is not plain text"));
                }
                check_count(mentions.len())?;
                let is_listed = open.last().is_some_and(|(parent, ..)| parent == "versions");
                mentions.push(Mention {
                    is_listed,
                    whole: whole_start..end,
                    inner: inner_start..start,
                    version,
                });
            }
            Event::DocType(_) => return Err(Failure::malformed("it declares a document type")),
            Event::Eof if has_root && open.is_empty() => return Ok(mentions),
            Event::Eof => return Err(Failure::malformed("it ends too early")),
            _ => {}
        }
    }
}

/// Whether the path is of a version's POM or Gradle module file, or of a checksum of that.
pub(in crate::enforce::proxy) fn describes_version(path: &str) -> bool {
    let checks = [".sha1", ".md5", ".sha256", ".sha512", ".asc"];
    let file = checks.iter().find_map(|check| path.strip_suffix(check)).unwrap_or(path);
    file.ends_with(".pom") || file.ends_with(".module")
}

/// Whether such a file is of use only with an artifact beside it. A parent's POM is the artifact, and can run plugins.
pub(in crate::enforce::proxy) fn only_describes(file: &[u8]) -> bool {
    let text = String::from_utf8_lossy(file);
    let has_artifact = |after: &str| {
        let kind = after.strip_prefix('>').and_then(|rest| rest.split_once("</packaging>"));
        kind.is_some_and(|(kind, _)| ["jar", "bundle", "war", "aar", "maven-plugin"].contains(&kind.trim()))
    };
    let is_description = text.contains("<artifactId>") || text.contains("\"formatVersion\"");
    is_description && !text.contains("<!DOCTYPE") && text.split("<packaging").skip(1).all(has_artifact)
}
