//! Procedures, amendments, feedback and signing away from the ledger, through the commands.

use std::{thread::sleep, time::Duration};

use crate::support::Site;

fn amend(site: &Site, arguments: &str) {
    let proposal = site.field(&format!("--key ben policy propose {arguments}"), "proposal");
    site.run(0, &format!("--key ben policy approve {proposal}"));
    site.run(1, &format!("--key ben policy enact {proposal}")).says("amendment-quorum");
    site.run(0, &format!("--key cy policy approve {proposal}"));
    site.run(0, &format!("--key cy policy enact {proposal}"));
}

#[test]
fn the_shown_policy_reads_back_as_itself_and_a_change_is_shown_as_a_difference() {
    let site = Site::with_policy(
        "[evidence.scan-report]\nfields = ['scanner']\n[templates.strict]\nall = ['two-person', 'cool-off']\nevidence = ['scan-report']\n\
         [freshness]\nexecute = '1500ms'\n[[feedback]]\ncount = 'violations'\nper = 'artifact'\nthreshold = 2\nwindow = '10m'\nrelease = 'cool-off'\n",
    );
    let shown = site.run(0, "policy show").stdout;
    site.write("same.toml", &shown);
    site.run(1, "--key ana policy propose same.toml").says("no-change");
    site.write("new.toml", shown.replace("quiet = \"3d\"", "quiet = \"1d\""));
    let proposal = site.field("--key ana policy propose new.toml", "proposal");
    let difference = "[templates.cool-off]\n- quiet = \"3d\"\n+ quiet = \"1d\"";
    site.run(0, &format!("policy show {proposal}")).says(difference);
    site.run(0, "policy pending").says(difference);
    site.run(0, &format!("--key ben policy approve {proposal}")).says("+ quiet = \"1d\"");

    site.write("scan.txt", "findings");
    site.run(1, "--key ana issue id:doc/1 --reason x --release strict").says("evidence-required");
    site.run(1, "--key ana issue id:doc/1 --reason x --release strict --evidence scan.txt")
        .says("evidence-fields");
    let id = site.issue("id:doc/1 --release strict --evidence scan.txt --field scanner=clam");
    site.run(0, &format!("show {id}"))
        .says("scan-report: scanner=clam, scan.txt")
        .says("2 more approvals")
        .says("quiet period");
}

#[test]
fn release_due_lifts_what_is_met_and_nothing_else() {
    let site = Site::with_policy("[templates.brief]\nquiet = '1ms'\n");
    for arguments in ["id:doc/1 --release brief", "id:doc/2 --release cool-off", "id:doc/3 --release brief"] {
        site.issue(arguments);
    }
    site.run(0, "--key ana extend id:doc/3 --by 1h");
    site.run(1, "--key ana extend id:doc/3 --by 2y").says("extension-too-long");
    sleep(Duration::from_millis(5));
    assert_eq!(site.json(0, "--key ana release --due")["quarantines"].as_array().unwrap().len(), 1);
    site.run(0, "check id:doc/1");
    site.run(1, "check id:doc/2");
    site.run(1, "check id:doc/3").says("extension");
}

#[test]
fn remediation_lifts_and_leaves_the_original_held() {
    let site = Site::new();
    site.write("old", "bad bytes");
    site.write("new", "good bytes");
    let id = site.issue("old --release remediated");
    site.run(0, "--key ana supersede old new").says(&id);
    site.run(1, "--key ana supersede new old").says("supersession-cycle");
    site.run(0, &format!("--key ana evidence {id} --kind remediation --note rebuilt"));
    site.run(1, &format!("--key ana release {id}")).says("other than the one that recorded");
    let confirm = format!("--key ben evidence {id} --kind remediation --note confirmed --replacement");
    site.run(1, &format!("{confirm} pkg:npm/examined@1.0.0")).says("would also vouch for");
    site.run(0, &format!("{confirm} new")).says("It vouches for");
    site.run(0, &format!("--key ana release {id}")).says("still held by");
    site.run(1, "check old").says("superseded original");
    let resolved = site.json(0, "resolve old");
    assert_eq!(resolved["current"], lazaret::subject_of(&b"good bytes"[..]).unwrap().to_string());
    assert_eq!((&resolved["quarantined"], &resolved["current_quarantined"]), (&true.into(), &false.into()));
    assert!(resolved["bundle"].is_string() && resolved["head"]["size"].is_u64());
}

