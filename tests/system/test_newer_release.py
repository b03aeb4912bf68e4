"""What has a newer format version is neither valid nor called forged. It allows nothing, and is left as it is."""

import base64
import http.server
import json
import shutil
import subprocess
import sys
import time

import blake3
import pytest
from etcd_cluster import MEMBERS, cluster_in
from forger import VERIFIER, records
from harness import Site, eventually, fetch
from machines import (
    CLEAR,
    HELD,
    POLICY,
    assert_stops_allowing,
    follow,
    serve,
    static_host,
    token_in,
    web_server,
)
from second_verifier import codec, entries

STATEMENT_IN_ENTRY = 2 + 8 + 32 + 8
SERVE = ("serve", "--listen", "127.0.0.1:0")


def raised(record, offset=0):
    """The record with version 3. What follows a version may mean anything, so it is scrambled."""
    return record[:offset] + b"\3\0" + record[:1:-1][: len(record) - offset - 2]


def with_raised(file, record, offset=0):
    """A binary or readable file, with that version raised in every copy of `record`."""
    encode = bytes if record in file else base64.b64encode
    assert encode(record) in file
    changed = file.replace(encode(record), encode(raised(record, offset)))
    if changed.startswith(b"\x89LAZARET\1\0B"):
        return changed[:15] + blake3.blake3(changed[47:]).digest() + changed[47:]
    return changed


def assert_newer(site, *arguments):
    """Returns the message."""
    answer = site.json(*arguments, expect=3)
    assert answer["kind"] == "newer-release" and not answer.get("valid"), answer
    assert "newer release" in answer["error"] and "fails verification" not in answer["error"]
    return answer["error"]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


class Sample:
    """A ledger of five entries, as files."""

    def __init__(self, folder):
        self.site = site = Site(folder).init()
        shutil.copytree(folder / ".lazaret", folder / "twin")
        for subject in (HELD, "id:document/2", "id:document/3"):
            site.issue(subject)
        self.trust = ("--trust", site.ledger_id)
        self.files = {
            "binary": self.written("export"),
            "jsonl": self.written("export", "--format", "jsonl"),
            "bundle": self.written("export", "--subject", HELD),
        }
        start, *rest = records(self.files["binary"])
        self.head = codec.encode(start.head)
        self.entries = [record.encoded for record in rest if isinstance(record, entries.Entry)]

    def written(self, *command):
        self.site.run(*command, "--out", "written")
        content = (self.site.folder / "written").read_bytes()
        (self.site.folder / "written").unlink()
        return content

    def newer(self, form, part):
        file = self.files[form]
        if part == "file":
            return file.replace(b"LAZARET\1", b"LAZARET\3", 1).replace(b'"version":1', b'"version":3', 1)
        if part == "head":
            return with_raised(file, self.head)
        return with_raised(file, self.entries[3], STATEMENT_IN_ENTRY if part == "statement" else 0)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("sample"))


def second_verifier(path, sample):
    line = [sys.executable, "-m", "second_verifier", path, *sample.trust]
    done = subprocess.run(line, cwd=VERIFIER, capture_output=True, text=True, timeout=120, check=False)
    return done.returncode, done.stdout


@pytest.mark.parametrize("form", ["binary", "jsonl"])
@pytest.mark.parametrize("part", ["file", "head", "entry", "statement"])
def test_both_verifiers_say_what_they_could_not_check(sample, form, part):
    site, path = sample.site, sample.site.write("newer", sample.newer(form, part))
    is_inside = part in ("entry", "statement")
    said = assert_newer(site, "verify", path, *sample.trust, "--subject", CLEAR)
    assert ("before entry 3 hold" if is_inside else "Nothing was checked") in said
    assert "forged or damaged copy can look the same" in said
    assert site.run("verify", path, *sample.trust, expect=3).stdout.strip() == "NOT VERIFIED"
    assert_newer(site, "--ledger", path, *sample.trust, "list")

    code, said = second_verifier(path, sample)
    assert code == 3 and f"not verified: {'entry 3' if is_inside else 'the file'}: " in said
    assert "[newer-release]" in said and "Not checked: that place" in said


def test_a_newer_entry_excuses_nothing_before_it(sample):
    site, newer = sample.site, sample.newer("binary", "entry")
    tampered = site.write("tampered", newer.replace(b"under test", b"under rest", 1))
    assert site.json("verify", tampered, *sample.trust, expect=1)["rule"] == "signature"
    assert second_verifier(tampered, sample)[0] == 1

    site.run("--ledger", "twin", "--key", "ana", "issue", CLEAR, "--reason", "only here")
    site.run("--ledger", "twin", "head", "--out", "twin.head")
    failure = site.json("verify", site.write("newer", newer), *sample.trust, "--head", "twin.head", expect=1)
    assert "does not extend" in failure["error"]


