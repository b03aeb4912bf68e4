//! CycloneDX bills of materials, in JSON.

use lazaret_format::PackageUrl;
use serde_json::Value;

use super::Dependency;
use crate::{
    Error, Result,
    lists::{List, list::Place},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let bom = super::parse_json(text)?;
    if !bom["bomFormat"].as_str().is_some_and(|format| format.trim().eq_ignore_ascii_case("CycloneDX")) {
        return Err(Error::input("its bomFormat is not CycloneDX; give a CycloneDX file in JSON"));
    }
    // The product that the file describes is not its own dependency, but its parts are.
    read_parts(&bom["metadata"]["component"], list)?;
    read_parts(&bom, list)
}

fn read_parts(whole: &Value, list: &mut List) -> Result<()> {
    match &whole["components"] {
        Value::Null => Ok(()),
        Value::Array(components) => components
            .iter()
            .try_for_each(|component| add(component, list).and_then(|()| read_parts(component, list))),
        _ => Err(Error::input("its components are not a list; write the file again with its tool")),
    }
}

fn add(component: &Value, list: &mut List) -> Result<()> {
    let text = |member: &str| component[member].as_str().map(str::trim).filter(|text| !text.is_empty());
    let label = format!("{} {}", text("name").unwrap_or("a component"), text("version").unwrap_or_default());
    let place = Place::part(label.trim_end());
    let url = match text("purl").map(str::parse::<PackageUrl>).transpose() {
        Ok(url) => url,
        Err(problem) => return list.reject(place, &problem.into()),
    };
    let hashes = component["hashes"].as_array().into_iter().flatten();
    Dependency {
        place,
        package: url.clone().ok_or_else(|| "it has no package URL".into()),
        version: url.as_ref().and_then(|url| url.version.as_deref()).or(text("version")),
        digests: hashes.filter_map(|hash| Some((hash["alg"].as_str()?, hash["content"].as_str()?))).collect(),
    }
    .add_to(list)
}