#[test]
fn only_an_amendment_changes_a_standing_procedure() {
    let site = Site::new();
    let id = site.issue("id:doc/1 --release cool-off");
    amend(&site, &format!("--quarantine {id} --release two-person"));
    site.lift(&id);
    site.run(0, "check id:doc/1");
}

#[test]
fn statements_are_signed_against_a_bundle_and_submitted_later() {
    let site = Site::new();
    let (id, trust) = (site.issue("id:doc/1"), site.id());
    site.run(0, "export --subject id:doc/1 --out doc.bundle");
    for name in ["ana", "ben", "cy"] {
        site.run(
            0,
            &format!("--ledger doc.bundle --trust {trust} --key {name} approve {id} --out {name}.json"),
        );
    }
    assert_eq!(site.size(), 3);
    assert_eq!(site.json(0, "submit ana.json")["index"], site.json(0, "submit ana.json")["index"]);
    site.write(
        "edited.json",
        String::from_utf8(site.read("ben.json")).unwrap().replace("\"note\": \"\"", "\"note\": \"fine\""),
    );
    site.run(1, "submit edited.json").says("not what was signed");
    site.run(0, "--key cy violation id:doc/1 --reason seen~again");
    site.run(1, "submit ben.json").says("approval-outdated");
    site.run(1, "check id:doc/1");

    site.write("log.txt", "evidence");
    site.run(0, "--key ana issue id:doc/2 --reason x --evidence log.txt --out issue.json");
    site.run(1, "submit issue.json cy.json");
    site.run(0, "check id:doc/2");
    site.run(0, "submit issue.json");
    assert_eq!(site.json(0, "verify")["content_absent"], 0);
}

#[test]
fn governors_replace_a_lost_node_key_in_one_commit() {
    let site = Site::with_policy("[amendment]\ndelay = '300ms'\n[freshness]\ndefault = '0s'\n");
    site.issue("id:doc/1");
    let (trust, shown) = (site.id(), site.run(0, "policy show").stdout);
    std::fs::remove_dir_all(site.ledger().join("keys")).unwrap();
    site.run(3, "check id:doc/2").says("lazaret key node");
    site.run(3, "--key ana issue id:doc/2 --reason x");
    let old_line = shown.lines().skip_while(|line| *line != "[nodes]").nth(1).unwrap();
    site.write(
        "new.toml",
        shown.replace(old_line, &format!("keys = ['{}']", site.field("key node", "public"))),
    );
    site.run(0, "--key ana policy propose new.toml --out 1.json");
    site.run(0, "--key ana policy approve 1.json --out 2.json");
    site.run(0, "--key ben policy approve 1.json --out 3.json");
    site.run(0, "--key ben policy enact 1.json --out 4.json");
    sleep(Duration::from_millis(300));
    site.run(0, "submit 1.json 2.json 3.json 4.json");
    site.run(0, "check id:doc/2");
    site.run(1, "check id:doc/1");
    site.run(0, "export --out chain");
    site.run(0, &format!("verify chain --trust {trust}"));
}

#[test]
fn a_policy_that_would_lock_the_node_out_is_not_enacted() {
    let site = Site::new();
    let shown = site.run(0, "policy show").stdout;
    let old_line = shown.lines().skip_while(|line| *line != "[nodes]").nth(1).unwrap();
    site.run(0, "key new elsewhere");
    site.write("new.toml", shown.replace(old_line, "keys = ['elsewhere.pub']"));
    let proposal = site.field("--key ana policy propose new.toml", "proposal");
    site.run(0, &format!("--key ana policy approve {proposal}"));
    site.run(0, &format!("--key ben policy approve {proposal}"));
    site.run(1, &format!("--key ana policy enact {proposal}")).says("node-key");
    site.issue("id:doc/1");
}

#[test]
fn feedback_quarantines_an_actor_once_and_counts_afresh_after_a_lift() {
    let site = Site::with_policy(
        "[[feedback]]\ncount = 'refusals'\nper = 'actor'\nthreshold = 3\nwindow = '1h'\nrelease = 'two-person'\n",
    );
    site.issue("id:doc/bad");
    for _ in 0..3 {
        site.run(0, "check id:doc/good --actor scraper");
        site.run(1, "check id:doc/bad --actor scraper");
    }
    for _ in 0..3 {
        site.run(1, "check id:doc/good --actor scraper").says("automatic: 3 refusals");
    }
    assert_eq!(site.kinds("actor:scraper"), ["issued"]);
    site.lift("actor:scraper");
    site.run(1, "check id:doc/bad --actor scraper");
    site.run(0, "check id:doc/good --actor scraper");
    site.run(0, "verify");
}
