"""How often a witness is asked: public ones ration each log's requests."""

import contextlib
import email.utils
import http.server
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
        eventually(lambda: is_cosigned(source, 1))
        yield source, member


def is_cosigned(source, size):
    note = source.get("/log/checkpoint").body
    return b"north.example" in note and int(note.split(b"\n")[1]) >= size


@pytest.mark.parametrize("threshold", [0, 1])
def test_an_idle_ledger_leaves_its_witness_alone(site, threshold):
    with counted_witness(site, threshold) as (source, member):
        asked = len(member.asked)
        for _ in range(10):
            assert source.reason(CLEAR) == "allowed"
            time.sleep(0.2)
        assert len(member.asked) == asked
        site.issue(HELD)
        eventually(lambda: is_cosigned(source, 2))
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
            eventually(lambda size=4 + 3 * number: is_cosigned(source, size))
            assert member.asked[asked + 1] - member.asked[asked] >= seconds
        assert "not asked again for 2 s" in source.server.log.read_text()
