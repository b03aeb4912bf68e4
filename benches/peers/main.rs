//! Lazaret beside its peers and the machine's limits, in one run. Start it with `benches/run`.
//!
//! A shared machine's speed drifts, so each peer is measured next to the work that is compared with it.

mod commands;
mod in_process;
mod limits;
mod load;
mod memory;
mod peers;
mod served;
mod site;

use site::Site;

const PARTS: [&str; 6] = ["verify", "library", "server", "follower", "format-1", "subjects"];

/// Prints one row of the results.
fn row(work: &str, measured: String, against: String) {
    println!("| {work} | {measured} | {against} |");
}

fn rate(per_second: f64) -> String {
    format!("{:.0}/s", per_second)
}

fn ratio(ours: f64, theirs: f64, name: &str, target: f64) -> String {
    format!(
        "{:.2}× {name} at {} (target {target}×{})",
        ours / theirs,
        rate(theirs),
        if ours / theirs >= target { "" } else { ", MISSED" }
    )
}

fn bound(measured: f64, limit: f64, unit: &str) -> String {
    format!("target under {limit} {unit}{}", if measured < limit { "" } else { ", MISSED" })
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.first().map(String::as_str) {
        Some("bare-handler") => return peers::bare_handler(&arguments[1]),
        // `cargo test --all-targets` runs benchmarks too, and without this flag.
        _ if !std::env::args().any(|argument| argument == "--bench") => return,
        _ => {}
    }
    let (sizes, parts): (Vec<_>, Vec<_>) =
        arguments.iter().partition(|argument| argument.parse::<u64>().is_ok());
    assert!(parts.iter().all(|part| PARTS.contains(&part.as_str())), "give sizes, and any of {PARTS:?}");
    let is_wanted = |wanted: &str| parts.is_empty() || parts.iter().any(|part| *part == wanted);
    let sizes = Vec::from_iter(sizes.iter().flat_map(|size| size.parse()));
    println!("| Work | Measured | Against |\n|---|---|---|");
    for size in if sizes.is_empty() { vec![1_000_000] } else { sizes } {
        row(&format!("**{size} quarantines**"), String::new(), String::new());
        if PARTS[..4].iter().any(|part| is_wanted(part)) {
            let site = Site::new(size, 2);
            commands::import(&site);
            if is_wanted("verify") {
                commands::verify(&site);
            }
            commands::without_server(&site);
            if is_wanted("library") {
                in_process::decisions(&site);
            }
            if is_wanted("server") || is_wanted("follower") {
                served::measure(&site, is_wanted("follower"));
            }
        }
        if is_wanted("format-1") {
            let site = Site::new(size, 1);
            commands::import(&site);
            commands::verify(&site);
        }
    }
    if is_wanted("subjects") {
        in_process::hot_subjects();
        in_process::ranges();
    }
}
