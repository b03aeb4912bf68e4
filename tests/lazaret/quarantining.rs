//! Issuing, matching, scopes and the two-key release.

use std::os::unix::fs::PermissionsExt;

use lazaret::Subject;

use crate::support::{Site, files_in};

#[test]
fn the_demo_tells_its_story_on_a_system_program_and_on_a_given_file() {
    let site = Site::empty();
    site.run(0, "demo")
        .says("REFUSED  ./harmless")
        .says("Not released")
        .says("Lifted quarantine")
        .says("VALID");
    site.write("notes.txt", "plain text");
    let folder = site.field("demo notes.txt", "folder");
    assert_eq!(
        site.json(0, &format!("--ledger {folder}/.lazaret list --state all"))["quarantines"][0]["state"],
        "lifted"
    );
    assert_eq!(site.json(0, &format!("--ledger {folder}/.lazaret head"))["format"], 2);
}

#[test]
fn a_quarantined_file_is_refused_under_every_name() {
    let site = Site::new();
    site.write("tool", "bad bytes");
    let id = site.issue("tool");
    site.write("folder/deep/copy", "bad bytes");
    site.write("folder/other", "good bytes");
    std::fs::rename(site.path("tool"), site.path("renamed")).unwrap();
    std::os::unix::fs::symlink("renamed", site.path("link")).unwrap();
    let Subject::File { sha256, blake3 } = lazaret::subject_of(&b"bad bytes"[..]).unwrap() else { panic!() };
    let (sha256, blake3) = (sha256.to_string(), blake3.to_string());
    let digests = [
        format!("sha256:{sha256}"),
        format!("SHA256:{}", sha256.to_uppercase()),
        sha256,
        format!("blake3:{blake3}"),
        blake3.to_uppercase(),
    ];
    for name in ["folder/deep/copy", "renamed", "link"].map(String::from).into_iter().chain(digests) {
        let decision = &site.json(1, &format!("check {name}"))["decisions"][0];
        assert_eq!(
            (&decision["allowed"], &decision["quarantines"][0]),
            (&false.into(), &id.as_str().into()),
            "{name}"
        );
        assert!(decision["recorded"].is_u64());
    }
    let decisions = site.json(1, "check folder")["decisions"].clone();
    assert_eq!((&decisions[0]["allowed"], &decisions[1]["allowed"]), (&false.into(), &true.into()));
    site.run(1, "check link").says(&id).says("suspect").says("by ana").says("2 more approvals");
    assert_eq!(site.json(0, "refusals --subject renamed")["refusals"].as_array().unwrap().len(), 10);
}

#[test]
fn packages_match_as_their_registry_would() {
    let site = Site::new();
    site.issue("pkg:pypi/Foo_Bar@1.0");
    site.issue("pkg:npm/left-pad");
    site.run(1, "check pkg:pypi/foo.bar@1.0.0");
    site.run(0, "check pkg:pypi/foo.bar@1.0.1");
    site.run(1, "check pkg:npm/left-pad@9.9.9");
}

#[test]
fn class_action_and_actor_quarantines_each_suffice() {
    let site = Site::new();
    site.issue("class:Unsigned");
    site.issue("action:publish");
    site.issue("actor:Scraper");
    site.run(0, "check id:doc/1 --actor runner");
    site.run(1, "check id:doc/1 --class unsigned");
    site.run(1, "check id:doc/1 --action PUBLISH");
    site.run(1, "check id:doc/1 --action pubilsh");
    site.run(1, "check id:doc/1 --actor SCRAPER");
    site.run(0, "--key ana classify pkg:npm/kit unsigned");
    let all = site.json(1, "check pkg:npm/kit@1.0.0 --action publish --actor scraper");
    assert_eq!(all["decisions"][0]["quarantines"].as_array().unwrap().len(), 3);
}

#[test]
fn scopes_widen_with_one_key_and_narrow_with_two() {
    let site = Site::new();
    let id = site.issue("id:doc/1 --actions execute");
    let check = |exit, rest: &str| site.run(exit, &format!("check id:doc/1 {rest}"));
    check(1, "--action execute");
    check(1, "--action exeucte");
    check(0, "--action read");
    site.run(0, &format!("--key ana widen {id} --consumers production"));
    check(1, "--action read --consumer production");
    check(1, "--action read");
    check(0, "--action read --consumer ci");
    site.run(1, &format!("--key ana widen {id} --actions execute")).says("not-wider");
    site.run(1, &format!("--key ana release {id} --keep-consumers production"));
    site.lift(&format!("{id} --keep-consumers production"));
    check(0, "--action execute --consumer ci");
    check(1, "--action execute --consumer production");
    site.run(1, &format!("--key ana release {id}"));
}

