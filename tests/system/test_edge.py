"""Followers: they replay everything, decide alone, and stop when their source does."""

import json
import re
import shutil
import time

import pytest
from harness import Site, eventually, free_port
from machines import (
    CLEAR,
    HELD,
    POLICY,
    Link,
    assert_stops_allowing,
    follow,
    issue_many,
    serve,
    stand_in,
)


def refused_actors(site):
    """The actor of each recorded refusal that names one, repeats included."""
    refusals = site.json("refusals")["refusals"]
    return sorted(each["actor"] for each in refusals if each.get("actor") for _ in range(each["count"]))


def evidence(site, offence):
    return [json.loads(path.read_text()) for path in (site.folder / "edge/evidence").glob(f"{offence}-*")]


def test_a_follower_answers_every_decision_route_from_its_own_copy(site):
    source = serve(site.init('[freshness]\ndefault = "10m"'))
    gate = '[gates.npm]\nproxy = "nginx"\nlayout = "npm"\n'
    edge = follow(site, source.url, source.token, config=gate)

    def answers():
        evaluation = {
            "subject": {"type": "user", "id": "dev"},
            "action": {"name": "install"},
            "resource": {"type": "package", "id": HELD},
        }
        original = {"X-Original-URI": "/left-pad/-/left-pad-1.3.0.tgz", "X-Original-Method": "GET"}
        return [
            edge.decide(HELD)["allowed"],
            edge.server.fetch("POST", "/access/v1/evaluation", evaluation, edge.token).json()["decision"],
            edge.server.fetch("GET", "/gate/npm", token=edge.token, headers=original).status < 300,
            site.run("--ledger", "edge", "check", HELD, expect=None).returncode == 0,
        ]

    assert answers() == [True] * 4
    quarantine = site.issue(HELD)
    edge.comes_to("quarantined", HELD)
    site.lift(quarantine)
    edge.comes_to("allowed", HELD)
    issued = site.json("--key", "ana", "issue", HELD, "--reason", "again")
    assert edge.decide(HELD, at_least=issued["index"] + 1)["quarantines"] == [issued["quarantine"]]
    source.server.kill()
    assert answers() == [False] * 4
    assert edge.reason(CLEAR) == "allowed"
    assert (
        "only follows"
        in site.run("--ledger", "edge", "--key", "ana", "issue", CLEAR, "--reason", "x", expect=3).stderr
    )


def test_a_follower_that_is_cut_off_stops_allowing_and_recovers(site):
    source = serve(site.init(POLICY))
    with Link(source.server.port) as link:
        edge = follow(site, link.url, source.token)
        edge.comes_to("allowed")
        link.is_cut = True
        assert_stops_allowing(edge, since=time.monotonic())
        assert "stale-head" in edge.problems()

        edge.server.kill()
        site.run("--ledger", "edge", "check", CLEAR, expect=3)
        edge = follow(site, link.url, source.token)
        assert edge.reason(CLEAR) == "stale-head"

        site.issue(HELD)
        link.is_cut = False
        edge.comes_to("allowed")
        assert edge.reason(HELD) == "quarantined"
        eventually(lambda: edge.problems() == [])


def test_a_replayed_head_renews_nothing(site):
    source = serve(site.init(POLICY))
    recorded, replays = [], []

    def answer(path):
        if recorded:
            time.sleep(0.02)
            replays.append(path)
            return 200, recorded[0]
        live = source.get(path)
        return live.status, live.body

    with stand_in(answer) as url:
        edge = follow(site, url, None)
        edge.comes_to("allowed")
        recorded.append(source.get(f"/api/v1/feed?size={source.head()['size']}").body)
        eventually(lambda: len(replays) > 2)
        assert_stops_allowing(edge, since=time.monotonic())

        edge.server.kill()
        edge = follow(site, url, None)
        replays.clear()
        eventually(lambda: len(replays) > 2)
        assert edge.reason(CLEAR) == "stale-head"
        recorded.clear()
        edge.comes_to("allowed")


def test_refusals_reach_the_chain_exactly_once(site):
    site.init(POLICY).issue(HELD)
    source = serve(site)
    actors = [f"actor-{number:02}" for number in range(30)]
    with Link(source.server.port) as link:
        edge = follow(site, link.url, source.token)
        edge.comes_to("allowed")
        link.is_cut = True
        for actor in actors[:20]:
            decision = edge.decide(HELD, actor=actor)
            assert (decision["allowed"], decision["recorded"]) == (False, None)
        edge.server.kill()

        # The source records them, and the follower dies without learning that.
        link.is_cut, link.loses_answer = False, lambda sent: sent.startswith(b"POST /api/v1/refusals")
        edge = follow(site, link.url, source.token)
        eventually(lambda: refused_actors(site) == actors[:20])
        for actor in actors[20:]:
            edge.decide(HELD, actor=actor)
        assert edge.unrecorded() >= 30
        edge.server.kill()

        link.loses_answer = lambda sent: False
        edge = follow(site, link.url, source.token)
        eventually(lambda: edge.unrecorded() == 0)
    assert refused_actors(site) == actors
    assert list((site.folder / "edge/spool").iterdir()) == []
    site.run("verify")


