"""Witnesses, ours and anyone's, and heads that need their cosignatures."""

import base64
import json
import shutil
import subprocess
import time
import types

from harness import eventually, free_port
from machines import (
    CLEAR,
    HELD,
    POLICY,
    assert_stops_allowing,
    follow,
    issue_many,
    log_key,
    serve,
    stand_in,
    static_host,
    tlog,
    tlog_program,
    token_in,
)


class Member:
    """An organisation that runs a follower as a witness."""

    def __init__(self, site, name):
        self.site, self.name, self.port = site, name, free_port()
        site.run("key", "new", f"{name}.key")
        self.vkey = site.json("--key", f"{name}.key", "cluster", "witness-key", name)["vkey"]
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self, source):
        witnessing = ("--witness", self.name, "--key", f"{self.name}.key")
        self.node = follow(self.site, source.url, source.token, *witnessing, folder=self.name, port=self.port)

    def offer(self, old, checkpoint, proof=""):
        return self.node.server.fetch(
            "POST", "/add-checkpoint", f"old {old}\n{proof}\n".encode() + checkpoint
        )


def witnessed_by(threshold, *witnesses):
    listed = ", ".join(f'{{ vkey = "{vkey}", url = "{url}" }}' for vkey, url in witnesses)
    return f"{POLICY}[witnesses]\nthreshold = {threshold}\nlist = [{listed}]\n"


def federation(site, threshold, *names):
    members = [Member(site, name) for name in names]
    site.init(witnessed_by(threshold, *[(member.vkey, member.url) for member in members]))
    return members


def test_a_head_needs_the_policys_number_of_cosignatures(site):
    members = federation(site, 2, "north.example", "south.example", "west.example")
    source = serve(site, "--public")
    edge = follow(site, source.url, source.token)
    members[0].start(source)
    eventually(lambda: "has 1 of the 2 cosignatures" in source.server.log.read_text())
    assert [source.reason(CLEAR), edge.reason(CLEAR)] == ["stale-head"] * 2

    members[1].start(source)
    edge.comes_to("allowed")
    tlog("check", f"{source.url}/log", log_key(site), members[0].vkey, members[1].vkey)
    tlog("check", f"{source.url}/log", log_key(site), members[2].vkey, expect=1)
    quarantine = site.issue(HELD)
    edge.comes_to("quarantined", HELD)
    site.lift(quarantine)
    edge.comes_to("allowed", HELD)
    site.run("export", "--out", "chain")
    assert site.json("verify", "chain", "--trust", site.ledger_id)["valid"]

    # Any two will do.
    members[2].start(source)
    members[0].node.server.kill()
    site.issue("pkg:npm/later")
    size = site.json("--key", "ana", "issue", HELD, "--reason", "again")["index"] + 1
    eventually(lambda: edge.head()["size"] >= size)

    members[1].node.server.kill()
    assert_stops_allowing(edge, since=time.monotonic())
    assert source.reason(CLEAR) == "stale-head"


def test_a_quarantine_binds_a_url_before_it_is_cosigned(site):
    member = Member(site, "north.example")
    site.init(witnessed_by(1, (member.vkey, member.url)).replace(POLICY, '[freshness]\ndefault = "10m"\n'))
    source = serve(site)
    member.start(source)
    source.comes_to("allowed")
    member.node.server.kill()
    check = "--ledger", source.url, "--trust", site.ledger_id, "--token", source.token, "check"
    site.run(*check, HELD)
    site.issue(HELD)
    site.run(*check, HELD, expect=1)
    site.run(*check, CLEAR)


def test_a_head_without_its_cosignatures_is_worth_nothing(site):
    [member] = federation(site, 1, "north.example")
    site.issue(HELD)
    source = serve(site)
    member.start(source)
    source.comes_to("allowed")
    site.run("publish", "www")
    site.run("verify", "www", "--trust", site.ledger_id)

    # A head ends with the number of its cosignatures, each one's key, time and signature, and no ML-DSA-44 one.
    head = json.loads((site.folder / "www/head").read_text())
    bare = base64.b64decode(head["bytes"])[: -8 - 104 - 8] + bytes(16)
    site.write("www/head", json.dumps(head | {"cosignatures": 0, "bytes": base64.b64encode(bare).decode()}))
    done = site.run("verify", "www", "--trust", site.ledger_id, expect=1)
    assert "0 of the 1 cosignatures" in done.stdout + done.stderr
    with static_host(site.folder / "www") as url:
        decision = follow(site, url, None).decide(CLEAR)
    assert decision["reason"] == "stale-head" and "cosignatures" in decision["message"]


def test_of_two_clones_a_witness_cosigns_only_one(site):
    [member] = federation(site, 1, "north.example")
    token = token_in(site, ".lazaret")
    source = serve(site)
    source.server.stop()
    shutil.copytree(site.folder / ".lazaret", site.folder / "clone")
    site.tokens["clone"] = token
    site.issue(HELD)
    site.run("--ledger", "clone", "--key", "ana", "issue", "pkg:npm/other", "--reason", "in the clone")

    source = serve(site)
    member.start(source)
    eventually(lambda: source.problems() == [])
    clone = serve(site, folder="clone")
    eventually(lambda: "may have forked" in clone.server.log.read_text())
    [kept] = (site.folder / "north.example/evidence").iterdir()
    assert json.loads(kept.read_text())["checkpoint"].split("\n")[1] == str(source.head()["size"])

    # Outgrowing the other does not help it, nor does the witness's restart.
    clone.server.stop()
    issue_many(site, 20, ledger="clone")
    clone = serve(site, folder="clone")
    member.node.server.kill()
    member.start(source)
    source.comes_to("allowed")
    for _ in range(5):
        assert clone.reason(HELD) == "stale-head"
        time.sleep(0.5)
    assert clone.get("/log/checkpoint").status == 503
    assert b"north.example" in source.get("/log/checkpoint").body


