"""How long the console's pages take on a large ledger. Run it with `benches/run console`."""

import pathlib
import re
import statistics
import sys
import tempfile
import time

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / "tests/system"))

from console_kit import Visitor, count
from harness import AUTHORITIES, Site, eventually

QUARANTINES, CASES, REFUSALS, ITEMS, ROUNDS = 1_000_000, 10, 200_000, 10_000, 9
REASON = "The install script of this release sends the environment to a host that its author does not own"


def package(number):
    return f"pkg:npm/@scope-{number % 977}/package-{number // 4}@1.0.{number % 4}"


def fill(site):
    """Every reason differs, so a search for words can skip none."""
    share = QUARANTINES // CASES
    for case in range(CASES):
        rows = (f"{package(number)},MAL-{number}" for number in range(case * share, (case + 1) * share))
        listed = site.write("list.csv", "purl,reason\n" + "\n".join(rows))
        key = AUTHORITIES[case % len(AUTHORITIES)]
        site.run("--key", key, "import", listed, "--reason", REASON, "--case", f"case-{case}")


def use(server, token):
    for first in range(0, REFUSALS, 1_000):
        numbers = range(first, first + 1_000)
        asked = [
            {"subject": package(each * 7919 % QUARANTINES), "actor": f"ci-{each % 50}"} for each in numbers
        ]
        assert server.fetch("POST", "/api/v1/decisions/batch", {"requests": asked}, token).status == 200
    for number in range(ITEMS):
        entry = {"content_preview": f"{REASON} {number}", "risk_markers": [f"marker-{number % 7}"]}
        assert server.fetch("POST", "/admin/memory/quarantine", entry, token).status == 200


def measure(site):
    fill(site.init())
    bot, token = site.token("bot", "decide", "intake"), site.token("rita", "audit", "moderate")
    server = site.serve()
    use(server, bot)
    visitor = Visitor(server, token)
    eventually(lambda: "has yet to read" not in visitor.page("/"), 600)
    today = time.strftime("%Y-%m-%d", time.gmtime())
    lists = [
        "",
        "cursor=500000",
        "case=case-3",
        "text=environment+author",
        "text=mal-77777",
        "text=@scope-12/+script",
    ]
    lists += [
        "subject=npm+i+@scope-0/package-0",
        "issuer=ben&release=two-person",
        f"since={today}&until={today}",
    ]
    lists += [f"text=script+host+mal-3&case=case-3&issuer=ana&since={today}"]
    paths = [f"/quarantines?{query}" for query in lists] + [
        "/",
        "/cases/case-3",
        "/refusals",
        "/refusals?case=case-3",
    ]
    paths += [
        "/refusals?actor=ci-7",
        f"/refusals?since={today}",
        "/review",
        "/review?text=author+77&marker=marker-3",
    ]
    print("| Page | Matches | Median | Slowest |\n|---|---|---|---|")
    for path in paths:
        taken = []
        for _ in range(ROUNDS):
            started = time.perf_counter()
            page = visitor.page(path)
            taken.append((time.perf_counter() - started) * 1e3)
        matches = count(page) if 'id="count"' in page else ""
        print(
            f"| `{path}` | {matches} | {statistics.median(taken):.0f} ms | {max(taken):.0f} ms |", flush=True
        )
    status = pathlib.Path(f"/proc/{server.process.pid}/status").read_text()
    print("The server's anonymous memory:", re.search(r"RssAnon:\s*(.*)", status)[1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        site = Site(pathlib.Path(folder))
        try:
            measure(site)
        finally:
            for server in site.servers:
                server.kill()
