"""SIGHUP: what is read again, what a bad file leaves in place, and what needs a restart."""

import json
import signal
import socket
import ssl
import subprocess

from harness import BINARY, eventually
from service_kit import CLEAN, HELD, Service

GATE = '[gates.npm]\nproxy = "nginx"\nlayout = "npm"\n'


def reload(server):
    """Returns what the server logged about it."""
    logged = len(server.log.read_text())
    server.process.send_signal(signal.SIGHUP)
    return eventually(lambda: "the reload is" in (said := server.log.read_text()[logged:]) and said)


def gate(service, package):
    headers = {"X-Original-URI": f"/{package}/-/{package}-1.0.0.tgz"}
    return service.fetch("GET", "/gate/npm", headers=headers).headers["x-lazaret-reason"].split(";")[0]


def test_a_new_certificate_is_served_and_a_bad_one_is_not(site):
    def certify():
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node"
        files = ["-keyout", "node.key", "-out", "node.pem"]
        subprocess.run([*command.split(), *files], cwd=site.folder, check=True, capture_output=True)
        return (site.folder / "node.pem").read_text()

    def served():
        return ssl.get_server_certificate(("127.0.0.1", server.port))

    first = certify()
    server = site.init().serve("--tls-cert", "node.pem", "--tls-key", "node.key", config=GATE)
    assert served() == first
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname = False
    unchecked.verify_mode = ssl.CERT_NONE
    with unchecked.wrap_socket(socket.create_connection(("127.0.0.1", server.port), timeout=30)) as earlier:
        second = certify()
        # A mistake in the configuration does not hold up the certificate.
        site.write("server.toml", "[gates")
        assert "reloaded the TLS certificate" in reload(server)
        assert served() == second != first
        earlier.sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        assert earlier.recv(100).startswith(b"HTTP/1.1 200")

    # An empty file, half a file, and a certificate whose key has yet to be written.
    for bad in ["", second[:200], first]:
        site.write("node.pem", bad)
        assert "could not reload the TLS certificate" in reload(server)
        assert served() == second


def test_a_new_configuration_is_used_and_a_bad_one_is_not(site):
    service = Service(site, config="")
    assert gate(service, "clean") == "unrecognised"
    site.write("server.toml", GATE)
    assert "is complete" in reload(service.server)
    assert [gate(service, "clean"), gate(service, "held")] == ["allowed", "quarantined"]

    mistakes = {
        "[gates": "line 1",
        "colour = 1": "colour",
        "[gardens]\ntrust_threshold = 7": "trust_threshold",
        '[intake]\nrelease = "absent"': "absent",
        '[redaction]\nrules = "absent.json"': "absent.json",
    }
    for text, named in mistakes.items():
        site.write("server.toml", text)
        said = reload(service.server)
        assert "could not reload the configuration" in said and named in said
        assert gate(service, "held") == "quarantined"
        assert service.metrics()["lazaret_reload_incomplete"] == 1

    site.write("server.toml", "")
    reload(service.server)
    assert gate(service, "clean") == "unrecognised"
    assert service.metrics()["lazaret_reload_incomplete"] == 0


def test_new_redaction_rules_apply_and_are_recorded_once(site):
    def write_rules(pattern):
        site.write("rules.json", json.dumps([{"id": "badge", "kind": "pattern", "pattern": pattern}]))

    def recorded():
        kept = site.folder / ".lazaret/redaction.json"
        return kept.exists() and json.loads(kept.read_text())[0]["pattern"]

    write_rules("OLD-[0-9]+")
    service = Service(site, config='[redaction]\nrules = "rules.json"')
    eventually(lambda: recorded() == "OLD-[0-9]+")
    size = service.json("/api/v1/head")["size"]
    reload(service.server)
    write_rules("NEW-[0-9]+")
    reload(service.server)
    eventually(lambda: recorded() == "NEW-[0-9]+")
    assert service.json("/api/v1/head")["size"] == size + 1
    site.run("--key", "ana", "issue", CLEAN, "--reason", "badge NEW-1234")
    assert service.pages("quarantines")[0]["reason"] == "badge ***"

    # The log obeys them too.
    site.write("server.toml", "NEW-5678 = 1")
    said = reload(service.server)
    assert "could not reload" in said and "-5678" not in said


def test_what_needs_a_restart_is_named_for_as_long_as_it_differs(site):
    service = Service(site, config=GATE)
    site.write("queries.log", "")
    consult = f'[[consult]]\nurl = "{service.server.url}"\ntrust = "{"1" * 64}"\n'
    site.write("server.toml", f'{consult}[dns]\nlog = "queries.log"\n')
    for _ in range(2):
        warnings = [line for line in reload(service.server).splitlines() if "restart the server" in line]
        assert len(warnings) == 2 and "[[consult]]" in warnings[0] and "[dns]" in warnings[1]
        assert service.metrics()["lazaret_reload_incomplete"] == 1
    assert gate(service, "clean") == "unrecognised"
    site.write("server.toml", GATE)
    assert "restart" not in reload(service.server)


def test_a_hangup_while_the_server_starts_waits_for_it(site):
    site.init().issue(HELD)
    log = site.write("log", "")
    # Another process has the folder, so the server cannot finish starting.
    holding = ["flock", ".lazaret/lock", "sh", "-c", "echo held; read line"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(holding, cwd=site.folder, **pipes) as holder, log.open("w") as out:
        holder.stdout.readline()
        serve = [BINARY, "serve", "--listen", "127.0.0.1:0"]
        with subprocess.Popen(serve, cwd=site.folder, env=site.env, stderr=out) as server:
            try:
                eventually(lambda: "waiting for another process" in log.read_text())
                server.send_signal(signal.SIGHUP)
                holder.stdin.close()
                eventually(lambda: "the reload is complete" in log.read_text())
            finally:
                server.kill()
