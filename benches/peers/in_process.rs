//! Decisions through the library, on one core.

use lazaret::{Authorizer, Request, format::Body, keys};

use crate::{
    bound,
    limits::best_rate,
    peers, rate, ratio, row,
    site::{Site, artifact},
};

fn request(actor: &str, number: u64) -> Request {
    Request::to("execute", artifact(number)).actor(actor).build().unwrap()
}

fn decision_rate(authorizer: &Authorizer, requests: &[Request], refused: usize) -> f64 {
    let is_held = |request: &&Request| {
        authorizer.preview(request).is_some_and(|refusal| !refusal.quarantines().is_empty())
    };
    best_rate(requests.len(), || assert_eq!(requests.iter().filter(is_held).count(), refused))
}

pub fn decisions(site: &Site) {
    const COUNT: u64 = 1_000_000;
    let ledger = site.open();
    let requests: Vec<_> = (0..COUNT)
        .map(|turn| {
            request("runner", if turn % 2 == 0 { site.spread(turn / 2) } else { 2 * site.size + turn })
        })
        .collect();
    let (authorizer, started) = (Authorizer::new(ledger), std::time::Instant::now());
    assert_eq!(requests.iter().filter_map(|request| authorizer.preview(request)).count(), requests.len() / 2);
    let first = started.elapsed().as_secs_f64() * 1e6 / COUNT as f64;
    row("Decision in process, nothing cached", format!("{first:.1} µs"), String::new());
    let per_second = decision_rate(&authorizer, &requests, requests.len() / 2);
    row(
        "Decision in process, half refused",
        format!("{}, {:.2} µs", rate(per_second), 1e6 / per_second),
        ratio(per_second, peers::cedar(), "Cedar", site.target([3.0, 1.5])),
    );
}

/// A long lineage, or many refusals, must not slow a subject's own decisions.
pub fn hot_subjects() {
    let site = Site::new(3, 2);
    let ledger = site.open();
    let violation = || Body::Violation {
        subject: artifact(1),
        reason: "seen again".into(),
        evidence: Vec::new(),
        vouched_for: None,
    };
    let bodies = (0..3).map(|number| site.issuance(number)).chain((1..10_000).map(|_| violation()));
    ledger.submit(bodies.map(|body| keys::sign(&site.key, site.id, body)).collect()).wait().unwrap();
    let authorizer = Authorizer::new(ledger);
    for round in 0..200 {
        let requests: Vec<_> = (0..5_000).map(|turn| request(&format!("actor-{round}-{turn}"), 2)).collect();
        assert!(
            pollster::block_on(authorizer.authorize_all(&requests, 0))
                .iter()
                .all(|decided| decided.as_ref().is_err_and(|refusal| refusal.recorded.is_some()))
        );
    }
    let [plain, long, hammered] = [0, 1, 2]
        .map(|number| 1e6 / decision_rate(&authorizer, &vec![request("runner", number); 200_000], 200_000));
    row("**One subject's own decisions**", String::new(), String::new());
    row(
        "With one event; 10,000 events; a million refusals",
        format!("{plain:.2}; {long:.2}; {hammered:.2} µs"),
        String::new(),
    );
}

/// Many held ranges of one package must not slow a decision on one of its versions.
pub fn ranges() {
    const RANGES: u64 = 1_000;
    let site = Site::new(RANGES, 2);
    let ranges = (0..RANGES).map(|major| format!("npm,busy,>={major}.0.0 <{major}.5.0\n"));
    let digests = (0..RANGES).map(|number| format!("{}\n", artifact(number)));
    std::fs::write(site.path("ranges.csv"), format!("ecosystem,name,version\n{}", String::from_iter(ranges)))
        .unwrap();
    std::fs::write(site.path("digests.txt"), String::from_iter(digests)).unwrap();
    for list in ["ranges.csv", "digests.txt"] {
        site.json(&format!("--key ana import {list} --reason listed"));
    }
    let authorizer = Authorizer::new(site.open());
    let version = |turn: u64| {
        let version = format!("pkg:npm/busy@{}.{}.1", site.spread(turn / 2), 2 + turn % 2 * 5);
        Request::to("execute", version.parse().unwrap()).actor("runner").build().unwrap()
    };
    let digest = |turn: u64| request("runner", site.spread(turn / 2) + turn % 2 * RANGES);
    let [of_digest, of_version] = [&digest as &dyn Fn(u64) -> Request, &version]
        .map(|request| 1e6 / decision_rate(&authorizer, &Vec::from_iter((0..200_000).map(request)), 100_000));
    row(
        "A digest; a package with 1,000 held ranges",
        format!("{of_digest:.2}; {of_version:.2} µs, {:.1}×", of_version / of_digest),
        bound(of_version / of_digest, 5.0, "×"),
    );
}