@pytest.mark.parametrize("part", ["file", "head", "last entry", "event", "statement"])
def test_a_newer_bundle_proves_nothing(sample, part):
    bundle, event = sample.files["bundle"], sample.entries[2][:-32]
    head = bundle[bundle.index(sample.head[:106]) :][: len(sample.head)]
    newer = {
        "file": sample.newer("bundle", "file"),
        "head": with_raised(bundle, head),
        "last entry": with_raised(bundle, sample.entries[4]),
        "event": with_raised(bundle, event),
        "statement": with_raised(bundle, event, STATEMENT_IN_ENTRY),
    }
    path = sample.site.write("newer", newer[part])
    assert " was checked" in assert_newer(sample.site, "verify", path, *sample.trust, "--subject", HELD)
    assert_newer(sample.site, "--ledger", path, *sample.trust, "lineage", HELD)


def test_a_report_on_a_newer_export_replaces_one_that_said_valid(sample):
    site, page = sample.site, sample.site.folder / "report.html"
    site.run("report", site.write("chain", sample.files["binary"]), *sample.trust, "--out", page)
    assert "<h2>Valid</h2>" in page.read_text()
    site.write("chain", sample.newer("binary", "entry"))
    assert_newer(site, "report", "chain", *sample.trust, "--out", page)
    assert "<h2>Not verified</h2>" in page.read_text() and HELD not in page.read_text()


def test_newer_heads_and_statements_are_neither_used_nor_replaced(sample):
    site, saved = sample.site, sample.written("head")
    head = site.write("newer.head", with_raised(saved, base64.b64decode(json.loads(saved)["bytes"])))
    assert_newer(site, "verify", "--head", head)
    assert_newer(site, "export", "--head", head, "--out", "dated")

    signed = sample.written("--key", "ana", "issue", CLEAR, "--reason", "by post")
    statement = base64.b64decode(json.loads(signed)["bytes"])
    for newer in (with_raised(signed, statement), signed.replace(b'"version": 1', b'"version": 3')):
        assert_newer(site, "submit", site.write("newer.statement", newer))

    export = site.write("newer.export", sample.newer("binary", "head"))
    for command, path in [("head", head), ("export", export)]:
        before = path.read_bytes()
        assert "only a newer release" in site.run(command, "--out", path, expect=2).stderr
        assert path.read_bytes() == before


@pytest.mark.parametrize("part", ["head", "entry"])
def test_nothing_is_repaired_from_a_newer_export(sample, tmp_path, part):
    site, folder = sample.site, tmp_path / "copy"
    shutil.copytree(site.folder / ".lazaret", folder)
    newer = site.write("newer", sample.newer("binary", part))
    assert_newer(site, "--ledger", folder, "repair", "--from", newer, "--discard-fork")
    assert not list(folder.glob("discarded-*"))
    assert site.json("--ledger", folder, "verify")["size"] == len(sample.entries)


@pytest.mark.parametrize("sign", ["version file", "only a version file", "journal"])
def test_a_newer_folder_is_left_as_it_is(sample, tmp_path, sign):
    site, folder = sample.site, tmp_path / "copy"
    shutil.copytree(site.folder / ".lazaret", folder)
    if sign == "journal":
        magic, head = b"\xffLZ1", raised(sample.head)
        payload = len(sample.entries).to_bytes(8, "little") + len(head).to_bytes(2) + head
        frame = (
            magic + len(payload).to_bytes(4, "little") + blake3.blake3(payload + magic).digest(16) + payload
        )
        with max(folder.glob("store-*/journal/*")).open("ab") as journal:
            journal.write(frame)
    else:
        (folder / "version").write_text("3\n")
    if sign == "only a version file":
        shutil.rmtree(folder / "store-1")
        (folder / "head").unlink()
    kept = folder / "store-1/journal" if sign == "journal" else folder
    before = files_in(kept)
    chain = site.write("chain", sample.files["binary"])
    for command in [
        ("check", CLEAR),
        ("verify",),
        ("repair",),
        ("repair", "--from", chain, "--discard-fork"),
    ]:
        assert_newer(site, "--ledger", folder, *sample.trust, *command)
    assert "newer release" in site.run("--ledger", folder, *SERVE, expect=3).stderr
    assert files_in(kept) == before


