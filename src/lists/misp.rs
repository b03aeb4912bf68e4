//! MISP's events and attributes, as it exports them and as its search answers.

use super::{
    List,
    document::{self, Node},
    indicators::{self, Meaning, NOT_FOR_DETECTION, OTHER_INDICATORS},
    list::{Place, Row},
    names,
};
use crate::{Error, Result};

pub(super) fn read(text: &str, list: &mut List) -> Result<()> {
    let root = document::json(text)?;
    let answers = root
        .items()
        .iter()
        .flat_map(|top| if top["response"].exists() { top["response"].items() } else { top.items() });
    for answer in answers {
        let event = if answer["Event"].exists() { &answer["Event"] } else { answer };
        if !answer["Event"].is_map() && !answer["Attribute"].is_list() {
            return Err(Error::input(
                "it is not a MISP event or a list of attributes; export it again as MISP JSON",
            ));
        }
        // Proposals and related events stand elsewhere, and are not this event's word.
        for holder in event.all("Object").filter(|object| !is_set(&object["deleted"])).chain([event]) {
            holder
                .all("Attribute")
                .try_for_each(|attribute| add(attribute, event["info"].text().unwrap_or_default(), list))?;
        }
    }
    Ok(())
}

fn is_set(flag: &Node) -> bool {
    flag.is("true") || flag.is("1")
}

fn add(attribute: &Node, title: &str, list: &mut List) -> Result<()> {
    let (kind, value) =
        (attribute["type"].text().unwrap_or_default(), attribute["value"].text().unwrap_or_default());
    let place = Place::line(attribute["value"].line.max(attribute.line));
    let name = match kind {
        "sha256" | "filename|sha256" => {
            names::digest("sha256", value.rsplit('|').next().unwrap_or(value).trim())
        }
        _ if value.starts_with("pkg:") => names::subject(value),
        _ => {
            let known = indicators::meaning(kind);
            return list.leave_aside(if let Some(Meaning::Other { what, .. }) = known {
                what
            } else {
                OTHER_INDICATORS
            });
        }
    };
    match name {
        _ if !attribute["to_ids"].exists() => {
            list.pass_over(place, "it has no `to_ids`, which would say whether it is harmful")
        }
        _ if !is_set(&attribute["to_ids"]) || is_set(&attribute["deleted"]) => {
            list.leave_aside(NOT_FOR_DETECTION)
        }
        Ok(name) => list.push(Row {
            place,
            names: vec![name],
            reason: title.chars().take(200).collect(),
            record: None,
        }),
        Err(problem) => list.reject(place, &problem),
    }
}
