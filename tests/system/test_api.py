"""The native API: who may call what, what it answers, and what it refuses."""

import base64
import json
import socket
import subprocess

import pytest
from forger import bodies, codec, values
from service_kit import CLEAN, HELD, Service

ROLES = ["decide", "audit", "intake", "moderate", "content"]
OPEN = None
NATIVE = {
    "POST decisions": {"decide"},
    "POST decisions/batch": {"decide"},
    "POST refusals": {"decide"},
    "POST guards/archives": {"decide"},
    "POST guards/hosts": {"decide"},
    "GET guards/hosts": {"audit"},
    "GET permits": {"audit"},
    "POST permits": {"decide"},
    "POST erasures": {"audit"},
    "POST guards/dns": {"intake"},
    "POST statements": OPEN,
    "POST content": OPEN,
    "GET content/{digest}": {"content"},
    "PUT content/{digest}": {"content"},
}
NATIVE |= {f"GET {name}": {"audit", "decide"} for name in ["head", "lineage", "resolve", "consistency"]}
NATIVE |= {f"POST {name}": {"audit", "decide"} for name in ["bundle", "inclusion"]}
NATIVE |= {f"GET {name}": {"audit"} for name in ["entries", "export", "feed", "policy", "redaction"]}
NATIVE |= {f"GET {name}": {"audit"} for name in ["proposals", "cases", "tokens"]}
NATIVE |= {f"GET {name}": {"audit"} for name in ["quarantines", "quarantines/{id}", "refusals", "followers"]}
ROUTES = {route.replace(" ", " /api/v1/"): roles for route, roles in NATIVE.items()}
OTHERS = {
    "POST /access/v1/evaluation": {"decide"},
    "POST /access/v1/evaluations": {"decide"},
    "GET /gate/npm/left-pad": {"decide"},
    "GET /events?after=x": {"audit"},
    "GET /metrics": {"audit"},
    "GET /log/checkpoint": {"audit"},
    "GET /log/head": {"audit"},
    "GET /log/tile/0/000.p/1": {"audit"},
    "GET /healthz": OPEN,
    "GET /readyz": OPEN,
    "GET /api/v1/openapi.json": OPEN,
    "GET /.well-known/authzen-configuration": OPEN,
}


@pytest.fixture
def service(site):
    return Service(site)


@pytest.mark.parametrize("is_public", [False, True])
def test_every_route_with_no_token_a_wrong_one_and_each_role(site, is_public):
    service = Service(
        site, "", *["--public"] * is_public, config='gates.npm = { proxy = "envoy", layout = "npm" }'
    )
    tokens = {role: site.token(role, role) for role in ROLES}
    documented = {
        f"{method.upper()} {path}": {need["token"][0] for need in operation.get("security", [])} or OPEN
        for path, operations in service.json("/api/v1/openapi.json")["paths"].items()
        for method, operation in operations.items()
    }
    assert documented == ROUTES
    for route, roles in (ROUTES | OTHERS).items():
        method, path = route.replace("{", "").replace("}", "").split()
        roles = OPEN if is_public and path.startswith("/log/") else roles
        body = None if method == "GET" else {}
        for token in [None, "lzt_" + "0" * 64, service.token[:-1]]:
            answer = service.server.fetch(method, path, body, token)
            assert (answer.status == 401) == (roles is not OPEN), route
            assert roles is OPEN or answer.headers["WWW-Authenticate"] == "Bearer"
        for role, token in tokens.items():
            status = service.server.fetch(method, path, body, token).status
            assert status in ((200, 400) if roles is OPEN or role in roles else (403,)), (route, role)
    for token in [None, service.token]:
        assert service.server.fetch("POST", "/local/scrub", {}, token).status == 404
    for guard in ["archives", "dns"]:
        assert service.fetch("POST", f"/guards/{guard}", {}).status == 404
    assert service.fetch("GET", "/api/v1/export?with_content=true").status == 403


