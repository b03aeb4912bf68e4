"""Limits on time that are too long to wait for. libfaketime moves the server's clocks instead."""

import base64
import json
import pathlib
import select
import time

import pytest
from etcd_cluster import MEMBERS, cluster_in
from harness import eventually
from limits_kit import MIB, PATIENCE, Served, answer_on, send
from machines import HELD, POLICY
from test_console_http import Visitor
from test_limits_commands import witnesses
from test_limits_server import CHUNKED, chunk

MINUTE, HOUR = 60, 3600
# Real seconds for a server to notice that its clock has moved.
SETTLING = 1


class Clock:
    """The wall clock and the monotonic one of each process started with `env`."""

    def __init__(self, folder):
        (library,) = pathlib.Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
        self.file, self.lead = folder / "clock", 0
        self.env = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self.file),
            "FAKETIME_NO_CACHE": "1",
        }
        self.skip(0)

    def skip(self, seconds):
        self.lead += seconds
        draft = self.file.with_suffix(".new")
        draft.write_text(f"+{self.lead}")
        draft.replace(self.file)


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path)


def has_answer(served, connection, patience=SETTLING):
    """A request wakes the server, which then looks at its timers."""
    served.ask("/healthz")
    return bool(select.select([connection], [], [], patience)[0])


def test_a_session(tmp_path, clock):
    with Served(tmp_path, env=clock.env) as served:
        visitor = Visitor(served.server, served.token)
        clock.skip(12 * HOUR - 10 * MINUTE)
        assert visitor.get("/policy").status == 200
        clock.skip(10 * MINUTE)
        assert visitor.get("/policy").status == 401
        served.check_memory()


def test_a_wait_for_news(tmp_path, clock):
    # With its one witness silent, the server has no news.
    with Served(tmp_path, policy=POLICY + witnesses(1), env=clock.env) as served:
        waiting = served.begin(f"GET /api/v1/feed?size=3&wait_ms={HOUR * 1000}", served.bearer)
        assert not has_answer(served, waiting)
        clock.skip(25)
        assert has_answer(served, waiting, 10)
        assert waiting.recv(12) == b"HTTP/1.1 200"


def test_an_upload_that_trickles(tmp_path, clock):
    with Served(tmp_path, env=clock.env) as served:
        served.site.run("--key", "ana", "issue", HELD, "--reason", "r", "--out", "signed.json")
        statement = base64.b64decode(json.loads((tmp_path / "signed.json").read_text())["bytes"])
        upload = served.begin("POST /api/v1/content", CHUNKED)
        # This earns 40 s besides the first 30.
        send(upload, [chunk(len(statement).to_bytes(2) + statement), chunk(bytes(4_000_000))])
        for _ in range(3):
            assert not has_answer(served, upload)
            clock.skip(15)
            send(upload, [chunk(b"x")])
        assert not has_answer(served, upload)
        clock.skip(22)
        assert has_answer(served, upload, 5)
        assert answer_on(upload)[0] == 408


def test_an_answer_that_is_not_read(tmp_path, clock):
    with Served(tmp_path, env=clock.env) as served:
        served.site.issue(HELD, "--evidence", served.site.sparse("dump", 16 * MIB))
        (stored,) = (path for path in tmp_path.glob(".lazaret/content/*/*") if path.stat().st_size > MIB)

        def received_after(seconds):
            with served.begin(
                f"GET /api/v1/content/{stored.name}", served.bearer, "Connection: close"
            ) as reader:
                assert select.select([reader], [], [], PATIENCE)[0]
                time.sleep(SETTLING)
                clock.skip(seconds)
                served.ask("/healthz")
                time.sleep(SETTLING)
                return len(reader.makefile("rb").read())

        assert received_after(100) > 16 * MIB > received_after(120)


def test_a_silent_cluster_node(site, clock):
    with cluster_in(site) as cluster:
        cluster.start(*MEMBERS, "node1")
        site.env |= clock.env
        cluster.start("node2")
        eventually(lambda: len(cluster.keys("node")) == 2)
        cluster.kill("node1")
        time.sleep(3 * SETTLING)
        clock.skip(9 * MINUTE)
        # A node prunes the list every five seconds.
        time.sleep(7)
        assert len(cluster.keys("node")) == 2
        clock.skip(MINUTE)
        eventually(lambda: len(cluster.keys("node")) == 1)
