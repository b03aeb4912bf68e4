"""A server is not ready until it can answer about held items."""

import os

from harness import eventually
from intake_kit import MEMORY, Desk


def test_readiness_waits_for_the_replay_and_tells_of_a_lost_record(site):
    desk = Desk(site)
    desk.post("agent", MEMORY, {"content_preview": "zanzibar"})
    desk.server.stop()
    [pack] = site.folder.glob(".lazaret/content/packs/*")
    piece = pack.read_bytes()
    digest, content = piece[:32].hex(), piece[34:]
    # Earlier releases kept each record in a file of its own, and had no index.
    record = site.folder / ".lazaret/content" / digest[:2] / digest
    record.parent.mkdir(exist_ok=True)
    pack.unlink()
    (site.folder / ".lazaret/intake-index").unlink()

    def problems():
        answer = desk.server.fetch("GET", "/readyz")
        assert (answer.status == 200) == (answer.json()["problems"] == [])
        return answer.json()["problems"]

    # Reading a pipe waits for its writer, which keeps the replay unfinished for as long as the test needs.
    os.mkfifo(record)
    desk.restart()
    with record.open("wb"):
        assert problems() == ["intake-replaying"] and desk.is_allowed("pkg:npm/left-pad")
        record.unlink()
    eventually(lambda: problems() == ["intake-unreadable"])
    record.write_bytes(content)
    eventually(lambda: problems() == [])
    assert len(desk.get("mod", MEMORY)) == 1
