"""A start and a page of each listing, with 10,000 items and with 100,000. Run it with `benches/run intake`."""

import concurrent.futures
import pathlib
import re
import statistics
import sys
import tempfile
import time

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / "tests/system"))

from harness import Site
from intake_kit import INJECTION, MEMORY, Desk, fact

SIZES, ROUNDS = (10_000, 100_000), 15
PAGES = [
    ("mod", "/review"),
    ("mod", "/review?status=released&project=p3&marker=marker-2"),
    ("mod", f"{MEMORY}?limit=100"),
    ("mod", f"{MEMORY}?limit=50&state=rejected&project_id=p3"),
    ("mod", "/v1/quarantine"),
    ("mod", "/v1/quarantine?quarantine_status=promoted"),
    ("reader", "/v1/facts"),
    ("reader", "/v1/facts?relation=relation-1"),
    ("auditor", "/v1/admin/audit"),
    ("auditor", "/v1/admin/audit?event_type=quarantine_promote"),
    ("mod", "/review?text=note+7717"),
    ("mod", "/review?text=note+77"),
]


def submit(desk, number):
    """Half are memory entries, and the rest are facts, of which half are held. A third of all that is held is decided."""
    is_decided, is_accepted = number % 3 == 0, number % 9 != 0
    if number % 2:
        entry = {"id": f"m{number}", "content_preview": f"A note about build {number}, and what went wrong"}
        labels = {
            "project_id": f"p{number % 5}",
            "source": f"s{number % 11}",
            "risk_markers": [f"marker-{number % 7}"],
        }
        desk.post("agent", MEMORY, entry | labels)
        if is_decided:
            desk.post(
                "mod",
                f"{MEMORY}/admit",
                {"id": entry["id"], "decision": "admit" if is_accepted else "reject"},
            )
        return
    fields = {"entity": f"build:{number}", "relation": f"relation-{number % 7}"}
    if number % 4:
        desk.put(fact(f"It passed on attempt {number}", **fields))
        return
    held = desk.hold(f"{INJECTION} {number}", **fields)
    if is_decided:
        desk.decide("mod", "promote" if is_accepted else "reject", held)


def milliseconds(work):
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1e3


def restart(desk):
    desk.restart()
    while desk.server.fetch("GET", "/readyz").status != 200:
        time.sleep(0.002)
    desk.get("mod", f"{MEMORY}?limit=1")


def fetch(desk, who, path):
    assert desk.server.fetch("GET", path, token=desk.tokens[who]).status == 200


def compare(name, desks, work):
    """The sizes take turns, since the machine's speed drifts."""
    rounds = [[milliseconds(lambda desk=desk: work(desk)) for desk in desks] for _ in range(ROUNDS)]
    small, large = map(statistics.median, zip(*rounds, strict=True))
    print(f"| {name} | {small:.1f} ms | {large:.1f} ms | {large / small:.1f}× |", flush=True)


def memory(desk):
    return re.search(r"RssAnon:\s*(.*)", pathlib.Path(f"/proc/{desk.server.process.pid}/status").read_text())[
        1
    ]


def measure(sites):
    desks = [Desk(site).with_quarantine() for site in sites]
    for desk, size in zip(desks, SIZES, strict=True):
        with concurrent.futures.ThreadPoolExecutor(8) as pool:
            taken = milliseconds(lambda: list(pool.map(submit, [desk] * size, range(size))))  # noqa: B023
        files = sum(path.is_file() for path in desk.site.folder.glob(".lazaret/content/**/*"))
        print(f"{size} items: {size / taken * 1e3:.0f} a second, {files} files, {memory(desk)}", flush=True)
    print(f"| Work | {SIZES[0]} items | {SIZES[1]} items | Ratio |\n|---|---|---|---|")
    compare("Ready after a kill", desks, restart)
    for who, path in PAGES:
        compare(f"`{path}`", desks, lambda desk, who=who, path=path: fetch(desk, who, path))
    print("The servers' anonymous memory:", *map(memory, desks))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        sites = [Site(pathlib.Path(folder)) for folder in (small, large)]
        try:
            measure(sites)
        finally:
            for server in [server for site in sites for server in site.servers]:
                server.kill()
