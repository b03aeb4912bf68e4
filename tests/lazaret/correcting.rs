//! One key does harm, and the governors undo it.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering::SeqCst},
};

use lazaret::{
    Clock, Ledger, Options,
    format::{Body, Outcome, QuarantineId, Timestamp, limits::DAY_MS},
};

use crate::support::{Site, artifact, issuance, sign_at};

const THIRD: &str = "--key cy";

fn digest(digit: &str) -> String {
    digit.repeat(64)
}

#[test]
fn an_amendment_ends_an_extension() {
    let site = Site::new();
    let id = site.field(&format!("{THIRD} issue action:install --reason x"), "quarantine");
    site.run(0, &format!("{THIRD} extend {id} --by 365d"));
    site.run(0, &format!("--key ana approve {id}"));
    site.run(0, &format!("--key ben approve {id}"));
    site.run(1, &format!("--key ana release {id}")).says("extension");
    site.enact(&format!("--quarantine {id} --end-extension"));
    site.run(0, &format!("--key ana release {id}"));
    site.run(0, "check pkg:npm/a@1.0.0 --action install");
    site.run(0, "verify");
}

/// A node whose clock is decades ahead issues a quarantine on an artifact, and lifts it by time.
fn lift_far_ahead(site: &Site, number: u64) -> QuarantineId {
    let time = Arc::new(AtomicI64::new(4_000_000_000_000 + (number * 10 * DAY_MS) as i64));
    let (mut options, read) = (Options::default(), time.clone());
    options.clock = Clock::new(move || Timestamp(read.load(SeqCst)));
    let ledger = Ledger::open_with(site.ledger(), options).unwrap();
    let submit = |body| {
        let statement = sign_at(&ledger, &site.key("cy"), Timestamp(time.load(SeqCst)), body);
        ledger.submit(vec![statement]).wait().unwrap().remove(0)
    };
    let quarantine = submit(issuance(&ledger, number, "cool-off")).entry;
    time.fetch_add(4 * DAY_MS as i64, SeqCst);
    assert_eq!(
        submit(Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift }).missing,
        Some(Vec::new())
    );
    quarantine.into()
}

#[test]
fn an_amendment_lets_a_release_that_was_dated_far_ahead_take_effect() {
    let site = Site::new();
    let [by_id, _] = [0, 1].map(|number| lift_far_ahead(&site, number));
    let standing = site.issue("id:doc/standing");
    site.run(1, &format!("--key ana policy propose --quarantine {standing} --end-lingering"))
        .says("no-change");
    for (number, target) in [(0, by_id.to_string()), (1, artifact(1).to_string())] {
        site.run(1, &format!("check {}", artifact(number)));
        site.enact(&format!("--quarantine {target} --end-lingering"));
        site.run(0, &format!("check {}", artifact(number)));
    }
    site.run(1, &format!("--key ana policy propose --quarantine {by_id} --end-lingering")).says("no-change");

    let mut server = site.serve();
    site.run(0, &format!("{} check {}", site.by_url(&mut server), artifact(0)));
    site.run(0, "verify");
}

#[test]
fn an_amendment_removes_a_class_under_both_digests() {
    let site = Site::new();
    site.issue("class:miner");
    let (sha256, blake3) = (format!("sha256:{}", digest("a")), format!("blake3:{}", digest("b")));
    for name in ["pkg:npm/react", &format!("{sha256}+{blake3}")] {
        site.run(0, &format!("{THIRD} classify {name} miner"));
    }
    site.run(1, "check pkg:npm/react@19.0.0");
    site.run(1, "--key ana policy propose --declassify pkg:npm/react@19.0.0 --class miner")
        .says("not recorded");
    site.enact("--declassify pkg:npm/react --class Miner");
    site.enact(&format!("--declassify {sha256} --class miner"));
    site.run(0, &format!("check pkg:npm/react@19.0.0 {sha256} {blake3}"));
    site.run(1, "check id:tool/stated --class miner");
}

#[test]
fn an_amendment_annuls_a_supersession_and_the_one_before_stands_again() {
    let site = Site::new();
    let current = || site.field("resolve pkg:npm/a@1.0.0", "current");
    site.run(0, "--key ana supersede pkg:npm/a@1.0.0 pkg:npm/a@1.0.1");
    site.run(0, &format!("{THIRD} supersede pkg:npm/a@1.0.0 pkg:npm/evil@1.0.0"));
    assert_eq!(current(), "pkg:npm/evil@1.0.0");
    site.run(0, "--key ana policy propose --annul-supersession pkg:npm/a@1.0.0")
        .says("replaced by pkg:npm/evil");
    site.enact("--annul-supersession pkg:npm/a@1.0.0");
    assert_eq!(current(), "pkg:npm/a@1.0.1");
    site.run(2, "--key ana policy propose --annul-supersession pkg:npm/b@1.0.0").says("no replacement");
}

