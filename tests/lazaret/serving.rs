//! The main paths of one server: the API, tokens, AuthZEN, gates, events, reloading and the console.

use std::io::{BufRead, BufReader};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use reqwest::{Method, redirect::Policy};
use serde_json::{Value, json};

use crate::{
    service::{CLEAN, HELD, Service, body_of, wait_until},
    support::{Site, http_client_builder},
};

fn gate_section(layout: &str) -> String {
    format!("[gates.{layout}]\nproxy = \"nginx\"\nlayout = \"{layout}\"\n")
}

/// Asks as nginx does, and returns the status with the first word of the reason.
fn ask_gate(service: &Service, gate: &str, path: &str) -> String {
    let request = service.request(Method::GET, &format!("/gate/{gate}"));
    let answer = request.bearer_auth(&service.token).header("X-Original-URI", path).send().unwrap();
    let reason = answer.headers()["X-Lazaret-Reason"].to_str().unwrap().split(';').next().unwrap();
    format!("{} {reason}", answer.status().as_u16())
}

#[test]
fn the_api_decides_and_lists_what_it_refused() {
    let site = Site::new();
    let quarantine = site.issue(HELD);
    let service = Service::start(&site);
    assert_eq!(service.decide(CLEAN)["allowed"], true);
    let refusal = service.decide(HELD);
    assert_eq!(refusal["allowed"], false);
    assert_eq!(refusal["quarantines"], json!([quarantine]));
    // The token was noted first.
    assert_eq!(refusal["recorded"], 4);

    let listed = body_of(service.get("/api/v1/refusals", &service.token));
    assert_eq!(listed["refusals"][0]["quarantines"], json!([quarantine]));
}

#[test]
fn commands_govern_and_check_by_url_and_trust_only_the_given_ledger() {
    let site = Site::new();
    let service = Service::start(&site);
    let by_url = service.as_ledger(&site.id());

    let quarantine = site.issue(&format!("{HELD} {by_url}"));
    site.run(1, &format!("check {HELD} {by_url}")).says(&quarantine);
    site.run(0, &format!("check {CLEAN} {by_url}"));
    site.run(0, &format!("list {by_url}")).says(&quarantine);
    site.lift(&format!("{quarantine} {by_url}"));
    site.run(0, &format!("check {HELD} {by_url}"));

    site.run(3, &format!("check {CLEAN} {}", service.as_ledger(&Site::new().id())));
}

#[test]
fn a_token_opens_only_its_role_and_only_until_it_is_revoked() {
    let site = Site::new();
    let service = Service::start(&site);
    let token = site.token("builder", "decide");
    assert_eq!(service.get("/api/v1/head", &token).status(), 200);
    assert_eq!(service.get("/api/v1/quarantines", &token).status(), 403);
    assert_eq!(service.get("/api/v1/head", "made-up").status(), 401);

    site.run(0, "token revoke builder");
    assert_eq!(service.get("/api/v1/head", &token).status(), 401);
}

#[test]
fn authzen_refuses_a_held_resource_and_a_held_actor() {
    let site = Site::new();
    let on_package = site.issue(HELD);
    let on_actor = site.issue("actor:scraper");
    let service = Service::start(&site);
    let evaluate = |actor: &str, resource: &str| {
        let request = json!({
            "subject": {"type": "user", "id": actor},
            "action": {"name": "install"},
            "resource": {"type": "package", "id": resource},
        });
        body_of(service.post("/access/v1/evaluation", &service.token, request))
    };

    assert_eq!(evaluate("builder", CLEAN)["decision"], true);
    for (actor, resource, quarantine) in [("builder", HELD, on_package), ("scraper", CLEAN, on_actor)] {
        let answer = evaluate(actor, resource);
        assert_eq!(answer["decision"], false);
        assert_eq!(answer["context"]["quarantines"], json!([quarantine]));
    }
}

#[test]
fn each_gate_refuses_a_held_download_and_a_path_that_it_does_not_know() {
    let downloads = [
        ("npm", "/NAME/-/NAME-1.0.0.tgz"),
        ("pypi", "/packages/NAME-1.0.0-py3-none-any.whl"),
        ("cargo", "/crates/NAME/1.0.0/download"),
    ];
    let site = Site::new();
    site.issue("pkg:npm/held@1.0.0 pkg:pypi/held@1.0.0 pkg:cargo/held@1.0.0");
    let service = Service::with_config(&site, &downloads.map(|(layout, _)| gate_section(layout)).concat());

    for (gate, path) in downloads {
        assert_eq!(ask_gate(&service, gate, &path.replace("NAME", "clean")), "200 allowed");
        assert_eq!(ask_gate(&service, gate, &path.replace("NAME", "held")), "403 quarantined");
        assert_eq!(ask_gate(&service, gate, "/no/such/kind/of/path"), "403 unrecognised");
    }
}

#[test]
fn sighup_puts_a_new_configuration_to_use() {
    let site = Site::new();
    let service = Service::with_config(&site, "");
    let ask = || ask_gate(&service, "npm", "/clean/-/clean-1.0.0.tgz");
    assert_eq!(ask(), "403 unrecognised");

    site.write("server.toml", gate_section("npm"));
    kill(Pid::from_raw(service.server.process.id().try_into().unwrap()), Signal::SIGHUP).unwrap();
    wait_until(|| ask() == "200 allowed");
}

#[test]
fn events_resume_after_an_entry_and_then_come_as_they_happen() {
    let site = Site::new();
    let quarantine = site.issue(HELD);
    let service = Service::start(&site);
    let mut kinds =
        BufReader::new(service.get("/events?after=1", &service.token)).lines().filter_map(|line| {
            let event: Value = serde_json::from_str(line.unwrap().strip_prefix("data:")?).unwrap();
            Some(event["kind"].as_str().unwrap().to_string())
        });
    assert_eq!(kinds.next().unwrap(), "service.connected");
    assert_eq!(kinds.next().unwrap(), "issued");

    site.lift(&quarantine);
    assert!(kinds.any(|kind| kind == "lifted"));
}

#[test]
fn the_console_shows_a_quarantine_to_whoever_signs_in() {
    let site = Site::new();
    let quarantine = site.issue(HELD);
    site.run(1, &format!("check {HELD}"));
    let service = Service::start(&site);
    let browser = http_client_builder().redirect(Policy::none()).build().unwrap();
    assert_eq!(browser.get(&service.url).send().unwrap().status(), 401);

    let form = browser.post(format!("{}/sign-in", service.url)).body(format!("token={}", service.token));
    let signed_in = form.header("Content-Type", "application/x-www-form-urlencoded").send().unwrap();
    let cookie = signed_in.headers()["Set-Cookie"].to_str().unwrap().split(';').next().unwrap();
    let page = |path: &str| {
        let answer = browser.get(format!("{}{path}", service.url)).header("Cookie", cookie).send().unwrap();
        answer.error_for_status().unwrap().text().unwrap()
    };

    // The lists fill once the server has read its log.
    for path in ["/", "/quarantines", "/refusals"] {
        wait_until(|| page(path).contains(&quarantine));
    }
    assert!(page(&format!("/quarantines/{quarantine}")).contains("suspect"));
    assert!(page(&format!("/search?q={HELD}")).contains("Would be refused"));
    assert!(page(&format!("/search?q={CLEAN}")).contains("Would be allowed"));
    assert!(page("/policy").contains("two-person"));
}
