"""Limits on facts, gardens, memory entries and what guards report."""

import datetime
import json

import pytest
from intake_kit import MEMORY as QUEUE
from intake_kit import fact
from limits_kit import KIB, MEMORY, MIB, Served, table

DIFFS = "/admin/world_diffs/queue"
DNS = "/api/v1/guards/dns"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("intake")) as served:
        yield served


@pytest.fixture(scope="module")
def submitter(served):
    """Nobody decides on their own submission."""
    return served.site.token("agent", "intake")


def text(path, field, **others):
    """Its characters take two bytes each, so that a limit counted in bytes would refuse it."""
    return lambda n: (path, others | {field: "é" * n})


def garden(slug, **fields):
    return {"slug": slug, "name": "garden", "scope": "local"} | fields


def derived(size):
    return "/v1/facts", fact("derived", derived_from=[{"a": "x" * (size - len('[{"a":""}]'))}])


def recall(field):
    return lambda n: ("/v1/recall", {"query": "role", field: n})


def page(path):
    return lambda n: (f"{path}?limit={n}", None)


# The limit, the statuses at it and past it, and the path and the body for a size.
SIZES = {
    "value": (262_144, 201, 413, lambda n: ("/v1/facts", fact("x" * n))),
    "derived_from": (262_144, 201, 413, derived),
    "entity": (2048, 201, 422, text("/v1/facts", "entity", **fact())),
    "relation": (2048, 201, 422, text("/v1/facts", "relation", **fact())),
    "source": (2048, 201, 422, lambda n: ("/v1/facts", fact(source="x" * n))),
    "slug": (63, 201, 422, lambda n: ("/v1/gardens", garden("x" * n))),
    "garden name": (2048, 201, 422, text("/v1/gardens", "name", **garden("named"))),
    "description": (2048, 201, 422, text("/v1/gardens", "description", **garden("described"))),
    "query": (8192, 200, 422, text("/v1/recall", "query")),
    "token budget": (200_000, 200, 422, recall("token_budget")),
    "facts recalled": (500, 200, 422, recall("limit")),
    "page of facts": (500, 200, 422, page("/v1/facts")),
    "page of held facts": (1000, 200, 422, page("/v1/quarantine")),
    "page of the audit log": (1000, 200, 422, page("/v1/admin/audit")),
    "page of entries": (1000, 200, 422, page(QUEUE)),
    "id of an entry": (200, 200, 422, text(QUEUE, "id")),
    "id of a diff": (200, 200, 422, text(DIFFS, "id")),
    "provenance": (2048, 200, 422, text(QUEUE, "provenance")),
    "project": (2048, 200, 422, text(QUEUE, "project_id")),
    "summary": (2048, 200, 422, text(DIFFS, "summary")),
    "risk markers": (256, 200, 422, lambda n: (QUEUE, {"risk_markers": [f"m{i}" for i in range(n)]})),
}


@table(SIZES)
def test_a_size(served, case):
    limit, accepted, refused, request = case
    served.refuses(limit, *request(limit + 1), expect=refused)
    served.ask(*request(limit), expect=accepted)


@table({name: SIZES[name] for name in ["value", "entity", "slug", "query", "id of an entry"]})
def test_text_far_too_long_is_not_echoed(served, case):
    limit, _, refused, request = case
    served.refuses(limit, *request(500_000), expect=refused)


@table({"note": ("note", 4000), "claimed name": ("reviewed_by", 256)})
def test_a_decision(served, submitter, case):
    field, limit = case
    assert served.server.fetch("POST", QUEUE, {"id": field}, submitter).status == 200
    decision = text(f"{QUEUE}/admit", field, id=field, decision="reject")
    served.refuses(limit, *decision(limit + 1), expect=422)
    served.ask(*decision(limit))


def test_tiny_values_that_are_kept_take_only_their_text(tmp_path):
    """Parsed, each of these bodies takes 20 MB: room for a few in passing, and not for keeping all 24."""
    crowd, memory = [{"a": 0}] * 30_000, MEMORY + 64 * MIB
    with Served(tmp_path) as served:
        for name in (f"crowded{number}" for number in range(12)):
            served.ask(DIFFS, {"id": name, "changes": crowd}, memory=memory)
            served.ask("/v1/facts", fact(name, derived_from=crowd), expect=201, memory=memory)


def test_a_preview_is_cut(served):
    served.ask(QUEUE, {"id": "long", "content_preview": "é" * 100_000})
    (entry,) = [entry for entry in json.loads(served.ask(QUEUE)) if entry["id"] == "long"]
    assert entry["content_preview"] == "é" * 2048


def anomaly(**fields):
    return {"time": datetime.datetime.now(datetime.UTC).isoformat(), "reason": "qps_spike"} | fields


def test_a_guards_event(served):
    served.refuses(64 * KIB, DNS, anomaly(samples=["x" * 64 * KIB]), expect=400)
    served.ask(DNS, anomaly(samples=["x" * 63 * KIB]))
