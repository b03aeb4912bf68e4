//! Go modules. Tools disagree on where a module's path ends and its subpath begins.

use lazaret_format::PackageUrl;

use super::{Variants, versions};

/// A module's path is taken to end within this many segments, or at the end of the whole path.
const MODULE_SEGMENTS_MAX: usize = 10;

pub(super) fn apply(variants: &mut Variants) {
    let url = &variants.canonical;
    // A module proxy writes a capital letter as `!` and the small one.
    let written = format!("{}/{}", url.namespace, url.name).replace('!', "");
    let written_segments = written.split('/').filter(|segment| !segment.is_empty()).count();
    let path = format!("{written}/{}", url.subpath);
    let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
    if segments.is_empty() {
        return;
    }
    variants.respell_version(spellings);

    let split_at = |count: usize| PackageUrl {
        namespace: segments[..count - 1].join("/"),
        name: segments[count - 1].into(),
        subpath: segments[count..].join("/"),
        ..variants.canonical.clone()
    };
    let splits = (2..segments.len().min(MODULE_SEGMENTS_MAX + 1)).map(|count| (count, split_at(count)));
    let (shorter, longer): (Vec<_>, Vec<_>) = splits.partition(|(count, _)| *count < written_segments);
    let whole = split_at(segments.len());
    // The subpath may be a folder of any module on the way to it.
    variants.others.extend(longer.into_iter().map(|(_, url)| url));
    // A key leaves the subpath out, so a shorter path has the key of another module.
    variants.shared.extend(shorter.into_iter().map(|(_, url)| url));
    variants.canonical = whole;
}

/// A pseudo-version ends in the commit that it stands for.
fn spellings(version: &str) -> Vec<String> {
    let is_release = |number: &&str| number.starts_with(|first: char| first.is_ascii_digit());
    if let Some(number) = version.strip_prefix("go").filter(is_release) {
        return vec![format!("v{number}")];
    }
    let mut spelt = versions::commit(version);
    let ending = version.trim_end_matches("+incompatible").rsplit_once('-');
    if let Some((_, commit)) = ending.filter(|(_, commit)| commit.len() == 12 && versions::is_commit(commit))
    {
        spelt.extend(versions::commit(commit));
    }
    spelt
}
