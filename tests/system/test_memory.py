"""ARW's memory queue and world diffs, and `lazaret review`."""

import csv
import functools
import io
import json
import uuid

import jsonschema
import pytest
from harness import eventually, shared_data
from intake_kit import MEMORY, Desk, race

# The entries and diffs that these tests read are checked against ARW's schemas.
pytestmark = pytest.mark.shared_data

DIFFS = "/admin/world_diffs"
SECRET = "ghp_" + "a1" * 18
FULL = {
    "id": "full", "project_id": "atlas", "corr_id": "c-1", "episode_id": "e-1", "extractor": "html",
    "source": "ingest", "content_type": "text/html", "content_preview": "zanzibar",
    "provenance": "https://example.org", "risk_markers": ["b", "a"], "evidence_score": 0.25,
}  # fmt: skip


@functools.cache
def checker(name):
    schema = json.loads(shared_data(f"arw/{name}.json").read_text())
    return jsonschema.Draft202012Validator(schema, format_checker=jsonschema.FormatChecker(["date-time"]))


def as_entry(item):
    checker("memory_quarantine_entry").validate(item)
    return item


def as_diff(item):
    checker("world_diff_review_item").validate(item)
    return item


@pytest.fixture
def desk(site):
    return Desk(site)


def queue(desk, who="agent", **fields):
    assert desk.post(who, MEMORY, fields) == {"ok": True}


def entries(desk, who="mod"):
    return [as_entry(entry) for entry in desk.get(who, MEMORY)]


def admit(desk, entry_id, who="mod", expect=200, **fields):
    return desk.post(who, f"{MEMORY}/admit", {"id": entry_id} | fields, expect)


def test_defaults_and_cleaning(desk):
    queue(desk, episode_id=None, extractor=" ", unknown=1)
    queue(
        desk,
        source=" Manual ",
        evidence_score=-7,
        risk_markers=[" x", "", "y", "x "],
        content_preview="€" * 3000,
    )
    queue(desk, content_preview="." * 2040 + SECRET, provenance=f"https://bo:{SECRET}@example.org")
    bare, cleaned, secret = entries(desk)
    assert uuid.UUID(bare.pop("id")) != uuid.UUID(bare.pop("corr_id")) and bare.pop("time").endswith("Z")
    assert bare == {
        "project_id": "default", "source": "tool", "content_type": "text/plain", "content_preview": "",
        "provenance": "", "evidence_score": 0, "state": "queued",
    }  # fmt: skip
    assert (cleaned["source"], cleaned["evidence_score"], cleaned["risk_markers"]) == (
        "manual",
        -1,
        ["x", "y"],
    )
    assert cleaned["content_preview"] == "€" * 2048
    assert secret["content_preview"] == "." * 2040 + "***"
    desk.post("agent", MEMORY, {"id": SECRET}, 422)
    stored = [path.read_bytes() for path in (desk.site.folder / ".lazaret/content").glob("*/*")]
    assert len(stored) >= 3 and not any(b"ghp_" in content for content in stored)


@pytest.mark.parametrize(
    ("decision", "state"),
    [("admit", "admitted"), ("reject", "rejected"), ("extract_again", "needs_extractor")],
)
def test_a_decision_keeps_the_entry_whole_and_has_its_own_event(desk, decision, state):
    queue(desk, **FULL)
    assert not desk.is_allowed("id:memory/full")
    answer = admit(desk, "full", decision=f" {decision.upper()}", note=f"saw {SECRET}", reviewed_by="Ola")
    desk.restart()
    [entry] = entries(desk)
    assert answer == {"removed": 1, "entry": entry} and entry | FULL == entry and entry["state"] == state
    assert entry["review"] | {"time": 0} == {
        "time": 0,
        "decision": decision,
        "by": "mod (as Ola)",
        "note": "saw ***",
    }
    assert desk.is_allowed("id:memory/full") == (state == "admitted")
    queued = {name: value for name, value in entry.items() if name != "review"} | {"state": "queued"}
    assert desk.events("backup", "memory.") == [("memory.quarantined", queued), (f"memory.{state}", entry)]
    assert "zanzibar" not in json.dumps(desk.events("auditor"))
    assert ["content_preview" in as_entry(payload) for _, payload in desk.events("root", "memory.")] == [
        False,
        state == "admitted",
    ]
    chain = desk.chain()
    assert SECRET.encode() not in chain and b"zanzibar" not in chain
    assert (b'"Ola"' in chain) == (decision != "extract_again")
    admit(desk, "full", "mod2", 200 if decision == "extract_again" else 409)


