use std::{cmp::Ordering, path::Path};

use serde_json::Value;

use super::*;

fn constraints(ecosystem: &str, text: &str) -> String {
    match read_versions(ecosystem, text) {
        Ok(range) => range.to_string().split_once('/').unwrap().1.into(),
        Err(error) => error.to_string(),
    }
}

#[test]
fn each_registrys_notation_is_read() {
    for (ecosystem, text, expected) in [
        ("npm", "^1.2.3", ">=1.2.3|<2.0.0"),
        ("npm", "^0.2.3 || ^0.0.3", ">=0.0.3|<0.0.4|>=0.2.3|<0.3.0"),
        ("npm", "~1.2.3-beta.1", ">=1.2.3-beta.1|<1.3.0"),
        ("npm", "1.x || 2.*", ">=1.0.0|<3.0.0"),
        ("npm", "1.2.3 - 2.3", ">=1.2.3|<2.4.0"),
        ("npm", ">1.2 <= 3", ">=1.3.0|<4.0.0"),
        ("npm", "*", "*"),
        ("npm", "vers:npm/ <2.0.0 | >=1.0.0 | =3.0.0 | !=1.5.0", ">=1.0.0|!=1.5.0|<2.0.0|3.0.0"),
        ("cargo", ">= 0.3, < 0.3.5", ">=0.3.0|<0.3.5"),
        ("npm", "vers:npm/>=2.0.0|>=1.0.0|<2.0.0", ">=1.0.0"),
        ("golang", ">1.2", ">1.2.0"),
        ("maven", "1.+", ">=1|<2"),
        ("cargo", "=1.2.3", "1.2.3"),
        ("golang", ">=v1.2.0 <v1.4.1", ">=1.2.0|<1.4.1"),
        ("hex", "~> 2.0 or ~> 3.1.2 and != 3.1.5", ">=2.0.0|<3.0.0|>=3.1.2|!=3.1.5|<3.2.0"),
        ("pub", "^0.0.3", ">=0.0.3|<0.1.0"),
        ("pub", ">1.0.0+1 <2.0.0+2", ">=1.0.0+1|<=2.0.0+2"),
        ("pypi", ">=1.0,!=1.3,<2", ">=1.0|!=1.3|<2"),
        ("pypi", "~=1.4.2", ">=1.4.2|<1.5"),
        ("pypi", "==1.2.*", ">=1.2.dev0|<1.3.dev0"),
        ("pypi", ">=1!2.0", ">=1%212.0"),
        ("gem", "~> 1.2, >= 1.2.3", ">=1.2.3|<2"),
        ("maven", "(,1.0],[1.2,1.5),[2.0]", "<=1.0|>=1.2|<1.5|2.0"),
        ("maven", ">= 2.0-beta9, < 2.15.0", ">=2.0-beta9|<2.15.0"),
        ("nuget", "(1.0, )", ">1.0"),
    ] {
        assert_eq!(constraints(ecosystem, text), expected, "{text}");
    }
}

#[test]
fn what_could_hold_less_than_was_meant_is_refused() {
    for (ecosystem, text, words) in [
        ("npm", ">=1.0.0 <1.1.0, >=2.0.0 <2.1.0", "||"),
        ("npm", "<1.0.0, <2.0.0", "||"),
        ("npm", ">=1.0.0, 2.0.1", "||"),
        ("npm", "1.x, 2.x", "||"),
        ("npm", "<1.0.0, >=2.0.0", "holds no version"),
        ("npm", "<1.0.0 || >3.0.0 <2.0.0", "holds no version"),
        ("npm", "", "holds no version"),
        ("npm", "<", "not a version"),
        ("npm", "before 1.2.0", "||"),
        ("npm", "=latest", "not a version"),
        ("npm", ">=1.0.0, 2.x", "||"),
        ("npm", "1.0.0-1.4.0 || 2.x", "with spaces"),
        ("maven", "1.0..2.0", "with spaces"),
        ("maven", "all", "with spaces"),
        ("npm", "vers:npm/>=1.0.0|<2.0.0|>=1.5.0", "overlap"),
        ("npm", "vers:pypi/<1.0.0", "vers:npm/"),
        ("npm", "vers:npm/", "holds no version"),
        ("cargo", "1.2.3", "^1.2.3"),
        ("nuget", "1.2.3", ">=1.2.3"),
        ("maven", "[2.0,1.0]", "not an interval"),
        ("pypi", "~=1!2.0", "no clear end"),
        ("deb", "<1.0", "no order"),
    ] {
        let found = constraints(ecosystem, text);
        assert!(found.contains(words) && read_versions(ecosystem, text).is_err(), "{text}: {found}");
    }
}

