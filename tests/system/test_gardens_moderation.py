"""Stigmem's nine MUSTs, the faults of its own node that we avoid, and what the ledger adds."""

import contextlib
import functools
import http.client
import json
import shutil
import threading

import pytest
from harness import eventually
from intake_kit import INJECTION, ROLES, Desk, fact, race


@pytest.fixture
def desk(site):
    return Desk(site).with_quarantine()


def test_must_1_the_reason_and_the_trust_outlast_the_decision(desk):
    for verb in ["promote", "reject"]:
        held = desk.hold(relation=verb)
        before = desk.listed(held)
        desk.decide("mod", verb, held, reason="my own reason")
        for item in [before, desk.listed(held)]:
            assert (item["quarantine_reason"], item["source_trust"]) == (
                "sanitizer: instruction_override",
                0.5,
            )
        assert "instruction_override" in desk.site.json("show", before["quarantine_id"])["reason"]


def test_must_2_only_that_gardens_moderators_decide_and_attempts_are_recorded(desk):
    held = desk.hold(who="agent2")
    desk.call("root", "PATCH", "/v1/gardens/quarantine/members/mod2", {"role": "writer"})
    desk.garden("other", admin="mod2", quarantine=True)
    desk.garden("plain")
    outsiders = ["agent", "mod2", "reader", "backup"]
    for who in outsiders:
        for verb, alias in [("promote", "admit"), ("reject", "reject")]:
            desk.decide(who, verb, held, 403)
            desk.post(who, f"/v1/quarantine/{held}/{alias}", expect=403)
    desk.decide("mod2", "promote", held, 404, garden="other")
    desk.decide("root", "promote", held, 422, garden="plain")
    desk.decide("root", "promote", held, 404, garden="none")
    denied = desk.audit("quarantine_moderation_denied")
    assert [(entry["entity_uri"], entry["fact_id"]) for entry in denied] == [
        (who, held) for who in outsiders for _ in range(4)
    ]
    assert desk.kinds(f"id:fact/{held}") == ["issued"]
    assert desk.post("root", f"/v1/quarantine/{held}/admit")["action"] == "admitted"


@pytest.mark.parametrize("is_rejected", [False, True])
def test_must_3_and_8_a_held_value_is_only_on_the_quarantine_surface_for_moderators(desk, is_rejected):
    visible, held = desk.put(fact("plain"))["id"], desk.put(fact(INJECTION))
    if is_rejected:
        desk.decide("mod", "reject", held["id"])
    paths = [
        "/v1/facts?include_contradicted=true&include_expired=true&include_low_trust=true",
        "/v1/quarantine",
    ]
    paths += [f"/v1/facts/{held['id']}", f"/v1/facts/{held['cid']}", "/v1/admin/audit", "/api/v1/quarantines"]
    paths += [f"/v1/facts?garden_id={desk.quarantine['garden_id']}"]
    for who, token in desk.tokens.items():
        for path in paths:
            assert b"zanzibar" not in desk.server.fetch("GET", path, token=token).body, (who, path)
        recall = desk.post(who, "/v1/recall", {"query": "zanzibar", "min_confidence": 0})
        assert (recall["facts"], recall["total_scored"]) == ([], 0)
        # Nor does it count as contradicting the fact beside it.
        assert [found["id"] for found in desk.get(who, "/v1/facts")["facts"]] == [visible]
        surface = desk.server.fetch("GET", f"/v1/quarantine/{held['id']}", token=token)
        assert (b"zanzibar" in surface.body) == ("moderate" in ROLES[who]), who
    events = desk.events("backup")
    assert "stigmem.quarantine_ingest" in dict(events) and "zanzibar" not in json.dumps(events)
    assert b"instruction_override" in desk.chain() and b"zanzibar" not in desk.chain()
    assert "zanzibar" not in desk.server.log.read_text()
    refusals = desk.site.json("refusals")["refusals"]
    assert {refusal["actor"] for refusal in refusals} == set(ROLES)


