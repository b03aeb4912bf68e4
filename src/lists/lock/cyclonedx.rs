//! CycloneDX bills of materials, in JSON.

use lazaret_format::PackageUrl;
use serde_json::Value;

use super::{Dependency, Origin};
use crate::{
    Error, Result,
    lists::{List, list::Place},
};

/// The references that are the component's own files. Others, such as its licence, are shared.
const DISTRIBUTIONS: [&str; 3] = ["distribution", "distribution-intake", "source-distribution"];

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let bom = super::parse_json(text)?;
    if !bom["bomFormat"].as_str().is_some_and(|format| format.trim().eq_ignore_ascii_case("CycloneDX")) {
        return Err(Error::input("its bomFormat is not CycloneDX; give a CycloneDX file in JSON"));
    }
    let product = &bom["metadata"]["component"];
    if product.is_object() {
        add(product, list, Dependency::add_as_own)?;
    }
    read_parts(product, list)?;
    read_parts(&bom, list)
}

fn read_parts(whole: &Value, list: &mut List) -> Result<()> {
    match &whole["components"] {
        Value::Null => Ok(()),
        Value::Array(components) => components.iter().try_for_each(|component| {
            add(component, list, Dependency::add_to)?;
            read_parts(component, list)
        }),
        _ => Err(Error::input("its components are not a list; write the file again with its tool")),
    }
}

fn add<'a>(
    component: &'a Value,
    list: &mut List,
    keep: fn(Dependency<'a>, &mut List) -> Result<()>,
) -> Result<()> {
    let text = |member: &str| component[member].as_str().map(str::trim).filter(|text| !text.is_empty());
    let label = format!("{} {}", text("name").unwrap_or("a component"), text("version").unwrap_or_default());
    let place = Place::part(label.trim_end());
    let origin = match text("purl").map(str::parse::<PackageUrl>) {
        Some(Ok(url)) => Origin::Registry(url),
        Some(Err(problem)) => return list.reject(place, &problem.into()),
        None => Origin::Elsewhere("it has no package URL".into()),
    };
    let files = items(component, "externalReferences")
        .filter(|reference| DISTRIBUTIONS.iter().any(|kind| reference["type"] == *kind));
    let hashes = [component].into_iter().chain(files).flat_map(|holder| items(holder, "hashes"));
    let digests =
        hashes.filter_map(|hash| Some((hash["alg"].as_str()?, hash["content"].as_str()?))).collect();
    keep(Dependency { place, origin, version: text("version"), digests }, list)
}

fn items<'a>(holder: &'a Value, member: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    holder[member].as_array().into_iter().flatten()
}
