"""Each node and each etcd member is killed, then paused, while clients issue and check."""

import concurrent.futures
import contextlib
import dataclasses
import http.client
import itertools
import shutil
import signal
import threading
import time

from etcd_cluster import CURRENT_ETCD, MEMBERS, NODES, cluster_in
from harness import eventually
from machines import CLEAR, FRESHNESS

RESUME_SECONDS_MAX = 5


@dataclasses.dataclass
class Write:
    subject: str
    index: int
    sent: float
    acknowledged: float


class Clients:
    """What a writer and a checker at each node have been told."""

    def __init__(self, cluster):
        self.cluster, self.is_over = cluster, threading.Event()
        self.writes, self.permits, self.heads = [], [], set()

    def ask(self, node, method, path, body=None):
        """The answer, or None while the node cannot give one."""
        with contextlib.suppress(OSError, http.client.HTTPException):
            answer = node.server.fetch(method, path, body, node.token)
            assert answer.status in (200, 503), answer.body
            return answer.json() if answer.status == 200 else None

    def write(self, node):
        for number in itertools.count():
            subject = f"pkg:npm/at{node.server.port}-{number}"
            submission = self.cluster.sign(subject, ledger="signer")
            while True:
                sent = time.monotonic()
                if answer := self.ask(node, "POST", "/api/v1/statements", submission):
                    self.writes.append(Write(subject, answer["receipts"][0]["index"], sent, time.monotonic()))
                if self.is_over.wait(0.15):
                    return
                if answer:
                    break

    def check(self, node):
        while not self.is_over.wait(0.1):
            for subject in [CLEAR, *(write.subject for write in self.writes[-1:])]:
                asked = time.monotonic()
                decision = self.ask(
                    node, "POST", "/api/v1/decisions", {"subject": subject, "action": "install"}
                )
                if decision and decision["allowed"]:
                    self.permits.append((subject, decision["size"], asked + decision["valid_for_ms"] / 1000))
            if head := self.ask(node, "GET", "/api/v1/head"):
                self.heads.add((head["size"], head["last"]))

    def pause_after(self, fault):
        """How long it took until a write that was sent after the fault was acknowledged."""
        later = eventually(lambda: [write.acknowledged for write in self.writes if write.sent > fault])
        return min(later) - fault


def entry_hashes(node):
    hashes, first = [], 0
    while first is not None:
        page = node.get(f"/api/v1/entries?from={first}&limit=1000").json()
        hashes, first = hashes + [entry["hash"] for entry in page["entries"]], page["next"]
    return hashes


def test_no_single_fault_loses_forks_or_wrongly_allows(site):
    with cluster_in(site, CURRENT_ETCD) as cluster, concurrent.futures.ThreadPoolExecutor(6) as pool:
        cluster.start(*MEMBERS)
        shutil.copytree(site.folder / "node1", site.folder / "signer")
        clients, pauses = Clients(cluster.start(*NODES)), {}
        running = [
            pool.submit(work, node) for node in cluster.nodes for work in [clients.write, clients.check]
        ]
        try:
            for how, name in itertools.product([signal.SIGKILL, signal.SIGSTOP], NODES + MEMBERS):
                for node in cluster.nodes:
                    node.comes_to("allowed")
                cluster.signal(name, how)
                fault = time.monotonic()
                pauses[f"{how.name} {name}"] = round(clients.pause_after(fault), 2)
                time.sleep(max(0, fault + FRESHNESS + 0.3 - time.monotonic()))
                if how == signal.SIGSTOP:
                    cluster.signal(name, signal.SIGCONT)
                cluster.start(name)
        finally:
            clients.is_over.set()
        assert [client.result() for client in running] == [None] * 6
        print(
            f"{len(clients.writes)} writes, {len(clients.permits)} permits, {len(clients.heads)} heads; {pauses}"
        )
        assert max(pauses.values()) < RESUME_SECONDS_MAX, pauses

        # All at once too, so that only what is on a disk counts.
        cluster.kill(*NODES, *MEMBERS)
        cluster.start()
        for name, node in zip(NODES, cluster.nodes, strict=True):
            node.comes_to("allowed")
            hashes = entry_hashes(node)
            assert all(hashes[size - 1] == last for size, last in clients.heads)
            listed = site.json("--ledger", name, "list")["quarantines"]
            indexes = {each["subjects"][0]: each["index"] for each in listed}
            assert len(indexes) == len(listed)
            assert all(indexes[write.subject] == write.index for write in clients.writes)
            assert site.json("verify", node.url, "--trust", site.ledger_id, "--token", cluster.token)["valid"]

    assert min(map(len, [clients.writes, clients.permits, clients.heads])) > 24
    for subject, size, expiry in clients.permits:
        unseen = [write for write in clients.writes if write.index >= size]
        assert subject == CLEAR or subject in {write.subject for write in unseen}
        assert all(expiry <= write.acknowledged + FRESHNESS + 0.01 for write in unseen)
