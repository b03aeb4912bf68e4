"""What the tests of limits share: commands and servers under a cap on memory and time, and large inputs."""

import contextlib
import http.client
import http.server
import pathlib
import re
import resource
import signal
import socket
import subprocess
import sys
import zipfile

import pytest
from harness import BINARY, Site
from machines import web_server

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
# Peak resident memory, unless a case allows more.
MEMORY = 128 * MIB
# Processor time, which a busy machine does not stretch.
CPU_SECONDS = 30
# Only catches a hang.
PATIENCE = 240
# Stops a runaway before it harms the machine. It counts what is only reserved too, so it is no measure.
DATA_MAX = 4 * GIB
# Memory grows with threads, so their number must not follow the machine's.
THREADS = {"RAYON_NUM_THREADS": "2", "TOKIO_WORKER_THREADS": "2"}


def streamed(limit):
    """The cap for an input of unknown length, which is held up to its limit before it is refused."""
    return MEMORY + limit


def table(cases):
    """Runs a test once for each `case` of a dictionary, under its key."""
    return pytest.mark.parametrize("case", cases.values(), ids=cases)


def check_peak(peak, memory):
    assert peak <= memory, f"it took {peak // MIB} MiB, and the cap is {memory // MIB} MiB"


def check_names(message, limit):
    """`limit` is a number or some words, and must not be a part of a longer number."""
    assert re.search(rf"(?<!\d){re.escape(str(limit))}(?!\d)", message), f"no {limit!r} in: {message[-600:]}"
    assert len(message) < 8 * KIB, f"the refusal is {len(message)} characters long"


class CappedSite(Site):
    def __init__(self, folder):
        super().__init__(folder)
        self.env |= THREADS

    def capped(
        self,
        *arguments,
        expect=0,
        memory=MEMORY,
        cpu=CPU_SECONDS,
        patience=PATIENCE,
        stdin=subprocess.DEVNULL,
    ):
        """Runs a command under the caps, and returns all that it printed."""
        report, launcher = self.folder / "capped.report", pathlib.Path(__file__).with_name("capped.py")
        command = [sys.executable, "-IS", launcher, report, cpu, patience, DATA_MAX, BINARY, *arguments]
        printed = subprocess.run(
            list(map(str, command)),
            check=True,
            cwd=self.folder,
            env=self.env,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ).stdout
        code, peak = map(int, report.read_text().split())
        assert code != -signal.SIGALRM, f"it was still running after {patience} s"
        assert code != -signal.SIGXCPU, f"it was still computing after {cpu} s"
        check_peak(peak, memory)
        assert code == expect, f"exit {code}: {printed[-600:]}"
        return printed

    def refuses(self, limit, *arguments, expect=2, **caps):
        with self.unchanged():
            check_names(self.capped(*arguments, expect=expect, **caps), limit)

    @contextlib.contextmanager
    def unchanged(self):
        """The block must add no entry to the ledger, and no content."""

        def state():
            stored = self.folder.glob(".lazaret/content/**/*")
            return self.json("head")["size"], {path: path.stat().st_size for path in stored}

        before = state()
        yield
        assert state() == before

    def sparse(self, name, size, start=b""):
        with self.write(name, start).open("ab") as file:
            file.truncate(size)
        return name

    def zip(self, name, members):
        """Each member is given as pieces, so that a large one is never in memory."""
        with zipfile.ZipFile(self.folder / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member, pieces in members.items():
                with archive.open(member, "w") as out:
                    out.writelines(pieces)
        return name


@contextlib.contextmanager
def endless(line):
    """A pipe that repeats `line` for ever."""
    with subprocess.Popen(["yes", line], stdout=subprocess.PIPE) as writer:
        yield writer.stdout


def endless_answers():
    """A server whose answer to any request never ends."""

    class Endless(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            while True:
                self.wfile.write(bytes(MIB))

        do_POST = do_GET

    return web_server(Endless)


def cap(server, cpu=CPU_SECONDS):
    resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (DATA_MAX, DATA_MAX))
    resource.prlimit(server.process.pid, resource.RLIMIT_CPU, (cpu, cpu))
    return server


def check_server(server, memory=MEMORY):
    """The peak is that of the server's whole life, so a case that allows more needs its own server."""
    assert server.process.poll() is None, server.log.read_text()[-600:]
    status = pathlib.Path(f"/proc/{server.process.pid}/status").read_text()
    check_peak(int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * KIB, memory)


class Served:
    """A new ledger's server under the caps, and a token with every role."""

    def __init__(self, folder, config="", policy="", cpu=CPU_SECONDS, env=None):
        self.site = CappedSite(folder).init(policy)
        self.token = self.site.token("tester", "decide", "audit", "content", "intake", "moderate")
        self.site.env |= env or {}
        self.server = cap(self.site.serve(config=config), cpu)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.server.kill()

    def check_memory(self, memory=MEMORY):
        check_server(self.server, memory)

    def ask(self, path, body=None, *, expect=200, headers=None, memory=MEMORY):
        """Returns the answer's text."""
        method = "GET" if body is None else "POST"
        headers = {"Content-Type": "application/json"} | (headers or {})
        answer = self.server.fetch(method, path, body, self.token, headers=headers, timeout=PATIENCE)
        self.check_memory(memory)
        assert answer.status == expect, (answer.status, answer.body[:600])
        return answer.body.decode(errors="replace")

    def size(self):
        return self.server.fetch("GET", "/api/v1/head", token=self.token, timeout=PATIENCE).json()["size"]

    def refuses(self, limit, path, body=None, *, expect, **options):
        before = self.size()
        check_names(self.ask(path, body, expect=expect, **options), limit)
        assert self.size() == before

    def begin(self, line, *headers):
        """A connection that has sent a request's line and headers, and none of its body."""
        connection = socket.create_connection(("127.0.0.1", self.server.port), PATIENCE)
        lines = [f"{line} HTTP/1.1", "Host: test", "Content-Type: application/json", *headers, "", ""]
        send(connection, ["\r\n".join(lines).encode()])
        return connection

    @property
    def bearer(self):
        return f"Authorization: Bearer {self.token}"


def send(connection, pieces):
    """A server that has refused may hang up on the rest."""
    with contextlib.suppress(ConnectionError):
        for piece in pieces:
            connection.sendall(piece)


def answer_on(connection):
    """The status and the text."""
    with connection, http.client.HTTPResponse(connection) as response:
        response.begin()
        return response.status, response.read().decode()
