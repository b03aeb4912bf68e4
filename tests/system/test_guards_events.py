"""DNS anomalies and archive events, on the chain and at /events; and redaction."""

import datetime
import hashlib
import http.client
import json
import socket
import subprocess

import jsonschema
import pytest
from harness import eventually, free_port, shared_data
from test_guards_unpack import tar, unpack

FEEDBACK = (
    '[[feedback]]\ncount = "violations"\nper = "actor"\nthreshold = 2\nwindow = "10m"\nrelease = "cool-off"'
)


def anomaly_schema():
    return json.loads(shared_data("arw/dns_anomaly_event.json").read_text())


def events(server, token, prefix, count):
    """The first `count` events of the chain whose kind starts with `prefix`."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request(
        "GET", f"/events?after=0&prefix={prefix}", headers={"Authorization": f"Bearer {token}"}
    )
    frames = (json.loads(line[5:]) for line in connection.getresponse() if line.startswith(b"data:"))
    wanted = (frame for frame in frames if frame["kind"] != "service.connected")
    found = [next(wanted) for _ in range(count)]
    connection.close()
    return found


def query(name, client="192.0.2.7", second=0):
    return f"Mar  1 12:{second // 60:02}:{second % 60:02} dnsmasq[81]: query[A] {name} from {client}\n"


def random_name(number):
    return hashlib.sha256(bytes([number])).hexdigest()[:40] + ".tunnel.example"


def now():
    return datetime.datetime.now(datetime.UTC).isoformat()


def test_archive_events_through_a_socket_and_a_url(site):
    site.init()
    auditor, decider, server = site.token("auditor", "audit"), site.token("builder", "decide"), site.serve()
    remote = ["--ledger", server.url, "--trust", site.ledger_id, "--token"]
    unpack(site, tar(("../password=hunter2", b"x")), expect=1)
    unpack(site, tar(("a", b"xy")), *remote, auditor, expect=3)
    unpack(site, tar(("a", b"xy")), *remote, decider)
    blocked, unpacked = events(server, auditor, "archive.", 2)
    assert (blocked["kind"], blocked["payload"]["reason"]) == ("archive.blocked", "path")
    assert blocked["payload"]["member"] == "../password=***"
    assert (unpacked["kind"], unpacked["payload"]["bytes"]) == ("archive.unpacked", 2)
    assert unpacked["payload"]["reported_by"] == "builder"


@pytest.mark.shared_data
def test_each_reason_is_found_and_ordinary_use_is_not(site):
    ordinary = ["www.example.org", "internationalization.example", "zip.example", "notdns.google", "laptop"]
    lines = [query(name, "192.0.2.1", second) for second in range(120) for name in ordinary]
    lines += [query(random_name(0), "192.0.2.2", 120)] * 30
    lines += [query(random_name(number), "192.0.2.3", 120 + 2 * number) for number in range(30)]
    lines += [query("busy.example", f"192.0.2.{4 + number % 2}", 200) for number in range(998)]
    assert site.json("dns", site.write("calm.log", "".join(lines)), "--dry-run")["anomalies"] == []
    lines += [query("busy.example", "192.0.2.4", 209)] * 20
    lines += [query(random_name(number), second=210 + number // 2) for number in range(12)]
    lines += [query("Invoice.ZIP", second=220), query("other.zip", second=221)]
    lines += [
        "2026-03-01T12:04:00.5+01:00 gate dnsmasq[81]: 7 2001:db8::1/53 query[A] dns.google from 2001:db8::1\n"
    ]
    for encoding in ["utf-8", "utf-16"]:
        answer = site.json("dns", site.write("dns.log", "".join(lines).encode(encoding)), "--dry-run")
        assert [(found["reason"], found["node_id"]) for found in answer["anomalies"]] == [
            ("qps_spike", "192.0.2.4"),
            ("entropy_burst", "192.0.2.7"),
            ("suspicious_tld", "192.0.2.7"),
            ("blocked_doh", "2001:db8::1"),
        ]
    for anomaly in answer["anomalies"]:
        jsonschema.validate(anomaly, anomaly_schema())
    assert "log-queries" in site.run("dns", site.write("other.log", "hello\n"), "--dry-run", expect=2).stderr


def test_a_log_that_has_grown_adds_only_what_is_new(site):
    site.init()
    token, text = site.token("resolver", "intake"), query("a.zip")

    def repeats(*options):
        return [
            receipt["repeat"]
            for receipt in site.json("dns", site.write("dns.log", text), *options)["receipts"]
        ]

    assert repeats() == [False]
    server, text = site.serve(), text + query("b.zip", second=1) + query("c.zip", second=61)
    assert repeats() == [True, False]
    remote = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token]
    assert (repeats(*remote), repeats(*remote)) == ([False, False], [True, True])


@pytest.mark.shared_data
def test_reported_anomalies_can_quarantine_an_actor(site):
    site.init(FEEDBACK)
    reporter, auditor = site.token("sensor", "intake"), site.token("auditor", "audit")
    server = site.serve(
        config='[dns]\nviolations = ["entropy_burst"]\nactors = { "box-7" = "agent:scraper" }'
    )

    def report(token=reporter, **event):
        return server.fetch("POST", "/api/v1/guards/dns", {"time": now(), "node_id": "box-7"} | event, token)

    assert [report(token, reason="qps_spike").status for token in (None, auditor)] == [401, 403]
    wrong = [{"reason": "other"}, {"qps": -1}, {"extra": 1}, {"time": "today"}, {"process": {"pid": "1"}}]
    for event in [*wrong, {"samples": ["x" * 70_000]}]:
        assert report(**{"reason": "qps_spike"} | event).status == 400, event
    process = {"pid": 7, "exe": "curl --api-key=abcdef123456", "password": "hunter2"}
    first = {"time": now(), "reason": "entropy_burst", "process": process}
    assert report(**first).json()["violation"] == "actor:agent:scraper"
    assert report(**first).json()["repeat"]
    assert report(reason="qps_spike").json()["violation"] is None
    assert report(reason="entropy_burst", time="2020-01-01T00:00:00Z").json()["violation"] is None
    site.run("check", "id:doc/1", "--actor", "agent:scraper")
    report(reason="entropy_burst")
    site.run("check", "id:doc/1", "--actor", "agent:scraper", expect=1)
    [event] = events(server, auditor, "dns.anomaly", 1)
    jsonschema.validate(event["payload"], anomaly_schema())
    assert event["payload"]["process"] == {"pid": 7, "exe": "curl --api-key=***", "password": "***"}
    server.stop()
    assert site.json("verify")["valid"]


def test_the_server_follows_a_real_dnsmasq_across_rotation(site):
    site.init()
    log, port, auditor = site.write("dns.log", ""), free_port(), site.token("auditor", "audit")
    server = site.serve(config=f'[dns]\nlog = "{log}"')
    # It has no upstream, and answers every name itself.
    options = (
        "--keep-in-foreground --conf-file=/dev/null --no-resolv --no-hosts --address=/#/127.0.0.1 --pid-file"
    )
    options += (
        f" --bind-interfaces --listen-address=127.0.0.1 --port={port} --log-queries --log-facility={log}"
    )
    question = b"\0\1\1\0\0\1\0\0\0\0\0\0\x07invoice\x03zip\0\0\1\0\1"
    with (
        subprocess.Popen(["dnsmasq", *options.split()]) as resolver,
        socket.socket(type=socket.SOCK_DGRAM) as asker,
    ):
        try:
            eventually(lambda: asker.sendto(question, ("127.0.0.1", port)) and "query[A]" in log.read_text())
        finally:
            resolver.terminate()
    assert events(server, auditor, "dns.", 1)[0]["payload"]["samples"] == ["invoice.zip"]
    log.rename(site.folder / "dns.log.1")
    site.write("dns.log", query("dns.google"))
    assert events(server, auditor, "dns.", 2)[1]["payload"]["reason"] == "blocked_doh"


@pytest.mark.parametrize(
    ("text", "redacted"),
    [
        ("key " + "AKIA" + "A" * 16 + ".", "key ***."),
        ("ghp_" + "a" * 36, "***"),
        ("Authorization: Bearer " + "a" * 20, "Authorization: Bearer ***"),
        ("https://ana:hunter2@git.example.org/x", "https://ana:***@git.example.org/x"),
        ("SECRET_KEY=abc123 DB_PASSWORD='two words' next", "SECRET_KEY=*** DB_PASSWORD='***' next"),
        ('{"api_key": "a \\" b", "n": 1}', '{"api_key": "***", "n": 1}'),
        ('{"message": "sent token=\\"abc123\\" twice"}', '{"message": "sent token=\\"***\\" twice"}'),
        ("password: hunter2", "password: ***"),
        ("a\n-----BEGIN EC " + "PRIVATE KEY-----\nAAAA\ncut short", "a\n***"),
        ("the token: expired, sha256:" + "a" * 64, None),
    ],
)
def test_built_in_redaction(site, text, redacted):
    assert site.json("redact", text)["text"] == (redacted or text)


def test_trying_rules(site):
    rules = [
        {"id": "ticket", "kind": "pattern", "pattern": "glob:TKT-*", "replacement": "$0[ticket]"},
        {"id": "pin", "kind": "key", "hint": "door_pin"},
        {"id": "off", "kind": "token", "pattern": "plain", "enabled": False},
    ]
    path = site.write("rules.json", json.dumps(rules).encode("utf-16"))
    answer = site.json("redact", "plain TKT-12 DOOR_PIN: 1234", "--rules", path)
    assert answer == {"text": "plain $0[ticket] DOOR_PIN: ***", "matched": ["ticket", "pin"]}
    assert site.run("redact", "--pattern", "ghp_", stdin="x ghp_" + "a" * 36).stdout == "x ***\n"
    for pattern, words in [("(", "glob:"), ("a*", "empty text")]:
        assert words in site.run("redact", "text", "--pattern", pattern, expect=2).stderr


def test_rules_apply_before_signing_and_changes_are_recorded(site):
    site.init().write("rules.json", '{"id": "codename", "kind": "pattern", "pattern": "bluebird"}')
    for _ in range(2):
        site.run("redact", "--rules", "rules.json", "--adopt")
    assert site.json("head")["size"] == 3
    site.run("--key", "ana", "issue", "id:doc/1", "--reason", "bluebird leaked token=abc123")
    assert site.json("show", "id:doc/1")["reason"] == "*** leaked token=***"
    site.write("rules.json", '{"id": "codename", "kind": "pattern", "pattern": "redwing"}')
    token = site.token("ana", "audit")
    size = site.json("head")["size"]
    server = site.serve(config='[redaction]\nrules = "rules.json"')
    # The server notes the new rules in the background, and then keeps them in its folder.
    eventually(lambda: "redwing" in (site.folder / ".lazaret/redaction.json").read_text())
    assert site.json("head")["size"] == size + 1
    remote = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token, "--key", "ana"]
    site.run(
        *remote, "import", site.write("list.csv", "subject,reason\nid:doc/2,redwing\n"), "--reason", "feed"
    )
    server.stop()
    site.run("export", "--with-content", "--format", "jsonl", "--out", "all.jsonl")
    exported = (site.folder / "all.jsonl").read_text()
    assert "feed: ***" in exported
    assert not any(secret in exported for secret in ["bluebird", "redwing", "abc123"])
