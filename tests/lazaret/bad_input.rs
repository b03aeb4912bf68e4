//! Bad input gets the cause, the remedy and the documented exit code, and changes nothing.

use crate::support::{Site, authority_sections};

#[test]
fn bad_input_is_explained_and_writes_nothing() {
    let site = Site::empty();
    site.run(0, "key new stranger");
    site.run(0, "key new watcher");
    site.found("[authorities.watcher]\nkeys = ['watcher.pub']\nroles = ['reporter']\n", Default::default());
    let (md5, sha1) = ("a".repeat(32), "b".repeat(40));
    for (exit, line, cause) in [
        (2, "--key ana issue pkg:npm --reason x", "pkg:TYPE/NAME@VERSION"),
        (2, "--key ana issue pkg:npm/a@^1.0 --reason x", "version range"),
        (2, "--key ana issue sha256:abc --reason x", "64 hex digits"),
        (2, &format!("--key ana issue {md5} --reason x"), "MD5"),
        (2, &format!("--key ana issue sha1:{sha1} --reason x"), "SHA-256 or BLAKE3"),
        (2, &format!("check {sha1}"), "SHA-1"),
        (2, "--key ana issue absent.bin --reason x", "there is no file"),
        (2, "check absent.bin", "there is no file"),
        (2, "check /dev/null", "not a regular file"),
        (2, "--key ana issue id:doc/1 --reason ~", "reason is empty"),
        (2, "--key ana issue id:doc/1 --reason x --actions exceute", "use one of egress, execute"),
        (2, "--key ana issue action:fly --reason x", "vocabulary"),
        (2, "--key ana issue id:doc/1 --reason x --release quick", "cool-off"),
        (2, "--key ana issue id:doc/1 --reason x --evidence absent.log", "check the path"),
        (2, "issue id:doc/1 --reason x", "--key"),
        (2, "--key ana.pub issue id:doc/1 --reason x", "public key"),
        (1, "--key stranger issue id:doc/1 --reason x --evidence ana.pub", "unknown-key"),
        (1, "--key watcher issue id:doc/1 --reason x", "lacks the role issuer"),
        (1, "--key ana issue id:doc/1 --reason x --release moderated", "review-intake-only"),
        (2, "--key ana approve q7-00000000", "lazaret list"),
        (2, "--key ana approve id:doc/1", "no standing quarantine"),
        (2, "init --authority ana=ana.pub --authority ben=ben.pub", "already holds a ledger"),
        (2, "key new ana", "never overwritten"),
        (2, "list --since 01/02/2026", "ambiguous"),
    ] {
        site.run(exit, line).says(cause);
    }
    assert_eq!(site.size(), 2);
    assert!(!site.ledger().join("content").exists());
}

#[test]
fn without_a_ledger_nothing_is_allowed_and_none_is_made() {
    let site = Site::empty();
    site.run(3, "check id:doc/1").says("lazaret init");
    site.run(125, "run -- true");
    site.run(2, "init --authority ana=ana.pub").says("--authority platform=platform.pub");
    site.run(2, "init --authority ana=ana.pub --authority ben=ana.pub").says("one key belongs to one holder");
    assert!(!site.ledger().exists());
}

#[test]
fn a_policy_error_points_at_its_line() {
    let site = Site::empty();
    for (policy, line, cause) in [
        ("\n[amendment]\nthreshold = 1", 3, "one person could amend"),
        ("\n[amendment]\nthreshold = 4", 3, "could never be amended"),
        ("[templates.solo]\nquorum = { role = 'approver', threshold = 1 }", 1, "release alone"),
        ("\n[templates.a]\nall = ['b']\n[templates.b]\nany = ['a']", 2, "cyclic"),
        ("\n\n[templates.a]\nall = []", 3, "empty"),
        ("[templates.a]\nquiet = 'soon'", 2, "not a period"),
        ("[templates.a]\nqiuet = '1h'", 2, "unknown field"),
        ("[freshness]\nfly = '1s'", 2, "vocabulary"),
        (
            "[[feedback]]\ncount = 'refusals'\nper = 'actor'\nthreshold = 5\nwindow = '1m'\nrelease = 'absent'",
            6,
            "no template",
        ),
        ("[authorities.dee]\nroles = []\nkeys = ['absent.pub']", 3, "check the path"),
    ] {
        site.write("policy.toml", policy.to_string() + &authority_sections());
        site.run(2, "init --policy policy.toml").says(&format!("line {line}:")).says(cause);
    }
    assert!(!site.ledger().exists());
}

#[test]
fn policy_and_key_files_may_come_from_windows() {
    let site = Site::empty();
    let utf16 = |text: &str| {
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    for name in ["ana", "ana.pub"] {
        site.write(name, utf16(&String::from_utf8(site.read(name)).unwrap()));
    }
    site.write("policy.toml", utf16(&authority_sections()));
    site.run(0, "init --policy policy.toml");
    site.issue("id:doc/1");
}

#[test]
fn a_package_name_that_would_match_nothing_is_not_issued_in_silence() {
    let site = Site::new();
    let issue = |exit, name| site.run(exit, &format!("--key ana issue {name} --reason suspect"));
    for range in ["pkg:npm/a@1.x", "pkg:cargo/a@1.2.X", "pkg:pypi/a@2.x", "pkg:maven/g/a@1.*"] {
        issue(2, range).says("would match nothing");
    }
    assert_eq!(site.size(), 2);
    for slip in ["pkg:npm/a@1.2", "pkg:npm/a@latest", "pkg:nmp/a@1.0.0"] {
        assert!(issue(0, slip).stderr.starts_with(&format!("warning: {slip} ")));
    }
    for exact in ["pkg:npm/a", "pkg:npm/@s/a@1.2.0-rc.x", "pkg:pypi/a@1", "pkg:deb/debian/curl@7.50.3-1"] {
        assert_eq!(issue(0, exact).stderr, "");
    }
}

#[test]
fn a_mix_up_is_named_for_what_it_is() {
    let site = Site::new();
    site.run(0, "export --out chain");
    site.run(0, "head --out saved");
    site.run(2, &format!("verify chain --trust {} --head chain", site.id()))
        .says("`lazaret head --out` wrote");
    site.run(2, "submit saved").says("--out` wrote");
    site.run(3, "--ledger 127.0.0.1:8470 list").says("start with https://");
    site.issue("id:doc/1");
    site.run(0, "--key ana approve id:doc/1 --keep-actions execute");
    site.run(1, "--key ana release id:doc/1").says("approvals for another outcome");
}
