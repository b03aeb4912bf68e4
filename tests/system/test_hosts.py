"""The list of guarded hosts: by API, by command and in the console. No guard runs here; the tests report as one."""

import pathlib
import subprocess

from harness import BINARY, ROOT
from machines import follow, serve

ROUTE = "/api/v1/guards/hosts"


def report(host, event, **more):
    return {
        "host": host,
        "event": event,
        "time": "2026-03-01T12:00:00.000Z",
        "guarded": ["/"],
        "audit": False,
    } | more


def tell(node, body, token=None):
    return node.server.fetch("POST", ROUTE, body, token or node.token)


def test_hundreds_of_hosts_are_listed_with_those_that_need_attention_first(site):
    node = serve(site.init())
    for number in range(300):
        assert tell(node, report(f"web-{number:03}", "started", after="nothing")).json()["index"]
    tell(node, report("web-250", "stopped"))
    tell(node, report("web-251", "started", after="restart", audit=True))
    size = node.head()["size"]
    before = {host["host"]: host["last_heard"] for host in node.get(ROUTE).json()["hosts"]}
    assert tell(node, report("web-007", "alive", unchecked=4)).json() == {"index": None}
    assert node.head()["size"] == size, "a heartbeat is not on the chain"

    hosts = site.json("hosts")["hosts"]
    assert [(host["host"], host["state"]) for host in hosts[:3]] == [
        ("web-250", "stopped"),
        ("web-251", "auditing"),
        ("web-000", "guarding"),
    ]
    assert len(hosts) == 300
    assert [
        (host["host"], host["unchecked"]) for host in hosts if host["last_heard"] > before[host["host"]]
    ] == [("web-007", 4)]
    page = node.get("/hosts").body.decode()
    assert "1 stopped · 1 auditing · 298 guarding" in page and "web-099" not in page.split("web-097")[1]
    assert "web-299" in node.get("/hosts?from=200").body.decode()
    assert node.get("/hosts?host=WEB-29").body.decode().count("<h3>") == 10


def test_an_audit_is_part_of_a_gap(site):
    node = serve(site.init())
    story = [
        ("started", "nothing", False),
        ("started", "restart", True),
        ("stopped", None, True),
        ("started", "nothing", True),
        ("started", "restart", False),
    ]
    for day, (event, after, audit) in enumerate(story, 1):
        tell(node, report("web-1", event, after=after, audit=audit, time=f"2026-03-0{day}T00:00:00.000Z"))
    [host] = site.json("hosts")["hosts"]
    assert (host["gaps"], host["last_gap"]["from"][:10], host["last_gap"]["to"][:10]) == (
        1,
        "2026-03-02",
        "2026-03-05",
    )


def test_a_host_whose_heartbeats_end_is_silent(site):
    node = serve(site.init())
    tell(node, report("web-1", "started", after="nothing"))
    node.server.stop()
    (library,) = pathlib.Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    later = {"LD_PRELOAD": str(library), "FAKETIME": "+40s", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    assert "guarding" in site.run("hosts").stdout
    site.env |= later
    assert "silent" in site.run("hosts").stdout


def test_a_token_speaks_only_for_itself_and_its_text_stays_text(site):
    node = serve(site.init())
    other = site.token("other", "decide")
    markup = '<img src=x onerror="alert(1)">'
    used = {
        "process": 7,
        "program": markup,
        "path": markup,
        "mapped": True,
        "subject": "",
        "quarantines": [markup],
    }
    tell(node, report("web-1", "started", after="nothing", guarded=[markup, "\x1b[2J"]))
    tell(node, report("web-1", "in-use", processes=[used]))
    tell(node, report("web-1", "stopped"), other)
    tell(node, report(markup, "started", after="nothing"))
    states = {(host["host"], host["reported_by"]): host["state"] for host in site.json("hosts")["hosts"]}
    assert (states["web-1", "tester"], states["web-1", "other"]) == ("guarding", "stopped")
    assert "<img" not in node.get("/hosts").body.decode() and "\x1b" not in site.run("hosts").stdout
    for bad in [
        report("", "alive"),
        report("x" * 500, "alive"),
        report("a", "alive", time="soon"),
        report("a", "started", guarded=["x" * 70_000]),
    ]:
        assert tell(node, bad).status == 400


def test_a_follower_passes_reports_on_and_says_that_it_lacks_their_content(site):
    source = serve(site.init())
    edge = follow(site, source.url, source.token)
    index = tell(edge, report("web-1", "started", after="nothing")).json()["index"]
    assert [host["host"] for host in source.get(ROUTE).json()["hosts"]] == ["web-1"]
    assert edge.decide("pkg:npm/any@1.0.0", at_least=index + 1)["allowed"]
    assert edge.get(ROUTE).json() == {"hosts": [], "unread_notes": 1}


def test_the_systemd_unit_is_valid(site):
    unit = (
        (ROOT / "examples/lazaret-guard.service").read_text().replace("/usr/local/bin/lazaret", str(BINARY))
    )
    verify = ["systemd-analyze", "verify", "--man=no", site.write("lazaret-guard.service", unit)]
    done = subprocess.run(verify, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "lazaret-guard.service" not in done.stderr, done.stderr
