"""The page that verifies in a browser, against the command, in Chromium and in Firefox."""

import base64
import json
import shutil
import time

import pytest
from browser import MARKUP, OVERRIDE
from harness import ROOT, Site
from machines import HELD, serve
from page_kit import Page
from permit_kit import RECORD, deliver

pytest_plugins = ["browser"]

VECTORS = ROOT / "ledger-format/vectors"
HEADINGS = {0: "Valid", 1: "Not valid", 2: "Nothing was checked", 3: "Not verified"}
# These go through the form as well: one that fails at an entry, and one at the head.
INVALID_BY_FORM = {"wrong-link", "head-redated"}
# The form starts a new worker for each file, which is slow. This asks one worker about all of them, as the form would.
VERIFY_EACH = """(async (cases) => {
  const answers = [];
  for (const { name, ledger, base64 } of cases) {
    const file = new File([Uint8Array.from(atob(base64), (character) => character.charCodeAt(0))], name);
    const answer = await window.send({ do: "verify", trust: ledger, files: [file] }, "Verifying");
    answers.push(JSON.stringify(answer));
  }
  return answers;
})(arguments[0])"""
# A driver gives each script 30 seconds.
CASES_PER_SCRIPT = 100


@pytest.fixture
def page(either_browser):
    either_browser.go_offline()
    return Page(either_browser)


def command_says(site, trust, *arguments):
    done = site.run("--json", "verify", "--trust", trust, *arguments, expect=None)
    said = json.loads(done.stdout)
    return HEADINGS[done.returncode], said if said.get("valid") else {
        "valid": False,
        "kind": said["kind"],
        "rule": said.get("rule"),
    }


def ledger_of(site, path):
    """A vector's own word is enough here, since both verifiers get the same id."""
    for listing in path.parent.parent.glob(f"{path.parent.name}.json"):
        return next(
            case["ledger"] for case in json.loads(listing.read_text())["cases"] if case["name"] == path.stem
        )
    return site.run("verify", path, expect=2).stderr.split("the ledger ")[1][:64]


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    """Published exports and bundles, and the first release's, each with its ledger's id and the command's verdict."""
    site, first = Site(tmp_path_factory.mktemp("vectors")), ROOT / "tests/fixtures/0.1.0"
    paths = [
        *VECTORS.rglob("*.bin"),
        *VECTORS.rglob("*.jsonl"),
        *first.glob("chain.*"),
        first / "subjects.bundle",
    ]
    paths = [path for path in paths if path.parent.name != "invalid" or path.stem in INVALID_BY_FORM]
    trusted = [(path, ledger_of(site, path)) for path in sorted(paths)]
    return [(path, trust, command_says(site, trust, path)) for path, trust in trusted]


def test_it_gives_the_commands_verdict_on_published_vectors(page, vectors):
    for path, trust, verdict in vectors:
        assert (page.verify(trust, path), page.json("#verdict")) == verdict, path
        assert (verdict[0] == "Valid") == ("invalid" not in path.parent.name), path
    assert len(vectors) >= 20
    assert not page.browser.evaluate(
        "performance.getEntriesByType('resource').filter(entry => !entry.name.startsWith('blob:'))"
    )


@pytest.mark.parametrize("folder", ["invalid", "format-2/invalid"])
def test_every_invalid_vector_fails_at_its_place_by_its_rule(page, folder):
    cases = json.loads((VECTORS / f"{folder}.json").read_text())["cases"]
    files = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in (VECTORS / folder).iterdir()}
    assert files and set(files) == {case["name"] for case in cases}
    asked = [case | {"base64": files[case["name"]]} for case in cases]
    answers = []
    for start in range(0, len(asked), CASES_PER_SCRIPT):
        answers += page.browser.evaluate(VERIFY_EACH, asked[start : start + CASES_PER_SCRIPT])
    for case, answer in zip(cases, map(json.loads, answers), strict=True):
        place = "The head of size " if case["at"] is None else f"Entry {case['at']} breaks "
        assert (answer.get("kind"), answer.get("rule")) == ("rejected", case["rule"]), (case, answer)
        assert answer["words"].startswith(place), (case, answer)


