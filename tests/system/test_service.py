"""Running a server: listening, stopping, tokens, logs, health, and what it does unasked."""

import contextlib
import datetime
import json
import resource
import signal
import socket
import subprocess
import time

import pytest
from harness import BINARY, ROOT, eventually
from service_kit import CLEAN, HELD, Service


def test_beyond_loopback_it_needs_tls_or_a_flag(site):
    assert "[default: 127.0.0.1:8470]" in " ".join(site.init().run("serve", "--help").stdout.split())
    # The port is taken, so getting past the guard shows as another error and opens nothing.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        serve = ["serve", "--listen", f"0.0.0.0:{taken.getsockname()[1]}"]
        assert "--tls-cert" in site.run(*serve, expect=2).stderr
        assert "cannot listen" in site.run(*serve, "--allow-plain-http", expect=3).stderr


def test_tls(site):
    def certify(name, *options):
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command.split(), *files, *options], cwd=site.folder, check=True, capture_output=True)

    certify("ca")
    certify("other")
    extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    certify("node", "-CA", "ca.pem", "-CAkey", "ca.key", *extensions)
    service = Service(site, "", "--tls-cert", "node.pem", "--tls-key", "node.key")
    assert service.server.url.startswith("https://")
    check = ["--ledger", service.server.url, "--trust", site.ledger_id, "--token", service.token, "check"]
    site.env["LAZARET_CA"] = str(
        site.write("saved.pem", (site.folder / "ca.pem").read_text().encode("utf-16"))
    )
    site.run(*check, CLEAN)
    site.run(*check, HELD, expect=1)
    site.env["LAZARET_CA"] = "other.pem"
    assert "certificate" in site.run(*check, CLEAN, expect=3).stderr
    with socket.create_connection(("127.0.0.1", service.server.port), timeout=30) as plain:
        plain.sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        assert not plain.recv(100).startswith(b"HTTP")
    mismatched = ["serve", "--listen", "127.0.0.1:0", "--tls-cert", "node.pem", "--tls-key", "other.key"]
    assert "other.key" in site.run(*mismatched, expect=2).stderr


def begin_decision(service, body):
    """Sends the headers, and waits until the server asks for the body."""
    connection = socket.create_connection(("127.0.0.1", service.server.port), timeout=90)
    connection.sendall(
        f"POST /api/v1/decisions HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {service.token}\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode()
    )
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    return connection


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_finishes_what_is_in_flight(site, how):
    service = Service(site)
    body = json.dumps({"subject": HELD}).encode()
    with begin_decision(service, body) as connection:
        service.server.process.send_signal(how)
        eventually(lambda: "stopping" in service.server.log.read_text())
        connection.sendall(body)
        assert b'"recorded":4' in connection.makefile("rb").read()
    assert service.server.process.wait(30) == 0
    assert not (site.folder / ".lazaret/socket").exists()
    verified = site.run("--json", "verify")
    assert (json.loads(verified.stdout)["size"], verified.stderr) == (5, "")


def test_a_killed_servers_socket_is_no_obstacle_and_a_second_server_is_refused(site):
    service = Service(site)
    assert "a server holds" in site.run("serve", "--listen", "127.0.0.1:0", expect=3).stderr
    assert (site.folder / ".lazaret/socket").stat().st_mode & 0o077 == 0
    service.server.kill()
    site.run("check", HELD, expect=1)
    site.serve()
    site.run("check", HELD, expect=1)


def test_idle_and_dawdling_connections_are_closed(site):
    service = Service(site)
    silent, dawdling, finished = (
        socket.create_connection(("127.0.0.1", service.server.port), 90) for _ in "123"
    )
    dawdling.sendall(b"GET /healthz HTTP/1.1\r\n")
    finished.sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
    bodiless = begin_decision(service, b"{}")
    for connection, start in [
        (silent, b""),
        (dawdling, b""),
        (finished, b"HTTP/1.1 200"),
        (bodiless, b"HTTP/1.1 408"),
    ]:
        with connection:
            assert connection.makefile("rb").read()[:12] == start


def test_a_crowd_of_connections_leaves_the_ledger_its_files(site, monkeypatch):
    confined = site.write("confined", f'#!/bin/sh\nulimit -Sn 100; ulimit -Hn 200; exec "{BINARY}" "$@"\n')
    confined.chmod(0o755)
    monkeypatch.setattr("harness.BINARY", confined)
    service = Service(site)
    assert "room for 100 connections" in service.server.log.read_text()
    with contextlib.ExitStack() as crowd:
        for _ in range(200):
            crowd.enter_context(socket.create_connection(("127.0.0.1", service.server.port), 20))
        site.issue(CLEAN, "--evidence", "confined")
    assert not service.decide(CLEAN)["allowed"]
    assert "cannot accept" not in service.server.log.read_text()


