//! What users stored with each release, in `tests/fixtures`, still opens whole.

use std::{collections::BTreeSet, fs, path::Path};

use lazaret::{
    Ledger,
    audit::{self, Audited},
    format::{Body, History, Kind, export::Export},
};
use serde_json::{Value, json};

use crate::support::{Site, copy_folder, http_client};

/// Each release's folder, with the number of entries and of kinds of entry that it holds.
const RELEASES: [(&str, u64, usize); 3] = [("0.1.0", 26, 16), ("format-2", 100, 19), ("upgraded", 102, 19)];
const HELD: &str = "pkg:npm/held@1.0.0";
const LIFTED: &str = "pkg:pypi/lifted@2.0";

/// A copy of a release's files with its ledger unpacked, and the ledger's id.
pub fn restore(release: &str) -> (Site, String) {
    let site = Site::empty();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(release), &site.path(""));
    let folder = site.read("folder.tar.gz");
    tar::Archive::new(flate2::read::GzDecoder::new(&folder[..])).unpack(site.path("")).unwrap();
    let id = String::from_utf8(site.read("ledger.id")).unwrap().trim().into();
    (site, id)
}

#[test]
fn released_exports_and_bundles_verify() {
    for (release, size, kinds) in RELEASES {
        let (site, id) = restore(release);
        for file in ["chain.lazaret", "chain.jsonl"] {
            let Ok(Export::Piece(piece)) = audit::open(fs::File::open(site.path(file)).unwrap()) else {
                panic!("{release}: {file} does not open")
            };
            let audited = Audited::verify(vec![*piece], id.parse().unwrap(), &[]).unwrap();
            assert_eq!(Kind::ALL.iter().filter(|kind| audited.count(**kind) > 0).count(), kinds);
            assert_eq!(audited.content_present(), audited.content_cited());
            assert_eq!(site.json(0, &format!("verify {file} --trust {id} --head early.head"))["size"], size);
        }
        for file in ["chain.lazaret", "chain.jsonl", "subjects.bundle"] {
            for (subject, is_held) in [(HELD, true), (LIFTED, false), ("id:memory/rejected", true)] {
                let found = site.json(0, &format!("verify {file} --trust {id} --subject {subject}"));
                assert_eq!(found["quarantined"], is_held, "{release}: {subject} in {file}");
            }
        }
    }
}

/// A migration reads both copies, so one could hide that the other is not understood.
#[test]
fn either_copy_in_a_released_folder_is_enough() {
    for (release, ..) in RELEASES {
        for lost in ["journal", "sled"] {
            let (site, _) = restore(release);
            let store = ["store-1", "store-2"].map(|name| site.ledger().join(name));
            fs::remove_dir_all(store.iter().find(|store| store.exists()).unwrap().join(lost)).unwrap();
            site.run(0, "export --with-content --out again");
            assert!(site.read("again") == site.read("chain.lazaret"), "{release} without its {lost}");
        }
    }
}

#[test]
fn released_folders_migrate_whole_and_take_writes() {
    for (release, size, _) in RELEASES {
        let (site, id) = restore(release);
        assert_eq!(Ledger::open(site.ledger()).unwrap().absent_content().unwrap(), []);
        // A second opening would repair a copy that the first wrote badly, and so hide that.
        let stores =
            || BTreeSet::from_iter(fs::read_dir(site.ledger()).unwrap().map(|found| found.unwrap().path()));
        let migrated = stores();
        assert_eq!(site.json(0, "verify")["size"], size);
        assert_eq!((site.id(), stores()), (id.clone(), migrated));
        site.run(0, "export --with-content --out again");
        assert!(site.read("again") == site.read("chain.lazaret"));

        site.run(1, &format!("check {HELD}")).says("steals tokens");
        site.run(0, &format!("check {LIFTED}"));
        site.run(0, "review list").says("pending");
        site.run(0, "submit statement.json");
        site.run(1, "check id:document/late");
        site.lift("id:document/late");
        site.run(0, "export --out later");
        site.run(0, &format!("verify later --trust {id} --head early.head"));

        let (mut server, token) = (site.serve(), String::from_utf8(site.read("agent.token")).unwrap());
        let asked = http_client().post(server.url() + "/api/v1/decisions").bearer_auth(token.trim());
        let answer: Value = asked.json(&json!({ "subject": HELD })).send().unwrap().json().unwrap();
        assert_eq!(answer["reason"], "quarantined");
    }
}

/// The name of an enum's variant, as JSON has it.
fn variant(value: impl serde::Serialize) -> String {
    serde_json::to_value(value).unwrap().as_object().unwrap().keys().next().unwrap().clone()
}

#[test]
fn the_exports_in_format_2_hold_every_correction_and_annex() {
    // Only a ledger that was founded in format 2 has its first settings in an annex.
    for (release, annex_count) in [("format-2", 4), ("upgraded", 3)] {
        let (site, id) = restore(release);
        let Ok(Export::Piece(piece)) = audit::open(fs::File::open(site.path("chain.lazaret")).unwrap())
        else {
            panic!("{release} does not open")
        };
        let audited = Audited::verify(vec![*piece], id.parse().unwrap(), &[]).unwrap();
        let (mut corrections, mut annexes) = (BTreeSet::new(), BTreeSet::new());
        for event in (0..audited.size()).map(|index| audited.event(index).unwrap()) {
            annexes.extend(event.statement().annex().map(variant));
            if let Body::Corrected { correction, .. } = event.body() {
                corrections.insert(variant(correction));
            }
        }
        assert_eq!((corrections.len(), annexes.len()), (8, annex_count), "{corrections:?} {annexes:?}");
        assert_eq!(audited.governance().upgraded_at() == Some(1), release == "format-2");
    }
}

#[test]
fn what_format_2_adds_still_decides_and_can_be_added_to() {
    for release in ["format-2", "upgraded"] {
        let (site, id) = restore(release);
        for (version, is_held) in [("1.2.0", true), ("1.5.0", false), ("1.6.0", true), ("2.0.0", false)] {
            let name = format!("pkg:npm/ranged@{version}");
            site.run(is_held.into(), &format!("check {name}"));
            let proven = site.json(0, &format!("verify subjects.bundle --trust {id} --subject {name}"));
            assert_eq!(proven["quarantines"].as_array().unwrap().is_empty(), version == "2.0.0", "{name}");
        }
        site.run(0, "check pkg:npm/declassified id:document/swept");
        site.run(1, "check id:document/any --actor mallory").says("automatic");
        assert_eq!(site.field("resolve pkg:npm/held@1.0.0", "current"), "pkg:npm/held@1.0.1");
        assert_eq!(site.json(0, "refusals --actor alice")["refusals"][0]["delivered_by"], "agent");
        site.run(0, "policy show").says("mandate").says("p256:").says("known").says("beside");

        let range = site.issue("pkg:npm/ranged --versions >=3");
        site.lift(&format!("{range} --except pkg:npm/ranged@3.0.1"));
        site.enact("--snapshot pkg:npm/ranged --listing ranges");
        site.run(1, "check pkg:npm/ranged@3.0.0");
        site.run(0, "check pkg:npm/ranged@3.0.1");
        site.run(0, "verify --head early.head");
    }
}
