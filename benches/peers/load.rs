//! HTTP load from `wrk`: one thread, 64 connections, the same script for every server.

use std::{fs, process::Command};

use serde_json::Value;

use crate::site;

const SECONDS: u64 = 6;
const ROUNDS: u64 = 3;

/// Sends each line of a file as a body, in turn, and counts the answers that lack the expected text.
const SCRIPT: &str = r#"
local requests, turn, threads = {}, 0, {}
wrong = 0
function setup(thread) table.insert(threads, thread) end
function init(arguments)
  local headers = { ["Content-Type"] = "application/json", ["Authorization"] = "Bearer " .. arguments[2] }
  for body in io.lines(arguments[1]) do table.insert(requests, wrk.format("POST", nil, headers, body)) end
  expected = arguments[3]
  os.execute(arguments[4])
end
function request() turn = turn % #requests + 1; return requests[turn] end
function response(status, _, body) if status ~= 200 or not body:find(expected, 1, true) then wrong = wrong + 1 end end
function done(summary, latency)
  print(summary.requests, latency:percentile(99), threads[1]:get("wrong") + summary.errors.read + summary.errors.write)
end
"#;

pub struct Load {
    pub answered: u64,
    pub per_second: f64,
    pub p99_ms: f64,
}

impl std::fmt::Display for Load {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}, p99 {:.1} ms", crate::rate(self.per_second), self.p99_ms)
    }
}

/// Runs the loads in turn for several rounds, and gives each one's median rate and p99.
pub fn in_turns<const COUNT: usize>(loads: [&dyn Fn(u64) -> Load; COUNT]) -> [Load; COUNT] {
    let rounds: Vec<_> = (0..ROUNDS).map(|round| loads.map(|load| load(round))).collect();
    std::array::from_fn(|position| {
        let runs = || rounds.iter().map(|round| &round[position]);
        Load {
            answered: runs().map(|run| run.answered).sum(),
            per_second: site::quantile(runs().map(|run| run.per_second).collect(), 0.5),
            p99_ms: site::quantile(runs().map(|run| run.p99_ms).collect(), 0.5),
        }
    })
}

/// Every answer must hold `expected`.
pub fn run(url: &str, token: &str, bodies: impl IntoIterator<Item = Value>, expected: &str) -> Load {
    run_after("true", SECONDS, url, token, bodies, expected)
}

/// The same for so many seconds, from the moment that a shell command has run.
pub fn run_after(
    command: &str,
    seconds: u64,
    url: &str,
    token: &str,
    bodies: impl IntoIterator<Item = Value>,
    expected: &str,
) -> Load {
    let folder = site::scratch();
    fs::write(folder.path().join("load.lua"), SCRIPT).unwrap();
    fs::write(
        folder.path().join("bodies"),
        bodies.into_iter().map(|body| format!("{body}\n")).collect::<String>(),
    )
    .unwrap();
    // Nothing of ours may still be on its way to the disk when the server syncs.
    Command::new("sync").status().unwrap();
    let arguments = [
        "-t1",
        "-c64",
        &format!("-d{seconds}s"),
        "-s",
        "load.lua",
        url,
        "--",
        "bodies",
        token,
        expected,
        command,
    ];
    let printed =
        String::from_utf8(Command::new("wrk").args(arguments).current_dir(&folder).output().unwrap().stdout)
            .unwrap();
    let numbers: Vec<u64> =
        printed.lines().last().unwrap().split('\t').map(|number| number.parse().expect(&printed)).collect();
    assert!(numbers[0] > 0 && numbers[2] == 0, "wrong answers from {url}: {printed}");
    Load {
        answered: numbers[0],
        per_second: numbers[0] as f64 / seconds as f64,
        p99_ms: numbers[1] as f64 / 1e3,
    }
}
