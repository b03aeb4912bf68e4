"""Limits on what the server and its console are sent."""

import base64
import contextlib
import itertools
import json
import random
import resource
import select

import pytest
from harness import eventually
from limits_kit import GIB, KIB, MEMORY, MIB, PATIENCE, Served, answer_on, check_names, send, streamed, table
from machines import issue_many
from test_console_http import Visitor

BODY = 4 * MIB
QUESTION = {"subject": "id:a/b"}
EVALUATION = {
    "subject": {"type": "user", "id": "ana"},
    "action": {"name": "install"},
    "resource": {"type": "purl", "id": "pkg:npm/a@1.0.0"},
}
CHUNKED = "Transfer-Encoding: chunked"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("server")) as served:
        yield served


@pytest.fixture
def alone(tmp_path):
    with Served(tmp_path) as served:
        yield served


def test_the_cap_bites(served):
    with pytest.raises(AssertionError, match="the cap is 1 MiB"):
        served.ask("/healthz", memory=MIB)


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def chunks(size):
    return itertools.repeat(chunk(b" " * 64 * KIB), size // (64 * KIB))


BODIES = {
    "POST /api/v1/decisions": BODY,
    "POST /api/v1/statements": BODY,
    "POST /access/v1/evaluation": BODY,
    "POST /v1/facts": BODY,
    "POST /admin/memory/quarantine": BODY,
    "POST /sign-in": MIB,
    "POST /add-checkpoint": 128 * KIB,
    f"PUT /api/v1/content/{'0' * 64}": 64 * MIB,
}


@pytest.mark.parametrize("line", BODIES)
def test_a_body_declared_too_large_is_refused_unread(served, line):
    for length in [BODIES[line] + 1, 64 * GIB]:
        status, text = answer_on(served.begin(line, served.bearer, f"Content-Length: {length}"))
        assert status == 413
        check_names(text, BODIES[line])
    served.check_memory()


def test_an_endless_body_costs_no_more_than_its_limit(alone):
    for line, limit in BODIES.items():
        connection = alone.begin(line, alone.bearer, CHUNKED)
        send(connection, chunks(GIB))
        status, text = answer_on(connection)
        assert status == 413, line
        check_names(text, limit)
        alone.check_memory(streamed(limit))


def test_a_body_at_its_limit_is_read(served):
    assert json.loads(served.ask("/api/v1/decisions", json.dumps(QUESTION).encode().ljust(BODY)))["allowed"]


def test_an_endless_upload(alone):
    site = alone.site
    site.run("--key", "ana", "issue", "id:a/c", "--reason", "r", "--out", "signed.json")
    statement = base64.b64decode(json.loads((site.folder / "signed.json").read_text())["bytes"])
    with site.unchanged():
        connection = alone.begin("POST /api/v1/content", CHUNKED)
        send(connection, [chunk(len(statement).to_bytes(2) + statement), *chunks(GIB)])
        status, text = answer_on(connection)
    assert status == 413
    check_names(text, 64 * MIB)
    alone.check_memory(streamed(64 * MIB))


def test_an_upload_of_many_pieces_arrives_whole(alone):
    site, evidence = alone.site, random.Random(1).randbytes(5 * MIB + 7)
    url = ("--ledger", alone.server.url, "--token", alone.token, "--trust", site.ledger_id)
    quarantine = site.issue("id:a/c", "--evidence", site.write("scan", evidence), *url)
    (digest,) = [piece["digest"] for piece in site.json("show", quarantine)["evidence"] if piece["digest"]]
    assert alone.server.fetch("GET", f"/api/v1/content/{digest}", token=alone.token).body == evidence


def test_bodies_without_a_token_share_one_budget(alone):
    budget, question = 128 * MIB, json.dumps(QUESTION).encode().ljust(BODY)

    def stall():
        connection = alone.begin("POST /api/v1/statements", f"Content-Length: {BODY}")
        send(connection, [b" " * (BODY - 1)])
        return connection

    with contextlib.ExitStack() as stack:
        crowd = [stack.enter_context(stall()) for _ in range(3 * budget // BODY)]
        refused, _, _ = select.select(crowd, [], [], PATIENCE)
        assert any(status == 503 and "without a token" in text for status, text in map(answer_on, refused))
        alone.ask("/api/v1/decisions", question, memory=MEMORY + 3 * budget // 2)
    # Unless the budget comes back, this is a 503 for good.
    eventually(
        lambda: alone.server.fetch("POST", "/api/v1/statements", {"x": " " * (BODY - 20)}).status == 400
    )


def nested(levels):
    return (
        json.dumps(EVALUATION)[:-1].encode() + b', "x": ' + b"[" * (levels - 1) + b"]" * (levels - 1) + b"}"
    )


def test_nesting(served):
    served.ask("/access/v1/evaluation", nested(127))
    for path, status in {"/access/v1/evaluation": 400, "/api/v1/statements": 400, "/v1/facts": 422}.items():
        for levels in [128, 100_000]:
            served.refuses(127, path, nested(levels), expect=status)


def names(count):
    return [f"id:a/n{number}" for number in range(count)]


# The limit, and the path and the body for a size.
SIZES = {
    "decisions": (1000, lambda n: ("/api/v1/decisions/batch", {"requests": [QUESTION] * n})),
    "evaluations": (1000, lambda n: ("/access/v1/evaluations", EVALUATION | {"evaluations": [{}] * n})),
    "subjects of a bundle": (1000, lambda n: ("/api/v1/bundle", {"subjects": ["id:a/b"] * n})),
    "names": (16, lambda n: ("/api/v1/decisions", QUESTION | {"names": names(n - 1)})),
    "entries": (1000, lambda n: (f"/api/v1/entries?limit={n}", None)),
    "quarantines": (1000, lambda n: (f"/api/v1/quarantines?limit={n}", None)),
    "refusals": (1000, lambda n: (f"/api/v1/refusals?limit={n}", None)),
}


@table(SIZES)
def test_a_size(served, case):
    limit, request = case
    served.ask(*request(limit))
    served.refuses(limit, *request(limit + 1), expect=400)


@table(
    {
        "statements": ("/api/v1/statements", {"statements": [""] * 1001}),
        "refusals": ("/api/v1/refusals", {"batches": [""] * 1001}),
        "receipts": ("/api/v1/inclusion", {"entries": [{"index": 0, "digest": "0" * 64}] * 1001, "size": 1}),
    }
)
def test_a_batch_is_counted_before_its_items_are_checked(served, case):
    served.refuses(1000, *case, expect=400)


# The limit on the items, the path, and the start, a repeated item and the end of a body.
CROWDED = {
    "statements": (1000, "/api/v1/statements", '{"statements": [', '"a",', '""]}'),
    "decisions": (1000, "/api/v1/decisions/batch", '{"requests": [', '{"subject":""},', '{"subject":""}]}'),
    "evaluations": (1000, "/access/v1/evaluations", '{"evaluations": [', "{},", "{}]}"),
    "names": (16, "/api/v1/decisions", '{"subject": "id:a/b", "names": [', '"id:a/c",', '"id:a/c"]}'),
}


@table(CROWDED)
def test_a_body_of_tiny_items(served, case):
    limit, path, start, piece, end = case
    for named, count in [(limit, 49_000), (100_000, BODY // len(piece) - 50)]:
        served.refuses(named, path, (start + piece * count + end).encode(), expect=400)


def test_a_requests_line_and_headers(served):
    def status(*headers, path="/healthz"):
        return answer_on(served.begin(f"GET {path}", *headers))[0]

    # Each request has two headers already.
    assert [status(*["X-Pad: x"] * (count - 2)) for count in (100, 101)] == [200, 431]
    assert [status("X-Pad: " + "x" * size) for size in (63 * KIB, 256 * KIB, 16 * MIB)] == [200, 431, 431]
    assert status(path="/" + "x" * 16 * MIB) == 431
    served.check_memory()


def test_one_connection_too_many_waits(alone):
    limit, (_, files_max) = 16_384, resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files_max, files_max))
    with contextlib.ExitStack() as stack:
        # Streams, since other connections are closed when they idle.
        crowd = [stack.enter_context(alone.begin("GET /events", alone.bearer)) for _ in range(limit)]
        assert crowd[-1].recv(12) == b"HTTP/1.1 200"
        waiting = alone.begin("GET /healthz")
        waiting.settimeout(0.5)
        with pytest.raises(TimeoutError):
            waiting.recv(1)
        crowd[0].close()
        waiting.settimeout(PATIENCE)
        assert answer_on(waiting)[0] == 200
    alone.check_memory(MEMORY + limit * 32 * KIB)


def test_a_replay_of_events_is_cut(alone):
    issue_many(alone.site, 1_100)
    with alone.begin("GET /events?replay=1000000", alone.bearer) as connection:
        first = next(line for line in connection.makefile("rb") if line.startswith(b"id:"))
    assert int(first[3:]) == alone.size() - 1_000
    alone.check_memory()


def test_one_sign_out_too_many_ends_all_of_that_holders_sessions(served):
    path = served.site.folder / ".lazaret/tokens.json"
    earlier = dict.fromkeys((f"{number:064x}" for number in range(1_999)), served.site.json("head")["time"])
    # The server keeps reading this file, and would turn every token away after seeing half of it.
    draft = served.site.write("tokens.new", json.dumps(json.loads(path.read_text()) | {"sign_outs": earlier}))
    draft.chmod(0o600)
    draft.replace(path)
    first, second, third = [Visitor(served.server, served.token) for _ in range(3)]
    assert first.post("/sign-out", csrf=first.csrf()).status == 303
    assert [each.get("/policy").status for each in (first, second, third)] == [401, 200, 200]
    assert second.post("/sign-out", csrf=second.csrf()).status == 303
    assert third.get("/policy").status == 401
    served.check_memory()


def test_items_decided_at_once(served):
    visitor = Visitor(served.server, served.token)

    def decide(count):
        items = [f"memory:{f'absent{number}'.encode().hex()}" for number in range(count)]
        assert visitor.post("/review", csrf=visitor.csrf(), verdict="accept", item=items).status == 303
        return visitor.page("/review")

    assert decide(50).count("was not decided") == 50
    assert "Nothing was decided: select from 1 to 50 items" in decide(51)
    served.check_memory()
