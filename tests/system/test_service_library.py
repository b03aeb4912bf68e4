"""The programs in examples/. Build them first, with `cargo build --examples`."""

import contextlib
import subprocess

from harness import BINARY, eventually, fetch, free_port
from service_kit import CLEAN, HELD, Service

BUILT = BINARY.parent / "examples"


def test_the_embedded_authorizer(site):
    site.init().write("note", "the text")

    def embed():
        done = subprocess.run(
            [BUILT / "embed", ".lazaret", "note"], cwd=site.folder, capture_output=True, check=False
        )
        return done.returncode, done.stdout

    assert embed() == (0, b"the text")
    quarantine = site.issue("note")
    assert embed() == (1, b"")
    [refusal] = site.json("refusals")["refusals"]
    assert (refusal["actor"], refusal["quarantines"]) == ("embed-example", [quarantine])


def test_the_client_by_folder_and_by_url(site):
    service = Service(site)
    names = [f"pkg:pypi/p{number}@1.0" for number in range(400)]
    site.run("--key", "ana", "import", site.write("list", "\n".join(names[::8])), "--reason", "malware")
    builds = [f"{name}%2Bcpu" for name in names]

    def ask(place, *subjects, trust=site.ledger_id):
        env = site.env | {"LAZARET_TRUST": trust, "LAZARET_TOKEN": service.token}
        done = subprocess.run(
            [BUILT / "ask", place, *subjects], cwd=site.folder, env=env, capture_output=True, check=False
        )
        return [line.split()[0] for line in done.stdout.decode().splitlines()]

    for place in ".lazaret", service.server.url:
        assert ask(place, *builds) == ["allowed" if number % 8 else "quarantined" for number in range(400)]
    assert sum(refusal["count"] for refusal in service.pages("refusals", "actor=example")) == 100
    assert ask(service.server.url, CLEAN, trust="ab" * 32) == ["undecided"]
    service.server.stop()
    for place in ".lazaret", service.server.url:
        assert ask(place, CLEAN, HELD) == ["undecided"] * 2


def test_the_tower_layer(site):
    service, port = Service(site), free_port()
    site.issue("id:document/7")
    command = [BUILT / "tower_layer", "copy", service.server.url, site.ledger_id, f"127.0.0.1:{port}"]
    program = subprocess.Popen(command, cwd=site.folder, env=site.env | {"LAZARET_TOKEN": service.token})

    def status(number):
        assert program.poll() is None
        with contextlib.suppress(ConnectionRefusedError):
            return fetch(port, "GET", f"/documents/{number}").status

    try:
        eventually(lambda: status(8) == 200)
        assert fetch(port, "GET", "/documents/8").body == b"the text of id:document/8\n"
        assert (status(7), status("9" * 3000)) == (403, 400)
        eventually(lambda: service.pages("refusals", "subject=id:document/7"))
        site.issue("id:document/8")
        eventually(lambda: status(8) == 403)
        service.server.stop()
        eventually(lambda: status(9) == 503)
    finally:
        program.kill()
        program.wait()
