"""What the registry proxy costs, against plain nginx in front of the same upstream. `benches/run proxy` starts it."""

import hashlib
import json
import os
import pathlib
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests/system"))

from harness import Server, Site, eventually, free_port
from package_clients import Client, Npm, Pip, Pnpm, Uv
from registries import tarball, zipped

PACKAGES, VERSIONS, QUARANTINES, PAIRS = 500, 20, 100_000, 7
NAMES = [f"kit{number}" for number in range(PACKAGES)]
NGINX = """
daemon off; user root; pid {folder}/nginx.pid; error_log stderr; worker_processes 1;
events {{ worker_connections 4096; }}
http {{
    access_log off; sendfile on; keepalive_requests 100000;
    proxy_temp_path {folder}/temporary; client_body_temp_path {folder}/temporary;
    {servers}
}}"""
UPSTREAM = """server {{ listen 127.0.0.1:{port}; root {folder}; default_type application/json;
    location /npm/ {{ try_files $uri/listing$http_x_listing $uri =404; }}
    location /pypi/simple/ {{ default_type application/vnd.pypi.simple.v1+json; try_files ${{uri}}listing =404; }} }}"""
# nginx rewrites no addresses, so it asks for a copy of npm's listing that sends downloads through it too.
PLAIN = """upstream registry {{ server 127.0.0.1:{upstream}; keepalive 64; }}
    server {{ listen 127.0.0.1:{port};
    location /proxy/ {{ proxy_pass http://registry/; proxy_http_version 1.1; proxy_set_header Connection "";
    proxy_set_header X-Listing -plain; }} }}"""


def put(path: pathlib.Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def publish(root: pathlib.Path, name: str, upstream_url: str, plain_url: str) -> None:
    """Each package has ten files of 4 kB. Only its last version is ever downloaded."""
    text = {f"file{number}.txt": random.randbytes(2_000).hex() for number in range(10)}
    versions = [f"1.{minor}.0" for minor in range(VERSIONS)]
    last = versions[-1]
    manifest = json.dumps({"name": name, "version": last})
    packed = tarball(
        {f"package/{file}": content for file, content in (text | {"package.json": manifest}).items()}
    )
    put(root / f"npm/{name}/-/{name}-{last}.tgz", packed)
    shasum = hashlib.sha1(packed).hexdigest()
    listed = {
        version: {
            "name": name,
            "version": version,
            "dist": {"tarball": f"{upstream_url}/npm/{name}/-/{name}-{version}.tgz", "shasum": shasum},
        }
        for version in versions
    }
    listing = json.dumps({"name": name, "dist-tags": {"latest": last}, "versions": listed})
    put(root / f"npm/{name}/listing", listing.encode())
    put(root / f"npm/{name}/listing-plain", listing.replace(upstream_url, plain_url).encode())

    details = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {last}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    wheel = zipped(
        {f"{name}/{file}": content for file, content in text.items()}
        | {f"{name}-{last}.dist-info/{file}": content for file, content in details.items()}
    )
    put(root / f"pypi/files/{name}-{last}-py3-none-any.whl", wheel)
    put(root / f"pypi/files/{name}-{last}-py3-none-any.whl.metadata", details["METADATA"].encode())
    hashes = {"sha256": hashlib.sha256(wheel).hexdigest()}
    wheels = [f"{name}-{version}-py3-none-any.whl" for version in versions]
    files = [
        {"filename": file, "url": f"../../files/{file}", "hashes": hashes, "core-metadata": True}
        for file in wheels
    ]
    put(
        root / f"pypi/simple/{name}/listing",
        json.dumps({"meta": {"api-version": "1.0"}, "name": name, "files": files}).encode(),
    )


def nginx(folder: pathlib.Path, servers: str, port: int) -> subprocess.Popen[bytes]:
    put(folder / "nginx.conf", NGINX.format(folder=folder, servers=servers).encode())
    process = subprocess.Popen(["nginx", "-e", "stderr", "-c", folder / "nginx.conf"])
    eventually(lambda: f":{port:04X} " in pathlib.Path("/proc/net/tcp").read_text())
    return process


class Address:
    def __init__(self, url: str) -> None:
        self.url = url


def install(site: Site, kind: type[Client], url: str) -> float:
    """The seconds of one install, with no lock file and an empty cache."""
    client = kind(site, Address(url))
    client.need(NAMES, "1.0.0")
    started = time.perf_counter()
    done = client.install()
    seconds = time.perf_counter() - started
    assert done.returncode == 0, done.stdout
    assert client.installed() == dict.fromkeys(NAMES, f"1.{VERSIONS - 1}.0")
    shutil.rmtree(client.folder)
    shutil.rmtree(client.home)
    return seconds


def compare(site: Site, kind: type[Client], plain: str, proxy: str) -> None:
    """Each side goes first in turn, and one pair warms up. pip is slow, and gets fewer."""
    pairs = []
    for turn in range(1 + (PAIRS if kind is not Pip else 3)):
        seconds = {url: install(site, kind, url) for url in [plain, proxy][:: 1 if turn % 2 else -1]}
        pairs.append((seconds[plain], seconds[proxy]))
    ratios = sorted(through / bare for bare, through in pairs[1:])
    bare = statistics.median(bare for bare, _ in pairs[1:])
    median = statistics.median(ratios)
    print(
        f"| {kind.name} | {bare:.2f} s | {median:.2f}×{', MISSED' * (median >= 1.2)} | {ratios[0]:.2f} to {ratios[-1]:.2f}× |",
        flush=True,
    )


def added_megabytes(server: Server, work: Callable[[], int]) -> tuple[float, int]:
    """How far the peak of resident memory rises above the memory before the work."""
    process = pathlib.Path(f"/proc/{server.process.pid}")

    def megabytes(field: str) -> float:
        return int(re.findall(rf"{field}:\s+(\d+)", (process / "status").read_text())[0]) * 1024 / 1e6

    (process / "clear_refs").write_text("5")
    before = megabytes("VmRSS")
    size = work()
    return megabytes("VmHWM") - before, size


def download(url: str) -> int:
    size = 0
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=600) as answer:
        while piece := answer.read(1 << 20):
            size += len(piece)
    return size


