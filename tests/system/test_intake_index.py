"""Listings are counted from an index, and must say what asking about each item would."""

import random
import re

from console_kit import Visitor
from harness import eventually
from intake_kit import INJECTION, MEMORY, Desk

WORDS = {"admit": "admitted", "reject": "rejected", "extract_again": "needs_extractor", None: "queued"}


def fill(desk, count, seed):
    """Returns what became of each memory entry, oldest first."""
    dice, states = random.Random(seed), {}
    for number in range(count):
        name, decision = f"m{seed}-{number}", dice.choice(list(WORDS))
        entry = {"id": name, "content_preview": "text", "project_id": f"p{number % 3}"}
        desk.post(["agent", "agent2"][number % 2], MEMORY, entry)
        if decision:
            desk.post("mod", f"{MEMORY}/admit", {"id": name, "decision": decision})
        states[name] = WORDS[decision]
    return states


def assert_lists(desk, states):
    for state in WORDS.values():
        found, before = [], ""
        while before is not None:
            answer = desk.server.fetch(
                "GET", f"{MEMORY}?state={state}&limit=7{before}", token=desk.tokens["mod"]
            )
            found[:0] = [entry["id"] for entry in answer.json()]
            before = answer.headers.get("lazaret-before") and f"&before={answer.headers['lazaret-before']}"
        assert found == [name for name in states if states[name] == state], state
    tabs = re.findall(
        r"(?:Waiting|Accepted|Rejected) \((\d+)\)",
        Visitor(desk.server, desk.tokens["mod"]).page("/review?kind=memory"),
    )
    counts = [
        list(states.values()).count(state) for state in ["queued", "needs_extractor", "admitted", "rejected"]
    ]
    assert list(map(int, tabs)) == [counts[0] + counts[1], *counts[2:]]


def test_an_admitted_item_is_counted_as_waiting_while_anything_else_holds_it(site):
    desk = Desk(site)
    site.issue("id:memory/named-before")
    states = fill(desk, 200, 1)
    desk.post("agent", MEMORY, {"id": "named-before"})
    desk.post("mod", f"{MEMORY}/admit", {"id": "named-before"}, 202)
    states["named-before"] = "queued"
    assert_lists(desk, states)

    admitted = [name for name in states if states[name] == "admitted"]
    by_name = site.issue(f"id:memory/{admitted[0]}")
    site.issue("class:suspect")
    site.run("--key", "ana", "classify", f"id:memory/{admitted[1]}", "suspect")
    states |= dict.fromkeys(admitted[:2], "queued")
    assert_lists(desk, states)

    by_sender = site.issue("actor:agent2")
    assert_lists(desk, states | {name: "queued" for name in admitted if int(name.split("-")[1]) % 2})
    site.lift(by_sender)
    site.lift(by_name)
    assert_lists(desk, states | {admitted[0]: "admitted"})


def test_a_quarantine_in_a_consulted_ledger_is_counted_too(site, tmp_path_factory):
    supplier = type(site)(tmp_path_factory.mktemp("supplier")).init()
    source = supplier.serve("--public")
    site.servers.append(source)
    desk = Desk(site)
    states = fill(desk, 60, 2)
    first, second, *_ = (name for name in states if states[name] == "admitted")
    supplier.issue(f"id:memory/{first}")
    desk.restart(f'[[consult]]\nurl = "{source.url}"\ntrust = "{supplier.ledger_id}"\n')
    eventually(lambda: desk.server.fetch("GET", "/readyz").status == 200)
    assert_lists(desk, states | {first: "queued"})
    supplier.issue(f"id:memory/{second}")
    eventually(lambda: not desk.is_allowed(f"id:memory/{second}"))
    assert_lists(desk, states | {first: "queued", second: "queued"})


def test_the_index_survives_a_kill_and_is_made_again_when_it_is_lost_damaged_or_not_this_ledgers(site):
    desk = Desk(site).with_quarantine()
    index, states = site.folder / ".lazaret/intake-index", fill(desk, 100, 3)
    held = [desk.hold(f"{INJECTION} {number}") for number in range(4)]
    desk.decide("mod", "promote", held[0])
    desk.server.stop()
    site.run("backup", "--out", "earlier")
    early, early_states = index.read_bytes(), dict(states)
    desk.restart()
    states |= fill(desk, 50, 4)
    desk.call("root", "DELETE", "/v1/gardens/quarantine/members/mod2", expect=204)
    assert len(list(site.folder.glob(".lazaret/content/*/*"))) <= 16 + len(desk.tokens)

    def flipped(content):
        return bytes(byte ^ (place % 4_000 == 3_999) for place, byte in enumerate(content))

    for change in [lambda whole: whole, lambda _: early, flipped, lambda whole: whole[:9_000], lambda _: b""]:
        desk.server.kill()
        index.write_bytes(change(index.read_bytes()))
        desk.restart()
        eventually(lambda: desk.server.fetch("GET", "/readyz").status == 200)
        assert_lists(desk, states)
        assert desk.readable() == held[:1] and desk.get("mod", "/v1/quarantine")["total"] == 4
        desk.decide("mod2", "promote", held[1], 403)

    desk.server.stop()
    (site.folder / ".lazaret").rename(site.folder / "later")
    site.run("restore", "--from", "earlier")
    index.write_bytes((site.folder / "later/intake-index").read_bytes())
    desk.restart()
    assert_lists(desk, early_states)


def test_a_damaged_record_is_reported_and_costs_only_its_own_item(site):
    desk = Desk(site)
    desk.post("agent", MEMORY, {"id": "lost", "content_preview": "zanzibar"})
    fill(desk, 40, 5)
    site.run("backup", "--out", "backup")
    [pack] = (
        path for path in site.folder.glob(".lazaret/content/packs/*") if b"zanzibar" in path.read_bytes()
    )
    desk.server.stop()
    assert "lost" in site.run("review", "list").stdout
    pack.write_bytes(pack.read_bytes().replace(b"zanzibar", b"zanzibaz"))
    desk.restart()

    assert len(desk.get("mod", f"{MEMORY}?limit=30")) == 30
    assert "repair --from" in str(desk.get("mod", f"{MEMORY}?id=lost", 503))
    eventually(lambda: desk.server.fetch("GET", "/readyz").json()["problems"] == ["intake-unreadable"])
    assert len(desk.events(prefix="memory.quarantined")) == 40

    desk.server.stop()
    site.run("repair", "--from", "backup")
    desk.restart()
    assert desk.get("mod", f"{MEMORY}?id=lost")[0]["content_preview"] == "zanzibar"
