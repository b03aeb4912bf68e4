"""A small `--memory` costs only speed."""

import hashlib

from harness import eventually

ROWS = 30_000


def digest(number):
    return f"sha256:{hashlib.sha256(str(number).encode()).hexdigest()}"


def test_the_least_memory_gives_the_same_answers_as_the_default(site):
    site.init().env["LAZARET_MEMORY"] = "64MB"
    # The list is too long to stay in memory, and its last rows repeat its first.
    rows = [f"{digest(number % ROWS)},it was seen in the wild" for number in range(ROWS + 50)]
    listed = site.write("list.csv", "sha256,reason\n" + "\n".join(rows))
    site.run("--key", "ana", "import", listed, "--reason", "listed")
    assert site.json("head")["size"] == ROWS + 2
    site.run("export", "--out", "chain")
    assert site.json("verify", "chain", "--trust", site.ledger_id)["valid"]

    token, server = site.token("bot", "decide"), site.serve()
    eventually(lambda: server.fetch("GET", "/readyz").status == 200)
    numbers = range(0, 2 * ROWS, 61)
    asked = {"requests": [{"subject": digest(number)} for number in numbers]}
    answers = server.fetch("POST", "/api/v1/decisions/batch", asked, token).json()["decisions"]
    assert [answer["allowed"] for answer in answers] == [number >= ROWS for number in numbers]


def test_too_little_is_refused_with_the_least(site):
    for size in ["10MB", "much", "256"]:
        assert "at least 64MB" in site.run("--memory", size, "head", expect=2).stderr
