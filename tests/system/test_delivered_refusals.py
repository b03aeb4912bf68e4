"""A token that may deliver refusals cannot make up a date or a count, nor trip a feedback rule with the past."""

import base64
import dataclasses
import time

from forger import bodies, codec, entries, values
from harness import eventually, free_port
from machines import follow
from service_kit import HELD, Service

MINUTE = 60_000


def feedback(window="1h"):
    rule = f'count = "refusals"\nper = "artifact"\nthreshold = 5\nwindow = "{window}"\nrelease = "cool-off"'
    return f'[freshness]\ndefault = "1m"\n[[feedback]]\n{rule}\n'


def now():
    return int(time.time() * 1000)


def first_refusal(service):
    """Has the server refuse `HELD`, and returns that as the chain has it."""
    index = service.decide(HELD)["recorded"]
    [entry] = service.json(f"/api/v1/entries?from={index}&limit=1")["entries"]
    return codec.decode(entries.Entry, base64.b64decode(entry["bytes"])).statement.body.refusals[0]


def deliver(service, *refusals, delivery=None, unlisted=0):
    batch = codec.encode(bodies.Refused(delivery, refusals, unlisted))
    return service.json("/api/v1/refusals", {"batches": [base64.b64encode(batch).decode()]})["receipts"][0]


def automatic(service):
    return [each for each in service.pages("quarantines") if each["reason"].startswith("automatic")]


def test_a_refusal_that_nobody_could_have_decided_is_turned_away(site):
    service = Service(site, feedback())
    true = first_refusal(service)
    size = service.json("/api/v1/head")["size"]
    lies = [
        ("before entry", {"time": 1_000_000_000_000}),
        ("before entry", {"time": now() - 10 * MINUTE}),
        ("future", {"time": now() + 10 * MINUTE}),
        ("repeats", {"count": 4_000_000_000}),
    ]
    for words, change in lies:
        for cause in [true.cause, values.StaleHead()]:
            lie = dataclasses.replace(true, cause=cause, **change)
            # By itself, as a command sends it; and from a spool, behind a true one.
            for receipt in [
                deliver(service, lie),
                deliver(service, true, lie, delivery=values.Delivery(b"s" * 32, 1)),
            ]:
                assert receipt["rule"] == "refusal-untrue" and words in receipt["error"]
    assert deliver(service, unlisted=2**64 - 1)["rule"] == "refusal-untrue"
    assert service.json("/api/v1/head")["size"] == size and automatic(service) == []

    # A clock that is a little wrong loses nothing, and true refusals still count.
    for error in [-MINUTE, MINUTE]:
        assert "index" in deliver(service, dataclasses.replace(true, time=now() + error, count=2))
    assert [each["subjects"] for each in automatic(service)] == [[HELD]]


def test_refusals_from_before_a_lift_are_recorded_and_quarantine_nothing(site):
    service = Service(site, feedback())
    true = first_refusal(service)
    site.lift(service.quarantine)
    assert "index" in deliver(service, dataclasses.replace(true, count=1_000))
    for _ in range(5):
        assert "index" in deliver(service, true)
    assert service.decide(HELD)["allowed"]

    # Nor do they count once the tally is read back from the chain.
    service.server.stop()
    service.server = site.serve()
    site.issue(HELD)
    service.decide(HELD)
    assert automatic(service) == []
    assert site.json("verify")["valid"]


def test_a_followers_late_spool_is_recorded_whole(site):
    # While the server is down, the kernel could give a port of its own choice to another test.
    service = Service(site, feedback(), port=free_port())
    edge = follow(site, service.server.url, service.token)
    edge.comes_to("allowed")
    service.server.kill()
    for number in range(20):
        assert edge.decide(HELD, actor=f"job-{number}")["reason"] == "quarantined"
    site.lift(service.quarantine)
    service.server = site.serve(port=service.server.port)
    eventually(lambda: edge.unrecorded() == 0)
    rows = [row for row in service.pages("refusals") if row["reason"] != "stale-head"]
    assert sorted(row["actor"] for row in rows) == sorted(f"job-{number}" for number in range(20))
    assert service.decide(HELD)["allowed"]


def test_a_refusal_older_than_the_window_does_not_count(site):
    service = Service(site, feedback(window="5s"))
    true = first_refusal(service)
    # No refusal is dated before the entry that it was decided under, so the window must really pass.
    time.sleep(5.1)
    assert "index" in deliver(service, dataclasses.replace(true, count=9))
    assert automatic(service) == []
    assert "index" in deliver(service, dataclasses.replace(true, time=now(), count=9))
    assert len(automatic(service)) == 1