#[test]
fn osv_events_count_in_the_order_of_their_versions() {
    let package: Subject = "pkg:npm/a".parse().unwrap();
    let read = |events: &str| {
        let events = events.split(", ").map(|event| event.split_once(' ').unwrap()).collect();
        of_events(&package, &[events]).map_or_else(|error| error.to_string(), |range| range.to_string())
    };
    for (events, expected) in [
        ("introduced 0, fixed 1.2.0, introduced 2.0.0", "<1.2.0|>=2.0.0"),
        (
            "fixed 2.1.0, introduced 2.0.0, last_affected 1.1.0, introduced 1.0.0",
            ">=1.0.0|<=1.1.0|>=2.0.0|<2.1.0",
        ),
        ("introduced 1.0.0, fixed 1.1.0, introduced 1.1.0, fixed 1.2.0", ">=1.0.0|<1.2.0"),
        ("introduced 1.0.0, fixed 1.1.0, fixed 1.3.0", ">=1.0.0|<1.3.0"),
        ("introduced 2.0.0, introduced 1.0.0, fixed 2.0.0", ">=1.0.0"),
        ("introduced 1.0.0, fixed 2.0.0, introduced 1.5.0", ">=1.0.0"),
        ("introduced 0.0.0, fixed 1.0.0", "<1.0.0"),
        ("introduced 1.0, limit 3.0.0", ">=1.0.0|<3.0.0"),
    ] {
        assert_eq!(read(events), format!("range:pkg:npm/a@vers:npm/{expected}"));
    }
    assert_eq!(read("introduced 0"), "pkg:npm/a");
    assert!(read("introduced 2.0.0, fixed 1.0.0").contains("ends before"));
    assert!(read("introduced 1.0.0, fixed 1.0.0").contains("holds no version"));
}

#[test]
fn a_range_is_issued_on_the_canonical_package() {
    let read = |package: &str| read(&package.parse().unwrap(), "<2.0.0").map(|range| range.to_string());
    assert_eq!(read("pkg:pip/Foo_Bar").unwrap(), "range:pkg:pypi/foo-bar@vers:pypi/<2.0.0");
    assert_eq!(
        read("pkg:golang/example.org/a#b").unwrap(),
        "range:pkg:golang/example.org/a/b@vers:golang/<2.0.0"
    );
    assert!(read("pkg:npm/a@1.0.0").is_err() && read("class:a").is_err());
}

#[test]
fn sets_combine_as_their_members_do() {
    let registry = Registry::of("pypi").unwrap();
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..500 {
        let mut set = VersionSet::NONE;
        let mut members = [false; 13];
        for _ in 0..random.usize(1..8) {
            let operator = ["<", "<=", ">", ">=", "=", "!="][random.usize(..6)];
            let bound = 2 * random.usize(..6) + 1;
            let other = registry.comparison(operator, &bound.to_string()).unwrap();
            let how = random.usize(..3);
            set = [VersionSet::union, VersionSet::intersection, VersionSet::without][how](&set, &other);
            for (version, member) in members.iter_mut().enumerate() {
                let sign = ["<", "=", ">"][(version.cmp(&bound) as i8 + 1) as usize];
                let is_selected = if operator == "!=" { sign != "=" } else { operator.contains(sign) };
                *member = [*member || is_selected, *member && is_selected, *member && !is_selected][how];
            }
        }
        let range = set.to_range("pypi").ok();
        let found = std::array::from_fn(|version| {
            range.as_ref().is_some_and(|range| range.contains(&version.to_string()))
        });
        assert_eq!(found, members, "{range:?}");
    }
}

fn shared(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(name)).unwrap()
}

fn compare(ecosystem: &str, left: &str, right: &str) -> Option<Ordering> {
    let order = VersionOrder::of(ecosystem).unwrap();
    Some(order.parse(left)?.compare(&order.parse(right)?))
}

