//! Limits on an authority, and an issuance's own procedure.

use lazaret::keys;

use crate::support::Site;

const FEED: &str = r#"
freshness.known = "7d"
[authorities.feed]
keys = ["feed.pub"]
roles = ["issuer", "reporter"]
mandate = { subjects = ["pkg:npm", "Digest"], templates = ["two-person"] }
"#;

fn with_feed() -> Site {
    let site = Site::empty();
    keys::save(&keys::generate().unwrap(), &site.path("feed")).unwrap();
    site.write("policy.toml", FEED.to_string() + &crate::support::authority_sections());
    site.run(0, "init --policy policy.toml");
    site
}

#[test]
fn a_feed_job_signs_only_what_its_mandate_allows() {
    let site = with_feed();
    site.write("sample", "malware");
    site.run(0, "--key feed issue sample pkg:npm/a@1.0.0 --reason x");
    site.run(0, "--key feed issue pkg:npm/b --versions <2.0.0 --reason x");
    let action = site.issue("action:publish --consumers ci");
    for beyond in [
        "issue action:install --reason x",
        "issue pkg:npm/c pkg:pypi/c --reason x",
        "issue pkg:npm/c --release cool-off --reason x",
        "issue pkg:npm/c --also-quiet 365d --reason x",
        "extend pkg:npm/a@1.0.0 --by 365d",
        "classify pkg:npm/c miner",
        "supersede pkg:npm/a@1.0.0 pkg:npm/a@1.0.1",
        &format!("widen {action} --everything"),
    ] {
        site.run(1, &format!("--key feed {beyond}")).says("mandate of feed");
    }
    site.lift(&format!("{action} --except pkg:pypi/c"));
    site.run(0, &format!("--key feed end-exception {action} --reason x"));
    site.run(0, "--key feed violation action:publish --reason x");
    site.run(0, "verify");
}

#[test]
fn settings_are_shown_read_back_and_amended() {
    let site = with_feed();
    let shown = site.field("policy show", "policy");
    site.write("same.toml", &shown);
    site.run(1, "--key ana policy propose same.toml").says("no-change");
    for (wrong, right, words) in [
        ("\"pkg:npm\"", "\"npm\"", "not a kind of subject"),
        ("templates = [\"two-person\"]", "templates = [\"two\"]", "no template"),
        ("known = \"7d\"", "known = \"1s\"", "longer than the default"),
    ] {
        site.write("wrong.toml", shown.replace(wrong, right));
        site.run(2, "--key ana policy propose wrong.toml").says(words).says("line ");
    }
    site.write("wider.toml", shown.replace("\"two-person\"] }", "\"two-person\"], classify = true }"));
    site.run(0, "--key ana policy propose wider.toml").says("+ mandate");
    site.enact("wider.toml");
    let mut server = site.serve();
    let by_url = site.by_url(&mut server);
    for place in ["--ledger .lazaret", &by_url] {
        site.run(0, &format!("{place} policy show")).says("classify = true").says("known = \"7d\"");
    }
    site.run(0, "--key feed classify pkg:npm/c miner");
}

#[test]
fn an_issuances_own_procedure_must_be_met_too_until_an_amendment_replaces_it() {
    let site = Site::new();
    site.run(1, "--key ana issue id:doc/a --also-quorum governor=9 --reason x").says("cannot be had");
    let id = site.issue("id:doc/a --also-quorum governor=3 --also-quiet 1h");
    site.run(0, &format!("show {id}")).says("and also").says("1h without a violation");
    for name in ["ana", "ben"] {
        site.run(0, &format!("--key {name} approve {id}"));
    }
    site.run(1, &format!("--key ana release {id}")).says("role governor (2 of 3)").says("quiet period");
    site.enact(&format!("--quarantine {id} --release two-person"));
    site.lift(&id);
}

#[test]
fn nobody_approves_their_own_release() {
    let site = Site::new();
    let id = site.issue("actor:Ben");
    for name in ["ana", "ben"] {
        site.run(0, &format!("--key {name} approve {id}"));
    }
    site.run(1, &format!("--key ana release {id}")).says("1 of 2");
    assert_eq!(site.json(0, &format!("show {id}"))["approvals"].as_array().unwrap().len(), 1);
    site.run(0, &format!("--key cy approve {id}"));
    site.run(0, &format!("--key ana release {id}"));
}
