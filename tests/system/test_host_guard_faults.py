"""The host guard when it dies, loses its source, fills its disk or is told to stop the whole host."""

import os
import pathlib
import re
import shutil
import signal
import subprocess
import time

import pytest
from guard_kit import KNOWN, NOBODY
from harness import BINARY, eventually, free_port
from machines import Link

TRYING = """
import os, sys, time
held_runs = free_runs = longest = 0
print(flush=True)
while not os.path.exists("enough"):
    for name in ("m/held", "m/free"):
        began = time.monotonic()
        try:
            os.waitpid(os.posix_spawn(name, [name, "-n"], {}), 0)
            held_runs, free_runs = held_runs + (name == "m/held"), free_runs + (name == "m/free")
        except PermissionError:
            print(name) if name == "m/free" else None
        longest = max(longest, time.monotonic() - began)
print(held_runs, free_runs, longest)
"""


class Trying:
    """Processes that start a held program and a free one, over and over."""

    def __init__(self, site):
        self.site = site
        site.put("trying.py", TRYING)
        self.processes = [site.background("/usr/bin/python3 -S trying.py") for _ in range(4)]
        assert all(process.stdout.readline() for process in self.processes)

    def finish(self):
        """Checks that the held one never ran. Returns how often the free one failed, and the longest wait."""
        self.site.put("enough", "")
        failures = longest = 0
        for process in self.processes:
            *failed, totals = process.communicate(timeout=60)[0].splitlines()
            held_runs, free_runs, waited = map(float, totals.split())
            assert held_runs == 0 < free_runs
            failures, longest = failures + len(failed), max(longest, waited)
        return failures, longest


def with_programs(site, *arguments):
    site.init(*arguments)
    site.program("m/free")
    site.issue(site.program("m/held"))
    return site


def test_killing_the_guard_again_and_again_lets_nothing_through(guarded):
    site = with_programs(guarded)
    # The standby must be able to start from the guarded file system.
    guard = site.guard(binary=shutil.copy(BINARY, site.outside("m/lazaret")) and "m/lazaret")
    trying = Trying(site)
    for round in range(1, 6):
        os.kill(guard.pair()[0], signal.SIGKILL)
        guard.says("since the guard before it died", times=round)
    os.kill(guard.pair()[1], signal.SIGKILL)
    guard.says("standby is gone")
    guard.pair()
    failures, longest = trying.finish()
    assert failures <= 5 * len(trying.processes) and longest < 10, "only what was in hand is refused"
    assert site.notes() == [("started", "nothing")] + [("started", "crash")] * 5
    assert (site.hosts()[0]["state"], site.hosts()[0]["gaps"]) == ("guarding", 0)

    site.run("guard", "--stop")
    assert guard.processes() == [] and site.runs("m/held")
    assert site.notes()[-1] == ("stopped", None)


def test_a_guard_that_hangs_is_replaced_and_one_that_is_suspended_goes_on(guarded):
    site = with_programs(guarded)
    guard = site.guard()
    site.leave_to_kernel(guard, "m/free")
    first, _ = guard.pair()
    for ignored in [signal.SIGHUP, signal.SIGTSTP]:
        for process in guard.pair():
            os.kill(process, ignored)
    assert site.is_refused("m/held")
    os.killpg(guard.process.pid, signal.SIGCONT)

    os.kill(first, signal.SIGSTOP)
    eventually(lambda: guard.kernel_passes() == 0, patience=5)
    assert site.is_refused("m/held") and site.runs("m/free")
    assert guard.process.wait(5) == -signal.SIGKILL


def test_a_restart_leaves_no_gap_and_fails_no_open(guarded):
    site = with_programs(guarded)
    guard = site.guard()
    trying = Trying(site)
    for _ in range(8):
        guard.process.send_signal(signal.SIGUSR1)
        assert guard.process.wait(30) == 0
        earlier, guard = guard, site.guard()
        eventually(lambda earlier=earlier: earlier.processes() == [], patience=5)
    assert trying.finish()[0] == 0
    assert ("stopped", None) not in site.notes() and site.hosts()[0]["gaps"] == 0


