"""`/readyz` and the log say what is true, with an old etcd and a current one."""

import base64
import contextlib
import http.client
import re
import signal
import ssl
import time

import pytest
from etcd_cluster import CURRENT_ETCD, MEMBERS, OLD_ETCD, cluster_in
from harness import eventually, fetch
from machines import CLEAR, HELD, serve


def test_a_server_that_cannot_read_its_tokens_is_not_ready(site):
    node = serve(site.init())
    eventually(lambda: node.problems() == [])
    tokens = site.folder / ".lazaret/tokens.json"
    intact = tokens.read_bytes()
    tokens.write_bytes(intact[:-9])
    eventually(lambda: node.problems() == ["tokens-unreadable"])
    assert node.server.fetch("GET", "/readyz").status == 503
    assert node.get("/metrics").status == 401
    tokens.write_bytes(intact)
    eventually(lambda: node.problems() == [])
    assert node.reason(CLEAR) == "allowed"


@pytest.mark.parametrize("etcd", [OLD_ETCD, CURRENT_ETCD])
def test_while_etcd_is_full_no_node_is_ready_or_says_that_it_recovered(site, etcd):
    site.env["ETCD_QUOTA_BACKEND_BYTES"] = str(2 << 20)
    with cluster_in(site, etcd) as cluster:
        nodes = cluster.start(*MEMBERS, "node1", "node2").nodes[:2]
        cluster.issue("node1", HELD)

        def ask(path, member=0, **body):
            return fetch(cluster.port + 11 + member, "POST", f"/v3/{path}", body)

        junk = {"key": "anVuaw==", "value": base64.b64encode(bytes(200_000)).decode()}
        eventually(lambda: b"space exceeded" in ask("kv/put", **junk).body)
        # The second node is asked to write nothing.
        eventually(lambda: [node.problems() for node in nodes] == [["cannot-write"]] * 2)
        logged = len(cluster.read("node1.log"))
        assert "etcd is full" in cluster.issue("node1", "pkg:npm/later", expect=3).stderr
        for _ in range(10):
            refusal = nodes[0].decide(HELD)
            assert (refusal["reason"], refusal["recorded"]) == ("quarantined", None)
            assert nodes[0].reason(CLEAR) == "allowed"
            assert nodes[0].problems() == ["cannot-write"]
            time.sleep(0.2)
        assert "alarm disarm" in cluster.read("node1.log")
        assert "recovered" not in cluster.read("node1.log")[logged:]

        # The remedy that the message gives.
        revision = ask("kv/range", key=junk["key"], count_only=True).json()["header"]["revision"]
        assert ask("kv/compaction", revision=revision, physical=True).status == 200
        for member in range(3):
            ask("kv/range", member, key=junk["key"], count_only=True)
            assert ask("maintenance/defragment", member).status == 200
        for alarm in ask("maintenance/alarm").json()["alarms"]:
            ask("maintenance/alarm", action="DEACTIVATE", **alarm)
        eventually(lambda: [node.problems() for node in nodes] == [[], []])
        eventually(lambda: nodes[0].unrecorded() == 0)
        cluster.issue("node1", "pkg:npm/later")
        assert sum(row["count"] for row in site.json("--ledger", "node1", "refusals")["refusals"]) == 10


def test_where_only_root_may_compact_the_node_says_so_and_sees_etcd_do_it(site):
    site.env["CLUSTER_RETENTION"] = "0"
    with cluster_in(site, CURRENT_ETCD) as cluster:
        cluster.start(*MEMBERS, "node1", secure=1)
        tls = ssl.create_default_context(cafile=site.folder / "ca.pem")

        def uncompacted_seconds():
            with contextlib.closing(
                http.client.HTTPSConnection("127.0.0.1", cluster.port + 1, context=tls)
            ) as node:
                node.request("GET", "/metrics", headers={"Authorization": f"Bearer {cluster.token}"})
                return int(
                    re.search(rb"\nlazaret_etcd_uncompacted_seconds (\d+)", node.getresponse().read())[1]
                )

        eventually(lambda: uncompacted_seconds() > 0)
        assert "compacts its history itself" not in cluster.read("node1.log")

        cluster.kill(*MEMBERS)
        site.env["CLUSTER_RETENTION"] = "2s"
        cluster.start(*MEMBERS)
        eventually(lambda: "etcd compacts its history itself" in cluster.read("node1.log"))
        log = cluster.read("node1.log")
        assert log.count("lets only root compact") == 1 and "--auto-compaction-retention" in log

        # Its certificates for etcd are reloaded too, and a bad one changes nothing.
        site.write("client.pem", "half a file")
        cluster.signal("node1", signal.SIGHUP)
        eventually(lambda: "could not reload the certificates for etcd" in cluster.read("node1.log"))
        cluster.issue("node1", HELD)
        # etcd's gateway refuses the server's certificate, which has a common name.
        for ending in ["pem", "key"]:
            site.write(f"client.{ending}", cluster.read(f"server.{ending}"))
        cluster.signal("node1", signal.SIGHUP)
        eventually(lambda: "CommonName" in cluster.read("node1.log"))


def test_content_on_a_peer_that_cannot_be_reached_is_not_called_lost(site):
    with cluster_in(site) as cluster:
        cluster.start().kill("node3")
        report = site.write("report.txt", "what the scanner saw")
        eventually(lambda: cluster.issue("node1", HELD, "--evidence", report, expect=None).returncode == 0)
        [stored] = (
            path
            for path in (site.folder / "node1").glob("content/*/*")
            if path.read_bytes() == report.read_bytes()
        )
        cluster.kill("node1", "node2")
        node = cluster.start("node3").nodes[2]
        node.comes_to("quarantined", HELD)
        eventually(lambda: f"{stored.name} has yet to be copied" in cluster.read("node3.log"))
        absent = node.get(f"/api/v1/content/{stored.name}")
        assert absent.status == 404 and "repair" not in absent.json()["error"] + cluster.read("node3.log")
        cluster.start("node1")
        eventually(lambda: node.get(f"/api/v1/content/{stored.name}").body == report.read_bytes())


def test_a_spool_that_cannot_be_listed_is_not_taken_for_an_empty_one(site):
    site.init().write(".lazaret/spool", "not a folder")
    assert "any spooled refusals wait" in site.run("check", CLEAR).stderr


def test_a_repair_says_when_it_copies_no_content(site):
    source = serve(site.init())
    repair = ("repair", "--from", source.url, "--token", source.token, "--trust", site.ledger_id)
    assert "no content" in site.run("--ledger", "copy", *repair).stderr
