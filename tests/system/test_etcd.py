"""Several writing nodes over a real etcd."""

import base64
import concurrent.futures
import json
import shutil
import signal
import threading
import time

import pytest
from etcd_cluster import CURRENT_ETCD, MEMBERS, OLD_ETCD, cluster_in
from harness import Site, eventually, fetch, free_port
from machines import CLEAR, HELD, Link, Node, assert_stops_allowing, follow, issue_many

LISTEN = ("serve", "--listen", "127.0.0.1:0")


@pytest.fixture
def cluster(site, request):
    with cluster_in(site, getattr(request, "param", OLD_ETCD)) as cluster:
        yield cluster


def content_of(site, folder):
    return [path.read_bytes() for path in (site.folder / folder).glob("content/*/[0-9a-f]*")]


def join(cluster, folder, endpoints):
    arguments = ("--ledger", folder, "--etcd", endpoints, "--trust", cluster.site.ledger_id)
    return Node(cluster.site.serve(*arguments), cluster.token)


def test_with_freshness_zero_every_node_sees_every_write_at_once(site, cluster):
    nodes = cluster.start(freshness="0s").nodes
    for number in range(9):
        cluster.issue(f"node{number % 3 + 1}", subject := f"pkg:npm/fresh-{number}")
        assert not any(node.decide(subject)["allowed"] for node in nodes)
    for node in nodes:
        node.comes_to("quarantined", subject)
        node.comes_to("allowed")

    submission = cluster.sign(HELD)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        answers = pool.map(lambda node: node.server.fetch("POST", "/api/v1/statements", submission), nodes)
        receipts = [answer.json()["receipts"][0] for answer in answers]
    assert len({receipt["index"] for receipt in receipts}) == 1
    assert sorted(receipt["repeat"] for receipt in receipts) == [False, True, True]

    edge = follow(site, nodes[2].url, cluster.token)
    edge.comes_to("allowed")
    cluster.kill("etcd1", "etcd2")
    assert [node.reason(CLEAR) for node in [edge, *nodes]] == ["stale-head"] * 4


def test_a_busy_node_does_not_starve_a_distant_one(cluster):
    busy = cluster.start(*MEMBERS, "node1").nodes[0]
    cluster.issue("node1", HELD)
    submissions = [cluster.sign(f"pkg:npm/fair-{number}") for number in range(5)]
    is_over = threading.Event()

    def hammer():
        while not is_over.is_set():
            busy.decide(HELD)

    with Link(cluster.port + 11, delay=0.015) as link, concurrent.futures.ThreadPoolExecutor(8) as pool:
        distant = join(cluster, "node2", link.url).server
        hammers = [pool.submit(hammer) for _ in range(8)]
        try:
            for submission in submissions:
                answer = distant.fetch("POST", "/api/v1/statements", submission)
                assert answer.status == 200, answer.body
        finally:
            is_over.set()
        assert [each.result() for each in hammers] == [None] * 8


def test_a_node_that_loses_etcd_stops_allowing_and_learns_what_landed(site, cluster):
    cluster.start(*MEMBERS, "node1", "node2")
    with Link(cluster.port + 11) as link:
        node = join(cluster, "node3", link.url)
        node.comes_to("allowed")
        link.is_cut = True
        assert_stops_allowing(node, since=time.monotonic())
        cluster.issue("node3", CLEAR, expect=3)
        cluster.issue("node1", HELD)
        assert node.decide(HELD, actor="while-cut")["reason"] == "stale-head"
        link.is_cut = False
        node.comes_to("allowed")
        assert node.reason(HELD) == "quarantined"
        eventually(lambda: node.unrecorded() == 0)
        refusals = site.json("--ledger", "node3", "refusals")["refusals"]
        assert [each["count"] for each in refusals if each.get("actor") == "while-cut"] == [1]

        # The commit lands and its answer is lost. The second time, the node also sleeps until it is pruned.
        for sleeps in [False, True]:
            submission, is_lost = cluster.sign(f"pkg:npm/unanswered-{sleeps}"), threading.Event()
            size = node.head()["size"]

            def lose_one_commit(sent, is_lost=is_lost):
                if b'"compare":[{' in sent and not is_lost.is_set():
                    is_lost.set()
                    return True

            link.loses_answer = lose_one_commit
            with concurrent.futures.ThreadPoolExecutor() as pool:
                answer = pool.submit(node.server.fetch, "POST", "/api/v1/statements", submission, timeout=120)
                if sleeps:
                    assert is_lost.wait(30)
                    node.server.process.send_signal(signal.SIGSTOP)
                    try:
                        eventually(lambda size=size: cluster.nodes[0].head()["size"] > size)
                        eventually(lambda: cluster.keys("batch") == [], patience=90)
                    finally:
                        node.server.process.send_signal(signal.SIGCONT)
                assert answer.result().status == 200, answer.result().body
            [receipt] = answer.result().json()["receipts"]
            assert is_lost.is_set() and (receipt["index"], receipt["repeat"]) == (size, False)
            assert cluster.nodes[1].head()["size"] == size + 1


