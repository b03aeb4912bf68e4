"""What one token cannot do to another's facts, and what a reader without the right does not get."""

import json

import pytest
from harness import eventually
from intake_kit import INJECTION, MEMORY, Desk, fact

NO_REASON = "no reason was given"


@pytest.fixture
def desk(site):
    return Desk(site).with_quarantine()


@pytest.mark.parametrize("sender", ["agent", "root"], ids=["by its source", "by a relay"])
def test_a_fact_is_not_buried_by_a_copy_that_another_token_sent_first(desk, sender):
    own = desk.garden("own", admin="agent2", quarantine=True)
    parked = desk.hold("pilot", "agent2", relation="parked", garden_id=own["garden_id"])
    forged = desk.hold("pilot", "agent2", relation="forged", attestation={"key_id": "x", "signature": "eA"})
    desk.decide("mod", "reject", forged)
    expired = desk.put(fact("pilot", relation="expired", valid_until="2001-01-01"), "agent2")["id"]
    true = [desk.put(fact("pilot", relation=name), sender) for name in ["parked", "forged", "expired"]]
    ids = [stored["id"] for stored in true]
    assert not {parked, forged, expired} & set(ids)
    assert sorted(desk.recalled("pilot")) == sorted(ids)
    assert [desk.get("reader", f"/v1/facts/{stored['cid']}")["id"] for stored in true[:2]] == ids[:2]
    assert [desk.put(fact("pilot", relation=stored["relation"]), sender) for stored in true] == true
    again = desk.put(fact("pilot", relation="forged"), "agent2")
    assert (again["id"], again["quarantine_status"]) == (forged, "rejected")


def test_a_sources_own_word_outlives_the_retraction_of_a_copy(desk):
    copy = desk.put(fact("pilot"), "agent2")["id"]
    assert desk.put(fact("pilot"), "root")["id"] == copy
    own = desk.put(fact("pilot"))
    assert [found["id"] for found in desk.get("reader", "/v1/facts")["facts"]] == [own["id"], copy]
    assert desk.get("reader", f"/v1/facts/{own['cid']}")["id"] == own["id"]
    desk.put(fact("pilot", confidence=0), "agent2")
    assert desk.recalled("pilot") == [own["id"]]


def test_a_rejection_of_the_sources_own_word_binds_every_sender(desk):
    held = desk.hold("pilot", federation_flag="expired")
    desk.decide("mod", "reject", held)
    assert desk.put(fact("pilot"), "agent2")["id"] == held and desk.readable() == []


def test_a_lift_by_authorities_checks_the_right_to_write_again(site):
    desk = Desk(site, '[intake]\nrelease = "two-person"').with_quarantine()
    team = desk.garden("team", {"agent": "writer", "agent2": "writer", "reader": "reader"})
    desk.garden("gone", {"mod": "writer", "reader": "reader"})
    desk.garden("other", {"mod": "writer", "reader": "reader"})
    kept = desk.hold(who="agent2", relation="kept", garden_id=team["garden_id"])
    unwanted = desk.hold(relation="unwanted", garden_id=team["garden_id"])
    moved = desk.hold(relation="moved")
    desk.decide("mod", "promote", moved, 202, target_garden_id="gone")
    desk.call("root", "DELETE", "/v1/gardens/team/members/agent", expect=204)
    desk.call("root", "DELETE", "/v1/gardens/gone", expect=204)
    for held in [kept, unwanted, moved]:
        site.lift(f"id:fact/{held}")
    desk.restart()
    assert desk.readable() == desk.readable("root") == desk.recalled("zanzibar") == [kept]
    assert [entry["fact_id"] for entry in desk.audit("quarantine_promote")] == [kept]
    for held in [unwanted, moved]:
        item = desk.listed(held)
        assert (
            item["quarantine_status"] == "pending" and "target_garden_id" in item["quarantine_acted_reason"]
        )

    desk.decide("mod", "promote", unwanted, 403)
    desk.decide("mod", "reject", unwanted)
    desk.decide("mod", "promote", moved, target_garden_id="other")
    desk.restart()
    assert desk.readable() == [moved, kept]
    assert [desk.listed(held)["quarantine_status"] for held in [unwanted, moved]] == ["rejected", "promoted"]
    assert not desk.is_allowed(f"id:fact/{unwanted}")
    for held in [kept, unwanted, moved]:
        desk.decide("mod2", "promote", held, 409, target_garden_id="other")
    desk.chain()


def test_a_promotion_waits_on_the_chain_while_the_source_is_quarantined(desk):
    held = desk.hold(source="someone")
    quarantine = desk.site.issue("actor:someone")
    assert quarantine in desk.decide("mod", "promote", held, 202, reason="a quotation")["missing"][0]
    assert not desk.is_allowed(f"id:fact/{held}")
    desk.site.lift(quarantine)
    eventually(lambda: desk.readable() == [held])
    item = desk.listed(held)
    assert (item["quarantine_acted_by"], item["quarantine_acted_reason"]) == ("mod", "a quotation")


