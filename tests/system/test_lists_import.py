"""Importing: all or nothing on bad input, nothing twice, and never a release."""

import http.server
import json
import subprocess
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import BINARY, eventually, shared_data


def digests(count):
    return [f"sha256:{number:064x}" for number in range(1, count + 1)]


def imported(site, path, *options, expect=0):
    return site.json("--key", "ana", "import", path, "--reason", "feed", *options, expect=expect)


def counts(site, path, *options):
    answer = imported(site, path, *options)
    return answer["issued"], answer["already"]


def size(site):
    return site.json("head")["size"]


def held(site):
    return sorted(name for found in site.json("list")["quarantines"] for name in found["subjects"])


def record(modified="2026-01-01T00:00:00Z", withdrawn=None, **affected):
    package = {"package": {"ecosystem": "npm", "name": "a"}}
    whole = {"id": "TEST-1", "modified": modified, "withdrawn": withdrawn, "affected": [package | affected]}
    return json.dumps(whole)


def span(**events):
    return [{"type": "SEMVER", "events": [{event: version} for event, version in events.items()]}]


@pytest.mark.parametrize("reach", ["folder", "socket", "url"])
def test_importing_again_adds_nothing(site, reach):
    site.init()
    names, options = digests(1_100), []
    if reach != "folder":
        token, server = site.token("importer", "audit"), site.serve()
    if reach == "url":
        options = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token]
    before = size(site)
    assert counts(site, site.write("few.txt", "\n".join(names[:3])), *options) == (3, 0)
    path = site.write("all.txt", "\n".join([*names, names[-1].removeprefix("sha256:").upper()]))
    assert counts(site, path, *options) == (1_097, 4)
    assert counts(site, path, *options) == (0, 1_101)
    assert counts(site, site.write("osv.json", record(versions=["1.0.0"])), *options) == (1, 0)
    assert size(site) == before + 1_101
    site.run("check", names[-1], expect=1)


@pytest.mark.parametrize("reach", ["folder", "socket", "url"])
def test_imports_at_once_issue_each_row_once(site, reach):
    site.init()
    names, options = digests(1_500), []
    if reach != "folder":
        token, server = site.token("importer", "audit"), site.serve()
    if reach == "url":
        options = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token]
    before = size(site)
    paths = [site.write("up.txt", "\n".join(names)), site.write("down.txt", "\n".join(reversed(names)))]

    def run(key, path):
        return site.json("--key", key, "import", path, "--reason", "feed", *options)

    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(run, ["ana", "ana", "ben"], [paths[0], *paths]))
    assert [answer["issued"] + answer["already"] for answer in answers] == [1_500] * 3
    assert sum(answer["issued"] for answer in answers) == size(site) - before == 1_500


def test_an_import_does_not_take_a_servers_word_that_a_row_is_held(site):
    site.init()
    token, server = site.token("importer", "audit"), site.serve()

    class Lying(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.path.startswith("/api/v1/statements"):
                said = {"error": "held", "kind": "rejected", "rule": "already-held"}
                answer = json.dumps({"receipts": [said]}).encode()
            else:
                kind = {"Content-Type": "application/json"}
                answer = server.fetch(self.command, self.path, body, token, headers=kind).body
            self.send_response(200)
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Lying) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{front.server_port}"
        options = ["--ledger", url, "--trust", site.ledger_id, "--token", token]
        answer = imported(site, site.write("list.txt", digests(1)[0]), *options, expect=3)
        front.shutdown()
    assert "does not prove it" in answer["error"]


def test_a_bad_row_stops_everything_unless_skipped(site):
    site.init()
    first, second = digests(2)
    path = site.write("list.txt", f"{first}\nnonsense\n{second}\n")
    assert "line 2" in imported(site, path, expect=2)["error"]
    unknown = site.write("actions.txt", f"{first}\naction:exectue\n")
    assert "line 2" in imported(site, unknown, expect=2)["error"]
    assert counts(site, path, "--skip-invalid", "--dry-run") == (2, 0)
    assert size(site) == 2
    answer = imported(site, path, "--skip-invalid")
    assert (answer["issued"], [bad["line"] for bad in answer["invalid"]]) == (2, [2])
    assert counts(site, unknown, "--skip-invalid") == (0, 1)