def test_an_unknown_decision_or_id_decides_nothing(desk):
    queue(desk, id="one")
    assert "extract_again" in admit(desk, "one", decision="rejct", expect=422)["detail"]
    assert admit(desk, "other") == {"removed": 0}
    assert desk.kinds("id:memory/one") == ["issued"]
    assert admit(desk, "one", decision=" ")["entry"]["state"] == "admitted"


def test_an_id_is_taken_once_and_odd_ids_stay_apart(desk):
    ids = ["a", "A", "a ", "a%20", "a/b", "a\u202e", "\u2028" * 200]
    for entry_id in ids:
        queue(desk, id=entry_id)
    desk.post("agent2", MEMORY, {"id": "a"}, 409)
    admit(desk, "a ")
    assert {entry["id"]: entry["state"] for entry in entries(desk)} == dict.fromkeys(ids, "queued") | {
        "a ": "admitted"
    }
    send = functools.partial(desk.server.fetch, "POST", MEMORY, {"id": "raced"}, desk.tokens["agent"])
    assert race(send, send, send) == [200, 409, 409] and desk.kinds("id:memory/raced") == ["issued"]


def test_tokens_and_roles(desk):
    queue(desk, id="theirs", content_preview="zanzibar")
    queue(desk, "root", id="own")
    for token in [None, "wrong"]:
        assert (
            desk.server.fetch("GET", MEMORY, token=token, headers={"X-ARW-Admin": desk.tokens["mod"]}).status
            == 200
        )
        refused = desk.server.fetch("GET", MEMORY, token=token)
        assert refused.json() == {"type": "about:blank", "title": "Unauthorized", "status": 401}
    desk.post("mod", MEMORY, {}, 401)
    desk.get("reader", MEMORY, 401)
    admit(desk, "theirs", "agent2", 401)
    admit(desk, "own", "root", 403, reviewed_by="somebody else")
    assert [payload["by"] for _, payload in desk.events(prefix="memory.decision_refused")] == [
        "agent2",
        "root",
    ]
    assert [entry["id"] for entry in entries(desk, "agent")] == ["theirs"] and entries(desk, "agent2") == []
    assert [entry.get("content_preview") for entry in entries(desk, "auditor")] == [None, None]
    assert {entry["state"] for entry in entries(desk)} == {"queued"}


def test_bad_bodies(desk):
    as_json = {"Content-Type": "application/json"}
    for body, headers, status in [
        (b"{", as_json, 400),
        (b"{}", {}, 415),
        ({"evidence_score": "high"}, {}, 422),
    ]:
        answer = desk.server.fetch("POST", MEMORY, body, desk.tokens["agent"], headers=headers)
        assert answer.status == answer.json()["status"] == status
    deep = json.loads("[" * 125 + "]" * 125)
    desk.post("agent", f"{DIFFS}/queue", {"changes": [{"deep": deep[0]}]}, 422)
    assert entries(desk) == desk.get("mod", DIFFS) == []


def test_racing_moderators_give_one_decision_and_one_conflict(desk):
    for number in range(8):
        queue(desk, id=f"m{number}")
        bodies = {"mod": {"id": f"m{number}"}, "mod2": {"id": f"m{number}", "decision": "reject"}}
        send = functools.partial(desk.server.fetch, "POST", f"{MEMORY}/admit")
        assert race(*(functools.partial(send, body, desk.tokens[who]) for who, body in bodies.items())) == [
            200,
            409,
        ]


def test_admission_never_lifts_an_authoritys_quarantine(desk):
    queue(desk, id="one")
    quarantine = desk.site.issue("id:memory/one")
    answer = admit(desk, "one", expect=202)
    assert (answer["removed"], answer["entry"]["state"]) == (1, "queued") and quarantine in answer["missing"][
        0
    ]
    assert [kind for kind, _ in desk.events(prefix="memory.")] == ["memory.quarantined", "memory.accepted"]
    desk.site.lift(quarantine)
    assert entries(desk)[0]["state"] == "admitted"


def test_a_release_by_authorities_is_an_admission(site):
    desk = Desk(site, '[intake]\nrelease = "two-person"')
    queue(desk, id="one")
    waiting = site.run("review", "admit", "--id", "one", expect=1).stdout
    assert "one: queued" in waiting and "2 more approvals" in waiting
    site.lift("id:memory/one")
    assert [kind for kind, _ in desk.events(prefix="memory.")][1:] == ["memory.accepted", "memory.admitted"]


