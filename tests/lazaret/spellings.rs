//! Other spellings of a held name, through the library and the commands.

use lazaret::{
    Authorizer, Ledger, Request, Subject,
    format::{Body, Issuance, limits::REQUEST_SUBJECTS_MAX},
    keys,
};
use serde_json::Value;

use crate::support::{Site, issuance};

const DIGEST: &str = "de7d1b721a1e0632b7cf04edf5032c8ecffa9f9a08492152b926f1a5a7e765d7";

/// What is held, and a name of it with another matching key.
const PAIRS: [[&str; 2]; 11] = [
    ["pkg:pypi/quillfen@1.2.3", "pkg:pypi/quillfen@1.2.3+cpu"],
    ["pkg:gem/quillfen@1.2.3", "pkg:gem/quillfen@1.2.3-x86_64-linux"],
    ["pkg:gem/inkwell@2.1", "pkg:gem/inkwell@2.1.0"],
    ["pkg:composer/fenworks/lang@1.2.3", "pkg:composer/fenworks/lang@v1.2.3"],
    ["pkg:golang/example.com/fen/seal/v4@v4.0.1", "pkg:golang/example.com/fen/seal@v4.0.1#v4"],
    ["pkg:golang/example.com/fen/wax@v2.0.1#v2", "pkg:golang/example.com/fen/wax/v2@v2.0.1"],
    ["pkg:rpm/fenos/fenbus@1:1.12.8-18", "pkg:rpm/fenos/fenbus@1.12.8-18?arch=x86_64&epoch=1"],
    ["pkg:deb/debian/fenzip@0:5.6.0-1", "pkg:deb/debian/fenzip@5.6.0-1"],
    ["pkg:docker/fenworks/scan", "pkg:oci/scan@sha256:DIGEST?repository_url=docker.io/fenworks/scan"],
    ["pkg:docker/fenworks/lint@1.0", "pkg:docker/fenworks/lint@sha256:DIGEST?tag=1.0"],
    ["pkg:oci/fmt?repository_url=example.org/fenworks/fmt", "pkg:docker/example.org/fenworks/fmt@2"],
];

fn subject(name: &str) -> Subject {
    name.replace("DIGEST", DIGEST).parse().unwrap()
}

/// Issues it as the first release did, under the name as it is written and no other.
fn issue_as_written(site: &Site, ledger: &Ledger, name: &str) -> String {
    let Body::Issued(model) = issuance(ledger, 0, "two-person") else { unreachable!() };
    let body = Body::Issued(Issuance { subjects: vec![subject(name)], ..model });
    let signed = keys::sign(&site.key("ana"), ledger.view().unwrap().ledger(), body);
    lazaret::format::QuarantineId::from(ledger.submit(vec![signed]).wait().unwrap()[0].entry).to_string()
}

fn ids(listed: &Value) -> Vec<&str> {
    listed.as_array().unwrap().iter().map(|view| view["quarantine"].as_str().unwrap()).collect()
}

#[test]
fn a_quarantine_of_the_first_release_holds_other_spellings_everywhere() {
    let site = Site::new();
    let ledger = Ledger::open(site.ledger()).unwrap();
    let issued = PAIRS.map(|[held, _]| issue_as_written(&site, &ledger, held));
    let authorizer = Authorizer::new(ledger);
    for ([_, asked], id) in PAIRS.iter().zip(&issued) {
        let request = Request::to("install", subject(asked)).build().unwrap();
        let refusal = authorizer.authorize(&request).unwrap_err();
        assert_eq!(refusal.quarantines(), [id.parse().unwrap()], "{asked}");
        assert!(refusal.request == request && refusal.recorded.is_some(), "{asked}");
    }
    drop(authorizer);

    let trust = site.id();
    for ([_, asked], id) in PAIRS.iter().zip(&issued) {
        let asked = subject(asked);
        assert_eq!(ids(&site.json(0, &format!("list --subject {asked}"))["quarantines"]), [id]);
        assert_eq!(site.json(0, &format!("resolve {asked}"))["quarantined"], true);
        site.run(0, &format!("export --subject {asked} --out proof"));
        assert_eq!(ids(&site.json(0, &format!("verify proof --trust {trust}"))["quarantines"]), [id]);
    }
    // The rules check each recorded refusal, and they know nothing of spellings.
    assert_eq!(site.json(0, "verify")["kinds"]["refused"], PAIRS.len());
    site.run(
        0,
        "check pkg:golang/example.com/fen/wax/v3@v3.0.0 pkg:docker/others/fmt@2 pkg:gem/inkwell@2.10.0",
    );
}