def test_content_is_on_two_nodes_before_it_is_acknowledged(site, cluster):
    cluster.start(*MEMBERS, "node1")
    report = site.write("report.txt", "what the scanner saw")
    assert "two nodes" in cluster.issue("node1", HELD, "--evidence", report, expect=3).stderr
    assert cluster.nodes[0].reason(HELD) == "allowed"

    cluster.start("node2")
    eventually(lambda: cluster.issue("node1", HELD, "--evidence", report, expect=None).returncode == 0)
    cluster.kill("node1")
    assert report.read_bytes() in content_of(site, "node2")
    cluster.start("node3")
    eventually(lambda: report.read_bytes() in content_of(site, "node3"))

    # Behind a load balancer, the file and its statement may reach different nodes.
    other = site.write("other.txt", "a second report")
    submission = cluster.sign(CLEAR, "--evidence", other, ledger="node2")
    _, second, third = (node.server for node in cluster.nodes)
    assert b"upload it again" in third.fetch("POST", "/api/v1/statements", submission).body
    statement = base64.b64decode(submission["statements"][0])
    upload = len(statement).to_bytes(2, "big") + statement + other.read_bytes()
    assert second.fetch("POST", "/api/v1/content", upload).status == 204
    assert third.fetch("POST", "/api/v1/statements", submission).status == 200
    assert other.read_bytes() in content_of(site, "node3")


def test_etcd_is_pruned_and_peers_supply_the_rest(site, cluster):
    cluster.start(*MEMBERS, "node1", "node2").kill("node2")
    cluster.issue("node1", HELD)
    issue_many(site, 240, reason="x" * 8_000, ledger="node1")
    assert len(cluster.keys("part")) > 1

    # One node is one holder, whatever addresses it has had.
    cluster.kill("node1")
    alone = join(cluster, "node1", cluster.endpoints)
    time.sleep(11)
    assert len(cluster.keys("batch")) >= 2
    alone.server.kill()
    cluster.start("node2")
    cluster.nodes[1].comes_to("quarantined", "pkg:npm/bulk-239@1.0.0")

    cluster.start("node3").kill("node3")
    cluster.start("node1")
    cluster.issue("node1", "pkg:npm/missed")
    eventually(lambda: cluster.keys("batch") + cluster.keys("part") == [], patience=90)
    history = {"key": "AA==", "revision": 2}
    assert b"compacted" in fetch(cluster.port + 11, "POST", "/v3/kv/range", history).body

    # First a node that was away, then a new one.
    for is_new in [False, True]:
        cluster.start("node3")
        assert cluster.nodes[2].reason("pkg:npm/missed") == "quarantined"
        cluster.issue("node3", f"pkg:npm/written-{is_new}")
        cluster.kill("node3")
        assert site.json("--ledger", "node3", "verify")["size"] > 244
        for store in (site.folder / "node3").glob("store-*"):
            shutil.rmtree(store)
        (site.folder / "node3/head").unlink()