def test_a_guard_that_has_given_passes_is_relieved_while_their_files_are_started(guarded):
    site = with_programs(guarded)
    guard = site.guard()
    trying = Trying(site)
    for _ in range(8):
        eventually(guard.kernel_passes)
        guard.process.send_signal(signal.SIGUSR1)
        assert guard.process.wait(30) == 0
        eventually(guard.kernel_passes)
        guard = site.guard()
    assert trying.finish()[0] == 0


def test_killing_both_processes_frees_the_host_and_the_chain_shows_the_gap(guarded):
    site = with_programs(guarded)
    site.guard().stop()
    guard = site.guard()
    assert site.hosts()[0]["last_gap"]["stop_noted"]
    os.killpg(guard.process.pid, signal.SIGSTOP)
    waiting = site.background("m/free ran")
    guard.kill()
    assert waiting.communicate(timeout=10)[0] == "ran\n" and site.runs("m/held")

    site.guard()
    assert site.is_refused("m/held")
    assert [event for event, _ in site.notes()] == ["started", "stopped", "started", "started"]
    host = site.hosts()[0]
    assert host["gaps"] == 2 and not host["last_gap"]["stop_noted"]
    assert "with no stop noted" in site.run("hosts").stdout


def test_a_successor_that_cannot_open_the_ledger_refuses_until_it_can(guarded):
    site = with_programs(guarded)
    guard = site.guard()
    first, _ = guard.pair()
    site.sh("mv .lazaret aside")
    os.kill(first, signal.SIGKILL)
    guard.says("refused until this is mended")
    assert site.is_refused("m/held") and site.is_refused("m/free")
    assert "there is no ledger" in site.run("why", "m/free").stdout
    site.sh("mv aside .lazaret")
    eventually(lambda: site.runs("m/free"))
    assert site.is_refused("m/held")


def test_the_ledger_and_the_log_can_lie_on_the_guarded_file_system(guarded):
    site = guarded
    site.env["LAZARET_LEDGER"] = "m/ledger"
    with_programs(site)
    site.sh("chown -R nobody m/ledger")
    guard = site.guard(log="m/guard.log")
    for number in range(20):
        site.issue(site.program(f"m/tool-{number}"))
        assert site.is_refused(f"m/tool-{number}") and site.runs("m/free")
    os.kill(guard.pair()[0], signal.SIGKILL)
    guard.says("since the guard before it died")
    site.run("verify")
    assert len(site.refusals()) == 40
    assert site.sh("find m/ledger ! -user nobody").stdout == ""


def test_a_log_that_nobody_reads_holds_up_nothing(guarded):
    site = with_programs(guarded)
    site.sh("mkfifo pipe")
    site.background("sleep 200 0<>pipe")
    name = "m/" + "/".join(["long" * 60] * 14)
    site.sh(f"mkdir -p {name} && for number in $(seq 500); do ln m/held {name}/$number; done")
    site.start_guard(log="pipe")
    eventually(lambda: site.is_refused("m/held"))
    assert site.sh(f"for name in {name}/*; do $name ran; done; m/free free", expect=0).stdout == "free\n"


def test_without_known_a_lost_source_stops_every_program_until_it_returns(guarded):
    site = with_programs(guarded, '[freshness]\ndefault = "1s"\n')
    site.put("m/settings", "ran\n", 0o644)
    site.issue(site.put("m/notes", "echo ran\n", 0o644))
    port = free_port()
    server, following = site.serve_to_guards(port)
    guard = site.guard(*following, "--host", "edge")
    assert "would lock the host out" in guard.text()
    site.leave_to_kernel(guard, "m/free")
    assert site.is_refused("m/held")

    server.kill()
    time.sleep(1.1)
    assert site.is_refused("m/free") and site.is_refused("m/held") and site.is_refused("sh m/notes")
    assert site.sh("cat m/settings && echo more >> m/settings").stdout == "ran\n"
    assert "no fresh head" in site.run("why", "m/free").stdout
    guard.stop()
    guard = site.guard(*following, "--host", "edge")
    assert "the host is locked out" in guard.text() and site.is_refused("m/free")

    site.serve(port=port)
    eventually(lambda: site.runs("m/free"))
    eventually(lambda: [event for event, _ in site.notes()] == ["started", "stopped", "started"])
    stale = eventually(lambda: [each for each in site.refusals() if each["reason"] == "stale-head"])
    assert {each["host"] for each in stale} == {"edge"} and site.hosts()[0]["reported_by"] == "hosts"


