"""`lazaret scan` against osv-scanner on the same tree, with the same packages held. `benches/run scan` starts it."""

import base64
import json
import pathlib
import random
import statistics
import subprocess
import sys
import tempfile
import time

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests/system"))

from harness import Site
from lock_writers import osv_database

REPOSITORIES, ENTRIES, QUARANTINES, ROUNDS = 200, 1_000, 20_000, 3
ECOSYSTEMS = {"npm": "npm", "cargo": "crates.io", "pypi": "PyPI"}
# Of ten repositories, these many have each.
MIX = (
    ["package-lock.json"] * 4
    + ["yarn.lock"] * 2
    + ["pnpm-lock.yaml"] * 2
    + ["Cargo.lock", "requirements.txt"]
)


def lock_file(file: str, packages: list[str]) -> str:
    def digest(name: str) -> bytes:
        return random.Random(name).randbytes(64)

    def integrity(name: str) -> str:
        return "sha512-" + base64.b64encode(digest(name)).decode()

    def url(name: str) -> str:
        return f"https://registry.example/{name}/-/{name}-1.2.3.tgz"

    if file == "package-lock.json":
        entries = {
            f"node_modules/{name}": {
                "version": "1.2.3",
                "resolved": url(name),
                "integrity": integrity(name),
                "license": "MIT",
                "dependencies": {packages[0]: "^1.0.0"},
            }
            for name in packages
        }
        return json.dumps({"lockfileVersion": 3, "packages": entries}, indent=2)
    start, entry = {
        "yarn.lock": (
            "# yarn lockfile v1\n\n",
            '{0}@^1.0.0:\n  version "1.2.3"\n  resolved "{1}"\n  integrity {2}\n\n',
        ),
        "pnpm-lock.yaml": (
            "lockfileVersion: '9.0'\n\npackages:\n\n",
            "  {0}@1.2.3:\n    resolution: {{integrity: {2}}}\n    engines: {{node: '>=8'}}\n\n",
        ),
        "Cargo.lock": (
            "version = 4\n\n",
            '[[package]]\nname = "{0}"\nversion = "1.2.3"\nsource = "sparse+https://registry.example/"\nchecksum = "{3}"\n\n',
        ),
        "requirements.txt": ("", "{0}==1.2.3\n"),
    }[file]
    return start + "".join(
        entry.format(name, url(name), integrity(name), digest(name)[:32].hex()) for name in packages
    )


def plant(site: Site, tree: str, is_shared: bool) -> int:
    """Returns how many distinct packages there are. Shared ones are drawn by Zipf's law, from 50,000 in each registry."""
    chance, distinct = random.Random(1), set()
    for repository in range(REPOSITORIES):
        numbers = set() if is_shared else set(range(repository * ENTRIES, (repository + 1) * ENTRIES))
        while len(numbers) < ENTRIES:
            numbers.add(int(50_000 ** chance.random()))
        file = MIX[repository % len(MIX)]
        site.write(
            f"{tree}/r{repository}/{file}", lock_file(file, [f"kit-{number}" for number in sorted(numbers)])
        )
        distinct |= {(file if file in MIX[-2:] else "", number) for number in numbers}
    return len(distinct)


def measured(command: list[str], site: Site, env: dict[str, str]) -> tuple[float, float, dict]:
    """Its seconds, its peak megabytes and its answer. It must exit 1, for finding something."""
    started = time.perf_counter()
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%M", *command],
        cwd=site.folder,
        env=site.env | env,
        check=False,
        capture_output=True,
    )
    seconds = time.perf_counter() - started
    assert done.returncode == 1, done.stderr[-2_000:]
    return seconds, int(done.stderr.split()[-1]) * 1024 / 1e6, json.loads(done.stdout)


def compare(site: Site, tree: str, database: dict[str, str], token: str) -> None:
    ours, runs = site.command(["scan", tree, "--json"]), {"osv-scanner": [], "folder": [], "URL": []}
    for _ in range(ROUNDS):
        runs["osv-scanner"].append(
            measured(
                [
                    "osv-scanner",
                    "scan",
                    "source",
                    "--offline",
                    "--no-resolve",
                    "--format",
                    "json",
                    "-r",
                    tree,
                ],
                site,
                database,
            )
        )
        runs["folder"].append(measured(ours, site, {}))
        server = site.serve()
        # The server reads its catalogue first.
        time.sleep(2)
        runs["URL"].append(
            measured(
                ours,
                site,
                {"LAZARET_LEDGER": server.url, "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": token},
            )
        )
        server.stop()
    found = {
        sum(len(result["packages"]) for result in answer["results"]) for *_, answer in runs["osv-scanner"]
    }
    assert found == {len(answer["held"]) for *_, answer in runs["folder"] + runs["URL"]}
    seconds = {name: statistics.median(run[0] for run in each) for name, each in runs.items()}
    for name, each in runs.items():
        print(f"| {name} | {seconds[name]:.2f} s | {max(run[1] for run in each):.0f} MB |")
    print(
        f"{found.pop()} held; {seconds['osv-scanner'] / seconds['folder']:.1f}× as fast as osv-scanner; by URL {seconds['URL'] / seconds['folder']:.1f}× as long\n",
        flush=True,
    )


def main(folder: pathlib.Path) -> None:
    site = Site(folder).init()
    held = [(kind, f"kit-{number}") for kind in ECOSYSTEMS for number in range(500, 200_000, 10_000)]
    records = [
        {
            "id": f"MAL-{number}",
            "modified": "2026-01-01T00:00:00Z",
            "affected": [{"package": {"ecosystem": ECOSYSTEMS[kind], "name": name}, "versions": ["1.2.3"]}],
        }
        for number, (kind, name) in enumerate(held)
    ]
    # Offline, osv-scanner's time grows with its records times the packages. So only Lazaret gets these as well.
    held += [("npm", f"other-{number}") for number in range(QUARANTINES - len(held))]
    site.run(
        "--key",
        "ana",
        "import",
        site.write("held.txt", "".join(f"pkg:{kind}/{name}@1.2.3\n" for kind, name in held)),
        "--reason",
        "benchmark",
    )
    database, token = osv_database(folder / "osv", records), site.token("ci", "decide")
    try:
        for tree, is_shared in [("shared", True), ("distinct", False)]:
            print(
                f"{plant(site, tree, is_shared):,} distinct packages\n\n| Scanner | Median | Peak memory |\n|---|---|---|"
            )
            compare(site, tree, database, token)
    finally:
        for server in site.servers:
            server.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(pathlib.Path(scratch))
