"""Server-sent events."""

import contextlib
import http.client
import json
import socket

import pytest
from service_kit import HELD, Service


class Stream:
    def __init__(self, service, query="", token=None, headers=None, buffer_bytes=None):
        connection = http.client.HTTPConnection("127.0.0.1", service.server.port, timeout=60)
        connection.sock = socket.socket()
        connection.sock.settimeout(60)
        if buffer_bytes:
            connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        connection.sock.connect(("127.0.0.1", service.server.port))
        credentials = {"Authorization": f"Bearer {token or service.token}"}
        connection.request("GET", f"/events{query}", headers=credentials | (headers or {}))
        self.connection, self.response = connection, connection.getresponse()
        assert self.response.headers["Content-Type"] == "text/event-stream"
        self.greeting = self.next()
        assert self.greeting["event"] == "service.connected" and "id" not in self.greeting

    def next(self):
        """The next event, or None at the end of the stream."""
        event = {}
        for line in self.response:
            name, _, value = line.decode().rstrip("\n").partition(": ")
            if name:
                event[name] = value if name == "event" else json.loads(value)
            elif event:
                return event
        return None

    def ids(self, count):
        with contextlib.closing(self.connection):
            return [self.next()["id"] for _ in range(count)]


@pytest.fixture
def service(site):
    return Service(site)


def test_live_events_carry_their_entrys_index(service):
    stream = Stream(service)
    recorded = service.decide(HELD, actor="a\u00e9")["recorded"]
    service.site.lift(service.quarantine)
    events = [stream.next() for _ in range(5)]
    assert [event["event"] for event in events] == [
        "refused",
        "approved",
        "approved",
        "release-attempted",
        "lifted",
    ]
    assert [event["id"] for event in events] == list(range(recorded, recorded + 5))
    assert events[0]["data"]["payload"]["refusals"][0]["actor"] == "a\u00e9"
    assert events[-1]["data"]["payload"]["subjects"] == [HELD]


def test_resuming_misses_nothing_even_across_a_restart(service):
    last = max(service.decide(HELD, actor=f"a{number}")["recorded"] for number in range(150))
    stream = Stream(service)
    assert service.server.stop() == 0
    assert stream.next() is None
    service.site.issue("pkg:npm/meanwhile")
    service.server = service.site.serve()
    assert Stream(service, headers={"Last-Event-ID": "3"}).ids(last - 2) == list(range(4, last + 2))
    assert Stream(service, "?after=3", headers={"Last-Event-ID": "9"}).ids(1) == [10]
    assert Stream(service, "?after=9", headers={"Last-Event-ID": "3"}).ids(1) == [4]
    assert Stream(service, "?after=9", headers={"Last-Event-ID": ""}).ids(1) == [10]
    assert Stream(service, "?replay=2").ids(2) == [last, last + 1]
    assert Stream(service, "?after=0&prefix=issu,lifted").ids(2) == [3, last + 1]
    assert Stream(service, "?replay=2&prefix=issued").ids(2) == [3, last + 1]
    service.json("/events?after=x", expect=400)


def test_no_two_events_share_a_cloudevents_id_and_a_replay_repeats_it(service):
    service.site.write("list.txt", "".join(f"pkg:npm/p{number}\n" for number in range(80)))
    service.site.run("--key", "ana", "import", "list.txt", "--reason", "under test")
    streams = [Stream(service, "?replay=80") for _ in range(2)]
    first, second = ([stream.next()["data"]["ce"] for _ in range(80)] for stream in streams)
    assert first == second and len({event["time"] for event in first}) < 80
    ids = {event["id"] for event in first + [stream.greeting["data"]["ce"] for stream in streams]}
    assert len(ids) == 82 and service.site.ledger_id in first[0]["id"]


def test_a_reader_that_stalls_holds_up_nobody_and_loses_nothing(service):
    stalled = Stream(service, buffer_bytes=4096)
    # Twice the 4 MiB that Linux lets a socket buffer, so the server's write really blocks.
    for batch in range(4):
        requests = [
            {"subject": HELD, "actor": f"{batch}-{number}".ljust(2000, "x")} for number in range(1000)
        ]
        decisions = service.json("/api/v1/decisions/batch", {"requests": requests})["decisions"]
        assert all(decision["recorded"] for decision in decisions)
    prompt = Stream(service)
    service.site.issue("pkg:npm/meanwhile")
    assert prompt.next()["event"] == "issued"
    refusals = 0
    while (event := stalled.next())["event"] == "refused":
        refusals += len(event["data"]["payload"]["refusals"])
    assert (refusals, event["event"]) == (4000, "issued")


def test_revoking_a_token_ends_its_stream(service):
    stream = Stream(service, token=service.site.token("watcher", "audit"))
    service.site.run("token", "revoke", "watcher")
    service.site.issue("pkg:npm/secret")
    assert stream.next() is None
