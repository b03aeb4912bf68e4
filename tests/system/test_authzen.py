"""OpenID AuthZEN 1.0, against the working group's own requests and schemas."""

import json
import uuid

import jsonschema
import pytest
from harness import shared_data
from service_kit import CLEAN, HELD, Service

ONE, MANY = "/access/v1/evaluation", "/access/v1/evaluations"
ASKER = {"subject": {"type": "user", "id": "ana"}, "action": {"name": "install"}}


def published(name):
    return json.loads(shared_data(f"authzen/{name}").read_text())


def about(name, **properties):
    return {"resource": {"type": "package", "id": name, "properties": properties}}


@pytest.fixture
def service(site):
    return Service(site)


@pytest.mark.shared_data
def test_published_requests_are_accepted_and_answers_fit_the_schema(service):
    schema = jsonschema.Draft202012Validator(published("evaluation-response.schema.json"))
    todo, gateway = published("todo-decisions.json"), published("gateway-decisions.json")
    singles = [case["request"] for case in todo["evaluation"] + gateway["evaluation"]]
    batches = [case["request"] for case in todo["evaluations"]]
    assert (len(singles), len(batches)) == (65, 3)
    held = batches[0]["subject"]["id"]
    service.site.issue(f"actor:{held}")
    seen = set()
    for request in singles + batches:
        items = request.get("evaluations")
        answers = service.json(MANY, request)["evaluations"] if items else [service.json(ONE, request)]
        assert len(answers) == len(items or [request])
        for answer in answers:
            schema.validate(answer)
            assert answer["context"]["reason"] == (
                "quarantined" if request["subject"]["id"] == held else "allowed"
            )
            assert answer["decision"] == (request["subject"]["id"] != held)
            seen.add(answer["decision"])
    assert seen == {True, False}


def test_the_mapping_to_a_request(service):
    site = service.site
    site.issue("id:document/42", "id:document/" + "cd" * 32, "class:unsigned", "ab" * 32)
    site.issue("pkg:npm/scoped", "--consumers", "production")
    refused = service.json(ONE, ASKER | about(HELD) | {"context": {"consumer": "ci"}, "unknown": 1})
    [recorded] = service.pages("refusals")
    assert refused["decision"] is False
    assert refused["context"]["quarantines"] == [service.quarantine]
    assert (refused["context"]["recorded"], refused["context"]["size"]) == (
        recorded["index"],
        recorded["size"],
    )
    assert (recorded["actor"], recorded["action"], recorded["consumer"]) == ("ana", "install", "ci")
    for request, decision in [
        (about(CLEAN), True),
        ({"resource": {"type": "document", "id": "42"}}, False),
        ({"resource": {"type": "page", "id": "42"}}, True),
        ({"resource": {"type": "document", "id": "cd" * 32}}, False),
        ({"resource": {"type": "page", "id": "cd" * 32}}, True),
        (about("AB" * 32), False),
        (about(CLEAN, names=[HELD]), False),
        (about(CLEAN, classes=["Unsigned"]), False),
        (about("pkg:npm/scoped@1") | {"context": {"consumer": "ci"}}, True),
        (about("pkg:npm/scoped@1") | {"context": {"consumer": "prodution"}}, False),
        (about("pkg:npm/scoped@1"), False),
        (about(CLEAN) | {"context": {"at_least": 10**6}}, False),
    ]:
        assert service.json(ONE, ASKER | request)["decision"] is decision, request


def test_a_uuid_or_a_commit_is_an_id_of_its_type_and_never_passes_for_a_checked_digest(service):
    def ask(kind, name, expect=200, **properties):
        resource = {"type": kind, "id": name, "properties": properties}
        return service.json(ONE, ASKER | {"resource": resource}, expect=expect)

    dashed, bare, commit = uuid.uuid4(), uuid.uuid4(), "c0" * 20
    service.site.issue(f"id:document/{dashed}", f"id:document/{bare.hex}", f"id:commit/{commit}")
    for held in [dashed, bare]:
        for spelling in [held.hex, held.hex.upper(), str(held), str(held).upper()]:
            assert ask("document", spelling)["context"]["reason"] == "quarantined", spelling
    assert not ask("commit", commit)["decision"] and not ask("commit", commit.upper())["decision"]
    for kind, name in [("document", uuid.uuid4().hex), ("commit", "d1" * 20)]:
        answer = ask(kind, name)
        assert (
            answer["decision"] and f"as id:{kind}/{name}, and not as a digest" in answer["context"]["message"]
        )
    for kind in ["file", "md5", "sha1", "Container-Image", "artifacts"]:
        assert "SHA-256" in ask(kind, "d1" * 20, 400)["error"]
    assert not ask("file", "d1" * 20, names=[HELD])["decision"]
    assert ask("file", "d1" * 20, names=[CLEAN])["decision"]
    assert "63 characters" in ask("document", "a" * 63, 400)["error"]


