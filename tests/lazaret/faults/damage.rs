//! Flipped bits, and files that are deleted, cut short, zeroed or swapped for their older selves.

use std::{
    fs,
    path::{Path, PathBuf},
};

use lazaret::{
    Authorizer, Ledger,
    format::{Body, Citation, Issuance},
    keys,
};

use super::{assert_holds, cases};
use crate::support::{Site, artifact, copy_folder, files_in, issuance, request, signed_issuance};

const ARTIFACTS: u64 = 300;

/// A ledger of more than one block and several index generations, with copies in `older` and `intact`.
fn filled() -> Site {
    let site = Site::new();
    for (numbers, copy) in [(0..280, "older"), (280..ARTIFACTS, "intact")] {
        let (key, ledger) = (site.key("ana"), Ledger::open(site.ledger()).unwrap());
        for numbers in numbers.collect::<Vec<_>>().chunks(10) {
            ledger
                .submit(numbers.iter().map(|number| signed_issuance(&ledger, &key, *number)).collect())
                .wait()
                .unwrap();
        }
        drop(ledger);
        copy_folder(&site.ledger(), &site.path(copy));
    }
    site
}

/// Asks about the first, a middle and the last artifact.
fn check_line() -> String {
    format!("check {} {} {}", artifact(0), artifact(ARTIFACTS / 2), artifact(ARTIFACTS - 1))
}

/// After damage to one file, everything is still refused and nothing is lost. Only the node's key has no second copy.
fn assert_survives(site: &Site, file: &Path, what: &str) {
    let checked = site.command(&format!("--json {}", check_line())).output().unwrap();
    let (stdout, stderr) =
        (String::from_utf8_lossy(&checked.stdout), String::from_utf8_lossy(&checked.stderr));
    let context = format!("{} {what}: {}\n{stdout}{stderr}", file.display(), checked.status);
    assert!(!stdout.contains("\"allowed\": true"), "{context}");
    if file.starts_with("keys") {
        assert!(matches!(checked.status.code(), Some(1 | 3)), "{context}");
    } else {
        assert_eq!(checked.status.code(), Some(1), "{context}");
        assert_eq!(site.json(0, "verify")["kinds"]["issued"], ARTIFACTS, "{context}");
    }
}

fn flip(path: &Path, random: &mut fastrand::Rng) -> String {
    let mut bytes = fs::read(path).unwrap();
    // Most of sled's file is unused zeros, where a flip would prove little.
    let used: Vec<_> = (0..bytes.len())
        .filter(|at| bytes[at.saturating_sub(16)..=*at].iter().any(|byte| *byte != 0))
        .collect();
    let (at, bit) = (used[random.usize(..used.len())], random.u8(0..8));
    bytes[at] ^= 1 << bit;
    fs::write(path, bytes).unwrap();
    format!("with bit {bit} of byte {at} flipped")
}

fn damageable(site: &Site) -> Vec<PathBuf> {
    files_in(&site.path("intact"))
        .into_iter()
        .filter(|file| site.path("intact").join(file).metadata().unwrap().len() > 0)
        .collect()
}

#[test]
fn no_flipped_bit_allows_anything() {
    let (site, mut random) = (filled(), fastrand::Rng::with_seed(1));
    let files = damageable(&site);
    // The two copies of the entries get half of the flips between them, and every file a share of the rest.
    let copies: Vec<_> = files
        .iter()
        .filter(|file| file.ends_with("db") || file.extension().is_some_and(|extension| extension == "seg"))
        .collect();
    for file in files
        .iter()
        .cycle()
        .zip(copies.into_iter().cycle())
        .flat_map(|(any, copy)| [any, copy])
        .take(cases(20, 1_000))
    {
        copy_folder(&site.path("intact"), &site.ledger());
        assert_survives(&site, file, &flip(&site.ledger().join(file), &mut random));
    }
}