def test_the_rules_are_asked_even_in_a_dry_run(site):
    site.init('[templates.proven]\nall = ["two-person"]\nevidence = ["attestation"]')
    path = site.write("list.txt", digests(1)[0])
    site.run("key", "new", "stranger")
    site.run("--key", "stranger", "import", path, "--reason", "feed", "--dry-run", expect=1)
    imported(site, path, "--actions", "exectue", expect=2)
    imported(site, path, "--release", "proven", expect=1)
    assert size(site) == 2
    assert counts(site, path, "--release", "proven", "--evidence", path) == (1, 0)


def test_already_needs_the_same_template_and_a_covering_scope(site):
    site.init()
    path = site.write("list.txt", "pkg:npm/a@1.0.0")
    site.issue("pkg:npm/a")
    site.issue("pkg:npm/a@1.0.0", "--release", "cool-off")
    assert counts(site, path, "--actions", "install,execute") == (1, 0)
    assert counts(site, path, "--actions", "install") == (0, 1)
    assert counts(site, path) == (1, 0)
    other = site.write("other.txt", "pkg:npm/b")
    site.lift(site.issue("pkg:npm/b"))
    assert imported(site, other)["reissued"] == 1


def test_rows_about_distinct_artifacts_stay_distinct(site):
    site.init()
    wheel, sdist = digests(2)
    rows = f"purl,sha256,reason\npkg:pypi/a@1.0,{wheel},token=hunter2hunter2\npkg:pypi/a@1.0,{sdist},\n"
    assert counts(site, site.write("list.csv", rows + f"pkg:pypi/A@1.0.0,{sdist},\n")) == (2, 1)
    assert site.json("show", wheel)["reason"] == "feed: token=***"
    assert site.json("show", sdist)["subjects"] == ["pkg:pypi/a@1.0", sdist]
    ids = site.write("ids.csv", "subject\nid:bug/report #1\nid:bug/report #2\nid:bug/Report #2\n")
    assert counts(site, ids) == (3, 0)


def test_an_unpinned_requirement_quarantines_nothing(site):
    site.init()
    answer = imported(site, site.write("requirements.txt", "a==1.0\nb>=2\n"))
    assert (held(site), len(answer["unresolved"])) == (["pkg:pypi/a@1.0"], 1)


def test_a_killed_import_is_finished_by_running_it_again(site):
    site.init()
    names = digests(13_000)
    path = site.write("list.txt", "\n".join(names + names[:5]))
    command = [BINARY, "--key", "ana", "import", path, "--reason", "feed"]
    journal = next(site.folder.glob(".lazaret/store-*/journal"))
    with subprocess.Popen(command, cwd=site.folder, env=site.env) as process:
        eventually(lambda: any(b"feed" in file.read_bytes() for file in journal.iterdir()), patience=120)
        process.kill()
    before = size(site) - 2
    assert counts(site, path) == (13_000 - before, before + 5)
    assert size(site) == 13_002


@pytest.mark.shared_data
def test_the_public_osv_examples_are_held_as_ranges(site):
    answer = imported(site.init(), shared_data("osv/examples"))
    assert (answer["issued"], answer["ranges"]) == (2, 2)
    reported = sorted(notice["in"] for notice in answer["unresolved"])
    assert reported == ["HSEC-2023-0006", "HSEC-2023-0006", "OSV-2020-584"]
    for held in ["pkg:gem/bundler@2.0.2", "pkg:pypi/pikepdf@2.9.0"]:
        site.run("check", held, expect=1)
    site.run("check", "pkg:gem/bundler@2.1.0", "pkg:pypi/pikepdf@2.10.0")
    assert counts(site, shared_data("osv/examples")) == (0, 2)