@pytest.mark.parametrize("cluster", [CURRENT_ETCD], indirect=True)
def test_a_ledger_moves_in_and_out_with_its_id(site, cluster):
    cluster.start(*MEMBERS)
    cluster.issue("node1", HELD)
    shutil.copytree(site.folder / "node1", site.folder / "stray")
    cluster.start("node1", "node2", "node3")
    assert cluster.nodes[2].decide(HELD)["ledger"] == site.ledger_id

    cluster.issue("stray", "pkg:npm/astray")
    refused = site.run(*LISTEN, "--ledger", "stray", "--etcd", cluster.endpoints, expect=1)
    assert "without entries that this folder has" in refused.stderr

    # With its server down, a node's folder neither writes nor allows.
    cluster.kill("node1")
    cluster.issue("node1", CLEAR, expect=3)
    cluster.issue("node3", "pkg:npm/late", "--evidence", site.write("report.txt", "late evidence"))
    cluster.kill("node3")
    refused = site.run(*LISTEN, "--ledger", "stray", "--etcd", cluster.endpoints, expect=1)
    assert "do not continue" in refused.stderr
    leave = ("cluster", "leave", "--etcd", cluster.endpoints)
    site.run("--ledger", "node1", *leave)
    assert_stops_allowing(cluster.nodes[1], since=time.monotonic())
    assert "has left" in cluster.issue("node2", CLEAR, expect=3).stderr
    site.run("--ledger", "node1", "--trust", site.ledger_id, "check", "pkg:npm/late", expect=1)
    assert b"late evidence" in content_of(site, "node1")
    cluster.issue("node1", "pkg:npm/embedded")
    site.run("--ledger", "node1", *leave, expect=2)

    # A second folder cannot leave too.
    assert "has left" in site.run("--ledger", "node3", *leave, expect=3).stderr
    cluster.issue("node3", CLEAR, expect=3)

    cluster.start("node1")
    cluster.nodes[1].comes_to("quarantined", "pkg:npm/embedded")
    cluster.issue("node2", "pkg:npm/back")
    assert site.json("verify", cluster.nodes[0].url, "--trust", site.ledger_id, "--token", cluster.token)[
        "valid"
    ]

    # With etcd lost for good, one node carries on alone.
    cluster.kill(*MEMBERS, "node1", "node2")
    site.run("--ledger", "node2", "cluster", "leave", "--force")
    site.run("--ledger", "node2", "check", "pkg:npm/back", expect=1)
    cluster.issue("node2", "pkg:npm/alone")
    for member in MEMBERS:
        shutil.rmtree(site.folder / member)
    cluster.start(*MEMBERS, "node2", "node1")
    assert cluster.nodes[0].reason("pkg:npm/alone") == "quarantined"


@pytest.mark.parametrize("cluster", [OLD_ETCD, CURRENT_ETCD], indirect=True)
def test_etcd_with_tls_and_authentication(site, cluster):
    cluster.start(secure=1)
    site.env |= {"LAZARET_CA": "ca.pem", "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": cluster.token}
    first, _, third = (node.url.replace("http", "https") for node in cluster.nodes)
    cluster.issue(first, HELD, "--evidence", site.write("report.txt", "over TLS"))
    assert json.loads(site.run("--json", "--ledger", third, "check", HELD, expect=1).stdout)["decisions"]

    # Restarting etcd voids its tokens, and the nodes log in again.
    cluster.kill(*MEMBERS)
    cluster.start(*MEMBERS)
    eventually(lambda: cluster.issue(third, "pkg:npm/after", expect=None).returncode == 0)

    def refusal(number, password, *options):
        etcd = ("--etcd", cluster.endpoints.replace("http", "https"), *options)
        own = Site(site.folder)
        own.env = site.env | {"LAZARET_ETCD_PASSWORD": password}
        return own.run(*LISTEN, "--ledger", f"new-{number}", *etcd, expect=3).stderr

    password, user = cluster.read("lazaret.password"), ("--etcd-user", "lazaret")
    certificate = ("--etcd-cert", "client.pem", "--etcd-key", "client.key")
    cases = [
        ("authentication failed", "wrong", *certificate, *user),
        ("CommonName", password, "--etcd-cert", "server.pem", "--etcd-key", "server.key", *user),
        ("credentials", password, *certificate),
        ("cannot reach etcd", password, *user),
        ("certificate", password, *certificate, *user, "--etcd-ca", "client.pem"),
    ]
    with concurrent.futures.ThreadPoolExecutor(len(cases)) as pool:
        said = [pool.submit(refusal, number, *case[1:]) for number, case in enumerate(cases)]
    for case, answer in zip(cases, said, strict=True):
        assert case[0] in answer.result()


def test_a_node_must_have_an_address_that_others_can_use(site):
    joining = (*LISTEN, "--etcd", f"http://127.0.0.1:{free_port()}", "--advertise")
    assert "--advertise" in site.init().run(*joining, "http://0.0.0.0:8470", expect=2).stderr
    assert "not a URL" in site.run(*joining, "node1:8470", expect=2).stderr


def test_a_node_does_not_join_what_a_newer_release_keeps(site, cluster):
    def etcd(verb, **fields):
        encoded = {name: base64.b64encode(text.encode()).decode() for name, text in fields.items()}
        return fetch(cluster.port + 11, "POST", f"/v3/kv/{verb}", encoded).json()

    cluster.start(*MEMBERS, "node1").kill("node1")
    key = f"lazaret/{site.ledger_id}/version"
    assert base64.b64decode(etcd("range", key=key)["kvs"][0]["value"]) == b"2"
    etcd("put", key=key, value="3")
    refused = site.run(*LISTEN, "--ledger", "node1", "--etcd", cluster.endpoints, expect=3)
    assert "newer release" in refused.stderr