#[test]
fn no_deleted_truncated_zeroed_or_older_file_allows_anything() {
    let site = filled();
    for file in damageable(&site) {
        let (path, bytes) = (site.ledger().join(&file), fs::read(site.path("intact").join(&file)).unwrap());
        let older = fs::read(site.path("older").join(&file)).ok().filter(|older| *older != bytes);
        let zeroed_from = |start| ("zeroed", Some([&bytes[..start], &vec![0; bytes.len() - start]].concat()));
        let changes = [("deleted", None), ("halved", Some(bytes[..bytes.len() / 2].to_vec()))]
            .into_iter()
            .chain([bytes.len() / 4, bytes.len() / 2].map(zeroed_from))
            .chain(older.map(|older| ("older", Some(older))));
        for (what, replacement) in changes {
            copy_folder(&site.path("intact"), &site.ledger());
            replacement.map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
            assert_survives(&site, &file, what);
        }
    }
}

#[test]
fn no_damage_to_the_marker_stops_a_repair_from_one_copy() {
    let (site, marker) = (filled(), Path::new("head"));
    let bytes = fs::read(site.path("intact").join(marker)).unwrap();
    for (at, lost) in (0..bytes.len()).step_by(16).zip(["sled", "journal"].into_iter().cycle()) {
        copy_folder(&site.path("intact"), &site.ledger());
        fs::remove_dir_all(site.ledger().join("store-1").join(lost)).unwrap();
        fs::write(site.ledger().join(marker), [&bytes[..at], &[!bytes[at]], &bytes[at + 1..]].concat())
            .unwrap();
        assert_survives(&site, marker, &format!("with byte {at} inverted, and {lost} lost"));
    }
}

#[test]
fn damage_to_one_copy_is_reported_and_to_both_needs_an_export() {
    let site = filled();
    site.run(0, "export --out chain");
    let journal = |store: &str| site.ledger().join(store).join("journal/0000000000000000.seg");
    flip(&journal("store-1"), &mut fastrand::Rng::with_seed(2));
    site.run(1, &check_line()).says("repaired from its other copy");

    copy_folder(&site.path("intact"), &site.ledger());
    copy_folder(&site.path("older/store-1"), &site.ledger().join("store-1"));
    site.run(3, &check_line()).says("lazaret repair --from");
    site.run(3, "check id:doc/clean");
    site.run(3, "--key ana issue id:doc/1 --reason x");
    site.run(3, "repair");
    site.run(0, "repair --from chain");
    site.run(1, &check_line());
    site.run(0, "check id:doc/clean");
    assert_eq!(site.json(0, "verify")["kinds"]["issued"], ARTIFACTS);
}

#[test]
fn a_last_copy_that_passes_its_checksum_and_breaks_a_rule_is_damaged() {
    let site = Site::new();
    let segment = site.ledger().join("store-1/journal/0000000000000000.seg");
    let frame = fs::read(&segment).unwrap();
    let (magic, payload) = (&frame[..4], &frame[24..]);
    assert_eq!(frame[4..8], (payload.len() as u32).to_le_bytes(), "it is one frame");
    for at in (0..payload.len()).step_by(48) {
        let payload = [&payload[..at], &[payload[at] ^ 1], &payload[at + 1..]].concat();
        let checksum = blake3::hash(&[&payload, magic].concat());
        fs::write(&segment, [&frame[..8], &checksum.as_bytes()[..16], &payload].concat()).unwrap();
        fs::remove_dir_all(site.ledger().join("store-1/sled")).unwrap();
        fs::write(site.ledger().join("head"), "").unwrap();
        site.run(3, "check id:doc/clean").says("lazaret repair --from");
    }
}

#[test]
fn repair_never_drops_a_signed_history_unasked() {
    let site = filled();
    site.run(0, "export --out chain");
    copy_folder(&site.path("older"), &site.ledger());
    site.issue("id:doc/only-here");
    site.run(3, "repair --from chain").says("--discard-fork");
    site.run(1, "check id:doc/only-here");
    let repaired = site.run(0, "repair --from chain --discard-fork");
    site.run(1, &check_line());
    let aside =
        repaired.stderr.split_whitespace().find(|word| word.starts_with(".lazaret/discarded-")).unwrap();
    site.run(0, &format!("--ledger {aside} list")).says("id:doc/only-here");
    site.run(3, &format!("--ledger {aside} --key ana issue id:doc/more --reason suspect"));
}