def test_a_decision_without_a_reason_says_so_unless_one_is_demanded(desk):
    for verb in ["promote", "reject"]:
        held = desk.hold(relation=verb)
        desk.decide("mod", verb, held, reason=" ")
        assert desk.listed(held)["quarantine_acted_reason"] == NO_REASON
        assert json.loads(desk.audit(f"quarantine_{verb}")[0]["detail"])["reason"] == NO_REASON
    assert NO_REASON.encode() in desk.chain()

    desk.restart("[intake]\nrequire_reason = true")
    held = desk.hold()
    for verb, alias in [("promote", "admit"), ("reject", "reject")]:
        assert desk.decide("mod", verb, held, 422)["detail"][0]["loc"] == ["body", "reason"]
        desk.post("mod", f"/v1/quarantine/{held}/{alias}", expect=422)
    assert desk.kinds(f"id:fact/{held}") == ["issued"]
    desk.decide("mod", "promote", held, reason="a quotation")
    desk.post("agent", MEMORY, {"id": "one"})
    assert "say why" in desk.site.run("review", "admit", "--id", "one", expect=2).stderr
    desk.site.run("review", "admit", "--id", "one", "--note", "checked")


def test_a_quarantined_token_reads_no_stored_content(desk):
    desk.hold()
    [note] = (line for line in desk.chain().splitlines() if b"intake.fact.submitted" in line)
    digest = json.loads(note)["body"]["noted"]["content"]

    def statuses():
        paths = ["/api/v1/export?with_content=true", f"/api/v1/content/{digest}"]
        answers = [desk.server.fetch("GET", path, token=desk.tokens["backup"]) for path in paths]
        assert all((b"zanzibar" in answer.body) == (answer.status == 200) for answer in answers)
        return [answer.status for answer in answers]

    assert statuses() == [200, 200]
    quarantine = desk.site.issue("actor:Backup")
    assert statuses() == [403, 403]
    place = ("--ledger", desk.server.url, "--trust", desk.site.ledger_id, "--token", desk.tokens["backup"])
    refused = desk.site.run(*place, "export", "--with-content", "--out", "held.lzx", expect=None)
    assert refused.returncode != 0 and quarantine in refused.stderr
    assert not (desk.site.folder / "held.lzx").exists()
    desk.site.run(*place, "export", "--out", "chain.lzx")
    desk.site.run("export", "--with-content", "--out", "owners.lzx")
    assert {refusal["actor"] for refusal in desk.site.json("refusals")["refusals"]} == {"backup"}
    desk.site.lift(quarantine)
    assert statuses() == [200, 200]


def test_a_member_who_may_not_see_a_held_value_gets_none_of_its_words(desk):
    desk.post("root", "/v1/gardens/quarantine/members", {"entity_uri": "reader"}, 201)
    for field in ["entity", "relation", "source", "received_from"]:
        desk.hold("harmless", **{field: INJECTION})
    held = desk.hold("harmless", relation="lives in zanzibar", federation_flag="sent from zanzibar")
    assert "zanzibar" not in json.dumps([desk.get("reader", "/v1/quarantine"), desk.audit(), desk.events()])
    assert [desk.listed(held, "reader")[field] for field in ["entity", "relation"]] == [
        "user:alice",
        "[withheld]",
    ]
    assert desk.listed(held)["relation"] == desk.listed(held, "agent")["relation"] == "lives in zanzibar"
    desk.decide("mod", "promote", held)
    assert desk.listed(held, "reader")["relation"] == "lives in zanzibar"


def test_the_blocking_sanitizer_withholds_whichever_field_it_matched(site):
    desk = Desk(site, '[gardens]\nsanitizer = "block"')
    for field in ["entity", "relation", "source", "received_from"]:
        desk.put(fact(field, **{field: INJECTION}))
    desk.put(fact("derived", derived_from=[{"note": INJECTION}]))
    shown = desk.get("reader", "/v1/facts?include_contradicted=true")["facts"]
    assert [found["relation"] for found in shown] == ["role", "role", "role", "[withheld]", "role"]
    assert "zanzibar" not in json.dumps([shown, desk.post("reader", "/v1/recall", {"query": "role alice"})])
    assert desk.recalled("zanzibar") == []


def test_a_question_about_the_past_is_not_answered_with_the_present(desk):
    stored, then = desk.put(fact())["id"], "2020-01-01T00:00:00Z"
    for answer in [
        desk.get("reader", f"/v1/facts?as_of={then}", 501),
        desk.get("reader", f"/v1/facts/{stored}?as_of={then}", 501),
        desk.post("reader", "/v1/recall", {"query": "engineer", "as_of": then}, 501),
    ]:
        assert answer["detail"]["code"] == "time_travel_plugin_not_loaded"
    assert desk.recalled("engineer", as_of=None) == [stored]


def test_only_a_later_readable_retraction_by_the_same_submitter_counts(desk):
    names = ["retracted", "asserted again", "by another", "held", "untouched"]
    ids = {name: desk.put(fact("pilot", relation=name))["id"] for name in names}
    for name in names[:2]:
        desk.put(fact("pilot", relation=name, confidence=0))
    desk.put(fact("pilot", relation="by another", confidence=0), "agent2")
    desk.hold(relation="held", confidence=0)
    desk.hold(relation="retracted", confidence=0)
    ids["asserted again"] = desk.put(fact("pilot", relation="asserted again"))["id"]
    assert sorted(desk.recalled("pilot")) == sorted(ids[name] for name in names[1:])