def test_a_follower_relays_entries_down_and_refusals_up(site):
    source = serve(site.init())
    relay = follow(site, source.url, source.token, folder="relay")
    edge = follow(site, relay.url, relay.token)
    site.issue(HELD)
    edge.comes_to("quarantined", HELD)
    edge.decide(HELD, actor="far-away")
    eventually(lambda: edge.unrecorded() == 0)
    assert refused_actors(site) == ["far-away"]


def test_with_freshness_zero_every_decision_asks_the_source(site):
    source = serve(site.init('[freshness]\ndefault = "0s"'))

    def without_pushing(path):
        if "wait_ms=1000" in path:
            time.sleep(0.5)
            return 200, idle
        live = source.get(path)
        return live.status, live.body

    idle = source.get("/api/v1/feed?size=2").body
    with stand_in(without_pushing) as url:
        edge = follow(site, url, None)
        edge.comes_to("allowed")
        assert edge.reason(HELD) == "allowed"
        site.issue(HELD)
        # Nothing was pushed, so only asking can have told it.
        assert edge.reason(HELD) != "allowed"

    edge = follow(site, source.url, source.token, folder="direct")
    edge.comes_to("allowed")
    for number in range(10):
        site.issue(subject := f"pkg:npm/fresh-{number}")
        assert edge.reason(subject) != "allowed"
    edge.comes_to("quarantined", subject)
    source.server.kill()
    assert edge.reason(CLEAR) == "stale-head"


@pytest.mark.parametrize("offence", ["rollback", "fork"])
def test_a_restored_backup_is_caught_and_repaired_from_the_follower(site, offence):
    port = free_port()
    source = serve(site.init(POLICY), port=port)
    source.server.stop()
    shutil.copytree(site.folder / ".lazaret", site.folder / "backup")
    quarantine = site.issue(HELD)
    site.issue("pkg:npm/second")
    source = serve(site, port=port)
    edge = follow(site, source.url, source.token)
    edge.comes_to("allowed")
    source.server.stop()
    stopped = time.monotonic()

    shutil.rmtree(site.folder / ".lazaret")
    (site.folder / "backup").rename(site.folder / ".lazaret")
    if offence == "fork":
        issue_many(site, 20)
    source = serve(site, port=port)
    assert source.reason(HELD) == "allowed"
    eventually(lambda: "source-refused" in edge.problems())
    assert_stops_allowing(edge, since=stopped)
    assert {"rollback": "it has rolled back", "fork": "it has forked"}[offence] in edge.server.log.read_text()
    [kept] = evidence(site, offence)
    assert kept["ours"]["last"] != kept["theirs"]["last"] == source.head()["last"]

    source.server.stop()
    repair = ("repair", "--from", edge.url, "--token", edge.token, "--trust", site.ledger_id)
    if offence == "fork":
        assert site.run(*repair, expect=None).returncode != 0
        repair += ("--discard-fork",)
    site.run(*repair)
    source = serve(site, port=port)
    assert source.decide(HELD)["quarantines"] == [quarantine]
    edge.comes_to("allowed")
    eventually(lambda: edge.problems() == [] and edge.unrecorded() == 0)


@pytest.mark.parametrize(("offset", "problem"), [(-1, "state root"), (-60, "signature")])
def test_an_entry_that_fails_replay_is_refused_and_kept(site, offset, problem):
    source = serve(site.init(POLICY))
    size, is_honest = source.head()["size"], True

    def answer(path):
        body = bytearray(source.get(path).body)
        if not is_honest and b"under test" in body:
            body[offset] ^= 1
        return 200, body

    with stand_in(answer) as url:
        edge = follow(site, url, None)
        edge.comes_to("allowed")
        is_honest = False
        site.issue(HELD)
        eventually(lambda: "source-refused" in edge.problems())
        assert_stops_allowing(edge, since=time.monotonic())
        [kept] = evidence(site, "invalid")
        assert problem in kept["problem"] and len(kept["entries"]) == 1
        assert edge.head()["size"] == kept["ours"]["size"] < source.head()["size"] > size
        is_honest = True
        edge.comes_to("quarantined", HELD)