def test_a_burst_of_connections_waits_in_the_kernels_queue(site):
    server = site.init().serve()
    server.process.send_signal(signal.SIGSTOP)
    with contextlib.ExitStack() as stack:
        burst = [
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port), 20)) for _ in range(500)
        ]
        server.process.send_signal(signal.SIGCONT)
        burst[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        assert burst[-1].recv(12) == b"HTTP/1.1 200"


def test_tokens_are_hashed_revocable_and_never_logged(site):
    site.env["LAZARET_LOG"] = "trace"
    site.init()
    server = site.serve("--json")
    token = site.token("Builder", "decide")

    def status(token):
        return server.fetch("POST", "/api/v1/decisions", {"subject": CLEAN}, token).status

    assert status(token) == 200
    server.fetch("GET", f"/absent/{token}?token={token}", token=token)
    remote = site.run("--ledger", server.url, "--trust", site.ledger_id, "--token", token, "check", CLEAN)
    listed = site.json("token", "list")["tokens"]
    assert [(holder["name"], holder["roles"]) for holder in listed] == [("builder", ["decide"])]
    site.run("token", "new", "builder", "--role", "audit", expect=2)
    site.run("token", "revoke", "BUILDER")
    assert status(token) == 401
    site.run("token", "revoke", "builder", expect=2)
    successor = site.token("builder", "decide")
    assert (status(token), status(successor)) == (401, 200)

    stored = site.folder / ".lazaret/tokens.json"
    assert stored.stat().st_mode & 0o077 == 0
    written = [path.read_bytes() for path in site.folder.rglob("*") if path.is_file()]
    stored.write_text("{")
    eventually(lambda: status(successor) == 401)
    server.stop()
    for text in [*written, server.log.read_bytes(), remote.stderr.encode()]:
        assert token[4:].encode() not in text and successor[4:].encode() not in text
    records = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert any(
        record["level"] == "ERROR" and "tokens.json" in record["fields"]["message"] for record in records
    )


def test_token_names_are_folded_and_the_nodes_own_are_reserved(site):
    site.init()
    for name in ["local:operator", "LOCAL:dns-log", "cluster:node"]:
        assert "node's own" in site.run("token", "new", name, "--role", "decide", expect=2).stderr
    assert site.json("token", "new", "Localhost:CI", "--role", "decide")["name"] == "localhost:ci"
    assert site.json("token", "revoke", "LOCALHOST:ci")["revoked"] == "localhost:ci"


def test_metrics(site):
    service = Service(site)
    service.server.wait_until_ready()
    for subject, at_least in [(CLEAN, 0), (CLEAN, 0), (CLEAN, 0), (HELD, 0), (HELD, 0), (CLEAN, 99)]:
        service.decide(subject, at_least=at_least)
    metrics = service.metrics()
    outcomes = ["allowed", "quarantined", "stale-head", "undecided"]
    assert [metrics[f'lazaret_decisions_total{{outcome="{name}"}}'] for name in outcomes] == [3, 2, 1, 0]
    assert (metrics["lazaret_commit_seconds_count"], metrics["lazaret_entries"]) == (3, 7)
    assert (metrics["lazaret_unrecorded_refusals"], metrics["lazaret_ready"]) == (0, 1)
    assert metrics["lazaret_head_age_seconds"] >= 0 < metrics["lazaret_disk_free_bytes"]


def test_a_ledger_that_cannot_be_written_still_refuses_and_catches_up(site):
    service = Service(site)
    pid, unlimited = service.server.process.pid, resource.RLIM_INFINITY
    service.server.wait_until_ready()
    assert service.json("/readyz")["ready"]
    # Every write to a file now fails, its log's included.
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, unlimited))
    for actor in "abc":
        refused = service.decide(HELD, actor=actor)
        assert (refused["allowed"], refused["reason"], refused["recorded"]) == (False, "quarantined", None)
        assert "not yet recorded" in refused["message"]
    assert service.json("/readyz", expect=503)["problems"] == ["cannot-write"]
    assert service.fetch("GET", "/healthz").status == 200
    assert service.metrics()["lazaret_unrecorded_refusals"] == 3
    site.run("--key", "ana", "issue", "pkg:npm/lost", "--reason", "unwritable", expect=3)
    assert service.decide(CLEAN)["allowed"]

    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    eventually(lambda: service.fetch("GET", "/readyz").status == 200 and len(service.pages("refusals")) == 3)
    assert service.server.stop() == 0
    assert [row["actor"] for row in site.json("refusals")["refusals"]] == ["c", "b", "a"]
    assert [row["subjects"] for row in site.json("list")["quarantines"]] == [[HELD]]
    assert site.json("verify")["valid"]


