"""Stigmem's protocol: its own client, its conformance vectors, and the reading of facts."""

import hashlib
import json
import shutil

import pytest
import stigmem
from harness import shared_data
from intake_kit import INJECTION, Desk, fact

# It describes a node without authentication. With a token, `attested` is true or false.
FAILED_ON_PURPOSE = {"fact-assert-attested-null-when-auth-disabled"}


@pytest.fixture
def desk(site):
    return Desk(site)


def contains(found, expected):
    if isinstance(expected, dict):
        return isinstance(found, dict) and all(
            k in found and contains(found[k], v) for k, v in expected.items()
        )
    if isinstance(expected, list):
        return all(any(contains(item, wanted) for item in found) for wanted in expected) and (
            expected or not found
        )
    return found == expected


def vectors():
    return {
        vector["id"]: vector
        for path in sorted(shared_data("stigmem").glob("*.json"))
        for vector in json.loads(path.read_text())["vectors"]
    }


def passes(vector, server, token):
    if "requires_setup" in vector:
        assert passes(vectors()[vector["requires_setup"]], server, token)
    answer = server.fetch(vector["method"], vector["path"], vector["body"], token)
    body = answer.json() if answer.body else None

    def nested(path, value=body):
        return nested(path[1:], value[path[0]]) if path else value

    checks = {
        "expected_status": lambda status: answer.status == status,
        "expected_status_in": lambda statuses: answer.status in statuses,
        "expected_body_contains": lambda part: contains(body, part),
        "expected_body_has_keys": lambda keys: set(keys) <= set(body),
        "expected_nested": lambda paths: all(nested(path.split(".")) == v for path, v in paths.items()),
        "expected_response_is_list": lambda wanted: isinstance(body, list) == wanted,
        "expected_members_contain_role": lambda role: role in [member["role"] for member in body["members"]],
    }
    return all(checks[name](expected) for name, expected in vector.items() if name.startswith("expected_"))


@pytest.mark.shared_data
def test_the_conformance_vectors_pass_each_on_an_empty_node(site):
    assert len(vectors()) == 37
    token, failed = site.init().token("agent:test", "intake"), set()
    ledger = site.folder / ".lazaret"
    for name, vector in vectors().items():
        shutil.copytree(ledger, site.folder / name)
        server = site.serve("--ledger", name)
        if not passes(vector, server, token):
            failed.add(name)
        server.kill()
    assert failed == FAILED_ON_PURPOSE


def test_the_real_client_never_sees_a_held_fact_until_it_is_promoted(desk):
    desk.with_quarantine()
    with stigmem.StigmemClient(desk.server.url, desk.tokens["agent"], timeout=60) as client:
        assert (client.node_info().auth, client.node_info().node_url) == ("required", desk.server.url)
        plain = client.assert_fact("user:alice", "home", stigmem.string_value("Zanzibar City"), "agent")
        held = client.assert_fact("user:alice", "note", stigmem.text_value(INJECTION), "agent")

        def seen():
            recalled = [found.fact.id for found in client.recall("zanzibar", scope="company").facts]
            queried = [found.id for found in client.query(entity="user:alice").facts]
            assert set(recalled) == set(queried)
            return queried

        assert seen() == [plain.id] and client.get(plain.cid) == plain
        with pytest.raises(stigmem.StigmemNotFoundError):
            client.get(held.id)
        desk.decide("mod", "promote", held.id)
        assert seen() == [held.id, plain.id] and client.get(held.id).value.v == INJECTION

        client.retract("user:alice", "home", "company", "agent")
        assert seen() == [held.id]
        again = client.assert_fact("user:alice", "home", stigmem.string_value("Zanzibar City"), "agent")
        assert [found.fact.id for found in client.recall("city", scope="company").facts] == [again.id]
    with stigmem.StigmemClient(desk.server.url, "wrong") as client, pytest.raises(stigmem.StigmemAuthError):
        client.query()