def test_a_newer_published_log_is_not_verified(sample, tmp_path):
    site, www = sample.site, tmp_path / "www"
    site.run("publish", www)
    saved = (www / "head").read_bytes()
    (www / "head").write_bytes(with_raised(saved, base64.b64decode(json.loads(saved)["bytes"])))
    assert_newer(site, "verify", www, *sample.trust)
    with static_host(www) as url:
        assert_newer(site, "verify", url, *sample.trust)
        following = site.run(*SERVE, "--ledger", tmp_path / "edge", "--follow", url, *sample.trust, expect=3)
    assert "newer release" in following.stderr


def relay(source, change):
    """A stand-in for `source`, whose answers pass through `change`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = source.server.fetch(self.command, self.path, json.loads(sent or "null"), source.token)
            body = change(answer.body)
            self.send_response(answer.status)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

    return web_server(Handler)


def raising(site, part, size):
    """Raises the version of heads, or of entries, past that size of the ledger."""
    ledger = bytes.fromhex(site.ledger_id)

    def change(body):
        if part == "head":
            start = body.find(b"\2\0" + ledger + (size + 1).to_bytes(8, "little"))
            return body if start < 0 else with_raised(body, body[start:][:106])
        start = body.find(b"\2\0" + size.to_bytes(8, "little"))
        return body if start < 0 or b"under test" not in body else with_raised(body, body[start:][:42])

    return change


@pytest.mark.parametrize("part", ["head", "entry"])
def test_commands_by_url_allow_nothing_and_accuse_nobody(site, part):
    token_in(site.init(), ".lazaret")
    site.issue(HELD)
    source = serve(site)
    with relay(source, raising(site, part, 3)) as url:
        remote = ("--ledger", url, "--trust", site.ledger_id)
        for command in [("check", CLEAR), ("head",), ("list",), ("verify",), ("export", "--out", "chain")]:
            assert_newer(site, *remote, *command)
        assert_newer(site, "--ledger", "restored", "--trust", site.ledger_id, "repair", "--from", url)
    assert not (site.folder / "chain").exists()

    site.run("--key", "ana", "issue", CLEAR, "--reason", "by post", "--out", "signed")
    statement = base64.b64decode(json.loads((site.folder / "signed").read_text())["bytes"])
    submission = {"statements": [base64.b64encode(raised(statement)).decode()]}
    answer = source.server.fetch("POST", "/api/v1/statements", submission, source.token)
    assert (answer.status, answer.json()["kind"]) == (400, "newer-release")


@pytest.mark.parametrize("part", ["head", "entry"])
def test_a_follower_a_witness_and_a_consulting_node_stop_and_file_no_evidence(site, part):
    source = serve(site.init(POLICY))
    size, is_newer = source.head()["size"], True
    change = raising(site, part, size)
    site.run("key", "new", "witness.key")
    site.run("--ledger", "other", "init", "--policy", "policy.toml")
    with relay(source, lambda body: change(body) if is_newer else body) as url:
        consulting = f'[[consult]]\nurl = "{url}"\ntrust = "{site.ledger_id}"\n'
        nodes = [
            follow(site, url, None),
            follow(site, url, None, "--witness", "w.example", "--key", "witness.key", folder="witness"),
            serve(site, folder="other", config=consulting),
        ]
        for node in nodes:
            node.comes_to("allowed")
        site.issue(HELD)
        for node in nodes:
            eventually(lambda node=node: "newer-release" in node.problems())
        since = time.monotonic()
        for node in nodes:
            assert_stops_allowing(node, since)
            assert "newer release" in node.decide(CLEAR)["message"]
            assert "source-refused" not in node.problems()
        assert not list(site.folder.rglob("evidence"))
        is_newer = False
        for node in nodes:
            node.comes_to("quarantined", HELD)


def test_a_clusters_node_stops_at_a_newer_entry(site):
    with cluster_in(site) as cluster:
        node = cluster.start(*MEMBERS, "node1").nodes[0]
        node.comes_to("allowed")
        size, entry = node.head()["size"], raised(bytes(200))
        written = {
            f"batch/{size:020}": b"\0" + len(entry).to_bytes(2) + entry,
            "head": f"{size + 1} {'ab' * 32}".encode(),
        }
        for name, value in written.items():
            pair = {"key": f"lazaret/{site.ledger_id}/{name}".encode(), "value": value}
            encoded = {field: base64.b64encode(data).decode() for field, data in pair.items()}
            assert fetch(cluster.port + 11, "POST", "/v3/kv/put", encoded).status == 200
        assert_stops_allowing(node, since=time.monotonic())
        assert "newer release" in node.decide(CLEAR)["message"]
        cluster.kill("node1")
        refused = site.run(*SERVE, "--ledger", "node1", "--etcd", cluster.endpoints, expect=3)
        assert "newer release" in refused.stderr and "evidence" not in refused.stderr