#[test]
fn a_shorter_fork_is_called_a_fork() {
    let site = Site::new();
    copy_folder(&site.ledger(), &site.path("twin"));
    site.issue("id:doc/there --ledger twin");
    site.run(0, "--ledger twin export --out chain");
    for name in ["id:doc/1", "id:doc/2"] {
        site.issue(name);
    }
    site.run(3, "repair --from chain").says("differ at or before entry 2");
    site.run(1, "check id:doc/2");
}

#[test]
fn a_source_that_is_only_older_discards_nothing() {
    let site = filled();
    site.run(0, "export --out chain");
    site.issue("id:doc/later");
    site.run(0, "repair --from chain --discard-fork");
    site.run(1, "check id:doc/later");
    assert!(!files_in(&site.ledger()).iter().any(|file| file.to_string_lossy().starts_with("discarded-")));
}

#[test]
fn a_folder_of_a_newer_release_is_refused_and_left_as_it_is() {
    let site = filled();
    site.run(0, "export --out chain");
    site.write(".lazaret/version", "3\n");
    site.write(".lazaret/head", "not one of ours");
    let contents = || {
        Vec::from_iter(
            files_in(&site.ledger()).iter().map(|file| fs::read(site.ledger().join(file)).unwrap()),
        )
    };
    let before = contents();
    for line in ["check id:doc/clean", "repair", "repair --from chain", "serve --listen 127.0.0.1:0"] {
        site.run(3, line).says("a newer release");
    }
    assert!(contents() == before);
}

#[test]
fn a_scrub_mends_the_file_version_before_more_damage_makes_it_look_newer() {
    let site = filled();
    let ledger = Ledger::open(site.ledger()).unwrap();
    let whole = site.read(".lazaret/version");
    let mut flipped = whole.clone();
    flipped[3] ^= 1;
    fs::write(site.path(".lazaret/version"), flipped).unwrap();
    ledger.scrub().unwrap();
    assert_eq!(site.read(".lazaret/version"), whole);
}

/// Long, incompressible reasons give several journal segments, and values that sled keeps in files of their own.
fn fill_several_segments(site: &Site, ledger: &Ledger) -> Vec<(u64, Citation)> {
    let (key, mut random) = (site.key("ana"), fastrand::Rng::with_seed(4));
    let mut issue = |number| {
        let Body::Issued(short) = issuance(ledger, number, "two-person") else { unreachable!() };
        let reason = std::iter::repeat_with(|| random.alphanumeric()).take(16_000).collect();
        let statement =
            keys::sign(&key, ledger.view().unwrap().ledger(), Body::Issued(Issuance { reason, ..short }));
        (number, ledger.submit(vec![statement]).wait().unwrap()[0].entry)
    };
    (0..560).map(&mut issue).collect()
}

#[test]
fn an_open_ledger_mends_damage_that_opening_did_not_read() {
    let site = Site::new();
    let mut acknowledged = fill_several_segments(&site, &Ledger::open(site.ledger()).unwrap());
    let in_store = |part: &str| -> Vec<PathBuf> {
        let found = files_in(&site.ledger()).into_iter().filter(|file| file.to_string_lossy().contains(part));
        found.map(|file| site.ledger().join(file)).collect()
    };
    assert!(in_store(".seg").len() >= 3 && !in_store("blobs/").is_empty());
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..3 {
        let ledger = Ledger::open(site.ledger()).unwrap();
        match round {
            0 => fs::remove_file(&in_store(".seg")[1]).unwrap(),
            1 => drop(flip(&in_store(".seg")[0], &mut random)),
            _ => in_store("blobs/").iter().for_each(|blob| fs::write(blob, b"gone").unwrap()),
        }
        let authorizer = Authorizer::new(ledger.clone());
        assert!(
            acknowledged.iter().all(|(number, entry)| authorizer
                .preview(&request(*number))
                .unwrap()
                .quarantines()
                == [(*entry).into()])
        );
        ledger.scrub().unwrap();
        let number = 1_000 + round;
        acknowledged.push((
            number,
            ledger.submit(vec![signed_issuance(&ledger, &site.key("ana"), number)]).wait().unwrap()[0].entry,
        ));
        assert_holds(&ledger, &acknowledged);
        assert!(
            site.ledger().join(format!("store-{}", round + 2)).exists(),
            "round {round} needed no repair"
        );
    }
}
