//! Refusals in format 2: who delivered them, what they count for, and keeping people's names beside the chain.

use std::fs;

use lazaret::{Authorizer, Ledger, format::Request};

use crate::support::Site;

const BESIDE: &str = "privacy.actors = \"beside\"\n";

impl Site {
    fn export_has(&self, options: &str, text: &str) -> bool {
        let _ = fs::remove_file(self.path("export"));
        self.run(0, format!("export --out export {options}").trim_end());
        self.run(0, &format!("verify export --trust {}", self.id()));
        self.read("export").windows(text.len()).any(|window| window == text.as_bytes())
    }
}

#[test]
fn a_refusal_says_which_token_delivered_it() {
    let site = Site::new();
    site.issue("id:doc/held");
    site.run(1, "check id:doc/held --actor alice");
    let mut server = site.serve();
    site.run(1, &format!("{} check id:doc/held --actor bob", site.by_url(&mut server)));
    let refusals = site.json(0, "refusals")["refusals"].clone();
    assert!(refusals[0]["delivered_by"] == "gateway" && refusals[1]["delivered_by"].is_null(), "{refusals}");
    assert!(site.export_has("", "alice"), "names are on the chain by default");
}

#[test]
fn a_name_is_content_and_destroying_it_leaves_the_chain_valid() {
    let site = Site::with_policy(BESIDE);
    site.issue("id:doc/held");
    site.run(1, "check id:doc/held --actor alice");
    let mut server = site.serve();
    site.run(1, &format!("{} check id:doc/held --actor alice", site.by_url(&mut server)));
    let hers = site.json(0, "refusals --actor Alice")["refusals"].clone();
    assert!(hers[0]["delivered_by"] == "gateway" && hers[1]["actor"] == "alice", "{hers}");
    assert!(!site.export_has("", "alice") && !site.export_has("", "gateway"));
    assert!(site.export_has("--with-content", "alice"));

    fs::remove_dir_all(site.path(".lazaret/content")).unwrap();
    assert!(!site.export_has("--with-content", "alice"));
    let all = site.json(0, "refusals")["refusals"].clone();
    assert!(all[1]["actor"].is_null() && all[1]["actor_hidden"] == true, "{all}");
}

#[test]
fn a_name_goes_on_the_chain_only_where_the_rules_need_it() {
    let feedback = "[[feedback]]\ncount = \"refusals\"\nper = \"actor\"\nthreshold = 3\nwindow = \"1h\"\nrelease = \"two-person\"\n";
    let site = Site::with_policy(&format!("{BESIDE}{feedback}"));
    site.issue("id:doc/held");
    for actor in ["mallory", "alice", "mallory", "alice"] {
        site.run(1, &format!("check id:doc/held --actor {actor}"));
    }
    assert!(!site.export_has("", "mallory"));
    site.run(1, "check id:doc/held --actor mallory");
    site.run(1, "check id:doc/free --actor mallory").says("automatic");
    site.run(0, "check id:doc/free --actor alice");
    assert!(site.export_has("", "mallory") && !site.export_has("", "alice"));
    assert!(site.json(0, "refusals")["refusals"][0]["actor_hidden"].is_null());
}

#[test]
fn every_name_of_a_flood_is_kept() {
    let site = Site::with_policy(BESIDE);
    site.issue("id:d/h");
    let request =
        |number| Request::to("read", "id:d/h".parse().unwrap()).actor(format!("p{number}")).build().unwrap();
    let requests = Vec::from_iter((0..2_000).map(request));
    let authorizer = Authorizer::new(Ledger::open(site.ledger()).unwrap());
    assert!(pollster::block_on(authorizer.authorize_all(&requests, 0)).iter().all(Result::is_err));
    drop(authorizer);
    let refusals = site.json(0, "refusals --limit 3000")["refusals"].as_array().unwrap().clone();
    let names: std::collections::BTreeSet<_> =
        refusals.iter().map(|each| each["actor"].as_str().unwrap()).collect();
    assert_eq!(names.len(), 2_000);
    assert!(!site.export_has("", "p1999"));
}

#[test]
fn a_refusal_counts_against_an_artifact_only_if_that_caused_it() {
    let rule = "[[feedback]]\ncount = \"refusals\"\nper = \"artifact\"\nthreshold = 2\nwindow = \"1h\"\nrelease = \"two-person\"\n";
    let site = Site::with_policy(rule);
    site.issue("id:doc/held --actions read");
    let authorizer = Authorizer::new(Ledger::open(site.ledger()).unwrap());
    let asks = |action, names: &[&str]| {
        let request = Request::to(action, names[0].parse().unwrap())
            .also_named(names[1..].iter().map(|name| name.parse().unwrap()));
        authorizer.authorize(&request.build().unwrap()).is_ok()
    };
    assert!((0..3).all(|_| !asks("read", &["id:doc/framed", "id:doc/held"])));
    assert!(asks("read", &["id:doc/framed"]) && asks("execute", &["id:doc/held"]));
    assert!((0..2).all(|_| !asks("read", &["id:doc/held"])));
    assert!(!asks("execute", &["id:doc/held"]));
}

#[test]
fn full_entries_have_room_for_the_longest_name_of_a_token() {
    let site = Site::new();
    site.issue("action:execute");
    let name = "t".repeat(2_000);
    let (token, id) = (site.token(&name, "decide,audit"), site.id());
    site.write("list", String::from_iter((0..500).map(|number| format!("id:doc/{number}\n"))));
    let mut server = site.serve();
    let by_url = format!("--ledger {} --trust {id} --token {token}", server.url());
    site.run(1, &format!("{by_url} check --from list --actor {}", "a".repeat(600)));
    let refusals = site.json(0, "refusals --limit 1000")["refusals"].as_array().unwrap().clone();
    assert_eq!(refusals.iter().filter(|each| each["delivered_by"] == *name).count(), 500);
}
