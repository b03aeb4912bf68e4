//! Quarantines on a range of versions.

use serde_json::json;

use crate::support::Site;

fn upgraded() -> Site {
    let site = Site::in_format_1("");
    site.upgrade();
    site
}

/// The versions of `package` among `versions` that a decision refuses.
fn refused<'a>(site: &Site, package: &str, versions: &[&'a str]) -> Vec<&'a str> {
    site.write(
        "asked.txt",
        versions.iter().map(|version| format!("{package}@{version}\n")).collect::<String>(),
    );
    let output = site.command("--json check --from asked.txt").output().unwrap();
    let answer: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(answer["checked"], versions.len(), "{answer}");
    let is_refused = |decision: &&serde_json::Value| decision["allowed"] == false;
    let decisions = answer["decisions"].as_array().unwrap().iter().filter(is_refused);
    decisions.map(|decision| versions[decision["line"].as_u64().unwrap() as usize - 1]).collect()
}

#[test]
fn a_range_is_read_back_holds_its_versions_and_is_released_like_any_quarantine() {
    let site = upgraded();
    let words = "pkg:npm/a, from 1.2.0 and below 2.0.0; or exactly 3.0.0";
    site.run(0, "--key ana issue pkg:npm/a --versions ^1.2~||~3.0.0 --reason suspect").says(words);
    let versions = ["1.1.9", "1.2.0", "1.9.0", "2.0.0-rc.1", "2.0.0", "3.0.0"];
    assert_eq!(refused(&site, "pkg:npm/a", &versions), ["1.2.0", "1.9.0", "2.0.0-rc.1", "3.0.0"]);
    site.run(1, "check pkg:npm/a@latest").says(words);
    site.run(0, "check pkg:npm/a").says("vers:npm/>=1.2.0");
    for subject in ["pkg:npm/a", "pkg:npm/a@1.5.0"] {
        assert_eq!(
            site.json(0, &format!("list --subject {subject}"))["quarantines"][0]["ranges"],
            json!([words])
        );
    }
    site.run(0, "export --out chain");
    site.run(0, &format!("report chain --trust {} --out report.html", site.id()));
    assert!(String::from_utf8(site.read("report.html")).unwrap().contains(words));

    // Approving one version must not release the rest.
    site.run(2, "--key ana approve pkg:npm/a@1.5.0").says("no standing quarantine names");
    let range = "range:pkg:npm/a@vers:npm/>=1.2.0|<2.0.0|3.0.0";
    site.run(0, &format!("--key ana approve {range}"));
    site.run(0, "--key ana violation pkg:npm/a@1.5.0 --reason again");
    assert_eq!(site.json(0, &format!("show {range}"))["approvals"], json!([]));
    site.lift(range);
    assert!(refused(&site, "pkg:npm/a", &versions).is_empty());
    site.run(0, "verify");
}

#[test]
fn other_spellings_meet_a_range_by_the_version_that_they_stand_for() {
    let site = upgraded();
    for package in ["npm/a", "pypi/a-b", "gem/a", "golang/example.org/a", "maven/g/a"] {
        site.issue(&format!("pkg:{package} --versions >=1.0.0,<1.1.0"));
    }
    for (package, held, clear) in [
        ("pkg:npm/a", "v1.0.1+build", "1.2.0-beta"),
        ("pkg:pip/A_B", "1.0+cpu", "1.1+cpu"),
        ("pkg:gem/a", "1.0.0-java", "1.1.0?platform=java"),
        (
            "pkg:go/example.org/a",
            "v1.0.1-0.20260101000000-0123456789ab",
            "v1.2.1-0.20260101000000-0123456789ab",
        ),
        ("pkg:maven/g/a", "1.1.0-20260101.120000-1", "1.1.Final"),
    ] {
        for (version, exit, count) in [(held, 1, 1), (clear, 0, 0)] {
            site.run(exit, &format!("check {package}@{version}"));
            let listed = site.json(0, &format!("list --subject {package}@{version}"));
            assert_eq!(listed["quarantines"].as_array().unwrap().len(), count, "{package}@{version}");
        }
    }
    assert_eq!(site.json(0, "refusals")["refusals"].as_array().unwrap().len(), 5);
    for unordered in ["pkg:pip/a-b@latest", "pkg:go/example.org/a@0123456789ab"] {
        site.run(1, &format!("check {unordered}"));
    }
    site.run(0, "verify");
}

