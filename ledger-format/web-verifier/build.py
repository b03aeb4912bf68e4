#!/usr/bin/env python3
"""Builds the page as one file, and prints its SHA-256 digest. The same source always gives the same file."""

import argparse
import base64
import hashlib
import os
import pathlib
import string
import subprocess
import sys
import tomllib

RUST = "1.96.0"
TARGET = "wasm32-unknown-unknown"
HERE = pathlib.Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def rustc(*arguments: str) -> str:
    return subprocess.run(["rustc", *arguments], check=True, capture_output=True, text=True).stdout.strip()


def compile_module() -> bytes:
    facts = dict(line.split(": ", 1) for line in rustc("-vV").splitlines()[1:])
    sysroot = pathlib.Path(rustc("--print", "sysroot"))
    if facts["release"] != RUST or not (sysroot / "lib/rustlib" / TARGET).is_dir():
        sys.exit(
            f"This needs Rust {RUST} with the target {TARGET} first on PATH; README.md beside this script says how."
        )
    cargo_home = pathlib.Path(os.environ.get("CARGO_HOME", pathlib.Path.home() / ".cargo"))
    subprocess.run(["cargo", "fetch", "--locked", "--target", TARGET], cwd=ROOT, check=True)
    # Messages of panics hold paths, which must not depend on the machine or on its mirror of the registry.
    places = {ROOT: "/lazaret", sysroot / "lib/rustlib/src/rust": f"/rustc/{facts['commit-hash']}"}
    places |= dict.fromkeys(sorted(cargo_home.glob("registry/src/*")), "/crates")
    flags = [f"--remap-path-prefix={place}={name}" for place, name in places.items()]
    command = ["cargo", "build", "--locked", "--package", "lazaret-web-verifier", "--profile", "web"]
    command += ["--target", TARGET, "--target-dir", "target/web-verifier"]
    subprocess.run(
        command, cwd=ROOT, env=os.environ | {"CARGO_ENCODED_RUSTFLAGS": "\x1f".join(flags)}, check=True
    )
    return (ROOT / "target/web-verifier" / TARGET / "web/lazaret_web_verifier.wasm").read_bytes()


def text(path: pathlib.Path) -> str:
    return path.read_text(encoding="utf-8")


def page_with(module: bytes) -> bytes:
    script = text(HERE / "page/page.js")
    page = string.Template(text(HERE / "page/page.html")).substitute(
        style=text(ROOT / "src/console/assets/shared.css") + text(HERE / "page/page.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        worker=text(HERE / "page/worker.js"),
        wasm=base64.b64encode(module).decode(),
        version=tomllib.loads(text(ROOT / "Cargo.toml"))["workspace"]["package"]["version"],
    )
    return page.encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs="?", type=pathlib.Path, default=ROOT / "target/lazaret-verifier.html")
    out = parser.parse_args().out
    page = page_with(compile_module())
    out.write_bytes(page)
    print(f"{hashlib.sha256(page).hexdigest()}  {out}")


if __name__ == "__main__":
    main()
