//! The server is killed at random moments while clients write.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use lazaret::{Ledger, Receipt, format::Body, keys};
use serde_json::{Value, json};

use super::{assert_holds, cases};
use crate::support::{Site, artifact, http_client, issuance};

const CLIENTS: usize = 4;

#[test]
fn no_kill_loses_an_acknowledged_entry() {
    let (site, mut random) = (Site::new(), fastrand::Rng::with_seed(3));
    let (key, ledger) = (site.key("ana"), Ledger::open(site.ledger()).unwrap());
    let (id, Body::Issued(model)) = (ledger.view().unwrap().ledger(), issuance(&ledger, 0, "two-person"))
    else {
        unreachable!()
    };
    drop(ledger);
    let http = http_client();
    let (next, acknowledged) = (AtomicU64::new(0), Mutex::new(Vec::new()));
    let issue = |url: &str| {
        let number = next.fetch_add(1, Ordering::Relaxed);
        let statement = keys::sign(
            &key,
            id,
            Body::Issued(lazaret::format::Issuance { subjects: vec![artifact(number)], ..model.clone() }),
        );
        let body = json!({ "statements": [BASE64_STANDARD.encode(statement.bytes())] });
        let answer: Value =
            http.post(format!("{url}/api/v1/statements")).json(&body).send().ok()?.json().ok()?;
        acknowledged
            .lock()
            .unwrap()
            .push((number, serde_json::from_value::<Receipt>(answer["receipts"][0].clone()).unwrap().entry));
        Some(())
    };
    for _ in 0..cases(12, 1_000) {
        let mut server = site.serve();
        // One kill in five falls during recovery from the one before.
        let url = (random.u8(0..5) > 0).then(|| server.url());
        let life = Duration::from_micros(random.u64(0..if url.is_some() { 160_000 } else { 30_000 }));
        std::thread::scope(|scope| {
            if let Some(url) = &url {
                issue(url).expect("it takes writes");
                (0..CLIENTS).for_each(|_| drop(scope.spawn(|| while issue(url).is_some() {})));
            }
            std::thread::sleep(life);
            drop(server);
        });
    }
    let acknowledged = acknowledged.into_inner().unwrap();
    assert_holds(&Ledger::open(site.ledger()).unwrap(), &acknowledged);
    println!("{} acknowledged entries survived", acknowledged.len());
}