def test_world_diffs_are_enforced_and_decided_once(desk):
    def decide(diff_id, decision, expect=200, who="mod"):
        return desk.post(
            who, f"{DIFFS}/decision", {"id": diff_id, "decision": decision, "note": "why"}, expect
        )

    changes = [{"op": "set", "value": {"n": [1, None]}}, "bare"]
    for diff_id in "ab":
        body = {"id": diff_id, "from_node": "edge", "summary": "zanzibar", "changes": changes}
        assert desk.post("agent", f"{DIFFS}/queue", body) == {"ok": True}
    desk.post("agent", f"{DIFFS}/queue", {"id": "a"}, 409)
    assert decide("none", "apply", 404)["detail"] == "diff not found"
    decide("a", "aply", 422)
    decide("a", "apply", 401, "agent2")
    assert decide("a", "defer") == {"ok": True} and not desk.is_allowed("id:world-diff/a")
    assert decide("a", "apply") == decide("b", "reject") == {"ok": True}
    events = [(kind, payload) for kind, payload in desk.events(prefix="world.diff.") if "refused" not in kind]
    assert [kind.split(".")[2] for kind, _ in events] == ["queued", "queued", "queued", "applied", "rejected"]
    assert len({payload["corr_id"] for _, payload in events}) == 5 and "zanzibar" not in json.dumps(events)
    for diff_id, decision in [("a", "reject"), ("a", "defer"), ("b", "apply")]:
        decide(diff_id, decision, 409)
    desk.restart()
    applied, rejected = map(as_diff, desk.get("mod", DIFFS))
    assert (applied["state"], rejected["state"], applied["conflicts"]) == ("applied", "rejected", [])
    assert applied["changes"] == [changes[0], {"value": "bare"}] and applied["review"]["note"] == "why"
    assert desk.is_allowed("id:world-diff/a") and not desk.is_allowed("id:world-diff/b")


def test_a_diff_stays_held_on_the_chain_while_its_submitter_is_quarantined(desk):
    for diff_id in "ab":
        desk.post("agent", f"{DIFFS}/queue", {"id": diff_id})
    quarantine = desk.site.issue("actor:agent")
    for diff_id in "ab":
        [missing] = desk.post("mod", f"{DIFFS}/decision", {"id": diff_id, "decision": "apply"}, 202)[
            "missing"
        ]
        assert quarantine in missing
    desk.restart()
    assert [diff["state"] for diff in desk.get("mod", DIFFS)] == ["queued", "queued"]
    assert desk.kinds("id:world-diff/a") == ["issued", "approved"] and not desk.is_allowed("id:world-diff/a")
    desk.post("mod2", f"{DIFFS}/decision", {"id": "b", "decision": "reject"})

    desk.site.lift(quarantine)
    eventually(lambda: desk.is_allowed("id:world-diff/a"))
    desk.restart()
    assert [as_diff(diff)["state"] for diff in desk.get("mod", DIFFS)] == ["applied", "rejected"]
    assert desk.kinds("id:world-diff/a") == ["issued", "approved", "release-attempted", "lifted"]
    assert desk.kinds("id:world-diff/b") == ["issued", "approved", "rejected"]
    assert desk.events(prefix="world.diff.")[-1][0] == "world.diff.applied"
    desk.chain()


def test_a_source_is_a_slug(desk):
    slugs = {"World Diff": "world_diff", "web-crawler": "web-crawler", "<b>Hi!</b>\n": "b_hi_b", "€": "other"}
    slugs["x" * 100] = "x" * 63
    for source in slugs:
        queue(desk, source=source)
    assert [entry["source"] for entry in entries(desk, "auditor")] == list(slugs.values())
    assert [entry["source"] for entry in desk.site.json("review", "list", "--source", "World Diff")] == [
        "world_diff"
    ]


def pages(desk, path):
    """The ids on each page, from the newest page back."""
    found, before = [], ""
    while before is not None:
        answer = desk.server.fetch("GET", f"{path}&before={before}", token=desk.tokens["mod"])
        found.append([entry["id"] for entry in answer.json()])
        before = answer.headers["Lazaret-Before"]
    return found