def test_pieces_saved_heads_and_the_wrong_id(site, page):
    site.init().issue("id:doc/a")
    site.run("export", "--out", "first")
    shutil.copytree(site.folder / ".lazaret", site.folder / "copy")
    site.issue("id:doc/b")
    site.run("--ledger", "copy", "--key", "ana", "issue", "id:doc/c", "--reason", "a fork")
    site.run("export", "--since", "3", "--format", "jsonl", "--out", "rest")
    for name, ledger in [("head", ".lazaret"), ("fork", "copy")]:
        site.run("--ledger", ledger, "head", "--out", name)
    for name in ["rest", "head"]:
        site.write(f"{name}-16", (site.folder / name).read_text().replace("\n", "\r\n").encode("utf-16"))
    site.write("empty", "")
    site.write("half", (site.folder / "first").read_bytes()[:-40])
    for files, heads, heading in [
        (["rest", "first"], ["head"], "Valid"),
        (["rest-16", "first"], ["head-16"], "Valid"),
        (["first"], ["head"], "Not valid"),
        (["first", "rest"], ["fork"], "Not valid"),
        (["rest"], [], "Not valid"),
        (["half"], [], "Not valid"),
        (["empty"], [], "Not valid"),
    ]:
        said = command_says(site, site.ledger_id, *files, *(f"--head={head}" for head in heads))
        assert (
            page.verify(site.ledger_id, *(site.folder / name for name in heads + files)) == heading == said[0]
        ), files
        assert page.json("#verdict") == said[1], files
    assert page.verify("0" * 64, site.folder / "first") == "Not valid"
    assert (
        page.verify("nonsense", site.folder / "first")
        == page.verify(site.ledger_id, site.folder / "head")
        == "Nothing was checked"
    )
    assert page.verify(f" {site.ledger_id.upper()} ", site.folder / "first") == "Valid"
    page.browser.fill("#trust", "0")
    assert page.browser.text("#verdict") == "" and not page.browser.texts("iframe")


def test_it_says_whether_a_file_or_a_name_was_held_on_a_day(site, page):
    tool, other = site.write("tool", "held"), site.write("other", "free")
    site.init().issue(tool)
    site.run("--key", "ana", "issue", "pkg:pypi/torch@1.5", "--reason", MARKUP + OVERRIDE)
    site.lift(last := site.issue("pkg:npm/@acme/ui@1.0.0"))
    site.run("export", "--out", "chain")
    site.run("export", "--subject", tool, "--out", "bundle")
    # All three were held on the day of the last issuance, even if midnight came between them.
    today = site.json("show", last)["issued_at"][:10]
    assert page.verify(site.ledger_id, site.folder / "chain") == "Valid"
    for about, day, heading in [
        (tool, "", "It was held"),
        (tool, "2001-01-01", "It was not held"),
        (other, today, "It was not held"),
        ("torch==1.5+cpu", today, "It was held"),
        ("pkg:npm/@acme/ui@1.0.0", today, "It was held"),
        ("pkg:npm/@acme/ui@1.0.0", "", "It was not held"),
        ("pkg:pypi/torch", "", "It was held"),
    ]:
        assert page.ask(**{"name" if isinstance(about, str) else "file": about}, day=day) == heading, about
        assert (
            page.json("#answer")
            == command_says(site, site.ledger_id, "chain", "--subject", about, *[f"--at={day}"] * bool(day))[
                1
            ]
        )
    assert (
        MARKUP in page.browser.text("#answer")
        and OVERRIDE not in page.browser.text()
        and not page.browser.texts("img")
    )
    for name, day in [
        ("tool.exe", ""),
        ("left-pad@1.3.0", ""),
        ("npm i left-pad@^1", ""),
        ("id:doc/a", "1/3/26"),
    ]:
        assert page.ask(name, day=day) == "No answer", name

    assert page.verify(site.ledger_id, site.folder / "bundle") == "Valid"
    assert (page.ask(file=tool), page.ask(file=other)) == ("It was held", "No answer")


def test_its_report_is_the_commands_and_it_stays_responsive(site, browser):
    site.init("", "--format", "2")
    site.run(
        "--key",
        "ana",
        "import",
        site.write("list", "\n".join(f"pkg:npm/p{n}@1.0.0" for n in range(6_000))),
        "--reason",
        "a feed",
    )
    site.run("export", "--out", "chain")
    site.run("report", "chain", "--trust", site.ledger_id, "--out", "report.html")
    browser.go_offline()
    page = Page(browser)
    page.start(site.ledger_id, site.folder / "chain")
    # The page's own thread answers while the work goes on.
    seen = set()
    while not browser.evaluate("document.getElementById('progress').hidden"):
        seen.add(browser.text("#progress").split(":")[0].rstrip("…"))
        time.sleep(0.01)
    assert seen & {"Verifying", "Writing the report"} and page.wait("#verdict") == "Valid"
    (saved := site.folder / "saved").mkdir()
    for name in ["report.html", "report-held.csv"]:
        assert browser.save(f"[download='{name}']", saved) == (site.folder / name).read_bytes()
    browser.emulate(width=360)
    assert not browser.overflows() and not browser.complaints()
    browser.call("/frame", {"id": 0})
    try:
        assert browser.call(browser.find("#verdict h2") + "/text") == "Valid"
    finally:
        browser.call("/frame/parent", {})


def test_it_names_a_permit_that_should_have_been_refused(site, page):
    node = serve(site.init(), config=RECORD)
    site.issue(HELD)
    assert deliver(node, {"subjects": [HELD]}).status == 200
    site.run("export", "--out", "chain", "--with-content")
    page.start(site.ledger_id, site.folder / "chain")
    page.wait("#verdict")
    shown = page.browser.text("#verdict")
    assert "allowed while it was held" in shown and f"install of {HELD}" in shown
