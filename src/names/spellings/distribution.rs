//! Packages of Linux distributions: `[EPOCH:]VERSION[-REVISION]`, built from a source package.

use super::{Variants, registries, versions};

/// An RPM's file name leaves its epoch out, and so do many tools. Such a request meets the epochs in common use.
const UNSTATED_EPOCHS: [u32; 13] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 14, 15, 32];

pub(super) fn apply(variants: &mut Variants) {
    let url = &mut variants.canonical;
    if url.ecosystem == "alpine" {
        (url.ecosystem, url.namespace) = ("apk".into(), "alpine".into());
    }
    url.namespace.make_ascii_lowercase();
    let is_rpm = url.ecosystem == "rpm";
    let stated = url.qualifiers.remove("epoch");
    variants.respell_version(|version| spellings(version, stated.as_deref(), is_rpm));
    registries::without_namespace(variants);

    // Advisories name the source package, and a scanner lists what was built from it.
    let Some(source) = variants.canonical.qualifiers.get("upstream").cloned() else { return };
    let (name, version) = match source.strip_suffix(".src.rpm") {
        Some(file) => (file.rsplitn(3, '-').last().unwrap_or(file), None),
        None => source.split_once('@').map_or((source.as_str(), None), |(name, own)| (name, Some(own))),
    };
    variants.also(|url| url.name = name.into());
    for version in version.map(|version| spellings(version, None, is_rpm)).unwrap_or_default() {
        variants.also(|url| (url.name, url.version) = (name.into(), Some(version)));
    }
}

/// The canonical spelling has its epoch in front, unless that is zero.
fn spellings(version: &str, stated_epoch: Option<&str>, is_rpm: bool) -> Vec<String> {
    let (epoch, rest) = match version.split_once(':') {
        Some((epoch, rest)) if versions::is_number(epoch) => (Some(epoch), rest),
        _ => (stated_epoch.filter(|epoch| versions::is_number(epoch)), version),
    };
    // A rebuild for one architecture ends in `+b1`, and every packaging of a release shares its first part.
    let rebuilt = rest.rsplit_once("+b").filter(|(_, count)| versions::is_number(count));
    let mut forms = vec![rest.to_string()];
    forms.extend(rebuilt.map(|(source, _)| source.to_string()));
    forms.extend(versions::without_revision(rest));

    // A quarantine with its epoch in a qualifier, or with none, has the key of the bare version.
    let prefixes = match epoch.map(versions::without_leading_zeros) {
        None | Some("0") => vec![String::new(), "0:".into()],
        Some(epoch) => vec![format!("{epoch}:"), String::new()],
    };
    let stated = forms.iter().flat_map(|form| prefixes.iter().map(move |prefix| format!("{prefix}{form}")));
    let unstated = UNSTATED_EPOCHS.iter().filter(|_| is_rpm && epoch.is_none());
    stated.chain(unstated.map(|epoch| format!("{epoch}:{rest}"))).collect()
}
