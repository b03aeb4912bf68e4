"""Drives examples/cluster.sh, and looks into the etcd that it starts."""

import base64
import contextlib
import json
import os
import signal
import subprocess

from harness import BINARY, ROOT, eventually, fetch, free_port
from machines import FRESHNESS, Node

MEMBERS = ["etcd1", "etcd2", "etcd3"]
NODES = ["node1", "node2", "node3"]
# Debian 12's release, and one that lets only root compact. `.ci/install/cluster.sh` installs both.
OLD_ETCD = "etcd"
CURRENT_ETCD = "etcd-current"


class Address:
    """Stands for a server that the script started."""

    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def fetch(self, *request, **options):
        return fetch(self.port, *request, **options)


class Cluster:
    def __init__(self, site):
        self.site, self.port, self.signed = site, free_port(in_a_row=24), iter(range(1 << 30))
        self.endpoints = ",".join(f"http://127.0.0.1:{self.port + 11 + n}" for n in range(3))

    def start(self, *names, freshness=f"{FRESHNESS}s", secure=0):
        settings = {"CLUSTER_PORT": self.port, "CLUSTER_FRESHNESS": freshness, "CLUSTER_SECURE": secure}
        env = self.site.env | {name: str(value) for name, value in settings.items()}
        command = [ROOT / "examples/cluster.sh", "start", self.site.folder, *names]
        done = subprocess.run(
            command, env=env | {"LAZARET_BINARY": str(BINARY)}, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        self.site.ledger_id, self.token = self.read("ledger-id"), self.read("token")
        self.nodes = [Node(Address(self.port + 1 + n), self.token) for n in range(3)]
        if not (self.site.folder / "ana").exists():
            (self.site.folder / "ana").symlink_to("security")
        return self

    def read(self, name):
        return (self.site.folder / name).read_text().strip()

    def signal(self, name, how):
        os.kill(int(self.read(f"{name}.pid")), how)

    def kill(self, *names):
        for name in names:
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                threads = f"/proc/{self.read(f'{name}.pid')}/task"
                self.signal(name, signal.SIGKILL)
                # Its lock and its socket stay open until its last thread has ended.
                eventually(lambda threads=threads: len(os.listdir(threads)) <= 1)
        subprocess.run([ROOT / "examples/cluster.sh", "stop", self.site.folder, *names], check=True)

    def keys(self, folder):
        """The names that etcd holds in one of the ledger's folders."""
        prefix = f"lazaret/{self.site.ledger_id}/{folder}/".encode()
        span = {
            "key": base64.b64encode(prefix).decode(),
            "range_end": base64.b64encode(prefix + b"~").decode(),
        }
        found = fetch(self.port + 11, "POST", "/v3/kv/range", span | {"keys_only": True}).json()
        return [base64.b64decode(pair["key"]).removeprefix(prefix).decode() for pair in found.get("kvs", [])]

    def sign(self, *arguments, ledger="node1"):
        """An issuance as the API takes it, not yet submitted."""
        file = f"statement-{next(self.signed)}"
        self.site.run("--ledger", ledger, "--key", "ana", "issue", *arguments, "--reason", "x", "--out", file)
        return {"statements": [json.loads(self.read(file))["bytes"]]}

    def issue(self, ledger, *arguments, expect=0):
        command = (
            "--json",
            "--ledger",
            ledger,
            "--key",
            "ana",
            "issue",
            *arguments,
            "--reason",
            "under test",
        )
        return self.site.run(*command, expect=expect)


@contextlib.contextmanager
def cluster_in(site, etcd=OLD_ETCD):
    site.env["CLUSTER_ETCD"] = etcd
    cluster = Cluster(site)
    try:
        yield cluster
    finally:
        cluster.kill(*NODES, *MEMBERS)
