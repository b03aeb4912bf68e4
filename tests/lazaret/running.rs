//! A permitted program behaves as if it had been started directly.

use std::{io::Write, os::unix::process::ExitStatusExt, process::Stdio};

use crate::support::Site;

#[test]
fn arguments_input_and_exit_status_pass_through() {
    let site = Site::new();
    assert_eq!(site.run(7, "run -- sh -c echo~\"$0|$1\";exit~7 --json a~b").stdout, "--json|a b\n");
    let mut cat = site.command("run -- cat").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    cat.stdin.take().unwrap().write_all(b"typed").unwrap();
    assert_eq!(cat.wait_with_output().unwrap().stdout, b"typed");
}

#[test]
fn signals_reach_the_program_and_none_is_ignored_for_it() {
    let site = Site::new();
    for (name, number) in [("TERM", 15), ("PIPE", 13)] {
        assert_eq!(
            site.command(&format!("run -- sh -c kill~-{name}~$$")).status().unwrap().signal(),
            Some(number)
        );
    }
}

#[test]
fn the_program_holds_nothing_of_the_ledger() {
    let site = Site::new();
    let open_files = site.run(0, "run -- ls -l /proc/self/fd").stdout;
    assert!(open_files.contains("pipe:") && !open_files.contains(".lazaret"), "{open_files}");
}

#[test]
fn a_script_knows_its_own_path_unless_it_is_sealed() {
    let site = Site::new();
    site.script("tool.sh", "#!/bin/sh\necho \"$0 $1\"\n");
    site.script("plain", "echo no interpreter line\n");
    assert_eq!(site.run(0, "run -- ./tool.sh one").stdout, "./tool.sh one\n");
    site.run(0, "run -- ./plain").says("no interpreter line");
    site.run(0, "run --sealed -- ./tool.sh one").says("/proc/self/fd/");
    site.run(0, "run --sealed -- echo sealed").says("sealed");
}

#[test]
fn a_refused_or_missing_program_does_not_start() {
    let site = Site::new();
    site.script("tool.sh", "#!/bin/sh\ntouch started\n");
    site.issue("tool.sh");
    site.run(126, "run -- ./tool.sh").says("suspect");
    site.run(126, "run --sealed -- ./tool.sh");
    assert!(!site.path("started").exists());
    site.run(127, "run -- no-such-program").says("PATH");
    site.run(126, "run -- ./ana.pub");
}

/// The ledger is held open, so `run` hashes the clean script and then waits while it is swapped.
#[test]
fn a_script_swapped_after_hashing_is_judged_again() {
    let site = Site::new();
    site.script("bad.sh", "#!/bin/sh\ntouch started\n");
    site.script("tool.sh", "#!/bin/sh\ntrue\n");
    site.issue("bad.sh");
    let held = lazaret::Ledger::open(site.ledger()).unwrap();
    let mut waiting = site.command("run -- ./tool.sh").stderr(Stdio::piped()).spawn().unwrap();
    let mut stderr = std::io::BufReader::new(waiting.stderr.take().unwrap());
    let mut line = String::new();
    std::io::BufRead::read_line(&mut stderr, &mut line).unwrap();
    assert!(line.contains("waiting for another process"), "{line}");
    std::fs::rename(site.path("bad.sh"), site.path("tool.sh")).unwrap();
    drop(held);
    assert_eq!(waiting.wait().unwrap().code(), Some(126));
    assert!(!site.path("started").exists());
}
