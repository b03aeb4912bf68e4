//! Maven's `pom.xml`: the dependencies, plugins and parent that it names itself.

use std::collections::{BTreeSet, HashMap};

use super::{Dependency, misshapen};
use crate::{
    Error, Result,
    lists::{
        List, Place,
        document::{self, Node},
    },
};

const NAMING: [&str; 6] = ["parent", "dependency", "plugin", "extension", "path", "artifactItem"];
/// These end a property that contains itself, or doubles at each step.
const SUBSTITUTIONS_MAX: usize = 32;
const VALUE_BYTES_MAX: usize = 1_024;
const PROFILES_MAX: usize = 100;

type Properties<'a> = HashMap<&'a str, &'a str>;

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let root = document::xml(text)?;
    let project =
        Some(&root["project"]).filter(|project| project.is_map()).ok_or_else(|| misshapen("a pom.xml"))?;
    let mut base = properties_of(project);
    let own = |field| project[field].text().or(project["parent"][field].text());
    let built_in = [
        ("project.version", own("version")),
        ("project.groupId", own("groupId")),
        ("project.parent.version", project["parent"]["version"].text()),
    ];
    base.extend(built_in.into_iter().filter_map(|(name, value)| Some((name, value?))));
    // Any profile may be active, and may set other versions.
    let mut profiles =
        Vec::from_iter(project["profiles"].all("profile").map(properties_of).filter(|set| !set.is_empty()));
    if profiles.len() > PROFILES_MAX {
        list.pass_over(
            Place::line(project["profiles"].line),
            format!("only {PROFILES_MAX} of its profiles' properties are read"),
        )?;
        profiles.truncate(PROFILES_MAX);
    }
    profiles.push(Properties::new());
    let mut named = BTreeSet::new();
    project.visit(&mut |element, node| {
        let Some(artifact) = node["artifactId"].text().filter(|_| NAMING.contains(&element)) else {
            return Ok(());
        };
        let name = format!("{}:{artifact}", node["groupId"].text().unwrap_or("org.apache.maven.plugins"));
        for profile in &profiles {
            let fill =
                |text: &str| filled(text, |property| profile.get(property).or(base.get(property)).copied());
            named.insert((
                node["artifactId"].line,
                fill(&name).ok_or(name.clone()),
                node["version"].text().map(fill),
            ));
        }
        Ok::<_, Error>(())
    })?;
    let pinned =
        BTreeSet::from_iter(named.iter().filter(|(.., version)| version.is_some()).map(|(_, name, _)| name));
    for (line, name, version) in &named {
        match (name, version) {
            (Err(name), _) => list.pass_over(
                Place::line(*line),
                format!("{name} has a property that this file does not set"),
            )?,
            // Its version is managed elsewhere in the file.
            (_, None) if pinned.contains(name) => {}
            (Ok(name), version) => {
                let version = version.as_ref().and_then(Option::as_deref);
                let exact = version.map(|text| {
                    text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text)
                });
                let exact = exact.filter(|version| !["LATEST", "RELEASE"].contains(version));
                Dependency::named(Place::line(*line), "maven", name, exact).add_to(list)?
            }
        }
    }
    let why = "a pom.xml does not list what its dependencies depend on; for those, check a bill of materials";
    if named.is_empty() { Ok(()) } else { list.pass_over(Place::line(project.line), why) }
}

fn properties_of<'a>(holder: &'a Node) -> Properties<'a> {
    holder["properties"].members().map(|(name, value)| (name, value.text().unwrap_or_default())).collect()
}

/// `None` if a property is not set.
fn filled<'a>(text: &str, value_of: impl Fn(&str) -> Option<&'a str>) -> Option<String> {
    let mut text = text.to_owned();
    for _ in 0..SUBSTITUTIONS_MAX {
        let Some((before, rest)) = text.split_once("${") else { return Some(text) };
        let (property, after) = rest.split_once('}')?;
        let value = value_of(property).filter(|value| text.len() + value.len() <= VALUE_BYTES_MAX)?;
        text = [before, value, after].concat();
    }
    None
}
