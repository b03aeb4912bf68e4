//! Exports that must fail, each for one reason. The files here make them for both formats, and those in
//! `format_2/` add what only that format can get wrong.

mod amendments;
mod bodies;
mod cases;
mod entries;
mod feedback;
mod format_2;
mod founding;
mod heads;
mod issuing;
mod policies;
mod procedures;
mod refusals;
mod releasing;
mod remediation;
mod sizes;
mod supersessions;

use std::{collections::BTreeSet, fs, sync::LazyLock};

use lazaret_format::Format;
use serde_json::json;

use super::{path_of, pin, pin_json};
use crate::{specification::specified, support::*};
use cases::{Case, Cases};

static FORMAT_1: LazyLock<Vec<Case>> = LazyLock::new(|| generate(Format::One));
static FORMAT_2: LazyLock<Vec<Case>> = LazyLock::new(|| generate(Format::Two));

fn generate(format: Format) -> Vec<Case> {
    let mut cases = Cases { format, all: Vec::new() };
    for add in [
        founding::add,
        entries::add,
        heads::add,
        bodies::add,
        sizes::add,
        policies::add,
        amendments::add,
        issuing::add,
        releasing::add,
        procedures::add,
        supersessions::add,
        remediation::add,
        feedback::add,
        refusals::add,
    ] {
        add(&mut cases);
    }
    if format == Format::Two {
        format_2::add(&mut cases);
    }
    cases.all
}

/// Each of `cases` must fail as it says, and `folder` must hold exactly them.
fn check_and_pin(folder: &str, cases: &[Case]) {
    let misjudged = |case: &Case| {
        let found = verify_files(&[&case.file], case.ledger, &[]).map(drop);
        let words = format!("{} must break {} at {:?}: {found:?}", case.name, case.rule, case.at);
        (found.is_ok() || blame(found) != (case.at, case.rule)).then_some(words)
    };
    let wrong: Vec<_> = cases.iter().filter_map(misjudged).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");

    let names = BTreeSet::from_iter(cases.iter().map(|case| format!("{}.bin", case.name)));
    assert_eq!(names.len(), cases.len(), "two cases have one name");
    cases.iter().for_each(|case| pin(&format!("{folder}/{}.bin", case.name), &case.file));
    let describe =
        |case: &Case| json!({ "name": case.name, "ledger": case.ledger, "rule": case.rule, "at": case.at });
    pin_json(&format!("{folder}.json"), &json!({ "cases": Vec::from_iter(cases.iter().map(describe)) }));

    let files =
        fs::read_dir(path_of(folder)).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let stray: Vec<_> = files.filter(|name| !names.contains(name)).collect();
    assert!(stray.is_empty(), "no case makes these files: {stray:?}");
}

#[test]
fn invalid_exports_of_format_1() {
    check_and_pin("invalid", &FORMAT_1);
}

#[test]
fn invalid_exports_of_format_2() {
    check_and_pin("format-2/invalid", &FORMAT_2);
}

#[test]
fn each_rule_has_a_vector_in_each_format_that_has_it() {
    let specified = specified();
    for (format, cases) in [(Format::One, &*FORMAT_1), (Format::Two, &*FORMAT_2)] {
        let in_force =
            specified.iter().filter(|(_, section)| format == Format::Two || !section.starts_with("17"));
        let rules = BTreeSet::from_iter(in_force.map(|(rule, _)| rule.as_str()));
        let broken = BTreeSet::from_iter(cases.iter().map(|case| case.rule));
        let differing = Vec::from_iter(rules.symmetric_difference(&broken));
        assert!(
            differing.is_empty(),
            "in format {format}, these rules lack a vector or a mention: {differing:?}"
        );
    }
}
