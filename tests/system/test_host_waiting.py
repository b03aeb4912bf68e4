"""Commands beside a server that is stopped, slow or restarted, and with output that cannot be delivered."""

import concurrent.futures
import fcntl
import http.server
import json
import select
import signal
import socket
import socketserver
import threading
import time

import pytest
from harness import Site, eventually
from host_kit import finish, start

ISSUE = ["--json", "--key", "ana", "issue", "--reason", "under test"]


def neighbour(site, name):
    other = Site(site.folder / name)
    other.folder.mkdir()
    other.servers = site.servers
    return other.init()


def is_locked(site):
    with (site.folder / ".lazaret/lock").open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


class Relay:
    """Takes the place of a real server's socket, and lets `meddle` act on the answer to one route."""

    def __init__(self, site, route, meddle):
        path, real = site.folder / ".lazaret/socket", site.folder / "real"
        path.rename(real)
        self.has_meddled = False
        relay = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def forward(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                headers = "".join(f"{name}: {value}\r\n" for name, value in self.headers.items())
                with socket.socket(socket.AF_UNIX) as server:
                    server.connect(str(real))
                    server.sendall(
                        f"{self.requestline}\r\nConnection: close\r\n{headers}\r\n".encode() + body
                    )
                    answer = server.makefile("rb").read()
                if self.path.startswith(route):
                    relay.has_meddled = True
                    answer = meddle(answer)
                self.wfile.write(answer)

            do_GET = do_POST = forward

        self.listener = socketserver.ThreadingUnixStreamServer(str(path), Handler)
        self.listener.daemon_threads = True
        threading.Thread(target=self.listener.serve_forever, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown()
        self.listener.server_close()


def test_a_stopped_holder_is_given_up_on_and_a_slow_server_is_not(site):
    """The three share one wait."""
    stopped, held, slow = (neighbour(site, name) for name in ["stopped", "held", "slow"])
    server = stopped.serve()
    server.process.send_signal(signal.SIGSTOP)
    holder = start(held, "--key", "ana", "policy", "propose", "/dev/stdin", stdin=-1)
    slow.serve()
    gave_up = threading.Event()
    try:
        eventually(lambda: is_locked(held))
        holder.send_signal(signal.SIGSTOP)
        with Relay(slow, "/local/scrub", lambda answer: gave_up.wait(100) and answer) as relay:
            patient = start(slow, "repair")
            eventually(lambda: relay.has_meddled)
            commands = [["check", "id:doc/1"], [*ISSUE, "id:doc/1"], ["list"], ["export", "--out", "chain"]]
            waiting = [(start(stopped, *command), 3) for command in commands]
            waiting += [(start(stopped, "run", "--", "true"), 125)]
            waiting += [(start(stopped, "token", "new", "ci", "--role", "audit"), 0)]
            behind_holder = start(held, "list")
            for process, code in waiting:
                assert "no sign of life" in finish(process, code).stderr
            assert f"process {holder.pid}" in finish(behind_holder, 3).stderr
            time.sleep(2)
            assert patient.poll() is None
            gave_up.set()
            finish(patient)
    finally:
        holder.kill()
    server.process.send_signal(signal.SIGCONT)
    stopped.run("check", "id:doc/2")


@pytest.mark.parametrize(
    ("route", "command", "code"),
    [
        ("/api/v1/statements", [*ISSUE, "id:doc/new", "--evidence", "policy.toml"], 0),
        ("/api/v1/content", [*ISSUE, "id:doc/new", "--evidence", "policy.toml"], 0),
        ("/api/v1/statements", ["--json", "--key", "ana", "import", "list.txt", "--reason", "a feed"], 0),
        ("/api/v1/decisions", ["--json", "check", "id:doc/held"], 1),
        ("/api/v1/quarantines", ["--json", "list"], 0),
        ("/api/v1/export", ["--json", "export", "--out", "chain"], 0),
        ("/api/v1/export", ["--json", "verify"], 0),
        ("/api/v1/export", ["--json", "publish", "public"], 0),
        ("/local/scrub", ["--json", "repair"], 0),
    ],
)
def test_a_command_whose_answer_is_cut_off_finishes_from_the_folder(site, route, command, code):
    site.init().issue("id:doc/held")
    site.write("list.txt", "id:doc/new\n")
    if route == "/api/v1/export":
        # So long a chain is cut after its reader has begun.
        site.write("many.txt", "".join(f"id:many/{number}\n" for number in range(900)))
        site.run("--key", "ana", "import", "many.txt", "--reason", "a feed" * 40)
    before = [row["subjects"] for row in site.json("list")["quarantines"]]
    server = site.serve()

    def end_half_way(answer):
        assert server.stop() == 0
        return answer[: len(answer) // 2]

    with Relay(site, route, end_half_way) as relay:
        answer = json.loads(finish(start(site, *command), code).stdout)
    assert relay.has_meddled
    issued = [row["subjects"] for row in site.json("list")["quarantines"]]
    assert issued == [["id:doc/new"]] * ("--key" in command) + before
    assert site.json("verify")["content_absent"] == 0
    if "check" in command:
        assert answer["decisions"][0]["details"][0]["reason"] == "under test"


def test_no_command_fails_over_restarts(site):
    site.init().issue("id:doc/held")
    is_over = threading.Event()

    def work(name):
        issued = []
        while not is_over.is_set():
            issued.append(site.issue(f"id:{name}/{len(issued)}"))
            site.run("check", "id:doc/held", expect=1)
            site.run("run", "--", "true")
        return issued

    with concurrent.futures.ThreadPoolExecutor() as pool:
        workers = [pool.submit(work, name) for name in ["a", "b"]]
        try:
            for _ in range(5):
                server = site.serve()
                time.sleep(0.3)
                assert server.stop() == 0
        finally:
            is_over.set()
    issued = [quarantine for worker in workers for quarantine in worker.result()]
    assert sorted(row["quarantine"] for row in site.json("list")["quarantines"][:-1]) == sorted(issued)


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_reader_that_waits_does_not_keep_the_ledger(site, stream):
    site.init()
    for number in range(400):
        site.write(f"tree/{'long-name-' * 20}{number}", str(number))
    command = ["check", "tree"]
    if stream == "stderr":
        # Each field is redacted, with a note, while the ledger is open.
        fields = [f"--field=f{number}=password=hunter2hunter2 {'x' * 400}" for number in range(16)]
        command = [*ISSUE, "id:doc/1", "--evidence", "policy.toml", *fields]
    process = start(site, *command, pipesize=4096)
    assert select.select([getattr(process, stream)], [], [], 60)[0]
    eventually(lambda: not is_locked(site))
    site.issue("id:doc/2")
    assert process.poll() is None
    assert len(getattr(finish(process), stream)) > 4096


def test_output_that_cannot_be_written_hides_nothing_that_was_done(site):
    site.init()
    site.write("list.txt", "id:doc/2\n")
    with open("/dev/full", "w") as full:

        def run(*arguments, expect):
            return finish(start(site, *arguments, stdout=full), expect).stderr

        told = run(*ISSUE, "id:doc/1", expect=0)
        assert "was carried out" in told and site.json("show", "id:doc/1")["quarantine"] in told
        assert "was carried out" in run("--key", "ana", "release", "id:doc/1", expect=1)
        for command in [
            ["--key", "ana", "approve", "id:doc/1"],
            ["--key", "ana", "import", "list.txt", "--reason", "a feed"],
            ["export", "--out", "chain"],
            ["head", "--out", "saved"],
            ["backup", "--out", "copy"],
            ["key", "new", "dee"],
        ]:
            assert "was carried out" in run(*command, expect=0)
        assert len(site.json("list")["quarantines"]) == 2

        dry_run = ["--key", "ana", "import", "list.txt", "--reason", "a feed", "--dry-run"]
        for command in [["list"], ["head"], ["verify"], ["check", "id:doc/3"], ["policy", "show"], dry_run]:
            assert "cannot write the output" in run(*command, expect=3)
        run("check", "id:doc/1", expect=1)

        told = run("token", "new", "ci", "--role", "audit", expect=3)
        assert "revoked" in told and "lzt_" not in told
        assert site.json("token", "list")["tokens"] == []
