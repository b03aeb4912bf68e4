//! A running server: decisions, writes, commands, pages, a follower and a kill.

use std::{process::Command, time::Instant};

use base64::{Engine, prelude::BASE64_STANDARD};
use lazaret::keys;
use rayon::prelude::*;
use reqwest::blocking::Client;
use serde_json::{Value, json};

use crate::{
    bound, limits, load, memory,
    peers::{self, EVALUATION, evaluation},
    rate, ratio, row,
    site::{Running, Site, artifact, free_address, quantile, wait_until},
};

/// More than any run answers, so that no request is a repeat.
const DISTINCT_REFUSALS: u64 = 600_000;
const DISTINCT_ISSUANCES: u64 = 250_000;

struct Scene<'a> {
    site: &'a Site,
    token: String,
    http: Client,
}

pub fn measure(site: &Site, with_follower: bool) {
    let token = site.token("--role decide,audit,moderate");
    let scene = Scene {
        site,
        token,
        http: Client::builder()
            .tls_certs_only([])
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .unwrap(),
    };
    let server = scene.serve("server", "");
    server.settle();
    scene.allowed(&server);
    scene.refused(&server);
    scene.commands();
    scene.pages(&server);
    scene.issued(&server);
    memory::row("Server over all of that", server.peak.megabytes());

    drop(server);
    let started = Instant::now();
    let server = scene.serve("server", "");
    let seconds = started.elapsed().as_secs_f64();
    row("Server ready after a kill", format!("{seconds:.2} s"), bound(seconds, 2.0, "s"));
    let server = scene.cold(server);
    if with_follower {
        scene.follower(&server);
    }
}

