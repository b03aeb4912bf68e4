//! Lazaret beside its peers and the machine's limits, in one run. Start it with `benches/run`.
//!
//! A shared machine's speed drifts, so each peer is measured next to the work that is compared with it.

mod commands;
mod in_process;
mod limits;
mod load;
mod peers;
mod served;
mod site;

use site::Site;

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
    let sizes: Vec<u64> =
        arguments.iter().map(|size| size.parse().expect("a number of quarantines")).collect();
    println!("| Work | Measured | Against |\n|---|---|---|");
    for size in if sizes.is_empty() { vec![1_000_000] } else { sizes } {
        row(&format!("**{size} quarantines**"), String::new(), String::new());
        let site = Site::new(size);
        commands::import(&site);
        commands::audit(&site);
        in_process::decisions(&site);
        served::measure(&site);
    }
    in_process::hot_subjects();
}
