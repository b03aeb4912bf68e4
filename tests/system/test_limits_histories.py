"""Limits that only a long history, or a statement signed elsewhere, can reach."""

import base64
import re
import time
import uuid

import pytest
from forger import key_in, signed
from limits_kit import Served
from machines import HELD
from second_verifier import bodies, subjects
from test_console_http import Visitor

MINUTE_MS, DAY_MS = 60_000, 86_400_000


@pytest.fixture
def served(tmp_path):
    with Served(tmp_path) as served:
        yield served


def submission(served, statement_bodies, lead_ms=0):
    ledger, key = bytes.fromhex(served.site.ledger_id), key_in(served.site, "ana")
    dated = time.time_ns() // 10**6 + lead_ms
    statements = [signed(key, ledger, uuid.uuid4().bytes, dated, body) for body in statement_bodies]
    return "/api/v1/statements", {"statements": [base64.b64encode(s.encoded).decode() for s in statements]}


def replacement(old, new):
    old, new = (subjects.parse_subject(f"id:build/{name}") for name in (old, new))
    return bodies.Superseded(old, new, 0, (), "")


def test_a_statements_time(served):
    served.refuses("a day", *submission(served, [replacement(0, 1)], DAY_MS + 10 * MINUTE_MS), expect=422)
    served.ask(*submission(served, [replacement(0, 1)], DAY_MS - 10 * MINUTE_MS))


def test_names_followed_through_replacements(served):
    limit = 1024
    for numbers in [range(1000), range(1000, limit)]:
        served.ask(*submission(served, [replacement(number, number + 1) for number in numbers]))
    served.refuses(limit, *submission(served, [replacement("older", 0)]), expect=400)
    served.ask(*submission(served, [replacement("older", 1)]))
    assert f"id:build/{limit}" in served.site.capped("resolve", "id:build/older")


def test_a_long_story_is_cut_and_says_so(served):
    quarantine = served.site.issue(HELD)
    for number in range(101):
        served.site.run(
            "--key", "ana", "evidence", HELD, "--kind", "attestation", "--note", f"piece-{number}"
        )
    page = Visitor(served.server, served.token).page(f"/quarantines/{quarantine}")
    steps = list(map(int, re.findall(r"· entry\s(\d+) · policy", page)))
    assert steps == [*range(3, 13), *range(75, 105)] and "62 more are not shown" in page
    evidence = page.split('id="evidence"')[1].split("</section>")[0]
    assert set(map(int, re.findall(r"piece-(\d+)", evidence))) == set(range(1, 101))
    assert "not shown" in evidence
    served.check_memory()


def test_a_search(served):
    issued = [served.site.issue(HELD) for _ in range(11)]
    visitor = Visitor(served.server, served.token)
    page = visitor.page(f"/search?q={HELD}")
    assert "11 quarantines hold it" in page
    assert [quarantine in page.split("</section>")[0] for quarantine in issued] == [True] * 10 + [False]

    def search(count):
        return visitor.get("/search?q=" + "+".join(f"{number}" * 64 for number in range(count)))

    assert search(8).body.count(b"Would be allowed") == 8
    assert search(9).status == 400 and b"more than 8 subjects" in search(9).body
    served.check_memory()


def section(page, name):
    return page.split(f'<section id="{name}"')[1].split("</section>")[0]


def report_of(site, **caps):
    site.run("export", "--out", "chain")
    site.capped("report", "chain", "--trust", site.ledger_id, "--out", "report.html", **caps)
    return (site.folder / "report.html").read_text()


def test_a_report_lists_every_release_and_the_latest_concerns(served):
    site = served.site
    issued = [site.issue(f"id:build/{number}") for number in range(101)]
    for quarantine in issued[:16]:
        site.run("--key", "ana", "release", quarantine, expect=1)
    for quarantine in issued:
        site.lift(quarantine)
    page = report_of(site)

    def listed(name):
        return re.findall(r">(q\d+-\w+)<", section(page, name))

    assert listed("approvals") == issued[::-1] and "not complete" not in section(page, "approvals")
    assert listed("attention") == issued[15:0:-1] and "Only 15 are listed" in section(page, "attention")
