"""Many clients at once."""

import base64
import itertools
import json
import threading

from harness import eventually
from service_kit import HELD, Service

DECIDE, BATCH = "/api/v1/decisions", "/api/v1/decisions/batch"


def test_no_decision_that_starts_after_an_issuance_allows(site):
    service = Service(site)
    acknowledged, late_answers, is_over = [], [], threading.Event()

    def ask(number, post):
        for turn in itertools.count(number):
            if is_over.is_set():
                return
            # By turns, the one just acknowledged and the one about to be, whose "allowed" must not linger.
            issued = len(acknowledged)
            version = issued - turn % 2
            answer = post(DECIDE, {"subject": f"pkg:npm/raced@{version}", "action": "install"})
            if 0 <= version < issued:
                late_answers.append((version, answer["allowed"]))

    with service.clients(64, ask):
        try:
            for version in range(8):
                acknowledged.append(site.issue(f"pkg:npm/raced@{version}"))
                eventually(lambda version=version: (version, False) in late_answers)
        finally:
            is_over.set()
    assert set(late_answers) == {(version, False) for version in range(8)}
    assert service.metrics()['lazaret_decisions_total{outcome="allowed"}'] > 0


def test_ten_thousand_distinct_refusals_are_on_the_chain_when_answered(site):
    service = Service(site)

    def ask(number, post):
        actors = [f"actor-{each}" for each in range(number, 10_000, 64)]
        return {actor: post(DECIDE, {"subject": HELD, "actor": actor})["recorded"] for actor in actors}

    with service.clients(64, ask) as results:
        pass
    service.server.kill()
    rows = site.json("refusals", "--limit", 20_000)["refusals"]
    assert (len(rows), {row["count"] for row in rows}) == (10_000, {1})
    assert {row["actor"]: row["index"] for row in rows} == {k: v for each in results for k, v in each.items()}
    assert site.json("verify")["valid"]


def test_every_proof_fetched_during_writes_verifies_against_its_head(site):
    service = Service(site)
    proofs, is_over = {}, threading.Event()

    def refuse_and_fetch(number, post):
        while not is_over.is_set():
            post(DECIDE, {"subject": HELD, "actor": f"actor-{number}"})
            route = ["lineage", "resolve"][number % 2]
            answer = service.json(f"/api/v1/{route}?subject={HELD}")
            proofs[answer["bundle"]] = answer
            is_over.wait(0.05 + len(proofs) / 200)

    with service.clients(4, refuse_and_fetch):
        try:
            for number in range(10):
                site.run("--key", "ana", "violation", HELD, "--reason", f"report {number}")
                eventually(lambda number=number: len(proofs) > 3 * number)
        finally:
            is_over.set()
    assert len({answer["head"]["size"] for answer in proofs.values()}) > 5
    for bundle, answer in proofs.items():
        site.write("bundle", base64.b64decode(bundle))
        site.write("head", json.dumps(answer["head"]))
        found = site.json("verify", "bundle", "--trust", site.ledger_id, "--head", "head")
        assert (found["valid"], found["quarantined"], found["size"]) == (True, True, answer["head"]["size"])
        assert answer.get("events", found["events"]) == found["events"]


def test_a_flood_becomes_counts_loses_nothing_and_starves_no_issuance(site):
    service = Service(site)
    answered, is_over = [], threading.Event()

    def flood(_, post):
        while not is_over.is_set():
            decisions = post(BATCH, {"requests": [{"subject": HELD, "actor": "loop"}] * 1000})["decisions"]
            assert all(not decision["allowed"] and decision["recorded"] for decision in decisions)
            answered.append(len(decisions))

    with service.clients(4, flood):
        try:
            eventually(lambda: answered)
            site.issue("pkg:npm/urgent")
            eventually(lambda: any(row["count"] > 1 for row in service.pages("refusals")), patience=120)
        finally:
            is_over.set()
    assert service.server.stop() == 0
    rows = site.json("refusals", "--limit", 10**6)["refusals"]
    assert sum(row["count"] for row in rows) == sum(answered) > len(rows)
    assert site.json("verify")["valid"]


def test_refusals_decided_by_url_share_entries(site):
    service = Service(site)
    site.issue("pkg:npm/all")
    names = [f"pkg:npm/all@{number}" for number in range(200)]
    remote = ["--ledger", service.server.url, "--trust", site.ledger_id, "--token", service.token]
    decisions = site.json(*remote, "check", *names, expect=1)["decisions"]
    recorded = {row["subject"]: row["index"] for row in service.pages("refusals")}
    assert {decision["subject"]: decision["recorded"] for decision in decisions} == recorded
    assert len(set(recorded.values())) < len(recorded) == 200
