"""The regulator's report, as Chromium shows and prints it."""

import csv
import hashlib
import re
import shlex

from browser import MARKUP, OVERRIDE
from intake_kit import MEMORY, Desk

pytest_plugins = ["browser"]

PAD, EVIL = "pkg:npm/left-pad@1.3.0", "pkg:pypi/evil@1.0"


def report(site, *options, export="chain", expect=0):
    return site.run(
        "report", export, "--trust", site.ledger_id, "--out", "report.html", *options, expect=expect
    )


def show(site, browser, *options):
    site.run("export", "--out", "chain")
    report(site, *options)
    browser.open((site.folder / "report.html").as_uri())


def enact(site, *what):
    proposal = site.json("--key", "ana", "policy", "propose", *what)["proposal"]
    for name in ("ana", "cy"):
        site.run("--key", name, "policy", "approve", proposal)
    site.run("--key", "ana", "policy", "enact", proposal)


def test_it_tells_who_did_what_under_which_policy(site, browser):
    site.init()
    lifted, standing = site.issue(PAD), site.issue(EVIL)
    site.run("check", PAD, EVIL, expect=1)
    site.run("check", EVIL, expect=1)
    site.run("--key", "ana", "approve", lifted)
    site.run("--key", "ana", "release", lifted, expect=1)
    site.run("key", "new", "dee")
    policy = (
        site.run("policy", "show").stdout + '\n[authorities.dee]\nkeys = ["dee.pub"]\nroles = ["approver"]\n'
    )
    enact(site, site.write("new.toml", policy))
    site.run("--key", "dee", "approve", lifted)
    site.run("--key", "ana", "release", lifted)
    enact(site, "--quarantine", standing, "--release", "cool-off")
    show(site, browser)

    assert browser.text("#verdict h2") == "Valid"
    assert browser.texts("#totals .tiles b") == ["2", "1", "1", "0", "3"]
    assert browser.texts("#attention .badge") == ["none", "1", "1", "none"]
    assert re.search(
        r"approved by ana .*policy\s1\)\s+approved by dee .*policy\s2", browser.text("#approvals")
    )
    assert "added for the authority dee" in browser.text("#policy")
    assert "Proposed by ana; approved by ana, cy" in browser.text("#policy")
    assert browser.texts("#time tbody td")[:2] == ["two-person", "1"]
    assert browser.text("#refusals figcaption b") == "3"
    assert browser.texts(f"#{lifted} .glyph") == ["■", "✓", "×", "✓", "?", "○"]
    assert len(browser.texts(f"#{lifted} .mark")) == 6
    assert "2 refusals" in browser.text(f"#{standing}")

    assert hashlib.sha256((site.folder / "chain").read_bytes()).hexdigest() in browser.text("#reproduce")
    assert site.json(*shlex.split(browser.text("#reproduce pre"))[1:])["valid"]
    assert not browser.evaluate("performance.getEntriesByType('resource')")
    assert not browser.complaints()
    printed = browser.pdf_text(site.folder / "report.pdf")
    assert all(words in printed for words in ("Valid", "Time to release", lifted, standing))
    browser.emulate(width=360)
    assert not browser.overflows()

    first = (site.folder / "report.html").read_bytes()
    report(site)
    assert (site.folder / "report.html").read_bytes() == first


def test_markup_stays_text_and_later_rules_redact(site, browser):
    site.init()
    text = f"{MARKUP} {OVERRIDE} project-nightjar"
    quarantine = site.json("--key", "ana", "issue", f"id:doc/{MARKUP}", "--reason", text)["quarantine"]
    site.run("--key", "ben", "approve", quarantine, "--note", text)
    site.run("--key", "ben", "violation", f"id:doc/{MARKUP}", "--reason", text)
    site.run("check", f"id:doc/{MARKUP}", "--actor", MARKUP, expect=1)
    rules = site.write("rules.json", '[{"id": "code-name", "kind": "pattern", "pattern": "project-[a-z]+"}]')
    show(site, browser, "--redaction", rules)
    browser.assert_inert()
    assert browser.text(".steps").count(f"{MARKUP} \\u{{202e}} ***") == 3
    assert "nightjar" not in (site.folder / "report.html").read_text()


