//! What users stored with each release, in `tests/fixtures`, still opens whole.

use std::{collections::BTreeSet, fs, path::Path};

use lazaret::{
    Ledger,
    audit::{self, Audited},
    format::{Kind, export::Export},
};
use serde_json::{Value, json};

use crate::support::{Site, copy_folder, http_client};

/// Each release's folder, with the number of entries and of kinds of entry that it holds.
const RELEASES: [(&str, u64, usize); 1] = [("0.1.0", 26, 16)];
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
            fs::remove_dir_all(site.ledger().join("store-1").join(lost)).unwrap();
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