def test_a_follower_far_behind_catches_up_in_place(site):
    source = serve(site.init())
    follow(site, source.url, source.token).server.stop()
    shutil.copytree(site.folder / "edge", site.folder / "killed")
    site.tokens["killed"] = site.tokens["edge"]
    stores = list((site.folder / "edge").glob("store-*"))
    issue_many(site, 4_400, reason="x" * 8_000)
    edge = follow(site, source.url, source.token)
    edge.comes_to("quarantined", "pkg:npm/bulk-4399@1.0.0")
    edge.server.kill()
    assert site.json("--ledger", "edge", "verify")["size"] > 4_400
    assert list((site.folder / "edge").glob("store-*")) == stores

    # Killed in the middle of that, it goes back to its last signed head and starts again.
    killed = follow(site, source.url, source.token, folder="killed")
    eventually(lambda: len(list((site.folder / "killed").glob("store-*/journal/*"))) > 1, patience=120)
    killed.server.kill()
    killed = follow(site, source.url, source.token, folder="killed")
    killed.comes_to("quarantined", "pkg:npm/bulk-4399@1.0.0")


def test_a_follower_takes_over_from_a_source_that_is_lost(site):
    site.init().issue(HELD)
    source = serve(site)
    follow(site, source.url, source.token).server.stop()
    source.server.kill()
    shutil.rmtree(site.folder / ".lazaret")
    (site.folder / "edge").rename(site.folder / ".lazaret")

    site.run("cluster", "leave", "--force")
    site.run("--key", "ana", "issue", CLEAR, "--reason", "too soon", expect=3)
    policy = site.run("policy", "show").stdout
    nodes = f'[nodes]\nkeys = ["{site.json("key", "node")["public"]}"]'
    site.write("new.toml", re.sub(r"\[nodes\]\nkeys = \[[^]]*\]", nodes, policy))
    site.run("--key", "ana", "policy", "propose", "new.toml", "--out", "proposal")
    for name in ["ana", "ben"]:
        site.run("--key", name, "policy", "approve", "proposal", "--out", f"approval-{name}")
    site.run("--key", "ana", "policy", "enact", "proposal", "--out", "enactment")
    site.run("submit", "proposal", "approval-ana", "approval-ben", "enactment")
    site.run("--trust", site.ledger_id, "check", CLEAR)
    site.run("check", HELD, expect=1)


def test_another_ledger_is_not_followed(site):
    source = serve(site.init())
    following = ("serve", "--listen", "127.0.0.1:0", "--ledger", "edge", "--follow", source.url)
    done = site.run(*following, "--token", source.token, "--trust", "ab" * 32, expect=3)
    assert site.ledger_id in done.stderr
    assert "--token" in site.run(*following, "--trust", site.ledger_id, expect=3).stderr
    assert "--trust" in site.run(*following, expect=2).stderr
    site.run("--ledger", "edge", "check", CLEAR, expect=3)


def test_any_consulted_ledger_suffices_to_refuse(site):
    suppliers = [Site(site.folder / name) for name in ["private", "public"]]
    for supplier in suppliers:
        supplier.folder.mkdir()
        supplier.init(POLICY).servers = site.servers
    private, public = serve(suppliers[0]), serve(suppliers[1], "--public")
    site.write("supplier.token", private.token + "\r\n")
    consulting = f"""
        [[consult]]
        url = "{private.url}"
        trust = "{suppliers[0].ledger_id}"
        token_file = "supplier.token"
        [[consult]]
        url = "{public.url}"
        trust = "{suppliers[1].ledger_id}"
    """
    twice = site.init().write("twice.toml", consulting * 2)
    assert "twice" in site.run("serve", "--listen", "127.0.0.1:0", "--config", twice, expect=2).stderr
    customer = serve(site, config=consulting)
    customer.comes_to("allowed")
    for number, issuer in enumerate([site, *suppliers]):
        quarantine = issuer.issue(subject := f"pkg:npm/bad-{number}")
        customer.comes_to("quarantined", subject)
        decision = customer.decide(subject, actor="buyer")
        assert (decision["ledger"], decision["quarantines"]) == (issuer.ledger_id, [quarantine])
        site.run("check", subject, expect=1)
    eventually(lambda: "buyer" in refused_actors(suppliers[0]))

    public.server.kill()
    assert_stops_allowing(customer, since=time.monotonic())
    # Stopping the server is no way round a supplier.
    customer.server.stop()
    assert site.run("check", "pkg:npm/bad-2", expect=None).returncode in (1, 3)
