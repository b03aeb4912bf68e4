//! What an auditor does with exports, bundles and saved heads.

use std::{thread::sleep, time::Duration};

use crate::support::{Site, copy_folder, files_in};

#[test]
fn exports_repeat_exactly_and_verify_without_the_ledger_in_either_form() {
    let site = Site::new();
    site.write("log.txt", "evidence");
    site.issue("id:doc/1 --evidence log.txt");
    site.run(1, "check id:doc/1");
    let trust = site.id();
    for (name, options) in [
        ("plain", ""),
        ("again", ""),
        ("full", " --with-content"),
        ("lines", " --format jsonl --with-content"),
    ] {
        site.run(0, &format!("export --out {name}{options}"));
    }
    assert_eq!(site.read("plain"), site.read("again"));
    std::fs::remove_dir_all(site.ledger()).unwrap();
    let lines = String::from_utf8(site.read("lines")).unwrap();
    let windows = format!("\u{feff}{}", lines.replace('\n', "\r\n"));
    site.write("windows", &windows);
    site.write("utf16", windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for (name, absent) in [("plain", 1), ("full", 0), ("lines", 0), ("windows", 0), ("utf16", 0)] {
        let verdict = site.json(0, &format!("verify {name} --trust {trust}"));
        assert_eq!(
            (&verdict["valid"], &verdict["size"], &verdict["content_absent"]),
            (&true.into(), &4.into(), &absent.into()),
            "{name}"
        );
    }
    site.write("edited", lines.replace("\"suspect\"", "\"harmless\""));
    site.run(1, &format!("verify edited --trust {trust}"))
        .says("at entry 2")
        .says("disagrees with its bytes");
    let untrusted = site.run(2, "verify plain").says(&trust).says("--trust");
    assert!(!untrusted.stdout.to_lowercase().contains("valid"));
}

#[test]
fn a_truncated_foreign_newer_or_other_ledgers_file_says_which() {
    let site = Site::new();
    let trust = site.id();
    site.run(0, "export --out chain");
    let mut chain = site.read("chain");
    site.write("short", &chain[..chain.len() - 20]);
    chain[8] = 3;
    site.write("newer", &chain);
    for (name, exit, cause) in
        [("short", 1, "truncated"), ("ana.pub", 1, "not a Lazaret export"), ("newer", 3, "newer release")]
    {
        site.run(exit, &format!("verify {name} --trust {trust}")).says(cause);
    }
    site.run(1, &format!("verify chain --trust {}", Site::new().id())).says("another ledger");
    site.run(2, &format!("verify absent --trust {trust}"));
}

#[test]
fn pieces_verify_in_any_order_and_a_gap_is_named() {
    let site = Site::new();
    for (number, since) in [(0, 0), (1, 3), (2, 4)] {
        site.issue(&format!("id:doc/{number}"));
        site.run(0, &format!("export --since {since} --out piece{number}"));
    }
    let trust = site.id();
    assert_eq!(site.json(0, &format!("verify piece2 piece0 piece1 --trust {trust}"))["size"], 5);
    site.run(1, &format!("verify piece2 piece0 --trust {trust}")).says("entries 3 to 3 are missing");
    site.run(2, "export --since 9 --out beyond");
    assert!(
        files_in(&site.path(""))
            .iter()
            .all(|file| !file.to_string_lossy().contains("partial") && !file.ends_with("beyond"))
    );
}

#[test]
fn a_saved_head_exposes_a_cut_tail_and_a_fork() {
    let site = Site::new();
    let trust = site.id();
    site.run(0, "export --out early");
    copy_folder(&site.ledger(), &site.path("clone"));
    site.issue("id:doc/1");
    site.run(0, "head --out saved");
    site.issue("id:doc/2");
    site.run(0, "verify --head saved");
    site.run(0, "export --head saved --out dated");
    assert_eq!(site.json(0, &format!("verify dated --trust {trust} --head saved"))["size"], 3);
    site.run(1, &format!("verify early --trust {trust} --head saved")).says("tail was cut");
    site.issue("id:doc/other --ledger clone");
    site.run(0, "export --out forked --ledger clone");
    site.run(1, &format!("verify forked --trust {trust} --head saved")).says("has forked");
    let evidence = files_in(&site.path(""))
        .into_iter()
        .find(|file| file.to_string_lossy().starts_with("fork-"))
        .unwrap();
    let heads = &serde_json::from_slice::<serde_json::Value>(&site.read(evidence.to_str().unwrap())).unwrap()
        ["heads"];
    assert!(heads[0]["size"] == heads[1]["size"] && heads[0]["last"] != heads[1]["last"]);
}

#[test]
fn a_bundle_speaks_only_for_its_subject() {
    let site = Site::new();
    site.issue("pkg:npm/kit");
    let trust = site.id();
    site.run(0, "export --subject pkg:npm/kit@1.0.0 --out held");
    site.run(0, "export --subject id:doc/clean --out clean");
    assert_eq!(
        site.json(0, &format!("verify held --trust {trust} --subject pkg:npm/kit@1.0.0"))["quarantined"],
        true
    );
    site.run(0, &format!("verify clean --trust {trust}"))
        .says("has no lineage")
        .says("signed 20")
        .says("cannot show");
    site.run(1, &format!("verify clean --trust {trust} --subject pkg:npm/kit@1.0.0"))
        .says("not for pkg:npm/kit@1.0.0");
    site.run(0, &format!("lineage pkg:npm/kit@1.0.0 --export held --trust {trust}")).says("issued");
    site.run(3, &format!("check id:doc/clean --ledger clean --trust {trust}"));
}

#[test]
fn the_past_can_be_asked_about() {
    let site = Site::new();
    let issued = site.field("--key ana issue id:doc/1 --reason suspect --actions execute", "issued_at");
    sleep(Duration::from_millis(5));
    site.lift("id:doc/1");
    site.run(0, "export --out chain");
    let ask = |at: &str| format!("verify chain --trust {} --subject id:doc/1 --at {at}", site.id());
    let then = site.json(0, &ask(&issued));
    assert_eq!(
        (&then["quarantined"], &then["quarantines"][0]["issuer"], &then["quarantines"][0]["actions"][0]),
        (&true.into(), &"ana".into(), &"execute".into())
    );
    let in_india = chrono::DateTime::parse_from_rfc3339(&issued)
        .unwrap()
        .with_timezone(&"+05:30".parse::<chrono::FixedOffset>().unwrap());
    for (at, is_held) in [
        (&issued[..10], true),
        (&in_india.to_rfc3339(), true),
        ("2020-03-01", false),
        ("2020-03-01~14:30", false),
        ("1~March~2020", false),
        ("2020-03-01T14:30+02:00", false),
    ] {
        assert_eq!(site.json(0, &ask(at))["quarantined"], is_held, "{at}");
    }
    // It may have been quarantined again since the export.
    assert!(site.json(0, &ask("2999-01-01"))["quarantined"].is_null());
    site.run(0, &ask("2999-01-01")).says("UNKNOWN");
    for at in ["01/03/2026", "03-01-26", "2026-03-01~14:30~CST"] {
        site.run(2, &ask(at)).says("ambiguous");
    }
}
