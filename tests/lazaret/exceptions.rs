//! Freeing a part of a quarantine.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::SeqCst},
    },
    time::Duration,
};

use lazaret::{
    Authorizer, Clock, Ledger, Options,
    format::{Request, Timestamp},
};

use crate::support::Site;

const FAR: &str = "--until 2099-01-01";

#[test]
fn one_scanner_inspects_a_held_file_and_nobody_else_does_anything() {
    let site = Site::new();
    site.write("sample", "malware");
    let id = site.issue("sample");
    let terms = format!("{id} --for-actor Scanner --for-actions inspect {FAR}");
    let inspects = "check sample --action inspect --actor scanner";

    site.run(2, &format!("--key ana approve {id} --for-actor scanner")).says("--until");
    site.run(2, &format!("--key ana approve {id} --for-actor scanner --until 7d")).says("same end");
    site.run(0, &format!("--key ana approve {terms}")).says("Others approve the same terms");
    site.run(1, &format!("--key ana release {terms}")).says("1 more approval");
    site.run(0, &format!("--key ben approve {id} --for-actor scanner {FAR}"));
    site.run(1, &format!("--key ana release {terms}")).says("another outcome");
    site.run(1, inspects);
    site.run(0, &format!("--key ben approve {terms}"));
    site.run(1, &format!("--key ana release {id}"));
    assert_eq!(site.json(0, &format!("--key ana release {terms}"))["excepted"], true);

    let mut server = site.serve();
    for place in ["--ledger .lazaret", &site.by_url(&mut server)] {
        site.run(0, &format!("{place} {inspects}"));
        for other in [
            "--action inspect",
            "--action inspect --actor eve",
            "--action execute --actor scanner",
            "--action peek --actor scanner",
        ] {
            site.run(1, &format!("{place} check sample {other}"))
                .says("inspect on all that it holds, by scanner, until 2099");
        }
        site.run(0, &format!("{place} show {id}")).says("by scanner").says("granted an exception");
        site.run(0, &format!("{place} list --csv")).says("except inspect");
    }
    site.run(0, "export --out export");
    site.run(0, &format!("report export --trust {} --out report.html", site.id()));
    assert!(
        String::from_utf8(site.read("report.html"))
            .unwrap()
            .contains("Exception for inspect on all that it holds")
    );

    site.run(0, &format!("--key ben end-exception {id} --reason done"));
    site.run(1, inspects);
    site.run(1, &format!("--key ana release {terms}")).says("2 more approvals");
    site.run(2, &format!("--key ben end-exception {id} --reason again")).says("no such exception");
    site.run(0, "verify");
}

#[test]
fn a_version_is_freed_in_its_spellings_and_only_from_that_quarantine() {
    let site = Site::new();
    let range = site.issue("pkg:pypi/tool --versions <3");
    site.run(2, &format!("--key ana approve {range} --except pkg:pypi/tool@3.1")).says("does not hold");
    site.lift(&format!("{range} --except pkg:pypi/tool@2.0"));
    for (exit, version) in [(0, "2.0"), (0, "2.0.0"), (1, "2.1"), (1, "2.0+cpu"), (1, "2.0rc1")] {
        site.run(exit, &format!("check pkg:pypi/Tool@{version}"));
    }
    site.lift(&format!("{range} --except pkg:pypi/tool@1.0+cpu"));
    site.run(0, "list").says("pkg:pypi/tool, below 3").says("with 2 exceptions");
    site.run(0, "check pkg:pypi/tool@1.0+cpu");
    site.run(1, "check pkg:pypi/tool@1.0");

    let go = site.issue("pkg:golang/example.org/tool");
    site.lift(&format!("{go} --except pkg:golang/example.org/tool@1.2.0"));
    for (exit, version) in [(0, "v1.2.0"), (0, "1.2.0"), (1, "v1.2.1")] {
        site.run(exit, &format!("check pkg:golang/example.org/tool@{version}"));
    }

    let other = site.issue("pkg:pypi/tool@2.0");
    assert_eq!(
        site.json(1, "check pkg:pypi/tool@2.0")["decisions"][0]["quarantines"],
        serde_json::json!([other])
    );
}

#[test]
fn a_name_with_a_qualifier_is_refused_because_it_would_free_more_than_it_says() {
    let site = Site::new();
    let id = site.issue("pkg:pypi/tool pkg:docker/works/tool?repository_url=example.org");
    let size = site.size();
    for name in ["pkg:pypi/tool@2.0?repository_url=example.org", "pkg:pypi/tool@2.0#docs"] {
        for command in ["approve", "release"] {
            site.run(1, &format!("--key ana {command} {id} --except {name}")).says("leave them out");
        }
    }
    assert_eq!(site.size(), size);

    // An image's registry is a part of its name.
    site.lift(&format!("{id} --except pkg:docker/works/tool@1?repository_url=example.org"));
    site.run(0, "check pkg:docker/works/tool@1?repository_url=example.org");
    site.run(1, "check pkg:docker/works/tool@2?repository_url=example.org");
}

