"""A limit on threads or open files is named as such, and never taken for damage."""

import os
import random
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import BINARY, Site, eventually
from machines import CLEAR, HELD, issue_many
from service_kit import Service

REMEDIES = {"nproc": "limit on threads", "nofile": "limit on open files"}


@pytest.fixture(scope="module")
def limited():
    """Runs a command under a limit, on a ledger of some hundred entries."""
    with tempfile.TemporaryDirectory() as name:
        site = Site(Path(name)).init()
        site.issue(HELD)
        issue_many(site, 600)
        site.run("export", "--out", "chain")
        # The limit on threads does not bind root, and counts all of a user's. So root becomes a user who has none,
        # and anybody else gets a namespace, in which the count starts afresh.
        if os.geteuid() == 0:
            user = random.SystemRandom().randrange(50_000, 60_000)
            subprocess.run(["chown", "-R", f"{user}:{user}", name], check=True)
            become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups"]
        else:
            become = ["unshare", "--user", "--map-current-user"]
        binary = shutil.copy(BINARY, name)

        def start(limit, *arguments):
            command = ["timeout", "60", *become, "prlimit", f"--{limit}", binary, *arguments]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            return subprocess.Popen(command, cwd=name, env=site.env, **pipes)

        yield site, start


def assert_names_the_limit(said, kind):
    assert REMEDIES[kind] in said, said
    assert not any(word in said for word in ["damaged", "repair", "panicked"]), said


@pytest.mark.parametrize("kind", REMEDIES)
@pytest.mark.parametrize("command", ["check", "verify", "export", "run"])
def test_a_command_names_the_limit_until_it_has_enough(limited, kind, command):
    site, start = limited
    arguments, done, undecided = {
        "check": (["check", HELD], 1, 3),
        "verify": (["verify"], 0, 3),
        "export": (["export", "--out", f"under-{kind}"], 0, 3),
        "run": (["run", "--", "true"], 0, 125),
    }[command]
    least = 1 if kind == "nproc" else 4
    for limit in range(least, 60 + 2 * os.cpu_count()):
        with start(f"{kind}={limit}", *arguments) as process:
            said, _ = process.communicate(timeout=60)
        if process.returncode == done:
            break
        assert process.returncode == undecided, said
        assert_names_the_limit(said, kind)
    assert limit > least and process.returncode == done
    assert [store.name for store in site.folder.glob(".lazaret/store*")] == ["store-1"]


@pytest.mark.parametrize("by_url", [False, True])
def test_a_command_that_asks_a_server_names_the_limit_on_files(site, by_url):
    service = Service(site)
    place = ["--ledger", service.server.url, "--trust", site.ledger_id, "--token", service.token] * by_url
    site.issue(HELD)
    site.run(*place, "check", HELD, expect=1)
    for limit in range(4, 30):
        command = ["prlimit", f"--nofile={limit}", BINARY, *place, "check", CLEAR]
        done = subprocess.run(
            command, cwd=site.folder, env=site.env, capture_output=True, text=True, timeout=60, check=False
        )
        if done.returncode == 0:
            break
        assert done.returncode == 3 and "remove the file" not in done.stderr, done.stderr
        assert_names_the_limit(done.stdout + done.stderr, "nofile")
    assert limit > 4 and done.returncode == 0


def test_a_user_whose_name_cannot_be_looked_up_does_not_ask_under_another(limited):
    _, start = limited
    # The program that is to be run takes the only file that may be opened.
    with start("nofile=4", "run", "--", "true") as process:
        assert "cannot look up the name" in process.communicate(timeout=60)[0]


@pytest.mark.parametrize("kind", REMEDIES)
def test_a_server_names_the_limit_until_it_has_enough(limited, kind):
    _, start = limited
    for limit in range(4, 60 + 2 * os.cpu_count()):
        said = ""
        with start(f"{kind}={limit}", "serve", "--listen", "127.0.0.1:0") as server:
            for line in server.stdout:
                said += line
                if "listening on" in line:
                    server.terminate()
                    assert limit > 4
                    return
        assert server.returncode == 3, said
        assert_names_the_limit(said, kind)
    pytest.fail("the server never started")


def test_a_running_server_that_runs_out_of_files_rebuilds_nothing(site):
    service = Service(site)
    issue_many(site, 600)
    pid = service.server.process.pid
    usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    in_use = {int(name) for name in os.listdir(f"/proc/{pid}/fd")}
    # With one more file each time, the command gets one step further.
    for limit in range(max(in_use) - 2, max(in_use) + 8):
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit, usual[1]))
        with subprocess.Popen(
            [BINARY, "repair"],
            cwd=site.folder,
            env=site.env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as scrub:
            try:
                _, said = scrub.communicate(timeout=0.5)
                resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
            except subprocess.TimeoutExpired:
                resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
                _, said = scrub.communicate(timeout=60)
        assert "damaged" not in said
    eventually(lambda: service.fetch("GET", "/readyz").status == 200)
    assert service.decide("pkg:npm/bulk-1@1.0.0")["reason"] == "quarantined"
    assert "damaged" not in service.server.log.read_text()
    assert "Too many open files" in service.server.log.read_text()
    assert [store.name for store in site.folder.glob(".lazaret/store*")] == ["store-1"]
