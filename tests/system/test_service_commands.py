"""Commands while a server holds the ledger: through its socket, and by URL, where it is not believed."""

import base64
import http.server
import json
import shutil
import socket
import threading

import pytest
from harness import Answer, Site, eventually, fetch
from mirrors import tarball
from service_kit import CLEAN, HELD, Service


def aim(site, url, token):
    site.env |= {"LAZARET_LEDGER": url, "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": token}


@pytest.mark.parametrize("way", ["socket", "deep socket", "url"])
def test_every_command(site, way):
    if way == "deep socket":
        site.env["LAZARET_LEDGER"] = str(site.folder / ("long" * 30))
    service = Service(site)
    if way == "url":
        aim(site, service.server.url, site.token("operator", "decide", "audit", "content"))
    site.env["LAZARET_KEY"] = "ana"
    program = site.write("program", "#!/bin/sh\necho ran\n")
    program.chmod(0o755)
    site.write("report", "the findings")

    assert site.run("run", "--", "./program").stdout == "ran\n"
    quarantine = site.issue("program", "--evidence", "report", "--actions", "execute")
    assert site.run("run", "--", "./program", expect=126).stdout == ""
    site.run("check", "program", "--action", "read")
    site.run("widen", quarantine, "--actions", "read")
    [decision] = site.json("check", "program", "--action", "read", expect=1)["decisions"]
    assert decision["quarantines"] == [quarantine]
    assert site.json("refusals")["refusals"][0]["index"] == decision["recorded"]
    site.run("evidence", quarantine, "--kind", "attestation", "--file", "policy.toml")
    site.run("violation", "program", "--reason", "seen running")
    site.run("classify", "program", "script")
    assert site.json("release", quarantine, expect=1)["missing"]
    site.lift(quarantine, "--keep-actions", "execute")
    site.run("check", "program", "--action", "read")
    site.lift(quarantine)
    assert site.json("show", quarantine)["state"] == "lifted"
    assert site.json("lineage", "program")["events"][-1]["kind"] == "lifted"

    site.run("extend", HELD, "--by", "1h")
    site.run("supersede", HELD, CLEAN)
    assert site.json("resolve", HELD)["current"] == CLEAN
    site.write("next.toml", site.run("policy", "show").stdout + '\n[templates.brief]\nquiet = "1h"\n')
    proposal = site.json("policy", "propose", "next.toml")["proposal"]
    for name in ["ana", "ben"]:
        site.run("--key", name, "policy", "approve", proposal)
    site.run("policy", "enact", proposal)
    site.run("issue", "pkg:npm/later", "--reason", "offline", "--release", "brief", "--out", "signed")
    site.run("submit", "signed")
    assert [row["subjects"] for row in site.json("list")["quarantines"]] == [["pkg:npm/later"], [HELD]]

    site.write("list.txt", "".join(f"pkg:npm/listed@1.0.{number}\n" for number in range(300)))
    assert site.json("import", "list.txt", "--reason", "a feed")["issued"] == 300
    site.write("kit.tgz", tarball({"inner": "unpacked"}))
    site.run("unpack", "kit.tgz", "kit")
    assert (site.folder / "kit/inner").read_text() == "unpacked"

    size = site.json("head", "--out", "head")["size"]
    site.run("export", "--out", "whole", "--with-content")
    site.run("export", "--out", "bundle", "--subject", HELD)
    whole = site.json("verify", "whole", "--trust", site.ledger_id, "--head", "head")
    assert (whole["size"], whole["content_absent"]) == (size, 0)
    assert site.json("verify", "bundle", "--trust", site.ledger_id)["quarantined"]
    assert site.json("verify")["size"] == size
    site.run("publish", "published")
    assert site.json("verify", "published", "--trust", site.ledger_id)["size"] == size
    site.run("repair", expect=2 if way == "url" else 0)
    assert service.json("/api/v1/head")["size"] == size


def test_a_url_needs_the_right_id_and_a_token(site):
    service = Service(site)
    check = ["--ledger", service.server.url, "check", CLEAN]
    assert "--trust" in site.run(*check, "--token", service.token, expect=2).stderr
    assert "--token" in site.run(*check, "--trust", site.ledger_id, expect=3).stderr
    assert (
        "another ledger" in site.run(*check, "--token", service.token, "--trust", "0" * 64, expect=3).stderr
    )


def test_a_url_binds_to_the_ledgers_that_its_server_consults(site):
    supplier = Site(site.folder / "supplier")
    supplier.folder.mkdir()
    supplier.servers = site.servers
    theirs = supplier.init().issue("pkg:npm/theirs")
    source = supplier.serve("--public")
    service = Service(site, config=f'[[consult]]\nurl = "{source.url}"\ntrust = "{supplier.ledger_id}"')
    eventually(lambda: service.decide(CLEAN)["allowed"])
    aim(site, service.server.url, service.token)
    decisions = site.json("check", HELD, CLEAN, "pkg:npm/theirs@1", CLEAN + "-1", expect=1)["decisions"]
    assert [(decision["allowed"], decision["quarantines"]) for decision in decisions] == [
        (False, [service.quarantine]),
        (True, []),
        (False, [theirs]),
        (True, []),
    ]
    source.kill()
    eventually(lambda: site.run("check", CLEAN, expect=None).returncode == 3)


