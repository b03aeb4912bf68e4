"""Drives the real binary: commands, servers and HTTP, all on loopback and in scratch folders."""

import contextlib
import dataclasses
import http.client
import itertools
import json
import os
import pathlib
import random
import re
import signal
import socket
import subprocess
import time

ROOT = pathlib.Path(__file__).resolve().parents[2]
BINARY = pathlib.Path(os.environ.get("LAZARET_BINARY", ROOT / "target/debug/lazaret"))
AUTHORITIES = ["ana", "ben", "cy"]
EVERY_ROLE = '["issuer", "approver", "verifier", "reporter", "governor"]'
# conftest.py sets this for the tests that have the marker `shared_data`.
may_read_shared_data = False


def shared_data(name):
    """The path of a public test file. Only one part of `.ci/run` may need these."""
    assert may_read_shared_data, "a test that reads ../shared/data needs @pytest.mark.shared_data"
    return ROOT.parent / "shared" / "data" / name


def own_ports():
    """The first port of each block of 25 that belongs to this worker, for ever.

    They lie below the ports that the kernel hands out, so no other test can take one before it is used.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    blocks = list(range(20_000, 32_000, 25))[worker % workers :: workers]
    random.SystemRandom().shuffle(blocks)
    return itertools.cycle(blocks)


OWN_PORTS = own_ports()


def free_port(in_a_row=1):
    """The first of up to 25 free ports."""
    for first in OWN_PORTS:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for port in range(first, first + in_a_row):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first


def eventually(condition, patience=30):
    """Returns the first true result of `condition`, or fails."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def keep_clear_of_midnight(seconds=120):
    """Returns once the next `seconds` lie within one day, by UTC."""
    while (left := -time.time() % 86_400) < seconds:
        time.sleep(left + 0.1)


@dataclasses.dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


def fetch(port, method, path, body=None, token=None, headers=None, timeout=30):
    """Sends `path` exactly as given. A body that is not bytes goes as JSON."""
    sent = {"Authorization": f"Bearer {token}"} if token else {}
    if body is not None and not isinstance(body, bytes):
        body, sent["Content-Type"] = json.dumps(body).encode(), "application/json"
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=timeout)
    try:
        connection.request(method, path, body, sent | (headers or {}))
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()


class Server:
    """A running `lazaret serve`."""

    def __init__(self, site, arguments, port):
        self.log = site.folder / f"server-{len(site.servers)}.log"
        command = site.command(["serve", "--listen", f"127.0.0.1:{port}", *arguments])
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, cwd=site.folder, env=site.env, stdout=log, stderr=log)
        site.servers.append(self)
        self.url, self.port = eventually(self._address, patience=60)

    def _address(self):
        assert self.process.poll() is None, self.log.read_text()
        found = re.search(r"listening on (https?://127\.0\.0\.1:(\d+))", self.log.read_text())
        return found and (found[1], int(found[2]))

    def fetch(self, method, path, body=None, token=None, **options):
        return fetch(self.port, method, path, body, token, **options)

    def wait_until_ready(self):
        """A server listens before it has read its held items."""
        eventually(lambda: self.fetch("GET", "/readyz").status == 200)

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        self.stop(signal.SIGKILL)


class Site:
    """A scratch folder. After `init` it holds the ledger `.lazaret` and a key for each authority."""

    def __init__(self, folder):
        self.folder, self.servers, self.ledger_id = folder, [], None
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("LAZARET_")}
        self.env["XDG_STATE_HOME"] = str(folder / "state")
        self.env["XDG_CONFIG_HOME"] = str(folder / "settings")

    def command(self, arguments):
        return [BINARY, *map(str, arguments)]

    def run(self, *arguments, expect=0, stdin=None):
        """Runs a command and checks its exit code, unless `expect` is None."""
        done = subprocess.run(
            self.command(arguments),
            check=False,
            cwd=self.folder,
            env=self.env,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert expect in (None, done.returncode), f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
        return done

    def json(self, *arguments, expect=0):
        return json.loads(self.run("--json", *arguments, expect=expect).stdout)

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def init(self, policy="", *options):
        """`policy` is added to a file that gives every role to each of the authorities."""
        for name in AUTHORITIES:
            self.run("key", "new", name)
            policy += f'\n[authorities.{name}]\nkeys = ["{name}.pub"]\nroles = {EVERY_ROLE}\n'
        self.ledger_id = self.json("init", "--policy", self.write("policy.toml", policy), *options)["ledger"]
        return self

    def issue(self, *arguments):
        return self.json("--key", "ana", "issue", *arguments, "--reason", "under test")["quarantine"]

    def lift(self, quarantine, *options):
        for name in AUTHORITIES[:2]:
            self.run("--key", name, "approve", quarantine, *options)
        self.run("--key", "ana", "release", quarantine, *options)

    def amend(self, policy):
        proposal = self.json("--key", "ana", "policy", "propose", self.write("next.toml", policy))["proposal"]
        for name in AUTHORITIES[:2]:
            self.run("--key", name, "policy", "approve", proposal)
        self.run("--key", "ana", "policy", "enact", proposal)

    def upgrade(self, *place, governors=AUTHORITIES[:2]):
        first = (*place, "--key", governors[0], "policy")
        proposal = self.json(*first, "propose", "--format", "2")["proposal"]
        for name in governors:
            self.run(*place, "--key", name, "policy", "approve", proposal)
        self.run(*first, "enact", proposal)

    def token(self, name, *roles):
        return self.json("token", "new", name, "--role", ",".join(roles))["token"]

    def serve(self, *arguments, config=None, port=0):
        if config is not None:
            arguments += ("--config", self.write("server.toml", config))
        return Server(self, arguments, port)
