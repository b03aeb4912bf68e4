//! What the host guard costs, against no guard in the same run. Start it as root, with `cargo bench --bench guard`.

mod machine;

use std::{
    fs,
    io::Write,
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use lazaret::format::Hash;
use machine::{Guard, Machine, SOURCE_FILES, inside, run};

const QUARANTINES: u64 = 100_000;
const PAIRS: usize = 30;
const STARTS: usize = 500;

/// The lower quartile, the median and the upper quartile.
fn quartiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [0.25, 0.5, 0.75].map(|share| values[((values.len() - 1) as f64 * share).round() as usize])
}

/// Seconds without the guard and with it. Each side goes first in half of the pairs, and one pair warms up.
fn pairs(machine: &Machine, mut measure: impl FnMut(&Path, usize) -> f64) -> Vec<(f64, f64)> {
    let pair = |turn: usize| match turn % 2 {
        0 => (measure(&machine.bare, turn), measure(&machine.guarded, turn)),
        _ => {
            let guarded = measure(&machine.guarded, turn);
            (measure(&machine.bare, turn), guarded)
        }
    };
    (0..=PAIRS).map(pair).collect::<Vec<_>>().split_off(1)
}

fn verdict(measured: f64, limit: Option<f64>, unit: &str) -> String {
    limit.map_or("none".into(), |limit| {
        format!("{limit}{unit}{}", if measured <= limit { "" } else { ", MISSED" })
    })
}

fn slowdown(work: &str, pairs: &[(f64, f64)], percent_max: Option<f64>) {
    let [_, bare, _] = quartiles(pairs.iter().map(|(bare, _)| bare * 1e3).collect());
    let [low, median, high] =
        quartiles(pairs.iter().map(|(bare, guarded)| (guarded / bare - 1.0) * 100.0).collect());
    println!(
        "| {work} | {bare:.2} ms | {median:+.1}% | {low:+.1} to {high:+.1}% | {} |",
        verdict(median, percent_max, "%")
    );
}

/// The mean seconds of a start, measured inside the system.
fn start(root: &Path, program: &str, count: usize) -> f64 {
    inside(root, &format!("/bench start {program} {count}")).1.trim().parse().unwrap()
}

fn build(root: &Path) -> f64 {
    for entry in fs::read_dir(root.join("work")).unwrap() {
        let path = entry.unwrap().path();
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("o" | "a") => fs::remove_file(path).unwrap(),
            // The guard must hash a changed file again.
            Some("c") => fs::File::options().append(true).open(path).unwrap().write_all(b"\n").unwrap(),
            _ => {}
        }
    }
    inside(root, "make -s -j2 -C /work").0
}

fn first_start(machine: &Machine, padding: usize) {
    let program = fs::read(machine.bare.join("roots")).unwrap();
    let mut hashings = Vec::new();
    let pairs = pairs(machine, |root, turn| {
        let path = root.join("new");
        fs::write(&path, [&program[..], &vec![turn as u8; padding + 1]].concat()).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        let took = start(root, "/new", 1);
        if root == machine.bare {
            let began = Instant::now();
            lazaret::subject_of_file(&path).unwrap();
            hashings.push(began.elapsed().as_secs_f64());
        }
        fs::remove_file(path).unwrap();
        took
    });
    let beyond =
        pairs.iter().zip(&hashings[1..]).map(|((bare, guarded), hashing)| (guarded - bare - hashing) * 1e3);
    let ([low, median, high], [_, hashing, _]) = (quartiles(beyond.collect()), quartiles(hashings));
    println!(
        "| First start of {} kB, beyond hashing it | {:.2} ms to hash | {median:+.2} ms | {low:+.2} to {high:+.2} ms | {} |",
        (program.len() + padding) / 1_000,
        hashing * 1e3,
        verdict(median, Some(1.0), " ms")
    );
}

/// Each new file looks up another part of the ledger's index.
fn memory(work: &str, machine: &Machine, guard: &Guard) {
    let folder = machine.guarded.join("many");
    fs::create_dir(&folder).unwrap();
    for number in 0..QUARANTINES {
        let path = folder.join(format!("{number}.sh"));
        fs::write(&path, format!("echo {number}\n")).and_then(|()| fs::read(&path)).unwrap();
    }
    let [now, peak] = guard.memory();
    println!("| {work} | | {now:.0} MB, peak {peak:.0} MB | | {} |", verdict(now, Some(100.0), " MB"));
    fs::remove_dir_all(folder).unwrap();
}

fn found_ledger(machine: &Machine) {
    let listed: String = (0..QUARANTINES)
        .map(|number| format!("sha256:{}\n", Hash::of_content(&number.to_le_bytes())))
        .collect();
    fs::write(machine.folder.path().join("list.txt"), listed).unwrap();
    for line in [
        "key new ana",
        "key new ben",
        "init --authority ana=ana.pub --authority ben=ben.pub",
        "--key ana import list.txt --reason listed-as-malicious",
    ] {
        run(&mut machine.lazaret(line));
    }
}

fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    if let ["start", program, count] = Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        let (count, began): (u32, _) = (count.parse().unwrap(), Instant::now());
        (0..count).for_each(|_| assert!(Command::new(program).status().unwrap().success()));
        return println!("{}", began.elapsed().as_secs_f64() / f64::from(count));
    }
    // `cargo test --all-targets` runs benchmarks too, and without this flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    let machine = Machine::new();
    found_ledger(&machine);
    println!("| Work | Without a guard | Added, median | Middle half | Target |\n|---|---|---|---|---|");
    let starts = |program| pairs(&machine, |root, _| start(root, program, STARTS));
    slowdown("Starting a program, with no guard on either side", &starts("/roots"), None);

    let guard = machine.guard("");
    std::thread::sleep(Duration::from_secs(3));
    slowdown("Starting a cleared program that only root can write", &starts("/roots"), Some(5.0));
    slowdown("Starting a cleared program of a user's own", &starts("/work/users"), Some(5.0));
    slowdown(
        &format!("Building {SOURCE_FILES} small C files"),
        &pairs(&machine, |root, _| build(root)),
        Some(10.0),
    );
    [0, 1_000_000, 20_000_000].into_iter().for_each(|padding| first_start(&machine, padding));
    memory("Memory, after 100,000 new scripts", &machine, &guard);
    run(&mut machine.lazaret("--key ana issue actor:somebody-else --reason under-review"));
    slowdown("Starting a cleared program while some actor is held", &starts("/roots"), None);
    slowdown("The build, while some actor is held", &pairs(&machine, |root, _| build(root)), None);
    drop(guard);

    let mut server = machine.lazaret("serve --listen 127.0.0.1:0").stderr(Stdio::null()).spawn().unwrap();
    while !machine.folder.path().join(".lazaret/socket").exists() {
        std::thread::sleep(Duration::from_millis(50));
    }
    memory("The same for a follower, which first copies the ledger", &machine, &machine.guard(""));
    memory("The same for a follower that has its copy", &machine, &machine.guard(""));
    server.kill().and_then(|()| server.wait()).unwrap();
}