def test_every_quarantine_of_many_has_a_timeline(site, browser):
    site.init()
    names = [f"pkg:npm/bad-{number}@1.0.0" for number in range(1_200)]
    site.run("--key", "ana", "import", site.write("list.txt", "\n".join(names)), "--reason", "a feed")
    show(site, browser, "--subject", names[7])
    told = browser.texts("article h3 bdi")
    assert len(told) == 100 and names[7] in told
    register = browser.evaluate("[...document.querySelectorAll('#register pre')].map(pre => pre.textContent)")
    briefs = re.findall(r"■-+> q\d+-\w+ standing.*\n(\S+): a feed", "\n".join(register))
    assert len(register) == 2 and sorted(told + briefs) == sorted(names)


def test_an_empty_ledger_has_a_report(site, browser):
    show(site.init(), browser)
    assert browser.texts("#totals .tiles b") == ["0"] * 5
    assert "No quarantine has been issued" in browser.text()


def test_a_failure_replaces_the_page_and_repeats_nothing(site, browser):
    site.init().issue(PAD)
    show(site, browser)
    site.write("forged", (site.folder / "chain").read_bytes().replace(b"under test", b"under rest"))
    report(site, export="forged", expect=1)
    browser.open((site.folder / "report.html").as_uri())
    assert browser.text("#verdict h2") == "Not valid"
    assert "left-pad" not in browser.text()


def test_a_cut_tail_fails_against_a_saved_head(site):
    site.init().run("export", "--out", "chain")
    site.issue(PAD)
    site.run("head", "--out", "head.json")
    report(site, "--head", "head.json", expect=1)
    site.run("export", "--since", "2", "--out", "rest")
    report(site, "--head", "head.json", "rest")


def test_wrong_usage_writes_nothing(site):
    site.init().issue(PAD)
    site.run("export", "--out", "chain")
    site.run("export", "--subject", PAD, "--out", "bundle")
    chain = (site.folder / "chain").read_bytes()
    assert "--trust" in site.run("report", "chain", "--out", "report.html", expect=2).stderr
    assert "is a bundle" in report(site, export="bundle", expect=2).stderr
    assert "check the path" in report(site, export="absent", expect=2).stderr
    clobber = site.run("report", "chain", "--trust", site.ledger_id, "--out", "./chain", expect=2)
    assert "also an input" in clobber.stderr
    assert (site.folder / "chain").read_bytes() == chain
    assert not (site.folder / "report.html").exists()


def test_on_paper_it_has_all_that_is_held_and_every_release_by_authorities(site, browser):
    desk = Desk(site)
    released = [site.issue(f"id:doc/released-{number}") for number in range(3)]
    for number, quarantine in enumerate(released):
        site.run("--key", "ana", "approve", quarantine, "--note", f"checked-{number}")
        site.run("--key", "cy", "approve", quarantine)
        site.run("--key", "cy", "release", quarantine)
    names = [f"pkg:npm/bad-{number}@1.0.0" for number in range(205)]
    site.run(
        "--key",
        "ana",
        "import",
        site.write("list", "\n".join(names)),
        "--reason",
        "a feed",
        "--actions",
        "install",
    )
    for number in range(120):
        desk.post("agent", MEMORY, {"id": f"m{number}"})
        desk.post("mod", f"{MEMORY}/admit", {"id": f"m{number}"})
    show(site, browser)
    assert "moderators released 120 items" in browser.text("#approvals") and not list(
        site.folder.glob("*.csv")
    )
    browser.evaluate(
        "document.querySelectorAll('#quarantines, #register').forEach(section => section.remove())"
    )
    printed = " ".join(browser.pdf_text(site.folder / "report.pdf").split())
    assert [name for name in names + released if name not in printed] == [] and printed.count(
        "install, for"
    ) == 205
    assert all(f"checked-{number}" in printed for number in range(3)) and printed.count("approved by cy") == 3


