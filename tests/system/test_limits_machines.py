"""Limits on what a source, etcd or a witness sends, and on the evidence kept against a source."""

import json

import pytest
from harness import eventually
from limits_kit import KIB, MIB, CappedSite, Served, cap, check_server, endless_answers, streamed
from machines import CLEAR, POLICY, Node, follow, issue_many, serve, stand_in
from test_limits_commands import SERVE, witnesses

ANSWER = 128 * MIB


@pytest.fixture
def site(tmp_path):
    site = CappedSite(tmp_path).init(POLICY)
    yield site
    for server in site.servers:
        server.kill()


def logs(server, words):
    eventually(lambda: words in server.log.read_text(), patience=120)


def test_an_endless_answer_from_a_source(site):
    with endless_answers() as url:
        following = "--ledger", "edge", "--follow", url, "--trust", site.ledger_id
        site.refuses(ANSWER, *SERVE, *following, expect=3, memory=streamed(ANSWER))


def test_an_endless_answer_from_etcd(site):
    with endless_answers() as url, site.unchanged():
        refusal = site.capped(*SERVE, "--etcd", url, expect=3, memory=streamed(ANSWER))
    # On a busy machine the limit on time comes before the one on size.
    assert f"more than {ANSWER} bytes" in refusal or "timed out" in refusal


def test_an_endless_answer_from_a_witness(tmp_path):
    with endless_answers() as url:
        policy = POLICY + witnesses(1).replace(" }", f', url = "{url}" }}')
        with Served(tmp_path, policy=policy) as served:
            logs(served.server, f"more than {64 * KIB} bytes")
            assert Node(served.server, served.token).reason(CLEAR) == "stale-head"
            served.check_memory()


def test_evidence_against_a_source(site):
    source, kept = serve(site), site.folder / "edge/evidence"
    is_honest, is_heard = True, True

    def answer(path):
        body = bytearray(source.get(path).body)
        if not is_honest and b"under test" in body:
            body[body.index(b"under test")] ^= 1
        return (200, body) if is_heard else (503, b"")

    def lie_about(count, name):
        nonlocal is_honest, is_heard
        is_honest, is_heard = False, False
        issue_many(site, count, name)
        is_heard = True

    with stand_in(answer) as url:
        edge = follow(site, url, None)
        cap(edge.server)
        edge.comes_to("allowed")
        for number in range(99):
            site.write(kept / f"invalid-earlier-{number}.json", "{}")
        lie_about(300, "first")
        [hundredth] = eventually(lambda: list(kept.glob("invalid-at-*")))
        assert len(json.loads(hundredth.read_text())["entries"]) == 256
        is_honest = True
        edge.comes_to("quarantined", "pkg:npm/first-299@1.0.0")
        lie_about(1, "second")
        logs(edge.server, "is full; move its files away")
        assert len(list(kept.iterdir())) == 100
        check_server(edge.server)