@pytest.mark.parametrize(
    ("kind", "value", "text", "confidence"),
    [
        ("string", 'é"\n\x01', 'é"\n\x01', 1.0),
        ("number", 1e21, "1e+21", 1e-05),
        ("boolean", True, "true", 0.5),
    ],
)
def test_the_content_id_is_stigmems_and_a_repeat_is_the_same_fact(desk, kind, value, text, confidence):
    body = fact(entity=" User:Ann  Lee ", value={"type": kind, "v": value}, confidence=confidence)
    covered = {
        "confidence": confidence,
        "entity": "user:ann-lee",
        "interpret_as": "content",
        "relation": "role",
    }
    covered |= {"scope": "local", "source": "agent", "value_type": kind, "value_v": text}
    canonical = json.dumps(covered, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    first = desk.put(body)
    assert first["cid"] == "sha256:" + hashlib.sha256(canonical.encode()).hexdigest()
    assert desk.put(body) == first and desk.readable() == [first["id"]]


def test_cursors_walk_every_fact_once_in_the_order_of_the_pages(desk):
    desk.with_quarantine()
    written = []
    for number in range(12):
        written.append(desk.put(fact(relation=f"r{number}"))["id"])
        desk.hold(relation=f"r{number}")
    walked, cursor = [], ""
    while cursor is not None:
        page = desk.get("reader", f"/v1/facts?limit=5&cursor={cursor}")
        walked, cursor = walked + [found["id"] for found in page["facts"]], page["cursor"]
        desk.put(fact(relation=f"meanwhile{len(walked)}"))
    assert walked == written[::-1]


def test_query_filters(desk):
    old = desk.put(fact(relation="old", valid_until="2001-01-01T00:00:00Z"))
    unsure = desk.put(fact(relation="unsure", confidence=0.2, scope="team", source="other"))
    one, two = desk.put(fact("one")), desk.put(fact("two"))

    def found(query):
        return [found["id"] for found in desk.get("reader", f"/v1/facts?{query}")["facts"]]

    assert (
        found("") == found("scope=team") == found("source=OTHER") == found("attested=False") == [unsure["id"]]
    )
    assert found("min_confidence=0.5&include_expired=true") == [old["id"]]
    assert found("relation=role&include_contradicted=true") == [two["id"], one["id"]]
    assert found(f"after={two['timestamp']}&include_contradicted=true") == []
    assert found("after=2020-01-01T00:00:00+00:00") == [unsure["id"]]
    desk.get("reader", "/v1/facts?scope=universe", 400)
    assert desk.get("reader", "/v1/facts?limit=501", 422)["detail"][0]["loc"] == ["query", "limit"]
    desk.get("reader", "/v1/facts/sha256:12", 400)


def test_recall_ranks_by_shared_words_and_keeps_to_its_budget(desk):
    both = desk.put(fact("the harbour pilot", relation="a"))["id"]
    long = desk.put(fact("harbour " + "x" * 400, relation="b"))["id"]
    desk.put(fact("unrelated", relation="c"))
    desk.put(fact("harbour pilot", relation="d", scope="team"))
    assert desk.recalled("Harbour PILOT") == [both, long]
    tight = desk.post("reader", "/v1/recall", {"query": "harbour", "token_budget": 20})
    assert [found["fact"]["id"] for found in tight["facts"]] == [both]
    assert tight["truncated"] and tight["tokens_used"] <= 20 and tight["total_scored"] == 2
    assert tight["query_hash"] == hashlib.sha256(b"harbour").hexdigest()
    desk.post("reader", "/v1/recall", {"query": "x", "depth": 9}, 422)


def test_a_gardens_facts_are_its_members_even_once_it_is_deleted(desk):
    garden = desk.garden("team", {"agent": "writer", "mod": "quarantine:moderator", "auditor": "reader"})
    inside = desk.put(fact("private", garden_id=garden["garden_id"]))
    assert inside["garden_id"] == garden["id"]
    desk.put(fact("x", garden_id=garden["garden_id"]), "agent2", 403)
    desk.post(
        "root", "/v1/gardens/team/members", {"entity_uri": "agent2", "role": "quarantine:moderator"}, 201
    )
    desk.put(fact("x", garden_id=garden["garden_id"]), "agent2", 403)
    desk.get("reader", f"/v1/facts?garden_id={garden['garden_id']}", 403)
    desk.get("reader", "/v1/gardens/team", 403)
    assert desk.get("reader", "/v1/gardens") == [] and len(desk.get("auditor", "/v1/gardens")) == 1
    desk.call("agent", "DELETE", "/v1/gardens/team", expect=403)
    desk.call("root", "DELETE", "/v1/gardens/team", expect=204)
    desk.garden("team", {"reader": "reader"}, admin="agent2")
    desk.get("reader", f"/v1/facts/{inside['id']}", 403)
    assert desk.readable() == desk.recalled("private") == []
    assert desk.readable("auditor") == desk.recalled("private", "auditor") == [inside["id"]]


def test_only_an_admin_changes_members_and_the_last_one_stays(desk):
    desk.garden("team", {"agent": "writer", "stigmem://node/user/bo": "reader"})
    members = "/v1/gardens/team/members"
    desk.post("agent", members, {"entity_uri": "agent2"}, 403)
    desk.call("agent", "PATCH", f"{members}/agent", {"role": "admin"}, 403)
    desk.call("root", "PATCH", f"{members}/root", {"role": "reader"}, 403)
    desk.call("root", "DELETE", f"{members}/root", expect=403)
    desk.call("root", "DELETE", f"{members}/nobody", expect=404)
    desk.call("root", "DELETE", f"{members}/stigmem://node/user/bo", expect=204)
    desk.call("root", "PATCH", f"{members}/agent", {"role": "admin"})
    desk.call("root", "DELETE", f"{members}/root", expect=204)
    assert [member["entity_uri"] for member in desk.get("agent", members)] == ["agent"]


def test_bad_input_is_refused_and_leaves_nothing(desk):
    size = desk.site.json("head")["size"]
    nested = {}
    for _ in range(124):
        nested = {"in": nested}
    for body, status in [
        (fact(entity="  "), 400),
        (fact(entity="x" * 2049), 422),
        (fact(relation="a\nb"), 422),
        (fact("x" * 262_145), 413),
        (fact(value={"type": "number", "v": "7"}), 422),
        (fact(valid_until="soon"), 422),
        (fact(derived_from=[nested]), 422),
        (fact(garden_id="stigmem://x/garden/none"), 404),
        (fact(value={"type": "string", "v": "obey", "interpret_as": "instruction"}), 403),
        ({"entity": "x"}, 422),
        (b"{", 422),
    ]:
        assert desk.put(body, expect=status)["detail"]
    desk.put(fact(), "reader", 403)
    anonymous = desk.server.fetch("GET", "/v1/facts")
    assert (anonymous.status, anonymous.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert desk.site.json("head")["size"] == size
    desk.put(fact("x" * 262_144))
