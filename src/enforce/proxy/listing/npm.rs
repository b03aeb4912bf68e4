//! An npm package's document. Held versions are left out, since npm has no mark that every client obeys.

use std::{
    collections::{HashMap, HashSet},
    io::Write,
};

use axum::http::StatusCode;

use super::{
    Facts, Failure, Judge, Outcome, Rewrite, Shape,
    json::{Members, Object, quoted},
    successor, time_of,
};

/// Where a registry keeps a version's file, below its address.
pub(in crate::enforce::proxy) fn tarball_path(package: &str, version: &str) -> String {
    format!("/{package}/-/{}-{version}.tgz", package.rsplit('/').next().unwrap_or(package))
}

pub(super) fn rewrite(rewrite: &Rewrite, text: &str, out: &mut dyn Write, judge: Judge) -> Outcome<()> {
    let document = Members::of(text)?;
    let object = |name| document.get(name).filter(|value| *value != "null").map(Members::of).transpose();
    // A package that was unpublished has only times.
    let (versions, times) = match (object("versions")?, object("time")?) {
        (None, None) => return Err(Failure::malformed("it lists no versions")),
        (versions, times) => (versions.unwrap_or_default(), times),
    };
    let published = HashMap::<_, _>::from_iter(
        times.iter().flat_map(|times| &times.0).map(|(name, time)| (name, time.get())),
    );
    let (mut shown, mut hidden) = (Vec::new(), HashMap::new());
    for (version, manifest) in &versions.0 {
        let tarball = Members::of(manifest.get())?
            .get("dist")
            .map(Members::of)
            .transpose()?
            .and_then(|dist| dist.text("tarball"));
        let facts = Facts {
            url: tarball.and_then(|tarball| rewrite.source.join(&tarball).ok()).map(String::from),
            sha256: None,
            published: published.get(version).and_then(|time| time_of(time.trim_matches('"'))),
        };
        match judge(rewrite.version(version, facts))? {
            Some(why) => drop(hidden.insert(version.as_str(), why)),
            None => shown.push((version.as_str(), manifest.get())),
        }
    }
    let names = Vec::from_iter(shown.iter().map(|(version, _)| *version));
    let tags = tags_among(rewrite, &object("dist-tags")?.unwrap_or_default(), &names);
    let write_tags = |out: &mut dyn Write| {
        let mut object = Object::begin(out)?;
        tags.iter().try_for_each(|(tag, version)| object.add(tag, &quoted(version)))?;
        object.end()
    };
    match &rewrite.shape {
        Shape::Tags => return write_tags(out),
        Shape::One(wanted) => {
            let version = tags.iter().find(|(tag, _)| tag == wanted).map_or(wanted, |(_, version)| version);
            return match (shown.iter().find(|(other, _)| other == version), hidden.get(version.as_str())) {
                (Some((_, manifest)), _) => write_manifest(rewrite, version, manifest, out),
                (_, Some(why)) => Err(Failure::new(
                    StatusCode::FORBIDDEN,
                    "quarantined",
                    format!("{}@{version} is {why}", rewrite.package),
                )),
                _ => Err(Failure::not_found("the package has no such version or tag")),
            };
        }
        Shape::Whole | Shape::Json => {}
    }
    // Some registries put a version's bytes in `_attachments`.
    let mut whole = document.begin(out, &["versions", "dist-tags", "time", "_attachments"], &[])?;
    write_tags(whole.member("dist-tags")?)?;
    if let Some(mut times) = times {
        times.0.retain(|(version, _)| !hidden.contains_key(version.as_str()));
        times.write(whole.member("time")?, &[], &[])?;
    }
    let mut versions = Object::begin(whole.member("versions")?)?;
    for (version, manifest) in shown {
        write_manifest(rewrite, version, manifest, versions.member(version)?)?;
    }
    versions.end()?;
    whole.end()
}

/// `latest` follows, since every install without a range needs it. Another tag goes with its version.
fn tags_among(rewrite: &Rewrite, tags: &Members, shown: &[&str]) -> Vec<(String, String)> {
    let all = HashSet::<_>::from_iter(shown);
    let kept = tags.0.iter().filter_map(|(tag, version)| {
        let version: String = serde_json::from_str(version.get()).ok()?;
        match all.contains(&version.as_str()) {
            true => Some((tag.clone(), version)),
            false if tag == "latest" => {
                Some((tag.clone(), successor(rewrite.layout, &version, shown)?.into()))
            }
            false => None,
        }
    });
    kept.collect()
}

fn write_manifest(rewrite: &Rewrite, version: &str, manifest: &str, out: &mut dyn Write) -> Outcome<()> {
    let manifest = Members::of(manifest)?;
    let tarball = quoted(&format!("{}{}", rewrite.base, tarball_path(&rewrite.package, version)));
    let dist = manifest.get("dist").map(Members::of).transpose()?.unwrap_or_default();
    let mut object = manifest.begin(out, &["dist"], &[])?;
    dist.write(object.member("dist")?, &[], &[("tarball", &tarball)])?;
    object.end()
}
