"""The page in a browser against `lazaret verify`, on one export. Run it with `benches/run web`."""

import pathlib
import statistics
import sys
import tempfile
import time

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / "tests/system"))

from browser import Browser, Firefox, driven
from harness import Site, eventually
from page_kit import Page

ENTRIES, ROUNDS = 100_000, 3


def measure(site):
    names = "\n".join(f"pkg:npm/package-{number}@1.0.0" for number in range(ENTRIES - 1))
    site.init().run("--key", "ana", "import", site.write("list", names), "--reason", "listed as malicious")
    site.run("export", "--out", "chain")
    print("| Browser | Verdict | The command | Ratio | With the report |\n|---|---|---|---|---|")
    for name, driver, kind in [("Chromium", "chromedriver", Browser), ("Firefox", "geckodriver", Firefox)]:
        (folder := site.folder / name).mkdir()
        with driven(driver, kind, folder) as browser:
            browser.go_offline()
            rounds = [one_round(site, Page(browser)) for _ in range(ROUNDS)]
        command, verdict, report = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"| {name} | {verdict:.1f} s | {command:.2f} s | {verdict / command:.1f}× | {report:.1f} s |",
            flush=True,
        )


def one_round(site, page):
    started = time.perf_counter()
    site.run("verify", "chain", "--trust", site.ledger_id)
    command = time.perf_counter() - started
    page.start(site.ledger_id, site.folder / "chain")
    started = time.perf_counter()
    eventually(lambda: time.sleep(0.1) or page.browser.text("#verdict h2"), patience=300)
    verdict = time.perf_counter() - started
    assert page.wait("#verdict") == "Valid" and page.browser.texts("iframe")
    return command, verdict, time.perf_counter() - started


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure(Site(pathlib.Path(folder)))
