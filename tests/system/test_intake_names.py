"""A decision by an item's name agrees with the queue."""

import pytest
from intake_kit import MEMORY, Desk

KINDS = {
    "memory": (MEMORY, f"{MEMORY}/admit", "admit"),
    "world-diff": ("/admin/world_diffs/queue", "/admin/world_diffs/decision", "apply"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_id_is_held_whether_or_not_the_caller_encodes_it(site, kind):
    desk = Desk(site)
    queue, decide, word = KINDS[kind]
    for raw, encoded in [
        ("a b", "a%20b"),
        ("100%", "100%25"),
        ("c\u00a0d", "c%C2%A0d"),
        ("e%20f", "e%2520f"),
    ]:
        desk.post("agent", queue, {"id": raw})
        assert not desk.is_allowed(f"id:{kind}/{raw}") and not desk.is_allowed(f"id:{kind}/{encoded}"), raw
        desk.post("mod", decide, {"id": raw, "decision": word})
        assert desk.is_allowed(f"id:{kind}/{raw}") and desk.is_allowed(f"id:{kind}/{encoded}"), raw


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_item_is_refused_while_its_submitter_is_quarantined(site, kind):
    desk = Desk(site)
    queue, decide, word = KINDS[kind]
    desk.post("agent", queue, {"id": "a"})
    desk.post("mod", decide, {"id": "a", "decision": word})
    quarantine = site.issue("actor:agent")
    assert not desk.is_allowed(f"id:{kind}/a")
    site.lift(quarantine)
    assert desk.is_allowed(f"id:{kind}/a")
    desk.chain()


def test_a_name_that_could_mean_two_items_is_refused_while_either_is_held(site):
    desk = Desk(site)
    for raw in ["a b", "a%20b"]:
        desk.post("agent", MEMORY, {"id": raw})
    admitted = desk.post("mod", f"{MEMORY}/admit", {"id": "a b", "decision": "admit"})
    assert admitted["entry"]["state"] == "admitted"
    assert not desk.is_allowed("id:memory/a%20b")
    desk.post("mod", f"{MEMORY}/admit", {"id": "a%20b", "decision": "admit"})
    assert desk.is_allowed("id:memory/a%20b")
