#!/usr/bin/env python3
"""Shows that the simulation and the exhaustive check can fail: it plants each bug below, alone, and must see it caught.

Usage: tests/planted_bugs.py [NAME...]   plants these, or all
       tests/planted_bugs.py --places    only checks that each bug still has its place in the source

All the bugs go into one copy of the source, each behind its own switch, so that it is built only once.
"""

import os
import pathlib
import re
import shutil
import subprocess
import sys
import tempfile
import time

ROOT = pathlib.Path(__file__).resolve().parent.parent
SIMULATION = (["--lib"], ["simulation::scenes", "every_guarantee"])
EXHAUSTIVE = (["--package", "lazaret-format", "--test", "exhaustive"], [])
SWITCH = """
#[doc(hidden)]
pub fn planted(name: &str) -> bool {
    static CHOSEN: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| std::env::var("PLANTED").unwrap());
    *CHOSEN == name
}
"""

# A name, a file, the text there, and what takes its place. BUG is true while the bug is switched on, and SAME is the old text.
BUGS = [
    ("skipped-sync", "src/store/journal.rs", "&bytes).and_then(|()| self.disk.sync(file))",
     "&bytes).and_then(|()| if BUG { Ok(()) } else { self.disk.sync(file) })"),
    ("failed-write-acknowledged", "src/store/journal.rs", "self.is_ragged = true;\n            // If this fails",
     "if BUG { return Ok(Written { opens_segment: false, extents: frame.extents(self.length) }); } SAME"),
    ("damage-read-as-shorter", "src/store/recovery.rs", "!is_on_chain(&store, &head, signed)", "!BUG && SAME"),
    ("stale-cache", "src/store/lineages/mod.rs", "index.summaries.under(key, &root)",
     "index.summaries.under(key, if BUG { &Hash::ZERO } else { &root })"),
    ("wall-clock-alone", "src/ledger/freshness.rs", "monotonic.max(", "(if BUG { Duration::ZERO } else { monotonic }).max("),
    ("repair-renews-head", "src/ledger/shared.rs", "attestation: older,", "attestation: if BUG { view.attestation } else { older },"),
    ("head-dated-after-read", "src/ledger/writer/chores.rs", "self.shared.renew(asked_at)",
     "self.shared.renew(if BUG { self.shared.options.clock.now() } else { asked_at })"),
    ("lost-race-acknowledged", "src/ledger/writer/mod.rs", "sequencer.append(staged.entries())? ||", "SAME BUG ||"),
    ("rejected-by-old-state", "src/ledger/writer/mod.rs", "=> !self.catch_up()?", "=> BUG || !self.catch_up()?"),
    ("refusals-unnumbered", "src/ledger/writer/mod.rs", "Some(self.shared.spool.lock().next_delivery())", "SAME.filter(|_| !BUG)"),
    ("spool-emptied-early", "src/node/follower.rs", "let batches = self.ledger.spool().oldest(DELIVERY_BATCHES_MAX);",
     "SAME if BUG { self.ledger.spool().delivered(batches.len()); }"),
    ("rollback-unnoticed", "src/node/misconduct.rs", "update.newest.size() < update.first", "!BUG && SAME"),
    ("own-write-unseen", "src/ledger/authorizer/mod.rs", "newest.size() >= size_min", "BUG || SAME"),
    ("upgrade-unnoted", "src/ledger/writer/mod.rs", "format > view.committed.format()", "!BUG && SAME"),
    ("lift-before-cosigning", "src/ledger/authorizer/mod.rs", "attested.size() != newest.size() {", "!BUG && SAME"),
    ("quorum-of-one", "ledger-format/src/rules/procedure.rs", "(approved < threshold)",
     "(approved < if BUG { 1 } else { threshold })"),
    ("two-keys-count-twice", "ledger-format/src/rules/procedure.rs", "approvers.entry(name)",
     "approvers.entry((name, BUG.then(|| *approval.statement().author())))"),
    ("any-approval-counts", "ledger-format/src/rules/procedure.rs", "Goal::approved_by(approval.body()) == Some(self.goal)",
     "(BUG || SAME)"),
    ("lift-not-owed", "ledger-format/src/rules/release.rs", "case.owed.is_some(),", "BUG || SAME"),
    ("violation-voids-nothing", "ledger-format/src/quarantine.rs", "!approval.body().terms().map_or(is_affected, frees)",
     "BUG || SAME"),
    ("recorder-verifies", "ledger-format/src/rules/remediation.rs", "verifier != recorder", "(BUG || SAME)"),
    ("class-stays", "ledger-format/src/lineage.rs", "self.classes.remove(class)", "BUG || SAME"),
    ("map-proof-unchecked", "ledger-format/src/bundle/check.rs", "lineage.proof.proves(", "BUG || SAME"),
    ("absent-lineage-is-empty", "ledger-format/src/bundle/replay.rs", ".ok_or(Unavailable::Lineage(*key))",
     ".or_else(|| BUG.then(|| Arc::new(Lineage::empty(*key))))SAME"),
    ("snapshot-unsigned", "ledger-format/src/bundle/replay.rs", "check_vouched_for(&state, &starts)?;", "if !BUG { SAME }"),
]  # fmt: skip