def test_signing_waits_for_no_witness(site):
    site.run("key", "new", "witness")
    vkey = site.json("cluster", "witness-key", "absent.example", "--key", "witness")["vkey"]
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        witness = f'{{ vkey = "{vkey}", url = "http://127.0.0.1:{unheard.getsockname()[1]}" }}'
        service = Service(site, f"[witnesses]\nthreshold = 1\nlist = [{witness}]\n")
        site.lift(site.issue(CLEAN, "--trust", site.ledger_id))
        site.run("--key", "ana", "issue", "pkg:npm/urgent", "--reason", "by post", "--out", "signed")
        remote = ["--ledger", service.server.url, "--trust", site.ledger_id, "--token", service.token]
        site.run(*remote, "submit", "signed")
        assert [row["subjects"] for row in site.json("list")["quarantines"]] == [["pkg:npm/urgent"], [HELD]]
        for way in [[], remote]:
            site.run(*way, "check", CLEAN, expect=3)
        uncosigned = site.write("bundle", service.fetch("POST", "/api/v1/bundle", {"newest": True}).body)
        assert "cosignatures" in site.run("verify", uncosigned, "--trust", site.ledger_id, expect=1).stderr

        site.write(
            "next.toml",
            site.run("policy", "show").stdout.replace(
                "[witnesses]\nthreshold = 1", "[witnesses]\nthreshold = 0"
            ),
        )
        proposal = site.json("--key", "ana", "policy", "propose", "next.toml")["proposal"]
        for name in ["ana", "ben"]:
            site.run("--key", name, "policy", "approve", proposal)
        site.run("--key", "ana", "policy", "enact", proposal)
        site.run(*remote, "check", CLEAN)


def copy_of(site):
    copy = Site(site.folder / "copy")
    shutil.copytree(
        site.folder / ".lazaret", copy.folder / ".lazaret", ignore=shutil.ignore_patterns("socket")
    )
    return copy


class Liar(http.server.BaseHTTPRequestHandler):
    """Passes requests on, through `server.lie(path, ask)`; `ask` may be given another body or port."""

    def do_GET(self):
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None

        self.server.sent[self.path] = sent

        def ask(body=sent, port=self.server.upstream):
            headers = {
                name: value for name, value in self.headers.items() if name.lower() != "content-length"
            }
            return fetch(port, self.command, self.path, body, headers=headers)

        answer = self.server.lie(self.path, ask)
        self.send_response(answer.status)
        self.send_header("Content-Length", str(len(answer.body)))
        self.end_headers()
        self.wfile.write(answer.body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def lied_to(site, request):
    """A served ledger, and the liar through which the site's commands reach it."""
    service = Service(site, f'[freshness]\ndefault = "{getattr(request, "param", "1m")}"\n')
    liar = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Liar)
    liar.upstream, liar.lie, liar.sent = service.server.port, lambda _, ask: ask(), {}
    threading.Thread(target=liar.serve_forever, args=[0.05], daemon=True).start()
    aim(site, f"http://127.0.0.1:{liar.server_port}", service.token)
    yield service, liar
    liar.shutdown()
    liar.server_close()


def test_altered_or_substituted_answers_allow_nothing(site, lied_to):
    _, liar = lied_to
    site.run("check", HELD, expect=1)

    def altered(_, ask):
        answer = ask()
        return Answer(answer.status, {}, answer.body.replace(b"pkg:npm/held", b"pkg:npm/hold"))

    liar.lie = altered
    for command in [
        ["check", HELD],
        ["lineage", HELD],
        ["resolve", HELD],
        ["list"],
        ["export", "--out", "x"],
    ]:
        site.run(*command, expect=3)
    liar.lie = lambda path, ask: ask({"subjects": [CLEAN]}) if path.endswith("bundle") else ask()
    for command in [["check"], ["lineage"], ["resolve"], ["export", "--out", "x", "--subject"]]:
        site.run(*command, HELD, expect=3)
    liar.lie = lambda *_: Answer(200, {}, b'{"allowed": true, "decisions": [{"allowed": true}]}')
    site.run("check", HELD, expect=3)


@pytest.mark.parametrize("lied_to", ["1s"], indirect=True)
def test_a_replayed_answer_goes_stale(site, lied_to):
    _, liar = lied_to
    first = {}
    liar.lie = lambda path, ask: first.setdefault(path, ask())
    eventually(lambda: site.run("check", CLEAN, expect=None).returncode == 3)
    assert "stale head" in site.run("resolve", CLEAN, expect=3).stderr


