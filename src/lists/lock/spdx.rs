//! SPDX bills of materials: version 2 as JSON, YAML, XML or tags and values, and version 3 as JSON.

use std::collections::HashSet;

use super::{component::Component, misshapen, reject_line};
use crate::{
    Result,
    lists::{
        List,
        document::{self, Node},
    },
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    match text.trim_start().chars().next() {
        Some('{') => {
            let root = document::json(text)?;
            // GitHub wraps the document.
            let bom = if root["sbom"].exists() { &root["sbom"] } else { &root };
            if bom["@graph"].exists() { read_graph(bom, list) } else { read_tree(bom, list) }
        }
        Some('<') => document::xml(text)?.members().try_for_each(|(_, bom)| read_tree(bom, list)),
        _ if text.lines().any(|line| line.starts_with("SPDXVersion:")) => read_tags(text, list),
        _ => document::yaml(text)?.iter().try_for_each(|bom| read_tree(bom, list)),
    }
}

fn stated<'n>(node: &'n Node) -> Option<&'n str> {
    node.text().filter(|text| *text != "NOASSERTION")
}

fn digests<'n>(holder: &'n Node, member: &'n str, digits: &str) -> Vec<(&'n str, &'n str)> {
    holder.all(member).filter_map(|sum| Some((sum["algorithm"].text()?, sum[digits].text()?))).collect()
}

fn read_tree(bom: &Node, list: &mut List) -> Result<()> {
    if !bom["spdxVersion"].text().is_some_and(|format| format.starts_with("SPDX-2")) {
        return Err(misshapen("an SPDX file in JSON, YAML, XML or tags and values"));
    }
    let described = bom.all("relationships").filter(|link| link["relationshipType"].is("DESCRIBES"));
    let products = described.map(|link| &link["relatedSpdxElement"]).chain(bom.all("documentDescribes"));
    let products = HashSet::<_>::from_iter(products.filter_map(Node::text));
    for package in bom.all("packages").chain(bom.all("files")) {
        let is_url =
            |reference: &&Node| reference["referenceType"].text().is_some_and(|kind| kind.ends_with("purl"));
        let component = Component {
            line: package.line,
            name: package["name"].text().or(package["fileName"].text()),
            version: stated(&package["versionInfo"]),
            urls: package
                .all("externalRefs")
                .filter(is_url)
                .filter_map(|reference| reference["referenceLocator"].text())
                .collect(),
            digests: digests(package, "checksums", "checksumValue"),
        };
        component.add_to(package["SPDXID"].text().is_some_and(|id| products.contains(id)), list)?;
    }
    Ok(())
}

fn read_graph(bom: &Node, list: &mut List) -> Result<()> {
    if !bom.all("@context").any(|context| context.text().is_some_and(|url| url.contains("spdx"))) {
        return Err(misshapen("an SPDX 3 file"));
    }
    let products = HashSet::<_>::from_iter(
        bom.all("@graph").flat_map(|element| element.all("rootElement")).filter_map(Node::text),
    );
    for element in bom.all("@graph") {
        let kind = element["type"].text().or(element["@type"].text()).unwrap_or_default();
        if !kind.ends_with("Package") && kind != "software_File" {
            continue;
        }
        let others =
            element.all("externalIdentifier").filter(|id| id["externalIdentifierType"].is("packageUrl"));
        let urls = [&element["software_packageUrl"]].into_iter().chain(others.map(|id| &id["identifier"]));
        let component = Component {
            line: element.line,
            name: element["name"].text(),
            version: stated(&element["software_packageVersion"]),
            urls: urls.filter_map(Node::text).collect(),
            digests: digests(element, "verifiedUsing", "hashValue"),
        };
        component.add_to(element["spdxId"].text().is_some_and(|id| products.contains(id)), list)?;
    }
    Ok(())
}

fn read_tags(text: &str, list: &mut List) -> Result<()> {
    let described = text
        .lines()
        .filter_map(|line| Some(line.strip_prefix("Relationship:")?.split_once(" DESCRIBES ")?.1.trim()));
    let products = HashSet::<_>::from_iter(described);
    let (mut current, mut is_product) = (None::<Component>, false);
    let mut lines = (1..).zip(text.lines().map(str::trim));
    while let Some((number, line)) = lines.next() {
        let is_open = line.contains("<text>") && !line.contains("</text>") && !line.starts_with('#');
        if is_open && !lines.any(|(_, line)| line.contains("</text>")) {
            return reject_line(number, line, list);
        }
        match (line.split_once(':').map(|(tag, value)| (tag, value.trim())), &mut current) {
            _ if line.is_empty() || line.starts_with('#') => {}
            (None, _) => reject_line(number, line, list)?,
            (Some(("PackageName" | "FileName", name)), current) => {
                let ended =
                    current.replace(Component { line: number, name: Some(name), ..Component::default() });
                ended.map_or(Ok(()), |ended| ended.add_to(std::mem::take(&mut is_product), list))?;
            }
            (Some(("SPDXID", id)), Some(_)) => is_product = products.contains(id),
            (Some(("PackageVersion", version)), Some(package)) => {
                package.version = Some(version).filter(|text| *text != "NOASSERTION")
            }
            (Some(("PackageChecksum" | "FileChecksum", sum)), Some(package)) => {
                package.digests.extend(sum.split_once(':'))
            }
            (Some(("ExternalRef", reference)), Some(package)) => {
                package.urls.extend(reference.split_whitespace().skip_while(|word| *word != "purl").nth(1))
            }
            _ => {}
        }
    }
    current.map_or(Ok(()), |ended| ended.add_to(is_product, list))
}