#[test]
fn a_violation_ends_only_the_exceptions_that_free_its_subject() {
    let site = Site::new();
    for name in ["a", "b"] {
        site.run(0, &format!("--key ana classify id:tool/{name} miner"));
    }
    let (class, action) = (site.issue("class:miner"), site.issue("action:publish"));
    site.lift(&format!("{class} --except id:tool/a"));
    site.lift(&format!("{class} --except id:tool/b"));
    site.lift(&format!("{action} --for-actor robot {FAR}"));
    let publishes = "check id:tool/c --action publish --actor robot";
    site.run(0, "check id:tool/a");
    site.run(0, publishes);

    site.run(0, "--key ben violation id:tool/a --reason mined").says(&class);
    site.run(1, "check id:tool/a");
    site.run(0, "check id:tool/b");
    site.run(0, publishes);
    site.run(0, "--key ben violation actor:robot --reason leaked");
    site.run(1, publishes);
    assert_eq!(site.kinds("actor:robot"), ["violation"]);
    site.run(0, "verify");
}

#[test]
fn a_remediation_frees_only_the_verified_replacement() {
    let site = Site::new();
    let id = site.issue("pkg:npm/tool --release remediated");
    site.run(0, "--key ana supersede pkg:npm/tool@1.0.0 pkg:npm/tool@1.0.1");
    site.run(0, "resolve pkg:npm/tool@1.0.0").says("not verified");
    site.run(0, &format!("--key ben evidence {id} --kind remediation --note checked"));
    site.run(1, &format!("--key ana release {id}")).says("only the verified replacement");
    for other in ["pkg:npm/tool@1.0.0", "pkg:npm/tool@1.0.2", "pkg:npm/tool"] {
        site.run(1, &format!("--key ana release {id} --except {other}"));
    }
    site.run(0, &format!("--key ana release {id} --except pkg:npm/tool@1.0.1"));
    for (exit, version) in [(1, "1.0.0"), (0, "1.0.1"), (1, "1.0.2")] {
        site.run(exit, &format!("check pkg:npm/tool@{version}"));
    }
    let resolved = site.json(0, "resolve pkg:npm/tool@1.0.0");
    assert!(
        resolved["hops"][1]["verified"] == true && resolved["current_quarantined"] == false,
        "{resolved}"
    );
    assert_eq!(
        resolved["hops"][0]["quarantines"].as_array().unwrap().len(),
        2,
        "the original has its own quarantine"
    );
}

#[test]
fn the_authorizers_own_clock_ends_an_exception_and_bounds_its_permits() {
    const END_MS: i64 = 4_070_908_800_000;
    let site = Site::with_policy("freshness.default = \"1h\"\n");
    let id = site.issue("id:doc/held");
    site.lift(&format!("{id} --for-actions read --until 2099-01-01T00:00"));

    let now = Arc::new(AtomicI64::new(END_MS - 2_000));
    let mut options = Options::default();
    options.clock = Clock::new({
        let now = now.clone();
        move || Timestamp(now.load(SeqCst))
    });
    let authorizer = Authorizer::new(Ledger::open_with(site.ledger(), options).unwrap());
    let reading = |name: &str| Request::to("read", name.parse().unwrap()).build().unwrap();
    assert!(authorizer.authorize(&reading("id:doc/held")).unwrap().remaining() < Duration::from_secs(2));
    assert!(authorizer.authorize(&reading("id:doc/other")).unwrap().remaining() > Duration::from_secs(60));
    now.store(END_MS, SeqCst);
    assert_eq!(authorizer.authorize(&reading("id:doc/held")).unwrap_err().quarantines().len(), 1);
}

#[test]
fn an_import_does_not_take_what_an_exception_has_freed_for_held() {
    let site = Site::new();
    site.write("list", "pkg:npm/a@1.0.0\n");
    let import = "--key ana import list --reason malware";
    site.run(0, import);
    site.lift("pkg:npm/a@1.0.0 --for-actions execute");
    site.run(0, "check pkg:npm/a@1.0.0");
    assert_eq!(site.json(0, import)["issued"], 1);
    site.run(1, "check pkg:npm/a@1.0.0");
    assert_eq!(site.json(0, import)["already"], 1);
}
