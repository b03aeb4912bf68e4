"""Limits that take too long to reach on every run. pytest collects this file only when it is named."""

import json
import resource

from crowding import Crowd
from harness import eventually
from limits_kit import MEMORY, MIB, CappedSite, Served
from machines import CLEAR, HELD, Node, serve
from test_crowded_ledgers import BUNDLE_BYTES_MAX, PAST_A_BUNDLE
from test_limits_histories import report_of, section

BATCH = 1_000
FEEDBACK = (
    '[[feedback]]\ncount = "refusals"\nper = "actor"\nthreshold = 2\nwindow = "1d"\nrelease = "cool-off"'
)


def refuse(served, actors, memory):
    for first in range(0, len(actors), BATCH):
        requests = [{"subject": HELD, "actor": actor} for actor in actors[first : first + BATCH]]
        answer = json.loads(served.ask("/api/v1/decisions/batch", {"requests": requests}, memory=memory))
        assert not any(decision["allowed"] for decision in answer["decisions"])


def test_feedback_forgets_the_actors_refused_longest_ago(tmp_path):
    with Served(tmp_path, policy=FEEDBACK, cpu=180) as served:
        served.site.issue(HELD)
        actors = [f"a{number}" for number in range(200_001)]
        refuse(served, actors, memory=3 * MEMORY)
        refuse(served, [actors[0], actors[-1]], memory=3 * MEMORY)
        held = json.loads(served.ask("/api/v1/quarantines", memory=3 * MEMORY))["quarantines"]
        assert sorted(each["subjects"] for each in held) == [[f"actor:{actors[-1]}"], [HELD]]


def test_past_the_spool_refusals_are_counted(tmp_path):
    """With no file allowed to grow, 80 MB of refusals wait in memory."""
    count, memory, unlimited = 40_000, MEMORY + 3 * 64 * MIB, resource.RLIM_INFINITY
    with Served(tmp_path, cpu=120) as served:
        served.site.issue(HELD)
        node, pid = Node(served.server, served.token), served.server.process.pid
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, unlimited))
        refuse(served, [str(number).ljust(2000, "x") for number in range(count)], memory)
        assert node.unrecorded() == count
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        eventually(lambda: node.unrecorded() == 0, patience=240)
        served.check_memory(memory)
    rows = served.site.json("refusals", "--limit", count)["refusals"]
    assert sum(row["count"] for row in rows) == count
    assert 58 * MIB < sum(len(row["actor"]) for row in rows if row["reason"] != "unlisted") < 64 * MIB


def test_a_reports_register(tmp_path):
    told, limit = 100, 250_000
    site = CappedSite(tmp_path).init()
    names = "\n".join(f"id:build/{number}" for number in range(1 + limit + told))
    site.run("--key", "ana", "import", site.write("list.txt", names), "--reason", "a feed")
    register = section(report_of(site, memory=256 * MIB, cpu=180), "register")
    assert register.count(": a feed") == limit and "The oldest 1 are counted" in register
    assert "id:build/1:" in register and "id:build/0:" not in register


def test_in_format_2_a_flood_past_a_bundle_stops_no_decision_by_url_for_good(site):
    site.init()
    node = serve(site)
    crowd = Crowd(site, node)
    check = ["--ledger", node.url, "--trust", site.ledger_id, "--token", node.token, "check", CLEAR]
    check += ["--action", "install", "--consumer", "ci"]
    crowd.propose_large_policies(PAST_A_BUNDLE)
    crowd.report_violations("action:install", PAST_A_BUNDLE, note_bytes=58_000)
    site.run(*check)

    # These violations affect a quarantine, so they are in the action's lineage.
    site.issue("action:install", "--consumers", "production")
    crowd.report_violations("action:install", PAST_A_BUNDLE, note_bytes=58_000)
    assert str(BUNDLE_BYTES_MAX) in site.run(*check, expect=3).stderr
    proposal = site.json("--key", "ana", "policy", "propose", "--snapshot", "action:install")["proposal"]
    for name in ("ana", "ben"):
        site.run("--key", name, "policy", "approve", proposal)
    site.run("--key", "ana", "policy", "enact", proposal)
    site.run(*check)
    site.run(*check[:-1], "production", expect=1)