def test_known_lets_only_cleared_unchanged_files_go_on_and_only_for_so_long(guarded):
    site = with_programs(guarded, KNOWN.format("12s"))
    changed, released, unseen = (site.program(f"m/{name}") for name in ["changed", "released", "unseen"])
    site.lift(site.issue(released))
    site.issue("actor:nobody")
    server, following = site.serve_to_guards()
    link = Link(server.port)
    following = [link.url if word == server.url else word for word in following]
    guard = site.guard(*following)
    assert "lock the host out" not in guard.text()
    assert all(map(site.runs, ["m/free", changed, released]))
    # The grace runs from the last head, which is now much later than the last entry.
    time.sleep(8)

    link.is_cut = True
    cut = time.monotonic()
    time.sleep(1.1)
    site.program(changed, mark="other bytes")
    assert site.runs("m/free")
    assert not any(map(site.runs, [changed, released, unseen, "m/held", f"{NOBODY} m/free"]))
    server.kill()
    link.is_cut = False
    guard.stop()
    site.guard(*following)
    assert site.runs("m/free") and not site.runs(unseen) and time.monotonic() < cut + 11.5
    time.sleep(cut + 12.1 - time.monotonic())
    assert site.is_refused("m/free")


def test_it_follows_a_url_or_the_server_that_holds_its_folder(guarded):
    site = with_programs(guarded)
    server, _ = site.serve_to_guards()
    by_url = ("--ledger", server.url, "--trust", site.ledger_id, "--token", site.guard_token)
    for host, options in [("by-url", by_url), ("by-socket", ())]:
        guard = site.guard(*options, "--host", host)
        tool = site.program(f"m/{host}")
        site.leave_to_kernel(guard, tool)
        site.issue(tool)
        eventually(lambda tool=tool: not site.runs(tool))
        eventually(lambda host=host: site.refusals("--subject", f"id:guard-host/{host}"))
        guard.stop()
    assert {host["host"]: host["state"] for host in site.hosts()} == {
        "by-url": "stopped",
        "by-socket": "stopped",
    }


def test_a_consulted_ledger_binds_too(guarded, site):
    supplier = site.init()
    theirs = supplier.serve("--public")
    site = with_programs(guarded)
    config = f'[[consult]]\nurl = "{theirs.url}"\ntrust = "{supplier.ledger_id}"\n'
    site.serve(config=config)
    unaware = site.start_guard()
    assert unaware.process.wait(30) == 2 and "pass --config" in unaware.text()

    guard = site.guard("--config", "server.toml")
    site.leave_to_kernel(guard, "m/free")
    quarantine = supplier.issue(site.outside("m/free"))
    eventually(lambda: not site.runs("m/free"))
    assert site.json("why", "m/free")["refusals"][0]["details"][0]["quarantine"] == quarantine


def fill(site, folder):
    site.sh(f"cat /dev/zero > {folder}/filler", expect=1)


def test_with_its_disk_full_it_decides_as_before_and_records_later(guarded):
    site = guarded
    site.mount("small", "size=8m")
    site.env["LAZARET_LEDGER"] = "small/ledger"
    with_programs(site)
    guard = site.guard()
    fill(site, "small")
    assert not any(site.runs("m/held") for _ in range(60))
    assert site.runs("m/free") and site.runs(site.program("m/new"))
    guard.says("No space left")
    os.kill(guard.pair()[1], signal.SIGKILL)
    site.sh("rm small/filler")
    eventually(lambda: sum(refusal["count"] for refusal in site.refusals()) == 60)


@pytest.mark.parametrize("follows", [False, True])
def test_a_guard_that_crashes_on_a_full_disk_goes_on_deciding(guarded, follows):
    site = guarded
    folder = "copy" if follows else ".lazaret"
    site.mount(folder, "size=8m")
    with_programs(site)
    guard = site.guard(*(site.serve_to_guards()[1] if follows else ()))
    fill(site, folder)
    os.kill(guard.pair()[0], signal.SIGKILL)
    guard.says("since the guard before it died")
    assert site.runs("m/free") and site.is_refused("m/held")


