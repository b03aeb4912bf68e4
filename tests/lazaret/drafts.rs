//! What a release stored in a draft of format 2 is refused for what it is, and left as it is.

use std::fs;

use crate::support::{Site, files_in};

const DRAFTS: [u16; 2] = [0x8002, 0x8003];

#[test]
fn a_folder_in_a_draft_is_neither_opened_nor_repaired() {
    let site = Site::new();
    site.run(0, "export --out chain");
    let contents = || {
        Vec::from_iter(
            files_in(&site.ledger()).iter().map(|file| fs::read(site.ledger().join(file)).unwrap()),
        )
    };
    for version in DRAFTS {
        for noted in [format!("{version}\n"), format!("format {version}, layout 2\n").repeat(2)] {
            site.write(".lazaret/version", noted);
            let before = contents();
            for line in ["check id:doc/clean", "repair", "repair --from chain", "serve --listen 127.0.0.1:0"]
            {
                site.run(3, line).says("unstable draft");
            }
            assert_eq!(site.json(3, "list")["kind"], "newer-release");
            assert!(contents() == before);
        }
    }
}

#[test]
fn an_export_in_a_draft_is_neither_valid_nor_called_damaged() {
    let site = Site::new();
    let id = site.id();
    site.run(0, "export --out chain");
    let chain = site.read("chain");
    // An entry starts with its version, its index and the hash of the one before.
    let start = [&2_u16.to_le_bytes()[..], &1_u64.to_le_bytes(), &hex::decode(&id).unwrap()].concat();
    let at = chain.windows(start.len()).position(|bytes| bytes == start).unwrap();
    for (version, cause) in
        DRAFTS.map(|draft| (draft, "unstable draft")).into_iter().chain([(3, "newer release")])
    {
        site.write("other", [&chain[..at], &version.to_le_bytes(), &chain[at + 2..]].concat());
        for line in ["verify other", "--ledger other list", "--ledger restored repair --from other"] {
            site.run(3, &format!("{line} --trust {id}")).says(cause);
        }
    }
}
