"""One key can swell a lineage. Commands in a served folder must go on working, and bundles must stay cheap."""

import contextlib
import fcntl
import http.client
import http.server
import json
import socket
import socketserver
import threading
import time

import pytest
from crowding import Crowd
from harness import keep_clear_of_midnight
from machines import CLEAR, HELD, serve

BUNDLE_BYTES_MAX = 64 << 20
PAST_A_BUNDLE = 1_170
# Only format 1 lets proposals, and violations that affect nothing, into the lineages that every decision needs.
IN_FORMAT_1 = pytest.mark.parametrize("crowd", [1], indirect=True)


@pytest.fixture
def crowd(site, request):
    return Crowd(site, serve(site.init("", "--format", getattr(request, "param", 2))))


def govern(site):
    """Goes through a quarantine's life, and returns what the commands that read say of it."""
    quarantine = site.issue(HELD)
    site.run("--key", "ana", "evidence", HELD, "--kind", "attestation", "--note", "seen")
    site.run("--key", "ana", "classify", HELD, "malware")
    of_class = site.issue("class:malware")
    site.run("--key", "ana", "supersede", HELD, CLEAR)
    assert site.json("check", HELD, expect=1)["decisions"][0]["quarantines"] == [quarantine, of_class]
    site.lift(quarantine)
    rows = site.write("rows.txt", f"{HELD}\npkg:npm/other@1.0.0\n")
    assert site.json("--key", "ana", "import", rows, "--reason", "listed", "--dry-run")
    assert site.json("show", quarantine)["state"] == "lifted"
    assert of_class in {event["quarantine"] for event in site.json("lineage", HELD)["events"]}
    assert f"{CLEAR} (not quarantined)" in site.run("resolve", HELD).stdout
    assert site.json("head")["ledger"] == site.ledger_id
    assert "[authorities.ana]" in site.run("--trust", site.ledger_id, "policy", "show").stdout
    assert "no quarantine" in site.run("show", "q1-00000000", expect=2).stderr


@IN_FORMAT_1
def test_large_proposals_stop_no_command(site, crowd):
    crowd.propose_large_policies(PAST_A_BUNDLE)
    govern(site)
    resolved = site.run("--json", "resolve", HELD)
    assert str(BUNDLE_BYTES_MAX) in resolved.stderr
    assert [json.loads(resolved.stdout)[field] for field in ("quarantined", "bundle")] == [True, None]

    # Enacting any policy ends the other proposals.
    amended = site.run("policy", "show").stdout.replace('"install",', '"install", "print",', 1)
    site.write("next.toml", amended)
    site.run("--key", "ana", "policy", "propose", "next.toml", "--out", "proposal")
    for name in ("ana", "ben"):
        site.run("--key", name, "policy", "approve", "proposal", "--out", f"approval-{name}")
    site.run("--key", "ana", "policy", "enact", "proposal", "--out", "enactment")
    site.run("submit", "proposal", "approval-ana", "approval-ben", "enactment")
    assert site.json("policy", "pending")["proposals"] == []
    site.issue(CLEAR, "--actions", "print")


@IN_FORMAT_1
def test_a_swollen_lineage_stops_no_command(site, crowd):
    crowd.report_violations("action:install", PAST_A_BUNDLE, note_bytes=58_000)
    quarantine = site.issue("action:install")
    site.run("check", CLEAR, "--action", "install", expect=1)
    site.lift(quarantine)
    assert len(site.json("lineage", "action:install")["events"]) == PAST_A_BUNDLE + 5


@pytest.mark.parametrize("crowd", [1, 2], indirect=True)
def test_a_served_folder_answers_as_the_folder_itself_does(site, crowd):
    quarantines = crowd.issue([HELD] * 600 + [f"id:document/{number}" for number in range(600)])
    crowd.propose_procedures(quarantines[-3:])
    site.amend(site.run("policy", "show").stdout.replace('"install",', '"install", "print",', 1))
    crowd = Crowd(site, crowd.node)
    crowd.propose_procedures(quarantines[550:650])
    crowd.report_violations(HELD, 500)
    proposal = site.json("policy", "pending")["proposals"][70]["proposal"]
    site.run("--key", "ben", "policy", "approve", proposal)
    questions = [
        ("policy", "pending"),
        ("policy", "show", proposal),
        ("lineage", HELD),
        ("show", "id:document/7"),
    ]
    served = [site.json(*question) for question in questions]
    assert len(served[0]["proposals"]) == 100 and served[1]["approvers"] == ["ben"]

    remote = ("--ledger", crowd.node.url, "--trust", site.ledger_id, "--token", crowd.node.token)
    assert [site.json(*remote, *question) for question in questions] == served
    for route in ("outline", "lineages", "events"):
        assert crowd.node.server.fetch("POST", f"/local/{route}", {}, crowd.node.token).status == 404
    assert crowd.node.get(f"/local/resolve?subject={HELD}").status == 404
    crowd.node.server.stop()
    assert [site.json(*question) for question in questions] == served


