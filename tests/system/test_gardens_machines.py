"""Intake on more than one machine: a cluster, a witness and a follower."""

import functools

from etcd_cluster import NODES, cluster_in
from harness import eventually, free_port
from intake_kit import INJECTION, MEMORY, ROLES, Desk, fact, race


def test_the_nodes_of_a_cluster_agree_on_every_race(site):
    with cluster_in(site) as cluster:
        servers = [node.server for node in cluster.start().nodes]
        tokens = {
            name: site.json("--ledger", NODES[0], "token", "new", name, "--role", ",".join(ROLES[name]))[
                "token"
            ]
            for name in ["root", "mod", "agent"]
        }

        def send(node, who, path, body=None):
            return functools.partial(
                servers[node].fetch, "GET" if body is None else "POST", path, body, tokens[who]
            )

        for node in range(3):
            eventually(
                lambda node=node: send(node, "agent", "/v1/facts", fact(relation=f"r{node}"))().status == 201
            )
        garden = {"slug": "quarantine", "name": "q", "quarantine": True}
        assert race(*(send(node, "root", "/v1/gardens", garden) for node in range(3))) == [201, 409, 409]
        member = {"entity_uri": "mod", "role": "quarantine:moderator"}
        assert send(2, "root", "/v1/gardens/quarantine/members", member)().status == 201

        for number in range(4):
            held = send(0, "agent", "/v1/facts", fact(INJECTION, relation=f"h{number}"))().json()["id"]
            decisions = [(1, "mod", "admit"), (2, "root", "reject")]
            assert race(
                *(send(node, who, f"/v1/quarantine/{held}/{verb}", {}) for node, who, verb in decisions)
            ) == [200, 409]

            entry = {"id": f"m{number}"}
            assert race(*(send(node, "agent", MEMORY, entry) for node in range(3))) == [200, 409, 409]
            assert send(number % 3, "mod", f"{MEMORY}/admit", entry)().json()["entry"]["state"] == "admitted"

        for path in ["/v1/gardens", "/v1/quarantine", "/v1/facts", "/v1/admin/audit", MEMORY]:
            answers = [send(node, "root", path)() for node in range(3)]
            assert {answer.status for answer in answers} == {200} and len(
                {answer.body for answer in answers}
            ) == 1
        assert [entry["state"] for entry in answers[0].json()] == ["admitted"] * 4


def test_a_lift_waits_for_its_witness_and_a_follower_shows_no_facts(site):
    site.run("key", "new", "witness.key")
    port, vkey = (
        free_port(),
        site.json("--key", "witness.key", "cluster", "witness-key", "north.example")["vkey"],
    )
    listed = f'[witnesses]\nthreshold = 1\nlist = [{{ vkey = "{vkey}", url = "http://127.0.0.1:{port}" }}]'
    desk = Desk(site, policy=f'[freshness]\ndefault = "10m"\n{listed}')
    desk.get("reader", "/v1/facts", 503)
    following = ("--follow", desk.server.url, "--trust", site.ledger_id, "--token", desk.tokens["root"])
    witness = site.serve(
        "--ledger", "north", *following, "--witness", "north.example", "--key", "witness.key", port=port
    )
    eventually(lambda: desk.server.fetch("GET", "/v1/facts", token=desk.tokens["reader"]).status == 200)
    first, second = desk.with_quarantine().hold(relation="a"), desk.hold(relation="b")
    promoted = desk.server.fetch("POST", f"/v1/quarantine/{first}/admit", token=desk.tokens["mod"])
    assert promoted.status in (200, 202)
    eventually(lambda: desk.readable() == [first])

    token = site.json("--ledger", "north", "token", "new", "agent", "--role", "intake")["token"]
    eventually(lambda: b"follows" in witness.fetch("GET", "/v1/facts", token=token).body)
    assert witness.fetch("POST", "/v1/facts", fact(), token).status == 503

    witness.kill()
    assert desk.decide("mod", "promote", second, 202)["missing"] == [
        "the witnesses' cosignatures on the lift"
    ]
    assert desk.readable() == [first]