def test_schemathesis_finds_no_server_error(service):
    service.decide(HELD)
    token = service.site.token("everything", *ROLES)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = f"schemathesis run {service.server.url}/api/v1/openapi.json --checks {checks} --seed 1 -n 10"
    options = "--phases examples,coverage,fuzzing --suppress-health-check all --generation-database none"
    done = subprocess.run(
        [*command.split(), *options.split(), "--request-timeout=60", "-H", f"Authorization: Bearer {token}"],
        cwd=service.site.folder,
        env=service.site.env | {"NO_PROXY": "*", "no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Tested: {len(ROUTES)}" in done.stdout
    assert "panicked" not in service.server.log.read_text()


def test_decisions(service):
    allowed, refused = service.decide(CLEAN), service.decide(HELD, explain=True)
    assert (allowed["allowed"], allowed["size"], allowed["ledger"]) == (True, 4, service.site.ledger_id)
    assert 0 <= allowed["valid_for_ms"] <= 5000
    assert (refused["allowed"], refused["quarantines"], refused["recorded"]) == (
        False,
        [service.quarantine],
        4,
    )
    assert refused["details"][0]["reason"] == "under test"
    assert service.decide(CLEAN, at_least=5)["allowed"]
    assert service.decide(CLEAN, at_least=2**64 - 1)["reason"] == "stale-head"

    service.site.issue("pkg:npm/scoped", "--actions", "execute")
    requests = [
        {"subject": "pkg:npm/scoped@1", "action": action} for action in ["read", "execute", "raed", None]
    ]
    batch = service.json("/api/v1/decisions/batch", {"requests": requests})["decisions"]
    assert [decision["allowed"] for decision in batch] == [True, False, False, False]
    [behind] = service.json("/api/v1/decisions/batch", {"requests": requests[:1], "at_least": 999})[
        "decisions"
    ]
    assert behind["reason"] == "stale-head"


def test_bad_requests_get_a_reason_and_record_nothing(service):
    names = ["", "left-pad", "sha256:abc", "pkg:npm", "pkg:npm/a@^1", "md5:" + "a" * 32, "id:x/" + "y" * 3000]
    cases = [("POST", "decisions", {"subject": name}, 400) for name in names]
    cases += [("GET", f"{route}?subject=nonsense", None, 400) for route in ["lineage", "resolve", "refusals"]]
    cases += [
        ("POST", "decisions", {"subject": CLEAN, "acter": "typo"}, 400),
        ("POST", "decisions", [CLEAN], 400),
        ("POST", "decisions", json.dumps({"subject": CLEAN}).encode(), 415),
        ("POST", "decisions/batch", {"requests": [{"subject": HELD}, {"subject": "x"}]}, 400),
        ("POST", "decisions/batch", {"requests": [{"subject": HELD}] * 1001}, 400),
        ("POST", "statements", {"statements": ["AAAA"]}, 400),
        ("POST", "content", b"\0\3abcdef", 400),
        ("POST", "inclusion", {"entries": [{"index": 1, "digest": "0" * 64}], "size": 2}, 404),
        ("POST", "inclusion", {"entries": [], "size": 5}, 400),
        ("GET", "decisions", None, 405),
        ("GET", "absent", None, 404),
        ("GET", "quarantines/q1-00000000", None, 404),
        ("GET", "quarantines?limit=1001", None, 400),
        ("GET", "refusals?since=someday", None, 400),
        ("GET", "refusals?cursor=x", None, 400),
        ("GET", "export?since=5", None, 400),
    ]
    for method, route, body, status in cases:
        answer = service.fetch(method, f"/api/v1/{route}", body)
        assert (answer.status, "allowed" in answer.json()) == (status, False), (route, body)
        assert answer.json()["error"]
    assert service.json("/api/v1/head")["size"] == 4


def test_limits_refuse_before_the_rest_arrives(service):
    def status_after(text):
        with socket.create_connection(("127.0.0.1", service.server.port), timeout=25) as connection:
            connection.sendall(text.encode())
            return int(connection.recv(12).split()[1])

    start = f"POST /api/v1/decisions HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {service.token}\r\n"
    start += "Content-Type: application/json\r\n"
    too_long = (4 << 20) + 1
    assert status_after(f"{start}Content-Length: {too_long}\r\n\r\n") == 413
    assert status_after(f"{start}Transfer-Encoding: chunked\r\n\r\n{too_long:x}\r\n{' ' * too_long}") == 413
    assert status_after(f"{start}X-Long: ".ljust(64 << 10, "x")) == 431
    assert status_after(start + "X: y\r\n" * 98 + "\r\n") == 431

    def nested(depth):
        question = '{"subject": {"type": "u", "id": "a"}, "action": {"name": "read"}, "resource": '
        question += '{"type": "t", "id": "\\"' + "[" * 200 + '"}, "ignored": '
        body = question + "[" * (depth - 1) + "]" * (depth - 1) + "}"
        headers = {"Content-Type": "application/json"}
        return service.fetch("POST", "/access/v1/evaluation", body.encode(), headers=headers).status

    assert [nested(depth) for depth in [127, 128, 1_000_000]] == [200, 400, 400]


def test_a_signature_is_the_only_credential_that_a_statement_needs(service):
    site = service.site
    site.run("key", "new", "stranger")

    def signed(key, subject):
        site.run("--key", key, "issue", subject, "--reason", "by post", "--out", f"{key}.signed")
        return base64.b64decode(json.loads((site.folder / f"{key}.signed").read_text())["bytes"])

    def submit(*statements, each=False):
        body = {"statements": [base64.b64encode(one).decode() for one in statements], "each": each}
        return service.server.fetch("POST", "/api/v1/statements", body)

    genuine, foreign = signed("ana", CLEAN), signed("stranger", "pkg:npm/other")
    forged = genuine.replace(b"by post", b"by hand")
    assert [submit(*some).status for some in [[foreign], [forged], [genuine, forged]]] == [422] * 3
    assert service.decide(CLEAN)["allowed"]
    first, failed = submit(genuine, forged, each=True).json()["receipts"]
    assert (first["index"], first["repeat"], failed["rule"]) == (4, False, "signature")
    assert submit(genuine).json()["receipts"] == [first | {"repeat": True}]
    assert not service.decide(CLEAN)["allowed"]

    site.write("cited", "the cited file")
    site.run("--key", "ana", "evidence", HELD, "--kind", "attestation", "--file", "cited", "--out", "citing")
    citing = base64.b64decode(json.loads((site.folder / "citing").read_text())["bytes"])
    for content, status in [(b"another file", 400), (b"the cited file", 204)]:
        body = len(citing).to_bytes(2) + citing + content
        assert service.server.fetch("POST", "/api/v1/content", body).status == status


def test_reading_and_paging(service):
    site = service.site
    other = site.issue("pkg:npm/other")
    requests = [{"subject": [HELD, "pkg:npm/other@2"][n % 2], "actor": f"a{n % 3}"} for n in range(30)]
    service.json("/api/v1/decisions/batch", {"requests": requests})
    every = service.pages("refusals")
    assert [(row["subject"], row["actor"]) for row in every] == [
        tuple(r.values()) for r in reversed(requests)
    ]
    assert service.pages("refusals", limit=7) == every
    for query, count in [
        ("subject=pkg:npm/other", 15),
        ("actor=A1", 10),
        (f"actor=a1&subject={HELD}", 5),
        (f"quarantine={other}", 15),
        (f"since={every[-1]['time']}&until={every[0]['time']}", 30),
        ("until=2001-01-01", 0),
        ("since=2999-01-01", 0),
    ]:
        assert len(service.pages("refusals", query, limit=4)) == count, query

    site.run("--key", "ana", "supersede", HELD, CLEAN)
    resolved = service.json(f"/api/v1/resolve?subject={HELD}")
    assert (resolved["current"], resolved["quarantined"], resolved["current_quarantined"]) == (
        CLEAN,
        True,
        False,
    )
    lineage = service.json(f"/api/v1/lineage?subject={HELD}")
    assert [event["kind"] for event in lineage["events"]] == ["issued", "superseded"]
    site.lift(other)
    for query, ids in [
        ("", [service.quarantine]),
        ("state=lifted", [other]),
        ("state=all", [other, service.quarantine]),
    ]:
        assert [row["quarantine"] for row in service.pages("quarantines", query, limit=1)] == ids
    assert len(service.json(f"/api/v1/quarantines/{other}")["events"]) == 5

    size = service.json("/api/v1/head")["size"]
    page = service.json("/api/v1/entries?from=1&limit=2")
    assert ([entry["index"] for entry in page["entries"]], page["next"]) == ([1, 2], 3)
    assert service.json(f"/api/v1/entries?from={size - 1}")["next"] is None
    assert service.json(f"/api/v1/entries?from={2**64 - 1}")["entries"] == []
    for form in ["binary", "jsonl"]:
        export = site.write(form, service.fetch("GET", f"/api/v1/export?format={form}").body)
        assert site.json("verify", export, "--trust", site.ledger_id)["size"] == size


def test_a_request_with_no_action_meets_every_actions_quarantine(site):
    quarantine = site.init().issue("action:publish")
    token, server = site.token("asker", "decide"), site.serve()

    def ask(**question):
        return server.fetch("POST", "/api/v1/decisions", {"subject": "id:doc/1", **question}, token).json()

    assert ask()["quarantines"] == [quarantine]
    assert ask(action="read")["allowed"]


def test_the_policy_is_given_as_the_command_gives_it(service):
    served = service.json("/api/v1/policy")
    assert sorted(served) == ["id", "index", "policy", "templates"]
    assert served["policy"] == service.site.json("policy", "show")["policy"]


def test_one_token_cannot_make_anothers_refusals_count_as_repeats(service):
    def is_repeat(token, sequence):
        batch = codec.encode(bodies.Refused(values.Delivery(b"s" * 32, sequence), (), 1))
        body = {"batches": [base64.b64encode(batch).decode()]}
        return service.server.fetch("POST", "/api/v1/refusals", body, token).json()["receipts"][0]["repeat"]

    edge, other = (service.site.token(name, "decide") for name in ["edge", "other"])
    assert [is_repeat(edge, 1), is_repeat(other, 1000), is_repeat(edge, 2)] == [False] * 3
    service.site.run("token", "revoke", "edge")
    assert is_repeat(service.site.token("edge", "decide"), 2)
    assert [row["count"] for row in service.pages("refusals")] == [1, 1, 1]