def replace_once(path, old, new):
    text = path.read_text()
    if text.count(old) != 1:
        sys.exit(f"{path.name} has {text.count(old)} places for {old!r}; bring this list up to date")
    path.write_text(text.replace(old, new))


def plant(copy):
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, copy / name)
    for name, path, old, new in BUGS:
        crate = "crate" if path.startswith("ledger-format") else "lazaret_format"
        replace_once(copy / path, old, new.replace("BUG", f'{crate}::planted("{name}")').replace("SAME", old))
    with open(copy / "ledger-format/src/lib.rs", "a") as library:
        library.write(SWITCH)
    replace_once(
        copy / "src/simulation/seeds.rs", "FAILURES_SHOWN_MAX: usize = 10", "FAILURES_SHOWN_MAX: usize = 1"
    )
    # Under a version of its own, it shares the dependencies that are built and overwrites nothing.
    for manifest in copy.rglob("Cargo.toml"):
        manifest.write_text(re.sub(r'(version = "=?0\.1\.0)"', r'\1-planted"', manifest.read_text()))


def complaint(copy, name, check):
    """What the check says with that bug switched on, or None if it passes."""
    target, filters = check
    cargo = ["cargo", "test", "--quiet", "--target-dir", ROOT / "target", *target]
    subprocess.run([*cargo, "--no-run"], cwd=copy, check=True)
    settings = {"PLANTED": name, "LAZARET_SIMULATE": "20000" if name else "2500", "RUST_BACKTRACE": "0"}
    ran = subprocess.run(
        [*cargo, "--", *filters],
        check=False,
        cwd=copy,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    said = re.search(r"panicked at .*\n+(.*)", ran.stdout)
    return None if ran.returncode == 0 else said[1][:200] if said else sys.exit(ran.stdout + ran.stderr)


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        copy = pathlib.Path(folder)
        plant(copy)
        if names == ["--places"]:
            return None
        if unknown := set(names) - {name for name, *_ in BUGS}:
            return f"there is no bug named {unknown.pop()}"
        chosen = [
            (name, SIMULATION if path.startswith("src") else EXHAUSTIVE)
            for name, path, *_ in BUGS
            if name in names or not names
        ]
        for check in SIMULATION, EXHAUSTIVE:
            if any(used is check for _, used in chosen) and (said := complaint(copy, "", check)):
                return f"a check fails with no bug: {said}"
        missed = []
        for name, check in chosen:
            started, said = time.monotonic(), complaint(copy, name, check)
            print(f"{name}: {said or 'NOT CAUGHT'} ({time.monotonic() - started:.0f} s)", flush=True)
            missed += [] if said else [name]
        return f"not caught: {', '.join(missed)}" if missed else None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