#[test]
fn no_answer_about_a_range_is_an_all_clear() {
    let site = upgraded();
    site.issue("pkg:npm/a@1.5.0");
    let range = "range:pkg:npm/a@vers:npm/<2.0.0";
    site.run(2, &format!("check {range}")).says("one version");
    site.write("list.txt", range);
    site.run(2, "check --from list.txt");
    assert_eq!(site.json(0, &format!("verify --subject {range}"))["quarantined"], json!(null));
    site.run(0, &format!("resolve {range}")).says("pkg:npm/a@1.5.0");
}

#[test]
fn a_bundle_proves_which_versions_of_a_package_are_held_or_says_that_it_cannot() {
    for (site, unheld) in [(Site::new(), json!(false)), (upgraded(), json!(null))] {
        site.issue("pkg:npm/a@1.5.0");
        site.issue("pkg:npm/a --versions >=3");
        let answer = |package: &str| {
            site.run(0, &format!("export --subject pkg:npm/{package} --out {package}.bundle"));
            site.json(
                0,
                &format!("verify {package}.bundle --trust {} --subject pkg:npm/{package}", site.id()),
            )
        };
        assert_eq!(answer("a")["quarantines"].as_array().unwrap().len(), 2);
        assert_eq!(answer("b")["quarantined"], unheld);
    }
}

#[test]
fn import_takes_ranges_once_the_ledger_can_hold_them() {
    let site = Site::in_format_1("");
    let record = |name: &str, events, versions| {
        let package = json!({ "ecosystem": "npm", "name": name });
        let affected = json!({ "package": package, "ranges": [{ "type": "SEMVER", "events": events }], "versions": versions });
        json!({ "id": format!("X-{name}"), "modified": "2026-01-01T00:00:00Z", "affected": [affected] })
    };
    let events = json!([{ "introduced": "0" }, { "fixed": "1.2.0" }, { "introduced": "2.0.0" }, { "limit": "3.0.0" }, { "limit": "*" }]);
    let unreadable = record("b", json!([{ "introduced": "soon" }]), json!([]));
    site.write("feed.json", json!([record("a", events, json!(["1.0.0", "1.5.0"])), unreadable]).to_string());
    site.write(
        "table.csv",
        "ecosystem,name,version\nmaven,g:a,\"[1.0,2.0)\"\npypi,c,\">=1.0, <1.4\"\nnpm,d,\"1.0.0, 1.0.1\"\nmaven,g:b,1.+\n",
    );

    site.run(0, "--key ana import feed.json --reason x --dry-run")
        .says("NOT quarantined (2)")
        .says("--format 2");
    site.run(2, "--key ana import table.csv --reason x").says("--format 2");
    site.upgrade();
    let imported = site.json(0, "--key ana import feed.json --reason x");
    assert_eq!((&imported["issued"], &imported["ranges"]), (&json!(2), &json!(1)));
    assert!(imported["unresolved"].as_array().is_some_and(|left| left.len() == 1 && left[0]["in"] == "X-b"));
    assert_eq!(
        refused(&site, "pkg:npm/a", &["0.1.0", "1.2.0", "1.5.0", "9.0.0"]),
        ["0.1.0", "1.5.0", "9.0.0"]
    );
    assert_eq!(site.json(0, "--key ana import feed.json --reason x")["issued"], 0);

    let imported = site.json(0, "--key ana import table.csv --reason x");
    assert_eq!((&imported["issued"], &imported["ranges"]), (&json!(5), &json!(3)));
    assert_eq!(refused(&site, "pkg:maven/g/a", &["1", "1.9.Final", "2"]), ["1", "1.9.Final"]);
    assert_eq!(refused(&site, "pkg:pypi/c", &["1.3.post1", "1.4"]), ["1.3.post1"]);
    site.run(2, "check --from table.csv");
}
