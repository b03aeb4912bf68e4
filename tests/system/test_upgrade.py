"""Format 2 on several machines: servers, followers, clusters, clients by URL and the second verifier."""

import base64
import subprocess
import sys

from etcd_cluster import cluster_in
from harness import ROOT, eventually, fetch
from machines import CLEAR, HELD, follow, serve

RANGE = ("pkg:npm/left-pad", "--versions", ">=1.2.0 <2")


def test_followers_and_clients_go_on_through_the_upgrade(site):
    source = serve(site.init("", "--format", "1"))
    edge = follow(site, source.url, source.token)
    edge.comes_to("allowed", HELD)
    # The first release sends no header that says what it reads.
    assert source.server.fetch("GET", "/api/v1/feed?size=0", token=site.token("old", "audit")).status == 200
    remote = ("--ledger", source.url, "--trust", site.ledger_id, "--token", source.token)
    proposed = site.run(*remote, "--key", "ana", "policy", "propose", "--format", "2")
    assert "CANNOT read it yet, by token: old." in proposed.stdout

    site.upgrade()
    quarantine = site.json(*remote, "--key", "ana", "issue", *RANGE, "--reason", "x")["quarantine"]
    edge.comes_to("quarantined", HELD)
    late = follow(site, edge.url, edge.token, folder="late")
    for node, folder in [(source, ".lazaret"), (edge, "edge"), (late, "late")]:
        node.comes_to("quarantined", HELD)
        assert node.reason("pkg:npm/left-pad@2.0.0") == "allowed"
        assert (site.folder / folder / "version").exists()
        assert node.get(f"/api/v1/quarantines/{quarantine}").json()["ranges"]
    for place in [(), remote]:
        assert "below 2.0.0" in site.run(*place, "check", HELD, expect=1).stdout
        site.run(*place, "check", "pkg:npm/left-pad@1.1.0")
        assert site.json(*place, "resolve", HELD)["quarantined"] is True
    eventually(lambda: edge.unrecorded() == late.unrecorded() == 0)
    site.run("--key", "ben", "violation", HELD, "--reason", "again")
    site.lift(quarantine)
    late.comes_to("allowed", HELD)

    site.run("export", "--out", "export")
    second = [sys.executable, "-m", "second_verifier", site.folder / "export", "--trust", site.ledger_id]
    subprocess.run(second, cwd=ROOT / "ledger-format/second-verifier", check=True, timeout=120)


def test_a_cluster_notes_the_format_in_etcd_and_in_every_folder(site):
    site.env["CLUSTER_FORMAT"] = "1"
    with cluster_in(site) as cluster:
        nodes = cluster.start().nodes

        def noted():
            key = base64.b64encode(f"lazaret/{site.ledger_id}/version".encode()).decode()
            found = fetch(cluster.port + 11, "POST", "/v3/kv/range", {"key": key}).json()
            return base64.b64decode(found["kvs"][0]["value"]).decode()

        assert noted() == "1"
        cluster.kill("node3")
        site.upgrade("--ledger", "node1", governors=["security", "platform"])
        eventually(lambda: site.json("--ledger", "node2", "head")["format"] == 2)
        cluster.issue("node2", *RANGE)
        cluster.start("node3")
        for number, node in enumerate(nodes, 1):
            node.comes_to("quarantined", HELD)
            node.comes_to("allowed", CLEAR)
            assert (
                noted() == "2" and f"format {noted()}," in (site.folder / f"node{number}/version").read_text()
            )