def test_a_restart_with_a_mistake_in_it_relieves_nobody(guarded):
    site = with_programs(guarded)
    guard = site.guard()
    guard.process.send_signal(signal.SIGUSR1)
    assert guard.process.wait(30) == 0
    site.write("bad.toml", "[[consult]]\nurl = 7\n")
    for mistake in [
        ("--config", "bad.toml"),
        ("--trust", "0" * 64),
        ("--follow", "nowhere", "--trust", site.ledger_id),
    ]:
        assert site.start_guard(*mistake).process.wait(30) in (2, 3)
        assert site.runs("m/free") and site.is_refused("m/held")


def test_an_open_that_waits_too_long_is_refused_and_explained(guarded):
    site = with_programs(guarded)
    guard = site.guard()
    first, _ = guard.pair()
    # This takes the folder's lock as the guard dies, and keeps it from the successor.
    site.background("flock .lazaret/lock -c 'echo; exec sleep 12'")
    eventually(lambda: "->" in pathlib.Path("/proc/locks").read_text())
    os.kill(first, signal.SIGKILL)
    assert "not permitted" in site.sh("m/free", expect=126).stderr
    assert "took too long" in site.run("why", "m/free").stdout
    eventually(lambda: site.runs("m/free"))
    site.run("guard", "--stop")
    assert site.hosts()[0]["undecided"] == 1


def test_a_follower_that_cannot_store_new_entries_goes_stale(guarded):
    site = with_programs(guarded, '[freshness]\ndefault = "1s"\n')
    site.mount("copy", "size=8m")
    _, following = site.serve_to_guards()
    site.guard(*following)
    assert site.runs("m/free")
    fill(site, "copy")
    site.write("list.txt", "".join(f"pkg:npm/filler-{number}@1.0.0\n" for number in range(300)))
    site.run("--key", "ana", "import", "list.txt", "--reason", "more than fits")
    site.issue(site.program("m/late"))
    time.sleep(1.1)
    assert site.is_refused("m/late") and site.is_refused("m/free")
    site.sh("rm copy/filler")
    eventually(lambda: site.runs("m/free"))
    assert site.is_refused("m/late")


def test_lazaret_still_starts_when_a_quarantine_stops_everything_else(guarded):
    site = with_programs(guarded)
    shutil.copy(BINARY, site.outside("m/lazaret"))
    site.sh("cp m/lazaret m/copy")
    library = re.search(r"/\S*/libc\.so\S*", subprocess.check_output(["ldd", BINARY], text=True))[0]
    site.put("m/lib/libc.so.6", pathlib.Path(library).read_bytes() + b"this host's")
    # The loader would go on to the system's own copy if it could not open one on its search path.
    env = {"LD_PRELOAD": f"{site.folder}/m/lib/libc.so.6"}
    guard = site.guard(binary="m/lazaret", env=env)
    preloaded = f"LD_PRELOAD={env['LD_PRELOAD']}"
    for subject in ["m/lib/libc.so.6", "action:execute"]:
        quarantine = site.issue(subject)
        assert "cannot be preloaded" in site.sh(f"{preloaded} /bin/true").stderr
        guard.process.send_signal(signal.SIGUSR1)
        guard.process.wait(30)
        guard = site.guard(binary="m/lazaret", env=env)
        assert "the host is locked out" in guard.text()
        assert subject != "action:execute" or site.is_refused("m/copy --version")
        for step in ["ana approve", "ben approve", "ben release"]:
            assert site.sh(f"{preloaded} m/lazaret --key {step} {quarantine}").stderr == ""
        assert site.sh(f"{preloaded} m/free").stderr == ""


def test_a_file_system_that_is_mounted_again_is_guarded_again(guarded):
    site = with_programs(guarded)
    site.sh("cp m/held kept")
    guard = site.guard()
    eventually(lambda: site.sh("umount m", expect=None).returncode == 0)
    guard.says("a file system is not guarded")
    eventually(lambda: "1 file system not guarded" in site.run("hosts").stdout)
    site.mount("m", "size=8m")
    site.sh("cp kept m/held")
    eventually(lambda: not site.runs("m/held"))