#[test]
fn no_spelling_is_dropped_from_a_full_request() {
    let site = Site::new();
    let builds = Vec::from_iter((0..REQUEST_SUBJECTS_MAX).map(|at| format!("pkg:pypi/p{at}@1.0+cpu")));
    let ledger = Ledger::open(site.ledger()).unwrap();
    let authorizer = Authorizer::new(ledger.clone());
    let request =
        Request::to("install", subject(&builds[0])).also_named(builds[1..].iter().map(|name| subject(name)));
    let request = request.build().unwrap();
    assert!(authorizer.authorize(&request).unwrap().allows(&request));
    for (count, build) in builds.iter().rev().enumerate() {
        issue_as_written(&site, &ledger, build.trim_end_matches("+cpu"));
        let refusal = authorizer.authorize(&request).unwrap_err();
        assert!(refusal.quarantines().len() == count + 1 && refusal.recorded.is_some());
    }
}

#[test]
fn an_issuance_adds_the_canonical_spelling_and_is_split_to_make_room() {
    let site = Site::new();
    let issued = site.json(0, "--key ana issue pkg:composer/a/b@v1.2 pkg:pypi/torch@1.5+cpu --reason bad");
    let subjects = ["pkg:composer/a/b@v1.2", "pkg:composer/a/b@1.2.0", "pkg:pypi/torch@1.5%2Bcpu"];
    assert_eq!(issued["subjects"], serde_json::json!(subjects));
    site.run(0, "check pkg:pypi/torch@1.5 pkg:pypi/torch@1.5+cu118");

    let names = Vec::from_iter((0..400).map(|at| format!("pkg:cran/Pkg{at}@1.0-{at}")));
    let issued = site.json(0, &format!("--key ana issue {} --reason bad", names.join(" ")));
    let count = |view: &Value| view["subjects"].as_array().unwrap().len();
    assert_eq!([count(&issued), count(&issued["further"][0])], [512, 288]);
    let decided = site.json(1, &format!("check {}", names.join(" ").to_lowercase().replace('-', ".")));
    assert!(decided["decisions"].as_array().unwrap().iter().all(|decision| decision["allowed"] == false));
}

#[test]
fn every_command_that_compares_names_takes_equal_spellings_as_one() {
    let site = Site::new();
    let id = issue_as_written(&site, &Ledger::open(site.ledger()).unwrap(), "pkg:composer/a/b@v1.2.3");
    site.write("list.txt", "pkg:composer/a/b@1.2.3\npkg:gem/c@2.1\npkg:gem/c@2.1.0\n");
    let imported = site.json(0, "--key ana import list.txt --reason bad");
    assert_eq!([&imported["issued"], &imported["already"]], [1, 2]);
    assert_eq!(site.json(0, "show pkg:gem/c@2.1.0.0")["subjects"][1], "pkg:gem/c@2.1.0");

    assert_eq!(site.field("--key ana approve pkg:composer/a/b@1.2.3", "quarantine"), id);
    let reported = site.json(0, "--key ben violation pkg:composer/a/b@1.2.3.0 --reason again");
    assert_eq!(reported["affected"][0], id.as_str());
    assert_eq!(site.json(0, &format!("show {id}"))["approvals"], serde_json::json!([]));

    site.issue("pkg:pypi/torch@1.5");
    site.run(2, "--key ana approve pkg:pypi/torch@1.5+cpu").says("no standing quarantine names");
    for (old, new) in [("pkg:gem/c@2.1", "pkg:gem/c@2.1.0"), ("pkg:pypi/torch@1.5", "pkg:pypi/torch@1.5+cpu")]
    {
        assert_eq!(site.json(1, &format!("--key ana supersede {old} {new}"))["rule"], "same-artifact");
    }
    site.run(1, "check pkg:composer/a/b@1.2.3");
    assert_eq!(
        site.json(0, "refusals --subject pkg:composer/a/b@1.2.3.0")["refusals"].as_array().unwrap().len(),
        1
    );
}

#[test]
fn one_replacement_remedies_every_spelling() {
    let site = Site::new();
    let id = site.issue("pkg:gem/c@2.1 --release remediated");
    let signed = site.json(0, "--key ana supersede pkg:gem/c@2.1.0 pkg:gem/c@2.2 --out signed");
    assert_eq!(signed["also_signed"][0], "signed.2");
    site.run(0, "submit signed signed.2");
    site.run(
        0,
        &format!("--key ben evidence {id} --kind remediation --note ok --replacement pkg:gem/c@2.2.0"),
    );
    site.run(0, &format!("--key ana release {id}"));
    site.run(1, "check pkg:gem/c@2.1.0.0");

    site.issue("pkg:gem/c@2.2.0");
    let resolved = site.json(0, "resolve pkg:gem/c@2.1.0.0");
    assert!(resolved["current"] == "pkg:gem/c@2.2" && resolved["current_quarantined"] == true);
    let cycle = site.json(1, "--key ana supersede pkg:gem/c@2.2.0 pkg:gem/c@2.1.0.0");
    assert_eq!(cycle["rule"], "supersession-cycle");
}