#[test]
fn an_amendment_annuls_a_pair_of_digests() {
    let site = Site::new();
    let pair = format!("sha256:{}+blake3:{}", digest("a"), digest("b"));
    site.lift(&site.field(&format!("{THIRD} issue {pair} --reason x"), "quarantine"));
    let supersede = format!("--key ana supersede sha256:{} sha256:{}", digest("a"), digest("b"));
    site.run(1, &supersede).says("same-artifact");
    site.enact(&format!("--annul-pair {pair}"));
    site.run(0, &supersede);
}

#[test]
fn one_amendment_gives_all_that_a_revoked_key_issued_another_procedure() {
    let site = Site::with_policy("templates.brief.quiet = \"1ms\"\ntemplates.century.quiet = \"36500d\"\n");
    let earlier =
        site.field(&format!("{THIRD} issue id:doc/earlier --release century --reason x"), "quarantine");
    let first = site.size();
    site.write("list", String::from_iter((0..300).map(|number| format!("pkg:npm/p{number}@1.0.0\n"))));
    site.run(0, &format!("{THIRD} import list --release century --reason x"));
    site.run(0, &format!("{THIRD} extend pkg:npm/p7@1.0.0 --by 365d"));
    site.run(0, &format!("{THIRD} issue id:doc/own --also-quorum governor=3 --reason x"));
    let others = site.issue("id:doc/others --release century");
    let policy = site.field("policy show", "policy");
    let (before, rest) = policy.split_once("[authorities.cy]").unwrap();
    site.write("without.toml", format!("{before}{}", rest.split_once("\n\n").unwrap().1));
    site.enact("without.toml");

    let mut server = site.serve();
    let by_url = site.by_url(&mut server);
    let sweep = format!("--issued-by cy --first {first} --release brief");
    site.run(0, &format!("{by_url} --key ana policy propose {sweep}")).says("of cy");
    assert_eq!(site.json(0, &format!("{by_url} policy pending"))["proposals"].as_array().unwrap().len(), 1);
    site.enact(&sweep);
    // The server may lift some of them first.
    site.run(0, "--key ana release --due");
    let standing = site.json(0, "list")["quarantines"].as_array().unwrap().clone();
    assert_eq!(
        Vec::from_iter(standing.iter().map(|each| each["quarantine"].as_str().unwrap())),
        [others, earlier]
    );
    site.run(0, &format!("{by_url} check pkg:npm/p7@1.0.0 id:doc/own"));
    site.run(0, &format!("{by_url} show id:doc/own")).says("brief").says("change the procedure");
    site.run(0, "verify");
}

#[test]
fn a_snapshot_shortens_a_bundle_and_keeps_what_stands() {
    let site = Site::new();
    let id = site.issue("action:install --consumers production");
    let reason = "x".repeat(4_000);
    for _ in 0..20 {
        site.run(0, &format!("{THIRD} violation action:install --reason {reason}"));
    }
    site.lift(&format!("{id} --except pkg:npm/fine"));
    let bundle_bytes = |name: &str| {
        site.run(0, &format!("export --subject action:install --out {name}"));
        site.run(0, &format!("verify {name} --trust {}", site.id()));
        site.read(name).len()
    };
    assert!(bundle_bytes("swollen") > 80_000);
    site.run(0, "--key ana policy propose --snapshot action:install")
        .says(&format!("1 standing quarantine {id}"));
    site.enact("--snapshot action:install");
    assert!(bundle_bytes("short") < 15_000);

    let mut server = site.serve();
    let by_url = site.by_url(&mut server);
    let installs = |exit, name, consumer| {
        site.run(exit, &format!("{by_url} check {name} --action install --consumer {consumer}"))
    };
    installs(0, "pkg:npm/a@1.0.0", "ci");
    installs(1, "pkg:npm/a@1.0.0", "production");
    installs(0, "pkg:npm/fine@1.0.0", "production");
    site.run(0, &format!("{by_url} --key ana approve {id}"));
    site.run(0, &format!("{by_url} --key ben approve {id}"));
    site.run(0, &format!("{by_url} --key ben release {id}"));
    installs(0, "pkg:npm/a@1.0.0", "production");
    site.run(0, "verify");
}

#[test]
fn a_snapshot_of_a_listing_drops_the_ranges_that_were_lifted() {
    let site = Site::new();
    site.issue("pkg:npm/a --versions <1.0.0");
    let reason = "x".repeat(8_000);
    site.lift(
        &site.field(&format!("{THIRD} issue pkg:npm/a --versions >=2.0.0 --reason {reason}"), "quarantine"),
    );
    site.run(1, "--key ana policy propose --snapshot pkg:npm/a@1.0.0 --listing ranges").says("whole package");
    site.enact("--snapshot pkg:npm/a --listing ranges");
    site.run(0, "export --subject pkg:npm/a@2.0.0 --out bundle");
    assert!(!String::from_utf8_lossy(&site.read("bundle")).contains(&reason));
    let mut server = site.serve();
    let by_url = site.by_url(&mut server);
    site.run(0, &format!("{by_url} check pkg:npm/a@2.0.0"));
    site.run(1, &format!("{by_url} check pkg:npm/a@0.9.0"));
}