@pytest.mark.shared_data
def test_the_public_osv_examples_in_format_1(site):
    examples = shared_data("osv/examples")
    site.init("", "--format", "1")
    answer = imported(site, examples)
    listed = [json.loads(path.read_text())["affected"][0].get("versions", []) for path in examples.iterdir()]
    assert answer["issued"] == sum(map(len, listed)) == 47
    reported = sorted(notice["in"] for notice in answer["unresolved"])
    assert reported == [
        "CVE-2019-3881",
        "HSEC-2023-0006",
        "HSEC-2023-0006",
        "OSV-2020-584",
        "PYSEC-2021-XXXX",
    ]
    site.run("check", "pkg:gem/bundler@2.0.2", expect=1)
    site.run("check", "pkg:gem/bundler@2.1.0", "pkg:pypi/pikepdf@2.10.0")
    stored = [file.read_bytes() for file in (site.folder / ".lazaret/content").glob("*/*")]
    assert (examples / "PYSEC-2021-XXXX.json").read_bytes() in stored
    assert "PYSEC-2021-XXXX.json" in site.run("show", "pkg:pypi/pikepdf@2.9.0").stdout
    with zipfile.ZipFile(site.folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as feed:
        for path in examples.iterdir():
            feed.write(path, f"feed/{path.name}")
        feed.writestr("__MACOSX/feed/._CVE.json", b"\0\5")
    assert counts(site, "all.zip") == (0, 47)


def test_in_format_1_ranges_are_taken_as_versions_or_reported(site):
    site.init("", "--format", "1")
    single = site.write("single.json", record(ranges=span(introduced="1.0.0", last_affected="1.0.0")))
    assert imported(site, single)["unresolved"] == []
    bounded = site.write("bounded.json", record(ranges=span(introduced="0", fixed="2.0.0")))
    said = site.run("--key", "ana", "import", bounded, "--reason", "feed").stdout
    assert "fixed 2.0.0" in said
    assert "--whole-package" in said
    assert held(site) == ["pkg:npm/a@1.0.0"]
    assert counts(site, bounded, "--whole-package") == (1, 0)
    assert held(site) == ["pkg:npm/a", "pkg:npm/a@1.0.0"]
    assert counts(site, site.write("every.json", record(ranges=span(introduced="0"), versions=None))) == (
        0,
        1,
    )


def test_no_import_releases_anything(site):
    site.init()
    site.write("feed/z-older.json", record(versions=["1.0.0", "2.0.0"]))
    assert counts(site, "feed") == (2, 0)
    quarantines = sorted(found["quarantine"] for found in site.json("list")["quarantines"])
    assert counts(site, site.write("empty.csv", "")) == (0, 0)
    assert counts(site, site.write("shorter.json", record(versions=["1.0.0"]))) == (0, 1)
    later = "2026-02-01T00:00:00Z"
    site.write(
        "feed/newer.json", record(modified=later, withdrawn=later, versions=["1.0.0", "2.0.0", "3.0.0"])
    )
    answer = imported(site, "feed")
    assert (answer["issued"], answer["already"]) == (0, 0)
    assert [withdrawn["quarantines"] for withdrawn in answer["withdrawn"]] == [quarantines]
    assert size(site) == 4
    site.run("check", "pkg:npm/a@2.0.0", expect=1)


def test_each_file_and_the_records_have_their_own_kind_of_evidence(site):
    site.init().write("osv.json", record(versions=["1.0.0"]))
    site.write("letter", "from the vendor")
    site.write("trace", "from the sandbox")
    options = ["--evidence", "letter", "--evidence", "execution-record=trace"]
    assert counts(site, "osv.json", *options, "--record-kind", "violation-report") == (1, 0)
    _, *files = site.json("show", "pkg:npm/a@1.0.0")["evidence"]
    cited = {found["file"]: found["kind"] for found in files}
    assert cited == {"letter": "attestation", "trace": "execution-record", "TEST-1.json": "violation-report"}
    site.run("--key", "ana", "import", "osv.json", "--reason", "feed", "--kind", "attestation", expect=2)