def test_must_4_and_7_a_decision_stores_who_when_and_why(desk):
    promoted, rejected = desk.hold(relation="a"), desk.hold(relation="b")
    answers = [
        desk.decide("mod", "promote", promoted, reason="a quotation; token=hunter2hunter2"),
        desk.post("mod2", f"/v1/quarantine/{rejected}/reject?reason=hostile"),
    ]
    for answer, who, status, why in [
        (answers[0], "mod", "promoted", "a quotation; token=***"),
        (answers[1], "mod2", "rejected", "hostile"),
    ]:
        item = desk.listed(answer["fact_id"])
        assert (answer["action"], answer["acted_by"]) == (status, who)
        assert [
            item[f"quarantine_{field}"] for field in ("status", "acted_by", "acted_at", "acted_reason")
        ] == [status, who, answer["acted_at"], why]
        assert why.encode() in desk.chain()
    assert b"hunter2" not in desk.chain()
    assert desk.kinds(f"id:fact/{promoted}") == ["issued", "approved", "release-attempted", "lifted"]
    assert desk.kinds(f"id:fact/{rejected}") == ["issued", "rejected"]
    assert desk.is_allowed(f"id:fact/{promoted}") and not desk.is_allowed(f"id:fact/{rejected}")
    moderation = [entry for entry in desk.audit() if entry["entity_uri"].startswith("mod")]
    assert [(entry["event_type"], entry["fact_id"]) for entry in moderation] == [
        ("quarantine_promote", promoted),
        ("quarantine_reject", rejected),
    ]


def test_must_5_and_7_a_second_decision_is_a_conflict(desk):
    for first in ["promote", "reject"]:
        held = desk.hold(relation=first)
        desk.decide("mod", first, held)
        for verb, alias in [("promote", "admit"), ("reject", "reject")]:
            assert desk.decide("mod2", verb, held, 409)["detail"] == "fact_not_quarantine_pending"
            desk.post("mod", f"/v1/quarantine/{held}/{alias}", expect=409)
    # Sending it again does not undo a rejection, even with the ground gone and to another garden.
    desk.restart('[gardens]\nsanitizer = "off"')
    garden = desk.garden("own", admin="agent")
    again = desk.put(fact(INJECTION, relation="reject", garden_id=garden["garden_id"]))
    assert (again["id"], again["quarantine_status"], again["confidence"]) == (held, "rejected", 0)


def test_must_6_promotion_checks_the_target_again(desk):
    held = desk.hold()
    desk.garden("wide", {"mod": "writer"}, scope="public")
    team = desk.garden("team", {"mod": "reader", "auditor": "reader"})
    for target, status in [("wide", 422), ("team", 403), ("none", 404), ("quarantine", 422)]:
        desk.decide("mod", "promote", held, status, target_garden_id=target)
        desk.post("mod", f"/v1/quarantine/{held}/admit?target_garden_id={target}", expect=status)
    assert desk.kinds(f"id:fact/{held}") == ["issued"]
    desk.call("root", "PATCH", "/v1/gardens/team/members/mod", {"role": "writer"})
    assert desk.decide("mod", "promote", held, target_garden_id="team")["target_garden_id"] == team["id"]
    assert desk.readable("auditor") == [held] and desk.readable() == []


def test_a_fact_meant_for_a_garden_returns_there_if_its_writer_still_may(desk):
    team = desk.garden("team", {"agent": "writer"})
    first, second = (desk.hold(relation=name, garden_id=team["garden_id"]) for name in "ab")
    assert desk.decide("mod", "promote", first)["target_garden_id"] == team["id"]
    desk.call("root", "DELETE", "/v1/gardens/team/members/agent", expect=204)
    desk.decide("mod", "promote", second, 403)
    assert desk.readable("root") == [first] and desk.readable() == []