impl Scene<'_> {
    fn serve(&self, name: &str, options: &str) -> Running {
        let address = free_address();
        let server = Running::start(
            &mut self.site.command(format!("serve --listen {address} {options}").trim()),
            &address,
            self.site.path(&format!("{name}.log")),
        );
        wait_until(|| {
            self.http
                .get(format!("{}/readyz", server.url))
                .send()
                .is_ok_and(|answer| answer.status().is_success())
        });
        server
    }

    fn post(&self, server: &Running, path: &str, body: &Value) -> Value {
        self.http
            .post(format!("{}{path}", server.url))
            .bearer_auth(&self.token)
            .json(body)
            .send()
            .unwrap()
            .error_for_status()
            .unwrap()
            .json()
            .unwrap()
    }

    fn size(&self) -> u64 {
        self.site.json("head")["size"].as_u64().unwrap()
    }

    fn submission(&self, number: u64) -> Value {
        json!({ "statements": [BASE64_STANDARD.encode(keys::sign(&self.site.key, self.site.id, self.site.issuance(number)).bytes())] })
    }

    fn clean_requests(&self) -> impl Iterator<Item = Value> {
        (0..400_000).map(|turn| evaluation("runner", 2 * self.site.size + turn))
    }

    /// Each server is paused the moment that it is ready, until the load can begin.
    fn cold(&self, mut server: Running) -> Running {
        let mut rates = Vec::new();
        let run = |server: &Running, resume: &str| {
            let url = format!("{}{EVALUATION}", server.url);
            load::run_after(resume, 5, &url, &self.token, self.clean_requests(), "\"decision\":true")
                .per_second
        };
        for round in 0..3 {
            rates.push(run(&server, &server.pause()));
            if round < 2 {
                drop(server);
                server = self.serve("server", "");
            }
        }
        server.settle();
        let (cold, warm) =
            (quantile(rates, 0.5), quantile((0..3).map(|_| run(&server, "true")).collect(), 0.5));
        row("Allowed decisions, first 5 s after ready", rate(cold), ratio(cold, warm, "the warm rate", 0.7));
        server
    }

    fn allowed(&self, server: &Running) {
        let bodies = || self.clean_requests();
        let url = format!("{}{EVALUATION}", server.url);
        let [cerbos, bare, ours] =
            load::in_turns([&|_| peers::cerbos(), &|_| peers::bare(bodies()), &|_| {
                load::run(&url, &self.token, bodies(), "\"decision\":true")
            }]);
        let against = [
            ratio(ours.per_second, cerbos.per_second, "Cerbos", 9.0),
            ratio(ours.per_second, bare.per_second, "the bare handler", 0.85),
            format!(
                "p99 {:.2}× its p99 ({})",
                ours.p99_ms / bare.p99_ms,
                bound(ours.p99_ms / bare.p99_ms, 2.0, "×")
            ),
        ];
        row("Allowed AuthZEN decisions", ours.to_string(), against.join("; "));
    }

    fn refused(&self, server: &Running) {
        let before = self.size();
        let url = format!("{}{EVALUATION}", server.url);
        let refuse = |round| {
            let turns = round * DISTINCT_REFUSALS..(round + 1) * DISTINCT_REFUSALS;
            let bodies = turns
                .map(|turn| evaluation(&format!("runner-{}", turn / self.site.size), self.site.spread(turn)));
            let load = load::run(&url, &self.token, bodies, "\"reason\":\"quarantined\"");
            assert!(load.answered < DISTINCT_REFUSALS);
            load
        };
        let [decern, ours] = load::in_turns([&|_| peers::decern(), &refuse]);
        let bytes =
            self.site.json(&format!("export --since {before} --out refusals"))["bytes"].as_f64().unwrap()
                / ours.answered as f64;
        let against = format!(
            "{}; {}",
            ratio(ours.per_second, decern.per_second, "decern", self.site.target([10.0, 7.0])),
            bound(bytes, 200.0, "B")
        );
        row("Durable refusals of distinct requests", format!("{ours}, {bytes:.0} B each"), against);
    }

    fn issued(&self, server: &Running) {
        let first = self.site.first_unused();
        let bodies: Vec<_> =
            (0..DISTINCT_ISSUANCES).into_par_iter().map(|turn| self.submission(first + turn)).collect();
        let (before, synced_appends) = (self.size(), limits::synced_appends());
        let ours = load::run(&format!("{}/api/v1/statements", server.url), "none", bodies, "\"index\"");
        assert!(self.size() - before + 1 >= ours.answered, "some issuances were repeats");
        row(
            "Durable signed issuances, 64 clients",
            ours.to_string(),
            ratio(ours.per_second, synced_appends, "synced appends", 2.0),
        );
    }

    fn commands(&self) {
        let median_ms = |command: &mut Command| {
            let timed = |_| {
                let started = Instant::now();
                assert!(command.output().unwrap().status.success());
                started.elapsed().as_secs_f64() * 1e3
            };
            quantile((0..100).map(timed).collect(), 0.5)
        };
        let empty = median_ms(&mut Command::new("/bin/true"));
        let [check, run] = ["check /bin/true", "run -- /bin/true"]
            .map(|line| median_ms(&mut self.site.command(line)) - empty);
        row(
            "`check`; `run`, over an empty process",
            format!("{check:.1} ms; {run:.1} ms"),
            bound(check.max(run), 10.0, "ms"),
        );
    }

    fn pages(&self, server: &Running) {
        let fetch = |path: &str| {
            self.http
                .get(format!("{}{path}", server.url))
                .bearer_auth(&self.token)
                .send()
                .unwrap()
                .error_for_status()
                .unwrap()
                .text()
                .unwrap()
        };
        wait_until(|| !fetch("/").contains("has yet to read"));
        let subject = artifact(self.site.spread(1_000));
        let id = self.site.json(&format!("show {subject}"))["quarantine"].as_str().unwrap().to_string();
        let fixed = [
            "/",
            "/?span=month",
            "/quarantines",
            "/quarantines?state=lifted",
            "/refusals",
            "/refusals?actor=nobody",
            "/review",
            "/policy",
        ];
        let chosen = [
            format!("/search?q={subject}"),
            format!("/quarantines/{id}"),
            format!("/refusals?subject={subject}"),
            format!("/refusals?quarantine={id}"),
        ];
        let timed = |path: String| {
            let started = Instant::now();
            assert!(fetch(&path).contains("</html>"), "{path}");
            (started.elapsed(), path)
        };
        let (slowest, path) = fixed.map(String::from).into_iter().chain(chosen).map(timed).max().unwrap();
        let (ms, page) = (slowest.as_secs_f64() * 1e3, path.split('=').next().unwrap());
        row("Slowest of 12 console pages", format!("{ms:.0} ms (`{page}`)"), bound(ms, 200.0, "ms"));
    }

    /// From sending an issuance to the follower's first refusal, less the time that its answer takes.
    fn follower(&self, server: &Running) {
        let follower = self.serve(
            "follower",
            &format!("--ledger edge --follow {} --trust {} --token {}", server.url, self.site.id, self.token),
        );
        let edge =
            Scene { token: self.site.token("--role decide --ledger edge"), http: self.http.clone(), ..*self };
        follower.settle();
        let first = self.site.first_unused();
        let delay_ms = |turn: u64| {
            let (submission, question) = (
                self.submission(first + turn),
                json!({ "subject": artifact(first + turn), "action": "execute" }),
            );
            let started = Instant::now();
            self.post(server, "/api/v1/statements", &submission);
            loop {
                let asked = started.elapsed();
                if edge.post(&follower, "/api/v1/decisions", &question)["reason"] == "quarantined" {
                    return asked.as_secs_f64() * 1e3;
                }
            }
        };
        let p99 = quantile((0..500).map(delay_ms).collect(), 0.99);
        row("A new quarantine bites on a follower, p99", format!("{p99:.1} ms"), bound(p99, 50.0, "ms"));
        memory::row("Follower, with its first copy", follower.peak.megabytes());
    }
}