def large_answers(site: Site, root: pathlib.Path, config: str) -> None:
    needs = {f"dependency-{number}": "^1.0.0" for number in range(80)}
    versions = {
        f"1.{minor}.0": {
            "name": "huge",
            "version": f"1.{minor}.0",
            "dependencies": needs,
            "dist": {"tarball": "x"},
        }
        for minor in range(23_000)
    }
    put(root / "npm/huge/listing", json.dumps({"name": "huge", "versions": versions}).encode())
    put(root / "npm/huge/-/huge-1.0.0.tgz", b"")
    os.truncate(root / "npm/huge/-/huge-1.0.0.tgz", 2 * 10**9)
    for label, path in [("A listing", "huge"), ("A download", "huge/-/huge-1.0.0.tgz")]:
        server = site.serve(config=config)
        download(f"{server.url}/proxy/npm/{NAMES[0]}")
        time.sleep(3)
        added, size = added_megabytes(server, lambda url=f"{server.url}/proxy/npm/{path}": download(url))
        print(
            f"| {label} of {size / 1e6:,.0f} MB | {added:.0f} MB{', MISSED' * (added >= 150)} |", flush=True
        )
        server.stop()


def main(folder: pathlib.Path) -> None:
    site, root, upstream, plain = Site(folder).init(), folder / "registry", free_port(), free_port()
    held = [f"pkg:{layout}/{name}@1.3.0" for layout in ["npm", "pypi"] for name in NAMES[::5]]
    held += [f"pkg:npm/other{number}@1.0.0" for number in range(QUARANTINES - len(held))]
    site.run("--key", "ana", "import", site.write("held.txt", "\n".join(held)), "--reason", "benchmark")
    for name in NAMES:
        publish(root, name, f"http://127.0.0.1:{upstream}", f"http://127.0.0.1:{plain}/proxy")
    section = '[proxies.{0}]\nlayout = "{0}"\nupstream = "http://127.0.0.1:{1}/{0}"\nanonymous = true\n'
    config = "".join(section.format(layout, upstream) for layout in ["npm", "pypi"])
    started = [nginx(folder / "upstream", UPSTREAM.format(port=upstream, folder=root), upstream)]
    try:
        started.append(nginx(folder / "plain", PLAIN.format(port=plain, upstream=upstream), plain))
        server = site.serve(config=config)
        print(
            f"| Installing {PACKAGES} packages with | Through nginx | Through Lazaret | Spread |\n|---|---|---|---|"
        )
        for kind in [Npm, Pnpm, Uv, Pip]:
            compare(site, kind, f"http://127.0.0.1:{plain}", server.url)
        server.stop()
        print("\n| Answer | Adds to the peak of memory |\n|---|---|")
        large_answers(site, root, config)
    finally:
        for process in started + [server.process for server in site.servers]:
            process.terminate()
            process.wait()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(pathlib.Path(scratch))