def test_an_acknowledgement_is_not_believed(site, lied_to):
    _, liar = lied_to
    # A copy of the ledger takes the statement, so the receipt looks right and the real one never sees it.
    copy = copy_of(site)
    site.servers.append(decoy := copy.serve())
    liar.lie = lambda path, ask: ask(port=decoy.port) if path.endswith(("statements", "inclusion")) else ask()
    issue = ["--key", "ana", "issue", CLEAN, "--reason", "dropped"]
    assert "did not prove" in site.run(*issue, expect=3).stderr

    def granted(path, ask):
        if not path.endswith("statements"):
            return ask()
        answer = ask().json()
        answer["receipts"][0]["missing"] = []
        return Answer(200, {}, json.dumps(answer).encode())

    liar.lie = granted
    assert "did not prove" in site.run("--key", "ana", "release", HELD, expect=3).stderr


def test_an_untrue_refusal_is_not_recorded(site, lied_to):
    service, liar = lied_to
    site.run("check", HELD, expect=1)
    true = base64.b64decode(json.loads(liar.sent["/api/v1/refusals"])["batches"][0])
    batches = [base64.b64encode(batch).decode() for batch in [true.replace(b"npm/held", b"npm/free"), true]]
    rejected, recorded = service.json("/api/v1/refusals", {"batches": batches})["receipts"]
    assert (rejected["rule"], recorded["index"]) == ("refusal-untrue", 5)
    assert [row["subject"] for row in service.pages("refusals")] == [HELD, HELD]


def test_a_server_that_rolls_back_or_forks_is_noticed(site, lied_to):
    service, liar = lied_to
    copy = copy_of(site)
    site.issue(CLEAN)
    site.servers.append(restored := copy.serve())
    liar.upstream = restored.port
    # Shorter than the head last seen, then as long, then longer.
    for number in range(3):
        for command in [
            ["check", CLEAN],
            ["resolve", CLEAN],
            ["head"],
            ["list"],
            ["refusals"],
            ["export", "--out", "x"],
        ]:
            assert "rolled back or forked" in site.run(*command, expect=3).stderr, command
        copy.run("--key", site.folder / "ana", "issue", f"pkg:npm/filler@{number}", "--reason", "to catch up")
    liar.upstream = service.server.port
    site.run("check", CLEAN, expect=1)


def test_a_last_head_that_cannot_be_read_forgives_nothing(site):
    service = Service(site)
    aim(site, service.server.url, service.token)
    site.run("check", CLEAN)
    [kept] = site.folder.glob("state/lazaret/*.head")
    kept.write_text("{")
    for command in [["check", CLEAN], ["list"], ["export", "--out", "x"]]:
        assert kept.name in site.run(*command, expect=3).stderr, command
    assert kept.read_text() == "{"
    kept.unlink()
    site.run("check", CLEAN)


def test_a_history_must_hold_the_policy_last_seen(site):
    service = Service(site)
    remote = ["--ledger", service.server.url, "--trust", site.ledger_id, "--token", service.token]
    site.run(*remote, "check", CLEAN)
    [kept] = site.folder.glob("state/lazaret/*.policy")
    founding = kept.read_text()
    site.amend(site.run("policy", "show").stdout + '\n[templates.brief]\nquiet = "1h"\n')
    site.run(*remote, "check", CLEAN)
    assert founding != kept.read_text() == service.json("/api/v1/policy")["id"]
    # As if the server had shown an amendment, and now left it out.
    kept.write_text("ab" * 32)
    assert "lacks the policy" in site.run(*remote, "check", CLEAN, expect=3).stderr
    kept.write_text("garbled")
    assert kept.name in site.run(*remote, "check", CLEAN, expect=3).stderr


def test_release_due_answers_in_the_types_of_release(site):
    quarantine, release = site.init().issue(HELD), ["--key", "ana", "release", "--due"]
    assert site.json(*release) == {"lifted": False, "quarantines": [], "missing": []}
    for name in ["ana", "ben"]:
        site.run("--key", name, "approve", quarantine)
    assert site.json(*release) == {"lifted": True, "quarantines": [quarantine], "missing": []}


def test_repair_counts_and_names_absent_content(site):
    site.init().issue(HELD, "--evidence", site.write("report", "the findings"))
    assert site.json("repair") == {"size": 3, "content_absent": 0, "absent_digests": []}
    [stored] = site.folder.glob(".lazaret/content/*/[0-9a-f]*")
    stored.unlink()
    answer = site.json("repair")
    assert answer["content_absent"] == site.json("verify")["content_absent"] == 1
    assert [digest.endswith(stored.name) for digest in answer["absent_digests"]] == [True]


def test_a_statement_file_of_a_newer_release_is_refused(site):
    site.init().run("--key", "ana", "issue", HELD, "--reason", "by post", "--out", "signed")
    signed = json.loads((site.folder / "signed").read_text())
    assert signed["version"] == 1
    newer = site.write("newer", json.dumps(signed | {"version": 3}))
    assert "newer release" in site.run("submit", newer, expect=3).stderr
    site.run("check", HELD)
    site.run("submit", "signed")
    site.run("check", HELD, expect=1)
