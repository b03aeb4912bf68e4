//! The paths of a Cargo registry.

use super::{Kind, Readings, about, splits, unnamed, without_suffix};

pub(super) fn readings(segments: &[&str]) -> Readings {
    if let Some(stem) = without_suffix(segments.last()?, ".crate") {
        // No crate's name has a dot, so in `1.0.0-1.crate` there is none.
        let named: Vec<_> = splits(stem)?.into_iter().filter(|(name, _)| !name.contains('.')).collect();
        return (!named.is_empty()).then_some((Kind::Download, named));
    }
    if let [.., name, version, "download"] = segments
        && version.contains('.')
    {
        return about(Kind::Download, name, Some(version));
    }
    match segments {
        ["api", "v1", "crates"] => return unnamed(Kind::Service),
        ["api", "v1", "crates", "new"] => return unnamed(Kind::Account),
        // A version that is held must still be one that its owner can yank.
        ["api", "v1", "crates", name, "owners"] | ["api", "v1", "crates", name, _, "yank" | "unyank"] => {
            return about(Kind::Account, name, None);
        }
        _ => {}
    }
    let index = segments.strip_prefix(&["index"]).unwrap_or(segments);
    let (name, folders) = index.split_last()?;
    if index == ["config.json"] {
        return unnamed(Kind::Service);
    }
    let expected = index_folder(name);
    about(Kind::Listing, name, None)
        .filter(|_| folders.join("/").eq_ignore_ascii_case(&expected) && !name.contains('.'))
}

/// Where the index keeps the crate `name`, which is ASCII.
pub(in crate::enforce) fn index_folder(name: &str) -> String {
    match name.len() {
        0..=2 => name.len().to_string(),
        3 => format!("3/{}", &name[..1]),
        _ => format!("{}/{}", &name[..2], &name[2..4]),
    }
}
