"""The programs in examples/. Build them first, with `cargo build --examples`."""

import contextlib
import subprocess

from harness import BINARY, eventually, fetch, free_port
from service_kit import Service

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