def test_must_9_a_garden_with_pending_facts_stays_and_the_attempt_is_recorded(desk):
    held = desk.hold()
    assert (
        desk.call("root", "DELETE", "/v1/gardens/quarantine", expect=409)["detail"]
        == "quarantine_has_pending_facts"
    )
    [blocked] = desk.audit("quarantine_delete_blocked")
    assert (blocked["entity_uri"], json.loads(blocked["detail"])["pending"]) == ("root", 1)
    desk.decide("mod", "reject", held)
    desk.call("root", "DELETE", "/v1/gardens/quarantine", expect=204)
    assert desk.listed(held)["quarantine_status"] == "rejected" and desk.readable("root") == []


def test_the_listing_is_for_members_with_or_without_a_garden_id(desk):
    held = [desk.hold(relation=f"r{number}") for number in range(3)]
    desk.decide("mod", "reject", held[0])
    for who in ["agent2", "reader"]:
        desk.get(who, "/v1/quarantine?garden_id=quarantine", 403)
        assert desk.get(who, "/v1/quarantine") == {"items": [], "total": 0}
    page = desk.get(
        "agent", f"/v1/quarantine?garden_id={desk.quarantine['id']}&quarantine_status=pending&offset=1"
    )
    assert ([item["fact_id"] for item in page["items"]], page["total"]) == ([held[1]], 2)


def test_reading_never_returns_a_promoted_fact_to_pending(desk):
    held = desk.hold()
    desk.decide("mod", "promote", held)
    size = desk.site.json("head")["size"]
    for _ in range(2):
        assert desk.readable() == desk.recalled("zanzibar") == [held]
        assert desk.get("reader", f"/v1/facts/{held}")["quarantine_status"] == "promoted"
    assert desk.site.json("head")["size"] == size


def test_the_audit_trail_needs_its_role_and_pages(desk):
    desk.put(fact())
    desk.get("mod", "/v1/admin/audit", 403)
    first = desk.get("auditor", "/v1/admin/audit?limit=3")
    rest = desk.get("auditor", f"/v1/admin/audit?cursor={first['next_cursor']}")
    assert first["entries"] + rest["entries"] == desk.audit() and rest["next_cursor"] is None
    assert desk.get("auditor", "/v1/admin/audit?principal=agent&since=2020-01-01")["entries"] == desk.audit(
        "fact_write"
    )
    assert desk.get("auditor", "/v1/admin/audit?until=2020-01-01")["entries"] == []


def test_nobody_decides_on_their_own_submission(desk):
    held = desk.hold(who="root")
    desk.decide("root", "promote", held, 403)
    desk.decide("root", "reject", held, 403)
    assert len(desk.audit("quarantine_moderation_denied")) == 2


def test_racing_moderators_give_one_decision_and_one_conflict(desk):
    for number in range(12):
        held = desk.hold(relation=f"r{number}")
        calls = [
            functools.partial(
                desk.server.fetch, "POST", f"/v1/quarantine/{held}/{verb}", token=desk.tokens[who]
            )
            for who, verb in [("mod", "admit"), ("mod2", ["admit", "reject"][number % 2])]
        ]
        assert race(*calls) == [200, 409]
    assert len(desk.audit("quarantine_promote") + desk.audit("quarantine_reject")) == 12


def test_a_quarantined_actors_facts_vanish_until_the_lift(desk):
    sent = desk.put(fact("pilot", relation="a", source="someone"), "agent2")["id"]
    sourced = desk.put(fact("pilot", relation="b", source="agent2"))["id"]
    other = desk.put(fact("pilot", relation="c"))["id"]
    quarantine = desk.site.issue("actor:Agent2", "actor:mod2")
    assert desk.readable() == desk.recalled("pilot") == [other]
    desk.get("reader", f"/v1/facts/{sent}", 404)
    desk.get("agent2", "/v1/facts", 403)
    desk.decide("mod2", "promote", desk.hold(), 403)
    desk.site.lift(quarantine)
    assert desk.readable() == [other, sourced, sent]