def test_an_items_id_is_read_as_intake_reads_it(service):
    token = service.site.token("agent", "intake")
    for name in ["a b", "a ", "100%", CLEAN, "ab" * 16]:
        assert service.server.fetch("POST", "/admin/world_diffs/queue", {"id": name}, token).status == 200
        answer = service.json(ONE, ASKER | {"resource": {"type": "world-diff", "id": name}})
        assert answer["context"]["reason"] == "quarantined", name


def test_null_is_an_absent_member(service):
    nothing = {"context": {"consumer": None, "at_least": None}}
    for name, decision in [(CLEAN, True), (HELD, False)]:
        assert (
            service.json(ONE, ASKER | about(name, names=None, classes=None) | nothing)["decision"] is decision
        )


def test_batches(service):
    def decisions(items, semantic="execute_all", **defaults):
        body = ASKER | defaults | {"evaluations": items, "options": {"evaluations_semantic": semantic}}
        answer = service.json(MANY, body)
        assert "decision" not in answer
        return [item["decision"] for item in answer["evaluations"]]

    clean, held = about(CLEAN), about(HELD)
    assert decisions([clean, held, {}, 7, about("sha256:xyz"), clean]) == [
        True,
        False,
        False,
        False,
        False,
        True,
    ]
    assert decisions([clean, held, clean], "deny_on_first_deny") == [True, False]
    assert decisions([clean, {}, clean], "deny_on_first_deny") == [True, False]
    assert decisions([held, {}, clean, held], "permit_on_first_permit") == [False, False, True]
    assert decisions([{}, clean], **about(CLEAN, names=[HELD])) == [False, True]
    assert decisions([clean, held] * 500) == [True, False] * 500
    [invalid] = service.json(MANY, ASKER | {"evaluations": [{}]})["evaluations"]
    assert invalid["context"]["error"]["status"] == 400
    assert "resource" in invalid["context"]["error"]["message"]
    for single in [{}, {"evaluations": []}]:
        assert service.json(MANY, ASKER | clean | single)["decision"] is True
    service.json(MANY, ASKER | {"evaluations": [clean] * 1001}, expect=400)
    service.json(MANY, ASKER | {"evaluations": [clean], "options": {"evaluations_semantic": "x"}}, expect=400)


def test_bad_requests_get_400_a_reason_and_their_id_back(service):
    good = ASKER | about(CLEAN)
    text = json.dumps(good)
    bodies = [{name: value for name, value in good.items() if name != absent} for absent in good]
    bodies += [good | about(name) for name in ["", "sha256:abc", "pkg:npm", "pkg:npm/a@^1", "ab" * 20, "a\0"]]
    bodies += [
        good | {"subject": value} for value in ["ana", ["user", "ana", {}], {"id": "ana"}, {"type": "user"}]
    ]
    bodies += [
        good | {"action": {"name": 1}},
        good | {"context": []},
        good | about(CLEAN, names=["x"]),
        [good],
    ]
    raw = [json.dumps(body) for body in bodies] + [
        "",
        "{",
        text + "}",
        text[:-1] + ', "action": {"name": "a"}}',
    ]
    cases = [(body, "application/json") for body in raw] + [(text, "text/plain")]
    for path in [ONE, MANY]:
        for body, content_type in cases:
            headers = {"Content-Type": content_type, "X-Request-ID": "Req 7"}
            answer = service.fetch("POST", path, body.encode(), headers=headers)
            assert (answer.status, answer.headers["X-Request-ID"]) == (400, "Req 7"), body
            assert answer.json()["error"] and "decision" not in answer.json()
    headers = {"X-Request-ID": "r", "Content-Type": "Application/JSON; charset=utf-8"}
    for token, status in [(service.token, 200), (None, 401)]:
        answer = service.server.fetch("POST", ONE, good, token, headers=headers)
        assert (answer.status, answer.headers["X-Request-ID"]) == (status, "r")


@pytest.mark.parametrize("public_url", [None, "https://pdp.example.org", "https://pdp.example.org/tenant/a"])
def test_metadata(site, public_url):
    server = site.init().serve(config=public_url and f'public_url = "{public_url}/"')
    base = public_url or server.url
    path = "/.well-known/authzen-configuration" + "".join(base.partition("/tenant")[1:])
    assert server.fetch("GET", path).json() == {
        "policy_decision_point": base,
        "access_evaluation_endpoint": base + ONE,
        "access_evaluations_endpoint": base + MANY,
    }
    assert server.fetch("GET", path + "/other").status == 404
