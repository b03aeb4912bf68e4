"""How often a witness is asked: public ones ration each log's requests."""

import contextlib
import email.utils
import http.server
import re
import time

import pytest
from harness import eventually, fetch
from machines import CLEAR, HELD, POLICY, serve, web_server
from test_federation import Member, witnessed_by


@contextlib.contextmanager
def counted_witness(site, threshold=1):
    """A real witness behind a relay that counts requests, and turns the next away with each of `refusals`."""
    member = Member(site, "north.example")
    member.asked = []
    member.refusals = []

    class Relay(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"]))
            member.asked.append(time.monotonic())
            if member.refusals:
                status, headers = member.refusals.pop(0)()
                body = b"later"
            else:
                answer = fetch(member.port, "POST", self.path, request)
                status, body = answer.status, answer.body
                headers = {"Content-Type": answer.headers["Content-Type"]}
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    with web_server(Relay) as url:
        hourly = '[freshness]\ndefault = "1h"\n'
        site.init(witnessed_by(threshold, (member.vkey, url)).replace(POLICY, hourly))
        source = serve(site, "--public")
        member.start(source)
        wait_until_cosigned(source)
        yield source, member


def wait_until_cosigned(source):
    """Waits for the newest entry, so that no request to the witness is still to come."""
    size = int(re.search(rb"\nlazaret_entries (\d+)", source.get("/metrics").body)[1])

    def is_cosigned():
        note = source.get("/log/checkpoint").body
        return b"north.example" in note and int(note.split(b"\n")[1]) >= size

    eventually(is_cosigned)


@pytest.mark.parametrize("threshold", [0, 1])
def test_an_idle_ledger_leaves_its_witness_alone(site, threshold):
    with counted_witness(site, threshold) as (source, member):
        asked = len(member.asked)
        for _ in range(10):
            assert source.reason(CLEAR) == "allowed"
            time.sleep(0.2)
        assert len(member.asked) == asked
        site.issue(HELD)
        wait_until_cosigned(source)
        assert len(member.asked) == asked + 1


def test_a_witness_that_asks_for_a_pause_gets_it(site):
    pauses = [
        (2, lambda: (429, {"Retry-After": "2"})),
        (2, lambda: (503, {"Retry-After": email.utils.formatdate(time.time() + 3, usegmt=True)})),
        (1, lambda: (429, {})),
    ]
    with counted_witness(site) as (source, member):
        for number, (seconds, refusal) in enumerate(pauses):
            asked = len(member.asked)
            member.refusals.append(refusal)
            # Not even new entries cut the pause short.
            for entry in range(3):
                site.issue(f"pkg:npm/p{number}-{entry}")
            wait_until_cosigned(source)
            assert member.asked[asked + 1] - member.asked[asked] >= seconds
        assert "not asked again for 2 s" in source.server.log.read_text()