def test_a_restored_backup_is_repaired_from_a_witness_that_has_no_cosigned_head(site):
    [member] = federation(site, 1, "north.example")
    port = free_port()
    serve(site).server.stop()
    shutil.copytree(site.folder / ".lazaret", site.folder / "backup")
    source = serve(site, port=port)
    member.start(source)
    eventually(lambda: source.problems() == [])
    index = site.json("--key", "ana", "issue", HELD, "--reason", "under test")["index"]
    eventually(lambda: source.head()["size"] > index and member.node.reason(HELD) == "quarantined")
    source.server.kill()
    member.node.server.kill()

    shutil.rmtree(site.folder / ".lazaret")
    (site.folder / "backup").rename(site.folder / ".lazaret")
    member.start(source)
    # The witness will not cosign the shorter chain, and recording that refusal forks it.
    site.run("check", HELD, expect=3)
    repair = ("repair", "--from", member.url, "--token", member.node.token, "--discard-fork")
    site.run(*repair)
    source = serve(site, port=port)
    source.comes_to("quarantined", HELD)
    member.node.comes_to("allowed")


def test_governors_can_replace_a_witness_that_is_lost(site):
    [lost], successor = federation(site, 1, "north.example"), Member(site, "south.example")
    source = serve(site)
    site.issue(HELD)
    policy = (
        site.run("policy", "show").stdout.replace(lost.vkey, successor.vkey).replace(lost.url, successor.url)
    )
    proposal = site.json("--key", "ana", "policy", "propose", site.write("new.toml", policy))["proposal"]
    for name in ["ana", "ben"]:
        site.run("--key", name, "policy", "approve", proposal)
    site.run("--key", "ana", "policy", "enact", proposal)
    successor.start(source)
    source.comes_to("allowed")
    assert source.reason(HELD) == "quarantined"


def test_the_witness_protocol(site):
    member = Member(site, "north.example")
    source, is_fed = serve(site.init()), True

    def answer(path):
        return (200, source.get(path).body) if is_fed else (503, b"")

    def checkpoint():
        note = source.get("/log/checkpoint").body
        return int(note.split(b"\n")[1]), note

    def proof(old, size):
        hashes = source.get(f"/api/v1/consistency?from={old}&to={size}").json()["proof"]
        return "".join(base64.b64encode(bytes.fromhex(each)).decode() + "\n" for each in hashes)

    with stand_in(answer) as url:
        issue_many(site, 5)
        member.start(types.SimpleNamespace(url=url, token=None))
        old, first = checkpoint()
        assert member.offer(0, first, proof(1, old)).status == 422
        assert member.offer(0, first).body.startswith("— north.example ".encode())
        assert member.offer(old, first).status == 200
        known = member.offer(0, first)
        assert (known.status, known.headers["Content-Type"], known.body) == (
            409,
            "text/x.tlog.size",
            b"%d\n" % old,
        )
        assert member.offer(old + 1, first).status == 400
        assert member.offer(old, b"nonsense").status == 400
        assert member.offer(old, b"another.example" + first[first.index(b"\n") :]).status == 404
        assert member.offer(old, first.replace(b"\n%d\n" % old, b"\n%d\n" % (old + 1))).status == 403

        # A good proof is not enough: it cosigns only what it has replayed.
        is_fed = False
        eventually(lambda: "answered 503" in member.node.server.log.read_text())
        issue_many(site, 5, name="unseen")
        size, second = checkpoint()
        assert member.offer(old, second, proof(old, size)).status == 503
        is_fed = True
        eventually(lambda: member.node.head()["size"] == size)

        # Nor can the node hold it at an old checkpoint.
        eventually(lambda: member.offer(old, first).status == 422)
        assert member.offer(old, second, proof(old - 1, size)).status == 422
        assert member.offer(old, second, proof(old, size)).status == 200
        member.node.server.kill()
        member.start(source)
        assert member.offer(old, first).body == b"%d\n" % size


def test_a_foreign_witness_cosigns(site):
    identity, address = ("elsewhere.example/witness", "seed"), f"127.0.0.1:{free_port()}"
    vkey = tlog("vkey", *identity)
    site.init(witnessed_by(1, (vkey, f"http://{address}/some/prefix")))
    with subprocess.Popen([tlog_program(), "witness", *identity, address, log_key(site)]) as witness:
        try:
            # A command that holds the ledger gathers cosignatures for itself.
            eventually(lambda: site.run("check", CLEAR, expect=None).returncode == 0)
            source = serve(site, "--public")
            edge = follow(site, source.url, None)
            for number, count in enumerate([1, 300, 7]):
                issue_many(site, count, name=f"round{number}")
                edge.comes_to("quarantined", f"pkg:npm/round{number}-{count - 1}@1.0.0")
                tlog("check", f"{source.url}/log", log_key(site), vkey)
        finally:
            witness.kill()
    assert_stops_allowing(edge, since=time.monotonic())
