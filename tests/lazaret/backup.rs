//! The main path of backup and restore.

use crate::{
    service::{CLEAN, HELD, Service},
    support::Site,
};

#[test]
fn a_backup_of_a_served_ledger_restores_its_quarantines_tokens_and_node_key() {
    let site = Site::new();
    let id = site.id();
    let service = Service::start(&site);
    let token = site.token("builder", "decide");
    let quarantine = site.issue(HELD);
    site.run(0, "backup --out saved");
    drop(service);
    std::fs::remove_dir_all(site.ledger()).unwrap();

    let restored = site.json(0, &format!("restore --from saved --trust {id}"));
    assert_eq!(restored["missing"], serde_json::json!([]));
    site.run(0, "token revoke tester");
    let service = Service::start(&site);
    assert_eq!(service.get("/api/v1/head", &token).status(), 200);
    assert_eq!(service.decide(HELD)["quarantines"][0], quarantine);
    assert_eq!(service.decide(CLEAN)["allowed"], true);
    site.lift(&quarantine);
}