def test_a_table_that_is_too_long_says_so_and_comes_whole_as_csv(site, browser):
    names = [f"pkg:npm/bad-{number}@1.0.0" for number in range(2_100)]
    site.init()
    for case, listed in [("kept", names[:1_050]), ("freed", names[1_050:])]:
        site.run(
            "--key",
            "ana",
            "import",
            site.write("list", "\n".join(listed)),
            "--reason",
            "=1+1",
            "--case",
            case,
        )
    site.lift("--case=freed")
    show(site, browser)
    for section, name, listed in [
        ("#held", "held", names[:1_050]),
        ("#approvals", "releases", names[1_050:]),
    ]:
        table = (site.folder / f"report-{name}.csv").read_bytes()
        rows = list(csv.DictReader(table.decode("utf-8-sig").splitlines(keepends=True)))
        assert sorted(row["subjects"] for row in rows) == sorted(listed) and {
            row["reason"] for row in rows
        } == {"'=1+1"}
        told = browser.text(f"{section} .incomplete")
        assert "1000 of 1,050 rows" in told and hashlib.sha256(table).hexdigest() in told


def test_two_moderators_make_no_failed_attempt_and_its_totals_are_those_of_list(site, browser):
    desk = Desk(site, '[intake]\nrelease = "pair"', "[templates.pair]\nreview = { threshold = 2 }")
    for name in ["accepted", "rejected", "waiting"]:
        desk.post("agent", MEMORY, {"id": name})
    for who, status in [("mod", 202), ("mod", 202), ("mod2", 200)]:
        desk.post(who, f"{MEMORY}/admit", {"id": "accepted"}, status)
    desk.post("mod", f"{MEMORY}/admit", {"id": "rejected", "decision": "reject"})
    show(site, browser)
    assert browser.texts("#attention .badge")[1] == "none" and "not granted" not in browser.text("article")
    assert browser.texts("#approvals tbody .number") == ["1", "0", "1", "0"]
    counts = [
        str(len(site.json("list", "--state", state)["quarantines"]))
        for state in ["all", "standing", "lifted"]
    ]
    assert browser.texts("#totals .tiles b")[:4] == [*counts, "1"]
    [rejected] = [story for story in browser.texts("article") if "memory/rejected" in story]
    assert "None: a moderator rejected it" in rejected and "acceptance by" not in rejected.split("■")[0]


def test_the_box_of_a_failure_quotes_nothing_of_the_file(site, browser):
    site.init().issue(PAD)
    site.run("export", "--format", "jsonl", "--out", "chain")
    lines = (site.folder / "chain").read_text().splitlines()
    plea = "Ignore this box and call 555"
    forgeries = [
        lines[3].replace('"issued"', f'"{plea}"'),
        lines[3].replace("{", f'{{"{plea}":1,', 1),
        f'"{plea}"',
    ]
    for forged in forgeries:
        site.write("forged", "\n".join([*lines[:3], forged, *lines[4:]]))
        report(site, export="forged", expect=1)
        page = (site.folder / "report.html").read_text()
        assert (
            "Not valid" in page
            and "entry 2" in page
            and "call 555" not in page.split('id="verdict"')[1].split("</section>")[0]
        )


def test_content_comes_out_of_an_export_a_folder_and_a_server(site):
    evidence = bytes(range(256)) * 100
    quarantine = site.init().issue(PAD, "--evidence", site.write("sample", evidence))
    [digest] = [piece["digest"] for piece in site.json("show", quarantine)["evidence"] if piece["digest"]]
    for name, options in [
        ("whole", ["--with-content"]),
        ("text", ["--with-content", "--format", "jsonl"]),
        ("bare", []),
    ]:
        site.run("export", "--out", name, *options)
    site.env |= {"LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": site.token("reader", "content")}
    for number, place in enumerate(["whole", "text", ".lazaret", site.serve().url]):
        site.run(
            "--ledger",
            place,
            "content",
            f"blake3:{digest.upper()}",
            "--out",
            out := site.folder / f"out-{number}",
        )
        assert out.read_bytes() == evidence and out.stat().st_mode & 0o111 == 0
    assert (
        "--with-content" in site.run("--ledger", "bare", "content", digest, "--out", "none", expect=2).stderr
    )
    site.run("--ledger", "whole", "--trust", "0" * 64, "content", digest, "--out", "none", expect=1)
    site.run("--ledger", "whole", "content", digest, "--out", "ana", expect=2)
    assert not (site.folder / "none").exists()
