//! The vectors of the draft of format 2.

use std::cmp::Ordering;

use lazaret_format::{export::Form, internal::VersionOrder, *};
use serde_json::{Value, json};

use super::{describe_name, invalid::Cases, pin, pin_json};
use crate::support::*;

/// For each type, rows that ascend. The versions in a row are equal. The last row has no place in the order.
const ORDERS: [(&str, &[&[&str]]); 5] = [
    (
        "npm",
        &[
            &["0.9.10"],
            &["1.0.0-2"],
            &["1.0.0-10"],
            &["1.0.0-RC"],
            &["1.0.0-a"],
            &["1.0.0-a.1"],
            &["1.0.0-a.b"],
            &["1.0.0", "v1.0.0", "01.0.0+build.5"],
            &["1.0.18446744073709551616"],
            &["1.0", "1.0.0.0", "1.0.0-", "1.0.0+", "1.0.0-a..b", "V1.0.0", "latest"],
        ],
    ),
    (
        "pypi",
        &[
            &["1.0.dev1"],
            &["1.0a1.dev1"],
            &["1.0a1", "1-ALPHA-1"],
            &["1.0a1.post1"],
            &["1.0b1"],
            &["1.0rc1", "1.0c1"],
            &["1", "v1.0.0", "0!1.0"],
            &["1.0+abc"],
            &["1.0+abc.1", "1.0+ABC-01"],
            &["1.0+2"],
            &["1.0.post1.dev1"],
            &["1.0.post1", "1.0-1"],
            &["1.0.1"],
            &["1!0.1"],
            &["2004d", "1.0+", "1.0+a..b", "1..0"],
        ],
    ),
    (
        "maven",
        &[
            &["1-alpha-1", "1a1", "1.0.ALPHA1"],
            &["1-beta"],
            &["1-milestone-2", "1-m2"],
            &["1-rc", "1.CR"],
            &["1-SNAPSHOT"],
            &["1", "1.0.0", "1-0", "1.Final", "1-ga", "1.0.RELEASE"],
            &["1-sp"],
            &["1-a", "1.a"],
            &["1-jre"],
            &["1-1"],
            &["1.0.1"],
            &["1.10"],
            &["LATEST", "Release", "latest.release", "1.+", "${version}", "1~2"],
        ],
    ),
    (
        "nuget",
        &[
            &["1.0.0-2"],
            &["1.0.0-10"],
            &["1.0.0-beta", "1-BETA+x"],
            &["1.0.0-beta.1"],
            &["1", "1.0", "01.0.0.0"],
            &["1.0.0.1"],
            &["1.0.1"],
            &["1.0.0.0.0", "v1.0.0", "1.0-"],
        ],
    ),
    (
        "gem",
        &[
            &["0.9"],
            &["1.0.B"],
            &["1.0.a9", "1.a.9.0"],
            &["1.0.a10"],
            &["1.0-1", "1.pre.1"],
            &["1", "1.0.0"],
            &["1.0.1"],
            &["v1", "1a", "1..0", "1.0-", "1.0+b"],
        ],
    ),
];

const NAMES: [&str; 6] = [
    RANGE,
    "Range:pkg:npm/@babel/core@vers:npm/<7.0.0|7.1.0|>7.2.0|!=7.3.0|<=8.0.0",
    "range:pkg:pypi/Foo_Bar@vers:pypi/>=1!2.0",
    "range:pkg:cargo/Serde_JSON@vers:cargo/!=1.0.0",
    "range:pkg:maven/org.example/demo@vers:maven/*",
    "range:pkg:golang/example.org/Team/tool@vers:golang/<v0.0.0-20260101000000-0123456789ab",
];

const REFUSED: [&str; 12] = [
    "range:pkg:npm/a",
    "range:pkg:npm/a@vers:npm/",
    "range:pkg:npm/a@vers:npm/=1.0.0",
    "range:pkg:npm/a@vers:npm/<1.0",
    "range:pkg:npm/a@vers:npm/>=2.0.0|<1.0.0",
    "range:pkg:npm/a@vers:npm/>=1.0.0|>=2.0.0",
    "range:pkg:npm/a@vers:npm/>=1.0.0|<=1.0.0",
    "range:pkg:npm/a@vers:npm/>=1.0.0| <2.0.0",
    "range:pkg:npm/a@vers:cargo/<1.0.0",
    "range:pkg:npm/a@1.0.0@vers:npm/<1.0.0",
    "range:pkg:npm/a?arch=x@vers:npm/<1.0.0",
    "range:pkg:deb/debian/a@vers:deb/<1.0.0",
];

#[test]
fn orders() {
    let mut described = serde_json::Map::new();
    for (ecosystem, rows) in ORDERS {
        let order = VersionOrder::of(ecosystem).unwrap();
        let (unordered, rows) = rows.split_last().unwrap();
        assert!(unordered.iter().all(|text| order.parse(text).is_none()), "{unordered:?}");
        let placed =
            || rows.iter().enumerate().flat_map(|(place, row)| row.iter().map(move |text| (place, text)));
        for ((left_place, left), (right_place, right)) in
            placed().flat_map(|left| placed().map(move |right| (left, right)))
        {
            let found: Ordering = order.parse(left).expect(left).compare(&order.parse(right).expect(right));
            assert_eq!(found, left_place.cmp(&right_place), "{ecosystem}: {left} and {right}");
        }
        described.insert(ecosystem.into(), json!({ "ascending": rows, "unordered": unordered }));
    }
    pin_json("format-2/orders.json", &Value::Object(described));
}

