//! Mixed traffic for a long time leaves the server's memory and file handles flat.

use std::{
    fs,
    io::Write,
    net::TcpStream,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    thread::sleep,
    time::Duration,
};

use lazaret::Ledger;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::{assert_holds, cases};
use crate::support::{Server, Site, artifact, http_client, signed_issuance};

/// Artifacts below this are held throughout. The index rightly grows with the number of subjects,
/// so the traffic keeps to a fixed set.
const HELD: u64 = 500;
const PAGES: [&str; 7] =
    ["/", "/quarantines", "/refusals", "/review", "/metrics", "/api/v1/refusals", "/api/v1/quarantines"];
const GROWTH_MEGABYTES_MAX: u64 = 16;
const GROWTH_HANDLES_MAX: u64 = 4;
const FLOODED_MEGABYTES_MAX: u64 = 300;

type Act = fn(&Traffic, u64);

struct Traffic<'a> {
    site: &'a Site,
    url: &'a str,
    token: String,
    http: Client,
}

impl Traffic<'_> {
    fn get(&self, path: &str) -> RequestBuilder {
        self.http.get(format!("{}{path}", self.url)).bearer_auth(&self.token)
    }

    fn post(&self, path: &str) -> RequestBuilder {
        self.http.post(format!("{}{path}", self.url)).bearer_auth(&self.token)
    }

    fn decide(&self, turn: u64) {
        let number = turn % (2 * HELD);
        let question = json!({ "subject": artifact(number), "actor": format!("actor-{turn}") });
        let answer: Value = self.post("/api/v1/decisions").json(&question).send().unwrap().json().unwrap();
        assert_eq!(answer["allowed"], number >= HELD, "{answer}");
        assert_eq!(answer["recorded"].is_u64(), number < HELD, "{answer}");
    }

    fn govern(&self, turn: u64) {
        let subject = artifact(2 * HELD + turn % 50).to_string();
        self.site.issue(&subject);
        self.site.run(1, &format!("check {subject}"));
        self.site.lift(&subject);
    }

    fn read(&self, turn: u64) {
        let lineage = format!("/api/v1/lineage?subject={}", artifact(turn % HELD));
        for path in [PAGES[turn as usize % PAGES.len()], &lineage] {
            self.get(path).send().unwrap().error_for_status().unwrap().bytes().unwrap();
        }
    }

    /// Streams that are left half read, a request that is never finished, and a malformed one.
    fn misbehave(&self, _: u64) {
        for path in ["/api/v1/export", "/events"] {
            self.get(path).send().unwrap().error_for_status().unwrap();
        }
        let mut raw = TcpStream::connect(self.url.trim_start_matches("http://")).unwrap();
        raw.write_all(b"POST /api/v1/statements HTTP/1.1\r\nContent-Length: 900\r\n\r\n{").unwrap();
        assert!(self.post("/api/v1/decisions").body("{").send().unwrap().status().is_client_error());
    }
}

/// Resident megabytes, and open handles.
fn usage(server: &Server) -> [u64; 2] {
    let process = format!("/proc/{}", server.process.id());
    let status = fs::read_to_string(format!("{process}/status")).unwrap();
    let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
    let handles = fs::read_dir(format!("{process}/fd")).unwrap().count();
    [resident.unwrap().parse::<u64>().unwrap() / 1_024, handles as u64]
}

fn median(samples: &[[u64; 2]], column: usize) -> u64 {
    let mut values: Vec<_> = samples.iter().map(|sample| sample[column]).collect();
    values.sort_unstable();
    values[values.len() / 2]
}

/// Entries of many refusals make sled's pages large, and sled alone would keep them all in memory.
#[test]
fn a_flood_of_refusals_leaves_memory_bounded() {
    const BATCH: u64 = 100;
    let site = Site::new();
    site.issue(&artifact(0).to_string());
    let token = site.field("token new flood --role decide", "token");
    let mut server = site.serve();
    let url = server.url();
    let traffic = Traffic { site: &site, url: &url, token, http: http_client() };
    let (turns, peak) = (AtomicU64::new(0), AtomicU64::new(0));
    let flood = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        while turns.fetch_add(1, Relaxed) < cases(20, 20_000) as u64 {
            // Random names, so that compression hides nothing.
            let mut actor = || String::from_iter((0..200).map(|_| random.alphanumeric()));
            let batch = json!({
                "action": { "name": "execute" },
                "resource": { "type": "artifact", "id": artifact(0) },
                "evaluations": Vec::from_iter((0..BATCH).map(|_| json!({ "subject": { "type": "user", "id": actor() } }))),
            });
            let answer = traffic.post("/access/v1/evaluations").json(&batch).send().unwrap().text().unwrap();
            assert_eq!(answer.matches(r#""reason":"quarantined""#).count() as u64, BATCH, "{answer}");
            peak.fetch_max(usage(&server)[0], Relaxed);
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || flood(seed)))));
    println!("the flood took the server to {peak:?} MB");
    assert!(peak.into_inner() < FLOODED_MEGABYTES_MAX);
    drop(server);
    assert_holds(&Ledger::open(site.ledger()).unwrap(), &[]);
}

#[test]
fn a_soak_leaves_memory_and_handles_flat() {
    let site = Site::new();
    let (key, ledger) = (site.key("ana"), Ledger::open(site.ledger()).unwrap());
    let issuances = (0..HELD).map(|number| signed_issuance(&ledger, &key, number)).collect();
    let receipts = ledger.submit(issuances).wait().unwrap();
    drop(ledger);
    let token = site.field("token new soak --role decide,audit,moderate", "token");
    let mut server = site.serve();
    let url = server.url();
    let traffic = Traffic { site: &site, url: &url, token, http: http_client() };

    // What is done, by how many clients, and their pause in milliseconds.
    let mix: [(Act, usize, u64); 4] = [
        (|traffic, turn| traffic.decide(turn), 8, 10),
        (|traffic, turn| traffic.govern(turn), 1, 500),
        (|traffic, turn| traffic.read(turn), 1, 100),
        (|traffic, turn| traffic.misbehave(turn), 1, 500),
    ];
    let (turns, is_over) = (mix.map(|_| AtomicU64::new(0)), AtomicBool::new(false));
    let samples: Vec<_> = std::thread::scope(|scope| {
        for ((act, clients, pause_ms), turn) in mix.into_iter().zip(&turns) {
            let (traffic, is_over) = (&traffic, &is_over);
            for _ in 0..clients {
                scope.spawn(move || {
                    while !is_over.load(Relaxed) {
                        act(traffic, turn.fetch_add(1, Relaxed));
                        sleep(Duration::from_millis(pause_ms));
                    }
                });
            }
        }
        let sample = |_| {
            sleep(Duration::from_millis(250));
            usage(&server)
        };
        let samples = (0..4 * cases(10, 600)).map(sample).collect();
        is_over.store(true, Relaxed);
        samples
    });
    drop(server);

    let fifths: Vec<_> = samples.chunks(samples.len() / 5).collect();
    let [megabytes, handles] =
        [0, 1].map(|column| Vec::from_iter(fifths.iter().map(|part| median(part, column))));
    println!("by fifths, {megabytes:?} MB and {handles:?} handles, after {turns:?} turns");
    // The caches fill first.
    assert!(megabytes[4] <= megabytes[2] + GROWTH_MEGABYTES_MAX);
    assert!(handles[4] <= handles[2] + GROWTH_HANDLES_MAX);
    let acknowledged: Vec<_> = (0..).zip(receipts.iter().map(|receipt| receipt.entry)).collect();
    assert_holds(&Ledger::open(site.ledger()).unwrap(), &acknowledged);
}
