//! The orders of versions, and the names of ranges.

use std::cmp::Ordering;

use lazaret_format::{internal::VersionOrder, *};
use serde_json::{Value, json};

use crate::{
    support::*,
    vectors::{describe_name, pin_json},
};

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