#[test]
fn matching_keys() {
    for name in REFUSED {
        assert!(name.parse::<Subject>().is_err(), "{name}");
    }
    pin_json("format-2/matching.json", &json!({ "names": NAMES.map(describe_name), "refused": REFUSED }));
}

#[test]
fn chain_and_bundle() {
    let (mut world, earlier) = quarantined("two-person");
    world.approve(&["legal"], earlier);
    world.upgrade();
    world.approve(&["platform"], earlier);
    world.lift(earlier);
    let range = world.say("security", Body::Issued(world.issuance(&[RANGE, NAMES[2]], "two-person")));
    let replaced = world.issue("pkg:npm/left-pad@1.0.0", "remediated");
    world.say(
        "security",
        Body::Classified { subject: subject("pkg:npm/left-pad@0.9.0"), class: "old".into() },
    );
    let asked = [PACKAGE, "pkg:npm/left-pad@next", "pkg:pypi/foo.bar@1!2.0+cpu"];
    world.say("node", refused(asked.map(|name| world.refusal(request("install", name))).into()));
    world.approve(&["legal"], range);
    world.say("scanner", violation(PACKAGE));
    world.say("scanner", violation("pkg:npm/left-pad@2.0.0"));
    for (new, is_clean) in [(PACKAGE, false), ("pkg:npm/left-pad@2.0.0", true)] {
        world.supersede("security", "pkg:npm/left-pad@1.0.0", new);
        world.say("legal", world.verification(replaced));
        assert_eq!(world.attempt(replaced, Outcome::Lift).is_empty(), is_clean);
    }
    world.approve(&["legal", "platform"], range);
    world.lift(range);

    let position = world.chain.position();
    for (name, form) in [("format-2/chain.bin", Form::Binary), ("format-2/chain.jsonl", Form::Jsonl)] {
        let file = world.export(form, 0);
        assert_eq!(verify_files(&[&file], position.ledger, &[]).unwrap().chain.position(), position);
        pin(name, &file);
    }
    let bundle = world.bundle(&["pkg:npm/left-pad"]);
    bundle.verify(position.ledger).unwrap();
    pin("format-2/bundle.bin", &bundle.to_file());
    pin_json("format-2/chain.json", &super::summary(&world, &["pkg:npm/left-pad".into()]));
}

#[test]
fn invalid_chains() {
    let mut cases = Cases::in_folder("format-2/invalid");
    let range_in = |world: &World| Body::Issued(world.issuance(&[RANGE], "two-person"));
    let in_format = |format, world: &World| {
        let statement = world.sign("security", Body::Issued(world.issuance(&[PACKAGE], "two-person")));
        let (index, previous) = (world.size(), world.chain.last().hash());
        Forgery::on(world).with_event(Event::in_format(
            format,
            index,
            previous,
            world.now,
            statement.into_inner(),
            None,
        ))
    };
    let head_in = |format, world: &World| {
        Head::sign_in(format, &key("node"), &policy().origin, world.chain.position(), world.now)
    };

    let mut world = World::new();
    cases.forged(
        "upgrade-that-nobody-enacted",
        "upgrade",
        Forgery::on(&world).saying("node", Body::Upgraded),
    );
    cases.forged(
        "range-before-the-upgrade",
        "format",
        Forgery::on(&world).saying("security", range_in(&world)),
    );
    cases.forged("entry-of-format-2-before-the-upgrade", "format", in_format(Format::Two, &world));
    cases.head("head-of-format-2-before-the-upgrade", "format", &world, &head_in(Format::Two, &world));
    world.amend(ask_for_format_2);
    cases.forged("upgrade-by-a-governor", "node-only", Forgery::on(&world).saying("legal", Body::Upgraded));
    let mut late = world.clone();
    late.issue(PACKAGE, "two-person");
    cases.forged("upgrade-an-entry-late", "upgrade", Forgery::on(&late).saying("node", Body::Upgraded));

    world.say("node", Body::Upgraded);
    cases.forged("entry-of-format-1-after-the-upgrade", "format", in_format(Format::One, &world));
    cases.head("head-of-format-1-after-the-upgrade", "format", &world, &head_in(Format::One, &world));
    // A forgery joins only the lineages of format 1.
    cases.forged(
        "range-left-out-of-its-listing",
        "state-root",
        Forgery::on(&world).saying("security", range_in(&world)),
    );
    cases.forged("version-left-out-of-its-listing", "state-root", in_format(Format::Two, &world));
    let range = world.issue(RANGE, "remediated");
    let outside = RefusalRecord {
        request: request("install", "pkg:npm/left-pad@2.0.0").build().unwrap(),
        ..world.refusal(request("install", PACKAGE))
    };
    cases.forged(
        "refusal-outside-the-range",
        "refusal-untrue",
        Forgery::on(&world).saying("node", refused(vec![outside])),
    );
    let remedy =
        Supersession { remedies: vec![range], ..world.supersession(PACKAGE, "pkg:npm/left-pad@2.0.0") };
    cases.forged(
        "one-version-remedies-a-range",
        "remedies",
        Forgery::on(&world).saying("security", Body::Superseded(remedy)),
    );
    cases.pin();
}
