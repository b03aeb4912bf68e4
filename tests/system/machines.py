"""What the tests of several machines share: links that can be cut, stand-in servers, and Go's checker."""

import contextlib
import functools
import http.server
import os
import pathlib
import socket
import subprocess
import tempfile
import threading
import time

from harness import ROOT, eventually

HELD = "pkg:npm/left-pad@1.3.0"
CLEAR = "pkg:npm/harmless@1.0.0"
FRESHNESS = 2
POLICY = f'[freshness]\ndefault = "{FRESHNESS}s"\n'


class Node:
    """A server, with a token that may decide and audit there."""

    def __init__(self, server, token):
        self.server, self.token, self.url = server, token, server.url

    def get(self, path):
        return self.server.fetch("GET", path, token=self.token)

    def decide(self, subject, **more):
        question = {"subject": subject, "action": "install"} | more
        answer = self.server.fetch("POST", "/api/v1/decisions", question, self.token)
        assert answer.status == 200, answer.body
        return answer.json()

    def reason(self, subject):
        return self.decide(subject)["reason"]

    def comes_to(self, reason, subject=CLEAR):
        eventually(lambda: self.reason(subject) == reason, patience=60)

    def head(self):
        return eventually(lambda: (answer := self.get("/api/v1/head")).status == 200 and answer.json())

    def problems(self):
        return self.server.fetch("GET", "/readyz").json()["problems"]

    def unrecorded(self):
        lines = self.get("/metrics").body.decode().splitlines()
        return float(
            next(line for line in lines if line.startswith("lazaret_unrecorded_refusals")).split()[1]
        )


def token_in(site, folder):
    """A token of `folder`, made once."""
    tokens = site.__dict__.setdefault("tokens", {})
    if folder not in tokens:
        tokens[folder] = site.json("--ledger", folder, "token", "new", "tester", "--role", "decide,audit")[
            "token"
        ]
    return tokens[folder]


def serve(site, *arguments, folder=".lazaret", **options):
    server = site.serve("--ledger", folder, *arguments, **options)
    return Node(server, token_in(site, folder))


def follow(site, url, token, *arguments, folder="edge", **options):
    credentials = ("--token", token) if token else ()
    following = ("--follow", url, "--trust", site.ledger_id, *credentials)
    return serve(site, *following, *arguments, folder=folder, **options)


def issue_many(site, count, name="bulk", reason="under test", ledger=".lazaret"):
    rows = site.write(f"{name}.txt", "".join(f"pkg:npm/{name}-{number}@1.0.0\n" for number in range(count)))
    assert (
        site.json("--ledger", ledger, "--key", "ana", "import", rows, "--reason", reason)["issued"] == count
    )


def assert_stops_allowing(node, since):
    """No permit may outlast the freshness bound, counted from the monotonic time `since`."""
    while True:
        asked = time.monotonic()
        decision = node.decide(CLEAR)
        if not decision["allowed"]:
            assert decision["reason"] == "stale-head"
            if asked > since + FRESHNESS + 0.5:
                return
        else:
            assert asked + decision["valid_for_ms"] / 1000 <= since + FRESHNESS + 0.01
        time.sleep(0.02)


class Link:
    """A TCP relay to a port on this machine. While it is cut, bytes vanish and nothing says so."""

    def __init__(self, port, delay=0):
        self.target, self.delay, self.is_cut = port, delay, False
        # Given what a client sends, says whether that connection's answers should vanish from then on.
        self.loses_answer = lambda sent: False
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                try:
                    server = socket.create_connection(("127.0.0.1", self.target))
                except OSError:
                    client.close()
                    continue
                is_muted = threading.Event()
                for ends in [(client, server, True), (server, client, False)]:
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=(*ends, is_muted), daemon=True).start()

    def _pump(self, source, sink, is_request, is_muted):
        with contextlib.suppress(OSError), source:
            while data := source.recv(1 << 16):
                time.sleep(self.delay)
                if is_request and self.loses_answer(data):
                    is_muted.set()
                if not self.is_cut and (is_request or not is_muted.is_set()):
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


@contextlib.contextmanager
def web_server(handler):
    """Yields the URL of a server that runs `handler`, without a log."""
    quiet = type("Quiet", (handler,), {"log_message": lambda *_: None})
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), quiet) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def stand_in(answer):
    """A server whose every GET has the status, body and headers that `answer(path)` gives."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, *headers = answer(self.path)
            self.send_response(status)
            for name, value in [("Content-Length", len(body)), *headers]:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    return web_server(Handler)


def static_host(folder):
    """Python's plain file server."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=folder)

    return web_server(Handler)


@functools.cache
def _tlog_folder():
    folder = tempfile.TemporaryDirectory()
    offline = {"GO111MODULE": "off", "GOPATH": "/usr/share/gocode", "GOPROXY": "off", "CGO_ENABLED": "0"}
    command = ["go", "build", "-o", f"{folder.name}/tlog", "."]
    subprocess.run(command, cwd=ROOT / "tests/system/tlog", env=os.environ | offline, check=True)
    return folder


def tlog_program():
    return pathlib.Path(_tlog_folder().name) / "tlog"


def tlog(*arguments, expect=0):
    done = subprocess.run(
        [tlog_program(), *map(str, arguments)], capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == expect, done.stderr
    return (done.stdout + done.stderr).strip()


def log_key(site, ledger=".lazaret"):
    return site.json("--ledger", ledger, "cluster", "log-key")["vkeys"][0]