def test_the_server_filters_and_pages(desk):
    ids = [f"m{number}" for number in range(300)]
    for number, entry_id in enumerate(ids):
        queue(desk, id=entry_id, project_id=f"p{number % 2}", source=f"s{number % 3}")
    for entry_id in ["m1", "m299"]:
        admit(desk, entry_id, decision="reject")
    desk.post("agent", f"{DIFFS}/queue", {"id": "d"})
    assert pages(desk, f"{MEMORY}?") == [ids]
    assert pages(desk, f"{MEMORY}?limit=150") == [ids[150:], ids[:150]]
    assert pages(desk, f"{MEMORY}?limit=1&state=admitted,rejected") == [["m299"], ["m1"]]
    assert pages(desk, f"{MEMORY}?project_id=p0&source=S0") == [ids[::6]]
    assert pages(desk, f"{MEMORY}?id=m7") == [["m7"]] and pages(desk, f"{MEMORY}?id=d") == [[]]
    assert pages(desk, f"{DIFFS}?limit=1&state=queued") == [["d"]]
    assert "needs_extractor" in desk.get("mod", f"{MEMORY}?state=pending", 422)["detail"]
    assert desk.get("agent2", f"{MEMORY}?id=m7") == []


def test_a_page_of_large_entries_ends_early_and_the_command_reads_on(desk):
    markers = [f"{number}".ljust(2048, ".") for number in range(256)]
    for number in range(10):
        queue(desk, id=f"m{number}", risk_markers=markers)
    assert [len(page) for page in pages(desk, f"{MEMORY}?limit=1000")] == [8, 2]
    listed = desk.site.json("review", "list", "--limit", "9")
    assert [entry["id"] for entry in listed] == [f"m{number}" for number in range(9, 0, -1)]


@pytest.mark.parametrize("route", ["folder", "socket", "url"])
def test_the_review_command(desk, route):
    site, place = desk.site, ("--token", desk.tokens["mod"])
    queue(desk, **FULL)
    queue(desk, id="odd", risk_markers=["=cmd()"], content_preview="\x1b[2Jwipe")
    queue(desk, id="third")
    if route == "folder":
        desk.server.kill()
    elif route == "url":
        place += ("--ledger", desk.server.url, "--trust", site.ledger_id)

    def review(*arguments, expect=0):
        return site.run(*place, "review", *arguments, expect=expect).stdout

    def listed(*filters):
        return [as_entry(entry)["id"] for entry in json.loads(review("list", "--json", *filters))]

    assert listed() == ["third", "odd", "full"] and listed("--limit", "1") == ["third"]
    assert listed("--project", "atlas") == listed("--source", "INGEST") == ["full"]
    table = review("list", "--show-preview")
    assert table.startswith("Summary: total 3 | queued 3\n") and "wipe" in table and "\x1b" not in table
    assert "zanzibar" in review("show", "--id", "full") and "\x1b" not in review("show", "--id", "odd")
    assert len(json.loads(review("show", "--json", "--id", "full", "--id", "odd"))) == 2
    review("show", "--id", "none", expect=2)
    review("admit", "--id", "none", expect=2)
    review("admit", "--id", "full", "--json", "--csv", expect=2)

    again = json.loads(review("admit", "--json", "--id", "odd", "--decision", "extract-again"))
    assert again["entry"]["state"] == "needs_extractor" and listed("--state", "needs-extractor") == ["odd"]
    done = review("admit", "--id", "full", "none", "--id", "third", "--note", "fine", "--by", "Ola", expect=1)
    assert done == "full: admitted\nthird: admitted\n"
    review("admit", "--id", "full", "odd", "--decision", "reject", expect=1)
    assert listed("--state", "admitted,rejected") == ["third", "full"]
    assert review("list", "--state", "queued") == "No quarantine entries.\n"

    assert [json.loads(line)["id"] for line in review("list", "--ndjson").splitlines()] == listed()
    header, _, odd, full = csv.reader(io.StringIO(review("list", "--csv")))
    assert ",".join(header) == (
        "id,state,source,evidence_score,time,project_id,episode_id,corr_id,risk_markers,provenance,"
        "review_decision,review_by,review_time,review_note"
    )
    assert [full[column] for column in (3, 8, 11, 13)] == ["0.2500", "b;a", "mod (as Ola)", "fine"]
    assert odd[8] == "'=cmd()"

    place = ("--token", desk.tokens["agent2"], *place[2:])
    review("admit", "--id", "odd", expect=1)
    place = ("--token", "wrong", *place[2:])
    review("list", expect=3)
    if route == "url":
        site.run(
            "--ledger",
            desk.server.url,
            "--trust",
            "1" * 64,
            "--token",
            desk.tokens["mod"],
            "review",
            "list",
            expect=3,
        )
    else:
        assert site.json("review", "admit", "--id", "odd")["entry"]["review"]["by"] == "local:operator"