#[test]
#[ignore = "reads ../shared/data"]
fn public_cases_of_order() {
    let mut differing = Vec::new();
    let mut counts = [0; 2];
    for (ecosystem, file) in
        [("npm", "semver"), ("pypi", "pypi"), ("maven", "maven"), ("nuget", "nuget"), ("gem", "rubygems")]
    {
        for line in shared(&format!("versions/{file}-versions.txt"))
            .lines()
            .filter(|line| !line.starts_with(['#', '/']))
        {
            let [left, sign, right] = line.split_whitespace().collect::<Vec<_>>()[..] else { continue };
            let found = compare(ecosystem, left, right);
            counts[usize::from(found.is_none())] += 1;
            if found.is_some_and(|found| ["<", "=", ">"][(found as i8 + 1) as usize] != sign) {
                differing.push(format!("{ecosystem}: {line}"));
            }
        }
    }
    // Maven itself puts `1-ga-1` below `1-1`. The versions that are not ordered are not valid in their registries.
    assert_eq!((differing, counts), (vec!["maven: 1-1 = 1-ga-1".to_string()], [270, 15]));
}

/// The VERS cases that expect something else, in the order of their JSON.
const NOT_MET: [&str; 10] = [
    // npm reads two versions as "both", and the case as "either". Lazaret refuses to choose.
    r#""1.1.2 1.2.2""#,
    // To npm, a version that is cut short stands for all that start with it, and `>=` leaves the end open.
    r#""2.1 || 2.6""#,
    r#""<= 1.0""#,
    r#""<=2.1 >=1.1""#,
    r#"">= 1.x""#,
    r#"">= 2.2.x""#,
    // Two lower bounds are refused as unclear.
    r#"">=5.0.3 >=4.2.1""#,
    // This is no version of npm's.
    r#""vers:npm/1.0%252F0""#,
    // Maven 3.8.7 reads `.a` as `-a`, and so orders these the other way.
    r#"["2-1","2.0.0.a"]"#,
    r#"["2-1","2.0.a"]"#,
];

/// Whether Lazaret gives what a VERS test case expects.
fn meets(case: &Value) -> bool {
    let text = |value: &Value| value.as_str().unwrap().to_string();
    let input = &case["input"];
    let expected = &case["expected_output"];
    let leniently =
        |vers: &Value| read_versions(text(vers)[5..].split('/').next().unwrap(), &text(vers)).ok();
    let is_same = |found: Option<VersionRange>| {
        found
            .zip(leniently(expected))
            .is_some_and(|(found, expected)| found.to_string() == expected.to_string())
    };
    let order =
        |versions: &Value| compare(&text(&input["input_scheme"]), &text(&versions[0]), &text(&versions[1]));
    match case["test_type"].as_str().unwrap() {
        "from_native" => is_same(read_versions(&text(&input["scheme"]), &text(&input["native_range"])).ok()),
        "validate" => is_same(leniently(input)),
        "containment" => {
            leniently(&input["vers"]).map(|range| range.contains(&text(&input["version"])))
                == expected.as_bool()
        }
        "parse" => text(input).parse::<VersionRange>().is_ok() == expected.is_object(),
        "equality" => order(&input["versions"]).map(Ordering::is_eq) == expected.as_bool(),
        _ => order(expected).is_some_and(Ordering::is_le),
    }
}

#[test]
#[ignore = "reads ../shared/data"]
fn public_cases_of_vers() {
    let mut count = 0;
    let mut differing = Vec::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/vers");
    for file in folder.read_dir().unwrap().map(|file| file.unwrap().file_name().into_string().unwrap()) {
        let Ok(cases) = serde_json::from_str::<Value>(&shared(&format!("vers/{file}"))) else { continue };
        for case in cases["tests"].as_array().unwrap() {
            count += 1;
            if !meets(case) {
                let input = &case["input"];
                differing
                    .push(input.get("native_range").or(input.get("versions")).unwrap_or(input).to_string());
            }
        }
    }
    differing.sort();
    differing.dedup();
    assert_eq!(differing, NOT_MET);
    assert_eq!(count, 1_548);
}
