//! The paths of a Cargo registry.

use super::{Reading, splits, without_suffix};

pub(super) fn readings(segments: &[&str]) -> Option<Vec<Reading>> {
    if let Some(stem) = without_suffix(segments.last()?, ".crate") {
        // No crate's name has a dot, so in `1.0.0-1.crate` there is none.
        let named: Vec<_> = splits(stem)?.into_iter().filter(|(name, _)| !name.contains('.')).collect();
        return (!named.is_empty()).then_some(named);
    }
    if let [.., name, version, "download"] = segments
        && version.contains('.')
    {
        return Some(vec![(name.to_string(), Some(version.to_string()))]);
    }
    match segments {
        ["api", "v1", "crates"] | ["api", "v1", "crates", "new"] => return Some(Vec::new()),
        // A version that is held must still be one that its owner can yank.
        ["api", "v1", "crates", name, "owners"] | ["api", "v1", "crates", name, _, "yank" | "unyank"] => {
            return Some(vec![(name.to_string(), None)]);
        }
        _ => {}
    }
    let index = segments.strip_prefix(&["index"]).unwrap_or(segments);
    let (name, folders) = index.split_last()?;
    let expected = match name.len() {
        _ if index == ["config.json"] => return Some(Vec::new()),
        1 | 2 => name.len().to_string(),
        3 => format!("3/{}", &name[..1]),
        _ => format!("{}/{}", &name[..2], &name[2..4]),
    };
    (folders.join("/").eq_ignore_ascii_case(&expected) && !name.contains('.'))
        .then(|| vec![(name.to_string(), None)])
}
