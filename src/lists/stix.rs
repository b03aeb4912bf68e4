//! STIX 2.0 and 2.1: a bundle, a TAXII envelope, or objects by themselves.

use std::{collections::HashSet, sync::LazyLock};

use chrono::DateTime;
use regex::Regex;

use super::{
    List,
    document::{self, Node},
    indicators::{NOT_FOR_DETECTION, OTHER_DIGESTS, OTHER_INDICATORS},
    list::Row,
    names::{self, pattern},
};
use crate::{Error, Result, env::clock};

const RETIRED: &str = "revoked or expired";

pub(super) fn read(text: &str, list: &mut List) -> Result<()> {
    let root = document::json(text)?;
    let objects = Vec::from_iter(
        root.items()
            .iter()
            .flat_map(|top| if top["objects"].exists() { top["objects"].items() } else { top.items() }),
    );
    if !objects.iter().all(|object| object["type"].text().is_some()) {
        return Err(Error::input("it is not STIX 2, in which every object has a type; get the file again"));
    }
    if root["more"].is("true") {
        list.pass_over(root["more"].place("more"), "the collection goes on in later pages; give those too")?;
    }
    let ids = |member: &'static str, has: &dyn Fn(&Node) -> bool| {
        HashSet::<_>::from_iter(
            objects
                .iter()
                .filter(|object| has(object))
                .flat_map(|object| object.all(member))
                .filter_map(Node::text),
        )
    };
    // A revocation covers every version of its object.
    let revoked = ids("id", &|object| object["revoked"].is("true"));
    let samples = ids("sample_refs", &|object| object["type"].is("malware") && !object["revoked"].is("true"));
    let (mut named, mut observed) = (HashSet::new(), Vec::new());
    for object in &objects {
        let id = object["id"].text().unwrap_or("an object");
        let ends = object["valid_until"].text().and_then(|time| DateTime::parse_from_rfc3339(time).ok());
        let is_benign =
            object.all("indicator_types").chain(object.all("labels")).any(|label| label.is("benign"));
        let own_digest = object["hashes"]
            .members()
            .find(|(algorithm, _)| is_sha256(algorithm))
            .and_then(|(_, digits)| digits.text());
        match (object["type"].text().unwrap_or_default(), own_digest) {
            ("indicator", _)
                if revoked.contains(id)
                    || object["revoked"].is("true")
                    || ends.is_some_and(|end| end.timestamp_millis() < clock::now().0) =>
            {
                list.leave_aside(RETIRED)?
            }
            ("indicator", _) if is_benign => list.leave_aside(NOT_FOR_DETECTION)?,
            ("indicator", _) => add_indicator(object, id, &mut named, list)?,
            ("file" | "artifact", Some(digits)) if samples.contains(id) => add(object, id, digits, list)?,
            ("file" | "artifact", Some(digits)) => observed.push((object.place(id), digits)),
            _ => {}
        }
    }
    observed.retain(|(_, digits)| !named.contains(&digits.to_lowercase()));
    observed.into_iter().try_for_each(|(place, digits)| {
        list.pass_over(place, format!("the file {digits} was observed, and nothing says that it is harmful"))
    })
}

fn is_sha256(algorithm: &str) -> bool {
    algorithm.trim_matches(['\'', '"']).replace('-', "").eq_ignore_ascii_case("sha256")
}

fn add(object: &Node, id: &str, digits: &str, list: &mut List) -> Result<()> {
    let name = object["name"].text().filter(|name| !name.contains(digits)).unwrap_or_default();
    match names::digest("sha256", digits) {
        Ok(digest) => list.push(Row {
            place: object.place(id),
            names: vec![digest],
            reason: name.chars().take(200).collect(),
            record: None,
        }),
        Err(problem) => list.reject(object.place(id), &problem),
    }
}

fn add_indicator(indicator: &Node, id: &str, named: &mut HashSet<String>, list: &mut List) -> Result<()> {
    static EQUALITY: LazyLock<Regex> =
        LazyLock::new(|| pattern(r#"([a-z0-9-]+):([\w.'"-]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|\d+)"#));
    let text = indicator["pattern"].text().unwrap_or_default();
    let lower = text.to_lowercase();
    if !["sha-256", "sha256", "software:", "pkg:"].iter().any(|word| lower.contains(word))
        || indicator["pattern_type"].text().is_some_and(|language| language != "stix")
    {
        return list.leave_aside(if lower.contains("file:hashes") {
            OTHER_DIGESTS
        } else {
            OTHER_INDICATORS
        });
    }
    let tests = Vec::from_iter(EQUALITY.captures_iter(text));
    let joints = EQUALITY.replace_all(text, " ");
    let joints = HashSet::<_>::from_iter(
        joints
            .split(|character: char| character.is_whitespace() || "[]()".contains(character))
            .filter(|word| !word.is_empty()),
    );
    // With any other condition the file alone may be harmless, such as a system's tool that calls a bad host.
    let is_one_file = text.matches('[').count() == 1
        && tests
            .iter()
            .all(|test| &test[1] == "file" && (test[2].starts_with("hashes.") || &test[2] == "size"));
    let is_plain = joints.iter().all(|joint| *joint == "OR" || *joint == "AND" && is_one_file);
    let is_digest = |test: &&regex::Captures| {
        &test[1] == "file" && test[2].strip_prefix("hashes.").is_some_and(is_sha256)
    };
    let digests = Vec::from_iter(tests.iter().filter(is_digest).filter_map(|test| test.get(3)));
    if is_plain && digests.is_empty() && tests.iter().all(|test| &test[1] == "x509-certificate") {
        return list.leave_aside(OTHER_INDICATORS);
    }
    if !is_plain || digests.is_empty() {
        return list.pass_over(
            indicator.place(id),
            format!("its pattern is more than a choice of files: {}", names::quoted(text)),
        );
    }
    named.extend(digests.iter().map(|digits| digits.as_str().to_lowercase()));
    digests.into_iter().try_for_each(|digits| add(indicator, id, digits.as_str(), list))
}