def test_a_repeat_escapes_a_quarantine_on_its_first_sender_but_not_one_on_the_fact(desk):
    buried, banned = (desk.put(fact(relation=name), "agent2")["id"] for name in "ab")
    desk.site.issue("actor:agent2", f"id:fact/{banned}")
    assert desk.put(fact(relation="b"))["id"] == banned
    assert [desk.put(fact(relation="a"))["id"]] == desk.readable() != [buried]


def test_promotion_never_lifts_an_authoritys_quarantine(desk):
    held = desk.hold()
    quarantine = desk.site.issue(f"id:fact/{held}")
    assert quarantine in desk.decide("mod", "promote", held, 202)["missing"][0]
    desk.decide("mod2", "promote", held, 409)
    assert desk.readable() == [] and desk.listed(held)["quarantine_status"] == "pending"
    desk.site.lift(quarantine)
    assert desk.readable() == [held] and desk.listed(held)["quarantine_status"] == "promoted"


def test_a_template_of_two_moderators_answers_202_to_the_first(site):
    desk = Desk(
        site, '[intake]\nrelease = "pair"', "[templates.pair]\nreview = { threshold = 2 }"
    ).with_quarantine()
    held = desk.hold()
    for _ in range(2):
        assert desk.decide("mod", "promote", held, 202)["missing"] == [
            "acceptance by 1 more moderator (1 of 2)"
        ]
    assert desk.readable() == [] and desk.listed(held)["quarantine_acted_by"] is None
    desk.decide("mod2", "promote", held)
    assert desk.readable() == [held]


def test_under_a_signed_template_only_the_authorities_release(site):
    desk = Desk(site, '[intake]\nrelease = "two-person"').with_quarantine()
    held = desk.hold()
    assert "2 more approvals" in desk.decide("mod", "promote", held, 202)["missing"][0]
    site.lift(f"id:fact/{held}")
    assert desk.readable() == [held] and desk.listed(held)["quarantine_acted_by"] == "ana"
    assert [entry["entity_uri"] for entry in desk.audit("quarantine_promote")] == ["ana"]


def test_all_that_was_acknowledged_survives_a_kill_in_the_middle_of_writing(desk):
    acknowledged = {}

    def write(worker):
        with contextlib.suppress(OSError, http.client.HTTPException):
            for number in range(500):
                held = desk.hold(relation=f"r{worker}-{number}")
                acknowledged[held] = None
                acknowledged[held] = desk.decide("mod", ["promote", "reject"][number % 2], held)["action"]

    workers = [threading.Thread(target=write, args=[worker]) for worker in range(4)]
    for worker in workers:
        worker.start()
    eventually(lambda: len(acknowledged) >= 24)
    desk.server.kill()
    for worker in workers:
        worker.join()
    desk.restart()
    items = desk.get("mod", "/v1/quarantine?limit=1000")["items"]
    statuses = {item["fact_id"]: item["quarantine_status"] for item in items}
    assert all(statuses[held] == (action or statuses[held]) for held, action in acknowledged.items())
    facts = desk.get("reader", "/v1/facts?limit=500")["facts"]
    assert {found["id"] for found in facts} == {
        held for held, status in statuses.items() if status == "promoted"
    }
    desk.chain()


def test_the_state_is_rebuilt_from_an_export_and_lost_content_refuses(desk):
    promoted, _ = desk.hold(relation="a"), desk.hold(relation="b")
    desk.decide("mod", "promote", promoted)
    paths = ["/v1/gardens/quarantine", "/v1/quarantine", "/v1/facts", "/v1/admin/audit"]
    before = [desk.get("root", path) for path in paths]
    desk.site.run("export", "--with-content", "--out", "backup.lzx")
    desk.server.kill()
    shutil.rmtree(desk.site.folder / ".lazaret/content")
    desk.restart()
    assert all("repair" in desk.get("root", path, 503)["detail"] for path in paths)
    desk.server.stop()
    desk.site.run("repair", "--from", "backup.lzx")
    desk.restart()
    assert [desk.get("root", path) for path in paths] == before