#[test]
fn one_key_cannot_release_even_by_approving_twice() {
    let site = Site::new();
    site.issue("id:doc/1");
    site.run(0, "--key ana approve id:doc/1");
    site.run(0, "--key ana approve id:doc/1");
    let attempt = site.json(1, "--key ana release id:doc/1");
    assert_eq!(attempt["lifted"], false);
    assert!(attempt["missing"][0].as_str().unwrap().contains("1 of 2"));
    assert_eq!(site.kinds("id:doc/1"), ["issued", "approved", "approved", "release-attempted"]);
    site.run(1, "check id:doc/1");
    site.run(0, "--key ben approve id:doc/1");
    assert_eq!(site.json(0, "--key ana release id:doc/1")["lifted"], true);
    site.run(0, "check id:doc/1");
}

#[test]
fn twenty_commands_at_once_all_succeed() {
    let site = Site::new();
    std::thread::scope(|scope| {
        (0..20).for_each(|number| {
            drop(scope.spawn({
                let site = &site;
                move || site.issue(&format!("id:doc/{number}"))
            }))
        })
    });
    assert_eq!(site.json(0, "list")["quarantines"].as_array().unwrap().len(), 20);
    assert_eq!(site.json(0, "verify")["size"], 22);
}

#[test]
fn users_text_stays_text_in_terminals_and_spreadsheets() {
    let site = Site::new();
    site.run(0, "--key ana issue id:doc/1 --reason =cmd()\u{1b}[2J\u{202e}\nREFUSED\u{9b}");
    site.run(1, "check id:doc/1 --actor @sum(a1)");
    for line in [
        "list",
        "list --json",
        "list --ndjson",
        "list --csv",
        "show id:doc/1",
        "lineage id:doc/1",
        "lineage id:doc/1 --csv",
    ] {
        let shown = site.run(0, line).stdout;
        assert!(
            !shown.contains(['\u{1b}', '\u{202e}', '\u{9b}']) && !shown.contains("\nREFUSED"),
            "{line}: {shown:?}"
        );
    }
    site.run(0, "list --csv").says(",'=cmd()");
    site.run(0, "refusals --csv").says(",'@sum(a1),");
}

#[test]
fn secrets_are_private() {
    let site = Site::empty();
    site.run(0, "key new extra");
    site.run(0, "init --authority ana=ana.pub --authority ben=ben.pub").says("losing one governor's key");
    site.run(0, "token new service --role decide");
    let mode = |path: std::path::PathBuf| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        (mode(site.path("extra")), mode(site.ledger()), mode(site.ledger().join("tokens.json"))),
        (0o600, 0o700, 0o600)
    );
    let node_key = files_in(&site.ledger())
        .into_iter()
        .find(|file| file.extension().is_some_and(|extension| extension == "key"));
    assert_eq!(mode(site.ledger().join(node_key.unwrap())), 0o600);
}

#[test]
fn completions_and_man_pages_cover_the_commands() {
    let site = Site::empty();
    site.run(0, "completions bash").says("supersede");
    site.run(0, "man pages");
    assert!(String::from_utf8(site.read("pages/lazaret-verify.1")).unwrap().contains("trust"));
}

#[test]
fn warming_the_caches_changes_no_decision() {
    use crate::support::{request, signed_issuance};

    let site = Site::new();
    let issue = |ledger: &lazaret::Ledger, numbers: std::ops::Range<u64>| {
        let key = site.key("ana");
        ledger.submit(numbers.map(|number| signed_issuance(ledger, &key, number)).collect()).wait().unwrap();
    };
    issue(&lazaret::Ledger::open(site.ledger()).unwrap(), 0..300);
    let ledger = lazaret::Ledger::open(site.ledger()).unwrap();
    ledger.view().unwrap().warm(|| false).unwrap();
    issue(&ledger, 300..400);
    let authorizer = lazaret::Authorizer::new(ledger);
    assert!((0..800).all(|number| authorizer.preview(&request(number)).is_some() == (number < 400)));
}
