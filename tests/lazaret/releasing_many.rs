//! Approving and releasing many quarantines with one command.

use crate::support::Site;

#[test]
fn a_listing_is_approved_and_released_in_either_format() {
    for site in [Site::in_format_1(""), Site::new()] {
        site.write("list", String::from_iter((0..120).map(|number| format!("pkg:npm/p{number}@1.0.0\n"))));
        site.run(0, "--key ana import list --reason false~positives");
        site.write("cleared.csv", site.run(0, "list --csv --limit 500").stdout);
        let kept = site.issue("pkg:npm/kept@1.0.0");

        site.run(0, "--key ana approve --from cleared.csv").says("120 quarantines");
        site.run(1, "--key ana release pkg:npm/p1@1.0.0 pkg:npm/p2@1.0.0").says("Lifted 0");
        site.run(0, "--key ben approve pkg:npm/p1@1.0.0 pkg:npm/p2@1.0.0 --out signed");
        site.run(0, "submit signed.2");
        assert_eq!(
            site.json(1, "--key ana release --from cleared.csv")["quarantines"].as_array().unwrap().len(),
            1
        );
        site.run(0, "--key ben approve --from cleared.csv").says("119 quarantines").says("lifted already");
        site.run(0, "--key ana release --from cleared.csv").says("Lifted 119");
        assert_eq!(site.json(0, "list")["quarantines"][0]["quarantine"], *kept);
        site.run(0, "verify");
    }
}

#[test]
fn a_list_that_is_unclear_signs_nothing() {
    let site = Site::new();
    let id = site.issue("id:doc/a");
    for (text, words) in [(format!("{id}\nlater\n"), "line 2"), ("\n\n".into(), "lists no quarantine")] {
        site.write("ids", text);
        site.run(2, "--key ana approve --from ids").says(words);
    }
    site.run(2, &format!("--key ana approve {id} {id} --for-actions read")).says("one quarantine");
    assert_eq!(site.size(), 3);
    site.write("ids", format!("\u{feff}Quarantine;note\r\n\"{}\";ok\r\n;\r\n{id}\r\n", id.to_uppercase()));
    site.run(0, "--key ana approve --from ids").says("1 quarantine.");
}

#[test]
fn an_unknown_id_is_named_and_holds_up_no_other() {
    let site = Site::new();
    let id = site.issue("id:doc/a");
    site.write("ids", format!("{id}\nq1-00000000\n"));
    site.run(1, "--key ana approve --from ids").says("of 1 quarantine.").says("no quarantine q1-00000000");
    assert_eq!(site.size(), 4);
}
