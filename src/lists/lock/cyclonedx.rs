//! CycloneDX bills of materials, in JSON and in XML.

use super::component::Component;
use crate::{
    Error, Result,
    lists::{
        List,
        document::{self, Node},
    },
};

/// The references that are the component's own files. Others, such as its licence, are shared.
const DISTRIBUTIONS: [&str; 3] = ["distribution", "distribution-intake", "source-distribution"];

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let is_xml = text.trim_start().starts_with('<');
    let root = if is_xml { document::xml(text)? } else { document::json(text)? };
    let bom = if is_xml { &root["bom"] } else { &root };
    let has_mark = bom["bomFormat"].text().is_some_and(|format| format.eq_ignore_ascii_case("CycloneDX"));
    if !(has_mark || is_xml && bom.exists()) {
        return Err(Error::input("its bomFormat is not CycloneDX; give a CycloneDX file"));
    }
    let product = &bom["metadata"]["component"];
    if product.is_map() {
        component(product).add_to(true, list)?;
    }
    [product, bom].into_iter().try_for_each(|whole| read_parts(whole, is_xml, list))
}

/// XML wraps each item of a list in an element of its own.
fn listed<'n, 'a>(list: &'n Node<'a>, element: &'n str) -> impl Iterator<Item = &'n Node<'a>> {
    list.all(element).chain(if list.is_list() { list.items() } else { &[] })
}

fn read_parts(whole: &Node, is_xml: bool, list: &mut List) -> Result<()> {
    let parts = &whole["components"];
    if !is_xml && parts.exists() && !parts.is_list() {
        return Err(Error::input("its components are not a list; write the file again with its tool"));
    }
    listed(parts, "component").try_for_each(|part| {
        component(part).add_to(false, list).and_then(|()| read_parts(part, is_xml, list))
    })
}

fn component<'n>(node: &'n Node) -> Component<'n> {
    let files = listed(&node["externalReferences"], "reference")
        .filter(|reference| DISTRIBUTIONS.iter().any(|kind| reference["type"].is(kind)));
    let hashes = [node].into_iter().chain(files).flat_map(|holder| listed(&holder["hashes"], "hash"));
    Component {
        line: if node["purl"].exists() { node["purl"].line } else { node.line },
        name: node["name"].text(),
        version: node["version"].text(),
        urls: Vec::from_iter(node["purl"].text()),
        digests: hashes
            .filter_map(|hash| Some((hash["alg"].text()?, hash["content"].text().or(hash.text())?)))
            .collect(),
    }
}
