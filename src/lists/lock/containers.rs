//! Images, and the YAML or JSON that names them: Compose files, Kubernetes manifests and kustomizations.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::{
    Result,
    lists::{
        List, Place,
        document::{self, Node},
        names::{pattern, quoted},
    },
    names::image::Image,
};

const FILLED_BYTES_MAX: usize = 1_024;

pub(super) fn add_image(line: usize, reference: &str, list: &mut List) -> Result<()> {
    match Image::parse(reference).and_then(|image| image.names()) {
        Ok(names) => list.add(Place::line(line), Ok(names)),
        Err(_) => list.pass_over(
            Place::line(line),
            format!("the image {} is filled in later, or is no image's name", quoted(reference)),
        ),
    }
}

/// Gives `$NAME`, `${NAME}` and `${NAME:-DEFAULT}` their values. One that has none stays as it is.
pub(super) fn filled<'a>(text: &str, value_of: impl Fn(&str) -> Option<&'a str>) -> String {
    static VARIABLE: LazyLock<Regex> = LazyLock::new(|| pattern(r"\$(?:(\w+)|\{(\w+)(?::?-([^{}]*))?\})"));
    let fill = |found: &Captures| {
        let value = found.get(1).or(found.get(2)).and_then(|name| value_of(name.as_str()));
        let value = value.filter(|value| !value.is_empty() || found.get(3).is_none());
        value.or(found.get(3).map(|default| default.as_str())).unwrap_or(&found[0]).to_owned()
    };
    let within_limit = |text: &String| text.len() <= FILLED_BYTES_MAX;
    let filled = (text.len() <= FILLED_BYTES_MAX).then(|| VARIABLE.replace_all(text, fill).into_owned());
    filled.filter(within_limit).unwrap_or("$".into())
}

/// Adds an image under the defaults of its variables, and says so.
pub(super) fn add_filled(line: usize, written: &str, reference: &str, list: &mut List) -> Result<()> {
    if written != reference && !reference.contains('$') {
        list.pass_over(
            Place::line(line),
            format!("{} is checked as {reference}, and a variable can change that", quoted(written)),
        )?;
    }
    add_image(line, reference, list)
}

fn documents(text: &str) -> Result<Vec<Node<'_>>> {
    if text.trim_start().starts_with('{') { Ok(vec![document::json(text)?]) } else { document::yaml(text) }
}

pub(in crate::lists) fn read_compose(text: &str, list: &mut List) -> Result<()> {
    for project in documents(text)? {
        // The first version had its services at the top.
        let services = if project["services"].exists() { &project["services"] } else { &project };
        for image in services.members().map(|(_, service)| &service["image"]) {
            image.text().map_or(Ok(()), |written| {
                add_filled(image.line, written, &filled(written, |_| None), list)
            })?;
        }
    }
    Ok(())
}

/// Custom resources name their images as pods do, so every `image` counts, wherever it stands.
pub(in crate::lists) fn read_kubernetes(text: &str, list: &mut List) -> Result<()> {
    for object in documents(text)? {
        for image in
            object.all("images").filter(|_| object["kind"].is("Kustomization") || !object["kind"].exists())
        {
            let Some(name) = image["newName"].text().or(image["name"].text()) else { continue };
            let part = |mark: char, member: &str| {
                image[member].text().map(|text| format!("{mark}{text}")).unwrap_or_default()
            };
            add_image(image.line, &format!("{name}{}{}", part(':', "newTag"), part('@', "digest")), list)?;
        }
        // A definition only describes members of that name.
        if object["kind"].is("CustomResourceDefinition") {
            continue;
        }
        object.visit(&mut |name, node| match (
            name,
            node.text().or(node["reference"].text()),
            node["repository"].text(),
        ) {
            ("image", Some(reference), _) => add_image(node.line, reference, list),
            ("image", None, Some(repository)) => {
                let registry = node["registry"].text().map(|host| format!("{host}/")).unwrap_or_default();
                add_image(
                    node.line,
                    &format!("{registry}{repository}:{}", node["tag"].text().unwrap_or("$TAG")),
                    list,
                )
            }
            _ => Ok(()),
        })?;
    }
    Ok(())
}
