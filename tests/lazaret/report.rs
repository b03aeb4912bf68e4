//! The main path of the report for regulators.

use crate::support::Site;

#[test]
fn the_report_tells_a_valid_history_and_nothing_of_an_altered_one() {
    let site = Site::new();
    let quarantine = site.issue("id:doc/1");
    site.lift(&quarantine);
    site.run(0, "export --out chain");
    let report = |exit| {
        site.run(exit, &format!("report chain --trust {} --out report.html", site.id()));
        String::from_utf8(site.read("report.html")).unwrap()
    };
    let page = report(0);
    assert!(page.contains(&quarantine));
    assert!(!page.contains("Not valid"));

    let mut chain = site.read("chain");
    let reason = chain.windows(7).position(|bytes| bytes == b"suspect").unwrap();
    chain[reason] = b'S';
    site.write("chain", chain);
    let page = report(1);
    assert!(page.contains("Not valid"));
    assert!(!page.contains(&quarantine));
}