def test_writes_that_only_sled_is_refused_are_no_damage(site):
    service = Service(site)
    pid, unlimited = service.server.process.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (64 << 10, unlimited))
    # sled writes its last entries again with each new one, so it meets the limit long before the journal.
    while "File too large" not in service.server.log.read_text():
        assert service.decide(HELD)["recorded"]
        time.sleep(0.1)
    site.issue("pkg:npm/during")
    assert service.decide(CLEAN)["allowed"] and service.decide("pkg:npm/during")["recorded"]
    assert "damaged" not in service.server.log.read_text()

    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    site.issue("pkg:npm/after")
    assert service.server.stop() == 0
    assert site.json("verify")["valid"] and len(site.json("list")["quarantines"]) == 3


def test_it_lifts_what_is_due_and_nothing_else(site):
    policy = '[templates.brief]\nquiet = "2s"\n[templates.both]\nall = ["brief", "two-person"]\n'
    site.init(policy + '[templates.either]\nany = ["brief", "two-person"]\n')
    extended = site.issue("pkg:npm/extended", "--release", "brief")
    site.run("--key", "ana", "extend", extended, "--by", "1h")
    violated = site.issue("pkg:npm/violated", "--release", "brief")
    site.run("--key", "ana", "violation", "pkg:npm/violated", "--reason", "again")
    waiting = site.issue("pkg:npm/long", "--release", "cool-off")
    site.serve()
    both = site.issue("pkg:npm/both", "--release", "both")
    either = site.issue("pkg:npm/either", "--release", "either")

    def standing():
        return {row["quarantine"] for row in site.json("list")["quarantines"]}

    eventually(lambda: not {violated, either} & standing())
    assert standing() == {extended, waiting, both}
    site.run("check", "pkg:npm/violated@1")
    events = {event["kind"]: event for event in site.json("lineage", "pkg:npm/violated")["events"]}
    lifted, violation = (
        datetime.datetime.fromisoformat(events[kind]["time"]) for kind in ["lifted", "violation"]
    )
    assert (lifted - violation).total_seconds() >= 2
    assert events["lifted"]["author"] == "node"
    for name in ["ana", "ben"]:
        site.run("--key", name, "approve", both)
    eventually(lambda: standing() == {extended, waiting})
    assert site.json("verify")["kinds"]["release-attempted"] == 3


def test_it_applies_feedback_rules(site):
    rule = '[[feedback]]\ncount = "refusals"\nper = "actor"\nthreshold = 3\nwindow = "10m"\nrelease = "cool-off"\n'
    service = Service(site, rule)
    for actor in ["prober", "prober", "bystander"]:
        service.decide(HELD, actor=actor)
    assert service.decide(CLEAN, actor="prober")["allowed"]
    service.decide(HELD, actor="prober")
    [held] = service.decide(CLEAN, actor="prober", explain=True)["details"]
    assert (held["origin"], held["subjects"], held["release"]) == ("feedback", ["actor:prober"], "cool-off")
    assert service.decide(CLEAN, actor="bystander")["allowed"]
    assert site.json("verify")["kinds"]["issued"] == 2


def test_the_systemd_unit_is_valid_and_its_command_serves(site):
    unit = (ROOT / "examples/lazaret.service").read_text().replace("/usr/local/bin/lazaret", str(BINARY))
    verify = ["systemd-analyze", "verify", "--man=no", site.write("lazaret.service", unit)]
    done = subprocess.run(verify, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "lazaret.service" not in done.stderr, done.stderr
    [command] = [line for line in unit.splitlines() if line.startswith("ExecStart=")]
    command = command.replace("/var/lib/lazaret", ".lazaret").replace("/etc/lazaret", str(ROOT / "examples"))
    arguments = command.removesuffix("--listen 127.0.0.1:8470").split()[2:]
    site.init().serve(*arguments).wait_until_ready()
