"""The quarantines of one incident: filed, found, totalled, approved and released together."""

import os
import pty
import subprocess
import time

from harness import eventually


def imported(site, case, names, reason="listed"):
    path = site.write("list.txt", "".join(f"pkg:npm/{name}@1.0.0\n" for name in names))
    return site.json("--key", "ana", "import", path, "--reason", reason, "--case", case)


def count(site, *arguments):
    return len(site.json(*arguments)["quarantines" if arguments[0] == "list" else "refusals"])


def test_a_thousand_take_two_approvals_and_one_release_and_a_late_one_stays_held(site):
    imported(site.init(), "Worm 12", [f"p{number}" for number in range(1_000)])
    other = site.issue("pkg:npm/other@1.0.0", "--case", "other")
    shown = site.run("--key", "ana", "approve", "--case", " WORM 12").stderr
    assert (
        "approve the lift of 1000 quarantines" in shown.replace(",", "")
        and "pkg:npm/p999@1.0.0" in shown
        and other not in shown
    )
    late = site.issue("pkg:npm/late@1.0.0", "--case", "worm 12")
    size = site.json("head")["size"]
    assert len(site.json("--key", "ben", "approve", "--case", "worm 12", "--dry-run")["quarantines"]) == 1_001
    assert site.json("head")["size"] == size
    site.run("--key", "ben", "approve", "--case", "worm 12")
    answer = site.json("--key", "ana", "release", "--case", "worm 12", expect=1)
    assert len(answer["quarantines"]) == 1_000 and [line.split(":")[0] for line in answer["missing"]] == [
        late
    ]
    assert {each["quarantine"] for each in site.json("list")["quarantines"]} == {late, other}
    assert (
        "no quarantine is filed" in site.run("--key", "ana", "approve", "--case", "worm 13", expect=2).stderr
    )


def test_those_that_fail_are_named_and_hold_up_no_others_by_url_too(site):
    imported(site.init(), "a", [f"p{number}" for number in range(200)])
    token, server = site.token("people", "audit"), site.serve()
    site.env |= {"LAZARET_LEDGER": server.url, "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": token}
    for name in ["ana", "ben"]:
        answer = site.json(
            "--key", name, "approve", "q999-12345678", "pkg:npm/absent@1.0.0", "--case", "a", expect=1
        )
        assert (len(answer["quarantines"]), len(answer["failed"])) == (200, 2) and "absent" in answer[
            "failed"
        ][1]
    assert len(site.json("--key", "ana", "release", "--case", "a")["quarantines"]) == 200


def test_at_a_terminal_only_what_was_shown_is_signed_and_only_after_a_yes(site):
    imported(site.init(), "a", ["first"])
    for answer, approvals in [(b"\n", 0), (b"y\n", 1)]:
        ours, theirs = pty.openpty()
        process = subprocess.Popen(
            site.command(["--key", "ana", "approve", "--case", "a"]),
            cwd=site.folder,
            env=site.env,
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
        )
        shown = b""
        while b"[y/N]" not in shown:
            shown += os.read(ours, 4_096)
        added = site.issue(f"pkg:npm/added-{time.monotonic_ns()}@1.0.0", "--case", "a")
        os.write(ours, answer)
        assert process.wait(30) == 2 - 2 * approvals
        assert [len(site.json("show", each)["approvals"]) for each in ["pkg:npm/first@1.0.0", added]] == [
            approvals,
            0,
        ]
        os.close(ours), os.close(theirs)


def test_every_listing_filters_and_totals_by_case(site):
    strange = '<b>&"=1'
    imported(site.init(), "a", [f"a{number}" for number in range(200)], "Steals npm Tokens")
    site.issue("pkg:npm/loose@1.0.0")
    imported(site, strange, [f"b{number}" for number in range(100)], "mines coins")
    site.issue("pkg:npm/a1", "--case", "A")
    site.lift("pkg:npm/a0@1.0.0")
    site.run("check", *(f"pkg:npm/{name}@1.0.0" for name in ["a1", "a2", "b1", "loose"]), expect=1)
    token = site.token("auditor", "audit")
    for _ in ["in the folder", "through its server"]:
        assert [count(site, "list", "--case", case) for case in ["a", strange, "none"]] == [200, 100, 0]
        assert [count(site, "list", "--text", words) for words in ["tokens STEALS", "tokens coins"]] == [
            199,
            0,
        ]
        assert count(site, "list", "--case", "a", "--subject", "pkg:npm/a1") == 2
        assert [count(site, "refusals", "--case", case) for case in ["a", strange, "none"]] == [2, 1, 0]
        totals = {
            name: {each["case"]: each["count"] for each in site.json(name, "--by-case")["cases"]}
            for name in ["list", "refusals"]
        }
        assert totals == {
            "list": {None: 1, strange: 100, "a": 200},
            "refusals": {None: 1, strange: 1, "a": 2},
        }
        server = site.servers[0] if site.servers else site.serve()

    def get(path):
        return server.fetch("GET", path, token=token)

    assert get("/api/v1/cases").json()["cases"] == [
        {"case": strange, "issued": 100, "standing": 100, "lifted": 0, "refusals": 1},
        {"case": "a", "issued": 201, "standing": 200, "lifted": 1, "refusals": 2},
    ]
    first = get("/api/v1/quarantines?case=a&limit=150").json()
    assert len(get(f"/api/v1/quarantines?case=a&cursor={first['next']}").json()["quarantines"]) == 50
    assert [each["cases"] for each in get("/api/v1/refusals?case=a").json()["refusals"]] == [["a"], ["a"]]

    signed_in = server.fetch(
        "POST",
        "/sign-in",
        f"token={token}".encode(),
        headers={"Content-Type": "application/x-www-form-urlencoded", "Origin": server.url},
    )
    cookie = {"Cookie": signed_in.headers["Set-Cookie"].split(";")[0]}

    def page(path):
        return server.fetch("GET", path, headers=cookie).body.decode()

    assert eventually(lambda: "/cases/%3Cb%3E%26%22%3D1" in page("/")) and strange not in page("/")
    assert "Standing (200)" in page("/quarantines?case=A") and "npm/b99" not in page("/quarantines?case=a")
    assert "a2" in page("/refusals?case=a") and "loose" not in page("/refusals?case=a")

    site.run("export", "--out", "chain")
    site.run("report", "chain", "--trust", site.ledger_id, "--out", "report.html", "--case", strange)
    report = (site.folder / "report.html").read_text()
    assert (
        "pkg:npm/b99@1.0.0" in report
        and "pkg:npm/a150@" not in report
        and strange not in report
        and 'id="cases"' in report
    )