#[test]
fn a_package_s_name_shows_its_held_versions() {
    let verify = |site: &Site| format!("verify proof --trust {}", site.id());
    let site = Site::new();
    show_held_versions(&site);
    site.run(0, &verify(&site)).says("YES, some of its versions").says("on pkg:npm/x@1.2.1");

    // Format 1 has no listing of a package's versions for a bundle to prove.
    let site = Site::in_format_1("");
    show_held_versions(&site);
    site.run(0, &verify(&site)).says("UNKNOWN").says("whether single versions of pkg:npm/x are held");
    assert_eq!(site.json(0, &verify(&site))["quarantined"], Value::Null);
}

/// Leaves a bundle for the package in `proof`.
fn show_held_versions(site: &Site) {
    let held = site.issue("pkg:npm/x@1.2.1");
    site.lift(&site.issue("pkg:npm/x@1.2.2"));
    site.issue("pkg:npm/xy@1.2.1");
    let of_class = site.issue("class:miner");
    site.run(0, "--key ana classify pkg:npm/x@1.2.3 miner");
    for is_served in [false, true] {
        let mut server = is_served.then(|| site.serve());
        server.as_mut().map(|server| server.url());
        for asked in ["pkg:npm/x", "x", "npm~install~x"] {
            assert_eq!(
                ids(&site.json(0, &format!("list --subject {asked}"))["quarantines"]),
                [&of_class, &held]
            );
        }
        assert_eq!(
            ids(&site.json(0, "list --subject pkg:npm/x --state all --limit 9")["quarantines"]).len(),
            3
        );
    }
    site.run(0, "check pkg:npm/x").says("single versions may be held").says(&held);
    site.run(0, "lineage pkg:npm/x").says(&held);
    assert!(!site.run(0, "resolve pkg:npm/x").says(&held).stdout.contains("not quarantined"));
    site.run(0, "verify --subject pkg:npm/x").says("YES, some of its versions").says("on pkg:npm/x@1.2.1");
    assert_eq!(site.json(0, "verify --subject pkg:npm/y")["quarantined"], false);

    site.run(0, "export --subject pkg:npm/x --out proof");
}

#[test]
fn the_command_line_reads_pasted_names_and_never_guesses_an_allowance() {
    let site = Site::new();
    site.issue("requests==2.31.0");
    site.issue("pkg:npm/left-pad@1.3.0");
    site.issue("pkg:gem/inkwell@1.15.4 pkg:docker/nginx@1.25.3 pkg:golang/example.com/evil/mod");
    for pasted in [
        "inkwell~(1.15.4)",
        "nginx:1.25.3",
        "go~install~example.com/evil/mod/cmd/tool@v1.0.0",
        "pip~install~requests==2.31.0",
        "requests~(==2.31.0)",
        "requests==2.31.0.",
        "flask==3.0.0~requests==2.31.0",
        "pkg:pypi/flask@3.0.0~pkg:pypi/requests@2.31.0",
        "left-pad@1.3.0",
    ] {
        site.run(1, &format!("check {pasted}"));
    }
    for unsure in [
        "left-pad@1.x",
        "pkg:npm/left-pad@1.x",
        "pkg:npm/left-pad@latest",
        "pkg:pypi/requests@2.31.0.",
        "requests>=2",
        "pip~install~requests",
        "log4j-core@2.14.1",
        "requests",
        "requests-2.31.0-py3-none-any.whl",
        "flask==3.0.0~and~so~on",
    ] {
        let ran = site.run(2, &format!("check {unsure}"));
        assert!(!ran.stdout.contains("allowed"), "{unsure}: {}", ran.stdout);
    }
    site.run(0, "check requests==2.32.0 pkg:npm/other@latest")
        .says("no exact version as its registry writes one");
    site.run(2, "--key ana issue left-pad@1.3.1 --reason bad").says("can mean pkg:npm/left-pad@1.3.1");
    site.run(2, "--key ana issue requests>=2 --reason bad").says("is a range");
    let listed = site.json(0, "list --subject requests-2.31.0-py3-none-any.whl");
    assert_eq!(ids(&listed["quarantines"]).len(), 1);
}