@contextlib.contextmanager
def relayed_folder(site, answer):
    """A folder whose socket passes requests to the site's server, unless `answer(path)` gives a status and a body."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, body = answer(self.path) or self.pass_on(sent)
            self.send_response_only(status)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST

        def pass_on(self, sent):
            with contextlib.closing(http.client.HTTPConnection("localhost")) as connection:
                connection.sock = socket.socket(socket.AF_UNIX)
                connection.sock.connect(str(site.folder / ".lazaret/socket"))
                connection.request(self.command, self.path, sent, dict(self.headers))
                response = connection.getresponse()
                return response.status, response.read()

    site.write("relayed/head", "")
    with (
        site.write("relayed/lock", "").open() as lock,
        socketserver.ThreadingUnixStreamServer(str(site.folder / "relayed/socket"), Handler) as server,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        site.env["LAZARET_LEDGER"] = "relayed"
        try:
            yield
        finally:
            server.shutdown()


def failure(status, kind, message):
    return status, json.dumps({"error": message, "kind": kind}).encode()


@IN_FORMAT_1
def test_commands_work_with_a_server_of_the_first_release(site, crowd):
    asked = set()

    def as_the_first_release(path):
        asked.add(path)
        return path.startswith("/local/") and failure(404, "not-found", "no route")

    with relayed_folder(site, as_the_first_release):
        govern(site)
        site.amend(site.run("policy", "show").stdout.replace('"install",', '"install", "print",', 1))
    assert {"/local/outline", "/api/v1/bundle"} <= asked


def test_a_lineage_that_cannot_be_fetched_is_not_taken_for_empty(site, crowd):
    site.run("--key", "ana", "classify", HELD, "malware")
    site.issue("class:malware")
    asked = []

    def fail_the_second(path):
        asked.append(path)
        return asked.count("/local/lineages") > 1 and failure(503, "unavailable", "the disk is away")

    with relayed_folder(site, fail_the_second):
        assert "the disk is away" in site.run("lineage", HELD, expect=3).stderr


def test_a_report_on_many_quarantines_of_one_subject_gives_each_its_own_entries(site, crowd):
    quarantines = crowd.issue([HELD] * 150)
    first, second = (f"q{each.index}-{each.digest[:4].hex()}" for each in quarantines[:2])
    site.lift(first)
    crowd.report_violations(HELD, 2)
    site.run("export", "--out", "chain")
    site.run("report", "chain", "--trust", site.ledger_id, "--out", "report.html")
    lines = (site.folder / "report.html").read_text().splitlines()
    lifted, standing = (
        next(line for line in lines if f" {each}, issued " in line)
        for each in (f"{first} lifted", f"{second} standing")
    )
    assert "approved by ana under policy 1, ben under policy 1" in lifted and "!" not in lifted
    assert "approved by" not in standing and standing.count("!") == 2


def test_a_day_with_many_quarantines_of_one_subject_shows_each_as_it_stood(site, crowd):
    keep_clear_of_midnight()
    today = time.strftime("%F", time.gmtime())
    before = site.issue("class:malware", "--actions", "execute")
    quarantines = [f"q{each.index}-{each.digest[:4].hex()}" for each in crowd.issue([HELD] * 2000)]
    site.lift(quarantines[0])
    site.lift(quarantines[1], "--keep-actions", "install")
    site.run("--key", "ana", "classify", HELD, "malware")
    site.run("--key", "ana", "widen", before, "--actions", "install")
    found = site.json("verify", "--subject", HELD, "--at", today)["quarantines"]
    held = {each["quarantine"]: each for each in found}
    assert set(held) == {before, *quarantines}
    assert held[before]["actions"] == ["execute", "install"] and held[quarantines[1]]["actions"] == []
    assert held[quarantines[0]]["lifted_at"]
