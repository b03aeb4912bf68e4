//! The main paths of followers, witnesses, consulted ledgers and the published log.

use std::net::TcpListener;

use lazaret::Ledger;

use crate::{
    service::{CLEAN, HELD, Service, wait_until},
    support::Site,
};

#[test]
fn a_follower_takes_quarantines_and_lifts_delivers_refusals_and_stops_allowing_without_its_source() {
    let site = Site::with_policy("[freshness]\ndefault = \"2s\"\n");
    let source = Service::start(&site);
    let edge = Site::empty();
    let following = format!("--follow {} --trust {} --token {}", source.url, site.id(), source.token);
    let follower = Service::with_options(&edge, &format!("--listen 127.0.0.1:0 {following}"));
    follower.wait_for("allowed", HELD);

    let quarantine = site.issue(HELD);
    assert_eq!(follower.wait_for("quarantined", HELD)["quarantines"][0], quarantine);
    wait_until(|| site.json(0, &format!("refusals --quarantine {quarantine}"))["refusals"][0].is_object());
    site.lift(&quarantine);
    follower.wait_for("allowed", HELD);

    drop(source);
    follower.wait_for("stale-head", CLEAN);
}

#[test]
fn nothing_is_allowed_until_the_witness_has_cosigned() {
    // The policy names the witness's address before it listens. Holding the same port on the address
    // that all other tests use keeps them from being given it.
    let reserved = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("127.0.0.2:{}", reserved.local_addr().unwrap().port());
    let member = Site::empty();
    let vkey = member.field("--key ana cluster witness-key north.example", "vkey");
    let site = Site::with_policy(&format!(
        "[witnesses]\nthreshold = 1\nlist = [{{ vkey = \"{vkey}\", url = \"http://{address}\" }}]\n"
    ));
    site.issue(HELD);
    let id = Ledger::open(site.ledger()).unwrap().view().unwrap().ledger();
    let source = Service::start(&site);
    assert_eq!(source.decide(CLEAN)["reason"], "stale-head");

    let following = format!("--follow {} --trust {id} --token {}", source.url, source.token);
    let _witness = Service::with_options(
        &member,
        &format!("--listen {address} {following} --key ana --witness north.example"),
    );
    source.wait_for("allowed", CLEAN);
    source.wait_for("quarantined", HELD);
}

#[test]
fn a_consulted_ledger_refuses_what_our_own_would_allow() {
    let supplier = Site::new();
    let quarantine = supplier.issue(HELD);
    let theirs = Service::start(&supplier);
    let site = Site::new();
    site.write("supplier.token", &theirs.token);
    let config = format!(
        "[[consult]]\nurl = \"{}\"\ntrust = \"{}\"\ntoken_file = \"supplier.token\"\n",
        theirs.url,
        supplier.id()
    );
    let ours = Service::with_config(&site, &config);

    ours.wait_for("allowed", CLEAN);
    let refusal = ours.wait_for("quarantined", HELD);
    assert_eq!(refusal["ledger"], supplier.id());
    assert_eq!(refusal["quarantines"][0], quarantine);
    site.run(1, &format!("check {HELD}"));
}

#[test]
fn the_published_log_verifies_from_a_folder_and_from_a_server_without_a_token() {
    let site = Site::new();
    let id = site.id();
    site.run(0, "publish www");
    site.issue(HELD);
    site.run(0, "publish www");
    let public = Service::with_options(&site, "--listen 127.0.0.1:0 --public");

    for log in ["www".to_string(), format!("{}/log", public.url)] {
        let verdict = site.json(0, &format!("verify {log} --trust {id} --subject {HELD}"));
        assert_eq!(verdict["valid"], true);
        assert_eq!(verdict["quarantined"], true);
    }
    site.run(1, &format!("verify www --trust {}", Site::new().id()));
}
