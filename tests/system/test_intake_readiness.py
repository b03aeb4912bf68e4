"""A server is not ready until it can answer about held items."""

import os

from harness import eventually
from intake_kit import MEMORY, Desk


def test_readiness_waits_for_the_replay_and_tells_of_a_lost_record(site):
    desk = Desk(site)
    desk.post("agent", MEMORY, {"content_preview": "zanzibar"})
    [record] = [
        path for path in (site.folder / ".lazaret/content").glob("*/*") if b"zanzibar" in path.read_bytes()
    ]
    content = record.read_bytes()

    def problems():
        answer = desk.server.fetch("GET", "/readyz")
        assert (answer.status == 200) == (answer.json()["problems"] == [])
        return answer.json()["problems"]

    # Reading a pipe waits for its writer, which keeps the replay unfinished for as long as the test needs.
    record.unlink()
    os.mkfifo(record)
    desk.restart()
    with record.open("wb"):
        assert problems() == ["intake-replaying"] and desk.is_allowed("pkg:npm/left-pad")
        record.unlink()
    eventually(lambda: problems() == ["intake-unreadable"])
    record.write_bytes(content)
    eventually(lambda: problems() == [])
    assert len(desk.get("mod", MEMORY)) == 1
